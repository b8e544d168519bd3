"""The interface of a model, and the values that pass between it and the iteration."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, NotRequired, TypedDict

from ..arrays import Array, Totals, add
from ..parts import Part
from ..priors import Posterior, Prior
from ..shard import Shard
from ..shard import ranges as ranges

if TYPE_CHECKING:
    from ..rounds import Execute
    from .iterate import Iterate, Setup, Summary
    from .offers import RankSearch, Start

# Unknowns are tiled so that a tile's arrays stay in the last-level cache...
TILE_ENTRIES = 1 << 20
# ...unless it would have so few columns that its sums for the shared factor outweigh it.
LEAST_TILE_WIDTH = 16


class Unknown(NamedTuple):
    """The declaration of a block of unknowns, such as b or c.

    Parameters
    ----------
    shape : tuple of int
        The shape of the block.
    tiled : bool, default False
        Whether the block lives on the workers, cut along its first axis. If not, it is small and
        lives on the driver.

    Examples
    --------
    >>> pb.models.Unknown((100, 5), tiled=True).shape
    (100, 5)
    """

    shape: tuple[int, ...]
    tiled: bool = False


@dataclass(frozen=True, init=False)
class Belief(Part, tag="part.Block", stored_as={"damped_mean": "bar"}):
    """What is believed about a block of unknowns, or about one tile of it.

    Parameters
    ----------
    mean : array
        The estimate of each unknown.
    var : array
        The variance of each estimate, with the same shape.
    damped_mean : array
        A running average of the estimates, at which the adjoint is taken.
    bar : array, optional
        Another name for `damped_mean`.

    Examples
    --------
    >>> pb.models.Belief(np.zeros(2), np.ones(2), damped_mean=np.zeros(2)).var
    array([1., 1.])
    """

    mean: Array
    var: Array
    damped_mean: Array

    def __init__(
        self, mean: Array, var: Array, damped_mean: Array = None, bar: Array = None
    ) -> None:
        vars(self).update(mean=mean, var=var, damped_mean=damped_mean if bar is None else bar)

    @property
    def bar(self) -> Array:
        return self.damped_mean

    def replace(self, **values: Any) -> "Belief":
        return Belief(**vars(self) | values)


View = dict[str, Belief]
"""The shared blocks, and one tile of each tiled block."""


class _Moments(NamedTuple):
    z: Array
    linear_var: Array  # sum_i |z^(i,*)|^2 nu^b_i + sum_j |z^(*,j)|^2 nu^c_j
    cross: Array  # sum_ij |z^(i,j)|^2 nu^b_i nu^c_j


class Moments(_Moments):
    """A model's prediction of the noiseless measurements z of one shard.

    The variance of the prediction, the paper's nu^p, is ``linear_var + cross``.

    Parameters
    ----------
    z : array of the shape of y
        z at the means of the unknowns.
    linear_var : array of the shape of y
        The variance that each unknown causes on its own: ``abs(J)**2 @ var``, for z's Jacobian J.
    cross : array of the shape of y
        The variance that pairs cause together: ``sum_ij abs(Z[m, i, j])**2 b_var[i] c_var[j]``.
    spread : array, optional
        Another name for `linear_var`.

    Examples
    --------
    >>> b, b_var, c, c_var = np.array([[2.0], [0.5], [3.0], [0.25]])
    >>> pb.models.Moments(b * c, b_var * c**2 + b**2 * c_var, b_var * c_var).linear_var
    array([5.5])
    """

    def __new__(
        cls, z: Array, linear_var: Array = None, cross: Array = None, spread: Array = None
    ) -> "Moments":
        return super().__new__(cls, z, linear_var if spread is None else spread, cross)

    def _replace(self, **values: Any) -> "Moments":
        return Moments(**self._asdict() | values)

    @property
    def spread(self) -> Array:
        return self.linear_var


@dataclass(frozen=True)
class AdjointSums:
    """Sums over the measurements, for each unknown of a block. Those of two shards add with ``+``.

    J is the Jacobian of z with respect to the block, at the damped means.

    Parameters
    ----------
    gradient : array of the block's shape
        ``conj(J).T @ s``.
    precision : array of the block's shape
        ``s_var @ abs(J)**2``.
    correction : array of the block's shape, optional
        ``s_var @ abs(Z)**2 @ var``, for the tensor Z and the other factor's variance.
    coupling : array, optional
        The precision between the block's columns, if they are far from orthogonal.

    Examples
    --------
    >>> sums = pb.models.AdjointSums(np.ones(2), np.ones(2))
    >>> (sums + sums).gradient
    array([2., 2.])
    """

    gradient: Array  # J^H @ s
    precision: Array  # s_var @ |J|^2
    correction: Array | None = None  # s_var @ |z^(i,j)|^2 @ (the other factor's variance)
    coupling: Array | None = None  # between the columns of a block, if they are far from orthogonal

    def __add__(self, other: "AdjointSums") -> "AdjointSums":
        return AdjointSums(
            *(a if a is None else a + b for a, b in zip(vars(self).values(), vars(other).values()))
        )


QuickPulls = tuple[dict[str, AdjointSums], dict[str, Posterior]]


@dataclass(frozen=True)
class Shared(Part, tag="part.Shared"):
    """The driver's share of an iterate. `notes` are the model's own."""

    blocks: View
    priors: dict[str, Prior]
    notes: dict[str, Any] = field(default_factory=dict)

    @property
    def means(self) -> dict[str, Array]:
        return {name: block.mean for name, block in self.blocks.items()}

    def share_of(self, name: str) -> float:
        """How much of a tiled block's precision the other blocks leave to it."""
        return self.notes["shares"][name] if name in self.notes.get("shares", ()) else 1.0


