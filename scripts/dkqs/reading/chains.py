"""The matrix of a user's chain, from an array, a sparse matrix, a data frame or a file."""

import io
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dkqs.errors import prefixed
from dkqs.reading.networks.edges import GraphOptions, as_numbers
from dkqs.reading.networks.lines import lines_of
from dkqs.reading.networks.matrix_market import entries_of_matrix_market, is_matrix_market
from dkqs.reading.text import decode, read_bytes, unpacked

KINDS = "a square of numbers: an array, a sparse matrix, a data frame or a file"


def _of_text(text: str) -> Any:
    """Read a square of numbers. One line more has the states' names, which may begin each row too."""
    if is_matrix_market(text):
        matrix, is_triangle = entries_of_matrix_market(text, GraphOptions())
        return matrix + sparse.tril(matrix, -1).T if is_triangle else matrix
    lines = lines_of(text, GraphOptions())
    height = len(lines.numbers)
    numbers = as_numbers(lines.fields.flatten())
    if numbers is not None and not np.isnan(numbers).any() and (lines.widths == height).all():
        return numbers.reshape(height, height)
    body = lines.after(1)
    size = height - 1
    names = lines.row(0)[-size:]
    if not size or len(names) < size or np.ptp(body.widths) or body.widths[0] - size not in (0, 1):
        raise ValueError(
            f"it must be a square of numbers, perhaps with the states' names above it and at its left; "
            f"this has {height:,} lines of {lines.widths.min():,} to {lines.widths.max():,} fields"
        )
    has_row_names = int(body.widths[0] > size)
    columns = [as_numbers(body.column(has_row_names + place)) for place in range(size)]
    for name in (name for name, column in zip(names, columns, strict=True) if column is None):
        raise ValueError(f"the column of the state {name!r} has an entry that is no number")
    rows = body.column(0).to_pylist() if has_row_names else names
    return pd.DataFrame(np.array(columns).T, rows, names)


def _of_file(path: Path) -> Any:
    content = unpacked(read_bytes(path), path)
    is_binary = content.startswith((b"\x93NUMPY", b"PK"))
    text = "" if is_binary else decode(content, path)
    with prefixed(str(path)):
        if not is_binary:
            return _of_text(text)
        try:
            return (sparse.load_npz if content.startswith(b"PK") else np.load)(io.BytesIO(content))
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise ValueError("it must be text, or come from numpy.save or scipy.sparse.save_npz") from None


def _of_frame(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[int | str]]:
    """Put the columns in the order of the rows, and list the states. Whole numbers stay numbers."""
    rows, columns = ([str(name) for name in names] for names in (frame.index, frame.columns))
    numberings = [[str(first + place) for place in range(len(rows))] for first in (0, 1)]  # pandas', and R's
    if rows in numberings and set(rows) != set(columns):
        rows = columns  # which alone are named
    if len(set(rows)) < len(frame) or sorted(rows) != sorted(columns):
        raise ValueError("its rows and its columns must name the same states, each once")
    are_numbers = all(name.isdecimal() and name == str(int(name)) for name in rows)
    states: list[int | str] = [int(name) if are_numbers else name for name in rows]
    return frame.set_axis(columns, axis="columns")[rows], states


def matrix_and_states(given: Any) -> tuple[sparse.csr_array, list[int | str] | None]:
    """Read a square matrix, and the names of its states if it has any."""
    if isinstance(given, str | os.PathLike):
        given = _of_file(Path(given).expanduser())
    states = None
    if isinstance(given, pd.DataFrame):
        given, states = _of_frame(given)
    try:
        if not sparse.issparse(given):
            given = np.asarray(given, complex if np.iscomplexobj(given) else float)
    except (TypeError, ValueError):
        raise ValueError(f"it is {KINDS}") from None
    if given.dtype.kind == "c" or given.ndim != 2 or not 2 <= given.shape[0] == given.shape[1]:
        raise ValueError(f"it is {KINDS}; this has {given.dtype} entries in the shape {given.shape}")
    matrix = sparse.csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    return matrix, states
