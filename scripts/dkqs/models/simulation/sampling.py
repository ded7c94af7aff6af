"""QS Monte Carlo (de Oliveira and Dickman, Phys. Rev. E 71, 016129), in independent replicas.

Error bars come from the scatter of the replicas, so they include every correlation within one, that of the
stored past too. In continuous time a step is one unit of time.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.models.simulation.communities.measures import estimates_of, sampled_joint, why_misled
from dkqs.models.simulation.graphs.doubts import why_start_is_kept
from dkqs.models.simulation.replicas import run_for
from dkqs.models.simulation.restarts import RAISE_STEPS, Trace, decay_of, why_slow, why_too_frequent
from dkqs.models.simulation.tallies import Replica, Tally
from dkqs.models.simulation.traps import why_trapped
from dkqs.models.simulation.walker import REPLICAS, WARM_UP
from dkqs.models.simulation.walkers import LONGEST_WITH_PAST
from dkqs.numerics.result import Result, moments
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.processes import General, RingProcess, Simulated
from dkqs.rules.reaction_networks import ReactionNetwork

STUDENT = math.sqrt((REPLICAS - 1) / (REPLICAS - 3))  # the scatter of so few is itself uncertain
RELAXATIONS_IN_WARM_UP = 10
DRIFT_IN_ERRORS = 4.5  # Student's t with 15 degrees of freedom passes it once in 2,500 runs
# Replicas whose <N> agree to this have all gone round one cycle, and have seen none of its rare branches.
SAME_PATH = 1e-9
ROUNDING = 6  # decimals of a drift; the rest is not that of a total, but of its sum over time
LISTED_FROM_ONE = 2**20  # if every N is above this, the distribution begins at the least that was seen


def _estimates(process: Simulated, L: int, N: NDArray, tally: Tally) -> dict[str, float]:
    """The tally's histogram is on these N."""
    steps = tally.histogram.sum()
    shape = moments(N, tally.histogram / steps)
    gamma = tally.absorptions / steps
    log_tau = math.nan
    if gamma > 0 and process.is_continuous:
        log_tau = -math.log(gamma)
    elif 0 < gamma < 1:
        log_tau = -math.log(-math.log1p(-gamma))
    return {
        **shape,
        "rho": shape["mean_N"] / process.site_count(L),
        "chi": (shape["m"] - 1) * shape["mean_N"],
        "mean_Z": float(tally.pairs / steps),
        "log_tau": log_tau,
    }


def _is_steady(drifts: Array) -> bool:
    return abs(drifts.mean()) <= DRIFT_IN_ERRORS * drifts.std(ddof=1) / math.sqrt(REPLICAS)


def _has_relaxed(replicas: list[Replica], variance: float) -> bool:
    """The warm-up spans many correlation times, and nothing drifts through the measurement."""
    means = np.array([replica.tally.mean_N for replica in replicas])
    if variance > 0 and np.ptp(means) <= SAME_PATH * means.mean():
        return False
    drifts = means - [replica.first_half_mean for replica in replicas]
    # The variance of a mean over T steps is 2 tau_int/T times that of N.
    long_enough = RELAXATIONS_IN_WARM_UP * means.var(ddof=1) <= 2 * WARM_UP * variance
    # N can be far noisier than a slow state that feeds it, such as a latent stage.
    by_state = zip(*(replica.drifts for replica in replicas), strict=False)
    are_states_steady = all(_is_steady(np.round(own, ROUNDING)) for own in by_state)
    return bool(long_enough and _is_steady(drifts) and are_states_steady)


def _why_short(replicas: list[Replica], variance: float) -> str:
    witnesses = sum(replica.tally.stop > 1 for replica in replicas)
    if 0 < witnesses < REPLICAS / 2:
        return f"only {witnesses} of {REPLICAS} replicas saw N above 0, so no error holds: {RAISE_STEPS}"
    if not _has_relaxed(replicas, variance):
        steps = sum(replica.tally.histogram.sum() for replica in replicas)
        return (
            f"{steps:,.0f} steps are too short to have relaxed, so the results may be biased: {RAISE_STEPS}"
        )
    return ""


