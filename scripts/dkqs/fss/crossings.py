"""Where the curves of successive sizes cross, and the limit of those crossings."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from dkqs.fss.fit import RESAMPLES, UNKNOWN, Estimate, Fit, UnsupportedFit, checked_table, interval, sizes_of
from dkqs.fss.series import fit_series
from dkqs.meanfield import Array

Curve = Callable[[Array], Array]
MIN_VALUES = 4
MAX_DEGREE = 14
GRID = 401


class Crossing(NamedTuple):
    sizes: list[float]
    p: Estimate
    y: Estimate
    samples: Array | None = None  # of p, in the bootstrap
    reason: str = ""  # why there is none


def _smoothed(rows: pd.DataFrame, noise: Array) -> Curve:
    """A polynomial one degree above the best by Akaike's rule; column 0 fits the data, the rest resamples."""
    p, y, dy = (rows[name].to_numpy() for name in ("p", "y", "dy"))

    def basis(at: Array, degree: int) -> Array:
        return chebyshev.chebvander(2 * (at - p[0]) / np.ptp(p) - 1, degree)

    def criterion(degree: int) -> float:
        design = basis(p, degree) / dy[:, None]
        return np.sum((design @ np.linalg.lstsq(design, y / dy)[0] - y / dy) ** 2) + 2 * degree

    highest = min(MAX_DEGREE, len(set(p)) - 1)
    degree = min(highest, min(range(1, highest + 1), key=criterion) + 1)
    coefficients = np.linalg.lstsq(basis(p, degree) / dy[:, None], (y / dy)[:, None] + noise)[0]
    return lambda at: basis(at, degree) @ coefficients


def _interpolated(rows: pd.DataFrame) -> Curve:
    """Column 0 is a spline through the values, and column 1 one of lower order."""
    if rows["p"].duplicated().any():
        raise UnsupportedFit(f"L = {rows['L'].iloc[0]:g} has several y at one p: add error bars, or keep one")
    splines = [make_interp_spline(rows["p"], rows["y"], k=k) for k in ((5, 3) if len(rows) > 5 else (3, 2))]
    return lambda at: np.column_stack([spline(at) for spline in splines])


def _crossing(
    small: Curve, large: Curve, grid: Array, falling: bool | None, noisy: bool
) -> tuple[Array, Array]:
    """Position and height in every column."""
    gaps = large(grid) - small(grid)
    gap = gaps[:, 0]
    cells = np.flatnonzero((gap[:-1] > 0) != (gap[1:] > 0))
    cells = cells if falling is None else cells[(gap[cells] > 0) == falling]
    if not len(cells):
        raise UnsupportedFit(f"no crossing between p = {grid[0]:g} and {grid[-1]:g}: widen the range of p")
    # Curves that merge far from the transition cross there too; the transition parts them most.
    runs = np.split(np.abs(gap), np.flatnonzero((gap[:-1] > 0) != (gap[1:] > 0)) + 1)
    ends = np.cumsum([len(run) for run in runs]) - 1
    parting = {
        end: min(left.max(), right.max()) for end, left, right in zip(ends, runs, runs[1:], strict=False)
    }
    *others, cell = sorted(cells, key=parting.__getitem__)
    if others and parting[others[-1]] > parting[cell] / 2:
        raise UnsupportedFit(f"{len(cells)} crossings are in range: narrow the range of p, or add statistics")
    if noisy and parting[cell] < 2 * interval(gaps[cell, 1:]):
        raise UnsupportedFit(
            "the curves do not part beyond their errors: widen the range of p, or add statistics"
        )
    positions, heights = np.full((2, gaps.shape[1]), np.nan)
    for column, other in enumerate(gaps.T):
        own = np.flatnonzero(((other[:-1] > 0) != (other[1:] > 0)) & ((other[:-1] > 0) == (gap[cell] > 0)))
        if len(own):
            at = own[np.abs(own - cell).argmin()]
            positions[column] = (
                brentq(
                    lambda p, i=column: (large(np.array([p])) - small(np.array([p])))[0, i],
                    *grid[at : at + 2],
                )
                if not noisy
                else grid[at] + (grid[1] - grid[0]) * other[at] / (other[at] - other[at + 1])
            )
            heights[column] = large(positions[column : column + 1])[0, column]
    if np.isnan(positions).mean() > 0.1:
        raise UnsupportedFit("the crossing is at the edge of the range: widen the range of p")
    return positions, heights


