"""The constants that steer the iteration, each with its reason.

`python -m benchmarks ablation` switches the heuristics off in turn, and shows what each one buys.
"""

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
# A likelihood that is not Gaussian distorts the back-projection, which adds components of up to
# this share of the strongest one's height. True ones so weak are left to a later search.
OVERTONE = 0.15
# Doubt on account of a lump is no echo of the measurements. Above this, no echo is taken out.
SLIGHT_LUMP = 0.07

# ---- A step of message passing

# Noise below this share of p's variance has no effect, and would take long to be learned back.
LEAST_NOISE = 0.003
# Singular vectors echo each measurement as an iterate does, but through only part of the variance.
START_ONSAGER = 0.6
# Annealing takes the noise from the first share of y's power to the second, slowly at first.
HOT_NOISE, COLD_NOISE = 0.15, 0.001
# On images and awkward operators, splitting takes over
# once so many passes have gained less than so many decibels.
# With few entries in a row, the error that a pass reports creeps down while the true one stays.
HANDOVER, EARLY_HANDOVER = (10, 1.5), (4, 2.0)
# Above this error, a run has found little that it could lose.
SEARCHING_DB = -6.0
# A step that was too long early on may do later, so its ceiling rises by this much with each gain.
FORGIVENESS = 1.01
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
