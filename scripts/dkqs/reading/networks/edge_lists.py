"""A table with an edge in each row: which columns hold the nodes and the weights."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from dkqs.arrays import Array
from dkqs.reading.networks.edges import (
    Column,
    Edges,
    GraphOptions,
    as_numbers,
    between_names,
    question,
    whole_numbers,
)
from dkqs.reading.networks.headings import MOSTLY, SOURCE, TARGET, WEIGHT, places_of

WIDEST_UNNAMED = 4  # two nodes, a weight and a time
ALIKE = 0.3  # the share of their values that two columns of nodes have in common, at the least
FEWEST_TO_TELL = 8  # rows; in fewer, any columns may look alike
NUMERAL = r"^[-+]?[\d.]+(e[-+]?\d+)?$"
GROUPED = r"^[1-9]\d{0,2}(,\d{3})+$"  # as in 1,200
EARLIEST_TIME = 1e8  # as Unix counts it, in 1973
NO_NAME = r"(?i)^(na|nan|n/a|#n/a|none|null|-|\?)$"


class EdgeColumns(NamedTuple):
    columns: list[pa.Array]
    names: list[str] | None
    where: Callable[[int], str]  # of a row, as a message names it

    def label(self, place: int) -> str:
        return repr(self.names[place]) if self.names and self.names[place] else str(place + 1)

    def place_of(self, column: Column) -> int:
        if self.names and column in self.names:
            return self.names.index(str(column))
        if isinstance(column, int) and 1 <= column <= len(self.columns):
            return column - 1
        known = ", ".join(map(self.label, range(len(self.columns))))
        raise ValueError(f"it has no column {column!r}; its columns are {known}")


def _overlap(one: pa.Array, other: pa.Array) -> float:
    """The share of their distinct values that both have."""
    first, second = (compute.unique(column).cast(pa.string()) for column in (one, other))
    common = compute.sum(compute.is_in(first, second)).as_py()
    return common / (len(first) + len(second) - common)


def _begins_with_something_else(first: pa.Array, second: pa.Array, third: pa.Array) -> bool:
    """As with a time or the number of the row, after which come two columns that look like nodes."""
    later = _overlap(second, third)
    if len(first) < FEWEST_TO_TELL or later < ALIKE:
        return False
    numbers = whole_numbers(first)
    counts_rows = numbers is not None and (np.diff(numbers) == 1).all()
    return bool(counts_rows or _overlap(first, second) < later / 2)


def _has_relation_between(first: pa.Array, second: pa.Array, third: pa.Array) -> bool:
    """As in Cytoscape's lines, such as `A binds B`."""
    return as_numbers(second) is None and _overlap(first, second) == 0 < _overlap(first, third)


def _ends_of(table: EdgeColumns, options: GraphOptions) -> tuple[int, int]:
    if options.columns:
        source, target = map(table.place_of, options.columns)
        return source, target
    sources, targets = (places_of(role, table.names or []) for role in (SOURCE, TARGET))
    if len(sources) == len(targets) == 1:
        return sources[0], targets[0]
    places = list(range(len(table.columns)))
    if table.names and len(places) > 2 and not table.names[0]:  # an index
        places.pop(0)
    first_three = [table.columns[place] for place in places[:3]]
    is_wide = len(places) > WIDEST_UNNAMED or len(sources) > 1 or len(targets) > 1
    doubt = f"Which of its {len(table.columns)} columns hold an edge's two nodes?"
    if len(places) > 2 and _has_relation_between(*first_three):
        raise question(doubt, "columns: [1, 3]", "columns: [1, 2]")
    if is_wide or (len(places) > 2 and _begins_with_something_else(*first_three)):
        raise question(doubt, "columns: [2, 3]", "columns: [1, 2]")
    return places[0], places[1]


def _require_names(table: EdgeColumns, place: int, is_chosen: bool) -> None:
    """Among numbers, a blank, a word for a gap or a fraction is no node."""
    column = table.columns[place]
    names = compute.unique(column).cast(pa.string()).fill_null("")
    is_numeral = compute.match_substring_regex(names, NUMERAL, ignore_case=True)
    wrong = names.filter(compute.equal(names, "")).to_pylist()
    others = names.filter(compute.invert(is_numeral))
    if len(others) < len(names) and len(others) <= max(1, (1 - MOSTLY) * len(names)):
        wrong += others.filter(compute.match_substring_regex(others, NO_NAME)).to_pylist()
        wrong += [name for name in others.to_pylist() if name in (table.names or ())]
    numbers = as_numbers(names)
    if numbers is not None and not is_chosen:
        wrong += names.filter(numbers != np.round(numbers)).to_pylist()
    if wrong:
        row = compute.index(column.cast(pa.string()).fill_null(""), wrong[0]).as_py()
        fault = f"{wrong[0]!r} is no node" if wrong[0] else "a node is missing"
        advice = "; if such numbers are names, give `columns`" * bool(re.match(NUMERAL, wrong[0]))
        raise ValueError(f"{table.where(row)}: {fault} in column {table.label(place)}{advice}")


