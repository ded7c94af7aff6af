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
from dkqs.reading.networks.fields import ARROW, Lines, lines_of
from dkqs.reading.networks.headings import Headings, headings_of
from dkqs.reading.networks.matrices import edges_of_matrix, edges_of_unnamed_matrix, is_matrix, order_of_rows
from dkqs.reading.networks.misreadings import (
    LONGEST_QUOTE,
    headings_with_nodes,
    lone_first_edge,
    numbered_columns,
    require_kinds_told,
    require_no_list_of_nodes,
    require_one_header,
    require_separator_told,
)
from dkqs.reading.networks.node_columns import EdgeColumns
from dkqs.reading.text import number

CLAIM_OF_DIRECTION = re.compile(r"(?<![\w-])(?<!not )(directed|asym|digraph)\b", re.IGNORECASE)


def _square(lines: Lines) -> np.ndarray | None:
    """The fields, if they are as many numbers in each line as there are lines."""
    size = len(lines.numbers)
    if size < 2 or (lines.widths != size).any():
        return None
    numbers = as_numbers(lines.fields.flatten())
    return None if numbers is None else numbers.reshape(size, size)


def _as_labelled_matrix(lines: Lines, options: GraphOptions) -> Edges | None:
    """Read a matrix with the nodes' names above it and at its left, in any order. A blank is no edge."""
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
    """Whether fields could be names. Numbers that repeat, or are not whole, are a row of the table."""
    if as_numbers(pa.array(fields, pa.string())) is None:
        return True
    return len(set(fields)) == len(fields) and whole_numbers(pa.array(fields, pa.string())) is not None


def _as_matrix(lines: Lines, options: GraphOptions) -> Edges | None:
    """Read a matrix with the nodes' names on two sides, above it alone, or nowhere."""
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
    """Whether the lines have the form `1: 2 3`, which is a node and its neighbours."""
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


def edges_of_text(text: str, options: GraphOptions) -> Edges:
    """Read the edges of a text. Raises ValueError for a line that cannot be read, or with a question."""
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
        require_separator_told(body, options)
        require_kinds_told(body, options)
        edges = _of_edge_list(body, headings.names, options)
        if options.layout is None:
            require_no_list_of_nodes(body, edges)
        if options.header is None:
            edges = edges._replace(caveats=edges.caveats + headings_with_nodes(lines, headings, edges))
        if not headings.lines and options.header is None:
            require_one_header(body, edges)
            notes += lone_first_edge(body, edges)
            edges = edges._replace(caveats=edges.caveats + numbered_columns(body, edges))
    if lines.separator == ARROW:
        edges = edges._replace(is_directed=True)
    for comment in filter(CLAIM_OF_DIRECTION.search, lines.first_comments):
        edges = edges._replace(claim_of_direction=f"its comment {comment[:LONGEST_QUOTE]!r}")
    return edges._replace(notes=(*notes, *edges.notes))
