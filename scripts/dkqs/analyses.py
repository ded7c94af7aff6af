"""The analyses that a study can name. Each turns its table into findings, the rows of fits.parquet."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import dkqs
from dkqs.config import DataStudy, Study
from dkqs.continuum import scaling_function
from dkqs.fss.fit import UNKNOWN, Estimate, Fit, UnsupportedFit, sizes_of
from dkqs.fss.series import Correction, fit_series
from dkqs.fss.table import prepared
from dkqs.meanfield import Array

COLUMNS = [
    "study",
    "analysis",
    "quantity",
    "p1",
    "p2",
    "value",
    "error",
    "sizes",
    "quality",
    "choices",
    "note",
]
MAX_FIT_SIZES = 7
MEAN_FIELD = ("site", "pair")
AnyStudy = Study | DataStudy


class Finding(NamedTuple):
    estimates: dict[str, Estimate]
    sizes: list[float]
    note: str = ""
    fit: Fit | None = None


def _refusal(table: pd.DataFrame, reason: object, quantity: str = "unsupported") -> Finding:
    return Finding({quantity: UNKNOWN}, sizes_of(table["L"]), str(reason))


def _found(fit: Fit, prefix: str = "", note: str = "") -> Finding:
    estimates = {prefix + name: estimate for name, estimate in fit.estimates.items()}
    return Finding(estimates, fit.sizes, "; ".join(filter(None, [note, fit.note])), fit)


def _observable(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """One column as a plain table, with its error bars if it was simulated. Users' tables are so already."""
    if "y" in table:
        return table
    if name not in table or not np.isfinite(table[name]).all():
        raise UnsupportedFit(f"{name} is not known at every point: leave the others out, or raise steps")
    errors = (
        table["tau"] * table["log_tau_err"]
        if name == "tau" and "log_tau_err" in table
        else table.get(f"{name}_err")
    )
    plain = pd.DataFrame({"L": table["L"], "p": table["p1"], "y": table[name]})
    return plain.assign(dy=0.0 if errors is None or errors.isna().all() else errors)


def _model(study: AnyStudy) -> str | None:
    return study.model if isinstance(study, Study) else None


def _before_asymptotic(study: AnyStudy, table: pd.DataFrame) -> bool:
    """The pair model's critical m turns round twice below L = 10^4, so such rings show no limit."""
    return _model(study) == "pair" and table["L"].min() < 10_000


def power_laws(study: AnyStudy, series: pd.DataFrame) -> Iterator[Finding]:
    table = series[series["L"].isin(np.unique(series["L"])[-MAX_FIT_SIZES:])]
    count, early, model = table["L"].nunique(), _before_asymptotic(study, table), _model(study)
    omega = 0.5 if model in MEAN_FIELD else None if count >= 6 else 1.0
    correction: Correction = "none" if count < 4 else "log" if model in MEAN_FIELD and count >= 7 else "power"
    note = "effective value: the pair model is not asymptotic at these sizes" if early else ""
    powers = ["y"] if model is None else ["mean_N", "tau"] + ["tau_R"] * (model != "simulation")
    limits = [] if early or model is None else ["m"] + ["tau_ratio"] * (model != "simulation")
    table, reasons = table.assign(tau_ratio=table["tau"] / table["tau_R"]) if limits else table, {}
    for name in powers + limits:
        try:
            if name in powers:
                fit = dkqs.power_law(_observable(table, name), correction=correction, omega=omega)
            else:
                fit = dkqs.limit(
                    _observable(table, name),
                    correction="log" if model in MEAN_FIELD else "power",
                    omega=omega,
                )
            yield _found(fit, f"{name}_", note)
        except UnsupportedFit as reason:
            reasons[str(reason)] = _refusal(table, reason)
    yield from reasons.values()
    if early:
        yield _refusal(table, "no limit: the pair model's m is not monotonic in L at these sizes", "m_limit")


def crossings(study: AnyStudy, table: pd.DataFrame) -> Iterator[Finding]:
    model, curves = _model(study), _observable(table, "m")
    options = study.crossings.model_dump()
    shift_exponent = options.pop("shift_exponent")
    if model and options["falling"] is None:
        options["falling"] = True  # m is larger in the absorbing phase
    found = dkqs.crossings(curves, **options)
    names = ("crossing_p1", "crossing_m") if model else ("crossing_p", "crossing_y")
    for one in found:
        estimates = {names[0]: one.p} if one.reason else {names[0]: one.p, names[1]: one.y}
        yield Finding(estimates, one.sizes, one.reason or "; ".join(filter(None, [one.caution, found.note])))
    if _before_asymptotic(study, table):
        raise UnsupportedFit("no extrapolation: the pair model's crossings are asymptotic only from L = 10^4")
    if model in MEAN_FIELD:
        # A correction L^-1/2 to m, over a slope L^1/2, shifts the crossing by 1/L.
        shift_exponent = shift_exponent or 1
    yield _found(dkqs.extrapolate_crossings(curves, found, shift_exponent=shift_exponent))


