"""The configurations from which the runs of `evolve` begin, on a ring of 0 and 1 or in any space."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.arrays import Array
from dkqs.models.records import record_of, record_of_all
from dkqs.models.simulation.graphs.system import MovingGraph
from dkqs.models.simulation.lattices.system import MovingLattice
from dkqs.models.simulation.rings import random_rings
from dkqs.models.simulation.spread import Spread, no_spread, spread_from, spread_on_lattice
from dkqs.models.simulation.walkers import is_absorbing
from dkqs.models.starts import Configuration, filling, read_lattice_start, read_start
from dkqs.numerics.evolution import StartingSites, as_distribution
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND
from dkqs.rules.processes import General, InSpace, RingProcess


class Beginnings(ABC):
    """One configuration for all runs, or random ones with a given distribution of N."""

    fixed: NDArray | None = None
    p_N: Array

    @abstractmethod
    def _random(self, N: int, rng: np.random.Generator) -> Iterator[NDArray | None]:
        """One configuration with this N after another; None for each in which the process has ended."""

    @abstractmethod
    def spread(self, times: NDArray) -> Spread:
        """Empty sums, for runs at these times."""

    def drawn(self, runs: int, rng: np.random.Generator) -> Iterator[tuple[NDArray, int]]:
        """Each configuration that can go on, with the number of runs that begin there."""
        if self.fixed is not None:
            yield self.fixed, runs
            return
        sources = {N: self._random(N, rng) for N in np.flatnonzero(self.p_N).tolist()}
        sizes = list(sources) * runs
        if len(sources) > 1:
            sizes = rng.choice(len(self.p_N), runs, p=self.p_N).tolist()
        for N in sizes:
            if (sites := next(sources[N])) is not None:
                yield sites, 1


class OnRing(Beginnings):
    def __init__(self, process: RingProcess, L: int, initial: ArrayLike) -> None:
        self.process = process
        self.L = L
        start = read_start(initial, L, process.activity)
        if isinstance(start, StartingSites):
            if is_absorbing(process, start.values):
                raise ValueError("the initial configuration is absorbing")
            self.fixed = start.values
            return
        self.p_N = as_distribution(start, L)
        if self.p_N.ndim != 1 or len(self.p_N) > L + 1:
            raise ValueError(f"initial must be one N, the {L} sites as 0 and 1, or an array over N = 0 ... L")

    def _random(self, N: int, rng: np.random.Generator) -> Iterator[NDArray | None]:
        for sites in random_rings(self.process.activity, self.L, N, rng):
            yield None if is_absorbing(self.process, sites) else sites

    def spread(self, times: NDArray) -> Spread:
        if self.fixed is None:
            return no_spread()
        return spread_from(self.process, self.fixed, times)


class InGeneral(Beginnings):
    def __init__(self, process: General, L: int, initial: ArrayLike) -> None:
        self.process = process
        self.L = L
        self._looking = threading.Lock()
        self._moving: MovingGraph | MovingLattice
        if isinstance(process, GraphProcess):
            self._moving = MovingGraph(process, L, np.random.default_rng(0))
        else:
            self._moving = MovingLattice(process, L, np.random.default_rng(0), uses_words=False)
        start = read_lattice_start(initial, process, L)
        if not isinstance(start, Configuration):
            self.p_N = start
            return
        if self._has_ended(start.record):
            raise ValueError(
                "the initial configuration is absorbing, or `until` holds there; "
                "give the sites, or for initial = 1 give the rule a `start`"
            )
        self.fixed = start.record

    def _has_ended(self, record: NDArray) -> bool:
        with self._looking:
            self._moving.load(record)
            return self._moving.has_ended

    def _random(self, N: int, rng: np.random.Generator) -> Iterator[NDArray | None]:
        sites = self.process.node_count(self.L)
        counted = np.flatnonzero(self.process.is_counted).astype(np.uint8)
        while True:
            chosen = rng.choice(counted, N)
            places = rng.choice(sites, N, replace=False, shuffle=False)
            if filling(self.process) == BACKGROUND:  # so that a seed costs nothing on a large graph
                record = np.sort(record_of(places, chosen))
            else:
                states = np.full(sites, filling(self.process), np.uint8)
                states[places] = chosen
                record = record_of_all(states)
            yield None if self._has_ended(record) else record

    def spread(self, times: NDArray) -> Spread:
        if isinstance(self.process, GraphProcess):
            return no_spread()
        is_dense = self.fixed is None or len(self.fixed) > self.process.lattice.sites(self.L) / 2
        if self.fixed is None or is_dense:
            return no_spread()
        return spread_on_lattice(self.process, self.L, self.fixed, times)


def beginnings_of(process: InSpace, L: int, initial: ArrayLike, runs: int) -> Beginnings:
    """Raises ValueError if no run could go on."""
    if isinstance(process, General):
        found: Beginnings = InGeneral(process, L, initial)
    else:
        found = OnRing(process, L, initial)
    if next(found.drawn(runs, np.random.default_rng(0)), None) is None:
        raise ValueError("the initial configurations are absorbing")
    return found
