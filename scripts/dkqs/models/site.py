"""The one-site chain: given N', N is binomial(L, x) with x the mean-field map of N'/L."""

import math
from functools import cached_property

import numpy as np
from scipy.special import betainc, xlog1py, xlogy

from dkqs.chain import Chain, require_dense
from dkqs.meanfield import Array, site_density, site_map


def full_ring_lingers(L: int, p2: float) -> bool:
    """With few holes born a step, nearly full rings can outlive all others, however rarely reached."""
    return L * (1 - p2) < 50 + 5 * math.log(L)


def first_cutoff(L: int, p1: float, p2: float) -> int:
    """A guess at the largest N that matters; the solver checks it."""
    if full_ring_lingers(L, p2):
        return L - 1 if p2 == 1 else L
    width = 7 * math.sqrt(L / (1 - p2))
    if p1 < 0.5:
        width = min(width, 30 / (1 - 2 * p1))
    return min(L, int(L * site_density(p1, p2) + width) + 60)


def crowding_matters(p1: float, p2: float, log_edge: float, log_gamma: float) -> bool:
    """With p2 < p1 a crowded ring collapses, so states above a cut-off count unless far rarer than gamma."""
    return p2 < p1 and log_edge > log_gamma - 30


def check_size(L: int, p1: float, p2: float) -> None:
    require_dense(first_cutoff(L, p1, p2))


class SiteChain(Chain):
    def __init__(self, L: int, p1: float, p2: float, cutoff: int | None = None) -> None:
        self.L, self.p1, self.p2 = L, p1, p2
        self.largest_N = L - 1 if p2 == 1 else L
        size = min(self.largest_N, cutoff or first_cutoff(L, p1, p2))
        require_dense(size)
        self.N = np.arange(1, size + 1)
        self.x = site_map(self.N / L, p1, p2)
        self.log_absorption = xlog1py(L, -self.x)
        if p2 == 1:
            self.log_absorption = np.logaddexp(self.log_absorption, xlogy(L, self.x))

    def log_matrix(self) -> Array:
        # A running sum keeps the digits that differences of gammaln lose at large L.
        log_binomial = np.cumsum(np.log((self.L + 1 - self.N).astype(np.longdouble) / self.N)).astype(float)
        with np.errstate(divide="ignore"):
            log_W = np.outer(self.N, np.log(self.x) - np.log1p(-self.x))
        log_W += self.L * np.log1p(-self.x)
        log_W += log_binomial[:, None]
        return log_W

    @cached_property
    def matrix(self) -> Array:
        log_W = self.log_matrix()
        return np.exp(log_W, out=log_W)

    def step(self, p: Array) -> Array:
        return self.matrix @ p

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    @property
    def complete(self) -> bool:
        return len(self.N) == self.largest_N

    def truncation(self, p: Array) -> float:
        size = len(self.N)
        return 0.0 if self.complete else float(p @ betainc(size + 1, self.L - size, self.x))

    def hides_route(self, log_edge: float, log_gamma: float) -> bool:
        return not self.complete and crowding_matters(self.p1, self.p2, log_edge, log_gamma)

    def enlarged(self) -> "SiteChain":
        return SiteChain(self.L, self.p1, self.p2, len(self.N) * 3 // 2)
