"""Pajek's networks and projects, as Batagelj and Mrvar's reference manual defines them."""

import re
from collections.abc import Iterator
from itertools import takewhile
from typing import Any, NamedTuple

from dkqs.reading.delimited import SPACE, split_line
from dkqs.reading.networks.edges import require_within_limit
from dkqs.reading.networks.records import TIMES_UNUSED, Records
from dkqs.reading.text import number

TITLE = re.compile(r"(?m)^[ \t]*\*(\w+)(.*)")
TIMES = re.compile(r"\[[\d*][-\d*, ]*\]\s*$")
LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
VALUES = ("partition", "vector")  # in a project, they give each node a number
OTHER_OBJECTS = ("permutation", "cluster", "hierarchy")
KNOWN = ("network", "vertices", *LINKS, *VALUES, *OTHER_OBJECTS)


class Section(NamedTuple):
    """A line that begins with a star, and the lines below it."""

    kind: str
    title: str  # what follows the kind
    body: str
    line: int

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the fields of each line that is no comment."""
        for line, text in enumerate(self.body.split("\n"), self.line):
            if text.strip() and not text.lstrip().startswith("%"):
                yield line, split_line(TIMES.sub("", text), SPACE)


def _sections(text: str) -> Iterator[Section]:
    before, *parts = TITLE.split(text)
    line = 1 + before.count("\n")
    for kind, title, body in zip(parts[0::3], parts[1::3], parts[2::3], strict=True):
        yield Section(kind.lower(), title.strip(), body, line)
        line += body.count("\n")


def _whole(text: str, line: int) -> int:
    if not text.removeprefix("-").isdecimal():
        raise ValueError(f"it is not valid Pajek: line {line} has {text!r} where a node's number belongs")
    return abs(int(text))  # old lists of neighbours have signs


def _weight(fields: list[str]) -> dict[str, Any]:
    """Read the weight, if there is one. A word in its place is for drawing, as in `c Red`."""
    is_setting = len(fields) > 3 and fields[2].isalpha() and fields[2].lower() not in ("na", "nan", "inf")
    return {} if len(fields) < 3 or is_setting else {"weight": number(fields[2])}


def _add_matrix(records: Records, section: Section, size: int, first_kind: int) -> None:
    """Add the entries of a matrix. With two kinds of node, it has the first in its rows and no direction."""
    entries = [number(field) for _, fields in section.rows() for field in fields]
    width = size - first_kind
    if len(entries) != (first_kind or size) * width:
        raise ValueError(
            f"it is not valid Pajek: the matrix of line {section.line} has {len(entries):,} entries, "
            f"and needs {first_kind or size:,} by {width:,}"
        )
    for place, weight in enumerate(entries):
        if weight != 0:
            row, column = divmod(place, width)
            records.add_edge(row + 1, first_kind + column + 1, not first_kind, {"weight": weight})


def _add_links(records: Records, section: Section) -> None:
    is_directed = section.kind.startswith("arcs")
    for line, fields in section.rows():
        if section.kind.endswith("list"):
            source, *targets = (_whole(field, line) for field in fields)
            for target in targets:
                records.add_edge(source, target, is_directed, {})
        else:
            if fields[0].endswith(":"):  # the number of a relation
                fields.pop(0)
            source, target = (_whole(field, line) for field in [*fields, "", ""][:2])
            records.add_edge(source, target, is_directed, _weight(fields))


def _attributes(fields: list[str]) -> dict[str, Any]:
    """Read what follows a node's number: its name, its place, its shape, and then names with values."""
    name, rest = fields[:1], fields[1:]
    place = list(takewhile(lambda value: value is not None, map(number, rest[:3])))
    rest = rest[len(place) :]
    found: dict[str, Any] = dict(zip("xyz", place, strict=False))
    if len(rest) % 2:
        found["shape"] = rest.pop(0)
    for key, text in zip(rest[0::2], rest[1::2], strict=True):
        found[key] = text if number(text) is None else number(text)
    return found | dict(zip(["name"], name, strict=False))


def _add_nodes(records: Records, section: Section) -> tuple[int, int]:
    """Add the nodes. Return their number, and that of the first kind if there are two kinds."""
    size, first_kind = (_whole(field, section.line) for field in [*(section.title.split() or [""]), "0"][:2])
    require_within_limit(size, "nodes")
    told = {_whole(fields[0], line): _attributes(fields[1:]) for line, fields in section.rows()}
    for node in range(1, size + 1):
        attributes = told.get(node, {})
        if first_kind:
            attributes["type"] = node > first_kind
        records.add_node(node, attributes)
    return size, first_kind


def records_of_pajek(text: str) -> Records:
    """Read the first network of a Pajek text. Its partitions and vectors become attributes of the nodes."""
    records = Records(first_number=1)
    values = {}
    relations = set(re.findall(r"(?m)^\s*(?:\*\w+\s*:(\d+)|(\d+):)", text))
    networks = size = first_kind = 0
    previous = Section("", "", "", 0)
    for section in _sections(text):
        if section.kind == "vertices" and previous.kind in VALUES:
            values[previous.title or previous.kind] = [number(fields[0]) for _, fields in section.rows()]
        elif section.kind == "vertices" and previous.kind not in OTHER_OBJECTS:
            networks += 1
            if networks == 1:
                size, first_kind = _add_nodes(records, section)
        elif section.kind == "matrix" and networks <= 1:
            _add_matrix(records, section, size, first_kind)
        elif section.kind in LINKS and networks <= 1:
            _add_links(records, section)
        elif section.kind not in KNOWN and any(section.rows()):
            raise ValueError(f"line {section.line}: Pajek's section *{section.kind} cannot be read")
        previous = section
    if not networks:
        for node in list(records.places):
            records.add_node(node, {"id": node})
    for name, column in values.items():
        if len(column) == size:  # else it is of another network
            records.of_nodes[name] = dict(enumerate(column))
    if re.search(TIMES.pattern, text, re.MULTILINE):
        records.notes.append(TIMES_UNUSED)
    if (count := len({"".join(relation) for relation in relations})) > 1:
        records.caveats.append(f"The edges of all its {count} relations count alike.")
    records.count_graphs(networks)
    records.weigh_the_rest()
    return records
