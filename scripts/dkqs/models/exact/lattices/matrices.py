"""How the orbits of a small lattice lead to each other: by rates, or by the chances of one step."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dkqs.arrays import Array
from dkqs.models.exact.lattices.census import places_of_codes
from dkqs.models.exact.lattices.orbits import Orbits
from dkqs.numerics import progress
from dkqs.numerics.jit import kernel
from dkqs.numerics.threads import map_parts
from dkqs.rules.lattice_processes import Transitions, Updates

BLOCK = 2**16  # orbits whose moves are listed at a time, which bounds the memory of the lists


def _rates_of_block(process: Transitions, L: int, orbits: Orbits, block: slice) -> sparse.csr_array:
    states = orbits.states[:, block]
    smallest = orbits.smallest[block]
    codes = places_of_codes(process, L, states)
    sites = np.arange(len(states))
    sources = [np.zeros(0, np.int32)]
    targets = [np.zeros(0, np.int32)]
    rates = [np.zeros(0)]
    for move in process.moves:
        reached = np.array([process.lattice.moved(sites, offset, L) for offset in move.offsets])
        changes = np.subtract(move.after, move.before) @ orbits.digits[reached]
        is_there = np.all([states[own] == state for own, state in zip(reached, move.before, strict=True)], 0)
        first_sites, found = np.nonzero(is_there)
        sources.append(found.astype(np.int32))
        targets.append(orbits.of_configuration[smallest[found] + changes[first_sites]])
        rates.append(np.take(move.rates, codes[is_there], mode="clip"))  # one rate serves every code
    entries = np.concatenate(rates), (np.concatenate(sources), np.concatenate(targets))
    matrix = sparse.csr_array(entries, shape=(len(smallest), len(orbits.size)))
    matrix.eliminate_zeros()
    progress.report("listing the moves of %d orbits", len(orbits.size))
    return matrix


def rates_between(process: Transitions, L: int, orbits: Orbits) -> sparse.csr_array:
    """Build the rates [from, to] between orbits. A move within its orbit is on the diagonal."""
    blocks = [slice(first, first + BLOCK) for first in range(0, len(orbits.size), BLOCK)]
    parts = map_parts(lambda block: _rates_of_block(process, L, orbits, block), blocks, len(blocks) > 1)
    return sparse.vstack(parts, format="csr")


@kernel()
def _add_outcomes(chances: Array, orbit_of: NDArray, column_of: NDArray, matrix: Array) -> None:
    """Add each possible outcome of a step to the matrix. `chances` are by [row, site, next state]."""
    count = chances.shape[2]
    outcomes = np.empty((2, len(orbit_of)), np.int32)
    weights = np.empty((2, len(orbit_of)))
    for row in range(len(chances)):
        outcomes[0, 0] = 0
        weights[0, 0] = 1.0
        size = 1
        for site in range(chances.shape[1]):
            old = site % 2
            filled = 0
            for state in range(count):
                chance = chances[row, site, state]
                if chance > 0:
                    for index in range(size):
                        outcomes[1 - old, filled + index] = outcomes[old, index] * count + state
                        weights[1 - old, filled + index] = weights[old, index] * chance
                    filled += size
            size = filled
        last = chances.shape[1] % 2
        for index in range(size):
            matrix[row, column_of[orbit_of[outcomes[last, index]]]] += weights[last, index]


def chances_between(process: Updates, L: int, orbits: Orbits, kept: NDArray, column_of: NDArray) -> Array:
    """Compute the chances of a step from each kept orbit, summed over the targets that share a column."""
    states = orbits.states[:, kept]
    chances = np.ascontiguousarray(process.table[states.T, places_of_codes(process, L, states).T])
    matrix = np.zeros((len(kept), column_of.max() + 1))
    rows_at_once = 256  # which is a small part of a second

    def fill(first: int) -> None:
        rows = slice(first, first + rows_at_once)
        _add_outcomes(chances[rows], orbits.of_configuration, column_of, matrix[rows])
        progress.report("the chances of orbit %d of %d", first, len(kept))

    map_parts(fill, range(0, len(kept), rows_at_once), len(kept) > rows_at_once)
    return matrix
