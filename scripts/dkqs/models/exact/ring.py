"""The base of the exact chains of rings, whose states are the orbits that do not absorb."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError
from dkqs.models.exact.base import ExactChain
from dkqs.models.exact.orbits import orbits
from dkqs.models.starts import start_of_chain
from dkqs.numerics.classes import Links, checked_links
from dkqs.numerics.evolution import StartingSites
from dkqs.rules.processes import Pattern, RingProcess

CHECKED_L = 10  # or 11; a rule is local, so a ring of the same parity shows what it conserves
CHECKED_ITSELF = 12  # sites; a ring up to this size is checked as it is
ALL_ZERO, ALL_ONE, MIXED = 0b10, 0b01, 0b00  # the ways to end, as the bits of the absent states


@lru_cache(maxsize=256)
def _checked_links(kind: Callable[..., "RingChain"], process: RingProcess, L: int) -> Links:
    return checked_links(kind(process, L))


class RingChain(ExactChain):
    """A chain on the orbits of a ring of 0 and 1. A subclass says how they lead to each other."""

    Z: NDArray
    size: NDArray

    def __init__(self, process: RingProcess, L: int) -> None:
        super().__init__(process, L)
        self.activity = process.activity
        self.orbits = orbits(L, process.is_mirror_symmetric)
        self.is_absorbing = self.orbits.absorbing(process)

    def keep(self, is_kept: NDArray) -> None:
        """Choose the orbits that are states."""
        self.alive: slice | NDArray = np.flatnonzero(is_kept)
        if is_kept[1:].all() and not is_kept[0]:
            self.alive = slice(1, None)  # which needs no copy in a step
        self.N = self.orbits.occurrences(self.activity)[self.alive]
        self.Z = self.orbits.occurrences(Pattern.of("11"))[self.alive]
        self.size = self.orbits.size[self.alive]
        self.rings = self.orbits.smallest[self.alive]

    @classmethod
    def links_like(cls, process: RingProcess, L: int) -> Links:
        """Find the links of a small ring like this one. Raise ValueError unless it has one QS state."""
        if process.is_deterministic:
            raise NoQSStateError(
                "no QS distribution exists, or none that is unique: the automaton is deterministic"
            )
        if process.by_active_parents:
            return Links(can_last=True, has_classes=False)  # any others are known to die sooner
        if process.width > L:
            raise ValueError(f"a pattern of {process.width} sites does not fit on a ring of {L}")
        if L > CHECKED_ITSELF:
            L = CHECKED_L + L % 2
        return _checked_links(cls, process.outline, L)

    def links(self) -> Links:
        return self.links_like(self.process, self.L)

    def configurations(self, indices: NDArray) -> NDArray:
        rings = self.rings[indices]
        return (rings[:, None] >> np.arange(self.L)[::-1] & 1).astype(np.uint8)

    def total_of(self, state: int) -> NDArray:
        ones = np.bitwise_count(self.rings)
        return ones if state else self.L - ones

    def read_start(self, initial: ArrayLike) -> StartingSites | ArrayLike:
        return start_of_chain(initial, self.L, self.activity)

    def of_one_ring(self, p: Array) -> Array:
        """Convert p to the probability of one single ring of every orbit."""
        x = np.zeros(len(self.orbits.size))
        x[self.alive] = p / self.size
        return x

    def share_of_N(self) -> Array:
        counts = self.orbits.occurrences(self.activity)
        return self.size / np.bincount(counts, weights=self.orbits.size)[self.N]

    def at_sites(self, sites: NDArray) -> Array:
        images = [sites]
        if self.orbits.symmetries > self.L:
            images.append(sites[::-1])
        digits = 2 ** np.arange(self.L)[::-1]
        least = min(np.roll(image, turn) @ digits for image in images for turn in range(self.L))
        return (self.rings == least).astype(float)
