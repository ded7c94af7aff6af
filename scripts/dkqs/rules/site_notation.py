"""The four ways to write a rule on sites: as rows of a ring, or as a site among its neighbours."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.rules.conditions import NUMBER, Step, condition_of
from dkqs.rules.expressions import ROUNDING, Expression, Parser, Values
from dkqs.rules.graph_entries import (
    DEGREE,
    FIRST_COUNT,
    FIRST_SUM,
    MOST_SUMS,
    SECOND,
    WEIGHT,
    CallsAsNames,
    Entry,
    NeighbourSum,
    place_of,
)
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import (
    BACKGROUND,
    LatticeProcess,
    Move,
    States,
    Surroundings,
    Transitions,
    Updates,
)
from dkqs.rules.networks import GivenGraph, LatticeGraph, Network
from dkqs.rules.notation import STATE, Table
from dkqs.rules.processes import WIDEST, Automaton, Reaction, Reactions, RingProcess
from dkqs.rules.rows import bits_of
from dkqs.rules.spaces import Lattice
from dkqs.rules.states import DEFAULT_STATES, LONGEST_PATTERN, Sites

ARROW = re.compile(r"\s*([^\W_]+)\s*(?:->|→)\s*([^\W_]+)\s*")
A_CHANCE = "a probability from 0 to 1"
A_RATE = "a finite rate of 0 or more"
ALIKE = 1e-9  # relative; a chance so small that rounding changes it by more is left as it is
MOST_CODES = 10**6  # the kernels keep a table of all, for each state


class SiteTable(Table):
    """Entries whose keys are two patterns with an arrow between."""

    needs_ring = False
    needs_graph = False  # so that a lattice too is taken as one

    def __init__(self, given: Any, parse: Parser, sites: Sites) -> None:
        if sites.attributes and self.needs_ring:
            raise ValueError("`attributes` need a rule that is written as `transitions` or `updates`")
        self.sites = sites
        self.patterns: dict[str, tuple[States, States]] = {}  # before and after, by the key
        super().__init__(given, parse)

    def key(self, given: Any) -> str:
        if not (match := ARROW.fullmatch(str(given))):
            raise ValueError(f"an entry looks like {self.example}")
        before = self.sites.pattern(match[1])
        after = self.sites.pattern(match[2])
        self.check_patterns(before, after)
        key = f"{match[1]} -> {match[2]}"
        self.patterns[key] = before, after
        return key

    def check_patterns(self, before: States, after: States) -> None:
        raise NotImplementedError

    def check_entry(self, key: str, expression: Expression) -> None:
        if expression.names & STATE:
            raise ValueError("N and L belong to a population; a lattice rule is local")

    def numbers(self, values: Values, largest: float, kind: str) -> Iterator[tuple[States, States, float]]:
        for key, expression in self.entries.items():
            value = float(expression(values))
            if not (-ROUNDING <= value <= largest + ROUNDING and math.isfinite(value)):
                raise ValueError(f"{key!r} is {value:g}, which is not {kind}")
            yield *self.patterns[key], min(max(value, 0.0), largest) + 0.0

    def plain_process(self, values: Values) -> RingProcess | None:
        """Make the process on a ring of 0 and 1, if the entries are at once of that form."""
        return None

    def process(self, values: Values, lattice: Lattice) -> LatticeProcess:
        raise NotImplementedError

    def _shared(self, values: Values, lattice: Lattice, surroundings: Surroundings) -> dict[str, Any]:
        """The fields that every `LatticeProcess` has."""
        self.sites.require_fit(lattice)
        return {
            "lattice": lattice,
            "states": self.sites.states,
            "activity": self.sites.activity,
            "until": self.sites.condition(values),
            "start": self.sites.start,
            "densities": self.sites.densities(values),
            "surroundings": surroundings,
        }


def _rest(total: Array) -> Array:
    """Compute what these chances leave of 1. Rounding leaves nothing."""
    return np.where(total > 1 - ROUNDING, 0.0, 1 - total)


def row_of_parents(parents: int, states: int) -> Surroundings:
    """Make the surroundings whose code has the parents' states as its digits."""
    offsets = ((-1,), (0,), (1,))[-parents:]
    digits = [states**place for place in reversed(range(parents))]
    weights = tuple(tuple(range(0, states * digit, digit)) for digit in digits)
    occupied = tuple(parents - row.count(BACKGROUND) for row in product(range(states), repeat=parents))
    return Surroundings(offsets, weights, tuple(range(states**parents)), occupied)


