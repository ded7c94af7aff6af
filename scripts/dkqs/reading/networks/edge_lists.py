"""The reader of a table with an edge in each row: its nodes, its weights, and possible misreadings."""

import re
from bisect import bisect_left
from dataclasses import replace

import numpy as np
import pyarrow as pa
from pyarrow import compute
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dkqs.arrays import Array
from dkqs.reading.delimited import matches
from dkqs.reading.networks.edges import (
    NUMERAL,
    Edges,
    GraphOptions,
    as_numbers,
    between_names,
    question,
    whole_numbers,
    with_directions,
)
from dkqs.reading.networks.headings import MOSTLY, TIME, WEIGHT, places_of
from dkqs.reading.networks.node_columns import (
    FEWEST_TO_TELL,
    EdgeColumns,
    Pair,
    node_columns,
    require_no_further_nodes,
)

GROUPED = r"^[1-9]\d{0,2}(,\d{3})+$"  # as in 1,200
EARLIEST_TIME = 1e8  # as Unix counts it, in 1973
UNCLOSED = r"^[(\[][^)\]]*$"  # a bracket
MOST_PAIRS = 0.8  # a table of dyads may lack a few, and a list of true edges is seldom so dense
DIRECTIONS = {"type": "directed|undirected|mutual", "directed": "directed|undirected|mutual|true|false"}
NO_NAME = r"(?i)^(na|nan|n/a|#n/a|none|null|-|\?)$"


def _require_names(table: EdgeColumns, place: int, is_chosen: bool) -> None:
    """Raise ValueError for a blank node, or among numbers for a word for a gap or a fraction."""
    column = table.columns[place]
    names = table.distinct(place).cast(pa.string()).fill_null("")
    wrong = names.filter(compute.equal(names, "")).to_pylist()
    others = names.filter(~matches(names, NUMERAL))
    if len(others) < len(names) and len(others) <= max(1, (1 - MOSTLY) * len(names)):
        wrong += others.filter(matches(others, NO_NAME)).to_pylist()
        wrong += [name for name in others.to_pylist() if name in (table.names or ())]
    numbers = as_numbers(names)
    if numbers is not None and not is_chosen:
        wrong += names.filter(numbers != np.round(numbers)).to_pylist()
    if wrong:
        row = compute.index(column.cast(pa.string()).fill_null(""), wrong[0]).as_py()
        fault = f"{wrong[0]!r} is no node" if wrong[0] else "a node is missing"
        advice = "; if such numbers are names, give `columns`" * bool(re.match(NUMERAL, wrong[0]))
        raise ValueError(f"{table.where(row)}: {fault} in column {table.label(place)}{advice}")


def _weights_place(table: EdgeColumns, ends: Pair, options: GraphOptions) -> int | None:
    if not options.reads_weights:
        return None
    if options.weights is not None and options.weights is not True:
        place = table.place_of(options.weights)
        if place in ends:
            raise ValueError(f"column {table.label(place)} cannot hold both nodes and weights")
        return place
    after = max(ends) + 1
    if named := places_of(WEIGHT, table.names or []):
        return named[0]
    if after < len(table.columns) and (table.names is None or options.weights):
        return after
    if options.weights:
        raise ValueError("no column is known to hold weights; name it as `weights`")
    return None


def _look_like_times(numbers: Array) -> bool:
    """Whether numbers are whole, and either as large as Unix times or in rising order."""
    is_rising = len(numbers) >= FEWEST_TO_TELL and numbers[0] < numbers[-1] and (np.diff(numbers) >= 0).all()
    return bool((is_rising or numbers.min() > EARLIEST_TIME) and not (numbers % 1).any())


def _why_no_weights(table: EdgeColumns, place: int, weights: Array, options: GraphOptions) -> str:
    """Say why a column of numbers may not be weights; empty if nothing speaks against it."""
    column = table.columns[place]
    if not options.weights and not table.names and _look_like_times(weights):
        return (
            f"column {table.label(place)} looks like times; say `repeats: count` to count the contacts, "
            f"or `weights: {place + 1}` if it holds weights"
        )
    if options.decimal or not pa.types.is_string(column.type):
        return ""
    with_comma = column.filter(compute.match_substring(column, ","))
    if compute.all(compute.match_substring_regex(with_comma, GROUPED)).as_py():
        example = with_comma[0].as_py()
        return f"the comma of the weight {example!r} may mark thousands or decimals; give the `decimal` mark"
    return ""


