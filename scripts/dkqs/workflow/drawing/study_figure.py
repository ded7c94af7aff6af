"""A study's figures: one with its scalars and a panel for each analysis, and one for each fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dkqs.figures import nodes
from dkqs.figures.in_time import series_figure
from dkqs.figures.lifetimes import draw_lifetimes, draw_risks, mean_label
from dkqs.figures.snapshots import draw_snapshot
from dkqs.figures.style import as_text, draw_series, label, legend, new_figure, styled, symbol
from dkqs.fss.fit import Fit
from dkqs.fss.table import observables
from dkqs.reading.account import column_names
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.rules.spaces import on_lattice
from dkqs.typeset import parameter, plain
from dkqs.workflow.analyses.analysis import Context
from dkqs.workflow.analyses.fingerprints import fingerprints
from dkqs.workflow.analyses.fitting import context_of, needs_distributions
from dkqs.workflow.config import AnyStudy, Config, varying
from dkqs.workflow.config.study import CRITICAL, DataStudy, Grid, Study
from dkqs.workflow.config.time_study import TimeStudy
from dkqs.workflow.drawing.figure_files import as_pdf, figure_files
from dkqs.workflow.drawing.line_figure import line_figure
from dkqs.workflow.drawing.panels import panels_of
from dkqs.workflow.drawing.peak_figure import peak_figure
from dkqs.workflow.drawing.route_panels import panels_of_route
from dkqs.workflow.drawing.species_panels import Portrait, draw_portrait, portrait_of
from dkqs.workflow.nodes import Shown, effects_of_study, places_of_sites, shown_of_grid, words_for_effects
from dkqs.workflow.stored.cache import Files, key_of, write_cached
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import read_table
from dkqs.workflow.stored.solves import SNAPSHOT, column_of, marked
from dkqs.workflow.tables import all_rows, solved_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SCALARS = ("rho", "m", "log_tau")
SCALARS_ON_GRAPHS = ("rho", "chi", "log_tau")
LIFETIME, RISK, BY_STATE = "lifetime", "risk", "by state"
COLUMNS = 3
VALUES_FOR_CURVE = 5


@styled()
def data_figure(study: DataStudy) -> Figure:
    curves = {}
    with suppress(ValueError):  # fits.parquet has the reason
        curves = observables(study.read())
    figure, panels = new_figure(1, max(1, len(curves)))
    for axes, (observable, rows) in zip(np.ravel(panels), curves.items(), strict=False):
        axis = "t" if "t" in rows else "p"
        shown = rows.rename(columns={"dy": "y_err"}).sort_values(axis)
        draw_series(axes, shown, axis, "y", ["L" if "L" in rows else "p"], linewidth=0.6)
        names = column_names(rows.attrs.get("read", []))
        axes.set(xscale="log" if axis == "t" else "linear", xlabel=symbol(names.get(axis, axis)))
        axes.set_ylabel(symbol(observable or names.get("y", "y")))
        legend(axes)
    figure.suptitle(study.name if curves else f"{study.name}: the files could not be read; see the report")
    return figure


def _scalars_of(study: Study, table: pd.DataFrame) -> list[str]:
    """Choose what the first panels show: of a population, its lifetime, its risk and each of its species."""
    if study.rule.is_lattice:
        return list(SCALARS_ON_GRAPHS if study.graph else SCALARS)
    if not study.rule.is_population:
        return [RISK, BY_STATE]
    means = [name for name in table if name.startswith("means.") and not name.endswith("_err")]
    is_of_transition = not {"crossings", "collapse"}.isdisjoint(study.analyses)
    means = [name for name in means if table[name].notna().any()] or ["mean_N"]
    return [LIFETIME, RISK, *means, *(["m"] if is_of_transition else [])]


def _draw_scalars(panels: list[Axes], study: Study, context: Context, table: pd.DataFrame) -> None:
    # A parameter that follows from another is no axis of the grid.
    axis = []
    if context.axis and study.grid[str(study.axis)] != CRITICAL:
        axis.append(context.axis)
    counts = {key: table[key].nunique() for key in (*axis, "L", *context.others)}
    x = max(counts, key=counts.__getitem__)
    if axis and counts[axis[0]] >= VALUES_FOR_CURVE:
        x = axis[0]
    keys = [key for key, count in counts.items() if count > 1 and key != x]
    for axes, name in zip(panels, _scalars_of(study, table), strict=False):
        if name == RISK:
            draw_risks(axes, table, [key for key, count in counts.items() if count > 1], study.rule.time_unit)
            continue
        if name == BY_STATE:
            axes.plot(table["N"].iloc[0], table["p_N"].iloc[0], linestyle="none", marker="o")
            axes.set(xlabel="state, counted from 0", ylabel="chance, given survival")
            axes.locator_params("x", integer=True)
            continue
        if name == LIFETIME:
            draw_lifetimes(axes, table, x, keys, study.rule.time_unit)
            continue
        y = marked(name) if marked(name) in table else name
        draw_series(axes, table, x, y, keys or ["model"], labelled=bool(keys))
        axes.set_ylabel(mean_label(name))
        if x == "L" and table["L"].max() > 30 * table["L"].min():
            axes.set_xscale("log")
            if table[y].max() > 10 * table[y].min() > 0:
                axes.set_yscale("log")
    legend(panels[0])


def _with_snapshots(study: Study, results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """A few solved rows of a study in the plane: at its largest size, from the least density to the most."""
    solved = table[table["failure"] == ""]
    if study.lattice.dimension != 2 or study.solver.is_mean_field or study.rule.needs_graph or solved.empty:
        return solved[:0]
    largest = solved[solved["L"] == solved["L"].max()].sort_values("rho")
    chosen = np.unique(np.linspace(0, len(largest) - 1, COLUMNS).round().astype(int))
    return solved_rows(results, study, largest.iloc[chosen], distributions=True)


def _draw_snapshots(panels: list[Axes], study: Study, rows: pd.DataFrame) -> None:
    keys = ["L", *map(column_of, study.rule.parameters)]
    column = SNAPSHOT if SNAPSHOT in rows else "snapshot"
    for index, (axes, (_, row)) in enumerate(zip(panels, rows.iterrows(), strict=False)):
        draw_snapshot(axes, row[column], study.rule.states, has_legend=index == len(rows) - 1)
        side = row[column].shape[-1]
        axes.set_title(label(row, keys))
        axes.set_xlabel("a snapshot" if side == row["L"] else f"a snapshot of a part, of side {side}")


def _panels_of_sites(study: Study, results: Results, shown: Shown | None) -> list[Callable[[Axes], None]]:
    """List the drawings of the sites' effects at the last point, and the maps of those and of the profile."""
    panels: list[Callable[[Axes], None]] = []
    mapped = [(shown, "profile", nodes.ACTIVITY)] if shown else []
    for last in effects_of_study(study, results)[-1:]:
        place = label(last.place, list(last.place))
        panels.append(
            partial(nodes.draw_effects, effects=last.nodes, meaning=words_for_effects(study), place=place)
        )
        kind = last.nodes.columns[1]
        mapped.append((last, kind, f"{kind.replace('_', ' ')} on ln τ"))
    for one, column, meaning in mapped:
        if (places := places_of_sites(study, int(one.place.get("L", study.sizes[0])))) is not None:
            values = one.nodes.set_index("node")[column]
            panels.append(partial(nodes.draw_map, places=places, values=values, meaning=meaning))
    return panels


