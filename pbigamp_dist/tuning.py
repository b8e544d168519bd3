"""The constants that steer the iteration, each with its reason.

`python -m benchmarks ablation` switches the heuristics off in turn, and shows what each one buys.
"""

from typing import NamedTuple

# ---- Starting

# The variance claimed for a random start, relative to the prior's.
RANDOM_DOUBT = 2.0
# With many measurements for each unknown, the first step would take that doubt for knowledge of the
# other factor, and overshoot. With little, it is a step of alternating least squares.
AMPLE_MEASUREMENTS, LITTLE_DOUBT = 5, 0.1
# At first, outliers are taken to hold this share of the energy that no component accounts for.
OUTLIER_SHARE = 0.5
# That is a difference of two rough figures, so it counts as at least this share of all energy.
LEAST_UNEXPLAINED = 0.2
# If the weakest component found is this far above the noise, others are unlikely to lie just under.
CLEAR_HEIGHT = 1.5
# Doubt on account of a lump is no echo of the measurements. Above this, no echo is taken out.
SLIGHT_LUMP = 0.07

# ---- A step of message passing

# Noise below this share of p's variance has no effect, and would take long to be learned back.
LEAST_NOISE = 0.003
# With fewer measurements, chance plays so large a part that halved passes and a quickly learned
# noise leave more runs with false outliers.
BOLD_MEASUREMENTS = 2000
# Newton's step for the noise goes at most as far as so many plain ones.
NOISE_STRIDE = 6.0
# Singular vectors echo each measurement as an iterate does, but through only part of the variance.
START_ONSAGER = 0.6
# The factors learn nothing from an entry that is an outlier, so they discount it by this much.
# They keep the rest, or a row of nothing but outliers would be left without any evidence.
OUTLIER_DISCOUNT = 0.99
# However many unknowns the factors have, outliers keep this share of an entry's precision. With
# less, they would take up the factors' errors.
LEAST_LEFT = 0.5
# Annealing takes the noise from the first share of y's power to the second, slowly at first.
HOT_NOISE, COLD_NOISE = 0.15, 0.001
# On images and awkward operators, splitting takes over
# once so many passes have gained less than so many decibels.
# With few entries in a row, the error that a pass reports creeps down while the true one stays.
HANDOVER, EARLY_HANDOVER = (10, 1.5), (4, 2.0)
# Above this error, a run has found little that it could lose.
SEARCHING_DB = -6.0
# Components are turned only once their correlations, or the errors of their sizes, reach this.
GAUGE_DRIFT = 0.03
# Two atoms that are correlated this much are one.
TWINS = 0.99

# ---- Learning the rank

# Strengths, as `Factors.strengths` gives them. A dead component would only act as noise. A weak
# one is what noise alone sustains, but it may yet grow while the error is falling fast.
DEAD, WEAK = 1.15, 2.1
# A component that keeps only this share of its energy over three steps is following the error down.
FADING = 0.25
# In heavy noise, a run has found what it can once so many steps gain less than so many decibels,
# and one component is so strong.
FOUND_STEPS, FOUND_DB, STRONG = 8, 0.3, 20.0
# Steps for a new component to prove itself.
PROBATION = 5
# Progress over three steps, below which the run counts as slow.
SLOW_DB = 1.0
# A search that takes no pass need not wait for that. Once the strong components are found, it
# begins when a step gains less than so many decibels, and if it pays, returns after so many steps.
EAGER_DB, EAGER_STEPS = 4.0, 1
# That ends when the components have this many unknowns for each measurement. Their own errors then
# take so long to settle that they would pass for more components.
EAGER_SHARE = 0.15
# It also ends at this error, below which undecided outliers would pass for components.
EAGER_END_DB = -45.0
# Once the error is small, searching goes on only while each search gains this much.
WORTH_DB = 0.4
# Below this error, a pause mostly means that a few outliers are undecided, and their residual would
# pass for components. So the search waits for the end.
FINE_DB = -50.0
# Vectors that a first search follows, and those that it follows beyond a known rank.
FIRST_PROBES, SPARE_PROBES = 16, 5
# Each costs two passes where the residual is too large to keep, and more find little more.
POWER_ITERATIONS = 3
# However high a component stands, it is doubted by this times its lump, within limits.
LUMP_DOUBT, LEAST_DOUBT, MOST_DOUBT = 1.5, 0.01, 0.8
# In a residual, the errors of the known components also stand high. Trusted, they would stay.
LATER_DOUBT = 0.5
# Rows and columns below this share of the mean energy or precision are scaled up no further.
THIN_LINE = 0.3
# Noise alone reaches the Marchenko-Pastur edge, give or take this factor.
EDGE_MARGIN = 1.04
# A component hidden in the noise is taken to have this times the least energy that would show.
HIDDEN = 1.5
# Normal draws have a kurtosis of up to 3. Beyond this one, a few rows or frames dominate a vector.
EVEN_KURTOSIS = 4.0

