"""A critical point and its exponents from exact values on a sequence of small sizes.

At the critical point the effective exponents of tau and of rho stop changing with L. So three successive
sizes give an estimate of it, and their sequence is extrapolated by the Bulirsch-Stoer algorithm.
"""

from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from dkqs.arrays import Array
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit, as_a_fit, drift_table, sizes_of
from dkqs.settings import suggests_keywords

OMEGAS = np.linspace(0.8, 1.4, 13)  # round 1/L, the leading correction of a ring
LENGTHS = range(5, 9)
LEFT_OUT = range(3)  # of the largest sizes
MAX_SIZES = max(LENGTHS) + max(LEFT_OUT) + 2
MIN_SIZES = min(LENGTHS) + 3
NEAREST = 8  # values of p through which a polynomial is laid
MIN_VALUES = 5


@suggests_keywords
def bulirsch_stoer(L: ArrayLike, y: ArrayLike, omega: float) -> float:
    """Extrapolate a sequence by the rational function of L^-omega through its points.

    Args:
        L: The sizes.
        y: The values.
        omega: The exponent of the leading correction.

    Returns:
        The value at L = infinity.

    Example:
        >>> round(bulirsch_stoer([2, 3, 4], [(2 * L + 1) / (L + 3) for L in (2, 3, 4)], omega=1), 12)
        2.0
    """
    sizes = np.asarray(L, dtype=float)
    column = np.asarray(y, dtype=float)
    before = np.zeros(len(column) + 1)
    for order in range(1, len(sizes)):
        change = np.diff(column)
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = (sizes[order:] / sizes[:-order]) ** omega * (
                1 - change / (column[1:] - before[1:-1])
            ) - 1
            before, column = column, column[1:] + np.where(change == 0, 0, change / factor)
    return float(column[0])


def _limits(L: Array, y: Array, lengths: range = LENGTHS, left_out: range = LEFT_OUT) -> Array:
    """One limit for each omega and each stretch of the sequence; NaN where the stretch has a gap."""
    stretches = [slice(len(L) - end - length, len(L) - end) for length, end in product(lengths, left_out)]
    return np.array(
        [bulirsch_stoer(L[part], y[part], w) for part in stretches if part.start >= 0 for w in OMEGAS]
    )


def consensus(limits: Array, held: float = 0.8) -> Estimate:
    """The median, and the distance from it that holds most; a few are thrown far by a pole."""
    median = np.nanmedian(limits)
    return Estimate(float(median), float(np.nanquantile(np.abs(limits - median), held)))


def _effective(L: Array, values: Array) -> Array:
    return np.diff(values, axis=0) / np.diff(np.log(L)).reshape(-1, *[1] * (np.ndim(values) - 1))


class Curves:
    """ln tau, -ln rho and m as polynomials in p, for each size."""

    def __init__(self, table: pd.DataFrame, centre: float, count: int) -> None:
        self.L = np.unique(table["L"]).astype(float)
        near = [rows.iloc[np.argsort(np.abs(rows["p"] - centre))[:count]] for _, rows in table.groupby("L")]
        self.range = max(rows["p"].min() for rows in near), min(rows["p"].max() for rows in near)
        if self.range[0] >= self.range[1]:
            raise UnsupportedFit("the sizes share no range of p: add values that they share")
        self.polynomials = {
            name: [Chebyshev.fit(rows["p"], rows[name], len(rows) - 1, self.range) for rows in near]
            for name in ("log_tau", "minus_log_rho", "m")
        }

    def at(self, name: str, p: float, derivative: int = 0, sizes: slice = slice(None)) -> Array:
        return np.array([curve.deriv(derivative)(p) for curve in self.polynomials[name][sizes]])

    def estimates_of_p_c(self, name: str) -> Array:
        def change(p: float, triple: slice) -> float:
            return float(np.diff(_effective(self.L[triple], self.at(name, p, sizes=triple)))[0])

        low, high = self.range
        estimates = np.full(max(0, len(self.L) - 2), np.nan)
        for first in range(len(estimates)):
            triple = slice(first, first + 3)
            if change(low, triple) * change(high, triple) < 0:
                estimates[first] = brentq(change, low, high, args=(triple,), xtol=1e-15)
        return estimates

    @cached_property
    def z_at_crossings(self) -> Array:
        """Unlike the effective z at p_c, it does not inherit the error of p_c."""
        pairs = ((slice(i, i + 2), p) for i, p in enumerate(self.estimates_of_p_c("log_tau")))
        return np.array([_effective(self.L[pair], self.at("log_tau", p, sizes=pair))[0] for pair, p in pairs])

    def sequences(self, p_c: float) -> dict[str, tuple[Array, Array]]:
        between = (self.L[1:] + self.L[:-1]) / 2
        return {
            "z": (self.L[1:-1], self.z_at_crossings),
            "beta_over_nu": (between, _effective(self.L, self.at("minus_log_rho", p_c))),
            "nu_perp": (between, 1 / _effective(self.L, np.log(np.abs(self.at("log_tau", p_c, 1))))),
            "m": (self.L, self.at("m", p_c)),
        }


