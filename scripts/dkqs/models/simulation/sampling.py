"""QS Monte Carlo (de Oliveira and Dickman, Phys. Rev. E 71, 016129), in independent replicas.

Error bars come from the scatter of the replicas, so they include every correlation within one, that of the
stored past too. In continuous time a step is one unit of time.
"""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.restarts import Trace, why_slow
from dkqs.models.simulation.spread import no_spread
from dkqs.models.simulation.traps import why_trapped
from dkqs.models.simulation.walkers import Walker, is_absorbing, new_walker
from dkqs.numerics import progress
from dkqs.numerics.result import Result, moments
from dkqs.numerics.threads import map_parts
from dkqs.rules.processes import Lattice, Reactions

REPLICAS = 16
STUDENT = math.sqrt((REPLICAS - 1) / (REPLICAS - 3))  # the scatter of so few is itself uncertain
WARM_UP = 0.25  # steps that are discarded, for each that is measured
WORK_A_CALL = 10**8  # about a second
RELAXATIONS_IN_WARM_UP = 10
DRIFT_IN_ERRORS = 4.5  # Student's t with 15 degrees of freedom passes it once in 2,500 runs
# Replicas whose <N> agree to this have all gone round one cycle, and have seen none of its rare branches.
SAME_PATH = 1e-9
# After the measurement each replica goes on a little, to find tau/tau_R.
FEWEST_ABSORPTIONS = 20  # with fewer, the restarts hardly shape the result
LAG = 0.4  # of the lifetime
LONGEST_TRACE = 20_000  # lags
TRACE_SHARE, TRACE_WORK = 0.03, 40_000  # it takes this share of the steps, or a millisecond if that is more


class Replica(NamedTuple):
    histogram: NDArray  # the steps spent at each N
    first_half_mean: float
    absorptions: int
    pairs: float
    trace: Trace | None


def _first_sites(process: Lattice, L: int, source: np.random.BitGenerator) -> NDArray:
    rng = np.random.Generator(source)
    sites = np.append([True, False], rng.random(L - 2) < 0.5)
    while is_absorbing(process, sites):
        sites = rng.random(L) < rng.random()
    return sites


def _trace(walker: Walker, steps: int, absorptions: int) -> Trace | None:
    if absorptions < FEWEST_ABSORPTIONS:
        return None
    lag = walker.whole(LAG * steps / absorptions)
    affordable = max(TRACE_SHARE * steps, TRACE_WORK / walker.work_a_step) / lag
    N, survived = walker.follow(np.full(int(min(LONGEST_TRACE, affordable)), float(lag)), no_spread())
    return Trace(N, survived, lag)


