"""Runs from single seeds on a lattice, with their scores. A run pays for no empty site."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.fss.spreading import RADIUS, SeedCurves, moments_of
from dkqs.locating.family import Family
from dkqs.locating.runs import Effort, seeds_of_run
from dkqs.models.records import seed_of
from dkqs.models.simulation.kernels.lattices.seeds import Helix, follow_contacts, follower_of
from dkqs.models.simulation.spaces.lattice import LatticeSystem
from dkqs.models.simulation.spread import COUNT, FIRST
from dkqs.numerics import progress
from dkqs.numerics.threads import stop_if_abandoned
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess, Transitions

BATCHES = 48
MOST_SITES = 6 * 10**7  # of which only those that a run reaches take memory
LONGEST_SIDE = 2**16
# Nominal: of a run beside its events, and of an attempt on a helix.
SECONDS_A_RUN, SECONDS_A_CONTACT = 2e-6, 9e-9
SECONDS_A_CALL = 0.05
FIRST_RUNS, MOST_RUNS = 8, 4096  # of one call
WIDEST_CLOUD = 1 / 6  # of the side, for R; hardly a site is then beyond half of it
LOOSE_FROM = 4  # dimensions, in which a cluster is so sparse that it passes through its own image
STEP = 1e-6  # of the room round p, for a derivative

# It fills rows of runs, and returns their work and the sums [time, column] of their `Spread`.
Runner = Callable[[np.random.SFC64, Array], tuple[float, Array]]


class Spreading(NamedTuple):
    """The curves of runs from seeds."""

    curves: SeedCurves
    small_times: int  # at so many of the first, the cloud is small beside the lattice
    room: float  # the factor by which R may still grow after the last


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


def _chance_of_birth(process: LatticeProcess) -> float | None:
    """Return the share of births in its rates, if it is a plain contact process that does not drift."""
    lattice = process.lattice
    is_plain = process.activity == ((1,),) and not (process.until or process.start)
    if not (isinstance(process, Transitions) and is_plain and lattice.sublattices == 1):
        return None
    kinds = {(move.before, move.after, move.rates) for move in process.moves}
    rates = {(before, after): rate for before, after, (rate, *others) in kinds if not others}
    if len(kinds) > 2 or rates.keys() != {((1,), (0,)), ((1, 0), (1, 1))}:
        return None
    return 1 - rates[(1,), (0,)] / process.total_rate if lattice.offsets == lattice.bond_offsets else None


def _on_helix(process: LatticeProcess, birth: float, birth_slope: float, times: NDArray) -> Runner:
    lattice, side = process.lattice, _side(process)
    size = 2 ** (side**lattice.dimension).bit_length()
    jumps = np.array(lattice.offsets) @ side ** np.arange(lattice.dimension) % size
    metric = lattice.axes[:-1] @ lattice.axes[:-1].T
    helix = Helix(
        np.zeros(size, np.uint8), np.empty(size, np.uint32), jumps, side, metric, birth, birth_slope
    )
    lags = np.diff(times, prepend=0)

    def fill(source: np.random.SFC64, rows: Array) -> tuple[float, Array]:
        attempts = follow_contacts(helix, np.random.Generator(source), lags, rows, np.zeros(len(metric)))
        return attempts * SECONDS_A_CONTACT, np.zeros((len(times), FIRST + 1))

    return fill


def _runner(process: LatticeProcess, below: Any, above: Any, span: float, times: NDArray) -> Runner:
    """Prepare a lattice for runs. `below` and `above` are the process at two values of p, `span` apart."""
    low, birth, high = map(_chance_of_birth, (below, process, above))
    if low and birth and high:
        return _on_helix(process, birth, (high - low) / span, times)
    lattice = _empty_lattice(process)
    lattice.keep_score(below, above, span)
    seed = seed_of(process, lattice.L)
    lags = np.diff(times, prepend=0).astype(float)

    def fill(source: np.random.SFC64, rows: Array) -> tuple[float, Array]:
        spread = lattice.spread_from(seed, times)
        before = lattice.attempts
        follow = follower_of(lattice.kernels)
        follow(lattice.state, np.random.Generator(source), seed, lags, spread, rows, np.zeros(1))
        return (lattice.attempts - before) * lattice.seconds_an_attempt, spread.sums

    return fill


def _batch(
    fill: Runner, times: NDArray, work: float, seed: np.random.SeedSequence
) -> tuple[Array, Array, float]:
    """Make runs, and return their moments, the sums of their places, and their work.

    The work is looked at only between groups of runs, which grow, so that the last long run hardly counts.
    """
    source = np.random.SFC64(seed)
    moments: Any = 0.0
    places: Any = 0.0
    runs = 0
    spent = 0.0
    group = FIRST_RUNS
    while spent < work:
        stop_if_abandoned()
        rows = np.zeros((group, 3, len(times)))
        seconds, sums = fill(source, rows)
        moments += moments_of(*rows.transpose(1, 0, 2))
        places += sums
        runs += group
        spent += seconds + group * SECONDS_A_RUN
        group = max(FIRST_RUNS, min(runs, MOST_RUNS, int(runs * min(SECONDS_A_CALL, work / 4) / spent)))
    return moments, places, spent


def spreading_at(
    family: Family, p: float, times: NDArray, work: float, effort: Effort, batches: int = BATCHES
) -> Spreading:
    """Make as many runs as the work pays for."""
    step = STEP * family.room_around(p)
    process, below, above = (family.at(value).in_unit_of_time() for value in (p, p - step, p + step))
    assert isinstance(process, LatticeProcess)
    key, seeds = seeds_of_run(p, batches, effort)
    of_thread = threading.local()  # a lattice serves many batches, since fresh memory is slow to touch

    def follow(batch: int, name: str) -> tuple:
        progress.report("seeds, batch %d of %d, at %s = %.6g", batch + 1, batches, family.name, p)
        if not hasattr(of_thread, "fill"):
            of_thread.fill = _runner(process, below, above, 2 * step or 1, times)
        return _batch(of_thread.fill, times, work / batches, seeds[batch])

    name = f"seeds{effort.runs_made}_{checkpoints.name_of(process, key, times.tolist(), work)}"
    parts = checkpoints.in_parts(name, follow, batches)
    moments, places, spent = (np.sum(own, axis=0) for own in zip(*parts, strict=True))
    effort.runs_made += 1
    effort.spent += spent
    drifts = np.sum(places[:, FIRST:] ** 2, axis=1) / np.maximum(places[:, COUNT], 1)
    curves = SeedCurves.of(p, times, moments, drifts)

    radii = np.exp(curves.y[RADIUS] / 2) + np.sqrt(drifts / np.maximum(places[:, COUNT], 1))[: len(curves.t)]
    room = WIDEST_CLOUD * _side(process) / radii
    small_times = int(np.cumprod(room >= 1).sum())
    if process.lattice.dimension >= LOOSE_FROM:
        return Spreading(curves, small_times, np.inf)
    return Spreading(curves.first(small_times), small_times, float(room.min(initial=np.inf)))
