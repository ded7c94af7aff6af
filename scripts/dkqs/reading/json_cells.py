"""Columns whose cells are JSON objects, as sinter writes the parameters of a run."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

from dkqs.reading.names import OF_A_BATCH, key
from dkqs.reading.sheet import Column, Sheet, cells_of


def _objects(column: Column) -> list[dict] | None:
    if column.cells.dtype != object or not all(cell.startswith("{") for cell in column.cells):
        return None
    try:
        return [json.loads(cell) for cell in column.cells]
    except ValueError:
        return None


def with_keys_as_columns(sheet: Sheet) -> Sheet:
    """Each key becomes a column. One whose name is taken is written as `column.key`."""
    columns = []
    added = []
    taken = {column.name for column in sheet.columns}
    numbers = iter(np.arange(10_000) + 1 + max(column.number for column in sheet.columns))
    for column in sheet.columns:
        objects = None if key(column.name) in OF_A_BATCH else _objects(column)
        if not objects:
            columns.append(column)
            continue
        for name, values in pd.json_normalize(objects).items():
            label = f"{column.label}.{name}" if name in taken else str(name)
            added.append(Column(label, int(next(numbers)), cells_of(values)))
    return replace(sheet, columns=columns + added)
