from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Totals, add, map_leaves, module, total
from ..errors import InputError
from .base import Evidence, Posterior, Prior, gaussian_log_evidence


@dataclass(frozen=True, eq=False)
class Known(Prior, tag="prior.Known"):
    """Some unknowns are known exactly, such as pilot symbols or a reference gain.

    Parameters
    ----------
    values : array_like
        The known values. Those in the other places are ignored.
    where : array_like of bool
        True for each unknown that is known. It broadcasts against `values`.
    otherwise : Prior
        The prior of all the other unknowns.

    Examples
    --------
    The first of four gains is exactly 1.

    >>> prior = pb.priors.Known(1.0, np.arange(4) == 0, pb.priors.Gaussian(1.0, 0.1))
    >>> prior.values
    array([1., 0., 0., 0.])
    """

    values: Any
    where: Any
    otherwise: Prior

    def __post_init__(self) -> None:
        where = np.array(self.where)
        if where.dtype != bool:
            raise InputError(f"Known's `where` must be an array of booleans, but is {where.dtype}.")
        try:
            values = np.where(where, self.values, 0)
        except ValueError:
            shapes = f"{np.shape(self.values)} and {where.shape}"
            raise InputError(
                f"Known's values and `where` have shapes {shapes}, which do not match."
            ) from None
        vars(self).update(values=values, where=np.broadcast_to(where, values.shape).copy())
        self._parameter("values")

    def learned_names(self) -> list[str]:
        return self.otherwise.learned_names()

    def start(self, energy: Any) -> Prior:
        return self.replace(otherwise=self.otherwise.start(energy))

    def update(self, statistics: Totals, given: Prior) -> Prior:
        assert isinstance(given, Known)
        free = statistics["free"] | {"count": statistics["count"] - statistics["known"]}
        if free["count"] == 0:
            return self
        return self.replace(otherwise=self.otherwise.update(free, given.otherwise))

    def posterior(self, evidence: Evidence) -> Posterior:
        field, precision = evidence
        xp = module(field)
        known = xp.broadcast_to(self.where, field.shape)
        # With no evidence, an entry adds just the prior's own expectations, so EM's fixed point
        # is that of the free entries. Taking the known entries' share out restores its pace.
        free = self.otherwise.posterior(Evidence(field * ~known, precision * ~known))
        idle = self.otherwise.posterior(Evidence(field * 0, precision * 0)).statistics
        count = total(known.astype(precision.dtype))
        excess = map_leaves(lambda x: -x * count / known.size, idle)
        mean = xp.where(known, self.values, free.mean).astype(field.dtype)
        return Posterior(
            mean, free.var * ~known, {"free": add(free.statistics, excess), "known": count}
        )

    def log_evidence(self, evidence: Evidence) -> Array:
        fixed = gaussian_log_evidence(self.values, 0.0, evidence)
        return module(fixed).where(self.where, fixed, self.otherwise.log_evidence(evidence))
