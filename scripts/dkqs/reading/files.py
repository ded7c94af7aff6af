"""Users' files as one table L, p, y (and dy). What is ambiguous is an error that names the file and line."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dkqs.reading.account import MAX_FILES_LISTED, merged, shortened
from dkqs.reading.counts import batches_added, require_no_copies
from dkqs.reading.formats import read_sheets
from dkqs.reading.groups import are_different_curves, require_one_group
from dkqs.reading.json_cells import with_keys_as_columns
from dkqs.reading.names import SIZES, joined_name, key
from dkqs.reading.observables import BY_FILE, differ_in_words, names_of_files, split_by_column
from dkqs.reading.options import TEXT_OPTIONS, Columns, CurvesByP, ReadOptions
from dkqs.reading.parts import Part, filtered_rows, layout_of, part_of
from dkqs.reading.questions import asking_all_at_once
from dkqs.reading.sheet import NoRows, Sheet, sheet_of_frame
from dkqs.reading.text import read_bytes
from dkqs.reading.wide import lengthened

IN_MEMORY = "the table"


def _require_in_all_or_none(name: str, parts: list[Part], complaint: str) -> None:
    having = [part.source for part in parts if name in part.table]
    lacking = [part.source for part in parts if name not in part.table]
    if having and lacking:
        raise ValueError(complaint.format(having[0], lacking[0]))


def _joined(parts: list[Part], pool: list[str]) -> pd.DataFrame:
    """The rows of one observable from all the sheets."""
    _require_in_all_or_none("dy", parts, "{} has error bars and {} not; give them in all files or in none")
    _require_in_all_or_none("t", parts, "{} is a time series and {} not; name the column with --columns")
    _require_in_all_or_none("trials", parts, "{} has counts and {} not; give them in all files or in none")
    table = pd.concat([part.table for part in parts], ignore_index=True)
    if table.empty:
        raise ValueError(f"{parts[0].source}: no row is finite; check --columns")
    spare = pd.concat([part.spare for part in parts], ignore_index=True)
    if pooled := require_one_group(table, spare, pool):
        for part in parts:
            part.account["pooled"] = pooled
    if "trials" in table:
        require_no_copies({part.source: part.table for part in parts})
        return batches_added(table)
    return table


def _by_file(parts: list[Part], options: ReadOptions) -> dict[str, list[Part]]:
    """Group files into observables, if the user says so or both their names and their curves differ."""
    is_told = options.named("observable") == [BY_FILE]
    labels = [part.observable for part in parts]
    if len(set(labels)) == 1:
        labels = names_of_files([part.sheet for part in parts], with_numbers=is_told)
    if not is_told:
        may_differ = (
            differ_in_words(labels) and "observable" not in options.columns and BY_FILE not in options.pool
        )
        of_rows = np.repeat(labels, [len(part.table) for part in parts])
        if not (may_differ and are_different_curves(pd.concat([part.table for part in parts]), of_rows)):
            return {parts[0].observable: parts}
    found: dict[str, list[Part]] = {}
    for label, part in zip(labels, parts, strict=True):
        found.setdefault(label, []).append(part)
    return found


def _by_observable(
    filtered: list[Sheet], sheets: list[Sheet], options: ReadOptions, with_axis: bool
) -> dict[str, list[Part]]:
    """Group the rows into observables: by column y, by a column that names them, or by sets of files."""
    found: dict[tuple[str, int], list[Part]] = {}
    for sheet in filtered:
        for label, own in split_by_column(sheet, options).items():
            layout = layout_of(own, sheets, options, with_axis)
            for index in range(len(layout.roles.y)):
                found.setdefault((label, index), []).append(part_of(own, layout, index, options))
    if list(found) == [("", 0)]:
        return _by_file(found["", 0], options)
    named = {}
    for (label, _), parts in found.items():
        if not label or len(options.named("y")) > 1:
            label = joined_name([label, parts[0].observable])
        named[label] = parts
    return named


def _read(sheets: list[Sheet], options: ReadOptions, with_axis: bool = True) -> pd.DataFrame:
    sheets = [with_keys_as_columns(sheet.without_summaries()) for sheet in sheets]
    if "L" not in options.columns:
        sheets = [lengthened(sheet) for sheet in sheets]
    filtered = [filtered_rows(sheet, sheets, options, with_axis) for sheet in sheets]
    emptied = [f"all of {sheet.source}, by the row filter" for sheet in filtered if not len(sheet.places)]
    filtered = [sheet for sheet in filtered if len(sheet.places)]
    if not filtered:
        raise ValueError(f"the row filter {options.where!r} leaves no row")
    by_observable = _by_observable(filtered, sheets, options, with_axis)
    tables = {}
    account = []
    for name, parts in by_observable.items():
        tables[name] = _joined(parts, options.pool)
        entries = merged([part.account for part in parts])
        if added := sum(entry["rows"] for entry in entries) - len(tables[name]):
            entries[0]["batches_added"] = added
        if len(by_observable) > 1:
            tables[name] = tables[name].assign(observable=name)
            entries = [entry | {"observable": name} for entry in entries]
        account += entries
    table = pd.concat(tables.values(), ignore_index=True)
    account[0]["left_out"] += emptied
    table.attrs["read"] = account
    return table


def _is_in_time_and_p(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether both are named, or both vary under just those headings while no size is in sight."""
    if options.columns.keys() & {"L", "p", "t"} or options.where or options.size_from:
        return {"p", "t"} <= options.columns.keys()
    varying = {column.name for column in sheet.columns if column.varies}
    return {"p", "t"} <= varying and not any(key(name) in SIZES for name in varying)


