"""The tables of studies in time: evolution.parquet, and the curves that their fits take."""

import json
from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import groupby

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.fss.curves import Curve, curve_left_out
from dkqs.fss.fit import UnsupportedFit
from dkqs.fss.in_time import fit_in_time, two_to_an_octave
from dkqs.numerics.evolution import EFFECTIVE, Evolution
from dkqs.rules.networks import Network
from dkqs.rules.spaces import RING
from dkqs.workflow.analyses.analysis import Finding
from dkqs.workflow.config import Config
from dkqs.workflow.config.time_study import TimeStudy
from dkqs.workflow.jobs.runs import OF_BATCHES, R2_LEFT_OUT, SURVIVORS, TOTAL_N, Runs
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.solves import column_of, column_of_option

LAST = ["warning", "failure", "cautions"]
TAKEN = {
    *(one.name for one in fields(Evolution)),
    *(f"{name}_eff{ending}" for name in EFFECTIVE for ending in ("", "_err")),
    *("initial", "runs", "lattice", "graph", "sites", "activity", "activity_err", "gamma_to_next"),
}


def column_in_time(parameter: str) -> str:
    """Name a parameter's column: as the parameter, unless this table or the others need that name."""
    return f"parameter_{parameter}" if parameter in TAKEN else column_of(parameter)


def _heading(study: TimeStudy, runs: Runs) -> dict[str, object]:
    point = runs.point
    heading: dict[str, object] = {"study": study.name, "model": study.model, "L": point.L}
    for name, value in point.parameters.items():
        heading[column_in_time(name)] = value
    heading["rule"] = point.rule.name
    if point.space != RING:
        heading["graph" if isinstance(point.space, Network) else "lattice"] = str(point.space)
    heading |= {"sites": point.sites, "initial": "" if runs.initial is None else json.dumps(runs.initial)}
    if point.realisations > 1:
        heading[column_of_option("realisations", point.rule)] = point.realisations
    if study.solver.has_noise:
        heading |= {"runs": runs.runs, "seed": study.seed}
    return heading


def evolution_table(config: Config, results: Results) -> pd.DataFrame:
    """Gather a row for each study, point and time. A point that failed has one row, with no time."""
    headings = []
    series = []
    for study in config.in_time:
        for runs in study.evolutions:
            series.append(runs.stored(results).drop(columns=list(OF_BATCHES), errors="ignore"))
            headings += [_heading(study, runs)] * len(series[-1])
    measured = pd.concat(series, ignore_index=True)
    return pd.concat([pd.DataFrame(headings), measured.drop(columns=LAST), measured[LAST]], axis=1)


def _curves(p: float, rows: pd.DataFrame, is_spreading: bool) -> dict[str, Curve]:
    """Make a point's curves, by their exponents, for as long as its size has not shown."""
    t = rows["t"].to_numpy(float)

    def over_all_runs(column: str, whole: pd.Series) -> Curve:
        batches: Array = np.stack(rows[column]).T
        left_out = (batches.sum(axis=0) - batches) * len(batches) / (len(batches) - 1)
        return curve_left_out(p, t, whole.to_numpy(float), left_out)

    activity = over_all_runs(TOTAL_N, rows["activity"])
    if not is_spreading:
        curves = {"delta": activity}
        is_felt = rows["survival"] < 1
    else:
        curves = {"theta": activity, "delta": over_all_runs(SURVIVORS, rows["survival"])}
        is_felt = rows["survival"] == 0
        if R2_LEFT_OUT in rows:
            curves["z"] = curve_left_out(p, t, rows["R2"].to_numpy(), np.stack(rows[R2_LEFT_OUT]).T)
            is_felt = rows["R2"].isna()
    return {name: one.without(is_felt.to_numpy()).at(two_to_an_octave(t)) for name, one in curves.items()}


def _collapse(study: TimeStudy, line: list[Runs], results: Results) -> Finding:
    sizes: list[float] = [line[0].point.L]
    stored = [(runs.point, runs.stored(results)) for runs in line]
    solved = [(point, rows) for point, rows in stored if not rows["failure"].iloc[0]]
    try:
        if study.axis is None or not solved:
            raise UnsupportedFit("this needs runs at several values of a parameter")
        is_spreading = line[0].initial in (None, 1) or R2_LEFT_OUT in solved[0][1]
        by_point = [_curves(point.parameters[study.axis], rows, is_spreading) for point, rows in solved]
        by_point.sort(key=lambda own: own["delta"].p)
        fit = fit_in_time({name: [own[name] for own in by_point] for name in by_point[0]})
    except UnsupportedFit as reason:
        return Finding.unknown("unsupported", sizes, reason)
    finding = Finding.of(replace(fit, sizes=sizes).named(y="mean_N"))
    if failed := len(stored) - len(solved):
        text = f"{failed} of the {len(stored)} points failed, and are left out"
        return finding.cautioned(Caution("points_left_out", text))
    return finding


def collapses(study: TimeStudy, results: Results) -> Iterator[tuple[dict[str, float], Finding]]:
    """Fit the curves along the axis, at the largest size and at each value of the other parameters."""

    def others(runs: Runs) -> list[tuple[str, float]]:
        return [(column_of(name), runs.point.parameters[name]) for name in study.others]

    largest = [runs for runs in study.evolutions if max(study.sizes) == runs.point.L]
    for fixed, line in groupby(sorted(largest, key=others), others):
        yield dict(fixed), _collapse(study, list(line), results)
