"""The walker of a general process."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError
from dkqs.models.records import record_of_all, seed_of, snapshot
from dkqs.models.simulation.lattices import drivers
from dkqs.models.simulation.lattices.past import EVER, HELD, empty_past, store
from dkqs.models.simulation.lattices.steps import Steps
from dkqs.models.simulation.lattices.system import MovingLattice
from dkqs.models.simulation.spread import Spread
from dkqs.models.simulation.walker import STORING_EVERY, Counts, Walker
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.sectors import copies, in_first_copy

MOST_STARTS = 200  # random ones, before it is taken that none can go on
SMALL = 256  # sites; a larger lattice that can last stays long enough to fill its own past
FEWEST_LINEAGES, MOST_LINEAGES = 8, 128
FORGOTTEN = 24  # records in the warm-up for each of those, after which they bias nothing
WORK_AN_ATTEMPT = 2  # in the words of a ring, whose kernels are simpler


class LatticeWalker(Walker):
    """Its configurations are records, and its past looks after its own interval."""

    histogram_type = float

    def __init__(self, process: LatticeProcess, L: int, source: np.random.BitGenerator) -> None:
        self.process = process
        self.L = L
        self.source = source
        self.lattice = MovingLattice(process, L, np.random.Generator(source))
        self.largest_N = process.largest_N(L)
        sites = process.lattice.sites(L)
        engine = self.lattice.system.engine
        if isinstance(engine, Steps):
            self.work_a_step = WORK_AN_ATTEMPT * min(sites, engine.dense_from * len(engine.children))
            self._words_work = engine.words.work
        else:
            attempts = engine.rates[0] + engine.rates[1:].max()  # at a site
            self.work_a_step = WORK_AN_ATTEMPT * sites * attempts
            self.attempt_time = 1 / attempts
            self._words_work = np.zeros(0, np.uint64)
        self.storing_every = STORING_EVERY * self.attempt_time
        self.past = empty_past(sites, self.storing_every)

    def _random_record(self, rng: np.random.Generator, shares: Array) -> NDArray:
        sites = len(self.lattice.field.sites)
        states = np.searchsorted(np.cumsum(shares[:-1]), rng.random(sites)).astype(np.uint8)
        if copies(self.process, self.L) > 1:
            states *= in_first_copy(self.process, self.L, np.arange(sites))
        return record_of_all(states)

    def begin(self) -> NDArray:
        """Take the first sites of a QS run, and return them. They are random, unless the rule has a start."""
        rng = self.lattice.rng
        if self.process.start:
            self.lattice.load(seed_of(self.process, self.L))
            if self.lattice.has_ended:
                start = self.process.spelled(self.process.start)
                raise NoQSStateError(f"the process has ended at its start {start!r}, or cannot change there")
            return self.lattice.record
        count = len(self.process.states)
        shares = np.full(count, 1 / count)
        for _ in range(MOST_STARTS):
            self.lattice.load(self._random_record(rng, shares))
            if not self.lattice.has_ended:
                return self.lattice.record
            shares = rng.dirichlet(np.full(count, 0.5))
        raise NoQSStateError("the process has ended in every random configuration: give the rule a `start`")

    def remember(self, sites: NDArray, steps: float, warm_up: float) -> float:
        """Were a small lattice to restart from one lineage, a few doomed configurations could trap it."""
        further = 0
        if len(self.lattice.field.sites) <= SMALL:
            further = int(np.clip(warm_up / self.storing_every / FORGOTTEN, FEWEST_LINEAGES, MOST_LINEAGES))
        for _ in range(further):
            store(self.past, self.lattice.field)
            self.begin()
        store(self.past, self.lattice.field)
        self.past.counts[EVER] = 2 * further + 1  # so that all are in the later half
        return self.whole(self.attempt_time)

    def lengthen_past(self, interval: float, length: float, wanted: float, growth: float) -> float:
        return self.whole(self.attempt_time)

    def whole(self, span: float) -> float:
        return math.ceil(span) if isinstance(self.lattice.system.engine, Steps) else span

    def advance(self, interval: float, span: float, histogram: NDArray) -> Counts:
        lattice = self.lattice
        lattice.field.integrals[:] = 0
        absorptions, pairs = drivers.advance(lattice.system, lattice.rng, self.past, float(span), histogram)
        return Counts(absorptions, pairs, lattice.field.integrals.copy())

    def follow(self, lags: Array) -> tuple[NDArray, NDArray]:
        return drivers.follow(self.lattice.system, self.lattice.rng, self.past, lags)

    def paths(self, sites: NDArray, runs: int, lags: Array, spread: Spread) -> NDArray:
        return drivers.paths(self.lattice.system, self.lattice.rng, sites, runs, lags, spread, True)

    def snapshot(self) -> NDArray | None:
        if self.process.lattice.dimension != 2:
            return None
        return snapshot(self.process, self.L, self.lattice.record)

    def state(self) -> dict[str, Any]:
        pool, starts, counts, times = self.past
        starts = starts[: counts[HELD] + 1]
        return {
            "record": self.lattice.record,
            "source": self.source.state,
            "arrays": [self.lattice.field.clock, self._words_work, pool[: starts[-1]], starts, counts, times],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.lattice.load(state["record"])
        self.source.state = state["source"]
        own = [self.lattice.field.clock, self._words_work, *self.past]
        for array, given in zip(own, state["arrays"], strict=True):
            array[: len(given)] = given
