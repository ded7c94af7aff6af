"""Tables with one column a size, turned into tables with one row a measurement."""

import re
from dataclasses import replace

import numpy as np

from dkqs.reading.names import SIZES, key
from dkqs.reading.sheet import Column, Sheet
from dkqs.reading.sizes import SIZE_NUMBER, could_be_sizes, whole_size

SIZED_NAME = re.compile(rf"(\D*?)[\s_(]*(L\s*[=_]?\s*)?({SIZE_NUMBER})\)?[\s_]*(\D*)")


def _parts(names: list[str]) -> dict[int, tuple[str, float]]:
    """For each column whose name holds a size, as 16, L=16 or err_L16 do: the quantity and the size."""
    matches = {index: match for index, name in enumerate(names) if (match := SIZED_NAME.fullmatch(name))}
    marked = {index: match for index, match in matches.items() if match[2]}
    if not marked:
        matches = {index: match for index, match in matches.items() if key(match[0]) not in ("p1", "p2")}
    parts = {
        index: (match[1] + match[4] or "y", whole_size(match[3]))
        for index, match in (marked or matches).items()
    }
    sizes = [size for _, size in parts.values()]
    are_sizes = len(set(sizes)) > 1 and not np.isnan(sizes).any() and (marked or could_be_sizes(sizes))
    if not are_sizes or len(set(parts.values())) < len(parts) or any(key(name) in SIZES for name in names):
        return {}
    return parts


def names_sizes(names: list[str]) -> bool:
    """Whether this line is the header of such a table, and not a row of it."""
    return bool(names) and not re.match(r"[-+.]?\d", names[0]) and len(_parts(names)) > len(names) / 2


def lengthened(sheet: Sheet) -> Sheet:
    """The sheet with a column L, if the names of its columns hold the sizes; else as it is."""
    parts = _parts([column.name for column in sheet.columns])
    if not parts:
        return sheet
    sizes = sorted({size for _, size in parts.values()})
    by_quantity: dict[str, dict[float, Column]] = {}
    for index, (quantity, size) in parts.items():
        by_quantity.setdefault(quantity, {})[size] = sheet.columns[index]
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
    is_empty = [(one.cells == "") if one.cells.dtype == object else np.isnan(one.cells) for one in measured]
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
