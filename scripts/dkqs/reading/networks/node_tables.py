"""What is given of each site: a table with a row for each node, or an array in the shape of a lattice."""

import io
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from dkqs.arrays import Array
from dkqs.errors import prefixed
from dkqs.reading.delimited import TextOptions, lines_and_separator, matches, separator_of, split
from dkqs.reading.networks.edges import as_numbers, numbered, whole_numbers
from dkqs.reading.text import decode, read_bytes, unpacked

HEADINGS = ("node", "name", "id", "label", "patch", "site")  # of the column of names, the best first
INDEX = "index"  # as `names`, for that of a data frame, or a first column without a heading
BLANK_OR_COMMENT = r"^[\s,;]*$|^\s*#( |$)"
THOUSANDS = r"^-?[1-9]\d?\d?,\d\d\d$"


class NodeTable(NamedTuple):
    """The columns of a table of nodes, as they were given."""

    names: pa.Array | None  # unless no column names the nodes
    naming: str  # where those are, in words
    columns: dict[str, NDArray]

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))

    def names_or_numbers(self) -> pa.Array:
        return numbered(self.size, 0) if self.names is None else self.names


def _rows(path: Path, options: TextOptions) -> list[list[str]]:
    """Split a text file into rows of equal length."""
    lines, separator = lines_and_separator(decode(unpacked(read_bytes(path), path), path), options)
    numbers = np.flatnonzero(~matches(lines, BLANK_OR_COMMENT))
    if not len(numbers):
        raise ValueError("it has no rows")
    lines = lines.take(numbers)
    separator = separator or separator_of(lines, options.decimal)
    fields, numbers = split(lines, numbers + 1, separator, options.decimal)
    if not options.decimal and (is_grouped := matches(fields.values, THOUSANDS)).any():
        raise ValueError(
            f"is the comma of {fields.values[is_grouped.argmax()].as_py()} a decimal mark? "
            'Say `decimal: ","`, or `decimal: "."` if it parts thousands'
        )
    rows = fields.to_pylist()
    if len(rows) > 1 and len(rows[0]) + 1 == len(rows[1]):  # R writes no heading over the rows' names
        rows[0].insert(0, "")
    for number, row in zip(numbers, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(f"line {number} has {len(row)} fields, and the first has {len(rows[0])}")
    return rows


def _frame_of(path: Path, options: TextOptions) -> pd.DataFrame:
    if path.suffix.lower() == ".parquet":
        return pd.read_parquet(io.BytesIO(read_bytes(path)))
    if path.suffix.lower() == ".xlsx":
        return pd.read_excel(io.BytesIO(read_bytes(path)), dtype=object, keep_default_na=False)
    header, *rows = _rows(path, options)
    return pd.DataFrame(rows, columns=header)


def _as_texts(values: Any) -> pa.Array:
    return pa.array(["" if one is None else str(one) for one in values], pa.string())


def _names_of(frame: pd.DataFrame, column: str | None) -> tuple[pa.Array | None, str]:
    """Take the names from that column, or one with a usual heading, or a named index, or the first words.

    Numbers without a heading may only count the rows, so they are names only if the user says `index`.
    """
    is_unheaded = not frame.columns[0]
    index = _as_texts(frame.iloc[:, 0] if is_unheaded else frame.index)
    if column == INDEX and INDEX not in frame:
        return index, "its index"
    if column is not None and column not in frame:
        raise ValueError(f"names: it has no column {column!r}, but {list(frame)}")
    by_heading = {name.lower(): name for name in frame}
    usual = [by_heading[heading] for heading in HEADINGS if heading in by_heading]
    if column or usual:
        return _as_texts(frame[column or usual[0]]), f"its column {column or usual[0]!r}"
    if frame.index.name or as_numbers(index) is None:
        return index, "its index"
    first = frame.columns[int(is_unheaded and frame.shape[1] > 1)]
    return (
        (_as_texts(frame[first]), f"its column {first!r}")
        if as_numbers(_as_texts(frame[first])) is None
        else (None, "")
    )


def read_node_table(given: Any, column: str | None, options: TextOptions) -> NodeTable:
    """Read a file, a data frame or a mapping of columns. `column` is that of the names, if the user says."""
    is_path = isinstance(given, str | os.PathLike)
    with prefixed(str(given) if is_path else "nodes"):
        if not (is_path or isinstance(given, pd.DataFrame | dict | list)):
            raise ValueError(f"it is a file or a data frame, and not {given!r}")
        frame = _frame_of(Path(given).expanduser(), options) if is_path else pd.DataFrame(given)
        frame = frame.rename(columns=str)
        if frame.empty:
            raise ValueError("it has no rows below its header")
        if frame.columns.has_duplicates:
            raise ValueError(f"two columns are called {frame.columns[frame.columns.duplicated()][0]!r}")
        names, naming = _names_of(frame, column)
        if names is not None and (is_repeat := names.to_pandas().duplicated()).any():
            raise ValueError(f"the node {names[is_repeat.argmax()].as_py()!r} has two rows")
    return NodeTable(names, naming, {name: frame[name].to_numpy() for name in frame})


def places_among(wanted: pa.Array, names: pa.Array) -> NDArray:
    """Find each wanted name among the names, or give -1. If all are whole numbers, 7 and 7.0 are the same."""
    numbers = whole_numbers(wanted), whole_numbers(names)
    if numbers[0] is not None and numbers[1] is not None:
        wanted, names = map(pa.array, numbers)
    return np.asarray(compute.index_in(wanted, names).fill_null(-1))


def numbers_of(values: NDArray, names: pa.Array, attribute: str) -> Array:
    """Read an attribute's values as numbers. Raise ValueError with the first node that has none."""
    texts = _as_texts(values)
    numbers = as_numbers(texts)
    if numbers is None:  # some value is a word, so each is looked at alone
        coded = texts.dictionary_encode()
        alone = (as_numbers(coded.dictionary[at : at + 1]) for at in range(len(coded.dictionary)))
        numbers = np.array([np.nan if one is None else one[0] for one in alone])[np.asarray(coded.indices)]
    if not np.isfinite(numbers).all():
        node = int(np.isfinite(numbers).argmin())
        text = texts[node].as_py()
        fault = (
            f"has {text!r} as its {attribute}, which is no finite number" if text else f"has no {attribute}"
        )
        raise ValueError(f"the node {names[node].as_py()!r} {fault}")
    return numbers + 0.0


def read_array(path: Path) -> NDArray:
    """Read an npy file, or a text whose lines are the rows of a plane."""
    with prefixed(str(path)):
        if path.suffix.lower() == ".npy":
            return np.load(io.BytesIO(read_bytes(path)), allow_pickle=False)
        return np.array(_rows(path, TextOptions()), object).squeeze()
