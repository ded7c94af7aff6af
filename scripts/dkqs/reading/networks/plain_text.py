"""A text that has a list of edges, a matrix, or each node's neighbours."""

import re

import numpy as np
import pyarrow as pa
from pyarrow import compute

from dkqs.reading.networks.edge_lists import edges_of_table
from dkqs.reading.networks.edges import (
    Edges,
    GraphOptions,
    as_numbers,
    between_names,
    counted,
    distinct_names,
    question,
    whole_numbers,
)
from dkqs.reading.networks.fields import ARROW, SEPARATORS, Lines, lines_of
from dkqs.reading.networks.headings import Headings, headings_of, names_both_ends
from dkqs.reading.networks.matrices import edges_of_matrix, edges_of_unnamed_matrix, is_matrix, order_of_rows
from dkqs.reading.networks.node_columns import EdgeColumns
from dkqs.reading.text import number

CLAIM_OF_DIRECTION = re.compile(r"(?<![\w-])(?<!not )(directed|asym|digraph)\b", re.IGNORECASE)
CLAIM_OF_TWO_KINDS = re.compile(r"(?<![\w-])(?<!not )(bip|bipartite|two-mode)\b", re.IGNORECASE)
ANY_SEPARATORS = re.compile(rf"(?:\s|{'|'.join(map(re.escape, SEPARATORS))})+")
LONGEST_QUOTE = 60
FEWEST_LISTED = 3  # nodes; two lines with a leaf each begin many a list of edges


def _square(lines: Lines) -> np.ndarray | None:
    """The fields, if they are as many numbers in each line as there are lines."""
    size = len(lines.numbers)
    if size < 2 or (lines.widths != size).any():
        return None
    numbers = as_numbers(lines.fields.flatten())
    return None if numbers is None else numbers.reshape(size, size)


def _as_labelled_matrix(lines: Lines, options: GraphOptions) -> Edges | None:
    """With the nodes' names above it and at its left, in any order. A blank cell is no edge."""
    body = lines.after(1)
    size = len(body.numbers)
    first_line = lines.row(0)
    # The first line of a symmetric matrix is its first column too, but it begins with a number.
    if not 2 <= size <= len(first_line) or any(number(text) is not None for text in first_line[:-size]):
        return None
    fewest_fields = 1 if lines.separator else size + 1  # between spaces, a blank cell leaves no trace
    if body.widths.min() < fewest_fields or body.widths.max() > size + 1:
        return None
    names = first_line[-size:]
    order = order_of_rows(body.column(0).to_pylist(), names)
    if order is None:
        return None
    cells = pa.concat_arrays([body.column(place + 1) for place in range(size)])
    numbers = as_numbers(compute.if_else(compute.equal(cells, ""), "0", cells))
    if numbers is None:
        return None
    return edges_of_matrix(numbers.reshape(size, size).T[order], distinct_names(names), options)


def _could_name_nodes(fields: list[str]) -> bool:
    """Numbers that repeat, or are not whole, are a row of the table."""
    if as_numbers(pa.array(fields, pa.string())) is None:
        return True
    return len(set(fields)) == len(fields) and whole_numbers(pa.array(fields, pa.string())) is not None


def _as_matrix(lines: Lines, options: GraphOptions) -> Edges | None:
    """With the nodes' names on two sides, above it alone, or nowhere."""
    if labelled := _as_labelled_matrix(lines, options):
        return labelled
    if (square := _square(lines)) is not None and is_matrix(square, options):
        return edges_of_unnamed_matrix(square, 1, options)
    body = lines.after(1)
    size = len(body.numbers)
    names = lines.row(0)[-size:] if size else []
    square = _square(body)
    is_header = len(names) == lines.widths[0] and (size > 3 or options.layout == "matrix")
    if square is not None and is_header and _could_name_nodes(names) and is_matrix(square, options):
        return edges_of_matrix(square, distinct_names(names), options)
    if options.layout == "matrix":
        raise ValueError(
            "an adjacency matrix is a square of numbers, with the same names along its two sides or none; "
            f"this has {counted(size + 1, 'line')} of up to {lines.widths.max():,} fields"
        )
    return None


def _of_neighbours(lines: Lines) -> Edges:
    nodes = compute.utf8_rtrim(lines.column(0), ":")
    neighbours = compute.list_slice(lines.fields, 1)
    sources = nodes.take(compute.list_parent_indices(neighbours))
    edges = between_names(sources, neighbours.flatten())
    return edges._replace(notes=("Each line is a node and its neighbours.", *edges.notes))


