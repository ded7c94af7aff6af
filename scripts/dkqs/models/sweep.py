"""One step of the automaton on all 2^L configurations, wanted only at the least member of each orbit.

Fixing the new value of one site and summing over its old value halves the array. So the wanted rings form a
binary tree, which is walked depth first, and branches that hold none are never computed. The high sites are
done for one block of columns at a time, and then the low sites for one row at a time; each fits in cache.
The last site needs the old site 0, so all is done once for each value of that.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.jit import kernel
from dkqs.meanfield import Array
from dkqs.models.rings import PARTS, fill_orbit_numbers, orbits
from dkqs.threads import map_parts

ROW_BITS = 15
BLOCK_BITS = 15
THREADED_ABOVE_L = 17


class Layout(NamedTuple):
    high: int  # sites that number the rows
    low: int
    lanes: int  # log2 of the columns in a block
    orbit_of: NDArray
    rows: NDArray  # the high bits that occur among the least members ...
    row_starts: NDArray  # ... and the first orbit of each
    smallest: NDArray


@lru_cache(maxsize=1)
def layout(L: int) -> Layout:
    low = min(L - 1, max(L // 2 + 1, min(ROW_BITS, L - 6)))
    lanes = min(low - 1, max(4, BLOCK_BITS - (L - low)))
    smallest, orbit_of = orbits(L).smallest, np.empty(2**L, np.int32)
    map_parts(lambda part: fill_orbit_numbers(orbit_of, smallest, L, part, low, lanes), range(PARTS))
    rows, starts = np.unique(smallest >> low, return_index=True)
    return Layout(L - low, low, lanes, orbit_of, rows, np.append(starts, len(smallest)), smallest)


@kernel(inline="always", fastmath={"contract"})
def _combine(stack: Array, to: int, off: int, on: int, count: int, if_off: float, if_on: float) -> None:
    # Unsigned indices need no test for a negative value, so the loop uses vector units.
    target, first, second = np.uint64(to), np.uint64(off), np.uint64(on)
    for i in range(np.uint64(count)):
        stack[target + i] = if_off * stack[first + i] + if_on * stack[second + i]


@kernel(inline="always", fastmath={"contract"})
def _descend(stack: Array, rule: Array, sites: int, width: int, leaf: int, previous: int, after: int) -> None:
    """Fix the new sites to the bits of `leaf`, reusing what it shares with `previous`.

    With n old sites left, the array is stack[width 2^n : width 2^(n+1)]. `after` is the next old site.
    """
    left = 1
    while left < sites and (leaf ^ previous) >> left:
        left += 1
    for n in range(left, 1, -1):
        new, start, quarter = (leaf >> (n - 1)) & 1, width << n, width << (n - 2)
        for right in range(2):
            off = start + right * quarter
            _combine(
                stack,
                off - 2 * quarter,
                off,
                off + 2 * quarter,
                quarter,
                rule[new, right],
                rule[new, right + 1],
            )
    _combine(stack, width, 2 * width, 3 * width, width, rule[leaf & 1, after], rule[leaf & 1, after + 1])


@kernel(fastmath={"contract"})
def _high_sites(shape: Layout, rule: Array, x: Array, middle: Array, part: int, parts: int) -> None:
    width, blocks = 1 << shape.lanes, 1 << (shape.low - shape.lanes)
    half = width << (shape.high - 1)
    stack = np.zeros(4 * half)
    for block in range(part * blocks // parts, (part + 1) * blocks // parts):
        for first in range(2):
            numbers = shape.orbit_of[(2 * block + first) * half : (2 * block + first + 1) * half]
            old = stack[(2 + first) * half : (3 + first) * half]
            for i in range(half):
                old[i] = x[np.uint32(numbers[i])]
            stack[(3 - first) * half : (4 - first) * half] = 0
            previous = -1
            for row, leaf in enumerate(shape.rows):
                _descend(stack, rule, shape.high, width, leaf, previous, 2 * block // blocks)
                previous = leaf
                for i in range(np.uint64(width)):
                    middle[row, first, np.uint64(block * width) + i] = stack[np.uint64(width) + i]


@kernel(fastmath={"contract"})
def _low_sites(shape: Layout, rule: Array, middle: Array, image: Array, part: int, parts: int) -> None:
    size = 1 << shape.low
    stack = np.empty(2 * size)
    old = stack[size:]
    for row in range(part, len(shape.rows), parts):
        for first in range(2):
            for i in range(size):
                old[i] = middle[row, first, i]
            previous = -1
            for orbit in range(shape.row_starts[row], shape.row_starts[row + 1]):
                leaf = shape.smallest[orbit]
                _descend(stack, rule, shape.low, 1, leaf, previous, first)
                image[orbit] += stack[1]
                previous = leaf


class Sweep:
    """Maps the probability of one ring of each orbit to the same a step later."""

    def __init__(self, L: int, p1: float, p2: float) -> None:
        self.shape = layout(L)
        self.rule = np.array([[1, 1 - p1, 1 - p2], [0, p1, p2]])  # [new site, active old sites]
        self.middle = np.empty((len(self.shape.rows), 2, 2**self.shape.low))
        self.parts = PARTS if L > THREADED_ABOVE_L else 1

    def __call__(self, x: Array) -> Array:
        shape, rule, middle, parts, image = self.shape, self.rule, self.middle, self.parts, np.zeros(len(x))
        map_parts(lambda part: _high_sites(shape, rule, x, middle, part, parts), range(parts), parts > 1)
        map_parts(lambda part: _low_sites(shape, rule, middle, image, part, parts), range(parts), parts > 1)
        return image
