"""What every result gets, whichever model made it: its point, the check of its bounds, and what follows."""

import math
from dataclasses import replace
from typing import Any, cast

from dkqs.cautions import caution
from dkqs.models.model import Point
from dkqs.models.population.mixing import counted_state
from dkqs.models.species.checks import caution_of_rate_constants
from dkqs.numerics.bounds import within_bounds
from dkqs.numerics.evolution import Evolution
from dkqs.numerics.result import Result
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.matrices import GivenChain
from dkqs.rules.networks import Network
from dkqs.rules.reaction_networks import ReactionNetwork
from dkqs.rules.sectors import copies

BY_STATES = ("means", "means_err", "ends", "ends_err", "profiles", "profiles_err")


def _counted_state(point: Point) -> int | None:
    """Find the state whose total N is, in a rule with two states."""
    if len(point.rule.states) > 2:
        return None
    if point.model.is_mean_field:
        return counted_state(point.rule)
    return next((state for state in (0, 1) if point.rule.activity == ((state,),)), None)


def _by_own_names(values: dict[str, Any] | None, point: Point) -> dict[str, Any] | None:
    """Rename the 0 and 1 of a ring's kernels, in such keys as `1` and `all 0`, as the rule calls them."""
    if not values or not point.rule.is_lattice:
        return values
    names = dict(zip(cast(Any, point.process).states, point.rule.states, strict=True))
    if list(names) == list(names.values()):
        return values
    return {
        " ".join(names.get(word, word) for word in key.split(" ")): value for key, value in values.items()
    }


def _means(result: Result, point: Point) -> dict[str, Any]:
    """Give the totals by the rule's names, and derive them from N where the model has none."""
    if result.means:
        return {name: _by_own_names(getattr(result, name), point) for name in BY_STATES}
    if not point.rule.is_lattice:
        return {"means": {"N": result.mean_N}}
    if (counted := _counted_state(point)) is None:
        return {}
    names = point.rule.states
    means = dict.fromkeys(names, point.sites - result.mean_N) | {names[counted]: result.mean_N}
    if result.mean_N_err is None:
        return {"means": means}
    return {"means": means, "means_err": dict.fromkeys(names, result.mean_N_err)}


def _warn_of_surprises(result: Result, point: Point) -> None:
    process = point.process
    if point.rule.is_lattice and result.mean_N == 0:
        patterns = " or ".join(map(point.rule.spelled, point.rule.activity))
        caution(
            "N_is_zero",
            f"m is NaN: N is 0 throughout, since the pattern {patterns} that it counts never "
            "occurs in the configurations that last; `activity` names that pattern",
        )
    if isinstance(process, LatticeProcess) and not point.model.is_mean_field:
        count = copies(process, point.L)
        outcome = f"only one is alive in the QS state, so rho is 1/{count} of the density within it"
        if process.until:
            outcome = "unless `until` ties them together, " + outcome
        if count > 1:
            caution(
                "independent_copies",
                f"the rule splits this lattice into {count} independent copies, "
                f"whose sites never share a child; {outcome}",
            )


def _nodes(point: Point) -> dict[str, Any]:
    process = point.process
    if not isinstance(process, GraphProcess):
        return {}
    rates = process.rates(point.L)
    found: dict[str, Any] = {
        "attributes": {name: own.copy() for name, own in rates.attributes.items()} or None
    }
    if isinstance(point.space, Network):
        found |= {"nodes": rates.graph.names.to_pylist(), "degrees": rates.degrees.copy()}
    return found


def mean_steps(gamma: float) -> float:
    """Compute the mean number of steps to the end, from the chance of that in one."""
    return 1 / gamma if gamma else math.inf


def caution_of_rule(point: Point) -> None:
    """Caution of what the rule may not mean."""
    if point.rule.kind == "reactions":
        caution_of_rate_constants(cast(ReactionNetwork, point.process), point.L)
    if point.rule.kind == "matrix" and (replaced := cast(GivenChain, point.process).replaced):
        caution("diagonal_replaced", replaced)


def finished(result: Result, point: Point) -> Result:
    """Complete a model's result. Raise ConvergenceError if it is impossible."""
    result = within_bounds(result, point.sites, point.process.largest_N(point.L))
    _warn_of_surprises(result, point)
    caution_of_rule(point)
    shorthand: dict[str, Any] = {}
    if point.rule.parameters == PARAMETERS:
        shorthand = point.parameters
    if result.route is not None:
        names = _by_own_names({key.removeprefix("means."): key for key in result.route}, point) or {}
        result = replace(
            result,
            route=result.route.rename(
                columns={key: f"means.{name}" for name, key in names.items() if "." in key}
            ),
        )
    return replace(
        result,
        model=point.model.name,
        L=point.L,
        sites=point.sites,
        chi=(result.m - 1) * result.mean_N,
        mean_steps=None if point.process.is_continuous else mean_steps(result.gamma),
        rule=point.rule.name,
        parameters=point.parameters,
        **_means(result, point),
        **shorthand,
        **_nodes(point),
    )


def finished_in_time(evolution: Evolution, point: Point) -> Evolution:
    """Complete a model's evolution."""
    caution_of_rule(point)
    means, errors = (_by_own_names(values, point) for values in (evolution.means, evolution.means_err))
    return replace(evolution, means=means, means_err=errors)
