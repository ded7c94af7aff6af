"""The process itself: a rule on all the configurations of a lattice or a graph, or a population on all N."""

import math
from dataclasses import replace

from numpy.typing import ArrayLike, NDArray

from dkqs.models.exact.chains import plain_chain, ring_chain, ring_links
from dkqs.models.exact.graphs import checks as graph_checks
from dkqs.models.exact.graphs.chain import GraphChain, graph_chain
from dkqs.models.exact.lattices.chain import LatticeChain
from dkqs.models.exact.lattices.checks import (
    bits_of,
    orbit_count,
    require_exact_size,
    require_one_sector,
    require_room,
)
from dkqs.models.model import Corrections, Cost, Model, Point, SharedTable
from dkqs.models.population import Site
from dkqs.models.records import all_states, record_of_all, snapshot
from dkqs.models.starts import Configuration, read_lattice_start, start_of_chain
from dkqs.numerics.chain import Chain
from dkqs.numerics.evolution import Evolution, StartingSites, evolve_chain
from dkqs.numerics.result import Result, summarise
from dkqs.numerics.solvers import solve_chain
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import LatticeProcess, Transitions
from dkqs.rules.processes import Automaton, General, RingProcess
from dkqs.rules.rule import Rule

MAX_L = 28
POPULATION = Site()


def _cost_on_lattice(process: LatticeProcess, L: int) -> Cost:
    """The constants are fitted to timed solves."""
    configurations = 2 ** bits_of(process, L)
    orbits = orbit_count(process, L)
    if isinstance(process, Transitions):
        sites = process.lattice.sites(L)
        moves = orbits * sites
        return Cost(0.05 + 3e-7 * moves * sites, 5e-6 * configurations + 2e-4 * moves, most_threads=4)
    return Cost(0.05 + 5e-9 * orbits * configurations + 3e-7 * orbits**2, 7e-5 * orbits**2, most_threads=4)


def _checked_chain(process: LatticeProcess, L: int) -> LatticeChain:
    chain = LatticeChain(process, L)
    chain.has_classes = chain.links().has_classes
    return chain


def _solve_on_lattice(process: LatticeProcess, point: Point) -> Result:
    chain = _checked_chain(process, point.L)
    solution = solve_chain(chain, point.options)
    result = summarise(solution, point.sites)
    if process.lattice.dimension != 2:
        return result
    return replace(result, snapshot=snapshot(process, point.L, record_of_all(chain.sample(solution.p))))


def _cost_on_graph(process: GraphProcess, L: int) -> Cost:
    """The constants are fitted to timed solves."""
    configurations = len(process.states) ** L
    if not process.is_continuous:
        return Cost(0.05 + 1e-8 * configurations**2, 3e-5 * configurations**1.5)
    megabytes = min(8e-4 * configurations, 12_000) + 1e-4 * configurations
    return Cost(0.05 + 1e-7 * configurations * L**2, megabytes, most_threads=8)


def _checked_graph_chain(process: GraphProcess, L: int) -> GraphChain:
    chain = graph_chain(process, L)
    chain.has_classes = chain.links().has_classes
    return chain


def _solve_on_graph(process: GraphProcess, point: Point) -> Result:
    chain = _checked_graph_chain(process, point.L)
    solution = solve_chain(chain, point.options)
    return replace(summarise(solution, point.sites), profile=chain.profile(solution.p))


def _evolve_in_general(process: General, L: int, initial: ArrayLike, times: NDArray) -> Evolution:
    sites = process.node_count(L)
    given = read_lattice_start(initial, process, L)
    start = StartingSites(all_states(given.record, sites)) if isinstance(given, Configuration) else given
    if isinstance(process, GraphProcess):
        return evolve_chain(graph_chain(process, L, keeps_all=True), start, sites, times)
    return evolve_chain(LatticeChain(process, L, keeps_all=True), start, sites, times)