# ---- Tables, a whole row at a time

# With fewer passes than this, none is spent on asking whether a table is plain.
LEAST_TO_ASK = 4
# A step whose cost is this far above the best one's is taken back, and later ones are shorter.
TABLE_SETBACK_DB, TABLE_SHORTEST_STEP = 10.0, 0.05
# So many steps after a change of rank, a rise of the cost by this much is the start of a swing.
SETTLING, TABLE_SWING_DB = 3, 0.1
# Each such rise shortens the steps by this factor, down to this length.
SWING_CUT, SWING_STEP = 0.7, 0.4
# Components may be dropped at a cost. Above the first figure, progress is counted from there. Above
# the second, the step has gone astray.
AFRESH_DB, DROP_SETBACK_DB = 1.0, 30.0
# The cost has levelled off if it gains less than this in at least so many steps.
LEVEL_COST_DB, TABLE_WINDOW = 0.03, 4
# Where the variances of z are within this of the error, entries are few and a run may crawl.
THIN_DB = 4.0
# Predictions must be this much better than the level alone for the rest to be called noise.
USELESS_DB = -0.5
# With fewer entries than this for each row and column, a hopeless error cannot be told from noise.
TELLING_ENTRIES = 5
# Above these rates of outliers their split from the rest is in doubt: with a poor error, where
# they would be the majority; and with a hopeless one, where they cannot be told from the noise.
SUSPECT_RATES = (0.49, 0.08)
# Any line can be fitted through as many entries as the rank. It is lost to outliers if they are
# this share of its other entries: below this error, and above it, where some fit by chance.
LOST_SHARES, NO_CHANCE_DB = (0.95, 0.85), -100.0
# A table with this share of its entries does not lack entries, whatever its error.
WELL_FILLED = 0.5

# ---- Tables: which are plain, and left to message passing entry by entry

# A table with fewer entries takes little time either way.
PLAIN_ENTRIES = 30_000
# That method needs so many entries in each line, and so many for each component.
PLAIN_COUNT, PLAIN_PER_COMPONENT = 30, 3
# It has one prior for all lines. That bears scales within this factor of the middle one, and levels
# within so many scales.
PLAIN_SCALES, PLAIN_LEVELS = 8.0, 10.0
# It has one noise too, which is wrong if the lines' variances differ by this share of their mean.
UNEVEN_NOISE = 0.4

# ---- Tables: units and the start

