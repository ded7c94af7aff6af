"""The configurations of a ring, as orbits of rotation and reflection. Site 0 is the highest bit."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.jit import kernel
from dkqs.threads import map_parts

PARTS = 16


class Orbits(NamedTuple):
    smallest: NDArray  # the least member of each orbit, in rising order
    size: NDArray
    N: NDArray
    Z: NDArray


@kernel()
def _rotated(ring: int, L: int) -> int:
    return (ring << 1 | ring >> (L - 1)) & ((1 << L) - 1)


@kernel()
def _reflected(ring: int, L: int) -> int:
    image = 0
    for site in range(L):
        image = image << 1 | (ring >> site) & 1
    return image


@kernel()
def _least_members(L: int, first: int, stop: int) -> NDArray:
    """Rows: each ring in the range that is the least of its orbit, and the size of the orbit."""
    found = []
    for ring in range(first, stop):
        image, fixed = ring, 0
        for turn in range(2 * L):
            image = _reflected(image, L) if turn == L else _rotated(image, L)
            if image < ring:
                break
            fixed += image == ring
        else:
            found.append((ring, 2 * L // fixed))
    rows = np.empty((len(found), 2), np.int64)
    for index, (ring, size) in enumerate(found):
        rows[index, 0], rows[index, 1] = ring, size
    return rows


@kernel()
def fill_orbit_numbers(table: NDArray, smallest: NDArray, L: int, part: int, low: int, lanes: int) -> None:
    """Each ring's orbit, in the order [block of columns, high bits, column]; a block has 2^lanes columns."""
    for orbit in range(part, len(smallest), PARTS):
        ring = smallest[orbit]
        for turn in range(2 * L):
            ring = _reflected(ring, L) if turn == L else _rotated(ring, L)
            block = (ring & ((1 << low) - 1)) >> lanes
            table[(block << (L - low) | ring >> low) << lanes | ring & ((1 << lanes) - 1)] = orbit


@lru_cache(maxsize=1)
def orbits(L: int) -> Orbits:
    edges = np.arange(PARTS + 1) * 2**L // PARTS
    found = map_parts(lambda part: _least_members(L, edges[part], edges[part + 1]), range(PARTS), L > 16)
    smallest, size = np.concatenate(found).T.copy()
    pairs = smallest & (smallest << 1 | smallest >> (L - 1))
    return Orbits(smallest, size, *(np.bitwise_count(bits).astype(int) for bits in (smallest, pairs)))
