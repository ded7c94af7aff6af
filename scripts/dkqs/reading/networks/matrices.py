"""Matrices: of adjacency, whose entry [i, j] is the edge from i to j, and of incidence, between two kinds."""

from typing import TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy import sparse

from dkqs.arrays import Array
from dkqs.reading.networks.edges import (
    Edges,
    GraphOptions,
    distinct_names,
    in_order,
    numbered,
    question,
    require_within_limit,
)
from dkqs.reading.networks.node_columns import WIDEST_UNNAMED
from dkqs.reading.text import SUMMARY, number

Matrix: TypeAlias = Array | sparse.sparray


def is_matrix(square: Array, options: GraphOptions) -> bool:
    """Whether a square of numbers is an adjacency matrix. Raises ValueError if it could be an edge list."""
    if options.layout or options.columns:
        return options.layout == "matrix"
    ends = square[:, :2]
    size = len(square)
    if (ends != np.round(ends)).any():
        return True
    if size < 3 and not np.isin(square, (0, 1)).all():
        return False
    if size > 3 and np.isin(square, (0, 1)).all():  # no list of edges has only two nodes
        return True
    has_loops_or_repeats = (ends[:, 0] == ends[:, 1]).any() or len(np.unique(ends, axis=0)) < size
    if size > WIDEST_UNNAMED and has_loops_or_repeats:
        return True
    query = f"Is this table of {size} by {size} numbers a list of edges, or an adjacency matrix?"
    raise question(query, "layout: edges", "layout: matrix")


def _entries(given: Matrix, options: GraphOptions, is_adjacency: bool) -> sparse.coo_array:
    """List the entries other than 0. An adjacency matrix may have anything on its diagonal, such as NA."""
    options.refuse("a matrix", "columns")
    if not isinstance(options.weights, bool | None) or options.layout in ("edges", "neighbours"):
        raise ValueError("it is a matrix, whose entries are the weights, and has no columns or other layout")
    if options.repeats == "count" and isinstance(given, np.ndarray):
        raise ValueError("it is a matrix, whose entries are the weights, and has no repeats to count")
    require_within_limit(max(given.shape), "nodes")
    require_within_limit(
        int(np.count_nonzero(given)) if isinstance(given, np.ndarray) else given.nnz, "entries"
    )
    matrix = sparse.coo_array(given)
    is_kept = (matrix.data != 0) & ~(is_adjacency & (matrix.row == matrix.col) & ~np.isfinite(matrix.data))
    if matrix.dtype.kind == "c" or not np.isfinite(matrix.data[is_kept]).all():
        raise ValueError("the matrix has entries that are no real numbers; write 0 where there is no edge")
    places = matrix.row[is_kept], matrix.col[is_kept]
    return sparse.coo_array((matrix.data[is_kept].astype(float), places), matrix.shape)


def _weights(values: Array, options: GraphOptions) -> Array | None:
    return values if options.reads_weights and (values != 1).any() else None


def edges_of_matrix(
    given: Matrix, names: pa.Array, options: GraphOptions, is_triangle: bool = False
) -> Edges:
    """Read an adjacency matrix, which is directed unless it is symmetric, or the triangle of such a one."""
    entries = _entries(given, options, is_adjacency=True)
    rows, columns, values = entries.row, entries.col, entries.data
    is_directed = not is_triangle and bool((entries.tocsr() != entries.T.tocsr()).nnz)
    if is_directed and options.directed is None and not ((rows < columns).any() and (rows > columns).any()):
        query = "The matrix has entries on one side of its diagonal only. Are its edges directed?"
        raise question(query, "directed: no", "directed: yes")
    note = "It is an adjacency matrix."
    if is_triangle:
        rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
    elif is_directed:
        note = "It is an adjacency matrix that is not symmetric"
        note += "." if options.directed is False else ", and an edge leads from its row to its column."
    else:
        rows, columns, values = (array[rows <= columns] for array in (rows, columns, values))
    return in_order(Edges(names, rows, columns, _weights(values, options), is_directed, (note,)))


def _of_nodes_by_edges(entries: sparse.coo_array, names: list[str], options: GraphOptions) -> Edges:
    """Read a matrix in which each column is an edge, from its negative entry to its positive one."""
    if (np.bincount(entries.col, minlength=entries.shape[1]) != 2).any():
        raise ValueError("not every column has two entries, as an edge would; say `bipartite: yes`")
    order = np.lexsort((entries.data, entries.col))
    sources, targets = entries.row[order].reshape(-1, 2).T
    first, second = entries.data[order].reshape(-1, 2).T
    if (abs(first) != abs(second)).any():
        raise ValueError("the two entries of a column differ in size, so it is no edge; say `bipartite: yes`")
    note = "It is an incidence matrix, whose rows are nodes and whose columns are edges."
    edges = Edges(distinct_names(names), sources, targets, _weights(abs(second), options), False, (note,))
    if (first < 0).all():
        edges = edges._replace(is_directed=None, claim_of_direction="the sign of its entries")
    return in_order(edges)


