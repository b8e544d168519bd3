"""`solve`, and the checking of its options."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from ..amp.damping import Damping, Fixed
from ..amp.outcomes import Status
from ..amp.state import Options, Progress
from ..amp.strategy import Strategy
from ..denoisers.base import checked_denoisers
from ..errors import InputError
from ..parts import checked
from ..problems import inputs
from ..problems.base import Problem
from ..problems.recognising import as_regression
from ..results.result import Result, open_result
from ..runtime.device import require_gpu
from ..runtime.local import thread_pools
from ..store import files, manifest
from ..store.job import Job, checkpoints
from . import guesses
from .resources import Resources
from .supervisor import Supervisor

log = logging.getLogger("pbigamp_dist")

# Some way above each precision's rounding error.
DEFAULT_TOL = {4: 1e-5, 8: 1e-7}


def solve(
    problem: Problem,
    *,
    client: Any = None,
    max_passes: int | None = None,
    tol: float | None = None,
    seed: int = 0,
    variance: str | None = None,
    device: str = "cpu",
    callback: Callable[[Progress], Any] | None = None,
    damping: Damping | float | None = None,
    restarts: int | None = None,
    start: Any = None,
    output: Any = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    scratch: Any = None,
    checkpoint_seconds: float = 600.0,
    wait_seconds: float = 300.0,
    effort: str = "full",
    denoiser: Any = None,
    assess: bool | None = None,
) -> Result:
    """Solve a problem, and say how good the answer is.

    No option needs tuning. Those that are None get what suits the problem. A pass is one reading
    of the operator and the measurements.

    Parameters
    ----------
    problem : Problem
        What to solve, from one of the problem classes or from `open_problem`.
    client : distributed.Client, optional
        Its workers make the passes. Without one, threads of this process do.
    max_passes : int, optional
        The most passes. The default is 500 for most problems.
    tol : float, optional
        Stop once the relative error on a fresh measurement is below this, or has levelled off.
        The default is 1e-5 in single precision and 1e-7 in double. With 0, use all passes.
    seed : int, default 0
        The seed of the start and of the restarts.
    variance : {"elementwise", "scalar"}, optional
        Keep a variance for each unknown, which is the default, or one for each block.
    device : {"cpu", "cuda"}, default "cpu"
        Where the passes run.
    callback : callable, optional
        It gets each pass's `Progress`. If it returns True, the run stops.
    damping : Damping or float, optional
        A policy from `pbigamp_dist.damping`, or a number for a fixed step.
    restarts : int, optional
        How many more attempts may follow one that ends poorly.
    start : Result or dict, optional
        An earlier result, or guesses under the names of a result's arrays.
    output : str or path, optional
        A folder for the checkpoints and the result. The same call resumes from it.
    threads : int, optional
        The threads of each process. By default there is one for each core that it may use.
    memory_limit : int or str, optional
        The memory of each process, such as "4GB". By default it is what the process may use.
    scratch : str or path, optional
        A folder for state that does not fit in memory.
    checkpoint_seconds : float, default 600
        The time from one checkpoint to the next.
    wait_seconds : float, default 300
        How long to wait for a worker, or for storage that does not answer.
    effort : {"full", "quick"}, default "full"
        On images, "quick" leaves out the costly denoisers.
    denoiser : callable, Denoiser or list, optional
        A function(frames, deviation), one of `pbigamp_dist.denoisers`, or a list of them to mix.
        It takes the place of the built-in denoisers.
    assess : bool, optional
        Whether to estimate and map the error against X itself by a second solve, which takes at
        most as many passes again. By default this is done where the instrument may hide part of
        the error. It applies to `LowRankPlusSparse` and `LowRank`.

    Returns
    -------
    Result
        The estimates, their variances and the verdict.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = np.outer(rng.standard_normal(20), rng.standard_normal(15))
    >>> phi = rng.standard_normal((150, x.size))
    >>> result = pb.solve(pb.LowRankPlusSparse(phi, phi @ x.ravel(), x.shape))
    >>> result.status, np.allclose(result.estimate, x, atol=1e-4)
    ('converged', True)
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a problem, not a {type(problem).__name__}. open_problem opens a store."
        )
    if device not in ("cpu", "cuda"):
        raise InputError(f"device must be 'cpu' or 'cuda', not {device!r}.")
    if device == "cuda" and client is None:
        require_gpu()
    checked(checkpoint_seconds, "checkpoint_seconds", "zero or more")
    resources = Resources.checked(client, device, threads, memory_limit, scratch, wait_seconds)
    problem._shards(client)
    problem = _form_to_solve(problem, output, denoiser is not None)
    problem._shards(client)
    options = options_for(
        problem, max_passes, tol, seed, variance, damping, restarts, effort, denoiser, assess
    )
    guess = None if start is None else guesses.translate(start, problem._setup, problem._layout)
    if client is None and output is not None:  # before anything is written
        resources.plan(problem, None).refuse_if_too_large()
    with contextlib.ExitStack() as stack:
        stack.enter_context(thread_pools().limit(limits=1))
        job = None
        if output is not None:
            job = stack.enter_context(contextlib.closing(open_job(problem, options, output)))
            if result := finished(job, options):
                return result
        return Supervisor(
            problem, options, resources, job, guess, callback, checkpoint_seconds
        ).solve()


