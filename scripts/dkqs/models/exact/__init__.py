"""The process itself: a lattice rule on all the configurations of a ring, or a population on all its N."""

import math
from functools import lru_cache

from numpy.typing import ArrayLike, NDArray

from dkqs.errors import NoQSStateError
from dkqs.models.exact.automaton import AutomatonChain
from dkqs.models.exact.reactions import ReactionChain
from dkqs.models.exact.ring import RingChain
from dkqs.models.model import Corrections, Cost, Model, Point, SharedTable
from dkqs.models.population import Site
from dkqs.models.starts import start_of_chain
from dkqs.numerics.chain import Chain
from dkqs.numerics.classes import Links, checked_links
from dkqs.numerics.evolution import Evolution, evolve_chain
from dkqs.numerics.result import Result
from dkqs.old_names import forwarder
from dkqs.rules.processes import Automaton, Lattice, Reactions
from dkqs.rules.rule import Rule

__getattr__ = forwarder(__name__)
MAX_L = 28
CHECKED_L = 10  # or 11; a rule is local, so a ring of the same parity shows what it conserves
CHECKED_ITSELF = 12  # sites; a ring up to this size is checked as it is
POPULATION = Site()


def _plain_chain(process: Lattice, L: int, keeps_all: bool = False) -> RingChain:
    if isinstance(process, Reactions):
        return ReactionChain(process, L)
    assert isinstance(process, Automaton)
    return AutomatonChain(process, L, keeps_all)


@lru_cache(maxsize=256)
def _checked_links(process: Lattice, L: int) -> Links:
    return checked_links(_plain_chain(process, L))


def check_lattice(process: Lattice, L: int) -> None:
    """Raise ValueError unless the process has one QS state on a ring of this size."""
    ring_links(process, L)


def ring_links(process: Lattice, L: int) -> Links:
    """Those of a small ring like this one. It raises as `check_lattice`."""
    if isinstance(process, Automaton):
        if set(process.chances) <= {0, 1}:
            raise NoQSStateError(
                "no QS distribution exists, or none that is unique: the automaton is deterministic"
            )
        if process.by_active_parents:
            return Links(can_last=True, has_classes=False)  # any others are known to die sooner
    elif isinstance(process, Reactions) and process.width > L:
        raise ValueError(f"a pattern of {process.width} sites does not fit on a ring of {L}")
    return _checked_links(process.outline, L if L <= CHECKED_ITSELF else CHECKED_L + L % 2)


def ring_chain(process: Lattice, L: int) -> Chain:
    chain = _plain_chain(process, L)
    chain.has_classes = ring_links(process, L).has_classes
    return chain


class Exact(Model):
    name = "exact"
    summary = "all states of the ring or the population, without approximation"
    revision = 2
    upgrade = f"{POPULATION.upgrade}, and a ring with several classes of states could hide a tie"
    observables = (*Model.observables, "mean_Z")

    def check(self, point: Point) -> None:
        process, L = point.process, point.L
        if not isinstance(process, Lattice):
            POPULATION.check(point)
            return
        if L > MAX_L:
            raise ValueError(
                f"L = {L:,} would take some 10^{L * math.log10(2) - 7.8:.0f} GB; "
                f"the exact model is limited to L <= {MAX_L}, so use the model 'simulation'"
            )
        check_lattice(process, L)
        if isinstance(process, Automaton) and process.by_active_parents:
            single, double = process.by_active_parents
            if single == 0 and double ** (L * L / 2) < 1e-140:
                raise ValueError("only the full ring lasts here, and its weight underflows: use a smaller L")

    def still_holds(self, point: Point, revision: int) -> bool:
        if not isinstance(process := point.process, Lattice):
            return POPULATION.still_holds(point, revision)
        return (revision, self.revision) == (1, 2) and not ring_links(process, point.L).has_classes

    def cost(self, point: Point) -> Cost:
        """The constants are fitted to timed solves."""
        process, rings = point.process, 2.0**point.L if point.rule.is_lattice else 0
        if not isinstance(process, Lattice):
            return POPULATION.cost(point)
        factor = (1 if process.is_mirror_symmetric else 2) * (1 if process.only_empty_absorbs else 3)
        slowness = factor * (1 if point.options.method == "auto" else 6)
        if isinstance(process, Automaton):
            slowness *= (process.parents - 1) ** 2 * (2 if process.chances[-1] > 0.9 else 1)
            return Cost(0.006 + 5e-7 * rings * slowness, 1.7e-5 * rings * factor * (process.parents - 1), 4)
        return Cost(0.02 + 1e-7 * point.L * rings * slowness, 3e-5 * rings * factor, 4)

    def corrections(self, rule: Rule) -> Corrections:
        return Corrections(are_regular=True) if rule.is_lattice else POPULATION.corrections(rule)

    def chain(self, point: Point) -> Chain:
        process = point.process
        return ring_chain(process, point.L) if isinstance(process, Lattice) else POPULATION.chain(point)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        return super().solve(point) if point.rule.is_lattice else POPULATION.solve(point)

    def evolve(self, point: Point, initial: ArrayLike, times: NDArray, runs: int) -> Evolution:
        if not isinstance(process := point.process, Lattice):
            return super().evolve(point, initial, times, runs)
        start = start_of_chain(initial, point.L, process.activity)
        return evolve_chain(_plain_chain(process, point.L, keeps_all=True), start, point.L, times)
