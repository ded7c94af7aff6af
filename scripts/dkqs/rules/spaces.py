"""Where the sites of a process are. A point's L is a length, and its space says how many sites that makes.

The sites of a lattice are numbered as those of an array of its `shape`.
"""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.settings import nearest

Offset = tuple[int, ...]
MOST_DIMENSIONS = 8  # a side of 10 then has as many sites as any model takes
MOST_OFFSETS = 256
LONGEST_OFFSET = 100
EXAMPLE = "{offsets: [[0, 0], [1, 0], [0, 1], [1, 1]]}"


class Space(ABC):
    """The sites of a process, at any size."""

    name: str

    @abstractmethod
    def sites(self, L: int) -> int:
        """Count the sites, by which N is divided to give rho."""

    def process_of(self, rule: Any, values: tuple[float, ...]) -> Any:
        """Make a rule's process in a space that is neither a lattice nor a graph."""
        raise NotImplementedError

    @property
    def key(self) -> str:
        """The space's `str`, less anything that a result does not depend on."""
        return str(self)


@dataclass(frozen=True)
class Lattice(Space):
    """A periodic lattice of the side L, in which the neighbours of x are x + offset.

    With two sublattices, an offset leads from the first to the second, and its negative leads back.
    """

    offsets: tuple[Offset, ...]  # sorted
    sublattices: int = 1
    name: str = field(default="", compare=False, repr=False)
    has_skew_axes: bool = field(default=False, compare=False, repr=False)  # which meet at 60 degrees

    @property
    def dimension(self) -> int:
        return len(self.offsets[0])

    @property
    def origin(self) -> Offset | None:
        """The offset from a site to itself, which on two sublattices is none of the vectors."""
        return (0,) * self.dimension if self.sublattices == 1 else None

    @property
    def reach(self) -> int:
        """The longest step of an offset along any axis."""
        return int(np.abs(self.offsets).max())

    @property
    def bond_offsets(self) -> tuple[Offset, ...]:
        """The offsets to all other sites that are neighbours either way, so each bond is met twice."""
        both_ways = {*self.offsets, *map(self.reverse, self.offsets)}
        return tuple(sorted(both_ways - {self.origin}))

    @property
    def axes(self) -> Array:
        """The vectors [axis, direction] of a step along each axis, and last of a change of sublattice."""
        axes = np.eye(self.dimension)
        if self.has_skew_axes:
            axes[1] = 1 / 2, math.sqrt(3) / 2
        if self.sublattices == 1:
            return np.vstack([axes, np.zeros(self.dimension)])
        return math.sqrt(3) * np.vstack([axes, axes.sum(axis=0) / 3])  # which makes a bond 1 long

    def sites(self, L: int) -> int:
        return self.sublattices * L**self.dimension

    def shape(self, L: int) -> tuple[int, ...]:
        """Give the shape of an array of its sites. Two sublattices are its first axis."""
        sides = (L,) * self.dimension
        return sides if self.sublattices == 1 else (self.sublattices, *sides)

    def reverse(self, offset: Offset) -> Offset:
        """The offset that leads back."""
        return tuple(-step for step in offset) if self.sublattices == 1 else offset

    def moved(self, sites: NDArray, offset: Offset | None, L: int) -> NDArray:
        """The sites to which the offset leads from these. None leads nowhere."""
        if offset is None:
            return sites
        shape = (self.sublattices, *(L,) * self.dimension)
        sublattice, *places = np.unravel_index(sites, shape)
        sign = 1 - 2 * sublattice
        places = [(place + sign * step) % L for place, step in zip(places, offset, strict=True)]
        return np.ravel_multi_index([(sublattice + 1) % self.sublattices, *places], shape)

    def path(self, length: int, L: int) -> NDArray:
        """List so many sites from the first, each beside the one before, on which a pattern is laid."""
        if self.dimension == 1:
            return np.arange(length)
        if self.sublattices == 1:
            steps = [max(self.bond_offsets, key=lambda offset: (-np.abs(offset).sum(), offset))] * 2
        else:
            steps = list(self.offsets[:2])
        sites = [np.zeros(1, int)]
        for index in range(length - 1):
            sites.append(self.moved(sites[-1], steps[index % 2], L))
        return np.concatenate(sites)

    def __str__(self) -> str:
        return self.name or json.dumps({"offsets": self.offsets})