def jackknife_error(left_out: Array | list[float]) -> Array:
    """From the estimates without each replica in turn, along the first axis."""
    return np.std(left_out, axis=0) * math.sqrt(REPLICAS - 1) * STUDENT


def _without(whole: Tally, part: Tally, histogram: NDArray) -> Tally:
    """`histogram` is the part's, on the range of the whole."""
    return Tally(
        whole.first,
        whole.histogram - histogram,
        whole.absorptions - part.absorptions,
        whole.pairs - part.pairs,
        whole.totals - part.totals,
    )


def _of_species(community: ReactionNetwork, whole: Tally, parts: list[Tally]) -> dict[str, Any]:
    steps = whole.histogram.sum()
    found = estimates_of(community, whole.totals, steps)
    left_out = [
        estimates_of(community, whole.totals - one.totals, steps - one.histogram.sum()) for one in parts
    ]
    errors = {
        f"{field}_err": {
            key: float(jackknife_error([one[field].get(key, 0.0) for one in left_out])) for key in own
        }
        for field, own in found.items()
    }
    # A way to end that was never seen may have this share.
    errors["ends_err"] = {key: max(error, 1 / whole.absorptions) for key, error in errors["ends_err"].items()}
    return found | errors


def with_picture(process: Simulated, result: Result, snapshots: Iterable[Any]) -> Result:
    """From the snapshots of the replicas, of which a lattice needs only the first."""
    if isinstance(process, ReactionNetwork):
        return replace(result, joint=sampled_joint(process, snapshots))
    return replace(result, snapshot=next(iter(snapshots)))


def _means(process: Simulated, whole: Tally, parts: list[Tally]) -> dict[str, Any]:
    """Of each state's total and each node's activity, with their errors, if the walker keeps those."""
    if isinstance(process, ReactionNetwork):
        return _of_species(process, whole, parts)
    if not isinstance(process, General):
        return {}
    steps = whole.histogram.sum()
    means = whole.totals / steps
    # The jackknife, one replica at a time, since a graph may have millions of nodes.
    squares = sum(
        ((whole.totals - part.totals) / (steps - part.histogram.sum()) - means) ** 2 for part in parts
    )
    errors = np.sqrt(squares * (REPLICAS - 1) / REPLICAS) * STUDENT
    count = len(process.states)
    found: dict[str, Any] = {
        "means": dict(zip(process.states, means[:count].tolist(), strict=True)),
        "means_err": dict(zip(process.states, errors[:count].tolist(), strict=True)),
    }
    if isinstance(process, GraphProcess):
        found |= {"profile": means[count:], "profile_err": errors[count:]}
    return found


def _least_errors(errors: dict[str, float], best: dict[str, float], whole: Tally, steps: float) -> None:
    """Where the replicas agree only because they saw so little, in place."""
    if whole.absorptions and math.isnan(errors["log_tau_err"]):
        errors["log_tau_err"] = 1.0  # one replica saw them all, so they count as one event
    if whole.absorptions:
        # Where mean waits make all lifetimes equal, every replica's count is rounded the same way.
        miscount = min(REPLICAS / 2, math.sqrt(whole.absorptions))
        errors["log_tau_err"] = max(errors["log_tau_err"], miscount / whole.absorptions)
    if best["mean_N"] and not best["m"] > 1:  # N never changed, but might have in one more visit
        unseen = 1 / (whole.absorptions or steps)
        sites = round(best["mean_N"] / best["rho"])
        errors |= {"mean_N_err": unseen, "rho_err": unseen / sites, "m_err": unseen, "chi_err": unseen}


