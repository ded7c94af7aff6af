"""A rule: a process with named parameters, as a user writes it."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from numbers import Real
from typing import Any

from dkqs.errors import NoQSStateError, prefixed
from dkqs.rules import matrices, populations
from dkqs.rules.attributes import Attributes
from dkqs.rules.expressions import WAVES, tree_of, tree_of_stored
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import LatticeProcess, States
from dkqs.rules.matrices import GivenChain
from dkqs.rules.networks import GivenGraph, LatticeGraph, Network, size_in
from dkqs.rules.populations import OF_SEASONS, PERIOD, Population
from dkqs.rules.process import Process
from dkqs.rules.processes import RingProcess
from dkqs.rules.rows import on_bits
from dkqs.rules.shipped_files import definitions, definitions_for_any_space
from dkqs.rules.site_notation import SITE_NOTATIONS, NeighbourTable, SiteTable
from dkqs.rules.spaces import RING, Lattice, Space
from dkqs.rules.states import KEYS as KEYS_OF_SITES
from dkqs.rules.states import Sites
from dkqs.settings import nearest

KINDS = (*SITE_NOTATIONS, *populations.NOTATIONS, "matrix")
UNIT = "time_unit"
WAVE = re.compile(rf"\b({'|'.join(WAVES)})\(")


class Rule:
    """A process with named parameters. Two rules are equal if their entries are, whatever their names.

    Args:
        definition: One of the keys `probabilities`, `rates`, `transitions`, `updates`, `jumps`, `next`,
            `reactions` and `matrix`. A rule on sites may add `states`, `attributes`, `activity`, `until` and
            `start`, `reactions` the last three, and one population `until` and `unbounded`. `jumps` and
            `reactions` may add `forcing_period`, a matrix `ends` and `time`, and any rule `time_unit`.
        name: What messages, tables and figures call it.

    Example:
        >>> Rule({"rates": {"1 -> 0": 1, "10 -> 11": "b", "01 -> 11": "b"}}).parameters
        ('b',)
    """

    KEYS = {*KINDS, *KEYS_OF_SITES, *populations.KEYS, *matrices.KEYS, UNIT}
    _parse = staticmethod(tree_of)

    def __init__(self, definition: Mapping[str, Any], name: str = "own") -> None:
        self.name = name
        with prefixed(f"rule {name!r}"):
            self._read(definition)
        self.parameters: tuple[str, ...] = tuple(sorted(set().union(*self._uses.values())))
        text = json.dumps(self.definition, sort_keys=True)
        if PERIOD not in self.definition and self.kind != "matrix" and (wave := WAVE.search(text)):
            raise ValueError(f"rule {name!r}: {wave[1]} is for seasons, so give their `{PERIOD}`")
        self.identity = hashlib.sha256(text.encode()).hexdigest()[:12]

    def _read(self, definition: Any) -> None:
        keys = list(definition) if isinstance(definition, Mapping) else []
        for key in keys:
            if key not in self.KEYS:
                raise ValueError(f"unknown key {key!r}; the nearest known one is {nearest(key, self.KEYS)!r}")
        kinds = [key for key in keys if key in KINDS]
        if len(kinds) != 1:
            raise ValueError(f"it needs exactly one of the keys {', '.join(KINDS)}")
        (self.kind,) = kinds
        self.is_lattice = self.kind in SITE_NOTATIONS
        self.time_unit = definition.get(
            UNIT, ""
        )  # which changes no result, and so is no part of `definition`
        if not isinstance(self.time_unit, str):
            raise ValueError(f"{UNIT} is a word, such as years")
        self._read_entries({key: value for key, value in definition.items() if key != UNIT})

    def _read_entries(self, definition: dict[str, Any]) -> None:
        self._sites = Sites(definition if self.is_lattice else {}, self._parse)
        self._notation: SiteTable | Population | GivenChain
        if self.kind == "matrix":
            self._notation = GivenChain.of(definition)
        elif given := [key for key in matrices.KEYS if key in definition]:
            raise ValueError(f"{given[0]} is only for a `matrix`")
        elif not self.is_lattice:
            self._notation = Population(self.kind, definition, self._parse)
        elif PERIOD in definition:
            raise ValueError(f"{PERIOD} is only for `jumps` and `reactions`")
        elif definition.get("unbounded", False) is not False:
            raise ValueError("unbounded is true or false, and only for a population")
        else:
            with prefixed(self.kind):
                self._notation = SITE_NOTATIONS[self.kind](definition[self.kind], self._parse, self._sites)
        self.definition: dict[str, Any] = self._notation.written()
        if self.is_lattice:
            self.definition = {self.kind: self.definition, **self._sites.written()}

    @property
    def _uses(self) -> dict[str, set[str]]:
        """The parameters of each entry."""
        if isinstance(self._notation, GivenChain):
            return {}
        return self._notation.uses | (self._sites.uses if self.is_lattice else {})

    @property
    def is_population(self) -> bool:
        return isinstance(self._notation, Population)

    @property
    def attributes(self) -> Attributes:
        return self._sites.attributes

    @property
    def needs_graph(self) -> bool:
        """Whether it tells sites or neighbours apart, so that a lattice too is taken as a graph."""
        return isinstance(self._notation, SiteTable) and self._notation.needs_graph

    def seen_in(self, space: Space) -> Space:
        """Return the space as this rule sees it: a given graph with the attributes that it uses."""
        return space.using(self.attributes.given) if isinstance(space, GivenGraph) else space

    @property
    def with_unit(self) -> dict[str, Any]:
        """The definition, with the unit of time if it names one."""
        return self.definition | ({UNIT: self.time_unit} if self.time_unit else {})

    def size_in(self, space: Space, L: Any) -> Any:
        """Check that L is given, or take it from a matrix, an array of attributes or a given graph."""
        if L is None and isinstance(space, Lattice) and self.attributes.arrays:
            return next(iter(self.attributes.arrays.values())).shape[-1]
        if not isinstance(self._notation, GivenChain):
            return size_in(space, L)
        if L not in (None, self._notation.size):
            raise ValueError(f"leave L out, since the matrix has its own {self._notation.size:,} states")
        return self._notation.size

    @property
    def states(self) -> str:
        """The names of a site's states, the background first."""
        return self._sites.states

    @property
    def activity(self) -> tuple[States, ...]:
        """The patterns that N counts, with each state as its place among `states`."""
        return self._sites.activity

    def spelled(self, pattern: States) -> str:
        """Write a pattern with the names of its states."""
        return self._sites.spelled(pattern)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rule) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __repr__(self) -> str:
        return f"Rule({self.definition}, {self.name!r})"

    def __reduce__(self) -> tuple:
        return type(self), (self.with_unit, self.name)

    def require_names(self, given: Any) -> None:
        """Raise ValueError unless these are exactly the rule's parameters."""
        for name in sorted(set(given) - set(self.parameters), key=str):
            known = f"it has {', '.join(self.parameters)}" if self.parameters else "it has none"
            raise ValueError(f"rule {self.name!r} does not use the parameter {name!r}; {known}")
        for key, names in self._uses.items():
            for name in sorted(names - set(given)):
                hint = f"; for seasons, give `{PERIOD}`" if name in OF_SEASONS and self.is_population else ""
                raise ValueError(
                    f"rule {self.name!r}: {key!r} uses the parameter {name!r}, which has no value{hint}"
                )

    def values(self, parameters: Mapping[str, Any]) -> tuple[float, ...]:
        """The values of `parameters`, checked and in the order of `self.parameters`."""
        self.require_names(parameters)
        for name, value in parameters.items():
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"{name} must be a finite number, got {value!r}")
        return tuple(float(parameters[name]) + 0.0 for name in self.parameters)  # -0.0 would be another point

    def at(self, values: tuple[float, ...], space: Space = RING) -> Process:
        """The process in that space at these values, which are in the order of `self.parameters`."""
        process = self.endless_or_not(values, space)
        if self.is_lattice and isinstance(space, Lattice) and not process.may_end:
            raise NoQSStateError(
                f"rule {self.name!r}: there is no absorbing state: every configuration can change"
            )
        return process

    def endless_or_not(self, values: tuple[float, ...], space: Space = RING, realisation: int = 0) -> Process:
        """The same process, which may have no absorbing state, in one realisation of what is drawn."""
        if self.needs_graph and isinstance(space, Lattice):
            space = LatticeGraph(space)
        try:
            # No cache should keep a graph or a matrix in memory.
            if isinstance(space, Network):
                return _on_graph(self, values, space, realisation)
            if isinstance(self._notation, GivenChain) and space == RING:
                return self._notation
            return _process(self, values, space)
        except ValueError as error:
            raise type(error)(f"rule {self.name!r}: {error}") from None

    def in_general_form(self, values: tuple[float, ...], lattice: Lattice) -> LatticeProcess:
        """Make the `LatticeProcess` of a rule on sites, even if it would fit rows of 0 and 1."""
        notation = self._notation
        assert isinstance(notation, SiteTable)
        if notation.needs_graph:
            raise ValueError(f"rule {self.name!r}: this needs sites that are all alike")
        if notation.needs_ring and lattice != RING:
            return _off_the_ring(self, lattice).in_general_form(values, lattice)
        return notation.process(dict(zip(self.parameters, values, strict=True)), lattice)


