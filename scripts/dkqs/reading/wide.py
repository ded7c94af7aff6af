"""Tables with one column a size, turned into tables with one row a measurement."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dkqs.reading.names import SIZES, key
from dkqs.reading.sheet import Column, Sheet
from dkqs.reading.sizes import SIZE_NUMBER, could_be_sizes, whole_size

SIZED_NAME = re.compile(
    rf"(?P<before>\D*?)[\s_(]*(?P<mark>L\s*[=_]?\s*)?(?P<size>{SIZE_NUMBER})\)?[\s_]*(?P<after>\D*)"
)


class _Part(NamedTuple):
    """The quantity and the size in the name of one column."""

    quantity: str
    size: float
    is_marked: bool  # by an L


def _part_of(name: str) -> _Part | None:
    """Parse a name that holds a size, as 16, L=16 or err_L16 do."""
    match = SIZED_NAME.fullmatch(name)
    if match is None or key(name) in ("p1", "p2"):
        return None
    quantity = match["before"] + match["after"]
    return _Part(quantity or "y", whole_size(match["size"]), is_marked=bool(match["mark"]))


def _parts(names: list[str]) -> dict[int, _Part]:
    """Parse the names, by the index of the column; empty unless the numbers in them are sizes."""
    if any(key(name) in SIZES for name in names):
        return {}
    parts = {}
    for index, name in enumerate(names):
        if part := _part_of(name):
            parts[index] = part
    marked = {index: part for index, part in parts.items() if part.is_marked}
    parts = marked or parts

    sizes = [part.size for part in parts.values()]
    are_distinct = len(set(parts.values())) == len(parts)
    if len(set(sizes)) < 2 or np.isnan(sizes).any() or not are_distinct:
        return {}
    if marked or could_be_sizes(sizes):
        return parts
    return {}


def _is_empty(column: Column) -> np.ndarray:
    if column.cells.dtype == object:
        return column.cells == ""
    return np.isnan(column.cells)


def names_sizes(names: list[str]) -> bool:
    """Whether this line is the header of such a table, and not a row of it."""
    if not names or re.match(r"[-+.]?\d", names[0]):
        return False
    return len(_parts(names)) > len(names) / 2


def lengthened(sheet: Sheet) -> Sheet:
    """The sheet with a column L, if the names of its columns hold the sizes; else as it is."""
    parts = _parts([column.name for column in sheet.columns])
    if not parts:
        return sheet
    sizes = sorted({part.size for part in parts.values()})
    by_quantity: dict[str, dict[float, Column]] = {}
    for index, part in parts.items():
        by_quantity.setdefault(part.quantity, {})[part.size] = sheet.columns[index]
    if any(len(own) < len(sizes) for own in by_quantity.values()):
        raise ValueError(f"{sheet.heading}: the names hold sizes, but not every size has the same columns")
    shared = [column for index, column in enumerate(sheet.columns) if index not in parts]
    columns = [replace(column, cells=np.tile(column.cells, len(sizes))) for column in shared]
    if len(shared) == 1 and "p" not in by_quantity:
        columns = [replace(columns[0], name=columns[0].name or "p")]
    for quantity, own in by_quantity.items():
        cells = np.concatenate([own[size].cells for size in sizes])
        columns.append(Column(quantity, own[sizes[0]].number, cells))
    # Sizes are seldom measured at all the same values of p, so an empty cell is no fault here.
    measured = columns[len(shared) :]
    is_empty = [_is_empty(column) for column in measured]
    columns.append(Column("L", 0, np.repeat(sizes, len(sheet.places))))
    long = replace(
        sheet,
        columns=columns,
        places=np.tile(sheet.places, len(sizes)),
        size_comments=None,
        blocks=None,
        size_origin="the names of the columns",
    )
    return long.without(np.all(is_empty, axis=0), "the cells of some sizes are empty")
