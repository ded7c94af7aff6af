"""A file as sheets, whatever its format. The format is told from the content, not from the name."""

import io
import json
import re
import zipfile
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from dkqs.reading.arrays import frame_of_arrays
from dkqs.reading.lines import COMMENT
from dkqs.reading.names import SIZES, key
from dkqs.reading.options import TEXT_OPTIONS, ReadOptions
from dkqs.reading.sheet import NoRows, Sheet, sheet_of_frame
from dkqs.reading.stray_characters import ODD_SPACE, cause_in_json
from dkqs.reading.text import decode, numbers_in, unpacked
from dkqs.reading.text_tables import read_sheet
from dkqs.reading.workbook import read_workbook

# Comments and odd spaces do not hide JSON, so that its errors can name them.
BLANK = rf"(?:\s|{ODD_SPACE}|(?://|#).*+|/\*(?s:.*?)\*/)*+"
JSON_START = re.compile(rf'{BLANK}(\[{BLANK}[\[{{]|\{{{BLANK}["“])')
MOST_HEADER_LINES = 3  # a file with more, and no row, is no unfinished table
MOST_ROLES = 4  # an array with no more rows than this holds its columns as rows


def _of_array(array: np.ndarray) -> pd.DataFrame:
    if array.dtype.names:
        return pd.DataFrame(array.ravel())
    if array.ndim != 2:
        raise ValueError(f"an array of shape {array.shape} is no table; save L, p and y with numpy.savez")
    rows, columns = array.shape
    if rows <= MOST_ROLES < columns:
        return pd.DataFrame(array.T)
    return pd.DataFrame(array)


def _of_mapping(arrays: dict[str, Any], size_name: str) -> pd.DataFrame:
    if len(arrays) == 1:
        return _of_array(np.asarray(*arrays.values()))
    return frame_of_arrays(arrays, size_name)


def _is_list_of_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _parsed(text: str, first_line: int = 1) -> Any:
    """Parse JSON: one value, or one a line as a list."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        lines = text.split("\n")
        cause = cause_in_json(lines[error.lineno - 1])
        if cause or error.msg != "Extra data" or len(lines) == 1:
            line = first_line + error.lineno - 1
            raise ValueError(f"line {line}: not valid JSON: {cause or error.msg}") from None
    return [_parsed(line, number) for number, line in enumerate(lines, 1) if line.strip()]


def _is_keyed_by_size(data: dict) -> bool:
    """Whether it has the form {"16": {"T": [...], "M": [...]}}, where no curve states its size itself."""
    for size, curve in data.items():
        if not (re.fullmatch(r"(L[ =_]*)?\d+", size) and isinstance(curve, dict)):
            return False
        if not all(isinstance(values, list) and key(name) not in SIZES for name, values in curve.items()):
            return False
    return bool(data)


def _with_curves_as_rows(records: pd.DataFrame) -> pd.DataFrame:
    """Expand each record with lists of one length into a curve, unless it has a measurement of its own."""
    lists = [name for name in records if all(isinstance(cell, list) for cell in records[name])]
    lengths = records[lists].map(len)
    if len(lists) < 2 or (lengths.nunique(axis="columns") > 1).any() or lengths.min(axis=None) < 2:
        return records
    fractions = records.select_dtypes(float) % 1
    if (fractions.nunique() > 1).any():
        return records
    return records.explode(lists, ignore_index=True).infer_objects()


def _of_nested(data: dict[str, dict], orient: Literal["columns", "index"] | None) -> pd.DataFrame:
    """Read a mapping of mappings, whose outer keys are the columns unless `orient` says otherwise."""
    inner_keys = [name for one in data.values() for name in one]
    if orient is None and all(map(str.isdecimal, data)) and not numbers_in(inner_keys):
        raise ValueError("do its outer keys number the rows? Say `orient: index`, or else `orient: columns`")
    return pd.DataFrame.from_dict(data, orient=orient or "columns")


def _of_json(text: str, size_name: str, options: ReadOptions) -> pd.DataFrame:
    """Read JSON as records, one record a line, arrays by name, or pandas' other forms."""
    data = _parsed(text)
    is_nested = isinstance(data, dict) and all(isinstance(one, dict) for one in data.values())
    if is_nested and (options.orient or not _is_keyed_by_size(data)):
        return _of_nested(data, options.orient)
    options.refuse("this form of JSON", "orient")
    if isinstance(data, dict) and {"columns", "data"} <= data.keys():
        return pd.DataFrame(data["data"], columns=data["columns"])
    if isinstance(data, dict) and _is_keyed_by_size(data):
        data = [curve | {size_name: int(re.sub(r"\D", "", size))} for size, curve in data.items()]
    if isinstance(data, dict):
        lists = list(filter(_is_list_of_records, data.values()))
        if len(lists) != 1:
            return _of_mapping(data, size_name)
        (data,) = lists
    if all(isinstance(one, dict) for one in data):
        return _with_curves_as_rows(pd.json_normalize(data))
    return pd.DataFrame(data)


