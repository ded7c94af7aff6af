"""Finite-size fits on plain arrays.

The data are free of noise, so an error is systematic: the largest shift of the estimate when the smallest
size is dropped or the ansatz gains a term.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from dkqs.meanfield import Array

Curve = tuple[Array, Array]


class UnsupportedFit(ValueError):
    """The data cannot support the fit; the message says what to add."""


class Estimate(NamedTuple):
    value: float
    error: float
    quality: float


def linear_fit(y: Array, terms: Sequence[Array], extra: Array) -> list[Estimate]:
    """Coefficients of `terms`, rows in order of size; `extra` is the next term. Quality: RMS residual."""
    count = len(terms)
    if len(y) <= count:
        raise UnsupportedFit(f"{count} terms need at least {count + 1} values, got {len(y)}: add sizes")
    if not np.isfinite(y).all():
        raise UnsupportedFit("some values are zero or not finite: leave those sizes out")
    design = np.column_stack(terms)
    best = np.linalg.lstsq(design, y)[0]
    variants = [
        np.linalg.lstsq(design[1:], y[1:])[0],
        np.linalg.lstsq(np.column_stack([design, extra]), y)[0][:count],
    ]
    errors = np.abs(np.array(variants) - best).max(axis=0)
    quality = float(np.sqrt(np.mean((design @ best - y) ** 2)))
    return [Estimate(float(value), float(error), quality) for value, error in zip(best, errors, strict=True)]


def power_law(L: Array, y: Array) -> tuple[Estimate, Estimate]:
    """x and A of ln y = ln A + x ln L + (a + b ln L)/sqrt(L). b needs 7 sizes, and a needs 4."""
    terms = [np.log(L), np.ones_like(L), L**-0.5, np.log(L) * L**-0.5, 1 / L]
    count = 4 if len(L) >= 7 else 3 if len(L) >= 4 else 2
    with np.errstate(divide="ignore"):
        exponent, log_A, *_ = linear_fit(np.log(y), terms[:count], terms[count])
    amplitude = float(np.exp(log_A.value))
    return exponent, Estimate(amplitude, amplitude * log_A.error, log_A.quality)


def large_L_limit(L: Array, y: Array) -> Estimate:
    """The constant of y = c + (a + b ln L)/sqrt(L)."""
    return linear_fit(y, [np.ones_like(L), L**-0.5, np.log(L) * L**-0.5], 1 / L)[0]


def crossing(p: Array, small: Array, large: Array) -> tuple[Estimate, Estimate]:
    """Where the larger size's curve falls through the smaller's, and the height there.

    Errors are the shifts when every other grid point is left out.
    """
    if len(p) < 5:
        raise UnsupportedFit("a crossing needs at least 5 values of p1")
    difference = CubicSpline(p, large - small)
    roots = [root for root in difference.roots(extrapolate=False) if difference(root, 1) < 0]
    if len(roots) != 1:
        raise UnsupportedFit(f"{len(roots)} downward crossings in range: choose a p1 range that holds one")
    root = float(roots[0])
    shift = abs(CubicSpline(p[::2], (large - small)[::2])(root) / difference(root, 1))
    height = CubicSpline(p, large)
    return Estimate(root, float(shift), np.nan), Estimate(
        float(height(root)), float(abs(height(root, 1)) * shift), np.nan
    )


def _collapse(curves: dict[int, Curve]) -> tuple[Array, float]:
    splines = {L: CubicSpline(p, np.log(y)) for L, (p, y) in curves.items()}
    low, high = max(p[0] for p, _ in curves.values()), min(p[-1] for p, _ in curves.values())
    grid, largest = np.linspace(low, high, 41), max(curves)

    def mismatch(parameters: Array) -> float:
        p_c, inv_nu, y_exponent = parameters
        # The largest size spans the widest range of the scaling variable; the smallest sets the common one.
        x = (grid - p_c) * min(curves) ** inv_nu
        scaled = {L: spline(p_c + x / L**inv_nu) + y_exponent * np.log(L) for L, spline in splines.items()}
        return float(np.mean([(scaled[L] - scaled[largest]) ** 2 for L in scaled if largest != L]))

    bounds = np.array([(low, high), (0.05, 3), (-3, 3)])
    fits = [
        minimize(
            mismatch,
            [start, 0.7, 0.3],
            method="Nelder-Mead",
            bounds=bounds,
            options={"xatol": 1e-8, "fatol": 1e-16, "maxfev": 3000},
        )
        for start in grid[[10, 20, 30]]
    ]
    best = min(fits, key=lambda fit: fit.fun)
    if not best.success or np.abs(bounds - best.x[:, None]).min() < 1e-6:
        raise UnsupportedFit("no optimum inside the bounds: centre the p1 range on the transition")
    return best.x, float(np.sqrt(best.fun))


def collapse(curves: dict[int, Curve]) -> list[Estimate]:
    """p_c, 1/nu and y_exponent of y = L^-y_exponent f((p - p_c) L^(1/nu)), with no correction to scaling.

    Errors are the largest shifts when any one size is left out. Quality is the RMS mismatch of ln y.
    """
    if len(curves) < 3 or min(len(p) for p, _ in curves.values()) < 5:
        raise UnsupportedFit("a collapse needs at least 3 sizes and 5 values of p1")
    best, quality = _collapse(curves)
    variants = [_collapse({L: curves[L] for L in curves if left_out != L})[0] for left_out in curves]
    errors = np.abs(np.array(variants) - best).max(axis=0)
    return [Estimate(float(value), float(error), quality) for value, error in zip(best, errors, strict=True)]
