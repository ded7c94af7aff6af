"""Counts of states, patterns and bonds in many configurations, which are given as [site, configuration]."""

import numpy as np
from numpy.typing import NDArray

from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.spaces import Offset


def _beside(process: LatticeProcess, L: int, states: NDArray, offset: Offset) -> NDArray:
    return states[process.lattice.moved(np.arange(len(states)), offset, L)]


def _bonds(process: LatticeProcess, L: int, states: NDArray, is_wanted: NDArray) -> NDArray:
    """Count the bonds whose two states are marked in a symmetric table."""
    twice = np.zeros(states.shape[1], int)
    for offset in process.lattice.bond_offsets:
        twice += is_wanted[states, _beside(process, L, states, offset)].sum(axis=0)
    return twice // 2


def activity(process: LatticeProcess, L: int, states: NDArray) -> NDArray:
    """Compute N of each configuration."""
    N = process.is_counted[states].sum(axis=0)
    longer = [pattern for pattern in process.activity if len(pattern) > 1]
    if longer and process.lattice.dimension > 1:
        is_wanted = np.zeros((len(process.states),) * 2, bool)
        is_wanted[*np.transpose(longer)] = True
        return N + _bonds(process, L, states, is_wanted)
    for pattern in longer:
        matches = [_beside(process, L, states, (place,)) == state for place, state in enumerate(pattern)]
        N += np.all(matches, axis=0).sum(axis=0)
    return N


def occupied_bonds(process: LatticeProcess, L: int, states: NDArray) -> NDArray:
    """Count Z, the bonds with neither end in the background."""
    is_occupied = np.arange(len(process.states)) != BACKGROUND
    return _bonds(process, L, states, np.outer(is_occupied, is_occupied))


def totals(process: LatticeProcess, L: int, states: NDArray) -> NDArray:
    """Count each state and then N, as [configuration, total], which is how `until` takes them."""
    of_states = [(states == state).sum(axis=0) for state in range(len(process.states))]
    return np.column_stack([*of_states, activity(process, L, states)])


def places_of_codes(process: LatticeProcess, L: int, states: NDArray) -> NDArray:
    """Find each site's code among those of the surroundings, as [site, configuration]."""
    surroundings = process.surroundings
    codes = np.zeros(states.shape, np.int32)
    for offset, weights in zip(surroundings.offsets, surroundings.weights, strict=True):
        codes += np.array(weights, np.int32)[_beside(process, L, states, offset)]
    return np.searchsorted(surroundings.codes, codes)
