"""The figure of one fit: raw data, the data as fitted, residuals, and drift with the smallest size."""

import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from dkqs.figures.style import LABELS, label, marked, new_figure
from dkqs.fss.fit import Fit

DENSE = 3000  # points; more are drawn small, and as an image in a PDF
MAX_LEGEND_ENTRIES = 12


def _with_error(value: float, error: float) -> str:
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{digits}f}({error * 10**digits:.0f})"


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


def _drift(axes: Axes, rows: pd.DataFrame, name: str, value: float, error: float) -> None:
    axes.axhspan(value - error, value + error, color="0.88")
    axes.axhline(value, color="k", linewidth=0.8)
    axes.errorbar(rows["smallest_L"], rows["value"], rows["error"].fillna(0), fmt="o")
    axes.set(
        xlabel="smallest $L$",
        title=f"{LABELS.get(name, name.replace('_', ' '))} = {_with_error(value, error)}",
    )
    if rows["smallest_L"].max() > 5 * rows["smallest_L"].min():
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())


def fit_figure(fit: Fit, title: str = "") -> Figure:
    drifts = list(fit.drift.groupby("quantity", sort=False))
    figure, grid = new_figure(*((2, 2) if len(drifts) == 1 else (1 + (len(drifts) + 2) // 3, 3)))
    raw, scaled, residuals, *others = grid.flat
    has_curves = "p" in fit.data
    sizes = sorted(set(fit.data["L"])) if has_curves else []
    _by_size(raw, fit.data, "p" if has_curves else "L", "y", sizes)
    raw.set(xlabel="$p$" if has_curves else "$L$", ylabel=fit.labels[2], title="data")
    if not has_curves:
        raw.set(
            xscale="log", yscale="log" if fit.data["y"].max() > 10 * fit.data["y"].min() > 0 else "linear"
        )
    elif len(sizes) <= MAX_LEGEND_ENTRIES:
        raw.legend(fontsize=8, ncols=1 + len(sizes) // 8)
    used, left_out = fit.points[fit.points["used"]].sort_values("x"), fit.points[~fit.points["used"]]
    sizes = sizes if "window" in fit.choices else []
    _by_size(scaled, used, "x", "scaled", sizes)
    scaled.plot(used["x"], used["fitted"], "k", linewidth=0.8)
    scaled.margins(0.15)
    scaled.set(xlim=scaled.get_xlim(), ylim=scaled.get_ylim(), xlabel=fit.labels[0], ylabel=fit.labels[1])
    scaled.plot(
        left_out["x"],
        left_out["scaled"],
        ".",
        color="0.75",
        markersize=3,
        zorder=0,
        rasterized=len(left_out) > DENSE,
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
    for axes, (name, rows) in zip(others, drifts, strict=False):
        _drift(axes, rows, name, *fit.estimates[name])
    for axes in others[len(drifts) :]:
        axes.remove()
    for axes in (raw, scaled, residuals) if has_curves else (scaled, residuals):
        axes.locator_params(axis="x", nbins=5)
    for axes in figure.axes:
        # On the right, clear of the offset of the y axis.
        axes.set_title(axes.get_title(), loc="right", fontsize=11)
        axes.set_title("")
    if title:
        figure.suptitle(title)
    return figure
