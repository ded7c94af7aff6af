"""One replica's trials in motion: short runs of the usual engine, with a splitting after each."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.backends import backend_of
from dkqs.models.records import Records, copied
from dkqs.models.simulation.driver import ENDED
from dkqs.models.simulation.system import System
from dkqs.models.splitting.levels import Claims, resampled
from dkqs.models.splitting.rare_events.branching import Runs
from dkqs.models.splitting.rare_events.steps import RareDraws
from dkqs.numerics.threads import stop_if_abandoned

SECONDS_A_STEP, SECONDS_A_TRIAL = 2e-4, 4e-7  # nominal: of the calls of one step, and of splitting a trial
LOOKED_AT = 200  # trials of each replica in a round, for rare events


class Measures(NamedTuple):
    """What is measured on each trial: the system's own measures, and N."""

    site_weights: Array  # [site, sum]
    is_used: NDArray  # marks those that say something new
    usual_totals: Array  # of the states, in the QS state

    def of(self, system: System, records: Records, N: NDArray) -> Array:
        return np.column_stack([system.measures(records, self.site_weights), N])

    def at(self, system: System, records: Records) -> Array:
        return self.of(system, records, system.kept_paths(records, np.zeros(1)).N[:, 0])

    def used(self, values: Array) -> Array:
        return np.ascontiguousarray(values[:, self.is_used])


class Pace(NamedTuple):
    """How far the trials move in one short run."""

    scatter: float  # ln of the mean square of their copies, whose mean is 1
    attempts: float  # of one trial

    @classmethod
    def mean(cls, paces: Iterable[Sequence[float]]) -> "Pace":
        return cls(*np.mean(list(paces), axis=0).tolist())


class Step(NamedTuple):
    """What became of the trials in one short run."""

    parents: NDArray  # of the new trials, among the old
    ended: NDArray  # the old trials that have ended,
    lost: Array  # their weights as shares of all,
    endings: NDArray  # and their ways to end
    pace: Pace


class Trials:
    """Weighted configurations, which together follow the QS state. Their weights add up to 1."""

    def __init__(self, system: System, measures: Measures, records: Records, weights: Array) -> None:
        self.system = system
        self.measures = measures
        self.records = records
        self.weights = weights
        self.has_rare_events = False  # whether any have been found, so that the runs branch
        self.has_leaps = False  # which make up for steps in discrete time, if one is too long a span
        self._rare_events = backend_of(system.process).rare_events(system)
        self._overhead = 0.0  # nominal seconds, beside the system's
        self._room = np.empty(0, np.uint32)
        self.values = measures.at(system, records)

    @property
    def seconds(self) -> float:
        """The work so far, as it would take on a usual core."""
        return self.system.seconds + self._rare_events.seconds + self._overhead

    def look_for_rare_events(self) -> None:
        """Look at trials of all weights, unless some are known already."""
        some = np.arange(0, self.records.size, math.ceil(self.records.size / LOOKED_AT))
        self.has_rare_events = self.has_rare_events or self._rare_events.can_follow(
            copied(self.records, some)
        )

    def _runs(self, span: float, depth: float) -> tuple[Runs, float]:
        """Run each trial for the span. Also count the attempts of them all."""
        system, count = self.system, self.records.size
        if self.has_leaps:
            leaps = cast(RareDraws, self._rare_events).leaps(self.records, self.measures.usual_totals, depth)
            return leaps, count * system.sites
        runs = Runs.at(np.arange(count), np.ones(count), self.records)
        if self.has_rare_events:
            work = self._rare_events.attempts
            return self._rare_events.after(span, runs), self._rare_events.attempts - work
        if len(self._room) < (room := count * system.longest_record):
            self._room = np.empty(2 * room, np.uint32)  # which takes memory only as it is filled
        work = system.attempts
        return runs.after(span, system, self._room), system.attempts - work

    def step(self, span: float, claims: Claims, count: int) -> Step:
        """Run each trial for the span, and split the survivors into about `count`."""
        stop_if_abandoned()
        system, before = self.system, self.records
        runs, attempts = self._runs(span, -math.log(claims.least_weight))
        self._overhead += (
            SECONDS_A_STEP + SECONDS_A_TRIAL * before.size + system.seconds_an_entry * len(before.pool)
        )
        weights = self.weights[runs.starts] * runs.shares
        has_ended = runs.N == ENDED
        ended, alive = has_ended.nonzero()[0], (~has_ended & (weights > 0)).nonzero()[0]
        losses = runs.starts[ended], weights[ended], runs.endings[ended]
        if not len(alive):  # the span is as long as a lifetime, so they try again with a shorter one
            return Step(np.arange(before.size), *losses, Pace(math.inf, attempts / before.size))
        values = self.measures.of(system, runs.records, runs.N)[alive]
        copies = claims.copies(self.measures.used(values), weights[alive], count)
        chosen, weights = resampled(weights[alive], copies, system.rng)
        self.records = copied(runs.records, alive[chosen])
        self.values = values[chosen]
        self.weights = weights / weights.sum()
        pace = Pace(math.log(len(copies) * (copies @ copies) / count**2), attempts / before.size)
        return Step(runs.starts[alive[chosen]], *losses, pace)