class StoredRule(Rule):
    """A rule from the `definition` that a results file holds, with the parameters that it was solved with."""

    _parse = staticmethod(tree_of_stored)


@cache
def _forms_for_any_space() -> dict[Rule, Rule]:
    forms = definitions_for_any_space()
    return {Rule(definitions()[name]): Rule(definition, name) for name, definition in forms.items()}


def in_any_space(rule: Rule) -> Rule | None:
    """Find the form for other spaces of a shipped rule that is written for the ring, if it has one."""
    return _forms_for_any_space().get(rule)


def _off_the_ring(rule: Rule, space: Space) -> Rule:
    if found := in_any_space(rule):
        return found
    other = {"rates": "transitions", "probabilities": "updates"}[rule.kind]
    place = "a graph" if isinstance(space, Network) else f"the lattice {space}"
    raise ValueError(
        f"`{rule.kind}` are patterns in a row, so they need the ring; for {place}, "
        f"write the rule as `{other}`, such as {{{SITE_NOTATIONS[other].example}}}"
    )


def _why_no_space(rule: Rule, space: str) -> str:
    reason = "a population is well mixed" if rule.is_population else "a matrix has all its states"
    return f"{reason}, so it takes no {space}"


def _on_graph(rule: Rule, values: tuple[float, ...], network: Network, realisation: int) -> GraphProcess:
    if not rule.is_lattice:
        raise ValueError(_why_no_space(rule, "graph"))
    if not isinstance(rule._notation, NeighbourTable):
        return _on_graph(_off_the_ring(rule, network), values, network, realisation)
    return rule._notation.on_graph(dict(zip(rule.parameters, values, strict=True)), network, realisation)


def _on_sites(rule: Rule, values: tuple[float, ...], lattice: Lattice) -> RingProcess | LatticeProcess:
    """Make the process on a lattice: on a row of 0 and 1 if it fits, since that has the fastest kernels."""
    assert isinstance(rule._notation, SiteTable)
    named = dict(zip(rule.parameters, values, strict=True))
    if lattice == RING and (plain := rule._notation.plain_process(named)):
        return plain
    process = rule.in_general_form(values, lattice)
    if rule._sites.is_plain:
        return on_bits(process) or process
    return process


@lru_cache(maxsize=2**15)
def _process(rule: Rule, values: tuple[float, ...], space: Space) -> Process:
    if not isinstance(rule._notation, SiteTable):
        if space != RING or isinstance(rule._notation, GivenChain):
            raise ValueError(_why_no_space(rule, "lattice"))
        return rule._notation.process(dict(zip(rule.parameters, values, strict=True)))
    if not isinstance(space, Lattice):
        return space.process_of(rule, values)
    return _on_sites(rule, values, space)
