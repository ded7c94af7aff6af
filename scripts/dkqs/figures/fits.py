"""The figure of one fit: raw data, the data as fitted, residuals, and drift with the smallest size."""

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkqs.figures.fit_panel import (
    Drawable,
    curves_of,
    draw_main,
    names_of,
    observables_of,
    renamed,
    rows_of,
    scaled_curves,
    scatter,
    spans_decades,
)
from dkqs.figures.runs import draw_runs, panels_of_runs
from dkqs.figures.style import as_text, legend, new_figure, plain_ticks, styled
from dkqs.typeset import fitted_maths, with_error


def _drift(axes: Axes, fit: Drawable, name: str, rows: pd.DataFrame) -> None:
    value, error = fit.estimates[name]
    axes.axhspan(value - error, value + error, color="0.88")
    axes.axhline(value, color="k", linewidth=0.8)
    for observable in observables_of(fit):
        if len(own := rows[rows["observable"] == observable] if observable else rows):
            text = renamed("$y$", {"y": observable}) if observable else None
            axes.errorbar(own["smallest_L"], own["value"], own["error"].fillna(0), fmt="o", label=text)
    legend(axes)
    axes.set_xlabel("smallest $L$" if "L" in fit.data else "first $t$ of a fit")
    axes.set_title(f"${fitted_maths(name, fit.names)}$ = {with_error(value, error)}")
    if rows["smallest_L"].max() > 5 * rows["smallest_L"].min():
        axes.set_xscale("log")
        plain_ticks(axes.xaxis)


def _raw(axes: Axes, data: pd.DataFrame, curves: tuple, y_label: str, names: Mapping[str, str]) -> None:
    axis = next((name for name in ("t", "p") if name in data), "L")
    scatter(axes, data, axis, "y", curves, names)
    axes.set(xlabel=renamed(f"${axis}$", names), ylabel=renamed(y_label, names), title="data")
    if axis != "p" or spans_decades(data["p"], 1.7):
        axes.set_xscale("log")
        plain_ticks(axes.xaxis)
        if spans_decades(data["y"]):
            axes.set_yscale("log")
            plain_ticks(axes.yaxis)
    legend(axes, beside_from=np.inf)


def _residuals(axes: Axes, beside: Axes, fit: Drawable, observable: str) -> None:
    points = rows_of(fit.points, observable)
    scatter(
        axes,
        points[points["used"]].drop(columns="dy", errors="ignore"),
        "x",
        "residual",
        scaled_curves(fit),
        {},
    )
    axes.axhline(0, color="k", linewidth=0.8)
    is_noisy = "dy" in fit.data or fit.choices.get("errors", "systematic") != "systematic"
    axes.set(xscale=beside.get_xscale(), xlabel=beside.get_xlabel(), title=f"quality {fit.quality:.2g}")
    axes.set_ylabel("residual / error" if is_noisy else "residual")


def _figure_with(panels: int) -> tuple[Figure, Any]:
    """Make a figure with three panels a row, but a square of four."""
    if panels == 4:
        return new_figure(2, 2)
    return new_figure(math.ceil(panels / 3), 3)


@styled()
def fit_figure(fit: Drawable, title: str = "") -> Figure:
    """Draw a fit. A joint fit has a row of panels for each observable."""
    observables = [] if fit.points.empty and not fit.runs.empty else observables_of(fit)
    drifts = list(fit.drift.groupby("quantity", sort=False))
    has_residuals = "residual" in fit.points
    figure, grid = _figure_with(
        (2 + has_residuals) * len(observables) + len(drifts) + len(panels_of_runs(fit.runs))
    )
    panels = iter(grid.flat)
    for name in observables:
        raw, main = islice(panels, 2)
        _raw(raw, rows_of(fit.data, name), curves_of(fit), fit.labels[2], names_of(fit, name))
        draw_main(main, fit, name)
        main.set_title("fit" if fit.points["used"].all() else "fit; grey rows are left out")
        if has_residuals:
            _residuals(next(panels), main, fit, name)
    for name, rows in drifts:
        _drift(next(panels), fit, name, rows)
    draw_runs(panels, fit.runs, fit.estimates, fit.names["p"])
    for axes in panels:
        axes.remove()
    for axes in figure.axes:
        axes.set_title(axes.get_title(), loc="right", fontsize=11)  # clear of the offset of the y axis
        axes.set_title("")
    if title:
        figure.suptitle(as_text(title))
    return figure


@styled()
def crossings_figure(
    data: pd.DataFrame, found: pd.DataFrame, limit: Drawable | None, names: Mapping[str, str]
) -> Figure:
    """The curves with their crossings, and those against the sizes. `found` has sizes, p, p_err and y."""
    figure, (curves, sequence) = new_figure(1, 2)
    _raw(curves, data, ("L", sorted(set(data["L"]))), "$y$", names)
    curves.plot(found["p"], found["y"], "k+", markersize=9)
    if limit:
        draw_main(sequence, limit, "")
        sequence.set_title(f"{renamed('$p_c$', names)} = {with_error(*limit.estimates['p_c'])}", loc="right")
        return figure
    sizes = [np.prod(pair, dtype=float) ** -0.5 for pair in found["sizes"]]
    sequence.errorbar(sizes, found["p"], found["p_err"], fmt="o")
    sequence.set(xlabel="$(L_1 L_2)^{-1/2}$", ylabel=renamed("$p$ at the crossing", names))
    return figure