def _has_colons(lines: Lines) -> bool:
    """As in `1: 2 3`, which is a node and its neighbours."""
    return lines.row(-1)[0].endswith(":") and compute.all(compute.ends_with(lines.column(0), ":")).as_py()


def _require_even(lines: Lines, names: list[str] | None, options: GraphOptions) -> None:
    widths = lines.widths
    if names and widths.max() > len(names):
        line = lines.numbers[widths.argmax()]
        raise ValueError(
            f"line {line} has {widths.max()} fields, and the header {len(names)}; "
            "put a name that holds the separator in quotes"
        )
    if names or options.layout or options.columns or widths.min() == widths.max():
        return
    usual = np.bincount(widths).argmax()
    odd = (widths != usual).argmax()
    raise question(
        f"Line {lines.numbers[odd]} has {counted(widths[odd], 'field')}, and others have {usual}. If that is "
        "no slip, does each line begin with an edge, or is it a node with all its neighbours?",
        "layout: edges",
        "layout: neighbours",
    )


def _of_edge_list(lines: Lines, names: list[str] | None, options: GraphOptions) -> Edges:
    _require_even(lines, names, options)
    columns = [lines.column(place) for place in range(len(names or []) or lines.widths.max())]
    while len(columns) > 2 and not options.columns and compute.all(compute.equal(columns[0], "")).as_py():
        columns.pop(0)
        names = names and names[1:]
    return edges_of_table(EdgeColumns(columns, names, lambda row: f"line {lines.numbers[row]}"), options)


def _skipped(lines: Lines, headings: Headings) -> list[str]:
    notes = []
    for index in range(headings.lines):
        text = " ".join(lines.row(index)).strip()[:LONGEST_QUOTE]
        notes.append(f"Line {lines.numbers[index]}, {text!r}, is a heading.")
    if len(later := lines.later_comments):
        notes.append(f"Among the edges, {counted(len(later), 'comment')} from line {later[0]} on: skipped.")
    return notes


def _headings_with_nodes(lines: Lines, headings: Headings, edges: Edges) -> tuple[str, ...]:
    """Such a line may be the only edge of a node whose name is a word, or have another separator."""
    for index in range(headings.lines):
        fields = lines.row(index)
        has_word = any(field and number(field) is None for field in fields)
        if has_word and compute.any(compute.is_in(pa.array(fields[:2]), edges.names)).as_py():
            return (
                f"Line {lines.numbers[index]} is skipped as a heading; if it is an edge, say `header: no`.",
            )
        parts = ANY_SEPARATORS.split(fields[0])[:2]
        if len(parts) == 2 and compute.any(compute.is_in(pa.array(parts), edges.names)).as_py():
            return (
                f"Line {lines.numbers[index]} is skipped as a heading; "
                "if it is an edge, give it the separator of the other lines.",
            )
    return ()


def _ends_share_names(lines: Lines) -> bool:
    return bool(compute.any(compute.is_in(lines.column(0), lines.column(1))).as_py())


def _require_separator_told(lines: Lines, options: GraphOptions) -> None:
    """Nodes recur in both columns. If they do so only when spaces separate, the separator is in doubt."""
    if not lines.separator or options.separator or options.columns or options.bipartite:
        return
    first_two = pa.concat_arrays([lines.column(0), lines.column(1)])
    if not compute.any(compute.match_substring(first_two, " ")).as_py() or _ends_share_names(lines):
        return
    sign = "tab" if lines.separator == "\t" else repr(lines.separator)
    if _ends_share_names(lines.split_at_spaces(lines.separator)):
        raise question(
            f"Are its fields separated by spaces, or by {sign}?", "separator: space", f"separator: {sign}"
        )
    if _ends_share_names(lines.split_at_spaces(" ")):
        raise ValueError(
            f"both spaces and {sign} seem to separate its fields; use one of them throughout, "
            f"or say `separator: {sign}` if the spaces belong to names"
        )


def _require_one_header(lines: Lines, edges: Edges) -> None:
    """Files that were joined have one each, and it passes for an edge, since its words recur."""
    if not names_both_ends(lines.row(0)):
        return
    first = edges.sources[0], edges.targets[0]
    rows = np.flatnonzero(np.isin(edges.sources, first) | np.isin(edges.targets, first))
    if len(rows) > 1 and (edges.sources[rows] == first[0]).all() and (edges.targets[rows] == first[1]).all():
        raise ValueError(
            f"line {lines.numbers[rows[1]]} repeats the header; "
            "delete it, or say `header: no` if both are edges"
        )