class Probabilities(SiteTable):
    example = "01 -> 1: p"
    needs_ring = True
    parents = 0

    def check_patterns(self, before: States, after: States) -> None:
        gives_zero = after == (BACKGROUND,) and self.sites.states == DEFAULT_STATES
        if len(before) not in (2, 3) or len(after) != 1 or gives_zero:
            raise ValueError("give the chance that two or three parents make a 1, as in 01 -> 1 or 011 -> 1")
        if self.parents not in (0, len(before)):
            raise ValueError(f"the patterns are of unequal length: the first has {self.parents} parents")
        self.parents = len(before)

    def plain_process(self, values: Values) -> Automaton | None:
        if not (self.sites.is_plain and self.sites.states == DEFAULT_STATES):
            return None
        chances = [0.0] * 2**self.parents
        for parents, _, chance in self.numbers(values, 1.0, A_CHANCE):
            chances[bits_of(parents).bits] = chance
        return Automaton(tuple(chances), bits_of(self.sites.activity[0]))

    def _require_whole(self, parents: States, total: float) -> None:
        background = self.sites.states[BACKGROUND]
        row = self.sites.spelled(parents)
        if total > 1 + ROUNDING:
            raise ValueError(f"the chances for the parents {row} add up to {total:g}, which is over 1")
        if f"{row} -> {background}" in self.entries and total < 1 - ROUNDING:
            raise ValueError(
                f"the chances for the parents {row} add up to {total:g}; what is not listed goes to "
                f"{background}, so list all that they can make, or leave out '{row} -> {background}'"
            )

    def process(self, values: Values, lattice: Lattice) -> Updates:
        count = len(self.sites.states)
        chances = np.zeros((count,) * (self.parents + 1))
        for parents, (child,), chance in self.numbers(values, 1.0, A_CHANCE):
            chances[*parents, child] = chance
        totals = chances.sum(axis=-1)
        for parents, _ in self.patterns.values():
            self._require_whole(parents, totals[parents])
        chances[..., BACKGROUND] += _rest(totals)
        shared = self._shared(values, lattice, row_of_parents(self.parents, count))
        return Updates(**shared, entries=tuple(chances.ravel().tolist()) * count, has_rows=True)


class Rates(SiteTable):
    example = "10 -> 11: lambda"
    needs_ring = True

    def check_patterns(self, before: States, after: States) -> None:
        if len(before) != len(after):
            raise ValueError("the two patterns are of unequal length")
        if len(before) > LONGEST_PATTERN or before == after:
            raise ValueError(f"the two patterns must differ, and have at most {LONGEST_PATTERN} sites")

    def plain_process(self, values: Values) -> Reactions | None:
        if not self.sites.is_plain or any(len(before) > WIDEST for before, _ in self.patterns.values()):
            return None
        entries = self.numbers(values, math.inf, A_RATE)
        reactions = [
            Reaction(bits_of(before), bits_of(after), rate) for before, after, rate in entries if rate
        ]
        return Reactions(tuple(sorted(reactions)), bits_of(self.sites.activity[0]))

    def process(self, values: Values, lattice: Lattice) -> Transitions:
        moves = []
        for before, after, rate in sorted(self.numbers(values, math.inf, A_RATE)):
            if rate:
                offsets = tuple((place,) for place in range(len(before)))
                moves.append(Move(offsets, before, after, (rate,)))
        return Transitions(**self._shared(values, lattice, Surroundings()), moves=tuple(moves), has_rows=True)


class Neighbours(NamedTuple):
    """All the numbers of neighbours in each state that a rule can tell apart."""

    surroundings: Surroundings
    counts: NDArray  # [place of the code, state]; states that are not told apart stand under the last of them


