"""A population in its user's terms: its lifetime, its risk of extinction, and the course of a period."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.figures.style import as_text, dashed, draw_series, label, legend, plain_ticks, symbol

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_RISKS = 6  # curves
LONGEST = 200  # ln tau; a longer life is drawn by its logarithm, and has no risk worth drawing


def _in_unit(name: str, unit: str) -> str:
    return f"{name} ({as_text(unit)})" if unit else name


def mean_label(column: str) -> str:
    """Label a scalar, which may be the mean of a species."""
    if column == "means.N":
        return symbol("mean_N")
    if column.startswith("means."):
        return f"mean number of {as_text(column.removeprefix('means.'))}"
    return symbol(column)


def draw_lifetimes(axes: Axes, table: pd.DataFrame, x: str, keys: list[str], unit: str) -> None:
    """Draw tau against x on a logarithmic axis, with a curve for each value of the keys."""
    if not table["log_tau"].max() < LONGEST:
        draw_series(axes, table, x, "log_tau", keys or ["model"], labelled=bool(keys))
        axes.set_ylabel(_in_unit(r"$\ln\tau$", unit and f"τ in {unit}"))
        return
    with_errors = table.assign(tau_err=table["tau"] * table.get("log_tau_err", np.nan))
    draw_series(axes, with_errors, x, "tau", keys or ["model"], labelled=bool(keys))
    axes.set(yscale="log", ylabel=_in_unit(r"mean time to extinction $\tau$", unit))
    plain_ticks(axes.yaxis)


def draw_risks(axes: Axes, table: pd.DataFrame, keys: list[str], unit: str) -> None:
    """Draw the chance that a settled population has died out by each time, for a few of the rows."""
    rows = table[table["log_tau"] < LONGEST].sort_values("log_tau")
    rows = rows.iloc[:: max(1, math.ceil(len(rows) / MOST_RISKS))]
    axes.set(xscale="log", xlabel=_in_unit("time", unit), ylabel="risk of extinction by then", ylim=(0, 1.02))
    for index, (_, row) in enumerate(rows.iterrows()):
        t = np.geomspace(rows["tau"].min() / 100, rows["tau"].max() * 10, 400)
        axes.plot(t, -np.expm1(-t / row["tau"]), label=label(row, keys) or None, **dashed(index))
    legend(axes)


def draw_period(panels: Sequence[Axes], by_phase: Mapping[str, Array], unit: str) -> None:
    """Draw the mean of each species through one period, and last the rate of extinction."""
    names = [name for name in by_phase if name.startswith("means.") and not name.endswith("_err")]
    for index, (axes, name) in enumerate(zip(panels, [*names, "gamma"], strict=True)):
        values, errors = by_phase[name], by_phase.get(f"{name}_err")
        axes.plot(by_phase["t"], values, color=dashed(index)["color"])
        if errors is not None:
            axes.fill_between(
                by_phase["t"], values - errors, values + errors, color=dashed(index)["color"], alpha=0.3
            )
        axes.set(
            xlabel=_in_unit("time within the period", unit),
            ylabel=mean_label(name),
            title="through the seasons",
        )
    panels[-1].set_ylabel(_in_unit("rate of extinction", unit and f"1/{unit}"))
