"""One look for every figure: Okabe-Ito colours, backed by markers and dashes for print."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from typing import TYPE_CHECKING, Any

import pandas as pd

from dkqs import typeset

if TYPE_CHECKING:  # matplotlib is slow to import, and planning a run needs none of it
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777"]
MAX_CURVES = 40
MAX_LEGEND_ENTRIES = 12
MARKERS = "os^Dv<>ph*"
OBSERVED = ("rho", "m", "chi", "mean_N", "log_tau", "tau", "tau_R", "tau_ratio", "y")
FITTED = ("p_c", "inv_nu", "z", "beta_over_nu", "nu_perp", "nu_par", "delta", "theta")
LABELS = {"L": "$L$", "t": "$t$", "p": "$p$", "gamma": r"$\gamma$"} | {
    name: typeset.latex(name) for name in OBSERVED + FITTED
}
SCALED_AXES = {"xlabel": r"$N/\langle N\rangle$", "ylabel": r"$\langle N\rangle\,\bar p(N)$"}


STYLE = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,  # each figure asks for it by itself
    "font.size": 12,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "lines.markersize": 4,
    "lines.linewidth": 1.3,
    "axes.titley": 1.0,  # finding room for a title takes a sixth of the drawing, and none needs it
    "pdf.fonttype": 42,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
}
GREEK = re.compile("|".join(typeset.GREEK.values()))


@contextmanager
def styled() -> Iterator[None]:
    """Decorates each function that makes a figure, so that the user's own settings are left alone."""
    import matplotlib

    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        yield


@cache
def _figure_class() -> type[Figure]:
    from matplotlib.figure import Figure

    class StyledFigure(Figure):
        """A figure that brings the style along, since ticks and fonts are chosen only when it is drawn."""

        @styled()
        def draw(self, renderer: Any) -> None:
            super().draw(renderer)

        @styled()
        def savefig(self, *arguments: Any, **keywords: Any) -> None:
            super().savefig(*arguments, **keywords)

        def _repr_png_(self) -> bytes:
            """Render it for a notebook."""
            image = BytesIO()
            self.savefig(image, format="png", dpi=100)
            return image.getvalue()

    return StyledFigure


def new_figure(rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    """A figure that pyplot does not know of, and its axes."""
    size = (4.0 * columns, 3.2 * rows)
    if rows == columns == 1:
        size = (6.0, 4.4)
    figure = _figure_class()(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns)


def symbol(name: str) -> str:
    """A quantity or a parameter as a physicist would write it."""
    if name in LABELS:
        return LABELS[name]
    name = name.removeprefix("parameter_")
    letters = name.rstrip("0123456789")
    digits = name.removeprefix(letters)
    if GREEK.fullmatch(letters):
        letters = "\\" + letters
    elif not re.fullmatch("[A-Za-z]", letters):
        return as_text(name.replace("_", " "))
    if digits:
        return f"${letters}_{{{digits}}}$"
    return f"${letters}$"


def marked(index: int) -> dict[str, Any]:
    """The style of the points of the curve with this number."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "markerfacecolor": "none",
    }


def dashed(index: int) -> dict[str, Any]:
    """The style of the line with this number."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": ["-", "--", "-.", ":"][index % 4]}


def as_text(words: str) -> str:
    """Escape the user's own words, which matplotlib must not read as mathematics."""
    return words.replace("$", r"\$")


def _number(value: float) -> str:
    if value >= 1000:
        power = round(math.log10(value))
        if value == 10**power:
            return f"$10^{{{power}}}$"
    return f"{value:g}"


def label(row: Any, keys: list[str]) -> str:
    """The row's values of these columns, for a legend."""
    return ", ".join(f"{symbol(key)} = {_number(row[key])}" for key in keys)


def legend(axes: Axes) -> None:
    """Add a legend, unless there is nothing to name, or too much."""
    handles, _ = axes.get_legend_handles_labels()
    if not 0 < len(handles) <= MAX_LEGEND_ENTRIES:
        return
    if len(handles) > 8:  # so many curves leave no corner free
        axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        axes.legend(fontsize=8)


def draw_series(
    axes: Axes, table: pd.DataFrame, x: str, y: str, keys: list[str], labelled: bool = True, **style: Any
) -> None:
    """Draw y against x for each group. Of very many, evenly spaced ones are drawn, and the title says so."""
    groups = table.groupby(keys).ngroup()
    every = math.ceil((groups.max() + 1) / MAX_CURVES)
    if every > 1:
        axes.set_title(f"one curve in {every}")
    shown = table[groups % every == 0]
    for index, (_, rows) in enumerate(shown.groupby(keys)):
        errors = rows.get(f"{y}_err")
        if errors is not None and errors.isna().all():
            errors = None
        name = label(rows.iloc[0], keys) if labelled else None
        axes.errorbar(rows[x], rows[y], errors, label=name, **marked(index), **style)
    axes.set(xlabel=symbol(x), ylabel=symbol(y))


def draw_scaled(axes: Axes, table: pd.DataFrame, keys: list[str]) -> None:
    """The distribution of N/<N> of each row, named by these columns."""
    for index, (_, row) in enumerate(table.iterrows()):
        u = row.N / row.mean_N
        density = row.p_N / row.dN * row.mean_N
        axes.plot(u, density, label=label(row, keys), **dashed(index))
    axes.set(xlim=(0, 4), ylim=(0, None), **SCALED_AXES)