@lru_cache(maxsize=64)
def _neighbours(lattice: Lattice, states: int, named: frozenset[int]) -> Neighbours:
    """List the counts of neighbours for a rule whose entries name the counts of these states."""
    k = len(lattice.offsets)
    if not named:
        return Neighbours(Surroundings(), np.zeros((1, states), int))
    # The background's count says whether anything is near. The last group's follows from the others.
    told_apart = sorted(named | {BACKGROUND})
    groups = told_apart + sorted(set(range(states)) - set(told_apart))[-1:]
    digits = {state: (k + 1) ** place for place, state in enumerate(groups[1:])}
    if (k + 1) ** len(digits) > MOST_CODES:
        raise ValueError(f"the counts of {len(named)} states among {k} neighbours make too large a table")
    weights = tuple(digits.get(state if state in groups else groups[-1], 0) for state in range(states))
    mixtures = combinations_with_replacement(groups, k)
    counts = np.array([np.bincount(mixture, minlength=states) for mixture in mixtures])
    counts = counts[np.argsort(counts @ weights)]
    codes = tuple((counts @ weights).tolist())
    occupied = tuple((k - counts[:, BACKGROUND]).tolist())
    return Neighbours(Surroundings(lattice.offsets, (weights,) * k, codes, occupied), counts)