def _require_kinds_told(lines: Lines, options: GraphOptions) -> None:
    for comment in filter(CLAIM_OF_TWO_KINDS.search, lines.first_comments):
        if options.bipartite is None and _ends_share_names(lines):
            doubt = f"Does each column count its own kind of node, as {comment[:LONGEST_QUOTE]!r} suggests?"
            raise question(doubt, "bipartite: yes", "bipartite: no")


def _require_no_list_of_nodes(lines: Lines, edges: Edges) -> None:
    """TGF and many a program put one before the edges. Its lines have an id and a label, as in `7 Ann`."""
    degrees = np.bincount(np.concatenate([edges.sources, edges.targets]))
    is_word = np.asarray(compute.invert(compute.ascii_is_decimal(edges.names)))
    is_label = (degrees == 1)[edges.targets] | (edges.sources == edges.targets)
    is_label |= is_word[edges.targets] & ~is_word[edges.sources]
    count = int(is_label.argmin())
    ids = edges.sources[:count]
    if count < FEWEST_LISTED or len(np.unique(ids)) < count:
        return
    if np.isin(edges.sources[count:], ids).all() and np.isin(edges.targets[count:], ids).all():
        raise ValueError(
            f"lines {lines.numbers[0]} to {lines.numbers[count - 1]} look like a list of the nodes; "
            "delete them, or say `layout: edges` if they are edges"
        )


def _lone_first_edge(lines: Lines, edges: Edges) -> list[str]:
    """A header in words that are not known looks like this."""
    first = edges.sources[0], edges.targets[0]
    is_alone = not (np.isin(edges.sources[1:], first).any() or np.isin(edges.targets[1:], first).any())
    if len(edges.sources) < 2 or not is_alone or as_numbers(pa.array(lines.row(0))) is not None:
        return []
    return [f"Line {lines.numbers[0]} counts as an edge, though its nodes occur nowhere else."]


def _numbered_columns(lines: Lines, edges: Edges) -> tuple[str, ...]:
    """pandas writes 0,1 above columns that have no names. As an edge, it is the only one of the node 0."""
    first = lines.row(0)
    node = edges.sources[0]
    recurs = (edges.sources[1:] == node).any() or (edges.targets == node).any()
    if recurs or lines.separator != "," or first != list(map(str, range(len(first)))):
        return ()
    return (f"Its first line, {','.join(first)}, counts as an edge; if it is a header, say `header: yes`.",)


def edges_of_text(text: str, options: GraphOptions) -> Edges:
    """Raises ValueError for a line that cannot be read, or with a question."""
    lines = lines_of(text, options.separator)
    if options.layout is None and _has_colons(lines):
        options = options.model_copy(update={"layout": "neighbours"})
    if options.layout in (None, "matrix") and (matrix := _as_matrix(lines, options)):
        return matrix
    headings = Headings(int(bool(options.header)), None)
    if options.layout != "neighbours":
        headings = headings_of(lines, options.header)
    body = lines.after(headings.lines)
    if not len(body.numbers):
        raise ValueError("it has no edges")
    notes = _skipped(lines, headings)
    if options.layout == "neighbours":
        edges = _of_neighbours(body)
    elif options.layout is None and headings.lines and (edges_of_square := _as_matrix(body, options)):
        edges = edges_of_square
    else:
        _require_separator_told(body, options)
        _require_kinds_told(body, options)
        edges = _of_edge_list(body, headings.names, options)
        if options.layout is None:
            _require_no_list_of_nodes(body, edges)
        if options.header is None:
            edges = edges._replace(doubts=edges.doubts + _headings_with_nodes(lines, headings, edges))
        if not headings.lines and options.header is None:
            _require_one_header(body, edges)
            notes += _lone_first_edge(body, edges)
            edges = edges._replace(doubts=edges.doubts + _numbered_columns(body, edges))
    if lines.separator == ARROW:
        edges = edges._replace(is_directed=True)
    for comment in filter(CLAIM_OF_DIRECTION.search, lines.first_comments):
        edges = edges._replace(claim_of_direction=f"its comment {comment[:LONGEST_QUOTE]!r}")
    return edges._replace(notes=(*notes, *edges.notes))
