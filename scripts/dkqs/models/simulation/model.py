"""Monte Carlo of a rule: its QS state by restarts, and its evolution by independent runs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from dkqs.checkpoints import name_of
from dkqs.errors import NoQSStateError
from dkqs.models.exact.chains import ring_links
from dkqs.models.exact.graphs import checks as graph_checks
from dkqs.models.exact.lattices.checks import is_quick, quick_links, require_one_sector, require_room
from dkqs.models.model import MOMENTS, Cost, Model, Point, SharedTable
from dkqs.models.population.model import community_of
from dkqs.models.records import seed_of, sites_of
from dkqs.models.simulation.communities.runs import evolve_community
from dkqs.models.simulation.communities.walker import SECONDS_AN_EVENT, first_states
from dkqs.models.simulation.graphs.system import SECONDS_AN_ATTEMPT
from dkqs.models.simulation.graphs.walker import attempts_a_step
from dkqs.models.simulation.lattices import bits
from dkqs.models.simulation.precision import Request, simulate_to
from dkqs.models.simulation.runs import evolve_runs
from dkqs.models.simulation.sampling import simulate
from dkqs.models.simulation.traps import cannot_be_trapped
from dkqs.models.simulation.walker import REPLICAS, WARM_UP
from dkqs.models.simulation.walkers import LONGEST_WITH_PAST
from dkqs.models.species import checks
from dkqs.numerics.evolution import Evolution
from dkqs.numerics.result import Result
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import LatticeProcess, Updates
from dkqs.rules.networks import Network
from dkqs.rules.processes import WIDEST, Automaton, InSpace, Reactions, RingProcess, Simulated
from dkqs.rules.reaction_networks import ReactionNetwork
from dkqs.rules.sectors import in_first_copy
from dkqs.rules.spaces import Lattice
from dkqs.settings import Number, Settings, Whole

MOST_SITES, MOST_SITES_IN_TIME = 10**7, 10**8
NOTHING_LASTS = "no QS distribution exists: every state is absorbed in a finite time"
FINEST_PRECISION = 1e-8  # which would take centuries
# Of a run with `precision`. Restarts from a short past bias it by up to an error, and this costs nothing.
LEAST_SECONDS = 0.1
# Only to plan a run with `precision`: at a threshold it takes L^Z (RELAXING + NOISE / precision^2) steps.
Z, RELAXING, NOISE = 1.58, 500, 0.05


class SimulationOptions(Settings):
    steps: Whole = Field(
        default=10**6,
        ge=100,
        le=10**12,
        description="simulation: steps, or units of time, that are measured over all replicas",
    )
    seed: Whole = Field(
        default=0, ge=0, lt=2**53, description="simulation: with the point, it sets the random numbers"
    )
    precision: Number = Field(
        default=0.0,
        ge=0,
        lt=1,
        description="simulation: in place of `steps`, the relative error of ⟨N⟩ to reach; 0 for none",
    )
    effort: Number = Field(
        default=10.0, gt=0, le=1e7, description="simulation: the bound on `precision`, in minutes of one core"
    )


def _simulated(point: Point, is_sparse: bool = False) -> Simulated:
    """A long ring takes the general form, which spends nothing on empty sites, unless words are quicker."""
    if community := community_of(point):
        return community
    process = point.process
    assert isinstance(process, InSpace)
    has_quick_words = isinstance(process, Automaton) and not is_sparse
    if isinstance(process, RingProcess) and point.L > LONGEST_WITH_PAST and not has_quick_words:
        assert isinstance(point.space, Lattice)
        return point.rule.in_general_form(point.values, point.space)
    return process


def _seeds(point: Point) -> list[np.random.SeedSequence]:
    """They depend on the process and not on how it was written, so the points of a grid are independent."""
    process = _simulated(point)
    numbers: list[float] = []
    if isinstance(process, GraphProcess):  # whatever its nodes are called
        structure = process.network.graph(point.L).structure
        numbers = list(bytes.fromhex(name_of(structure, process.key_of_rule)))
    elif isinstance(process, LatticeProcess | ReactionNetwork):
        numbers = list(bytes.fromhex(name_of(process)))
    elif isinstance(process, Reactions):
        for before, after, rate in process.reactions:
            numbers += [*before, after.bits, rate]
    else:
        assert isinstance(process, Automaton)
        numbers = list(process.by_active_parents or process.chances)
    bits = np.array(numbers, float).view(np.uint64).tolist()
    return np.random.SeedSequence(point.options.seed, spawn_key=(point.L, *bits)).spawn(REPLICAS)


def _seconds_a_step(process: Simulated, L: int) -> float:
    """Nominal ones, fitted to timed runs. They say where `effort` ends a run, so results depend on them."""
    if isinstance(process, ReactionNetwork):
        return SECONDS_AN_EVENT * first_states(process, L)[1]
    if isinstance(process, GraphProcess):
        return SECONDS_AN_ATTEMPT * attempts_a_step(process, L)
    if process.is_continuous:
        return 1.2e-8 * process.site_count(L) * process.total_rate
    if isinstance(process, Updates):
        sites = process.lattice.sites(L)
        if bits.fits(process):
            return 2e-7 + 2.5e-8 * sites / L * math.ceil(L / 64)
        return 5e-8 + sites * (4e-9 + 1e-9 * len(process.surroundings.offsets))
    assert isinstance(process, Automaton)
    slowness = 1.0
    if not process.by_active_parents:
        slowness += len(set(process.chances) - {0, 1}) / 2
    return slowness * (5e-8 + 1.4e-10 * L)


def _request(point: Point) -> Request:
    options = point.options
    steps_a_second = (1 + WARM_UP) / _seconds_a_step(_simulated(point), point.L)
    return Request(
        options.precision,
        LEAST_SECONDS * steps_a_second,
        60 * options.effort * steps_a_second,
        options.effort,
    )


def _require_size(point: Point, most: int, purpose: str) -> None:
    if point.sites > most:
        raise ValueError(
            f"the simulation {purpose} is limited to {most:,} sites, "
            f"and L = {point.L:,} makes {point.sites:,}"
        )
    process = point.process
    if isinstance(process, GraphProcess):
        graph_checks.require_meaning(process, point.L)
    elif isinstance(process, LatticeProcess):
        require_room(process, point.L)
    elif isinstance(process, Reactions) and point.L < WIDEST:
        raise ValueError(f"the simulation of rates needs L >= {WIDEST}; use the model 'exact'")


def _require_qs_state(process: LatticeProcess, L: int) -> None:
    require_one_sector(process, L)
    if is_quick(process, L) and not quick_links(process, L).can_last:
        raise NoQSStateError(NOTHING_LASTS)
    if process.start and not in_first_copy(process, L, sites_of(seed_of(process, L))).all():
        raise ValueError(
            "`start` has sites in several independent copies of the lattice, of which the QS state has "
            "only one alive: leave it out, or use an odd L"
        )


def _require_qs_state_on_graph(process: GraphProcess, L: int) -> None:
    graph_checks.require_one_sector(process)
    chain = graph_checks.quick_chain(process, L) if graph_checks.is_drawn(process) else None
    if chain and not chain.links().can_last:
        raise NoQSStateError(NOTHING_LASTS)


def _cost_on_graph(process: GraphProcess, L: int, options: SimulationOptions) -> Cost:
    """With no run to tell, a tenth of the nodes are taken to be active."""
    degree = process.network.mean_degree(L)
    attempts = 0.1 * L * process.usual_rate(degree)
    if process.counts_neighbours:
        attempts *= degree
    seconds = 60 * options.effort if options.precision else SECONDS_AN_ATTEMPT * attempts * options.steps
    megabytes = 300 + 1.5e-4 * L * degree + (3e-3 if options.precision else 4e-4) * L
    return Cost(0.1 + 1e-6 * L * degree + seconds, megabytes, most_threads=8, most_jobs=REPLICAS)


class Simulation(Model):
    """It runs for a given number of `steps`, or to a given `precision`."""

    name = "simulation"
    summary = "a simulation of the QS state"
    revision = 4
    upgrade = "a run that missed the longest-lived states gave no warning"
    options = SimulationOptions
    observables = (*MOMENTS, "mean_Z", "tau", "log_tau")
    has_noise = True

    def check_in_time(self, point: Point) -> None:
        if community := community_of(point):
            checks.require_meaning(community, point.L)
        else:
            _require_size(point, MOST_SITES_IN_TIME, "in time")

    def check(self, point: Point) -> None:
        if community := community_of(point):
            checks.require_meaning(community, point.L)
            checks.require_end(community, point.L)
            return
        _require_size(point, MOST_SITES, "of the QS state")
        process = point.process
        if isinstance(process, GraphProcess):
            _require_qs_state_on_graph(process, point.L)
            return
        if isinstance(process, LatticeProcess):
            _require_qs_state(process, point.L)
            return
        assert isinstance(process, RingProcess)
        if not ring_links(process, point.L).can_last:
            raise NoQSStateError(NOTHING_LASTS)
        if isinstance(process, Automaton) and process.by_active_parents and process.chances[1] == 0:
            raise ValueError(
                "the simulation needs a chance above 0 for one active parent: else no ring ever recurs"
            )

    def still_holds(self, point: Point, revision: int) -> bool:
        if not revision < self.revision == 4 or isinstance(point.space, Network):
            return False
        if revision == 3:
            return True
        process = _simulated(point)
        return not isinstance(process, ReactionNetwork) and cannot_be_trapped(process)

    def own_options(self, given: Mapping[str, Any]) -> Any:
        options = super().own_options(given)
        if 0 < options.precision < FINEST_PRECISION:
            raise ValueError(f"precision must be at least {FINEST_PRECISION:g}, got {options.precision:g}")
        if options.precision and "steps" in given:
            raise ValueError("give either steps or precision, which finds the steps; `effort` bounds that")
        if options.effort != SimulationOptions().effort and not options.precision:
            raise ValueError("effort bounds a run to a given precision: give precision too, or give steps")
        return options

    def stored_options(self, options: Any) -> dict[str, Any]:
        if options.precision:
            return {"seed": options.seed, "precision": options.precision, "effort": options.effort}
        return {"steps": options.steps, "seed": options.seed}

    def options_of_row(self, row: Mapping[str, Any]) -> Any:
        is_steps_a_result = "precision" in row
        return self.own_options({name: row[name] for name in row if name != "steps" or not is_steps_a_result})

    def cost(self, point: Point) -> Cost:
        process = _simulated(point)
        L = point.L
        options = point.options
        if isinstance(process, GraphProcess):
            return _cost_on_graph(process, L, options)
        if isinstance(
            process, ReactionNetwork
        ):  # with no solve to tell, each of L individuals has 5 events a step
            seconds = 60 * options.effort if options.precision else 5 * L * SECONDS_AN_EVENT * options.steps
            return Cost(0.5 + seconds, 200 + 1e-3 * L, most_threads=8, most_jobs=REPLICAS)
        a_step = _seconds_a_step(process, L)
        cost = Cost(0.005 + 5e-7 * point.sites, 4e-4 * point.sites + 30, most_threads=8, most_jobs=REPLICAS)
        if not options.precision:
            return cost._replace(seconds=cost.seconds + options.steps * a_step)
        steps = L**Z * (RELAXING + NOISE / options.precision**2) / process.total_rate
        seconds = min(steps * a_step, 60 * options.effort)
        # Two rungs of all the replicas are in memory, and their past grows with the work up to 32 MB each.
        megabytes = 3 * cost.megabytes + min(20 * seconds, 1200)
        return cost._replace(seconds=0.5 + seconds, megabytes=megabytes, most_seconds=60 * options.effort)

    def checkpoint_name(self, point: Point) -> str:
        options = point.options
        if options.precision:
            return point.name_with(point.L, options.seed, "any precision")
        return point.name_with(point.L, options.seed, options.steps)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        if point.options.precision:
            return simulate_to(_simulated(point), point.L, _request(point), _seeds(point))
        return simulate(_simulated(point), point.L, point.options.steps, _seeds(point))

    def evolve(self, point: Point, initial: ArrayLike, times: NDArray, runs: int) -> Evolution:
        if point.options.precision:
            raise ValueError("precision is for the QS state; in time, `runs` sets the errors")
        process = _simulated(point, is_sparse=np.ndim(initial) == 0 and initial == 1)
        if isinstance(process, ReactionNetwork):
            start = checks.start_from(initial, process, point.L)
            return evolve_community(process, point.L, start, times, runs, _seeds(point))
        return evolve_runs(process, point.L, initial, times, runs, _seeds(point))
