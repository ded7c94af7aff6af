"""A file's edges, whatever its format. That is told from the content, and not from the name."""

import html
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute
from scipy.io import mmread

from dkqs.reading.networks.edges import (
    Edges,
    GraphOptions,
    as_numbers,
    distinct_names,
    in_order,
    numbered,
    question,
)
from dkqs.reading.networks.headings import WEIGHT, places_of
from dkqs.reading.networks.matrices import edges_of_unnamed_matrix
from dkqs.reading.networks.plain_text import edges_of_text
from dkqs.reading.text import decode, is_unicode, read_bytes, unpacked

HEAD = 100_000  # characters that show the format
GML = re.compile(r"^\s*graph\s*\[", re.MULTILINE)
PAJEK = re.compile(r"^\s*\*vertices\b", re.MULTILINE | re.IGNORECASE)
GRAPHML = re.compile(r"<graph[\s>]")
PAJEK_SECTION = re.compile(r"^[ \t]*(?=\*)", re.MULTILINE)
PAJEK_NETWORK = re.compile(r"^[ \t]*\*network\b", re.MULTILINE | re.IGNORECASE)
PAJEK_RELATION = re.compile(r"^\s*\*\w+\s*:(\d+)", re.MULTILINE)
OTHER_FORMAT = re.compile(r'\s*(<|\{\s*"|\[\s*[\[{]|(strict\s+)?(di)?graph\b[^\n]*\{)')
NAMES = ("name", "label", "Label", "id")  # the attributes that may name the nodes, the best first


def _read_by_igraph(kind: str, content: bytes) -> Any:
    import igraph  # which takes a while

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of attributes that it leaves out, such as those for drawing
        path = Path(folder, "graph")
        path.write_bytes(content)
        try:
            return getattr(igraph.Graph, f"Read_{kind}")(str(path))
        except igraph.InternalError as error:
            reason = re.sub(r"^Error at \S+ ", "", str(error)).partition(" -- ")[0]
            raise ValueError(f"it is not valid {kind}: {reason}") from None


def _names_of(graph: Any, first: int) -> tuple[pa.Array, str]:
    """Name the nodes, and say how in a sentence. An attribute that most nodes share is no name."""
    for attribute in (name for name in NAMES if name in graph.vs.attributes()):
        values = graph.vs[attribute]
        is_filled = all(value == value and value not in (None, "") for value in values)
        if is_filled and len(set(values)) > len(values) / 2:
            names = [value if isinstance(value, str) else f"{value:.17g}" for value in values]
            naming = f"The nodes are named by their {attribute}"
            if len(set(names)) < len(names):
                naming += "; where it is shared, (2), (3) and so on are added"
            return distinct_names(names), f"{naming}."
    return numbered(graph.vcount(), first), f"Its nodes are numbered from {first}."


def weights_among(edges: Edges, attributes: dict[str, list], options: GraphOptions) -> Edges:
    """The edges, with the weights that one of their attributes holds."""
    known = list(attributes)
    if isinstance(options.weights, bool | None):
        usual = sorted(
            (known[place] for place in places_of(WEIGHT, known)), key=lambda name: name != "weight"
        )
        chosen = usual[:1] if options.weights is not False else []
    elif options.weights in known:
        chosen = [str(options.weights)]
    else:
        raise ValueError(f"its edges have no attribute {options.weights!r}, but only {known}")
    if not chosen:
        if options.weights is not False and set(known) - {"id", "label"}:
            return edges._replace(weight_trouble=f"which of {known} are the weights? Name it as `weights`")
        return edges
    (name,) = chosen
    weights = as_numbers(pa.array([str(value) for value in attributes[name]], pa.string()))
    if weights is None or np.isnan(weights).any():
        return edges._replace(weight_trouble=f"not every edge has a number as its {name!r}")
    return edges._replace(weights=weights, notes=(*edges.notes, f"The weights are the attribute {name!r}."))


def edges_of_igraph(graph: Any, options: GraphOptions, *notes: str, first: int = 0) -> Edges:
    """Read an `igraph.Graph`. Nodes without names are numbered from `first`."""
    sources, targets = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2).T
    names, naming = _names_of(graph, first)
    edges = Edges(names, sources, targets, is_directed=graph.is_directed(), notes=(*notes, naming))
    return in_order(weights_among(edges, {name: graph.es[name] for name in graph.es.attributes()}, options))


def _of_pajek(text: str, options: GraphOptions) -> Edges:
    """Read a Pajek file. It may have both arcs and edges, which igraph would take for one kind."""
    text = re.sub(r"(?m)^[ \t]*(%.*)?\n", "", text + "\n")
    nodes = arcs = edges = ""
    for section in PAJEK_SECTION.split(text):
        title, _, body = section.partition("\n")
        kind = title.lower().split()[:1]
        if kind == ["*vertices"] and not nodes:
            nodes = section
        elif kind in (["*arcs"], ["*arcslist"], ["*matrix"]) and body:
            arcs += f"{kind[0]}\n{body}"
        elif kind in (["*edges"], ["*edgeslist"]) and body:
            edges += f"{kind[0]}\n{body}"
        elif kind in (["*vertices"], ["*partition"], ["*vector"]):  # a project's further data
            break
    graph = _read_by_igraph("Pajek", (nodes + (arcs or edges)).encode())
    if arcs and edges:
        both_ways = _read_by_igraph("Pajek", (nodes + edges).encode()).as_directed()
        attributes = {name: both_ways.es[name] for name in both_ways.es.attributes()}
        graph.add_edges(both_ways.get_edgelist(), attributes)
    if "weight" in graph.es.attributes():  # which is 1 where it is left out
        graph.es["weight"] = [1.0 if one is None or one != one else one for one in graph.es["weight"]]
    for name in set(graph.es.attributes()) - {"weight"}:  # they are for drawing
        del graph.es[name]
    found = edges_of_igraph(graph, options, "It is a Pajek file.", first=1)
    if len(relations := set(PAJEK_RELATION.findall(text))) > 1:
        return found._replace(caveats=(f"The edges of all its {len(relations)} relations count alike.",))
    return found


