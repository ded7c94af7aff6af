"""The rule of a well-mixed population: its entries, and the keys beside them."""

import math
from collections.abc import Mapping
from typing import Any, cast

from dkqs.errors import prefixed
from dkqs.rules.conditions import require_condition
from dkqs.rules.draws import Next
from dkqs.rules.endings import Until
from dkqs.rules.expressions import Expression, Parser, Values
from dkqs.rules.notation import JumpRates, naming
from dkqs.rules.process import Process
from dkqs.rules.reaction_networks import SeasonalNetwork, clauses_of, places_of
from dkqs.rules.reaction_notation import ReactionTable, Species

NOTATIONS: dict[str, type[JumpRates | Next | ReactionTable]] = {
    "jumps": JumpRates,
    "next": Next,
    "reactions": ReactionTable,
}
PERIOD = "forcing_period"
KEYS = ("unbounded", PERIOD)
OF_SEASONS = frozenset({"t", "pi"})  # names that are no parameters in a rule with a period


class Population:
    """A rule with `jumps`, `next` or `reactions`."""

    def __init__(self, kind: str, definition: Mapping[str, Any], parse: Parser) -> None:
        self.kind = kind
        with prefixed(kind):
            self.notation = NOTATIONS[kind](definition[kind], parse)
        keys = {key: value for key, value in definition.items() if key != PERIOD}
        self.species: Species | None = None
        self.until: Expression | None = None
        self.unbounded = False
        if isinstance(self.notation, ReactionTable):
            self.species = Species(keys, parse, self.notation)
        else:
            self._read_keys_of_one(keys, parse)
        self.period: Expression | None = None
        if PERIOD in definition:
            with prefixed(PERIOD):
                self.period = Expression(parse(definition[PERIOD]))
                self._require_seasonal_rates(self.period)

    def _read_keys_of_one(self, keys: Mapping[str, Any], parse: Parser) -> None:
        self.unbounded = keys.get("unbounded", False)
        if not isinstance(self.unbounded, bool):
            raise ValueError("unbounded is true or false, and only for a population")
        for key in sorted(keys.keys() - {self.kind, "unbounded", "until"}):
            raise ValueError(f"{key} is only for a lattice rule or for `reactions`")
        if "until" in keys:
            with naming("until"):
                self.until = Expression(parse(keys["until"]))
                require_condition(self.until, {"N"})

    def _require_seasonal_rates(self, period: Expression) -> None:
        """Raise ValueError unless t is in some rate, and nowhere else."""
        if isinstance(self.notation, Next):
            raise ValueError("it needs continuous time, as in `jumps` or `reactions`")
        for name in sorted(OF_SEASONS & self.notation.variables):
            raise ValueError(f"with it {name} has a meaning, so give the species another name")
        if not any("t" in rate.names for rate in self.notation.entries.values()):
            raise ValueError("no rate depends on the time t")
        for name in sorted(period.names & {"t", *self.notation.variables}):
            raise ValueError(f"it cannot depend on {name}")
        sizes = self.notation.sizes if isinstance(self.notation, JumpRates) else {}
        elsewhere = self._uses_of_keys | {key: size.names for key, size in sizes.items()}
        for key in (key for key, names in elsewhere.items() if "t" in names):
            raise ValueError(f"only a rate may depend on the time t, and {key!r} does")

    @property
    def _uses_of_keys(self) -> dict[str, set[str]]:
        if self.species:
            return self.species.uses
        return {"until": self.until.names - self.notation.variables} if self.until else {}

    @property
    def uses(self) -> dict[str, set[str]]:
        """The parameters of each entry and each key."""
        uses = self.notation.uses | self._uses_of_keys
        if self.period is None:
            return uses
        return {key: names - OF_SEASONS for key, names in (uses | {PERIOD: self.period.names}).items()}

    def written(self) -> dict[str, Any]:
        """Write the rule in its normal form."""
        found = {self.kind: self.notation.written()}
        if self.species:
            found |= self.species.written()
        if self.unbounded:
            found["unbounded"] = True
        expressions = {"until": self.until, PERIOD: self.period}
        return found | {key: one.text for key, one in expressions.items() if one}

    def _unforced(self, values: Values) -> Any:
        if self.species:
            return self.species.process(values)
        until = Until(clauses_of(self.until, places_of("N", values), values))
        return cast(JumpRates | Next, self.notation).process(values, self.unbounded, until)

    def process(self, values: Values) -> Process:
        """Make the process. With seasons, one species is a reaction network too."""
        if self.period is None:
            return self._unforced(values)
        values = {**values, "pi": math.pi}
        period = float(self.period(values))
        if not 0 < period < math.inf:
            raise ValueError(f"{PERIOD} is {period:g}, and must be a time above 0")
        return SeasonalNetwork(**vars(self._unforced(values).reaction_network) | {"forcing_period": period})
