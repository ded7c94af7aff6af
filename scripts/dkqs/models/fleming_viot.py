"""Whether a Fleming-Viot population outlives the state that a model has found.

A truncated strip follows one mode as it grows, and a simulation restarts from its own past. Neither can
notice a mode that lives in configurations which it never holds. So a population of particles starts from all
kinds of configuration, and each that is absorbed is replaced by a copy of another (Burdzy, Holyst and March,
Commun. Math. Phys. 214, 679, 2000). In time the longest-lived state takes it over. Chance can lose that
state, but cannot make a slower decay than the true one, so the test is one-sided.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum, auto
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.models.records import Records, joined
from dkqs.numerics import progress

MOST_PARTICLES, FEWEST_PARTICLES = 512, 48
# Agreement counts only after so many lifetimes, if the work allows. Their second half shows a rate to 3%.
FEWEST_LIFETIMES = 6
SETTLING_LIFETIMES = 16  # before a slower decay counts, since dense starts must first thin out
# The test ends after so many lifetimes for each site. A drift that changes the rate by 3% needs that long
# to carry a cluster off a strip.
LIFETIMES_A_SITE = 40
STAGES_A_LIFETIME = 3  # after each the absorbed particles are replaced
SIGNIFICANT = 5  # standard deviations of a count of absorptions
LARGER = 3  # times the variance of N, for its mean square excess; the found state itself has less than 1
SECONDS_A_CALL = 2.5  # between two chances to store a checkpoint


class Verdict(Enum):
    """Whether the population decays more slowly than the state that was found."""

    AGREES = auto()
    OUTLIVES = auto()
    UNDECIDED = auto()  # it stays at a larger N, and decays no faster


class Found(NamedTuple):
    """What the model says of its QS state."""

    rate: float  # 1/tau, at the least that its error allows
    mean_N: float
    m: float


class Stage(NamedTuple):
    """Some particles after a span of time."""

    records: Records
    N: NDArray  # negative for those that were absorbed
    seconds: float  # nominal ones, as all work here


class Particles(ABC):
    """What a population needs of a process in its space."""

    key: tuple  # which says all about it, as that of a process
    sites: int
    attempt_time: float  # of its fastest moves
    shortest_span: float  # of which every span is a multiple; 0 in continuous time
    seconds_a_step: float  # of one particle in a unit of time
    seconds_a_stage: float  # of one particle, whatever the span

    @abstractmethod
    def dispersed(self, count: int, rng: np.random.Generator) -> Records:
        """Draw so many starts, of all kinds."""

    @abstractmethod
    def run(self, records: Records, span: float, most_seconds: float, rng: np.random.Generator) -> Stage:
        """Move each particle until the span or its absorption. Past `most_seconds` it may give up."""


class Doubling(NamedTuple):
    """What the population did while the time doubled."""

    surplus: float  # of absorptions over those that the found state would have had, in standard deviations
    is_larger: bool  # at its end


class Population:
    """Particles whose number is kept up by copying, with the work that is left and what they have done."""

    def __init__(self, particles: Particles, size: int, seconds: float, name: str) -> None:
        self.particles = particles
        self.name = name  # of the checkpoint from which it goes on, if there is one
        self.size = size
        self.seconds_left = seconds
        self.rng = np.random.default_rng(0)
        self.records: tuple = tuple(particles.dispersed(size, self.rng))
        self.N = np.zeros(0, np.int64)  # after the last stage
        self.doublings: list[tuple[float, bool]] = []  # that are over
        self.absorbed: list[int] = []  # in each finished stage of the present doubling
        self.moved: list[tuple[NDArray, NDArray, NDArray]] = []  # the finished parts of the present stage
        if stored := checkpoints.recall(name):
            self.rng.bit_generator.state = stored["rng"]
            vars(self).update(stored["attributes"])

    def _state(self) -> dict[str, Any]:
        changing = ("seconds_left", "records", "N", "doublings", "absorbed", "moved")
        return {
            "rng": self.rng.bit_generator.state,
            "attributes": {name: getattr(self, name) for name in changing},
        }

    def advance(self, span: float) -> None:
        """Take one stage. Unless all are absorbed, the others take the places of those that are."""
        at_once = math.ceil(SECONDS_A_CALL / (span * self.particles.seconds_a_step))
        for first in range(len(self.moved) * at_once, self.size, at_once):
            part = Records(*self.records).take(np.arange(first, min(first + at_once, self.size)))
            stage = self.particles.run(part, span, self.seconds_left, self.rng)
            self.moved.append((*stage.records, stage.N))
            self.seconds_left -= stage.seconds
            checkpoints.in_passing(self.name, self._state)
        N = np.concatenate([N for _, _, N in self.moved])
        has_ended = N < 0
        parents = np.arange(self.size)
        if not has_ended.all():
            parents[has_ended] = self.rng.choice(parents[~has_ended], has_ended.sum())
        self.records = tuple(joined([Records(pool, starts) for pool, starts, _ in self.moved]).take(parents))
        self.N = N[parents]
        self.absorbed.append(int(has_ended.sum()))
        self.moved = []


def _is_larger(N: NDArray, found: Found) -> bool:
    variance = (found.m - 1) * found.mean_N**2 if found.mean_N else 0
    excess = np.maximum(N - found.mean_N, 0)
    return bool(np.mean(excess**2) > LARGER * variance + 0.1)  # which forgives a rare extra site


def _doubling(population: Population, found: Found, duration: float) -> Doubling | None:
    """Run for the duration, unless the work runs out."""
    stages = math.ceil(STAGES_A_LIFETIME * duration * found.rate)
    span = duration / stages
    if shortest := population.particles.shortest_span:
        span = shortest * math.ceil(span / shortest)
        stages = math.ceil(duration / span)
    while len(population.absorbed) < stages:
        population.advance(span)
        if population.seconds_left <= 0:
            return None
        if population.absorbed[-1] == population.size:
            return Doubling(math.inf, False)
    chance = -math.expm1(-found.rate * span)
    expected = stages * population.size * chance
    surplus = (sum(population.absorbed) - expected) / math.sqrt(expected * (1 - chance) + 1)
    return Doubling(surplus, _is_larger(population.N, found))


def _doublings(population: Population, found: Found, duration: float) -> Iterator[tuple[float, Doubling]]:
    """Yield each with the time at its end, until the work runs out. Those of a checkpoint come first."""
    time = 0.0
    for index in count():
        if index == len(population.doublings):
            if (doubling := _doubling(population, found, time or duration)) is None:
                return
            population.doublings.append((doubling.surplus, doubling.is_larger))
            population.absorbed = []
        time += time or duration
        yield time, Doubling(*population.doublings[index])


def affordable_particles(particles: Particles, found: Found, seconds: float, lifetimes: float) -> float:
    """Count the particles that this work can follow for so many lifetimes."""
    lifetime = max(1 / found.rate, particles.shortest_span)
    each = STAGES_A_LIFETIME * particles.seconds_a_stage + lifetime * particles.seconds_a_step
    return seconds / (lifetimes * each)


def _verdict(particles: Particles, found: Found, seconds: float, lifetimes: float, name: str) -> Verdict:
    lifetime = max(1 / found.rate, particles.shortest_span)
    affordable = affordable_particles(particles, found, seconds, lifetimes)
    size = int(np.clip(affordable, FEWEST_PARTICLES, MOST_PARTICLES))
    earliest = FEWEST_LIFETIMES * lifetime if affordable >= FEWEST_PARTICLES else 0
    first = max(particles.shortest_span, min(lifetime, particles.attempt_time))
    verdict = Verdict.UNDECIDED
    for time, doubling in _doublings(Population(particles, size, seconds, name), found, first):
        progress.report("looking for a longer-lived state, at t = %.3g", time)
        is_late = time > SETTLING_LIFETIMES * lifetime
        if doubling.surplus < -SIGNIFICANT:
            verdict = Verdict.OUTLIVES if is_late else Verdict.UNDECIDED
        elif doubling.is_larger and not (is_late and doubling.surplus > SIGNIFICANT):
            verdict = Verdict.UNDECIDED
        elif time > earliest or math.isinf(doubling.surplus):
            return Verdict.AGREES
        else:
            verdict = Verdict.AGREES
        if time >= LIFETIMES_A_SITE * particles.sites * lifetime:
            break
    return verdict


def verdict_of(
    particles: Particles, found: Found, seconds: float, lifetimes: float = FEWEST_LIFETIMES
) -> Verdict:
    """Run a population, of a size that this work can follow for so many lifetimes."""
    name = "population_" + checkpoints.name_of(particles.key, found, seconds)
    return Verdict[
        checkpoints.remembered(name, lambda own: _verdict(particles, found, seconds, lifetimes, own).name)
    ]
