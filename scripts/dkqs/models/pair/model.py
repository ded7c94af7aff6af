"""The pair approximation of the Domany-Kinzel automaton (Atman and Dickman, Phys. Rev. E 66, 046135, 2002).

It is a chain on N and the active pairs Z.
"""

import math
from collections.abc import Mapping
from typing import Literal, cast

from pydantic import Field

from dkqs.errors import NoQSStateError
from dkqs.models.model import MEAN_FIELD, Corrections, Cost, Model, Point, SharedTable
from dkqs.models.pair import gamma, nodes
from dkqs.models.pair.chain import PairChain, check_size
from dkqs.numerics.options import SolverOptions
from dkqs.numerics.result import Result, summarise
from dkqs.numerics.solvers import solve_chain
from dkqs.rules.domany_kinzel import full_ring_lingers, pair_critical_p1
from dkqs.rules.processes import Automaton
from dkqs.rules.rule import Rule
from dkqs.rules.shipped import as_rule

SLOW_MODES = 9  # times as many steps, for the plain iterations or where nearly full rings linger


class PairOptions(SolverOptions):
    overflow: Literal["stay", "keep"] = Field(default="stay", description="pair model: `stay` or `keep`")


def _coordinates(point: Point) -> tuple[int, float, float]:
    """Give L, p1 and p2, which every point in the model's scope has."""
    chances = cast(Automaton, point.process).by_active_parents
    assert chances
    return point.L, *chances


def _is_on_nodes(point: Point) -> bool:
    return point.options.method == "auto" and nodes.applies(*_coordinates(point))


class Pair(Model):
    """The model `pair`. Small rings are solved on all their states, and large ones on nodes."""

    name = "pair"
    summary = "the pair approximation"
    is_mean_field = True
    revision = 1
    options = PairOptions
    observables = (*Model.observables, "mean_Z")

    def check(self, point: Point) -> None:
        L, p1, p2 = _coordinates(point)
        if p1 == p2 == 0:
            raise NoQSStateError("no QS distribution exists: every state is absorbed at once")
        if _is_on_nodes(point):
            nodes.check_size(L, p1, p2)
        else:
            check_size(L, p1, p2)

    def cost(self, point: Point) -> Cost:
        """Estimate the cost, with constants that are fitted to timed solves."""
        L, p1, p2 = _coordinates(point)
        distance = (p1 - pair_critical_p1(p2)) * math.sqrt(L)
        slowness = 1 + 2 * min(
            1, abs(distance) / nodes.WINDOW
        )  # off the line, tau_R takes a solve of its own
        if _is_on_nodes(point):
            occupied_L = L / (1 + max(0, -distance)) ** 2
            crowding = max(1, 0.6 / math.sqrt(1 - p2)) ** 2.4
            return Cost(0.07 * occupied_L**0.35 * slowness * crowding, 100 * crowding**0.7, most_threads=4)
        if full_ring_lingers(L, p2) or point.options.method != "auto":
            slowness = SLOW_MODES
        return Cost(0.008 + (1.2e-5 * L**2 + 3e-10 * L**4) * slowness, 5e-4 * L**2, most_threads=8)

    def corrections(self, rule: Rule) -> Corrections:
        """Give the mean-field corrections, which hold from L = 10^4.

        The critical m turns twice below that.
        """
        return MEAN_FIELD._replace(asymptotic_from=10_000)

    def critical_value(self, rule: Rule, name: str, others: Mapping[str, float]) -> float | None:
        if rule == as_rule(None) and name == "p1":
            return pair_critical_p1(others["p2"])
        return None

    def shared_table(self, point: Point) -> str | None:
        """Name the table of Gamma. Nodes have none, since they need Gamma at real arguments."""
        if _is_on_nodes(point):
            return None
        return f"gamma/L{point.L}_r{gamma.REVISION}.parquet"

    def chain(self, point: Point, table: SharedTable | None = None) -> PairChain:
        return PairChain(*_coordinates(point), point.options.overflow, table)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        if _is_on_nodes(point):
            return nodes.solve(*_coordinates(point), point.options.overflow, point.options)
        return summarise(solve_chain(self.chain(point, table), point.options), point.sites)
