"""Runs from single seeds on a lattice. Each is a run of its own, and pays for no empty site.

Each wait is given its mean, which changes neither the threshold nor the exponents.
"""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.fss.curves import Curve
from dkqs.locating.curves import curve_of
from dkqs.locating.family import Family
from dkqs.locating.runs import Effort, seeds_of_run
from dkqs.models.records import seed_of
from dkqs.models.simulation.kernels.lattices.field import WORK
from dkqs.models.simulation.spaces.lattice import LatticeSystem
from dkqs.models.simulation.spread import COUNT, has_met_its_image, squared_radius
from dkqs.numerics import progress
from dkqs.numerics.threads import stop_if_abandoned
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess

BATCHES = 48
MOST_SITES = 6 * 10**7  # of which only those that a run reaches take memory
LONGEST_SIDE = 2**16
SECONDS_A_RUN = 5e-7  # nominal, beside its events
SECONDS_A_CALL = 0.05
FIRST_RUNS = 16
LOOSE_FROM = 4  # dimensions, in which a cluster is so sparse that it passes through its own image


class Spreading(NamedTuple):
    """The curves of runs from seeds at one value of the parameter."""

    number: Curve  # of active sites, over all runs
    radius: Curve  # squared


def _side(process: LatticeProcess) -> int:
    """Choose an odd side, since lines a power of 2 apart would compete for one place in the cache."""
    lattice = process.lattice
    return min(LONGEST_SIDE, int((MOST_SITES / lattice.sublattices) ** (1 / lattice.dimension))) - 2 | 1


def _empty_lattice(process: LatticeProcess) -> LatticeSystem:
    return LatticeSystem(process, _side(process), np.random.SFC64(0), uses_words=False)


def can_be_seeded(process: LatticeProcess) -> bool:
    """Whether its seed can go on in a background that is at rest, and is not what N counts."""
    if not process.is_quiet(BACKGROUND) or not all(map(any, process.activity)):
        return False
    L = _side(process)
    if 2 * process.width > L:
        return False
    lattice = _empty_lattice(process)
    lattice.load(seed_of(process, L))
    return not lattice.has_ended


def _batch(
    process: LatticeProcess, lattice: LatticeSystem, times: NDArray, work: float, seed: np.random.SeedSequence
) -> tuple:
    """Make runs, and return their number, their sums, their work and the horizon of their spread.

    The work is looked at only between groups of runs, which grow, so that the last long run hardly counts.
    """
    lattice.source.state = np.random.SFC64(seed).state
    lattice.field.clock[WORK] = 0
    record = seed_of(process, lattice.L)
    spread = lattice.spread_from(record, times)
    lags = np.diff(times, prepend=0).astype(float)
    runs = 0
    spent = 0.0
    group = FIRST_RUNS
    while spent < work:
        stop_if_abandoned()
        lattice.paths(record, group, lags, spread, is_timed=False)
        runs += group
        spent = lattice.seconds + runs * SECONDS_A_RUN
        group = max(FIRST_RUNS, min(runs, int(runs * min(SECONDS_A_CALL, work / 4) / spent)))
    return runs, spread.sums, spent, spread.horizon


def _per_run(means: Array) -> Array:
    """Take ln N for each run, whose number is in the last column."""
    return np.log(means[..., COUNT] / means[..., -1])


def spreading_at(family: Family, p: float, times: NDArray, work: float, effort: Effort) -> Spreading:
    """Make as many runs as the work pays for."""
    process = family.at(p).in_unit_of_time()
    assert isinstance(process, LatticeProcess)
    key, seeds = seeds_of_run(p, BATCHES, effort)
    of_thread = threading.local()  # a lattice serves many batches, since fresh memory is slow to touch

    def follow(batch: int, name: str) -> tuple:
        progress.report("seeds, batch %d of %d, at %s = %.6g", batch + 1, BATCHES, family.name, p)
        if not hasattr(of_thread, "lattice"):
            of_thread.lattice = _empty_lattice(process)
        return _batch(process, of_thread.lattice, times, work / BATCHES, seeds[batch])

    name = f"seeds{effort.runs_made}_{checkpoints.name_of(process, key, times.tolist(), work)}"
    runs, sums, works, horizons = map(
        np.array, zip(*checkpoints.in_parts(name, follow, BATCHES), strict=True)
    )
    effort.runs_made += 1
    effort.spent += works.sum()
    has_met = has_met_its_image(sums, horizons[0])
    with_runs = np.concatenate([sums, np.broadcast_to(runs[:, None, None], (*sums.shape[:2], 1))], axis=2)
    number = curve_of(p, times, with_runs, _per_run)
    if process.lattice.dimension < LOOSE_FROM:
        number = number.without(has_met)
    radius = curve_of(p, times, sums, lambda means: np.log(squared_radius(means)))
    return Spreading(number, radius.without(has_met))
