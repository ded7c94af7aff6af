"""Columns whose cells are JSON objects, as sinter writes the parameters of a run."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

from dkqs.reading.names import is_of_batch
from dkqs.reading.sheet import Column, Sheet, cells_of


def _object(cell: str) -> dict | None:
    try:
        return json.loads(cell) if cell.startswith("{") else None
    except ValueError:
        return None


def _objects(column: Column, sheet: Sheet) -> list[dict | None]:
    """Parse a column if every cell is a JSON object. Raises ValueError if only the last is not."""
    if column.cells.dtype != object or is_of_batch(column.name):
        return []
    if _object(column.cells[0]) is None:
        return []
    objects = list(map(_object, column.cells))
    if len(objects) > 1 and None not in objects[:-1] and objects[-1] is None:
        raise ValueError(
            f"{sheet.place(-1)}: {column.label} is not whole, as if the file were cut off; remove the line"
        )
    if None in objects:
        return []
    return objects


def with_keys_as_columns(sheet: Sheet) -> Sheet:
    """Make a column of each JSON key. One whose name is taken is written as `column.key`."""
    columns = []
    added = []
    taken = {column.name for column in sheet.columns}
    numbers = iter(np.arange(10_000) + 1 + max(column.number for column in sheet.columns))
    for column in sheet.columns:
        objects = _objects(column, sheet)
        if not objects:
            columns.append(column)
            continue
        for name, values in pd.json_normalize(objects).items():
            label = f"{column.label}.{name}" if name in taken else str(name)
            added.append(Column(label, int(next(numbers)), cells_of(values)))
    return replace(sheet, columns=columns + added)
