"""What the walkers of lattices and of graphs share: how a run begins, and how its past does."""

from abc import abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError
from dkqs.models.records import record_of_all, seed_of
from dkqs.models.simulation.past import EVER, HELD, Past
from dkqs.models.simulation.walker import Walker
from dkqs.rules.processes import General

MOST_STARTS = 200  # random ones, before it is taken that none can go on
SMALL = 256  # sites; a larger system that can last stays long enough to fill its own past
FEWEST_LINEAGES, MOST_LINEAGES = 8, 128
FORGOTTEN = 24  # records in the warm-up for each of those, after which they bias nothing


class Moving(Protocol):
    """A lattice or a graph in motion."""

    rng: np.random.Generator

    def load(self, record: NDArray) -> None: ...
    @property
    def record(self) -> NDArray: ...
    @property
    def has_ended(self) -> bool: ...


class RecordWalker(Walker):
    """Its configurations are records, and its past looks after its own interval."""

    histogram_type = float
    past: Past

    def __init__(self, process: General, L: int, source: np.random.BitGenerator, moving: Moving) -> None:
        self.process = process
        self.L = L
        self.source = source
        self.moving = moving
        self.sites = process.node_count(L)
        self.largest_N = process.largest_N(L)

    @abstractmethod
    def store(self) -> None:
        """Add its present sites to its past."""

    def _random_states(self, shares: Array) -> NDArray:
        return np.searchsorted(np.cumsum(shares[:-1]), self.moving.rng.random(self.sites)).astype(np.uint8)

    def begin(self) -> NDArray:
        """Take the first sites of a QS run, and return them. They are random, unless the rule has a start."""
        moving = self.moving
        if self.process.start:
            moving.load(seed_of(self.process, self.L))
            if moving.has_ended:
                start = self.process.spelled(self.process.start)
                raise NoQSStateError(f"the process has ended at its start {start!r}, or cannot change there")
            return moving.record
        count = len(self.process.states)
        shares = np.full(count, 1 / count)
        for _ in range(MOST_STARTS):
            moving.load(record_of_all(self._random_states(shares)))
            if not moving.has_ended:
                return moving.record
            shares = moving.rng.dirichlet(np.full(count, 0.5))
        raise NoQSStateError("the process has ended in every random configuration: give the rule a `start`")

    def _store_lineages(self, count: int) -> None:
        """Were a small system to restart from one lineage, a few doomed configurations could trap it."""
        for _ in range(count if self.sites <= SMALL else 0):
            self.store()
            self.begin()

    def remember(self, sites: NDArray, steps: float, warm_up: float) -> float:
        self._store_lineages(
            int(np.clip(warm_up / self.storing_every / FORGOTTEN, FEWEST_LINEAGES, MOST_LINEAGES))
        )
        self.store()
        self.past.counts[EVER] = 2 * self.past.counts[HELD] - 1  # so that all are in the later half
        return self.whole(self.attempt_time)

    def lengthen_past(self, interval: float, length: float, wanted: float, growth: float) -> float:
        return self.whole(self.attempt_time)
