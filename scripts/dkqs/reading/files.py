"""Users' files as one table L, p, y (and dy). What is ambiguous is an error that names the file and line."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dkqs.reading.account import merged
from dkqs.reading.columns import Roles, find_roles, is_none, named_column, required_column
from dkqs.reading.error_bars import find_errors
from dkqs.reading.formats import read_sheets
from dkqs.reading.groups import require_one_group
from dkqs.reading.options import Columns, ReadOptions, conditions
from dkqs.reading.selection import meets
from dkqs.reading.sheet import Column, Sheet, sheet_of_frame
from dkqs.reading.sizes import Source, find_sizes, states_size
from dkqs.reading.wide import lengthened

IN_MEMORY = "the table"


class Part(NamedTuple):
    """One observable of one sheet."""

    observable: str
    table: pd.DataFrame
    spare: pd.DataFrame  # the columns that were not used, which may split the rows into groups
    account: dict[str, Any]

    @property
    def source(self) -> str:
        return self.account["files"][0]


class Layout(NamedTuple):
    """The part that each column of a sheet plays, and the size of each row."""

    roles: Roles
    sizes: Source


def _layout(sheet: Sheet, sheets: list[Sheet], options: ReadOptions, with_axis: bool) -> Layout:
    size_is_elsewhere = options.size_from not in (None, "column") or states_size(sheet, sheets)
    roles = find_roles(sheet, options, with_axis, size_is_elsewhere)
    size_from = options.size_from
    if not size_from and "L" in options.columns:
        size_from = "column"
    return Layout(roles, find_sizes(sheet, roles.L, size_from, sheets))


def _column_in_role(role: str, layout: Layout) -> Column | None:
    if role == "L":
        return Column("L", 0, np.asarray(layout.sizes.sizes))
    if role == "y":
        return layout.roles.y[0]
    return layout.roles.p


def _filtered(sheet: Sheet, sheets: list[Sheet], options: ReadOptions, with_axis: bool) -> Sheet:
    """A condition names a column of the file, or else L, p, t or y."""
    for condition in conditions(options.where):
        if not len(sheet.places):
            break
        column = named_column(sheet, condition.name)
        if column is None and condition.name in ("L", "p", "t", "y"):
            column = _column_in_role(condition.name, _layout(sheet, sheets, options, with_axis))
        try:
            column = column or required_column(sheet, "where", condition.name)
        except ValueError as error:
            raise ValueError(f"{sheet.heading}: {error}") from None
        sheet = sheet.without(~meets(column, condition), f"not {condition}")
    return sheet


def _first_cell_with(mark: str, columns: list[Column]) -> tuple[int, str] | None:
    """The row and the text of the highest cell that has this mark."""
    for row, cells in enumerate(zip(*(column.cells for column in columns), strict=True)):
        for cell in cells:
            if mark in cell:
                return row, cell
    return None


def _require_one_decimal_mark(sheet: Sheet, used: Iterable[Column]) -> None:
    """Of two decimal marks in a file, one may part thousands."""
    of_text = [column for column in used if column.cells.dtype == object]
    with_point = _first_cell_with(".", of_text)
    with_comma = _first_cell_with(",", of_text)
    if with_point and with_comma:
        _, one = min(with_point, with_comma)
        row, other = max(with_point, with_comma)
        raise ValueError(f"{sheet.place(row)}: {other!r} and {one!r} have different decimal marks; use one")


def _not_finite(sheet: Sheet, used: dict[str, Column], skip: bool) -> np.ndarray:
    bad = ~np.isfinite([column.values for column in used.values()])
    if bad.any() and not skip:
        row = int(bad.any(axis=0).argmax())
        role, column = list(used.items())[bad[:, row].argmax()]
        cell = column.cells[row]
        if not isinstance(cell, str):
            problem = f"{role} must be a finite number"
        elif cell:
            problem = f"{cell!r} is not a finite number"
        else:
            problem = f"column {column.number} is empty"
        raise ValueError(
            f"{sheet.place(row)}: {problem}; correct it, or skip such rows with --skip-nonfinite"
        )
    return np.asarray(bad.any(axis=0))


def _require_sensible(sheet: Sheet, table: pd.DataFrame) -> None:
    faults = {"L must be a finite, positive number": table["L"] <= 0}
    if sheet.path:
        faults["L must be a whole number above 0; is there a thousands separator?"] = table["L"] % 1 > 0
    if "dy" in table:
        faults["dy must not be negative"] = table["dy"] < 0
    for fault, rows in faults.items():
        if rows.any():
            raise ValueError(f"{sheet.place(rows.idxmax())}: {fault}")


def _groups_of(column: Column) -> np.ndarray:
    if np.isfinite(column.values).all():
        return column.values
    return column.cells


def _used_columns(sheet: Sheet, layout: Layout, index: int, options: ReadOptions) -> dict[str, Column]:
    """By role, for the observable with this index."""
    roles, sizes = layout
    y = roles.y[index]
    L = np.asarray(sizes.sizes)
    used = {"L": Column("L", 0, L)}
    if roles.L and sizes.kind == "column":
        used["L"] = roles.L
    if roles.p:
        used[roles.axis] = roles.p
    used["y"] = y
    named = options.named("dy")
    if not named:
        if dy := find_errors(y, sheet, roles, L):
            used["dy"] = dy
    elif not is_none(named[index]):
        used["dy"] = required_column(sheet, "dy", str(named[index]))
    return used


def _spare(sheet: Sheet, ignored: list[Column]) -> pd.DataFrame:
    groups: dict[str, Any] = {column.label: _groups_of(column) for column in ignored if not column.error_of}
    groups["file"] = sheet.source
    groups["block"] = 1 if sheet.blocks is None else sheet.blocks
    return pd.DataFrame(groups, index=range(len(sheet.places)))


def _part(sheet: Sheet, layout: Layout, index: int, options: ReadOptions) -> Part:
    used = _used_columns(sheet, layout, index, options)
    bad = _not_finite(sheet, used, options.skip_nonfinite)
    _require_one_decimal_mark(sheet, used.values())
    table = pd.DataFrame({role: column.values for role, column in used.items()})[~bad]
    _require_sensible(sheet, table)

    ignored = [column for column in sheet.columns if column not in (*used.values(), *layout.roles.y)]
    labels = {role: column.label for role, column in used.items()}
    left_out = sheet.without(bad, "not finite").left_out
    account = {
        "files": [sheet.source],
        "rows": len(table),
        **labels,
        "L": layout.sizes.origin,
        "dy": labels.get("dy"),
        "ignored": [column.label for column in ignored],
        "left_out": [f"{sheet.source}, {rows}" for rows in left_out],
    }
    y = used["y"]
    return Part(y.name or f"y{y.number}", table, _spare(sheet, ignored)[~bad], account)


def _require_in_all_or_none(name: str, parts: list[Part], complaint: str) -> None:
    having = [part.source for part in parts if name in part.table]
    lacking = [part.source for part in parts if name not in part.table]
    if having and lacking:
        raise ValueError(complaint.format(having[0], lacking[0]))


def _joined(parts: list[Part], pool: list[str]) -> pd.DataFrame:
    """The rows of one observable from all the sheets."""
    _require_in_all_or_none("dy", parts, "{} has error bars and {} not; give them in all files or in none")
    _require_in_all_or_none("t", parts, "{} is a time series and {} not; name the column with --columns")
    table = pd.concat([part.table for part in parts], ignore_index=True)
    if table.empty:
        raise ValueError(f"{parts[0].source}: no row is finite; check --columns")
    spare = pd.concat([part.spare for part in parts], ignore_index=True)
    if pooled := require_one_group(table, spare, pool):
        for part in parts:
            part.account["pooled"] = pooled
    return table


def _read(sheets: list[Sheet], options: ReadOptions, with_axis: bool = True) -> pd.DataFrame:
    if "L" not in options.columns:
        sheets = [lengthened(sheet) for sheet in sheets]
    filtered = [_filtered(sheet, sheets, options, with_axis) for sheet in sheets]
    by_observable: dict[int, list[Part]] = {}
    emptied = []
    for sheet in filtered:
        if not len(sheet.places):
            emptied.append(f"all of {sheet.source}, by the row filter")
            continue
        layout = _layout(sheet, sheets, options, with_axis)
        for index in range(len(layout.roles.y)):
            by_observable.setdefault(index, []).append(_part(sheet, layout, index, options))
    if not by_observable:
        raise ValueError(f"the row filter {options.where!r} leaves no row")
    tables = {parts[0].observable: _joined(parts, options.pool) for parts in by_observable.values()}
    if len(tables) > 1:
        for name, parts in zip(tables, by_observable.values(), strict=True):
            for part in parts:
                part.account["observable"] = name
        table = pd.concat([own.assign(observable=name) for name, own in tables.items()], ignore_index=True)
    else:
        (table,) = tables.values()
    account = merged([part.account for parts in by_observable.values() for part in parts])
    account[0]["left_out"] += emptied
    table.attrs["read"] = account
    return table


def read_frame(frame: pd.DataFrame, with_axis: bool = True) -> pd.DataFrame:
    """A table in memory, read by the same rules as a file."""
    return _read([sheet_of_frame(frame, IN_MEMORY)], ReadOptions(), with_axis)


def read_tables(
    files: str | Path | pd.DataFrame | Iterable[str | Path], columns: Columns | None = None, **options: Any
) -> pd.DataFrame:
    """Read your own files as one table; docs/tables.md has the formats.

    Args:
        files: A path, several, or a DataFrame.
        columns: Maps L, p, t, y or dy to a column's name, or its number from 1. y may be a list.
        **options: `where`, `skip_nonfinite`, `size_from` and `pool`, as in a config.

    Returns:
        The columns L, p (or t), y, perhaps dy, and `observable` if there are several. Its `attrs["read"]`
        says what was read.

    Raises:
        ValueError: A file is damaged or ambiguous; the message names the line and the remedy.
    """
    settings = ReadOptions(columns=columns or {}, **options)
    if isinstance(files, pd.DataFrame):
        return _read([sheet_of_frame(files, IN_MEMORY)], settings)
    if isinstance(files, str | Path):
        files = [files]
    paths = [Path(file) for file in files]
    if not paths:
        raise ValueError("no files were given")
    sheets = []
    for path in paths:
        sheets += read_sheets(path, settings)
    return _read(sheets, settings)