def _first_without_number(texts: pa.Array, decimal: str | None) -> int:
    def has_fault(row: int) -> bool:
        numbers = as_numbers(texts[: row + 1], decimal)
        return numbers is None or bool(np.isnan(numbers).any())

    return bisect_left(range(len(texts)), True, key=has_fault)


def _with_weights(edges: Edges, table: EdgeColumns, place: int, options: GraphOptions) -> Edges:
    column = table.columns[place]
    weights = as_numbers(column, options.decimal)
    if weights is not None and not np.isnan(weights).any():
        if trouble := _why_no_weights(table, place, weights, options):
            return edges._replace(weight_trouble=trouble)
        note = f"The weights are in column {table.label(place)}."
        return edges._replace(weights=weights, notes=(*edges.notes, note))
    texts = column.cast(pa.string()).fill_null("")
    row = _first_without_number(texts, options.decimal)
    text = texts[row].as_py()
    trouble = f"{table.where(row)} has {text!r} in column {table.label(place)}, which is no weight"
    if "," in text and "." in text:
        trouble += "; if one of its marks parts thousands, give the other as `decimal`"
    return edges._replace(weights=weights, weight_trouble=trouble)


def _mixed_names(names: pa.Array) -> list[str]:
    words = names.filter(~matches(names, NUMERAL))
    if not 0 < len(words) < len(names) / 2:
        return []
    return [f"Most nodes have numbers, but {len(words):,} have names, such as {words[0].as_py()!r}."]


def _gaps_as_names(names: pa.Array) -> tuple[str, ...]:
    gaps = names.filter(matches(names, NO_NAME)).to_pylist()
    return tuple(
        f"{name!r} counts as a node; if it marks a missing one, delete those lines." for name in gaps
    )


def _cut_in_brackets(names: pa.Array) -> tuple[str, ...]:
    cut = names.filter(matches(names, UNCLOSED))
    if not len(cut):
        return ()
    return (f"{cut[0].as_py()!r} counts as a node; if it is part of a name, put the names in quotes.",)


def _respelled(names: pa.Array) -> tuple[str, ...]:
    plain = compute.utf8_lower(compute.utf8_normalize(names, "NFKD")).dictionary_encode()
    if len(plain.dictionary) == len(names):
        return ()
    codes = np.asarray(plain.indices)
    one, other = names.filter(codes == np.bincount(codes).argmax())[:2].to_pylist()
    return (f"{one!r} and {other!r} are two nodes, though they differ only in case or in their encoding.",)


def _numbered_apart(sources: pa.Array, targets: pa.Array) -> tuple[str, ...]:
    """Caution if each column seems to count its own nodes from 1, as in many a bipartite network."""
    ranges = []
    for column in (sources, targets):
        numbers = whole_numbers(column)
        if numbers is None or np.ptp(numbers) + 1 != len(numbers):
            return ()
        ranges.append((numbers.min(), numbers.max()))
    (first, last), (other_first, other_last) = ranges
    if first != other_first or last == other_last or first in (last, other_last):
        return ()
    return (
        f"Its two columns have all numbers from {first} to {last} and to {other_last}; "
        "if they count two kinds of node, say `bipartite: yes`.",
    )


def _lists_most_pairs(edges: Edges, options: GraphOptions) -> bool:
    """Whether nearly all pairs within each group of nodes are listed, as in a table of dyads."""
    size = len(edges.names)
    listed = sparse.coo_array(
        (np.ones(len(edges.sources), bool), (edges.sources, edges.targets)), (size, size)
    )
    _, group_of = connected_components(listed, directed=False)
    members = np.bincount(group_of).astype(float)
    pairs = members * (members - 1) / 2
    if options.bipartite or not np.isin(edges.sources, edges.targets).any():
        left = np.bincount(group_of[np.unique(edges.sources)], minlength=len(members))
        pairs = np.where(
            (left > 1) & (members - left > 1), left * (members - left), pairs
        )  # unless it is a star
    return len(edges.sources) >= MOST_PAIRS * pairs.sum()


