"""The pair chain on (N, Z): W = Gamma Q, applied without a stored matrix.

The pair map of the source state gives densities rho, z, k, v. With a = z/rho, d = v/(1 - rho) and
e = k^2/(rho (1 - rho)), the paper's Q, with its correction factor multiplied out, is

    L Q = rho Z a^(Z-1) e^K d^V + 2 k K a^Z e^(K-1) d^V + (1 - rho) V a^Z e^K d^(V-1),

where K = N - Z and V = L - N - K. It divides by nothing, so it holds on the edges of the square too.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.special import xlogy

from dkqs.chain import Chain, require_dense
from dkqs.gamma import GammaTable, gamma_table
from dkqs.meanfield import Array, pair_map, ratio
from dkqs.threads import PARTS, sum_of_parts

# Q is summed before it is multiplied by Gamma < 2^L; past this size, underflow of Q would matter.
MAX_L = 400


def check_size(L: int, p1: float, p2: float) -> None:
    if L > MAX_L:
        raise ValueError(f"on all its states the pair model is limited to L <= {MAX_L}, got L = {L}")


def source_terms(L: int, K: NDArray, Z: NDArray, p1: float, p2: float) -> Array:
    """Columns rho, 1 - rho, k, a, d and e for each source state."""
    z, k, v = pair_map(Z / L, K / L, (L - 2 * K - Z) / L, p1, p2)
    rho, vacant = z + k, k + v
    return np.column_stack(
        [rho, vacant, k, ratio(z, rho), ratio(v, vacant), ratio(k, rho) * ratio(k, vacant)]
    )


@njit(nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")
def _spread(L: int, sources: Array, weights: Array, lowest: NDArray, highest: NDArray) -> Array:
    """The sum over sources of weight * Q on a (K, Z) grid, each for lowest <= N <= highest."""
    grid = np.zeros((L // 2 + 1, L + 1))
    # Powers of d are stored backwards, so that the inner loop runs forwards through every array.
    a_power, a_slope, d_power, d_slope = np.ones(L + 1), np.zeros(L + 1), np.ones(L + 1), np.zeros(L + 1)
    for s in range(len(weights)):
        if weights[s] == 0:
            continue
        rho, vacant, k, a, d, e = sources[s]
        for n in range(1, L + 1):
            a_power[n], a_slope[n] = a_power[n - 1] * a, rho * n * a_power[n - 1]
            d_power[L - n], d_slope[L - n] = d_power[L - n + 1] * d, vacant * n * d_power[L - n + 1]
        e_power, e_slope = weights[s] / L, 0.0
        for K in range(min(L // 2, highest[s]) + 1):
            start, stop = max(0, lowest[s] - K), min(L - 2 * K, highest[s] - K) + 1
            row, A, dA = grid[K, start:stop], a_power[start:stop], a_slope[start:stop]
            D, dD = d_power[2 * K + start :], d_slope[2 * K + start :]
            for i in range(len(row)):
                row[i] += e_power * (dA[i] * D[i] + A[i] * dD[i]) + e_slope * A[i] * D[i]
            e_power, e_slope = e_power * e, 2 * k * (K + 1) * e_power
    return grid


class PairChain(Chain):
    Z: NDArray

    def __init__(
        self, L: int, p1: float, p2: float, overflow: str = "stay", gamma: GammaTable | None = None
    ) -> None:
        table = gamma_table(L) if gamma is None else gamma
        if table["N"].max() != L:
            raise ValueError(f"the Gamma table is for L = {table['N'].max()}, not L = {L}")
        alive = (table["N"] > 0) & ((table["N"] < L) | (p2 < 1))
        self.L, self.N, self.Z = L, table["N"][alive], table["Z"][alive]
        self.K, self.log_gamma = self.N - self.Z, table["log_gamma"][alive]
        self.gamma = np.exp(self.log_gamma)
        self.sources = source_terms(L, self.K, self.Z, p1, p2)
        rho, vacant, _, a, d, _ = self.sources.T
        self.highest = self.N + self.K if overflow == "stay" else np.full_like(self.N, L)
        self.log_absorption = xlogy(1, vacant) + xlogy(L - 1, d)
        if p2 == 1:
            into_full = np.where(self.highest == L, xlogy(1, rho) + xlogy(L - 1, a), -np.inf)
            self.log_absorption = np.logaddexp(self.log_absorption, into_full)
        self.staying = self._overflow_weight(table)

    def _overflow_weight(self, table: GammaTable) -> Array:
        """The weight of the forbidden N > 2N' - Z', summed directly so that small ones keep their digits."""
        L = self.L
        counts = np.zeros((L // 2 + 1, L + 1))
        counts[table["N"] - table["Z"], table["Z"]] = np.exp(table["log_gamma"])
        weight, one, top = np.zeros(len(self.N)), np.ones(1), np.array([L])
        for s in np.flatnonzero(self.highest < L):
            forbidden = _spread(L, self.sources[s : s + 1], one, self.highest[s : s + 1] + 1, top)
            weight[s] = np.vdot(counts, forbidden)
        return weight

    def step(self, p: Array) -> Array:
        def spread(part: int) -> Array:
            weights = np.zeros(len(p))
            weights[part::PARTS] = p[part::PARTS]
            return _spread(self.L, self.sources, weights, np.zeros_like(self.N), self.highest)

        grid = sum_of_parts(spread, worth_threads=self.L > 100)
        return self.gamma * grid[self.K, self.Z] + self.staying * p

    def _log_transitions(self, to: int | slice) -> Array:
        """ln(Gamma Q) from each source to one target, or, given every target, each to itself."""
        rho, vacant, k, a, d, e = self.sources.T
        N, Z, K = self.N[to], self.Z[to], self.K[to]
        V = self.L - N - K
        terms = [
            xlogy(1, factor)
            + xlogy(np.maximum(i, 0), a)
            + xlogy(np.maximum(j, 0), e)
            + xlogy(np.maximum(n, 0), d)
            for factor, i, j, n in (
                (rho * Z, Z - 1, K, V),
                (2 * k * K, Z, K - 1, V),
                (vacant * V, Z, K, V - 1),
            )
        ]
        log_W = np.logaddexp.reduce(terms) + self.log_gamma[to] - np.log(self.L)
        return np.where(self.highest >= N, log_W, -np.inf)

    def share_of_N(self) -> Array:
        return self.gamma / np.bincount(self.N, weights=self.gamma)[self.N]

    def diagonal(self) -> Array:
        return np.exp(self._log_transitions(slice(None))) + self.staying

    def log_matrix(self) -> Array:
        size = len(self.N)
        require_dense(size)
        log_W = np.empty((size, size))
        for to in range(size):
            log_W[to] = self._log_transitions(to)
        np.fill_diagonal(log_W, np.logaddexp(log_W.diagonal(), xlogy(1, self.staying)))
        return log_W