def _members(content: bytes) -> list[str]:
    try:
        if content.startswith(b"PK"):
            return zipfile.ZipFile(io.BytesIO(content)).namelist()
        return []
    except zipfile.BadZipFile:
        return []


def _frame(content: bytes, path: Path, options: ReadOptions) -> pd.DataFrame | str:
    """The table of a format that has its own reader, or else the file's text."""
    size_name = str(options.columns.get("L", "L"))
    members = _members(content)
    is_npz = members and all(name.endswith(".npy") for name in members)
    if content.startswith(b"\x89HDF"):
        raise ValueError(
            f"{path}: HDF5 has no fixed layout; in Python, pass its arrays L, p and y to the fit"
        )
    is_binary = is_npz or content.startswith((b"PAR1", b"\x93NUMPY"))
    text = "" if is_binary else decode(content, path)
    try:
        if JSON_START.match(text):
            return _of_json(text, size_name, options)
        options.refuse("a file that is no JSON", "orient")
        if content.startswith(b"PAR1"):
            return pd.read_parquet(io.BytesIO(content))
        if is_binary:
            loaded = np.load(io.BytesIO(content), allow_pickle=False)
            if is_npz:
                return _of_mapping(dict(loaded), size_name)
            return _of_array(loaded)
        return text
    except (
        pa.ArrowException,
        zipfile.BadZipFile,
        OSError,
        EOFError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise ValueError(f"{path}: {error}") from None


def _single_sheet(content: bytes, path: Path, options: ReadOptions) -> list[Sheet]:
    """Read any file but a workbook as a list of one sheet, or of none if it has no rows."""
    found = _frame(content, path, options)
    if not isinstance(found, str):
        options.refuse(f"{path}: this format has its own layout, and", *TEXT_OPTIONS)
        return [sheet_of_frame(found, str(path), path)]
    if sheet := read_sheet(found, path, str(path), options):
        return [sheet]
    if sum(bool(line.strip()) and not COMMENT.match(line) for line in found.split("\n")) <= MOST_HEADER_LINES:
        raise NoRows(str(path))
    return []


def read_sheets(content: bytes, path: Path, options: ReadOptions) -> list[Sheet]:
    """The tables of one file. Only a workbook can have several."""
    content = unpacked(content, path)
    if "xl/workbook.xml" in _members(content):
        options.refuse(f"{path}: a workbook", "orient")
        try:
            sheets = read_workbook(content, path, options)
        except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
            raise ValueError(f"{path}: the workbook is damaged: {error}") from None
    else:
        sheets = _single_sheet(content, path, options)
    if not sheets:
        given = [f"`{name}`" for name in ("separator", "decimal", "header") if getattr(options, name)]
        raise ValueError(
            f"{path}: no rows of numbers found{' with that ' * bool(given)}{' and '.join(given)}"
        )
    return sheets
