"""Replicas from dispersed starts agree, after Gelman and Rubin, Stat. Sci. 7, 457 (1992).

If they have forgotten their starts, then the rate of absorption, N, each state's total and the place of the
activity differ between the replicas no more than between the segments of one, do not follow the start, and do
not drift.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.system import System
from dkqs.models.simulation.walker import REPLICAS, WARM_UP
from dkqs.numerics.result import Result
from dkqs.numerics.threads import stop_if_abandoned

MOST_SCATTER = 15  # the ratio of the two variances; below it, the errors were found to cover the disagreement
MOST_TREND = 4.5  # in errors; Student's t with 15 degrees of freedom passes it once in 2,500 runs
MOST_FEEDBACK, FEW_RESTARTS = 6, 1000  # the factor A that a replica with up to so many restarts may have
LONGEST_MEMORY = 0.05  # twice N's correlation time, over a replica's measurement; ten then fill its warm-up
ROUNDING = 1e-9  # relative, of a sum over time
LARGEST_EDGE = (
    1e-3  # relative; a segment's ends cut a lifetime, which shows only where all lifetimes are alike
)
LOST_STARTS = 3  # absorptions, after which a replica has nothing left of its dense start
SURE_VISITS = 20  # in attempts, the activity that a node should have had before it counts as not reached
LEAST_SHARE = 0.01  # of the activity, below which what is not reached hardly matters
STAGES, TRIES = 8, 4  # of a run from one place: each stage doubles its time, and it may die at once


class Measurement(NamedTuple):
    result: Result
    segments: Array  # [replica, segment, column], as in a `Replica`
    seconds_a_step: float


class Evidence(NamedTuple):
    """Three statistics of each column."""

    scatter: Array  # the variance between replicas, over what their segments explain
    memory: Array  # the slope against the rank of the start, in errors
    drift: Array  # the change from the first half to the second, in errors


def evidence_of(segments: Array) -> Evidence:
    count = segments.shape[1]
    lengths, sums = segments[..., :1], segments[..., 1:]
    means = sums.sum(axis=1) / lengths.sum(axis=1)
    absorptions = sums[..., 0].mean()
    noise = np.abs(means).mean(axis=0) * (min(LARGEST_EDGE, 1 / absorptions) if absorptions else 0)
    noise += ROUNDING * (np.abs(means[:, 1:]).max() + ROUNDING) * (np.arange(means.shape[1]) > 0) + 1e-100
    offsets = sums / lengths - means[:, None]
    offsets -= offsets.mean(axis=0)  # a drift that all share explains no difference between them
    within = ((offsets**2 * lengths).sum(axis=1) / lengths.sum(axis=1)).mean(axis=0) / (count - 1)
    between = means.var(axis=0, ddof=1)
    ranks = np.arange(REPLICAS) - (REPLICAS - 1) / 2
    slope = ranks @ means / math.sqrt(ranks @ ranks)
    rest = np.maximum(between * (REPLICAS - 1) - slope**2, 0) / (REPLICAS - 2)
    first, second = (
        sums[:, half].sum(axis=1) / lengths[:, half].sum(axis=1) for half in np.split(np.arange(count), 2)
    )
    drifts = second - first
    return Evidence(
        between / (within + noise**2),
        slope / np.sqrt(rest + noise**2),
        drifts.mean(axis=0) / np.sqrt(drifts.var(axis=0, ddof=1) / REPLICAS + noise**2),
    )


def feedback_of(segments: Array, is_continuous: bool) -> float:
    """Measure how far restarts amplify their own noise, relative to what the length of the run can bear.

    Independent lifetimes would make the absorptions a Poisson process. Restarts that are slow to correct
    themselves raise their variance by a factor A. After n of them, the bias is about sqrt(A) n^(-1/6) errors.
    """
    lengths, counts = segments[..., 0], segments[..., 1]
    rate = counts.sum() / lengths.sum()
    independent = rate * (1 if is_continuous else 1 - rate)  # the variance of the count in a unit of time
    if not independent:
        return math.inf if rate else 0.0  # every step ended in a restart, or none did
    of_replicas = (counts.sum(axis=1) / lengths.sum(axis=1)).var(ddof=1) * lengths.sum(axis=1).mean()
    # Segments show less of the factor, but with less noise.
    of_segments = np.mean((counts / lengths).var(axis=0, ddof=1) * lengths.mean(axis=0))
    allowance = max(1, counts.sum() / REPLICAS / FEW_RESTARTS) ** (1 / 3)
    return float(max(of_replicas, of_segments) / independent / allowance)


def _why_columns_disagree(system: System, segments: Array, is_tested: NDArray) -> str:
    totals = [f"the total of {name}" for name in system.names]
    names = np.array(["the lifetime", "N", *totals, "the place of the activity"])[is_tested]
    scatter, memory, drift = np.abs(evidence_of(segments))[:, is_tested]
    if scatter.max() > MOST_SCATTER:
        return f"the replicas disagree on {names[scatter.argmax()]}"
    if memory.max() > MOST_TREND:
        return f"{names[memory.argmax()]} still depends on the start"
    if drift.max() > MOST_TREND:
        return f"{names[drift.argmax()]} still drifts"
    return ""


def _is_total(system: System) -> NDArray:
    return np.array([False, False, *[True] * len(system.names), False])


def why_replicas_disagree(system: System, measurement: Measurement) -> str:
    """Give the reason to think that the replicas have not forgotten their starts, if there is one."""
    result, segments, _ = measurement
    means = segments[..., 2].sum(axis=1) / segments[..., 0].sum(axis=1)
    if 0 < (witnesses := np.count_nonzero(means)) < REPLICAS / 2:
        return f"only {witnesses} of {REPLICAS} replicas saw N above 0"
    if feedback_of(segments, system.process.is_continuous) > MOST_FEEDBACK:
        return "restarts from the past converge slowly, as the relaxation takes longer than the lifetime"
    # N can be far noisier than a slow state that feeds it. After many restarts it speaks for itself.
    has_few_restarts = (result.absorptions or 0) < REPLICAS * FEW_RESTARTS
    if reason := _why_columns_disagree(system, segments, ~_is_total(system) | has_few_restarts):
        return reason
    if means.var(ddof=1) > LONGEST_MEMORY * (result.chi or 0) * result.mean_N > 0:
        return "the warm-up spans too few correlation times of N"
    return ""


def why_totals_disagree(system: System, measurement: Measurement) -> str:
    """Give such a reason for the totals of the states alone."""
    return _why_columns_disagree(system, measurement.segments, _is_total(system))


def _share_not_reached(system: System, start: NDArray, profile: Array, time: float) -> float | None:
    """Run from the start, and weigh the active nodes that it has not reached. It is None if the run ends."""
    system.load(start)
    missing = np.where(profile * time / system.attempt_time > SURE_VISITS, profile, 0) / profile.sum()
    for stage in range(STAGES, 0, -1):
        stop_if_abandoned()
        system.take_integrals(0.0)
        span = system.whole(time / 2**stage)
        if system.has_ended or system.run(span):
            return None
        missing[system.take_integrals(span)["profiles"].any(axis=0)] = 0
        if missing.sum() <= LEAST_SHARE:
            break
    return float(missing.sum())


def why_local_start_disagrees(system: System, result: Result) -> str:
    """Tell whether a start at one place fails to reach others, which may only have lasted since the start."""
    start = system.local_start(result) if (result.absorptions or 0) <= LOST_STARTS * REPLICAS else None
    if start is None or result.profile is None or not result.profile.any():
        return ""
    warm_up = WARM_UP * result.steps / REPLICAS
    shares = (_share_not_reached(system, start, result.profile, warm_up) for _ in range(TRIES))
    share = next((one for one in shares if one is not None), 0.0)
    if share <= LEAST_SHARE:
        return ""
    return (
        f"a run from the busiest hub does not reach {share:.0%} of the activity, "
        "which may only have lasted since the start"
    )