def _heading(study: Grid, failed: int) -> str:
    heading = f"{study.name} (rule {study.rule.name}{on_lattice(study.space)}, model {study.model})"
    return f"{heading}: {failed} of its {len(study.points)} points failed" if failed else heading


@styled()
def study_figure(
    study: Study,
    table: pd.DataFrame,
    fits: pd.DataFrame,
    pictured: pd.DataFrame | None = None,
    shown: Shown | None = None,
    portrait: Portrait | None = None,
    further: Sequence[Callable[[Axes], None]] = (),
) -> Figure:
    """Draw a study. `table` has the solved rows, `pictured` those with a snapshot, `shown` the nodes."""
    context = context_of(study)
    drawings = panels_of(study.analyses, context, table)
    snapshots = 0 if pictured is None else len(pictured)
    scalars = len(_scalars_of(study, table))
    of_nodes = nodes.panels_for(shown.nodes) if shown else 0
    used = scalars + len(drawings) + snapshots + of_nodes
    used += portrait.panels if portrait else 0
    figure, grid = new_figure(math.ceil((used + len(further)) / COLUMNS), COLUMNS)
    panels = list(grid.flat)
    if len(table):
        _draw_scalars(panels, study, context, table)
    for axes, (analysis, panel) in zip(panels[scalars:], drawings, strict=False):
        own = fits[fits["analysis"] == analysis]
        panel.draw(axes, context, table, fits if panel.sees_all else own)
        title = panel.title or analysis.replace("_", " ")
        if own["value"].isna().all():
            title += ": no fit, see the report"
        axes.set_title(title)
        legend(axes)
    if snapshots:
        _draw_snapshots(panels[used - snapshots :], study, pictured)
    if shown:
        nodes.draw_nodes(panels[used - of_nodes : used], shown.nodes, label(shown.place, list(shown.place)))
    if portrait:
        draw_portrait(panels[used - portrait.panels : used], study, portrait)
    for axes, draw in zip(panels[used:], further, strict=False):
        draw(axes)
    for axes in panels[used + len(further) :]:
        axes.remove()
    figure.suptitle(as_text(_heading(study, len(study.points) - len(table))))
    return figure


