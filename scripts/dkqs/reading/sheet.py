"""A table as a file holds it, before anything is known of what its columns mean."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dkqs.reading.names import joined_name
from dkqs.reading.text import SUMMARY, measurement

MAX_RANGES_LISTED = 12
MOST_SUMMARIES = 0.2  # of the rows; where more have such a word, it names an observable


class NoRows(ValueError):
    """A file is empty, or has only its header, as that of a run which has just begun."""

    def __init__(self, source: str) -> None:
        super().__init__(f"{source}: no rows of numbers found")


@dataclass(frozen=True, eq=False)
class Column:
    """One column, with its cells as the file has them and as numbers."""

    name: str  # empty if the file gives none
    number: int  # its place in the file, from 1
    cells: NDArray  # numbers, or text as objects
    error_of: int = 0  # the number of the column that a ± joins it to

    @cached_property
    def _measurements(self) -> tuple[NDArray, NDArray]:
        no_errors = np.full(len(self.cells), np.nan)
        try:
            return self.cells.astype(float), no_errors
        except ValueError:
            codes, distinct = pd.factorize(self.cells)
            values, errors = np.array([measurement(cell) for cell in distinct])[codes].T
            return values, errors

    @property
    def values(self) -> NDArray:
        """The cells as numbers; NaN where a cell is none."""
        values, _ = self._measurements
        return values

    @property
    def finite_values(self) -> NDArray:
        return self.values[np.isfinite(self.values)]

    @property
    def own_errors(self) -> "Column | None":
        """The errors in cells such as 0.3486(17)."""
        _, errors = self._measurements
        if np.isnan(errors).all():
            return None
        return Column(f"the errors written in {self.label}", self.number, errors)

    @property
    def label(self) -> str:
        return self.name or f"column {self.number}"

    @property
    def is_numeric(self) -> bool:
        return bool(np.isfinite(self.values).any())

    @property
    def is_whole(self) -> bool:
        return self.is_numeric and bool((self.finite_values % 1 == 0).all())

    @property
    def varies(self) -> bool:
        return len(np.unique(self.finite_values)) > 1

    @property
    def counts_rows(self) -> bool:
        """Whether it runs 0, 1, 2, ... or 1, 2, 3, ..., perhaps starting again for each size."""
        steps = np.diff(self.values)
        return self.is_whole and len(steps) > 1 and self.values[0] in (0, 1) and np.mean(steps == 1) > 0.7


@dataclass(frozen=True, eq=False)
class Sheet:
    """The columns, with what messages need to point to a row."""

    source: str  # as messages name it
    columns: list[Column]
    places: NDArray  # the line or row from which each row came
    unit: str = "row"
    path: Path | None = None
    title: str = ""  # of a workbook's sheet
    header_line: int = 0
    header_may_be_title: bool = False  # it is a comment with no known name
    size_comments: NDArray | None = None  # what follows the "L =" above each row
    blocks: NDArray | None = None  # the block of each row; & or a blank line ends one
    size_origin: str = ""  # where a column L was made from, if it was
    left_out: list[str] = field(default_factory=list)

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)

    @property
    def heading(self) -> str:
        """The place to name in a message about the columns."""
        if self.header_line:
            return f"{self.source}, line {self.header_line}"
        return self.source

    def place(self, row: int) -> str:
        return f"{self.source}, {self.unit} {self.places[row]}"

    def without(self, rows: NDArray, reason: str) -> "Sheet":
        """The sheet without the marked rows, which its account then lists."""
        if not rows.any():
            return self
        remark = f"{listed(self.unit, self.places[rows])}: {reason}"
        return replace(self.only(~rows), left_out=[*self.left_out, remark])

    def without_summaries(self) -> "Sheet":
        """The sheet without the rows, such as Total, that sum up the others."""
        is_summary = np.zeros(len(self.places), bool)
        for column in self.columns:
            if column.cells.dtype == object:
                is_named = np.isin(column.cells, list(filter(SUMMARY.fullmatch, set(column.cells))))
                if is_named.mean() <= MOST_SUMMARIES:
                    is_summary |= is_named
        return self.without(is_summary, "a summary of other rows; rename it if it is a measurement")

    def without_column(self, unwanted: Column) -> "Sheet":
        return replace(self, columns=[column for column in self.columns if column is not unwanted])

    def only(self, kept: NDArray) -> "Sheet":
        """The marked rows."""
        columns = [replace(column, cells=column.cells[kept]) for column in self.columns]
        return replace(
            self,
            columns=columns,
            places=self.places[kept],
            size_comments=_kept(self.size_comments, kept),
            blocks=_kept(self.blocks, kept),
        )


def _kept(values: NDArray | None, kept: NDArray) -> NDArray | None:
    if values is None:
        return None
    return values[kept]


def _range(run: NDArray) -> str:
    if len(run) == 1:
        return str(run[0])
    return f"{run[0]}-{run[-1]}"


def listed(unit: str, places: NDArray) -> str:
    """Write places as ranges, as in "lines 3-7, 12"."""
    if places.dtype.kind not in "iu":
        return f"{len(places)} {unit}s"
    places = np.unique(places)
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    ranges = [_range(run) for run in runs]
    if len(ranges) > MAX_RANGES_LISTED:
        ranges[MAX_RANGES_LISTED:] = [f"... ({len(places)} in all)"]
    if len(places) > 1:
        unit += "s"
    return f"{unit} {', '.join(ranges)}"


def _unboxed(value: object) -> object:
    if isinstance(value, list | tuple | np.ndarray) and len(np.atleast_1d(np.asarray(value, object))) == 1:
        return np.atleast_1d(np.asarray(value, object))[0]
    return value


def cells_of(values: pd.Series) -> NDArray:
    """Convert values to the cells of a `Column`. A list of one number is that number."""
    if pd.api.types.is_any_real_numeric_dtype(values):
        return values.to_numpy(float, na_value=np.nan)
    return np.array([str(_unboxed(value)).strip() for value in values], object)


def sheet_of_frame(frame: pd.DataFrame, source: str, path: Path | None = None) -> Sheet:
    """Make a sheet of a frame. A file's rows count from 1, and those in memory keep their labels."""
    if frame.empty:
        raise NoRows(source)
    places = frame.index.to_numpy()
    if path:
        places = np.arange(1, len(frame) + 1)
    if index_names := [name for name in frame.index.names if name and name not in frame]:
        frame = frame.reset_index(index_names)
    is_unnamed = list(frame.columns) == list(range(frame.shape[1]))
    columns = []
    for number, (name, values) in enumerate(frame.items(), 1):
        if is_unnamed:
            name = ""
        elif isinstance(name, tuple):
            name = joined_name(name)
        columns.append(Column(str(name).strip(), number, cells_of(values)))
    return Sheet(source, columns, places, path=path)
