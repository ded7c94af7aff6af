"""The configurations from which a QS run restarts: records of its own past, at equal intervals.

Only the later half of the past serves. After n restarts, at most the last MEMORY n^(2/3) lifetimes do.
An error in a slow mode then fades exponentially in n^(1/3), and not as a small power of n. The bias of so few
samples falls as n^(-2/3), and so faster than the error.

When the room runs out, every other record goes and the interval doubles.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records
from dkqs.numerics.jit import inner_kernel, kernel

MEMORY = 5  # so that it is the whole later half up to 1000 restarts; a shorter one would bias short runs
MOST_RECORDS = 2**15
POOL = 2**23  # entries, which take 32 MB; a larger system gets room for two full records
HELD, EVER, RESTARTS, MOST_RECENT = range(4)
INTERVAL, UNTIL_NEXT = range(2)


class RestartBuffer(NamedTuple):
    pool: NDArray
    starts: NDArray  # of each record in the pool, and the end of the last
    # Of the records HELD, of all that there EVER would be at this interval, of RESTARTS, and a bound on the
    # MOST_RECENT records that serve.
    counts: NDArray
    times: Array  # the INTERVAL, and the time UNTIL_NEXT record


def empty_buffer(longest_record: int) -> RestartBuffer:
    """Allocate a buffer, whose pool takes memory only as it is filled."""
    room = min(MOST_RECORDS * longest_record, max(POOL, 2 * longest_record))
    starts = np.zeros(MOST_RECORDS + 1, np.int64)
    return RestartBuffer(np.empty(room, np.uint32), starts, np.zeros(4, np.int64), np.ones(2))


def fill(buffer: RestartBuffer, records: Records, interval: float, most_recent: int = MOST_RECORDS) -> None:
    """Begin the past anew with as many of these records as fit, all of which count as its later half."""
    held = int(np.searchsorted(records.starts, len(buffer.pool), side="right")) - 1
    buffer.starts[: held + 1] = records.starts[: held + 1]
    buffer.pool[: records.starts[held]] = records.pool[: records.starts[held]]
    buffer.counts[:] = held, 2 * held - 1, 0, most_recent
    buffer.times[:] = interval


def held_arrays(buffer: RestartBuffer) -> list[NDArray]:
    """Return its arrays as far as they are filled, for a checkpoint."""
    starts = buffer.starts[: buffer.counts[HELD] + 1]
    return [buffer.pool[: starts[-1]], starts, buffer.counts, buffer.times]


def latest(buffer: RestartBuffer, count: int, most: int = MOST_RECORDS) -> Records:
    """Copy the last `count` records, or an evenly spaced `most` of them."""
    held = int(buffer.counts[HELD])
    count = min(count, held)
    return Records(buffer.pool, buffer.starts).take(np.arange(held - count, held, math.ceil(count / most)))


@kernel(inline="always")
def _recent(buffer: RestartBuffer) -> int:
    """Count the last records that serve for restarts."""
    share = min(0.5, MEMORY / np.cbrt(1.0 + buffer.counts[RESTARTS]))
    return min(buffer.counts[HELD], buffer.counts[MOST_RECENT], math.ceil(share * buffer.counts[EVER]))


@inner_kernel()
def _keep(buffer: RestartBuffer, first: int, stride: int) -> None:
    """Keep only these records, which move to the front."""
    starts = buffer.starts
    held = 0
    filled = 0
    for record in range(first, buffer.counts[HELD], stride):
        start, stop = starts[record], starts[record + 1]
        for entry in range(stop - start):
            buffer.pool[filled + entry] = buffer.pool[start + entry]
        starts[held] = filled
        held += 1
        filled += stop - start
    starts[held] = filled
    buffer.counts[HELD] = held


@kernel(inline="always")
def _fits(buffer: RestartBuffer, size: int, share: float) -> bool:
    held = buffer.counts[HELD]
    return held + 1 <= share * MOST_RECORDS and buffer.starts[held] + size <= share * len(buffer.pool)


@kernel(_nrt=False)
def room_for_record(buffer: RestartBuffer, size: int) -> int:
    """Add a record of this size, and return its place in the pool, where the caller must write it."""
    if not _fits(buffer, size, 1.0):
        _keep(buffer, buffer.counts[HELD] - _recent(buffer), np.int64(1))
        # With a quarter free, this is not needed again at once.
        while buffer.counts[HELD] and not _fits(buffer, size, 0.75):
            _keep(buffer, buffer.counts[HELD] % 2, np.int64(2))
            buffer.counts[EVER] //= 2
            buffer.times[INTERVAL] *= 2
    start = buffer.starts[buffer.counts[HELD]]
    buffer.counts[HELD] += 1
    buffer.counts[EVER] += 1
    buffer.starts[buffer.counts[HELD]] = start + size
    buffer.times[UNTIL_NEXT] = buffer.times[INTERVAL]
    return start


@kernel(inline="always")
def restart_record(buffer: RestartBuffer, rng: Any) -> NDArray:
    """Count a restart, and draw its record."""
    buffer.counts[RESTARTS] += 1
    record = buffer.counts[HELD] - 1 - int(rng.random() * _recent(buffer))
    return buffer.pool[buffer.starts[record] : buffer.starts[record + 1]]
