"""The figure of a study that locates the peak of chi on a graph."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from dkqs.figures import nodes
from dkqs.figures.style import as_text, dashed, draw_series, label, legend, new_figure, styled, symbol
from dkqs.fss.fit import Fit
from dkqs.rules.spaces import Space, on_lattice
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.nodes import shown_of_searches
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.solves import column_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SCALARS = ("rho", "chi", "log_tau")
MARKED = {
    "p_c": "the peak",
    "eigenvalue_threshold": "mean field of the edges",
    "degree_threshold": "mean field of the degrees",
}
AXIS = "the parameter"  # a column, with a name that no parameter can have


def _curves(fit: Fit, parameters: dict[str, float], space: Space) -> pd.DataFrame:
    table = fit.data.rename(columns={"p": AXIS, "y": "chi", "dy": "chi_err"})
    table["rho"] = table["mean_N"] / table["L"].map(space.sites)
    table["rho_err"] = table["mean_N_err"] / table["L"].map(space.sites)
    return table.assign(**{f"parameter_{name}": value for name, value in parameters.items()})


def _draw_scalars(panels: list[Axes], study: ThresholdStudy, table: pd.DataFrame, fits: list[Fit]) -> None:
    keys = [key for key in table if key.startswith(("L", "parameter_")) and table[key].nunique() > 1]
    for axes, name in zip(panels, SCALARS, strict=True):
        draw_series(axes, table, AXIS, name, keys or ["L"], labelled=bool(keys))
        axes.set_xlabel(symbol(column_of(study.locate)))
        if table[AXIS].max() > 10 * table[AXIS].min():
            axes.set_xscale("log")
        for index, (quantity, text) in enumerate(MARKED.items() if len(fits) == 1 else ()):
            if pd.notna(value := fits[0].estimates[quantity].value):
                axes.axvline(value, label=text, linewidth=0.8, **dashed(index + 1))
    panels[0].set_yscale("log")
    legend(panels[0])


@styled()
def peak_figure(study: ThresholdStudy, results: Results) -> Figure:
    """The curves that the searches saw, and the nodes at one peak."""
    stored = [(search.stored(results), search.parameters) for search in study.searches]
    found = [(fit, parameters) for fit, parameters in stored if isinstance(fit, Fit)]
    figure, (scalars, of_nodes) = new_figure(2, nodes.PANELS)
    if shown := shown_of_searches(study, results):
        table = pd.concat([_curves(*one, study.space) for one in found], ignore_index=True)
        _draw_scalars(list(scalars), study, table, [fit for fit, _ in found])
        nodes.draw_nodes(of_nodes, shown.nodes, label(shown.place, list(shown.place)))
    title = f"{study.name} (rule {study.rule.name}{on_lattice(study.space)})"
    if missing := len(stored) - len(found):
        title += f": {missing} of its {len(stored)} searches found no peak"
    figure.suptitle(as_text(title))
    return figure
