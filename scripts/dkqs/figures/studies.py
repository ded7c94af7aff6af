"""One figure a study: its scalars in the first row, then panels that sum up its analyses."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkqs.config import Study
from dkqs.figures.style import (
    LABELS,
    MAX_LEGEND_ENTRIES,
    as_text,
    draw_scaled,
    draw_series,
    label,
    marked,
    new_figure,
)
from dkqs.fss.table import observables


def _varying(table: pd.DataFrame, besides: str = "") -> list[str]:
    others = [key for key in ("L", "p1", "p2") if key != besides]
    return [key for key in others if table[key].nunique() > 1] or others[:1]


def _power_laws(axes: Axes, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    for index, name in enumerate(("mean_N", "tau", "tau_R")):
        axes.loglog(table["L"], table[name], linestyle="none", label=LABELS[name], **marked(index))
        exponents, amplitudes = (
            fits[fits["quantity"] == f"{name}_{part}"] for part in ("exponent", "amplitude")
        )
        for sizes, exponent, amplitude in zip(
            exponents["sizes"], exponents["value"], amplitudes["value"], strict=True
        ):
            axes.plot(sizes, amplitude * sizes**exponent, color=marked(index)["color"], linewidth=0.8)
    axes.set(xlabel="$L$", ylabel="points: data; lines: leading power")


def _crossings(axes: Axes, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    for index, (_, rows) in enumerate(fits.groupby("p2", dropna=False)):
        found, limit = rows.query("quantity == 'crossing_p1'"), rows.query("quantity == 'p_c'")
        shift = [(float(sizes[0]) * sizes[1]) ** -0.5 for sizes in found["sizes"]]
        axes.errorbar(
            shift,
            found["value"],
            found["error"],
            label=label(rows.iloc[0], ["p2"]) if fits["p2"].nunique() > 1 else None,
            **marked(index),
        )
        axes.errorbar([0] * len(limit), limit["value"], limit["error"], fmt="k*", markersize=8)
    axes.set(xlabel="$(L_1 L_2)^{-1/2}$", ylabel="$p_1$ at the crossing of $m$")
    axes.locator_params(nbins=5)


def _critical_point(axes: Axes, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    found = fits.query("quantity == 'p_c'")
    axes.errorbar(found["value"], found["p2"], xerr=found["error"], fmt="o-")
    axes.set(xlabel="critical $p_1$", ylabel="$p_2$")


def _distribution_collapse(axes: Axes, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    draw_scaled(axes, table, _varying(table))


def _active_lifetime(axes: Axes, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    axes.errorbar(fits["p1"], fits["value"], fits["error"], fmt="o")
    axes.set(xlabel="$p_1$", ylabel=r"$\ln\tau$ per site")


PANELS = {
    "power_laws": _power_laws,
    "crossings": _crossings,
    "critical_point": _critical_point,
    "distribution_collapse": _distribution_collapse,
    "active_lifetime": _active_lifetime,
}


def _legend(axes: Axes) -> None:
    if 0 < len(axes.get_legend_handles_labels()[0]) <= MAX_LEGEND_ENTRIES:
        axes.legend(fontsize=8)


def data_figure(name: str, table: pd.DataFrame | None) -> Figure:
    curves = {} if table is None else observables(table)
    figure, panels = new_figure(1, max(1, len(curves)))
    for axes, (observable, rows) in zip(np.ravel(panels), curves.items(), strict=False):
        axis = "t" if "t" in rows else "p"
        draw_series(
            axes, rows.rename(columns={"dy": "y_err"}).sort_values(axis), axis, "y", ["L"], linewidth=0.6
        )
        axes.set(xscale="log" if axis == "t" else "linear", ylabel=as_text(observable) or "$y$")
        _legend(axes)
    figure.suptitle(name if curves else f"{name}: the files could not be read; see the report")
    return figure


def study_figure(study: Study, table: pd.DataFrame, fits: pd.DataFrame) -> Figure:
    """A single collapse or critical point has only its own figure."""
    has_line = not study.follows_line and len(study.p2) > 1
    analyses = [name for name in study.analyses if name in PANELS and (has_line or name != "critical_point")]
    figure, grid = new_figure(1 + (len(analyses) + 2) // 3, 3)
    panels = list(grid.flat)
    # A column that follows from another is no axis of the grid.
    table = table.assign(**{"p2": 0} if study.follows_line else {"p1": 0} if study.p1 == "critical" else {})
    x = "p1" if table["p1"].nunique() > 4 else max(("p1", "L", "p2"), key=lambda key: table[key].nunique())
    for axes, y in zip(panels, ("rho", "m", "log_tau"), strict=False):
        draw_series(axes, table, x, y, _varying(table, x))
        if x == "L" and table["L"].max() > 30 * table["L"].min():
            axes.set_xscale("log")
    if len(table) > table[x].nunique():
        _legend(panels[0])
    for axes, name in zip(panels[3:], analyses, strict=False):
        own = fits[(fits["study"] == study.name) & (fits["analysis"] == name)]
        PANELS[name](axes, table, own)
        axes.set_title(
            name.replace("_", " ") + ("" if own["value"].notna().any() else ": no fit, see the report")
        )
        _legend(axes)
    for axes in panels[3 + len(analyses) :]:
        axes.remove()
    figure.suptitle(f"{study.name} ({study.model} model)")
    return figure