def rough_p_c(table: pd.DataFrame) -> float:
    """Where the effective exponent of tau turns from falling with L to rising, or the reverse."""
    grid = table.pivot(index="L", columns="p", values="log_tau").tail(3).dropna(axis=1)
    change = np.diff(_effective(grid.index.to_numpy(float), grid.to_numpy()), axis=0)[0]
    cells = np.flatnonzero((change[:-1] > 0) != (change[1:] > 0))
    if not len(cells):
        raise UnsupportedFit(
            "the effective exponents of the largest sizes do not cross: widen the range of p"
        )
    cell = cells[np.abs(np.diff(change))[cells].argmax()]
    return float(np.mean(grid.columns[cell : cell + 2]))


def _p_c(curves: Curves) -> tuple[Estimate, dict[str, Array]]:
    found = {name: curves.estimates_of_p_c(name) for name in ("log_tau", "minus_log_rho")}
    of_tau, of_rho = (_limits(curves.L[1:-1], sequence) for sequence in found.values())
    if np.isnan(of_tau + of_rho).all():
        raise UnsupportedFit(
            f"fewer than {min(LENGTHS)} successive crossings are in range: widen the range of p"
        )
    value, scatter = consensus((of_tau + of_rho) / 2, 0.68)
    return Estimate(value, float(np.hypot(scatter, np.nanmedian(of_tau - of_rho) / 2))), found


def prepared(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The largest sizes, and the fewest values of p that any of them has."""
    if missing := {"L", "p", "log_tau", "rho", "m"} - set(table):
        raise ValueError(f"the table lacks the columns {', '.join(sorted(missing))}")
    table = table[table["L"].isin(np.unique(table["L"])[-MAX_SIZES:])]
    table = table.assign(minus_log_rho=-np.log(table["rho"]))
    values = int(table.groupby("L").size().min())
    if table["L"].nunique() < MIN_SIZES or values < MIN_VALUES:
        raise UnsupportedFit(
            f"a sequence needs {MIN_SIZES} sizes with {MIN_VALUES} values of p each: add some"
        )
    return table, values


@suggests_keywords
@as_a_fit
def critical_point(table: pd.DataFrame) -> Fit:
    """Find a critical point and its exponents from exact values on successive small rings.

    Args:
        table: The columns L, p, log_tau, rho and m, for at least 8 sizes with 5 values of p each.

    Returns:
        A `Fit` of `p_c`, `z`, `beta_over_nu`, `nu_perp` and the critical `m`.
    """
    table, values = prepared(table)
    centre = rough_p_c(table)
    count = min(NEAREST, values)
    curves = Curves(table, centre, count)
    (p_c, scatter), found = _p_c(curves)
    error = float(np.hypot(scatter, _p_c(Curves(table, centre, count - 1))[0].value - p_c))
    estimates = {"p_c": Estimate(p_c, error)}
    sequences = curves.sequences(p_c)
    shifted = [curves.sequences(p_c + shift) for shift in (-error, error)]
    for name, sequence in sequences.items():
        value, spread = consensus(_limits(*sequence))
        below, above = (consensus(_limits(*other[name])).value for other in shifted)
        estimates[name] = Estimate(value, float(np.hypot(spread, (above - below) / 2)))
    drift: dict[float, dict[str, Estimate]] = {}
    for name, (L, y) in {"p_c": (curves.L[1:-1], found["log_tau"]), **sequences}.items():
        for length in range(4, len(L) + 1):
            if np.isfinite(limits := _limits(L, y, range(length, length + 1), range(1))).any():
                drift.setdefault(curves.L[len(L) - length], {})[name] = consensus(limits)
    both = np.concatenate(list(found.values()))
    L = np.tile(curves.L[1:-1], 2)
    return Fit(
        estimates,
        scatter,
        sizes_of(curves.L),
        table[["L", "p"]].assign(y=table["log_tau"] - estimates["z"].value * np.log(table["L"])),
        pd.DataFrame(
            {"L": L, "x": 1 / L, "scaled": both, "fitted": p_c, "residual": both - p_c, "used": True}
        ),
        drift_table(drift),
        ("$1/L$", r"$p$ at the crossings of $\tau$ and $\rho$", r"$\ln\,(\tau/L^z)$"),
    )
