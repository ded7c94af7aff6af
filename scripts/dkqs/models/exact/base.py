"""The base of the exact chains of all spaces: their observables, their ends, the solve and the evolution.

Continuous time is uniformised (Jensen, Skand. Aktuarietidskr. 36, 87, 1953): the generator Q becomes the
chain W = 1 + Q/rate, which has the same eigenvectors.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError
from dkqs.models.model import Cost, Point
from dkqs.models.observables import OBSERVABLES
from dkqs.models.records import all_states, seed_of
from dkqs.models.starts import Configuration, filling, read_lattice_start
from dkqs.numerics.chain import Chain
from dkqs.numerics.classes import ALL_ABSORBING, SECTORS, Links, checked_links
from dkqs.numerics.evolution import Evolution, StartingSites, StartingStates, evolve_chain
from dkqs.numerics.options import SolverOptions
from dkqs.numerics.result import Result, summarise
from dkqs.numerics.solvers import solve_chain
from dkqs.rules.processes import General
from dkqs.rules.sectors import conserves_something, require_no_disorder

SLACK = 1.25  # the chain's rate over that of the fastest state, which keeps its eigenvalues away from -1
CHUNK = 2**16  # configurations that are written out at a time, which is a few megabytes


class ExactChain(Chain):
    """A process on sites as a chain, whose states are the configurations or orbits that have not ended.

    A subclass sets `N` and `log_absorption`, and has `step` and `configurations`. The rest follows from
    those, and is overridden where symmetry needs it or a space has a faster way.
    """

    size: NDArray | int = 1  # the configurations that each state stands for

    def __init__(self, process: Any, L: int) -> None:
        self.process = process
        self.L = L
        self.site_count: int = process.node_count(L)

    @abstractmethod
    def configurations(self, indices: NDArray) -> NDArray:
        """Write out one configuration of each of these states, as uint8 [state, site]."""

    def _chunks(self) -> Iterator[NDArray]:
        count = len(self.N)
        for first in range(0, count, CHUNK):
            yield self.configurations(np.arange(first, min(first + CHUNK, count)))

    def at_each_state(self, function: Callable[..., NDArray], *arguments: Any) -> NDArray:
        """Evaluate a function of configurations at all states, a chunk at a time."""
        return np.concatenate([function(chunk, *arguments) for chunk in self._chunks()])

    def total_of(self, state: int) -> NDArray:
        """Count the sites that are in this state, for each state of the chain."""
        return self.at_each_state(lambda chunk: (chunk == state).sum(axis=1))

    def observables(self) -> dict[str, NDArray]:
        totals = {name: self.total_of(state) for state, name in enumerate(self.process.states)}
        return totals | {one.name: self.at_each_state(one.value, self.process, self.L) for one in OBSERVABLES}

    def links(self) -> Links:
        """Find how the states reach each other. Raise NoQSStateError unless they allow one QS state."""
        return checked_links(self)

    def flux_by_ending(self, p: Array) -> dict[int, float]:
        """Split the flux out of p, up to a factor, by the bits of the states that are absent in the end.

        A chain that cannot tell returns nothing, and its results have no `ends`.
        """
        return {}

    def completed(self, result: Result, p: Array) -> Result:
        """Add to a result what only this space has."""
        return result

    def read_start(self, initial: ArrayLike) -> StartingSites | StartingStates | ArrayLike:
        """Interpret the argument `initial` of `evolve`."""
        given = read_lattice_start(initial, self.process, self.L)
        if isinstance(given, Configuration):
            return StartingSites(all_states(given.record, self.site_count))
        if given is None:
            self.starting_states()  # which raises if there are none
            return StartingStates(self.own_start())
        return given

    def at_sites(self, sites: NDArray) -> Array:
        return self.at_each_state(lambda chunk: (chunk == sites).all(axis=1)).astype(float)

    def share_of_N(self) -> Array:
        """Spread each N evenly over the configurations whose uncounted sites are all in one state."""
        is_counted = self.process.is_counted
        is_open = self.process.open_to(is_counted, self.L)
        room = int(is_open.sum())
        is_usual = (self.total_of(filling(self.process)) + self.N == self.site_count) & self.is_within(
            is_open
        )
        choices = float(is_counted.sum())  # for the state of each counted site
        arrangements = [math.comb(room, N) * choices**N or 1 for N in range(self.N.max() + 1)]
        return self.size * is_usual / np.array(arrangements)[self.N]

    def is_within(self, is_open: NDArray) -> NDArray | bool:
        """Mark the states in which only these sites are outside the background."""
        return True

    def open_to_start(self) -> NDArray:
        """Mark the sites among which the densities of `start` are shared out."""
        return self.process.open_to(self.process.densities, self.L)

    def own_start(self) -> Array:
        """Give each state its chance in the rule's `start`. Some of that may have ended already."""
        if not self.process.densities:
            return self.at_sites(all_states(seed_of(self.process, self.L), self.site_count))
        is_open = self.open_to_start()
        totals = self.process.totals_at_start(int(is_open.sum())).tolist()
        has_totals = np.all(
            [self.total_of(state) == totals[state] for state in range(1, len(totals))], axis=0
        )
        arrangements = math.factorial(sum(totals)) // math.prod(map(math.factorial, totals))
        return (has_totals & self.is_within(is_open)) * (self.size / arrangements)

    def starting_states(self) -> NDArray:
        """List the states that `start` may be. Raises NoQSStateError if it has ended in all of them."""
        states = np.flatnonzero(self.own_start())
        if not len(states):
            start = self.process.start_in_words
            raise NoQSStateError(f"the process has ended at its start {start}, or cannot change there")
        return states


