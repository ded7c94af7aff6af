"""A process on a small lattice as a chain, whose states are the orbits in which it has not ended."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.special import xlogy

from dkqs.arrays import Array
from dkqs.models.exact.base import SLACK, ExactChain
from dkqs.models.exact.lattices import census
from dkqs.models.exact.lattices.matrices import chances_between, rates_between
from dkqs.models.exact.lattices.orbits import orbits
from dkqs.models.records import record_of_all, snapshot
from dkqs.numerics.classes import Links, links_of
from dkqs.numerics.result import Result
from dkqs.numerics.threads import map_parts
from dkqs.rules.lattice_processes import Transitions, Updates

PARTS = 8  # of the rows of a large sparse matrix, which threads share
THREADED_ABOVE = 10**6  # entries; fewer take less time than handing them to threads


class LatticeChain(ExactChain):
    """A chain on the orbits of a lattice. `keeps_all` keeps even those that `start` cannot reach."""

    W: sparse.csr_array | Array
    _endings: (
        sparse.csr_array | Array | None
    )  # [state, way]: the chance or rate of each, if there are several

    def __init__(self, process: Any, L: int, keeps_all: bool = False) -> None:
        super().__init__(process, L)
        self.orbits = orbits(process, L)
        self.totals = census.totals(process, L, self.orbits.states)
        is_open = ~process.until.holds(self.totals)
        if process.is_continuous:
            self._in_continuous_time(process, is_open)
        else:
            self._in_discrete_time(process, is_open)
        self.size = self.orbits.size[self.alive]
        if process.has_start and not keeps_all:
            self._keep_reachable()
        self.N = self.totals[self.alive, -1]
        # As floats, since there is no table over [N, Z].
        self.Z = census.occupied_bonds(process, L, self.orbits.states[:, self.alive]).astype(float)
        self._parts = [self.W]
        if sparse.issparse(self.W) and self.W.size > THREADED_ABOVE:
            edges = np.arange(PARTS + 1) * len(self.N) // PARTS
            self._parts = [self.W[first:stop] for first, stop in zip(edges[:-1], edges[1:], strict=True)]

    def _in_continuous_time(self, process: Transitions, is_open: NDArray) -> None:
        rates = rates_between(process, self.L, self.orbits)
        leaving = rates.sum(axis=1)
        is_alive = is_open & (leaving > 0)
        self.alive = np.flatnonzero(is_alive)
        self.rate = SLACK * leaving[is_alive].max(initial=0) or 1.0
        self.log_absorption = xlogy(1, (rates @ ~is_alive)[is_alive] / self.rate)
        ended = np.flatnonzero(~is_alive)
        way_of = self._list_ways(ended)
        self._endings = None
        if len(self._ways) > 1:
            by_way = sparse.csr_array(
                (np.ones(len(ended)), (ended, way_of)), (len(is_alive), len(self._ways))
            )
            self._endings = (rates @ by_way)[self.alive]
        rates = rates[self.alive][:, self.alive]
        rates += sparse.diags_array(self.rate - leaving[is_alive])
        rates.data /= self.rate
        self.W = sparse.csr_array(rates.T)
        # As on a ring, this trades more steps for fewer vectors in Arnoldi's method.
        self.stride = math.ceil(len(self.orbits.digits) / 2)

    def _in_discrete_time(self, process: Updates, is_open: NDArray) -> None:
        states = self.orbits.states
        can_change = process.is_restless[states, census.places_of_codes(process, self.L, states)].any(axis=0)
        is_alive = is_open & can_change
        self.alive = np.flatnonzero(is_alive)
        count = len(self.alive)
        column_of = np.cumsum(is_alive) - 1
        column_of[~is_alive] = count + self._list_ways(np.flatnonzero(~is_alive))
        chances = chances_between(process, self.L, self.orbits, self.alive, column_of)
        self._endings = chances[:, count:]
        self.log_absorption = xlogy(1, self._endings.sum(axis=1))
        self.W = chances[:, :count].T

    def _list_ways(self, ended: NDArray) -> NDArray:
        """Note the ways to end that these orbits are, and return the place of each among those."""
        is_absent = self.totals[ended, :-1] == 0
        self._ways, places = np.unique(is_absent @ 2 ** np.arange(is_absent.shape[1]), return_inverse=True)
        return places

    def _keep_reachable(self) -> None:
        forward = sparse.csr_array(self.W.T)
        steps = dijkstra(forward, indices=self.starting_states(), unweighted=True, min_only=True)
        kept = np.flatnonzero(np.isfinite(steps))
        self.alive = self.alive[kept]
        self.size = self.orbits.size[self.alive]
        self.log_absorption = self.log_absorption[kept]
        self.W = self.W[kept][:, kept]
        if self._endings is not None:
            self._endings = self._endings[kept]

    def links(self) -> Links:
        return links_of(sparse.csr_array(self.W), self.rate is not None, self.log_absorption > -np.inf)

    def step(self, p: Array) -> Array:
        if len(self._parts) == 1:
            return self.W @ p
        return np.concatenate(map_parts(lambda rows: rows @ p, self._parts))

    def diagonal(self) -> Array:
        return self.W.diagonal()

    def dense(self) -> Array:
        if isinstance(self.W, np.ndarray):
            return np.array(self.W, order="F")
        return self.W.toarray(order="F")

    def configurations(self, indices: NDArray) -> NDArray:
        return np.ascontiguousarray(self.orbits.states[:, self.alive[indices]].T)

    def total_of(self, state: int) -> NDArray:
        return self.totals[self.alive, state]

    def flux_by_ending(self, p: Array) -> dict[int, float]:
        fluxes = np.ones(1) if self._endings is None else p @ self._endings
        return dict(zip(self._ways.tolist(), fluxes, strict=True))

    def at_sites(self, sites: NDArray) -> Array:
        return (self.alive == self.orbits.of_configuration[sites @ self.orbits.digits]).astype(float)

    def completed(self, result: Result, p: Array) -> Result:
        """Add, in the plane, a snapshot of one configuration that is drawn from p."""
        if self.process.lattice.dimension != 2:
            return result
        states = self.orbits.states[:, np.random.default_rng(0).choice(self.alive, p=p / p.sum())]
        return replace(result, snapshot=snapshot(self.process, self.L, record_of_all(states)))
