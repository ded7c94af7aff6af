"""The processes that one parameter runs through, and the values at which to look at them.

The values are spaced by how much the process changes, and not by the parameter. So they are the same for
lambda and 1/lambda, in any unit of time, and they crowd where a rate has a narrow peak.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening
from scipy.optimize import brentq
from scipy.special import logit

from dkqs.api import Parameters
from dkqs.arrays import Array
from dkqs.rules.processes import OnSites
from dkqs.rules.ranges import TRIED, along
from dkqs.rules.rule import Rule
from dkqs.rules.spaces import RING, Space

LOWEST, HIGHEST = 1e-3, 1e3
FINE = 700  # values in each part of the grid on which the process is written out, which are then 1% apart
CHANCE_STEP = 0.06  # from one value to the next, a chance changes by at most this much,
ODDS_STEP = 2.5  # and its odds by at most this factor
RAREST = 1e-4  # chance; no run is long enough to tell smaller ones apart
ROOM = 0.9  # the share of the way to an end of the valid values that a run beside a threshold may go
JUMP_HALVINGS = 40  # of a step of the grid, after which a change that is left is a jump
JUMP = 2  # steps of a scan, between two values that halving could not bring closer
UNSEEN_CHANCE = 0.01  # by which the rule may change between the last value of the grid and the last valid one
# Steps of a scan for a relative change of 1 in the parameter; a rule that changes less is constant.
FLAT = 1e-7
SHORTEST_PIECE = 3  # steps of the grid; fewer may be flat by chance, or be a small jump between flat ones
# The ratio of the rule's changes on the two sides of a value, beyond which it is far from linear.
LOPSIDED = 4
MOST_STRETCHES = 20
FEWEST_VALUES, MOST_VALUES = 7, 150


def rounded(value: float, scale: float) -> float:
    """Round to about a thousandth of the scale, so that a machine's own rounding changes no random number."""
    return round(float(value), 3 - math.floor(math.log10(scale)))


def _chances(processes: Sequence[OnSites]) -> Array:
    """Tabulate the chance of each move, and any density of the start, as [process, move]."""
    tables = [one.step_chances | dict(zip(one.states, one.densities, strict=False)) for one in processes]
    moves = set().union(*tables)
    rows = []
    for table in tables:
        rows.append([table.get(move, 0.0) for move in moves])
    return np.array(rows)


def change_of_odds(at: Callable[[float], OnSites], p: float, by: float) -> float:
    """The largest change of the logarithm of any move's odds, from p - by to p + by."""
    chances = _chances([at(p - by), at(p + by)])
    below, above = logit(np.clip(chances, RAREST**2, 1 - RAREST**2))
    return float(np.abs(above - below).max(initial=0))


class Family(NamedTuple):
    """A stretch in which the rule is valid, changes smoothly, and has the same moves."""

    name: str  # of the parameter
    at: Callable[[float], OnSites]
    values: Array  # rising, from one end of the range that is searched to the other
    all_values: Array  # the same for the whole stretch

    def room_around(self, p: float) -> float:
        """The distance to the nearer end of the stretch."""
        return float(min(p - self.all_values[0], self.all_values[-1] - p))

    def largest_step(self, values: Sequence[float]) -> float:
        """Return the largest change of any move's chance from one of these values to the next."""
        chances = _chances([self.at(p) for p in values])
        return float(np.abs(np.diff(chances, axis=0)).max(initial=0))

    def change(self, p: float, by: float) -> float:
        """Return `change_of_odds`, or infinity past the stretch and where no fit can be linear in p."""
        if not by < self.room_around(p) or self._is_lopsided(p - by, p + by):
            return math.inf
        return change_of_odds(self.at, p, by)

    def _sides(self, low: float, p: float, high: float) -> Array:
        """Measure how much the rule changes from `low` to p, and from there to `high`."""
        return _steps([self.at(low), self.at(p), self.at(high)])

    def _is_lopsided(self, low: float, high: float) -> bool:
        sides = self._sides(low, (low + high) / 2, high)
        return bool(sides.max() > LOPSIDED * sides.min())

    def middle(self, low: float, high: float) -> float:
        """Bisect a range: in the parameter, or in the rule's own change if that is far from linear."""
        if not self._is_lopsided(low, high):
            return (low + high) / 2

        def imbalance(p: float) -> float:
            before, after = self._sides(low, p, high)
            return after - before

        half_way = brentq(imbalance, low, high)
        return rounded(half_way, min(half_way - low, high - half_way))


def require_range(between: Sequence[float]) -> None:
    """Raise ValueError unless `between` is two rising positive values."""
    is_pair = np.shape(between) == (2,) and all(isinstance(end, Real) for end in between)
    if not is_pair or not 0 < between[0] < between[1] < math.inf:
        raise ValueError(f"between must be two rising positive values, got {between!r}")


def values_to_scan(
    rule: Rule, vary: str, parameters: Parameters, between: Sequence[float] | None, space: Space = RING
) -> tuple[Callable[[float], OnSites], Array]:
    """The process as a function of the parameter, and some valid values. Bad input raises ValueError."""
    if between is None:
        tried = np.union1d(TRIED[TRIED < HIGHEST], [LOWEST, HIGHEST])
        return along(rule, vary, parameters, tried, space)
    require_range(between)
    low, high = between
    at, values = along(rule, vary, parameters, np.geomspace(low, high, FEWEST_VALUES), space)
    for end in between:
        at(end)  # raises if the rule is not valid there
    return at, values


def _usual_grid() -> Array:
    """Return the default grid, which is fine near 0 and near 1, where a probability ends."""
    small = np.geomspace(LOWEST, 0.5, FINE)
    return np.concatenate([small, 1 - small, np.geomspace(1 + LOWEST, HIGHEST, FINE)])


