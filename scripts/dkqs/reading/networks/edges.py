"""The options and the result that all readers of networks share."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pyarrow as pa
import yaml
from numpy.typing import NDArray
from pyarrow import compute
from pydantic import Field, field_validator, model_validator

from dkqs.arrays import Array
from dkqs.errors import Question
from dkqs.reading.delimited import TextOptions, matches
from dkqs.settings import Settings

Column = str | int  # its name, or its place from 1
EXACT_FLOATS = 2**53
MOST_EDGES = 10**7  # what a simulation holds in 4 GB
# A number as programs print one. Its power of ten comes with a point or a sign, so 2E1 is a name.
NUMERAL = r"(?i)^[-+]?(\d+(e[-+]\d+)?|(\d+[.,]\d*|\.\d+)(e[-+]?\d+)?)$"
WORDS = {"": "nan", "na": "nan", "n/a": "nan", "true": "1", "false": "0"}
SIGNS = {",": ".", "\u2212": "-", "d+": "e+", "d-": "e-"}  # Fortran writes 2.5D-01


def require_within_limit(count: int, things: str) -> None:
    """Raise ValueError for too many nodes or edges, or lines or entries, which may give each edge twice."""
    most = MOST_EDGES if things in ("nodes", "edges") else 2 * MOST_EDGES
    if count > most:
        raise ValueError(f"it has more than {most:,} {things}, and a graph may have {MOST_EDGES:,} edges")


def require_no_truth(node: object) -> None:
    """Raise ValueError for a node that is a truth value, as YAML makes of a bare no, yes, on or off."""
    if isinstance(node, bool):
        raise ValueError(f"{node} is no node; put a name such as 'no' or 'on' in quotes")


class GraphOptions(TextOptions):
    """The options that answer what a graph's file leaves open."""

    directed: bool | None = Field(default=None, description="whether an edge leads only from its first node")
    weights: bool | Column | None = Field(default=None, description="their column or attribute, or `no`")
    columns: tuple[Column, Column] | None = Field(default=None, description="those of an edge's two nodes")
    header: bool | None = Field(default=None, description="whether the first line is no edge")
    layout: Literal["edges", "matrix", "incidence", "neighbours", "multiline"] | None = Field(
        default=None,
        description="what a line is: an edge, a row of the adjacency or the incidence matrix, "
        "a node and its neighbours, or as in networkx's multiline adjacency list",
    )
    bipartite: bool | None = Field(
        default=None,
        description="whether the two columns of a list, or the two sides of a matrix, are two kinds of node",
    )
    repeats: Literal["once", "sum", "count"] = Field(
        default="once",
        description="whether a repeated edge counts once, has the sum of the weights, "
        "or has its count as the weight, as in a list of contacts",
    )
    part: str | int | None = Field(
        default=None, description="a node of the part to take, in place of the largest"
    )

    @field_validator("part", mode="before")
    @classmethod
    def _as_name(cls, part: object) -> object:
        require_no_truth(part)
        return part

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.repeats == "count" and self.weights:
            raise ValueError(
                "`repeats: count` makes the weights; to add up those of a column, say `repeats: sum`"
            )
        return self

    @property
    def reads_weights(self) -> bool:
        return self.weights is not False and self.repeats != "count"


class NodeOptions(Settings):
    """The options that say more of a graph's nodes."""

    nodes: Any = Field(default=None, description="a table with a row for each node, and its attributes")
    names: str | None = Field(default=None, description="the column of `nodes` that names them")
    coordinates: list[str] = Field(
        default=[], max_length=3, description="the columns or attributes that place the nodes, as `[x, y]`"
    )
    weight: str | float | None = Field(
        default=None, description="with no other edges, joins all pairs by this function of their distance d"
    )


class GraphAndNodes(GraphOptions, NodeOptions):
    """All the options of a given graph."""


class Edges(NamedTuple):
    """The edges as they were given, with any repeats and loops. The nodes are in the order of their names."""

    names: pa.Array
    sources: NDArray
    targets: NDArray
    weights: Array | None = None
    is_directed: bool | None = None  # None if nothing says so
    notes: tuple[str, ...] = ()  # sentences on how they were read
    weight_trouble: str = ""  # why a rule cannot use w
    claim_of_direction: str = ""  # a comment that calls them directed, which some do of any graph
    caveats: tuple[str, ...] = ()  # sentences on what may have been misread, which are warned of
    attributes: Mapping[str, NDArray] = {}  # of the nodes


def question(query: str, *answers: str) -> Question:
    """Make the error that asks what only the user can know. Each answer is an option with its value."""
    return Question(
        f"{query} Say so with {' or '.join(f'`{answer}`' for answer in answers)}, "
        f"as in graph: {{file: ..., {answers[0]}}}",
        **yaml.safe_load(answers[0]),
    )