class NeighbourTable(SiteTable):
    """Entries that may use the number of neighbours, and how many of those are in each state."""

    def __init__(self, given: Any, parse: Parser, sites: Sites) -> None:
        self.counts = {f"n{name}": state for state, name in enumerate(sites.states)}
        attributes = sites.attributes.names
        self.places = {"k": DEGREE, "w": WEIGHT} | {
            name: FIRST_COUNT + at for name, at in self.counts.items()
        }
        for index, name in enumerate(attributes):
            self.places |= {name: place_of(index, False), f"{SECOND}({name})": place_of(index, True)}
        self.calls = CallsAsNames(sites.states, attributes)
        super().__init__(given, lambda value: self.calls.visit(parse(value)), sites)
        self.sums = dict(sorted(self.calls.sums.items()))
        if len(self.sums) > MOST_SUMS:
            raise ValueError(f"a rule may have {MOST_SUMS} different sums and products over neighbours")
        self.places |= {text: FIRST_SUM + index for index, text in enumerate(self.sums)}
        self.variables = frozenset(self.places)
        self.needs_graph = bool(attributes or self.sums)
        used = set().union(*map(self._names_in, self.entries.values()))
        for name in attributes:
            if not {name, f"{SECOND}({name})"} & used:
                raise ValueError(f"no entry uses the attribute {name}")

    def _terms_in(self, expression: Expression) -> list[Expression]:
        return [term for text, (*_, term) in self.calls.sums.items() if text in expression.names]

    def _names_in(self, expression: Expression) -> set[str]:
        return expression.names.union(*(term.names for term in self._terms_in(expression)))

    @property
    def uses(self) -> dict[str, set[str]]:
        return {key: self._names_in(expression) - self.variables for key, expression in self.entries.items()}

    def check_entry(self, key: str, expression: Expression) -> None:
        super().check_entry(key, expression)
        for term in self._terms_in(expression):
            super().check_entry(key, term)
            if self._terms_in(term) or term.names & self.counts.keys():
                raise ValueError("a sum or a product over the neighbours can hold no other, and no count")
        before, _ = self.patterns[key]
        of_arcs = sorted(name for name in expression.names if name == "w" or name.startswith(f"{SECOND}("))
        if of_arcs and len(before) == 1:
            name, state = of_arcs[0], self.sites.states[1]
            meaning = "is the weight of an edge" if name == "w" else "belongs to a neighbour"
            raise ValueError(
                f"{name} {meaning}, which only an entry of two sites has; sum{state}({name}) adds it up "
                f"over the neighbours in the state {state}, and prod{state}(...) multiplies"
            )

    def _require_fit_as_graph(self, lattice: Lattice) -> None:
        if any(len(pattern) > 1 for pattern in self.sites.activity):
            raise ValueError("activity: on a lattice whose sites differ, N can count only single sites")
        if lattice.origin in lattice.offsets and any(len(before) > 1 for before, _ in self.patterns.values()):
            raise ValueError("where sites differ, an entry of two sites needs offsets without the origin")

    def _require_sources(self, network: Network) -> None:
        """Raise ValueError unless the space can have the attributes that are not drawn."""
        attributes = self.sites.attributes
        if attributes.given and not isinstance(network, GivenGraph):
            raise ValueError(
                f"the attribute {attributes.given[0]} is `given`, which needs a graph with its `nodes`; "
                "on a lattice, write an array or {file: values.csv} in place of that word"
            )
        if attributes.arrays and not isinstance(network, LatticeGraph):
            raise ValueError(
                "an array of attributes is for a lattice; a graph has them `given` by its `nodes`"
            )

    def on_graph(self, values: Values, network: Network, realisation: int) -> GraphProcess:
        sites = self.sites
        if isinstance(network, LatticeGraph):
            self._require_fit_as_graph(network.lattice)
        if any(len(pattern) > 2 for pattern in sites.activity):
            raise ValueError("activity: on a graph N can count only single nodes and the two ends of an edge")
        self._require_sources(network)
        sums = [
            NeighbourSum(text, state, is_product, condition_of(term, self.places, values).folded())
            for text, (state, is_product, term) in self.sums.items()
        ]
        entries = []
        for key in sorted(self.entries, key=self.patterns.__getitem__):
            formula = condition_of(self.entries[key], self.places, values).folded()
            if formula.steps != (Step(NUMBER, 0.0),):
                entries.append(Entry(key, *self.patterns[key], formula))
        is_continuous = isinstance(self, TransitionRates)
        shared = sites.states, sites.activity, sites.condition(values), sites.start
        return GraphProcess(
            network,
            *shared,
            tuple(entries),
            is_continuous,
            densities=sites.densities(values),
            attributes=sites.attributes.at(values),
            sums=tuple(sums),
            realisation=realisation if sites.attributes.draws else 0,
        )

    def neighbours(self, lattice: Lattice) -> Neighbours:
        names = set().union(*(expression.names for expression in self.entries.values()))
        named = frozenset(state for name, state in self.counts.items() if name in names)
        return _neighbours(lattice, len(self.sites.states), named)

    def _where(self, names: set[str], counts: NDArray) -> str:
        places = [f"{name} = {counts[state]}" for name, state in self.counts.items() if name in names]
        return f" at {', '.join(places)}" if places else ""

    def _can_occur(self, key: str, lattice: Lattice) -> NDArray:
        """Mark the codes at which the entry can apply: a site that it names is among the neighbours."""
        before, _ = self.patterns[key]
        surroundings, counts = self.neighbours(lattice)
        among_neighbours = list(before[1:])
        if lattice.origin in lattice.offsets and before[0] not in among_neighbours:
            among_neighbours.append(before[0])
        is_possible = np.ones(len(counts), bool)
        for state in among_neighbours if surroundings.offsets else []:
            weights = np.array(surroundings.weights[0])
            is_possible &= counts[:, weights == weights[state]].sum(axis=1) > 0
        return is_possible

    def entry(self, key: str, values: Values, lattice: Lattice, largest: float, kind: str) -> Array:
        """Evaluate an entry at each code. It is 0 where it cannot apply."""
        expression = self.entries[key]
        counts = self.neighbours(lattice).counts
        around = {name: counts[:, state].astype(float) for name, state in self.counts.items()}
        found = expression({**values, **around, "k": float(len(lattice.offsets)), "w": 1.0})
        found = np.where(self._can_occur(key, lattice), found, 0.0)
        is_right = np.isfinite(found) & (found >= -ROUNDING) & (found <= largest + ROUNDING)
        if not is_right.all():
            place = is_right.argmin()
            where = self._where(expression.names, counts[place])
            raise ValueError(f"{key!r} is {found[place]:g}{where}, which is not {kind}")
        return np.clip(found, 0, largest) + 0.0


