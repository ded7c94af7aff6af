"""The panels of a search's large runs: what they measured, and the effective exponents."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.axes import Axes

from dkqs.figures.style import marked, plain_ticks, symbol
from dkqs.typeset import fitted_maths, with_error

Y_LABELS = {
    "activity": "density of activity",
    "offspring": "mean $N$ from a seed",
    "odds": "odds of the two absorbing ends",
    "delta": r"$\delta_\mathrm{eff}$, from a random start",
    "decay_exponent": r"$\delta_\mathrm{eff}$ of the decay",
    "theta": r"$\theta_\mathrm{eff}$, from seeds",
}
EXPONENT_RANGE = 0.45  # on either side of the estimate; the curves farther from p_c leave it
P_C_RANGE = 8  # errors on either side


def panels_of_runs(runs: pd.DataFrame) -> list[str]:
    """The quantities that get a panel each."""
    if len(runs) == 0:
        return []
    return list(runs["quantity"].unique())


def _draw_estimate(axes: Axes, name: str, value: float, error: float) -> None:
    axes.axhspan(value - error, value + error, color="0.88")
    axes.axhline(value, color="k", linewidth=0.8)
    reach = EXPONENT_RANGE
    if name == "p_c":
        reach = P_C_RANGE * error
    axes.set_ylim(value - reach, value + reach)


def draw_runs(
    panels: Iterator[Axes], runs: pd.DataFrame, estimates: Mapping[str, tuple[float, float]], parameter: str
) -> None:
    """Draw `runs`, with the columns quantity, p, t, value and error. For p_c, t is a fit's first time."""
    if len(runs) == 0:
        return
    all_p = sorted(set(runs["p"].dropna()))
    style_of = {p: marked(index) for index, p in enumerate(all_p)}
    for place, name in enumerate(panels_of_runs(runs)):
        axes = next(panels)
        quantity = f"${fitted_maths(name, {'p': parameter})}$"
        for p, rows in runs[runs["quantity"] == name].groupby("p", dropna=False):
            style = style_of.get(p, marked(0))
            text = f"{symbol(parameter)} = {p:.7g}"
            axes.errorbar(
                rows["t"], rows["value"], rows["error"], label=text, markersize=3, linewidth=0.8, **style
            )
        axes.set(xscale="log", xlabel="$t$", ylabel=Y_LABELS.get(name, quantity))
        plain_ticks(axes.xaxis)
        if name == "p_c":
            axes.set_xlabel(
                "last $t$ of the runs" if "decay_exponent" in panels_of_runs(runs) else "first $t$ of a fit"
            )
        if place == 0:
            axes.set_yscale("log")
            axes.legend(fontsize=8)
        value, error = estimates.get(name, (math.nan, math.nan))
        if math.isfinite(value):
            _draw_estimate(axes, name, value, error)
            axes.set_title(f"{quantity} = {with_error(value, error)}")
