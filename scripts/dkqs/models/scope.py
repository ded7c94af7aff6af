"""The checks that a model takes a point, before any work. `refusals.py` has the reasons."""

from dkqs.models.backends import backend_of
from dkqs.models.model import Point


def require_in_scope(point: Point) -> None:
    """Raise ValueError unless the rule's entries are valid in this space, and the model takes them."""
    process = point.process
    if refusal := backend_of(process).refusal(process, point.model.name):
        raise ValueError(refusal)


def require_solvable(point: Point) -> None:
    """Raise ValueError unless the model takes the process, and at this size."""
    point.rule.at(point.values, point.space)  # which needs an absorbing state
    require_in_scope(point)
    point.model.check(point)
