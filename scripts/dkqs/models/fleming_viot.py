"""Whether some other state outlives the one that a model has found.

A truncated strip follows one mode as it grows, and a simulation restarts from its own past. Neither can
notice a mode that lives in configurations which it never holds. So a population of rows starts from all kinds
of configuration, and each that is absorbed is replaced by a copy of another. In time the longest-lived state
takes it over. Chance can lose that state, but cannot make a slower decay than the true one, so the test is
one-sided: the found state has a rival if the population settles on a slower decay. If it stays at a larger N,
and decays no faster, the question is undecided.
"""

import math
from collections.abc import Iterator
from enum import Enum, auto
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.models.rows import BinaryRows, RivalRows
from dkqs.numerics import progress
from dkqs.rules.processes import RingProcess

MOST_ROWS, FEWEST_ROWS = 512, 48
# Agreement counts only after so many lifetimes, if the work allows. Their second half shows a rate to 3%.
FEWEST_LIFETIMES = 6
SETTLING_LIFETIMES = 16  # before a slower decay counts, since dense rows must first thin out
# The search ends after so many lifetimes for each site. A drift that changes the rate by 3% needs that long
# to carry a cluster off a strip.
LIFETIMES_A_SITE = 40
STAGES_A_LIFETIME = 3  # after each the absorbed rows are replaced
SIGNIFICANT = 5  # standard deviations of a count of absorptions
LARGER = 3  # times the variance of N, for its mean square excess; the found state itself has less than 1
WORK_A_CALL = 1e9  # a few seconds, between two chances to store a checkpoint


class Verdict(Enum):
    """Whether some state outlives the one that was found."""

    NO_RIVAL = auto()
    RIVAL = auto()
    UNDECIDED = auto()


class RivalOutcome(NamedTuple):
    verdict: Verdict
    time: float  # that the population reached


class Found(NamedTuple):
    """What the model says of its QS state."""

    rate: float  # 1/tau, at the least that its error allows
    mean_N: float
    m: float


class Doubling(NamedTuple):
    """What the population did while the time doubled."""

    surplus: float  # of absorptions over those that the found state would have had, in standard deviations
    is_larger: bool  # at its end


class Population:
    """Rows whose number is kept up by copying, the work that is left for them, and what they have done."""

    def __init__(self, kind: RivalRows, size: int, work: float, name: str) -> None:
        """It goes on from the checkpoint of that name, if there is one."""
        self.kind = kind
        self.name = name
        self.work_left = work
        self.rng = np.random.default_rng(0)
        self.rows = kind.varied(size, self.rng)
        self.windows: list[tuple[float, bool]] = []  # that are over
        self.absorbed: list[int] = []  # in each finished stage of the present window
        self.has_ended = np.zeros(0, bool)  # of each finished row of the present stage
        if stored := checkpoints.recall(name):
            self.rng.bit_generator.state = stored["rng"]
            vars(self).update(stored["attributes"])

    def _state(self) -> dict[str, Any]:
        changing = ("work_left", "rows", "windows", "absorbed", "has_ended")
        return {
            "rng": self.rng.bit_generator.state,
            "attributes": {name: getattr(self, name) for name in changing},
        }

    def advance(self, span: float) -> None:
        """By one stage. Unless all rows are absorbed, the others take the places of those that are."""
        size, L = self.rows.shape
        work_a_row = L * span * self.kind.work_a_site
        at_once = math.ceil(min(size, WORK_A_CALL / work_a_row))
        for first in range(len(self.has_ended), size, at_once):
            has_ended, work = self.kind.run(
                self.rows[first : first + at_once], span, self.work_left, self.rng
            )
            self.has_ended = np.append(self.has_ended, has_ended)
            self.work_left -= work
            checkpoints.in_passing(self.name, self._state)
        if not self.has_ended.all():
            self.rows[self.has_ended] = self.rng.choice(self.rows[~self.has_ended], self.has_ended.sum())
        self.absorbed.append(int(self.has_ended.sum()))
        self.has_ended = np.zeros(0, bool)