def _weights_place(table: EdgeColumns, ends: tuple[int, int], options: GraphOptions) -> int | None:
    if options.weights is False:
        return None
    if options.weights is not None and options.weights is not True:
        return table.place_of(options.weights)
    after = max(ends) + 1
    if named := places_of(WEIGHT, table.names or []):
        return named[0]
    if after < len(table.columns) and (table.names is None or options.weights):
        return after
    return None


def _why_no_weights(table: EdgeColumns, place: int, weights: Array, is_chosen: bool) -> str:
    """Of numbers that may mean something else."""
    column = table.columns[place]
    if not is_chosen and not table.names and weights.min() > EARLIEST_TIME and not (weights % 1).any():
        return (
            f"column {table.label(place)} looks like times; if it holds weights, say `weights: {place + 1}`"
        )
    if not pa.types.is_string(column.type):
        return ""
    with_comma = column.filter(compute.match_substring(column, ","))
    if compute.all(compute.match_substring_regex(with_comma, GROUPED)).as_py():
        example = with_comma[0].as_py()
        return f"the comma of the weight {example!r} may mark thousands or decimals; write it without"
    return ""


def _with_weights(edges: Edges, table: EdgeColumns, place: int, is_chosen: bool) -> Edges:
    column = table.columns[place]
    weights = as_numbers(column)
    if weights is not None and not np.isnan(weights).any():
        if trouble := _why_no_weights(table, place, weights, is_chosen):
            return edges._replace(weight_trouble=trouble)
        return edges._replace(weights=weights)
    is_numeral = compute.match_substring_regex(
        column.cast(pa.string()).fill_null(""), r"^[-+]?[\d.,]+(e.*)?$"
    )
    row = max(0, compute.index(is_numeral, False).as_py())
    trouble = (
        f"{table.where(row)} has {column[row].as_py()!r} in column {table.label(place)}, which is no weight"
    )
    return edges._replace(weight_trouble=trouble)


def _mixed_names(names: pa.Array) -> list[str]:
    words = names.filter(compute.invert(compute.match_substring_regex(names, NUMERAL)))
    if not 0 < len(words) < len(names) / 2:
        return []
    return [f"Most nodes have numbers, but {len(words):,} have names, such as {words[0].as_py()!r}."]


def _gaps_as_names(names: pa.Array) -> tuple[str, ...]:
    gaps = names.filter(compute.match_substring_regex(names, NO_NAME)).to_pylist()
    return tuple(
        f"{name!r} counts as a node; if it marks a missing one, delete those lines." for name in gaps
    )


def edges_of_table(table: EdgeColumns, options: GraphOptions) -> Edges:
    """Raises ValueError for a row that has no two nodes, or with a question."""
    if len(table.columns) < 2:
        raise ValueError(f"{table.where(0)} has one field, and an edge needs two; give the `separator`")
    ends = _ends_of(table, options)
    for end in ends:
        _require_names(table, end, is_chosen=bool(options.columns))
    sources, targets = (table.columns[place] for place in ends)
    if sources.type != targets.type:
        sources, targets = sources.cast(pa.string()), targets.cast(pa.string())
    edges = between_names(sources, targets)
    notes = [*edges.notes, *_mixed_names(edges.names)]
    if len(table.columns) > 2:
        notes.append(f"The nodes are in the columns {' and '.join(map(table.label, ends))}.")
    place = _weights_place(table, ends, options)
    if place is not None:
        edges = _with_weights(edges, table, place, is_chosen=options.weights is not None)
    if edges.weights is not None and place is not None:
        notes.append(f"The weights are in column {table.label(place)}.")
    unused = [at for at in range(len(table.columns)) if at not in ends and at != place]
    could_be_weights = [at for at in unused if not table.names or table.names[at]]
    if could_be_weights and place is None and options.weights is None:
        edges = edges._replace(weight_trouble="no column is known to hold the weights; name it as `weights`")
    elif edges.weights is None and place is not None:
        unused.append(place)
    if unused:
        notes.append(f"Columns that are not used: {', '.join(map(table.label, sorted(unused)[:8]))}.")
    return edges._replace(notes=tuple(notes), doubts=_gaps_as_names(edges.names), **_told_direction(table))


def _told_direction(table: EdgeColumns) -> dict:
    """Gephi has a column for it."""
    for place in places_of(re.compile("type"), table.names or []):
        kinds = {str(kind).lower() for kind in compute.unique(table.columns[place]).to_pylist()}
        if kinds in ({"directed"}, {"undirected"}):
            return {"is_directed": kinds == {"directed"}}
        if "directed" in kinds:
            return {"claim_of_direction": f"its column {table.label(place)}"}
    return {}
