"""The process itself: a rule on all the configurations of a lattice or a graph, or a population on all N."""

from typing import Any

from numpy.typing import ArrayLike, NDArray

from dkqs.models.backends import backend_of
from dkqs.models.exact.chains import ON_RINGS, ring_links
from dkqs.models.model import Corrections, Cost, Model, Point, SharedTable
from dkqs.models.population import Site
from dkqs.numerics.chain import Chain
from dkqs.numerics.evolution import Evolution
from dkqs.numerics.result import Result
from dkqs.rules.rule import Rule

POPULATION = Site()


class Exact(Model):
    """The model `exact`. It passes a population on to `site`, which has no approximation there either."""

    name = "exact"
    summary = "all states of the lattice, the graph or the population, without approximation"
    revision = 2
    upgrade = f"{POPULATION.upgrade}, and a ring with several classes of states could hide a tie"
    observables = (*Model.observables, "mean_Z")

    def check(self, point: Point) -> None:
        if solver := backend_of(point.process).exact:
            solver.check(point.process, point.L)
        else:
            POPULATION.check(point)

    def check_in_time(self, point: Point) -> None:
        if not point.rule.is_population:
            super().check_in_time(point)
        else:
            POPULATION.check_in_time(point)

    def still_holds(self, point: Point, revision: int) -> bool:
        if point.rule.is_population:
            return POPULATION.still_holds(point, revision)
        process: Any = point.process
        if backend_of(process).exact is not ON_RINGS:  # the first revision had no other space
            return False
        return revision < self.revision == 2 and not ring_links(process, point.L).has_classes

    def cost(self, point: Point) -> Cost:
        return (backend_of(point.process).exact or POPULATION).cost(point)

    def corrections(self, rule: Rule) -> Corrections:
        if rule.is_lattice:
            return Corrections(are_regular=True)
        return POPULATION.corrections(rule)

    def chain(self, point: Point) -> Chain:
        if solver := backend_of(point.process).exact:
            return solver.checked_chain(point.process, point.L)
        return POPULATION.chain(point)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        return (backend_of(point.process).exact or POPULATION).solve(point)

    def evolve(self, point: Point, initial: ArrayLike, times: NDArray, runs: int) -> Evolution:
        if solver := backend_of(point.process).exact:
            return solver.evolve(point, initial, times)
        return POPULATION.evolve(point, initial, times, runs)
