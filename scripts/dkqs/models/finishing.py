"""What every result gets, whichever model made it: its point, the check of its bounds, and what follows."""

import math
import warnings
from dataclasses import replace
from typing import Any

from dkqs.models.model import Point
from dkqs.models.population.mixing import counted_state
from dkqs.numerics.bounds import within_bounds
from dkqs.numerics.result import Result
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.networks import Network
from dkqs.rules.processes import InSpace, RingProcess
from dkqs.rules.sectors import copies

CALLER = 5  # frames up, from a warning here to the user's call of `solve`


def _largest_N(point: Point) -> float:
    process = point.process
    if isinstance(process, InSpace):
        return process.largest_N(point.L)
    return math.inf if process.unbounded else point.L


def _counted_state(point: Point) -> int | None:
    """In a rule with two states, the one whose total N is."""
    if len(point.rule.states) > 2:
        return None
    if point.model.is_mean_field:
        return counted_state(point.rule)
    return next((state for state in (0, 1) if point.rule.activity == ((state,),)), None)


def _means(result: Result, point: Point) -> dict[str, Any]:
    """The totals by their names, if the model has them under others, or they follow from N."""
    if not point.rule.is_lattice:
        return {"means": result.means or {"N": result.mean_N}}
    names = point.rule.states
    if result.means:
        if isinstance(point.process, RingProcess) and list(result.means) == ["0", "1"]:
            return {"means": dict(zip(names, result.means.values(), strict=True))}
        return {}
    if (counted := _counted_state(point)) is None:
        return {}
    means = dict.fromkeys(names, point.sites - result.mean_N) | {names[counted]: result.mean_N}
    if result.mean_N_err is None:
        return {"means": means}
    return {"means": means, "means_err": dict.fromkeys(names, result.mean_N_err)}


def _warn_of_surprises(result: Result, point: Point) -> None:
    process = point.process
    if point.rule.is_lattice and result.mean_N == 0:
        patterns = " or ".join(map(point.rule.spelled, point.rule.activity))
        warnings.warn(
            f"m is NaN: N is 0 throughout, since the pattern {patterns} that it counts never "
            "occurs in the configurations that last; `activity` names that pattern",
            stacklevel=CALLER,
        )
    if isinstance(process, LatticeProcess) and not point.model.is_mean_field:
        count = copies(process, point.L)
        outcome = f"only one is alive in the QS state, so rho is 1/{count} of the density within it"
        if process.until:
            outcome = "unless `until` ties them together, " + outcome
        if count > 1:
            warnings.warn(
                f"the rule splits this lattice into {count} independent copies, "
                f"whose sites never share a child; {outcome}",
                stacklevel=CALLER,
            )


def _nodes(point: Point) -> dict[str, Any]:
    if not isinstance(point.space, Network):
        return {}
    graph = point.space.graph(point.L)
    return {"nodes": graph.names.to_pylist(), "degrees": graph.forward.degrees}


def finished(result: Result, point: Point) -> Result:
    """Raises ConvergenceError for an impossible result."""
    result = within_bounds(result, point.sites, _largest_N(point))
    _warn_of_surprises(result, point)
    shorthand: dict[str, Any] = {}
    if point.rule.parameters == PARAMETERS:
        shorthand = point.parameters
    return replace(
        result,
        model=point.model.name,
        L=point.L,
        sites=point.sites,
        chi=(result.m - 1) * result.mean_N,
        rule=point.rule.name,
        parameters=point.parameters,
        **_means(result, point),
        **shorthand,
        **_nodes(point),
    )