def require_one_sector_by_totals(process: General) -> None:
    """Raise NoQSStateError if nothing happens, or if a total is conserved and no `start` fixes it."""
    if not process.changes:
        raise NoQSStateError(ALL_ABSORBING)
    require_no_disorder(process)
    if conserves_something(process) and not process.has_start:
        raise NoQSStateError(SECTORS)


def _ends(chain: ExactChain, p: Array) -> dict[str, float] | None:
    states = chain.process.states
    fluxes = chain.flux_by_ending(p)
    total = sum(fluxes.values())
    shares: dict[str, float] = {}
    for bits, flux in fluxes.items():
        if flux:
            name = chain.process.name_of_ending(states, bits)
            shares[name] = shares.get(name, 0) + float(flux / total)
    return shares or None


def result_of(chain: ExactChain, options: SolverOptions) -> Result:
    """Solve a chain whose links have been checked."""
    solution = solve_chain(chain, options)
    result = summarise(solution, chain.process.site_count(chain.L))
    return chain.completed(replace(result, ends=_ends(chain, solution.p)), solution.p)


class ExactSolver(NamedTuple):
    """The model `exact` for one kind of process.

    Attributes:
        chain: It takes the process, L and `keeps_all`. With that, the chain has even the states that the QS
            state cannot hold, which a start may.
        check: It takes the process and L, and raises ValueError, quickly, if they cannot be solved.
        cost: It takes the point, and estimates the time and the memory.
    """

    chain: Callable[[Any, int, bool], ExactChain]
    check: Callable[[Any, int], object] = lambda process, L: None
    cost: Callable[[Point], Cost] = lambda point: Cost(60, 1000)  # which gives each point a job of its own

    def checked_chain(self, process: Any, L: int) -> ExactChain:
        """Build the chain, and tell the solvers whether its states fall into classes."""
        chain = self.chain(process, L, False)
        chain.has_classes = chain.links().has_classes
        return chain

    def solve(self, point: Point) -> Result:
        return result_of(self.checked_chain(point.process, point.L), point.options)

    def evolve(self, point: Point, initial: ArrayLike, times: NDArray) -> Evolution:
        chain = self.chain(point.process, point.L, True)
        return evolve_chain(chain, chain.read_start(initial), chain.site_count, times)
