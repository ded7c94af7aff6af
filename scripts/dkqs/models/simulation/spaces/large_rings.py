"""A large ring that only runs on in time, and counts its work.

Work is in nominal seconds: a count of operations, times what each takes on one core of a usual machine. So it
bounds the time of a search, and yet no result depends on a clock.
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.models.simulation.kernels import automaton, rejection_free
from dkqs.models.simulation.spaces.ring import AutomatonSystem
from dkqs.rules.processes import Automaton, Reactions

# Fitted to timed runs. An automaton draws its distinct chances two at a time.
SECONDS_A_SITE, SECONDS_A_PAIR_OF_CHANCES = 4e-11, 1.4e-10
SECONDS_AN_EVENT, SECONDS_A_SITE_OF_WIDTH = 2.4e-8, 7e-9

_moves_of = lru_cache(maxsize=16)(rejection_free.moves_of)


class LargeRing(ABC):
    @property
    @abstractmethod
    def sites(self) -> NDArray:
        """The sites as bytes. Those of an automaton turn round the ring with time."""

    @abstractmethod
    def advance(self, span: int) -> float:
        """Run for the span, and return the work."""


class _AutomatonRing(LargeRing):
    def __init__(self, process: Automaton, sites: NDArray, source: np.random.BitGenerator) -> None:
        self.system = AutomatonSystem(process, len(sites), source)
        self.system.load(self.system.record_of(sites))
        pairs = (len(set(process.chances) - {0, 1}) + 1) // 2
        self.work_a_step = len(sites) * (SECONDS_A_SITE + pairs * SECONDS_A_PAIR_OF_CHANCES)

    @property
    def sites(self) -> NDArray:
        return self.system.states_of(self.system.state.halves)

    def advance(self, span: int) -> float:
        automaton.take_steps(self.system.state, span)
        return span * self.work_a_step


class _ReactionRing(LargeRing):
    def __init__(self, process: Reactions, sites: NDArray, source: np.random.BitGenerator) -> None:
        self.moves = _moves_of(process)
        self.lists = rejection_free.listed(sites, self.moves.width)
        self.rng = np.random.Generator(source)

    @property
    def sites(self) -> NDArray:
        return self.lists.windows >> (self.moves.width - 1)

    def advance(self, span: int) -> float:
        totals = np.empty(len(self.moves.rates) + 1)
        events = rejection_free.run(self.lists, self.moves, self.rng, float(span), totals)
        return events * (SECONDS_AN_EVENT + self.moves.width * SECONDS_A_SITE_OF_WIDTH)


def large_ring(process: Any, sites: NDArray, source: np.random.BitGenerator) -> LargeRing:
    """Start a ring from sites that are bytes, and whose number is a power of 2."""
    return (_ReactionRing if process.is_continuous else _AutomatonRing)(process, sites, source)
