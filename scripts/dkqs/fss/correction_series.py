"""A critical point from precise values, by fitting a power of L times the series of its corrections.

Such a series of corrections to scaling is due to Wegner, Phys. Rev. B 5, 4529 (1972).

At p_c, ln tau = z ln L + a + sum_k b_k L^-e_k, and -ln rho is the same with beta/nu. Both are linearised in
p, so that one linear fit gives p_c and the two exponents.

The exponents e_k are sums of a few generators: the leading irrelevant exponent omega, 2 from the
lattice, and z from the time step. Omega is fitted. The scatter over terms and sizes gives the errors.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from dkqs.arrays import Array
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit, as_a_fit, drift_table, sizes_of
from dkqs.fss.sequences import NEAREST, Curves, consensus, points_round, prepared, rough_p_c, scaled_lifetimes
from dkqs.settings import suggests_keywords

OMEGAS = np.arange(0.605, 1.8, 0.01)  # off the round numbers, where two terms would be one
TERMS = (4, 5, 6)  # more of them only magnify rounding
SPARE_SIZES = 2  # beyond those that the unknowns take
LEFT_OUT = range(3)  # of the largest sizes
LEADING_UNKNOWNS = 3  # beside the terms: p_c, the exponent and the amplitude


class _Critical(NamedTuple):
    """The threshold and the exponents of one fit."""

    p_c: float
    z: float
    beta_over_nu: float
    nu_perp: float
    m: float
    omega: float


class LinearFit(NamedTuple):
    """The coefficients of a linear fit, and the norm of its residual."""

    coefficients: Array
    misfit: float


NAMES = _Critical._fields


def correction_exponents(generators: Sequence[float], count: int, shifted_by: float | None = None) -> Array:
    """The smallest sums of the generators.

    `shifted_by` adds a second series, which starts at that exponent.
    """
    sums = np.zeros(1)
    for generator in generators:
        sums = np.add.outer(sums, generator * np.arange(count + 1)).ravel()
    if shifted_by is not None:
        sums = np.append(sums, sums + shifted_by)
    return np.unique(sums.round(9))[1 : count + 1]


def design(L: Array, exponents: Array) -> Array:
    """The columns ln L, 1 and the corrections."""
    x = L / L[0]
    return np.column_stack([np.log(x), np.ones(len(L)), x[:, None] ** -exponents])


def least_squares(matrix: Array, y: Array) -> LinearFit:
    """The coefficients and the norm of the residual. No direction is cut off: the data have 14 digits."""
    orthogonal, triangle = np.linalg.qr(matrix)
    projected = orthogonal.T @ y
    residual = y - orthogonal @ projected
    return LinearFit(np.linalg.solve(triangle, projected), float(np.linalg.norm(residual)))


class Choice(NamedTuple):
    """One member of the ensemble of fits."""

    sizes: slice
    terms: int
    generators: tuple[float, ...]  # beside omega


def _fitted(curves: Curves, choice: Choice, centre: float) -> _Critical:
    """Fit the lifetime and the density together. They share p_c, which pins omega down."""
    L = curves.L[choice.sizes]

    def of_both(derivative: int) -> Array:
        names = ("log_tau", "minus_log_rho")
        return np.concatenate([curves.at(name, centre, derivative, choice.sizes) for name in names])

    y = of_both(derivative=0)
    slopes = of_both(derivative=1)

    def columns(omega: float, shifted_by: float | None = None) -> Array:
        return design(L, correction_exponents((omega, *choice.generators), choice.terms, shifted_by))

    def together(omega: float) -> LinearFit:
        own = columns(omega)
        return least_squares(np.column_stack([-slopes, block_diag(own, own)]), y)

    omega = float(min(OMEGAS, key=lambda omega: together(omega).misfit))
    shift, *of_series = together(omega).coefficients
    z, beta_over_nu = np.reshape(of_series, (2, -1))[:, 0]  # each series starts with ln L
    p_c = centre + shift

    # The amplitude of tau depends on p too, which corrects the slope by L^(-1/nu).
    log_slope = np.log(np.abs(curves.at("log_tau", p_c, derivative=1, sizes=choice.sizes)))
    inv_nu, *_ = least_squares(columns(omega), log_slope).coefficients
    for _round in range(3):
        inv_nu, *_ = least_squares(columns(omega, shifted_by=abs(inv_nu)), log_slope).coefficients

    # Sites that are close together add 1/<N> to m.
    without_log_L = columns(omega, shifted_by=abs(1 - beta_over_nu))[:, 1:]
    m, *_ = least_squares(without_log_L, curves.at("m", p_c, sizes=choice.sizes)).coefficients
    return _Critical(p_c, z, beta_over_nu, 1 / inv_nu, m, omega)


def _sizes_needed(terms: int) -> int:
    return terms + LEADING_UNKNOWNS + SPARE_SIZES


def _choices(count: int, z: float) -> list[Choice]:
    """List the members of the ensemble that `count` sizes allow."""
    choices = []
    for terms, dropped, generators in product(TERMS, LEFT_OUT, [(2,), (2, z)]):
        end = count - dropped
        start = end - _sizes_needed(terms)
        if start >= 0:
            choices.append(Choice(slice(start, end), terms, generators))
    return choices


def _ensemble(curves: Curves, centre: float) -> tuple[list[Choice], Array]:
    """The choices, and what each finds, as [choice, quantity]."""
    low, high = curves.range
    z = 2.0
    for _ in range(3):  # the fit is linear in p, so it is repeated from its own estimate
        choices = _choices(len(curves.L), z)
        found = np.array([_fitted(curves, choice, centre) for choice in choices])
        median = _Critical(*np.median(found, axis=0))
        centre = median.p_c
        z = median.z
        if not low <= centre <= high or z <= 0:
            raise UnsupportedFit(
                "the series finds no critical point in the range of p: widen it, or use even sizes"
            )
    return choices, found


@suggests_keywords
@as_a_fit
def critical_series(table: pd.DataFrame) -> Fit:
    """Find a critical point and its exponents from exact rings, by a fit of the corrections to scaling.

    It is about ten times as precise as `critical_point`, but needs values with 14 digits.

    Args:
        table: The columns L, p, log_tau, rho and m, for at least 10 sizes with 5 close values of p each.

    Returns:
        A `Fit` of `p_c`, `z`, `beta_over_nu`, `nu_perp`, the critical `m` and `omega`.
    """
    table, values = prepared(table)
    needed = _sizes_needed(min(TERMS) + 1)  # two lengths of the series, so that they can be compared
    if table["L"].nunique() < needed:
        raise UnsupportedFit(f"the series needs {needed} sizes: add some")
    centre = rough_p_c(table)
    count = min(NEAREST, values)
    curves = Curves(table, centre, count)
    choices, found = _ensemble(curves, centre)
    _, found_coarser = _ensemble(Curves(table, centre, count - 1), centre)
    coarser = np.median(found_coarser, axis=0)
    estimates = {}
    terms = np.array([choice.terms for choice in choices])
    for name, members, other in zip(NAMES, found.T, coarser, strict=True):
        value, scatter = consensus(members)
        # The series may still be moving when it is cut off.
        unfinished = np.median(members[terms == terms.max()]) - np.median(members[terms == terms.min()])
        estimates[name] = Estimate(value, math.hypot(scatter, unfinished, value - other))
    smallest = np.array([curves.L[choice.sizes].min() for choice in choices])
    return ensemble_fit(table, estimates, found, smallest)


def ensemble_fit(table: pd.DataFrame, estimates: dict[str, Estimate], found: Array, smallest: Array) -> Fit:
    """Make a `Fit` of an ensemble. `found` is [member, estimate], and `smallest` each member's least L."""
    drift = {}
    for L in np.unique(smallest):
        by_quantity = found[smallest == L].T
        drift[L] = dict(zip(estimates, map(consensus, by_quantity), strict=True))
    p_c, error = estimates["p_c"]
    members_p_c = found[:, 0]
    return Fit(
        estimates=estimates,
        quality=error,
        sizes=sizes_of(table["L"]),
        data=scaled_lifetimes(table, estimates["z"].value),
        points=points_round(estimates["p_c"], smallest, members_p_c, residual=members_p_c - p_c),
        drift=drift_table(drift),
        labels=("$1/L$, the smallest of a fit", "$p_c$ of each fit", r"$\ln\,(\tau/L^z)$"),
    )
