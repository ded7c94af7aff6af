"""A threshold with all that goes with it, as a `Fit`: its exponents, its kind and class, and its tables."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from dkqs.fss.fit import UNKNOWN, Estimate, Fit, UnsupportedFit, drift_table
from dkqs.locating.bracket import Boundary
from dkqs.locating.classes import AGREES, PERCOLATION, fits_no_class, kind_of, universality
from dkqs.locating.confirmation import Confirmation, confirm
from dkqs.locating.curves import Curve, density
from dkqs.locating.decay import Round
from dkqs.locating.phases import has_felt_all_moves
from dkqs.locating.refinement import Finding, Refinement
from dkqs.locating.scaling import drift_at, power_at
from dkqs.locating.spreading import background_of, from_seeds
from dkqs.rules.time_scales import total_rate

EXPONENTS = ("z", "beta_over_nu", "nu_perp", "delta", "theta", "nu_par")
SPREADING_SHARE = 0.1  # of the last round's work
SHOWN_LAG = 4  # of the times, for an effective exponent; a factor of 4


def _inverse(estimate: Estimate) -> Estimate:
    return Estimate(1 / estimate.value, estimate.error / estimate.value**2) if estimate.value > 0 else UNKNOWN


def _product(one: Estimate, other: Estimate) -> Estimate:
    return Estimate(one.value * other.value, math.hypot(one.error * other.value, one.value * other.error))


def _negative(estimate: Estimate) -> Estimate:
    return Estimate(-estimate.value, estimate.error)


def _exponents(boundary: Boundary, found: Round, p_c: Estimate, seeds: list[Curve]) -> dict[str, Estimate]:
    assert found.fit is not None
    inv_nu = found.fit.inv_nu
    activities = [density(runs, boundary.activity) for runs in found.runs]
    delta = _negative(power_at(activities, p_c, inv_nu.value))
    inv_z = power_at(found.lengths, p_c, inv_nu.value)
    beta_over_nu_par = _negative(power_at(found.curves, p_c, inv_nu.value))
    return {
        "z": _inverse(inv_z),
        "beta_over_nu": _product(beta_over_nu_par, _inverse(inv_z)),
        "nu_perp": _product(_inverse(inv_nu), inv_z),
        "delta": delta,
        "theta": power_at(seeds, p_c, inv_nu.value) if seeds else UNKNOWN,
        "nu_par": _inverse(inv_nu),
    }


def _drifts(boundary: Boundary, found: Round, p_c: float, z: float) -> dict[str, float]:
    activities = [density(runs, boundary.activity) for runs in found.runs]
    return {"delta": drift_at(activities, p_c), "z": z**2 * drift_at(found.lengths, p_c)}


def _rows(boundary: Boundary, last: Round | None, sides: Confirmation, seeds: list[Curve]) -> Iterator[tuple]:
    """Of `Fit.runs`, with the rule's own unit of time."""

    def time(p: float, t: float) -> float:
        return t / total_rate(boundary.family.at(p))

    def slopes(name: str, curve: Curve, sign: int) -> Iterator[tuple]:
        for end in range(SHOWN_LAG, len(curve.t)):
            slope, error = curve.slope(SHOWN_LAG, end)
            yield name, curve.p, time(curve.p, curve.t[end]), sign * slope, error

    all_runs = [sides.below.runs, *(last.runs if last else []), sides.above.runs]
    for curve in map(boundary.order, all_runs):
        for t, value, error in zip(curve.t, np.exp(curve.y), curve.errors, strict=True):
            yield (
                "odds" if boundary.has_two_ends else "activity",
                curve.p,
                time(curve.p, t),
                value,
                value * error,
            )
    for runs in all_runs:
        yield from slopes("delta", density(runs, boundary.activity), -1)
    for curve in seeds:
        yield from slopes("theta", curve, 1)
    if last and last.fit:
        for t, estimate in last.fit.by_first_time.items():
            yield "p_c", math.nan, time(last.centre, t), *estimate


def _table(rows: Iterator[tuple]) -> pd.DataFrame:
    with np.errstate(invalid="ignore"):
        table = pd.DataFrame(rows, columns=["quantity", "p", "t", "value", "error"])
    return table[np.isfinite(table["value"] + table["error"])].reset_index(drop=True)


def _fit_of_runs(estimates: dict[str, Estimate], last: Round | None, L: int, table: pd.DataFrame) -> Fit:
    measured = table[table["quantity"].isin(["activity", "odds"])]
    data = measured.rename(columns={"value": "y", "error": "dy"}).assign(L=L)[["L", "p", "t", "y", "dy"]]
    points = pd.DataFrame(columns=["L", "x", "scaled", "fitted", "residual", "used"], dtype=float)
    quality = last.fit.quality if last and last.fit else math.nan
    return Fit(estimates, quality, [L], data, points, drift_table({}), ("", "", ""))


def as_fit(refinement: Refinement, finding: Finding) -> Fit:
    """Raises UnsupportedFit if large runs on the two sides do not bear the threshold out."""
    boundary = refinement.boundary
    p_c = finding.p_c
    sound = refinement.sound_rounds
    last = sound[-1] if sound else None
    sides = confirm(boundary, p_c.value, last, refinement.effort)
    if sides is None:
        raise UnsupportedFit(
            f"no transition was found: fits put one at {boundary.family.name} = {p_c.value:.6g}, "
            "but large runs on its two sides do not bear that out"
        )
    seeds = []
    drifts = {}
    of_runs = dict.fromkeys(EXPONENTS, UNKNOWN)
    if last:
        seeds = from_seeds(boundary, last, SPREADING_SHARE * last.work, refinement.effort)
        of_runs = _exponents(boundary, last, p_c, seeds)
        drifts = _drifts(boundary, last, p_c.value, of_runs["z"].value)
    longest = last.runs[1] if last else sides.below.runs
    table = _table(_rows(boundary, last, sides, seeds))
    cautions = list(finding.cautions)
    if finding.strips:
        fit = replace(finding.strips, estimates={"p_c": p_c, **of_runs, **finding.strips.estimates})
        method = f"strips of up to {max(fit.sizes)} sites"
        verdict = f"{AGREES} {PERCOLATION}"
    else:
        fit = _fit_of_runs({"p_c": p_c, **of_runs}, last, longest.L, table)
        method = f"the decay of rings of {longest.L} sites, to t = {table['t'].max():.3g}"
        verdict = universality(longest.process, of_runs, drifts)
        if fits_no_class(of_runs):
            cautions.append(
                "the exponents fit no known class: if that is a slow crossover, "
                "p_c can be off by more than its error"
            )
    if not has_felt_all_moves(longest):
        cautions.append(
            "the slowest move is too rare to show in runs of this length, and may shift the threshold"
        )
    choices = {
        "method": method,
        "kind": kind_of(boundary, of_runs["delta"]),
        "universality": verdict,
        "active_side": "above" if boundary.is_active_above else "below",
        "confirmed": str(sides),
    }
    note = (
        ""
        if background_of(boundary)
        else "theta is not given: it depends on which of the many absorbing states is seeded"
    )
    return replace(fit, choices=choices, runs=table, note=note, cautions=[]).cautioned(*cautions)
