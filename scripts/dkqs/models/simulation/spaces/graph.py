"""Graphs, where activity may last longest at a few nodes, and hardly ever get from place to place."""

import threading
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.checkpoints import name_of
from dkqs.errors import NoQSStateError
from dkqs.graphs.graph import Graph
from dkqs.models.exact.graphs import checks
from dkqs.models.model import Cost
from dkqs.models.records import STATE_MASK, Records, joined, listed, record_of, sites_of, sums_over_sites
from dkqs.models.simulation.driver import Kernels
from dkqs.models.simulation.kernels.graphs import attempts, events, sis, steps, unlike_sis
from dkqs.models.simulation.kernels.graphs.counts import require_no_fault
from dkqs.models.simulation.kernels.graphs.field import (
    WORK,
    GraphLayout,
    MovingGraph,
    empty_field,
    groups_by_state,
    layout_of,
)
from dkqs.models.simulation.kernels.graphs.moves import Attempts, attempts_of
from dkqs.models.simulation.spaces.homes import Home, home_of
from dkqs.models.simulation.spaces.sites import SiteSystem
from dkqs.models.simulation.spread import FIRST, Spread, no_spread
from dkqs.numerics.chain import Chain
from dkqs.numerics.classes import NOTHING_LASTS
from dkqs.numerics.result import Result
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND
from dkqs.rules.networks import LatticeGraph

COMPANIONS = 3  # neighbours of a seed, for a rule in which a lone node cannot breed
WEAK = 0.1  # of the mean weight of a hub's edges; a neighbour with less may be another place
NEGLECTED = 0.05  # a node's share of the activity, over its centrality
SURE_VISITS = 20  # that its centrality should have brought a node, before it counts as avoided
LEAST_CENTRALITY = 0.02  # of all avoided nodes; places with less got few of the first seeds too
MOST_ACTIVE = 0.999  # as a node's chance, which keeps its weight finite
ALIKE = 0.05  # the relative scatter of weights that tell no more than N
_building = threading.RLock()  # so that the replicas wait for one set of tables


@lru_cache(maxsize=2)
def _shared(process: GraphProcess, L: int) -> tuple[GraphLayout, Attempts | None]:
    rates = process.rates(L)
    if process.is_continuous and not process.counts_neighbours:
        tables, layout = attempts_of(rates)
        return layout, tables
    return layout_of(process, rates.graph, groups_by_state(len(process.states), rates.graph.size)), None


@lru_cache(maxsize=2)
def home_in(process: GraphProcess, L: int) -> Home:
    """Find the part of the graph that a simulation of the QS state runs."""
    return home_of(process.habitat(L), L, lambda: GraphSystem(process, L, np.random.SFC64(0)))


def _loop_for(tables: Attempts) -> Kernels:
    """Choose the shortest loop that serves, so that only that one is compiled."""
    if not tables.is_sis:
        return attempts.KERNELS
    return unlike_sis.KERNELS if len(tables.rows) else sis.KERNELS


def _with_neighbours(node: int, neighbours: NDArray) -> NDArray:
    """List each once, as a record must. On a small lattice a site may be a neighbour twice, or its own."""
    return np.array(list(dict.fromkeys([int(node), *neighbours.tolist()])))


