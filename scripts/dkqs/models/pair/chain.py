"""The pair chain on (N, Z): W = Gamma Q, applied without a stored matrix.

The pair map of the source state gives densities rho, z, k, v. With K = N - Z, V = L - N - K, a = z/rho,
d = v/(1 - rho) and e = k^2/(rho (1 - rho)), the paper's Q, correction factor included, is

    L Q = a^Z e^K d^V (Z rho/a + K 2k/e + V (1 - rho)/d).

a, d and e vanish only for a source that leads to the empty or the full ring for certain.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlog1py, xlogy

from dkqs.arrays import Array
from dkqs.models.pair.gamma import GammaTable, gamma_table
from dkqs.models.pair.tiles import Tiles
from dkqs.numerics.chain import Chain, Step
from dkqs.rules.domany_kinzel import full_ring_lingers, pair_density, pair_map, ratio

MAX_L = 800
SMALLEST_PROBABILITY = 1e-30  # tiles shrink as ln p grows


def check_size(L: int, p1: float, p2: float) -> None:
    """Raise ValueError if the chain on all states is past its limits."""
    if L > MAX_L:
        raise ValueError(f"L = {L:,} has {L * L // 4:,} states; on all of them the limit is L = {MAX_L}")
    if any(0 < p < SMALLEST_PROBABILITY for p in (p1, p2)):
        raise ValueError(f"the pair model needs p1 and p2 to be 0 or at least {SMALLEST_PROBABILITY:g}")


def source_terms(L: int, K: NDArray, Z: NDArray, p1: float, p2: float) -> tuple[Array, Array, Array]:
    """Compute the rows c, x, y, u, v, w of Q = exp(c + x N + y K) (u + v N + w K).

    Also give ln Q of the empty and the full ring.
    """
    z, k, v = pair_map(Z / L, K / L, (L - 2 * K - Z) / L, p1, p2)
    rho = z + k
    vacant = k + v
    with np.errstate(divide="ignore", invalid="ignore"):
        log_a = -np.log1p(k / z)
        log_d = -np.log1p(k / v)
        of_Z = rho * rho / z
        of_K = 2 * rho * vacant / k
        of_V = vacant * vacant / v
        y = np.log(k / z * k / v)
        terms = np.array([L * log_d, log_a - log_d, y, of_V, (of_Z - of_V) / L, (of_K - of_Z - of_V) / L])
    empty = xlogy(1, vacant) - xlog1py(L - 1, ratio(k, v))
    return terms, empty, xlogy(1, rho) - xlog1py(L - 1, ratio(k, z))


class PairChain(Chain):
    """The pair chain on all its states. It makes its own table of Gamma unless one is given."""

    Z: NDArray

    def __init__(
        self, L: int, p1: float, p2: float, overflow: str = "stay", gamma: GammaTable | None = None
    ) -> None:
        table = gamma_table(L) if gamma is None else gamma
        if table["N"].max() != L:
            raise ValueError(f"the Gamma table is for L = {table['N'].max()}, not L = {L}")
        alive = (table["N"] > 0) & ((table["N"] < L) | (p2 < 1))
        self.L = L
        self.N = table["N"][alive]
        self.Z = table["Z"][alive]
        self.K = self.N - self.Z
        self.log_count = table["log_gamma"][alive]  # ln Gamma
        self.nearly_normal = not full_ring_lingers(L, p2)
        self.bulk_N = L * pair_density(p1, p2) + math.sqrt(L)
        self.terms, self.log_absorption, log_full = source_terms(L, self.K, self.Z, p1, p2)
        self.highest = self.N + self.K if overflow == "stay" else np.full_like(self.N, L)
        self.log_into_full = np.where(self.highest == L, log_full, -np.inf)
        if p2 == 1:
            self.log_absorption = np.logaddexp(self.log_absorption, self.log_into_full)
        # The full ring, if it is a state, comes last and is on no tile.
        self.spreads, self.tiled = np.isfinite(self.terms).all(axis=0), slice(np.count_nonzero(self.K))
        self.tiles = Tiles(
            np.ascontiguousarray(self.terms[:, self.spreads]),
            self.highest[self.spreads],
            *(column[self.tiled] for column in (self.N, self.K, self.log_count)),
        )
        self.staying = np.where(self.highest < L, np.exp(log_full), 0)
        self.staying[self.spreads] += self.tiles.forbidden

    def _moved(self, signs: Array, log_size: Array, log_floor: float = -np.inf) -> tuple[Array, Array]:
        """Compute the sign and the logarithm of W x, without the weight that stays."""
        sign, log_image = self.tiles.apply(signs[self.spreads], log_size[self.spreads], log_floor)
        if self.K[-1]:
            return sign, log_image
        flows = self.log_into_full + log_size
        unit = max(flows.max(), -1e300)
        full = signs @ np.exp(flows - unit)
        return np.append(sign, np.sign(full)), np.append(log_image, xlogy(1, abs(full)) + unit)

    def _step(self, x: Array, log_scale: Array | float = 0, log_floor: float = -np.inf) -> Array:
        sign, log_image = self._moved(np.sign(x), xlogy(1, np.abs(x)) + log_scale, log_floor)
        return sign * np.exp(log_image - log_scale) + self.staying * x

    def step(self, p: Array) -> Array:
        return self._step(p)

    def bulk_step(self, p: Array) -> Array:
        if self.nearly_normal:
            return self._step(p, log_floor=math.log(1e-18 * np.abs(p).max()))
        return self.step(p)

    def scaled_step(self, log_scale: Array) -> Step:
        return lambda x: self._step(x, log_scale)

    def log_step(self, log_p: Array) -> Array:
        return np.logaddexp(self._moved(np.ones(len(log_p)), log_p)[1], xlogy(1, self.staying) + log_p)

    def start(self) -> Array:
        if self.nearly_normal:
            return (self.bulk_N >= self.N).astype(float)
        return super().start()

    def share_of_N(self) -> Array:
        count = np.exp(self.log_count)
        return count / np.bincount(self.N, weights=count)[self.N]

    def diagonal(self) -> Array:
        c, x, y, u, v, w = np.where(self.spreads, self.terms, 0)
        return self.staying + np.exp(self.log_count + c + x * self.N + y * self.K) * (
            u + v * self.N + w * self.K
        )
