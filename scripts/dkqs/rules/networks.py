"""The spaces that are graphs: one that the user gives, or a random family whose L is its number of nodes."""

import hashlib
import json
import os
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import yaml
from pyarrow import compute

from dkqs.errors import prefixed
from dkqs.graphs.families import NOT_RANDOM, FamilyOptions, drawn_graph
from dkqs.graphs.graph import Adjacency, Graph
from dkqs.graphs.tidying import Account, tidied
from dkqs.reading.networks.edges import GraphAndNodes, GraphOptions, NodeOptions
from dkqs.reading.networks.formats import edges_of_file
from dkqs.reading.questions import asking_all_at_once
from dkqs.reading.yaml_config import read_value
from dkqs.rules.spaces import Lattice, LatticeLike, Space, as_lattice
from dkqs.settings import describe
from dkqs.summaries import html_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

GraphLike = Any
SOURCES = ("file", "edges", "family")


class Network(Space):
    """A space that is a graph. Its `str` is what a table has, and `network_named` reads that again."""

    account = Account()

    realisation: int | None = None  # of a family, once one of its graphs is chosen

    @property
    def seed(self) -> int:
        """The number that sets what is drawn on it."""
        return 0

    @abstractmethod
    def graph(self, L: int) -> Graph:
        """Give the graph. It has fewer than L nodes if a family's graph falls into parts."""

    @abstractmethod
    def mean_degree(self, L: int) -> float:
        """Give the mean degree, for an estimate of the work."""

    def sites(self, L: int) -> int:
        return L

    def shape(self, L: int) -> tuple[int, ...]:
        """Give the shape of an array of its nodes."""
        return (self.graph(L).size,)


def _absent() -> Graph:
    raise ValueError("a stored result has only the name of its graph")


@dataclass(frozen=True)
class GivenGraph(Network):
    """A graph as it was read. `dkqs.read_graph` returns it, and it is taken wherever a graph is.

    Attributes:
        size: Its number of nodes.
        account: What was read: the `facts`, and the `changes` that were made, as sentences.
    """

    identity: str
    size: int = field(default=0, compare=False, repr=False)
    name: str = field(default="graph", compare=False, repr=False)
    account: Account = field(default=Account(), compare=False, repr=False)
    load: Callable[[], Graph] = field(default=_absent, compare=False, repr=False)

    @classmethod
    def of(cls, graph: Graph, name: str = "graph", account: Account | None = None) -> "GivenGraph":
        return cls(graph.identity, graph.size, name, account or Account(), _Holder(graph))

    def graph(self, L: int = 0) -> Graph:
        return self.load()

    def mean_degree(self, L: int) -> float:
        return len(self.load().forward.targets) / L

    @property
    def nodes(self) -> list[str]:
        """The names of the nodes, in the order of a result's `profile`."""
        return self.load().names.to_pylist()

    @property
    def attributes(self) -> "pd.DataFrame":
        """What the file or the graph says of each node, in a row under the node's name."""
        import pandas as pd  # which takes a while

        return pd.DataFrame(dict(self.load().attributes), index=self.nodes).infer_objects()

    def __repr__(self) -> str:
        return f"GivenGraph({self.name}, {self.size:,} nodes)"

    def _repr_html_(self) -> str:
        graph = self.load()
        degrees = graph.forward.degrees
        facts = {
            "nodes": f"{graph.size:,}",
            "directed edges" if graph.is_directed else "edges": f"{graph.edges:,}",
            "mean degree": f"{degrees.mean():.4g}",
            "largest degree": f"{degrees.max():,}",
            "attributes": ", ".join(graph.attributes),
        }
        return html_table(self.name, [row for row in facts.items() if row[1]], self.account.sentences)

    def to_frame(self) -> "pd.DataFrame":
        """The edges, with the columns `source`, `target` and any `weight`. An undirected one stands once."""
        import pandas as pd  # which takes a while

        graph = self.load()
        arcs, names = graph.forward, np.array(self.nodes, object)
        table = pd.DataFrame({"source": names[arcs.sources], "target": names[arcs.targets]})
        if arcs.weights is not None:
            table["weight"] = arcs.weights
        return table[graph.is_directed | (arcs.sources < arcs.targets)].reset_index(drop=True)

    def plot(self, ax: "Axes | None" = None, values: Any = None) -> "Axes":
        """Draw the nodes and the edges, without their directions, and return the axes.

        Of over 500 nodes without coordinates, it draws the degrees instead, or the values against those.

        Args:
            ax: Your own axes, or None for a new figure.
            values: What colours the nodes: an array in the order of `nodes`, such as a result's `profile`, or
                a Series or a mapping by their names.
        """
        from dkqs.figures.graphs import plot_graph  # matplotlib is slow to import

        graph = self.load()
        return plot_graph(ax, graph.forward.matrix(), self.nodes, graph.coordinates, values)

    @property
    def map_identity(self) -> str:
        """A hash of the nodes' coordinates, on which figures depend, but no result."""
        places = self.load().coordinates
        return "" if places is None else hashlib.sha256(places.tobytes()).hexdigest()

    def using(self, attributes: list[str]) -> "GivenGraph":
        """Return the graph whose identity includes the values of these attributes, and of no others."""
        from dkqs.rules.patches import using  # which imports pandas

        if sorted(attributes) == sorted(self.load().used):
            return self
        with prefixed(self.name):
            return GivenGraph.of(using(self.load(), attributes), self.name, self.account)

    @property
    def key(self) -> str:
        return str(GivenGraph(self.identity))

    def __str__(self) -> str:
        return f"{self.name} #{self.identity}"


