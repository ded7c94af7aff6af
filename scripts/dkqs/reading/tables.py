"""Users' files as one table L, p, y (and dy). What is ambiguous is an error that names the file and line."""

import io
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from dkqs.reading.columns import REMEDY, ROLES, Columns, by_name, by_position, check_columns, count_known
from dkqs.reading.delimited import Sheet, read_sheet
from dkqs.reading.text import decode, number, read_bytes

SIZE_IN_NAME = re.compile(r"(?:(?<![A-Za-z])(?:l|size)|L)[_= -]?(\d+)")


def _size_in_name(path: Path) -> int | None:
    """After an L in the file's name or its folder's, or else the only number in the name."""
    for found in (
        SIZE_IN_NAME.findall(path.stem),
        SIZE_IN_NAME.findall(path.parent.name),
        re.findall(r"\d+", path.stem),
    ):
        if found:
            return int(found[0]) if len(set(found)) == 1 else None
    return None


def _numbers(sheet: Sheet, indices: Iterable[int], path: Path) -> np.ndarray:
    """The chosen columns. Of two decimal marks in a file one may part thousands, so that is refused."""
    values, chosen = [], list(indices)
    first_with: dict[str, tuple[int, str]] = {}
    for row, line in zip(sheet.rows, sheet.lines, strict=True):
        for index in chosen:
            field = row[index] if index < len(row) else ""
            if (value := number(field)) is None:
                problem = f"{field!r} is not a finite number" if field else f"column {index + 1} is empty"
                raise ValueError(
                    f"{path}, line {line}: {problem}; correct the line, or comment it out with #"
                )
            if mark := "," if "," in field else "." if "." in field else "":
                first_with.setdefault(mark, (line, field))
            values.append(value)
    if len(first_with) > 1:
        (_, one), (line, other) = first_with.values()
        raise ValueError(f"{path}, line {line}: {other!r} and {one!r} have different decimal marks; use one")
    return np.reshape(values, (len(sheet.rows), len(chosen)))


def _from_text(path: Path, content: bytes, columns: Columns) -> pd.DataFrame:
    sheet = read_sheet(decode(content, path), path, lambda names: count_known(names, columns))
    if not sheet.rows:
        raise ValueError(f"{path}: no rows of numbers found")
    width = len(sheet.header or sheet.rows[0])
    for row, line in zip(sheet.rows, sheet.lines, strict=True):
        if len(row) > width or (len(row) < width and not sheet.header):
            raise ValueError(
                f"{path}, line {line}: {len(row)} fields, but line {sheet.header_line} has {width}"
            )
    whole = None if sheet.header else _numbers(sheet, range(width), path)
    try:
        found = by_name(sheet.header or [], columns) if whole is None else by_position(whole, columns)
    except ValueError as error:
        raise ValueError(f"{path}, line {sheet.header_line}: {error}") from None
    values = _numbers(sheet, found.values(), path) if whole is None else whole[:, list(found.values())]
    table = pd.DataFrame(values, columns=list(found), index=pd.Index(sheet.lines, name="line"))
    if "L" not in table and None not in sheet.block_sizes:
        table["L"] = sheet.block_sizes
    elif "L" not in table and sheet.first_gap and table["p"].duplicated().any():
        raise ValueError(f"{path}, line {sheet.first_gap}: put a comment such as '# L = 16' above each block")
    return table


def _from_parquet(path: Path, content: bytes, columns: Columns) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(io.BytesIO(content))
        frame = frame.reset_index() if any(frame.index.names) else frame
        found = by_name([str(name) for name in frame], columns)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    table = pd.DataFrame(
        {role: pd.to_numeric(frame.iloc[:, i], errors="coerce").astype(float) for role, i in found.items()}
    )
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))


def _read(path: Path, columns: Columns) -> pd.DataFrame:
    content = read_bytes(path)
    table = (_from_parquet if content.startswith(b"PAR1") else _from_text)(path, content, columns)
    if "L" not in table:
        if (size := _size_in_name(path)) is None:
            raise ValueError(
                f"{path}: L is in no column, nor in the file's name as in data_L16.dat; {REMEDY}"
            )
        table["L"] = size
    faults = {f"{role} is not a finite number": ~np.isfinite(table[role]) for role in table}
    faults["L must be a whole number above 0; is there a thousands separator?"] = (table["L"] < 1) | (
        table["L"] % 1 > 0
    )
    if "dy" in table and table["dy"].any():
        faults["dy must be positive, or 0 in every row"] = table["dy"] <= 0
    for fault, rows in faults.items():
        if rows.any():
            raise ValueError(f"{path}, {table.index.name} {rows.idxmax()}: {fault}")
    return table[[role for role in ROLES if role in table]].astype(float)


def read_tables(files: str | Path | Iterable[str | Path], columns: Columns | None = None) -> pd.DataFrame:
    """The rows of all the files. `columns` maps L, p, y or dy to a column's name, or its number from 1."""
    paths = [Path(files)] if isinstance(files, str | Path) else [Path(file) for file in files]
    if not paths:
        raise ValueError("no files were given")
    tables = [_read(path, check_columns(columns or {})) for path in paths]
    with_errors = ["dy" in table and table["dy"].any() for table in tables]
    if any(with_errors) and not all(with_errors):
        raise ValueError(
            f"{paths[with_errors.index(True)]} has error bars and {paths[with_errors.index(False)]} not; "
            "give them in all files or in none"
        )
    return pd.concat(tables, ignore_index=True).fillna({"dy": 0})
