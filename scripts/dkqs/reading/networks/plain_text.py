"""A text that has a list of edges, a matrix, or each node's neighbours."""

import re

import numpy as np
import pyarrow as pa
from pyarrow import compute

from dkqs.reading.delimited import SPACE
from dkqs.reading.networks.edge_lists import edges_of_table
from dkqs.reading.networks.edges import (
    Edges,
    GraphOptions,
    as_numbers,
    between_names,
    counted,
    distinct_names,
    numbered,
    question,
    whole_numbers,
)
from dkqs.reading.networks.headings import Headings, headings_of, heads_a_list
from dkqs.reading.networks.lines import ARROW, Lines, lines_of
from dkqs.reading.networks.matrices import (
    edges_of_crossed,
    edges_of_incidence,
    edges_of_matrix,
    edges_of_unnamed_matrix,
    is_matrix,
)
from dkqs.reading.networks.misreadings import (
    LONGEST_QUOTE,
    lone_first_edge,
    require_headings_told,
    require_kinds_told,
    require_no_list_of_nodes,
    require_one_header,
    require_separator_told,
    with_numbered_columns_told,
)
from dkqs.reading.networks.node_columns import EdgeColumns
from dkqs.reading.text import number

CLAIM_OF_DIRECTION = re.compile(r"(?<![\w-])(?<!not )(directed|asym|digraph)\b", re.IGNORECASE)


def _block(lines: Lines, options: GraphOptions) -> np.ndarray | None:
    """Return the fields as a matrix, if they are as many numbers in each line."""
    height = len(lines.numbers)
    if height < 2 or np.ptp(lines.widths) or (options.layout != "incidence" and lines.widths[0] != height):
        return None
    numbers = as_numbers(lines.fields.flatten(), options.decimal)
    return None if numbers is None else numbers.reshape(height, -1)


def _as_labelled_matrix(lines: Lines, options: GraphOptions) -> Edges | None:
    """Read a matrix with the nodes' names above it and at its left, in any order. A blank is no edge."""
    body = lines.after(1)
    if len(body.numbers) < 2 or options.header is False:
        return None
    first_line = lines.row(0)
    # Above the rows' names stands a blank, a word, or nothing, as R writes it.
    has_corner = len(first_line) >= int(body.widths.max())
    names = first_line[has_corner:]
    if not names or has_corner and number(first_line[0]) is not None or body.widths.max() > len(names) + 1:
        return None
    if len(names) != len(body.numbers) and heads_a_list(first_line) and not options.layout:
        return None
    if lines.separator == SPACE and body.widths.min() <= len(names):  # there a blank cell leaves no trace
        return None
    cells = pa.concat_arrays([body.column(place + 1) for place in range(len(names))])
    numbers = as_numbers(compute.if_else(compute.equal(cells, ""), "0", cells), options.decimal)
    if numbers is None:
        return None
    return edges_of_crossed(numbers.reshape(len(names), -1).T, body.column(0).to_pylist(), names, options)


def _could_name_nodes(fields: list[str]) -> bool:
    """Whether fields could be names. Numbers that repeat, or are not whole, are a row of the table."""
    if as_numbers(pa.array(fields, pa.string())) is None:
        return True
    return len(set(fields)) == len(fields) and whole_numbers(pa.array(fields, pa.string())) is not None


def _as_matrix(lines: Lines, options: GraphOptions) -> Edges | None:
    """Read a matrix with the nodes' names on two sides, above it alone, or nowhere."""
    if options.columns or options.layout in ("edges", "neighbours"):
        return None
    if labelled := _as_labelled_matrix(lines, options):
        return labelled
    block = None if options.header else _block(lines, options)
    if block is not None and (options.layout or is_matrix(block, options)):
        return edges_of_unnamed_matrix(block, 1, options)
    names = lines.row(0)
    block = None if options.header is False else _block(lines.after(1), options)
    is_header = block is not None and len(names) == block.shape[1] and _could_name_nodes(names)
    if block is not None and is_header and options.layout == "incidence":
        return edges_of_incidence(block, numbered(len(block), 1).to_pylist(), names, options)
    if block is not None and is_header and (len(names) > 3 or options.layout) and is_matrix(block, options):
        return edges_of_matrix(block, distinct_names(names), options)
    if options.layout:
        shape = (
            "a square of numbers, with the same names"
            if options.layout == "matrix"
            else "numbers, with names"
        )
        raise ValueError(
            f"such a matrix is {shape} along its two sides or none; "
            f"this has {counted(len(lines.numbers), 'line')} of up to {lines.widths.max():,} fields"
        )
    return None


def _of_neighbours(lines: Lines, options: GraphOptions) -> Edges:
    if options.weights or options.columns:
        raise ValueError("a list of neighbours has no `weights` and no `columns`")
    nodes = compute.utf8_rtrim(lines.column(0), ":")
    neighbours = compute.list_slice(lines.fields, 1)
    sources = nodes.take(compute.list_parent_indices(neighbours))
    edges = between_names(sources, neighbours.flatten())
    return edges._replace(notes=("Each line is a node and its neighbours.", *edges.notes))


def _lists_neighbours(lines: Lines) -> bool:
    """Whether the lines have the form `1: 2 3`."""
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
    lines = lines_of(text, options)
    if options.layout is None and _lists_neighbours(lines):
        options = options.model_copy(update={"layout": "neighbours"})
        lines = lines_of(text, options)  # anew, for such a list may have its separator in few lines
    if lines.attribute:
        options = options.model_copy(update={"weights": True})
    if matrix := _as_matrix(lines, options):
        return matrix
    headings = Headings(int(bool(options.header)), None)
    if options.layout != "neighbours":
        headings = headings_of(lines, options.header)
    body = lines.after(headings.lines)
    if not len(body.numbers):
        raise ValueError("it has no edges")
    notes = _skipped(lines, headings)
    if options.layout == "neighbours":
        edges = _of_neighbours(body, options)
    elif headings.lines and (matrix := _as_matrix(body, options.model_copy(update={"header": None}))):
        edges = matrix
    else:
        require_separator_told(body, options)
        require_kinds_told(body, options)
        edges = _of_edge_list(body, headings.names, options)
        if options.layout is None:
            require_no_list_of_nodes(body, edges)
        if options.header is None:
            require_headings_told(lines, headings, edges)
        if not headings.lines and options.header is None:
            require_one_header(body, edges)
            notes += lone_first_edge(body, edges)
            edges = with_numbered_columns_told(body, edges)
    if lines.separator == ARROW:
        edges = edges._replace(is_directed=True)
    for comment in filter(CLAIM_OF_DIRECTION.search, lines.first_comments):
        edges = edges._replace(claim_of_direction=f"its comment {comment[:LONGEST_QUOTE]!r}")
    return edges._replace(notes=(*notes, *edges.notes))