@dataclass(frozen=True)
class _Holder:
    """A function that returns a graph. Unlike a lambda, it can be pickled for another process."""

    graph: Graph

    def __call__(self) -> Graph:
        return self.graph


_drawn = lru_cache(maxsize=2)(drawn_graph)


@dataclass(frozen=True)
class GraphFamily(Network):
    """A family of random graphs. With a `realisation`, it is only that one of them."""

    options: FamilyOptions
    realisation: int | None = None

    @property
    def name(self) -> str:  # type: ignore[override]
        values = self.options.model_dump(exclude_defaults=True)
        return ", ".join([values.pop("family"), *(f"{key} {value:g}" for key, value in values.items())])

    @property
    def seed(self) -> int:
        return self.options.seed

    @property
    def is_random(self) -> bool:
        return self.options.family not in NOT_RANDOM

    def with_realisations(self, count: int) -> "GraphFamily":
        return GraphFamily(FamilyOptions(**self.options.model_dump() | {"realisations": count}))

    def one(self, realisation: int) -> "GraphFamily":
        """Choose one graph for each L. It is the same however many are asked for."""
        return replace(self.with_realisations(1), realisation=realisation if self.is_random else 0)

    def graph(self, L: int) -> Graph:
        return _drawn(self.options, L, self.realisation or 0)

    def mean_degree(self, L: int) -> float:
        return self.options.mean_degree(L)

    def __str__(self) -> str:
        return json.dumps(self.options.model_dump(exclude_defaults=True))


@lru_cache(maxsize=2)
def _graph_of_lattice(lattice: Lattice, L: int) -> Graph:
    sites = np.arange(lattice.sites(L), dtype=np.int32)
    neighbours = np.sort(
        [lattice.moved(sites, offset, L).astype(np.int32) for offset in lattice.offsets], axis=0
    )
    if (neighbours[1:] == neighbours[:-1]).any() or lattice.reach >= L:
        raise ValueError(f"where sites differ, no two neighbours of a site may be the same: raise L = {L}")
    starts = np.arange(len(sites) + 1, dtype=np.int32) * len(neighbours)
    indices = [pa.array(axis).cast(pa.string()) for axis in np.unravel_index(sites, lattice.shape(L))]
    is_directed = set(map(lattice.reverse, lattice.offsets)) != set(lattice.offsets)
    names = compute.binary_join_element_wise(*indices, ",")
    return Graph(names, Adjacency(starts, neighbours.T.ravel(), None), is_directed)


@dataclass(frozen=True)
class LatticeGraph(Network):
    """A lattice whose sites differ. They are nodes, which are named by their indices, as in `2,3`."""

    lattice: Lattice

    def graph(self, L: int) -> Graph:
        return _graph_of_lattice(self.lattice, L)

    def mean_degree(self, L: int) -> float:
        return len(self.lattice.offsets)

    def sites(self, L: int) -> int:
        return self.lattice.sites(L)

    def shape(self, L: int) -> tuple[int, ...]:
        return self.lattice.shape(L)

    def __str__(self) -> str:
        return str(self.lattice)


def network_named(text: str) -> Network:
    """Rebuild a network from its `str`. A given graph then has only its identity."""
    if text.endswith("}"):
        return GraphFamily(FamilyOptions(**json.loads(text)))
    name, _, identity = text.rpartition(" #")
    return GivenGraph(identity, name=name)


@lru_cache(maxsize=4)
def _of_file(path: Path, options: GraphOptions, *stamp: object) -> GivenGraph:
    """Read and tidy a file's graph, once for each stamp, which tells when the file has changed."""

    def read(answered: GraphOptions) -> tuple[Graph, Account]:
        edges = edges_of_file(path, answered)
        with prefixed(str(path)):
            return tidied(edges, answered)

    graph, account = asking_all_at_once(read, options)
    return GivenGraph.of(graph, path.name if path.is_absolute() else path.as_posix(), account)