def _time_figure(study: TimeStudy, results: Results) -> Figure:
    keys = ["L"] * (len(study.sizes) > 1)
    keys += [name for name, values in study.grid.items() if isinstance(values, list) and len(values) > 1]
    curves = [
        (label({"L": runs.point.L, **runs.point.parameters}, keys), runs.stored(results))
        for runs in study.evolutions
        if not runs.failure(results)
    ]
    return series_figure(curves, _heading(study, len(study.points) - len(curves)))


def fit_figure_names(study: AnyStudy, details: pd.DataFrame) -> list[tuple[str, str]]:
    """Return a path under figures/ and a caption for each of the study's rows of fit_details.parquet."""
    keys = PARAMETERS if isinstance(study, DataStudy) else list(map(column_of, study.rule.parameters))
    names = []
    for record in details.to_dict("records"):
        place = [f"{key}={record[key]:.10g}" for key in keys if pd.notna(record[key])]
        analysis = record["analysis"]
        stem = "_".join([analysis, record["quantity"], *place])
        told = [analysis.replace("_", " ")]
        if analysis == "power_laws":  # the others make one fit
            told.append(plain(record["quantity"]))
        told += [f"{parameter(key)} = {record[key]:.10g}" for key in keys if pd.notna(record[key])]
        names.append((f"fits/{study.name}/{stem}", ", ".join(told)))
    return names


def _fit_files(study: AnyStudy, record: dict[str, Any], name: str, caption: str) -> Files:
    from dkqs.figures.fit_panel import panel_figure  # matplotlib is slow to import, and may not be needed
    from dkqs.figures.fits import fit_figure

    title = f"{study.name}: {caption}"
    fit = Fit.from_record(record)
    panel = {f"figures/{name}_panel.pdf": as_pdf(panel_figure(fit))}
    return figure_files(fit_figure(fit, title), name) | panel


def _study_files(
    study: AnyStudy, results: Results, table: pd.DataFrame | None, all_fits: pd.DataFrame
) -> Files:
    fits = all_fits[all_fits["study"] == study.name]
    if isinstance(study, Study):
        solved = solved_rows(results, study, table, needs_distributions(study))
        pictured = _with_snapshots(study, results, table)
        shown = shown_of_grid(study, results, table)
        portrait = portrait_of(study, results, table)
        further = _panels_of_sites(study, results, shown) + panels_of_route(study, results, table)
        figure = study_figure(study, solved, fits, pictured, shown, portrait, further)
    elif isinstance(study, DataStudy):
        figure = data_figure(study)
    elif isinstance(study, TimeStudy):
        figure = _time_figure(study, results)
    elif study.network:
        figure = peak_figure(study, results)
    else:
        beside = all_fits[all_fits["study"] == study.beside] if study.beside else None
        figure = line_figure(study, fits, beside)
    return figure_files(figure, f"study_{study.name}")


def draw_studies(config: Config, results: Results) -> None:
    """Write all their figures. Those that have not changed come from the cache."""
    fits = read_table(results.fits)
    details = read_table(results.details)
    tables = all_rows(results, config.grids)
    keys = fingerprints(config, results, tables)
    tasks = {}
    for study in config.studies:
        own = details[details["study"] == study.name]
        for record, (name, caption) in zip(own.to_dict("records"), fit_figure_names(study, own), strict=True):
            content = {
                key: np.asarray(value).tolist() for key, value in sorted(record.items()) if np.ndim(value)
            }
            fingerprint = key_of(name, varying(study), record["fit"], content)
            tasks[fingerprint] = partial(_fit_files, study, record, name, caption)
        tasks[keys[study.name]] = partial(_study_files, study, results, tables.get(study.name), fits)
    write_cached(results, "figures", tasks)
