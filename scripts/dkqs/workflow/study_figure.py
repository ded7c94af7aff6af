"""A study's figures: one with its scalars and a panel for each analysis, and one for each fit."""

from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkqs.figures.fits import fit_figure
from dkqs.figures.style import as_text, draw_series, legend, new_figure, save, styled
from dkqs.fss.fit import Fit
from dkqs.fss.table import observables
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.workflow.analyses import ANALYSES
from dkqs.workflow.analyses.analysis import Context
from dkqs.workflow.fitting import context_of, needs_distributions
from dkqs.workflow.folder import Results
from dkqs.workflow.line_figure import line_figure
from dkqs.workflow.searches import ThresholdStudy
from dkqs.workflow.storage import read_table
from dkqs.workflow.store import column_of
from dkqs.workflow.study import CRITICAL, DataStudy, Study
from dkqs.workflow.tables import study_tables

SCALARS = ("rho", "m", "log_tau")
VALUES_FOR_CURVE = 5


@styled()
def data_figure(study: DataStudy) -> Figure:
    curves = {}
    with suppress(ValueError):  # fits.parquet has the reason
        curves = observables(study.read())
    figure, panels = new_figure(1, max(1, len(curves)))
    for axes, (observable, rows) in zip(np.ravel(panels), curves.items(), strict=False):
        axis = "t" if "t" in rows else "p"
        draw_series(
            axes, rows.rename(columns={"dy": "y_err"}).sort_values(axis), axis, "y", ["L"], linewidth=0.6
        )
        axes.set(xscale="log" if axis == "t" else "linear", ylabel=as_text(observable) or "$y$")
        legend(axes)
    figure.suptitle(study.name if curves else f"{study.name}: the files could not be read; see the report")
    return figure


def _draw_scalars(panels: list[Axes], study: Study, context: Context, table: pd.DataFrame) -> None:
    # A parameter that follows from another is no axis of the grid.
    axis = [context.axis] if context.axis and study.grid[str(study.axis)] != CRITICAL else []
    counts = {key: table[key].nunique() for key in (*axis, "L", *context.others)}
    x = axis[0] if axis and counts[axis[0]] >= VALUES_FOR_CURVE else max(counts, key=counts.__getitem__)
    keys = [key for key, count in counts.items() if count > 1 and key != x]
    for axes, y in zip(panels, SCALARS, strict=False):
        draw_series(axes, table, x, y, keys or ["model"], labelled=bool(keys))
        if x == "L" and table["L"].max() > 30 * table["L"].min():
            axes.set_xscale("log")
    legend(panels[0])


@styled()
def study_figure(study: Study, table: pd.DataFrame, fits: pd.DataFrame) -> Figure:
    """`table` has the solved rows."""
    context = context_of(study)
    has_line = any(table[key].nunique() > 1 for key in context.others)
    analyses = [ANALYSES[name] for name in study.analyses if len(table)]
    analyses = [one for one in analyses if one.panel and (has_line or not one.panel_needs_line)]
    figure, grid = new_figure(1 + (len(analyses) + 2) // 3, 3)
    panels = list(grid.flat)
    if len(table):
        _draw_scalars(panels, study, context, table)
    for axes, analysis in zip(panels[len(SCALARS) :], analyses, strict=False):
        own = fits[fits["analysis"] == analysis.name]
        assert analysis.panel is not None
        analysis.panel(axes, context, table, fits if analysis.panel_sees_all else own)
        axes.set_title(
            analysis.name.replace("_", " ")
            + ("" if own["value"].notna().any() else ": no fit, see the report")
        )
        legend(axes)
    for axes in panels[len(SCALARS) + len(analyses) :]:
        axes.remove()
    failed = len(study.points) - len(table)
    missing = f": {failed} of its {len(study.points)} points failed" if failed else ""
    figure.suptitle(f"{study.name} (rule {study.rule.name}, model {study.model}){missing}")
    return figure


def draw_study(study: Study | DataStudy | ThresholdStudy, results: Results) -> None:
    folder = results.figures / "fits" / study.name
    folder.mkdir(parents=True, exist_ok=True)
    keys: tuple[str, ...] = PARAMETERS
    axis = "p"
    if not isinstance(study, DataStudy):
        keys = tuple(map(column_of, study.rule.parameters))
        axis = (study.axis if isinstance(study, Study) else study.locate) or axis
    details = read_table(results.details)
    for record in details[details["study"] == study.name].to_dict("records"):
        words = [
            record["analysis"],
            record["quantity"],
            *(f"{key}={record[key]:.10g}" for key in keys if pd.notna(record[key])),
        ]
        figure = fit_figure(Fit.from_record(record), f"{study.name}: {', '.join(words)}", axis)
        save(figure, folder, "_".join(words))
    # Last, so that the folder of a killed job does not pass for a whole one.
    if isinstance(study, Study):
        table, fits = (
            study_tables(results, [study], needs_distributions(study))[study.name],
            read_table(results.fits),
        )
        figure = study_figure(study, table, fits[fits["study"] == study.name])
    elif isinstance(study, ThresholdStudy):
        fits = read_table(results.fits)
        figure = line_figure(study, fits[fits["study"] == study.name])
    else:
        figure = data_figure(study)
    save(figure, results.figures, f"study_{study.name}")
