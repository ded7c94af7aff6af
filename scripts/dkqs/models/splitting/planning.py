"""The plan of each round, until the flux into the ends is known well enough or the effort is spent.

A round counts only once nothing is left to learn, and no weight that matters is still spreading. One that
is uneven gets more trials in the next, and one that is too short for something slow gets more time.
"""

import numpy as np

from dkqs.models.records import Records
from dkqs.models.simulation.precision import Climb, Request
from dkqs.models.splitting.history import NOTES_A_DESCENT
from dkqs.models.splitting.learning import Evidence, taught
from dkqs.models.splitting.replicas import (
    BLOCKS,
    Plan,
    Replicas,
    State,
    better_span,
    bounded,
    have_rare_events,
)
from dkqs.models.splitting.rounds import Round, decay_of, shares_of, that_count
from dkqs.models.splitting.trials import Pace

MISALIGNED = 0.6  # squared deviations between the route and the trials, which learning cures, and not number
SMOOTH = 0.02  # the unevenness below which the trials sample the route well, however unlike it they are
COARSE = 2  # a round whose span proves so many times too long may have missed rare long jumps
MOST_LESSONS = 12  # rounds that may wait for the cure of misalignment or a long span
COARSE_SCATTER = 2.0  # of one step in discrete time, above which leaps are worth their thirtyfold work
RELAXATIONS = 10  # of a measure, within which its weight has spread from the usual states to any end
TOO_RARE = 1e-3  # of the flux in one step; a level with less weight than that cannot add to it
# Of the trials, between rounds that count. Half of a round's flux was under way before it began, so a far
# larger round would have the noise of the smaller one.
MOST_GROWTH = 1.5
MARGIN = 1.3  # on the time that the route spends away from the usual states, for its way out of those


def _round_of(replicas: Replicas, plan: Plan, states: list[State]) -> Round:
    ways = sorted({way for state in states for way in state["losses"]})
    losses = {way: np.array([state["losses"].get(way, np.zeros(BLOCKS)) for state in states]) for way in ways}
    steps, span = replicas.timing(plan)
    routes = [state["route"] for state in states]
    weights = np.array([Evidence(*state["evidence"]).weights for state in states])
    pace = Pace.mean(state["pace"] for state in states)
    return Round(losses, span, steps * span, plan.trials, pace, routes, weights)


def _next_plan(plan: Plan, found: Round, states: list[State], replicas: Replicas) -> tuple[Plan, float]:
    """Learn from a round, and tell how far its trials were from the route."""
    plan = plan._replace(has_rare_events=have_rare_events(states))
    if not found.losses:
        return plan._replace(descent=2 * plan.descent), 0.0
    levels, misalignment = taught(
        plan.levels, [Evidence(*state["evidence"]) for state in states], found.lost.mean()
    )
    is_deep = np.median(np.nan_to_num([route["deep"] for route in found.routes], nan=1.0), axis=0)
    least_weight = float(TOO_RARE * found.lost.mean())
    is_continuous = replicas.system.process.is_continuous
    span = better_span(found.span, found.pace, is_continuous)
    is_coarse = not is_continuous and found.span == 1 and found.pace.scatter > COARSE_SCATTER
    if plan.has_leaps or is_coarse or replicas.needs_leaps(span, least_weight):
        plan, span = plan._replace(has_leaps=True), 1.0
    way = max(found.losses, key=lambda way: found.losses[way].sum())
    descent = float(MARGIN * found.interval * is_deep.sum())
    return plan._replace(
        levels=levels, span=span, descent=descent, least_weight=least_weight, way=way
    ), misalignment


def _needed_growth(counted: list[Round], precision: float) -> float:
    """Estimate the work that is still needed, in units of the last round, with a tenth to spare."""
    lacking = 1.1 * (decay_of(counted)[1] / precision) ** 2 - 1
    return float(np.clip(lacking / shares_of(counted)[-1], 1, MOST_GROWTH))


def _grown(plan: Plan, last: Round, trials: float, time: float, affordable: float) -> Plan:
    """Give the next round so many times the trials and the time, as far as that is affordable."""
    affordable = max(affordable, 1)
    if time > 1:
        time = min(time, affordable)
        plan = plan._replace(descent=max(plan.descent, time * NOTES_A_DESCENT * last.interval))
    return plan._replace(trials=int(min(trials, affordable / time) * plan.trials))


def run_rounds(replicas: Replicas, plain: Climb, request: Request) -> tuple[list[Round], bool]:
    """Run until the request is met or its effort is spent. Give the rounds that count, or else the last one.

    The second value tells whether they can be trusted, for which two must be even.
    """
    left = 60 * request.effort - plain.seconds
    plan, states = replicas.begin(plain.walkers, left / 2)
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

        kinds_of_runs = plan.has_rare_events, plan.has_leaps
        if earlier:
            are_filling = found.filling_since(earlier, plan.levels, are_filling)
            are_slow = time < RELAXATIONS * plan.levels.relaxation_times
            levels = plan.levels.still_open(are_slow | found.are_unexplored(plan.levels))
            plan = plan._replace(levels=levels._replace(are_open=levels.are_open | are_filling))
        plan, misalignment = _next_plan(plan, found, states, replicas)
        has_missed_events = kinds_of_runs != (plan.has_rare_events, plan.has_leaps)
        is_misaligned = misalignment > MISALIGNED and found.unevenness > SMOOTH
        has_lesson = lessons < MOST_LESSONS and (is_misaligned or found.span > COARSE * plan.span)
        is_spreading = earlier is not None and bool(plan.levels.are_open.any())
        is_learning = earlier is None or is_spreading or has_missed_events or has_lesson
        lessons += has_lesson
        earlier = None if has_missed_events else found

        rounds = [] if is_learning else [*rounds, found]
        counted = that_count(rounds)
        is_sound = sum(one.is_even for one in counted) > 1
        if is_sound and decay_of(counted)[1] <= request.precision:
            return counted, True

        if counted:
            plan = _grown(plan, found, _needed_growth(counted, request.precision), 1, left / cost)
        elif number > 1 and not has_lesson:  # a lesson needs neither more trials nor more time
            lacks_trials = found.is_patchy or not is_spreading
            plan = _grown(plan, found, 2 if lacks_trials else 1, 2 if is_spreading else 1, left / cost)
        plan = plan._replace(trials=bounded(plan.trials, Records(*states[0]["records"])))
        steps, span = replicas.timing(plan)
        growth = plan.trials / found.trials * steps * max(span, found.span) / found.interval
        if left < cost * max(1, growth / 2):  # half, since that growth takes a short step for a long one
            return counted or [found], is_sound