def counted(count: int, thing: str) -> str:
    """Write a count with its noun, as in 1 edge, or 1,200 edges."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def _parsed(texts: pa.Array) -> Array | None:
    try:
        return np.asarray(texts.cast(pa.float64(), safe=False).fill_null(np.nan))
    except pa.ArrowInvalid:
        return None


def as_numbers(texts: pa.Array, decimal: str | None = None) -> Array | None:
    """Parse numbers in any spelling, or with this decimal mark; None unless all are. A blank or NA is NaN."""
    if not pa.types.is_string(texts.type):
        return _parsed(texts)
    if decimal and compute.any(compute.match_substring(texts, "," if decimal == "." else ".")).as_py():
        return None
    if (numbers := _parsed(texts)) is not None:
        return numbers
    coded = texts.dictionary_encode()
    plain = compute.utf8_lower(coded.dictionary)
    for word, meaning in WORDS.items():
        plain = compute.if_else(compute.equal(plain, word), meaning, plain)
    for sign, meaning in SIGNS.items():
        plain = compute.replace_substring(plain, sign, meaning)
    numbers = _parsed(plain)
    return None if numbers is None else numbers[np.asarray(coded.indices)]


def whole_numbers(names: pa.Array) -> NDArray | None:
    """Parse whole numbers, however they are spelled; None unless all are."""
    try:
        return np.asarray(names.cast(pa.int64()))
    except pa.ArrowInvalid:
        if pa.types.is_string(names.type):
            if not matches(names, NUMERAL).all():
                return None
            names = compute.replace_substring(names, ",", ".")
        numbers = _parsed(names)
    if numbers is None or not ((np.abs(numbers) < EXACT_FLOATS) & (numbers == np.round(numbers))).all():
        return None
    return numbers.astype(np.int64)


def _order_of(names: pa.Array) -> NDArray:
    numbers = whole_numbers(names)
    if numbers is None:
        return np.asarray(compute.sort_indices(names))
    return np.argsort(numbers, kind="stable")


def in_order(edges: Edges) -> Edges:
    """Sort the nodes, so that the order of a file's lines changes nothing."""
    order = _order_of(edges.names)
    place = np.empty(len(order), np.int32)
    place[order] = np.arange(len(order))
    return edges._replace(
        names=edges.names.take(order),
        sources=place[edges.sources],
        targets=place[edges.targets],
        attributes={name: values[order] for name, values in edges.attributes.items()},
    )


def with_directions(edges: Edges, is_directed: NDArray, options: GraphOptions) -> Edges:
    """Apply what a file says of each edge. Among directed edges, an undirected one leads both ways."""
    if not is_directed.any() and options.directed:
        raise ValueError("it says that its edges have no direction, so `directed: yes` cannot be honoured")
    if is_directed.all() or not is_directed.any() or options.directed is False:
        return edges._replace(is_directed=bool(is_directed.any()))
    mutual = ~is_directed & (edges.sources != edges.targets)
    return edges._replace(
        sources=np.append(edges.sources, edges.targets[mutual]),
        targets=np.append(edges.targets, edges.sources[mutual]),
        weights=None if edges.weights is None else np.append(edges.weights, edges.weights[mutual]),
        is_directed=True,
        notes=(*edges.notes, f"It has {counted(mutual.sum(), 'undirected edge')}, taken in both directions."),
    )


def between_names(sources: pa.Array, targets: pa.Array) -> Edges:
    """Make edges from the names of their ends. If all are whole numbers, 7, 07 and 7.0 are one node."""
    coded = pa.concat_arrays([sources, targets]).dictionary_encode()
    names = coded.dictionary.cast(pa.string())
    ends = np.asarray(coded.indices)
    caveats: tuple[str, ...] = ()
    if (numbers := whole_numbers(names)) is not None:
        distinct, place = np.unique(numbers, return_inverse=True)
        if len(distinct) < len(numbers):
            twice = names.filter(place == np.bincount(place).argmax()).to_pylist()
            caveats = (f"Spellings of one number, such as {twice[0]!r} and {twice[1]!r}, are one node.",)
        if caveats or not compute.all(compute.ascii_is_decimal(names)).as_py():
            names = pa.array(distinct).cast(pa.string())
            ends = place[ends]
    return in_order(Edges(names, ends[: len(sources)], ends[len(sources) :], caveats=caveats))


def numbered(count: int, first: int) -> pa.Array:
    """Names for nodes that have none."""
    return pa.array(np.arange(first, first + count)).cast(pa.string())


def distinct_names(names: list[str]) -> pa.Array:
    """Make names distinct by adding a count to each repeat, as in Smith (2)."""
    seen: dict[str, int] = {}
    found = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        found.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return pa.array(found, pa.string())