def _of_gml(text: str, options: GraphOptions) -> Edges:
    graph = _read_by_igraph("GML", text.encode())
    for attribute in set(NAMES) & set(graph.vs.attributes()):  # igraph leaves such as &#233; as they are
        names = graph.vs[attribute]
        graph.vs[attribute] = [html.unescape(name) if isinstance(name, str) else name for name in names]
    return edges_of_igraph(graph, options, "It is GML.")


def _with_distinct_keys(content: bytes) -> bytes:
    """Merge an attribute that networkx declares twice, for whole and other values, which igraph refuses."""
    first_ids: dict[tuple, bytes] = {}
    for declaration in re.findall(rb"<key\b[^>]*/>", content):
        key = dict(re.findall(rb'([\w.]+)="([^"]*)"', declaration))
        own = key.get(b"id", b"")
        first = first_ids.setdefault((key.get(b"for"), key.get(b"attr.name", own)), own)
        if first != own:
            content = content.replace(declaration, b"").replace(b'key="%s"' % own, b'key="%s"' % first)
    return re.sub(rb'attr\.type="(int|long)"', b'attr.type="double"', content)


def _of_graphml(content: bytes, text: str, options: GraphOptions) -> Edges:
    default = "true" if re.search(r"edgedefault=[\"']directed", text) else "false"
    kinds = {own or default for own in re.findall(r"<edge\b(?:[^>]*\bdirected=[\"'](\w+))?", text)}
    if len(kinds) > 1 and options.directed is None:
        raise ValueError("some of its edges are directed and others not; write each as one kind")
    if kinds and kinds != {default}:  # igraph heeds only the default
        own = b"directed" if "true" in kinds else b"undirected"
        content = re.sub(rb"(?<=edgedefault=[\"'])\w+", own, content)
    graph = _read_by_igraph("GraphML", _with_distinct_keys(content))
    return edges_of_igraph(graph, options, "It is GraphML.")


def _of_matrix_market(text: str, options: GraphOptions) -> Edges:
    banner = re.sub(r"^\s*%+", "%%", text)  # some collections write one sign too few
    try:
        matrix = mmread(io.BytesIO(banner.encode()), spmatrix=False)
    except (ValueError, RuntimeError, OverflowError) as error:
        raise ValueError(f"it is not valid Matrix Market: {error}") from None
    return edges_of_unnamed_matrix(matrix, 1, options)


def _is_lgl(head: str) -> bool:
    """Whether a text looks like LGL, in which `# Ann` is no comment but the node whose neighbours follow."""
    if not re.match(r"# \S+\n[^#]", head):
        return False
    leaders = set(re.findall(r"(?m)^# (\S+)$", head))
    return len(leaders) > 1 and not leaders.isdisjoint(re.findall(r"(?m)^[^#\s]+", head))


def _first_of_several(edges: Edges, beginning: re.Pattern, text: str) -> Edges:
    if (count := len(beginning.findall(text))) < 2:
        return edges
    caveat = f"It holds {count:,} graphs, and only the first is read, without any that lie within its nodes."
    return edges._replace(caveats=(*edges.caveats, caveat))


def _of_any_format(content: bytes, text: str, options: GraphOptions) -> Edges:
    head = text[:HEAD]
    if re.match(r"\s*%+MatrixMarket", head):
        return _of_matrix_market(text, options)
    if "<graphml" in head:
        return _first_of_several(_of_graphml(content, text, options), GRAPHML, text)
    if PAJEK.search(head):
        return _first_of_several(_of_pajek(text, options), PAJEK_NETWORK, text)
    if GML.search(head):
        return _first_of_several(_of_gml(text, options), GML, text)
    if OTHER_FORMAT.match(head):
        raise ValueError("this format is not known; save a list of edges, GML, GraphML or Pajek")
    if options.layout is None and _is_lgl(head):
        raise question(
            "It looks like LGL, which is not known. Is each line an edge after all?", "layout: edges"
        )
    return edges_of_text(text, options)


def edges_of_file(path: Path, options: GraphOptions) -> Edges:
    """Read the edges of a file of any format. A ValueError begins with the file's name."""
    content = unpacked(read_bytes(path), path)
    text = decode(content, path)
    try:
        edges = _of_any_format(content, text, options)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if is_unicode(content) or compute.all(compute.string_is_ascii(edges.names)).as_py():
        return edges
    caveat = "It is read as Western European text; if the names look wrong, save it as UTF-8."
    return edges._replace(caveats=(*edges.caveats, caveat))
