"""One replica's trials in motion: short runs of the usual engine, with a splitting after each."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records, copied
from dkqs.models.simulation.driver import ENDED
from dkqs.models.simulation.system import System
from dkqs.models.splitting.levels import Claims, resampled
from dkqs.numerics.threads import stop_if_abandoned

# Nominal: of the calls of one step, of splitting a trial, and of moving an entry of its record.
SECONDS_A_STEP, SECONDS_A_TRIAL, SECONDS_AN_ENTRY = 2e-4, 4e-7, 2e-8


class Measures(NamedTuple):
    """What is measured on each trial: the system's own measures, and N."""

    site_weights: Array  # [site, sum]
    is_used: NDArray  # marks those that say something new

    def of(self, system: System, records: Records, N: NDArray) -> Array:
        return np.column_stack([system.measures(records, self.site_weights), N])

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
        self._overhead = 0.0  # nominal seconds, beside the system's
        self._room = np.empty(0, np.uint32)
        self.values = self._values(records, system.kept_paths(records, np.zeros(1)).N[:, 0])

    @property
    def seconds(self) -> float:
        """The work so far, as it would take on a usual core."""
        return self.system.seconds + self._overhead

    def _values(self, records: Records, N: NDArray) -> Array:
        return self.measures.of(self.system, records, N)

    def step(self, span: float, claims: Claims, count: int) -> Step:
        """Run each trial for the span, and split the survivors into about `count`."""
        stop_if_abandoned()
        system = self.system
        if len(self._room) < (room := self.records.size * system.longest_record):
            self._room = np.empty(2 * room, np.uint32)  # which takes memory only as it is filled
        work = system.attempts
        paths = system.moved(self.records, span, self._room)
        attempts = (system.attempts - work) / self.records.size
        self._overhead += (
            SECONDS_A_STEP + SECONDS_A_TRIAL * self.records.size + SECONDS_AN_ENTRY * len(self.records.pool)
        )
        has_ended = paths.N[:, 0] == ENDED
        ended, alive = np.flatnonzero(has_ended), np.flatnonzero(~has_ended)
        lost = self.weights[ended]
        if not len(alive):  # the span is as long as a lifetime, so they try again with a shorter one
            return Step(
                np.arange(self.records.size), ended, lost, paths.endings[ended], Pace(math.inf, attempts)
            )
        values = self._values(paths.records, paths.N[:, 0])[alive]
        copies = claims.copies(self.measures.used(values), self.weights[alive], count)
        chosen, weights = resampled(self.weights[alive], copies, system.rng)
        self.records = copied(paths.records, alive[chosen])
        self.values = values[chosen]
        self.weights = weights / weights.sum()
        pace = Pace(math.log(np.mean(copies**2) / copies.mean() ** 2), attempts)
        return Step(alive[chosen], ended, lost, paths.endings[ended], pace)
