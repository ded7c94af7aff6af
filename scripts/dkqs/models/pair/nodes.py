"""The pair chain on nodes in K and Z, kept to a band round the slow direction of the mean-field map."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.pair.chain import MAX_L, source_terms
from dkqs.models.pair.cut import REACH, SAMPLES, cut_table, share_table
from dkqs.numerics.chain import Chain, Marginal
from dkqs.numerics.jit import SUMS, kernel
from dkqs.numerics.options import SolverOptions
from dkqs.numerics.quadrature import log_binomial, node_count, nodes
from dkqs.numerics.refinement import refined
from dkqs.numerics.result import Result
from dkqs.numerics.solvers import solve_chain
from dkqs.numerics.threads import map_parts
from dkqs.rules.domany_kinzel import full_ring_lingers, pair_critical_p1, pair_density, pair_map

# From coarse to fine: spacing, integer nodes, half-width of the band.
LEVELS = ((0.68, 28, 6.9), (0.54, 42, 7.2), (0.42, 70, 7.4), (0.33, 110, 7.6))
ACCURACY = 1e-5  # to which two levels must agree
MAX_STATES = 60_000  # their matrix takes a few GB
SAMPLED_ROWS = 6
ESTIMATE_MARGIN = 1.15  # within it the estimate cannot tell, and the solve refuses as it builds the grid
ALWAYS_LITERAL_L = 400  # up to here all the states take seconds
MAX_NODES_L = 10**7
PARTS = 4  # of a step, for threads
SHARED_ERROR = 1e-7  # from single precision and the edge of the band, which the coarser solve has too
WINDOW = 3.0  # of (p1 - p1c) sqrt(L); further up, the tail that sets tau leaves the band
LOG_LOST_IN_SINGLE = -28.0  # ln of a probability that single precision loses
# The first grid reaches this many band widths in N: of sqrt(L) at the critical line, of 1/(p1c - p1) below
# it.
CRITICAL_REACH, SUBCRITICAL_REACH = 1.7, 5
SPARE_STATES = 60  # so that the integer nodes are always there
RELAXATION_STEPS = 50  # of the pair map at p2 = 0; it relaxes more slowly as p2 nears 1
# The band and the spacing were set at p2 = 1/2, where sqrt(1 - memory^2) and 1 - Z/N have about these values.
USUAL_FORGETTING, USUAL_CLUSTER_ENDS = 0.85, 0.6
LEAST_SPREAD = 0.6  # of Z, where N is small
LONGEST_CLUSTER = 15  # mean lengths, each 1/(1 - p2)
EDGE_LOSS = 1e-6  # a larger loss from a state is real, and not the error of the quadrature
FINEST_TOL = 1e-9  # the nodes are far less accurate than this


class Grid(NamedTuple):
    K: Array
    Z: Array
    K_weight: Array
    Z_weight: Array
    Z_index: NDArray
    cuts: Array


def _covers(L: int, p1: float, p2: float) -> bool:
    in_window = (p1 - pair_critical_p1(p2)) * math.sqrt(L) <= WINDOW * (1 + 1e-9)
    return p1 > 0 and in_window and not full_ring_lingers(L, p2)


def applies(L: int, p1: float, p2: float) -> bool:
    """Whether the point is to be solved on nodes, and not on all its states."""
    return L > MAX_L or (L > ALWAYS_LITERAL_L and _covers(L, p1, p2))


def _slow_direction(rho: Array, p1: float, p2: float) -> tuple[Array, Array]:
    """Find the Z/N to which the map relaxes at a fixed density, and the factor by which it does."""

    def mapped(fraction: Array) -> Array:
        k = np.minimum(rho * (1 - fraction), 1 - rho)
        z, k, _ = pair_map(rho - k, k, 1 - rho - k, p1, p2)
        return z / (z + k)

    fraction = np.full_like(rho, 0.5)
    for _ in range(int(RELAXATION_STEPS / math.sqrt(1 - p2))):
        fraction = mapped(fraction)
    return fraction, (mapped(fraction + 1e-6) - mapped(fraction)) / 1e-6


def _largest_N(L: int, p1: float, p2: float, width: float, longer: float = 1) -> float:
    distance = p1 - pair_critical_p1(p2)
    extent = CRITICAL_REACH * width * math.sqrt(L / (1 - p2) ** 1.5)
    if distance < 0:
        extent = min(extent, SUBCRITICAL_REACH * width / -distance)
    return min(L - 1.0, longer * (L * pair_density(p1, p2) + extent + SPARE_STATES))


def _band(fraction: float, memory: float, level: int, wider: float = 1) -> tuple[float, float]:
    """The half-width of the band, and the spacing in Z, from the slow direction at a low density."""
    spacing, _, width = LEVELS[level]
    # Noise across the band adds up over the steps that it takes to relax.
    width *= wider * max(1, USUAL_FORGETTING / math.sqrt(1 - memory**2))
    # Long clusters widen the kernel in Z.
    return width, spacing * math.sqrt(max(1, USUAL_CLUSTER_ENDS / (1 - fraction)))


def _too_many(states: float) -> ValueError:
    return ValueError(
        f"this point needs about {states:,.0f} nodes; the limit is {MAX_STATES:,}: use a smaller L or p2"
    )


def _grid(L: int, p1: float, p2: float, level: int, longer: float = 1, wider: float = 1) -> Grid:
    spacing, integers, width = LEVELS[level]
    top = _largest_N(L, p1, p2, width, longer)
    densities = np.linspace(1, top, 64) / L
    fractions, memory = _slow_direction(densities, p1, p2)
    width, Z_spacing = _band(fractions[0], memory[0], level, wider)
    (K, K_weight) = nodes(top, spacing, integers)
    (Z, Z_weight) = nodes(top, Z_spacing, integers)
    rows = []
    states = 0
    for row in range(1, len(K)):
        N = K[row] + Z
        a = np.interp(N / L, densities, fractions)
        half = width * (np.sqrt(N * a * (1 - a)) + LEAST_SPREAD)
        # Rings with a few long clusters are a geometric tail, not a Gaussian one.
        inside = (a * N - half <= Z) & (np.maximum(a * N + half, wider * LONGEST_CLUSTER / (1 - p2)) >= Z)
        rows.append(np.flatnonzero(inside & (top >= N) & (N + K[row] <= L)))
        if (states := states + len(rows[-1])) > MAX_STATES:
            raise _too_many(states * max(1, np.searchsorted(K, top * (1 - fractions[-1])) / row))
    of_K = np.repeat(np.arange(1, len(K)), [len(row) for row in rows])
    of_Z = np.concatenate(rows)
    return Grid(K[of_K], Z[of_Z], K_weight[of_K], Z_weight[of_Z], of_Z, cut_table(top, Z_spacing, integers))


@lru_cache(maxsize=4096)
def _dilute_direction(p1: float, p2: float) -> tuple[float, float]:
    fraction, memory = _slow_direction(np.array([1e-6]), p1, p2)
    return float(fraction[0]), float(memory[0])


def estimated_states(L: int, p1: float, p2: float) -> float:
    """Estimate the size of the grid of level 1, from the band's width in a few of its rows."""
    spacing, integers, width = LEVELS[1]
    top = _largest_N(L, p1, p2, width)
    # Rounded, so that the points of a study share the work.
    a, memory = _dilute_direction(max(0.01, round(p1, 2)), 1 - float(f"{1 - p2:.2g}"))
    width, Z_spacing = _band(a, memory, 1)
    states = 0
    rows_before = 0
    for share in (np.arange(1, SAMPLED_ROWS + 1) / SAMPLED_ROWS).tolist():
        rows = node_count(top * (1 - a) * share**2, spacing, integers)
        K = top * (1 - a) * (share - 0.5 / SAMPLED_ROWS) ** 2
        # The band's two edges solve (1 - a) N - K = ± width (spread of Z) for sqrt(N).
        lean = width * math.sqrt(a / (1 - a)) / 2
        low = (math.sqrt(lean**2 + max(0, K - LEAST_SPREAD * width) / (1 - a)) - lean) ** 2 - K
        high = (math.sqrt(lean**2 + (K + LEAST_SPREAD * width) / (1 - a)) + lean) ** 2 - K
        high = min(max(high, LONGEST_CLUSTER / (1 - p2)), top - K)
        states += (rows - rows_before) * (
            node_count(high, Z_spacing, integers) - node_count(max(0, low), Z_spacing, integers)
        )
        rows_before = rows
    return states


