"""QS Monte Carlo (de Oliveira and Dickman, Phys. Rev. E 71, 016129), in independent replicas.

Error bars come from the scatter of the replicas, so they include every correlation within one, that of the
stored past too.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs import progress
from dkqs.errors import require_randomness
from dkqs.meanfield import Array
from dkqs.models.multispin import advance, follow, new_work, thresholds
from dkqs.models.restarts import Trace, why_slow
from dkqs.options import Options
from dkqs.result import Result, moments
from dkqs.threads import map_parts

MAX_L = 10**6
REPLICAS = 16
STUDENT = math.sqrt((REPLICAS - 1) / (REPLICAS - 3))  # the scatter of so few is itself uncertain
WARM_UP = 0.25  # steps that are discarded, for each that is measured
MAX_STORED, MAX_STORED_WORDS = 2**15, 2**22
WORDS_A_CALL = 10**8  # about a second
RELAXATIONS_IN_WARM_UP = 10
DRIFT_IN_ERRORS = 4.5
# After the measurement each replica goes on a little, to find tau/tau_R.
FEWEST_ABSORPTIONS = 20  # with fewer, the restarts hardly shape the result
LAG = 0.4  # of the lifetime
LONGEST_TRACE = 20_000  # lags
TRACE_SHARE, TRACE_WORDS = 0.05, 40_000  # it takes this share of the steps, or a millisecond if that is more


class Replica(NamedTuple):
    histogram: NDArray
    first_half_mean: float
    absorptions: int
    pairs: int
    trace: Trace | None


def check_size(L: int, p1: float, p2: float) -> None:
    if L > MAX_L:
        raise ValueError(f"the simulation is limited to L <= {MAX_L:,}, got L = {L:,}")
    require_randomness(p1, p2)
    if p1 == 0:
        raise ValueError("the simulation needs p1 > 0: without it a ring never returns to an earlier state")


def _replica(L: int, digits: NDArray, steps: int, seed: np.random.SeedSequence) -> Replica:
    source = np.random.SFC64(seed)
    sites = np.append([True, False], np.random.Generator(source).random(L - 2) < 0.5)
    ring = np.packbits(np.pad(sites, (0, -L % 64 + 64)), bitorder="little").view("<u8")
    work, warm_up = new_work(source), math.ceil(WARM_UP * steps)
    # A long ring is slow to copy, and its successive states are alike, so few of them are stored.
    capacity = min(MAX_STORED, MAX_STORED_WORDS // len(ring), math.ceil(steps / min(16, len(ring) / 2)))
    past, stored, interval = (
        np.empty((capacity, len(ring)), np.uint64),
        1,
        math.ceil((warm_up + steps) / (2 * capacity)),
    )
    past[0] = ring
    tallies, stretch = [], interval * math.ceil(WORDS_A_CALL / len(ring) / interval)
    for phase, length in (
        ("warm-up", warm_up),
        ("first half", steps // 2),
        ("second half", steps - steps // 2),
    ):
        histogram, counts = np.zeros(L + 1, np.int64), np.zeros(2, object)
        for done in range(0, length, stretch):
            stored, *found = advance(
                ring, L, digits, work, past, stored, interval, min(stretch, length - done), histogram
            )
            counts += found
            progress.report(
                "replica %d of %d, %s: %d of %d steps", seed.spawn_key[-1] + 1, REPLICAS, phase, done, length
            )
        tallies.append((histogram, *counts))
    histogram, absorptions, pairs = (first + second for first, second in zip(*tallies[1:], strict=True))
    trace = None
    if absorptions >= FEWEST_ABSORPTIONS:
        lag = max(1, round(LAG * steps / absorptions))
        affordable = max(TRACE_SHARE * steps, TRACE_WORDS / len(ring)) / lag
        N, survived = follow(ring, L, digits, work, past, stored, lag, int(min(LONGEST_TRACE, affordable)))
        trace = Trace(N, survived, lag)
    return Replica(histogram, tallies[1][0] @ np.arange(L + 1) / (steps // 2), absorptions, pairs, trace)


def _estimates(L: int, histogram: NDArray, absorptions: int, pairs: int) -> dict[str, float]:
    steps = histogram.sum()
    shape, gamma = moments(np.arange(len(histogram)), histogram / steps), absorptions / steps
    log_tau = -math.log(-math.log1p(-gamma)) if 0 < gamma < 1 else math.nan
    return {**shape, "rho": shape["mean_N"] / L, "mean_Z": float(pairs / steps), "log_tau": log_tau}


def _has_relaxed(replicas: list[Replica], histograms: NDArray, variance: float) -> bool:
    """The warm-up spans many correlation times, and <N> does not drift through the measurement."""
    steps = histograms.sum(axis=1)
    means = histograms @ np.arange(histograms.shape[1]) / steps
    drifts = means - [replica.first_half_mean for replica in replicas]
    # The variance of a mean over T steps is 2 tau_int/T times that of N.
    long_enough = RELAXATIONS_IN_WARM_UP * means.var(ddof=1) <= 2 * WARM_UP * variance
    return bool(
        long_enough and abs(drifts.mean()) <= DRIFT_IN_ERRORS * drifts.std(ddof=1) / math.sqrt(REPLICAS)
    )


def _jackknife_error(left_out: list[float]) -> float:
    return float(np.std(left_out) * math.sqrt(REPLICAS - 1) * STUDENT)


def simulate(L: int, p1: float, p2: float, options: Options) -> Result:
    point = np.array([p1, p2 + 0.0]).view(np.uint64).tolist()
    seeds, digits = (
        np.random.SeedSequence(options.seed, spawn_key=(L, *point)).spawn(REPLICAS),
        thresholds(p1, p2),
    )
    replicas = map_parts(
        lambda i: _replica(L, digits, (options.steps + i) // REPLICAS, seeds[i]), range(REPLICAS)
    )
    histograms = np.array([replica.histogram for replica in replicas])
    histograms = histograms[:, : np.flatnonzero(histograms.any(axis=0))[-1] + 1]
    histogram = histograms.sum(axis=0)
    absorptions, pairs = sum(one.absorptions for one in replicas), sum(one.pairs for one in replicas)
    best = _estimates(L, histogram, absorptions, pairs)
    left_out = [
        _estimates(L, histogram - own, absorptions - one.absorptions, pairs - one.pairs)
        for own, one in zip(histograms, replicas, strict=True)
    ]
    errors = {f"{name}_err": _jackknife_error([estimates[name] for estimates in left_out]) for name in best}
    if absorptions and math.isnan(errors["log_tau_err"]):
        errors["log_tau_err"] = 1.0  # one replica saw them all, so they count as one event
    relaxed = _has_relaxed(replicas, histograms, (best["m"] - 1) * best["mean_N"] ** 2)
    if reason := why_slow([replica.trace for replica in replicas if replica.trace]):
        relaxed = False
        warnings.warn(
            f"{reason}, so restarts from the past converge very slowly, and the results may be biased "
            "beyond their errors even with far more steps: use the model exact",
            stacklevel=3,
        )
    elif not relaxed:
        warnings.warn(
            f"{options.steps:,} steps are too short for L = {L} to have relaxed, "
            "so the results may be biased: raise steps",
            stacklevel=3,
        )
    gamma = absorptions / options.steps if absorptions else math.nan
    shares: Array = histograms[:, 1:] / histograms.sum(axis=1, keepdims=True)
    return Result(
        model="simulation",
        L=L,
        p1=p1,
        p2=p2,
        alpha=1 - gamma,
        gamma=gamma,
        tau=math.exp(best["log_tau"]),
        tau_R=math.nan,
        residual=math.nan,
        steps=options.steps,
        N=np.arange(1, len(histogram)),
        p_N=histogram[1:] / options.steps,
        dN=np.ones(len(histogram) - 1),
        p_N_err=shares.std(axis=0, ddof=1) / math.sqrt(REPLICAS) * STUDENT,
        absorptions=absorptions,
        # No event has a probability of 5% when -ln 0.05 are expected.
        log_tau_lower_bound=math.nan if absorptions else math.log(options.steps / -math.log(0.05)),
        relaxed=relaxed,
        **best,  # type: ignore[arg-type]
        **errors,  # type: ignore[arg-type]
    )
