"""Matrix Market, as NIST's report 5935 defines it."""

import re

import numpy as np
from scipy import sparse

from dkqs.arrays import Array
from dkqs.reading.networks.edges import Edges, GraphOptions, as_numbers, require_within_limit, whole_numbers
from dkqs.reading.networks.lines import Lines, lines_of
from dkqs.reading.networks.matrices import edges_of_unnamed_matrix

SYMMETRIES = ("general", "symmetric", "skew-symmetric")
INVALID = "it is not valid Matrix Market"


def _numbers(lines: Lines, place: int, options: GraphOptions) -> Array:
    numbers = as_numbers(lines.column(place), options.decimal)
    if numbers is None or np.isnan(numbers).any():
        raise ValueError(f"{INVALID}: not every entry has a number in column {place + 1}")
    return numbers


def _sizes(lines: Lines, meaning: tuple[str, ...]) -> list[int]:
    sizes = whole_numbers(lines.fields[0].values)
    if sizes is None or len(sizes) != len(meaning) or sizes.min() < 0:
        raise ValueError(
            f"{INVALID}: line {lines.numbers[0]}, the first that is no comment, "
            f"must give its numbers of {', '.join(meaning)}"
        )
    require_within_limit(sizes[:2].max(), "nodes")
    return sizes.tolist()


def _require_entries(entries: Lines, count: int, widths: tuple[int, ...]) -> None:
    if len(entries.numbers) != count:
        raise ValueError(f"{INVALID}: it declares {count:,} entries, and has {len(entries.numbers):,}")
    if (is_odd := ~np.isin(entries.widths, widths)).any():
        line = entries.numbers[is_odd.argmax()]
        raise ValueError(f"{INVALID}: by its first line, line {line} must have {widths[0]} fields")


def _of_coordinates(lines: Lines, has_values: bool, options: GraphOptions) -> sparse.coo_array:
    height, width, count = _sizes(lines, ("rows", "columns", "entries"))
    entries = lines.after(1)
    _require_entries(entries, count, (2 + has_values,))
    places = np.array([_numbers(entries, 0, options), _numbers(entries, 1, options)]) - 1
    is_outside = ((places < 0) | (places >= [[height], [width]]) | (places % 1 > 0)).any(axis=0)
    if is_outside.any():
        raise ValueError(
            f"{INVALID}: line {entries.numbers[is_outside.argmax()]} is outside its {height:,} rows "
            f"and {width:,} columns, which count from 1"
        )
    values = _numbers(entries, 2, options) if has_values else np.ones(count)
    return sparse.coo_array((values, places.astype(np.int32)), (height, width))


def _of_array(lines: Lines, symmetry: str, options: GraphOptions) -> sparse.coo_array:
    """Read all entries column by column, or with a symmetry those of the lower triangle."""
    height, width = _sizes(lines, ("rows", "columns"))
    skipped = int(symmetry == "skew-symmetric")  # its diagonal
    count = height * width if symmetry == "general" else height * (height + 1 - 2 * skipped) // 2
    entries = lines.after(1)
    _require_entries(entries, count, (1,))
    is_general = symmetry == "general"
    columns, rows = np.divmod(np.arange(count), height) if is_general else np.triu_indices(height, skipped)
    return sparse.coo_array((_numbers(entries, 0, options), (rows, columns)), (height, width))


def is_matrix_market(text: str) -> bool:
    return bool(re.match(r"\s*%+MatrixMarket", text, re.IGNORECASE))  # some collections write one % too few


def entries_of_matrix_market(text: str, options: GraphOptions) -> tuple[sparse.coo_array, bool]:
    """Read a Matrix Market text. Also tell whether the entries are one triangle of a symmetric matrix."""
    _, _, layout, field, symmetry, *_ = text.lstrip().partition("\n")[0].lower().split() + [""] * 5
    if layout not in ("coordinate", "array") or field == "complex" or symmetry not in SYMMETRIES:
        raise ValueError(
            f"{INVALID} of real numbers: its first line must be such as `matrix coordinate real general`"
        )
    lines = lines_of(text, options.model_copy(update={"separator": " "}))
    if layout == "array":
        matrix = _of_array(lines, symmetry, options)
    else:
        matrix = _of_coordinates(lines, field != "pattern", options)
    del lines
    if symmetry == "skew-symmetric":
        matrix = sparse.coo_array(matrix - matrix.T)
    return matrix, symmetry == "symmetric"


def edges_of_matrix_market(text: str, options: GraphOptions) -> Edges:
    """Read the graph of a Matrix Market text. A repeated entry is a repeated edge."""
    options.refuse("Matrix Market", "columns", "header", "separator")
    matrix, is_triangle = entries_of_matrix_market(text, options)
    return edges_of_unnamed_matrix(matrix, 1, options, is_triangle=is_triangle)