class TransitionRates(NeighbourTable):
    example = "10 -> 11: lambda / k"

    def check_patterns(self, before: States, after: States) -> None:
        if len(before) != len(after):
            raise ValueError("the two patterns are of unequal length")
        if len(before) > 2:
            raise ValueError(
                "an entry has one site, or a site and a neighbour; longer rows belong in `rates`"
            )
        if before == after:
            raise ValueError("the two patterns must differ")

    def _moves(self, key: str, rates: tuple[float, ...], lattice: Lattice) -> Iterator[Move]:
        before, after = self.patterns[key]
        if len(before) == 1:
            yield Move((lattice.origin,), before, after, rates)
            return
        for offset in lattice.offsets:
            if offset != lattice.origin:
                yield Move((lattice.origin, offset), before, after, rates)
            elif before[0] == before[1]:
                if after[0] != after[1]:
                    raise ValueError(
                        f"{key!r} has no meaning where a site is its own neighbour, as it is here"
                    )
                yield Move((lattice.origin,), before[:1], after[:1], rates)

    def process(self, values: Values, lattice: Lattice) -> Transitions:
        moves: list[Move] = []
        for key in sorted(self.entries, key=self.patterns.__getitem__):
            rates = self.entry(key, values, lattice, math.inf, A_RATE)
            if not self.entries[key].names & self.counts.keys():
                rates = rates.max(keepdims=True)
            if rates.any():
                moves += self._moves(key, tuple(rates.tolist()), lattice)
        shared = self._shared(values, lattice, self.neighbours(lattice).surroundings)
        return Transitions(**shared, moves=tuple(moves))


class UpdateChances(NeighbourTable):
    example = "0 -> 1: 1 - (1 - p)^n1"

    def check_patterns(self, before: States, after: States) -> None:
        if len(before) != 1 or len(after) != 1:
            raise ValueError(
                f"an entry has one site, as in {self.example}; those of two belong in `transitions`"
            )
        if before == after:
            raise ValueError("the two states must differ, since a site stays with the chance that is left")

    def _require_whole(self, state: int, totals: Array, counts: NDArray) -> None:
        if totals.max() > 1 + ROUNDING:
            names = set().union(*(expression.names for expression in self.entries.values()))
            raise ValueError(
                f"the chances of the entries from {self.sites.states[state]} add up to {totals.max():g}"
                f"{self._where(names, counts[totals.argmax()])}, which is over 1"
            )

    def process(self, values: Values, lattice: Lattice) -> Updates:
        surroundings, counts = self.neighbours(lattice)
        states = len(self.sites.states)
        table = np.zeros((states, len(counts), states))
        for key, ((old,), (new,)) in self.patterns.items():
            table[old, :, new] = self.entry(key, values, lattice, 1.0, A_CHANCE)
        for state, chances in enumerate(table):
            totals = chances.sum(axis=1)
            self._require_whole(state, totals, counts)
            chances[:, state] = _rest(totals)
        _join_alike(table, lattice, surroundings, counts)
        return Updates(**self._shared(values, lattice, surroundings), entries=tuple(table.ravel().tolist()))


def _join_alike(table: Array, lattice: Lattice, surroundings: Surroundings, counts: NDArray) -> None:
    """Make it plain to see where the site's own state does not matter.

    Chances that differ by rounding, as p and 1 - (1 - p) do, become the same. So do those of a site that is
    its own neighbour, at the codes at which it cannot be in its state.
    """
    can_occur = np.ones(table.shape[:2], bool)
    if lattice.origin in surroundings.offsets:
        weights = np.array(surroundings.weights[0])
        can_occur = np.array([counts[:, weights == weight].sum(axis=1) > 0 for weight in weights])
    first = table[can_occur.argmax(axis=0), np.arange(len(counts))]
    for state, chances in enumerate(table):
        is_close = np.abs(chances - first) <= np.minimum(ROUNDING, ALIKE * first)
        is_alike = is_close.all(axis=1) | ~can_occur[state]
        chances[is_alike] = first[is_alike]


SITE_NOTATIONS: dict[str, type[SiteTable]] = {
    "probabilities": Probabilities,
    "rates": Rates,
    "transitions": TransitionRates,
    "updates": UpdateChances,
}