def crossings(
    table: pd.DataFrame, *, y_exponent: float = 0, falling: bool | None = None, seed: int = 0
) -> list[Crossing]:
    """The crossing of y L^y_exponent for each pair of successive sizes, or the reason why there is none.

    `falling` keeps only crossings where the larger size's curve falls (or rises) through the smaller's.
    """
    data, rng = checked_table(table), np.random.default_rng(seed)
    noisy, curves = "dy" in data, {}
    for name in {"y", "dy"} & set(data):
        data[name] *= data["L"] ** y_exponent
    if data["L"].nunique() < 2:
        raise UnsupportedFit("a crossing needs at least 2 sizes: add sizes")
    for L, rows in data.groupby("L"):
        if rows["p"].nunique() < MIN_VALUES:
            raise UnsupportedFit(f"a crossing needs {MIN_VALUES} values of p a size: add some at L = {L:g}")
        noise = np.column_stack([np.zeros(len(rows)), rng.normal(size=(len(rows), RESAMPLES * noisy))])
        curves[L] = _smoothed(rows, noise) if noisy else _interpolated(rows)
    found, ranges = [], data.groupby("L")["p"].agg(["min", "max"])
    for pair in pairwise(curves):
        low, high = ranges.loc[list(pair), "min"].max(), ranges.loc[list(pair), "max"].min()
        try:
            if low >= high:
                raise UnsupportedFit("the two ranges of p do not overlap: add values of p that they share")
            columns = _crossing(
                curves[pair[0]], curves[pair[1]], np.linspace(low, high, GRID), falling, noisy
            )
        except UnsupportedFit as reason:
            found.append(Crossing(sizes_of(pair), UNKNOWN, UNKNOWN, reason=str(reason)))
            continue
        p, y = (Estimate(float(c[0]), float(interval(c[1:]) if noisy else abs(c[1] - c[0]))) for c in columns)
        found.append(Crossing(sizes_of(pair), p, y, columns[0][1:] if noisy else None))
    return found


def extrapolate_crossings(
    table: pd.DataFrame, found: list[Crossing], *, shift_exponent: float | None = None
) -> Fit:
    """`p_c` of p = p_c + c L^-shift_exponent with L = sqrt(L1 L2); the exponent is fitted if not given."""
    known = [crossing for crossing in found if not crossing.reason]
    if len(known) < (needed := 3 if shift_exponent else 4):
        raise UnsupportedFit(
            f"extrapolation needs {needed} crossings, found {len(known)}: add sizes or widen p"
        )
    series = pd.DataFrame(
        [(np.sqrt(np.prod(one.sizes, dtype=float)), *one.p) for one in known], columns=["L", "y", "dy"]
    )
    samples = None
    if known[0].samples is not None:
        samples = np.array([one.samples for one in known]).T
        samples = samples[np.isfinite(samples).all(axis=1)]
    fit = fit_series(
        series.drop(columns="dy" if samples is None else []),
        {"p_c": np.ones_like},
        "power",
        shift_exponent,
        samples=samples,
    )
    used = [size for one, kept in zip(known, fit.points["used"], strict=True) if kept for size in one.sizes]
    value, error = fit.estimates["p_c"]
    error = error if samples is not None else np.hypot(error, series["dy"].max())
    return replace(
        fit,
        estimates={"p_c": Estimate(value, error)},
        sizes=sizes_of(used),
        data=checked_table(table),
        labels=(fit.labels[0], "$p$ at the crossing", "$y$"),
    )
