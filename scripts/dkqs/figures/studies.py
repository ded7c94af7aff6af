"""One figure a study: its scalars in the first row, then a panel for each analysis."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkqs.config import Study
from dkqs.figures.style import LABELS, draw_scaled, draw_series, label, marked, new_figure

MAX_LEGEND_ENTRIES = 12


def _varying(table: pd.DataFrame, besides: str = "") -> list[str]:
    others = [key for key in ("L", "p1", "p2") if key != besides]
    return [key for key in others if table[key].nunique() > 1] or others[-1:]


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
    for index, (_, rows) in enumerate(fits.groupby("p2")):
        found, limit = rows.query("quantity == 'crossing_p1'"), rows.query("quantity == 'p_c'")
        shift = [(sizes[0] * sizes[1]) ** -0.5 for sizes in found["sizes"]]
        axes.plot(shift, found["value"], label=label(rows.iloc[0], ["p2"]), **marked(index))
        axes.errorbar([0] * len(limit), limit["value"], limit["error"], fmt="k*", markersize=8)
    axes.set(xlabel="$(L_1 L_2)^{-1/2}$", ylabel="$p_1$ at the crossing of $m$")
    axes.locator_params(nbins=5)


def _collapse(axes: Axes, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    for index, ((p2, L), rows) in enumerate(table.groupby(["p2", "L"])):
        fit = fits[fits["p2"] == p2].set_index("quantity")["value"]
        if "p_c" in fit:
            x, y = (rows["p1"] - fit["p_c"]) * L ** fit["inv_nu"], rows["rho"] * L ** fit["y_exponent"]
            axes.plot(
                x, y, linestyle="none", label=label(rows.iloc[0], _varying(table, "p1")), **marked(index)
            )
    axes.set(xlabel=r"$(p_1 - p_c)\,L^{1/\nu}$", ylabel=r"$\rho\,L^{y}$")


def _distribution_collapse(axes: Axes, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    draw_scaled(axes, table, _varying(table))


def _active_lifetime(axes: Axes, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    axes.errorbar(fits["p1"], fits["value"], fits["error"], fmt="o")
    axes.set(xlabel="$p_1$", ylabel=r"$\ln\tau$ per site")


PANELS = {
    "power_laws": _power_laws,
    "crossings": _crossings,
    "collapse": _collapse,
    "distribution_collapse": _distribution_collapse,
    "active_lifetime": _active_lifetime,
}


def _legend(axes: Axes) -> None:
    if 0 < len(axes.get_legend_handles_labels()[0]) <= MAX_LEGEND_ENTRIES:
        axes.legend(fontsize=8)


def study_figure(study: Study, table: pd.DataFrame, fits: pd.DataFrame) -> Figure:
    analyses = list(dict.fromkeys(study.analyses))
    figure, grid = new_figure(1 + (len(analyses) + 2) // 3, 3)
    panels = list(grid.flat)
    x = max(("L", "p2", "p1"), key=lambda key: table[key].nunique())
    for axes, y in zip(panels, ("rho", "m", "log_tau"), strict=False):
        draw_series(axes, table, x, y, _varying(table, x))
        if x == "L" and "active_lifetime" not in analyses:
            axes.set_xscale("log")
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