class GraphSystem(SiteSystem):
    process: GraphProcess
    seconds_an_attempt = 4e-8
    has_pictures = True

    def __init__(self, process: GraphProcess, L: int, source: np.random.BitGenerator) -> None:
        with _building:
            super().__init__(process, L, source)
            self.habitat = process.habitat(L)
            graph = self.habitat.graph
            layout, tables = _shared(process, L)
        self.field = field = empty_field(process, graph, layout)
        self._changing = [field.members, field.places, field.clock]
        self.attempt_time = 1 / process.usual_rate(len(graph.forward.targets) / graph.size)
        self.is_weighted = process.uses_weights or not self.habitat.is_whole
        if not (tables and tables.is_sis) or len(tables.rows):
            self.seconds_an_entry = 2e-8  # by the general `load`
        if tables:
            self.kernels = _loop_for(tables)
            self.state = MovingGraph(field, layout, tables)
            caps = tables.caps[layout.groups.of_kind].max(axis=1)  # which know the weights
            self.attempt_time = graph.size / (float(np.bincount(layout.groups.kinds) @ caps) or graph.size)
        elif process.is_continuous:
            self.kernels = events.KERNELS
            self.state = MovingGraph(field, layout, events.events_of(self.habitat.rates, field, layout))
        else:
            self.kernels = steps.KERNELS
            engine = steps.steps_of(self.habitat.rates)
            self.state = MovingGraph(field, layout, engine)
            self._changing += [engine.chances, engine.lists, engine.lengths, engine.places, engine.is_stale]

    @classmethod
    def seed_numbers(cls, process: GraphProcess, L: int) -> Sequence[float]:
        """Leave out what the nodes are called."""
        return bytes.fromhex(name_of(process.network.graph(L).structure, process.key_of_rule))

    @classmethod
    def require_meaning(cls, process: GraphProcess, L: int) -> None:
        checks.require_meaning(process, L)

    @classmethod
    def require_qs_state(cls, process: GraphProcess, L: int) -> None:
        checks.require_one_sector(process)
        chain = checks.quick_chain(process, L) if checks.is_drawn(process) else None
        if chain and not chain.links().can_last:
            raise NoQSStateError(NOTHING_LASTS)

    @classmethod
    def cost_of_a_step(cls, process: GraphProcess, L: int) -> Cost:
        """Take a tenth of the nodes to be active, since no run has told."""
        degree = process.network.mean_degree(L)
        nodes = process.site_count(L)
        work = 0.1 * nodes * process.usual_rate(degree)
        if process.counts_neighbours:
            work *= degree
        return Cost(
            cls.seconds_an_attempt * work,
            300 + 1.5e-4 * nodes * degree + 6e-4 * nodes * (len(process.states) - 1),
        )

    @property
    def attempts(self) -> float:
        return float(self.field.clock[WORK])

    @property
    def changing(self) -> list[NDArray]:
        return self._changing

    @cached_property
    def home(self) -> Home:
        with _building:
            return home_in(self.process, self.L)

    @property
    def graph(self) -> Graph:
        return self.home.graph

    @property
    def centrality(self) -> Array:
        return self.graph.centrality(self.is_weighted)

    def in_sector(self, states: NDArray) -> NDArray:
        return states * self.home.can_be[states, np.arange(self.sites)]

    def places_in_sector(self) -> NDArray:
        return super().places_in_sector() & self.home.can_be[1:].any(axis=0)

    def check(self) -> None:
        if not isinstance(self.state.engine, Attempts):
            require_no_fault(self.state.engine.counts, self.habitat.rates)

    def take_integrals(self, span: float) -> dict[str, Array]:
        is_there = self.field.sites == np.arange(1, len(self.names))[:, None]
        times = self.field.times.reshape(self.sites, -1).T + span * is_there
        self.field.times[:] = 0
        totals = times.sum(axis=1)
        return {
            "totals": np.append(self.sites * span - totals.sum(), totals),
            "profiles": times,
            "place": np.array(times.sum(axis=0) @ self.centrality),
        }

    def seeds(self, count: int, rng: np.random.Generator, among: Any = True) -> Records:
        """Draw them around central nodes. Below the threshold a dense start dies out elsewhere, as a rule."""
        states = np.flatnonzero(self.process.is_active)
        if self.process.has_start or not len(states) or states[0] == BACKGROUND:
            return super().seeds(count, rng)
        graph, can_be = self.home.graph, self.home.can_be
        if among is not True:  # then they may be in any part
            graph, can_be = self.habitat.links, self.habitat.can_be
        starts, targets, weights = graph.forward
        records = []
        chances = graph.centrality(self.is_weighted) * among * can_be[1:].any(axis=0)
        for node in rng.choice(self.sites, count, p=chances / chances.sum()):
            arcs = slice(starts[node], starts[node + 1])
            waits = rng.standard_exponential(arcs.stop - arcs.start)
            if self.is_weighted and weights is not None:
                waits /= np.maximum(weights[arcs], 1e-300)
            nodes = _with_neighbours(node, targets[arcs][np.argsort(waits)[:COMPANIONS]])
            chosen = states[rng.integers(len(states), size=len(nodes))]
            records.append(record_of(nodes, chosen * can_be[chosen, nodes]))
        return listed(records)

    def site_weights(self, result: Result) -> Array:
        """Weigh a node by its centrality, and by how seldom it is inactive, unless all are nearly alike."""
        assert result.profile is not None
        profile = np.minimum(result.profile, MOST_ACTIVE)
        weights = np.column_stack([np.sqrt(self.centrality), -np.log1p(-profile)])
        if not profile.any():
            return weights[:, :0]
        weights /= profile @ weights / profile.sum()
        return weights[:, profile @ (weights - 1) ** 2 / profile.sum() > ALIKE**2]

    def measures(self, records: Records, site_weights: Array) -> Array:
        if not site_weights.size:
            return self._totals(records)
        weighted = sums_over_sites(records, site_weights.T[:, :, None] * self.state.layout.is_active)
        return np.column_stack([self._totals(records), weighted])

    def pictures_of_route(self, records: Records, shares: Array) -> dict[str, Array]:
        is_active = self.process.is_active.astype(float)
        changes = is_active[records.pool & STATE_MASK] - is_active[BACKGROUND]
        table = sparse.csr_array(
            (changes, sites_of(records.pool), records.starts), (records.size, self.sites)
        )
        return {"profile": is_active[BACKGROUND] + (table.T @ shares).T}

    def crowded_start(self, rng: np.random.Generator) -> NDArray:
        """Fill all parts with the one active state. More states are mixed, lest all change in step."""
        states = rng.integers(len(self.names) == 2, len(self.names), self.sites, dtype=np.uint8)
        return self.record_of(states * self.habitat.can_be[states, np.arange(self.sites)])

    def dispersed(self, count: int, rng: np.random.Generator) -> Records:
        seeds = count // 3 if self.sites <= self.largest_small else count
        return joined([self.seeds(seeds, rng), super().dispersed(count - seeds, rng)])

    def local_start(self, result: Result) -> NDArray | None:
        """Activate the busiest hub and its neighbours."""
        if self.process.has_start or self.process.is_active[BACKGROUND] or result.profile is None:
            return None
        arcs = self.graph.forward
        weights = arcs.weights if self.is_weighted else None
        if not len(arcs.targets):
            return None
        hub = int((result.profile * np.bincount(arcs.sources, weights, self.sites)).argmax())
        own = slice(arcs.starts[hub], arcs.starts[hub + 1])
        neighbours = arcs.targets[own]
        if weights is not None and len(neighbours):
            neighbours = neighbours[weights[own] >= WEAK * weights[own].mean()]
        nodes = _with_neighbours(hub, neighbours)
        state = self.process.is_active.argmax()
        return record_of(nodes, state * self.home.can_be[state, nodes])

    def spread_from(self, record: NDArray, times: NDArray) -> Spread:
        """Measure each node's distance from the start in edges, whichever way they lead."""
        if not 0 < len(record) <= self.sites / 2 or self.process.is_active[BACKGROUND]:
            return no_spread()
        if isinstance(self.process.network, LatticeGraph):  # whose R^2 is not one of edges
            return no_spread()
        arcs = self.habitat.graph.forward.matrix()
        distances = dijkstra(arcs, directed=False, indices=sites_of(record), min_only=True)
        origins = np.zeros((len(times), 1), np.int64)
        return Spread(origins, np.zeros((len(times), FIRST + 1)), distances.reshape(-1, 1), np.inf)

    def small_chain(self, L: int) -> Chain | None:
        return checks.quick_chain(self.process, L)

    def exact_profile(self, chain: Any, p: Array) -> dict[str, Array]:
        return {"profile": p @ self.process.is_active[chain.configurations(np.arange(len(p)))]}

    def neglected_places(self, result: Result) -> NDArray | None:
        is_at_home = self.home.can_be[1:].any(axis=0)
        is_avoided = self._avoided_places(result)
        is_neglected = np.where(
            is_at_home, is_avoided, self.habitat.is_habitable & (not self.process.has_start)
        )
        return is_neglected if is_neglected.any() else None

    def _avoided_places(self, result: Result) -> NDArray | bool:
        centrality, profile = self.centrality, result.profile
        are_alike = np.allclose(centrality, centrality[0], atol=0)  # as on a regular graph
        if self.process.has_start or are_alike or profile is None or not profile.any():
            return False
        is_neglected = profile / profile.sum() < NEGLECTED * centrality
        is_avoided = is_neglected & (centrality * (result.absorptions or 0) > SURE_VISITS)
        return is_neglected if centrality[is_avoided].sum() > LEAST_CENTRALITY else False

    def _alternates(self) -> bool:
        """Whether activity must leave every node in each step, and then runs round a cycle of the graph."""
        process = self.process
        if process.is_continuous:
            return False
        rates = self.habitat.rates
        nodes = np.arange(self.sites)
        alone = rates.amid(BACKGROUND, nodes)
        always_leaves = not any(
            rates.chances(state, nodes, alone)[1:].any() for state in range(len(self.names))
        )
        return always_leaves and self.graph.period > 1

    def why_classes_mislead(self, result: Result) -> Caution | None:
        if self.home.has_rival:
            return Caution(
                "several_classes",
                "the attributes leave parts that never meet, and short runs cannot tell which lives longest, "
                "since several never end; the result is of the one that `profile` shows",
            )
        if self._alternates():
            return Caution(
                "several_classes",
                f"the rule and the graph part the nodes into {self.graph.period} sets that are active in "
                "turn, as on a bipartite graph, so the QS state need not be unique, "
                "and the run may hold several copies of it",
            )
        if self.graph.cyclic_parts > 1:
            return Caution(
                "several_classes",
                f"the directed graph has {self.graph.cyclic_parts:,} strongly connected parts with cycles, "
                "and a run cannot return to one that it has lost, "
                "so it may show another than the one that lives longest",
            )
        return None
