"""A process on a small graph as a chain, whose states are the configurations in which it has not ended."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError
from dkqs.models.exact.base import SLACK, ExactChain
from dkqs.models.exact.graphs import rates
from dkqs.models.exact.graphs.halves import Halves, activity, around_of
from dkqs.numerics.classes import NEVER_ABSORBED, Links, checked_links
from dkqs.numerics.result import Result
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND

LINKED_IN_FULL = 2**11  # states, whose whole matrix takes a tenth of a second
BYTES_OF_ARNOLDI = 1.2e10
USUAL_VECTORS = 50  # that Arnoldi's method needs at the usual stride; they fall as the root of the stride


class GraphChain(ExactChain):
    """A chain on the configurations of one part of a graph, while all other nodes are in the background.

    With no `part` it has all parts, and even the configurations that `start` cannot reach.
    """

    def __init__(self, process: GraphProcess, L: int, part: int | None) -> None:
        super().__init__(process, L)
        habitat = process.habitat(L)
        self.rates = habitat.rates
        self.graph = habitat.graph
        self.halves = Halves(
            len(process.states), habitat.is_habitable if part is None else habitat.part_of == part
        )
        N = activity(process, self.graph, self.halves)
        self.is_alive = self._can_change()
        if process.until:
            totals = [self.halves.totals_of(state) for state in range(len(process.states))]
            self.is_alive &= process.until.value([*totals, N]) != 1
        if not habitat.can_be[:, self.halves.free].all():
            self.is_alive &= self.halves.total(np.uint8(1) - habitat.can_be.T) == 0
        ending = self._moved((~self.is_alive).astype(float), is_forward=False)
        self.alive = _index_of(self.is_alive)
        if process.has_start and part is not None:
            self.N = N[self.alive]
            first = np.flatnonzero(self.is_alive)[self.starting_states()]
            self.is_alive = self._reached(first, is_forward=True)
            self.alive = _index_of(self.is_alive)
        self.N = N[self.alive]
        self.log_absorption = xlogy(1, ending[self.alive])
        self._whole = np.zeros(len(N))

    @abstractmethod
    def _can_change(self) -> NDArray:
        """Mark the configurations that can change. It is called first, and prepares the moves."""

    @abstractmethod
    def _moved(self, x: Array, is_forward: bool) -> Array:
        """Compute W x, or x W, on all configurations. In continuous time, staying is left out."""

    def _number_of(self, states: NDArray) -> int:
        return int(states @ self.halves.places)

    def _reached(self, first: int | NDArray, is_forward: bool) -> NDArray:
        """Mark the living configurations that these lead to, or that lead to these."""
        is_reached = np.zeros(len(self.is_alive), bool)
        is_reached[first] = True
        while True:
            is_next = self.is_alive & (self._moved(is_reached.astype(float), is_forward) > 0)
            if not (is_next & ~is_reached).any():
                return is_reached
            is_reached |= is_next

    def links(self) -> Links:
        """Find the links, or raise NoQSStateError. In a large chain, a tie is left to the solver to find."""
        if len(self.N) <= LINKED_IN_FULL:
            return checked_links(self)
        can_end = self.on_all(self.log_absorption > -np.inf) > 0
        if (self._reached(can_end, is_forward=False) != self.is_alive).any():
            raise NoQSStateError(NEVER_ABSORBED)
        one = int(self.is_alive.argmax())
        is_one_class = all((self._reached(one, way) == self.is_alive).all() for way in (True, False))
        return Links(can_last=True, has_classes=not is_one_class)

    def on_all(self, p: NDArray) -> Array:
        """Extend p with 0 to all configurations. The next call writes over the array."""
        self._whole[self.alive] = p
        return self._whole

    def configurations(self, indices: NDArray) -> NDArray:
        numbers = self.alive.start + indices if isinstance(self.alive, slice) else self.alive[indices]
        return self.halves.configurations(numbers)

    def total_of(self, state: int) -> NDArray:
        return self.halves.totals_of(state)[self.alive]

    def is_within(self, is_open: NDArray) -> NDArray:
        closed = np.flatnonzero(~is_open)
        return self.halves.totals_of(BACKGROUND, closed)[self.alive] == len(closed)

    def open_to_start(self) -> NDArray:
        return super().open_to_start() & self.halves.is_free

    def flux_by_ending(self, p: Array) -> dict[int, float]:
        ended = np.flatnonzero(~self.is_alive)  # with any that the start cannot reach, and so no flux either
        ways = self.halves.absent(ended)
        if len(ended) == 1:
            return {int(ways[0]): 1.0}
        return dict(enumerate(np.bincount(ways, self._moved(self.on_all(p), is_forward=True)[ended])))

    def completed(self, result: Result, p: Array) -> Result:
        """Add the chance of each state, and that of being active, at each node."""
        profiles = self.halves.profiles(self.on_all(p))
        by_name = dict(zip(self.process.states, profiles, strict=True))
        return replace(result, profile=profiles[self.process.is_active].sum(axis=0), profiles=by_name)

    def at_sites(self, sites: NDArray) -> Array:
        return np.eye(1, len(self.is_alive), self._number_of(sites))[0, self.alive]


def _index_of(is_marked: NDArray) -> slice | NDArray:
    """Index the marked entries, by a slice if that will do, since a slice copies nothing."""
    first = int(is_marked.argmax())
    run = slice(first, first + np.count_nonzero(is_marked))
    return run if is_marked[run].all() else np.flatnonzero(is_marked).astype(np.int32)


class TransitionChain(GraphChain):
    """Continuous time on a graph, as the chain W = 1 + Q/`rate` of the generator Q."""

    rate: float
    _leaving: Array

    def __init__(self, process: GraphProcess, L: int, part: int | None) -> None:
        super().__init__(process, L, part)
        self.staying = 1 - self._leaving[self.alive] / self.rate
        del self._leaving
        self.most_vectors = min(self.most_vectors, int(BYTES_OF_ARNOLDI / self._whole.nbytes))
        # As on a ring, this trades more steps for fewer vectors in Arnoldi's method.
        self.stride = math.ceil(len(self.halves.free) / 2 * max(1, USUAL_VECTORS / self.most_vectors) ** 2)

    def _can_change(self) -> NDArray:
        self.terms = rates.terms_of(self.rates, self.halves)
        self._leaving = leaving = rates.applied(self.terms, np.ones(math.prod(self.halves.shape)), False)
        self.rate = SLACK * leaving.max() or 1.0
        return leaving > 0

    def _moved(self, x: Array, is_forward: bool) -> Array:
        image = rates.applied(self.terms, x, is_forward)
        image /= self.rate
        return image

    def step(self, p: Array) -> Array:
        image = self._moved(self.on_all(p), is_forward=True)[self.alive]
        image += self.staying * p
        return image

    def diagonal(self) -> Array:
        return self.staying


def _joint(chances: list[Array], configurations: int) -> Array:
    """Multiply some nodes' chances of [next state, configuration] to [configuration, their next states]."""

    def with_next(joint: Array, own: Array) -> Array:
        return (joint[:, :, None] * own.T[:, None]).reshape(configurations, -1)

    return reduce(with_next, chances, np.ones((configurations, 1)))


