"""The estimates of a QS simulation, with errors from the jackknife over its independent replicas.

So the errors include every correlation within a replica, that of its restarts too. In continuous time a step
is one unit of time.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from dkqs.arrays import Array
from dkqs.models.seasons.floquet import table_by_phase
from dkqs.models.simulation.system import System
from dkqs.models.simulation.tallies import Tally
from dkqs.models.simulation.walker import REPLICAS
from dkqs.numerics.result import Result, moments
from dkqs.rules.seasons import middles

STUDENT = math.sqrt((REPLICAS - 1) / (REPLICAS - 3))  # the scatter of so few is itself uncertain
LISTED_FROM_ONE = 2**20  # if every N is above this, the distribution begins at the least that was seen

# The field of a result, the key within it if it is a mapping, and the value.
Estimates = Iterator[tuple[str, Any, Any]]


def jackknife_error(left_out: Array | list[float]) -> Array:
    """Compute the error from the estimates without each replica in turn, along the first axis."""
    return np.std(left_out, axis=0) * math.sqrt(REPLICAS - 1) * STUDENT


def _totals(system: System, means: Array, averages: dict[str, Array]) -> Estimates:
    return (("means", name, mean) for name, mean in zip(system.names, means, strict=True))


def _declared(system: System, means: Array, averages: dict[str, Array]) -> Estimates:
    return (("means", one.name, mean) for one, mean in zip(system.observables, means, strict=True))


def _pairs(system: System, mean: Array, averages: dict[str, Array]) -> Estimates:
    yield "mean_Z", None, mean


def _products(system: System, means: Array, averages: dict[str, Array]) -> Estimates:
    covariances = means - np.outer(averages["totals"], averages["totals"])
    for names, covariance in zip(product(system.names, repeat=2), covariances.ravel(), strict=True):
        yield "covariance", names, covariance


def _profiles(system: System, chances: Array, averages: dict[str, Array]) -> Estimates:
    """Complete the chances [state, node] of all states but the background."""
    profiles = [1 - chances.sum(axis=0), *chances]
    for name, profile in zip(system.names, profiles, strict=True):
        yield "profiles", name, profile
    active = (profiles[state] for state in np.flatnonzero(system.process.is_active))
    yield "profile", None, sum(active, np.zeros(system.sites))


def _by_phase(system: System, sums: Array, averages: dict[str, Array]) -> Estimates:
    """Average over each part of the period."""
    time, ends, N, *totals = sums.T
    yield "by_phase", "mean_N", N / time
    for name, total in zip(system.names, totals, strict=True):
        yield "by_phase", f"means.{name}", total / time
    yield "by_phase", "gamma", ends / time


def _phases_as_table(fields: dict[str, Any], period: float) -> Any:
    values, errors = fields["by_phase"], fields.pop("by_phase_err")
    columns = {"t": middles(np.linspace(0, period, len(values["gamma"]) + 1))}
    for name in values:
        columns |= {name: values[name], f"{name}_err": errors[name]}
    return table_by_phase(columns)


# What follows from the average over time of each integral that a system may keep.
OF_INTEGRALS: dict[str, Callable[[System, Array, dict[str, Array]], Estimates]] = {
    "totals": _totals,
    "declared": _declared,
    "pairs": _pairs,
    "products": _products,
    "profiles": _profiles,
    "by_phase": _by_phase,
}


def _log_tau(gamma: float, is_continuous: bool) -> float:
    if gamma > 0 and is_continuous:
        return -math.log(gamma)
    return -math.log(-math.log1p(-gamma)) if 0 < gamma < 1 else math.nan


def _estimates(system: System, tally: Tally) -> Estimates:
    time = tally.time
    shape = moments(tally.N, tally.histogram / time)
    shape["rho"] = shape["mean_N"] / system.process.site_count(system.L)
    shape["chi"] = (shape["m"] - 1) * shape["mean_N"]
    shape["log_tau"] = _log_tau(tally.absorptions / tally.elapsed, system.process.is_continuous)
    yield from ((name, None, value) for name, value in shape.items())
    averages = {name: integral / time for name, integral in tally.integrals.items()}
    for name, average in averages.items():
        if name in OF_INTEGRALS:
            yield from OF_INTEGRALS[name](system, average, averages)
    ends: dict[str, float] = {}
    for ending in np.flatnonzero(tally.endings).tolist():
        name = system.name_of_ending(ending)
        ends[name] = ends.get(name, 0) + tally.endings[ending] / tally.absorptions
    yield from (("ends", name, share) for name, share in ends.items())


def _with_errors(system: System, whole: Tally, parts: list[Tally]) -> dict[str, Any]:
    """Fill in each field and its error, a replica at a time, as a graph may have millions of nodes."""
    best = {(field, key): value for field, key, value in _estimates(system, whole)}
    squares: dict[tuple, Any] = dict.fromkeys(best, 0.0)
    for part in parts:
        left_out = {(field, key): value for field, key, value in _estimates(system, whole.plus(part, -1))}
        for place, value in best.items():
            squares[place] += (left_out.get(place, 0.0) - value) ** 2
    fields: dict[str, Any] = {"ends": {}, "ends_err": {}}
    for (field, key), value in best.items():
        error = np.sqrt(squares[field, key] * (REPLICAS - 1) / REPLICAS) * STUDENT
        for name, number in ((field, value), (f"{field}_err", error)):
            plain = number if np.ndim(number) else float(number)
            fields[name] = plain if key is None else fields.get(name, {}) | {key: plain}
    return fields


def _least_errors(fields: dict[str, Any], absorptions: int, steps: float) -> dict[str, Any]:
    """Bound the errors from below, where the replicas agree only because they saw so little."""
    least: dict[str, Any] = {}
    if absorptions:
        error = fields["log_tau_err"]
        # Where mean waits make all lifetimes equal, every replica's count is rounded the same way.
        miscount = min(REPLICAS / 2, math.sqrt(absorptions))
        # If one replica saw them all, they count as one event.
        least["log_tau_err"] = 1.0 if math.isnan(error) else max(error, miscount / absorptions)
        # A way to end that was never seen may have this share.
        least["ends_err"] = {key: max(error, 1 / absorptions) for key, error in fields["ends_err"].items()}
    if fields["mean_N"] and not fields["m"] > 1:  # N never changed, but might have in one more visit
        unseen = 1 / (absorptions or steps)
        least |= dict.fromkeys(["mean_N_err", "m_err", "chi_err"], unseen)
        least["rho_err"] = unseen * fields["rho"] / fields["mean_N"]
    return least


def result_of(system: System, steps: float, parts: list[Tally]) -> Result:
    """Estimate the QS state from what the replicas saw in so many steps together."""
    whole = reduce(Tally.plus, parts)
    fields = _with_errors(system, whole, parts)
    fields |= _least_errors(fields, whole.absorptions, steps)
    if "by_phase" in fields:
        fields["by_phase"] = _phases_as_table(fields, system.process.forcing_period)
    gamma = math.nan
    log_tau_lower_bound = math.log(steps / -math.log(0.05))  # with so many expected, none has a chance of 5%
    if whole.absorptions:
        gamma = whole.absorptions / whole.elapsed
        log_tau_lower_bound = math.nan
    first = min(1, whole.first) if whole.first < LISTED_FROM_ONE else whole.first
    shares = np.array([part.over(first, whole.stop) / part.time for part in parts])
    return Result(
        model="",
        L=system.L,
        p1=None,
        p2=None,
        alpha=math.exp(-gamma) if system.process.is_continuous else 1 - gamma,
        gamma=gamma,
        tau=math.exp(fields["log_tau"]),
        tau_R=math.nan,
        residual=math.nan,
        steps=math.ceil(steps),
        N=np.arange(first, whole.stop),
        p_N=whole.over(first, whole.stop) / whole.time,
        dN=np.ones(whole.stop - first),
        p_N_err=shares.std(axis=0, ddof=1) / math.sqrt(REPLICAS) * STUDENT,
        absorptions=whole.absorptions,
        log_tau_lower_bound=log_tau_lower_bound,
        **fields,
    )
