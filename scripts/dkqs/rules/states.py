"""The keys of a rule on sites beside its entries: `states`, `activity`, `until`, `start` and `attributes`."""

import re
from collections.abc import Mapping
from typing import Any

from dkqs.errors import prefixed
from dkqs.rules.attributes import Attributes
from dkqs.rules.conditions import Condition, condition_of, require_condition
from dkqs.rules.expressions import ROUNDING, Expression, Parser
from dkqs.rules.lattice_processes import BACKGROUND, MOST_STATES, States
from dkqs.rules.processes import WIDEST
from dkqs.rules.spaces import Lattice

KEYS = ("states", "activity", "until", "start", "attributes")
DEFAULT_STATES = "01"
LONGEST_PATTERN = 6
LONGEST_START = 1000
TOTAL_ACTIVITY = "N"


def _text(given: Any, example: str) -> str:
    """Read one word, which YAML may have made a number, as it does 11. It also reads NO as false."""
    if isinstance(given, bool) or not isinstance(given, str | int):
        raise ValueError(f'it is one word, such as "{example}", and may need those quotes; got {given!r}')
    return str(given)


def _names_of_states(given: Any) -> str:
    if isinstance(given, list) and all(len(str(one)) == 1 for one in given):
        given = "".join(map(str, given))
    states = _text(given, "SIR")
    if not 2 <= len(states) <= MOST_STATES:
        raise ValueError(f"{states!r} must name 2 to {MOST_STATES} states, by one letter or digit each")
    for place, name in enumerate(states):
        if not (name.isalpha() or re.fullmatch("[0-9]", name)):
            raise ValueError(f"{name!r} in {states!r} is neither a letter nor a digit")
        if name in states[:place]:
            raise ValueError(f"{name!r} is given twice in {states!r}")
    return states


