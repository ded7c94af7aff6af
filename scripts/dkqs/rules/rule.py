"""A rule: a process with named parameters, as a user writes it."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

from dkqs.errors import NoQSStateError
from dkqs.rules.expressions import tree_of, tree_of_stored
from dkqs.rules.notation import NOTATIONS, STATE, Notation
from dkqs.rules.processes import WIDEST, Pattern, Process, SiteProcess
from dkqs.settings import nearest


class Rule:
    """A process with named parameters. Two rules are equal if their entries are, whatever their names.

    Args:
        definition: One of the keys `probabilities`, `rates`, `jumps` and `next`, and perhaps `activity` or
            `unbounded`.
        name: What messages, tables and figures call it.

    Example:
        >>> Rule({"rates": {"1 -> 0": 1, "10 -> 11": "b", "01 -> 11": "b"}}).parameters
        ('b',)
    """

    KEYS = {*NOTATIONS, "activity", "unbounded"}
    _parse = staticmethod(tree_of)

    def __init__(self, definition: Mapping[str, Any], name: str = "own") -> None:
        self.name = name
        try:
            self._read(definition)
        except ValueError as error:
            raise ValueError(f"rule {name!r}: {error}") from None
        names = set().union(*(expression.names for expression in self._notation.entries.values()))
        self.parameters: tuple[str, ...] = tuple(sorted(names - STATE))
        text = json.dumps(self.definition, sort_keys=True)
        self.identity = hashlib.sha256(text.encode()).hexdigest()[:12]

    def _read(self, definition: Any) -> None:
        for key in definition if isinstance(definition, Mapping) else ():
            if key not in self.KEYS:
                raise ValueError(f"unknown key {key!r}; the nearest known one is {nearest(key, self.KEYS)!r}")
        if not isinstance(definition, Mapping) or len(kinds := NOTATIONS.keys() & definition.keys()) != 1:
            raise ValueError(f"it needs exactly one of the keys {', '.join(NOTATIONS)}")
        (self.kind,) = kinds
        try:
            self._notation: Notation = NOTATIONS[self.kind](definition[self.kind], self._parse)
        except ValueError as error:
            raise ValueError(f"{self.kind}: {error}") from None
        self.is_lattice = self._notation.is_lattice
        activity = str(definition.get("activity", "1"))
        self._unbounded = definition.get("unbounded", False)
        if not re.fullmatch(f"[01]{{1,{WIDEST}}}", activity) or (activity != "1" and not self.is_lattice):
            raise ValueError(
                f"activity is a pattern of 1 to {WIDEST} sites of a lattice rule, got {activity!r}"
            )
        if not isinstance(self._unbounded, bool) or (self._unbounded and self.is_lattice):
            raise ValueError("unbounded is true or false, and only for a population")
        self._activity = Pattern.of(activity)
        self.definition: dict[str, Any] = {self.kind: self._notation.written()}
        if activity != "1":
            self.definition["activity"] = activity
        if self._unbounded:
            self.definition["unbounded"] = True

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rule) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __repr__(self) -> str:
        return f"Rule({self.definition}, {self.name!r})"

    def __reduce__(self) -> tuple:
        return type(self), (self.definition, self.name)

    def require_names(self, given: Any) -> None:
        """Raise ValueError unless these are exactly the rule's parameters."""
        for name in sorted(set(given) - set(self.parameters), key=str):
            known = f"it has {', '.join(self.parameters)}" if self.parameters else "it has none"
            raise ValueError(f"rule {self.name!r} does not use the parameter {name!r}; {known}")
        for key, expression in self._notation.entries.items():
            for name in sorted(expression.names - STATE - set(given)):
                raise ValueError(
                    f"rule {self.name!r}: {key!r} uses the parameter {name!r}, which has no value"
                )

    def values(self, parameters: Mapping[str, Any]) -> tuple[float, ...]:
        """The values of `parameters`, checked and in the order of `self.parameters`."""
        self.require_names(parameters)
        for name, value in parameters.items():
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"{name} must be a finite number, got {value!r}")
        return tuple(float(parameters[name]) + 0.0 for name in self.parameters)  # -0.0 would be another point

    def at(self, values: tuple[float, ...]) -> Process:
        """The process at these values, in the order of `self.parameters`."""
        try:
            return _process(self, values)
        except ValueError as error:
            raise type(error)(f"rule {self.name!r}: {error}") from None


class StoredRule(Rule):
    """A rule from the `definition` that a results file holds, with the parameters that it was solved with."""

    _parse = staticmethod(tree_of_stored)


@lru_cache(maxsize=2**15)
def _process(rule: Rule, values: tuple[float, ...]) -> Process:
    named = dict(zip(rule.parameters, values, strict=True))
    process = rule._notation.process(named, rule._activity, rule._unbounded)
    if isinstance(process, SiteProcess) and process.restless[0] and not process.has_absorbing_state:
        raise NoQSStateError("there is no absorbing state: every configuration can change")
    return process