def _hypercubic(dimension: int) -> list[Offset]:
    return [offset for offset in product((-1, 0, 1), repeat=dimension) if np.abs(offset).sum() == 1]


def _named(name: str, offsets: list[Offset], sublattices: int = 1, has_skew_axes: bool = False) -> Lattice:
    return Lattice(tuple(sorted(offsets)), sublattices, name, has_skew_axes)


RING = _named("ring", _hypercubic(1))
LATTICES = {
    lattice.name: lattice
    for lattice in (
        RING,
        _named("square", _hypercubic(2)),
        _named("triangular", [*_hypercubic(2), (1, -1), (-1, 1)], has_skew_axes=True),
        _named("moore", [*_hypercubic(2), *product((-1, 1), repeat=2)]),
        _named("honeycomb", [(0, 0), (-1, 0), (0, -1)], sublattices=2, has_skew_axes=True),
        _named("cubic", _hypercubic(3)),
        _named("hypercubic_4", _hypercubic(4)),
        _named("hypercubic_5", _hypercubic(5)),
    )
}
LatticeLike = str | Mapping[str, Any] | Lattice


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str) and len(value) > 0


def _offset_of(given: Any) -> Offset:
    steps = given if _is_list(given) else [None]
    if not all(isinstance(step, Integral) and not isinstance(step, bool) for step in steps):
        raise ValueError(f"the offset {given!r} is not a list of whole numbers, as in {EXAMPLE}")
    offset = tuple(map(int, steps))
    if len(offset) > MOST_DIMENSIONS or max(map(abs, offset)) > LONGEST_OFFSET:
        raise ValueError(
            f"the offset {list(offset)} is past the limits of {MOST_DIMENSIONS} dimensions "
            f"and steps of {LONGEST_OFFSET}"
        )
    return offset


def _of_offsets(given: Any) -> Lattice:
    if not _is_list(given) or len(given) > MOST_OFFSETS:
        raise ValueError(f"offsets is a list of 1 to {MOST_OFFSETS} lists, as in {EXAMPLE}")
    offsets = list(map(_offset_of, given))
    for index, offset in enumerate(offsets):
        if len(offset) != len(offsets[0]):
            raise ValueError(f"the offsets {list(offsets[0])} and {list(offset)} are of unequal length")
        if offset in offsets[:index]:
            raise ValueError(f"the offset {list(offset)} is given twice")
    if np.linalg.matrix_rank(np.array(offsets)) < len(offsets[0]):
        raise ValueError(f"the offsets do not span all {len(offsets[0])} dimensions")
    lattice = Lattice(tuple(sorted(offsets)))
    return next((named for named in LATTICES.values() if named == lattice), lattice)


def _of_text(text: str) -> Lattice:
    """Read a lattice's name, or its offsets as a command line or a table has them."""
    if text in LATTICES:
        return LATTICES[text]
    if "[" not in text:
        raise ValueError(
            f"unknown lattice {text!r}; the nearest is {nearest(text, LATTICES)!r}. "
            f"Choose from {', '.join(LATTICES)}, or give {EXAMPLE}"
        )
    try:
        return _of_offsets(json.loads(text[text.index("[") : text.rfind("]") + 1]))
    except (json.JSONDecodeError, RecursionError):
        raise ValueError(f"the offsets of {text[:80]!r} cannot be read; write them as in {EXAMPLE}") from None


def as_lattice(given: LatticeLike | None) -> Lattice:
    """Make a lattice from a name, or from a mapping with the key `offsets`. The default is the ring."""
    if given is None:
        return RING
    if isinstance(given, Lattice):
        return given
    if isinstance(given, str):
        return _of_text(given)
    if not isinstance(given, Mapping) or list(given) != ["offsets"]:
        raise ValueError(f"a lattice is one of {', '.join(LATTICES)}, or has only offsets, as in {EXAMPLE}")
    return _of_offsets(given["offsets"])


def on_lattice(space: Space) -> str:
    """Name the space for a message, such as ' on square'. The ring goes without saying."""
    if space == RING:
        return ""
    return f" on {space.name or space}"
