"""The base of all notations of a rule, and the `jumps` of one population.

Each checks its entries, and turns parameters into a process. The others are in `site_notation`,
`reaction_notation` and `draws`.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from dkqs.arrays import Array
from dkqs.errors import prefixed
from dkqs.rules.conditions import condition_of
from dkqs.rules.endings import Until
from dkqs.rules.expressions import ROUNDING, Expression, Parser, Values, tree_of
from dkqs.rules.processes import Jumps
from dkqs.rules.reaction_networks import Channel, ReactionNetwork, places_of, sum_of

STATE = frozenset({"N", "L"})  # names that a population's expressions may use besides its parameters
LONGEST_JUMP = 100


def naming(entry: object) -> AbstractContextManager[None]:
    """Put the entry, in quotes, before the message of any ValueError."""
    return prefixed(repr(str(entry)[:80]))


class Notation:
    """The entries of a rule, as expressions of its parameters."""

    entries: dict[str, Expression]  # under one spelling of their keys
    variables: frozenset[str] = STATE  # the names in those that are no parameters

    @property
    def uses(self) -> dict[str, set[str]]:
        """The parameters of each entry."""
        return {key: expression.names - self.variables for key, expression in self.entries.items()}

    def written(self) -> Any:
        texts = {
            key: value.text if value.constant is None else value.constant
            for key, value in self.entries.items()
        }
        return dict(sorted(texts.items()))


class Table(Notation, ABC):
    example: str

    def __init__(self, given: Any, parse: Parser = tree_of) -> None:
        if not isinstance(given, Mapping) or not given:
            raise ValueError(f"it needs entries such as {self.example}")
        self.entries = {}
        for key, value in given.items():
            with naming(key):
                if (spelling := self.key(key)) in self.entries:
                    raise ValueError("the entry is given twice")
                self.entries[spelling] = expression = Expression(parse(value))
                self.check_entry(spelling, expression)

    @abstractmethod
    def key(self, given: Any) -> str:
        """Check a key, and return its one spelling."""

    def check_entry(self, key: str, expression: Expression) -> None:
        """Raise ValueError if the expression uses a name that has no meaning there."""


def require_at_each_N(is_right: Any, key: str, value: Any, N: Array, kind: str) -> None:
    if not np.all(is_right):
        at = np.argmin(np.broadcast_to(is_right, N.shape))
        raise ValueError(
            f"{key!r} is {np.broadcast_to(value, N.shape)[at]:g} at N = {N[at]:.10g}, which is not {kind}"
        )


class JumpRates(Table):
    """The notation `jumps`. A key is a whole number, or an expression such as -N."""

    example = "+1: r * N"

    def __init__(self, given: Any, parse: Parser = tree_of) -> None:
        self._parse = parse
        self.sizes: dict[str, Expression] = {}  # of the jumps that are no numbers
        super().__init__(given, parse)

    def key(self, given: Any) -> str:
        text = str(given).replace("\u2212", "-").replace(" ", "")
        if re.search(r"\b[^\W\d]", text) and ">" not in text:
            size = Expression(self._parse(str(given).strip().removeprefix("+")))
            self.sizes[size.text] = size
            return size.text
        if not re.fullmatch(r"[+-]?\d{1,9}", text):
            raise ValueError(f"an entry looks like {self.example}")
        if not 0 < abs(int(text)) <= LONGEST_JUMP:
            raise ValueError(f"a jump changes N by 1 to {LONGEST_JUMP}")
        return f"{int(text):+d}"

    @property
    def uses(self) -> dict[str, set[str]]:
        uses = super().uses
        return uses | {key: uses[key] | size.names - STATE for key, size in self.sizes.items()}

    def _reaction_network(self, values: Values, unbounded: bool, until: Until) -> ReactionNetwork:
        places = places_of("N", values)
        channels = []
        for key, expression in sorted(self.entries.items()):
            rate = condition_of(expression, places, values)
            if key in self.sizes:
                channels.append(Channel(key, (0,), (1,), rate, condition_of(self.sizes[key], places, values)))
            else:
                channels.append(Channel(key, (max(0, -int(key)),), (int(key),), rate))
        return ReactionNetwork(("N",), tuple(channels), sum_of([0]), until.clauses, unbounded=unbounded)

    def process(self, values: Values, unbounded: bool, until: Until) -> Jumps | ReactionNetwork:
        network = self._reaction_network(values, unbounded, until)
        if self.sizes:
            return network

        def rates(N: Array, L: int) -> Array:
            found = np.empty((len(self.entries), len(N)))
            has_ended = until.holds(N, L)
            for row, (key, expression) in zip(found, self.entries.items(), strict=True):
                row[:] = np.where(has_ended, 0, expression({**values, "N": N, "L": float(L)}))
                require_at_each_N(np.isfinite(row), key, row, N, "a finite rate")
                # N (1 - N / L) and its like vanish at an end only up to rounding.
                is_outside = (N + int(key) < 0) | ((N + int(key) > L) & (not unbounded))
                row[(is_outside | (row < 0)) & (np.abs(row) < ROUNDING * np.abs(row).max())] = 0
                require_at_each_N(row >= 0, key, row, N, "a rate of 0 or more")
                remedy = "" if int(key) < 0 else "; if N may pass L, add unbounded: true"
                require_at_each_N(
                    ~is_outside | (row == 0), key, row, N, f"0, so it jumps out of 0 ... L{remedy}"
                )
            return found

        return Jumps(tuple(map(int, self.entries)), rates, unbounded, network, until)
