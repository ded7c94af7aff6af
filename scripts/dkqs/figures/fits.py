"""The figure of one fit: raw data, the data as fitted, residuals, and drift with the smallest size."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from dkqs.figures.runs import draw_runs, panels_of_runs
from dkqs.figures.style import MAX_LEGEND_ENTRIES, as_text, label, marked, new_figure, styled, symbol
from dkqs.typeset import with_error

DENSE = 3000  # points; more are drawn small, and as an image in a PDF


class Drawable(Protocol):
    """What is drawn of a `dkqs.Fit`."""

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


def _by_size(axes: Axes, table: pd.DataFrame, x: str, y: str, sizes: list[float]) -> None:
    """Sizes are told apart only where each has a curve."""
    dense: dict[str, Any] = {"markersize": 1, "rasterized": True} if len(table) > DENSE else {}
    for L, rows in table.groupby("L") if sizes else [(0, table)]:
        errors = rows["dy"] if "dy" in rows and not dense else None
        name = label(rows.iloc[0], ["L"]) if sizes else None
        style = marked(sizes.index(L) if sizes else 0)
        axes.errorbar(
            rows[x], rows[y], errors, linestyle="none", elinewidth=0.6, label=name, **style, **dense
        )


def _drift(
    axes: Axes, rows: pd.DataFrame, name: str, observables: list[str], estimate: tuple[float, float]
) -> None:
    value, error = estimate
    axes.axhspan(value - error, value + error, color="0.88")
    axes.axhline(value, color="k", linewidth=0.8)
    for observable in observables:
        own = rows[rows["observable"] == observable] if observable else rows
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
        axes.set(xscale="log", yscale="log" if _spans_decades(data["y"]) else "linear")
    if 0 < len(sizes) <= MAX_LEGEND_ENTRIES:
        axes.legend(fontsize=8, ncols=1 + len(sizes) // 8)


def _spans_decades(values: pd.Series) -> bool:
    return values.max() > 10 * values.min() > 0


def _fitted(scaled: Axes, residuals: Axes, fit: Drawable, points: pd.DataFrame, sizes: list[float]) -> None:
    used = points[points["used"]].sort_values("x")
    left_out = points[~points["used"]]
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
    scaled.set(xlim=scaled.get_xlim(), ylim=scaled.get_ylim(), xlabel=fit.labels[0], ylabel=fit.labels[1])
    is_dense = len(left_out) > DENSE
    scaled.plot(
        left_out["x"], left_out["scaled"], ".", color="0.75", markersize=3, zorder=0, rasterized=is_dense
    )
    scaled.set_title("fit; grey rows are left out" if len(left_out) else "fit")
    _by_size(residuals, used, "x", "residual", sizes)
    residuals.axhline(0, color="k", linewidth=0.8)
    noisy = "dy" in fit.data or fit.choices.get("errors", "systematic") != "systematic"
    residuals.set(
        xlabel=fit.labels[0],
        ylabel="residual / error" if noisy else "residual",
        title=f"quality {fit.quality:.2g}",
    )


def _rename_parameter(axes: Axes, name: str) -> None:
    inner = name.strip("$") if name.startswith("$") else "p"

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


@styled()
def fit_figure(fit: Drawable, title: str = "", parameter: str = "p") -> Figure:
    """A joint fit has a row of panels for each observable.

    `parameter` is the name of what the fit calls p.
    """
    observables = list(fit.data["observable"].unique()) if "observable" in fit.data else [""]
    if fit.points.empty and not fit.runs.empty:
        observables = []
    drifts = list(fit.drift.groupby("quantity", sort=False))
    count = 3 * len(observables) + len(drifts) + len(panels_of_runs(fit.runs))
    figure, grid = new_figure(2, 2) if count == 4 else new_figure((count + 2) // 3, 3)
    panels = iter(grid.flat)
    sizes = sorted(set(fit.data["L"])) if {"p", "t"} & set(fit.data) else []
    for name in observables:
        _raw(next(panels), _of(fit.data, name), sizes, as_text(name) or fit.labels[2])
        _fitted(
            next(panels), next(panels), fit, _of(fit.points, name), sizes if "window" in fit.choices else []
        )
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
