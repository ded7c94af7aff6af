"""A critical point from exact small rings, when its exponents are known from another point of the same class.

At the critical point tau/L^z and rho L^(beta/nu) tend to constants. That needs one difference in L less than
`critical_point` does, which matters where the data alternate between odd and even rings. Near p_c,

    ln tau - z ln L = a + sum_k b_k L^(-k omega) + (c + d L) (-ALTERNATION)^L + A(p) L^(1/nu),

and likewise for rho. A linear fit gives A(p) as a weighted sum over the sizes, and p_c is its root.
"""

from itertools import product

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit, as_a_fit, drift_table, sizes_of
from dkqs.fss.sequences import (
    NEAREST,
    OMEGAS,
    ONE_SIGMA,
    Curves,
    consensus,
    points_round,
    prepared,
    scaled_lifetimes,
)
from dkqs.settings import suggests_keywords

EXPONENT_OF = {"log_tau": "z", "minus_log_rho": "beta_over_nu"}
ALTERNATION = 0.6  # roughly the factor by which it fades with each site; a second term absorbs the rest
TERMS = ((1, 2), (2, 3))  # of the correction; small rings bear only the first pair
MOST_MISSING = 0.2  # the share of fits without a root; with more, the others are no fair sample


def _off_critical(L: Array, nu: float, omega: float, terms: int) -> Array:
    """Weights for the coefficient of L^(1/nu) in a fit beside a constant, corrections and alternation."""
    columns = []
    has_both_parities = np.ptp(L % 2) > 0
    if has_both_parities:
        alternating = (-ALTERNATION) ** L
        columns += [alternating, L * alternating]
    columns += [L ** (-order * omega) for order in range(terms + 1)]
    design = np.column_stack([*columns, L ** (1 / nu)])
    if len(L) < design.shape[1]:
        return np.full(len(L), np.nan)
    weight = ALTERNATION ** (L[-1] - L)
    weighted = design / np.abs(design).max(axis=0) * weight[:, None]
    return np.linalg.pinv(weighted)[-1] * weight


def _root(curves: Curves, name: str, exponent: float, weights: Array, part: slice, near: float) -> float:
    """The p at which the weighted sum of the scaled observable vanishes."""
    if np.isnan(weights).any():
        return np.nan
    polynomials = curves.polynomials[name][part]
    series = sum(weight * curve for weight, curve in zip(weights, polynomials, strict=True))
    scaled = series - weights @ np.log(curves.L[part]) * exponent
    low, high = curves.range
    inside = [root.real for root in scaled.roots() if root.imag == 0 and low <= root.real <= high]
    return min(inside, key=lambda root: abs(root - near), default=np.nan)


def _roots(
    curves: Curves, exponents: dict[str, float], stretches: list[slice], pair: tuple[int, int]
) -> Array:
    """One p_c for each observable, number of terms, omega and stretch of sizes."""
    # Of several roots, that is taken which is nearest the crossing of the last two sizes of one parity.
    difference = np.array([-1, 0, 1])
    rough = _root(curves, "log_tau", exponents["z"], difference, slice(-3, None), near=np.mean(curves.range))
    roots = []
    for name, terms, omega, part in product(EXPONENT_OF, pair, OMEGAS[::2], stretches):
        weights = _off_critical(curves.L[part], exponents["nu_perp"], omega, terms)
        exponent = exponents[EXPONENT_OF[name]]
        roots.append(_root(curves, name, exponent, weights, part, near=rough))
    return np.array(roots)


def _drift(curves: Curves, exponents: dict[str, float], pair: tuple[int, int]) -> pd.DataFrame:
    drift = {}
    for first, L in enumerate(curves.L):
        roots = _roots(curves, exponents, [slice(first, None)], pair)
        if np.isfinite(roots).any():
            drift[L] = {"p_c": consensus(roots, ONE_SIGMA)}
    return drift_table(drift)


def _points(curves: Curves, found: Estimate, z: float) -> pd.DataFrame:
    """Find where two sizes of one parity have the same tau/L^z, by one step of Newton's method."""
    p_c = found.value
    height = curves.at("log_tau", p_c) - z * np.log(curves.L)
    slope = curves.at("log_tau", p_c, derivative=1)
    shift = (height[:-2] - height[2:]) / (slope[2:] - slope[:-2])
    return points_round(found, curves.L[1:-1], p_c + shift, residual=shift)


@suggests_keywords
@as_a_fit
def threshold(table: pd.DataFrame, exponents: Fit) -> Fit:
    """Find a critical point from exact small rings, given the exponents of its class.

    Args:
        table: As for `critical_point`.
        exponents: The result of `critical_point` at another point of the same class.

    Returns:
        A `Fit` of `p_c`.
    """
    table, values = prepared(table)
    known = {name: estimate.value for name, estimate in exponents.estimates.items()}
    scaled = scaled_lifetimes(table, known["z"])
    grid = scaled.pivot(index="L", columns="p", values="y").dropna(axis=1)
    centre = (grid.iloc[-1] - grid.iloc[-3]).abs().idxmin()
    count = min(NEAREST, values)
    curves = Curves(table, centre, count)

    stretches = [slice(None), slice(-1)]  # all sizes, and all but the largest
    found = {}
    for pair in TERMS:
        roots = _roots(curves, known, stretches, pair)
        if np.isnan(roots).mean() < MOST_MISSING:
            found[pair] = consensus(roots, ONE_SIGMA)
    if not found:
        raise UnsupportedFit("the critical point is not inside the range of p: widen it, or add larger sizes")
    pair = min(found, key=lambda pair: found[pair].error)
    p_c, scatter = found[pair]

    # The error also has the shifts with a coarser interpolation, and with each exponent one error higher.
    variants = [_roots(Curves(table, centre, count - 1), known, stretches, pair)]
    for name in EXPONENT_OF.values():
        value, error = exponents.estimates[name]
        variants.append(_roots(curves, known | {name: value + error}, stretches, pair))
    shifts = [np.nanmedian(roots) - p_c for roots in variants]
    estimate = Estimate(p_c, float(np.linalg.norm([scatter, *shifts])))
    return Fit(
        estimates={"p_c": estimate},
        quality=scatter,
        sizes=sizes_of(curves.L),
        data=scaled,
        points=_points(curves, estimate, known["z"]),
        drift=_drift(curves, known, pair),
        labels=("$1/L$", r"$p$ at the crossing of $\tau/L^z$", r"$\ln\,(\tau/L^z)$"),
    )
