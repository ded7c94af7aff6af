"""A configuration as a *record*, which lists only the sites that are not in the background.

Each entry is the site's number, followed by three bits for its state.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.processes import General

STATE_BITS = 3
STATE_MASK = 2**STATE_BITS - 1
LARGEST_SNAPSHOT = 256  # its side; a figure cannot show more


def record_of(sites: NDArray, states: ArrayLike) -> NDArray:
    """Of these sites in these states. Any in the background are left out."""
    entries = sites.astype(np.uint32) << STATE_BITS | np.asarray(states, np.uint8)
    return entries[entries & STATE_MASK != BACKGROUND]


def record_of_all(states: NDArray) -> NDArray:
    """From the state of every site."""
    sites = np.flatnonzero(states)
    return record_of(sites, states[sites])


def sites_of(record: NDArray) -> NDArray:
    return (record >> STATE_BITS).astype(np.int64)


def all_states(record: NDArray, sites: int) -> NDArray:
    """The state of each of so many sites."""
    states = np.zeros(sites, np.uint8)
    states[record >> STATE_BITS] = record & STATE_MASK
    return states


def seed_of(process: General, L: int) -> NDArray:
    """Its `start`, or else the first pattern that N counts, alone in the background.

    A pattern that is all background stands in a lattice of the second state.
    """
    pattern = process.start or process.activity[0]
    if isinstance(process, GraphProcess):
        path = process.network.graph(L).path(len(pattern))
    else:
        path = process.lattice.path(len(pattern), L)
    if any(pattern):
        return record_of(path, pattern)
    states = np.ones(process.node_count(L), np.uint8)
    states[path] = BACKGROUND
    return record_of_all(states)


def snapshot(process: LatticeProcess, L: int, record: NDArray) -> NDArray:
    """The states in the plane, as an array of the lattice's shape, with one active site in its middle."""
    lattice = process.lattice
    states = all_states(record, lattice.sites(L))
    is_active = process.is_counted[record & STATE_MASK]
    middle = sites_of(record)[is_active.argmax()] if len(record) else 0
    *_, row, column = np.unravel_index(middle, lattice.shape(L))
    side = min(L, LARGEST_SNAPSHOT)
    around = np.arange(side) - side // 2
    return states.reshape(lattice.shape(L))[..., (row + around[:, None]) % L, (column + around) % L]