# In a table this well filled, lines with so many entries can tell their own units. So can shorter
# ones if they run along its longer side.
FILLED_FOR_UNITS, MANY_FOR_UNITS, FEW_FOR_UNITS = 0.1, 20, 4
# In any table, columns have their own units if the logarithms of their scales spread this much.
MIXED_SCALES = 0.7
# Where columns share their units, one that is this far off would swamp the rest, and gets its own.
FAR_SCALES = 10.0
# Rows have the units if they vary this much less than columns do, as a video's pixels do. Without
# outliers it takes more, because a component then holds the rows' levels at little cost.
ROWS_TIGHTER, CLEAN_ROWS_TIGHTER = 3.0, 6.0
# A constant line gets this share of the others' scale, so that it comes back constant.
CONSTANT_SCALE = 1e-9
# A row starts larger than the rest only if it is so many standard errors above them.
SURELY_LARGER = 4.0
# With the rank given and no offsets, taking out the levels may use up a component. That pays only
# if they exceed so many scales.
DOMINANT_LEVEL = 10.0
# Medians have taken out most of the offsets, so they start with this share of the variation.
FIRST_OFFSET_VAR = 0.1
# The first rate and variance of outliers. They are broad, so that no gross error is fitted at once.
FIRST_OUTLIERS = (0.1, 10.0)
# A user's guess is trusted, so only this share of its power counts as variance.
GUESS_DOUBT = 0.01

# ---- Tables: a step, and learning

# Weights any further apart would make a line's precision matrix singular in double precision.
TABLE_LEAST_NOISE = 1e-13
# The least share of a prediction that is taken to come from the line's other entries, by whether
# covariances are full. Diagonal ones overstate an entry's own share, and may put it above 1.
LEAST_OTHERS = {True: 1e-8, False: 0.2}
# A line that lacks entries is exact in some directions and unknown in others, and rounding would
# swamp what an entry adds. So an entry's noise includes this share of the line's doubt about it.
OWN_DOUBT = 1e-3
# One wild entry must not steer the run. So none counts for more than so many variances in the cost
# and in learning the noise, or so many standard deviations in the search for components.
MOST_SURPRISE, MOST_RESIDUAL = 100.0, 3.0
# The residuals lag behind the fit, so in one pass the noise changes by no more than these factors.
NOISE_CHANGE = (0.15, 3.0)
# While the noise falls faster than this, residuals show which lines lag and not which are noisy.
FALLING_NOISE = 0.5
# A line that seemed quiet may just have had little of a missing component, and would now be trusted
# too much. So in such a pass it keeps only this share of its lead.
QUIET_KEPT = 0.6
# An offset's variance changes by at most this factor in a pass. It stays above this share of the
# noise, since it could not come back from zero.
OFFSET_CHANGE, LEAST_OFFSET = 10.0, 1e-4
# Outliers that were the majority, or no larger than the noise, would just swap names with it.
RATE_LIMITS, LEAST_CONTRAST = (1e-8, 0.5), 9.0
# The prior of a line's own variance counts as so many entries: at first, at least and at most.
FIRST_STRENGTH, LEAST_STRENGTH, MOST_STRENGTH = 8.0, 1.0, 200.0
# Its strength is taken to be this times the likeliest, so that slight differences count as none.
SPREAD_CAUTION = 2.0
# Where the rank is more than this share of a sample's entries, few are left to show its noise. Its
# prediction follows the ratio of its noise to its size, so that ratio is then the same for all.
SHORT_SAMPLES = 0.4
# With a smaller relative error than this, that ratio hardly matters.
TIE_ERROR = 1e-3
# Rows and columns learn from the same residuals at once, so each takes part of its step.
SPREAD_STEP = 0.7
# Degrees of freedom of that prior's upper tail, which lets one line be far larger than the rest.
SPREAD_TAIL = 10.0
# Full covariances cost the square of the rank. Diagonal ones do as well above so many components,
# if all but this share of the lines have so many entries, and more than there are components.
FEW_COMPONENTS, SHORT_LINES, MANY_ENTRIES = 8, 0.05, 40
# They must also do if full ones of all rows would be more numbers than this.
MOST_COVARIANCES = 1 << 25

# ---- Tables: learning the rank