def collapse(study: AnyStudy, table: pd.DataFrame) -> Iterator[Finding]:
    curves = _observable(table, study.observable if isinstance(study, Study) else "y")
    note = "effective values: the pair model is not asymptotic at these sizes"
    yield _found(
        dkqs.collapse(curves, **study.collapse.model_dump()), note=note * _before_asymptotic(study, table)
    )


def critical_point(
    study: AnyStudy, table: pd.DataFrame, source: pd.DataFrame | None = None
) -> Iterator[Finding]:
    if _model(study) != "exact":
        raise UnsupportedFit("this extrapolation needs the model exact: use crossings or collapse")
    own = table.rename(columns={"p1": "p"})
    if source is None:
        yield _found(dkqs.critical_point(own))
    else:
        yield _found(dkqs.threshold(own, dkqs.critical_point(source.rename(columns={"p1": "p"}))))


def scaled_cumulative(N: Array, p_N: Array, dN: Array) -> tuple[Array, Array]:
    """The cumulative distribution of N/<N>, at the upper edge of each node's interval."""
    return np.append(0, N + dN / 2) / (p_N @ N), np.append(0, np.cumsum(p_N))


def distribution_collapse(study: AnyStudy, table: pd.DataFrame) -> Iterator[Finding]:
    """The largest gap from the cumulative distribution of the mean-field scaling function; the mode."""
    N, p_N, dN = table[["N", "p_N", "dN"]].iloc[0]
    u, cumulative = scaled_cumulative(N, p_N, dN)
    limit, mode = scaling_function(), (p_N / dN).argmax()
    expected = limit.P.integ(lbnd=0)(np.minimum(u * limit.mean_x, limit.P.domain[1]))
    distance = Estimate(float(np.abs(cumulative - expected).max()), np.nan)
    yield Finding(
        {"distance": distance, "mode_N": Estimate(float(N[mode]), (dN[mode] - 1) / 2)}, sizes_of(table["L"])
    )


def active_lifetime(study: AnyStudy, table: pd.DataFrame) -> Iterator[Finding]:
    data = prepared(_observable(table, "log_tau"), with_axis=False).data
    terms: dict[str, Callable[[Array], Array]] = {
        "log_tau_per_site": lambda L: L,
        "constant": np.ones_like,
        "log_L": np.log,
    }
    finding = _found(fit_series(data, terms, "none", omega=1))
    yield finding._replace(estimates={"log_tau_per_site": finding.estimates["log_tau_per_site"]})


# Each analysis runs once for each value of the columns beside it.
ANALYSES: dict[str, tuple[Callable[[AnyStudy, pd.DataFrame], Iterator[Finding]], list[str]]] = {
    "power_laws": (power_laws, ["p2", "p1", "p", "t"]),
    "crossings": (crossings, ["p2"]),
    "collapse": (collapse, ["p2"]),
    "critical_point": (critical_point, ["p2"]),
    "distribution_collapse": (distribution_collapse, ["p2", "p1", "L"]),
    "active_lifetime": (active_lifetime, ["p2", "p1"]),
}


def _findings(
    study: AnyStudy, table: pd.DataFrame, source: pd.DataFrame | None = None
) -> Iterator[tuple[dict[str, Any], Finding]]:
    on_line = isinstance(study, Study) and study.follows_line
    for name in study.analyses:
        analysis, keys = ANALYSES[name]
        if name == "critical_point" and source is not None:
            analysis = partial(critical_point, source=source)
        keys = [key for key in keys if key in table and not (on_line and key == "p2")]
        for _, group in table.groupby(keys) if keys else [((), table)]:
            columns = group.rename(columns={"p": "p1"}).reindex(columns=["p1", "p2"])
            label = {"study": study.name, "analysis": name, **columns.iloc[0].where(columns.nunique() == 1)}
            try:
                for finding in analysis(study, group):
                    yield label, finding
            except ValueError as reason:
                yield label, _refusal(group, reason)


def _data_findings(study: DataStudy) -> Iterator[tuple[dict[str, Any], Finding]]:
    try:
        table = study.read()
        for label, finding in _findings(study, table):
            yield label | {"read": table.attrs["read"]}, finding
    except ValueError as reason:
        for name in study.analyses:
            yield {"study": study.name, "analysis": name}, _refusal(pd.DataFrame({"L": []}), reason)


def fit_studies(
    studies: list[AnyStudy], tables: dict[str, pd.DataFrame]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimates, and one row for each fit with what its figure shows."""
    rows, details = [], []
    for study in studies:
        for label, (estimates, sizes, note, fit) in (
            _findings(study, tables[study.name], tables.get(study.exponents_from or ""))
            if isinstance(study, Study)
            else _data_findings(study)
        ):
            choices = {**(fit.details() if fit else {}), "read": label.pop("read", [])}
            shared = {**label, "sizes": np.array(sizes, np.int64), "note": note}
            shared |= {
                "quality": fit.quality if fit else np.nan,
                "choices": json.dumps(choices) if fit or choices["read"] else "",
            }
            rows += [
                {**shared, "quantity": name, **estimate._asdict()} for name, estimate in estimates.items()
            ]
            if fit:
                details.append({**label, "quantity": next(iter(estimates)), **fit.to_record()})
    return pd.DataFrame(rows, columns=COLUMNS), pd.DataFrame(details, columns=None if details else ["study"])
