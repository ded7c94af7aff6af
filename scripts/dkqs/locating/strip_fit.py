"""The threshold and the exponents from strips of every even size, at two close values of p.

The two give ln tau, -ln rho and their slopes in p. Three linear fits follow:

    ln tau             = z ln L + c + (p - p_c) d ln tau/dp + b_1/L + b_2 L^-omega + higher powers of 1/L,
    -ln rho at p_c     = (beta/nu_perp) ln L + c + corrections,
    ln |d ln tau/dp|   = (1/nu_perp) ln L + c + corrections.

There is no noise, so an error is the change under what cannot be known: the scatter over the smallest size,
omega and the higher powers, combined with the change when the strips keep fewer states.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.correction_series import design, ensemble_fit, least_squares
from dkqs.fss.fit import Estimate, Fit
from dkqs.fss.sequences import consensus

OMEGAS = np.arange(0.85, 1.4, 0.1)  # a strip cannot tell this correction from that of its ends, 1/L
SMALLEST_SHARES = (1 / 8, 1 / 6, 1 / 5, 1 / 4)  # of the largest size, for the smallest one of a fit
# How many higher corrections a series has, and the factor on its scatter. A shorter one magnifies the
# truncation less, but its bias can exceed its scatter: by half on the bond line.
SERIES = {3: 1, 2: 2, 1: 2}


class StripPair(NamedTuple):
    """The strips at p = centre - step and centre + step. Each has the rows L, ln tau and -ln rho."""

    below: Array
    above: Array
    centre: float
    step: float


class StageFit(NamedTuple):
    """The fit of the strips of one length and one number of states."""

    fit: Fit
    width: float  # the range of p over which ln tau of the longest strip changes by 1
    wants_sites: bool  # whether the corrections to scaling limit it, rather than the truncation


class Member(NamedTuple):
    """The result of one choice of the sizes and the corrections."""

    p_c: float  # relative to the centre
    z: float
    beta_over_nu: float
    nu_perp: float


P_C, Z = Member._fields.index("p_c"), Member._fields.index("z")  # their columns in an ensemble


def _power_of_L(L: Array, corrections: list[float], logarithm: Array) -> float:
    coefficients, *_ = least_squares(design(L, np.array(corrections)), logarithm)
    return coefficients[0]


def _member(
    values: Array, slopes: Array, omega: float, higher: tuple[float, ...], length: int, terms: int
) -> Member:
    """Make one fit. ln tau gets `length` of the `higher` corrections, and the less precise rest `terms`."""
    L, log_tau, minus_log_rho = values
    _, tau_slope, rho_slope = slopes
    series = design(L, np.array([1, omega, *higher[:length]]))
    coefficients, *_ = least_squares(np.column_stack([-tau_slope, series]), log_tau)
    shift, z, *_ = coefficients

    corrections = [omega, *higher[:terms]]
    beta_over_nu = _power_of_L(L, corrections, minus_log_rho + shift * rho_slope)
    log_slope = np.log(np.abs(tau_slope))
    inv_nu = _power_of_L(L, corrections, log_slope)
    # The amplitude of tau depends on p too, which corrects the slope by L^(-1/nu).
    for _ in range(2):
        inv_nu = _power_of_L(L, [abs(inv_nu), *corrections], log_slope)
    return Member(shift, z, beta_over_nu, 1 / inv_nu)


def _ensemble(pair: StripPair, length: int) -> tuple[Array, Array]:
    """The members as rows, and the smallest size of each."""
    values = (pair.above + pair.below) / 2
    slopes = (pair.above - pair.below) / (2 * pair.step)
    L, _, _ = values
    z = _member(values, slopes, OMEGAS[0], higher=(2, 3), length=2, terms=1).z
    members = []
    smallest = []
    for share, omega, higher, terms in product(SMALLEST_SHARES, OMEGAS, [(2, 3, 4), (z, 2, 3)], (1, 2)):
        used = share * L[-1] <= L
        members.append(_member(values[:, used], slopes[:, used], omega, higher, length, terms))
        smallest.append(L[used][0])
    return np.array(members), np.array(smallest)


def _shown(pair: StripPair, longest: int) -> pd.DataFrame:
    """About eight of the sizes, for the fit's table and its figure."""
    tables = []
    for (L, log_tau, _), shift in ((pair.below, -pair.step), (pair.above, pair.step)):
        table = pd.DataFrame({"L": L, "p": pair.centre + shift, "log_tau": log_tau})
        tables.append(table.iloc[:: -(longest // 16)])
    return pd.concat(tables)


def fit_strips(pair: StripPair, coarse: StripPair, longest: int) -> StageFit:
    """Fit the strips with the series that gives the most precise threshold. `coarse` has fewer states."""
    table = _shown(pair, longest)
    _, log_tau_below, _ = pair.below
    _, log_tau_above, _ = pair.above
    width = 2 * pair.step / abs(log_tau_above[-1] - log_tau_below[-1])

    candidates = []
    for length, margin in SERIES.items():
        members, smallest = _ensemble(pair, length)
        coarse_members, _ = _ensemble(coarse, length)
        truncation = np.abs(np.median(members - coarse_members, axis=0))
        members[:, P_C] += pair.centre
        values, scatter = np.array([consensus(column) for column in members.T]).T
        scatter[[P_C, Z]] *= margin  # the other two come from series of their own
        errors = np.hypot(scatter, truncation)

        estimates = {}
        for name, value, error in zip(Member._fields, values.tolist(), errors.tolist(), strict=True):
            estimates[name] = Estimate(value, error)
        fit = ensemble_fit(table, estimates, members, smallest)
        candidates.append(StageFit(fit, width, wants_sites=bool(scatter[P_C] > truncation[P_C])))
    return min(candidates, key=lambda one: one.fit.p_c_err)
