"""The automaton itself on a ring: new site i is drawn from old sites i and i + 1. A state is an orbit."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlog1py, xlogy

from dkqs.chain import Chain
from dkqs.errors import require_randomness
from dkqs.meanfield import Array
from dkqs.models.rings import orbits
from dkqs.models.sweep import Sweep

MAX_L = 28


def check_size(L: int, p1: float, p2: float) -> None:
    if L > MAX_L:
        raise ValueError(
            f"L = {L:,} would take some 10^{L * math.log10(2) - 7.8:.0f} GB; "
            f"the exact model is limited to L <= {MAX_L}, so use the model 'simulation'"
        )
    require_randomness(p1, p2)
    if p1 == 0 and p2 ** (L * L / 2) < 1e-140:
        raise ValueError(
            "at p1 = 0 the full ring carries the QS state, and its weight underflows: use a smaller L"
        )


class ExactChain(Chain):
    Z: NDArray

    def __init__(self, L: int, p1: float, p2: float) -> None:
        self.L, self.compact, self.orbits, self.sweep = L, p2 == 1, orbits(L), Sweep(L, p1, p2)
        clusters = self.orbits.N - self.orbits.Z
        # At p2 = 1 clusters never split, so the QS state and its slowest mode have a single one.
        self.alive = np.flatnonzero(clusters == 1) if self.compact else slice(1, None)
        self.N, self.Z, self.size = (
            self.orbits.N[self.alive],
            self.orbits.Z[self.alive],
            self.orbits.size[self.alive],
        )
        K = clusters[self.alive]
        self.log_absorption = xlog1py(2 * K, -p1) + xlog1py(self.Z, -p2)
        if self.compact:
            self.log_absorption = np.logaddexp(
                self.log_absorption, xlogy(2 * K, p1) + xlogy(L - self.N - K, 0)
            )
        if p1 == 0:
            # Every cluster shrinks, so only the full ring can last.
            self.moduli = np.array([p2**L, 0])
        self.nearly_normal = p1 > 0.4 and p2 < 0.99

    def step(self, p: Array) -> Array:
        x = np.zeros(len(self.orbits.N))
        x[self.alive] = p / self.size
        return self.sweep(x)[self.alive] * self.size

    def diagonal(self) -> Array:
        L, old = self.L, self.orbits.smallest[self.alive]
        full = 2**L - 1

        def rotated(ring: NDArray) -> NDArray:
            return (ring << 1 | ring >> (L - 1)) & full

        by_active = (~(old | rotated(old)) & full, old ^ rotated(old), old & rotated(old))
        total = np.zeros(len(old))
        for new in (old, sum(((old >> site & 1) << (L - 1 - site) for site in range(L)), 0 * old)):
            for _ in range(L):
                new = rotated(new)
                counts = [[np.bitwise_count(value & sites) for sites in by_active] for value in (~new, new)]
                total += np.prod(self.sweep.rule[:, :, None] ** counts, axis=(0, 1))
        return total * self.size / (2 * L)

    def log_balance(self, log_p: Array) -> Array:
        # One cluster is a biased walk, whose p itself is the scale that makes it symmetric.
        return log_p if self.compact else super().log_balance(log_p)

    def share_of_N(self) -> Array:
        return self.size / np.bincount(self.orbits.N, weights=self.orbits.size)[self.N]
