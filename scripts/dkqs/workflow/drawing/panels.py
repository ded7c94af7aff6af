"""The panels that sum up each analysis in a study's figure."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from dkqs.continuum import scaling_function
from dkqs.figures.style import draw_scaled, label, marked, symbol
from dkqs.workflow.analyses.analysis import Context
from dkqs.workflow.analyses.sizes import GROWING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Panel(NamedTuple):
    """The panel of an analysis. `draw` gets the study's rows, and the analysis' rows of fits.parquet."""

    draw: Callable[[Axes, Context, pd.DataFrame, pd.DataFrame], None]
    needs_line: bool = False  # whether it is drawn only when a second parameter varies
    sees_all: bool = False  # whether it gets the rows of the other analyses too
    title: str = ""  # if it is not the name of the analysis


def _draw_distributions(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    varying = [key for key in ("L", context.axis, *context.others) if key and table[key].nunique() > 1]
    draw_scaled(axes, table, varying or ["L"])
    u = np.linspace(*axes.get_xlim(), 200)
    axes.plot(u, scaling_function().rescaled(u), "k", linewidth=0.8, label="mean-field limit")


def _draw_distances(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    """Draw the distances, and the mode of p(N) on a second axis; each label has its points' colour."""
    names = {"distance": "distance from the mean-field limit", "mode_N": "most likely $N$"}
    for index, (own_axes, quantity) in enumerate(zip((axes, axes.twinx()), names, strict=True)):
        rows = fits[fits["quantity"] == quantity]
        sizes = [own[0] for own in rows["sizes"]]
        style = marked(index)
        own_axes.loglog(sizes, rows["value"], linestyle="none", **style)
        own_axes.set_ylabel(names[quantity], color=style["color"])
    axes.set_xlabel("$L$")


def _draw_power_laws(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    for index, name in enumerate(name for name in GROWING if name in context.observables):
        axes.loglog(table["L"], table[name], linestyle="none", label=symbol(name), **marked(index))
        exponents = fits[fits["quantity"] == f"{name}_exponent"]
        amplitudes = fits[fits["quantity"] == f"{name}_amplitude"]
        for sizes, exponent, amplitude in zip(
            exponents["sizes"], exponents["value"], amplitudes["value"], strict=True
        ):
            axes.plot(sizes, amplitude * sizes**exponent, color=marked(index)["color"], linewidth=0.8)
    axes.set(xlabel="$L$", ylabel="points: data; lines: leading power")


def _draw_active_lifetime(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    fits = fits[fits["quantity"] == "log_tau_per_site"]
    axes.errorbar(fits[context.axis] if context.axis else fits.index, fits["value"], fits["error"], fmt="o")
    axes.set(xlabel=symbol(context.axis or ""), ylabel=r"$\ln\tau$ per site")


def _lines(context: Context, fits: pd.DataFrame) -> Iterator[tuple[dict, pd.DataFrame]]:
    """The rows for each value of the other parameters, with a style and, if there are several, a label."""
    keys = [key for key in context.others if fits[key].nunique() > 1]
    if not keys:
        yield {"label": None, **marked(0)}, fits
        return
    for index, (_, rows) in enumerate(fits.groupby(keys)):
        yield {"label": label(rows.iloc[0], keys), **marked(index)}, rows


def _draw_crossings(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    for style, rows in _lines(context, fits):
        found = rows[rows["quantity"] == f"crossing_{context.axis}"]
        limits = rows[rows["quantity"] == "p_c"]
        shift = [(float(sizes[0]) * sizes[1]) ** -0.5 for sizes in found["sizes"]]
        axes.errorbar(shift, found["value"], found["error"], **style)
        axes.errorbar([0] * len(limits), limits["value"], limits["error"], fmt="k*", markersize=8)
    axes.set(xlabel="$(L_1 L_2)^{-1/2}$", ylabel=f"{symbol(context.axis or '')} at the crossing of $m$")
    axes.locator_params(nbins=5)


def _draw_critical_line(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    found = fits[fits["quantity"] == "p_c"]
    second = max(context.others, key=lambda key: table[key].nunique())
    axes.errorbar(found["value"], found[second], xerr=found["error"], fmt="o-")
    axes.set(xlabel=f"critical {symbol(context.varying)}", ylabel=symbol(second))


def _draw_cluster_thresholds(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    for style, rows in _lines(context, fits):
        found = rows[rows["quantity"] == "cluster_p_c"]
        limits = rows[rows["quantity"] == "p_c"]
        axes.plot([1 / sizes[0] for sizes in found["sizes"]], found["value"], **style)
        axes.plot([0] * len(limits), limits["value"], "*", color=style["color"], markersize=10, clip_on=False)
    axes.set(
        xlim=(0, None),
        xlabel="$1/n$; a star is the study's own fit",
        ylabel=f"critical {symbol(context.axis or '')}",
    )


def _draw_peaks(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    for style, rows in _lines(context, fits):
        found = rows[rows["quantity"] == "peak_p"]
        axes.errorbar([sizes[0] for sizes in found["sizes"]], found["value"], found["error"], **style)
        for limit in rows[rows["quantity"] == "p_c"]["value"]:
            axes.axhline(limit, color=style["color"], linestyle=":")
    axes.set(xscale="log", xlabel="$L$", ylabel=rf"{symbol(context.axis or '')} at the peak of $\chi$")


def _draw_sensitivity(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    """Draw each parameter's effect on the lifetime: a bar for the last point, and a mark for each."""
    rows = fits[fits["quantity"].str.startswith("d log_tau/")]
    names = rows["quantity"].str.removeprefix("d log_tau/d ln ").map(symbol)
    last = rows.groupby(names)["value"].last().sort_values(key=abs)
    axes.barh(last.index, last, color=marked(5)["color"])
    axes.plot(rows["value"], names, linestyle="none", **marked(0))
    axes.axvline(0, color="k", linewidth=0.6)
    axes.set_xlabel(r"change of $\tau$ in %, for 1% more")


# By the name of the analysis. The second ones follow all of the first, if there are several sizes.
PANELS = {
    "crossings": Panel(_draw_crossings),
    "power_laws": Panel(_draw_power_laws),
    "critical_point": Panel(_draw_critical_line, needs_line=True),
    "critical_series": Panel(_draw_critical_line, needs_line=True),
    "cluster_thresholds": Panel(_draw_cluster_thresholds, sees_all=True),
    "distribution_collapse": Panel(_draw_distributions),
    "active_lifetime": Panel(_draw_active_lifetime),
    "sensitivity": Panel(_draw_sensitivity),
}
SECOND_PANELS = {
    "distribution_collapse": Panel(_draw_distances, title="approach to the limit"),
    "chi_peaks": Panel(_draw_peaks),
}


def panels_of(analyses: list[str], context: Context, table: pd.DataFrame) -> list[tuple[str, Panel]]:
    """List the panels that these solved rows can fill, each with the name of its analysis."""
    if table.empty:
        return []
    has_line = any(table[key].nunique() > 1 for key in context.others)
    panels = [(name, PANELS[name]) for name in analyses if name in PANELS]
    if table["L"].nunique() > 1:
        panels += [(name, SECOND_PANELS[name]) for name in analyses if name in SECOND_PANELS]
    return [(name, panel) for name, panel in panels if has_line or not panel.needs_line]
