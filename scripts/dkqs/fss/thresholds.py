"""A critical point from exact small rings, when its exponents are known from another point of the same class.

At the critical point tau/L^z and rho L^(beta/nu) tend to constants. That needs one difference in L less than
`critical_point` does, which matters where the data alternate between odd and even rings.
"""

from itertools import product

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit, as_a_fit, drift_table, sizes_of
from dkqs.fss.sequences import NEAREST, OMEGAS, Curves, consensus, prepared
from dkqs.settings import suggests_keywords

EXPONENT_OF = {"log_tau": "z", "minus_log_rho": "beta_over_nu"}
ALTERNATION = 0.6  # roughly the factor by which it fades with each site; a second term absorbs the rest
TERMS = ((1, 2), (2, 3))  # of the correction; small rings bear only the first pair


def _off_critical(L: Array, nu: float, omega: float, terms: int) -> Array:
    """Weights for the coefficient of L^(1/nu) in a fit beside a constant, corrections and alternation."""
    alternating = (-ALTERNATION) ** L
    columns = [alternating, L * alternating] if np.ptp(L % 2) else []
    design = np.column_stack(
        [*columns, *(L ** (-order * omega) for order in range(terms + 1)), L ** (1 / nu)]
    )
    if len(L) < design.shape[1]:
        return np.full(len(L), np.nan)
    weight = ALTERNATION ** (L[-1] - L)
    return np.linalg.pinv(design / np.abs(design).max(axis=0) * weight[:, None])[-1] * weight


def _root(curves: Curves, name: str, exponent: float, weights: Array, part: slice, near: float) -> float:
    """The p at which the weighted sum of the scaled observable vanishes."""
    if np.isnan(weights).any():
        return np.nan
    series = sum(
        weight * curve for weight, curve in zip(weights, curves.polynomials[name][part], strict=True)
    )
    roots = (series - weights @ np.log(curves.L[part]) * exponent).roots()
    inside = [
        root.real for root in roots if root.imag == 0 and curves.range[0] <= root.real <= curves.range[1]
    ]
    return min(inside, key=lambda root: abs(root - near), default=np.nan)


def _roots(
    curves: Curves, exponents: dict[str, float], stretches: list[slice], pair: tuple[int, int]
) -> Array:
    rough = _root(
        curves, "log_tau", exponents["z"], np.array([-1, 0, 1]), slice(-3, None), np.mean(curves.range)
    )
    return np.array(
        [
            _root(
                curves,
                name,
                exponents[exponent],
                _off_critical(curves.L[part], exponents["nu_perp"], omega, terms),
                part,
                rough,
            )
            for (name, exponent), terms, omega, part in product(
                EXPONENT_OF.items(), pair, OMEGAS[::2], stretches
            )
        ]
    )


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
    scaled = table.assign(y=table["log_tau"] - known["z"] * np.log(table["L"]))
    grid = scaled.pivot(index="L", columns="p", values="y").dropna(axis=1)
    centre = (grid.iloc[-1] - grid.iloc[-3]).abs().idxmin()
    count = min(NEAREST, values)
    curves = Curves(table, centre, count)
    stretches = [slice(None), slice(-1)]
    roots = {pair: _roots(curves, known, stretches, pair) for pair in TERMS}
    found = {pair: consensus(own, 0.68) for pair, own in roots.items() if np.isnan(own).mean() < 0.2}
    if not found:
        raise UnsupportedFit("the critical point is not inside the range of p: widen it, or add larger sizes")
    pair, (p_c, scatter) = min(found.items(), key=lambda item: item[1].error)
    others = [_roots(Curves(table, centre, count - 1), known, stretches, pair)]
    others += [
        _roots(curves, known | {name: sum(exponents.estimates[name])}, stretches, pair)
        for name in EXPONENT_OF.values()
    ]
    error = np.linalg.norm([scatter, *(np.nanmedian(other) - p_c for other in others)])
    drift = {}
    for first, L in enumerate(curves.L):
        if np.isfinite(own := _roots(curves, known, [slice(first, None)], pair)).any():
            drift[L] = {"p_c": consensus(own, 0.68)}
    # For the figure: where two sizes of one parity have the same tau/L^z, by one step of Newton's method.
    height = curves.at("log_tau", p_c) - known["z"] * np.log(curves.L)
    slope = curves.at("log_tau", p_c, 1)
    shift = (height[:-2] - height[2:]) / (slope[2:] - slope[:-2])
    L = curves.L[1:-1]
    return Fit(
        {"p_c": Estimate(p_c, float(error))},
        scatter,
        sizes_of(curves.L),
        scaled[["L", "p", "y"]],
        pd.DataFrame(
            {"L": L, "x": 1 / L, "scaled": p_c + shift, "fitted": p_c, "residual": shift, "used": True}
        ),
        drift_table(drift),
        ("$1/L$", r"$p$ at the crossing of $\tau/L^z$", r"$\ln\,(\tau/L^z)$"),
    )
