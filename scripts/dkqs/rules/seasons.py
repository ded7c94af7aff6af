"""How the rates of a rule with `forcing_period` depend on the time, which is that within the period."""

from collections.abc import Iterable, Iterator

import numpy as np

from dkqs.arrays import Array
from dkqs.rules.conditions import NUMBER, TOTAL, Condition, Step

SAMPLES = 2**14  # of a period; one comparison that switches back within two of them is missed
BISECTIONS = 40  # which then place a switch to rounding
SAME_TIME = 1e-10  # of a period
LATER_PERIODS = np.array([[1], [2], [11]])
# The operations that jump or bend, each with the steps that tell from its operands on which side they are.
SIDES = {
    **{name: (Step(name, 2),) for name in ("Lt", "LtE", "Gt", "GtE")},
    **dict.fromkeys(("min", "max"), (Step("Lt", 2),)),
    "abs": (Step(NUMBER, 0.0), Step("Lt", 2)),
    "floor": (Step("floor", 1),),
}


def _switches(rate: Condition, place_of_time: int) -> Iterator[Condition]:
    """Yield formulas of the time alone, which change just where the rate jumps or bends."""
    stack: list[tuple[Step, ...]] = []
    for step in rate.steps:
        first = len(stack) - (0 if step.name in (NUMBER, TOTAL) else int(step.argument))
        operands = sum(stack[first:], ())
        stack[first:] = [(*operands, step)]
        if step.name in SIDES and Condition(operands).places == {place_of_time}:
            yield Condition(operands + SIDES[step.name])


def edges_of_seasons(rates: Iterable[Condition], place_of_time: int, period: float) -> Array:
    """List the times between which all rates are smooth, from 0 to the period."""
    times = np.linspace(0, period, SAMPLES + 1)
    edges = [0.0]
    for switch in {switch for rate in rates for switch in _switches(rate, place_of_time)}:
        sides = switch.value([times] * (place_of_time + 1))
        (cells,) = np.nonzero(np.diff(sides))
        low, high = times[cells], times[cells + 1]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_before = switch.value([middle] * (place_of_time + 1)) == sides[cells]
            low = np.where(is_before, middle, low)
            high = np.where(is_before, high, middle)
        edges += high.tolist()
    rising = np.unique(edges)
    is_apart = np.diff(rising, append=period) > SAME_TIME * period
    return np.concatenate([[0], rising[is_apart][1:], [period]])


def cells_of(edges: Array, count: int) -> Array:
    """Cut the period into so many equal cells, and at the edges of its seasons too."""
    return np.union1d(edges, np.linspace(0, edges[-1], count + 1))


def middles(cells: Array) -> Array:
    return (cells[1:] + cells[:-1]) / 2


def fits_its_period(rate: Condition, variables: list[float], edges: Array) -> bool:
    """Whether a rate repeats, or else is written for the first period alone, as (t < 0.5) is."""
    cells = cells_of(edges, 61)  # a prime, so that no other period passes by chance
    times = middles(cells)[np.diff(cells) > SAME_TIME * edges[-1]]
    first, later = (
        np.nan_to_num(rate.value([*variables, own])) for own in (times, times + edges[-1] * LATER_PERIODS)
    )
    rounding = 1e-7 * np.abs(first).max()  # which lets 3.14159265 stand for pi
    return bool(np.abs(later - first).max() <= 11 * rounding or np.ptp(later) == 0 < np.ptp(first))