# The search follows as many vectors as there are components, within these limits.
LEAST_PROBES, MOST_PROBES = 8, 32
# Without its diagonal the residual's square has negative eigenvalues too. This keeps them small.
PROBE_SHIFT = 0.3
# Passes before the first components, which find them; and those that new ones get to settle.
FIRST_WAIT, TRIAL_PROBATION = 3, 4
# A trial that has gained nothing after so many passes has failed.
LONGEST_TRIAL = 10
# While two passes gain more than this, the residual mostly shows the known components' errors.
TRIAL_SLOW_DB = 0.5
# What a trial must gain, and what the run must gain after a failed one before it tries again.
TRIAL_WORTH_DB, TRIAL_AGAIN_DB = 0.02, 3.0
# A probe this far above the noise is tried without waiting for the run to level off.
CLEAR_PROBE = 1.5
# One this high shows that a component is lacking. The lines that have little of it would seem ever
# quieter, and the fit would come to rest on them. So the logarithm of their noise has this floor.
LACKING_PROBE, QUIETEST = 2.0, -0.3
# A component weaker than this is no more than its prior.
TABLE_DEAD = 1.3
# A probe is partly noise, so this share of a new component's power counts as variance.
TRIAL_DOUBT = 0.3
# Outliers this correlated with their neighbours come in runs, as people in a video do, and could
# pass for components. A component then needs this share of their energy, or this much of the noise.
PERSISTENT, OF_OUTLIERS, OF_NOISE = 0.3, 0.15, 100.0

# ---- Tables: the answer, and new rows

# The components span a vector if what they leave of it is within so many variances on average. Wide
# variances would excuse anything, so of a constant they may leave only this share of its energy.
SPAN_VARIANCES, SPAN_MOST_LEFT = 3.0, 0.05
# A new row's factor and noise are fitted in turn, and have settled after so many rounds.
NEW_ROW_ROUNDS = 8
# Its noise is at least this share of a column's signal, or a short row's precision is singular.
NEW_ROW_NOISE = 1e-11

# ---- Stopping and judging

# Predictions of a fresh measurement that are no better than this get a warning.
POOR_DB = -15.0
# No noise that the user did not declare excuses an error above this.
HOPELESS_DB = -6.0
# Masks of zeros and ones, and the centre of k-space, make y this much stronger than X would.
MEAN_ALLOWANCE_DB = 6.0
# Progress below this over a whole window means that the error has levelled off.
LEVEL_DB = 0.1
# A relative power of s's change below this is a fixed point, whatever the window says.
FIXED_POINT = 1e-7
# An error this small is the solution, so there is no need to look for a better one.
SOLVED_DB = -60.0
# Two attempts whose errors are this close have found the same answer.
SAME_DB = 0.5
# Noise that message passing has learned may be detail of X, so it excuses only so much error.
NOISE_ALLOWANCE_DB = 5.0
# A noisy answer is still of use up to this error against X.
NOISY_POOR_DB = -10.0
# The estimated error of a sensed matrix may be this much too hopeful.
ESTIMATE_MARGIN_DB = 2.5
# An answer whose changes in time are this far below its error gains 1.2 dB on a still picture...
STILL_DB = -5.0
# ...which makes it poor, unless the still picture is this good.
STILL_POOR_DB = -25.0
# A row or column with this share of outliers, beyond its rank, could be split in other ways too.
CROWDED = 0.65
# So could one with this leverage, which has a component to itself. Ten times that one is at stake.
OWN_COMPONENT, OWN_STAKE = 0.95, 10.0
# The split is undetermined if so much of the low-rank part is at stake; less, if the sum is exact.
SPLIT_DB, EXACT_SPLIT_DB = -20.0, -45.0
# Held-out rows account for an error of X that is up to this much above their own.
VISIBLE_DB = 15.0
# If they fare this much worse on X than on an assessment's scene, that scene says little of X.
UNLIKE_DB = 8.0
# If they fare this much better, and the instrument has ghosts, the figure gets a margin.
EASIER_DB = -12.0

