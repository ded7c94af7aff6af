"""The ways to run a lattice, in either kind of time: with restarts, from one start many times, or once."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.lattices import attempts, steps
from dkqs.models.simulation.lattices.field import (
    Counting,
    Field,
    has_reached_end,
    load,
    occupied,
    occupied_bonds,
    patterns_at,
    write_record,
)
from dkqs.models.simulation.lattices.geometry import Geometry
from dkqs.models.simulation.past import UNTIL_NEXT, Past, any_record, room_for_record
from dkqs.models.simulation.spread import COUNT, FARTHEST, FIRST, SECOND, Spread
from dkqs.models.simulation.walker import ENDED, TIMED, UNTIMED
from dkqs.numerics.jit import kernel


class System(NamedTuple):
    """One lattice, with all that moves it."""

    field: Field
    geometry: Geometry
    counting: Counting
    engine: attempts.Attempts | steps.Steps


def _run(system: System, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool) -> Any:
    """Inside a kernel, this is the `run` of the system's engine."""


def _mark_restless(system: System, marks: NDArray) -> Any:
    """Likewise."""


def _module_of(system: Any) -> Any:
    """From the compiler's type of a system."""
    return attempts if system.types[-1].instance_class is attempts.Attempts else steps


@overload(_run, strict=False)
def _run_for_type(system: Any, rng: Any, start: Any, stop: Any, histogram: Any, is_timed: Any) -> Any:
    run = _module_of(system).run

    def of_parts(system: Any, rng: Any, start: Any, stop: Any, histogram: Any, is_timed: Any) -> Any:
        field, geometry, counting, engine = system
        return run(field, geometry, counting, engine, rng, start, stop, histogram, is_timed)

    return of_parts


@overload(_mark_restless, strict=False)
def _mark_restless_for_type(system: Any, marks: Any) -> Any:
    mark = _module_of(system).mark_restless
    return lambda system, marks: mark(system.field, system.geometry, system.counting, system.engine, marks)


@kernel()
def can_go_on(system: System, marks: NDArray) -> bool:
    """Whether the process has not ended. Unless `marks` is empty, the sites of its activity get a 1 there."""
    return not has_reached_end(system.field, system.counting) and _mark_restless(system, marks)


@kernel()
def run_once(system: System, rng: Any, span: float, is_timed: bool) -> bool:
    """Returns whether the process ended."""
    return _run(system, rng, 0.0, span, np.zeros(1), is_timed)[1]


@kernel()
def store(past: Past, field: Field) -> None:
    write_record(field, past.pool[room_for_record(past, occupied(field)) :])


@kernel()
def advance(system: System, rng: Any, past: Past, span: float, histogram: Array) -> tuple[int, float]:
    """Run, storing the past and restarting from it. Returns the absorptions and the integral of Z.

    Z is sampled whenever a record is stored, and at the end.
    """
    field, geometry, counting, _ = system
    absorptions = 0
    pairs = 0.0
    while span > 0:
        stretch = min(span, past.times[UNTIL_NEXT])
        time = 0.0
        while True:
            time, has_ended = _run(system, rng, time, stretch, histogram, UNTIMED)
            if not has_ended:
                break
            absorptions += 1
            load(field, geometry, counting, any_record(past, rng))
        pairs += stretch * occupied_bonds(field, geometry, counting)
        span -= stretch
        past.times[UNTIL_NEXT] -= stretch
        if past.times[UNTIL_NEXT] <= 0:
            store(past, field)
    return absorptions, pairs


@kernel()
def follow(system: System, rng: Any, past: Past, lags: Array) -> tuple[NDArray, NDArray]:
    """Go on with restarts, storing nothing. Returns N after each lag, and whether the lattice survived it."""
    field, geometry, counting, _ = system
    N = np.zeros(len(lags), np.int64)
    survived = np.ones(len(lags), np.bool_)
    unused = np.zeros(1)
    for index, lag in enumerate(lags):
        time = 0.0
        while True:
            time, has_ended = _run(system, rng, time, lag, unused, TIMED)
            if not has_ended:
                break
            survived[index] = False
            load(field, geometry, counting, any_record(past, rng))
        N[index] = field.totals[-1]
    return N, survived


@kernel()
def _add_places(system: System, spread: Spread, index: int) -> None:
    """Each occupied site weighs as many of the counted patterns as hold it."""
    field, geometry, counting, _ = system
    L = geometry.L
    dimension = spread.origins.shape[1]
    sums = spread.sums[index]
    position = np.empty(dimension)
    for state in range(1, len(field.integrals)):
        for site in field.members[state, : field.totals[state]]:
            weight = counting.is_counted[state]
            weight += patterns_at(field.sites, geometry, counting.touches, np.int64(site), state)
            position[:] = 0
            rest = np.int64(site)
            for axis in range(dimension - 1, -1, -1):
                rest, place = divmod(rest, L)
                distance = (place - spread.origins[index, axis] + L // 2) % L - L // 2
                sums[FARTHEST] = max(sums[FARTHEST], abs(distance))
                for direction in range(dimension):
                    position[direction] += distance * spread.axes[axis, direction]
            sums[COUNT] += weight
            for direction in range(dimension):
                along = position[direction] + rest * spread.axes[dimension, direction]
                sums[FIRST + direction] += weight * along
                sums[SECOND] += weight * along**2


@kernel()
def paths(
    system: System, rng: Any, record: NDArray, runs: int, lags: Array, spread: Spread, is_timed: bool
) -> NDArray:
    """[run, lag]: N in independent runs from one start, or ENDED."""
    field, geometry, counting, _ = system
    N = np.full((runs, len(lags)), ENDED, np.int32)
    unused = np.zeros(1)
    for run in range(runs):
        load(field, geometry, counting, record)
        for index, lag in enumerate(lags):
            if lag and _run(system, rng, 0.0, lag, unused, is_timed)[1]:
                break
            N[run, index] = field.totals[-1]
            if len(spread.origins):
                _add_places(system, spread, index)
    return N
