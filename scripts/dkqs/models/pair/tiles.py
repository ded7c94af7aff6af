"""Sums of Q over sources, as matrix products on tiles of targets.

Q(N, K) = exp(c + x N + y K) (u + v N + w K), with six numbers for each source, so on a tile it is a sum of
two outer products. Each tile has its own unit, so nothing that matters underflows, however small it is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.numerics.jit import SUMS, kernel
from dkqs.numerics.threads import map_parts

TILE = (32, 48)
TILE_RANGE = 600  # of ln Q across a tile, within what a double holds
CHUNK = 192  # sources in one product, which then stays in cache


class Sources(NamedTuple):
    coefficients: Array  # rows c, x, y, u, v, w
    highest: NDArray  # the largest N that each may reach
    along_N: Array  # exp(x N) across a tile, over its largest value
    along_K: Array


@kernel()
def _log_peaks(sources: Sources, first_N: int, first_K: int) -> Array:
    c = sources.coefficients[0]
    x = sources.coefficients[1]
    y = sources.coefficients[2]
    return c + x * first_N + np.maximum(x, 0) * (sources.along_N.shape[1] - 1) + y * first_K


@kernel(fastmath=SUMS)
def _inflow(
    sources: Sources, first_N: int, first_K: int, signs: Array, log_weights: Array, chosen: NDArray
) -> tuple[Array, float]:
    """The sum of weight * Q over the chosen sources on one tile, and the logarithm of its unit."""
    rows = sources.along_N.shape[1]
    columns = sources.along_K.shape[1]
    total = np.zeros((2 * rows, columns))
    peaks = (_log_peaks(sources, first_N, first_K) + log_weights)[chosen]
    unit = peaks.max() if len(chosen) else -np.inf
    left = np.empty((CHUNK, 2 * rows))
    right = np.empty((CHUNK, columns))
    N = first_N + np.arange(float(rows))
    for start in range(0, len(chosen), CHUNK):
        count = min(CHUNK, len(chosen) - start)
        for i in range(count):
            s = chosen[start + i]
            weight = signs[s] * math.exp(peaks[start + i] - unit)
            highest = float(sources.highest[s])
            u = sources.coefficients[3, s]
            v = sources.coefficients[4, s]
            w = sources.coefficients[5, s]
            for n in range(rows):
                power = weight * sources.along_N[s, n] * (N[n] <= highest)
                left[i, n] = power * (u + v * N[n])
                left[i, rows + n] = power * w
            for k in range(columns):
                right[i, k] = sources.along_K[s, k]
        total += np.dot(left[:count].T, right[:count])
    return total[:rows] + total[rows:] * (first_K + np.arange(columns)), unit


@kernel(fastmath=SUMS)
def _outflow(sources: Sources, first_N: int, both: Array) -> Array:
    """Sum counts * Q on one tile from each source, over allowed and forbidden targets, in its peak's unit.

    `both` is [K, N] of the counts, and beside it that of K times the counts.
    """
    rows = both.shape[1] // 2
    sums = np.empty((2, len(sources.highest)))
    for start in range(0, len(sources.highest), CHUNK):
        over_K = np.dot(sources.along_K[start : start + CHUNK], both)
        for i in range(len(over_K)):
            s = start + i
            allowed = 0.0
            forbidden = 0.0
            u = sources.coefficients[3, s]
            v = sources.coefficients[4, s]
            w = sources.coefficients[5, s]
            for n in range(rows):
                term = sources.along_N[s, n] * (
                    (u + v * (first_N + n)) * over_K[i, n] + w * over_K[i, rows + n]
                )
                allowed += term * (first_N + n <= sources.highest[s])
                forbidden += term * (first_N + n > sources.highest[s])
            sums[0, s] = allowed
            sums[1, s] = forbidden
    return sums


class Tiles:
    """The matrix Gamma Q from the sources to the targets (N, K), in tiles."""

    def __init__(
        self, coefficients: Array, highest: NDArray, N: NDArray, K: NDArray, log_count: Array
    ) -> None:
        x, y = coefficients[1:3]
        spread = np.abs(x).max(initial=1) * TILE[0] + np.abs(y).max(initial=0) * TILE[1]
        rows, columns = (max(1, int(side * min(1, TILE_RANGE / spread))) for side in TILE)
        along_N = np.exp(np.outer(x, np.arange(rows)) - np.maximum(x, 0)[:, None] * (rows - 1))
        self.sources = Sources(coefficients, highest, along_N, np.exp(np.outer(y, np.arange(columns))))
        keys, self.tile = np.unique((N - 1) // rows * (K.max() + 1) + (K - 1) // columns, return_inverse=True)
        self.corners = [
            (1 + i * rows, 1 + j * columns) for i, j in zip(*divmod(keys, K.max() + 1), strict=True)
        ]
        self.place = (self.tile, (N - 1) % rows, (K - 1) % columns)
        self.log_count = log_count
        self.threaded = len(N) > 2000
        log_counts = np.full((len(keys), rows, columns), -np.inf)
        log_counts[self.place] = log_count

        def outflow(index: int) -> Array:
            top = log_counts[index].max()
            first_N, first_K = self.corners[index]
            counts = np.exp(log_counts[index] - top)
            sums = _outflow(
                self.sources, first_N, np.vstack([counts, counts * (first_K + np.arange(columns))]).T
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.log(sums) + _log_peaks(self.sources, first_N, first_K) + top

        flows = map_parts(outflow, range(len(keys)), self.threaded)
        self.log_share = [flow[0].astype(np.float32) for flow in flows]
        self.forbidden = sum(np.exp(flow[1]) for flow in flows)

    def apply(self, signs: Array, log_weights: Array, log_floor: float) -> tuple[Array, Array]:
        """Compute the sign and ln of the flow into each target.

        Sources that give a tile less than the floor are left out.
        """

        def inflow(index: int) -> tuple[Array, float]:
            chosen = np.flatnonzero(self.log_share[index] + log_weights > log_floor)
            return _inflow(self.sources, *self.corners[index], signs, log_weights, chosen)

        sums, units = zip(*map_parts(inflow, range(len(self.corners)), self.threaded), strict=True)
        values = np.array(sums)[self.place]
        with np.errstate(divide="ignore"):
            return np.sign(values), np.log(np.abs(values)) + (np.array(units)[self.tile] + self.log_count)
