"""A configuration as a *record*: a list of 32-bit entries, which is short where the activity is small.

On lattices and graphs it lists the sites that are not in the background. Each entry is the site's number,
followed by three bits for its state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.numerics.jit import kernel
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.processes import General

STATE_BITS = 3
STATE_MASK = 2**STATE_BITS - 1
LARGEST_SNAPSHOT = 256  # its side; a figure cannot show more


class Records(NamedTuple):
    """Many records in one array, as a kernel takes them."""

    pool: NDArray
    starts: NDArray  # of each record in the pool, and the end of the last

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def at(self, index: int) -> NDArray:
        return self.pool[self.starts[index] : self.starts[index + 1]]

    def take(self, indices: ArrayLike) -> "Records":
        """Copy these records, in this order."""
        chosen = np.asarray(indices, np.int64)
        sizes = self.starts[chosen + 1] - self.starts[chosen]
        starts = np.append(0, np.cumsum(sizes))
        shifts = np.repeat(self.starts[chosen] - starts[:-1], sizes)
        return Records(self.pool[np.arange(starts[-1]) + shifts], starts)


def _pooled(pools: Sequence[NDArray], sizes: ArrayLike) -> Records:
    pool = np.concatenate([np.zeros(0, np.uint32), *pools], dtype=np.uint32, casting="unsafe")
    return Records(pool, np.append(0, np.cumsum(sizes, dtype=np.int64)))


def listed(records: Sequence[NDArray]) -> Records:
    """Put single records into one array."""
    return _pooled(records, list(map(len, records)))


def joined(parts: Sequence[Records]) -> Records:
    """Put several arrays of records into one."""
    sizes = np.concatenate([np.zeros(0, int), *(np.diff(part.starts) for part in parts)])
    return _pooled([part.pool[: part.starts[-1]] for part in parts], sizes)


@kernel(_nrt=False)
def _copy(records: Records, indices: NDArray, copies: Records) -> None:
    for place, index in enumerate(indices):
        source, target = records.pool[records.starts[index] :], copies.pool[copies.starts[place] :]
        for entry in range(copies.starts[place + 1] - copies.starts[place]):
            target[entry] = source[entry]


def copied(records: Records, indices: NDArray) -> Records:
    """Do as `take`, ten times as fast, at the price of a compiled kernel."""
    starts = np.zeros(len(indices) + 1, np.int64)
    (records.starts[indices + 1] - records.starts[indices]).cumsum(out=starts[1:])
    copies = Records(np.empty(starts[-1], np.uint32), starts)
    _copy(records, indices, copies)
    return copies


@kernel(_nrt=False)
def _sum(records: Records, table: NDArray, mask: int, sums: NDArray) -> None:
    for column in range(len(table)):
        for index in range(len(sums)):
            total = 0.0
            for entry in records.pool[records.starts[index] : records.starts[index + 1]]:
                total += table[column, entry & mask]
            sums[index, column] = total


def sums_over_sites(records: Records, table: NDArray) -> NDArray:
    """Sum a table [column, site, state] over each record's sites. With one site it holds for all."""
    padded = np.zeros((*table.shape[:2], STATE_MASK + 1))
    padded[..., : table.shape[2]] = table
    sums = np.empty((records.size, len(table)))
    _sum(
        records,
        padded.reshape(len(table), table.shape[1] * (STATE_MASK + 1)),
        STATE_MASK if table.shape[1] == 1 else 2**32 - 1,
        sums,
    )
    return sums


def record_of(sites: NDArray, states: ArrayLike) -> NDArray:
    """Make the record of these sites in these states. Any in the background are left out."""
    entries = sites.astype(np.uint32) << STATE_BITS | np.asarray(states, np.uint8)
    return entries[entries & STATE_MASK != BACKGROUND]


def record_of_all(states: NDArray) -> NDArray:
    """Make a record from the state of every site."""
    sites = np.flatnonzero(states)
    return record_of(sites, states[sites])


def sites_of(record: NDArray) -> NDArray:
    return (record >> STATE_BITS).astype(np.int64)


def all_states(record: NDArray, sites: int) -> NDArray:
    """Write out the state of each of so many sites."""
    states = np.zeros(sites, np.uint8)
    states[record >> STATE_BITS] = record & STATE_MASK
    return states


def seed_of(process: General, L: int) -> NDArray:
    """Lay the rule's `start`, or else the first pattern that N counts, alone in the background.

    A pattern that is all background stands in a lattice of the second state.
    """
    pattern = process.start or process.activity[0]
    path = process.path(len(pattern), L)
    if any(pattern):
        return record_of(path, pattern)
    states = np.ones(process.node_count(L), np.uint8)
    states[path] = BACKGROUND
    return record_of_all(states)


def snapshot(process: LatticeProcess, L: int, record: NDArray) -> NDArray:
    """Write out the states in the plane, in the lattice's shape, with one active site in the middle."""
    lattice = process.lattice
    states = all_states(record, lattice.sites(L))
    is_active = process.is_counted[record & STATE_MASK]
    middle = sites_of(record)[is_active.argmax()] if len(record) else 0
    *_, row, column = np.unravel_index(middle, lattice.shape(L))
    side = min(L, LARGEST_SNAPSHOT)
    around = np.arange(side) - side // 2
    return states.reshape(lattice.shape(L))[..., (row + around[:, None]) % L, (column + around) % L]
