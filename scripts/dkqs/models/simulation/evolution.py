"""Independent runs from one start, each until it ends: a decay, or spreading from a seed.

The runs are made in batches, each with its own random numbers. A batch that is stored can take more runs,
and then ends as if it had made them all at once.
"""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.cautions import caution
from dkqs.models.records import listed
from dkqs.models.simulation.driver import ENDED
from dkqs.models.simulation.estimates import jackknife_error
from dkqs.models.simulation.replicas import Ensemble
from dkqs.models.simulation.spread import Spread, has_met_its_image, no_spread, squared_radius
from dkqs.models.simulation.system import Starts, System
from dkqs.models.simulation.walker import REPLICAS
from dkqs.numerics import progress
from dkqs.numerics.evolution import Evolution, mean_gamma, moment_series

MAX_ENTRIES = 10**8  # of p_N
ANY_N = 2**31  # a bound on N in any space
FEWEST_RUNS = 2 * REPLICAS
# Runs go to a kernel in groups, which grow until one takes so long or fills so many entries.
SECONDS_A_GROUP, ENTRIES_A_GROUP = 0.1, 10**6
STORED = f"{checkpoints.LASTING}runs"  # and their number

State = dict[str, Any]  # of a batch, as plain data


class Batch(NamedTuple):
    counts: sparse.coo_array  # of its runs, at each [time, N]
    sums: Array  # [time, column]: of each state's total and each declared observable, over the living runs
    spread: Array  # the sums for R^2

    @classmethod
    def of(cls, saved: State) -> "Batch":
        return cls(
            sparse.coo_array(saved["counts"], (len(saved["sums"]), ANY_N)), saved["sums"], saved["spread"]
        )


def _drawn(system: System, starts: Starts, runs: int) -> Iterator[tuple[NDArray, int]]:
    """Yield each start with the number of runs that begin there."""
    if starts.fixed is not None:
        yield starts.fixed, runs
        return
    if not len(starts.p_N):
        yield from ((system.own_start(system.rng), 1) for _ in range(runs))
        return
    sources = {N: system.random_starts(N, system.rng) for N in np.flatnonzero(starts.p_N).tolist()}
    sizes = list(sources)
    cumulative = np.cumsum(starts.p_N[sizes])
    for _ in range(runs):
        place = np.searchsorted(cumulative, system.rng.random() * cumulative[-1]) if len(sizes) > 1 else 0
        yield next(sources[sizes[place]]), 1


def _require_living_start(system: System, starts: Starts, runs: int) -> None:
    for record, _ in _drawn(system, starts, runs):
        system.load(record)
        if not system.has_ended:
            return
    if starts.fixed is None:
        raise ValueError("the initial configurations are absorbing")
    raise ValueError(
        "the initial configuration is absorbing, or `until` holds there; "
        "give the sites, or for initial = 1 give the rule a `start`"
    )


def _runs(system: System, start: NDArray, runs: int, lags: Array, spread: Spread) -> tuple[NDArray, Array]:
    """Make some runs, and return their N with the sums for a batch."""
    if not system.observables:
        return system.paths(start, runs, lags, spread)[:2]
    N, totals, records, _ = system.kept_paths(listed([start] * runs), lags, spread)
    declared = np.zeros((len(lags), len(system.observables)))
    for lag in np.flatnonzero((N != ENDED).any(axis=0)):
        places = np.flatnonzero(N[:, lag] != ENDED) * len(lags) + lag
        states = np.array([system.states_of(records.at(place)) for place in places])
        declared[lag] = [one.value(states, system.process, system.L).sum() for one in system.observables]
    return N, np.hstack([totals, declared])


def _counted(groups: list[NDArray], times: int) -> sparse.csr_array:
    N = np.concatenate([np.zeros((0, times), np.int32), *groups])
    is_alive = N != ENDED
    return sparse.csr_array((np.ones(is_alive.sum()), (is_alive.nonzero()[1], N[is_alive])), (times, ANY_N))


class Runner:
    """Makes the runs of one batch, some at a time. How they are grouped changes no random number."""

    def __init__(self, system: System, lags: Array, spread: Spread) -> None:
        self.system = system
        self.lags = lags
        self.spread = spread._replace(sums=spread.sums.copy())
        self.sums = np.zeros((len(lags), len(system.names) + len(system.observables)))
        self.counts = _counted([], len(lags))
        self.done = 0
        self._uncounted: list[NDArray] = []

    def _count(self) -> None:
        self.counts += _counted(self._uncounted, len(self.lags))
        self._uncounted = []

    def saved(self) -> State:
        """Return its state as plain data, which is right until it goes on."""
        self._count()
        counts = sparse.coo_array(self.counts)
        return {
            "done": self.done,
            "counts": (counts.data, (counts.row, counts.col)),
            "sums": self.sums,
            "spread": self.spread.sums,
            "system": self.system.saved() if checkpoints.are_kept() else None,  # as large as the lattice
        }

    def restore(self, saved: State) -> None:
        counts, sums, spread = Batch.of(saved)
        self.counts = sparse.csr_array(counts)
        self.sums[:] = sums
        self.spread.sums[:] = spread
        self.done = saved["done"]
        self.system.restore(saved["system"])

    def run_to(self, runs: int, starts: Starts, name: str, label: str) -> None:
        """Go on until the batch has so many runs, with checkpoints under this name."""
        entries_a_run = len(self.lags) * (self.system.sites if self.system.observables else 1)
        last_counted = self.done
        size = 1
        for start, left in _drawn(self.system, starts, runs - self.done):
            while left:
                began = time.monotonic()
                N, own_sums = _runs(self.system, start, min(size, left), self.lags, self.spread)
                if time.monotonic() - began < SECONDS_A_GROUP and len(N) * entries_a_run < ENTRIES_A_GROUP:
                    size = max(size, 2 * len(N))
                left -= len(N)
                self.done += len(N)
                self.sums += own_sums
                self._uncounted.append(N)
                if (self.done - last_counted) * len(self.lags) > ENTRIES_A_GROUP:
                    self._count()
                    last_counted = self.done
                progress.report("%s: run %d of %d", label, self.done, runs)
                checkpoints.in_passing(name, self.saved)


