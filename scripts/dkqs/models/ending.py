"""The mean time to the end, for each kind of rule that has one."""

from typing import Any

from dkqs.models.finishing import caution_of_rule
from dkqs.models.matrix import generations, given
from dkqs.models.model import Point
from dkqs.models.population.model import law_of_point
from dkqs.models.seasons import courses
from dkqs.models.species import checks, extinction


def extinction_at(point: Point, initial: Any) -> extinction.Extinction:
    """Compute the mean time to the end from that start, and the chance of each way."""
    process: Any = point.process
    caution_of_rule(point)
    if point.rule.kind == "matrix":
        return given.extinction_of(process, initial)
    if point.rule.kind == "next":
        return generations.extinction_in_steps(law_of_point(point), initial)
    network = process.reaction_network
    checks.require_meaning(network, point.L)
    solver = courses if network.forcing_period else extinction
    return solver.extinction_from(network, point.L, checks.start_from(initial, network, point.L))
