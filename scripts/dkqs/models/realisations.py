"""The realisations of what is drawn, a family's graphs or the sites' attributes, and the mean over them.

Each realisation is a point of its own. The errors of the mean come from their scatter.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dkqs.cautions import Caution, caution, issue
from dkqs.models.model import MOMENTS, Point
from dkqs.models.networks import cautions_of_parts
from dkqs.numerics.result import Result
from dkqs.rules.networks import GraphFamily
from dkqs.rules.rule import Rule
from dkqs.rules.spaces import Space

if TYPE_CHECKING:
    import pandas as pd

AVERAGED = (*MOMENTS, "log_tau", "tau_R")
MOST_REALISATIONS = 10**4
COARSEST = 0.9  # the precision of a realisation, since the models take none of 1
OF_THE_MEAN = ("precision_not_met", "graph_in_parts")  # cautions that the mean words anew
# What a realisation has for each site. The mean shows that of the first.
BY_SITE = (
    "nodes",
    "profile",
    "profile_err",
    "profiles",
    "profiles_err",
    "attributes",
    "route_profile",
    "route_snapshots",
)


def count_of(space: Space, realisations: int) -> int:
    """Count the realisations, which a family of graphs may ask for too."""
    return max(realisations, space.options.realisations if isinstance(space, GraphFamily) else 1)


def require_something_drawn(rule: Rule, space: Space, realisations: int, realisation: int = 0) -> None:
    """Raise ValueError if realisations are asked for in vain, or twice."""
    if realisations > MOST_REALISATIONS:
        raise ValueError(f"realisations may be at most {MOST_REALISATIONS:,}")
    if realisations > 1 and count_of(space, 1) > 1:
        raise ValueError("realisations is given twice, once in the family of graphs")
    is_random = rule.attributes.draws or (isinstance(space, GraphFamily) and space.is_random)
    if (realisations > 1 or realisation) and not is_random:
        raise ValueError(
            "all realisations would be the same: they need drawn `attributes`, or a random family"
        )


def realisations_of(point: Point) -> list[Point]:
    """List the points whose mean this one is; or itself."""
    count = count_of(point.space, point.realisations)
    if count == 1:
        return [point]
    space = point.space.with_realisations(1) if isinstance(point.space, GraphFamily) else point.space
    first = point._replace(space=space, options=options_of_each(point.options, count), realisations=1)
    return [first._replace(realisation=point.realisation + index) for index in range(count)]


def with_its_graph(point: Point) -> Point:
    """Choose the graph of one realisation. Until then a family draws none, so that plans are quick."""
    if isinstance(point.space, GraphFamily) and point.space.realisation is None:
        return point._replace(space=point.space.one(point.realisation))
    return point


def without_sites(result: Result) -> Result:
    """Drop what a realisation has for each site, which only the first must keep."""
    dropped: dict[str, Any] = dict.fromkeys(BY_SITE)
    return replace(result, **dropped)


def options_of_each(options: Any, count: int) -> Any:
    """Share a simulation's `precision` and `effort`, which are those of the mean, among so many."""
    if not getattr(options, "precision", 0):
        return options
    # Their own noise then makes half of the error at most, and the rest is left to their scatter.
    precision = max(options.precision, min(options.precision * math.sqrt(count) / 2, COARSEST))
    return options.model_copy(update={"precision": precision, "effort": options.effort / count})


def _caution_of_precision(results: list[Result], mean: Result, point: Point) -> None:
    """Say so if the mean misses a simulation's `precision`, and whether more or longer runs help."""
    options, name = point.options, point.model.precision_is_of
    unit, words = (1.0, "error of ln tau") if name == "log_tau" else (mean.mean_N, "relative error of <N>")
    error = (getattr(mean, f"{name}_err") or 0) / unit if unit else 0
    if not 0 < getattr(options, "precision", 0) < error:
        return
    noise = math.hypot(*(getattr(one, f"{name}_err") or 0 for one in results)) / len(results) / unit
    remedy = f"since the effort of {options.effort:g} minutes is spent: raise effort"
    if noise < error / 2:
        needed = float(f"{len(results) * (error / options.precision) ** 2:.2g}")
        remedy = f"since the realisations differ: it needs about {math.ceil(needed):,} realisations"
    caution(
        "precision_not_met",
        f"the {words} is {error:.2g}, above precision = {options.precision:g}, {remedy}",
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


def in_common(cautions: Sequence[Iterable[Caution]]) -> list[Caution]:
    """Sum up the cautions of all realisations, with one for each code."""
    counts = Counter(code for own in cautions for code in {one.code for one in own})
    first = {one.code: one for own in reversed(cautions) for one in own}
    shares = {code: f"{count:,} of the {len(cautions):,}" for code, count in sorted(counts.items())}
    return [Caution(code, f"in {share} realisations, {first[code]}") for code, share in shares.items()]


def _table(results: list[Result], first: int) -> "pd.DataFrame":
    import pandas as pd  # which is slow to import

    names = [name + ending for name in (*AVERAGED, "tau") for ending in ("", "_err")]
    names += ["absorptions", "log_tau_lower_bound"]
    table = pd.DataFrame([{name: getattr(one, name, None) for name in names} for one in results], dtype=float)
    table.insert(0, "realisation", first + np.arange(len(table)))
    return table.dropna(axis="columns", how="all")


def mean_of(point: Point, results: list[Result]) -> Result:
    """Average the results of a point's realisations, and issue the cautions of the mean."""
    mean = replace(_averaged(results, point.process.is_continuous), cautions=[])
    issue(one for one in in_common([result.cautions for result in results]) if one.code not in OF_THE_MEAN)
    if isinstance(point.space, GraphFamily):
        issue(cautions_of_parts([np.size(one.degrees) for one in results], point.L))  # type: ignore[arg-type]
    _caution_of_precision(results, mean, point)
    return replace(mean, realisations=_table(results, point.realisation))


def _averaged(results: list[Result], is_continuous: bool) -> Result:
    """Average finished results, with ln tau in place of tau. The profiles are those of the first."""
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