def check_size(L: int, p1: float, p2: float) -> None:
    """Raise ValueError if nodes cannot solve the point."""
    if L > MAX_NODES_L:
        raise ValueError(f"the pair model is limited to L <= {MAX_NODES_L:,}, got L = {L:,}")
    if not _covers(L, p1, p2):
        raise ValueError(
            f"above its limit of L = {MAX_L} the pair model needs L (1 - p2) >= 50 + 5 ln L "
            f"and 0 < p1 <= p1c + {WINDOW:g}/sqrt(L)"
        )
    if (states := estimated_states(L, p1, p2)) > ESTIMATE_MARGIN * MAX_STATES:
        raise _too_many(states)


@kernel()
def _span(K: Array, N: Array, log_count: Array, terms: Array) -> tuple[int, int]:
    """Find the range of targets that one source can reach."""
    c = terms[0]
    x = terms[1]
    y = terms[2]
    first = 0
    stop = len(K)
    while first < stop and log_count[first] + c + x * N[first] + y * K[first] < LOG_LOST_IN_SINGLE:
        first += 1
    while first < stop and log_count[stop - 1] + c + x * N[stop - 1] + y * K[stop - 1] < LOG_LOST_IN_SINGLE:
        stop -= 1
    return first, stop


@kernel()
def _column(
    K: Array, N: Array, j: NDArray, log_count: Array, terms: Array, cut: float, tables: tuple, column: NDArray
) -> tuple[float, float]:
    """Fill in Gamma Q times the node weight from one source; return its sum, and the part below the cut."""
    c, x, y, u, v, w = terms
    cuts, shares = tables
    total = 0.0
    allowed = 0.0
    row = -1.0
    for i in range(len(K)):
        if K[i] != row:
            row = K[i]
            at = min(max(np.searchsorted(cuts[0], cut - row) - 1, 0), cuts.shape[1] - 2)
            cut_j = cuts[1, at] + (cut - row - cuts[0, at]) / (cuts[0, at + 1] - cuts[0, at]) / SAMPLES
        exponent = log_count[i] + c + x * N[i] + y * K[i]
        if exponent > LOG_LOST_IN_SINGLE:
            value = math.exp(exponent) * (u + v * N[i] + w * K[i])
            place = (cut_j - j[i] + REACH) * SAMPLES
            share = 1.0 if place > 0 else 0.0
            if 0 < place < 2 * REACH * SAMPLES:
                below = int(place)
                part = place % 1
                share = (1 - part) * shares[below, 0] + part * shares[below + 1, 0]
                for order in range(1, 4):
                    share += cuts[1 + order, at] * shares[below, order]
            column[i] = value * share
            total = total + value
            allowed = allowed + column[i]
    return total, allowed