# ---- Choosing a method

# Smaller frames are never taken for images.
LEAST_SIDE = 16
# Components are images if neighbouring pixels are correlated at least this much.
SMOOTH = 0.3
# The most components of a scene's background, which bounds the memory that finding them takes.
MOST_BACKGROUND = 8
# Message passing keeps its answer on images only if its error is this much lower. With uneven
# columns that error overlooks the weak ones, so it needs the larger lead.
LEAD_DB, UNEVEN_LEAD_DB = 1.0, 4.0

# ---- Splitting: the start and the held-out rows

# About this many rows are held out, within these shares of all.
HELD_ROWS, HELD_SHARES = 300, (0.015, 0.1)
# The error of rows that see little of X rests on a few of them, so more of those are held out.
LOCAL_ROWS, LOCAL_SHARE = 2000, 0.05
# Passes of power iteration that find how far the rows of different shards overlap.
OVERLAP_PASSES = 4
# Frames are images if the data's back-projection is smoother than that of white noise by this
# many deviations of chance.
SIGNIFICANT = 5.0
# Message passing's answer is a better start than a still picture only below this error.
WARM_DB = -35.0
# A start that has little of the power that y shows counts as having this share of it.
LEAST_START = 0.01
# The metric is the inverse of a column's norm, and not of its square, with which a denoiser that
# does not know of it diverges. It stays within this factor of its geometric mean.
METRIC_RANGE = 30.0
# If the logarithms of the norms deviate by more than this, it would only magnify the noise on
# columns that cannot be recovered.
WIDEST = 2.0
# Power iteration for an operator's gain: its most steps, the change that ends it, and a margin.
GAIN_STEPS, GAIN_SETTLED, GAIN_MARGIN = 8, 0.02, 1.1
# Rows that hold this many times the mean energy, as the centre of k-space does, are never held out.
DOMINANT = 6.0
# Rows are held out by the fractional part of this times the logarithm of their response to a probe.
# So a row shares the fate of its repeats and its conjugate, which would give its value away.
HASH_SCALE = 20.0
# The penalty of each step, relative to the data's weight. A heavy one first fills in the pixels
# that nothing measures.
STILL_PENALTIES = (10.0, 10.0, 1.0, 1.0, 1.0, 0.2, 0.2, 0.2)
# An operator's mean stiffens only the frequencies with about this roughness, or less.
MEAN_ROUGHNESS = 0.05

# ---- Splitting: a step

# Rows whose normalised Gram matrix has an eigenvalue above this get conjugate-gradient steps...
ILL_CONDITIONED = 5.0
# ...up to so many in a pass, and fewer if the residual's energy falls to this share.
ROUGH = 5, 0.04
# Exact recovery needs every direction that the rows hold, so it takes more steps, and sooner.
THOROUGH, ALIKE = (12, 1e-3), 1.5
# Relative to a row's norm: keeps the step finite where rows depend on one another.
RIDGE = 1e-5
# Rounds of EM for the error of held-out rows, where y cannot be compared with a prediction.
ERROR_ROUNDS = 4
# A weight changes by at most the exponential of this in a pass.
MOST_CHANGE = 0.35
# Weights move back towards the first ones by this over the rows that tell, and at most so far.
WEIGHT_DOUBT, MOST_WEIGHT_DOUBT = 4.0, 0.5
# A denoiser keeps this weight. Below twice that, it is called only on every few turns.
LEAST_WEIGHT, IDLE_TURNS = 0.02, 4
# A complex scene is turned by the phase of its background, blurred over this many pixels.
PHASE_BLUR = 2.0
# An entry is an outlier if its square exceeds this many thresholds.
OUTLIER_THRESHOLDS = 12.0
# Vectors that are followed beyond the rank, so that new components can show.
SPARE_VECTORS = 5

# ---- Splitting: cooling and judging


