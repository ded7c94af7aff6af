"""The one-site chain: given N', N is binomial(L, x) with x the mean-field map of N'/L."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, xlog1py, xlogy

from dkqs.chain import LOG_SMALLEST_SCALE, Chain, Step, require_dense
from dkqs.jit import kernel
from dkqs.meanfield import Array, full_ring_lingers, site_density, site_map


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


@kernel()
def _log_step(log_W: Array, log_p: Array) -> Array:
    """ln (W p). Most terms are far below their row's largest, and need no exponential."""
    image = np.empty(len(log_p))
    for i in range(len(log_p)):
        top, total = -np.inf, 0.0
        for j in range(len(log_p)):
            top = max(top, log_W[i, j] + log_p[j])
        for j in range(len(log_p)):
            if log_W[i, j] + log_p[j] > top - 45:
                total += np.exp(log_W[i, j] + log_p[j] - top)
        image[i] = top + np.log(total)
    return image


def flows_out(L: int, p1: float, p2: float) -> bool:
    """Whether the QS state sits on an unstable end of the ring, from which it spreads over all N."""
    return (p2 == 1 and p1 != 0.5) or (p1 < 0.5 and full_ring_lingers(L, p2))


def drift_potential(N: NDArray, vacant: NDArray, on: Array, off: Array) -> Array:
    """ln of the stationary density of the diffusion in which N and L - N step to the means `on` and `off`."""
    slope = 2 * np.log((on + 1e-3) * (vacant + 1e-3) / ((off + 1e-3) * (N + 1e-3)))
    return np.cumsum(slope * np.gradient(N))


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

    def _log_matrix(self) -> Array:
        # A running sum keeps the digits that differences of gammaln lose at large L.
        log_binomial = np.cumsum(np.log((self.L + 1 - self.N).astype(np.longdouble) / self.N)).astype(float)
        with np.errstate(divide="ignore"):
            log_W = np.outer(self.N, np.log(self.x) - np.log1p(-self.x))
        log_W += self.L * np.log1p(-self.x)
        log_W += log_binomial[:, None]
        return log_W

    @cached_property
    def matrix(self) -> Array:
        log_W = self._log_matrix()
        return np.exp(log_W, out=log_W)

    def step(self, p: Array) -> Array:
        return self.matrix @ p

    @cached_property
    def log_matrix(self) -> Array:
        return self._log_matrix()

    def log_step(self, log_p: Array) -> Array:
        return _log_step(self.log_matrix, log_p)

    def scaled_step(self, log_scale: Array) -> Step:
        if np.ptp(log_scale) < -LOG_SMALLEST_SCALE / 2:
            return super().scaled_step(log_scale)
        matrix = np.exp(self.log_matrix + log_scale - log_scale[:, None])
        return lambda x: matrix @ x

    def log_balance(self, log_p: Array) -> Array:
        if not flows_out(self.L, self.p1, self.p2):
            return super().log_balance(log_p)
        return drift_potential(self.N, self.L - self.N, self.L * self.x, self.L * (1 - self.x)) / 2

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

    def enlarged(self, p: Array | None) -> "SiteChain":
        return SiteChain(self.L, self.p1, self.p2, len(self.N) * 3 // 2)