def _read_any(sheets: list[Sheet], options: ReadOptions) -> pd.DataFrame:
    """Read curves of several sizes, or curves in time at several p. There p takes the place of L."""
    if not _is_in_time_and_p(sheets[0], options):
        return _read(sheets, options)
    columns = {"t": "t"} | options.columns
    columns["L"] = columns.pop("p", "p")
    table = _read(sheets, CurvesByP(**options.model_dump() | {"columns": columns}))
    for entry in table.attrs["read"]:
        entry["p"] = entry.pop("L").removeprefix("the column ")
    return table.rename(columns={"L": "p"})


def _each_once(paths: list[Path]) -> list[Path]:
    """Drop repeated paths, as from two patterns. A link counts by its own name, which may give L."""
    return list({path.absolute(): path for path in paths}.values())


def _read_files(contents: Mapping[Path, bytes], with_axis: bool, options: ReadOptions) -> pd.DataFrame:
    sheets = []
    unfinished = []
    for path in _each_once(list(contents)):
        try:
            sheets += read_sheets(contents[path], path, options)
        except NoRows:
            unfinished.append(path)
    if not sheets:
        raise NoRows(shortened(list(map(str, unfinished)), MAX_FILES_LISTED))
    table = _read_any(sheets, options) if with_axis else _read(sheets, options, with_axis=False)
    table.attrs["read"][0]["left_out"] += [f"{path}, which has no rows yet" for path in unfinished]
    return table


def read_contents(
    contents: Mapping[Path, bytes], options: ReadOptions, with_axis: bool = True
) -> pd.DataFrame:
    """Read files, given the content of each, as one table. Without an axis it has one value a size."""
    return asking_all_at_once(partial(_read_files, contents, with_axis), options)


def read_frame(frame: pd.DataFrame, with_axis: bool = True) -> pd.DataFrame:
    """A table in memory, read by the same rules as a file."""
    return _read([sheet_of_frame(frame, IN_MEMORY)], ReadOptions(), with_axis)


def read_tables(
    files: str | Path | pd.DataFrame | Iterable[str | Path], columns: Columns | None = None, **options: Any
) -> pd.DataFrame:
    """Read your own files as one table; docs/tables.md has the formats.

    Args:
        files: A path, several, or a DataFrame.
        columns: Maps L, p, t, y or dy to a column's name, or its number from 1. y may be a list. The rarer
            roles are `rel_dy`, `failures`, `trials` and `observable`.
        **options: `where`, `skip_nonfinite`, `size_from`, `pool`, `separator`, `decimal`, `header` and
            `orient`, as in a config.

    Returns:
        The columns L, p (or t), y, perhaps dy, and `observable` if there are several. Its `attrs["read"]`
        says what was read.

    Raises:
        ValueError: A file is damaged or ambiguous; the message names the line and the remedy.
    """
    settings = ReadOptions(columns=columns or {}, **options)
    if isinstance(files, pd.DataFrame):
        settings.refuse("a data frame", *TEXT_OPTIONS, "orient")
        return asking_all_at_once(partial(_read_any, [sheet_of_frame(files, IN_MEMORY)]), settings)
    if isinstance(files, str | Path):
        files = [files]
    contents = {Path(file): read_bytes(Path(file)) for file in files}
    if not contents:
        raise ValueError("no files were given")
    return read_contents(contents, settings)
