"""The entries of a rule on a graph, as formulas of a node, its attributes and its neighbours."""

import ast
import re
from typing import Any, NamedTuple

import numpy as np

from dkqs.rules.conditions import Condition
from dkqs.rules.expressions import Expression
from dkqs.rules.lattice_processes import MOST_STATES, States

MOST_SUMS = 8
# The places of a formula's variables. The counts are those of the neighbours in each state. Each attribute
# has two places: for the first node, and for the second.
DEGREE, WEIGHT, FIRST_COUNT = range(3)
FIRST_SUM = FIRST_COUNT + MOST_STATES
FIRST_ATTRIBUTE = FIRST_SUM + MOST_SUMS
SECOND = "second"
OVER_NEIGHBOURS = re.compile(r"(sum|prod)(\w)")


def place_of(attribute: int, is_second: bool) -> int:
    return FIRST_ATTRIBUTE + 2 * attribute + is_second


class NeighbourSum(NamedTuple):
    """A sum or a product over the neighbours that are in one state."""

    text: str
    state: int
    is_product: bool
    term: Condition  # of the arc to such a neighbour

    @property
    def operation(self) -> np.ufunc:
        return np.multiply if self.is_product else np.add


class Entry(NamedTuple):
    """A change of one node, or of a node and a neighbour, with the formula of its rate or chance."""

    key: str
    before: States
    after: States
    formula: Condition

    @property
    def is_pair(self) -> bool:
        return len(self.before) == 2

    @property
    def varies_by_arc(self) -> bool:
        """Whether it uses the weight, or an attribute of the second node."""
        of_attributes = (place - FIRST_ATTRIBUTE for place in self.formula.places if place >= FIRST_ATTRIBUTE)
        return WEIGHT in self.formula.places or any(place % 2 for place in of_attributes)

    @property
    def counted(self) -> list[int]:
        """The states whose numbers among the neighbours it uses."""
        return sorted(
            place - FIRST_COUNT for place in self.formula.places if FIRST_COUNT <= place < FIRST_SUM
        )

    @property
    def summed(self) -> list[int]:
        """The numbers of the sums that it uses."""
        places = self.formula.places
        return sorted(place - FIRST_SUM for place in places if FIRST_SUM <= place < FIRST_ATTRIBUTE)

    @property
    def sees_neighbours(self) -> bool:
        return bool(self.counted or self.summed)


class CallsAsNames(ast.NodeTransformer):
    """Turns each call such as second(area) or sum1(w) into a variable whose name is that text.

    A rule's parameters may be called `second` or `sum1`, but no parameter's name has a bracket.
    """

    def __init__(self, states: str, attributes: list[str]) -> None:
        self.states = states
        self.attributes = attributes
        self.sums: dict[str, tuple[int, bool, Expression]] = {}  # the state, whether a product, and the term

    def visit_Call(self, node: ast.Call) -> Any:
        self.generic_visit(node)
        function = ast.unparse(node.func)
        text = ast.unparse(node)
        inside = text[len(function) + 1 : -1]
        if function == SECOND:
            if inside not in self.attributes:
                raise ValueError(f"{text}: {inside} is none of the rule's `attributes`")
        elif (match := OVER_NEIGHBOURS.fullmatch(function)) and match[2] in self.states:
            if len(node.args) != 1:
                raise ValueError(f"{function} takes 1 argument")
            self.sums[text] = self.states.index(match[2]), match[1] == "prod", Expression(node.args[0])
        else:
            return node
        return ast.Name(text)
