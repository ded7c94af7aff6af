"""The transfer matrix of an automaton, applied site by site and only for the least member of each orbit.

Fixing the new value of one site and summing over its old value halves the array. So the wanted rings form a
binary tree, which is walked depth first, and branches that hold none are never computed. The high sites are
done for one block of columns at a time, and then the low sites for one row at a time; each fits in cache.
The last sites need the first old ones, `reach` in number, so all is done once for each value of those.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.exact.orbits import PARTS, THREADED_ABOVE_L, Orbits, orbit_numbers, orbits, window
from dkqs.numerics.jit import kernel
from dkqs.numerics.threads import map_parts

ROW_BITS = BLOCK_BITS = 15  # 2^15 doubles and their stack fit in the second-level cache


class Layout(NamedTuple):
    high: int  # sites that number the rows
    low: int
    lanes: int  # log2 of the columns in a block
    orbit_of: NDArray
    rows: NDArray  # the high bits that occur among the least members ...
    row_starts: NDArray  # ... and the first orbit of each
    smallest: NDArray


@lru_cache(maxsize=2)
def layout(L: int, with_reflection: bool, reach: int) -> Layout:
    low = min(L - reach, max(L // 2 + 1, min(ROW_BITS, L - 6)))
    lanes = min(low - reach, max(4, BLOCK_BITS - (L - low)))
    own = orbits(L, with_reflection)
    rows, starts = np.unique(own.smallest >> low, return_index=True)
    starts = np.append(starts, len(own.smallest))
    return Layout(L - low, low, lanes, orbit_numbers(own, low, lanes), rows, starts, own.smallest)


@kernel(inline="always", fastmath={"contract"})
def _combine(stack: Array, to: int, off: int, on: int, count: int, if_off: float, if_on: float) -> None:
    # Unsigned indices need no test for a negative value, so the loop uses vector units.
    target = np.uint64(to)
    first = np.uint64(off)
    second = np.uint64(on)
    for i in range(np.uint64(count)):
        stack[target + i] = if_off * stack[first + i] + if_on * stack[second + i]


@kernel(inline="always", fastmath={"contract"})
def _descend(stack: Array, rule: tuple, sites: int, width: int, leaf: int, previous: int, after: int) -> None:
    """Fix the new sites to the bits of `leaf`, reusing what it shares with `previous`.

    With n old sites left, the array is stack[width 2^n : width 2^(n+1)]. `after` holds the next old sites.
    """
    chances = rule[0]
    reach = len(rule) - 1
    left = 1
    while left < sites and (leaf ^ previous) >> left:
        left += 1
    for n in range(left, reach, -1):
        new = (leaf >> (n - 1)) & 1
        start = width << n
        half = width << (n - 1)
        piece = width << (n - 1 - reach)
        for right in range(1 << reach):
            off = start + right * piece
            _combine(
                stack, off - half, off, off + half, piece, chances[new, 0, right], chances[new, 1, right]
            )
    if reach == 2 and left >= 2:
        for beside in range(2):
            new = (leaf >> 1) & 1
            off = (4 + beside) * width
            right = beside << 1 | after >> 1
            _combine(
                stack,
                off - 2 * width,
                off,
                off + 2 * width,
                width,
                chances[new, 0, right],
                chances[new, 1, right],
            )
    _combine(
        stack, width, 2 * width, 3 * width, width, chances[leaf & 1, 0, after], chances[leaf & 1, 1, after]
    )


@kernel(fastmath={"contract"})
def _high_sites(shape: Layout, rule: tuple, x: Array, middle: Array, part: int, parts: int) -> None:
    width = 1 << shape.lanes
    blocks = 1 << (shape.low - shape.lanes)
    firsts = 1 << (len(rule) - 1)
    size = width << shape.high
    share = size // firsts
    stack = np.zeros(2 * size)
    for block in range(part * blocks // parts, (part + 1) * blocks // parts):
        for first in range(firsts):
            numbers = shape.orbit_of[block * size + first * share : block * size + (first + 1) * share]
            emptied = size + (first - 1) % firsts * share
            stack[emptied : emptied + share] = 0
            old = stack[size + first * share : size + (first + 1) * share]
            for i in range(share):
                old[i] = x[np.uint32(numbers[i])]
            previous = -1
            for row, leaf in enumerate(shape.rows):
                _descend(stack, rule, shape.high, width, leaf, previous, firsts * block // blocks)
                previous = leaf
                for i in range(np.uint64(width)):
                    middle[row, first, np.uint64(block * width) + i] = stack[np.uint64(width) + i]


@kernel(fastmath={"contract"})
def _low_sites(shape: Layout, rule: tuple, middle: Array, image: Array, part: int, parts: int) -> None:
    size = 1 << shape.low
    stack = np.empty(2 * size)
    old = stack[size:]
    for row in range(part, len(shape.rows), parts):
        for first in range(middle.shape[1]):
            for i in range(size):
                old[i] = middle[row, first, i]
            previous = -1
            for orbit in range(shape.row_starts[row], shape.row_starts[row + 1]):
                leaf = shape.smallest[orbit]
                _descend(stack, rule, shape.low, 1, leaf, previous, first)
                image[orbit] += stack[1]
                previous = leaf


def _literal_matrix(own: Orbits, table: Array, parents: int) -> Array:
    """Write out the matrix [orbit, orbit], for rings too short to be cut in two."""
    L = own.L
    rings = range(2**own.L)
    patterns = np.array([[window(ring, L, site, parents) for site in range(L)] for ring in rings])
    new_sites = own.smallest[:, None] >> np.arange(L)[::-1] & 1
    from_rings = table[new_sites[:, None], patterns].prod(axis=2)
    return from_rings @ np.equal.outer(orbit_numbers(own), np.arange(len(own.size)))


class Sweep:
    """The map from the probability of one ring of each orbit to the same a step later."""

    def __init__(self, own: Orbits, chances: Array) -> None:
        table = np.array([1 - chances, chances])
        reach = len(chances) // 4
        self.matrix: Array | None = None
        if 2 * reach > own.L:
            self.matrix = _literal_matrix(own, table, reach + 1)
        else:
            self.shape = layout(own.L, own.symmetries > own.L, reach)
            # [new site, first parent, the others]. The tuple's length tells the compiler the reach.
            self.rule = (table.reshape(2, 2, -1), *[0] * reach)
            self.middle = np.empty((len(self.shape.rows), 2**reach, 2**self.shape.low))
            self.parts = PARTS if own.L > THREADED_ABOVE_L else 1

    def __call__(self, x: Array) -> Array:
        if self.matrix is not None:
            return self.matrix @ x
        shape = self.shape
        rule = self.rule
        middle = self.middle
        parts = self.parts
        image = np.zeros(len(x))
        map_parts(lambda part: _high_sites(shape, rule, x, middle, part, parts), range(parts), parts > 1)
        map_parts(lambda part: _low_sites(shape, rule, middle, image, part, parts), range(parts), parts > 1)
        return image
