"""The choice of the two columns that hold the nodes. Where another pair is as likely, the user is asked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pyarrow as pa
from pyarrow import compute

from dkqs.reading.networks.edges import Column, GraphOptions, as_numbers, question, whole_numbers
from dkqs.reading.networks.headings import (
    SOURCE,
    SURE_SOURCE,
    SURE_TARGET,
    TARGET,
    TIME,
    WEIGHT,
    column_called,
    is_series,
    places_of,
)

WIDEST_UNNAMED = 4  # two nodes, a weight and a time
ALIKE = 0.3  # the share of their values that two columns of nodes have in common, at the least
FEWEST_TO_TELL = 8  # rows; in fewer, any columns may look alike

Pair = tuple[int, int]


@dataclass(frozen=True)
class EdgeColumns:
    """The columns of a table with an edge in each row."""

    columns: list[pa.Array]
    names: list[str] | None
    where: Callable[[int], str]  # of a row, as a message names it
    _distinct: dict[int, pa.Array] = field(default_factory=dict)

    def distinct(self, place: int) -> pa.Array:
        """List a column's distinct values. They are found once, for that takes seconds in a long one."""
        if place not in self._distinct:
            self._distinct[place] = compute.unique(self.columns[place])
        return self._distinct[place]

    def label(self, place: int) -> str:
        return repr(self.names[place]) if self.names and self.names[place] else str(place + 1)

    def place_of(self, column: Column) -> int:
        names = self.names or []
        if isinstance(column, str):
            return column_called(column, names, "it has no column")
        if all(map(str.isdecimal, names)) and str(column) in names and names.index(str(column)) != column - 1:
            raise ValueError(
                f"column {column} may be a place, counted from 1, or a heading; "
                f"give the heading in quotes, as in '{column}'"
            )
        if not 1 <= column <= len(self.columns):
            raise ValueError(f"it has no column {column}, but only 1 to {len(self.columns)}")
        return column - 1


def _overlap(one: pa.Array, other: pa.Array) -> float:
    """Return the Jaccard index of two sets of values: the share that both have."""
    common = compute.sum(compute.is_in(one, other)).as_py()
    return common / (len(one) + len(other) - common)


def _values(table: EdgeColumns, places: list[int]) -> dict[int, pa.Array]:
    return {place: table.distinct(place).cast(pa.string()) for place in places}


def _has_loops(table: EdgeColumns, pair: Pair) -> bool:
    one, other = (table.columns[place].cast(pa.string()) for place in pair)
    return bool(compute.any(compute.equal(one, other)).as_py())


def _counts_rows(column: pa.Array) -> bool:
    numbers = whole_numbers(column)
    return numbers is not None and bool((np.diff(numbers) == 1).all())


def _never_falls(column: pa.Array) -> bool:
    """Whether a column has numbers in rising order, as times and the numbers of rows are."""
    numbers = as_numbers(column)
    return numbers is not None and bool((np.diff(numbers) >= 0).all())


def _likelier_pair(table: EdgeColumns, places: list[int]) -> Pair | None:
    """Find a pair more like nodes than the first two: it shares more values, or alone has no loops."""
    values = _values(table, places)
    overlaps = {pair: _overlap(values[pair[0]], values[pair[1]]) for pair in combinations(places, 2)}
    first, second, third = places[:3]
    usual = overlaps.pop((first, second))
    if usual == 0 < overlaps[first, third] and as_numbers(values[second]) is None:
        return first, third  # as in Cytoscape's lines, such as `A binds B`
    if first in places_of(TIME, table.names or []):
        return second, third
    if usual == 0 < overlaps[second, third] and not _has_loops(table, (second, third)):
        return second, third  # as in `e 1 2`, or after a time
    if len(table.columns[first]) < FEWEST_TO_TELL:
        return None
    for pair in sorted(overlaps, key=lambda pair: -overlaps[pair]):
        is_constant = len(values[pair[0]]) == len(values[pair[1]]) == 1
        if overlaps[pair] < ALIKE or is_constant:
            continue
        if usual < overlaps[pair] / 2 or (first not in pair and _counts_rows(table.columns[first])):
            return pair
        if not _has_loops(table, pair) and (usual < overlaps[pair] or _has_loops(table, (first, second))):
            return pair
    return None


