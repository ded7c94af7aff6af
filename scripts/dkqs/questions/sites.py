"""Each site's effect on the lifetime, if it is removed or an attribute of it changes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dkqs.arrays import Array
from dkqs.cautions import caution, collected, issue
from dkqs.errors import NoQSStateError, prefixed
from dkqs.models.exact.graphs.parts import longest_lived
from dkqs.models.model import Point
from dkqs.models.realisations import realisations_of, with_its_graph
from dkqs.models.scope import require_solvable
from dkqs.models.simulation.spaces.graph import home_in
from dkqs.numerics import progress
from dkqs.numerics.threads import serial_blas
from dkqs.questions.solves import Solver
from dkqs.rules.expressions import Expression, tree_of
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.site_estimates import estimated_effects, require_estimable

if TYPE_CHECKING:
    import pandas as pd

EXACT, ESTIMATED = "effect", "estimated_effect"  # the column's name says which it is
Change = Mapping[str, Any]  # the new value of each attribute, as a number or an expression


def _process(point: Point) -> GraphProcess:
    process = with_its_graph(point).process
    if not isinstance(process, GraphProcess):
        raise ValueError(
            "all sites matter alike here: site effects need a graph, or a rule with `attributes`"
        )
    return process


def _expressions(point: Point, change: Change) -> dict[str, Expression]:
    names = point.rule.attributes.names
    found = {}
    for name, value in change.items():
        with prefixed(f"change: {name}"):
            if name not in names:
                raise ValueError(f"it is none of the rule's attributes {names}")
            found[name] = Expression(tree_of(value))
            for other in sorted(found[name].names - {*names, *point.rule.parameters}):
                raise ValueError(f"{other} is neither an attribute nor a parameter")
    return found


def require_site_effects(point: Point, change: Change) -> None:
    """Raise ValueError unless the question has a meaning at this point."""
    process = _process(point)
    _expressions(point, change)
    if len(realisations_of(point)) > 1:
        raise ValueError("a site is another in each realisation, so site effects are of one alone")
    if process.has_start:
        raise ValueError(
            "site effects need a rule without a `start`, whose sector a site's removal could change"
        )
    if point.model.has_noise:
        require_estimable(process)


def _new_attributes(point: Point, change: Change) -> dict[str, Array]:
    """Work out the value that each site would have, were it the one that changes."""
    rates = _process(point).rates(point.L)
    values = point.parameters | rates.attributes
    found = {}
    for name, expression in _expressions(point, change).items():
        found[name] = np.broadcast_to(expression(values), rates.graph.size).astype(float)
        for node in np.flatnonzero(~np.isfinite(found[name]))[:1]:
            raise ValueError(
                f"change: {name} is {found[name][node]:g} at the node {rates.graph.names[node].as_py()!r}"
            )
    return found


def _exact_effects(point: Point, new: dict[str, Array], log_tau: float) -> Array:
    """Solve the process once more for each site."""
    process = _process(point)
    habitat = process.habitat(point.L)
    effects = np.zeros(habitat.graph.size)
    for node in range(len(effects)):
        progress.report("site %d of %d", node + 1, len(effects))
        changed = tuple((node, name, float(values[node])) for name, values in new.items())
        is_same = all(value == habitat.rates.attributes[name][node] for _, name, value in changed)
        if is_same if new else not habitat.is_habitable[node]:
            continue
        other = replace(process, changed=changed) if new else replace(process, removed=(node,))
        other.rates(point.L).require_valid()
        try:
            with collected():  # which could only be of tau_R
                effects[node] = longest_lived(other, point.L, point.options)[1].log_tau - log_tau
        except NoQSStateError as error:
            name = habitat.graph.names[node].as_py()
            caution(
                "no_derivative",
                f"the node {name!r} has no effect that can be told: after its change, {error}",
            )
            effects[node] = math.nan
    return effects


def effects_of_sites(point: Point, change: Change, solver: Solver) -> "pd.DataFrame":
    """Tabulate the change of ln tau for each site, with the largest in size first."""
    import pandas as pd  # which is slow to import

    require_site_effects(point, change)
    require_solvable(point)
    new = _new_attributes(point, change)
    solved = solver(point)
    issue(one for one in solved.cautions if one.code != "tau_R_unresolved")
    process = _process(point)
    with serial_blas():
        if point.model.has_noise:
            part = home_in(process, point.L).part
            column = {
                ESTIMATED: estimated_effects(process.habitat(point.L), part, new, solved.number("mean_N"))
            }
        else:
            column = {EXACT: _exact_effects(point, new, solved.number("log_tau"))}
    table = pd.DataFrame(column, pd.Index(process.node_names(point.L), name="node"))
    return table.sort_values(list(column), key=abs, ascending=False, kind="stable")
