"""The errors that users are meant to see. Each message names the cause and the cure."""


class InputError(ValueError):
    """The data, an option or a file cannot be used as given.

    The message names the cause. The command line prints it, and exits with code 2.

    Examples
    --------
    >>> try:
    ...     pb.priors.Gaussian(var=-1)
    ... except pb.InputError as error:
    ...     print("var" in str(error))
    True
    """


class StoreError(InputError):
    """A store is missing, damaged, unfinished or not writable."""


class ClusterError(RuntimeError):
    """The workers cannot do the job."""


class Interrupted(RuntimeError):
    """A signal stopped the solve. The same call goes on from the last checkpoint."""


class WorkersLost(ClusterError):
    """The run must go back to its last checkpoint, on the workers that are left."""


class FileMissing(StoreError):
    """Whether that is damage or an outage depends on what else is missing."""


class StorageFailure(StoreError, ClusterError):
    """The storage is away or failing, through no fault of the input. Trying again may help."""


class DiskFull(StorageFailure):
    """Trying again helps only once somebody has made room."""


class LeaseLost(ClusterError):
    """Another job has taken the result over, so this one may write nothing more."""