def _is_larger(N: NDArray, found: Found) -> bool:
    variance = (found.m - 1) * found.mean_N**2 if found.mean_N else 0
    excess = np.maximum(N - found.mean_N, 0)
    return bool(np.mean(excess**2) > LARGER * variance + 0.1)  # which forgives a rare extra site


def _window(population: Population, found: Found, duration: float) -> Doubling | None:
    """None if the work runs out."""
    stages = math.ceil(STAGES_A_LIFETIME * duration * found.rate)
    span = duration / stages
    if shortest := population.kind.shortest_span:
        span = shortest * math.ceil(span / shortest)
        stages = math.ceil(duration / span)
    size = len(population.rows)
    while len(population.absorbed) < stages:
        population.advance(span)
        if population.work_left <= 0:
            return None
        if population.absorbed[-1] == size:
            return Doubling(math.inf, False)
    chance = -math.expm1(-found.rate * span)
    expected = stages * size * chance
    surplus = (sum(population.absorbed) - expected) / math.sqrt(expected * (1 - chance) + 1)
    return Doubling(surplus, _is_larger(population.kind.N(population.rows), found))


def _windows(population: Population, found: Found, duration: float) -> Iterator[tuple[float, Doubling]]:
    """With the time at the end of each, until the work runs out. Those of a checkpoint come first."""
    time = 0.0
    for index in count():
        if index == len(population.windows):
            if (window := _window(population, found, time or duration)) is None:
                return
            population.windows.append((window.surplus, window.is_larger))
            population.absorbed = []
        time += time or duration
        yield time, Doubling(*population.windows[index])


def _search(kind: RivalRows, found: Found, work: float, name: str) -> RivalOutcome:
    L = kind.sites
    fastest = kind.fastest
    shortest = kind.shortest_span
    lifetime = max(1 / found.rate, shortest)
    affordable = work / (FEWEST_LIFETIMES * L * (1 + lifetime * fastest))
    earliest = FEWEST_LIFETIMES * lifetime if affordable >= FEWEST_ROWS else 0
    size = int(np.clip(affordable, FEWEST_ROWS, MOST_ROWS))
    population = Population(kind, size, work, name)
    verdict = Verdict.UNDECIDED
    time = 0.0
    for time, window in _windows(population, found, max(shortest, min(lifetime, 1 / fastest))):
        progress.report("looking for a longer-lived state, at t = %.3g", time)
        is_late = time > SETTLING_LIFETIMES * lifetime
        if window.surplus < -SIGNIFICANT:
            verdict = Verdict.RIVAL if is_late else Verdict.UNDECIDED
        elif window.is_larger and not (is_late and window.surplus > SIGNIFICANT):
            verdict = Verdict.UNDECIDED
        elif time > earliest or math.isinf(window.surplus):
            return RivalOutcome(Verdict.NO_RIVAL, time)
        else:
            verdict = Verdict.NO_RIVAL
        if time >= LIFETIMES_A_SITE * L * lifetime:
            break
    return RivalOutcome(verdict, time)


def rival_among(kind: RivalRows, found: Found, work: float) -> RivalOutcome:
    """`work` bounds the effort, in updates of a site. The verdict depends on nothing but the arguments."""

    def search(progress: str) -> tuple[str, float]:
        verdict, time = _search(kind, found, work, progress)
        return verdict.name, time

    verdict, time = checkpoints.remembered(
        "rival_" + checkpoints.name_of(*kind.identity, found, work), search
    )
    return RivalOutcome(Verdict[verdict], time)


def look_for_rival(process: RingProcess, L: int, is_ring: bool, found: Found, work: float) -> RivalOutcome:
    """The same, on a ring or a strip of 0 and 1."""
    return rival_among(BinaryRows(process, L, is_ring), found, work)
