"""A critical point and its exponents from exact values on small sizes, by Bulirsch-Stoer extrapolation.

See Bulirsch and Stoer, Numer. Math. 6, 413 (1964), and Henkel and Schütz, J. Phys. A 21, 2617 (1988).

At the critical point the effective exponents of tau and of rho stop changing with L. So three successive
sizes give an estimate of it, and their sequence is extrapolated by the Bulirsch-Stoer algorithm. That starts
from T_-1 = 0 and T_0(i) = y_i, and with d = T_(m-1)(i+1) - T_(m-1)(i) its columns are

    T_m(i) = T_(m-1)(i+1) + d / [(L_(i+m)/L_i)^omega (1 - d/(T_(m-1)(i+1) - T_(m-2)(i+1))) - 1].
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from dkqs.arrays import Array
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit, as_a_fit, drift_table, sizes_of, with_limit
from dkqs.settings import suggests_keywords

OMEGAS = np.linspace(0.8, 1.4, 13)  # round 1/L, the leading correction of a ring
LENGTHS = range(5, 9)  # of the stretches that are extrapolated; longer ones magnify rounding
LEFT_OUT = range(3)  # of the largest sizes
MAX_SIZES = max(LENGTHS) + max(LEFT_OUT) + 2  # a term takes three sizes
MIN_SIZES = min(LENGTHS) + 3
NEAREST = 8  # values of p through which a polynomial is laid
MIN_VALUES = 5  # of p; the check of the interpolation then still has a cubic
ONE_SIGMA = 0.68  # the share of a normal distribution


class Terms(NamedTuple):
    """A sequence of estimates, and the size to which each belongs."""

    L: Array
    y: Array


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
        ratio = (sizes[order:] / sizes[:-order]) ** omega
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = ratio * (1 - change / (column[1:] - before[1:-1])) - 1
            following = column[1:] + np.where(change == 0, 0, change / factor)
        before = column
        column = following
    return float(column[0])


def _limits(L: Array, y: Array, lengths: range = LENGTHS, left_out: range = LEFT_OUT) -> Array:
    """One limit for each omega and each stretch of the sequence; NaN where the stretch has a gap."""
    limits = []
    for length, dropped in product(lengths, left_out):
        end = len(L) - dropped
        start = end - length
        if start >= 0:
            limits += [bulirsch_stoer(L[start:end], y[start:end], omega) for omega in OMEGAS]
    return np.array(limits)


def consensus(limits: Array, held: float = 0.8) -> Estimate:
    """The median, and the distance from it that holds most; a few are thrown far by a pole."""
    median = np.nanmedian(limits)
    return Estimate(float(median), float(np.nanquantile(np.abs(limits - median), held)))


def _effective(L: Array, logarithms: Array) -> Array:
    """The slopes against ln L between successive sizes, which run along the first axis."""
    return (np.diff(logarithms, axis=0).T / np.diff(np.log(L))).T


class Curves:
    """ln tau, -ln rho and m as polynomials in p, for each size."""

    def __init__(self, table: pd.DataFrame, centre: float, count: int) -> None:
        self.L = np.unique(table["L"]).astype(float)
        near = []
        for _, rows in table.groupby("L"):
            nearest = np.argsort(np.abs(rows["p"] - centre))[:count]
            near.append(rows.iloc[nearest])
        low = max(rows["p"].min() for rows in near)
        high = min(rows["p"].max() for rows in near)
        if low >= high:
            raise UnsupportedFit("the sizes share no range of p: add values that they share")
        self.range = (low, high)
        self.polynomials = {}
        for name in ("log_tau", "minus_log_rho", "m"):
            self.polynomials[name] = [
                Chebyshev.fit(rows["p"], rows[name], len(rows) - 1, self.range) for rows in near
            ]

    def at(self, name: str, p: float, derivative: int = 0, sizes: slice = slice(None)) -> Array:
        """An observable, or a derivative of it by p, for each size."""
        return np.array([curve.deriv(derivative)(p) for curve in self.polynomials[name][sizes]])

    def estimates_of_p_c(self, name: str) -> Array:
        """Find the p at which the two effective exponents of each three successive sizes agree; else NaN."""

        def change(p: float, triple: slice) -> float:
            smaller, larger = _effective(self.L[triple], self.at(name, p, sizes=triple))
            return float(larger - smaller)

        low, high = self.range
        estimates = np.full(max(0, len(self.L) - 2), np.nan)
        for first in range(len(estimates)):
            triple = slice(first, first + 3)
            if change(low, triple) * change(high, triple) < 0:
                estimates[first] = brentq(change, low, high, args=(triple,), xtol=1e-15)
        return estimates

    @cached_property
    def z_at_crossings(self) -> Array:
        """The effective z at each crossing. Unlike that at p_c, it does not inherit the error of p_c."""
        found = []
        for first, p in enumerate(self.estimates_of_p_c("log_tau")):
            pair = slice(first, first + 2)
            (z,) = _effective(self.L[pair], self.at("log_tau", p, sizes=pair))
            found.append(z)
        return np.array(found)

    def sequences(self, p_c: float) -> dict[str, Terms]:
        """Return the sequences that tend to the exponents and to the critical m."""
        between = (self.L[1:] + self.L[:-1]) / 2
        log_slope = np.log(np.abs(self.at("log_tau", p_c, derivative=1)))
        return {
            "z": Terms(self.L[1:-1], self.z_at_crossings),
            "beta_over_nu": Terms(between, _effective(self.L, self.at("minus_log_rho", p_c))),
            "nu_perp": Terms(between, 1 / _effective(self.L, log_slope)),
            "m": Terms(self.L, self.at("m", p_c)),
        }


def rough_p_c(table: pd.DataFrame) -> float:
    """Find where the effective exponent of tau turns from falling with L to rising, or the reverse."""
    grid = table.pivot(index="L", columns="p", values="log_tau").tail(3).dropna(axis=1)
    smaller, larger = _effective(grid.index.to_numpy(float), grid.to_numpy())
    change = larger - smaller
    cells = np.flatnonzero((change[:-1] > 0) != (change[1:] > 0))
    if not len(cells):
        raise UnsupportedFit(
            "the effective exponents of the largest sizes do not cross: widen the range of p"
        )
    steepness = np.abs(np.diff(change))
    cell = cells[steepness[cells].argmax()]
    return float(np.mean(grid.columns[cell : cell + 2]))


def _p_c(curves: Curves) -> Estimate:
    """The mean of the limits from tau and from rho. The error has their scatter and half their gap."""
    L = curves.L[1:-1]
    of_tau = _limits(L, curves.estimates_of_p_c("log_tau"))
    of_rho = _limits(L, curves.estimates_of_p_c("minus_log_rho"))
    if np.isnan(of_tau + of_rho).all():
        raise UnsupportedFit(
            f"fewer than {min(LENGTHS)} successive crossings are in range: widen the range of p"
        )
    value, scatter = consensus((of_tau + of_rho) / 2, ONE_SIGMA)
    half_gap = np.nanmedian(of_tau - of_rho) / 2
    return Estimate(value, float(np.hypot(scatter, half_gap)))


def _exponents(curves: Curves, p_c: Estimate) -> dict[str, Estimate]:
    """Extrapolate the exponents. An error has the scatter of the limits and the effect of p_c's error."""
    below = curves.sequences(p_c.value - p_c.error)
    above = curves.sequences(p_c.value + p_c.error)
    estimates = {}
    for name, terms in curves.sequences(p_c.value).items():
        value, scatter = consensus(_limits(*terms))
        at_below = consensus(_limits(*below[name])).value
        at_above = consensus(_limits(*above[name])).value
        estimates[name] = Estimate(value, float(np.hypot(scatter, (at_above - at_below) / 2)))
    return estimates


