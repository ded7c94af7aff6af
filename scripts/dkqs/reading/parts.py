"""One observable of one sheet, as checked rows L, p, y and dy."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dkqs.errors import prefixed
from dkqs.reading.columns import Roles, SizeOutside, find_roles, is_none, named_column, required_column
from dkqs.reading.counts import require_counts
from dkqs.reading.error_bars import as_absolute, find_errors, require_one_unit
from dkqs.reading.gaps import STARTS_AS_NUMBER
from dkqs.reading.options import CurvesByP, ReadOptions, conditions
from dkqs.reading.selection import meets
from dkqs.reading.sheet import Column, Sheet
from dkqs.reading.sizes import Source, find_sizes, has_number_in_name, states_size


class Part(NamedTuple):
    """One observable of one sheet."""

    observable: str
    table: pd.DataFrame
    spare: pd.DataFrame  # the columns that were not used, which may split the rows into groups
    account: dict[str, Any]
    sheet: Sheet

    @property
    def source(self) -> str:
        return self.account["files"][0]


class SheetParts(NamedTuple):
    """The part that each column of a sheet plays, and the size of each row."""

    roles: Roles
    sizes: Source


def layout_of(sheet: Sheet, sheets: list[Sheet], options: ReadOptions, with_axis: bool) -> SheetParts:
    """Find the roles of a sheet's columns and its sizes. `sheets` are all that are read together."""
    is_stated = options.size_from not in (None, "column") or states_size(sheet, sheets)
    roles = find_roles(sheet, options, with_axis, SizeOutside(is_stated, has_number_in_name(sheet, sheets)))
    size_from = options.size_from
    if not size_from and "L" in options.columns:
        size_from = "column"
    return SheetParts(roles, find_sizes(sheet, roles.L, size_from, sheets))


def _column_in_role(role: str, layout: SheetParts) -> Column | None:
    if role == "L":
        return Column("L", 0, np.asarray(layout.sizes.sizes))
    if role == "y":
        return layout.roles.y[0]
    return layout.roles.p


def filtered_rows(sheet: Sheet, sheets: list[Sheet], options: ReadOptions, with_axis: bool) -> Sheet:
    """Apply the row filter. A condition names a column of the file, or else L, p, t or y."""
    for condition in conditions(options.where):
        if not len(sheet.places):
            break
        column = named_column(sheet, condition.name)
        if column is None and condition.name in ("L", "p", "t", "y"):
            column = _column_in_role(condition.name, layout_of(sheet, sheets, options, with_axis))
        with prefixed(sheet.heading):
            column = column or required_column(sheet, "where", condition.name)
        sheet = sheet.without(~meets(column, condition), f"not {condition}")
    return sheet


def _marks(cell: str) -> list[str]:
    """List the points and commas of a number."""
    return [mark for mark in ".," if mark in cell] if STARTS_AS_NUMBER.match(cell) else []


def _require_one_decimal_mark(sheet: Sheet, used: Iterable[Column], decimal: str | None) -> None:
    """Raise ValueError if the numbers have both decimal marks, or the one that the user has ruled out."""
    rows = zip(*(column.cells for column in used if column.cells.dtype == object), strict=True)
    marked = ((mark, row, cell) for row, cells in enumerate(rows) for cell in cells for mark in _marks(cell))
    firsts: dict[str, str] = {}
    for mark, row, cell in marked:
        firsts.setdefault(mark, cell)
        if decimal and mark != decimal:
            raise ValueError(f"{sheet.place(row)}: {cell!r} does not have the decimal mark {decimal!r}")
        if len(firsts) > 1:
            one = next(iter(firsts.values()))
            cells = f"{cell!r} has both" if cell == one else f"{cell!r} and {one!r} have different"
            raise ValueError(
                f"{sheet.place(row)}: {cells} decimal marks; use one, "
                "or if the other parts thousands, name the right one with --decimal"
            )


def _not_finite(sheet: Sheet, used: dict[str, Column], skip: bool) -> np.ndarray:
    bad = ~np.isfinite([column.values for column in used.values()])
    if bad.any() and not skip:
        row = int(bad.any(axis=0).argmax())
        role, column = list(used.items())[bad[:, row].argmax()]
        cell = column.cells[row]
        if role == "L" and cell == "":  # skipping would keep one row of each size
            raise ValueError(f"{sheet.place(row)}: column {column.number} is empty; write L in every row")
        if str(cell).startswith("["):
            raise ValueError(f"{sheet.place(row)}: {role} is the list {cell}; save it as one number")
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


def _require_sensible(sheet: Sheet, table: pd.DataFrame, has_sizes: bool) -> None:
    faults = {}
    if has_sizes:
        faults["L must be a finite, positive number"] = table["L"] <= 0
    if has_sizes and sheet.path:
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


def _used_columns(sheet: Sheet, layout: SheetParts, index: int, options: ReadOptions) -> dict[str, Column]:
    """Return the column of each role, for the observable with this index."""
    roles, sizes = layout
    y = roles.y[index]
    L = np.asarray(sizes.sizes)
    used = {"L": Column("L", 0, L)}
    if roles.L and sizes.kind == "column":
        used["L"] = roles.L
    if roles.p:
        used[roles.axis] = roles.p
    used["y"] = y
    named = options.named("dy") or options.named("rel_dy")
    if not named:
        if dy := find_errors(y, sheet, roles, L):
            used["dy"] = dy
    elif not is_none(named[index]):
        used["dy"] = required_column(sheet, "dy", str(named[index]))
    if roles.counts:
        used["trials"] = roles.counts.trials
    return used


def _spare(sheet: Sheet, ignored: list[Column]) -> pd.DataFrame:
    groups: dict[str, Any] = {column.label: _groups_of(column) for column in ignored if not column.error_of}
    groups["file"] = sheet.source
    groups["block"] = 1 if sheet.blocks is None else sheet.blocks
    return pd.DataFrame(groups, index=range(len(sheet.places)))


def part_of(sheet: Sheet, layout: SheetParts, index: int, options: ReadOptions) -> Part:
    """The rows of the y with this index. Raises ValueError for one that cannot be used."""
    used = _used_columns(sheet, layout, index, options)
    counts = layout.roles.counts
    written = [*used.values(), *(counts.sources[:2] if counts else [])]
    _require_one_decimal_mark(sheet, written, options.decimal)
    if counts:
        require_counts(sheet, counts)
    bad = _not_finite(sheet, used, options.skip_nonfinite)
    taken = [*used.values(), *layout.roles.y]
    if counts:
        taken += counts.sources
    elif "dy" in used:
        require_one_unit(used["dy"], used["y"], sheet)
        used["dy"] = as_absolute(used["dy"], used["y"], unit=1 if "rel_dy" in options.columns else None)
    table = pd.DataFrame({role: column.values for role, column in used.items()})[~bad]
    _require_sensible(sheet, table, has_sizes=not isinstance(options, CurvesByP))

    ignored = [column for column in sheet.columns if column not in taken]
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
    return Part(y.name or f"y{y.number}", table, _spare(sheet, ignored)[~bad], account, sheet)
