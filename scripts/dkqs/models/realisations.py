"""The mean of the results on several graphs of a family. Its errors come from their scatter."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dkqs.cautions import caution
from dkqs.models.model import MOMENTS
from dkqs.numerics.result import Result

AVERAGED = (*MOMENTS, "log_tau", "tau_R")


def options_of_each(options: Any, count: int) -> Any:
    """Share a simulation's `precision` and `effort`, which are those of the mean, among so many graphs."""
    if not getattr(options, "precision", 0):
        return options
    # Their own noise then makes half of the error at most, and the rest is left to their scatter.
    precision = options.precision * max(1.0, math.sqrt(count) / 2)
    return options.model_copy(update={"precision": precision, "effort": options.effort / count})


def caution_of_precision(results: list[Result], mean: Result, options: Any) -> None:
    """Say so if the mean misses a simulation's `precision`, and whether more graphs or longer runs help."""
    error = (mean.mean_N_err or 0) / mean.mean_N if mean.mean_N else 0
    if not 0 < getattr(options, "precision", 0) < error:
        return
    noise = math.hypot(*(one.mean_N_err or 0 for one in results)) / len(results) / mean.mean_N
    remedy = f"since the effort of {options.effort:g} minutes is spent: raise effort"
    if noise < error / 2:
        needed = float(f"{len(results) * (error / options.precision) ** 2:.2g}")
        remedy = f"since the graphs differ: it needs about {math.ceil(needed):,} realisations"
    caution(
        "precision_not_met",
        f"the relative error of <N> is {error:.2g}, above precision = {options.precision:g}, {remedy}",
    )


def mean_with_error(values: ArrayLike, own_errors: ArrayLike = 0.0) -> tuple[Any, Any]:
    """Average along the first axis. The scatter holds each one's own error, but of a few may be too small."""
    table = np.asarray(values, float)
    count = len(table)
    scatter = table.std(axis=0, ddof=1) * (1 + 0.5 / (count - 1))  # as Student's t has it at 68%
    own = np.sqrt(np.mean(np.broadcast_to(np.square(own_errors), table.shape), axis=0))
    return table.mean(axis=0), np.maximum(scatter, own) / math.sqrt(count)


def _distribution(results: list[Result]) -> dict[str, Any]:
    N = np.arange(min(one.N[0] for one in results), max(one.N[-1] for one in results) + 1)
    p_N, p_N_err = mean_with_error([one.probability(N) for one in results])
    return {"N": N, "p_N": p_N, "p_N_err": p_N_err, "dN": np.ones(len(N))}


def _lifetime(results: list[Result], log_tau: float, is_continuous: bool) -> dict[str, Any]:
    with np.errstate(over="ignore"):
        tau = float(np.exp(log_tau))
    found: dict[str, Any] = {"tau": tau, "alpha": math.exp(-1 / tau)}
    found["gamma"] = 1 / tau if is_continuous else -math.expm1(-1 / tau)
    if results[0].absorptions is None:
        return found
    bounds = [np.fmax(one.log_tau, one.log_tau_lower_bound or math.nan) for one in results]
    return found | {
        "absorptions": sum(one.absorptions or 0 for one in results),
        "log_tau_lower_bound": float(np.mean(bounds)) if math.isnan(log_tau) else math.nan,
        "relaxed": all(one.relaxed for one in results),
    }


def _by_name(results: list[Result], field: str) -> dict[str, Any]:
    """Average a mapping such as `means`, in which a name that a result lacks counts as 0."""
    tables = [getattr(one, field) for one in results]
    if not all(tables):  # as `ends` after no absorption
        return dict.fromkeys([field, f"{field}_err"])
    names = list(dict.fromkeys(name for table in tables for name in table))
    own = [[(getattr(one, f"{field}_err") or {}).get(name, 0.0) for name in names] for one in results]
    means, errors = mean_with_error([[table.get(name, 0.0) for name in names] for table in tables], own)
    return {
        field: dict(zip(names, means.tolist(), strict=True)),
        f"{field}_err": dict(zip(names, errors.tolist(), strict=True)),
    }


def averaged(results: list[Result], is_continuous: bool) -> Result:
    """Average finished results, with ln tau in place of tau. The profiles are those of the first graph."""
    found: dict[str, Any] = {}
    for name in AVERAGED:
        errors = [getattr(one, f"{name}_err") or 0.0 for one in results]
        mean, error = mean_with_error([getattr(one, name) for one in results], errors)
        found |= {name: float(mean), f"{name}_err": float(error)}
    if results[0].absorptions is not None:
        del found["tau_R_err"]
    for field in ("means", "ends"):
        found |= _by_name(results, field)
    return replace(
        results[0],
        **found,
        **_distribution(results),
        **_lifetime(results, found["log_tau"], is_continuous),
        residual=max(one.residual for one in results),
    )
