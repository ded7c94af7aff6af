"""Monte Carlo of a rule: its QS state by restarts, and its evolution by independent runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from dkqs.models.backends import simulated
from dkqs.models.model import MOMENTS, Cost, Model, Point, SharedTable
from dkqs.models.simulation.evolution import evolve_runs
from dkqs.models.simulation.precision import Request, simulate_to
from dkqs.models.simulation.replicas import Ensemble, simulate
from dkqs.models.simulation.walker import REPLICAS
from dkqs.numerics.evolution import Evolution
from dkqs.numerics.result import Result
from dkqs.rules.networks import Network
from dkqs.settings import Number, Settings, Whole

MOST_SITES, MOST_SITES_IN_TIME = 10**7, 10**8
FINEST_PRECISION = 1e-8  # which would take centuries
# Only to plan a run with `precision`: at a threshold it takes L^Z (RELAXING + NOISE / precision^2) steps.
Z, RELAXING, NOISE = 1.58, 500, 0.05
# Only to plan runs in time, near a threshold: a seed has SEED_SITES t^SEED_GROWTH sites, and a decay DENSITY.
SEED_SITES, SEED_GROWTH, DENSITY = 3, 0.3, 0.4
SECONDS_A_MEGABYTE = 1.5e-3  # of setting up the replicas, fitted to timed runs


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


def ensemble_of(point: Point, is_sparse: bool = False) -> Ensemble:
    """Seed the replicas by the process, however it was written, so the points of a grid are independent."""
    kind, process = simulated(point)
    bits = np.array(list(kind.seed_numbers(process, point.L)), float).view(np.uint64).tolist()
    seeds = np.random.SeedSequence(point.options.seed, spawn_key=(point.L, *bits)).spawn(REPLICAS)
    return Ensemble(simulated(point, is_sparse)[1], point.L, seeds)


def _is_seed(initial: Any) -> bool:
    return bool(np.ndim(initial) == 0 and initial == 1)


def _require_size(point: Point, most: int, purpose: str) -> None:
    if point.rule.is_lattice and point.sites > most:
        raise ValueError(
            f"the simulation {purpose} is limited to {most:,} sites, "
            f"and L = {point.L:,} makes {point.sites:,}"
        )


class Simulation(Model):
    """A simulation for a given number of `steps`, or to a given `precision`."""

    name = "simulation"
    summary = "a simulation of the QS state"
    revision = 5
    upgrade = "a run that missed the longest-lived states could give no warning"
    options = SimulationOptions
    observables = (*MOMENTS, "mean_Z", "tau", "log_tau")
    has_noise = True

    def check_in_time(self, point: Point) -> None:
        _require_size(point, MOST_SITES_IN_TIME, "in time")
        kind, process = simulated(point)
        kind.require_meaning(process, point.L)

    def check(self, point: Point) -> None:
        _require_size(point, MOST_SITES, "of the QS state")
        kind, process = simulated(point)
        kind.require_meaning(process, point.L)
        kind.require_qs_state(process, point.L)

    def still_holds(self, point: Point, revision: int) -> bool:
        kind, process = simulated(point)
        if not revision < self.revision == 5 or kind.needs_other_starts(process):
            return False
        if revision == 4:
            return True
        return not isinstance(point.space, Network) and (revision == 3 or kind.is_attractive(process))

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
        kind, process = simulated(point)
        options = point.options
        a_step, megabytes, *_ = kind.cost_of_a_step(process, point.L)
        setting_up = 0.05 + SECONDS_A_MEGABYTE * megabytes
        cost = Cost(setting_up + options.steps * a_step, megabytes, most_threads=8, most_jobs=REPLICAS)
        if not options.precision:
            return cost._replace(has_fixed_parts=True)
        steps = point.L**Z * (RELAXING + NOISE / options.precision**2)
        seconds = min(steps * a_step, 60 * options.effort)
        # Two rungs of all the replicas are in memory, and their past grows with the work up to 32 MB each.
        megabytes = 3 * megabytes + 2e-3 * point.sites + min(20 * seconds, 1200)
        return cost._replace(seconds=0.5 + seconds, megabytes=megabytes, most_seconds=60 * options.effort)

    def cost_in_time(self, point: Point, initial: Any, times: NDArray, runs: int) -> Cost:
        is_seed = _is_seed(initial) and point.rule.is_lattice
        kind, process = simulated(point, is_seed)
        a_step, megabytes, *_ = kind.cost_of_a_step(process, point.L)
        last = float(times[-1])
        active = DENSITY
        if is_seed and kind.skips_empty_sites:
            active = min(1.0, SEED_SITES * (1 + last) ** SEED_GROWTH / point.sites)
        seconds = 0.5 + runs * last * a_step * active
        return Cost(seconds, megabytes, most_threads=8, most_jobs=REPLICAS, has_fixed_parts=True)

    def checkpoint_name(self, point: Point) -> str:
        options = point.options
        return point.name_with(point.L, options.seed, "any precision" if options.precision else options.steps)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        options = point.options
        if options.precision:
            return simulate_to(ensemble_of(point), Request(options.precision, options.effort))
        return simulate(ensemble_of(point), options.steps)

    def evolve(self, point: Point, initial: ArrayLike, times: NDArray, runs: int) -> Evolution:
        if point.options.precision:
            raise ValueError("precision is for the QS state; in time, `runs` sets the errors")
        return evolve_runs(ensemble_of(point, is_sparse=_is_seed(initial)), initial, times, runs)
