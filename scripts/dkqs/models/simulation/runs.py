"""Independent runs from one start, each until it ends: a decay, or spreading from a seed."""

import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from dkqs.arrays import Array
from dkqs.models.simulation.beginnings import Beginnings, beginnings_of
from dkqs.models.simulation.sampling import jackknife_error
from dkqs.models.simulation.spread import FARTHEST, Spread, has_met_its_image, squared_radius
from dkqs.models.simulation.walker import ENDED, REPLICAS, Walker
from dkqs.models.simulation.walkers import new_walker
from dkqs.numerics import progress
from dkqs.numerics.evolution import Evolution, moment_series
from dkqs.numerics.threads import map_parts, stop_if_abandoned
from dkqs.rules.processes import InSpace

MAX_ENTRIES = 10**8  # of p_N
FEWEST_RUNS = 2 * REPLICAS
# Runs go to a kernel in groups, which grow until one takes so long or fills so many entries.
SECONDS_A_GROUP, ENTRIES_A_GROUP = 0.1, 10**6


class Batch(NamedTuple):
    counts: sparse.coo_array  # of its runs, at each [time, N]
    spread: Spread


def _groups(walker: Walker, sites: NDArray, runs: int, lags: Array, spread: Spread) -> Iterator[NDArray]:
    """The paths of these runs, some at a time. How they are grouped changes no random number."""
    size = 1
    while runs:
        began = time.monotonic()
        paths = walker.paths(sites, min(size, runs), lags, spread)
        runs -= len(paths)
        if time.monotonic() - began < SECONDS_A_GROUP and paths.size < ENTRIES_A_GROUP:
            size *= 2
        yield paths


def _counted(groups: list[NDArray], shape: tuple[int, int]) -> sparse.csr_array:
    paths = np.concatenate([np.zeros((0, shape[0]), np.int32), *groups])
    is_alive = paths != ENDED
    return sparse.csr_array((np.ones(is_alive.sum()), (is_alive.nonzero()[1], paths[is_alive])), shape)


def _batch(
    process: InSpace, L: int, beginnings: Beginnings, times: NDArray, runs: int, seed: np.random.SeedSequence
) -> Batch:
    spread = beginnings.spread(times)
    source = np.random.SFC64(seed)
    walker = new_walker(process, L, source)
    lags = np.diff(times, prepend=0).astype(float)
    shape = len(times), walker.largest_N + 1
    counts = _counted([], shape)
    waiting: list[NDArray] = []
    done = counted = 0
    for sites, own_runs in beginnings.drawn(runs, np.random.Generator(source)):
        for paths in _groups(walker, sites, own_runs, lags, spread):
            stop_if_abandoned()
            waiting.append(paths)
            done += len(paths)
            if (done - counted) * len(times) > ENTRIES_A_GROUP:
                counts += _counted(waiting, shape)
                waiting = []
                counted = done
            progress.report("batch %d of %d: run %d of %d", seed.spawn_key[-1] + 1, REPLICAS, done, runs)
    return Batch(sparse.coo_array(counts + _counted(waiting, shape)), spread)


def _radii(process: InSpace, batches: list[Batch], L: int) -> dict[str, Any]:
    sums = np.array([batch.spread.sums for batch in batches])
    if not sums.size:
        return {}
    sums[:, has_met_its_image(process, sums[..., FARTHEST].max(axis=0), L)] = np.nan
    left_out = squared_radius(sums.sum(axis=0) - sums)
    return {
        "R2": squared_radius(sums.sum(axis=0)),
        "R2_err": jackknife_error(left_out),
        "R2_left_out": left_out,
    }


def _power_sums(counts: sparse.coo_array) -> Array:
    """[power, time]: the sums of 1, N and N^2 over the runs that are alive."""
    N = counts.col.astype(float)
    return np.array([np.bincount(counts.row, counts.data * N**power, counts.shape[0]) for power in range(3)])


def _table_of_counts(batches: list[Batch]) -> tuple[NDArray, Array]:
    """Values of N, and the runs at each [time, value]. If all between would be too many, only those seen."""
    times = batches[0].counts.shape[0]
    seen = np.unique(np.concatenate([batch.counts.col for batch in batches])).astype(np.int64)
    lowest, highest = seen.min(initial=1), seen.max(initial=1)
    N = seen if times * (highest - lowest + 1) > MAX_ENTRIES else np.arange(lowest, highest + 1)
    if times * len(N) > MAX_ENTRIES:
        raise ValueError(_too_many_entries(times, len(N)))
    table = np.zeros((times, len(N)))
    for counts, _ in batches:
        table[counts.row, np.searchsorted(N, counts.col)] += counts.data
    return N, table


def _too_many_entries(times: int, values: int) -> str:
    return (
        f"{times:,} times and {values:,} values of N pass the limit of {MAX_ENTRIES:,} entries: "
        "give fewer times"
    )


def mean_gamma(survival: Array, times: NDArray) -> Array:
    """The mean from each time to the next: a rate if the times are real, and else a chance in a step."""
    lost = 1 - survival[1:] / survival[:-1]
    spans = np.diff(times)
    if times.dtype.kind == "f":
        return np.append(-np.log1p(-lost) / spans, np.nan)
    return np.append(1 - (1 - lost) ** (1 / spans), np.nan)


def evolve_runs(
    process: InSpace, L: int, initial: ArrayLike, times: NDArray, runs: int, seeds: list
) -> Evolution:
    """The runs are made in a batch for each seed, and the errors come from the scatter of those."""
    beginnings = beginnings_of(process, L, initial, runs)
    if runs < FEWEST_RUNS:
        raise ValueError(f"runs must be at least {FEWEST_RUNS}, for their errors to mean something")
    values = min(process.largest_N(L), runs * len(times))
    is_seed = len(beginnings.spread(times[:1]).origins) > 0  # whose N may stay far below that
    if len(times) * values > MAX_ENTRIES and not is_seed:
        raise ValueError(_too_many_entries(len(times), values))
    batches = map_parts(
        lambda index: _batch(process, L, beginnings, times, (runs + index) // REPLICAS, seeds[index]),
        range(REPLICAS),
    )
    N, counts = _table_of_counts(batches)
    sums = np.array([_power_sums(batch.counts) for batch in batches])
    survivors, first_moment, second_moment = (sums.sum(axis=0) - sums).transpose(1, 0, 2)
    if (counts.any(axis=1) & ~counts[:, N > 0].any(axis=1)).any():
        warnings.warn(
            "m is NaN where no surviving run has the pattern that N counts; it may be rare, so raise runs",
            stacklevel=4,
        )
    elif ((first_moment == 0) & (survivors > 0) & first_moment.any(axis=0)).any():
        warnings.warn("m has no error where one batch of runs alone has N above 0: raise runs", stacklevel=4)
    with np.errstate(divide="ignore", invalid="ignore"):
        survival = counts.sum(axis=1) / runs
        counts /= counts.sum(axis=1, keepdims=True)
        return Evolution(
            times,
            N,
            counts,
            survival,
            mean_gamma(survival, times),
            **moment_series(N, counts),
            survival_err=np.sqrt(survival * (1 - survival) / runs),
            mean_N_err=jackknife_error(first_moment / survivors),
            m_err=jackknife_error(second_moment * survivors / first_moment**2),
            batches=sums[:, :2],
            **_radii(process, batches, L),
        )
