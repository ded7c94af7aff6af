"""The rounds of a splitting, which go on until the flux into the ends is known well enough.

The flux is unbiased, but if the trials are too few, most stretches miss the rare ones that carry it. The
lifetime then comes out too long, with a small error. So a result needs two rounds that agree, and whose flux
is even over time and replicas, and comes from trials like the usual ones. Nor may enough weight to matter
still be spreading. Until then the levels learn, and the rounds grow.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records
from dkqs.models.simulation.precision import Request
from dkqs.models.simulation.system import System
from dkqs.models.simulation.walker import Walker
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
    have_rare_events,
)
from dkqs.models.splitting.trials import Pace

STUDENT = math.sqrt((REPLICAS - 1) / (REPLICAS - 3))  # the scatter of so few is itself uncertain
UNEVEN = 0.4  # ln of the blocks' mean flux, less the mean of their logarithms, above which a round is spoilt
SMOOTH = 0.02  # and below which the trials sample the route well, however unlike it they are
MISALIGNED = 0.6  # squared deviations between the route and the trials, which learning cures, and not number
COARSE = 2  # a round whose span proves so many times too long may have missed rare long jumps
# Leaps are needed where a span is only so many steps, and either one step scatters so much or one site changes
# the weight by e to so much. A sample that lacks the longest jumps does not show their scatter.
FEW_STEPS, COARSE_SCATTER, COARSE_BIAS = 2, 1.3, 1
MOST_LESSONS = 12  # rounds that may wait for the cure of those two
NEGLIGIBLE = 0.1  # of the flux
RELAXATIONS = 10  # of a measure, within which its weight has spread from the usual states to any end
FILLING = 1.2  # the least factor between two rounds of weight that flows in, and not yet out
SURELY = 5  # errors, by which that must show in one of the many levels
TOO_RARE = 1e-3  # of the flux in one step; a level with less weight than that cannot add to it
DISAGREEING = 3  # errors
# Of the trials, between rounds that count. Half of a round's flux was under way before it began, so a far
# larger round would have the noise of the smaller one.
MOST_GROWTH = 1.5
MARGIN = 1.3  # on the time that the route spends away from the usual states, for its way out of those


class Round(NamedTuple):
    """What all replicas have found in one round."""

    losses: dict[str, Array]  # by each way to end: the weight lost in a step, as [replica, block]
    span: float
    interval: float  # between two lags of the route
    trials: int
    pace: Pace
    routes: list[dict[str, Any]]  # of each replica
    weights: Array  # [replica, level]

    @property
    def duration(self) -> float:
        return NOTES_A_ROUND * self.interval

    @property
    def weight_that_matters(self) -> float:
        return NEGLIGIBLE * self.rates.mean() * self.duration

    def are_unexplored(self, levels: Levels) -> NDArray:
        """Mark the measures whose lowest level so far could add to the flux, yet is new to some replica."""
        weights = self.weights.mean(axis=0)
        lowest = [first + np.argmax(weights[first:] > 0) for first in levels.firsts[:-1]]
        return (weights[lowest] > self.weight_that_matters) & ~self.weights[:, lowest].all(axis=0)

    def filling_since(self, earlier: "Round", levels: Levels, were_filling: NDArray) -> NDArray:
        """Mark the levels beyond which weight piles up in all replicas, as in a lasting drought."""
        now, before = levels.tails(self.weights), levels.tails(earlier.weights)
        with np.errstate(all="ignore"):
            growth = np.log(now / before)
            is_sure = growth.mean(axis=0) > SURELY * growth.std(axis=0, ddof=1) / math.sqrt(REPLICAS)
        now, before = now.mean(axis=0), before.mean(axis=0)
        return (is_sure | were_filling) & (now > FILLING * before) & (now > self.weight_that_matters)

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
    def unevenness(self) -> float:
        rates = self.rates
        return math.log(rates.mean()) - np.log(rates).mean() if rates.all() else math.inf

    @property
    def is_even(self) -> bool:
        """Whether no few blocks carry the flux, and it is not still rising."""
        if self.unevenness > UNEVEN:
            return False
        rises = np.diff(np.log(self.rates).reshape(REPLICAS, 2, -1).mean(axis=2)).ravel()
        return bool(rises.mean() <= DISAGREEING * rises.std(ddof=1) / math.sqrt(REPLICAS))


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
    pace = Pace.mean(state["pace"] for state in states)
    return Round(losses, plan.span, interval, plan.trials, pace, routes, weights)


def _bias_of_leaps(found: Round, states: int) -> Array:
    """Disfavour the state that falls most on the route, by the slope that the flux gives for each site."""
    totals = np.array([route["values"][:, :states] for route in found.routes])
    usual = np.nanmax(totals, axis=(0, 1))
    state = np.argmax(usual - np.nanmean(totals[:, 0], axis=0))
    return np.log(found.lost.mean()) / usual[state].clip(1) * np.eye(states)[state]


def _next_plan(plan: Plan, found: Round, states: list[State], system: System) -> tuple[Plan, float]:
    """Learn from a round, and tell how far its trials were from the route."""
    plan = plan._replace(has_rare_events=have_rare_events(states))
    if not found.losses:
        return plan._replace(descent=2 * plan.descent), 0.0
    levels, misalignment = taught(
        plan.levels, [Evidence(*state["evidence"]) for state in states], found.lost.mean()
    )
    is_deep = np.median(np.nan_to_num([route["deep"] for route in found.routes], nan=1.0), axis=0)
    span = better_span(plan.span, found.pace, system.process.is_continuous)
    if not system.process.is_continuous:
        bias = _bias_of_leaps(found, len(system.names))
        is_coarse = found.pace.scatter / plan.span > COARSE_SCATTER or bias.min() < -COARSE_BIAS
        if plan.bias is not None or (is_coarse and span <= FEW_STEPS):
            plan, span = plan._replace(bias=bias), 1.0
    way = max(found.losses, key=lambda way: found.losses[way].sum())
    descent = float(MARGIN * found.interval * is_deep.sum())
    least_weight = float(TOO_RARE * found.lost.mean())
    return plan._replace(
        levels=levels, span=span, descent=descent, least_weight=least_weight, way=way
    ), misalignment


def _needed_growth(counted: list[Round], precision: float) -> float:
    """Estimate the work that is still needed, in units of the last round, with a tenth to spare."""
    lacking = 1.1 * (decay_of(counted)[1] / precision) ** 2 - 1
    return float(np.clip(lacking / shares_of(counted)[-1], 1, MOST_GROWTH))


def _grown(plan: Plan, last: Round, trials: float, time: float, affordable: float) -> Plan:
    """Give the next round so many times the trials and the time, as far as that is affordable."""
    if time > 1:
        time = min(time, affordable)
        plan = plan._replace(descent=max(plan.descent, time * NOTES_A_DESCENT * last.interval))
    return plan._replace(trials=int(min(trials, affordable / time) * plan.trials))


def run_rounds(replicas: Replicas, walkers: Iterable[Walker], request: Request) -> tuple[list[Round], bool]:
    """Run until the request is met or its effort is spent. Give the rounds that count, or else the last one.

    The second value tells whether they can be trusted, for which two must be even.
    """
    left = 60 * request.effort
    plan, states = replicas.begin(walkers, left / 2)
    left -= sum(state["seconds"] for state in states)
    rounds: list[Round] = []  # since the levels last had much to learn
    earlier: Round | None = None
    are_filling = np.zeros(len(plan.levels.shares), bool)
    lessons = number = 0
    time = 0.0
    while True:
        number += 1
        states = replicas.run(number, plan, states)
        found = _round_of(replicas, plan, states)
        cost = sum(state["seconds"] for state in states)
        left -= cost
        time += found.duration

        kinds_of_runs = plan.has_rare_events, plan.bias is None
        if earlier:
            are_filling = found.filling_since(earlier, plan.levels, are_filling)
            are_slow = time < RELAXATIONS * plan.levels.relaxation_times
            levels = plan.levels.still_open(are_slow | found.are_unexplored(plan.levels))
            plan = plan._replace(levels=levels._replace(are_open=levels.are_open | are_filling))
        plan, misalignment = _next_plan(plan, found, states, replicas.system)
        has_missed_events = kinds_of_runs != (plan.has_rare_events, plan.bias is None)
        is_misaligned = misalignment > MISALIGNED and found.unevenness > SMOOTH
        has_lesson = lessons < MOST_LESSONS and (is_misaligned or found.span > COARSE * plan.span)
        is_spreading = earlier is not None and bool(plan.levels.are_open.any())
        is_learning = earlier is None or is_spreading or has_missed_events or has_lesson
        lessons += has_lesson
        earlier = found

        rounds = [] if is_learning else [*rounds, found]
        counted = _that_count(rounds)
        is_sound = sum(one.is_even for one in counted) > 1
        if is_sound and decay_of(counted)[1] <= request.precision:
            return counted, True
        if left < cost:
            return counted or [found], is_sound

        if counted:
            plan = _grown(plan, found, _needed_growth(counted, request.precision), 1, left / cost)
        elif number > 1 and not has_lesson:  # which needs neither more trials nor more time
            is_patchy = found.unevenness > UNEVEN or not is_spreading
            plan = _grown(plan, found, 2 if is_patchy else 1, 2 if is_spreading else 1, left / cost)
        plan = plan._replace(trials=bounded(plan.trials, Records(*states[0]["records"])))
