"""One look for every figure: Okabe-Ito colours, backed by markers and dashes for print."""

import math
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from dkqs.storage import whole_file

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777"]
MAX_CURVES = 40
MAX_LEGEND_ENTRIES = 12
MARKERS = "os^Dv<>ph*"
LABELS = {
    "L": "$L$",
    "p1": "$p_1$",
    "p2": "$p_2$",
    "rho": r"$\rho$",
    "m": "$m$",
    "mean_N": r"$\langle N\rangle$",
    "log_tau": r"$\ln\tau$",
    "tau": r"$\tau$",
    "tau_R": r"$\tau_R$",
    "gamma": r"$\gamma$",
    "t": "$t$",
    "p": "$p$",
    "y": "$y$",
    "p_c": "$p_c$",
    "inv_nu": r"$1/\nu$",
    "z": "$z$",
    "beta_over_nu": r"$\beta/\nu_\perp$",
    "nu_perp": r"$\nu_\perp$",
}
SCALED_AXES = {"xlabel": r"$N/\langle N\rangle$", "ylabel": r"$\langle N\rangle\,\bar p(N)$"}


def new_figure(rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    matplotlib.rcParams.update(
        {
            "font.family": "STIXGeneral",
            "mathtext.fontset": "stix",
            "font.size": 12,
            "legend.fontsize": 10,
            "legend.frameon": False,
            "xtick.direction": "in",
            "ytick.direction": "in",
            "xtick.top": True,
            "ytick.right": True,
            "lines.markersize": 4,
            "lines.linewidth": 1.3,
            "pdf.fonttype": 42,
            "axes.prop_cycle": cycler(color=COLOURS),
        }
    )
    size = (6.0, 4.4) if rows == columns == 1 else (4.0 * columns, 3.2 * rows)
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns)


def marked(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "markerfacecolor": "none",
    }


def dashed(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": ["-", "--", "-.", ":"][index % 4]}


def as_text(words: str) -> str:
    """The user's own words, which matplotlib must not read as mathematics."""
    return words.replace("$", r"\$")


def _number(value: float) -> str:
    power = round(math.log10(value)) if value >= 1000 else 0
    return f"$10^{{{power}}}$" if power and value == 10**power else f"{value:g}"


def label(row: Any, keys: list[str]) -> str:
    return ", ".join(f"{LABELS[key]} = {_number(getattr(row, key))}" for key in keys)


def draw_series(axes: Axes, table: pd.DataFrame, x: str, y: str, keys: list[str], **style: Any) -> None:
    """Of very many curves, evenly spaced ones are drawn, and the title says so."""
    groups = table.groupby(keys).ngroup()
    if (every := math.ceil((groups.max() + 1) / MAX_CURVES)) > 1:
        axes.set_title(f"one curve in {every}")
    for index, (_, rows) in enumerate(table[groups % every == 0].groupby(keys)):
        errors = rows[f"{y}_err"] if f"{y}_err" in rows and rows[f"{y}_err"].notna().any() else None
        axes.errorbar(rows[x], rows[y], errors, label=label(rows.iloc[0], keys), **marked(index), **style)
    axes.set(xlabel=LABELS[x], ylabel=LABELS[y])


def draw_scaled(axes: Axes, table: pd.DataFrame, keys: list[str]) -> None:
    for index, row in enumerate(table.itertuples()):
        axes.plot(row.N / row.mean_N, row.p_N / row.dN * row.mean_N, label=label(row, keys), **dashed(index))
    axes.set(xlim=(0, 4), ylim=(0, None), **SCALED_AXES)


def save(figure: Figure, folder: Path, name: str) -> None:
    with whole_file(folder / f"{name}.pdf") as partial:
        figure.savefig(partial, format="pdf", metadata={"CreationDate": None})
    figure.set_layout_engine("none")  # it is done, and is the slowest part
    with whole_file(folder / f"{name}.png") as partial:
        figure.savefig(partial, format="png", dpi=150)