class UpdateChain(GraphChain):
    """Discrete time on a graph. Nodes are drawn independently, so W factorises into row and column."""

    def _chances_of(self, node: int) -> Array:
        """Tabulate the node's chances, as [next state, configuration]."""
        halves = self.halves
        around = around_of(self.rates, halves, node)
        own = np.broadcast_to(halves.states_of(node), halves.shape).ravel()
        chances = np.empty((halves.count, len(own)))
        for state in range(halves.count):
            there = {place: values[own == state] for place, values in around.items()}
            chances[:, own == state] = self.rates.chances(state, node, there)
        self._is_restless |= ((chances > 0) & (np.arange(halves.count)[:, None] != own)).any(axis=0)
        return chances

    def _can_change(self) -> NDArray:
        configurations = math.prod(self.halves.shape)
        self._is_restless = np.zeros(configurations, bool)
        self.to_row = _joint(list(map(self._chances_of, self.halves.row_nodes)), configurations)
        self.to_column = _joint(list(map(self._chances_of, self.halves.column_nodes)), configurations)
        return self._is_restless

    def _moved(self, x: Array, is_forward: bool) -> Array:
        if is_forward:
            return (self.to_row.T @ (x[:, None] * self.to_column)).ravel()
        return np.einsum("sc,sc->s", self.to_row @ x.reshape(self.halves.shape), self.to_column)

    def step(self, p: Array) -> Array:
        return self._moved(self.on_all(p), is_forward=True)[self.alive]

    def diagonal(self) -> Array:
        own = np.flatnonzero(self.is_alive)
        rows, columns = np.unravel_index(own, self.halves.shape)
        return self.to_row[own, rows] * self.to_column[own, columns]

    def dense(self) -> Array:
        rows, columns = np.unravel_index(np.flatnonzero(self.is_alive), self.halves.shape)
        return (self.to_row[self.alive][:, rows] * self.to_column[self.alive][:, columns]).T


def graph_chain(process: GraphProcess, L: int, part: int | None = 0) -> GraphChain:
    """Build the chain, with no check that it has a QS state."""
    kind = TransitionChain if process.is_continuous else UpdateChain
    return kind(process, L, part)
