"""The notation `reactions`, with its keys `start`, `activity` and `until`."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from dkqs.rules.conditions import Condition, condition_of, require_condition
from dkqs.rules.expressions import FUNCTIONS, Expression, Parser, Values
from dkqs.rules.notation import LONGEST_JUMP, STATE, Table, naming
from dkqs.rules.reaction_networks import MOST_SPECIES, Channel, ReactionNetwork, clauses_of, places_of, sum_of
from dkqs.rules.spelling import require_plain_name

KEYS = ("start", "activity", "until")
ARROW = re.compile(r"-+>|→|⟶|=>")
TERM = re.compile(r"(?:([0-9]{1,9})\s*\*?\s*)?([^\W\d]\w*)")
NOTHING = ("0", "∅", "")


def _side(text: str) -> Counter[str]:
    """Count each species on one side of a reaction."""
    found: Counter[str] = Counter()
    if text.strip() in NOTHING:
        return found
    for term in text.split("+"):
        if not (match := TERM.fullmatch(term.strip())):
            raise ValueError(f"{term.strip()!r} is no species with a whole number before it, such as 2 X")
        count, name = match.groups()
        require_plain_name(name)
        if name == "L" or name in FUNCTIONS:
            meaning = "the population's scale" if name == "L" else "a function"
            raise ValueError(f"{name} is {meaning}, so give the species another name")
        found[name] += int(count or 1)
    if max(found.values()) > LONGEST_JUMP:
        raise ValueError(f"a side has at most {LONGEST_JUMP} of a species")
    return +found


def _sides(reaction: str) -> tuple[Counter[str], Counter[str]]:
    if "<" in reaction or "⇌" in reaction:
        raise ValueError("write each direction as an entry of its own")
    if len(sides := ARROW.split(reaction)) != 2:
        raise ValueError(f"an entry looks like {ReactionTable.example}")
    return _side(sides[0]), _side(sides[1])


def _spelled(side: Counter[str]) -> str:
    terms = [name if count == 1 else f"{count} {name}" for name, count in sorted(side.items())]
    return " + ".join(terms) or "0"


def _written(expression: Expression) -> str | float:
    return expression.text if expression.constant is None else expression.constant


class ReactionTable(Table):
    """The entries of `reactions`. The species are in the order of their names."""

    example = "S + I -> 2 I: b * S * I / L"

    def __init__(self, given: Any, parse: Parser) -> None:
        super().__init__(given, parse)
        self.species = tuple(sorted({name for key in self.entries for side in _sides(key) for name in side}))
        if len(self.species) > MOST_SPECIES:
            raise ValueError(f"it has {len(self.species)} species, and the limit is {MOST_SPECIES}")
        self.variables = STATE | set(self.species)

    def key(self, given: Any) -> str:
        before, after = _sides(str(given))
        if before == after:
            raise ValueError("it changes nothing")
        return f"{_spelled(before)} -> {_spelled(after)}"


class Species:
    """Where the species of some reactions start, what N counts, and when the process ends."""

    def __init__(self, definition: Mapping[str, Any], parse: Parser, table: ReactionTable) -> None:
        self.table = table
        self.names = table.species
        for key in sorted(definition.keys() - {"reactions", *KEYS}):
            raise ValueError(f"reactions take no `{key}`: each species may have any number")
        self.start = self._start_of(definition.get("start", {}), parse)
        self.activity = self.until = None
        if "activity" in definition:
            with naming("activity"):
                self.activity = Expression(parse(definition["activity"]))
                self._require_only(self.activity, {*self.names, "L"})
                if not self.activity.names & set(self.names):
                    raise ValueError(f"it is an expression of the species {', '.join(self.names)}")
            self._require_no_doubtful_N()
        if "until" in definition:
            with naming("until"):
                self.until = Expression(parse(definition["until"]))
                require_condition(self.until, {*self.names, "N"})

    def _require_no_doubtful_N(self) -> None:
        """Refuse N in a rate, since in b S I / N an epidemiologist means the whole population."""
        for reaction, rate in self.table.entries.items():
            if "N" in rate.names and "N" not in self.names:
                raise ValueError(
                    f"the rate of {reaction!r} has N, which could be the activity or the whole population: "
                    f"write it out, as in ({' + '.join(self.names)})"
                )

    def _require_only(self, expression: Expression, allowed: set[str]) -> None:
        for name in sorted(expression.names & self.table.variables - allowed):
            raise ValueError(f"it cannot depend on {name}")

    def _start_of(self, given: Any, parse: Parser) -> dict[str, Expression]:
        example = ", ".join(f"{name}: 10" for name in self.names)
        if not isinstance(given, Mapping):
            raise ValueError(f"start: it gives each species a number, as in {{{example}}}")
        for name in given:
            if name not in self.names:
                raise ValueError(f"start: {name!r} is none of the species {', '.join(self.names)}")
        start = {}
        for name in self.names:
            if name not in given:
                raise ValueError(f"the species {name} has no start: give each, as in start: {{{example}}}")
            with naming(f"start of {name}"):
                start[name] = Expression(parse(given[name]))
                self._require_only(start[name], {"L"})
        return start

    @property
    def uses(self) -> dict[str, set[str]]:
        """The parameters of each key."""
        expressions = {f"start of {name}": one for name, one in self.start.items()}
        further = {"activity": self.activity, "until": self.until}
        return {key: one.names - self.table.variables for key, one in (expressions | further).items() if one}

    def written(self) -> dict[str, Any]:
        found: dict[str, Any] = {"start": {name: _written(one) for name, one in self.start.items()}}
        return found | {key: one.text for key in KEYS[1:] if (one := getattr(self, key))}

    def process(self, values: Values) -> ReactionNetwork:
        count = len(self.names)
        places = places_of(self.names, values)

        def formula(expression: Expression) -> Condition:
            return condition_of(expression, places, values)

        channels = []
        for key, rate in self.table.entries.items():
            before, after = _sides(key)
            needs = tuple(before[name] for name in self.names)
            change = tuple(after[name] - before[name] for name in self.names)
            channels.append(Channel(key, needs, change, formula(rate)))
        return ReactionNetwork(
            self.names,
            tuple(sorted(channels)),
            formula(self.activity) if self.activity else sum_of(list(range(count))),
            clauses_of(self.until, places, values),
            tuple(map(formula, self.start.values())),
        )