def _with_zeros_told(edges: Edges, table: EdgeColumns, unused: list[int], options: GraphOptions) -> Edges:
    """Ask about zeros in an unused column of a table of all pairs, for they mark those that have no edge."""
    for place in sorted(set(unused) - set(places_of(TIME, table.names or []))):
        numbers = as_numbers(table.columns[place])
        if numbers is None or numbers.all() or not numbers.any():
            continue
        if _lists_most_pairs(edges, options):
            query = f"Is a pair with 0 in column {table.label(place)} no edge, or does every line count?"
            raise question(query, f"weights: {place + 1}", "weights: no")
        if np.isin(numbers, (0, 1)).all():
            caveat = f"Every line is an edge, whatever it has in column {table.label(place)}."
            edges = edges._replace(
                caveats=(*edges.caveats, f"{caveat} If 0 means none, name it as `weights`.")
            )
    return edges


def _of_two_kinds(table: EdgeColumns, place: int, kind: str) -> pa.Array:
    """Prefix the nodes' names with their column's heading, or else with `kind`."""
    heading = table.names[place] if table.names else ""
    return compute.binary_join_element_wise(heading or kind, table.columns[place].cast(pa.string()), " ")


def _between_columns(table: EdgeColumns, ends: Pair, options: GraphOptions) -> Edges:
    for end in ends:
        _require_names(table, end, is_chosen=bool(options.columns))
    sources, targets = (table.columns[place] for place in ends)
    if options.bipartite:
        if table.label(ends[0]) == table.label(ends[1]):
            table = replace(table, names=None)
        sources = _of_two_kinds(table, ends[0], "left")
        targets = _of_two_kinds(table, ends[1], "right")
    elif sources.type != targets.type:
        sources, targets = sources.cast(pa.string()), targets.cast(pa.string())
    edges = between_names(sources, targets)
    caveats = edges.caveats + _gaps_as_names(edges.names) + _cut_in_brackets(edges.names)
    caveats += _respelled(edges.names)
    if options.bipartite is None and not options.directed and len(sources) >= FEWEST_TO_TELL:
        caveats += _numbered_apart(*map(table.distinct, ends))
    return edges._replace(caveats=caveats)


def _column_of_directions(table: EdgeColumns) -> int | None:
    """Find a column that says which edges are directed: `directed`, or Gephi's Type."""
    for heading, words in DIRECTIONS.items():
        for place in places_of(re.compile(heading), table.names or []):
            if matches(table.distinct(place).cast(pa.string()), f"(?i)^({words})$").all():
                return place
    return None


def edges_of_table(table: EdgeColumns, options: GraphOptions) -> Edges:
    """Read a table's edges. Raises ValueError for a row that has no two nodes, or with a question."""
    if len(table.columns) < 2:
        raise ValueError(f"{table.where(0)} has one field, and an edge needs two; give the `separator`")
    ends = node_columns(table, options)
    edges = _between_columns(table, ends, options)
    told_in = _column_of_directions(table)
    kinds = None
    if told_in is not None:
        kinds = matches(table.columns[told_in].cast(pa.string()), "(?i)^(directed|true)")
    notes = _mixed_names(edges.names)
    if table.names and (options.directed or (kinds is not None and kinds.any())):
        notes.append(f"An edge leads from column {table.label(ends[0])} to column {table.label(ends[1])}.")
    elif len(table.columns) > 2:
        notes.append(f"The nodes are in the columns {' and '.join(map(table.label, ends))}.")
    edges = edges._replace(notes=tuple(notes))
    place = _weights_place(table, ends, options)
    unused = [at for at in range(len(table.columns)) if at not in (*ends, place, told_in)]
    if not (options.layout or options.columns):
        require_no_further_nodes(table, ends, edges.names)
    could_be_weights = [at for at in unused if not table.names or table.names[at]]
    if place is not None:
        edges = _with_weights(edges, table, place, options)
        unused += [place] * bool(edges.weight_trouble)
    elif could_be_weights and options.reads_weights:
        edges = _with_zeros_told(edges, table, could_be_weights, options)
        edges = edges._replace(
            weight_trouble="no column is known to hold them; name it as `weights`, "
            "or say `repeats: count` if each line is a contact, or `weights: no`"
        )
    if unused:
        note = f"Columns that are not used: {', '.join(map(table.label, sorted(unused)))}."
        edges = edges._replace(notes=(*edges.notes, note))
    return edges if kinds is None else with_directions(edges, kinds, options)
