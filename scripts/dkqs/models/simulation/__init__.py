"""Monte Carlo of a lattice rule on a ring: its QS state by restarts, and its evolution by
independent runs.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from dkqs.errors import NoQSStateError
from dkqs.models.exact import ring_links
from dkqs.models.model import MOMENTS, Cost, Model, Point, SharedTable
from dkqs.models.simulation.runs import evolve_runs
from dkqs.models.simulation.sampling import REPLICAS, simulate
from dkqs.models.simulation.traps import cannot_be_trapped
from dkqs.numerics.evolution import Evolution
from dkqs.numerics.result import Result
from dkqs.old_names import forwarder
from dkqs.rules.processes import WIDEST, Automaton, Lattice, Reactions
from dkqs.settings import Settings, Whole

__getattr__ = forwarder(__name__)
MAX_L = 10**6


class SimulationOptions(Settings):
    steps: Whole = Field(
        default=10**6, ge=100, le=10**12, description="simulation: steps, or units of time, that are measured"
    )
    seed: Whole = Field(
        default=0, ge=0, lt=2**53, description="simulation: with the point, it sets the random numbers"
    )


def _lattice(point: Point) -> Lattice:
    if not isinstance(process := point.process, Lattice):
        raise ValueError("a population needs no simulation: use the model 'exact'")
    return process


def _seeds(point: Point) -> list[np.random.SeedSequence]:
    """They depend on the process and not on how it was written, so the points of a grid are independent."""
    process = _lattice(point)
    if isinstance(process, Reactions):
        numbers = [
            number for before, after, rate in process.reactions for number in (*before, after.bits, rate)
        ]
    else:
        assert isinstance(process, Automaton)
        numbers = list(process.by_active_parents or process.chances)
    bits = np.array(numbers, float).view(np.uint64).tolist()
    return np.random.SeedSequence(point.options.seed, spawn_key=(point.L, *bits)).spawn(REPLICAS)


class Simulation(Model):
    name = "simulation"
    summary = "a simulation of the QS state"
    revision = 3
    upgrade = "a run that missed the longest-lived states gave no warning"
    options = SimulationOptions
    observables = (*MOMENTS, "mean_Z", "tau", "log_tau")
    has_noise = True

    def check(self, point: Point) -> None:
        process = _lattice(point)
        if point.L > MAX_L:
            raise ValueError(f"the simulation is limited to L <= {MAX_L:,}, got L = {point.L:,}")
        if isinstance(process, Reactions) and point.L < WIDEST:
            raise ValueError(f"the simulation of rates needs L >= {WIDEST}; use the model 'exact'")
        if not ring_links(process, point.L).can_last:
            raise NoQSStateError("no QS distribution exists: every state is absorbed in a finite time")
        if isinstance(process, Automaton) and process.by_active_parents and process.chances[1] == 0:
            raise ValueError(
                "the simulation needs a chance above 0 for one active parent: else no ring ever recurs"
            )

    def still_holds(self, point: Point, revision: int) -> bool:
        return revision < self.revision == 3 and cannot_be_trapped(_lattice(point))

    def cost(self, point: Point) -> Cost:
        """The constants are fitted to timed runs."""
        process, L = _lattice(point), point.L
        if isinstance(process, Reactions):
            a_step = 1.2e-8 * L * sum(reaction.rate for reaction in process.reactions)
        else:
            assert isinstance(process, Automaton)
            slowness = 1 if process.by_active_parents else 1 + len(set(process.chances) - {0, 1}) / 2
            a_step = slowness * (5e-8 + 1.4e-10 * L)
        return Cost(0.005 + 5e-7 * L + point.options.steps * a_step, 4e-4 * L + 30, most_threads=8)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        return simulate(_lattice(point), point.L, point.options.steps, _seeds(point))

    def evolve(self, point: Point, initial: ArrayLike, times: NDArray, runs: int) -> Evolution:
        return evolve_runs(_lattice(point), point.L, initial, times, runs, _seeds(point))
