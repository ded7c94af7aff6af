"""Signs that the lines of a text are not the edges that they seem to be."""

import re

import numpy as np
import pyarrow as pa
from pyarrow import compute

from dkqs.reading.delimited import SPACE
from dkqs.reading.networks.edges import (
    Edges,
    GraphOptions,
    as_numbers,
    question,
)
from dkqs.reading.networks.headings import Headings, names_both_ends
from dkqs.reading.networks.lines import SIGNS, Lines
from dkqs.reading.text import number

CLAIM_OF_TWO_KINDS = re.compile(r"(?<![\w-])(?<!not )(bip|bipartite|two-mode)\b", re.IGNORECASE)
ANY_SEPARATORS = re.compile(rf"(?:\s|{'|'.join(map(re.escape, SIGNS))})+")
LONGEST_QUOTE = 60
FEWEST_LISTED = 3  # nodes; two lines with a leaf each begin many a list of edges


def _has_a_node(fields: list[str], edges: Edges) -> bool:
    return bool(compute.any(compute.is_in(pa.array(fields), edges.names)).as_py())


def require_headings_told(lines: Lines, headings: Headings, edges: Edges) -> None:
    """Ask about a skipped heading that names a node: it may be that node's only edge, or split otherwise."""
    for index in range(headings.lines):
        fields = lines.row(index)
        line = f"Line {lines.numbers[index]}"
        has_word = any(field and number(field) is None for field in fields)
        if has_word and _has_a_node(fields[:2], edges):
            raise question(f"{line} names a node. Is it a heading, or an edge?", "header: yes", "header: no")
        parts = ANY_SEPARATORS.split(fields[0])[:2]
        if len(parts) == 2 and _has_a_node(parts, edges):
            query = f"{line} names a node. If it is an edge, give it the separator of the other lines."
            raise question(f"{query} Is it a heading?", "header: yes")


def _ends_share_names(lines: Lines) -> bool:
    return bool(compute.any(compute.is_in(lines.column(0), lines.column(1))).as_py())


def require_separator_told(lines: Lines, options: GraphOptions) -> None:
    """Raise ValueError if nodes recur in both columns only when spaces separate the fields."""
    if lines.separator == SPACE or options.separator or options.columns or options.bipartite:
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


def _rows_with_first_nodes(edges: Edges) -> np.ndarray:
    """Find the rows that have a node of the first edge, which is among them."""
    first = edges.sources[0], edges.targets[0]
    return np.flatnonzero(np.isin(edges.sources, first) | np.isin(edges.targets, first))


def require_one_header(lines: Lines, edges: Edges) -> None:
    """Raise ValueError for a repeated header, as in joined files, which would pass for an edge."""
    if not names_both_ends(lines.row(0)):
        return
    rows = _rows_with_first_nodes(edges)
    are_alike = (edges.sources[rows] == edges.sources[0]) & (edges.targets[rows] == edges.targets[0])
    if len(rows) > 1 and are_alike.all():
        raise ValueError(
            f"line {lines.numbers[rows[1]]} repeats the header; "
            "delete it, or say `header: no` if both are edges"
        )


def require_kinds_told(lines: Lines, options: GraphOptions) -> None:
    for comment in filter(CLAIM_OF_TWO_KINDS.search, lines.first_comments):
        if options.bipartite is None and _ends_share_names(lines):
            query = f"Does each column count its own kind of node, as {comment[:LONGEST_QUOTE]!r} suggests?"
            raise question(query, "bipartite: yes", "bipartite: no")


def require_no_list_of_nodes(lines: Lines, edges: Edges) -> None:
    """Raise ValueError if lines such as `7 Ann` list the nodes before the edges, as in TGF."""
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


def lone_first_edge(lines: Lines, edges: Edges) -> list[str]:
    """Remark on a first edge whose nodes occur nowhere else, which may be a header in unknown words."""
    is_alone = len(_rows_with_first_nodes(edges)) == 1
    if len(edges.sources) < 2 or not is_alone or as_numbers(pa.array(lines.row(0))) is not None:
        return []
    return [f"Line {lines.numbers[0]} counts as an edge, though its nodes occur nowhere else."]


def with_numbered_columns_told(lines: Lines, edges: Edges) -> Edges:
    """Remark on a first line 0,1, as pandas heads unnamed columns. Warn if it is node 0's only edge."""
    first = lines.row(0)
    if lines.separator != "," or first != list(map(str, range(len(first)))):
        return edges
    remark = f"Its first line, {','.join(first)}, counts as an edge; if it is a header, say `header: yes`."
    if edges.sources[0] in edges.sources[1:] or edges.sources[0] in edges.targets:
        return edges._replace(notes=(*edges.notes, remark))
    return edges._replace(caveats=(*edges.caveats, remark))
