"""The figure of one fit: raw data, the data as fitted, residuals, and drift with the smallest size."""

import math
import textwrap
from collections.abc import Mapping
from itertools import islice
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from dkqs.figures.in_time import collapse_figure
from dkqs.figures.runs import draw_runs, panels_of_runs
from dkqs.figures.style import MAX_LEGEND_ENTRIES, as_text, label, marked, new_figure, styled, symbol
from dkqs.typeset import with_error

DENSE = 3000  # points; more are drawn small, and as an image in a PDF
LABEL_WIDTH = 34  # letters, that fit along a panel


class Drawable(Protocol):
    """The parts of a `dkqs.Fit` that are drawn."""

    @property
    def estimates(self) -> Mapping[str, tuple[float, float]]: ...
    @property
    def choices(self) -> Mapping[str, Any]: ...
    @property
    def labels(self) -> tuple[str, ...]: ...
    @property
    def quality(self) -> float: ...
    @property
    def data(self) -> pd.DataFrame: ...
    @property
    def points(self) -> pd.DataFrame: ...
    @property
    def drift(self) -> pd.DataFrame: ...
    @property
    def runs(self) -> pd.DataFrame: ...


def _scatter(axes: Axes, rows: pd.DataFrame, x: str, y: str, is_dense: bool, **style: Any) -> None:
    errors = rows.get("dy")
    if is_dense:
        errors = None
        style |= {"markersize": 1, "rasterized": True}
    axes.errorbar(rows[x], rows[y], errors, linestyle="none", elinewidth=0.6, **style)


def _by_size(axes: Axes, table: pd.DataFrame, x: str, y: str, sizes: list[float]) -> None:
    """Draw a table's points, and tell the sizes apart only where each has a curve."""
    is_dense = len(table) > DENSE
    if not sizes:
        _scatter(axes, table, x, y, is_dense, label=None, **marked(0))
        return
    for L, rows in table.groupby("L"):
        _scatter(axes, rows, x, y, is_dense, label=label(rows.iloc[0], ["L"]), **marked(sizes.index(L)))


def _drift(
    axes: Axes, rows: pd.DataFrame, name: str, observables: list[str], estimate: tuple[float, float]
) -> None:
    value, error = estimate
    axes.axhspan(value - error, value + error, color="0.88")
    axes.axhline(value, color="k", linewidth=0.8)
    for observable in observables:
        own = rows
        if observable:
            own = rows[rows["observable"] == observable]
        axes.errorbar(
            own["smallest_L"], own["value"], own["error"].fillna(0), fmt="o", label=as_text(observable)
        )
    if "observable" in rows and rows["observable"].nunique() > 1:
        axes.legend(fontsize=8)
    axes.set(xlabel="smallest $L$", title=f"{symbol(name)} = {with_error(value, error)}")
    if rows["smallest_L"].max() > 5 * rows["smallest_L"].min():
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())