def edges_of_incidence(given: Matrix, rows: list[str], columns: list[str], options: GraphOptions) -> Edges:
    """Read an incidence matrix, whose rows are nodes, and whose columns are other nodes or edges."""
    entries = _entries(given, options, is_adjacency=False)
    if options.bipartite is None and (np.bincount(entries.col, minlength=len(columns)) == 2).all():
        query = "Each column has two entries. Is it a node of a second kind, or an edge between two rows?"
        raise question(query, "bipartite: yes", "bipartite: no")
    if options.bipartite is False:
        return _of_nodes_by_edges(entries, rows, options)
    names = rows + columns
    if not set(rows).isdisjoint(columns):
        names = [f"row {name}" for name in rows] + [f"column {name}" for name in columns]
    kinds = {"type": np.repeat(np.array([False, True], object), entries.shape)}
    weights = _weights(entries.data, options)
    note = "It is an incidence matrix, whose rows and columns are two kinds of node."
    targets = len(rows) + entries.col
    is_directed = bool(options.directed)
    edges = Edges(
        distinct_names(names), entries.row, targets, weights, is_directed, (note,), attributes=kinds
    )
    return in_order(edges)


def _order_of_rows(rows: list[str], columns: list[str]) -> NDArray | None:
    """Match each column's name to its row; None unless rows and columns are the same nodes."""
    if rows == columns:
        return np.arange(len(rows))
    place = {name: index for index, name in enumerate(rows)}
    if len(place) < len(rows) or sorted(rows) != sorted(columns):
        return None
    return np.array([place[name] for name in columns])


def _is_margin(name: str, cells: Array) -> bool:
    """Whether the last row is named as a total, as by pandas' All, and is one. A node may be called Max."""
    is_named = name == "All" or bool(SUMMARY.fullmatch(name))
    return is_named and np.allclose(cells[-1], np.nansum(cells[:-1], axis=0))


def edges_of_crossed(
    cells: Array, rows: list[str], columns: list[str], options: GraphOptions
) -> Edges | None:
    """Read numbers with names at their left and above them; None if they are no matrix by those names."""
    height = len(rows) - _is_margin(rows[-1], cells)
    width = len(columns) - _is_margin(columns[-1], cells.T)
    edges = _of_crossed(cells[:height, :width], rows[:height], columns[:width], options)
    margins = [f"row {name!r}" for name in rows[height:]] + [f"column {name!r}" for name in columns[width:]]
    notes = (f"The {margin} is left out as a summary; rename it if it is a node." for margin in margins)
    return edges and edges._replace(notes=(*edges.notes, *notes))


def _of_crossed(cells: Array, rows: list[str], columns: list[str], options: GraphOptions) -> Edges | None:
    order = _order_of_rows(rows, columns)
    if options.layout == "incidence" or (options.bipartite and order is not None):
        return edges_of_incidence(cells, rows, columns, options)
    if order is not None:
        return edges_of_matrix(cells[order], distinct_names(columns), options)
    may_be_respelled = len(rows) == len(columns) and all(
        row == column or row not in columns for row, column in zip(rows, columns, strict=True)
    )
    if options.layout == "matrix" and may_be_respelled:
        edges = edges_of_matrix(cells, distinct_names(rows), options)
        return edges._replace(notes=(*edges.notes, "Its columns are the nodes of its rows, in their order."))
    are_named = len(set(rows)) == len(rows) and not all(name.isdecimal() for name in rows)
    are_named |= may_be_respelled and all(map(str.endswith, columns, rows))
    is_binary = np.isin(cells, (0, 1)).all() and len(set(rows)) == len(rows)
    is_headed = len(columns) > 2 or (len(columns) == 2 and all(number(name) is None for name in columns))
    if options.layout or not is_headed or not (are_named or is_binary):
        return None
    if options.bipartite or (is_binary and len(rows) != len(columns) and set(rows).isdisjoint(columns)):
        return edges_of_incidence(cells, rows, columns, options)
    if may_be_respelled:  # as R does, which makes X101 of 101
        raise question(
            "Its two sides have different names. Are they the same nodes in one order, or two kinds of node?",
            "layout: matrix",
            "layout: incidence",
        )
    raise question(
        "It is no square matrix with the same nodes along both sides; if it should be, correct the names. "
        "Are its rows and its columns two kinds of node, or does each line begin with an edge?",
        "layout: incidence",
        "columns: [1, 2]",
    )


def edges_of_unnamed_matrix(
    given: Matrix, first: int, options: GraphOptions, is_triangle: bool = False
) -> Edges:
    """Read a matrix whose nodes are numbered from `first`: 1 in a file, and 0 in Python."""
    height, width = given.shape
    require_within_limit(max(height, width), "nodes")
    if (options.layout == "incidence" or options.bipartite) and not is_triangle:
        rows, columns = (numbered(count, first).to_pylist() for count in given.shape)
        edges = edges_of_incidence(given, rows, columns, options)
    elif height == width and options.layout != "incidence":
        edges = edges_of_matrix(given, numbered(height, first), options, is_triangle)
    elif is_triangle:
        raise ValueError("a symmetric matrix is square, and its rows and columns are the same nodes")
    else:
        query = (
            f"An adjacency matrix is square, and this one is {height:,} by {width:,}. Is it one of incidence?"
        )
        raise question(query, "layout: incidence")
    return edges._replace(notes=(*edges.notes, f"Its nodes are numbered from {first}."))
