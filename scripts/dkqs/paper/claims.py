"""The paper's statements beside this run's values. Published numbers enter only as comparisons."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.paper.tables import FailedPoint, PaperRun
from dkqs.workflow.analyses.distributions import scaled_cumulative

ROUGH = 0.10  # "about" is taken to mean within 10%
SMALL_DISTANCE = 0.02  # between two cumulative distributions; closer curves lie on each other in a figure
LATE_STEPS = 20  # at the end of a run, where only the slowest mode is left


class Claim(NamedTuple):
    """One statement of the paper. It holds if `ours` is within `tolerance` of `paper`."""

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
    if values.empty:
        return np.nan
    return float(values.iloc[-1])


def _log_slope(x: pd.Series, y: pd.Series) -> float:
    slope, _ = np.polyfit(np.log(x), np.log(y), 1)
    return float(slope)


def decay_time(series: np.ndarray) -> float:
    """The time constant of the late approach to the limit, from successive differences."""
    change = np.abs(np.diff(series))
    return float(LATE_STEPS / np.log(change[-1 - LATE_STEPS] / change[-1]))


def _critical(run: PaperRun) -> Iterator[Claim]:
    for name, symbol in (("mean_N", "⟨N⟩"), ("tau", "τ"), ("tau_R", "τ_R")):
        exponent = _value(run, "site_critical", f"{name}_exponent")
        yield Claim(f"Site, critical: {symbol} ~ L^½ (exponent)", paper=0.5, ours=exponent, tolerance=0.003)

    m = _value(run, "site_critical", "m_limit")
    yield Claim("Site, critical: m → 1.660", paper=1.660, ours=m, tolerance=0.001)
    for row in run.estimates("site_critical_line", "m_limit").itertuples():
        statement = f"The limit of m is the same at p2 = {row.p2:g}"
        yield Claim(statement, paper=1.660, ours=row.value, tolerance=0.005)

    p_c = _value(run, "site_crossings", "p_c")
    yield Claim("Site: p1c = ½ (from crossings of m)", paper=0.5, ours=p_c, tolerance=0.001)

    small = run.point("site_critical", L=100)
    ratio = _value(run, "site_critical", "tau_ratio_limit")
    remark = (
        f"τ/τ_R at the critical point tends to {ratio:.4g}. The paper's 2.67 is a value for small rings: "
        f"L = 100 gives {small.tau / small.tau_R:.4g}."
    )
    yield Claim("Site, critical: τ/τ_R ~ 2.67 (L → ∞)", paper=2.67, ours=ratio, tolerance=0.05, remark=remark)
    yield _example("Site, critical, L = 100", "τ", paper=16, ours=small.tau)
    yield _example("Site, critical, L = 100", "τ_R", paper=9, ours=small.tau_R)

    on_line = run.point("pair_critical", L=100).p1
    yield Claim("Pair, p2 = ½: p1c = 0.6306 (critical line)", paper=0.6306, ours=on_line, tolerance=0.00005)
    crossing = _value(run, "pair_transition", "crossing_p1")
    statement = "Pair: crossings of m approach p1c (the two largest sizes)"
    yield Claim(statement, paper=0.6306, ours=crossing, tolerance=0.005)


def _distribution(run: PaperRun) -> Iterator[Claim]:
    statement = (
        "The critical distribution tends to the contact process's scaling function (distance, largest L)"
    )
    distance = _value(run, "site_critical", "distance")
    yield Claim(statement, paper=0, ours=distance, tolerance=SMALL_DISTANCE)

    middle = run.point("site_over_p2", p2=0.5)
    u, cumulative = scaled_cumulative(middle.N, middle.p_N, middle.dN)
    for row in run.studies["site_over_p2"].query("p2 != 0.5").itertuples():
        other = np.interp(u, *scaled_cumulative(row.N, row.p_N, row.dN))
        distance = np.abs(other - cumulative).max()
        if row.p2 < 0.99:
            statement = f"L = 2000: the curve of p2 = {row.p2:g} lies on that of p2 = ½ (distance)"
            yield Claim(statement, paper=0, ours=distance, tolerance=SMALL_DISTANCE)
        else:
            statement = (
                f"L = 2000: no collapse at p2 = {row.p2:g} (1 if the distance is over {SMALL_DISTANCE})"
            )
            yield Claim(statement, paper=1, ours=float(distance > SMALL_DISTANCE), tolerance=0)

    modes = run.estimates("site_critical", "mode_N")
    log_L = np.log(modes["sizes"].str[0].astype(float))
    power = _log_slope(np.exp(log_L), modes["value"])
    yield Claim(
        "The maximum of p(N) moves roughly as ln L (power of ln L)",
        paper=1,
        ours=_log_slope(log_L, modes["value"]),
        tolerance=0.25,
        matters=False,
        remark=f"The maximum of p(N) moves as L^{power:.2f}, and not as ln L. "
        "That is still slower than ⟨N⟩, so the scaling limit is as the paper says.",
    )


def _active(run: PaperRun) -> Iterator[Claim]:
    point = run.point("site_active", L=100, p1=0.6)
    yield _example("Site, L = 100, p1 = 0.6", "τ", paper=2000, ours=point.tau)
    yield _example("Site, L = 100, p1 = 0.6", "τ_R", paper=8, ours=point.tau_R)

    deepest = run.studies["site_active"].query("p1 == p1.max()")
    large = deepest.tail(2)
    power = _log_slope(large["L"], large["log_tau"])
    yield _about("Active phase: ln τ ∝ L (power of L, two largest sizes)", paper=1, ours=power)

    rates = run.estimates("site_active", "log_tau_per_site")
    power = _log_slope(rates["p1"] - 0.5, rates["value"])
    remark = f"In the active phase, ln τ grows with the power {power:.2g} of p1 − p1c, and not linearly."
    yield _about("Active phase: ln τ ∝ p1 − p1c (power of p1 − p1c)", paper=1, ours=power, remark=remark)

    factor = deepest["tau_R"].max() / deepest["tau_R"].min()
    statement = "Active phase: τ_R varies only slightly with L (largest over smallest)"
    yield _about(statement, paper=1, ours=factor)

    widest = run.studies["site_active"].query("L == L.max()")["tau_R"]
    factor = widest.max() / widest.min()
    remark = (
        f"In the active phase, τ_R changes by a factor {factor:.2g} over the values of p1 that were solved. "
        "It stays far below τ, which is the paper's point."
    )
    statement = "Active phase: τ_R varies only slightly with p1 (largest over smallest)"
    yield _about(statement, paper=1, ours=factor, remark=remark)._replace(matters=False)


def _dynamics(run: PaperRun) -> Iterator[Claim]:
    by_start = dict(list(run.evolution.groupby("initial_N")))
    from_half = by_start[50]
    from_one = by_start[1]
    reference = decay_time(from_half["mean_N"].to_numpy())
    for name, symbol in (("m", "m"), ("gamma", "γ")):
        ratio = decay_time(from_half[name].to_numpy()) / reference
        yield Claim(f"{symbol} relaxes at the rate of ⟨N⟩ (ratio)", paper=1, ours=ratio, tolerance=0.01)
    ratio = decay_time(from_one["mean_N"].to_numpy()) / reference
    yield Claim("τ_R does not depend on the start (N = 1 over N = 50)", paper=1, ours=ratio, tolerance=0.01)

    final = run.point("site_critical", L=100)
    remaining = np.abs(from_half["p_N"].iloc[100] - final.p_N).sum()
    statement = "The distribution is quasi-stationary after 100 steps (L1 distance)"
    yield Claim(statement, paper=0, ours=remaining, tolerance=0.001)

    a, saved = run.curve("steps_saved")
    best_a = a.iloc[saved.to_numpy().argmax()]
    statement = f"The iterative scheme takes about 30% fewer steps (at its best, a = {best_a:g})"
    yield Claim(statement, paper=0.3, ours=saved.to_numpy().max(), tolerance=0.1, matters=False)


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
