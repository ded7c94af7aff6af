"""A process on a small lattice as a chain, whose states are the orbits in which it has not ended."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import xlogy

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError
from dkqs.models.exact.lattices import census
from dkqs.models.exact.lattices.matrices import chances_between, rates_between
from dkqs.models.exact.lattices.orbits import orbits
from dkqs.models.exact.reactions import SLACK
from dkqs.models.records import all_states, seed_of
from dkqs.models.starts import filling
from dkqs.numerics.chain import Chain
from dkqs.numerics.classes import Links, links_of
from dkqs.numerics.threads import map_parts
from dkqs.rules.lattice_processes import LatticeProcess, Transitions, Updates

PARTS = 8  # of the rows of a large sparse matrix, which threads share
THREADED_ABOVE = 10**6  # entries; fewer take less time than handing them to threads


class LatticeChain(Chain):
    """With `keeps_all` it has even the states that cannot be reached from the process's `start`."""

    W: sparse.csr_array | Array

    def __init__(self, process: LatticeProcess, L: int, keeps_all: bool = False) -> None:
        self.process = process
        self.L = L
        self.orbits = orbits(process, L)
        self.totals = census.totals(process, L, self.orbits.states)
        is_open = ~process.until.holds(self.totals)
        if isinstance(process, Transitions):
            self._in_continuous_time(process, is_open)
        else:
            assert isinstance(process, Updates)
            self._in_discrete_time(process, is_open)
        if process.start and not keeps_all:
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
        rates = rates[self.alive][:, self.alive]
        rates += sparse.diags_array(self.rate - leaving[is_alive])
        rates.data /= self.rate
        self.W = sparse.csr_array(rates.T)
        # As on a ring, this trades more steps for fewer vectors in Arnoldi's method.
        self.stride = math.ceil(len(self.orbits.digits) / 2)

    def _in_discrete_time(self, process: Updates, is_open: NDArray) -> None:
        states = self.orbits.states
        can_change = process.is_restless[states, census.places_of_codes(process, self.L, states)].any(axis=0)
        self.alive = np.flatnonzero(is_open & can_change)
        chances = chances_between(process, self.L, self.orbits, self.alive)
        self.log_absorption = xlogy(1, chances[:, -1])
        self.W = chances[:, :-1].T

    def _keep_reachable(self) -> None:
        is_start = self.at_sites(all_states(seed_of(self.process, self.L), len(self.orbits.digits)))
        if not is_start.any():
            start = self.process.spelled(self.process.start)
            raise NoQSStateError(f"the process has ended at its start {start!r}, or cannot change there")
        forward = sparse.csr_array(self.W.T)
        kept = np.sort(breadth_first_order(forward, int(is_start.argmax()), return_predecessors=False))
        self.alive = self.alive[kept]
        self.log_absorption = self.log_absorption[kept]
        self.W = self.W[kept][:, kept]

    def links(self) -> Links:
        """Raises NoQSStateError unless they allow one QS state."""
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

    def observables(self) -> dict[str, NDArray]:
        return {name: self.totals[self.alive, state] for state, name in enumerate(self.process.states)}

    def share_of_N(self) -> Array:
        """The sites that N does not count are all in one state."""
        is_unused = ~self.process.is_counted
        is_unused[filling(self.process)] = False
        members = self.orbits.size * ~self.totals[:, :-1][:, is_unused].any(axis=1)
        return members[self.alive] / np.bincount(self.totals[:, -1], weights=members)[self.N]

    def at_sites(self, sites: NDArray) -> Array:
        return (self.alive == self.orbits.of_configuration[sites @ self.orbits.digits]).astype(float)

    def sample(self, p: Array) -> NDArray:
        """The states of one configuration, drawn from p."""
        return self.orbits.states[:, np.random.default_rng(0).choice(self.alive, p=p / p.sum())]
