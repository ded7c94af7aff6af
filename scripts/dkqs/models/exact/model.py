"""The process itself: a lattice rule on all the configurations of a ring, or a population on all its N."""

import math

from numpy.typing import ArrayLike, NDArray

from dkqs.models.exact.chains import plain_chain, ring_chain, ring_links
from dkqs.models.model import Corrections, Cost, Model, Point, SharedTable
from dkqs.models.population import Site
from dkqs.models.starts import start_of_chain
from dkqs.numerics.chain import Chain
from dkqs.numerics.evolution import Evolution, evolve_chain
from dkqs.numerics.result import Result
from dkqs.rules.processes import Automaton, SiteProcess
from dkqs.rules.rule import Rule

MAX_L = 28
POPULATION = Site()


class Exact(Model):
    """A population is passed on to the model `site`, which solves it without approximation too."""

    name = "exact"
    summary = "all states of the ring or the population, without approximation"
    revision = 2
    upgrade = f"{POPULATION.upgrade}, and a ring with several classes of states could hide a tie"
    observables = (*Model.observables, "mean_Z")

    def check(self, point: Point) -> None:
        process = point.process
        L = point.L
        if not isinstance(process, SiteProcess):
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

    def still_holds(self, point: Point, revision: int) -> bool:
        if not isinstance(process := point.process, SiteProcess):
            return POPULATION.still_holds(point, revision)
        return revision < self.revision == 2 and not ring_links(process, point.L).has_classes

    def cost(self, point: Point) -> Cost:
        """The constants are fitted to timed solves."""
        process = point.process
        if not isinstance(process, SiteProcess):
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
        if isinstance(process, SiteProcess):
            return ring_chain(process, point.L)
        return POPULATION.chain(point)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        if point.rule.is_lattice:
            return super().solve(point)
        return POPULATION.solve(point)

    def evolve(self, point: Point, initial: ArrayLike, times: NDArray, runs: int) -> Evolution:
        if not isinstance(process := point.process, SiteProcess):
            return super().evolve(point, initial, times, runs)
        start = start_of_chain(initial, point.L, process.activity)
        return evolve_chain(plain_chain(process, point.L, keeps_all=True), start, point.L, times)
