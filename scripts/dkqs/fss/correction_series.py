"""A critical point from precise values, by fitting a power of L times the series of its corrections.

The exponents of that series are sums of a few generators: the leading irrelevant exponent omega, 2 from the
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
from dkqs.fss.sequences import NEAREST, Curves, consensus, prepared, rough_p_c
from dkqs.settings import suggests_keywords

OMEGAS = np.arange(0.605, 1.8, 0.01)  # off the round numbers, where two terms would be one
TERMS = (4, 5, 6)  # more of them only magnify rounding
SPARE_SIZES = 2  # beyond those that the unknowns take
LEFT_OUT = range(3)  # of the largest sizes
NAMES = ("p_c", "z", "beta_over_nu", "nu_perp", "m", "omega")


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


def least_squares(matrix: Array, y: Array) -> tuple[Array, float]:
    """The coefficients and the norm of the residual. No direction is cut off: the data have 14 digits."""
    orthogonal, triangle = np.linalg.qr(matrix)
    projected = orthogonal.T @ y
    return np.linalg.solve(triangle, projected), float(np.linalg.norm(y - orthogonal @ projected))


class Choice(NamedTuple):
    sizes: slice
    terms: int
    generators: tuple[float, ...]  # beside omega


def _fitted(curves: Curves, choice: Choice, centre: float) -> list[float]:
    """The values of NAMES. The lifetime and the density share p_c, which is what pins omega down."""
    L = curves.L[choice.sizes]
    names = ("log_tau", "minus_log_rho")
    y, slopes = (np.concatenate([curves.at(name, centre, k, choice.sizes) for name in names]) for k in (0, 1))

    def columns(omega: float, shifted_by: float | None = None) -> Array:
        return design(L, correction_exponents((omega, *choice.generators), choice.terms, shifted_by))

    def together(omega: float) -> tuple[Array, float]:
        return least_squares(np.column_stack([-slopes, block_diag(*[columns(omega)] * 2)]), y)

    omega = float(min(OMEGAS, key=lambda omega: together(omega)[1]))
    found = together(omega)[0]
    p_c = centre + found[0]
    z = found[1]
    beta_over_nu = found[choice.terms + 3]
    # The amplitude of tau depends on p too, which corrects the slope by L^(-1/nu).
    log_slope = np.log(np.abs(curves.at("log_tau", p_c, 1, choice.sizes)))
    inv_nu = least_squares(columns(omega), log_slope)[0][0]
    for _ in range(3):
        inv_nu = least_squares(columns(omega, abs(inv_nu)), log_slope)[0][0]
    # Sites that are close together add 1/<N> to m.
    of_m = columns(omega, abs(1 - beta_over_nu))[:, 1:]
    m = least_squares(of_m, curves.at("m", p_c, sizes=choice.sizes))[0][0]
    return [p_c, z, beta_over_nu, 1 / inv_nu, m, omega]


def _choices(count: int, z: float) -> list[Choice]:
    return [
        Choice(slice(start, count - end), terms, generators)
        for terms, end, generators in product(TERMS, LEFT_OUT, [(2,), (2, z)])
        if (start := count - end - (terms + 3 + SPARE_SIZES)) >= 0
    ]


def _ensemble(curves: Curves, centre: float) -> tuple[list[Choice], Array]:
    z = 2.0
    for _ in range(3):  # the fit is linear in p, so it is repeated from its own estimate
        choices = _choices(len(curves.L), z)
        found = np.array([_fitted(curves, choice, centre) for choice in choices])
        centre, z = np.median(found[:, :2], axis=0)
        if not curves.range[0] <= centre <= curves.range[1] or z <= 0:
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
    if table["L"].nunique() < (needed := TERMS[1] + 3 + SPARE_SIZES):
        raise UnsupportedFit(f"the series needs {needed} sizes: add some")
    centre = rough_p_c(table)
    count = min(NEAREST, values)
    curves = Curves(table, centre, count)
    choices, found = _ensemble(curves, centre)
    coarser = np.median(_ensemble(Curves(table, centre, count - 1), centre)[1], axis=0)
    estimates = {}
    terms = np.array([choice.terms for choice in choices])
    for name, members, other in zip(NAMES, found.T, coarser, strict=True):
        value, scatter = consensus(members)
        # The series may still be moving when it is cut off.
        unfinished = np.median(members[terms == terms.max()]) - np.median(members[terms == terms.min()])
        estimates[name] = Estimate(value, math.hypot(scatter, unfinished, value - other))
    return ensemble_fit(table, estimates, found, np.array([curves.L[choice.sizes][0] for choice in choices]))


def ensemble_fit(table: pd.DataFrame, estimates: dict[str, Estimate], found: Array, smallest: Array) -> Fit:
    """`found` has a row for each member, whose smallest size is given, and a column for each estimate."""
    drift = {
        L: dict(zip(estimates, map(consensus, found[smallest == L].T), strict=True))
        for L in np.unique(smallest)
    }
    p_c, error = estimates["p_c"]
    points = {"L": smallest, "x": 1 / smallest, "scaled": found[:, 0], "fitted": p_c}
    return Fit(
        estimates,
        error,
        sizes_of(table["L"]),
        table[["L", "p"]].assign(y=table["log_tau"] - estimates["z"].value * np.log(table["L"])),
        pd.DataFrame(points).assign(residual=found[:, 0] - p_c, used=True),
        drift_table(drift),
        ("$1/L$, the smallest of a fit", "$p_c$ of each fit", r"$\ln\,(\tau/L^z)$"),
    )
