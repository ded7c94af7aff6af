"""Independent runs from one start, each until it is absorbed: decay from a full ring, or spreading from a
seed.
"""

import warnings
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.replicas import REPLICAS
from dkqs.models.simulation.rings import random_rings
from dkqs.models.simulation.sampling import jackknife_error
from dkqs.models.simulation.spread import (
    FARTHEST,
    FIRST,
    SECOND,
    Spread,
    has_met_its_image,
    no_spread,
    spread_from,
    squared_radius,
)
from dkqs.models.simulation.walkers import is_absorbing, new_walker
from dkqs.models.starts import read_start
from dkqs.numerics import progress
from dkqs.numerics.evolution import Evolution, Sites, as_distribution, moment_series
from dkqs.numerics.threads import map_parts
from dkqs.rules.processes import SiteProcess

MAX_ENTRIES = 10**8  # of p_N
FEWEST_RUNS = 2 * REPLICAS
AT_ONCE = 8  # batches whose counts are in memory


def _start(process: SiteProcess, L: int, initial: ArrayLike, runs: int) -> Sites | Array:
    """One configuration, or a distribution of N."""
    start = read_start(initial, L, process.activity)
    if isinstance(start, Sites):
        if is_absorbing(process, start.values):
            raise ValueError("the initial configuration is absorbing")
        return start
    p_N = as_distribution(start, L)
    if p_N.ndim != 1 or len(p_N) > L + 1:
        raise ValueError(f"initial must be one N, the {L} sites as 0 and 1, or an array over N = 0 ... L")
    if next(_live_starts(process, L, p_N, runs, np.random.default_rng(0)), None) is None:
        raise ValueError("the initial configurations are absorbing")
    return p_N


def _live_starts(
    process: SiteProcess, L: int, start: Sites | Array, runs: int, rng: np.random.Generator
) -> Iterator[NDArray]:
    """The sites of each run that is not absorbed from the start."""
    if isinstance(start, Sites):
        yield from repeat(start.values, runs)
        return
    rings = {N: random_rings(process.activity, L, N, rng) for N in np.flatnonzero(start).tolist()}
    sizes = list(rings) * runs
    if len(rings) > 1:
        sizes = rng.choice(len(start), runs, p=start).tolist()
    for N in sizes:
        if not is_absorbing(process, sites := next(rings[N])):
            yield sites


def _batch(
    process: SiteProcess,
    L: int,
    start: Sites | Array,
    times: NDArray,
    runs: int,
    seed: np.random.SeedSequence,
) -> tuple[NDArray, Spread]:
    """How many of the runs are at each [time, N], and how far they have spread."""
    spread = no_spread()
    if isinstance(start, Sites):
        spread = spread_from(process, start.values, times)
    source = np.random.SFC64(seed)
    walker = new_walker(process, L, source)
    lags = np.diff(times, prepend=0).astype(float)
    paths = []
    for run, sites in enumerate(_live_starts(process, L, start, runs, np.random.Generator(source))):
        walker.place(sites)
        N, survived = walker.follow(lags, spread)
        paths.append(N[survived].astype(np.int32))
        progress.report("batch %d of %d: run %d of %d", seed.spawn_key[-1] + 1, REPLICAS, run, runs)
    counts = np.zeros((len(times), max((int(N.max(initial=0)) for N in paths), default=0) + 1), np.int32)
    for N in paths:
        counts[np.arange(len(N)), N] += 1
    return counts, spread


def _radii(spreads: list[Spread], counted: Array, L: int) -> dict[str, Any]:
    """`counted` is the sum of N, by [batch, time]."""
    if not len(spreads[0].origins):
        return {}
    sums = np.array([spread.sums for spread in spreads])
    moments = np.array([counted, sums[..., FIRST], sums[..., SECOND]])
    moments[:, :, has_met_its_image(sums[..., FARTHEST].max(axis=0), L)] = np.nan
    left_out = squared_radius(*(moments.sum(axis=1, keepdims=True) - moments))
    return {
        "R2": squared_radius(*moments.sum(axis=1)),
        "R2_err": jackknife_error(left_out),
        "R2_left_out": left_out,
    }


def _gamma(survival: Array, times: NDArray) -> Array:
    """The mean from each time to the next: a rate if the times are real, and else a chance in a step."""
    lost = 1 - survival[1:] / survival[:-1]
    spans = np.diff(times)
    if times.dtype.kind == "f":
        return np.append(-np.log1p(-lost) / spans, np.nan)
    return np.append(1 - (1 - lost) ** (1 / spans), np.nan)


def evolve_runs(
    process: SiteProcess, L: int, initial: ArrayLike, times: NDArray, runs: int, seeds: list
) -> Evolution:
    """The runs are made in a batch for each seed, and the errors come from the scatter of those."""
    start = _start(process, L, initial, runs)
    if runs < FEWEST_RUNS:
        raise ValueError(f"runs must be at least {FEWEST_RUNS}, for their errors to mean something")
    if len(times) * L > MAX_ENTRIES:
        raise ValueError(
            f"{len(times):,} times on {L:,} sites pass the limit of {MAX_ENTRIES:,} entries: give fewer times"
        )
    sizes = np.array([(runs + index) // REPLICAS for index in range(REPLICAS)])
    counts = np.zeros((len(times), L + 1))
    sums = np.zeros((REPLICAS, 3, len(times)))
    spreads = []
    for first in range(0, REPLICAS, AT_ONCE):
        indices = range(first, first + AT_ONCE)
        batches = map_parts(lambda i: _batch(process, L, start, times, sizes[i], seeds[i]), indices)
        for index, (own, spread) in zip(indices, batches, strict=True):
            spreads.append(spread)
            counts[:, : own.shape[1]] += own
            sums[index] = (own @ np.vander(np.arange(own.shape[1], dtype=float), 3, increasing=True)).T
    seen = np.flatnonzero(counts.any(axis=0))
    N = np.arange(seen.min(initial=1), seen.max(initial=1) + 1)
    survivors, first_moment, second_moment = (sums.sum(axis=0) - sums).transpose(1, 0, 2)
    if ((counts[:, 0] > 0) & ~counts[:, 1:].any(axis=1)).any():
        warnings.warn(
            "m is NaN where no surviving run has the pattern that N counts; it may be rare, so raise runs",
            stacklevel=4,
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        survival = counts.sum(axis=1) / runs
        p_N = counts[:, N] / counts.sum(axis=1, keepdims=True)
        return Evolution(
            times,
            N,
            p_N,
            survival,
            _gamma(survival, times),
            **moment_series(N, p_N),
            survival_err=np.sqrt(survival * (1 - survival) / runs),
            mean_N_err=jackknife_error(first_moment / survivors),
            m_err=jackknife_error(second_moment * survivors / first_moment**2),
            batches=sums[:, :2],
            **_radii(spreads, sums[:, 1], L),
        )