def _batches(ensemble: Ensemble, starts: Starts, lags: Array, spread: Spread, runs: int) -> list[Batch]:
    """Make the batches, from the most runs that are stored below this number."""
    numbers = [name.removeprefix(STORED) for name in checkpoints.stored_names()]
    fewer = max((int(one) for one in numbers if one.isdigit() and int(one) < runs), default=0)
    earlier = checkpoints.recall(f"{STORED}{fewer}")

    def batch(index: int, name: str) -> State:
        runner = Runner(ensemble.system(index), lags, spread)
        if saved := checkpoints.recall(name) or (earlier and earlier[index]):
            runner.restore(saved)
        runner.run_to((runs + index) // REPLICAS, starts, name, f"batch {index + 1} of {REPLICAS}")
        return runner.saved()

    states = checkpoints.in_parts(f"{STORED}{runs}", batch, REPLICAS, replaces=[f"{STORED}{fewer}"])
    return list(map(Batch.of, states))


def _radii(batches: list[Batch], horizon: float) -> dict[str, Any]:
    sums = np.array([batch.spread for batch in batches])
    if not sums.size:
        return {}
    sums[:, has_met_its_image(sums, horizon)] = np.nan
    left_out = squared_radius(sums.sum(axis=0) - sums)
    return {
        "R2": squared_radius(sums.sum(axis=0)),
        "R2_err": jackknife_error(left_out),
        "R2_left_out": left_out,
    }


def _means(system: System, batches: list[Batch], survivors: Array) -> dict[str, Any]:
    """Average the totals and the declared observables, with the survivors [batch, time]."""
    names = [*system.names, *(one.name for one in system.observables)]
    sums = np.array([batch.sums.T for batch in batches])
    means = sums.sum(axis=0) / survivors.sum(axis=0)
    errors = jackknife_error((sums.sum(axis=0) - sums) / (survivors.sum(axis=0) - survivors)[:, None])
    return {"means": dict(zip(names, means, strict=True)), "means_err": dict(zip(names, errors, strict=True))}


def _power_sums(counts: sparse.coo_array) -> Array:
    """Sum 1, N and N^2 over the runs that are alive, as [power, time]."""
    N = counts.col.astype(float)
    return np.array([np.bincount(counts.row, counts.data * N**power, counts.shape[0]) for power in range(3)])


def _require_few_entries(times: int, values: float) -> None:
    if times * values > MAX_ENTRIES:
        raise ValueError(
            f"{times:,} times and {values:,} values of N pass the limit of {MAX_ENTRIES:,} entries: "
            "give fewer times"
        )


def _table_of_counts(batches: list[Batch], is_unbounded: bool) -> tuple[NDArray, Array]:
    """List N, and the runs at each [time, N]. Where N could have too many values, list only those seen."""
    times = batches[0].counts.shape[0]
    N = np.unique(np.concatenate([batch.counts.col for batch in batches])).astype(np.int64)
    lowest, highest = N.min(initial=1), N.max(initial=1)
    if not len(N) or not (is_unbounded or times * (highest - lowest + 1) > MAX_ENTRIES):
        N = np.arange(lowest, highest + 1)
    _require_few_entries(times, len(N))
    table = np.zeros((times, len(N)))
    for counts, _, _ in batches:
        table[counts.row, np.searchsorted(N, counts.col)] += counts.data
    return N, table


def evolve_runs(ensemble: Ensemble, initial: Any, times: NDArray, runs: int) -> Evolution:
    """Make the runs in a batch for each seed. The errors come from the scatter of those."""
    system = ensemble.spare_system()
    starts = system.starts_of(initial)
    _require_living_start(system, starts, runs)
    if runs < FEWEST_RUNS:
        raise ValueError(f"runs must be at least {FEWEST_RUNS}, for their errors to mean something")
    spread = no_spread() if starts.fixed is None else system.spread_from(starts.fixed, times)
    largest_N = system.process.largest_N(system.L)
    if not len(spread.origins) and largest_N < np.inf:  # the N of a seed or a population may stay far lower
        _require_few_entries(len(times), min(largest_N, runs * len(times)))
    lags = np.diff(times, prepend=0).astype(float)
    batches = _batches(ensemble, starts, lags, spread, runs)
    N, counts = _table_of_counts(batches, system.process.unbounded)
    sums = np.array([_power_sums(batch.counts) for batch in batches])
    survivors, first_moment, second_moment = (sums.sum(axis=0) - sums).transpose(1, 0, 2)
    if (counts.any(axis=1) & ~counts[:, N > 0].any(axis=1)).any():
        caution(
            "N_is_zero",
            "m is NaN where no surviving run has the pattern that N counts; it may be rare, so raise runs",
        )
    elif ((first_moment == 0) & (survivors > 0) & first_moment.any(axis=0)).any():
        caution("N_is_zero", "m has no error where one batch of runs alone has N above 0: raise runs")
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
            **_means(system, batches, sums[:, 0]),
            **_radii(batches, spread.horizon),
        )
