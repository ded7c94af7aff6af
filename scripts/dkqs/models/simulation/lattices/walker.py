"""The walker of a general process on a lattice."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import snapshot
from dkqs.models.simulation.lattices import drivers
from dkqs.models.simulation.lattices.steps import Steps
from dkqs.models.simulation.lattices.system import MovingLattice
from dkqs.models.simulation.past import empty_past, held_arrays
from dkqs.models.simulation.record_walker import RecordWalker
from dkqs.models.simulation.spread import Spread
from dkqs.models.simulation.walker import STORING_EVERY, StretchCounts
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.sectors import copies, in_first_copy

WORK_AN_ATTEMPT = 2  # in the words of a ring, whose kernels are simpler


class LatticeWalker(RecordWalker):
    moving: MovingLattice
    process: LatticeProcess

    def __init__(self, process: LatticeProcess, L: int, source: np.random.BitGenerator) -> None:
        super().__init__(process, L, source, MovingLattice(process, L, np.random.Generator(source)))
        sites = self.sites
        engine = self.moving.system.engine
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

    def _random_states(self, shares: Array) -> NDArray:
        states = super()._random_states(shares)
        if copies(self.process, self.L) > 1:
            states *= in_first_copy(self.process, self.L, np.arange(self.sites))
        return states

    def store(self) -> None:
        drivers.store(self.past, self.moving.field)

    def whole(self, span: float) -> float:
        return math.ceil(span) if isinstance(self.moving.system.engine, Steps) else span

    def advance(self, interval: float, span: float, histogram: NDArray) -> StretchCounts:
        lattice = self.moving
        lattice.field.integrals[:] = 0
        absorptions, pairs = drivers.advance(lattice.system, lattice.rng, self.past, float(span), histogram)
        return StretchCounts(absorptions, pairs, lattice.field.integrals.copy())

    def follow(self, lags: Array) -> tuple[NDArray, NDArray]:
        return drivers.follow(self.moving.system, self.moving.rng, self.past, lags)

    def paths(self, sites: NDArray, runs: int, lags: Array, spread: Spread) -> NDArray:
        return drivers.paths(self.moving.system, self.moving.rng, sites, runs, lags, spread, True)

    def snapshot(self) -> NDArray | None:
        if self.process.lattice.dimension != 2:
            return None
        return snapshot(self.process, self.L, self.moving.record)

    def state(self) -> dict[str, Any]:
        return {
            "record": self.moving.record,
            "source": self.source.state,
            "arrays": [self.moving.field.clock, self._words_work, *held_arrays(self.past)],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.moving.load(state["record"])
        self.source.state = state["source"]
        own = [self.moving.field.clock, self._words_work, *self.past]
        for array, given in zip(own, state["arrays"], strict=True):
            array[: len(given)] = given