class Exact(Model):
    """A population is passed on to the model `site`, which solves it without approximation too."""

    name = "exact"
    summary = "all states of the lattice, the graph or the population, without approximation"
    revision = 2
    upgrade = f"{POPULATION.upgrade}, and a ring with several classes of states could hide a tie"
    observables = (*Model.observables, "mean_Z")

    def check(self, point: Point) -> None:
        process = point.process
        L = point.L
        if isinstance(process, GraphProcess):
            graph_checks.require_exact_size(process, L)
            graph_checks.require_meaning(process, L)
            graph_checks.require_one_sector(process)
            return
        if isinstance(process, LatticeProcess):
            require_exact_size(process, L)
            require_room(process, L)
            require_one_sector(process, L)
            return
        if not isinstance(process, RingProcess):
            POPULATION.check(point)
            return
        if L > MAX_L:
            raise ValueError(
                f"L = {L:,} would take some 10^{L * math.log10(2) - 7.8:.0f} GB; "
                f"the exact model is limited to L <= {MAX_L}, so use the model 'simulation'"
            )
        ring_links(process, L)
        if isinstance(process, Automaton) and process.by_active_parents:
            single, double = process.by_active_parents
            if single == 0 and double ** (L * L / 2) < 1e-140:
                raise ValueError("only the full ring lasts here, and its weight underflows: use a smaller L")

    def check_in_time(self, point: Point) -> None:
        if point.rule.is_lattice:
            super().check_in_time(point)
        else:
            POPULATION.check_in_time(point)

    def still_holds(self, point: Point, revision: int) -> bool:
        if not point.rule.is_lattice:
            return POPULATION.still_holds(point, revision)
        if not isinstance(process := point.process, RingProcess):
            return False
        return revision < self.revision == 2 and not ring_links(process, point.L).has_classes

    def cost(self, point: Point) -> Cost:
        """The constants are fitted to timed solves."""
        process = point.process
        if isinstance(process, GraphProcess):
            return _cost_on_graph(process, point.L)
        if isinstance(process, LatticeProcess):
            return _cost_on_lattice(process, point.L)
        if not isinstance(process, RingProcess):
            return POPULATION.cost(point)
        rings = 2.0**point.L
        factor = 1 if process.is_mirror_symmetric else 2
        if not process.only_empty_absorbs:
            factor *= 3
        slowness = factor
        if point.options.method != "auto":
            slowness *= 6
        if isinstance(process, Automaton):
            reach = process.parents - 1
            slowness *= reach**2
            if process.chances[-1] > 0.9:  # clusters are nearly compact, and relax slowly
                slowness *= 2
            return Cost(0.006 + 5e-7 * rings * slowness, 1.7e-5 * rings * factor * reach, most_threads=4)
        return Cost(0.02 + 1e-7 * point.L * rings * slowness, 3e-5 * rings * factor, most_threads=4)

    def corrections(self, rule: Rule) -> Corrections:
        if rule.is_lattice:
            return Corrections(are_regular=True)
        return POPULATION.corrections(rule)

    def chain(self, point: Point) -> Chain:
        process = point.process
        if isinstance(process, GraphProcess):
            return _checked_graph_chain(process, point.L)
        if isinstance(process, LatticeProcess):
            return _checked_chain(process, point.L)
        if isinstance(process, RingProcess):
            return ring_chain(process, point.L)
        return POPULATION.chain(point)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        process = point.process
        if isinstance(process, GraphProcess):
            return _solve_on_graph(process, point)
        if isinstance(process, LatticeProcess):
            return _solve_on_lattice(process, point)
        if point.rule.is_lattice:
            return super().solve(point)
        return POPULATION.solve(point)

    def evolve(self, point: Point, initial: ArrayLike, times: NDArray, runs: int) -> Evolution:
        process = point.process
        if isinstance(process, General):
            return _evolve_in_general(process, point.L, initial, times)
        if not isinstance(process, RingProcess):
            return POPULATION.evolve(point, initial, times, runs)
        start = start_of_chain(initial, point.L, process.activity)
        return evolve_chain(plain_chain(process, point.L, keeps_all=True), start, point.L, times)