def measured(process: Simulated, L: int, steps: float, replicas: list[Replica]) -> tuple[Result, str]:
    """What the replicas saw in so many steps together, and the reason why that is too few, if it is."""
    parts = [replica.tally for replica in replicas]
    first = min(part.first for part in parts)
    if first < LISTED_FROM_ONE:
        first = 0
    N = np.arange(first, max(part.stop for part in parts))
    histograms = np.array([part.over(first, first + len(N)) for part in parts])
    whole = reduce(Tally.plus, parts)._replace(first=first, histogram=histograms.sum(axis=0))
    best = _estimates(process, L, N, whole)
    left_out = [
        _estimates(process, L, N, _without(whole, part, histogram))
        for part, histogram in zip(parts, histograms, strict=True)
    ]
    if isinstance(process, GraphProcess | ReactionNetwork):
        del best["mean_Z"]
    errors = {f"{name}_err": float(jackknife_error([one[name] for one in left_out])) for name in best}
    _least_errors(errors, best, whole, steps)
    gamma = math.nan
    log_tau_lower_bound = math.log(steps / -math.log(0.05))  # with so many expected, none has a chance of 5%
    if whole.absorptions:
        gamma = float(whole.absorptions / whole.histogram.sum())
        log_tau_lower_bound = math.nan
    listed = slice(int(first == 0 and not whole.histogram[0]), None)
    shares = histograms[:, listed] / histograms.sum(axis=1, keepdims=True)
    result = Result(
        model="",
        L=L,
        p1=None,
        p2=None,
        alpha=math.exp(-gamma) if process.is_continuous else 1 - gamma,
        gamma=gamma,
        tau=math.exp(best["log_tau"]),
        tau_R=math.nan,
        residual=math.nan,
        steps=steps,  # type: ignore[arg-type]
        N=N[listed],
        p_N=whole.histogram[listed] / whole.histogram.sum(),
        dN=np.ones(len(N[listed])),
        p_N_err=shares.std(axis=0, ddof=1) / math.sqrt(REPLICAS) * STUDENT,
        absorptions=whole.absorptions,
        log_tau_lower_bound=log_tau_lower_bound,
        **best,  # type: ignore[arg-type]
        **errors,  # type: ignore[arg-type]
        **_means(process, whole, parts),
    )
    variance = np.nan_to_num(best["chi"] * best["mean_N"])
    return result, _why_short(replicas, variance)


def doubt_of(process: Simulated, result: Result, traces: list[Trace], why_short: str) -> str:
    """The weightiest reason to doubt a run, or none. Those that more steps would not remove come first."""
    decay = decay_of(traces)
    too_frequent = why_too_frequent(decay, process.is_continuous)
    if isinstance(process, GraphProcess):
        doubt = too_frequent or why_start_is_kept(decay, traces, result.absorptions or 0) or why_short
    else:
        doubt = why_slow(decay) or too_frequent or why_short
    if result.absorptions and math.isnan(result.log_tau):
        doubt = (
            "every step ended in a restart, so the run never found the states that last: use the model exact"
        )
    if isinstance(process, RingProcess) and result.absorptions and result.L > LONGEST_WITH_PAST:
        doubt = f"so long a ring keeps too little of its past for restarts: use L <= {LONGEST_WITH_PAST:,}"
    if isinstance(process, ReactionNetwork):
        return why_misled(process, result) or doubt
    warm_up = WARM_UP * result.steps / REPLICAS
    return why_trapped(process, replace(result, relaxed=not doubt), warm_up) or doubt


def simulate(process: Simulated, L: int, steps: int, seeds: list[np.random.SeedSequence]) -> Result:
    """For a given number of steps."""
    result, traces, why_short = sampled(process, L, steps, seeds)
    if doubt := doubt_of(process, result, traces, why_short):
        warnings.warn(doubt, stacklevel=4)
    return replace(result, relaxed=not doubt)


def sampled(
    process: Simulated, L: int, steps: int, seeds: list[np.random.SeedSequence]
) -> tuple[Result, list[Trace], str]:
    """That run, and what `doubt_of` needs to judge it."""

    def run(index: int, progress: str) -> tuple:
        """As plain data."""
        replica, trace, snapshot = run_for(process, L, (steps + index) // REPLICAS, seeds[index], progress)
        return tuple(replica.tally), replica.first_half_mean, trace and tuple(trace), snapshot, replica.drifts

    parts = checkpoints.in_parts("replicas", run, REPLICAS)
    # An older checkpoint has no drifts.
    replicas = [Replica(Tally(*tally), mean, *drifts) for tally, mean, _, _, *drifts in parts]
    traces, snapshots = zip(*(part[2:4] for part in parts), strict=True)
    result, why_short = measured(process, L, steps, replicas)
    return with_picture(process, result, snapshots), [Trace(*trace) for trace in traces if trace], why_short
