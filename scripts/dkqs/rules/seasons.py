"""How the rates of a rule with `forcing_period` depend on the time, which is that within the period.

A *forcing* is a part of a rate that has the time and no count. Its one variable is the time. No sample of
times can show every pulse, so forcings are also bounded over whole cells, by interval arithmetic.
"""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np

from dkqs.arrays import Array
from dkqs.rules.conditions import BY_NAME, NUMBER, TOTAL, Condition, Step
from dkqs.rules.expressions import WAVES

SAMPLES = 2**14  # of a period, among which switches are sought
BISECTIONS = 40  # which then place a switch to rounding
SAME_TIME = 1e-10  # of a period
FIRST_CELLS = 24  # of a period; a wave needs no more
# Times the range at a cell's Gauss points, from which its bounds may hide something; a parabola has 3.
HIDDEN = 5
NEGLIGIBLE = 1e-8  # of a forcing's integral
MOST_CELLS = 10**5
NODES, WEIGHTS = (own[:, None] / 2 for own in np.polynomial.legendre.leggauss(3))  # around a cell's middle
REPEATS, CLOSES = 1e-3, 1e-2  # of a forcing's range; the first lets 3.1416 stand for pi
# The operations that jump or bend, each with the steps that tell from its operands on which side they are.
SIDES = {
    **{name: (Step(name, 2),) for name in ("Lt", "LtE", "Gt", "GtE")},
    **dict.fromkeys(("min", "max"), (Step("Lt", 2),)),
    "abs": (Step(NUMBER, 0.0), Step("Lt", 2)),
    "floor": (Step("floor", 1),),
}


def _operations(formula: Condition) -> Iterator[tuple[Step, list[Condition]]]:
    """Yield each step, with the formulas of its operands."""
    stack: list[Condition] = []
    for step in formula.steps:
        first = len(stack) - (0 if step.name in (NUMBER, TOTAL) else int(step.argument))
        operands = stack[first:]
        yield step, operands
        stack[first:] = [Condition((*(own for one in operands for own in one.steps), step))]


def forcings_of(rate: Condition, place_of_time: int) -> Iterator[Condition]:
    """Yield the largest parts of a rate that depend on the time alone."""
    parts = [rate]
    for _, operands in _operations(rate):
        if any(one.places - {place_of_time} for one in operands):
            parts += operands
    for part in parts:
        if part.places == {place_of_time}:
            yield Condition(tuple(Step(TOTAL, 0) if step.name == TOTAL else step for step in part.steps))


def _bounds(forcing: Condition, low: Array, high: Array) -> tuple[Array, Array]:
    """Bound a forcing between those times. Any operation is extreme at an end, at 0, or at a wave's crest."""
    stack: list[tuple[Any, Any]] = []
    for name, argument in forcing.steps:
        if name in (NUMBER, TOTAL):
            stack.append((low, high) if name == TOTAL else (argument, argument))
            continue
        first = len(stack) - int(argument)
        candidates = []
        for least, most in stack[first:]:
            turns = [(np.ceil(2 * least / np.pi) + k) * np.pi / 2 for k in range(4)] if name in WAVES else [0]
            candidates.append([least, most, *(np.clip(turn, least, most) for turn in turns)])
        with np.errstate(all="ignore"):
            values = np.broadcast_arrays(*(BY_NAME[name](*own) for own in product(*candidates)))
        stack[first:] = [(np.fmin.reduce(values), np.fmax.reduce(values))]
    return stack[0]


def middles(cells: Array) -> Array:
    return (cells[1:] + cells[:-1]) / 2


def cells_of(edges: Array, count: int) -> Array:
    """Cut the period into so many equal cells, and at the edges of its seasons too."""
    return np.union1d(edges, np.linspace(0, edges[-1], count + 1))


def _gauss_points(cells: Array) -> Array:
    return middles(cells) + NODES * np.diff(cells)


def integrals_of(forcing: Condition, cells: Array) -> Array:
    return np.diff(cells) * (WEIGHTS * forcing.value([_gauss_points(cells)])).sum(axis=0)


def _showing_all(forcing: Condition, cells: Array) -> Array:
    """Halve the cells until their Gauss points show all that the forcing can do."""
    margin = SAME_TIME * cells[-1]
    while len(cells) < MOST_CELLS:
        least, most = _bounds(forcing, cells[:-1] + margin / 4, cells[1:] - margin / 4)
        seen = np.ptp(forcing.value([_gauss_points(cells)]), axis=0)
        matters = (most - least) * np.diff(cells) > NEGLIGIBLE * np.abs(integrals_of(forcing, cells)).sum()
        may_hide = matters & (most - least > HIDDEN * seen) & (np.diff(cells) > 2 * margin)
        if not may_hide.any():
            break
        cells = np.union1d(cells, middles(cells)[may_hide])
    return cells


def _switching_times(forcing: Condition, period: float) -> Iterator[float]:
    """Yield the times at which a forcing jumps or bends."""
    shown = _gauss_points(_showing_all(forcing, np.linspace(0, period, FIRST_CELLS + 1)))
    times = np.union1d(np.linspace(0, period, SAMPLES + 1), shown)
    for step, operands in _operations(forcing):
        if step.name not in SIDES:
            continue
        side = Condition((*(own for one in operands for own in one.steps), *SIDES[step.name]))
        sides = side.value([times])
        (cells,) = np.nonzero(np.diff(sides))
        low, high = times[cells], times[cells + 1]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_before = side.value([middle]) == sides[cells]
            low = np.where(is_before, middle, low)
            high = np.where(is_before, high, middle)
        yield from high.tolist()


def _around_pulses(forcing: Condition, cells: Array) -> Array:
    """List finer edges within those cells whose own Gauss points miss a part of the integral."""
    finer = _showing_all(forcing, cells)
    within = np.searchsorted(cells, middles(finer)) - 1
    parts = integrals_of(forcing, finer)
    missed = np.abs(np.bincount(within, parts, len(cells) - 1) - integrals_of(forcing, cells))
    has_pulse = (missed > 10 * NEGLIGIBLE * np.abs(parts).sum())[within]
    return np.union1d(finer[:-1][has_pulse], finer[1:][has_pulse])


def _as_edges(times: Iterable[float], period: float) -> Array:
    rising = np.unique([0, *times])
    is_apart = np.diff(rising, append=period) > SAME_TIME * period
    return np.concatenate([[0], rising[is_apart][1:], [period]])


def edges_of_seasons(forcings: set[Condition], period: float) -> Array:
    """List the times between which all forcings are smooth, from 0 to the period."""
    edges = _as_edges((time for one in forcings for time in _switching_times(one, period)), period)
    cells = cells_of(edges, FIRST_CELLS)
    return _as_edges([*edges, *(time for one in forcings for time in _around_pulses(one, cells))], period)


def fits_its_period(forcing: Condition, edges: Array) -> bool:
    """Whether a forcing repeats, or is plainly written for one period: it stops then, or ends as it began."""
    period = edges[-1]
    cells = cells_of(edges, 61)  # a prime, so that no other period passes by chance
    times = middles(cells)[np.diff(cells) > SAME_TIME * period]
    first = forcing.value([times])
    later = forcing.value([times + period * np.array([[1], [2]])])
    if np.abs(later - first).max() <= REPEATS * np.ptp(first) or np.ptp(later) == 0 < np.ptp(first):
        return True
    has_wave = any(step.name in WAVES for step in forcing.steps)
    return not has_wave and np.ptp(forcing.value([edges[[0, -1]]])) < CLOSES * np.ptp(first)