def _other_than_named(table: EdgeColumns, named: Pair) -> Pair | None:
    """Find two other columns that come before the named ones, or that share values as nodes do."""
    taken = {*named, *places_of(WEIGHT, table.names or []), *places_of(TIME, table.names or [])}
    others = [place for place in range(len(table.columns)) if place not in taken]
    if len(others) < 2:
        return None
    others = [place for place in others if not _counts_rows(table.columns[place])]
    values = _values(table, others)
    for pair in combinations(others, 2):
        are_alike = _overlap(values[pair[0]], values[pair[1]]) >= ALIKE and not _has_loops(table, pair)
        if are_alike or pair[1] < min(named):
            return pair
    return None


def _which(table: EdgeColumns, *pairs: Pair, reason: str = "") -> ValueError:
    query = f"{reason}Which of its {len(table.columns)} columns hold an edge's two nodes?"
    return question(query, *(f"columns: [{source + 1}, {target + 1}]" for source, target in pairs))


def _named_pair(table: EdgeColumns) -> Pair | None:
    """Find the pair that the headings name, or None. Raises ValueError with a question if it is unclear."""
    names = table.names or []
    sources, targets = places_of(SURE_SOURCE, names), places_of(SURE_TARGET, names)
    if len(sources) == len(targets) == 1:
        return sources[0], targets[0]
    sources, targets = places_of(SOURCE, names), places_of(TARGET, names)
    if not (sources and targets) or is_series(names):
        return None
    named = sources[0], targets[0]
    if len(sources) > 1 or len(targets) > 1:
        raise _which(table, named, (sources[-1], targets[-1]))
    if alternative := _other_than_named(table, named):
        raise _which(table, alternative, named)
    return named


def require_no_further_nodes(table: EdgeColumns, ends: Pair, nodes: pa.Array) -> None:
    """Ask before dropping a column of words that names a third node in each row."""
    for place in set(range(len(table.columns))) - set(ends):
        words = table.distinct(place)
        if as_numbers(words) is not None or _overlap(words, nodes) < ALIKE:
            continue
        if not any(_has_loops(table, (place, end)) for end in ends):
            query = f"Column {table.label(place)} names nodes too. Is a line an edge, or a node's neighbours?"
            as_neighbours = "layout: neighbours, header: yes" if table.names else "layout: neighbours"
            raise question(query, "layout: edges", as_neighbours)


def node_columns(table: EdgeColumns, options: GraphOptions) -> Pair:
    """Find the two columns of the nodes. Raises ValueError with a question if they are unclear."""
    if options.columns:
        source, target = map(table.place_of, options.columns)
        return source, target
    if named := _named_pair(table):
        return named
    names = table.names or []
    places = list(range(len(table.columns)))
    if names and len(places) > 2 and not names[0]:  # an index, unless it names the rows
        index = table.columns[places.pop(0)]
        if as_numbers(index) is None:
            reason = "It is no square matrix with the same nodes along both sides. "
            raise _which(table, (1, 2), (0, 1), reason=reason)
    for place in places_of(WEIGHT, names)[: len(places) - 2]:
        places.remove(place)
    usual = places[0], places[1]
    has_several_ends = any(len(places_of(role, names)) > 1 for role in (SOURCE, TARGET))
    if len(places) > WIDEST_UNNAMED or has_several_ends:
        reason = "If it is a matrix of two kinds of node, say `layout: incidence`. " * (not names)
        raise _which(table, (1, 2), (0, 1), reason=reason)
    if len(places) > 2 and (alternative := _likelier_pair(table, places)):
        if options.repeats == "count" and alternative == (1, 2) and _never_falls(table.columns[0]):
            return alternative  # a list of contacts, each after its time
        raise _which(table, alternative, usual)
    return usual
