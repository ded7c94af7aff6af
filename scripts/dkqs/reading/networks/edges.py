"""The options and the result that all readers of networks share."""

from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute
from pydantic import Field, field_validator

from dkqs.arrays import Array
from dkqs.settings import Settings

Column = str | int  # its name, or its place from 1
EXACT_FLOATS = 2**53
NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def require_no_truth(node: object) -> None:
    """Raise ValueError for a node that is a truth value, as YAML makes of a bare no, yes, on or off."""
    if isinstance(node, bool):
        raise ValueError(f"{node} is no node; put a name such as 'no' or 'on' in quotes")


class GraphOptions(Settings):
    """The options that answer what a graph's file leaves open."""

    directed: bool | None = Field(default=None, description="whether an edge leads only from its first node")
    weights: bool | Column | None = Field(default=None, description="their column or attribute, or `no`")
    columns: tuple[Column, Column] | None = Field(default=None, description="those of an edge's two nodes")
    header: bool | None = Field(default=None, description="whether the first line is no edge")
    separator: str | None = Field(
        default=None, min_length=1, description="between the fields of a line, such as `tab`"
    )
    layout: Literal["edges", "matrix", "neighbours"] | None = Field(
        default=None, description="what a line is: an edge, a row of the matrix, or a node and its neighbours"
    )
    bipartite: bool | None = Field(
        default=None, description="whether the two columns of a list count two kinds of node, each by itself"
    )
    repeats: Literal["once", "sum"] = Field(
        default="once",
        description="whether an edge that is repeated counts once, or has the sum of the weights",
    )
    part: str | int | None = Field(
        default=None, description="a node of the part to take, in place of the largest"
    )

    @field_validator("separator")
    @classmethod
    def _as_sign(cls, separator: str | None) -> str | None:
        return separator and NAMED_SEPARATORS.get(separator, separator)

    @field_validator("part", mode="before")
    @classmethod
    def _as_name(cls, part: object) -> object:
        require_no_truth(part)
        return part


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


def question(query: str, *answers: str) -> ValueError:
    """Make the error that asks what only the user can know. Each answer is an option with its value."""
    return ValueError(
        f"{query} Say so with {' or '.join(f'`{answer}`' for answer in answers)}, "
        f"as in graph: {{file: ..., {answers[0]}}}"
    )


def counted(count: int, thing: str) -> str:
    """Write a count with its noun, as in 1 edge, or 1,200 edges."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def as_numbers(texts: pa.Array) -> Array | None:
    """Parse numbers with a point or a comma; None unless all are. A blank is NaN."""
    if not pa.types.is_string(texts.type):
        return np.asarray(texts.cast(pa.float64(), safe=False).fill_null(np.nan))
    plain = compute.replace_substring(compute.replace_substring(texts, ",", "."), "\u2212", "-")
    try:
        return np.asarray(compute.if_else(compute.equal(plain, ""), "nan", plain).cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def whole_numbers(names: pa.Array) -> NDArray | None:
    """Parse whole numbers, however they are spelled; None unless all are."""
    try:
        return np.asarray(names.cast(pa.int64()))
    except pa.ArrowInvalid:
        numbers = as_numbers(names)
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
        names=edges.names.take(order), sources=place[edges.sources], targets=place[edges.targets]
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
