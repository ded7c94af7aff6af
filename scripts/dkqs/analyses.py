"""The analyses that a study can name. Each turns the study's table into rows of fits.parquet."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dkqs import fitting
from dkqs.config import Study
from dkqs.continuum import scaling_function
from dkqs.fitting import Estimate, UnsupportedFit
from dkqs.meanfield import Array

Row = dict[str, Any]
COLUMNS = ["study", "analysis", "quantity", "p1", "p2", "value", "error", "sizes", "quality", "note"]
MAX_FIT_SIZES = 7


def _row(quantity: str, estimate: Estimate, table: pd.DataFrame, note: str = "") -> Row:
    fixed = {name: table[name].iloc[0] if table[name].nunique() == 1 else np.nan for name in ("p1", "p2")}
    return {
        "quantity": quantity,
        **estimate._asdict(),
        **fixed,
        "sizes": sorted(set(table["L"])),
        "note": note,
    }


def _refusal(quantity: str, table: pd.DataFrame, reason: object) -> Row:
    return _row(quantity, Estimate(np.nan, np.nan, np.nan), table, str(reason))


def _column(table: pd.DataFrame, name: str) -> Array:
    return table[name].to_numpy(dtype=float)


def _before_asymptotic(table: pd.DataFrame) -> bool:
    """The pair model's critical m turns round twice below L = 10^4, so such rings show no limit."""
    return table["model"].iloc[0] == "pair" and table["L"].min() < 10_000


def power_laws(series: pd.DataFrame) -> Iterator[Row]:
    table = series.tail(MAX_FIT_SIZES)
    L = _column(table, "L")
    early = _before_asymptotic(table)
    note = "effective value: the pair model is not asymptotic at these sizes" if early else ""
    for name in ("mean_N", "tau", "tau_R"):
        exponent, amplitude = fitting.power_law(L, _column(table, name))
        yield _row(f"{name}_exponent", exponent, table, note)
        yield _row(f"{name}_amplitude", amplitude, table, note)
    if early:
        yield _refusal("m_limit", table, "no limit: the pair model's m is not monotonic in L at these sizes")
        return
    yield _row("m_limit", fitting.large_L_limit(L, _column(table, "m")), table)
    ratio = _column(table, "tau") / _column(table, "tau_R")
    yield _row("tau_ratio_limit", fitting.large_L_limit(L, ratio), table)


def crossings(table: pd.DataFrame) -> Iterator[Row]:
    found = []
    for (L1, small), (L2, large) in pairwise(table.groupby("L")):
        both = pd.concat([small, large])
        try:
            p1, m = fitting.crossing(_column(small, "p1"), _column(small, "m"), _column(large, "m"))
        except UnsupportedFit as reason:
            yield _refusal("crossing_p1", both, reason)
            continue
        yield _row("crossing_p1", p1, both)
        yield _row("crossing_m", m, both)
        found.append((L1, L2, p1.value))
    if _before_asymptotic(table):
        raise UnsupportedFit("no extrapolation: the pair model's crossings are asymptotic only from L = 10^4")
    if len(found) < 3:
        raise UnsupportedFit(f"extrapolation needs 3 crossings, found {len(found)}: add sizes or widen p1")
    smaller, larger, positions = np.array(found).T
    # A correction L^-1/2 to m, over a slope L^1/2, shifts the crossing by 1/sqrt(L1 L2).
    shift = 1 / np.sqrt(smaller * larger)
    limit = fitting.linear_fit(positions, [np.ones_like(shift), shift], shift * np.log(shift))[0]
    yield _row("p_c", limit, table[table["L"].isin([*smaller, *larger])])


def collapse(table: pd.DataFrame) -> Iterator[Row]:
    curves = {L: (_column(rows, "p1"), _column(rows, "rho")) for L, rows in table.groupby("L")}
    for name, estimate in zip(("p_c", "inv_nu", "y_exponent"), fitting.collapse(curves), strict=True):
        yield _row(name, estimate, table, "no correction to scaling: the bias can exceed the error")


def scaled_cumulative(N: Array, p_N: Array, dN: Array) -> tuple[Array, Array]:
    """The cumulative distribution of N/<N>, at the upper edge of each node's interval."""
    return np.append(0, N + dN / 2) / (p_N @ N), np.append(0, np.cumsum(p_N))


def distribution_collapse(table: pd.DataFrame) -> Iterator[Row]:
    """The largest gap between that cumulative distribution and the scaling function's, and the mode."""
    N, p_N, dN = table[["N", "p_N", "dN"]].iloc[0]
    u, cumulative = scaled_cumulative(N, p_N, dN)
    limit = scaling_function()
    expected = limit.P.integ(lbnd=0)(np.minimum(u * limit.mean_x, limit.P.domain[1]))
    yield _row("distance", Estimate(float(np.abs(cumulative - expected).max()), np.nan, np.nan), table)
    mode = (p_N / dN).argmax()
    yield _row("mode_N", Estimate(float(N[mode]), (dN[mode] - 1) / 2, np.nan), table)


def active_lifetime(table: pd.DataFrame) -> Iterator[Row]:
    L = _column(table, "L")
    slope = fitting.linear_fit(_column(table, "log_tau"), [L, np.ones_like(L), np.log(L)], 1 / L)[0]
    yield _row("log_tau_per_site", slope, table)


# Each analysis runs once for each value of the columns beside it.
ANALYSES: dict[str, tuple[Callable[[pd.DataFrame], Iterator[Row]], list[str]]] = {
    "power_laws": (power_laws, ["p2", "p1"]),
    "crossings": (crossings, ["p2"]),
    "collapse": (collapse, ["p2"]),
    "distribution_collapse": (distribution_collapse, ["p2", "p1", "L"]),
    "active_lifetime": (active_lifetime, ["p2", "p1"]),
}


def _study_rows(study: Study, table: pd.DataFrame) -> Iterator[Row]:
    for name in dict.fromkeys(study.analyses):
        analysis, keys = ANALYSES[name]
        label = {"study": study.name, "analysis": name}
        for _, group in table.groupby(keys):
            try:
                yield from ({**label, **row} for row in analysis(group))
            except UnsupportedFit as reason:
                yield {**label, **_refusal("unsupported", group, reason)}


def fit_studies(studies: list[Study], tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame(
        [row for study in studies for row in _study_rows(study, tables[study.name])], columns=COLUMNS
    )
