"""A file's edges, whatever its format. That is told from the content, and not from the name."""

import re
from pathlib import Path

from pyarrow import compute

from dkqs.errors import prefixed
from dkqs.reading.networks.edges import Edges, GraphOptions, counted, question
from dkqs.reading.networks.gml import records_of_gml
from dkqs.reading.networks.matrix_market import edges_of_matrix_market, is_matrix_market
from dkqs.reading.networks.pajek import records_of_pajek
from dkqs.reading.networks.plain_text import edges_of_text
from dkqs.reading.networks.xml_formats import records_of_gexf, records_of_graphml
from dkqs.reading.text import read_bytes, text_and_encoding, unpacked

HEAD = 100_000  # characters that show the format
GML = re.compile(r'(^|")\s*graph\s*\[', re.MULTILINE)
PAJEK = re.compile(r"^\s*\*(vertices|(arcs|edges)(list)?)\b", re.MULTILINE | re.IGNORECASE)
XML = re.compile(r"<(?:\w+:)?(graphml|gexf)[\s>]")
# networkx's multiline adjacency list: a node with its degree, then a neighbour with the edge's attributes.
MULTILINE = re.compile(r"""(?m)^[^#\n{]+([ \t,;])\d+\n(?:\(.*\)|(?:(?!\1)[^#\n])+)\1\{['"}]""")
NODE_AND_DEGREE = re.compile(r"(.*[ \t,;])(\d+)")
ADJACENCY_LIST = re.compile(r"#.*\n# GMT .*\n#.*\n")  # as networkx heads one
OTHER_FORMAT = re.compile(r'\s*(<|\{\s*"|\[\s*[\[{]|(strict\s+)?(di)?graph\b[^\n]*\{|(?i:dl\s+n\s*=))')


def _is_lgl(head: str) -> bool:
    """Whether a text looks like LGL, in which `# Ann` is no comment but the node whose neighbours follow."""
    if not re.match(r"# \S+\n[^#]", head):
        return False
    leaders = set(re.findall(r"(?m)^# (\S+)$", head))
    return len(leaders) > 1 and not leaders.isdisjoint(re.findall(r"(?m)^[^#\s]+", head))


def _require_layout_told(head: str) -> None:
    """Ask about the formats whose lines could pass for edges."""
    if MULTILINE.search(head):
        raise question("Does each node head the lines of its neighbours?", "layout: multiline")
    if ADJACENCY_LIST.match(head):
        raise question("Is each line a node with all its neighbours?", "layout: neighbours")
    if _is_lgl(head):
        query = "It looks like LGL, which is not known. Is each line an edge after all?"
        raise question(query, "layout: edges")


def _an_edge_a_line(multiline: str) -> str:
    """Put each node of a multiline adjacency list before its neighbours. The lines keep their numbers."""
    lines = multiline.split("\n")
    node, awaited = "", 0
    for index, line in enumerate(lines):
        if not line or line.startswith("#"):
            continue
        if awaited:
            lines[index] = node + line
            awaited -= 1
        elif leading := NODE_AND_DEGREE.fullmatch(line):
            lines[index] = ""
            node, awaited = leading[1], int(leading[2])
        else:
            raise ValueError(f"line {index + 1} is no node with the number of its neighbours")
    if awaited:
        raise ValueError(f"it ends before the last {counted(awaited, 'neighbour')} of {node[:-1]!r}")
    return "\n".join(lines)


def _of_any_format(text: str, options: GraphOptions) -> Edges:
    head = text[:HEAD]
    if is_matrix_market(head):
        return edges_of_matrix_market(text, options)
    if root := XML.search(head):
        if root[1] == "gexf":
            return records_of_gexf(text).edges("GEXF", options)
        return records_of_graphml(text).edges("GraphML", options)
    if PAJEK.search(head):
        return records_of_pajek(text).edges("Pajek", options)
    if GML.search(head):
        return records_of_gml(text).edges("GML", options)
    if OTHER_FORMAT.match(head):
        raise ValueError("this format is not known; save a list of edges, GML, GraphML, GEXF or Pajek")
    if options.layout is None:
        _require_layout_told(head)
    if options.layout == "multiline":
        options.refuse("a multiline adjacency list", "header")
        text = _an_edge_a_line(text)
        options = options.model_copy(update={"layout": "edges", "header": False})
    return edges_of_text(text, options)


def edges_of_file(path: Path, options: GraphOptions) -> Edges:
    """Read the edges of a file of any format. A ValueError begins with the file's name."""
    text, encoding = text_and_encoding(unpacked(read_bytes(path), path), path)
    with prefixed(str(path)):
        edges = _of_any_format(text, options)
    if encoding.startswith("utf") or compute.all(compute.string_is_ascii(edges.names)).as_py():
        return edges
    caveat = "It is read as Western European text; if the names look wrong, save it as UTF-8."
    return edges._replace(caveats=(*edges.caveats, caveat))
