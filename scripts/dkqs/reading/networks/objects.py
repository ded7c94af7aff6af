"""The edges of what a program has in memory: a list, an array, a data frame, a matrix or a graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from dkqs.reading.networks.edge_lists import edges_of_table
from dkqs.reading.networks.edges import (
    Edges,
    GraphOptions,
    distinct_names,
    require_no_truth,
    require_within_limit,
)
from dkqs.reading.networks.headings import heads_a_list
from dkqs.reading.networks.matrices import edges_of_crossed, edges_of_unnamed_matrix, is_matrix
from dkqs.reading.networks.node_columns import EdgeColumns
from dkqs.reading.networks.records import Records

KINDS = "a file, a family, a list of edges, a networkx graph or a sparse matrix"


def _of_networkx(graph: Any, options: GraphOptions) -> Edges:
    records = Records()
    for node, attributes in graph.nodes(data=True):
        records.add_node(node, attributes)
    for source, target, attributes in graph.edges(data=True):
        records.add_edge(source, target, graph.is_directed(), attributes)
    return records.edges("a networkx graph", options, distinct_names(list(map(str, graph))))


def _of_igraph(graph: Any, options: GraphOptions) -> Edges:
    records = Records()
    for node in graph.vs:
        records.add_node(node.index, node.attributes())
    for edge in graph.es:
        records.add_edge(edge.source, edge.target, graph.is_directed(), edge.attributes())
    return records.edges("an igraph graph", options)


def _column(values: Any) -> pa.Array:
    array = np.asarray(values)
    if array.ndim == 1 and array.dtype.kind in "iuf":
        return pa.array(array, from_pandas=True)
    return pa.array(["" if one is None or one != one else str(one) for one in values], pa.string())


def _of_columns(columns: list, names: list[str] | None, options: GraphOptions) -> Edges:
    if options.layout not in (None, "edges"):
        raise ValueError(f"it is a list of edges, so `layout: {options.layout}` cannot be honoured")
    table = EdgeColumns(list(map(_column, columns)), names, lambda row: f"edge {row + 1}")
    if names is None and not options.columns:  # a program's list has the nodes first
        options = options.model_copy(update={"columns": (1, 2)})
    return edges_of_table(table, options)


def _of_rows(given: Any, options: GraphOptions) -> Edges:
    rows = given if isinstance(given, np.ndarray) else list(given)
    if not len(rows):
        raise ValueError("it has no edges")
    if not isinstance(rows, np.ndarray):
        for index, row in enumerate(rows):
            if not isinstance(row, list | tuple | np.ndarray) or len(row) != len(rows[0]) or len(row) < 2:
                raise ValueError(f"edge {index + 1} is {row!r}; give each as two nodes, or all with a weight")
    elif rows.ndim != 2:
        raise ValueError(f"an array of the shape {rows.shape} is neither a list of edges nor a matrix")
    is_square = len(rows) == len(rows[0]) and not isinstance(rows[0], tuple)
    is_told = options.layout in ("matrix", "incidence")
    is_numeric = (is_square or is_told) and np.asarray(rows).dtype.kind in "biuf"
    if is_numeric and (is_told or is_matrix(np.asarray(rows), options)):
        return edges_of_unnamed_matrix(np.asarray(rows), 0, options)
    if len(rows[0]) > 3 and not options.columns:
        raise ValueError(
            f"its rows have {len(rows[0])} entries, and it is no square matrix; "
            "give `columns`, or say `layout: incidence`"
        )
    columns = list(rows.T) if isinstance(rows, np.ndarray) else list(zip(*rows, strict=True))
    if not isinstance(rows, np.ndarray) and not options.columns:
        for node in (*columns[0], *columns[1]):
            require_no_truth(node)
    if len(columns) == 3 and isinstance(columns[2][0], dict):  # as networkx lists them
        columns[2] = [data.get("weight") for data in columns[2]]
    return _of_columns(columns, None, options)


def _of_frame(frame: pd.DataFrame, options: GraphOptions) -> Edges:
    names = list(map(str, frame.columns))
    has_own_rows = not isinstance(frame.index, pd.RangeIndex)
    has_named_rows = has_own_rows and not pd.api.types.is_numeric_dtype(frame.index)
    is_all_numbers = all(map(pd.api.types.is_numeric_dtype, frame.dtypes))
    is_crossed = (frame.columns.name is not None or has_named_rows) and not heads_a_list(names)
    is_square = has_own_rows and len(frame) == len(names)
    is_told = options.layout in ("matrix", "incidence")
    if is_all_numbers and (is_crossed or is_square or is_told) and not options.columns:
        cells = frame.to_numpy(float, na_value=np.nan)
        if matrix := edges_of_crossed(cells, list(map(str, frame.index)), names, options):
            return matrix
    if is_crossed and is_all_numbers and not options.columns:
        raise ValueError(
            "its rows and its columns are not the same nodes, as in an adjacency matrix; "
            "if they are two kinds, say `layout: incidence`, and if it is a list of edges, give the `columns`"
        )
    is_named = not isinstance(frame.columns, pd.RangeIndex)
    if not is_named and len(frame) == len(names) and not options.columns:
        return _of_rows(frame.to_numpy(), options)
    chooses_columns = options.columns or not isinstance(options.weights, bool | None)
    columns = [column for _, column in frame.items()]
    return _of_columns(columns, names if is_named or chooses_columns else None, options)


def edges_of_object(given: Any, options: GraphOptions) -> Edges:
    """Read the edges of an object. Raises ValueError unless it is one of the known kinds."""
    options.refuse("an object in memory", "header", "separator")
    if sparse.issparse(given):
        require_within_limit(max(given.shape), "nodes")
        return edges_of_unnamed_matrix(sparse.csr_array(given), 0, options)  # SciPy means repeats to add up
    if hasattr(given, "get_edgelist"):
        return _of_igraph(given, options)
    if hasattr(given, "is_multigraph"):
        return _of_networkx(given, options)
    if isinstance(given, pd.DataFrame):
        return _of_frame(given, options)
    if isinstance(given, np.ndarray):
        return _of_rows(np.asarray(given), options)
    if isinstance(given, Mapping) and not hasattr(given, "data"):  # which networkx's view of edges has
        raise ValueError(f"it is {KINDS}; make a graph of a mapping with networkx.Graph")
    if not hasattr(given, "__iter__"):
        raise ValueError(f"it is {KINDS}, and not {given!r}")
    return _of_rows(given, options)
