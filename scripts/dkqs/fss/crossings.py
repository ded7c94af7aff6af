"""Where the curves of successive sizes cross, and the limit of those crossings.

The curves y L^y_exponent of the sizes L1 and L2 cross at p = p_c + c L^-shift_exponent, with L = sqrt(L1 L2).
"""

from dataclasses import replace
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from dkqs.fss.fit import RESAMPLES, UNKNOWN, Estimate, Fit, UnsupportedFit, as_a_fit, sizes_of
from dkqs.fss.noise import noise_of_curves
from dkqs.fss.series import fit_series
from dkqs.fss.table import prepared
from dkqs.fss.two_curves import MIN_VALUES, Crossing, NoisyCurve, exact_crossing, noisy_crossing, shared_grid
from dkqs.numerics.threads import serial_blas
from dkqs.reading.account import Account
from dkqs.reading.arrays import takes_arrays
from dkqs.settings import Settings, suggests_keywords

SMOOTH_AS_EXACT = 3e-6  # noise, of the range of y; the smoothing cannot measure much less


class CrossingOptions(Settings):
    """Where crossings are sought, and how their limit is taken."""

    p_range: tuple[float, float] | None = Field(
        default=None, description="where to look, as `[2.2, 2.35]`; everywhere if left out"
    )
    y_exponent: float = Field(default=0, description="the curves are y L^y_exponent")
    falling: bool | None = Field(
        default=None,
        description="`yes` if the larger size's curve falls through the smaller's; `no` if it rises",
    )
    shift_exponent: float | None = Field(
        default=None,
        gt=0,
        description="the power of 1/L with which the crossings approach p_c; fitted if left out",
    )
    extrapolate: bool | None = Field(
        default=None, description="`no` asks for the crossings alone, without their limit"
    )
    seed: int = Field(default=0, ge=0, description="of the resampling")

    @field_validator("p_range")
    @classmethod
    def _ordered(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError(f"the lower bound must come first, got {ends}")
        return ends


class Crossings(list[Crossing]):
    """One for each pair of successive sizes, with an account of the table."""

    data: pd.DataFrame  # with y L^y_exponent as y
    read: Account
    note: str


def _noisy_curves(data: pd.DataFrame, known_errors: bool, notes: list[str]) -> dict[float, NoisyCurve]:
    """By size; none if the rows have no dy and show no noise."""
    if not known_errors:
        data = data.assign(dy=noise_of_curves(data))
    curves = {}
    for L, rows in data.groupby("L"):
        if rows["p"].nunique() >= MIN_VALUES:
            curves[L] = NoisyCurve.through(rows, known_errors)
    if known_errors:
        return curves
    if all(curve.smooth.factor < SMOOTH_AS_EXACT for curve in curves.values()):
        notes.append("there is no dy, and the curves are so smooth that they count as exact")
        return {}
    notes.append("there is no dy, so the noise is estimated from the scatter")
    return curves


def _crossings(table: Any, options: CrossingOptions) -> Crossings:
    given = prepared(table)
    data = given.data.rename(columns={"t": "p"})
    known_errors = "dy" in given.data
    for name in {"y", "dy"} & set(data):
        data[name] *= data["L"] ** options.y_exponent
    if data["L"].nunique() < 2:
        raise UnsupportedFit("a crossing needs at least 2 sizes: add sizes, or check where L was read")
    if data.groupby("L")["p"].nunique().max() < MIN_VALUES:
        raise UnsupportedFit(f"a crossing needs {MIN_VALUES} values of p a size: add some")
    curves = {}
    if not given.declared_exact:
        curves = _noisy_curves(data, known_errors, given.notes)

    found = Crossings()
    found.data = data
    found.read = given.read
    found.note = "; ".join(given.notes)
    rng = np.random.default_rng(options.seed)
    # Neighbouring crossings share a curve, and so the noise of its rows.
    # Without the two spare rows, a seed would give other numbers than those that users have stored.
    of_rows = rng.normal(size=(len(data) + 2, RESAMPLES))
    for (L1, small), (L2, large) in pairwise(data.groupby("L")):
        own = rng.normal(size=(2, RESAMPLES))
        try:
            grid = shared_grid([small, large], options.p_range)
            if curves:
                crossing = noisy_crossing(curves[L1], curves[L2], grid, options.falling, of_rows, own)
            else:
                crossing = exact_crossing([small, large], grid, options.falling)
        except UnsupportedFit as reason:
            crossing = Crossing(sizes_of([L1, L2]), UNKNOWN, UNKNOWN, reason=str(reason))
        found.append(crossing)
    return found


@takes_arrays("L", "p", "y", "dy")
@as_a_fit
def crossings(
    table: Any,
    *,
    y_exponent: float = 0,
    falling: bool | None = None,
    seed: int = 0,
    p_range: tuple[float, float] | None = None,
) -> Crossings:
    """Find where the curves of successive sizes cross.

    Args:
        table: The columns L, p, y and optionally dy; or, in its place, the arrays L, p, y[L, p] and dy.
        y_exponent: The curves are y L^y_exponent.
        falling: Keeps only crossings where the larger size's curve falls (or rises) through the smaller's.
        seed: Of the resampling.
        p_range: Keeps only crossings between these two values of p.

    Returns:
        A list with `sizes`, `p`, `y` and any `caution` for each pair, or the `reason` why it has no crossing.

    Example:
        >>> L, p = np.array([8, 16]), np.linspace(0.4, 0.6, 20)
        >>> round(crossings(L, p, np.tanh((p - 0.5) * L[:, None]), 0)[0].p.value, 6)
        0.5
    """
    with serial_blas():
        options = CrossingOptions(y_exponent=y_exponent, falling=falling, seed=seed, p_range=p_range)
        return _crossings(table, options)


def _require_enough(known: int, pairs: int, needed: int) -> None:
    if known >= needed:
        return
    if pairs >= needed:
        remedy = "see why the other sizes have none"
    elif known == 3:
        remedy = "give shift_exponent, or add a size"
    else:
        remedy = "add sizes"
    raise UnsupportedFit(f"extrapolation needs {needed} crossings, found {known}: {remedy}")


@suggests_keywords
@as_a_fit
def extrapolate_crossings(table: Any, found: list[Crossing], *, shift_exponent: float | None = None) -> Fit:
    """Fit p = p_c + c L^-shift_exponent to crossings, with L = sqrt(L1 L2).

    Args:
        table: What `crossings` was given.
        found: What it returned.
        shift_exponent: It is fitted if not given, which takes a fourth crossing.

    Returns:
        A `Fit` of `p_c`.
    """
    known = [crossing for crossing in found if not crossing.reason]
    _require_enough(len(known), pairs=len(found), needed=3 if shift_exponent else 4)
    series = pd.DataFrame([crossing.p for crossing in known], columns=["y", "dy"])
    series.insert(0, "L", [np.sqrt(np.prod(crossing.sizes, dtype=float)) for crossing in known])

    constant = {"p_c": np.ones_like}
    if known[0].samples is None:
        # The curves are exact, so dy is no noise but the error of their interpolation.
        fit = fit_series(series.drop(columns="dy"), constant, "power", shift_exponent)
        value, error = fit.estimates["p_c"]
        p_c = Estimate(value, np.hypot(error, series["dy"].max()))
    else:
        samples = np.array([crossing.samples for crossing in known]).T
        fit = fit_series(series, constant, "power", shift_exponent, samples=samples)
        p_c = fit.estimates["p_c"]

    used = list(compress(known, fit.points["used"]))
    cautions = dict.fromkeys(crossing.caution for crossing in used if crossing.caution)
    x_label, *_ = fit.labels
    given = prepared(table)
    fit = replace(
        fit,
        estimates={"p_c": p_c},
        sizes=sizes_of([crossing.sizes for crossing in used]),
        data=given.data,
        labels=(x_label, "$p$ at the crossing", "$y$"),
        read=given.read,
    )
    return fit.cautioned(*cautions)
