"""Curves in time with their effective exponents."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dkqs.figures.style import (
    COLOURS,
    MAX_CURVES,
    as_text,
    dashed,
    legend,
    new_figure,
    plain_ticks,
    styled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The label of each series, and the name and the label of its effective exponent.
SERIES = {
    "survival": ("survival", "delta_eff", r"$\delta_\mathrm{eff}$"),
    "activity": (r"$\langle N\rangle$ over all runs", "eta_eff", r"$\eta_\mathrm{eff}$"),
    "R2": ("$R^2$", "z_eff", r"$z_\mathrm{eff}$"),
}
NOISIEST = 0.5  # the error of an effective exponent that is still drawn; a worse one would set the scale


def _band(axes: Axes, rows: pd.DataFrame, name: str, index: int, text: str | None) -> None:
    errors = rows.get(f"{name}_err", 0.0)
    axes.plot(rows["t"], rows[name], label=text, **dashed(index))
    colour = COLOURS[index % len(COLOURS)]
    axes.fill_between(
        rows["t"], rows[name] - errors, rows[name] + errors, color=colour, alpha=0.2, linewidth=0
    )


@styled()
def series_figure(curves: list[tuple[str, pd.DataFrame]], title: str) -> Figure:
    """Draw survival, activity and R², each above its effective exponent. A curve is a name and its rows."""
    curves = curves[:: 1 + (len(curves) - 1) // MAX_CURVES or 1]
    curves = [(text, rows[rows["t"] > 0]) for text, rows in curves]
    shown = ["activity"]
    if any((rows["survival"] < 1).any() for _, rows in curves):
        shown.insert(0, "survival")
    if any("R2" in rows and rows["R2"].notna().any() for _, rows in curves):
        shown.append("R2")
    figure, grid = new_figure(2, len(shown)) if len(shown) > 1 else new_figure(1, 2)
    for (above, below), name in zip(grid.reshape(2, -1).T, shown, strict=True):
        y_label, exponent, exponent_label = SERIES[name]
        for index, (text, rows) in enumerate(curves):
            if name in rows:
                _band(above, rows[rows[name] > 0], name, index, text or None)
                is_known = np.isfinite(rows[exponent]) & ~np.greater(rows.get(f"{exponent}_err", 0), NOISIEST)
                _band(below, rows[is_known], exponent, index, None)
        above.set(xscale="log", yscale="log", xlabel="$t$", ylabel=y_label)
        plain_ticks(above.yaxis)
        below.set(xscale="log", xlabel="$t$", ylabel=exponent_label)
    legend(grid.flat[0])
    figure.suptitle(as_text(title))
    return figure
