"""The later half of a run's past, as records at equal intervals, from which it restarts.

Records take room by their occupied sites, so a sparse lattice keeps many, however large it is. When the room
runs out, every other record goes and the interval doubles.

A past with a finite *memory* c keeps less than half once it has seen n restarts: only the last c sqrt(n)
lifetimes. It then forgets a slow mode exponentially in sqrt(n), and not as a small power of n. The bias of so
few samples falls as 1/sqrt(n), so it stays a fixed share of the error.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.numerics.jit import kernel

MOST_RECORDS = 2**15
POOL = 2**23  # entries, which take 32 MB; a larger lattice gets room for two full records
HELD, EVER, RESTARTS = range(3)
INTERVAL, UNTIL_NEXT, MEMORY = range(3)


class Past(NamedTuple):
    pool: NDArray
    starts: NDArray  # of each record in the pool, and the end of the last
    counts: NDArray  # of the records HELD, of all that there EVER would be at this interval, and of RESTARTS
    times: Array  # the INTERVAL, the time UNTIL_NEXT record, and the MEMORY


def empty_past(sites: int, interval: float, memory: float = math.inf) -> Past:
    room = min(MOST_RECORDS * sites, max(POOL, 2 * sites))
    return Past(
        np.empty(room, np.uint32),
        np.zeros(MOST_RECORDS + 1, np.int64),
        np.zeros(3, np.int64),
        np.array([interval, interval, memory]),
    )


def held_arrays(past: Past) -> list[NDArray]:
    """As far as they are filled, for a checkpoint."""
    starts = past.starts[: past.counts[HELD] + 1]
    return [past.pool[: starts[-1]], starts, past.counts, past.times]


@kernel(inline="always")
def _recent(past: Past) -> int:
    """How many of the last records serve for restarts."""
    share = min(0.5, past.times[MEMORY] / math.sqrt(1 + past.counts[RESTARTS]))
    return min(past.counts[HELD], math.ceil(share * past.counts[EVER]))


@kernel(_nrt=False)
def _keep(past: Past, first: int, stride: int) -> None:
    """Only these records, which move to the front."""
    starts = past.starts
    held = 0
    filled = 0
    for record in range(first, past.counts[HELD], stride):
        start, stop = starts[record], starts[record + 1]
        for entry in range(stop - start):
            past.pool[filled + entry] = past.pool[start + entry]
        starts[held] = filled
        held += 1
        filled += stop - start
    starts[held] = filled
    past.counts[HELD] = held


@kernel(inline="always")
def _fits(past: Past, size: int, share: float) -> bool:
    held = past.counts[HELD]
    return held + 1 <= share * MOST_RECORDS and past.starts[held] + size <= share * len(past.pool)


@kernel(_nrt=False)
def room_for_record(past: Past, size: int) -> int:
    """Add one of this size. Returns its place in the pool, where the caller must write it."""
    if not _fits(past, size, 1.0):
        _keep(past, past.counts[HELD] - _recent(past), 1)
        # With a quarter free, this is not needed again at once.
        while past.counts[HELD] and not _fits(past, size, 0.75):
            _keep(past, past.counts[HELD] % 2, 2)
            past.counts[EVER] //= 2
            past.times[INTERVAL] *= 2
    start = past.starts[past.counts[HELD]]
    past.counts[HELD] += 1
    past.counts[EVER] += 1
    past.starts[past.counts[HELD]] = start + size
    past.times[UNTIL_NEXT] = past.times[INTERVAL]
    return start


@kernel(inline="always")
def any_record(past: Past, rng: Any) -> NDArray:
    record = past.counts[HELD] - 1 - int(rng.random() * _recent(past))
    return past.pool[past.starts[record] : past.starts[record + 1]]