def options_for(
    problem: Problem,
    max_passes: int | None = None,
    tol: float | None = None,
    seed: int = 0,
    variance: str | None = None,
    damping: Damping | float | None = None,
    restarts: int | None = None,
    effort: str = "full",
    denoiser: Any = None,
    assess: bool | None = None,
) -> Options:
    defaults = problem._defaults()
    if variance not in (None, "elementwise", "scalar"):
        raise InputError(f"variance must be 'elementwise' or 'scalar', not {variance!r}.")
    if assess not in (None, True, False):
        raise InputError(f"assess must be True, False or None, not {assess!r}.")
    if tol is None:
        tol = DEFAULT_TOL[np.finfo(problem._setup.dtype).dtype.itemsize]
    return Options(
        max_passes=defaults.max_passes
        if max_passes is None
        else inputs.whole_number(max_passes, "max_passes"),
        tol=checked(tol, "tol", "zero or more"),
        damping=defaults.damping
        if damping is None
        else damping
        if isinstance(damping, Damping)
        else Fixed(damping),
        seed=inputs.whole_number(seed, "seed", 0),
        scalar_variance=variance == "scalar",
        restarts=defaults.restarts
        if restarts is None
        else inputs.whole_number(restarts, "restarts", 0),
        attempt_passes=defaults.attempt_passes,
        annealing=defaults.annealing,
        damping_given=damping is not None,
        strategy=_strategy(problem, damping is not None or variance == "scalar", effort, denoiser),
        assess=None if assess is None else bool(assess),
    )


def _strategy(problem: Problem, passing_only: bool, effort: str, denoiser: Any) -> Strategy:
    """A damping and scalar variances are message passing's, so giving one chooses it."""
    if effort not in ("full", "quick"):
        raise InputError(f"effort must be 'full' or 'quick', not {effort!r}.")
    strategy = Strategy() if passing_only else problem._strategy()
    if denoiser is not None and not strategy.splits:
        raise InputError(
            "A denoiser needs a LowRankPlusSparse problem, or a LowRank one that forms X. It does "
            "not go with the Magnitude likelihood, a given damping or scalar variances."
        )
    denoisers = () if denoiser is None else checked_denoisers(denoiser)
    return dataclasses.replace(strategy, quick=effort == "quick", denoisers=denoisers)


def _form_to_solve(problem: Problem, output: Any, denoised: bool) -> Problem:
    """The best form of the problem, unless the output belongs to an earlier release's form."""
    best = problem if denoised else as_regression(problem)
    if output is None:
        return best
    try:
        stored = manifest.read(files.locate(output), "result")[1]["identity"]["problem"]
    except InputError:  # opening the job tells a new output from a damaged one
        return best
    return next((x for x in (best, problem) if x._fingerprint() == stored), problem._as_released())


def open_job(problem: Problem, options: Options, output: Any) -> Job:
    path, home = files.locate(output), getattr(problem._source, "path", None)
    if home and f"{path}/".startswith(f"{home}/"):
        raise InputError(
            f"{path} is the problem's own store, or inside it. A result needs a path of its own."
        )
    identity = {
        "problem": problem._fingerprint(),
        "seed": options.seed,
        "variance": "scalar" if options.scalar_variance else "elementwise",
        "damping": [repr(options.damping)] + ([] if options.damping_given else ["default"]),
        "effort": "quick" if options.strategy.quick else "full",
        "denoiser": ", ".join(x.name for x in options.strategy.denoisers) or "default",
    }
    return Job(path, identity, {"problem": problem._facts()})


def already_solved(problem: Problem, options: Options, output: Any) -> Result | None:
    """What `solve` would find out about an existing output, before a cluster is started for it."""
    if not files.exists(files.locate(output)):
        return None
    problem = _form_to_solve(problem, output, bool(options.strategy.denoisers))
    with contextlib.closing(open_job(problem, options, output)) as job:
        return finished(job, options)


def finished(job: Job, options: Options) -> Result | None:
    """The stored answer, unless a higher limit of passes lets the run go on."""
    if not job.finished:
        return None
    result = open_result(job.path)
    limit = result._record.settings["max_passes"]
    if checkpoints(job.path) and (options.max_passes > limit or result.status == Status.STOPPED):
        return None
    log.info("%s is already finished", job.path)
    return result
