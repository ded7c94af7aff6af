"""Where the curves of successive sizes cross, and the limit of those crossings."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, field_validator
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from dkqs.arrays import Array
from dkqs.fss.fit import RESAMPLES, UNKNOWN, Estimate, Fit, UnsupportedFit, as_a_fit, sizes_of
from dkqs.fss.noise import noise_of_curves
from dkqs.fss.series import fit_series
from dkqs.fss.smoothing import Smoothed
from dkqs.fss.table import prepared
from dkqs.numerics.threads import serial_blas
from dkqs.reading.account import Account
from dkqs.reading.arrays import takes_arrays
from dkqs.settings import Settings, suggests_keywords

Curve = Callable[[Array], tuple[Array, Array]]  # values and errors
MIN_VALUES = 4
GRID = 401
NEAREST_ROWS, MOST_ROWS = 25, 120  # of a curve that are smoothed at once; the time grows as their cube
PARTED = 3.0  # errors; two curves that are closer may be one
TOO_ROUGH = 1.3  # times the error bars
SMOOTH_AS_EXACT = 3e-6  # noise, of the range of y
VALUES_FOR_NOISE = 8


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


class _Found(NamedTuple):
    sizes: list[float]
    p: Estimate
    y: Estimate
    samples: Array | None = None  # of p, with the noise that neighbouring crossings share
    reason: str = ""  # why there is none


class Crossing(_Found):
    caution: str = ""  # no field, so that a crossing unpacks into five


class Crossings(list[Crossing]):
    """One for each pair of successive sizes, with an account of the table."""

    data: pd.DataFrame  # with y L^y_exponent as y
    read: Account
    note: str


def _splines(rows: pd.DataFrame) -> list[Curve]:
    """Through exact values; the second is of lower order."""
    if rows["p"].duplicated().any():
        raise UnsupportedFit(f"L = {rows['L'].iloc[0]:g} has several y at one p: add error bars, or keep one")
    degrees = (5, 3) if len(rows) > 5 else (3, 2)
    splines = [make_interp_spline(rows["p"], rows["y"], k=degree) for degree in degrees]
    return [lambda at, spline=spline: (spline(at), np.zeros(len(at))) for spline in splines]  # type: ignore[misc]


def _smoothed(rows: pd.DataFrame, known_errors: bool) -> Smoothed:
    return Smoothed(rows["p"].to_numpy(), rows["y"].to_numpy(), rows["dy"].to_numpy(), known_errors)


def _critical_stretch(small: Curve, large: Curve, grid: Array, falling: bool | None) -> tuple[Array, str]:
    """The part of the grid that holds the critical crossing, and any caution."""
    (lower, lower_error) = small(grid)
    (upper, upper_error) = large(grid)
    gap = upper - lower
    between = f"between p = {grid[0]:g} and {grid[-1]:g}"
    if np.ptp(np.sign(gap)) == 0:
        raise UnsupportedFit(f"no crossing {between}: widen the range of p, or check y_exponent")
    parted = np.flatnonzero(np.abs(gap) > PARTED * np.hypot(lower_error, upper_error))
    sides = np.split(parted, np.flatnonzero(np.diff(gap[parted] > 0)) + 1)
    if len(sides) < 2:
        raise UnsupportedFit(
            "the curves do not part beyond their errors: widen the range of p, or add statistics"
        )
    found = []
    for left, right in pairwise(sides):
        if falling is None or falling == (gap[left[0]] > 0):
            rise_small, rise_large = (curve[right[0]] - curve[left[-1]] for curve in (lower, upper))
            # At a transition both curves run the same way, and that of the larger size more steeply.
            # Where one overshoots, or where they merge, it is otherwise.
            is_critical = rise_small * rise_large > 0 and abs(rise_large) > abs(rise_small)
            parting = min(np.abs(gap[side]).max() for side in (left, right))
            found.append((is_critical, parting, grid[left[-1] : right[0] + 1]))
    if not found:
        raise UnsupportedFit(f"no crossing {between} runs that way: leave out falling")
    *others, (is_critical, parting, stretch) = sorted(found, key=lambda one: one[:2])
    if others and others[-1][0] == is_critical and others[-1][1] > parting / 2:
        places = " and ".join(f"{np.mean(one):.5g}" for one in (others[-1][2], stretch))
        raise UnsupportedFit(
            f"cannot tell which of the crossings near p = {places} is critical: give p_range"
        )
    caution = "the larger size's curve is not the steeper one here, so this may not be the critical crossing"
    return stretch, "" if is_critical else caution


def _root(small: Curve, large: Curve, grid: Array, near: Array) -> float:
    """The crossing on the grid that is nearest the stretch `near`."""

    def gap(p: Array) -> Array:
        return large(p)[0] - small(p)[0]

    cells = np.flatnonzero(np.diff(gap(grid) > 0))
    if not len(cells):
        raise UnsupportedFit("the crossing is at the edge of the range: widen the range of p")
    cell = cells[np.abs(grid[cells] + grid[cells + 1] - 2 * np.mean(near)).argmin()]
    ends = grid[cell : cell + 2]
    return brentq(lambda p: gap(np.array([p]))[0], *ends, xtol=1e-10 * np.ptp(ends))


def _of_exact(pair: list[pd.DataFrame], grid: Array, falling: bool | None) -> Crossing:
    small, large = map(_splines, pair)
    stretch, caution = _critical_stretch(small[0], large[0], grid, falling)
    positions = [_root(one, other, grid, stretch) for one, other in zip(small, large, strict=True)]
    heights = [curve(np.array([p]))[0][0] for curve, p in zip(large, positions, strict=True)]
    p, y = (Estimate(float(best), float(abs(other - best))) for best, other in (positions, heights))
    crossing = Crossing(sizes_of([rows["L"].iloc[0] for rows in pair]), p, y)
    crossing.caution = caution
    return crossing


def _of_noisy(
    pair: list[pd.DataFrame],
    curves: list[Smoothed],
    grid: Array,
    falling: bool | None,
    known_errors: bool,
    normal: Array,
) -> Crossing:
    """`normal` holds resampled noise for each row of the table, and two rows more for this crossing alone."""
    stretch, caution = _critical_stretch(curves[0], curves[1], grid, falling)
    rough = _root(curves[0], curves[1], grid, stretch)
    # Features far from the crossing need not decide how it is smoothed.
    counts = [min(MOST_ROWS, max(NEAREST_ROWS, len(rows) // 3)) for rows in pair]
    near = [
        rows.loc[(rows["p"] - rough).abs().nsmallest(n).index].sort_index()
        for rows, n in zip(pair, counts, strict=True)
    ]
    small, large = (
        curve if len(rows) == len(curve.p) else _smoothed(rows, known_errors)
        for rows, curve in zip(near, curves, strict=True)
    )
    low = max(grid[0], small.p[0], large.p[0])
    high = min(grid[-1], small.p[-1], large.p[-1])
    p = _root(small, large, np.linspace(low, high, GRID), np.array([rough]))
    step = 1e-3 * (high - low)
    (lower, lower_error), (upper, upper_error) = (
        curve(p + step * np.arange(-1, 2)) for curve in (small, large)
    )
    slopes = np.array([lower[2] - lower[0], upper[2] - upper[0]]) / (2 * step)
    errors = np.array([lower_error[1], upper_error[1]])
    steepening = slopes[1] - slopes[0]
    p_error = np.linalg.norm(errors) / abs(steepening)
    y_error = np.linalg.norm(errors * slopes[::-1] / steepening)
    if p_error > (high - low) / 4:
        raise UnsupportedFit("the curves cross too flatly to say where: add statistics")
    moves = []
    for curve, rows, error, own in zip((small, large), near, errors, normal[-2:], strict=True):
        response = curve.response(p)
        moves.append(response @ normal[rows.index] + np.sqrt(max(0, error**2 - response @ response)) * own)
    sizes = sizes_of([rows["L"].iloc[0] for rows in pair])
    samples = p + (moves[0] - moves[1]) / steepening
    crossing = Crossing(
        sizes, Estimate(p, float(p_error)), Estimate(float(upper[1]), float(y_error)), samples
    )
    cautions = [caution]
    if known_errors and (factor := max(small.factor, large.factor)) > TOO_ROUGH:
        cautions.append(f"no smooth curve fits within dy, so dy is enlarged up to {factor:.2g} times")
    if not known_errors and min(map(len, near)) < VALUES_FOR_NOISE:
        cautions.append(
            "too few values of p to be sure of the noise; if there is none, add a column dy of zeros"
        )
    crossing.caution = "; ".join(filter(None, cautions))
    return crossing


def _grid(pair: list[pd.DataFrame], p_range: tuple[float, float] | None) -> Array:
    """As fine as the rows are, wherever they crowd."""
    for rows in pair:
        if rows["p"].nunique() < MIN_VALUES:
            raise UnsupportedFit(
                f"a crossing needs {MIN_VALUES} values of p a size: add some at L = {rows['L'].iloc[0]:g}"
            )
    low = max(rows["p"].min() for rows in pair)
    high = min(rows["p"].max() for rows in pair)
    if low >= high:
        raise UnsupportedFit("the two ranges of p do not overlap: add values of p that they share")
    if p_range and (p_range[0] >= high or p_range[1] <= low):
        raise UnsupportedFit(f"the two sizes share only p from {low:g} to {high:g}: move p_range there")
    low, high = np.clip(p_range or (low, high), low, high)
    values = np.unique(np.clip([low, high, *pair[0]["p"], *pair[1]["p"]], low, high))
    return np.quantile(values, np.linspace(0, 1, GRID))


def _smoothed_curves(data: pd.DataFrame, known_errors: bool) -> dict[float, Smoothed]:
    return {
        L: _smoothed(rows.iloc[np.unique(np.linspace(0, len(rows) - 1, MOST_ROWS).astype(int))], known_errors)
        for L, rows in data.groupby("L")
        if rows["p"].nunique() >= MIN_VALUES
    }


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
    if not (known_errors or given.declared_exact):
        data["dy"] = noise_of_curves(data)
    curves = {} if given.declared_exact else _smoothed_curves(data, known_errors)
    if curves and not known_errors:
        is_exact = all(curve.factor < SMOOTH_AS_EXACT for curve in curves.values())
        curves = {} if is_exact else curves
        given.notes.append(
            "there is no dy, and the curves are so smooth that they count as exact"
            if is_exact
            else "there is no dy, so the noise is estimated from the scatter"
        )
    rng = np.random.default_rng(options.seed)
    normal = rng.normal(size=(len(data) + 2, RESAMPLES))
    found = Crossings()
    found.data = data if known_errors else data[["L", "p", "y"]]
    found.read = given.read
    found.note = "; ".join(given.notes)
    for (first, small), (second, large) in pairwise(data.groupby("L")):
        normal[-2:] = rng.normal(size=(2, RESAMPLES))
        try:
            grid = _grid([small, large], options.p_range)
            if curves:
                own = [curves[first], curves[second]]
                found.append(_of_noisy([small, large], own, grid, options.falling, known_errors, normal))
            else:
                found.append(_of_exact([small, large], grid, options.falling))
        except UnsupportedFit as reason:
            found.append(Crossing(sizes_of([first, second]), UNKNOWN, UNKNOWN, reason=str(reason)))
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
        return _crossings(
            table, CrossingOptions(y_exponent=y_exponent, falling=falling, seed=seed, p_range=p_range)
        )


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
    needed = 3 if shift_exponent else 4
    if len(known) < needed:
        remedy = "give shift_exponent, or add a size" if len(known) == 3 else "add sizes"
        if len(found) >= needed:
            remedy = "see why the other sizes have none"
        raise UnsupportedFit(f"extrapolation needs {needed} crossings, found {len(known)}: {remedy}")
    series = pd.DataFrame(
        [(np.sqrt(np.prod(one.sizes, dtype=float)), *one.p) for one in known], columns=["L", "y", "dy"]
    )
    samples = None
    if known[0].samples is not None:
        samples = np.array([one.samples for one in known]).T
    fit = fit_series(
        series.drop(columns="dy" if samples is None else []),
        {"p_c": np.ones_like},
        "power",
        shift_exponent,
        samples=samples,
    )
    used = [one for one, kept in zip(known, fit.points["used"], strict=True) if kept]
    value, error = fit.estimates["p_c"]
    error = error if samples is not None else np.hypot(error, series["dy"].max())
    given = prepared(table)
    return replace(
        fit,
        estimates={"p_c": Estimate(value, error)},
        sizes=sizes_of([one.sizes for one in used]),
        data=given.data,
        labels=(fit.labels[0], "$p$ at the crossing", "$y$"),
        read=given.read,
    ).cautioned(*dict.fromkeys(one.caution for one in used if one.caution))