def _raw(axes: Axes, data: pd.DataFrame, sizes: list[float], ylabel: str) -> None:
    axis = next((name for name in ("p", "t") if name in data), "L")
    _by_size(axes, data, axis, "y", sizes)
    axes.set(xlabel=f"${axis}$", ylabel=ylabel, title="data")
    if axis == "p":
        axes.locator_params(axis="x", nbins=5)
    else:
        axes.set_xscale("log")
        if _spans_decades(data["y"]):
            axes.set_yscale("log")
    if 0 < len(sizes) <= MAX_LEGEND_ENTRIES:
        axes.legend(fontsize=8, ncols=1 + len(sizes) // 8)


def _spans_decades(values: pd.Series) -> bool:
    return values.max() > 10 * values.min() > 0


def _wrapped(text: str) -> str:
    """Wrap a label, unless it is LaTeX, which is far shorter than its source and cannot be broken."""
    if "$" in text:
        return text
    return textwrap.fill(text, LABEL_WIDTH)


def _fitted(scaled: Axes, residuals: Axes, fit: Drawable, points: pd.DataFrame, sizes: list[float]) -> None:
    used = points[points["used"]].sort_values("x")
    left_out = points[~points["used"]]
    x_label, scaled_label, _ = map(_wrapped, fit.labels)
    for axes in (scaled, residuals):
        if "t" in fit.data:
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", nbins=5)
    if "t" in fit.data and _spans_decades(used["scaled"]):
        scaled.set_yscale("log")
    _by_size(scaled, used, "x", "scaled", sizes)
    scaled.plot(used["x"], used["fitted"], "k", linewidth=0.8)
    scaled.margins(0.15)

    # The limits are fixed first, so that the rows that were left out do not widen them.
    scaled.set(xlim=scaled.get_xlim(), ylim=scaled.get_ylim(), xlabel=x_label, ylabel=scaled_label)
    is_dense = len(left_out) > DENSE
    scaled.plot(
        left_out["x"], left_out["scaled"], ".", color="0.75", markersize=3, zorder=0, rasterized=is_dense
    )
    scaled.set_title("fit")
    if len(left_out):
        scaled.set_title("fit; grey rows are left out")

    _by_size(residuals, used, "x", "residual", sizes)
    residuals.axhline(0, color="k", linewidth=0.8)
    noisy = "dy" in fit.data or fit.choices.get("errors", "systematic") != "systematic"
    residuals.set(xlabel=x_label, ylabel="residual", title=f"quality {fit.quality:.2g}")
    if noisy:
        residuals.set_ylabel("residual / error")


def _rename_parameter(axes: Axes, name: str) -> None:
    inner = "p"
    if name.startswith("$"):
        inner = name.strip("$")

    def renamed(text: str) -> str:
        critical = text.replace("$p$", name).replace("(p - p_c)", f"({inner} - p_c)")
        if inner != "p":
            return critical.replace("p_c", f"{{{inner}}}_c")
        return critical

    axes.set(xlabel=renamed(axes.get_xlabel()), ylabel=renamed(axes.get_ylabel()))
    axes.set_title(renamed(axes.get_title("right")), loc="right", fontsize=11)


def _of(table: pd.DataFrame, observable: str) -> pd.DataFrame:
    if observable:
        return table[table["observable"] == observable].dropna(axis=1, how="all")
    return table


def _observables(fit: Drawable) -> list[str]:
    """List the observables that get a row of panels. The only one of a fit has no name."""
    if fit.points.empty and not fit.runs.empty:
        return []
    if "observable" in fit.data:
        return list(fit.data["observable"].unique())
    return [""]


def _figure_with(panels: int) -> tuple[Figure, Any]:
    """Make a figure with three panels a row, but a square of four."""
    if panels == 4:
        return new_figure(2, 2)
    return new_figure(math.ceil(panels / 3), 3)


@styled()
def fit_figure(fit: Drawable, title: str = "", parameter: str = "p") -> Figure:
    """Draw a fit. A joint fit has a row of panels for each observable.

    `parameter` is the name of what the fit calls p.
    """
    if fit.choices.get("form") == "in time":
        return collapse_figure(fit, title, parameter)
    observables = _observables(fit)
    drifts = list(fit.drift.groupby("quantity", sort=False))
    count = 3 * len(observables) + len(drifts) + len(panels_of_runs(fit.runs))
    figure, grid = _figure_with(count)
    panels = iter(grid.flat)

    sizes = []
    if "p" in fit.data or "t" in fit.data:
        sizes = sorted(set(fit.data["L"]))
    is_collapse = "window" in fit.choices
    scaled_sizes = sizes if is_collapse else []
    for name in observables:
        raw, scaled, residuals = islice(panels, 3)
        _, _, y_label = fit.labels
        _raw(raw, _of(fit.data, name), sizes, as_text(name) or y_label)
        _fitted(scaled, residuals, fit, _of(fit.points, name), scaled_sizes)
    for name, rows in drifts:
        _drift(next(panels), rows, name, observables, fit.estimates[name])
    draw_runs(panels, fit.runs, fit.estimates, parameter)
    for axes in panels:
        axes.remove()
    for axes in figure.axes:
        # On the right, clear of the offset of the y axis.
        axes.set_title(axes.get_title(), loc="right", fontsize=11)
        axes.set_title("")
        if parameter != "p":
            _rename_parameter(axes, symbol(parameter))
    if title:
        figure.suptitle(as_text(title))
    return figure


@styled()
def crossings_figure(data: pd.DataFrame, found: pd.DataFrame, p_c: tuple[float, float] | None) -> Figure:
    """The curves with their crossings, and those against the sizes. `found` has sizes, p, p_err and y."""
    figure, (curves, sequence) = new_figure(1, 2)
    _raw(curves, data, sorted(set(data["L"])), "$y$")
    curves.plot(found["p"], found["y"], "k+", markersize=9)
    sequence.errorbar(
        [np.prod(pair, dtype=float) ** -0.5 for pair in found["sizes"]], found["p"], found["p_err"], fmt="o"
    )
    if p_c:
        sequence.errorbar(0, *p_c, fmt="k*", markersize=8)
        sequence.set_title(f"$p_c$ = {with_error(*p_c)}", loc="right")
    sequence.set(xlabel="$(L_1 L_2)^{-1/2}$", ylabel="$p$ at the crossing")
    sequence.locator_params(nbins=5)
    return figure
