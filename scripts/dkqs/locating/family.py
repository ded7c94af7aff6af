"""The processes that one parameter runs through, and the values at which to look at them.

The values are spaced by how much the process changes, and not by the parameter. So they are the same for
lambda and 1/lambda, in any unit of time, and they crowd where a rate has a narrow peak.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from dkqs.api import Parameters
from dkqs.arrays import Array
from dkqs.rules.processes import Lattice
from dkqs.rules.ranges import along
from dkqs.rules.rule import Rule
from dkqs.rules.time_scales import chances_of

LOWEST, HIGHEST = 1e-3, 1e3
FINE = 700  # values in each part of the grid on which the process is written out, which are then 1% apart
# From one value to the next, a chance changes by at most this much, and its odds by at most this factor.
CHANCE_STEP, ODDS_STEP = 0.06, 2.5
RAREST = 1e-4  # chance; no run is long enough to tell smaller ones apart
ROOM = 0.9  # the share of the way to an end of the valid values that a run beside a threshold may go
FEWEST_VALUES, MOST_VALUES = 7, 150


def rounded(value: float, scale: float) -> float:
    """To about a thousandth of the scale, so that a machine's own rounding changes no random number."""
    return round(float(value), 3 - math.floor(math.log10(scale)))


def _chances(processes: Sequence[Lattice]) -> Array:
    """[process, move]."""
    tables = [chances_of(process) for process in processes]
    moves = set().union(*tables)
    return np.array([[table.get(move, 0.0) for move in moves] for table in tables])


class Family(NamedTuple):
    """A stretch in all of which the rule is valid."""

    name: str  # of the parameter
    at: Callable[[float], Lattice]
    values: Array  # rising, from one end of the range that is searched to the other
    all_values: Array  # the same for the whole stretch

    def room_around(self, p: float) -> float:
        """The distance to the nearer end of the stretch."""
        return float(min(p - self.all_values[0], self.all_values[-1] - p))

    def largest_step(self, values: Sequence[float]) -> float:
        """Of the chance of any move, from one of these values to the next."""
        return float(np.abs(np.diff(_chances(list(map(self.at, values))), axis=0)).max(initial=0))

    def change(self, p: float, by: float) -> float:
        """Of the logarithm of the odds of any move, from p - by to p + by; infinite past the stretch."""
        if not by < self.room_around(p):
            return math.inf
        odds = logit(np.clip(_chances([self.at(p - by), self.at(p + by)]), RAREST**2, 1 - RAREST**2))
        return float(np.abs(odds[1] - odds[0]).max(initial=0))


def values_to_scan(
    rule: Rule, vary: str, parameters: Parameters, between: Sequence[float] | None
) -> tuple[Callable[[float], Lattice], Array]:
    """The process as a function of the parameter, and some valid values. Bad input raises ValueError."""
    if between is None:
        return along(rule, vary, parameters)
    if len(between) != 2 or not 0 < between[0] < between[1] < math.inf:
        raise ValueError(f"between must be two rising positive values, got {between!r}")
    at, values = along(rule, vary, parameters, np.geomspace(between[0], between[1], FEWEST_VALUES))
    for end in between:
        at(end)
    return at, values


def _usual_grid() -> Array:
    """It is fine near 0 and near 1, where a probability ends."""
    small = np.geomspace(LOWEST, 0.5, FINE)
    return np.concatenate([small, 1 - small, np.geomspace(1 + LOWEST, HIGHEST, FINE)])


def _spaced(grid: Array, processes: dict[float, Lattice]) -> Array:
    chances = _chances([processes[p] for p in grid])
    position = chances / CHANCE_STEP + logit(np.clip(chances, RAREST, 1 - RAREST)) / math.log(ODDS_STEP)
    steps = np.abs(np.diff(position, axis=0)).max(axis=1, initial=0)
    length = np.append(0, np.cumsum(steps))
    count = int(np.clip(math.ceil(length[-1]) + 1, FEWEST_VALUES, MOST_VALUES))
    inner = np.interp(np.linspace(0, length[-1], count)[1:-1], length, grid)
    inner = np.array(
        [rounded(p, min(p - grid[0], grid[-1] - p, p / 10)) for p in inner if grid[0] < p < grid[-1]]
    )
    return np.union1d(inner, grid[[0, -1]])


def families(rule: Rule, vary: str, parameters: Parameters, between: Sequence[float] | None) -> list[Family]:
    """One for each stretch of valid values that reaches into the range."""
    at, _ = values_to_scan(rule, vary, parameters, between)
    low, high = between or (LOWEST, HIGHEST)
    grid = _usual_grid()
    if between:
        grid = np.concatenate([grid, np.geomspace(low, high, FINE), np.linspace(low, high, FINE)])
    grid = np.unique(grid)
    processes: dict[float, Lattice] = {}
    for p in grid:
        with suppress(ValueError):
            if chances_of(process := at(p)):  # or else all its rates are 0
                processes[p] = process
    found = []
    for is_valid, group in groupby(grid, processes.__contains__):
        stretch = np.array(list(group))
        searched = stretch[(low <= stretch) & (stretch <= high)]
        if is_valid and len(searched) > 1:
            found.append(Family(vary, at, _spaced(searched, processes), _spaced(stretch, processes)))
    if not found:
        raise ValueError(f"no range of {vary} from {low:g} to {high:g} is valid; give one as `between`")
    return found