@kernel(fastmath=SUMS)
def _apply(values: NDArray, firsts: NDArray, starts: NDArray, p: Array, part: int) -> Array:
    image = np.zeros(len(p))
    for s in range(part, len(p), PARTS):
        column = values[starts[s] : starts[s + 1]]
        targets = image[firsts[s] :]
        source = p[s]
        for i in range(len(column)):
            targets[i] += column[i] * source
    return image


class NodeChain(Chain):
    """The pair chain on the nodes of one level."""

    Z: Array
    is_literal = False
    max_truncation = 1e-9
    nearly_normal = True

    def __init__(
        self, L: int, p1: float, p2: float, overflow: str, level: int, longer: float = 1, wider: float = 1
    ) -> None:
        self.point = (L, p1, p2, overflow, level)
        self.enlargement = np.array([longer, wider])
        self.grid = K, Z, K_weight, Z_weight, Z_index, cuts = _grid(L, p1, p2, level, longer, wider)
        self.N = K + Z
        self.Z = Z
        size = len(K)
        log_count = (
            np.log(L / K * K_weight * Z_weight) + log_binomial(K - 1, Z) + log_binomial(K - 1, L - self.N - K)
        )
        terms, self.log_absorption, _ = source_terms(L, K, Z, p1, p2)
        cut = self.N + K + 0.5 if overflow == "stay" else np.full(size, np.inf)
        tables = (cuts, share_table())
        terms = terms.T.copy()

        def by_parts(work: Callable[[int], tuple]) -> NDArray:
            parts = map_parts(
                lambda part: [work(s) for s in part], np.array_split(np.arange(size), 4 * PARTS)
            )
            return np.concatenate(parts).T

        firsts, stops = by_parts(lambda s: _span(K, self.N, log_count, terms[s])).copy()
        starts = np.append(0, np.cumsum(stops - firsts))
        values = np.zeros(starts[-1], np.float32)  # its rounding is far below the error of the nodes

        def fill(s: int) -> tuple:
            targets = (array[firsts[s] : stops[s]] for array in (K, self.N, Z_index, log_count))
            return _column(*targets, terms[s], cut[s], tables, values[starts[s] : starts[s + 1]])

        self.lost, self.staying = -np.expm1(self.log_absorption) - by_parts(fill)
        self.columns = values, firsts, starts
        # Rounding and quadrature errors go to the diagonal, so probability is conserved. At the edge of the
        # band a real loss remains, which `truncation` bounds.
        self.staying = np.where(self.lost > EDGE_LOSS, self.staying - self.lost, self.staying)

    def step(self, p: Array) -> Array:
        return sum(map_parts(lambda part: _apply(*self.columns, p, part), range(PARTS))) + self.staying * p

    def truncation(self, p: Array) -> float:
        """Measure the loss at the band's edge, weighted for m, which a loss from a long tail moves most."""
        return float(np.abs(p @ (self.lost * self._weight(p))))

    def _weight(self, p: Array) -> Array:
        return np.maximum(1, self.N**2 / (10 * p @ self.N**2))

    def enlarged(self, p: Array | None) -> "NodeChain":
        if self.enlargement.max() > 3:
            raise ConvergenceError(f"the nodes lose too much probability at this point; use L <= {MAX_L}")
        top = self.N.max()
        at_top = (
            p is None or (p * self._weight(p)) @ (top - 2 * math.sqrt(top) < self.N) > self.max_truncation
        )
        return NodeChain(*self.point, *self.enlargement * (1.3 if at_top else 1, 1.25))

    def marginal(self, p: Array) -> Marginal:
        """Compute p(N) at every integer N, by interpolating ln p along each row of constant K."""
        N = np.arange(1, int(self.N.max()) + 1)
        p_N = np.zeros(len(N))
        K = self.grid.K
        Z = self.grid.Z
        Z_weight = self.grid.Z_weight
        for value in np.unique(K):
            row = np.flatnonzero(value == K)
            # Far below the row's peak, ln p is not smooth.
            run = np.cumsum(p[row] <= 1e-10 * p[row].max())
            row = row[(run == run[p[row].argmax()]) & (p[row] > 1e-10 * p[row].max())]
            if len(row) > 1:
                spline = make_interp_spline(Z[row], np.log(p[row] / Z_weight[row]), k=min(5, len(row) - 1))
                covered = (N - value >= Z[row][0] - 1e-3) & (N - value <= Z[row][-1] + 1e-3)
                p_N[covered] += np.exp(spline(N[covered] - value))
        return Marginal(N, p_N, np.ones(len(N)))


def solve(L: int, p1: float, p2: float, overflow: str, options: SolverOptions) -> Result:
    """Solve on ever finer nodes, until two solves agree."""
    options = options.model_copy(update={"tol": max(options.tol, FINEST_TOL)})
    solutions = (solve_chain(NodeChain(L, p1, p2, overflow, level), options) for level in range(len(LEVELS)))
    return refined(solutions, L, ACCURACY, SHARED_ERROR)
