"""The paper's statements beside this run's values. Published numbers enter only as comparisons."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.paper.tables import FailedPoint, PaperRun
from dkqs.workflow.analyses.distributions import scaled_cumulative

ROUGH = 0.10  # "about" is taken to mean within 10%
SMALL_DISTANCE = 0.02


class Claim(NamedTuple):
    statement: str
    paper: float
    ours: float
    tolerance: float
    matters: bool = True  # whether it is a law or a universal number, and not an illustration
    remark: str = ""  # the difference in plain words, kept only if the statement does not hold


def _about(statement: str, paper: float, ours: float, remark: str = "") -> Claim:
    return Claim(statement, paper, ours, ROUGH * abs(paper), remark=remark)


def _example(where: str, symbol: str, paper: float, ours: float) -> Claim:
    remark = f"{where}: {symbol} is {ours:.4g}, where the paper gives about {paper:g} as an example."
    return _about(f"{where}: {symbol} is about {paper:g}", paper, ours, remark)._replace(matters=False)


def _value(run: PaperRun, study: str, quantity: str) -> float:
    values = run.estimates(study, quantity).query("analysis != 'collapse'")["value"]
    return float(values.iloc[-1]) if len(values) else np.nan


def _log_slope(x: pd.Series, y: pd.Series) -> float:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def decay_time(series: np.ndarray) -> float:
    """The time constant of the late approach to the limit, from successive differences."""
    change = np.abs(np.diff(series))
    return float(20 / np.log(change[-21] / change[-1]))


def _critical(run: PaperRun) -> Iterator[Claim]:
    for name, symbol in (("mean_N", "⟨N⟩"), ("tau", "τ"), ("tau_R", "τ_R")):
        yield Claim(
            f"Site, critical: {symbol} ~ L^½ (exponent)",
            0.5,
            _value(run, "site_critical", f"{name}_exponent"),
            0.003,
        )
    yield Claim("Site, critical: m → 1.660", 1.660, _value(run, "site_critical", "m_limit"), 0.001)
    for row in run.estimates("site_critical_line", "m_limit").itertuples():
        yield Claim(f"The limit of m is the same at p2 = {row.p2:g}", 1.660, row.value, 0.005)
    yield Claim("Site: p1c = ½ (from crossings of m)", 0.5, _value(run, "site_crossings", "p_c"), 0.001)
    small = run.point("site_critical", L=100)
    ratio = _value(run, "site_critical", "tau_ratio_limit")
    remark = (
        f"τ/τ_R at the critical point tends to {ratio:.4g}. The paper's 2.67 is a value for small rings: "
        f"L = 100 gives {small.tau / small.tau_R:.4g}."
    )
    yield Claim("Site, critical: τ/τ_R ~ 2.67 (L → ∞)", 2.67, ratio, 0.05, remark=remark)
    yield _example("Site, critical, L = 100", "τ", 16, small.tau)
    yield _example("Site, critical, L = 100", "τ_R", 9, small.tau_R)
    yield Claim(
        "Pair, p2 = ½: p1c = 0.6306 (critical line)", 0.6306, run.point("pair_critical", L=100).p1, 0.00005
    )
    yield Claim(
        "Pair: crossings of m approach p1c (the two largest sizes)",
        0.6306,
        _value(run, "pair_transition", "crossing_p1"),
        0.005,
    )


def _distribution(run: PaperRun) -> Iterator[Claim]:
    statement = (
        "The critical distribution tends to the contact process's scaling function (distance, largest L)"
    )
    yield Claim(statement, 0, _value(run, "site_critical", "distance"), SMALL_DISTANCE)
    middle = run.point("site_over_p2", p2=0.5)
    u, cumulative = scaled_cumulative(middle.N, middle.p_N, middle.dN)
    for row in run.studies["site_over_p2"].query("p2 != 0.5").itertuples():
        distance = np.abs(np.interp(u, *scaled_cumulative(row.N, row.p_N, row.dN)) - cumulative).max()
        if row.p2 < 0.99:
            yield Claim(
                f"L = 2000: the curve of p2 = {row.p2:g} lies on that of p2 = ½ (distance)",
                0,
                distance,
                SMALL_DISTANCE,
            )
        else:
            yield Claim(
                f"L = 2000: no collapse at p2 = {row.p2:g} (1 if the distance is over {SMALL_DISTANCE})",
                1,
                float(distance > SMALL_DISTANCE),
                0,
            )
    modes = run.estimates("site_critical", "mode_N")
    log_L = np.log(modes["sizes"].str[0].astype(float))
    power = _log_slope(np.exp(log_L), modes["value"])
    yield Claim(
        "The maximum of p(N) moves roughly as ln L (power of ln L)",
        1,
        _log_slope(log_L, modes["value"]),
        0.25,
        matters=False,
        remark=f"The maximum of p(N) moves as L^{power:.2f}, and not as ln L. "
        "That is still slower than ⟨N⟩, so the scaling limit is as the paper says.",
    )


def _active(run: PaperRun) -> Iterator[Claim]:
    point = run.point("site_active", L=100, p1=0.6)
    yield _example("Site, L = 100, p1 = 0.6", "τ", 2000, point.tau)
    yield _example("Site, L = 100, p1 = 0.6", "τ_R", 8, point.tau_R)
    deepest = run.studies["site_active"].query("p1 == p1.max()")
    large = deepest.tail(2)
    yield _about(
        "Active phase: ln τ ∝ L (power of L, two largest sizes)", 1, _log_slope(large["L"], large["log_tau"])
    )
    rates = run.estimates("site_active", "log_tau_per_site")
    power = _log_slope(rates["p1"] - 0.5, rates["value"])
    remark = f"In the active phase, ln τ grows with the power {power:.2g} of p1 − p1c, and not linearly."
    yield _about("Active phase: ln τ ∝ p1 − p1c (power of p1 − p1c)", 1, power, remark)
    yield _about(
        "Active phase: τ_R varies only slightly with L (largest over smallest)",
        1,
        deepest["tau_R"].max() / deepest["tau_R"].min(),
    )
    widest = run.studies["site_active"].query("L == L.max()")["tau_R"]
    factor = widest.max() / widest.min()
    remark = (
        f"In the active phase, τ_R changes by a factor {factor:.2g} over the values of p1 that were solved. "
        "It stays far below τ, which is the paper's point."
    )
    statement = "Active phase: τ_R varies only slightly with p1 (largest over smallest)"
    yield _about(statement, 1, factor, remark)._replace(matters=False)


def _dynamics(run: PaperRun) -> Iterator[Claim]:
    runs = dict(list(run.evolution.groupby("initial_N")))
    reference = decay_time(runs[50]["mean_N"].to_numpy())
    for name, symbol in (("m", "m"), ("gamma", "γ")):
        yield Claim(
            f"{symbol} relaxes at the rate of ⟨N⟩ (ratio)",
            1,
            decay_time(runs[50][name].to_numpy()) / reference,
            0.01,
        )
    yield Claim(
        "τ_R does not depend on the start (N = 1 over N = 50)",
        1,
        decay_time(runs[1]["mean_N"].to_numpy()) / reference,
        0.01,
    )
    remaining = np.abs(runs[50]["p_N"].iloc[100] - run.point("site_critical", L=100).p_N).sum()
    yield Claim("The distribution is quasi-stationary after 100 steps (L1 distance)", 0, remaining, 0.001)
    a, saved = (values.to_numpy() for values in run.curve("steps_saved"))
    statement = f"The iterative scheme takes about 30% fewer steps (at its best, a = {a[saved.argmax()]:g})"
    yield Claim(statement, 0.3, saved.max(), 0.1, matters=False)


def _claims(run: PaperRun) -> Iterator[Claim]:
    for part in (_critical, _distribution, _active, _dynamics):
        try:
            yield from part(run)
        except FailedPoint as reason:
            yield Claim(f"Further statements are not checked: {reason}", np.nan, np.nan, np.nan)


def claims_table(run: PaperRun) -> pd.DataFrame:
    """The rows of claims.parquet."""
    table = pd.DataFrame(_claims(run))
    holds = (table["ours"] - table["paper"]).abs() <= table["tolerance"]
    table["verdict"] = np.select([table["ours"].isna(), holds], ["undecided", "holds"], "does not hold")
    table["remark"] = table["remark"].where(table["verdict"] == "does not hold", "")
    return table[["statement", "paper", "ours", "tolerance", "verdict", "matters", "remark"]]