def _of_edges(source: GraphLike, options: GraphOptions) -> GivenGraph:
    if not isinstance(source, str | os.PathLike):
        from dkqs.reading.networks.objects import edges_of_object  # pandas is slow to import

        graph, account = tidied(edges_of_object(source, options), options)
        return GivenGraph.of(graph, account=account)
    path = Path(source).expanduser()
    if not path.exists():
        raise ValueError(f"there is no file {str(path)!r} in {Path.cwd()}")
    status = path.stat()
    return _of_file(path, options, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _with_nodes(source: GraphLike, options: GraphOptions, of_nodes: NodeOptions) -> GivenGraph:
    """Read a graph with a table of its nodes, or with their coordinates."""
    from dkqs.reading.networks.node_tables import read_node_table  # pandas is slow to import
    from dkqs.rules import patches

    if of_nodes.nodes is None and (source is None or of_nodes.names):
        raise ValueError("give the table of the nodes as `nodes`")
    if source is not None and of_nodes.weight is not None:
        raise ValueError("`weight` makes the edges from coordinates; those that are given have `weights`")
    table = None if of_nodes.nodes is None else read_node_table(of_nodes.nodes, of_nodes.names, options)
    if table and source is None:
        options.refuse("a graph from coordinates", "directed", "weights", "columns", "header", "layout")
        graph, account = tidied(patches.edges_by_distance(table, of_nodes), options)
        name = Path(of_nodes.nodes).name if isinstance(of_nodes.nodes, str | os.PathLike) else "graph"
        graph = patches.with_table(graph, table, table.names_or_numbers())
    else:
        given = _of_edges(source, options)
        graph, name, account = given.graph(), given.name, given.account
        graph = patches.with_table(graph, table, table.names) if table else graph
    if table and table.naming:
        account = account._replace(
            facts=(*account.facts, f"The table of nodes names them by {table.naming}.")
        )
    if table and len(graph.left_out):
        account = account._replace(
            changes=(*account.changes, "Another may live longer, and `part` chooses it.")
        )
    if of_nodes.coordinates:
        graph = replace(
            graph, coordinates=patches.coordinates_of(graph.attributes, graph.names, of_nodes.coordinates)
        )
    return GivenGraph.of(graph, name, account)


def read_graph(source: GraphLike = None, **options: Any) -> GivenGraph:
    """Read a network once, to look at it or to use it many times.

    Args:
        source: A file, a list of edges, a data frame, a networkx or igraph graph, or a matrix. Patches that
            are joined by their distances have none.
        **options: `directed`, `weights`, `columns`, `header`, `separator`, `decimal`, `layout`, `bipartite`,
            `repeats` and `part`; and of the nodes `nodes`, `names`, `coordinates` and `weight`.

    Returns:
        The `GivenGraph`.

    Raises:
        ValueError: It cannot be read, or could be read in two ways.

    Example:
        >>> read_graph([("a", "b"), ("b", "c"), ("x", "y")]).nodes
        ['a', 'b', 'c']
    """
    given = GraphAndNodes(**options)
    of_edges = GraphOptions(
        **{key: value for key, value in options.items() if key in GraphOptions.model_fields}
    )
    if source is None or options.keys() & NodeOptions.model_fields.keys():
        return _with_nodes(source, of_edges, given)
    return _of_edges(source, of_edges)


def _of_mapping(given: Mapping[str, Any]) -> Network:
    sources = [key for key in SOURCES if key in given]
    if "realisations" in given and "family" not in given:
        raise ValueError("this graph is not drawn; for drawn attributes, give `realisations` beside `graph`")
    if not sources and "nodes" in given:
        return read_graph(**given)
    if len(sources) != 1:
        raise ValueError(f"it needs exactly one of the keys {', '.join(SOURCES)}, or else `nodes`")
    if sources == ["family"]:
        return GraphFamily(FamilyOptions(**given))
    options = dict(given)
    return read_graph(options.pop(sources[0]), **options)


def as_network(given: GraphLike) -> Network:
    """Make a network from all that the keyword `graph` takes. A command line has a mapping in braces."""
    if isinstance(given, Network):
        return given
    try:
        if isinstance(given, str) and given.startswith(("{", "[")) and not os.path.exists(given):
            given = read_value(given)
        elif isinstance(given, str) and given in NOT_RANDOM and not os.path.exists(given):
            given = {"family": given}
        if isinstance(given, Mapping) and not hasattr(given, "data"):  # which networkx's view of edges has
            return _of_mapping({str(key): value for key, value in given.items()})
        return read_graph(given)
    except yaml.YAMLError:
        raise ValueError(f"{given!r} cannot be read; write it as in {{file: a.txt, directed: yes}}") from None
    except ValueError as error:
        raise ValueError(describe(error)) from None


def as_space(lattice: LatticeLike | None, graph: GraphLike) -> Space:
    """Make the space from the keywords `lattice` and `graph`."""
    if graph is None:
        return lattice if isinstance(lattice, Space) else as_lattice(lattice)
    if lattice is not None:
        raise ValueError("give either a lattice or a graph")
    with prefixed("graph"):
        return as_network(graph)


def size_in(space: Space, L: Any) -> Any:
    """Check L against the space, or take it from a given graph, which has its own."""
    if not isinstance(space, GivenGraph):
        if L is None:
            kind = (
                "the number of nodes" if isinstance(space, GraphFamily) else "a side, or a population's scale"
            )
            raise ValueError(f"give L, which is {kind}")
        return L
    if L is not None and space.size != L:
        raise ValueError(f"leave L out, since the graph has its own {space.size:,} nodes")
    return space.size
