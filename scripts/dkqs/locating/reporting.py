"""A threshold with all that goes with it, as a `Fit`: its kind and class, its cautions and its tables."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from dkqs.cautions import Caution
from dkqs.fss.curves import Curve
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit, drift_table
from dkqs.fss.time_scaling import Threshold
from dkqs.locating.bracket import Boundary
from dkqs.locating.classes import AGREES, MEAN_FIELD_FROM, PERCOLATION, fits_no_class, kind_of, universality
from dkqs.locating.confirmation import Confirmation, confirm
from dkqs.locating.curves import density
from dkqs.locating.decay import Round
from dkqs.locating.exponents import exponents_at
from dkqs.locating.phases import has_felt_all_moves
from dkqs.locating.refinement import Candidate, Refinement
from dkqs.locating.spreading import background_of

SHOWN_LAG = 4  # of the times, for an effective exponent; a factor of 4
NO_CLASS = Caution(
    "no_known_class",
    "the exponents fit no known class: in a slow crossover, p_c can be off by more than its error",
)
TOO_RARE = Caution(
    "rare_move", "the slowest move is too rare to show in runs of this length, and may shift the threshold"
)
LOGARITHMS = Caution(
    "logarithmic_corrections",
    "in four dimensions the power laws have logarithms, so the exponents are only effective ones",
)
NO_SEED = "theta is not given: it needs a seed that can go on in the background, such as the rule's `start`"
NO_THETA = "theta is not given: it depends on which of the many absorbing states is seeded"


def _rows(
    boundary: Boundary, last: Round | None, sides: Confirmation, seeds: list[Curve], fit: Threshold | None
) -> Iterator[tuple]:
    """Yield the rows of `Fit.runs`, in the rule's own unit of time."""

    def time(p: float, t: float) -> float:
        return t / boundary.family.at(p).total_rate

    def slopes(name: str, curve: Curve, sign: int) -> Iterator[tuple]:
        for end in range(SHOWN_LAG, len(curve.t)):
            slope, error = curve.slope(SHOWN_LAG, end)
            yield name, curve.p, time(curve.p, curve.t[end]), sign * slope, error

    near = last.runs if last else []
    all_runs = [sides.below.runs, *near, sides.above.runs]
    order = "odds" if boundary.has_two_ends else "activity"
    for curve in map(boundary.order, all_runs):
        for t, value, error in zip(curve.t, np.exp(curve.y), curve.errors, strict=True):
            yield order, curve.p, time(curve.p, t), value, value * error
    for runs in all_runs:
        yield from slopes("delta", density(runs, boundary.activity), -1)
    for curve in seeds:
        yield from slopes("theta", curve, 1)
    if last and fit:
        for t, estimate in fit.by_first_time.items():
            yield "p_c", math.nan, time(last.centre, t), *estimate


def _table(rows: Iterator[tuple]) -> pd.DataFrame:
    with np.errstate(invalid="ignore"):
        table = pd.DataFrame(rows, columns=["quantity", "p", "t", "value", "error"])
    return table[np.isfinite(table["value"] + table["error"])].reset_index(drop=True)


def _fit_of_runs(
    estimates: dict[str, Estimate], threshold: Threshold | None, L: int, table: pd.DataFrame
) -> Fit:
    measured = table[table["quantity"].isin(["activity", "odds"])]
    measured = measured.rename(columns={"value": "y", "error": "dy"}).assign(L=L)
    data = measured[["L", "p", "t", "y", "dy"]]
    points = pd.DataFrame(columns=["L", "x", "scaled", "fitted", "residual", "used"], dtype=float)
    quality = threshold.quality if threshold else math.nan
    return Fit(estimates, quality, [L], data, points, drift_table({}), ("", "", ""))


def as_fit(refinement: Refinement, finding: Candidate) -> Fit:
    """Make the `Fit` of a threshold. Raises UnsupportedFit unless runs on its two sides bear it out."""
    boundary = refinement.boundary
    p_c = finding.p_c
    reliable = refinement.reliable_rounds
    last = reliable[-1] if reliable else None
    if finding.seeds:  # then the last decay stands at the threshold, and need not have found it by itself
        last = refinement.rounds[-1]
    sides = confirm(boundary, p_c.value, last, refinement.effort)
    if sides is None:
        raise UnsupportedFit(
            f"no transition was found: fits put one at {boundary.family.name} = {p_c.value:.6g}, "
            "but large runs on its two sides do not bear that out"
        )
    exponents = exponents_at(p_c, boundary, last, finding.seeds, refinement.effort)
    estimates = {"p_c": p_c, **exponents.estimates}
    longest = last.middle if last else sides.below.runs
    deciding = finding.seeds or last
    threshold = deciding.fit if deciding else None
    table = _table(_rows(boundary, last, sides, exponents.seeds, threshold))
    cautions = list(finding.cautions)
    if finding.strips:
        fit = replace(finding.strips, estimates=estimates | finding.strips.estimates)
        method = f"strips of up to {max(fit.sizes)} sites"
        kind = "continuous"
        verdict = f"{AGREES} {PERCOLATION}"
    else:
        fit = _fit_of_runs(estimates, threshold, longest.L, table)
        method = f"the decay of {longest.order_parameter.systems(longest.L)}, to t = {table['t'].max():.3g}"
        if finding.seeds:
            method = f"runs from seeds, and {method}"
        kind = kind_of(boundary, estimates["delta"])
        verdict = universality(longest.process, estimates, exponents.drifts)
        if fits_no_class(estimates, longest.order_parameter.dimension):
            cautions.append(NO_CLASS)
        if longest.order_parameter.dimension == MEAN_FIELD_FROM:
            cautions.append(LOGARITHMS)
        if not has_felt_all_moves(longest):
            cautions.append(TOO_RARE)
    choices = {
        "method": method,
        "kind": kind,
        "universality": verdict,
        "active_side": "above" if boundary.is_active_above else "below",
        "confirmed": str(sides),
    }
    note = ""
    if not background_of(boundary):
        note = NO_THETA
    elif last and last.fit and not exponents.seeds:
        note = NO_SEED
    return replace(fit, choices=choices, runs=table, note=note).cautioned(*cautions)