def _drift(sequences: dict[str, Terms], sizes: Array) -> pd.DataFrame:
    """The limit of the last four terms of each sequence, of the last five, and so on."""
    drift: dict[float, dict[str, Estimate]] = {}
    for name, (L, y) in sequences.items():
        for length in range(4, len(L) + 1):
            limits = _limits(L, y, lengths=range(length, length + 1), left_out=range(1))
            if np.isfinite(limits).any():
                smallest = sizes[len(L) - length]
                drift.setdefault(smallest, {})[name] = consensus(limits)
    return drift_table(drift)


def scaled_lifetimes(table: pd.DataFrame, z: float) -> pd.DataFrame:
    """L, p and y = ln(tau/L^z), as `Fit.data`."""
    return table[["L", "p"]].assign(y=table["log_tau"] - z * np.log(table["L"]))


def points_round(p_c: Estimate, L: Array, estimates: Array, residual: Array) -> pd.DataFrame:
    """Estimates of p_c against 1/L, as `Fit.points`."""
    points = {
        "L": L,
        "x": 1 / L,
        "scaled": estimates,
        "fitted": p_c.value,
        "residual": residual,
        "used": True,
    }
    return with_limit(pd.DataFrame(points), p_c)


def prepared(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The largest sizes, and the fewest values of p that any of them has."""
    if missing := {"L", "p", "log_tau", "rho", "m"} - set(table):
        raise ValueError(f"the table lacks the columns {', '.join(sorted(missing))}")
    largest = np.unique(table["L"])[-MAX_SIZES:]
    table = table[table["L"].isin(largest)]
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
    p_c, scatter = _p_c(curves)
    coarser = _p_c(Curves(table, centre, count - 1))
    estimates = {"p_c": Estimate(p_c, float(np.hypot(scatter, coarser.value - p_c)))}
    estimates |= _exponents(curves, estimates["p_c"])

    L = curves.L[1:-1]
    of_tau = curves.estimates_of_p_c("log_tau")
    both = np.concatenate([of_tau, curves.estimates_of_p_c("minus_log_rho")])
    sequences = {"p_c": Terms(L, of_tau), **curves.sequences(p_c)}
    return Fit(
        estimates=estimates,
        quality=scatter,
        sizes=sizes_of(curves.L),
        data=scaled_lifetimes(table, estimates["z"].value),
        points=points_round(estimates["p_c"], np.tile(L, 2), both, residual=both - p_c),
        drift=_drift(sequences, curves.L),
        labels=("$1/L$", r"$p$ at the crossings of $\tau$ and $\rho$", r"$\ln\,(\tau/L^z)$"),
    )
