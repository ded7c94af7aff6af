"""The files in `results/plan` from which a job learns its work."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from dkqs.graphs.graph import Graph
from dkqs.models.model import Point
from dkqs.models.registry import get_model
from dkqs.rules.networks import GivenGraph
from dkqs.rules.rule import Rule
from dkqs.rules.spaces import Space
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.solves import columns_of, naming_of, points_of, space_named


@contextmanager
def planned(results: Results, name: str) -> Iterator[Any]:
    """Give a job's plan. A failure to read it, or to use it meanwhile, names the file and the remedy."""
    path = results.plan / f"{name}.json"
    try:
        yield json.loads(path.read_bytes())
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is missing or damaged; run the workflow again") from None


def planned_space(results: Results, naming: dict[str, Any]) -> Space:
    """Rebuild the space that a plan names, with its graph if it is a given one."""
    space = space_named(naming)
    if not isinstance(space, GivenGraph):
        return space
    path = results.graph(space.identity)
    with suppress(OSError, ValueError, KeyError):
        if (loaded := GivenGraph.of(Graph.load(path))) == space:
            return loaded
    raise ValueError(f"{path} is missing or damaged; run the workflow again")


def plan_text(points: Sequence[Point], **further: Any) -> str:
    """Write the plan of a job with these points, which share a rule and a space."""
    rows = [columns_of(point) for point in points]
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: [row.get(name) for row in rows] for name in names}
    first = points[0]
    return json.dumps(
        {"rule": first.rule.definition, **naming_of(first.space), "columns": columns, **further}
    )


def planned_points(results: Results, name: str) -> tuple[list[Point], dict[str, Any]]:
    """Rebuild the points that a job's plan lists, and return them with the plan."""
    with planned(results, name) as stored:
        model = get_model(stored["columns"]["model"][0])
    space = planned_space(results, stored)
    return list(points_of(model, Rule(stored["rule"]), stored["columns"], space)), stored


def require_planned_name(name: str, planned_name: str, origin: str = "the model's revision") -> None:
    """Raise ValueError if the work that was rebuilt is not the one that was planned."""
    if name != planned_name:
        raise ValueError(f"{origin} changed after this job was planned; run the workflow again")
