"""The main panel of a fit: a collapse, or an extrapolation that reaches L = infinity."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator

from dkqs import typeset
from dkqs.cautions import Caution
from dkqs.figures.runs import draw_runs, panels_of_runs
from dkqs.figures.style import as_text, column_figure, label, legend, marked, styled

DENSE = 3000  # points; more are drawn small, and as an image in a PDF
MOST_ERROR_BARS = 300  # more would hide the points
# The letters p and y, but not those in a command or in a word.
LETTER = re.compile(r"\\mathrm\{[^}]*\}|\\[A-Za-z]+|p_c|[py]")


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
    @property
    def names(self) -> dict[str, str]: ...
    @property
    def cautions(self) -> Sequence[Caution]: ...


def renamed(text: str, names: Mapping[str, str]) -> str:
    """Put the real names for p and y into the mathematics of a label."""
    p, y = (typeset.maths(names.get(letter, letter)) for letter in "py")
    real = {"p": f"{{{p}}}", "y": f"{{{y}}}", "p_c": typeset.critical(p)}
    real = {letter: symbol for letter, symbol in real.items() if names.get(letter[0], letter[0]) != letter[0]}
    parts = re.split(r"(?<!\\)\$", text)
    parts[1::2] = [LETTER.sub(lambda match: real.get(match[0], match[0]), part) for part in parts[1::2]]
    return "$".join(parts)


def observables_of(fit: Drawable) -> list[str]:
    """List the observables of a joint fit. The only one of another fit has no name."""
    return list(fit.data["observable"].unique()) if "observable" in fit.data else [""]


def rows_of(table: pd.DataFrame, observable: str) -> pd.DataFrame:
    return table[table["observable"] == observable].dropna(axis=1, how="all") if observable else table


def names_of(fit: Drawable, observable: str) -> dict[str, str]:
    return fit.names | ({"y": observable} if observable else {})


def curves_of(fit: Drawable) -> tuple[str, list[float]]:
    """Name the column that tells the curves of the data apart, and list its values."""
    key = "L" if "L" in fit.data else "p"
    return key, sorted(set(fit.data[key])) if {"p", "t"} & set(fit.data) else []


def scatter(
    axes: Axes,
    table: pd.DataFrame,
    x: str,
    y: str,
    curves: tuple[str, Sequence[float]],
    names: Mapping[str, str],
) -> None:
    """Draw a table's points, with a colour and a label for each of the curves, if there are any."""
    key, values = curves
    for value, rows in table.groupby(key) if values else [(None, table)]:
        style = marked(values.index(value) if values else 0)
        if len(table) > DENSE:
            style |= {"markersize": 1, "rasterized": True}
        errors = rows.get("dy") if len(table) <= MOST_ERROR_BARS else None
        text = renamed(label({key: value}, [key]), names) if values else None
        axes.errorbar(rows[x], rows[y], errors, label=text, linestyle="none", elinewidth=0.6, **style)


def spans_decades(values: pd.Series, decades: float = 1) -> bool:
    return values.max() > 10**decades * values.min() > 0


def scaled_curves(fit: Drawable) -> tuple[str, list[float]]:
    """The curves that the points of a fit belong to. Only a collapse has any."""
    key, values = curves_of(fit)
    return key, values if "window" in fit.choices or key == "p" else []


def _draw_limit(axes: Axes, used: pd.DataFrame) -> None:
    """Lead the fitted values on to L = infinity, where a star marks the limit."""
    fitted = used.groupby("x")["fitted"].mean()
    x = np.linspace(0, fitted.index.max(), 100)
    axes.plot(x, PchipInterpolator(fitted.index, fitted)(x), "k", linewidth=0.8)
    limit = used[np.isinf(used["L"])]
    axes.errorbar(limit["x"], limit["scaled"], limit["dy"], fmt="k*", markersize=7, elinewidth=0.9, capsize=2)


def draw_main(axes: Axes, fit: Drawable, observable: str) -> None:
    """Draw the data in the form that was fitted, with the fit. Rows that were left out are grey."""
    names = names_of(fit, observable)
    points = rows_of(fit.points, observable)
    used = points[points["used"]].sort_values("x")
    is_limit = np.isinf(used.get("L", 0 * used["x"]))
    scatter(axes, used[~is_limit], "x", "scaled", scaled_curves(fit), names)
    if is_limit.any():
        _draw_limit(axes, used)
    elif "fitted" in used:
        is_effective = not scaled_curves(fit)[1] and "not_asymptotic" in [one.code for one in fit.cautions]
        axes.plot(used["x"], used["fitted"], "k", linewidth=0.8, label="no limit" if is_effective else None)
    is_in_time = "t" in fit.data and "L" in fit.data
    if is_in_time:
        axes.set_xscale("log")
    if spans_decades(used["scaled"], 1 if is_in_time else 3):
        axes.set_yscale("log")
    axes.margins(0.08)

    if scaled_curves(fit)[1]:  # the rows that a collapse leaves out must not widen its limits
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    left_out = points[~points["used"]]
    is_dense = len(left_out) > DENSE
    axes.plot(
        left_out["x"],
        left_out["scaled"],
        ".",
        label="left out" if len(left_out) else None,
        color="0.75",
        markersize=3,
        zorder=0,
        rasterized=is_dense,
    )
    x_label, y_label, _ = (renamed(text, names) if "$" in text else as_text(text) for text in fit.labels)
    if exponent := fit.estimates.get(f"y_exponent_{observable}"):
        y_label = y_label.replace("L^{a}", f"L^{{{exponent[0]:.4g}}}")
    axes.set(xlabel=x_label, ylabel=y_label)


def draw_panel(axes: Axes, fit: Drawable, observable: str | None = None) -> None:
    """Draw the main panel with its legend. That of a search by runs alone shows those."""
    if fit.points.empty:
        first = fit.runs[fit.runs["quantity"] == panels_of_runs(fit.runs)[0]]
        draw_runs(iter([axes]), first, {}, fit.names["p"])
        return
    known = observables_of(fit)
    if observable not in (None, *known):
        raise ValueError(f"the fit has no observable {observable!r}, but only {known}")
    draw_main(axes, fit, observable or known[0])
    legend(axes, beside_from=np.inf)


@styled()
def panel_figure(fit: Drawable, observable: str | None = None) -> Figure:
    """Draw the main panel as wide as one column of a journal. A joint fit has one for each observable."""
    shown = [observable] if observable else observables_of(fit)
    with column_figure(len(shown)) as (figure, panels):
        for axes, name in zip(panels, shown, strict=True):
            draw_panel(axes, fit, name)
    return figure
