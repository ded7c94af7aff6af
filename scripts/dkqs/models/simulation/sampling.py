"""QS Monte Carlo (de Oliveira and Dickman, Phys. Rev. E 71, 016129), in independent replicas.

Error bars come from the scatter of the replicas, so they include every correlation within one, that of the
stored past too. In continuous time a step is one unit of time.
"""

import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.models.simulation.replicas import REPLICAS, WARM_UP, Replica, run_for
from dkqs.models.simulation.restarts import RAISE_STEPS, Trace, why_slow
from dkqs.models.simulation.traps import why_trapped
from dkqs.numerics.result import Result, moments
from dkqs.rules.processes import Reactions, SiteProcess

STUDENT = math.sqrt((REPLICAS - 1) / (REPLICAS - 3))  # the scatter of so few is itself uncertain
RELAXATIONS_IN_WARM_UP = 10
DRIFT_IN_ERRORS = 4.5  # Student's t with 15 degrees of freedom passes it once in 2,500 runs
# Replicas whose <N> agree to this have all gone round one cycle, and have seen none of its rare branches.
SAME_PATH = 1e-9


def _estimates(
    L: int, histogram: NDArray, absorptions: int, pairs: float, is_continuous: bool
) -> dict[str, float]:
    steps = histogram.sum()
    shape = moments(np.arange(len(histogram)), histogram / steps)
    gamma = absorptions / steps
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


def _why_short(replicas: list[Replica], histograms: NDArray, variance: float) -> str:
    if 0 < (witnesses := histograms[:, 1:].any(axis=1).sum()) < REPLICAS / 2:
        return f"only {witnesses} of {REPLICAS} replicas saw N above 0, so no error holds: {RAISE_STEPS}"
    if not _has_relaxed(replicas, histograms, variance):
        steps = histograms.sum()
        return (
            f"{steps:,.0f} steps are too short to have relaxed, so the results may be biased: {RAISE_STEPS}"
        )
    return ""


def jackknife_error(left_out: Array | list[float]) -> Array:
    """From the estimates without each replica in turn, along the first axis."""
    return np.std(left_out, axis=0) * math.sqrt(REPLICAS - 1) * STUDENT


def measured(process: SiteProcess, L: int, steps: float, replicas: list[Replica]) -> tuple[Result, str]:
    """What the replicas saw in so many steps together, and the reason why that is too few, if it is."""
    is_continuous = isinstance(process, Reactions)
    histograms = np.array([replica.histogram for replica in replicas])
    histograms = histograms[:, : np.flatnonzero(histograms.any(axis=0))[-1] + 1]
    histogram = histograms.sum(axis=0)
    absorptions = sum(one.absorptions for one in replicas)
    pairs = sum(one.pairs for one in replicas)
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
        steps=steps,  # type: ignore[arg-type]
        N=np.arange(lowest, len(histogram)),
        p_N=histogram[lowest:] / histogram.sum(),
        dN=np.ones(len(histogram) - lowest),
        p_N_err=shares.std(axis=0, ddof=1) / math.sqrt(REPLICAS) * STUDENT,
        absorptions=absorptions,
        # No event has a probability of 5% when -ln 0.05 are expected.
        log_tau_lower_bound=math.nan if absorptions else math.log(steps / -math.log(0.05)),
        **best,  # type: ignore[arg-type]
        **errors,  # type: ignore[arg-type]
    )
    return result, _why_short(replicas, histograms, variance)


def doubt_of(process: SiteProcess, result: Result, traces: list[Trace], why_short: str) -> str:
    """The weightiest reason to doubt a run, or none. Those that more steps would not remove come first."""
    doubt = why_slow(traces, isinstance(process, Reactions)) or why_short
    if result.absorptions and math.isnan(result.log_tau):
        doubt = (
            "every step ended in a restart, so the run never found the states that last: use the model exact"
        )
    warm_up = WARM_UP * result.steps / REPLICAS
    return why_trapped(process, replace(result, relaxed=not doubt), warm_up) or doubt


def simulate(process: SiteProcess, L: int, steps: int, seeds: list[np.random.SeedSequence]) -> Result:
    """For a given number of steps."""

    def run(index: int, progress: str) -> tuple:
        replica, trace = run_for(process, L, (steps + index) // REPLICAS, seeds[index], progress)
        return tuple(replica), trace and tuple(trace)

    parts = checkpoints.in_parts("replicas", run, REPLICAS)
    result, why_short = measured(process, L, steps, [Replica(*replica) for replica, _ in parts])
    traces = [Trace(*trace) for _, trace in parts if trace]
    if doubt := doubt_of(process, result, traces, why_short):
        warnings.warn(doubt, stacklevel=4)
    return replace(result, relaxed=not doubt)
