"""The configurations of a ring, as orbits of rotation, and of reflection if that is a symmetry.

Site 0 is the highest bit.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.numerics.jit import kernel
from dkqs.numerics.threads import map_parts
from dkqs.rules.processes import WIDEST, Pattern, RingProcess

PARTS = 16
THREADED_ABOVE_L = 17  # smaller rings take less time than handing them to threads


class Orbits(NamedTuple):
    """The orbits of a ring, whose configurations have a bit for each site. `size` counts the members."""

    L: int
    symmetries: int  # L rotations, or 2 L with the reflections
    smallest: NDArray  # the least member of each orbit, in rising order
    size: NDArray

    def occurrences(self, pattern: Pattern) -> NDArray:
        """Count how often the pattern occurs in the rings of each orbit."""
        found = 2**self.L - 1
        rings = self.smallest
        for site in str(pattern):
            found &= rings if site == "1" else ~rings
            rings = rotated.py_func(rings, self.L)
        return np.bitwise_count(found).astype(int)

    def absorbing(self, process: RingProcess) -> NDArray:
        return _are_quiet(self.smallest, self.L, process.restless)


@kernel()
def rotated(ring: int, L: int) -> int:
    """Rotate a ring, so that each site takes the value of its right neighbour."""
    return (ring << 1 | ring >> (L - 1)) & ((1 << L) - 1)


@kernel()
def reflected(ring: int, L: int) -> int:
    image = 0
    for site in range(L):
        image = image << 1 | (ring >> site) & 1
    return image


@kernel(inline="always")
def _next_image(ring: int, L: int, turn: int) -> int:
    """Go to the next image: through the L rotations, and then through those of the mirror image."""
    if turn == L:
        return reflected(ring, L)
    return rotated(ring, L)


@kernel()
def window(ring: int, L: int, site: int, width: int) -> int:
    """Read the pattern that starts at the site. On a tiny ring it may wrap more than once."""
    if site + width <= L:
        return ring >> (L - site - width) & ((1 << width) - 1)
    bits = 0
    for offset in range(width):
        bits = bits << 1 | ring >> (L - 1 - (site + offset) % L) & 1
    return bits


@kernel()
def _are_quiet(rings: NDArray, L: int, restless: NDArray) -> NDArray:
    quiet = np.ones(len(rings), np.bool_)
    for index, ring in enumerate(rings):
        for site in range(L):
            if restless[window(ring, L, site, WIDEST)]:
                quiet[index] = False
                break
    return quiet


@kernel()
def _least_members(L: int, symmetries: int, first: int, stop: int) -> NDArray:
    """List each ring in the range that is the least of its orbit, with the size of the orbit."""
    found = []
    for ring in range(first, stop):
        image = ring
        fixed = 0
        for turn in range(symmetries):
            image = _next_image(image, L, turn)
            if image < ring:
                break
            fixed += image == ring
        else:
            found.append((ring, symmetries // fixed))
    rows = np.empty((len(found), 2), np.int64)
    for index, (ring, size) in enumerate(found):
        rows[index, 0] = ring
        rows[index, 1] = size
    return rows


@kernel()
def _fill_numbers(table: NDArray, orbits: Orbits, part: int, low: int, lanes: int) -> None:
    L = orbits.L
    for orbit in range(part, len(orbits.smallest), PARTS):
        ring = orbits.smallest[orbit]
        for turn in range(orbits.symmetries):
            ring = _next_image(ring, L, turn)
            block = (ring & ((1 << low) - 1)) >> lanes
            table[(block << (L - low) | ring >> low) << lanes | ring & ((1 << lanes) - 1)] = orbit


def orbit_numbers(orbits: Orbits, low: int = 0, lanes: int = 0) -> NDArray:
    """Tabulate each ring's orbit, in the order [block of columns, high bits, column].

    The `low` bits number the columns, and a block has 2^lanes of them. By default it is the rings' order.
    """
    table = np.empty(2**orbits.L, np.int32)
    map_parts(
        lambda part: _fill_numbers(table, orbits, part, low, lanes), range(PARTS), orbits.L > THREADED_ABOVE_L
    )
    return table


@lru_cache(maxsize=2)  # a ring, and the small one on which its rule is checked
def orbits(L: int, with_reflection: bool = True) -> Orbits:
    """Enumerate the orbits of a ring of L sites."""
    symmetries = 2 * L if with_reflection else L
    edges = np.arange(PARTS + 1) * 2**L // PARTS
    found = map_parts(
        lambda part: _least_members(L, symmetries, edges[part], edges[part + 1]),
        range(PARTS),
        L > THREADED_ABOVE_L,
    )
    return Orbits(L, symmetries, *np.concatenate(found).T.copy())


@kernel()
def chances_of_rest(rings: NDArray, L: int, chances: NDArray, restless: NDArray) -> NDArray:
    """Compute the chance that a step of an automaton ends each ring, as [ring, all 0 or all 1 or mixed].

    The absorbing rings are the closed walks on quiet windows, so it is the trace of a product of small
    transfer matrices. The two uniform walks are carried apart, so that nothing is subtracted.
    """
    parents = 2 if len(chances) == 4 else 3
    states = 1 << (parents - 1)  # the last new sites
    found = np.zeros((len(rings), 3))
    weights = np.empty(states)
    following = np.empty(states)
    for index, ring in enumerate(rings):
        for start in range(states):
            is_uniform = start == 0 or start == states - 1
            uniform = 1.0 if is_uniform else 0.0  # the weight of the walk that has not left `start`
            weights[:] = 0
            weights[start] = 1 - uniform
            for site in range(L):
                chance = chances[window(ring, L, site, parents)]
                following[:] = 0
                staying = 0.0
                for new in range(2 * states):
                    if restless[new << (WIDEST - parents)]:
                        continue
                    factor = chance if new & 1 else 1 - chance
                    following[new % states] += weights[new >> 1] * factor
                    if new >> 1 == start and new % states == start:
                        staying = uniform * factor
                    elif new >> 1 == start:
                        following[new % states] += uniform * factor
                weights, following = following, weights
                uniform = staying
            found[index, start & 1] += uniform
            found[index, 2] += weights[start]
    return found


@kernel()
def chances_of_staying(orbits: Orbits, chances: NDArray) -> NDArray:
    """Compute the probability that one step of an automaton leaves each ring in its orbit."""
    L = orbits.L
    parents = 2 if len(chances) == 4 else 3
    found = np.zeros(len(orbits.smallest))
    for index, ring in enumerate(orbits.smallest):
        own = np.array([chances[window(ring, L, site, parents)] for site in range(L)])
        image = ring
        for turn in range(orbits.symmetries):
            image = _next_image(image, L, turn)
            product = 1.0
            for site in range(L):
                product *= own[site] if image >> (L - 1 - site) & 1 else 1 - own[site]
            found[index] += product
    return found * orbits.size / orbits.symmetries


@kernel()
def reactions_into(
    orbits: Orbits, numbers: NDArray, reactions: NDArray, first: int, stop: int, fill: tuple
) -> None:
    """List, for each orbit in the range, the sources from which one reaction makes its least member.

    `reactions` has rows of width, before and after. `fill` holds each row's start, then the sources and
    which reaction it is; with no room for those, only the counts are written, one place further on.
    """
    L = orbits.L
    (starts, sources, kinds) = fill
    for orbit in range(first, stop):
        ring = orbits.smallest[orbit]
        count = 0
        for _ in range(L):
            ring = rotated(ring, L)
            for kind in range(len(reactions)):
                width = reactions[kind, 0]
                before = reactions[kind, 1]
                after = reactions[kind, 2]
                if ring & ((1 << width) - 1) == after:
                    if len(sources):
                        sources[starts[orbit] + count] = numbers[ring ^ after ^ before]
                        kinds[starts[orbit] + count] = kind
                    count += 1
        if not len(sources):
            starts[orbit + 1] = count
