"""One look for every figure: Okabe-Ito colours, backed by markers and dashes for print."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, wraps
from io import BytesIO
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dkqs import typeset

if TYPE_CHECKING:  # matplotlib is slow to import, and planning a run needs none of it
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777"]
MAX_CURVES = 40
MAX_LEGEND_ENTRIES = 12
MARKERS = "os^Dv<>ph*"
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
# One column of the Physical Review is 3 3/8 inches wide, and its text has 9 or 10 points.
COLUMN = (3.375, 2.7)
IN_COLUMN = {"font.size": 9, "lines.markersize": 3.5, "axes.linewidth": 0.6}
TICK_GAP = 2  # points between two labels, at the least


@contextmanager
def styled() -> Iterator[None]:
    """Decorates each function that makes a figure, so that the user's own settings are left alone."""
    import matplotlib

    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        yield


def _thin_labels(axis: Axis, renderer: Any) -> None:
    """Show only every second label, or third, if the labels would run into each other."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    shown: list[Any] = []
    axis.get_majorticklabels()  # which brings all ticks up to date
    for ticks in (axis.get_major_ticks(), axis.get_minor_ticks()):
        labels = [
            one
            for tick in ticks
            if low - slack <= tick.get_loc() <= high + slack
            for one in (tick.label1, tick.label2)
        ]
        labels = [one for one in labels if one.get_visible() and one.get_text()]
        boxes = [
            one.get_window_extent(renderer).padded(renderer.points_to_pixels(TICK_GAP) / 2) for one in labels
        ]
        for stride in range(1, len(labels) + 1):
            if not any(one.overlaps(other) for one, other in pairwise(boxes[::stride])):
                break
        for place, (text, box) in enumerate(zip(labels, boxes, strict=True)):
            is_shown = not place % stride and not box.count_overlaps(shown)
            text.set_alpha(None if is_shown else 0)
            shown += [box] * is_shown


@cache
def _axes_class() -> type[Axes]:
    from matplotlib.axes import Axes

    class UncrowdedAxes(Axes):
        """Axes whose tick labels never overprint. Their room is known only when they are drawn."""

        def draw(self, renderer: Any) -> None:
            for axis in (self.xaxis, self.yaxis):
                _thin_labels(axis, renderer)
            super().draw(renderer)

        def _repr_png_(self) -> bytes:
            """Render the whole figure for a notebook, whose pyplot does not know of it."""
            return self.figure._repr_png_()  # type: ignore[union-attr]

    return UncrowdedAxes


def plain_ticks(axis: Axis) -> None:
    """Label a short logarithmic axis with plain numbers that are far enough apart."""
    from matplotlib.ticker import LogLocator, NullFormatter

    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 2.5:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades > 0.8 else range(1, 10)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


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
    return figure, figure.subplots(rows, columns, subplot_kw={"axes_class": _axes_class()})


def in_own_axes(draw: Callable[..., None]) -> Callable[..., Axes]:
    """Let a function that draws into axes take None for new ones, and return them."""

    @wraps(draw)
    def plot(axes: Axes | None, *arguments: Any, **keywords: Any) -> Axes:
        if isinstance(axes, str):
            raise TypeError(f"the first argument is the axes: write what={axes!r}")
        with styled() if axes is None else nullcontext():
            axes = axes or new_figure()[1]
            draw(axes, *arguments, **keywords)
        return axes

    return plot


@contextmanager
def column_figure(rows: int) -> Iterator[tuple[Figure, Any]]:
    """A figure as wide as one column of a journal, and its axes, with letters of a fitting size."""
    import matplotlib

    with matplotlib.rc_context(IN_COLUMN):  # type: ignore[arg-type]
        figure, panels = new_figure(rows)
        figure.set_size_inches(COLUMN[0], rows * COLUMN[1])
        for axes in figure.axes:
            axes.tick_params(labelsize=IN_COLUMN["font.size"])
        yield figure, np.ravel(panels)


def symbol(name: str) -> str:
    """A quantity or a parameter as a physicist would write it."""
    if found := typeset.symbol_of(name):
        return f"${found}$"
    return as_text(name.removeprefix("parameter_").replace("_", " "))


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


def legend(axes: Axes, beside_from: float = 9) -> None:
    """Add a legend, unless there is nothing to name, or too much."""
    handles, _ = axes.get_legend_handles_labels()
    if not 0 < len(handles) <= MAX_LEGEND_ENTRIES:
        return
    if len(handles) >= beside_from:  # so many curves leave no corner free
        axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        axes.legend(fontsize=8, ncols=1 + len(handles) // 8, handletextpad=0.4, labelspacing=0.3)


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