def _replica(process: Lattice, L: int, steps: int, seed: np.random.SeedSequence) -> Replica:
    source, warm_up = np.random.SFC64(seed), math.ceil(WARM_UP * steps)
    sites = _first_sites(process, L, source)
    walker = new_walker(process, L, source)
    walker.place(sites)
    interval = walker.remember(sites, steps, warm_up)
    stretch = math.ceil(interval * math.ceil(WORK_A_CALL / walker.work_a_step / interval))
    phases = {"warm-up": warm_up, "first half": steps // 2, "second half": steps - steps // 2}
    tallies = []
    for phase, length in phases.items():
        histogram: NDArray = np.zeros(L + 1, walker.histogram_type)
        counts = np.zeros(2, object)
        for done in range(0, length, stretch):
            counts += walker.advance(interval, min(stretch, length - done), histogram)
            progress.report(
                "replica %d of %d, %s: %d of %d steps", seed.spawn_key[-1] + 1, REPLICAS, phase, done, length
            )
        tallies.append((histogram, *counts))
    _, first, second = tallies
    histogram, absorptions, pairs = (early + late for early, late in zip(first, second, strict=True))
    first_half_mean = first[0] @ np.arange(L + 1) / first[0].sum()
    return Replica(histogram, first_half_mean, absorptions, pairs, _trace(walker, steps, absorptions))


def _estimates(
    L: int, histogram: NDArray, absorptions: int, pairs: float, is_continuous: bool
) -> dict[str, float]:
    steps = histogram.sum()
    shape, gamma = moments(np.arange(len(histogram)), histogram / steps), absorptions / steps
    log_tau = math.nan
    if gamma > 0 and (is_continuous or gamma < 1):
        log_tau = -math.log(gamma if is_continuous else -math.log1p(-gamma))
    return {**shape, "rho": shape["mean_N"] / L, "mean_Z": float(pairs / steps), "log_tau": log_tau}


def _has_relaxed(replicas: list[Replica], histograms: NDArray, variance: float) -> bool:
    """The warm-up spans many correlation times, and <N> does not drift through the measurement."""
    steps = histograms.sum(axis=1)
    means = histograms @ np.arange(histograms.shape[1]) / steps
    if variance > 0 and np.ptp(means) <= SAME_PATH * means.mean():
        return False
    drifts = means - [replica.first_half_mean for replica in replicas]
    # The variance of a mean over T steps is 2 tau_int/T times that of N.
    long_enough = RELAXATIONS_IN_WARM_UP * means.var(ddof=1) <= 2 * WARM_UP * variance
    return bool(
        long_enough and abs(drifts.mean()) <= DRIFT_IN_ERRORS * drifts.std(ddof=1) / math.sqrt(REPLICAS)
    )


def _doubt(replicas: list[Replica], histograms: NDArray, variance: float, is_continuous: bool) -> str:
    if reason := why_slow([replica.trace for replica in replicas if replica.trace], is_continuous):
        return reason
    if 0 < (witnesses := histograms[:, 1:].any(axis=1).sum()) < REPLICAS / 2:
        return f"only {witnesses} of {REPLICAS} replicas saw N above 0, so no error holds: raise steps"
    if not _has_relaxed(replicas, histograms, variance):
        steps = histograms.sum()
        return f"{steps:,.0f} steps are too short to have relaxed, so the results may be biased: raise steps"
    return ""


def jackknife_error(left_out: Array | list[float]) -> Array:
    """From the estimates without each replica in turn, along the first axis."""
    return np.std(left_out, axis=0) * math.sqrt(REPLICAS - 1) * STUDENT


def simulate(process: Lattice, L: int, steps: int, seeds: list[np.random.SeedSequence]) -> Result:
    is_continuous = isinstance(process, Reactions)
    replicas = map_parts(lambda i: _replica(process, L, (steps + i) // REPLICAS, seeds[i]), range(REPLICAS))
    histograms = np.array([replica.histogram for replica in replicas])
    histograms = histograms[:, : np.flatnonzero(histograms.any(axis=0))[-1] + 1]
    histogram = histograms.sum(axis=0)
    absorptions, pairs = sum(one.absorptions for one in replicas), sum(one.pairs for one in replicas)
    best = _estimates(L, histogram, absorptions, pairs, is_continuous)
    left_out = [
        _estimates(
            L,
            histogram - one.histogram[: len(histogram)],
            absorptions - one.absorptions,
            pairs - one.pairs,
            is_continuous,
        )
        for one in replicas
    ]
    errors = {f"{name}_err": float(jackknife_error([one[name] for one in left_out])) for name in best}
    if absorptions and math.isnan(errors["log_tau_err"]):
        errors["log_tau_err"] = 1.0  # one replica saw them all, so they count as one event
    variance = (best["m"] - 1) * best["mean_N"] ** 2 if best["mean_N"] else 0.0
    if absorptions:
        errors["log_tau_err"] = max(errors["log_tau_err"], 1 / absorptions)
    if best["mean_N"] and not variance > 0:  # N never changed, but might have in one more visit
        unseen = 1 / (absorptions or steps)
        errors |= {"mean_N_err": unseen, "rho_err": unseen / L, "m_err": unseen}
    doubt = _doubt(replicas, histograms, variance, is_continuous)
    if absorptions and math.isnan(best["log_tau"]):
        doubt = (
            "every step ended in a restart, so the run never found the states that last: use the model exact"
        )
    gamma = float(absorptions / histogram.sum()) if absorptions else math.nan
    lowest = 0 if histogram[0] else 1
    shares = histograms[:, lowest:] / histograms.sum(axis=1, keepdims=True)
    result = Result(
        model="",
        L=L,
        p1=None,
        p2=None,
        alpha=math.exp(-gamma) if is_continuous else 1 - gamma,
        gamma=gamma,
        tau=math.exp(best["log_tau"]),
        tau_R=math.nan,
        residual=math.nan,
        steps=steps,
        N=np.arange(lowest, len(histogram)),
        p_N=histogram[lowest:] / histogram.sum(),
        dN=np.ones(len(histogram) - lowest),
        p_N_err=shares.std(axis=0, ddof=1) / math.sqrt(REPLICAS) * STUDENT,
        absorptions=absorptions,
        # No event has a probability of 5% when -ln 0.05 are expected.
        log_tau_lower_bound=math.nan if absorptions else math.log(steps / -math.log(0.05)),
        relaxed=not doubt,
        **best,  # type: ignore[arg-type]
        **errors,  # type: ignore[arg-type]
    )
    # A trap comes first, since more steps would not help.
    if doubt := why_trapped(process, result, WARM_UP * steps / REPLICAS) or doubt:
        warnings.warn(doubt, stacklevel=4)
    return replace(result, relaxed=not doubt)
