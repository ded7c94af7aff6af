"""The tidying of given edges into a graph, with a sentence for all that is done to them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyarrow import compute
from scipy.sparse.csgraph import connected_components

from dkqs.arrays import Array
from dkqs.graphs.graph import Adjacency, Graph
from dkqs.reading.networks.edges import Edges, GraphOptions, counted, question, require_within_limit


class Account(NamedTuple):
    """The sentences on how a graph was read and changed."""

    facts: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()  # by which the graph differs from what was given

    @property
    def sentences(self) -> tuple[str, ...]:
        return self.facts + self.changes


class Arcs(NamedTuple):
    """Arcs and their weights. Each arc is the number source * nodes + target."""

    keys: NDArray
    weights: Array | None


class Tidier:
    def __init__(self, edges: Edges, options: GraphOptions) -> None:
        self.edges = edges
        self.options = options
        self.size = len(edges.names)
        self.facts = list(edges.notes)
        self.changes = list(edges.caveats)
        self.trouble = edges.weight_trouble

    def _turned(self, keys: NDArray) -> NDArray:
        sources, targets = np.divmod(keys, self.size)
        return targets * self.size + sources

    def _require_no_removals(self, keys: NDArray, weights: Array) -> None:
        """Ask about an edge that comes with a weight and with its negative, as in KONECT's histories."""
        if not (self.edges.is_directed or self.options.directed):
            keys = np.minimum(keys, self._turned(keys))
        removals = keys[weights < 0] - 1j * weights[weights < 0]
        if np.isin(removals, keys + 1j * weights).any():
            query = "An edge has a weight and its negative. Does that remove it, or does every line count?"
            raise question(query, "repeats: sum", "weights: no")

    def _given_arcs(self) -> Arcs:
        """Return the arcs without loops and zeros, and without weights that are in doubt."""
        _, sources, targets, weights, *_ = self.edges
        is_kept = sources != targets
        if loops := len(is_kept) - is_kept.sum():
            self.changes.append(f"It has {counted(loops, 'self-loop')}, left out.")
        if not is_kept.any():
            raise ValueError("it has no edge between two nodes")
        keys = (sources.astype(np.int64) * self.size + targets)[is_kept]
        if weights is None:
            is_counted = self.options.repeats != "once" and not self.trouble
            return Arcs(keys, np.ones(len(keys)) if is_counted else None)
        weights = weights[is_kept]
        if self.options.repeats == "once" and (weights < 0).any():
            self._require_no_removals(keys, weights)
        arcs = self._without_zeros(Arcs(keys, weights), is_directed=True)
        return Arcs(arcs.keys, None) if self.trouble else arcs

    def _merged(self, arcs: Arcs, adds: bool, remedy: str) -> Arcs:
        """Sort the arcs and merge repeats. Unless their weights are added, these must agree."""
        if arcs.weights is None:
            keys = np.sort(arcs.keys)
            return Arcs(keys[np.diff(keys, prepend=-1) > 0], None)
        # A sum is rounded alike in any order of the lines only if its terms are sorted too.
        order = np.lexsort((arcs.weights, arcs.keys)) if adds else np.argsort(arcs.keys)
        keys = arcs.keys[order]
        weights = arcs.weights[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        if adds:
            return Arcs(keys[firsts], np.add.reduceat(weights, firsts))
        differs = np.maximum.reduceat(weights, firsts) != np.minimum.reduceat(weights, firsts)
        if differs.any():
            one, other = (
                self.edges.names[end].as_py() for end in divmod(keys[firsts][differs][0], self.size)
            )
            self.trouble = f"the edge of {one!r} and {other!r} is given with different weights; {remedy}"
            return Arcs(keys[firsts], None)
        return Arcs(keys[firsts], weights[firsts])

    def _is_directed(self, one_way: int) -> bool:
        """Whether the graph is directed, given how many arcs have no reverse."""
        if self.options.directed is not None:
            return self.options.directed and self.edges.is_directed is not False
        if self.edges.is_directed is None and self.edges.claim_of_direction and one_way:
            query = f"Are the edges directed, as {self.edges.claim_of_direction} has it?"
            raise question(query, "directed: yes", "directed: no")
        return bool(self.edges.is_directed)

    def arcs(self) -> tuple[Arcs, bool]:
        """Return the sorted arcs without loops, and whether they are directed."""
        adds = self.options.repeats != "once"
        # Counting is what the user has asked for, and changes nothing that they should be warned of.
        said = self.facts if self.options.repeats == "count" else self.changes
        given = self._given_arcs()
        remedy = "are they amounts to add up, or times of contacts? Say `repeats: sum` or `repeats: count`"
        arcs = self._merged(given, adds, remedy)
        if repeats := len(given.keys) - len(arcs.keys):
            outcome = {
                "once": "counted once",
                "sum": "whose weights are added",
                "count": "counted as weights",
            }
            said.append(f"It has {counted(repeats, 'repeated edge')}, {outcome[self.options.repeats]}.")
        del given
        turned = self._turned(arcs.keys)
        mutual = int(np.isin(turned, arcs.keys, assume_unique=True).sum())
        if self._is_directed(len(turned) - mutual):
            return arcs, True
        both_ways = f"It has {counted(mutual // 2, 'edge')} given in both directions"
        if mutual and adds:
            said.append(f"{both_ways}, whose weights are added; `directed: yes` keeps them apart.")
        elif 0 < mutual < len(turned) and self.options.directed is None:
            self.changes.append(f"{both_ways}, counted once; if the direction matters, say `directed: yes`.")
        weights = None if arcs.weights is None else np.tile(arcs.weights, 2)
        remedy = f"if the direction matters, say `directed: yes`; if not, {remedy}"
        return self._merged(Arcs(np.concatenate([arcs.keys, turned]), weights), adds, remedy), False

    def _without_zeros(self, arcs: Arcs, is_directed: bool) -> Arcs:
        """Drop the arcs of weight 0, which as in a matrix are no edges."""
        if arcs.weights is None or arcs.weights.all():
            return arcs
        is_kept = arcs.weights != 0
        if not is_kept.any():
            raise ValueError("every edge has the weight 0; if that is no weight, say `weights: no`")
        zeros = int((~is_kept).sum()) // (1 if is_directed else 2)
        self.changes.append(
            f"It has {counted(zeros, 'edge')} of weight 0, left out; `weights: no` keeps all."
        )
        return Arcs(arcs.keys[is_kept], arcs.weights[is_kept])

    def _chosen_part(self, part_of: NDArray, degrees: NDArray) -> tuple[int, str]:
        """Choose a component, and name it in words. Of equally large ones, that with most edges is taken."""
        if self.options.part is not None:
            node = compute.index(self.edges.names, str(self.options.part)).as_py()
            if node < 0 or (part_of == part_of[node]).sum() < 2:
                raise ValueError(f"part: no edge has the node {self.options.part!r}")
            return part_of[node], f"that of {self.options.part!r}"
        sizes = np.bincount(part_of)
        is_largest = sizes == sizes.max()
        chosen = int((np.bincount(part_of, degrees) * is_largest).argmax())
        if is_largest.sum() > 1:
            first = self.edges.names[int((part_of == chosen).argmax())].as_py()
            return chosen, f"one of the {is_largest.sum():,} largest, that of {first!r},"
        return chosen, "the largest"

    def graph(self) -> Graph:
        arcs, is_directed = self.arcs()
        keys, weights = self._without_zeros(arcs, is_directed)
        del arcs
        require_within_limit(len(keys) // (1 if is_directed else 2), "edges")
        if weights is not None and not (is_right := np.isfinite(weights) & (weights >= 0)).all():
            self.trouble = f"a weight is {weights[is_right.argmin()]:g}, and none may be negative or infinite"
            weights = None
        starts = np.searchsorted(keys, np.arange(self.size + 1) * self.size).astype(np.int32)
        forward = Adjacency(starts, (keys % self.size).astype(np.int32), weights)
        del keys
        whole = Graph(self.edges.names, forward, is_directed, self.trouble, self.edges.attributes)
        count, part_of = connected_components(forward.matrix(), connection="weak")
        chosen, words = self._chosen_part(part_of, forward.degrees)
        if count == 1:
            return whole
        self.changes.append(
            f"Its {self.size:,} nodes and {counted(whole.edges, 'edge')} fall into {count:,} parts, or "
            f"components. A QS state is that of one part, and {words} is taken."
        )
        return _part(whole, part_of == chosen)


def _part(graph: Graph, is_kept: NDArray) -> Graph:
    _, targets, weights = graph.forward
    degrees = graph.forward.degrees
    is_arc_kept = np.repeat(is_kept, degrees)
    place = np.cumsum(is_kept, dtype=np.int32) - 1
    starts = np.append(0, np.cumsum(degrees[is_kept])).astype(np.int32)
    forward = Adjacency(
        starts, place[targets[is_arc_kept]], None if weights is None else weights[is_arc_kept]
    )
    attributes = {name: values[is_kept] for name, values in graph.attributes.items()}
    names, left_out = graph.names.filter(is_kept), graph.names.filter(~is_kept)
    return Graph(names, forward, graph.is_directed, graph.weight_trouble, attributes, left_out=left_out)


def description(graph: Graph) -> str:
    """Describe a graph in one sentence."""
    kind = "directed" if graph.is_directed else "undirected"
    weights = ", with weights" * (graph.forward.weights is not None)
    return f"The graph has {graph.size:,} nodes and {counted(graph.edges, f'{kind} edge')}{weights}."


def tidied(edges: Edges, options: GraphOptions) -> tuple[Graph, Account]:
    """Make a graph of edges, with its account. Raises ValueError if there is no edge, or with a question."""
    require_within_limit(len(edges.sources), "entries")
    if options.bipartite and np.isin(edges.sources, edges.targets).any():
        raise ValueError(
            "`bipartite` is for a list of edges or a matrix; in this format each node has its own id"
        )
    tidier = Tidier(edges, options)
    graph = tidier.graph()
    facts = [description(graph), *tidier.facts]
    if edges.is_directed is None and options.directed is None:
        facts.append("A list of edges is undirected unless `directed: yes` is given.")
    return graph, Account(tuple(facts), tuple(tidier.changes))
