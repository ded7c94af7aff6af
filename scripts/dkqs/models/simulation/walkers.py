"""The walkers of rings of 0 and 1, and the choice of a walker for any process."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation import events, multispin
from dkqs.models.simulation.communities.walker import CommunityWalker
from dkqs.models.simulation.graphs.walker import GraphWalker
from dkqs.models.simulation.lattices.walker import LatticeWalker
from dkqs.models.simulation.spread import Spread, no_spread
from dkqs.models.simulation.walker import ENDED, STORING_EVERY, StretchCounts, Walker, calls_length
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.processes import WIDEST, Automaton, Reactions, RingProcess, Simulated
from dkqs.rules.reaction_networks import ReactionNetwork

MAX_STORED, MAX_STORED_WORDS = 2**15, 2**22  # rings in the past; it takes 32 MB at most
LONGEST_WITH_PAST = 10**6  # sites, of which that still holds some hundreds of rings


def packed(sites: NDArray) -> NDArray:
    """64 sites to a word, and a spare word."""
    return np.packbits(np.pad(sites, (0, -len(sites) % 64 + 64)), bitorder="little").view("<u8")


def is_absorbing(process: RingProcess, sites: NDArray) -> bool:
    """Whether nothing can change on a ring of these sites."""
    windows = np.zeros(len(sites), np.uint8)
    for offset in range(WIDEST):
        windows = windows << 1 | np.roll(sites, -offset)
    return not process.restless[windows].any()


def random_ring(process: RingProcess, L: int, rng: np.random.Generator) -> NDArray:
    """One that can change."""
    sites = np.append([True, False], rng.random(L - 2) < 0.5)
    while is_absorbing(process, sites):
        sites = rng.random(L) < rng.random()
    return sites


class RingWalker(Walker):
    """Its sites are an array of 0 and 1, and its past holds whole rings."""

    def __init__(self, L: int, source: np.random.BitGenerator) -> None:
        self.L = self.largest_N = L
        self.source = source
        self.past = np.empty((0, len(packed(np.zeros(L, bool)))), np.uint64)
        self.stored = 0

    @abstractmethod
    def place(self, sites: NDArray) -> None:
        """Start from this configuration."""

    @abstractmethod
    def _follow(self, lags: Array, spread: Spread) -> tuple[NDArray, NDArray]:
        """As `follow`. With no past, an absorption ends the run."""

    def follow(self, lags: Array) -> tuple[NDArray, NDArray]:
        return self._follow(lags, no_spread())

    def paths(self, sites: NDArray, runs: int, lags: Array, spread: Spread) -> NDArray:
        found = np.empty((runs, len(lags)), np.int32)
        for path in found:
            self.place(sites)
            N, survived = self._follow(lags, spread)
            path[:] = np.where(survived, N, ENDED)
        return found

    @property
    @abstractmethod
    def _changing(self) -> list[NDArray]:
        """The arrays that a run changes, apart from the past."""

    def state(self) -> dict[str, Any]:
        return {
            "arrays": self._changing,
            "source": self.source.state,
            "past": self.past[: self.stored],
            "capacity": len(self.past),
            "stored": self.stored,
        }

    def restore(self, state: dict[str, Any]) -> None:
        for own, given in zip(self._changing, state["arrays"], strict=True):
            own[:] = given
        self.source.state = state["source"]
        self.past = np.zeros((state["capacity"], self.past.shape[1]), np.uint64)
        self.past[: len(state["past"])] = state["past"]
        self.stored = state["stored"]

    @property
    def most_stored(self) -> int:
        return MAX_STORED_WORDS // self.past.shape[1]

    def make_room(self, further: int, thinning: bool) -> None:
        """Let the past hold the later half of the run when so many further rings are stored.

        With `thinning` every other ring is dropped first, as if they had been stored half as often.
        """
        stride = 2 if thinning else 1
        stored = math.ceil(self.stored / stride)
        ages = np.arange((stored + 1) // 2)
        rings = self.past[(self.stored - 1 - stride * ages) % len(self.past)]
        self.past = np.zeros(((stored + further + 1) // 2, rings.shape[1]), np.uint64)
        self.past[(stored - 1 - ages) % len(self.past)] = rings
        self.stored = stored

    def remember(self, sites: NDArray, steps: float, warm_up: float) -> float:
        words = self.past.shape[1]
        capacity = min(MAX_STORED, self.most_stored, math.ceil(steps / self.storing_every))
        self.past = np.empty((capacity, words), np.uint64)
        self.stored = 1
        self.past[0] = packed(sites)
        return self.whole((warm_up + steps) / (2 * capacity))

    def lengthen_past(self, interval: float, length: float, wanted: float, growth: float) -> float:
        is_crowded = self.stored / 2 > min(2 * wanted, self.most_stored / growth)
        if is_crowded:
            interval *= 2
        # Rounding may add a short interval to each call.
        calls = math.ceil(length / calls_length(self, interval))
        self.make_room(math.ceil(length / interval) + calls, is_crowded)
        return interval


def _words(marks: NDArray) -> NDArray:
    return np.where(marks, np.uint64(multispin.ALL), np.uint64(0))


def _tables_of(process: Automaton) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """For the kernels: which parents have which chance, its digits, what can change, and what N counts."""
    chances = np.repeat(process.chances, 8 // len(process.chances))  # a third parent that does not matter
    random = sorted(set(chances) - {0, 1})
    random += [0.0] * (len(random) % 2)  # since they are drawn in pairs
    parents = [chances == 1] + [(chances == chance) & (chance > 0) for chance in random]
    digits = [multispin.thresholds(*pair) for pair in zip(random[::2], random[1::2], strict=True)]
    counted = [site == "1" for site in str(process.activity).ljust(WIDEST)]
    extent = [place < process.activity.width for place in range(WIDEST)]
    return (
        _words(np.array(parents)),
        np.array(digits, np.uint64).reshape(-1, 65, 2),  # a deterministic rule has none
        _words(process.restless[::2]),
        _words(np.array(counted + extent)),
    )


class AutomatonWalker(RingWalker):
    """Its ring has 64 sites to a word."""

    histogram_type = np.int64

    def __init__(self, process: Automaton, L: int, source: np.random.BitGenerator) -> None:
        super().__init__(L, source)
        self.work = multispin.new_work(source)
        self.work_a_step = self.past.shape[1]
        self.ring = packed(np.zeros(L, bool))
        self.storing_every = min(STORING_EVERY, self.past.shape[1] / 2)
        self.rule = _tables_of(process)
        self.plain: NDArray | None = None  # what the quicker kernel for Domany-Kinzel rules needs
        if process.by_active_parents:
            self.plain = multispin.thresholds(*process.by_active_parents)

    def place(self, sites: NDArray) -> None:
        self.ring = packed(sites)

    @property
    def _changing(self) -> list[NDArray]:
        return [self.ring, self.work]

    def advance(self, interval: float, span: float, histogram: NDArray) -> StretchCounts:
        kernel = multispin.advance_any
        rule: tuple | NDArray = self.rule
        if self.plain is not None:
            kernel = multispin.advance
            rule = self.plain
        self.stored, absorptions, pairs = kernel(
            self.ring, self.L, rule, self.work, self.past, self.stored, int(interval), int(span), histogram
        )
        return StretchCounts(absorptions, pairs)

    def _follow(self, lags: Array, spread: Spread) -> tuple[NDArray, NDArray]:
        return multispin.follow(self.ring, self.L, self.rule, self.work, self.past, self.stored, lags, spread)

    def whole(self, span: float) -> int:
        return math.ceil(span)


class ReactionWalker(RingWalker):
    histogram_type = float

    def __init__(self, process: Reactions, L: int, source: np.random.BitGenerator) -> None:
        super().__init__(L, source)
        self.rng = np.random.Generator(source)
        self.events = events.events_of(process)
        self.ring = events.empty_ring(process, L)
        attempts = self.events.rate_of_occupied + self.events.rate_of_any  # at a site
        self.work_a_step = L * attempts
        self.storing_every = STORING_EVERY / attempts
        self.attempt_time = 1 / attempts

    def place(self, sites: NDArray) -> None:
        events.load(self.ring, self.events, packed(sites))

    @property
    def _changing(self) -> list[NDArray]:
        return list(self.ring)

    def advance(self, interval: float, span: float, histogram: NDArray) -> StretchCounts:
        self.stored, absorptions, pairs = events.advance(
            self.ring, self.events, self.rng, self.past, self.stored, interval, float(span), histogram
        )
        return StretchCounts(absorptions, pairs)

    def _follow(self, lags: Array, spread: Spread) -> tuple[NDArray, NDArray]:
        return events.follow(self.ring, self.events, self.rng, self.past, self.stored, lags, spread)


def new_ring_walker(process: RingProcess, L: int, source: np.random.BitGenerator) -> RingWalker:
    """It must be placed before it runs."""
    if isinstance(process, Reactions):
        return ReactionWalker(process, L, source)
    assert isinstance(process, Automaton)
    return AutomatonWalker(process, L, source)


def new_walker(process: Simulated, L: int, source: np.random.BitGenerator) -> Walker:
    """Of the kind that suits the process. It has no sites yet."""
    if isinstance(process, ReactionNetwork):
        return CommunityWalker(process, L, source)
    if isinstance(process, GraphProcess):
        return GraphWalker(process, L, source)
    if isinstance(process, LatticeProcess):
        return LatticeWalker(process, L, source)
    return new_ring_walker(process, L, source)
