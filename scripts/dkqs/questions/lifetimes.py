"""The search for the size or the parameter at which the lifetime reaches a given time.

It walks out from its first guesses until it has the goal between two values, and
then closes in. A value that cannot be solved is a wall, which the walk approaches by halving.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self, cast

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import brentq

from dkqs.errors import ConvergenceError
from dkqs.models.model import Point
from dkqs.questions.solves import Solved, Solver, solved_with
from dkqs.settings import Number, Settings

SIZE = "L"
SMALLEST = 2  # size
# Sizes of a rule on sites, at which odd and even ones may differ, and each costs more than all before.
ONE_BY_ONE = 32
OVERSHOOT = 1.2  # of the step at which the last two values point to the goal
FIRST_STEP, LONGEST_STEP = 1.2, 4.0  # as factors
MOST_STEPS = 30  # of the walk on each side, which span 17 decades
LEVEL = 1e-3  # of the way to the goal; a size whose longest step gains less leads nowhere
FILLINGS = 8  # halvings on each side of the best value, before the search gives up
PATIENCE = 6  # secant steps that may pass without halving the range
WALL = 1e-4  # the relative distance to which a wall is approached
ACCURACY = 1e-10  # of a parameter, relative
JUMP = 1e-5  # in ln tau, by which the goal may be missed
FALLBACKS = (0.5, 2.0, 0.1, 10.0, 0.01, 100.0, 1e-4)  # first guesses, if the user has none
CLEAR = 3  # errors, from which a simulation tells the slope


class Goal(Settings):
    """What is sought."""

    name: str = Field(SIZE, description="a parameter, or `L` for the least size that lasts so long")
    tau: Number = Field(gt=0, description="the lifetime to reach")
    between: tuple[Number, Number] | None = Field(None, description="the least and the largest value to try")

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.between and not self.between[0] < self.between[1]:
            raise ValueError("between gives the least value first, and then a larger one")
        return self


class Found(NamedTuple):
    value: float
    error: float  # from a simulation's noise, or else NaN
    solved: Solved


def require_variable(point: Point, name: str) -> None:
    """Raise ValueError unless that can vary."""
    if name == SIZE:
        try:
            point.rule.size_in(point.space, point.L + 1)
        except ValueError:
            raise ValueError("L cannot vary, since a given graph or a matrix has its own size") from None
    elif name not in point.rule.parameters:
        raise ValueError(
            f"{name!r} is neither L nor a parameter; the rule has {', '.join(point.rule.parameters)}"
        )


class _Search:
    """The values that have been tried. The *excess* of each is ln of its lifetime over the goal."""

    def __init__(self, point: Point, goal: Goal, solver: Solver) -> None:
        self.point = point
        self.goal = goal
        self.solver = solver
        self.is_size = goal.name == SIZE
        self.low, self.high = goal.between or (-math.inf, math.inf)
        if self.is_size:
            self.low, self.high = np.ceil(max(self.low, SMALLEST)), np.floor(self.high)
        self.solves: dict[float, Solved] = {}
        self.refusals: dict[float, Exception] = {}

    def excess(self, value: float) -> float:
        """Solve at a value, unless that was done. A lifetime within its noise of the goal gives 0."""
        if value not in self.solves:
            self.solves[value] = solved_with(self.point, self.goal.name, value, self.solver)
        solved = self.solves[value]
        excess = solved.number("log_tau") - math.log(self.goal.tau)
        if math.isnan(excess):
            excess = solved.number("log_tau_lower_bound") - math.log(self.goal.tau)
            if not excess > 0:
                raise ConvergenceError(
                    f"at {solved.point} the run is too short to see such a lifetime: use 'splitting'"
                )
        is_noise = self.point.model.has_noise and abs(excess) <= solved.number("log_tau_err")
        return 0.0 if is_noise else excess

    def attempt(self, value: float) -> None:
        value = float(np.clip(round(value) if self.is_size else value, self.low, self.high))
        if value in self.refusals:
            return
        try:
            self.excess(value)
        except (ValueError, ConvergenceError) as refusal:
            self.solves.pop(value, None)
            self.refusals[value] = refusal

    def bracket(self) -> tuple[float, float] | None:
        """Find the lowest two neighbours with the goal between them, or one value that has reached it."""
        values = sorted(self.solves)
        if self.is_size and values and self.excess(values[0]) >= 0:
            is_least = values[0] == self.low or values[0] - 1 in self.refusals
            return (values[0], values[0]) if is_least or self.excess(values[0]) == 0 else None
        for low, high in pairwise(values):
            if self.excess(low) * self.excess(high) <= 0:
                return low, high
        return None

    def _has_levelled(self, size: float, smaller: float) -> bool:
        return abs(self.excess(size) - self.excess(smaller)) < LEVEL * abs(self.excess(size))

    def _beyond(self, side: int) -> float | None:
        """Choose the next value below or above all solved ones. Return None at a bound or a wall."""
        last, *others = sorted(self.solves, key=lambda value: -side * value)
        bound = self.high if side > 0 else self.low
        walls = [value for value in self.refusals if side * (value - last) > 0]
        wall = min(walls, key=lambda value: side * value, default=None)
        if last == bound or (wall is not None and abs(wall - last) <= max(self.is_size, WALL * abs(wall))):
            return None
        if (
            self.is_size
            and others
            and last >= LONGEST_STEP * others[0]
            and self._has_levelled(last, others[0])
        ):
            return None
        if self.is_size and self.point.rule.is_lattice and last < ONE_BY_ONE:
            return last + side
        factor = LONGEST_STEP if others else FIRST_STEP
        value = last * factor ** (side * np.sign(last)) if last else side * 1.0
        if others and (fall := abs(self.excess(others[0])) - abs(self.excess(last))) > 0:
            step = abs(last - others[0]) * max(1, OVERSHOOT * abs(self.excess(last)) / fall)
            value = last + side * min(step, abs(value - last))
        if self.is_size:
            value = last + side * max(1, round(abs(value - last)))
        return (last + wall) / 2 if wall is not None and side * (value - wall) >= 0 else value

    def _sides(self) -> list[int]:
        """List the ways to walk, first that on which the lifetime is nearer to the goal."""
        lowest, highest = self.excess(min(self.solves)), self.excess(max(self.solves))
        if self.is_size:
            return [-1 if lowest >= 0 else 1]
        return [-1, 1] if abs(lowest) < abs(highest) else [1, -1]

    def _scan(self, guesses: Sequence[float]) -> None:
        """Find some value that can be solved."""
        if (
            self.is_size
            and self.point.rule.is_lattice
            and self.low < ONE_BY_ONE
            and max(guesses, default=0) < ONE_BY_ONE
        ):
            guesses = []
        for guess in guesses:
            self.attempt(guess)
        firsts: Sequence[float] = FALLBACKS
        if self.is_size:
            firsts = [*self.low + np.arange(8), *self.low * 2.0 ** np.arange(3, 20)]
        elif self.goal.between:
            firsts = [self.low + (self.high - self.low) * share for share in (0.5, 0.25, 0.75, 0, 1)]
        for first in firsts:
            if not self.solves:
                self.attempt(first)
        if not self.solves:
            raise next(iter(self.refusals.values()))

    def _outward(self) -> Iterator[float]:
        """Yield values beyond the solved ones, as long as a side is open."""
        steps = {-1: 0, 1: 0}
        while True:
            values = {side: self._beyond(side) for side in self._sides() if steps[side] < MOST_STEPS}
            side = next((side for side, value in values.items() if value is not None), 0)
            if not side:
                return
            steps[side] += 1
            yield cast(float, values[side])

    def _inward(self) -> Iterator[float]:
        """Yield values around the best one, where the lifetime may have a peak or a dip."""
        for _ in range(FILLINGS):
            values = sorted(self.solves)
            best = int(np.argmin([abs(self.excess(value)) for value in values]))
            yield from ((one + other) / 2 for one, other in pairwise(values[max(0, best - 1) : best + 2]))

    def _candidates(self) -> Iterator[float]:
        """Yield the values to try, the likeliest first."""
        if self.goal.between and not self.is_size:
            yield from self.goal.between
        yield from self._outward()
        if self.is_size:
            return
        yield from self._inward()
        if self.goal.between:
            yield from np.linspace(*self.goal.between, 2 * FILLINGS + 1)
        else:  # the other sign, which few parameters can have
            yield -math.copysign(FALLBACKS[2], min(self.solves, key=abs))
            yield from self._outward()
        yield from self._inward()

    def walk(self, guesses: Sequence[float]) -> tuple[float, float]:
        """Find two values with the goal between them."""
        self._scan(guesses)
        candidates = self._candidates()
        while not (found := self.bracket()):
            if (value := next(candidates, None)) is None:
                raise self._out_of_reach()
            self.attempt(value)
        return found

    def _out_of_reach(self) -> ValueError:
        name = self.goal.name
        nearest = min(self.solves, key=lambda value: abs(self.excess(value)))
        with np.errstate(over="ignore"):
            tau = self.goal.tau * np.exp(self.excess(nearest))
        text = (
            f"the lifetime reaches {self.goal.tau:g} at none of the {len(self.solves)} values of {name} that "
            f"were tried, from {min(self.solves):.6g} to {max(self.solves):.6g}; it is nearest at "
            f"{nearest:.6g}, with {tau:.6g}, and `between` names another range"
        )
        if self.refusals and nearest in (min(self.solves), max(self.solves)):
            wall = min(self.refusals, key=lambda value: abs(value - nearest))
            text += f". At {name} = {wall:.6g}: {self.refusals[wall]}"
        return ValueError(text)

    def least_size(self, low: float, high: float) -> float:
        """Close in by the secant through the two best sizes, and by halving where that has gained little."""
        widths = [math.inf] * PATIENCE
        while high - low > 1 and self.excess(high) and self.excess(low):
            best, second = sorted(self.solves, key=lambda size: abs(self.excess(size)))[:2]
            slope = (self.excess(best) - self.excess(second)) / (best - second)
            size = best - self.excess(best) / slope if slope > 0 else math.nan
            if not low <= size <= high or high - low > widths[-PATIENCE] / 2:
                size = (low + high) / 2
            widths.append(high - low)
            size = float(np.clip(math.ceil(size), low + 1, high - 1))
            low, high = (low, size) if self.excess(size) >= 0 else (size, high)
        return high if self.excess(low) else low

    def root(self, low: float, high: float) -> float:
        value = brentq(self.excess, low, high, xtol=1e-300, rtol=ACCURACY, maxiter=200)
        if abs(self.excess(value)) > JUMP * max(1, abs(math.log(self.goal.tau))):
            raise ValueError(f"the lifetime jumps past {self.goal.tau:g} at {self.goal.name} = {value:.8g}")
        return value

    def error_of(self, value: float) -> float:
        """Turn the lifetime's noise into an error of the value, by the slope to the nearest clear miss."""
        if not self.point.model.has_noise:
            return math.nan
        noise = self.solves[value].number("log_tau_err")
        clear = [other for other in self.solves if abs(self.excess(other)) > CLEAR * noise]
        if not clear:
            return math.inf
        other = min(clear, key=lambda other: abs(other - value))
        # The search stops anywhere within one error of the goal, which adds a third to the variance.
        return math.sqrt(4 / 3) * noise * abs((other - value) / self.excess(other))


def search(point: Point, goal: Goal, guesses: Sequence[float], solver: Solver) -> Found:
    """Find where the lifetime reaches the goal. The point gives all else."""
    require_variable(point, goal.name)
    tried = _Search(point, goal, solver)
    low, high = tried.walk(guesses)
    value = tried.least_size(low, high) if tried.is_size else tried.root(low, high)
    return Found(value, tried.error_of(value), tried.solves[value])
