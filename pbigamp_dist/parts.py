"""The base of everything that a store can describe without pickling it."""

import importlib
import operator
import pkgutil
from typing import Any, ClassVar, Self

import numpy as np

from .errors import InputError

KNOWN: dict[str, type["Part"]] = {}
"""Every Part defined so far, by its tag."""
# The packages that define parts of ours.
_ROOMS = ("amp", "likelihoods", "models", "operators", "priors", "problems", "results")


def tagged(tag: str) -> type["Part"] | None:
    """Our own modules load on first use, so all are imported if need be. A user's never are."""
    for room in _ROOMS if tag not in KNOWN else ():
        package = importlib.import_module(f".{room}", __package__)
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(found.name)
    return KNOWN.get(tag)


class Part:
    """A dataclass whose fields are numbers, text, arrays, containers or other parts.

    A store knows a part by the `tag` in its class statement, which never changes. `stored_as` maps
    each field that has been renamed to its name on disk. A part of the package with no tag cannot
    be stored, and a user's is tagged by its module and name.
    """

    _tag: ClassVar[str | None] = None
    _stored_as: ClassVar[dict[str, str]] = {}

    def __init_subclass__(
        cls, tag: str | None = None, stored_as: dict[str, str] | None = None
    ) -> None:
        ours = cls.__module__.startswith(f"{__package__}.")
        cls._tag = tag or (None if ours else f"{cls.__module__}.{cls.__name__}")
        cls._stored_as = cls._stored_as | (stored_as or {})
        if cls._tag:
            KNOWN[cls._tag] = cls

    def replace(self, **values: Any) -> Self:
        """A copy with other values, which are trusted and not checked again."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **values)
        return twin


class Learnable(Part):
    """A distribution. Each parameter that is None gets learned."""

    def learned_names(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is None]

    left_out = learned_names  # its name in the first release

    def adopt(self, values: dict[str, Any], given: "Learnable") -> Self:
        """Take those of `values` that the user left out of `given`."""
        return self.replace(
            **{name: values[name] for name in given.learned_names() if name in values}
        )

    def _parameter(self, name: str, rule: str = "finite") -> None:
        """Check a number or an array of them, and keep it as a Python number or a private array."""
        if (value := getattr(self, name)) is not None:
            vars(self)[name] = checked(value, f"{type(self).__name__}'s {name}", rule)

    def _parameters(self, name: str, rule: str = "finite") -> None:
        """The same for a sequence, kept as a tuple: only arrays count as 'one per entry'."""
        if (values := getattr(self, name)) is not None:
            label = f"{type(self).__name__}'s {name}"
            if not hasattr(values, "__len__") or len(values) == 0:
                raise InputError(f"{label} must be a sequence of numbers, but is {values!r}.")
            vars(self)[name] = tuple(
                checked(x, f"{label}[{i}]", rule) for i, x in enumerate(values)
            )


_RULES = {
    "finite": lambda x: np.isfinite(x),
    "real": lambda x: np.isfinite(x) & np.isreal(x),
    "positive": lambda x: np.isfinite(x) & np.isreal(x) & (x.real > 0),
    "zero or more": lambda x: np.isfinite(x) & np.isreal(x) & (x.real >= 0),
    "above 0 and at most 1": lambda x: np.isreal(x) & (x.real > 0) & (x.real <= 1),
    "above 0 and below 1": lambda x: np.isreal(x) & (x.real > 0) & (x.real < 1),
}


def checked(value: Any, label: str, rule: str) -> Any:
    array = np.array(value)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{label} must be numeric, but is {value!r}.")
    array = array.astype(np.result_type(array, np.float64))
    require(_RULES[rule](array), array, label, f"must be {rule}")
    if rule != "finite":
        array = array.real
    return array.item() if array.ndim == 0 else array


def whole_number(value: Any, label: str, least: int = 1) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{label} must be a whole number, but is {value!r}.") from None
    if number < least:
        raise InputError(f"{label} must be at least {least}, but is {number}.")
    return number


def require(good: np.ndarray, values: np.ndarray, label: str, demand: str, offset: int = 0) -> None:
    """Raise an error that names the first of `values` that is not `good`."""
    if not np.all(good):
        where = np.unravel_index(np.argmin(good), np.shape(good))
        shown = ", ".join(str(i + offset * (axis == 0)) for axis, i in enumerate(where))
        raise InputError(
            f"{label}{f'[{shown}]' if where else ''} is {values[where]}, but {demand}."
        )
