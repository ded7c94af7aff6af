"""A user's table as the rows of a fit, with an account of what was done to them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.fit import UnsupportedFit, sizes_of
from dkqs.reading.account import Account, rows_kept
from dkqs.reading.arrays import frame_of_arrays
from dkqs.reading.files import read_frame
from dkqs.reading.names import OBSERVABLES, key
from dkqs.reading.scatter import stencils

FLAT_ROWS = 3  # two equal values may be chance


class Prepared(NamedTuple):
    """A table that is ready for a fit. `rows` counts those that the user gave."""

    data: pd.DataFrame  # sorted distinct rows, with dy only if it is positive
    declared_exact: bool  # by a dy of zeros
    read: Account
    notes: list[str]
    rows: int  # before any were left out

    @property
    def axis(self) -> str:
        """The name of the column along each curve, p or t."""
        return self.data.columns[1]


def as_frame(table: Any) -> pd.DataFrame:
    """A DataFrame of anything that holds arrays by name, such as a dict, an npz or an HDF5 group."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, tuple):
        return frame_of_arrays(dict(zip(("L", "p", "y", "dy"), table, strict=False)))
    if isinstance(table, Mapping):
        return frame_of_arrays(table)
    if getattr(getattr(table, "dtype", None), "names", None):
        return pd.DataFrame(np.asarray(table))
    raise ValueError(f"a fit takes a table, or the arrays L, p and y; got {type(table).__name__}")


def _naming_column(frame: pd.DataFrame) -> Any:
    """The name of the column that tells several observables apart, if there is one."""
    for name in frame.columns:
        has_names = key(name) in OBSERVABLES and not pd.api.types.is_numeric_dtype(frame[name])
        if (has_names or name == "observable") and frame[name].nunique() > 1:
            return name
    return None


def _largest_error(others: pd.DataFrame, rows: pd.DataFrame) -> Array:
    """Find the largest dy that the other sizes have at the p or t of these rows."""
    axis = rows.columns[1]
    if axis == "y":
        return np.full(len(rows), others["dy"].max())
    return np.max([np.interp(rows[axis], own[axis], own["dy"]) for _, own in others.groupby("L")], axis=0)


def _roughness(rows: pd.DataFrame) -> float:
    """Estimate the noise of one size from its third differences; 0 if it has too few rows."""
    if len(rows) < 4:
        return 0.0
    differences = stencils(np.zeros(len(rows)), rows.iloc[:, 1].to_numpy(), 3).of(rows["y"].to_numpy())
    return float(np.sqrt(np.mean(differences**2)))


def _with_positive_errors(data: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop or raise each dy of 0, which beside real ones would give its row all the weight."""
    is_zero = data["dy"] == 0
    in_exact_size = is_zero.groupby(data["L"]).transform("all")
    unknown = is_zero & ~in_exact_size
    if unknown.any():
        # Every sample agreed, or there was only one: such a row's error is not 0 but unknown.
        notes.append(
            f"{unknown.sum()} of the rows have dy = 0, which is no estimate of an error, and are left out"
        )
    data = data.copy()
    for L, rows in data[in_exact_size].groupby("L"):
        # It may be exact, or rest on one sample. So it counts no more than any other size.
        data.loc[rows.index, "dy"] = np.maximum(_largest_error(data[~is_zero], rows), _roughness(rows))
        notes.append(
            f"L = {L:g} has dy = 0 throughout, and is given the largest dy of the others, or its scatter"
        )
    return data[~unknown]


def _without_flat_ends(data: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop the rows at which a curve without dy rests, as at 0 and 1. They would hide its noise."""
    by_size = data.groupby("L")["y"]
    stretch = (by_size.diff() != 0).cumsum()
    is_end = stretch.isin(stretch.groupby(data["L"]).agg(["first", "last"]).to_numpy().ravel())
    is_flat = (
        is_end
        & (stretch.groupby(stretch).transform("size") >= FLAT_ROWS)
        & (by_size.transform("nunique") > 1)
    )
    if is_flat.any():
        notes.append(f"{is_flat.sum()} rows on the flat ends of the curves show no noise, and are left out")
    return data[~is_flat]


def prepared(table: Any, with_axis: bool = True) -> Prepared:
    """Read a table, and sort its distinct rows. `with_axis` is false for a table of one value a size."""
    frame = as_frame(table)
    if (label := _naming_column(frame)) is not None:
        raise ValueError(
            "only a collapse takes several observables at once; "
            f"name one y, or keep the rows or files of one, such as {frame[label].iloc[0]}"
        )
    given = read_frame(frame, with_axis)
    read = frame.attrs.get("read", given.attrs.pop("read"))
    notes = []
    if rows_kept(read) != len(given):
        notes.append(f"the table was changed after it was read, and has {len(frame)} rows")
    data = given.drop_duplicates().sort_values(list(given), ignore_index=True)
    if len(data) < len(given):
        notes.append(f"{len(given) - len(data)} repeated rows count once")
    declared_exact = "dy" in data and not data["dy"].any()
    if declared_exact:
        data = data.drop(columns="dy")
    elif "dy" in data:
        data = _with_positive_errors(data, notes)
    elif with_axis:
        data = _without_flat_ends(data, notes)
    if with_axis and data.duplicated(list(data.columns[:2])).any():
        notes.append("rows that share L and p count as repeated runs")
    return Prepared(data.reset_index(drop=True), declared_exact, read, notes, len(given))


def with_sizes(data: pd.DataFrame, sizes: list[float] | None) -> pd.DataFrame:
    """The rows of these sizes, or all. Raises UnsupportedFit if one of them has none."""
    if sizes is None:
        return data
    if absent := sorted(set(sizes) - set(data["L"])):
        raise UnsupportedFit(f"no rows have L = {absent[0]:g}; choose sizes from {sizes_of(data['L'])}")
    return data[data["L"].isin(sizes)]


def observables(table: Any) -> dict[str, Any]:
    """The table of each observable, from a dict of tables or a column `observable`; else one with no name."""
    if isinstance(table, Mapping) and "y" not in table and all(map(_is_table, table.values())):
        return {str(name): as_frame(own) for name, own in table.items()}
    frame = as_frame(table)
    if (label := _naming_column(frame)) is None:
        return {"": frame}
    found = {}
    for name, rows in frame.groupby(label, sort=False):
        rows = rows.drop(columns=label)
        if "dy" in rows and rows["dy"].isna().all():  # only other observables have errors
            rows = rows.drop(columns="dy")
        read = [entry for entry in frame.attrs.get("read", []) if entry.get("observable") == name]
        rows.attrs = {"read": read} if read else {}
        found[str(name)] = rows
    return found


def _is_table(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | tuple | Mapping)
