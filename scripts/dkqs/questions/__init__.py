"""Questions that take several solves: where the lifetime reaches a given time, and what matters most."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dkqs import api
from dkqs.cautions import collected, issue
from dkqs.models.model import Point
from dkqs.numerics import progress
from dkqs.numerics.result import Result
from dkqs.questions.derivatives import derivatives, require_smooth_model
from dkqs.questions.lifetimes import SIZE, SMALLEST, Found, Goal, search
from dkqs.questions.sites import Change, effects_of_sites
from dkqs.questions.solves import Solved
from dkqs.rules.networks import GraphLike
from dkqs.rules.shipped import RuleLike
from dkqs.rules.spaces import LatticeLike
from dkqs.settings import describe

if TYPE_CHECKING:
    import pandas as pd

FIRST_VALUE = 0.5  # of a parameter that is given none: a chance as well as a rate


def _solved(point: Point) -> Solved:
    with collected():  # only the cautions of the answer count, and its result keeps them
        result = api.solve_point(point)
    return Solved.of(point, result)


def answer_for(name: str, model: str, L: Any, goal: dict[str, Any], given: dict[str, Any]) -> Found:
    """Answer `solve_for`. `goal` has its `tau` and `between`, and `given` the keywords of `solve`."""
    try:
        wanted = Goal(name=name, **goal)
    except ValueError as error:
        raise ValueError(describe(error)) from None
    parameters = dict(given.pop("parameters", None) or {})
    guess = L if name == SIZE else parameters.get(name, given.get(name))
    if name != SIZE:
        if given.get(name) is None:  # as p1 may be
            parameters.setdefault(name, FIRST_VALUE)
    elif L is None:
        L = SMALLEST
    point = api.point_of(model, L, parameters=parameters, **given)
    issue(api.cautions_of_space(point))
    with progress.shown("solving"):
        found = search(point, wanted, [] if guess is None else [guess], _solved)
    issue(found.solved.cautions)
    return found


def solve_for(
    name: str,
    model: str,
    L: int | None = None,
    *,
    tau: float,
    between: Sequence[float] | None = None,
    rule: RuleLike | None = None,
    parameters: api.Parameters = None,
    lattice: LatticeLike | None = None,
    graph: GraphLike = None,
    **options: Any,
) -> Result:
    """Find the size or the parameter at which the lifetime reaches a given time.

    Args:
        name: A parameter, or `"L"` for the least size that lasts so long. Any value that it is given is
            the first guess.
        model, L, rule, parameters, lattice, graph, **options: As for `solve`. A simulation stops at the first
            point whose lifetime is within its error of `tau`.
        tau: The lifetime to reach.
        between: The least and the largest value to try.

    Returns:
        The `Result` there, whose `L` or `parameters` has the answer.

    Raises:
        ValueError: The lifetime does not reach that time at any value that can be solved.

    Example:
        >>> solve_for("L", "exact", tau=1000, rule="sis", parameters={"R0": 2}).L
        36
    """
    given = {"rule": rule, "parameters": parameters, "lattice": lattice, "graph": graph, **options}
    result = answer_for(name, model, L, {"tau": tau, "between": between}, given).solved.result
    assert result is not None
    return result


def sensitivity(
    model: str,
    L: int | None = None,
    *,
    rule: RuleLike | None = None,
    parameters: api.Parameters = None,
    lattice: LatticeLike | None = None,
    graph: GraphLike = None,
    **options: Any,
) -> "pd.DataFrame":
    """Find how much each parameter matters.

    Args:
        model, L, rule, parameters, lattice, graph, **options: As for `solve`, with a model that has no noise.

    Returns:
        A row for each parameter under its name, with the weightiest for the lifetime first. The columns
        `log_tau`, `mean_N` and such as `means.S` are derivatives with respect to the parameter's logarithm.
        So `log_tau` = 3 says that 1% more of the parameter gives a life that is 3% longer.

    Example:
        >>> death = {"jumps": {-1: "d * N"}}
        >>> round(float(sensitivity("exact", 5, rule=death, parameters={"d": 2}).log_tau["d"]), 6)
        -1.0
    """
    point = api.point_of(model, L, rule=rule, parameters=parameters, lattice=lattice, graph=graph, **options)
    require_smooth_model(point)
    issue(api.cautions_of_space(point))
    with progress.shown("solving"):
        return derivatives(point, _solved)


def site_effects(
    model: str,
    L: int | None = None,
    *,
    rule: RuleLike,
    parameters: api.Parameters = None,
    lattice: LatticeLike | None = None,
    graph: GraphLike = None,
    change: Change | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Find which sites matter: by how much ln tau changes if one is removed, or its attributes change.

    Args:
        model: `exact` solves once more for each site. `simulation` gives an estimate, for two states.
        L, rule, parameters, lattice, graph, **options: As for `solve`. A lattice needs `attributes`.
        change: The new value of a site's attributes, as in `{"vaccinated": 1}` or `{"area": "area / 2"}`.
            By default the site is removed: it stays in the background, and its neighbours keep their `k`.

    Returns:
        A row for each site under its name, with the weightiest first. The one column is `effect`, or for a
        simulation `estimated_effect`. So -0.69 says that the lifetime is halved.

    Example:
        >>> star = [("hub", leaf) for leaf in "abcd"]
        >>> site_effects("exact", rule="network_sis", parameters={"lambda": 1}, graph=star).index[0]
        'hub'
    """
    point = api.point_of(model, L, rule=rule, parameters=parameters, lattice=lattice, graph=graph, **options)
    issue(api.cautions_of_space(point))
    with progress.shown("solving"):
        return effects_of_sites(point, change or {}, _solved)
