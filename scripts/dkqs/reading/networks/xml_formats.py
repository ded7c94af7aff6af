"""GraphML 1.0 and GEXF 1.1 to 1.3. The nodes of nested graphs join those of the outer one."""

import io
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError, iterparse

from dkqs.reading.networks.records import TIMES_UNUSED, Records

TRUE = ("true", "1")
TYPES: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "integer", "long", "short", "byte", "biginteger"), int),
    **dict.fromkeys(("float", "double", "bigdecimal"), float),
    "boolean": lambda text: text.strip().lower() in TRUE,
}
GEXF_TIMES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}


class Declarations:
    """The attributes that a file declares for its nodes and edges: their names, types and defaults."""

    def __init__(self) -> None:
        self.keys: dict[tuple[str, str], tuple[str, str]] = {}
        self.defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}

    def add(self, owner: str, key: str, name: str, kind: str, default: str | None) -> None:
        self.keys[owner, key] = name, kind
        if default is not None:
            self.defaults[owner].update([self.entry(owner, key, default)])

    def entry(self, owner: str, key: str, text: str) -> tuple[str, Any]:
        """Return an attribute's name and value. A value that is not of its declared type stays text."""
        name, kind = self.keys.get((owner, key), (key, "string"))
        try:
            return name, TYPES.get(kind, str)(text)
        except ValueError:
            return name, text


def _elements(text: str, records: Records) -> Iterator[tuple[Element, list[Element]]]:
    """Yield each finished element up to the end of the first graph, with those around it."""
    around: list[Element] = []
    graphs = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            if event == "start":
                element.tag = element.tag.rpartition("}")[2]
                graphs += element.tag == "graph" and len(around) == 1
                around.append(element)
                continue
            around.pop()
            if graphs <= 1:
                yield element, around
            if element.tag in ("node", "edge") and around:
                around[-1].remove(element)  # or the whole tree would fill the memory
    except ParseError as error:
        raise ValueError(f"it is not valid XML: {error}") from None
    records.count_graphs(graphs)


def records_of_graphml(text: str) -> Records:
    """Read the first graph of a GraphML file."""
    records = Records()
    declared = Declarations()
    for element, around in _elements(text, records):
        tag = element.tag
        if tag == "key":
            key = element.get("id", "")
            name, kind = element.get("attr.name", key), element.get("attr.type", "")
            for owner in ("node", "edge"):
                if element.get("for", "all") in (owner, "all"):
                    declared.add(owner, key, name, kind, element.findtext("default"))
        elif tag in ("hyperedge", "locator"):
            raise ValueError(f"it has a {tag}, which cannot be read; save plain edges between two nodes")
        elif tag in ("node", "edge") and around[-1].tag == "graph":
            plain = (data for data in element.findall("data") if not len(data))  # the others are for drawing
            given = dict(declared.entry(tag, data.get("key", ""), data.text or "") for data in plain)
            attributes = declared.defaults[tag] | given
            if tag == "node":
                if label := element.findtext("data//NodeLabel"):  # as yEd writes it
                    attributes["NodeLabel"] = label
                records.add_node(element.get("id"), {"id": element.get("id")} | attributes)
            else:
                default = "true" if around[-1].get("edgedefault") == "directed" else "false"
                is_directed = element.get("directed", default) in TRUE
                records.add_edge(element.get("source"), element.get("target"), is_directed, attributes)
    return records


def _gexf_attributes(element: Element, declared: Declarations) -> dict[str, Any]:
    """Collect the attributes of a node or an edge. One that changes in time gives a tuple."""
    values: dict[str, list] = {}
    for given in element.findall("attvalues/attvalue"):
        name, value = declared.entry(
            element.tag, given.get("for", given.get("id", "")), given.get("value", "")
        )
        values.setdefault(name, []).append(value)
    found = {name: own[0] if len(set(own)) == 1 else tuple(own) for name, own in values.items()}
    built_in = {name: element.get(name) for name in ("id", "label", "weight") if name in element.attrib}
    return declared.defaults[element.tag] | built_in | found


def records_of_gexf(text: str) -> Records:
    """Read the graph of a GEXF file."""
    records = Records()
    declared = Declarations()
    for element, around in _elements(text, records):
        if not GEXF_TIMES.isdisjoint(element.attrib) and TIMES_UNUSED not in records.notes:
            records.notes.append(TIMES_UNUSED)
        if element.tag == "attribute" and (owner := around[-1].get("class", "node")) in declared.defaults:
            key = element.get("id", "")
            name, kind = element.get("title", key), element.get("type", "")
            declared.add(owner, key, "weight" if key == "weight" else name, kind, element.findtext("default"))
        elif element.tag == "node":
            records.add_node(element.get("id"), _gexf_attributes(element, declared))
        elif element.tag == "edge":
            is_directed = element.get("type", around[1].get("defaultedgetype")) == "directed"
            attributes = _gexf_attributes(element, declared)
            records.add_edge(element.get("source"), element.get("target"), is_directed, attributes)
    records.weigh_the_rest()
    return records
