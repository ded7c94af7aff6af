"""All that a search knows of the geometry and the states: how a large system is run, and how it is read.

Each site falls into one *window*, by what is there and around it. A *mask* marks some of the windows.
Activity is the count of those of a mask. Where there are several masks, the least of those counts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.locating import windows
from dkqs.models.exact.lattices.checks import require_room
from dkqs.models.records import record_of_all
from dkqs.models.simulation.spaces.large_rings import large_ring
from dkqs.models.simulation.spaces.lattice import LatticeSystem
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.processes import OnSites, RingProcess
from dkqs.rules.sectors import conserved_by

# Nominal costs, as in `large_rings`: of a census, once and for each site; and of filling a site of a lattice.
SECONDS_A_CENSUS = 2e-5
SECONDS_A_SITE = 3e-9
SECONDS_A_FILLED_SITE = 3e-8
RESTLESS, COUNTED = 1, 2  # the bits that join a site's state in its window on a lattice
KINDS = 4
MANY = 10**6  # sites in each state that has not vanished


class LargeSystem(NamedTuple):
    """One large system."""

    advance: Callable[[int], float]  # by a span; it returns the work, with that of the census to come
    census: Callable[[NDArray], tuple[Array, NDArray]]  # the count of each window, and the sites of a mask


class OrderParameter(ABC):
    process: OnSites
    dimension: int
    patterns: tuple[str, ...]  # which, repeated, may be absorbing states
    ones: Array  # the share of each window's sites that are not in the background
    masks: NDArray  # [mask, window]
    rival_ends: tuple[str, ...] = ()  # the uniform states that absorb, if they are all that does

    @abstractmethod
    def mask_of(self, pattern: str) -> NDArray:
        """The windows of a system that repeats the pattern and is at rest."""

    @property
    @abstractmethod
    def has_two_ends(self) -> bool:
        """Whether more than one uniform state absorbs."""

    @abstractmethod
    def random_sites(self, L: int, rng: np.random.Generator) -> NDArray:
        """Draw sites at random places. Unless `start` says otherwise, the states are equally many."""

    @property
    def start_in_words(self) -> str:
        process = self.process
        densities = process.densities or [1 / len(process.states)] * len(process.states)
        listed = ", ".join(
            f"{name}: {share:.4g}" for name, share in zip(process.states, densities, strict=True)
        )
        return f"random, with the densities {listed}"

    @abstractmethod
    def sample(self, sites: NDArray, L: int, source: np.random.BitGenerator) -> LargeSystem: ...

    @abstractmethod
    def length(self, marks: NDArray) -> float:
        """The size of the gaps between the marked sites, which serves as the correlation length."""

    def side_of(self, windows: NDArray) -> NDArray:
        """Mark the windows that count for one of two absorbing ends, given those of that end itself."""
        return windows

    def sites(self, L: int) -> int:
        return self.process.site_count(L)

    def side_near(self, L: float) -> int:
        """Round a side to a power of 2, or in more dimensions also to three times one."""
        sides = [2 ** round(math.log2(L))]
        if self.dimension > 1:
            sides.append(3 * 2 ** round(math.log2(L / 3)))
        return min(sides, key=lambda side: abs(math.log(side / L)))

    def side_with(self, sites: int) -> int:
        """Choose a side near that of a system with so many sites."""
        least = 2 * self.process.width if isinstance(self.process, LatticeProcess) else 1
        return self.side_near(max((sites / self.sites(1)) ** (1 / self.dimension), least))

    def systems(self, L: int) -> str:
        """Describe the systems for a message, such as 'rings of 4096 sites'."""
        if self.dimension == 1:
            return f"rings of {L} sites"
        return f"lattices of side {L}"


class RingOrderParameter(OrderParameter):
    """The order parameter of a ring, whose window is four sites of 0 and 1."""

    process: RingProcess
    dimension = 1
    patterns = windows.PATTERNS
    ones = windows.ONES

    def __init__(self, process: RingProcess) -> None:
        self.process = process
        self.masks = windows.activity_masks(process)

    def mask_of(self, pattern: str) -> NDArray:
        return windows.mask_of(pattern)

    @property
    def has_two_ends(self) -> bool:
        return self.process.empty_absorbs and self.process.full_absorbs

    def random_sites(self, L: int, rng: np.random.Generator) -> NDArray:
        return rng.permutation(np.resize(np.array([0, 1], np.uint8), L))

    def sample(self, sites: NDArray, L: int, source: np.random.BitGenerator) -> LargeSystem:
        ring = large_ring(self.process, sites, source)
        return LargeSystem(
            lambda span: ring.advance(span) + SECONDS_A_CENSUS + SECONDS_A_SITE * L,
            lambda mask: windows.census(ring.sites, mask),
        )

    def length(self, marks: NDArray) -> float:
        return windows.mean_gap(marks)


def _vanishing_sets(process: LatticeProcess) -> list[tuple[int, ...]]:
    """The least sets of states without which `until` holds."""
    count = len(process.states)
    found: list[tuple[int, ...]] = []
    for size in range(1, count):
        for absent in combinations(range(count), size):
            totals = np.full(count, MANY)
            totals[list(absent)] = 0
            N = MANY * sum(not set(pattern) & set(absent) for pattern in process.activity)
            is_least = not any(set(smaller) <= set(absent) for smaller in found)
            if is_least and process.until.holds(np.append(totals, N)):
                found.append(absent)
    return found


class LatticeOrderParameter(OrderParameter):
    """The order parameter of a lattice.

    A window is a site's state, whether something can happen there, and whether N counts it.
    The activity is what can happen, or whatever `until` waits to vanish.
    """

    process: LatticeProcess

    def __init__(self, process: LatticeProcess) -> None:
        self.process = process
        self.dimension = process.lattice.dimension
        self.patterns = tuple(process.states)
        self.states, self.kinds = np.divmod(np.arange(KINDS * len(process.states)), KINDS)
        self.ones = np.minimum(self.states, 1.0)
        masks = [self.kinds & RESTLESS > 0]
        masks += [np.isin(self.states, absent) for absent in _vanishing_sets(process)]
        if not process.counts_sites and process.until.holds(np.append(np.full(len(process.states), MANY), 0)):
            masks.append(self.kinds & COUNTED > 0)
        self.masks = np.array(masks)
        if not process.frozen_states and conserved_by(process) != "number":
            self.rival_ends = tuple(
                name for state, name in enumerate(process.states) if process.is_quiet(state)
            )

    def mask_of(self, pattern: str) -> NDArray:
        return (self.states == self.patterns.index(pattern)) & (self.kinds & RESTLESS == 0)

    def side_of(self, windows: NDArray) -> NDArray:
        """Include the restless sites, which on a lattice thin out too slowly to be left to the other side."""
        return np.isin(self.states, self.states[windows])

    @property
    def has_two_ends(self) -> bool:
        return len(self.rival_ends) > 1

    def random_sites(self, L: int, rng: np.random.Generator) -> NDArray:
        require_room(self.process, L)
        if self.process.densities:  # rounded at random, so that the mean is exact however little it changes
            ends = np.cumsum(self.process.densities[:-1]) * self.sites(L) + rng.random()
            return rng.permutation(
                np.searchsorted(ends.astype(int), np.arange(self.sites(L)), "right").astype(np.uint8)
            )
        return rng.permutation((np.arange(self.sites(L)) % len(self.patterns)).astype(np.uint8))

    def sample(self, sites: NDArray, L: int, source: np.random.BitGenerator) -> LargeSystem:
        lattice = LatticeSystem(self.process, L, source)
        lattice.load(record_of_all(sites))

        def advance(span: int) -> float:
            before = lattice.seconds or -SECONDS_A_FILLED_SITE * len(sites)
            if not lattice.has_ended:
                lattice.run(span, is_timed=False)
            return lattice.seconds - before + SECONDS_A_CENSUS + SECONDS_A_SITE * len(sites)

        def census(mask: NDArray) -> tuple[Array, NDArray]:
            kinds = lattice.restless()
            if not self.process.counts_sites:
                kinds |= COUNTED * lattice.counted()
            counts, marks = windows.tally(lattice.field.sites, kinds, KINDS, mask)
            return counts, np.asarray(marks.reshape(-1, *(L,) * self.dimension).any(axis=0))

        return LargeSystem(advance, census)

    def length(self, marks: NDArray) -> float:
        return windows.mean_void(marks)


@lru_cache(maxsize=64)
def order_parameter_of(process: OnSites) -> OrderParameter:
    if isinstance(process, LatticeProcess):
        return LatticeOrderParameter(process)
    return RingOrderParameter(process)
