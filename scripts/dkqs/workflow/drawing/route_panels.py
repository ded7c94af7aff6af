"""The panels of a splitting's route to the end: its means in time, and its profiles or snapshots."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.figures.lifetimes import mean_label
from dkqs.figures.snapshots import draw_snapshot
from dkqs.figures.style import label, legend, marked
from dkqs.models.records import LARGEST_SNAPSHOT
from dkqs.workflow.config.study import Study
from dkqs.workflow.stored import solves
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.tables import solved_rows, table_of_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STAGES = (0.75, 0.45, 0.15)  # the shares of the first <N> at which the route is pictured


def _draw_means(axes: Axes, route: dict[str, Array], place: str) -> None:
    names = [name for name in route if name.startswith("means.")]
    for index, name in enumerate(names if len(names) > 1 else ["mean_N"]):
        axes.plot(route["t"], route[name], label=mean_label(name), markersize=3, **marked(index))
    axes.set(xlabel="time before the end", ylabel="mean on the route", title=f"at {place}")
    legend(axes)


def _draw_profiles(axes: Axes, profiles: Array, usual: Array, times: Array, stages: list[int]) -> None:
    order = np.argsort(-usual)
    for index, stage in enumerate(dict.fromkeys([0, *stages])):
        style = marked(index) | {"linestyle": "none", "markersize": 2, "rasterized": True}
        axes.plot(
            1 + np.arange(len(order)), profiles[stage][order], label=f"$t$ = {times[stage]:.3g}", **style
        )
    axes.set(xscale="log", xlabel="nodes, from the most active", ylabel="chance of being active on the route")
    legend(axes)


def _draw_stage(axes: Axes, states: Array, names: str, t: float) -> None:
    draw_snapshot(axes, states.astype(np.uint8), names, has_legend=False)
    axes.set_title(f"on the route, at $t$ = {t:.3g}")


def _picture(row: dict[str, Any], name: str) -> Any:
    return row.get(solves.marked(name), row.get(name))


def panels_of_route(study: Study, results: Results, table: pd.DataFrame) -> list[Callable[[Axes], None]]:
    """List the drawings of the route at the point that lives longest, if the study has any."""
    solved = table[table["failure"] == ""]
    if study.model != "splitting" or solved.empty:
        return []
    longest = solved.sort_values("log_tau")[-1:]
    (row,) = solved_rows(results, study, longest, distributions=True).to_dict("records")
    if not (route := table_of_row(row, "route")):
        return []
    place = label(row, ["L", *map(solves.column_of, study.rule.parameters)])
    panels: list[Callable[[Axes], None]] = [partial(_draw_means, route=route, place=place)]
    N = np.nan_to_num(route["mean_N"], nan=np.inf)
    stages = [int(np.abs(N - share * route["mean_N"][np.isfinite(N)][0]).argmin()) for share in STAGES]
    if np.ndim(profiles := _picture(row, "route_profile")):
        panels.append(
            partial(_draw_profiles, profiles=profiles, usual=row["profile"], times=route["t"], stages=stages)
        )
    if np.ndim(snapshots := _picture(row, "route_snapshots")):
        shape = study.lattice.shape(min(row["L"], LARGEST_SNAPSHOT))
        for stage in dict.fromkeys(stages):
            states = snapshots[stage].reshape(shape)
            panels.append(partial(_draw_stage, states=states, names=study.rule.states, t=route["t"][stage]))
    return panels
