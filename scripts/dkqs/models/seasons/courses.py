"""One start under seasons: its course in time, and its mean time to the end. It begins at t = 0.

The region moves with the distribution, and what it loses bounds the error. Once the distribution is the one
that repeats, the rest follows in closed form. The whole is done again with half the steps, until it stays.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.models.seasons.floquet import ACCURACY, Period, mode_of
from dkqs.models.seasons.stepping import Stepper, Work, times_of
from dkqs.models.species import extinction
from dkqs.models.species.evolution import (
    ALLOWED,
    DROPPED,
    GROWTH,
    LEAST_LOSS,
    Row,
    evolution_of,
    first_region,
    moments_of,
)
from dkqs.numerics import progress
from dkqs.numerics.chain import shares_of
from dkqs.numerics.evolution import Evolution
from dkqs.rules.reaction_networks import ReactionNetwork

FIRST_LOSS = 1e-14  # allowed in a step, as a share of those that survive
STEADY = 1e-9  # the relative change of the moments in a period
SAME = 1e-4  # their relative distance from those of the mode, whose steps may be finer
WORTH_A_SOLVE = 50  # periods that are left
NEGLIGIBLE = 1e-12  # the time that the last survivors may add, over the mean

Outcome = TypeVar("Outcome")


class Course:
    """The distribution from one start, given survival."""

    def __init__(self, process: ReactionNetwork, L: int, start: NDArray, doublings: int, loss: float) -> None:
        self.times = times_of(process, L, doublings)
        self.loss = loss
        self.stepper = Stepper(first_region(process, L, start), Work())
        self.log_p = np.log(np.eye(1, len(self.stepper.chain))[0])
        self.periods = 0
        self.phase = 0.0
        self.log_survival = 0.0
        self.log_lost = -math.inf  # the chance to have left the region
        self.log_lived = -math.inf
        self.log_ends: dict[str, float] = {}
        self.is_steady = False

    @property
    def moments(self) -> Array:
        return moments_of(self.stepper.chain, np.exp(self.log_p))

    def _drop_what_is_left_behind(self) -> None:
        is_kept = self.log_p > math.log(DROPPED * self.loss / len(self.log_p))
        if is_kept.mean() < 1 / GROWTH**3:
            self.log_lost = np.logaddexp(self.log_lost, self.log_survival + logsumexp(self.log_p[~is_kept]))
            self.stepper = Stepper(self.stepper.chain.part(is_kept), self.stepper.work)
            self.log_p = self.log_p[is_kept]

    def add_ends(self, log_ends: dict[str, float]) -> None:
        """Count these shares of the present survivors as ended."""
        for name, share in log_ends.items():
            self.log_ends[name] = np.logaddexp(self.log_ends.get(name, -np.inf), self.log_survival + share)

    def _step_to(self, phase: float) -> None:
        self._drop_what_is_left_behind()
        while True:
            stepped = self.stepper.step(self.log_p, self.phase, phase, math.log(self.loss))
            leaks = self.stepper.leaks(stepped.exits - stepped.survival)
            if leaks.sum() <= self.loss:
                break
            self.stepper = Stepper(self.stepper.chain.grown(leaks, self.loss, GROWTH), self.stepper.work)
            self.log_p = np.append(self.log_p, np.full(len(self.stepper.chain) - len(self.log_p), -np.inf))
        self.add_ends(self.stepper.log_ends(stepped.exits))
        self.log_lived = np.logaddexp(self.log_lived, self.log_survival + stepped.lived)
        self.log_survival += stepped.survival
        self.log_lost = np.logaddexp(self.log_lost, self.log_survival + math.log(self.loss))
        self.log_p, self.phase = stepped.p, phase

    def go_to(self, phase: float) -> None:
        """Go on within the present period."""
        for stop in np.union1d(self.times[self.times < phase], [phase]):
            if stop > self.phase:
                self._step_to(stop)
        progress.report("period %d, on %d states", self.periods + 1, len(self.log_p))

    def finish_period(self) -> None:
        earlier = self.moments if self.phase == 0 else math.inf
        self.go_to(self.times[-1])
        self.periods += 1
        self.phase = 0.0
        self.is_steady = np.allclose(earlier, self.moments, rtol=STEADY, atol=0)

    def has_reached(self, mode: Period | None) -> bool:
        if mode is None:
            return False
        return np.allclose(
            moments_of(mode.stepper.chain, np.exp(mode.first)), self.moments, rtol=SAME, atol=0
        )

    def row(self) -> Row:
        p = np.exp(self.log_p)
        error = math.exp(min(self.log_lost - self.log_survival, 700))
        return Row.of(
            self.stepper.chain, p, self.log_survival, self.stepper.hazard(self.log_p, self.phase), error
        )


def _refined(follow: Callable[[int, float], tuple[Outcome, Array, float]]) -> Outcome:
    """Follow a start with ever finer steps. That gives an outcome, logarithms to compare, and an error."""
    doublings = 0
    loss = FIRST_LOSS
    earlier: Array | None = None
    while True:
        outcome, values, error = follow(doublings, loss)
        if error > ALLOWED:
            if loss <= LEAST_LOSS:
                raise ConvergenceError("the survival falls too low to bound the error")
            loss = max(LEAST_LOSS, loss * ALLOWED / error / 1000)
        elif earlier is not None and np.allclose(values, earlier, rtol=ACCURACY, atol=ACCURACY):
            return outcome
        else:
            earlier = values
            doublings += 1


def evolve(process: ReactionNetwork, L: int, start: NDArray, times: NDArray) -> Evolution:
    """Evolve the network from these counts, given survival."""

    @cache
    def mode() -> Period | None:
        with suppress(ValueError, ConvergenceError):
            return mode_of(process, L, start[None]).period
        return None

    def follow(doublings: int, loss: float) -> tuple[list[Row], Array, float]:
        course = Course(process, L, start, doublings, loss)
        rows = []
        for periods, phase in zip(*np.divmod(times, process.forcing_period), strict=True):
            while (left := int(periods) - course.periods) > 0:
                if (
                    course.is_steady
                    and left > WORTH_A_SOLVE
                    and course.phase == 0
                    and course.has_reached(final := mode())
                ):
                    decay = left * math.exp(final.log_decay)  # type: ignore[union-attr]
                    course.log_survival -= decay
                    course.log_lost -= decay
                    course.periods += left
                else:
                    course.finish_period()
            course.go_to(phase)
            rows.append(course.row())
        values = np.log([[max(row.survival, LEAST_LOSS), *(1 + row.means)] for row in rows])
        return rows, values, rows[-1].error

    return evolution_of(process, _refined(follow), times)


def extinction_from(process: ReactionNetwork, L: int, start: NDArray) -> extinction.Extinction:
    """Compute the mean time to the end from these counts, and the chance of each way."""
    # At the mean rates it shows whether the end is certain, and how long a chain without a QS state may last.
    log_left = extinction.extinction_from(process, L, start).log_time
    mode = None
    with suppress(NoQSStateError):
        mode = mode_of(process, L, start[None]).period
        log_ended = float(logsumexp(mode.whole.exits))
        log_left = mode.whole.lived - log_ended

    def follow(doublings: int, loss: float) -> tuple[extinction.Extinction, Array, float]:
        course = Course(process, L, start, doublings, loss)
        while course.log_survival + max(log_left, course.log_lived) > course.log_lived + math.log(NEGLIGIBLE):
            course.finish_period()
            if mode and course.is_steady and course.has_reached(mode):
                course.add_ends(mode.stepper.log_ends(mode.whole.exits - log_ended))
                course.log_lived = np.logaddexp(course.log_lived, course.log_survival + log_left)
                break
        log_time = float(course.log_lived)
        found = extinction.Extinction(float(np.exp(log_time)), log_time, shares_of(course.log_ends))
        return found, np.array([log_time]), math.exp(min(course.log_lost + max(0, log_left - log_time), 700))

    return _refined(follow)
