"""The figure of a study that locates thresholds: its phase diagram, and the exponents along the line."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import pandas as pd

from dkqs.figures.style import as_text, label, legend, marked, new_figure, styled, symbol
from dkqs.locating import DIRECTED_PERCOLATION
from dkqs.rules.spaces import on_lattice
from dkqs.workflow.analyses.comparisons import percolation_exponents
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.stored.solves import column_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARGIN = 0.25  # of the range of the thresholds, to leave room for the names of the phases
Y_LABELS = {"p_c": "critical {}", "griffiths_end": "{} at the far end of the Griffiths phase"}
NO_PARAMETER = "no parameter"  # a constant column, with a name that no parameter can have


def _name_phases(axes: Axes, line: pd.DataFrame, second: str) -> None:
    """Name the two phases, and shade the active one."""
    sides = {json.loads(choices)["active_side"] for choices in line["choices"]}
    if len(sides) > 1:
        return
    limits = axes.get_ylim()
    bottom, top = limits
    if sides == {"above"}:
        edge = top
        heights = {"absorbing": 0.05, "active": 0.9}
    else:
        edge = bottom
        heights = {"absorbing": 0.9, "active": 0.05}
    axes.fill_between(line[second], line["value"], edge, color="#0072B2", alpha=0.1, linewidth=0)
    for name, height in heights.items():
        axes.text(0.5, height, name, ha="center", transform=axes.transAxes)
    axes.set_ylim(limits)


def _draw_beside(axes: Axes, study: ThresholdStudy, fits: pd.DataFrame, second: str) -> None:
    line = fits[fits["quantity"] == "p_c"].assign(**{NO_PARAMETER: 0}).sort_values(second)
    text = as_text(str(study.beside))
    axes.errorbar(line[second], line["value"], line["error"], fmt="ks--", fillstyle="none", label=text)


@styled()
def line_figure(study: ThresholdStudy, fits: pd.DataFrame, beside: pd.DataFrame | None = None) -> Figure:
    """Draw a critical line. `fits` has the study's rows, and `beside` those of the study so named."""
    quantities = ("p_c", "griffiths_end") if study.rule.needs_graph else ("p_c", *DIRECTED_PERCOLATION)
    figure, panels = new_figure(len(quantities) // 2, 2)
    grid = panels.reshape(-1, 2)
    found = fits.dropna(subset="value").assign(**{NO_PARAMETER: 0})
    second = column_of(study.second) if study.second else NO_PARAMETER
    keys = [key for key in map(column_of, study.parameters) if key != second and found[key].nunique() > 1]
    thresholds = found[found["quantity"] == "p_c"].to_dict("records")
    known = [percolation_exponents(study, row) for row in thresholds]
    for axes, name in zip(grid.flat, quantities, strict=True):
        own = found[found["quantity"] == name]
        for index, (_, line) in enumerate(own.groupby(keys or NO_PARAMETER)):
            text = label(line.iloc[0], keys) or (study.beside and as_text(study.name))
            axes.errorbar(line[second], line["value"], line["error"], label=text, **marked(index))
        axes.set_ylabel(Y_LABELS.get(name, "").format(symbol(study.locate)) or symbol(name))
        if study.second:
            axes.set_xlabel(symbol(second))
        else:
            axes.set_xticks([])
        axes.margins(y=MARGIN)
        if known and all(name in exponents for exponents in known):
            axes.axhline(known[0][name], color="k", linestyle=":", label="directed percolation")
        if name == "p_c" and beside is not None:
            _draw_beside(axes, study, beside, second)
        elif name == "p_c" and len(own) > 1 and not keys:
            _name_phases(axes, own, second)
    for axes in grid[0]:
        legend(axes)
    missing = len(study.searches) - (found["quantity"] == "p_c").sum()
    title = f"{study.name} (rule {study.rule.name}{on_lattice(study.lattice)})"
    if missing:
        title += f": {missing} of its {len(study.searches)} searches found no threshold"
    figure.suptitle(title)
    return figure
