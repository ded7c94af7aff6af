"""The work of a splitting's replicas: a first descent, and the rounds after it."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.records import Records, listed
from dkqs.models.simulation.replicas import Ensemble
from dkqs.models.simulation.restart_buffer import INTERVAL
from dkqs.models.simulation.system import System
from dkqs.models.simulation.walker import Walker
from dkqs.models.splitting.history import NOTES_A_DESCENT, losses_of, noted, route_of
from dkqs.models.splitting.learning import evidence_of
from dkqs.models.splitting.levels import LEAST_WEIGHT, Claims, Levels
from dkqs.models.splitting.trials import Measures, Pace, Trials
from dkqs.numerics import progress

REPLICAS = 8  # each must make its own first descent, so more would cost more than their errors gain
# The scatter that a span should give. With half of it a run is mostly the moving of records. With twice as
# much, rare trials that cross several levels at once carry a part of the flux, which most rounds then miss.
SCATTER = 1.0
# Of a trial in one run, since the claims' own noise gives some scatter at any span. A first descent has far
# more of that, from the levels that it opens.
FEWEST_ATTEMPTS, FEWEST_AT_FIRST = 0.05, 5
TRIALS_A_LEVEL = 3
FEWEST_TRIALS, MOST_TRIALS, MOST_ENTRIES = 400, 2**16, 2**24  # the last is of all their records
FIRST_MEMORY = 20  # splittings, for the claims of a first descent; so short a memory hurries it
# The depth in ln weight down to which a first descent opens levels, and its growth with each splitting. A
# faster one would follow trials that only have been quick, and are far too rare to matter.
FIRST_DEPTH, PACE = 10, 0.25
PATIENCE = 100  # splittings that may bring it no deeper, before its trials are doubled
BLOCKS = 4  # of a round, each half as long as a descent
NOTES_A_ROUND = BLOCKS * NOTES_A_DESCENT // 2
SHORTEST_DESCENT = 4  # attempts at each site
FEWEST_STEPS = 3  # between two notes, lest a quick descent make a round too short to forget the one before

State = dict[str, Any]  # of a replica after some work, as plain data


class Plan(NamedTuple):
    """How a round is run."""

    levels: Levels
    span: float  # of a trial's run between two splittings
    descent: float  # the time from the usual states to the end
    trials: int
    has_rare_events: bool
    has_leaps: bool
    least_weight: float  # of a level that claims any trials
    way: str = ""  # to end, whose route is followed


def bounded(trials: float, records: Records) -> int:
    """Keep a number of trials within what the memory allows, for records like these."""
    most = min(MOST_TRIALS, MOST_ENTRIES * records.size / max(len(records.pool), 1))
    return int(max(FEWEST_TRIALS, min(trials, most)))


def better_span(span: float, pace: Pace, is_continuous: bool, is_first: bool = False) -> float:
    """Move the span towards that which gives the right scatter. A first descent does so after each run."""
    fewest, boldness = (FEWEST_AT_FIRST, 0.2) if is_first else (FEWEST_ATTEMPTS, 1)
    excess = min(math.expm1(pace.scatter) / math.expm1(SCATTER), pace.attempts / fewest)
    factor = 1 / np.clip(excess, 0.4, 4)
    if is_continuous:
        return float(span * factor**boldness)
    return max(1.0, round(span * factor**boldness), span + 1 if factor > 2 else 0)


def _state_of(trials: Trials) -> State:
    trials.look_for_rare_events()
    return {
        "records": tuple(trials.records),
        "weights": trials.weights,
        "seconds": trials.seconds,
        "has_rare_events": trials.has_rare_events,
    }


def have_rare_events(states: list[State]) -> bool:
    return any(state["has_rare_events"] for state in states)


class Replicas:
    """The replicas of one solve. Each piece of their work is a checkpoint, which jobs can share."""

    def __init__(self, ensemble: Ensemble, site_weights: Array) -> None:
        self.ensemble = ensemble
        self.system = ensemble.spare_system()
        self.measures = Measures(site_weights, np.zeros(0, bool), np.zeros(0))

    def _system(self, replica: int, number: int) -> System:
        seed = self.ensemble.seeds[replica]
        own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 1, number))
        return self.ensemble._replace(seeds=[own]).system(0)

    def needs_leaps(self, span: float, least_weight: float) -> bool:
        """Whether a span is only a step or two in discrete time, and each site costs a factor e or more."""
        is_steep = -math.log(least_weight) > self.measures.usual_totals.max()
        return not self.system.process.is_continuous and span <= 2 and is_steep

    def _descend(self, replica: int, record: Any, levels: Levels, seconds: float) -> State:
        """Split copies of one record until some have ended, and for half as long again."""
        system = self._system(replica, 0)
        count = bounded(TRIALS_A_LEVEL * (levels.means / levels.widths).max(), listed([record]))
        trials = Trials(system, self.measures, listed([record] * count), np.full(count, 1 / count))
        claims = Claims(levels, FIRST_MEMORY)
        span, stop = system.whole(system.attempt_time), math.inf
        deepest, waited, steps = 1.0, 0, 0
        while claims.splittings < stop:
            if trials.seconds > seconds and stop == math.inf:
                least = min(deepest, 1 / count)
                raise ConvergenceError(
                    f"the effort is spent, and the trials are only at chances of e^{math.log(least):.0f} "
                    "on their way to an end: raise effort, if the process has one"
                )
            progress.report("the first descent of replica %d is at e^%.0f", replica + 1, math.log(deepest))
            claims.least_weight = max(LEAST_WEIGHT, math.exp(-FIRST_DEPTH - PACE * claims.splittings))
            if claims.splittings % PATIENCE == 0:
                trials.look_for_rare_events()
            step = trials.step(span, claims, count)
            span = better_span(span, step.pace, system.process.is_continuous, is_first=True)
            if trials.has_leaps or self.needs_leaps(span, claims.least_weight):
                trials.has_leaps, span = True, 1.0
            waited, steps = waited + 1, steps + 1
            if step.lost.sum() > claims.least_weight:  # which a rare event may be far below
                stop = min(stop, 1.5 * claims.splittings)
            elif trials.weights.min() < deepest / 10:
                deepest, waited = trials.weights.min(), 0
            elif waited > PATIENCE and stop == math.inf:
                count, waited, steps = bounded(2 * count, trials.records), 0, 0
        return _state_of(trials) | {
            "span": span,
            "steps": steps,
            "trials": count,
            "least": claims.least_weight,
        }

    def begin(self, walkers: Iterable[Walker], seconds: float) -> tuple[Plan, list[State]]:
        """Lay out the levels by a plain simulation, and let each replica find a way to an end in time."""
        records, series, intervals = [], [], []
        for walker in walkers:
            records.append(walker.system.record)
            series.append(self.measures.at(walker.system, walker.samples()))
            intervals.append(walker.buffer.times[INTERVAL])
        values = np.concatenate(series)
        self.measures = self.measures._replace(
            is_used=self.system.useful_measures(values),
            usual_totals=values[:, : len(self.system.names)].mean(axis=0),
        )
        levels = Levels.around(list(map(self.measures.used, series)), max(intervals))
        states = checkpoints.in_parts(
            "descent",
            lambda replica, _: self._descend(replica, records[2 * replica + 1], levels, seconds / REPLICAS),
            REPLICAS,
        )
        span, steps, trials = (
            np.median([state[key] for state in states]) for key in ("span", "steps", "trials")
        )
        span = self.system.whole(span)
        least = min(state["least"] for state in states)
        plan = Plan(levels, span, span * steps / 2, int(trials), have_rare_events(states), False, least)
        return plan._replace(has_leaps=True, span=1.0) if self.needs_leaps(span, least) else plan, states

    def timing(self, plan: Plan) -> tuple[int, float]:
        """Give the steps between two notes, and their span. With seasons, a block has whole cycles."""
        descent = max(plan.descent, SHORTEST_DESCENT * self.system.attempt_time)
        interval = max(FEWEST_STEPS * plan.span, descent / NOTES_A_DESCENT)
        if unit := self.system.cycle * BLOCKS / NOTES_A_ROUND:
            interval = math.ceil(interval / unit) * unit
        steps = math.ceil(round(interval / plan.span, 6))
        return steps, interval / steps if unit else plan.span

    def _stretch(self, system: System, state: State, plan: Plan) -> State:
        steps, span = self.timing(plan)
        trials = Trials(system, self.measures, Records(*state["records"]), state["weights"])
        trials.has_rare_events, trials.has_leaps = plan.has_rare_events, plan.has_leaps
        claims = Claims(plan.levels, steps * NOTES_A_DESCENT / 2, plan.least_weight)
        notes = [noted(trials, span, steps, claims, plan.trials) for _ in range(NOTES_A_ROUND)]
        losses = {way: own.reshape(BLOCKS, -1).mean(axis=1) / steps for way, own in losses_of(notes).items()}
        return _state_of(trials) | {
            "losses": losses,
            "evidence": tuple(evidence_of(notes, plan.levels, self.measures)),
            "route": route_of(notes, plan.way, system),
            "pace": tuple(Pace.mean(note.pace for note in notes)),
        }

    def run(self, number: int, plan: Plan, states: list[State]) -> list[State]:
        """Take every replica through one round."""

        def stretch(replica: int, name: str) -> State:
            progress.report(
                "round %d, with %d trials: replica %d of %d", number, plan.trials, replica + 1, REPLICAS
            )
            return self._stretch(self._system(replica, number), states[replica], plan)

        return checkpoints.in_parts(f"round{number}", stretch, REPLICAS)
