"""A graph in one part, with no loops and no repeated edges."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import feather
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from dkqs.arrays import Array
from dkqs.files import whole_file

USED = "attribute."  # begins their columns in a file
POWER_STEPS = 40  # in which a core with a fifth more neighbours gains a factor of 150


class Adjacency(NamedTuple):
    """Sparse rows of *arcs*: node i has those from starts[i] to before starts[i + 1]. An edge is two arcs."""

    starts: NDArray
    targets: NDArray
    weights: Array | None

    @property
    def degrees(self) -> NDArray:
        return np.diff(self.starts)

    @property
    def sources(self) -> NDArray:
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), self.degrees)

    def matrix(self, entries: NDArray | None = None) -> sparse.csr_array:
        """Return the matrix [source, target], with an entry for each arc, which by default is 1."""
        size = len(self.starts) - 1
        if entries is None:
            entries = np.ones(len(self.targets), np.int8)
        return sparse.csr_array((entries, self.targets, self.starts), (size, size))

    def turned(self) -> "Adjacency":
        """Reverse every arc."""
        matrix = sparse.csr_array(self.matrix(self.weights).T)
        return Adjacency(matrix.indptr, matrix.indices, None if self.weights is None else matrix.data)


def _digest(*parts: bytes | memoryview) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()[:12]


@dataclass(frozen=True, eq=False)
class Graph:
    """A graph with named nodes. A node's neighbours are those that its arcs lead to."""

    names: pa.Array
    forward: Adjacency
    is_directed: bool
    weight_trouble: str = ""  # why a rule cannot use w
    attributes: Mapping[str, NDArray] = field(default_factory=dict)  # of the nodes; no part of its identity
    used: Mapping[str, Array] = field(default_factory=dict)  # those that a rule uses, which are a part of it
    coordinates: Array | None = None  # [node, axis], for a map
    left_out: pa.Array = field(default_factory=lambda: pa.array([], pa.string()))  # the nodes of other parts
    _centralities: dict[bool, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.names)

    @property
    def edges(self) -> int:
        return len(self.forward.targets) // (1 if self.is_directed else 2)

    @cached_property
    def backward(self) -> Adjacency:
        """The arcs from each node to those that have it as a neighbour."""
        return self.forward.turned() if self.is_directed else self.forward

    @cached_property
    def structure(self) -> str:
        """A hash of its arcs and their weights."""
        return _digest(*(array.data for array in self.forward if array is not None))

    @cached_property
    def identity(self) -> str:
        """A hash of all its content."""
        rest = json.dumps([self.structure, self.is_directed, self.names.to_pylist()])
        used = [part for name in sorted(self.used) for part in (name.encode(), self.used[name].data)]
        return _digest(rest.encode(), *used)

    def with_arcs(self, is_kept: NDArray, weights: Array | None = None) -> "Graph":
        """Make the directed graph of the same nodes with only these arcs, and any weights of all arcs."""
        starts = np.append(0, np.cumsum(is_kept, dtype=np.int32))[self.forward.starts].astype(np.int32)
        kept = Adjacency(starts, self.forward.targets[is_kept], None if weights is None else weights[is_kept])
        return Graph(self.names, kept, is_directed=True)

    @cached_property
    def cyclic_parts(self) -> int:
        """The number of strong components with a cycle. Only a directed graph has other than one."""
        if not self.is_directed:
            return 1
        _, part_of = connected_components(self.forward.matrix(), connection="strong")
        return int((np.bincount(part_of) > 1).sum())

    @cached_property
    def period(self) -> int:
        """The common factor of the lengths of its cycles, which is 2 if it is bipartite.

        It is that of the largest group of nodes that all reach each other, and 0 if there is no cycle.
        """
        matrix = self.forward.matrix()
        _, part_of = connected_components(matrix, connection="strong")
        core = np.flatnonzero(part_of == np.bincount(part_of).argmax())
        arcs = matrix[core][:, core]
        order, parents = breadth_first_order(arcs, 0)
        depth = np.zeros(len(core), np.int64)
        for node in order[1:].tolist():
            depth[node] = depth[parents[node]] + 1
        sources, targets = arcs.nonzero()
        return math.gcd(*np.unique(depth[sources] + 1 - depth[targets]).tolist())

    def centrality(self, is_weighted: bool) -> Array:
        """Chances that favour the places where activity lasts: the hubs, and the densest core.

        Half goes by the square of a node's strength, and half by that of the leading eigenvector.
        """
        if is_weighted not in self._centralities:
            matrix = self.forward.matrix(self.forward.weights if is_weighted else None)
            strengths = vector = matrix @ np.ones(self.size)
            for _ in range(POWER_STEPS):
                image = matrix @ vector
                vector = vector / (vector.max() or 1) + 2 * image / (
                    image.max() or 1
                )  # which cannot oscillate
            squares = np.array([strengths / (strengths.max() or 1), vector]) ** 2 + np.finfo(float).tiny
            self._centralities[is_weighted] = (squares / squares.sum(axis=1, keepdims=True)).mean(axis=0)
        return self._centralities[is_weighted]

    def path(self, length: int) -> NDArray:
        """Return a path of `length` nodes from the largest hub on, each a neighbour of the one before."""
        starts, targets, _ = self.forward
        degrees = self.forward.degrees
        nodes = [int(degrees.argmax())]
        while len(nodes) < length:
            free = np.setdiff1d(targets[starts[nodes[-1]] : starts[nodes[-1] + 1]], nodes)
            if not len(free):
                raise ValueError(f"`start` needs a path of {length} nodes from the graph's largest hub")
            nodes.append(int(free[degrees[free].argmax()]))
        return np.array(nodes)

    def save(self, path: Path) -> None:
        """Write the graph to a file, whole or not at all."""
        starts, targets, weights = self.forward
        columns = {"name": self.names, "targets": pa.ListArray.from_arrays(starts, targets)}
        if weights is not None:
            columns["weights"] = pa.ListArray.from_arrays(starts, weights)
        columns |= {f"{USED}{name}": values for name, values in self.used.items()}
        metadata = {"is_directed": json.dumps(self.is_directed)}
        with whole_file(path) as partial:
            feather.write_feather(pa.table(columns, metadata=metadata), partial, compression="zstd")

    @classmethod
    def load(cls, path: Path) -> "Graph":
        table = feather.read_table(path)
        columns = {name: table[name].combine_chunks() for name in table.column_names}
        arcs = columns["targets"]
        weights = np.array(columns["weights"].values) if "weights" in columns else None
        forward = Adjacency(np.array(arcs.offsets), np.array(arcs.values), weights)
        used = {name.removeprefix(USED): np.array(columns[name]) for name in columns if name.startswith(USED)}
        return cls(columns["name"], forward, json.loads(table.schema.metadata[b"is_directed"]), used=used)
