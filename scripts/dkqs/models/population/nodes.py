"""A large population in discrete time, on nodes. Both ends of the range of N keep their integers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc, logsumexp

from dkqs.arrays import Array
from dkqs.models.population.binomial import log_band, log_chance_of
from dkqs.models.population.chain import GROWTH, drift_potential
from dkqs.models.population.laws import Law
from dkqs.numerics.chain import Marginal, Solution
from dkqs.numerics.newton import newton, newton_after_steps, relaxation_time, reversed_chain
from dkqs.numerics.options import SolverOptions
from dkqs.numerics.quadrature import node_count, nodes
from dkqs.numerics.refinement import refined
from dkqs.numerics.result import Result

LEVELS = ((0.42, 36), (0.35, 40), (0.27, 60))  # from coarse to fine: spacing, integer nodes
MAX_LITERAL_STATES = 600  # above, the nodes are quicker
MAX_BAND_ENTRIES = 200_000_000
MAX_NODES = 200_000
SAMPLED_NODES = 8
SHARED_ERROR = 1e-12  # rounding, which the coarser solve has too
BLEND, OVERLAP = 4, 6  # the nodes from both ends meet over 4 spacings, and each runs 6 such widths further
LOG_NEGLIGIBLE_EDGE = -40


class Grid(NamedTuple):
    N: Array
    vacant: Array  # L - N, kept apart so that it is exact near N = L
    weight: Array
    on: Array  # the next step's mean N ...
    off: Array  # ... and mean number of failures
    absorbing: Array  # the integers that are no nodes
    complete: bool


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


def _grid(law: Law, cutoff: float, level: int | None) -> Grid:
    """Lay out the nodes of a level, or without one all the integers."""
    L = law.L
    complete = cutoff >= law.top - 1
    if level is None:
        N = np.arange(L + 1.0 if complete else cutoff + 1.0)
        vacant = L - N
        weight = np.ones(len(N))
    else:
        spacing, integers = LEVELS[level]
        _require_few_nodes(node_count(cutoff, spacing, integers))
        blend = BLEND * spacing * math.sqrt(L / 2)
        middle = min(L, L / 2 + OVERLAP * blend)
        complete |= law.top == L and cutoff > middle
        N, weight = nodes(middle if complete else cutoff, spacing, integers)
        vacant = L - N
        if complete:
            # Nodes from either end share the middle through a smooth partition of unity.
            weight = np.tile(weight * erfc((N - L / 2) / blend) / 2, 2)
            N, vacant = np.concatenate([N, vacant]), np.concatenate([vacant, N])
    whole = np.round(N)
    absorbs = law.absorbs(whole) & (np.abs(N - whole) < 1e-6)
    order = np.flatnonzero(~absorbs)[np.argsort(N[~absorbs])]
    N = N[order]
    vacant = vacant[order]
    return Grid(N, vacant, weight[order], *law.means(N, vacant), np.unique(whole[absorbs]), complete)


def _longest_jump(law: Law, N: Array, on: Array) -> Array:
    """Bound a jump by twelve standard deviations, and three times the drift that opposes absorption."""
    return 12 * np.sqrt(np.minimum(N, law.top - N)) + 20 + 3 * np.abs(on - N)


def _reach(law: Law, grid: Grid, margin: float) -> int:
    """Estimate how many nodes away a source can matter. The solve checks it."""
    jump = margin * _longest_jump(law, grid.N, grid.on)
    width = int((np.searchsorted(grid.N, grid.N + jump) - np.searchsorted(grid.N, grid.N - jump)).max())
    width = min(len(grid.N), width + 20)
    _require_small_band(width * len(grid.N))
    return width


def check_size(law: Law) -> None:
    """Raise ValueError if a few samples show the band to be too large.

    They fall a little short, so the solve checks the band itself.
    """
    L = law.L
    cutoff = law.first_cutoff
    count = node_count(cutoff, *LEVELS[1])
    _require_few_nodes(count)
    if (2 * count) ** 2 <= MAX_BAND_ENTRIES:
        return

    def nodes_below(N: float) -> int:
        N = min(max(N, 0), cutoff)
        if law.top / 2 >= N:
            return node_count(N, *LEVELS[1])
        return 2 * node_count(L / 2, *LEVELS[1]) - node_count(L - N, *LEVELS[1])

    N = np.linspace(0, cutoff, SAMPLED_NODES + 1)[1:]
    jump = _longest_jump(law, N, law.means(N, L - N)[0])
    width = max(nodes_below(high) - nodes_below(low) for low, high in zip(N - jump, N + jump, strict=True))
    _require_small_band(width * nodes_below(cutoff))


def _band(law: Law, grid: Grid, margin: float) -> tuple[Grid, Array, NDArray]:
    """Compute ln W in a band, and each row's first column, on the nodes that can be reached."""
    size = len(grid.N)
    width = _reach(law, grid, margin)
    first = np.clip(np.arange(size) - width // 2, 0, size - width)
    band = log_band(law.L, grid.N, grid.vacant, grid.on, grid.off, first, width)
    band += np.log(grid.weight)[:, None]
    if not law.needs_first_steps or (reached := band.max(axis=1) > -np.inf).all():
        return grid, band, first
    fewer = Grid(*(values[reached] for values in grid[:5]), grid.absorbing, grid.complete or not reached[-1])  # type: ignore[call-arg]
    return _band(law, fewer, margin)


def _is_too_narrow(sources: NDArray, starts: NDArray, first: NDArray, width: int) -> bool:
    """Whether some row draws on the edge of its band, where there are more nodes beyond."""
    at_lower_edge = (sources[starts[:-1]] == first) & (first > 0)
    at_upper_edge = (sources[starts[1:] - 1] == first + width - 1) & (first + width < len(first))
    return bool(at_lower_edge.any() or at_upper_edge.any())


def solve_level(law: Law, options: SolverOptions, level: int | None) -> Solution:
    """Solve on the nodes of that level, or with None on the integers."""
    if law.mirrored:
        mirror = solve_level(law.mirrored, options, level)
        p = mirror.p[::-1]
        return replace(mirror, p=p, marginal=Marginal(mirror.N, p, mirror.marginal.dN[::-1]))
    cutoff = float(law.first_cutoff)
    margin = 1.0
    while True:
        grid, band, first = _band(law, _grid(law, cutoff, level), margin)
        potential = drift_potential(grid.N, grid.vacant, grid.on, grid.off) + np.log(grid.weight)
        guess = np.log(grid.weight) if law.starts_flat else potential
        solver = newton_after_steps if law.needs_first_steps else newton
        log_p, steps = solver(band, first, guess - logsumexp(guess), options.max_steps)
        log_gamma = float(logsumexp(log_p + log_chance_of(law.L, grid.absorbing, grid.on, grid.off)))
        reverse, log_image = reversed_chain(band, first, log_p)
        is_edge_felt = log_p[-1] > LOG_NEGLIGIBLE_EDGE or law.crowding_matters(log_p[-1], log_gamma)
        if _is_too_narrow(reverse.indices, reverse.indptr, first, band.shape[1]):
            margin *= 2
        elif is_edge_felt and not grid.complete:
            cutoff = min(law.top, cutoff * GROWTH)
        else:
            break
    p = np.exp(log_p)
    alpha = -math.expm1(log_gamma)
    return Solution(
        N=grid.N,
        Z=None,
        p=p,
        log_gamma=log_gamma,
        alpha=alpha,
        tau_R=relaxation_time(band, first, potential if law.flows_out else log_p, law.gap(grid.N, p)),
        residual=float(np.abs(np.exp(log_image) - alpha * p).sum()),
        steps=steps,
        marginal=Marginal(grid.N, p, grid.weight),
    )


def solve(law: Law, options: SolverOptions) -> Result:
    """Solve on ever finer nodes, until two solves agree."""
    accuracy = 1e-8 if law.L <= 10**6 else 1e-7  # beyond, rounding in the gap grows
    solutions = (solve_level(law, options, level) for level in range(len(LEVELS)))
    return refined(solutions, law.L, accuracy, SHARED_ERROR)