def _steps(processes: Sequence[OnSites]) -> Array:
    """Measure the change from each process to the next, in units of the step of a scan."""
    chances = _chances(processes)
    position = chances / CHANCE_STEP + logit(np.clip(chances, RAREST, 1 - RAREST)) / math.log(ODDS_STEP)
    return np.abs(np.diff(position, axis=0)).max(axis=1, initial=0)


def _step(one: OnSites, other: OnSites) -> float:
    (step,) = _steps([one, other])
    return step


def _spaced(grid: Array, processes: dict[float, OnSites]) -> Array:
    """Values from one end of the grid to the other, between which the process changes by equal steps."""
    steps = _steps([processes[p] for p in grid])
    distance = np.append(0, np.cumsum(steps))
    count = int(np.clip(math.ceil(distance[-1]) + 1, FEWEST_VALUES, MOST_VALUES))
    even_distances = np.linspace(0, distance[-1], count)[1:-1]

    low, high = grid[[0, -1]]
    inner = []
    for p in np.interp(even_distances, distance, grid):
        if low < p < high:
            inner.append(rounded(p, scale=min(p - low, high - p, p / 10)))
    return np.union1d(inner, [low, high])


def _valid_process(at: Callable[[float], OnSites], p: float) -> OnSites | None:
    try:
        process = at(p)
    except ValueError:
        return None
    if not process.step_chances:  # all its rates are 0
        return None
    return process


def _written_out(at: Callable[[float], OnSites], grid: Array) -> dict[float, OnSites | None]:
    """The process at rising values, or None where it is not valid. Large steps of the grid are halved."""
    processes: dict[float, OnSites | None] = {}

    def add(p: float) -> None:
        processes[p] = _valid_process(at, p)

    def halve(low: float, high: float, halvings: int) -> None:
        one = processes[low]
        other = processes[high]
        if not halvings or len(processes) >= MOST_VALUES * FINE:
            return
        if one and other and _step(one, other) > 1:
            middle = (low + high) / 2
            add(middle)
            halve(low, middle, halvings - 1)
            halve(middle, high, halvings - 1)

    def add_edge(inside: float, outside: float) -> None:
        """Add the last valid value, if the rule still changes on the way there, as with an offset."""
        edge = inside
        for _ in range(JUMP_HALVINGS):
            middle = (edge + outside) / 2
            if _valid_process(at, middle):
                edge = middle
            else:
                outside = middle
        if np.ptp(_chances([at(inside), at(edge)]), axis=0).max() > UNSEEN_CHANCE:
            add(edge)

    for p in grid.tolist():
        add(p)
    for low, high in pairwise(grid.tolist()):
        if processes[low] and not processes[high]:
            add_edge(low, high)
        elif processes[high] and not processes[low]:
            add_edge(high, low)
    for low, high in pairwise(sorted(processes)):
        halve(low, high, JUMP_HALVINGS)
    return dict(sorted(processes.items()))


def _outline(process: OnSites) -> object:
    """Return what says which moves are possible, whatever the densities of the start."""
    return replace(process.outline, densities=()) if process.densities else process.outline  # type: ignore


def _stretches(processes: dict[float, OnSites | None]) -> list[list[float]]:
    """Split the values where the rule is invalid, jumps, or gains or loses a move, as at a chance of 1.

    The fate can change there with no transition. A lone value with other moves is only left out.
    """

    def outline_at(p: float) -> object:
        process = processes[p]
        if process is None:
            return None
        return _outline(process)

    stretches: list[list[float]] = []
    last = None
    for outline, group in groupby(processes, outline_at):
        values = list(group)
        if outline is None:
            last = None
            continue
        if len(values) == 1:
            continue
        for p in values:
            process = processes[p]
            assert process is not None
            goes_on = last is not None and _outline(last) == outline and _step(last, process) <= JUMP
            if not goes_on:
                stretches.append([])
            stretches[-1].append(p)
            last = process
    return stretches


def _pieces(stretch: Array, processes: dict[float, OnSites]) -> list[Array]:
    """The parts in which the rule is constant, and those in which it is not. No fit may span both."""
    is_flat = _steps([processes[p] for p in stretch]) < FLAT * np.diff(np.log(stretch))
    is_flat = binary_opening(is_flat, np.ones(SHORTEST_PIECE))
    if not is_flat.any():
        return [stretch]
    ends = [0, *(np.flatnonzero(np.diff(is_flat)) + 1), len(is_flat)]
    return [stretch[first : last + 1] for first, last in pairwise(ends) if last - first >= SHORTEST_PIECE]


def families(
    rule: Rule, vary: str, parameters: Parameters, between: Sequence[float] | None, space: Space = RING
) -> list[Family]:
    """Return a family for each smooth stretch of the rule that reaches into the range."""
    at, _ = values_to_scan(rule, vary, parameters, between, space)
    grid = _usual_grid()
    if between is None:
        low = LOWEST
        high = HIGHEST
    else:
        low, high = between
        grid = np.concatenate([grid, np.geomspace(low, high, FINE), np.linspace(low, high, FINE)])
    processes = _written_out(at, np.unique(grid))
    valid = {p: process for p, process in processes.items() if process}
    stretches = []
    for smooth in _stretches(processes):
        stretches += _pieces(np.array(smooth), valid)
    found = []
    for stretch in stretches:
        searched = stretch[(low <= stretch) & (stretch <= high)]
        if len(searched) > 1:
            found.append(Family(vary, at, _spaced(searched, valid), _spaced(stretch, valid)))
    if not 0 < len(found) <= MOST_STRETCHES:
        raise ValueError(
            f"the rule is valid and smooth in {len(found)} stretches of {vary} from {low:g} to {high:g}; "
            "give one as `between`"
        )
    return found
