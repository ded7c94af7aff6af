"""The walker of a community. Its records are the counts of the species."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError
from dkqs.models.simulation.communities import events
from dkqs.models.simulation.past import EVER, HELD, empty_past, held_arrays
from dkqs.models.simulation.spread import Spread
from dkqs.models.simulation.walker import STORING_EVERY, StretchCounts, Walker
from dkqs.models.species.checks import place_of, raise_fault, starts_of
from dkqs.models.species.kinetics import FAULT, WAYS_TO_END, at_scale, kinetics_of, new_values, take
from dkqs.models.species.region import OUTSIDE, RegionMoves, flooded, links_of
from dkqs.models.species.solving import living_starts, wells_of
from dkqs.numerics.threads import stop_if_abandoned
from dkqs.rules.conditions import CLEAN_SUM, NUMBER, TOTAL, Condition
from dkqs.rules.reaction_networks import ReactionNetwork

SECONDS_AN_EVENT = 3e-8  # nominal, fitted to timed runs
WORK_AN_EVENT = 3  # in the words of a ring
FIRST_RECORDS = 64  # of states around the first, lest a doomed one trap the run
LEAST_RANGE, RANGE = 2**18, 8  # of N: at the least, and in units of its first value
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
SQUARINGS = 14  # of a step among those states, which then relax
LARGEST_N = 10**7  # as the sites of a lattice


def _slopes(formula: Condition, count: int) -> Array | None:
    """Along each count and last the constant, if the formula is linear with whole coefficients."""
    stack: list[Array] = []
    for name, argument in formula.steps:
        if name in (NUMBER, TOTAL):
            stack.append(
                np.eye(count + 1)[count] * argument if name == NUMBER else np.eye(count + 1)[int(argument)]
            )
        elif name == "USub":
            stack[-1] = -stack[-1]
        elif name == CLEAN_SUM:
            stack.append(stack.pop() + stack.pop())
        elif name == "Mult" and not stack[-2][:-1].any():
            stack.append(stack.pop() * stack.pop()[-1])
        else:
            return None
    return None if (stack[0] % 1).any() else stack[0]


def _asks_for_zero(clause: Condition, count: int) -> bool:
    match clause.steps:
        case (("total", place), ("number", 0), ("Eq", _)):
            return place < count
    return False


def mixture_of(community: ReactionNetwork, L: int) -> events.Mixture:
    """It has no counts yet."""
    kinetics = kinetics_of(community, L)
    count = len(community.species)
    reactions = len(community.channels)
    slopes = _slopes(at_scale(community.activity, community, L), count)
    shortcuts = events.Shortcuts(
        not kinetics.bounds[2 * reactions],
        np.zeros(0) if slopes is None else kinetics.changes @ slopes[:-1],
        all(_asks_for_zero(clause.condition, count) for clause in community.until),
    )
    sums = np.zeros(1), np.zeros((count + 1, count)), np.zeros(WAYS_TO_END)
    return events.Mixture(kinetics, shortcuts, new_values(kinetics), np.zeros(reactions), *sums)


def fail(community: ReactionNetwork, L: int, mixture: events.Mixture) -> None:
    """Raise ValueError for the fault that it has met."""
    raise_fault(community, L, mixture.values[: len(community.species)])


def _usual_places(links: RegionMoves) -> NDArray:
    """A sample of the QS state of these few states, lest rare ones bias the restarts for long."""
    count = len(links.rates)
    sources, reactions = np.nonzero(links.targets >= 0)
    rates = links.rates * (links.targets != OUTSIDE)
    step = np.diag(2 * rates.sum(axis=1).max() + 1e-300 - rates.sum(axis=1))
    np.add.at(step, (links.targets[sources, reactions], sources), rates[sources, reactions])
    for _ in range(SQUARINGS):
        step /= step.max()
        step = step @ step
    cumulative = np.cumsum(step.sum(axis=1))
    # In this order the sample stays even while its oldest records are dropped.
    shares = (0.5 + np.arange(count) * GOLDEN_RATIO) % 1
    return np.searchsorted(cumulative, shares * cumulative[-1])


@lru_cache(maxsize=8)
def first_states(community: ReactionNetwork, L: int) -> tuple[NDArray, float, int]:
    """Some near a well, or else near the start; the rate of events at the first; and its N."""
    kinetics = kinetics_of(community, L)
    first = living_starts(community, kinetics, starts_of(community, L))[0]
    if wells := wells_of(community, L, first):
        first = max(wells, key=lambda well: np.count_nonzero(well.centre)).path[-1]
    counts, _ = flooded(kinetics, first[None], FIRST_RECORDS)
    links = links_of(kinetics, counts)
    if np.isnan(links.rates).any():
        raise_fault(community, L, counts[np.isnan(links.rates).any(axis=1).argmax()])
    if links.N[0] > LARGEST_N:
        raise ValueError(f"the simulation of the QS state is limited to N = {LARGEST_N:,}: use a smaller L")
    return np.vstack([first, counts[_usual_places(links)]]), float(links.rates[0].sum()), int(links.N[0])


class CommunityWalker(Walker):
    """Its totals are the `moments` of its mixture, and then its `endings`."""

    histogram_type = float

    def __init__(self, community: ReactionNetwork, L: int, source: np.random.BitGenerator) -> None:
        self.community = community
        self.L = L
        self.source = source
        self.rng = np.random.Generator(source)
        self.mixture = mixture_of(community, L)
        self.first_states, rate, N = first_states(community, L)
        self.largest_N = max(LEAST_RANGE, RANGE * N)
        self.work_a_step = WORK_AN_EVENT * rate
        self.attempt_time = max(N, 1) / rate
        self.storing_every = STORING_EVERY / rate
        self.past = empty_past(len(community.species), self.storing_every)

    def begin(self) -> NDArray:
        return self.first_states[0]

    def remember(self, sites: NDArray, steps: float, warm_up: float) -> float:
        for counts in self.first_states[::-1]:
            take(self.mixture.kinetics, counts, self.mixture.values)
            events.store(self.mixture, self.past)
        self.past.counts[EVER] = 2 * self.past.counts[HELD] - 1  # so that all are in the later half
        return self.attempt_time

    def lengthen_past(self, interval: float, length: float, wanted: float, growth: float) -> float:
        return self.attempt_time

    def advance(self, interval: float, span: float, histogram: NDArray) -> StretchCounts:
        mixture = self.mixture
        mixture.moments[:] = 0
        mixture.endings[:] = 0
        absorptions = events.advance(mixture, self.rng, self.past, float(span), histogram)
        if absorptions == FAULT:
            fail(self.community, self.L, mixture)
        if histogram[-1]:
            place = place_of(self.community, self.first_states[0])
            raise NoQSStateError(f"N grows without bound, or at least from {place} to {self.largest_N:,}")
        return StretchCounts(absorptions, math.nan, np.append(mixture.moments, mixture.endings))

    def follow(self, lags: Array) -> tuple[NDArray, NDArray]:
        N, absorptions = events.follow(self.mixture, self.rng, self.past, lags)
        if (absorptions == FAULT).any():
            fail(self.community, self.L, self.mixture)
        return N, absorptions == 0

    def paths(self, sites: NDArray, runs: int, lags: Array, spread: Spread) -> NDArray:
        return paths_of(self.community, self.L, sites, runs, lags, self.rng)[..., -1]

    def snapshot(self) -> NDArray:
        """[record, species]: the later half of its past."""
        records = held_arrays(self.past)[0].reshape(-1, len(self.community.species))
        return records[-((self.past.counts[EVER] + 1) // 2) :].copy()

    def state(self) -> dict[str, Any]:
        mixture = self.mixture
        return {
            "source": self.source.state,
            "arrays": [mixture.values, mixture.waited, *held_arrays(self.past)],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.source.state = state["source"]
        own = [self.mixture.values, self.mixture.waited, *self.past]
        for array, given in zip(own, state["arrays"], strict=True):
            array[: len(given)] = given


def paths_of(
    community: ReactionNetwork, L: int, start: NDArray, runs: int, lags: Array, rng: np.random.Generator
) -> NDArray:
    """[run, lag, species and then N] of independent runs, or ENDED."""
    mixture = mixture_of(community, L)
    found = np.empty((runs, len(lags), len(start) + 1), np.int32)
    for own in found:
        stop_if_abandoned()
        take(mixture.kinetics, start, mixture.values)
        if events.path(mixture, rng, lags, own):
            fail(community, L, mixture)
    return found
