"""The two ways to run any system: with restarts from its own past, and from given starts until it ends.

The first is the QS method of de Oliveira and Dickman, Phys. Rev. E 71, 016129 (2005). Both are compiled
once for each set of `Kernels`, so a space supplies only what moves its configurations.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records
from dkqs.models.simulation.restart_buffer import (
    UNTIL_NEXT,
    RestartBuffer,
    restart_record,
    room_for_record,
)
from dkqs.models.simulation.spread import Spread
from dkqs.numerics.jit import kernel

ENDED = -1  # as the N of a run
# Whether waits are drawn. These are not Python's own, for each of which a kernel would be compiled anew.
TIMED: Any = np.True_
UNTIMED: Any = np.False_


@kernel(inline="always")
def _no_sample(state: Any, span: float) -> None:
    pass


@kernel(inline="always")
def _no_places(state: Any, spread: Spread, index: int) -> None:
    pass


@kernel(inline="always")
def _absent_states(state: Any, totals: NDArray) -> int:
    """Tell the ways to end on sites apart by a bit for each state that no site is in."""
    bits = 0
    for place in range(len(totals) - 1):
        bits |= (totals[place] == 0) << place
    return bits


class Kernels(NamedTuple):
    """The compiled functions of a space. The first argument of each is the *state*, a tuple of its arrays."""

    # (rng, start, stop, histogram, is_timed) -> (time, has_ended): move until `stop` or the end. It adds the
    # time at each N to `histogram`, whose last entry takes all larger N. Averages over time need only the
    # mean of each wait; `is_timed` draws it.
    run: Callable
    load: Callable  # (record, time): take that configuration at that time
    record_size: Callable  # () -> the entries of its record
    write_record: Callable  # (room) -> its size: write its record at the start of that array
    totals: Callable  # () -> the total of each state or species, and last N
    can_go_on: Callable  # () -> whether the process has not ended
    ending: Callable = _absent_states  # (totals) -> the number of the way in which it has ended
    sample: Callable = _no_sample  # (span): measure what is too costly to follow from event to event
    add_places: Callable = _no_places  # (spread, index): add the places of what N counts


class Paths(NamedTuple):
    """What independent runs have seen after each lag."""

    N: NDArray  # [run, lag], or ENDED
    totals: Array  # [lag, state]: their sums over the runs that have not ended
    records: Records  # of each run and lag in turn, if they were asked for; empty once it has ended
    endings: NDArray  # the number of the way in which each run has ended, if it has


class Driver(NamedTuple):
    advance: Callable
    follow: Callable


@cache
def driver_of(kernels: Kernels) -> Driver:
    """Build the two loops around these kernels. Neither allocates, as counting references is slow."""
    run, load, record_size, write_record, totals, can_go_on, ending, sample, add_places = kernels

    @kernel(_nrt=False)
    def advance(
        state: Any, rng: Any, buffer: RestartBuffer, span: float, histogram: Array, endings: NDArray
    ) -> None:
        """Run for the span, storing the past and restarting from it, and count each way to end."""
        time = 0.0
        while time < span:
            stretch = min(span - time, buffer.times[UNTIL_NEXT])
            stop = time + stretch
            while True:
                time, has_ended = run(state, rng, time, stop, histogram, UNTIMED)
                if not has_ended:
                    break
                endings[ending(state, totals(state))] += 1
                load(state, restart_record(buffer, rng), time)
            sample(state, stretch)
            buffer.times[UNTIL_NEXT] -= stretch
            if buffer.times[UNTIL_NEXT] <= 0:
                write_record(state, buffer.pool[room_for_record(buffer, record_size(state)) :])

    @kernel(_nrt=False)
    def follow(
        state: Any,
        rng: Any,
        starts: Records,
        lags: Array,
        is_timed: bool,
        spread: Spread,
        paths: Paths,
        unused: Array,
    ) -> None:
        """Fill `paths` with runs from the starts in turn. Each ends when the process does."""
        kept = paths.records
        for number in range(len(paths.N)):
            start = number % (len(starts.starts) - 1)
            load(state, starts.pool[starts.starts[start] : starts.starts[start + 1]], 0.0)
            has_ended = not can_go_on(state)
            for index, lag in enumerate(lags):
                if lag and not has_ended:
                    has_ended = run(state, rng, 0.0, lag, unused, is_timed)[1]
                if len(kept.pool):
                    place = number * len(lags) + index
                    kept.starts[place + 1] = kept.starts[place]
                    if not has_ended:
                        kept.starts[place + 1] += record_size(state)
                        write_record(state, kept.pool[kept.starts[place] :])
                elif has_ended:
                    break
                if not has_ended:
                    own = totals(state)
                    paths.N[number, index] = own[-1]
                    for column in range(len(own) - 1):
                        paths.totals[index, column] += own[column]
                    if len(spread.origins):
                        add_places(state, spread, index)
            if has_ended:
                paths.endings[number] = ending(state, totals(state))

    return Driver(advance, follow)
