"""A small plot of one estimate over many fits, in place of a line for each."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs import typeset
from dkqs.arrays import Array

WIDTH, HEIGHT = 220, 70  # of the frame, in pixels
PADDING = 6  # so that no mark lies on the frame


class Trend(NamedTuple):
    """A plot in pixels from the frame's upper left corner. Each axis has its name and its two ends."""

    marks: list[tuple[float, float, float]]  # x, y and the half-length of the error bar
    x_labels: tuple[str, str, str]
    y_labels: tuple[str, str, str]
    width: int = WIDTH
    height: int = HEIGHT


def _pixels(values: Array, low: float, high: float, length: int) -> Array:
    if high == low:
        return np.full(len(values), length / 2)
    return PADDING + (values - low) / (high - low) * (length - 2 * PADDING)


def _ends(low: float, high: float) -> tuple[str, str]:
    """Write an axis' ends with enough digits to tell them apart."""
    for digits in range(3, 12):
        if f"{low:.{digits}g}" != f"{high:.{digits}g}":
            return f"{low:.{digits}g}", f"{high:.{digits}g}"
    return f"{low:.3g}", f"{high:.3g}"


def trend_of(fits: pd.DataFrame, quantity: str, columns: list[str], axis: str) -> Trend | None:
    """Plot a quantity against the column with most values. `axis` is the parameter that p_c is a value of."""
    rows = fits[fits["quantity"] == quantity].dropna(subset="value")
    if len(rows) < 2:
        return None
    column = max(columns, key=lambda name: rows[name].nunique())
    x = rows[column].to_numpy(float)
    y = rows["value"].to_numpy(float)
    errors = rows["error"].fillna(0).to_numpy(float)
    low = float((y - errors).min())
    high = float((y + errors).max())
    if not np.isfinite(x.sum() + high - low):
        return None
    across = _pixels(x, x.min(), x.max(), WIDTH)
    heights = _pixels(y, low, high, HEIGHT)
    bars = _pixels(y + errors, low, high, HEIGHT) - heights
    name = f"{typeset.parameter(axis)}_c" if quantity == "p_c" else typeset.plain(quantity)
    marks = np.column_stack([across, HEIGHT - heights, bars]).round(1)
    return Trend(
        marks=[tuple(mark) for mark in marks.tolist()],
        x_labels=(typeset.parameter(column), *_ends(x.min(), x.max())),
        y_labels=(name, *_ends(low, high)),
    )