class Cooling(NamedTuple):
    """`first` and `coldest` are relative to the power of X, and other thresholds to the error."""

    warm: float  # the first threshold after an earlier stage
    rate: float
    slow_rate: float  # for a threshold below the error
    last: float  # a stage does not end above this
    floor: float
    patience: int  # steps over which progress is judged
    first: float = 3.0
    coldest: float = 0.0  # ends a stage whose held-out rows are given away by others


IMAGES = Cooling(30.0, 0.82, 0.82, last=0.1, floor=0.003, patience=5, coldest=1e-6)
# With the costly denoiser still to come, the quick ones need not polish.
BEFORE_PATCHES = IMAGES._replace(last=2.0)
PATCHES = Cooling(8.0, 0.94, 0.88, last=0.1, floor=0.01, patience=5, coldest=1e-6)
ENTRIES = Cooling(3.0, 0.85, 0.94, last=0.03, floor=0.02, patience=15)

# Once noise has shown, it is taken to be this share of the held-out error...
NOISE_SHARE = 0.7
# ...and until then, at most this share of the threshold. So the fit tightens step by step, and the
# first rise of the held-out error marks the noise.
LEAK = 0.01
# With so many measurements for each entry, fitting noise hardly raises the held-out error. So noise
# is assumed from the start.
NOISY_RATE = 2.0
# Only below this many errors can a threshold let noise through.
COOL = 30.0
# With noise, the threshold stays at this many errors.
NOISY_FLOOR = 1.0
# An error has levelled off if it gains less than this in a step...
STAGE_LEVEL_DB = 0.02
# ...or, once it is below this share of the power, less than this.
FINE_ERROR, FINE_LEVEL_DB = 1e-7, 0.15
# A difference is none below the first, or below the second over the root of the rows that tell.
SLIGHT_DB, CHANCE_DB = 0.12, 2.5
# A stage's first estimates still recall the one before, so they are not judged.
FORGETTING, FORGOTTEN_DB = 3, 1.0
# A rise of the held-out error by this much means that noise is being fitted, or divergence.
OVERFIT_DB, DIVERGING_DB = 0.5, 12.0
# An error that falls this far below the supposed noise was none.
FALSE_ALARM_DB = 3.0
# An error of up to this many thresholds is a swing, as when a component first passes them.
SWING = 100.0
# So is a quick rise by this much, since fitting noise raises the error slowly.
SWING_DB = 2.0
# Errors whose kurtosis is above this lie at edges and in motion, and are not noise.
NOISE_KURTOSIS = 8.0
# The first weight of the costly denoiser.
COSTLY_WEIGHT = 0.85
# Patch groups stay on the frames if they make up for the reheating within so many steps.
MOTION_STEPS = 6
# Where held-out rows see no gain from it, it tends to lose in what they cannot see.
QUICK_BONUS_DB = 0.25
# Retreats before giving up, steps of a closer fit on trial, and steps with no row held out.
MOST_SETBACKS, TRIAL_STEPS, CLOSING_PASSES = 5, 5, 5

# ---- Splitting: the answer

# The power of X is taken to fall by no more than this in a step, though the estimate may be zero.
LEAST_LEVEL = 0.8
# An estimate with under this share of the power that strong columns show has lost the weak ones.
FAINT = 0.5
# Held-out rows overlook weak columns, whose error is taken to make the whole this much larger.
WEAK_COLUMNS = 2.0
# The answer is zero from this share of unexplained power on, and is scaled down over this range.
UNEXPLAINED, UNEXPLAINED_RANGE = 0.8, 0.6
# Noise explains no more of the held-out error than leaves this share.
LEAST_OWN = 0.1
# Images are split at thresholds that fall to this share of their mean power, in so many rounds.
# What changes by about a tenth of the scene's brightness then counts as an outlier.
FOREGROUND, FOREGROUND_ROUNDS = 0.0015, 8