class Gathered(TypedDict):
    """What the tiles add up to, for `Model.adjust`."""

    model: Any  # its `statistics`
    pulls: dict[str, AdjointSums]  # for the shared blocks
    bold: NotRequired[bool]  # see `Strategy.is_bold`


class Model(Part, ABC):
    """The base of all models: the noiseless measurements z as a bilinear function of unknowns.

    Subclass it as a frozen dataclass, with `unknowns`, `forward` and `adjoint`, and give it to
    `pb.Problem`. The methods get NumPy or CuPy arrays, and must change none but `sums`. The
    manual's page "Your own parts" has a whole model.

    Examples
    --------
    >>> sorted(pb.models.Model.__abstractmethods__)
    ['adjoint', 'forward', 'unknowns']
    """

    divisible = False
    """Whether its `operator` is all that joins a shard's tiles, so that processes may share it."""
    pinned = 0
    """Columns of a block with components that are no components, such as offsets."""
    sweeps_with_bar = True
    """Whether `prepare` and `adjoint` use the tiled blocks' damped means. `pulls` always may."""

    @property
    def adjusted_priors(self) -> tuple[str, ...]:
        """The blocks whose priors `adjust` sets, so that they need not be learned."""
        return ()

    @abstractmethod
    def unknowns(self) -> dict[str, Unknown]:
        """Return the blocks of unknowns, as a dict from each one's name to its `Unknown`."""

    @abstractmethod
    def forward(self, shard: Shard, inputs: list[Any]) -> Moments:
        """Predict one shard's measurements: the paper's steps R1 to R5.

        Parameters
        ----------
        shard : Shard
            The measurements' part of the operator. Arrays for `adjoint` may be left in it.
        inputs : list of dict
            For each of ``shard.tiles``, the `Belief` about each block, by name.

        Returns
        -------
        Moments
        """

    @abstractmethod
    def adjoint(
        self, shard: Shard, inputs: list[Any], s: Array, s_var: Array, sums: list[Totals]
    ) -> None:
        """Add one shard's terms to the sums: the paper's steps R11 to R14.

        Parameters
        ----------
        shard : Shard
            The same as in `forward`.
        inputs : list of dict
            The same as in `forward`.
        s, s_var : array of the shape of y
            The likelihood's `Response` to the prediction.
        sums : list of dict
            For each of ``shard.tiles``, the `AdjointSums` of each block, by name. Each dict
            starts empty.
        """

    def tiles(self) -> list[slice]:
        """The range of each tile along the tiled blocks' first axis. All but the last are equal."""
        lengths = [unknown.shape[0] for unknown in self.unknowns().values() if unknown.tiled]
        return [slice(0, lengths[0] if lengths else 0)]

    def load(self, shard: Shard) -> Shard:
        """Derive what is worth caching with a shard. This runs on the host."""
        return shard

    def current(self, view: View, notes: dict[str, Any]) -> View:
        """Bring a tile up to date with what `adjust` did since the tile was written."""
        return view

    def prepare(self, view: View, notes: dict[str, Any]) -> Any:
        """What shards need from a tile: an item of `inputs`."""
        return view

    def pulls(
        self, view: View, sums: Totals, denoise: Callable[[str, AdjointSums], Belief]
    ) -> dict[str, AdjointSums]:
        """Turn a tile's sums into AdjointSums per block. One left out is not measured here.

        A model may instead `denoise` a tiled block at once, for the others to see its new value.
        """
        return sums

    def quick_pulls(self, view: View, sums: Totals, shared: Shared) -> QuickPulls | None:
        """What `pulls` would return and what it would denoise, if one kernel can do both."""
        return None

    def statistics(self, view: View, pulls: dict[str, AdjointSums]) -> Any:
        """Sums over an updated tile, for `adjust`."""
        return {}

    def adjust(self, shared: Shared, totals: Gathered, given: dict[str, Prior]) -> Shared:
        """The driver's last word on an iterate, such as fixing a gauge."""
        return shared

    def offered_start(self, setup: "Setup", summary: "Summary") -> "Start":
        """How an attempt begins."""
        from .offers import Start

        return Start(setup, summary)

    def offered_search(self, setup: "Setup") -> "RankSearch | None":
        """How the rank is learned, if it is."""
        return None

    def finished(self, at: "Iterate", execute: "Execute") -> "Iterate":
        """The last word on the answer, such as a change of units. Its rounds take no pass."""
        return at

    def rank_in(self, means: dict[str, Array]) -> int | None:
        """The number of components that these means of the shared blocks have, if it has any."""
        return None

    def footprint(self, rank: int) -> tuple[int, int]:
        """For planning: numbers in a tile's input or sums, and in the temporaries beside them."""
        width = self.tiles()[0].stop
        size = 0
        for shape, tiled in self.unknowns().values():
            count = width if tiled else shape[0]
            for length in shape[1:]:
                count *= length or rank
            size += count
        return 3 * size, 12 * size


def accumulate(sums: Totals, **terms: Any) -> None:
    """Add terms to a tile's sums."""
    sums.update(add(sums, terms))


def tile_width(columns: int, entries: int, target: int = TILE_ENTRIES) -> int:
    """Columns per tile, for a power of two of tiles: that many divide evenly among most workers."""
    count = 1 << max(0, -(-entries // target) - 1).bit_length()
    count = max(
        count, min(4, 1 << (8 * entries // target).bit_length())
    )  # work for several threads
    least = min(LEAST_TILE_WIDTH, max(1, 8 * target * columns // max(entries, 1)))
    return min(columns, max(-(-columns // count), least))
