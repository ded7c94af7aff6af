"""Independent runs from one start, each until it is absorbed: decay from a full ring, or spreading from a
seed.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.models.simulation.sampling import REPLICAS, jackknife_error
from dkqs.models.simulation.walkers import is_absorbing, new_walker
from dkqs.numerics import progress
from dkqs.numerics.evolution import Evolution, moment_series
from dkqs.numerics.threads import map_parts
from dkqs.rules.processes import Lattice

MAX_ENTRIES = 10**8  # of p_N
FEWEST_RUNS = 2 * REPLICAS
AT_ONCE = 8  # batches whose counts are in memory


def _start(process: Lattice, L: int, initial: ArrayLike) -> tuple[NDArray, bool]:
    """The sites, and whether each run shuffles them."""
    given, width = np.asarray(initial), process.activity.width
    if given.shape == (L,) and np.isin(given, (0, 1)).all():
        return given.astype(bool), False
    if given.ndim or given.dtype.kind not in "iuf" or not (1 <= given <= L and given % 1 == 0):
        raise ValueError(f"initial must be a whole number from 1 to {L}, or the {L} sites as 0 and 1")
    if width == 1:
        return (np.arange(L) < given) == bool(process.activity.bits), bool(1 < given < L)
    if given == 1:
        return np.array([site == "1" for site in str(process.activity).ljust(L)]), False
    if given == L and process.activity.ones == width:
        return np.ones(L, bool), False
    raise ValueError("where N counts a longer pattern, initial must be 1, L, or the sites as 0 and 1")


def _batch(
    process: Lattice, start: tuple[NDArray, bool], times: NDArray, runs: int, seed: np.random.SeedSequence
) -> NDArray:
    """[time, N]: how many of the runs are there."""
    (sites, is_shuffled), source = start, np.random.SFC64(seed)
    walker, rng = new_walker(process, len(sites), source), np.random.Generator(source)
    lags, paths = np.diff(times, prepend=0).astype(float), []
    for run in range(runs):
        if is_shuffled and is_absorbing(process, sites := rng.permutation(sites)):
            continue
        walker.place(sites)
        N, survived = walker.follow(lags)
        paths.append(N[survived].astype(np.int32))
        progress.report("batch %d of %d: run %d of %d", seed.spawn_key[-1] + 1, REPLICAS, run, runs)
    counts = np.zeros((len(times), max((int(N.max(initial=0)) for N in paths), default=0) + 1), np.int32)
    for N in paths:
        counts[np.arange(len(N)), N] += 1
    return counts


def evolve_runs(
    process: Lattice, L: int, initial: ArrayLike, times: NDArray, runs: int, seeds: list
) -> Evolution:
    start = _start(process, L, initial)
    if not start[1] and is_absorbing(process, start[0]):
        raise ValueError("the initial configuration is absorbing")
    if runs < FEWEST_RUNS:
        raise ValueError(f"runs must be at least {FEWEST_RUNS}, for their errors to mean something")
    if len(times) * L > MAX_ENTRIES:
        raise ValueError(
            f"{len(times):,} times on {L:,} sites pass the limit of {MAX_ENTRIES:,} entries: give fewer times"
        )
    sizes = np.array([(runs + index) // REPLICAS for index in range(REPLICAS)])
    counts, sums = np.zeros((len(times), L + 1)), np.zeros((REPLICAS, 3, len(times)))
    for first in range(0, REPLICAS, AT_ONCE):
        indices = range(first, first + AT_ONCE)
        for index, own in zip(
            indices,
            map_parts(lambda i: _batch(process, start, times, sizes[i], seeds[i]), indices),
            strict=True,
        ):
            counts[:, : own.shape[1]] += own
            sums[index] = (own @ np.vander(np.arange(own.shape[1], dtype=float), 3, increasing=True)).T
    seen = np.flatnonzero(counts.any(axis=0))
    N = np.arange(min(1, seen[0]), seen[-1] + 1)
    survivors, first_moment, second_moment = (sums.sum(axis=0) - sums).transpose(1, 0, 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        survival, p_N = counts.sum(axis=1) / runs, counts[:, N] / counts.sum(axis=1, keepdims=True)
        lost = 1 - survival[1:] / survival[:-1]
        spans = np.diff(times)
        gamma = -np.log1p(-lost) / spans if times.dtype.kind == "f" else 1 - (1 - lost) ** (1 / spans)
        return Evolution(
            times,
            N,
            p_N,
            survival,
            np.append(gamma, np.nan),
            **moment_series(N, p_N),
            survival_err=np.sqrt(survival * (1 - survival) / runs),
            mean_N_err=jackknife_error(first_moment / survivors),
            m_err=jackknife_error(second_moment * survivors / first_moment**2),
            batches=sums[:, :2],
        )
