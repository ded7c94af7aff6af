"""GML, as Himsolt's report "GML: A portable Graph File Format" defines it, and as Gephi extends it."""

import html
import re
from collections.abc import Iterator
from typing import Any

from dkqs.reading.networks.records import Records

# A comment, the end of a list, a key with its value, or something that is none of these.
TOKEN = re.compile(
    r'#.*|(?P<end>\])|(?P<key>[^\s\[\]"]++)\s*(?P<value>\[|"[^"]*"|[^\s\[\]"]+)|(?P<stray>\S+)'
)
GEPHI_ID = re.compile(r'(?m)^(\s*(?:id|source|target) )([^"\n]*)$')  # which is in no quotes, whatever it has
ENTITY = re.compile(r"&#?\w+;")


def _value(text: str) -> str | int | float:
    if text.startswith('"'):
        return ENTITY.sub(lambda entity: html.unescape(entity[0]), text[1:-1])
    try:
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    except ValueError:
        return text


def _pairs(tokens: Iterator[re.Match], is_nested: bool = True) -> Iterator[tuple[str, Any]]:
    """Yield the keys and values of a list. A value that is a list is an iterator of its own pairs."""
    for token in tokens:
        if token["key"] and token["value"] == "[":
            inner = _pairs(tokens)
            yield token["key"], inner
            list(inner)  # what the caller has not read
        elif token["key"]:
            yield token["key"], _value(token["value"])
        elif token["end"] and is_nested:
            return
        elif token["end"] or token["stray"]:
            line = token.string.count("\n", 0, token.start()) + 1
            raise ValueError(f"it is not valid GML: line {line} has a stray {token[0]!r}")
    if is_nested:
        raise ValueError("it is not valid GML: it ends before its last ], as if it were cut off")


def _attributes(pairs: Iterator[tuple[str, Any]]) -> dict[str, Any]:
    """Collect the plain values of a node or an edge. A key that is repeated gives a tuple."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(value, Iterator):  # which is for drawing
            found[key] = (found[key], value) if key in found else value
    return found


def _graph(pairs: Iterator[tuple[str, Any]]) -> Records:
    records = Records()
    is_directed = False
    undeclared = []  # edges that follow the graph's direction, which may be stated after them
    for key, value in pairs:
        if key == "directed":
            is_directed = bool(value)
        elif key == "node" and isinstance(value, Iterator):
            node = _attributes(value)
            records.add_node(node.get("id", object()), node)
        elif key == "edge" and isinstance(value, Iterator):
            edge = _attributes(value)
            if "directed" not in edge:
                undeclared.append(len(records.directions))
            source, target = edge.pop("source", None), edge.pop("target", None)
            records.add_edge(source, target, bool(edge.pop("directed", 0)), edge)
    for place in undeclared:
        records.directions[place] = is_directed
    return records


def records_of_gml(text: str) -> Records:
    """Read the first graph of a GML text."""
    if 'Creator "Gephi"' in text:
        text = GEPHI_ID.sub(r'\1"\2"', text)
    pairs = _pairs(TOKEN.finditer(text), is_nested=False)
    graphs = (value for key, value in pairs if key == "graph" and isinstance(value, Iterator))
    records = _graph(next(graphs, iter([])))
    records.count_graphs(1 + sum(1 for _ in graphs))
    return records
