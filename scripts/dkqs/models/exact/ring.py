"""What the chains of exact rings share: a state is an orbit that is not absorbing."""

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.exact.orbits import orbits
from dkqs.numerics.chain import Chain
from dkqs.rules.processes import ONE_SITE, Pattern, RingProcess


class RingChain(Chain):
    """A subclass says how the orbits lead to each other."""

    Z: NDArray

    def __init__(self, process: RingProcess, L: int) -> None:
        self.L = L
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

    def observables(self) -> dict[str, NDArray]:
        ones = self.orbits.occurrences(ONE_SITE)[self.alive]
        return {"0": self.L - ones, "1": ones}

    def of_one_ring(self, p: Array) -> Array:
        """For every orbit, the probability of each of its rings."""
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
        return (self.orbits.smallest[self.alive] == least).astype(float)