class Sites:
    """What the states of a site are called, what N counts, where the process starts and when it ends."""

    def __init__(self, definition: Mapping[str, Any], parse: Parser) -> None:
        with prefixed("states"):
            self.states = _names_of_states(definition.get("states", DEFAULT_STATES))
        self.usual_activity = tuple((state,) for state in range(1, len(self.states)))
        self.activity: tuple[States, ...] = self.usual_activity
        self.start: States = ()
        self.shares: dict[int, Expression] = {}  # of the states, if `start` gives densities
        self.until: Expression | None = None
        if "activity" in definition:
            with prefixed("activity"):
                self.activity = self._activity_of(definition["activity"])
        if "start" in definition:
            with prefixed("start"):
                if isinstance(definition["start"], Mapping):
                    self.shares = self._shares_of(definition["start"], parse)
                else:
                    self.start = self._start_of(definition["start"])
        if "until" in definition:
            with prefixed(f"until: {str(definition['until'])[:80]!r}"):
                self.until = self._until_of(Expression(parse(definition["until"])))
        with prefixed("attributes"):
            taken = {"k", "w", "L", TOTAL_ACTIVITY, *(f"n{name}" for name in self.states)}
            self.attributes = Attributes(definition.get("attributes", {}), parse, taken)
        for key, names in self.uses.items():
            for name in sorted(names.intersection(self.attributes.names)):
                raise ValueError(f"{key}: {name} is an attribute, which only the entries can use")

    def pattern(self, text: str) -> States:
        """Read a pattern of states. Raise ValueError for a sign that is no state."""
        for name in text:
            if name not in self.states:
                raise ValueError(f"{name!r} is none of the states {self.states}, which `states` names")
        return tuple(map(self.states.index, text))

    def spelled(self, pattern: States) -> str:
        return "".join(self.states[state] for state in pattern)

    def _activity_of(self, given: Any) -> tuple[States, ...]:
        listed = given if isinstance(given, list | tuple) else [given]
        texts = [_text(one, "11") for one in listed]
        if not texts or not all(1 <= len(text) <= LONGEST_PATTERN for text in texts):
            raise ValueError(f"it is a pattern of 1 to {LONGEST_PATTERN} sites, or a list of them")
        if len(set(texts)) < len(texts):
            raise ValueError("a pattern is given twice")
        return tuple(sorted(map(self.pattern, texts)))

    def _start_of(self, given: Any) -> States:
        start = self.pattern(_text(given, "11"))
        if set(start) <= {BACKGROUND} or len(start) > LONGEST_START:
            raise ValueError(f"it is a pattern of up to {LONGEST_START} sites, not all of them background")
        return start

    def _shares_of(self, given: Mapping, parse: Parser) -> dict[int, Expression]:
        shares = {}
        for name, share in given.items():
            state, *others = self.pattern(_text(name, "1")) or (BACKGROUND,)
            if others or state == BACKGROUND:
                raise ValueError(f"give a share to single states but {self.states[0]}, which has the rest")
            shares[state] = Expression(parse(share))
            if shares[state].names & {TOTAL_ACTIVITY, "L"}:
                raise ValueError("a share of the sites cannot depend on N or L")
        if not shares:
            raise ValueError(f"give some state its share of the sites, as in {{{self.states[1]}: rho}}")
        return dict(sorted(shares.items()))

    def densities(self, values: Mapping[str, float]) -> tuple[float, ...]:
        """Evaluate the share of each state at the start; none unless `start` gives them."""
        shares = [0.0] * len(self.states)
        for state, share in self.shares.items():
            shares[state] = float(share(values))
        if not (min(shares) >= 0 and sum(shares) <= 1 + ROUNDING):
            listed = ", ".join(f"{shares[state]:g}" for state in self.shares)
            raise ValueError(f"start: no share may be negative, nor their sum over 1; they are {listed}")
        shares[BACKGROUND] = max(0.0, 1 - sum(shares))
        return tuple(shares) if self.shares else ()

    @property
    def totals(self) -> dict[str, int]:
        """The names that `until` may use besides parameters, each with the place of its total."""
        letters = {name: state for state, name in enumerate(self.states) if name.isalpha()}
        return letters | {TOTAL_ACTIVITY: len(self.states)}

    def _until_of(self, expression: Expression) -> Expression:
        require_condition(expression, set(self.totals))
        if TOTAL_ACTIVITY in self.states and TOTAL_ACTIVITY in expression.names:
            raise ValueError("N is both a state and the count of activity; give the state another name")
        if "L" in expression.names - self.totals.keys():
            raise ValueError("L belongs to a population; a lattice rule does not know its size")
        return expression

    @property
    def uses(self) -> dict[str, set[str]]:
        """The parameters of `until`, of `start` and of the attributes."""
        return {
            "attributes": set[str]().union(*self.attributes.uses.values()),
            "until": self.until.names - self.totals.keys() if self.until else set(),
            "start": set[str]().union(*(share.names for share in self.shares.values())),
        }

    def condition(self, values: Mapping[str, float]) -> Condition:
        return condition_of(self.until, self.totals, values) if self.until else Condition()

    @property
    def is_plain(self) -> bool:
        """Whether nothing here keeps the rule from the kernels for rows of 0 and 1."""
        has_one_pattern = len(self.activity) == 1 and len(self.activity[0]) <= WIDEST
        return len(self.states) == 2 and has_one_pattern and not (self.until or self.start or self.shares)

    def require_fit(self, lattice: Lattice) -> None:
        """Raise ValueError if N counts more than sites and bonds beyond one dimension, which has no rows."""
        if lattice.dimension == 1:
            return
        for pattern in self.activity:
            if len(pattern) > 2:
                raise ValueError(
                    f"activity: {self.spelled(pattern)!r} is a row, and on the lattice {lattice} "
                    "N can count only single sites and pairs of neighbours"
                )
            if pattern[::-1] not in self.activity:
                both = [self.spelled(pattern), self.spelled(pattern[::-1])]
                raise ValueError(
                    f"activity: a bond of the lattice {lattice} has no direction, so list both of {both}"
                )

    def written(self) -> dict[str, Any]:
        """Write the keys in one spelling, without those that have their defaults."""
        found: dict[str, Any] = {}
        if self.states != DEFAULT_STATES:
            found["states"] = self.states
        if self.activity != self.usual_activity:
            patterns = list(map(self.spelled, self.activity))
            found["activity"] = patterns if len(patterns) > 1 else patterns[0]
        if self.until:
            found["until"] = self.until.text
        if self.start:
            found["start"] = self.spelled(self.start)
        if self.shares:
            found["start"] = {self.states[state]: share.text for state, share in self.shares.items()}
        if self.attributes:
            found["attributes"] = self.attributes.written()
        return found
