"""Species under seasons. The rates are held at their value in the middle of each short cell of the period.

A record is the counts and then the phase, so a restart from the past goes back to that record's season.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.driver import TIMED, Kernels
from dkqs.models.simulation.kernels import gillespie
from dkqs.models.simulation.kernels.gillespie import SUM_OF_N, WEIGHT, WORK, Mixture
from dkqs.models.species.kinetics import set_time
from dkqs.numerics.jit import kernel

WHOLE_PERIOD = 2**32  # as a record has the phase
EVENTS_A_CELL = 10  # that take as long as to enter it
TIME, ENDS, SUM_N, FIRST_TOTAL = range(4)


class Seasonal(NamedTuple):
    mixture: Mixture
    cells: Array  # their edges, from 0 to the period
    forcings: Array  # [cell, reaction]
    phase: Array  # its one entry
    weights: Array  # of time in each equal part of the period
    sums: Array  # [part, TIME, ENDS, SUM_N or a species from FIRST_TOTAL]


@kernel(inline="always")
def _add_totals(state: Seasonal, part: int, factor: float) -> None:
    moments = state.mixture.moments
    for species in range(moments.shape[1]):
        state.sums[part, FIRST_TOTAL + species] += factor * moments[-1, species]


@kernel(_nrt=False)
def run(
    state: Seasonal, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    """Move the species, cell by cell. Every wait is drawn, since its length decides the season."""
    mixture, cells, forcings, phase, weights, sums = state
    cell = np.searchsorted(cells, phase[0], side="right") - 1
    left = stop - start
    while left > 0:
        middle = (cells[cell] + cells[cell + 1]) / 2
        part = int(middle / cells[-1] * len(weights))
        set_time(mixture.kinetics, mixture.values, middle)
        for reaction in range(len(mixture.forcings)):
            mixture.forcings[reaction] = forcings[cell, reaction]
        mixture.season[WEIGHT] = weights[part]
        mixture.season[SUM_OF_N] = 0.0
        room = cells[cell + 1] - phase[0]
        _add_totals(state, part, -1 / weights[part])
        span, has_ended = gillespie.run(mixture, rng, 0.0, min(left, room), histogram, TIMED)
        _add_totals(state, part, 1 / weights[part])
        sums[part, TIME] += span
        sums[part, ENDS] += has_ended
        sums[part, SUM_N] += mixture.season[SUM_OF_N] / weights[part]
        mixture.clock[WORK] += EVENTS_A_CELL
        left -= span
        phase[0] += span
        if span == room or phase[0] >= cells[cell + 1]:
            cell = (cell + 1) % (len(cells) - 1)
            phase[0] = cells[cell]
        if has_ended:
            return stop - left, True
    return stop, False


@kernel(_nrt=False)
def load(state: Seasonal, record: NDArray, time: float) -> None:
    gillespie.load(state.mixture, record[:-1], time)
    state.phase[0] = record[-1] / WHOLE_PERIOD * state.cells[-1]


@kernel(inline="always")
def record_size(state: Seasonal) -> int:
    return gillespie.record_size(state.mixture) + 1


@kernel(_nrt=False)
def write_record(state: Seasonal, room: NDArray) -> int:
    size = gillespie.write_record(state.mixture, room)
    room[size] = int(state.phase[0] / state.cells[-1] * WHOLE_PERIOD) % WHOLE_PERIOD
    return size + 1


@kernel(inline="always")
def totals(state: Seasonal) -> Array:
    return gillespie.totals(state.mixture)


@kernel(inline="always")
def ending(state: Seasonal, totals: Array) -> int:
    return gillespie.ending(state.mixture, totals)


@kernel(inline="always")
def can_go_on(state: Seasonal) -> bool:
    return gillespie.can_go_on(state.mixture)


KERNELS = Kernels(run, load, record_size, write_record, totals, can_go_on, ending)
