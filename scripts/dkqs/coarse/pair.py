"""The pair chain on nodes in K and Z, kept to a band round the slow direction of the mean-field map.

The cut at 2N' - Z' is not smooth, so the nodes stay integers until its weight is small.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from dkqs.chain import Chain, Marginal
from dkqs.coarse.nodes import log_binomial, nodes
from dkqs.errors import ConvergenceError
from dkqs.meanfield import Array, pair_critical_p1, pair_density, pair_map
from dkqs.models.pair import MAX_L, source_terms
from dkqs.models.site import full_ring_lingers
from dkqs.options import Options
from dkqs.solvers import Solution, solve_chain
from dkqs.threads import PARTS, sum_of_parts

# For the solve, and for the coarser one that checks it: spacing, integer nodes in K, half-width of the band.
LEVELS = ((0.62, 92, 5.8), (0.68, 84, 5.5))
MAX_STATES = 40_000  # row indices are stored in 16 bits
MAX_NODES_L = 10**7
WINDOW = 3.0
NEGLIGIBLE = -28.0
FINEST_TOL = 1e-10  # the nodes are far less accurate than this


class Grid(NamedTuple):
    K: Array
    Z: Array
    K_weight: Array
    Z_weight: Array


def applies(L: int, p1: float, p2: float) -> bool:
    return L > MAX_L


def accuracy(L: int) -> float:
    return 1e-5


def _slow_fraction(rho: Array, p1: float, p2: float) -> Array:
    """The Z/N to which the map relaxes when the density is held at rho."""
    fraction = np.full_like(rho, 0.5)
    for _ in range(200):
        k = np.minimum(rho * (1 - fraction), 1 - rho)
        z, k, _ = pair_map(rho - k, k, 1 - rho - k, p1, p2)
        fraction = z / (z + k)
    return fraction


def _grid(L: int, p1: float, p2: float, level: int, stretch: float) -> Grid:
    spacing, integers, width = LEVELS[level]
    distance = p1 - pair_critical_p1(p2)
    extent = 1.7 * width * math.sqrt(L / (1 - p2) ** 1.5)
    if distance < 0:
        extent = min(extent, 5 * width / -distance)
    top = min(L - 1.0, stretch * (L * pair_density(p1, p2) + extent + 60))
    densities = np.linspace(1, top, 64) / L
    fractions = _slow_fraction(densities, p1, p2)
    Z_integers = max(30, round(integers * fractions[0] / (1 - fractions[0])))
    (K, K_weight), (Z, Z_weight) = nodes(top, spacing, integers), nodes(top, spacing, Z_integers)
    grid = Grid(
        *(
            axis.ravel()
            for pair in ((K[1:], Z), (K_weight[1:], Z_weight))
            for axis in np.meshgrid(*pair, indexing="ij")
        )
    )
    N = grid.K + grid.Z
    a = np.interp(N / L, densities, fractions)
    inside = np.abs(grid.Z - a * N) <= stretch * width * (np.sqrt(N * a * (1 - a)) + 0.6)
    inside &= (top >= N) & (N + grid.K <= L)
    if (states := int(inside.sum())) > MAX_STATES:
        raise ValueError(
            f"this point needs {states:,} nodes; the limit is {MAX_STATES:,}: use a smaller L or p2"
        )
    return Grid(*(axis[inside] for axis in grid))


def check_size(L: int, p1: float, p2: float) -> None:
    if L > MAX_NODES_L:
        raise ValueError(f"the pair model is limited to L <= {MAX_NODES_L:,}, got L = {L:,}")
    if (
        p1 == 0
        or full_ring_lingers(L, p2)
        or (p1 - pair_critical_p1(p2)) * math.sqrt(L) > WINDOW * (1 + 1e-9)
    ):
        raise ValueError(
            f"above its limit of L = {MAX_L} the pair model needs L (1 - p2) >= 50 + 5 ln L "
            f"and 0 < p1 <= p1c + {WINDOW:g}/sqrt(L)"
        )
    _grid(L, p1, p2, 0, 1)


@njit(error_model="numpy")
def _column(L: int, K: Array, Z: Array, log_count: Array, source: Array, rows: NDArray, values: Array) -> int:
    """Fill in Gamma Q times the node weight from one source, and return how many targets matter."""
    rho, vacant, k, a, d, e = source
    log_a, log_e, log_d = math.log(a), math.log(e), math.log1p(-k / vacant)
    count = 0
    for i in range(len(K)):
        V = L - 2 * K[i] - Z[i]
        exponent = log_count[i] + Z[i] * log_a + K[i] * log_e + V * log_d
        if exponent > NEGLIGIBLE:
            rows[count] = i
            values[count] = math.exp(exponent) * (rho * Z[i] / a + 2 * k * K[i] / e + vacant * V / d) / L
            count += 1
    return count


@njit(nogil=True)
def _apply(values: Array, rows: NDArray, starts: NDArray, p: Array, part: int) -> Array:
    image = np.zeros(len(p))
    for s in range(part, len(p), PARTS):
        targets, weights, source = rows[starts[s] : starts[s + 1]], values[starts[s] : starts[s + 1]], p[s]
        for i in range(len(targets)):
            image[targets[i]] += weights[i] * source
    return image


class NodeChain(Chain):
    Z: Array
    max_truncation = 1e-9

    def __init__(self, L: int, p1: float, p2: float, overflow: str, level: int, stretch: float = 1) -> None:
        self.point, self.stretch = (L, p1, p2, overflow, level), stretch
        self.grid = K, Z, K_weight, Z_weight = _grid(L, p1, p2, level, stretch)
        self.N, self.Z, size = K + Z, Z, len(K)
        log_count = (
            np.log(L / K * K_weight * Z_weight) + log_binomial(K - 1, Z) + log_binomial(K - 1, L - self.N - K)
        )
        sources = source_terms(L, K, Z, p1, p2)
        self.log_absorption = np.log(sources[:, 1]) + (L - 1) * np.log1p(-sources[:, 2] / sources[:, 1])
        highest = self.N + K + 0.5 if overflow == "stay" else np.full(size, np.inf)
        cell = np.maximum(K_weight, Z_weight)
        # Pages of these buffers that are never written take no memory.
        capacity = size * min(size, 8000)
        rows, values = np.empty(capacity, np.uint16), np.empty(capacity)
        starts = np.zeros(size + 1, np.int32)
        self.lost, self.staying = -np.expm1(self.log_absorption), -np.expm1(self.log_absorption)
        found_rows, found = np.empty(size, np.int32), np.empty(size)
        for s in range(size):
            count = _column(L, K, Z, log_count, sources[s], found_rows, found)
            # A node that straddles the cut keeps the part of its weight below it.
            targets = found_rows[:count]
            share = np.clip((highest[s] - self.N[targets]) / cell[targets] + 0.5, 0, 1)
            allowed = share > 1e-9
            start = starts[s]
            starts[s + 1] = stop = start + np.count_nonzero(allowed)
            if stop > capacity:
                raise ValueError(f"this point needs more than the limit of {capacity:,} transitions")
            rows[start:stop], values[start:stop] = targets[allowed], (found[:count] * share)[allowed]
            self.lost[s] -= found[:count].sum()
            self.staying[s] -= values[start:stop].sum()
        self.columns = values, rows, starts
        # Rounding and quadrature errors go to the diagonal, so probability is conserved. At the edge of the
        # band a real loss remains, which `truncation` bounds.
        self.staying = np.where(self.lost > 1e-6, self.staying - self.lost, self.staying)

    def step(self, p: Array) -> Array:
        return sum_of_parts(lambda part: _apply(*self.columns, p, part)) + self.staying * p

    def diagonal(self) -> Array:
        raise NotImplementedError("only method 'auto' runs on nodes")

    def log_matrix(self) -> Array:
        raise ConvergenceError(f"the lifetime is too long to resolve on nodes; use L <= {MAX_L}")

    def truncation(self, p: Array) -> float:
        return float(np.abs(p @ self.lost))

    def enlarged(self) -> "NodeChain":
        if self.stretch > 1.5:
            raise ConvergenceError(f"the nodes lose too much probability at this point; use L <= {MAX_L}")
        return NodeChain(*self.point, 1.25 * self.stretch)

    def marginal(self, p: Array) -> Marginal:
        """p(N) at every integer N: each row of constant K is interpolated in ln p to Z = N - K."""
        N = np.arange(1, int(self.N.max()) + 1)
        p_N = np.zeros(len(N))
        K, Z, _, Z_weight = self.grid
        for value in np.unique(K):
            row = (value == K) & (p > 0)
            if row.sum() > 1:
                spline = make_interp_spline(Z[row], np.log(p[row] / Z_weight[row]), k=min(5, row.sum() - 1))
                covered = (N - value >= Z[row][0] - 1e-3) & (N - value <= Z[row][-1] + 1e-3)
                p_N[covered] += np.exp(spline(N[covered] - value))
        return Marginal(N, p_N, np.ones(len(N)))


def solve(L: int, p1: float, p2: float, options: Options, level: int) -> Solution:
    chain = NodeChain(L, p1, p2, options.overflow, level)
    return solve_chain(chain, options.model_copy(update={"tol": max(options.tol, FINEST_TOL)}))
