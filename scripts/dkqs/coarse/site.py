"""The one-site chain on nodes. Both ends of the range of N keep their integers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc, logsumexp, xlog1py, xlogy

from dkqs.chain import Marginal, Solution
from dkqs.coarse.newton import newton, relaxation_time, reversed_chain
from dkqs.coarse.nodes import log_binomial_peak, node_count, nodes
from dkqs.jit import kernel
from dkqs.meanfield import Array, site_map
from dkqs.models.site import crowding_matters, drift_potential, first_cutoff, flows_out
from dkqs.options import Options

LEVELS = ((0.42, 36), (0.35, 40), (0.27, 60))  # from coarse to fine: spacing, integer nodes
MAX_LITERAL_STATES = 600
MAX_BAND_ENTRIES = 200_000_000
MAX_NODES = 200_000
SAMPLED_NODES = 8
SHARED_ERROR = 1e-12  # rounding, which the coarser solve has too


class Grid(NamedTuple):
    N: Array
    vacant: Array  # L - N, kept apart so that it is exact near N = L
    weight: Array
    on: Array  # the next step's mean N ...
    off: Array  # ... and mean L - N
    complete: bool


def applies(L: int, p1: float, p2: float) -> bool:
    return first_cutoff(L, p1, p2) > MAX_LITERAL_STATES


def accuracy(L: int) -> float:
    return 1e-8 if L <= 10**6 else 1e-7


def _require_few_nodes(count: int) -> None:
    if count > MAX_NODES:
        raise ValueError(
            f"this point needs about {count:,} nodes; the limit is {MAX_NODES:,}: use a smaller L"
        )


def _require_small_band(entries: int) -> None:
    if entries > MAX_BAND_ENTRIES:
        raise ValueError(
            f"this point needs {8e-9 * entries:.3g} GB for its matrix; "
            f"the limit is {8e-9 * MAX_BAND_ENTRIES:.3g} GB: use a smaller L"
        )


def _grid(L: int, p1: float, p2: float, cutoff: float, level: int) -> Grid:
    spacing, integers = LEVELS[level]
    _require_few_nodes(node_count(cutoff, spacing, integers))
    blend = 4 * spacing * math.sqrt(L / 2)
    complete = cutoff > L / 2 + 6 * blend or cutoff >= L - 1
    N, weight = nodes(L / 2 + 6 * blend if complete else cutoff, spacing, integers)
    vacant = L - N
    if complete:
        # Nodes from either end share the middle through a smooth partition of unity.
        weight = np.tile(weight * erfc((N - L / 2) / blend) / 2, 2)
        N, vacant = np.concatenate([N, vacant]), np.concatenate([vacant, N])
    alive = np.flatnonzero((N > 0) & ((vacant > 0) | (p2 < 1)))
    order = alive[np.argsort(N[alive])]
    N, vacant, weight = N[order], vacant[order], weight[order]
    y, u = N / L, vacant / L
    off = L * (u * u + 2 * (1 - p1) * y * u + (1 - p2) * y * y)
    return Grid(N, vacant, weight, L * site_map(y, p1, p2), off, complete)


def _longest_jump(N: Array, vacant: Array, on: Array) -> Array:
    return 12 * np.sqrt(np.minimum(N, vacant)) + 20 + 3 * np.abs(on - N)


def _reach(grid: Grid, margin: float) -> int:
    """How many nodes away a source can matter; the solve checks it."""
    jump = margin * _longest_jump(grid.N, grid.vacant, grid.on)
    width = int((np.searchsorted(grid.N, grid.N + jump) - np.searchsorted(grid.N, grid.N - jump)).max())
    width = min(len(grid.N), width + 20)
    _require_small_band(width * len(grid.N))
    return width


def check_size(L: int, p1: float, p2: float) -> None:
    """By a few samples of the band, which fall a little short of it; the solve checks the band itself."""
    cutoff = first_cutoff(L, p1, p2)
    count = node_count(cutoff, *LEVELS[1])
    _require_few_nodes(count)
    if (2 * count) ** 2 <= MAX_BAND_ENTRIES:
        return

    def nodes_below(N: float) -> int:
        N = min(max(N, 0), cutoff)
        if N <= L / 2:
            return node_count(N, *LEVELS[1])
        return 2 * node_count(L / 2, *LEVELS[1]) - node_count(L - N, *LEVELS[1])

    N = np.linspace(0, cutoff, SAMPLED_NODES + 1)[1:]
    jump = _longest_jump(N, L - N, L * site_map(N / L, p1, p2))
    width = max(nodes_below(high) - nodes_below(low) for low, high in zip(N - jump, N + jump, strict=True))
    _require_small_band(width * nodes_below(cutoff))


@kernel()
def _deviance(n: float, mean: float, excess: float) -> float:
    """n ln(n/mean) + excess, where excess = mean - n, without cancellation."""
    if n == 0:
        return mean
    v = excess / (n + mean)
    if abs(v) > 0.05:
        return n * math.log(n / mean) + excess
    w = v * v
    return excess * v - 2 * n * v * w * (
        1 / 3 + w * (1 / 5 + w * (1 / 7 + w * (1 / 9 + w * (1 / 11 + w / 13))))
    )


@kernel()
def _log_band(
    N: Array, vacant: Array, on: Array, off: Array, peak: Array, first: NDArray, width: int
) -> Array:
    band = np.empty((len(N), width))
    for i in range(len(N)):
        for b in range(width):
            j = first[i] + b
            excess = on[j] - N[i] if N[i] < vacant[i] else vacant[i] - off[j]
            band[i, b] = peak[i] - _deviance(N[i], on[j], excess) - _deviance(vacant[i], off[j], -excess)
    return band


def _log_absorption(L: int, p2: float, grid: Grid) -> Array:
    def log_all(mean: Array, other: Array) -> Array:
        return np.where(other < mean, xlog1py(L, -np.minimum(other / L, 1)), xlogy(L, mean / L))

    empty = log_all(grid.off, grid.on)
    return np.logaddexp(empty, log_all(grid.on, grid.off)) if p2 == 1 else empty


def solve(L: int, p1: float, p2: float, options: Options, level: int) -> Solution:
    if p2 == 1 and p1 > 0.5:
        # Swapping active and vacant sites is a symmetry here; Newton's method prefers the other side.
        mirror = solve(L, 1 - p1, p2, options, level)
        p = mirror.p[::-1]
        return replace(mirror, p=p, marginal=Marginal(mirror.N, p, mirror.marginal.dN[::-1]))
    cutoff, margin = float(first_cutoff(L, p1, p2)), 1.0
    while True:
        grid = _grid(L, p1, p2, cutoff, level)
        size, width = len(grid.N), _reach(grid, margin)
        first = np.clip(np.arange(size) - width // 2, 0, size - width)
        peak = log_binomial_peak(grid.N, grid.vacant) + np.log(grid.weight)
        band = _log_band(grid.N, grid.vacant, grid.on, grid.off, peak, first, width)
        potential = drift_potential(grid.N, grid.vacant, grid.on, grid.off) + np.log(grid.weight)
        guess = np.log(grid.weight) if p1 < 0.5 and L * (1 - p2) < 1 else potential
        s, steps = newton(band, first, guess - logsumexp(guess), options.max_steps)
        log_gamma = float(logsumexp(s + _log_absorption(L, p2, grid)))
        P, image = reversed_chain(band, first, s)
        lowest, highest = P.indices[P.indptr[:-1]], P.indices[P.indptr[1:] - 1]
        if ((lowest == first) & (first > 0)).any() or (
            (highest == first + width - 1) & (highest < size - 1)
        ).any():
            margin *= 2
        elif not grid.complete and (s[-1] > -40 or crowding_matters(p1, p2, s[-1], log_gamma)):
            cutoff *= 1.5
        else:
            break
    p, alpha = np.exp(s), -math.expm1(log_gamma)
    gap = abs(p1 - 0.5) + math.sqrt((1 - p2) / L) + 1 / L
    return Solution(
        N=grid.N,
        Z=None,
        p=p,
        log_gamma=log_gamma,
        alpha=alpha,
        tau_R=relaxation_time(band, first, potential if flows_out(L, p1, p2) else s, gap),
        residual=float(np.abs(np.exp(image) - alpha * p).sum()),
        steps=steps,
        marginal=Marginal(grid.N, p, grid.weight),
    )
