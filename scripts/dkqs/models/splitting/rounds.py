"""The rounds of a splitting, which go on until the flux into the ends is known well enough.

The flux is unbiased, but if the trials are too few, most stretches miss the rare ones that carry it. The
lifetime then comes out too long, with a small error. So a result needs two rounds that agree, and whose flux
is even over time and replicas, and comes from trials like the usual ones. Nor may enough weight to matter
still be spreading, or wait for an event that is too rare to be seen. Until then the levels learn, and the
rounds grow.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records
from dkqs.models.simulation.precision import Request
from dkqs.models.splitting.history import NOTES_A_DESCENT
from dkqs.models.splitting.learning import Evidence, taught
from dkqs.models.splitting.levels import Levels
from dkqs.models.splitting.replicas import (
    BLOCKS,
    NOTES_A_ROUND,
    REPLICAS,
    Plan,
    Replicas,
    State,
    better_span,
    bounded,
    trials_for_whole_steps,
)
from dkqs.models.splitting.trials import Pace

STUDENT = math.sqrt((REPLICAS - 1) / (REPLICAS - 3))  # the scatter of so few is itself uncertain
UNEVEN = 0.4  # ln of the blocks' mean flux, less the mean of their logarithms, above which a round is spoilt
MISALIGNED = 0.6  # squared deviations between the route and the trials, which learning cures, and not number
COARSE = 2  # a round whose span proves so many times too long may have missed rare long jumps
MOST_LESSONS = 12  # rounds that may wait for the cure of those two
NEGLIGIBLE = 0.1  # of the flux
SPREADING = 5  # the factor by which a level's weight may grow from one round to the next, as by chance
FEWEST_EVENTS = 10  # of one kind in a round, among the trials that weigh most in its flux
DISAGREEING = 3  # errors
MOST_GROWTH = 4  # of the trials, from one round to the next
MARGIN = 1.3  # on the time that the route spends away from the usual states, for its way out of those


class Round(NamedTuple):
    """What all replicas have found in one round."""

    losses: dict[str, Array]  # by each way to end: the weight lost in a step, as [replica, block]
    span: float
    interval: float  # between two lags of the route
    trials: int
    fewest_trials: float  # that would sample its long jumps
    routes: list[dict[str, Any]]  # of each replica
    weights: Array  # [replica, level]
    events: dict[str, Array]  # the mean rate of each, and that with the weights squared

    @property
    def duration(self) -> float:
        return NOTES_A_ROUND * self.interval

    @property
    def unseen(self) -> dict[str, float]:
        """The events that could matter but have hardly happened, each with the number that was due."""
        due = {
            name: REPLICAS * self.duration * rate * (rate / squared)
            for name, (rate, squared) in self.events.items()
            if rate > NEGLIGIBLE * self.rates.mean() and squared
        }
        return {name: count for name, count in due.items() if count < FEWEST_EVENTS}

    def spread_since(self, earlier: "Round", levels: Levels) -> NDArray:
        """Mark the levels that hold enough weight to add to the flux, and have only lately got it.

        Either it has grown much, or the level is the lowest so far and some replica has not reached it.
        """
        weights = self.weights.mean(axis=0)
        is_new = weights > SPREADING * earlier.weights.mean(axis=0)
        lowest = [first + np.argmax(weights[first:] > 0) for first in levels.firsts[:-1]]
        is_new[lowest] |= ~self.weights[:, lowest].all(axis=0)
        return is_new & (weights > NEGLIGIBLE * self.rates.mean() * self.duration)

    @property
    def work(self) -> float:
        return self.trials * self.interval

    @property
    def lost(self) -> Array:
        return sum(self.losses.values(), np.zeros((REPLICAS, BLOCKS)))

    @property
    def rates(self) -> Array:
        """The rate of decay of each [replica, block]."""
        return -np.log1p(-self.lost) / self.span

    @property
    def is_even(self) -> bool:
        """Whether no few blocks, unseen events or unseen jumps carry the flux, and it is not still rising."""
        rates = self.rates
        if not rates.all() or self.unseen or self.trials < self.fewest_trials:
            return False
        logarithms = np.log(rates)
        rises = np.diff(logarithms.reshape(REPLICAS, 2, -1).mean(axis=2)).ravel()
        is_rising = rises.mean() > DISAGREEING * rises.std(ddof=1) / math.sqrt(REPLICAS)
        return bool(math.log(rates.mean()) - logarithms.mean() < UNEVEN and not is_rising)


def shares_of(rounds: list[Round]) -> Array:
    """Weigh rounds by their work, which chance has no part in."""
    work = np.array([one.work for one in rounds])
    return work / work.sum()


def decay_of(rounds: list[Round]) -> tuple[float, float]:
    """Average the rate over rounds, and give its relative error.

    To stop when a noisy error is small would choose errors that are too small. So the error is at least that
    which the scatter of all blocks gives, as if they were independent.
    """
    shares = shares_of(rounds)
    rates = np.array([one.rates for one in rounds])
    mean = float(shares @ rates.mean(axis=(1, 2)))
    relative = rates / mean
    of_replicas = STUDENT * (shares @ relative.mean(axis=2)).std(ddof=1) / math.sqrt(REPLICAS)
    of_blocks = math.sqrt(shares**2 @ relative.var(axis=(1, 2), ddof=1) / (REPLICAS * BLOCKS))
    return mean, max(float(of_replicas), of_blocks)


def _that_count(rounds: list[Round]) -> list[Round]:
    """Leave out the rounds that have missed a part of the flux. One that has met a rare large part stays."""
    even = [one for one in rounds if one.is_even]
    if not even:
        return []
    largest, error = max(decay_of([one]) for one in even[-2:])

    def has_missed(one: Round) -> bool:
        if not one.is_even:
            return bool(one.rates.mean() < decay_of(even)[0])
        own, own_error = decay_of([one])
        return math.log(largest / own) > DISAGREEING * math.hypot(error, own_error)

    return [one for one in rounds if not has_missed(one)]


def _round_of(replicas: Replicas, plan: Plan, states: list[State]) -> Round:
    ways = sorted({way for state in states for way in state["losses"]})
    losses = {way: np.array([state["losses"].get(way, np.zeros(BLOCKS)) for state in states]) for way in ways}
    interval = replicas.steps_a_note(plan) * plan.span
    routes = [state["route"] for state in states]
    weights = np.array([Evidence(*state["evidence"]).weights for state in states])
    events = {
        name: np.mean([state["events"][name] for state in states], axis=0) for name in states[0]["events"]
    }
    pace = Pace.mean(state["pace"] for state in states)
    fewest = 0.0 if replicas.system.process.is_continuous else trials_for_whole_steps(pace)
    return Round(losses, plan.span, interval, plan.trials, fewest, routes, weights, events)


def _next_plan(plan: Plan, found: Round, states: list[State], is_continuous: bool) -> tuple[Plan, float]:
    """Learn from a round, and tell how far its trials were from the route."""
    if not found.losses:
        return plan._replace(descent=2 * plan.descent), 0.0
    levels, misalignment = taught(
        plan.levels, [Evidence(*state["evidence"]) for state in states], found.lost.mean()
    )
    is_deep = np.median(np.nan_to_num([route["deep"] for route in found.routes], nan=1.0), axis=0)
    span = better_span(plan.span, Pace.mean(state["pace"] for state in states), is_continuous)
    way = max(found.losses, key=lambda way: found.losses[way].sum())
    return Plan(levels, span, float(MARGIN * found.interval * is_deep.sum()), plan.trials, way), misalignment


def _needed_growth(counted: list[Round], precision: float) -> float:
    """Estimate the work that is still needed, in units of the last round, with a tenth to spare."""
    lacking = 1.1 * (decay_of(counted)[1] / precision) ** 2 - 1
    return float(np.clip(lacking / shares_of(counted)[-1], 1, MOST_GROWTH))


def _grown(plan: Plan, last: Round, growth: float, affordable: float, is_spreading: bool) -> Plan:
    """Give the next round so many times the trials, as far as that is affordable.

    Where something is slower than the route that is known, it needs more time as well as more trials.
    """
    if is_spreading:
        growth = math.sqrt(min(2, affordable))
        plan = plan._replace(descent=max(plan.descent, growth * NOTES_A_DESCENT * last.interval))
    return plan._replace(trials=int(min(growth, affordable) * plan.trials))


def run_rounds(replicas: Replicas, request: Request) -> tuple[list[Round], bool]:
    """Run until the request is met or its effort is spent. Give the rounds that count, or else the last one.

    The second value tells whether they can be trusted, for which two must be even.
    """
    left = 60 * request.effort
    plan, states = replicas.begin(left / 2)
    left -= sum(state["seconds"] for state in states)
    rounds: list[Round] = []  # since the levels last had much to learn
    earlier: Round | None = None
    lessons = number = 0
    while True:
        number += 1
        states = replicas.run(number, plan, states)
        found = _round_of(replicas, plan, states)
        cost = sum(state["seconds"] for state in states)
        left -= cost

        if earlier:
            plan = plan._replace(levels=plan.levels.still_open(found.spread_since(earlier, plan.levels)))
        plan, misalignment = _next_plan(plan, found, states, replicas.system.process.is_continuous)
        has_lesson = misalignment > MISALIGNED or found.span > COARSE * plan.span
        is_spreading = earlier is not None and bool(plan.levels.are_open.any())
        is_learning = earlier is None or is_spreading or (has_lesson and lessons < MOST_LESSONS)
        lessons += is_learning
        earlier = found

        rounds = [] if is_learning else [*rounds, found]
        counted = _that_count(rounds)
        is_sound = sum(one.is_even for one in counted) > 1
        if is_sound and decay_of(counted)[1] <= request.precision:
            return counted, True
        cost_to_see_all = cost * FEWEST_EVENTS / min(found.unseen.values(), default=FEWEST_EVENTS)
        if left < (cost if is_learning else cost_to_see_all):
            return counted or [found], is_sound

        growth = _needed_growth(counted, request.precision) if counted else 1 + (not is_learning)
        plan = _grown(plan, found, growth, left / cost, is_spreading)
        plan = plan._replace(trials=bounded(plan.trials, Records(*states[0]["records"])))
