"""An adjacency matrix, whose entry [i, j] is the edge from i to j."""

import numpy as np
import pyarrow as pa
from scipy import sparse

from dkqs.arrays import Array
from dkqs.reading.networks.edges import Edges, GraphOptions, in_order, numbered, question
from dkqs.reading.networks.node_columns import WIDEST_UNNAMED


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


def order_of_rows(rows: list[str], columns: list[str]) -> list[int] | None:
    """Match each column's name to its row; None unless rows and columns are the same nodes."""
    if rows == columns:
        return list(range(len(rows)))
    place = {name: index for index, name in enumerate(rows)}
    if len(place) < len(rows) or sorted(rows) != sorted(columns):
        return None
    return [place[name] for name in columns]


def edges_of_matrix(given: Array | sparse.sparray, names: pa.Array, options: GraphOptions) -> Edges:
    """Read an adjacency matrix, which is directed unless it is symmetric."""
    rows, columns = given.shape
    if rows != columns:
        raise ValueError(f"an adjacency matrix is square, and this one is {rows:,} by {columns:,}")
    matrix = sparse.csr_array(given)
    if matrix.dtype.kind == "c" or not np.isfinite(matrix.data).all():
        raise ValueError("the matrix has entries that are no real numbers; write 0 where there is no edge")
    is_directed = bool((matrix != matrix.T).nnz)
    entries = sparse.coo_array(matrix if is_directed else sparse.triu(matrix), dtype=float, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    above = entries.row < entries.col
    below = entries.row > entries.col
    if is_directed and options.directed is None and not (above.any() and below.any()):
        query = "The matrix has entries on one side of its diagonal only. Are its edges directed?"
        raise question(query, "directed: no", "directed: yes")
    weights = entries.data
    if options.weights is False or (weights == 1).all():
        weights = None
    note = "It is an adjacency matrix."
    if is_directed:
        note = (
            "It is an adjacency matrix that is not symmetric, and an edge leads from its row to its column."
        )
    return in_order(Edges(names, entries.row, entries.col, weights, is_directed, (note,)))


def edges_of_unnamed_matrix(given: Array | sparse.sparray, first: int, options: GraphOptions) -> Edges:
    """Read a matrix whose nodes are numbered from `first`: 1 in a file, and 0 in Python."""
    edges = edges_of_matrix(given, numbered(given.shape[0], first), options)
    return edges._replace(notes=(*edges.notes, f"Its nodes are numbered from {first}."))
