"""How a kernel finds a site's neighbours on a periodic lattice, with no table as large as the lattice.

A neighbour's number differs from the site's by a *jump*, which depends only on how near the site is to each
face. Sites that are alike in that have one row in the table of jumps. Each offset has a *slot* in that row.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import uint32, uint64
from numpy.typing import NDArray

from dkqs.numerics.jit import kernel
from dkqs.rules.spaces import Lattice, Offset

SELF = 0  # the slot that leads nowhere
MOST_JUMPS = 2 * 10**7


class Geometry(NamedTuple):
    """The table of jumps. A *line* is the L sites that differ only along the last axis."""

    L: int
    margin: int  # the sites at the start of a line that are near its end,
    interior: int  # and the further ones that are like the next after those
    row_of_line: NDArray  # for its first site
    jumps: NDArray  # [row, slot]


class Slots:
    """Gives each offset a slot when it is first asked for."""

    def __init__(self, lattice: Lattice) -> None:
        self.offsets: list[Offset | None] = [lattice.origin]

    def __call__(self, offset: Offset | None) -> int:
        if offset not in self.offsets:
            self.offsets.append(offset)
        return self.offsets.index(offset)

    def of_all(self, offsets: Iterable[Offset | None]) -> NDArray:
        return np.array(list(map(self, offsets)), np.int64)


class Axis(NamedTuple):
    margin: int
    interior: int
    kind_of: NDArray  # each place along it
    places: NDArray  # one of each kind


def _axis(L: int, reach: int, has_table: bool) -> Axis:
    interior = max(0, L - 1 - 2 * reach)
    kinds = np.arange(L - interior)
    places = np.arange(L if has_table else 0)
    return Axis(
        reach, interior, places - np.clip(places - reach, 0, interior), kinds + interior * (kinds > reach)
    )


@lru_cache(maxsize=8)
def geometry_of(lattice: Lattice, offsets: tuple[Offset | None, ...], L: int) -> Geometry:
    """Build the table of jumps, with a slot for each of these offsets in their order."""
    reaches = np.abs([offset for offset in offsets if offset] or [(0,) * lattice.dimension]).max(axis=0)
    *across, along = (_axis(L, int(reach), place < len(reaches)) for place, reach in enumerate(reaches, 1))
    if np.prod([len(axis.places) for axis in (*across, along)], dtype=float) * len(offsets) > MOST_JUMPS:
        raise ValueError(f"the offsets of {lattice} are too many and too long to simulate")
    row_of_line = np.arange(lattice.sublattices)
    examples = np.arange(lattice.sublattices)
    for axis in across:
        row_of_line = np.add.outer(row_of_line * len(axis.places), axis.kind_of).ravel()
        examples = np.add.outer(examples * L, axis.places).ravel()
    examples = np.add.outer(examples * L, along.places).ravel()
    jumps = np.column_stack([lattice.moved(examples, offset, L) - examples for offset in offsets])
    first_rows = (row_of_line * len(along.places)).astype(np.int32)
    return Geometry(L, along.margin, along.interior, first_rows, jumps.astype(np.int32))


@kernel(inline="always")
def row_of(geometry: Geometry, site: int) -> np.uint64:
    """Find the site's row in the table of jumps."""
    line = uint32(site) // uint32(geometry.L)
    place: Any = site - np.int64(line) * geometry.L
    kind = place - min(max(place - geometry.margin, 0), geometry.interior)
    return uint64(geometry.row_of_line[uint64(line)] + kind)


@kernel(inline="always")
def beside(geometry: Geometry, site: int, row: np.uint64, slot: int) -> int:
    """The site to which that slot leads from this one, whose row is given."""
    return site + geometry.jumps[row, uint64(slot)]
