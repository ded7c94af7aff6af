"""The ways to run a graph, with any engine: with restarts, from one start many times, or once."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import STATE_BITS, STATE_MASK
from dkqs.models.simulation.graphs import attempts, events, steps
from dkqs.models.simulation.graphs.field import (
    EPOCH,
    SINCE_ATTEMPT,
    WORK,
    Field,
    GraphLayout,
    has_reached_end,
    mean_over_occupied,
    occupied,
    write_record,
)
from dkqs.models.simulation.graphs.moves import Attempts
from dkqs.models.simulation.past import RESTARTS, UNTIL_NEXT, Past, any_record, room_for_record
from dkqs.models.simulation.walker import ENDED, TIMED, UNTIMED
from dkqs.numerics.jit import kernel
from dkqs.rules.lattice_processes import BACKGROUND

WORK_A_START = 4  # in attempts, of setting an engine going after a restart or a record
ENGINES: dict[type, ModuleType] = {
    Attempts: attempts,
    events.GraphEvents: events,
    steps.Steps: steps,
}


class System(NamedTuple):
    """One graph, with all that moves it."""

    field: Field
    layout: GraphLayout
    engine: Attempts | events.GraphEvents | steps.Steps


def _of_engine(name: str) -> Callable:
    """Inside a kernel, this is that function of the system's engine."""

    def stand_in(system: System, *arguments: Any) -> Any: ...

    @overload(stand_in, strict=False)
    def for_type(system: Any, *arguments: Any) -> Callable:
        function = getattr(ENGINES[system.types[-1].instance_class], name)
        return lambda system, *arguments: function(system.field, system.layout, system.engine, *arguments)

    return stand_in


_run = _of_engine("run")
_can_move = _of_engine("can_move")
_set_state = _of_engine("set_state")


@kernel(_nrt=False)  # counting references to so many arrays would take most of the time of a restart
def load(system: System, record: NDArray, time: float) -> None:
    """Take the states of the record."""
    field, layout, _ = system
    for group, state in enumerate(layout.groups.states):
        while state != BACKGROUND and field.sizes[group]:
            last = field.members[layout.firsts[group] + field.sizes[group] - 1]
            _set_state(system, np.int64(last), np.int64(BACKGROUND), time)
    for entry in record:
        _set_state(system, np.int64(entry >> STATE_BITS), np.int64(entry & STATE_MASK), time)
    field.clock[SINCE_ATTEMPT] = 0.0


@kernel()
def can_go_on(system: System) -> bool:
    """Whether the process has not ended."""
    return not has_reached_end(system.field, system.layout) and _can_move(system)


@kernel(_nrt=False)
def store(system: System, past: Past) -> None:
    write_record(system.field, system.layout, past.pool[room_for_record(past, occupied(system.field)) :])


@kernel(_nrt=False)
def _with_restarts(
    system: System, rng: Any, past: Past, span: float, histogram: Array, is_timed: bool
) -> int:
    """Returns their number."""
    absorptions = 0
    time = 0.0
    while True:
        time, has_ended = _run(system, rng, time, span, histogram, is_timed)
        system.field.clock[WORK] += WORK_A_START
        if not has_ended:
            return absorptions
        absorptions += 1
        load(system, any_record(past, rng), time)


@kernel(_nrt=False)
def advance(system: System, rng: Any, past: Past, span: float, histogram: Array) -> int:
    """Run, storing the past and restarting from it. Returns the absorptions."""
    absorptions = 0
    system.field.clock[EPOCH] = 0
    while span > 0:
        stretch = min(span, past.times[UNTIL_NEXT])
        restarts = _with_restarts(system, rng, past, stretch, histogram, UNTIMED)
        absorptions += restarts
        past.counts[RESTARTS] += restarts
        system.field.clock[EPOCH] += stretch
        span -= stretch
        past.times[UNTIL_NEXT] -= stretch
        if past.times[UNTIL_NEXT] <= 0:
            store(system, past)
    return absorptions


@kernel()
def follow(system: System, rng: Any, past: Past, lags: Array, levels: NDArray) -> tuple[NDArray, ...]:
    """As `Walker.follow`. The place of the occupied nodes is the mean of their levels."""
    N = np.zeros(len(lags), np.int64)
    places = np.zeros(len(lags), np.int64)
    survived = np.ones(len(lags), np.bool_)
    unused = np.zeros(1)
    for index, lag in enumerate(lags):
        survived[index] = not _with_restarts(system, rng, past, lag, unused, TIMED)
        N[index] = system.field.totals[-1]
        places[index] = round(mean_over_occupied(system.field, system.layout, levels))
    return N, survived, places


@kernel()
def run_once(system: System, rng: Any, span: float) -> bool:
    """Returns whether the process ended."""
    return _run(system, rng, 0.0, span, np.zeros(1), TIMED)[1]


@kernel()
def confined(
    system: System, rng: Any, past: Past, is_inside: Array, lag: float, lags: int, most_work: float
) -> NDArray:
    """A QS run that also ends when no occupied node is inside. Returns whether it survived each lag."""
    survived = np.zeros(lags, np.bool_)
    for index in range(lags):
        if system.field.clock[WORK] > most_work:
            return survived[:index]
        has_ended = run_once(system, rng, lag)
        survived[index] = not has_ended and mean_over_occupied(system.field, system.layout, is_inside) > 0
        if not survived[index]:
            load(system, any_record(past, rng), 0.0)
        store(system, past)
    return survived


@kernel()
def paths(system: System, rng: Any, record: NDArray, runs: int, lags: Array) -> NDArray:
    """[run, lag]: N in independent runs from one start, or ENDED."""
    N = np.full((runs, len(lags)), ENDED, np.int32)
    for run in range(runs):
        load(system, record, 0.0)
        for index, lag in enumerate(lags):
            if lag and run_once(system, rng, lag):
                break
            N[run, index] = system.field.totals[-1]
    return N
