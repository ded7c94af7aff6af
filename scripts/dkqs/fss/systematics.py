"""The systematic error of a collapse: how far theta moves among the fits that the rows cannot rule out.

Each function here names some such fits and returns their spread. What the bootstrap already counts is taken
off, so that noise is not counted twice. The covariances add.

    The other fits                            What is taken off
    the variants: the next window, the next   a shift of s standard deviations counts by the factor
    smallest size, a further correction       sqrt(1 - (chance/s)^2), and not at all below `chance`
    other values of omega, each weighted      the variance that the parabola of chi^2 and the variants give
    by exp(-chi^2/2) and by its prior
    for a fit with no correction, the ones    nothing
    that the noise could hide
    the square of a clear correction          nothing
    for BKT, the flow to its next order       nothing

Where the rows are exact, or no candidate fits them, no shift can be put down to noise. The candidate is then
the steadiest, and its variants count in full and more.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtr, softmax

from dkqs.arrays import Array
from dkqs.fss.ansatz import OMEGA_SPREAD, Solved, covariance_of
from dkqs.fss.drifts import Drift, hidden_correction
from dkqs.fss.forms import BKT, OMEGA
from dkqs.fss.noise import serial_correlation
from dkqs.fss.search import Choice, Variants

SAFETY = 2.0  # the steadiest of many candidates is steadier than it deserves
TOO_GOOD = 1e-3  # the chance of so small a chi^2
# The standard deviations of a shift that are put down to chance. They are fewer where rows had to be cut,
# which shows the ansatz to be incomplete. The values are set by the coverage of the intervals.
CHANCE_SHIFT, CHANCE_SHIFT_AFTER_CUT = 2.0, 0.6
OMEGA_STEPS = np.linspace(-2.4, 2.4, 9)  # standard deviations of its prior
NEXT_ORDER_OF_FLOW = 0.5  # at p_c the stiffness is known to vary as 1 / (l + ln(l) / 2)
PARABOLA_SLACK = 1.3  # on the error; the bootstrap already shows so much of the departure


def _largest_of(shifts: Array) -> Array:
    """A covariance whose errors are the largest shifts, correlated as the shifts are."""
    largest = np.abs(shifts).max(axis=0, initial=0)
    total = np.linalg.norm(shifts, axis=0) + 1e-300
    scaled = shifts * largest / total
    return scaled.T @ scaled


def _has_all_rows(search: Variants, choice: Choice) -> bool:
    widest, *_ = search.candidates(choice.order)
    return choice == widest


def of_consistent(search: Variants, choice: Choice) -> Array:
    """The covariance from the variants of a candidate that fits within the noise."""
    shifts = search.shifts(choice)
    chance = CHANCE_SHIFT if _has_all_rows(search, choice) else CHANCE_SHIFT_AFTER_CUT
    significance = np.maximum(search.significances(choice), chance)
    shifts[:, :OMEGA] *= np.sqrt(1 - (chance / significance) ** 2)
    if _has_all_rows(search, choice):
        shifts[:, OMEGA] = 0  # its error is left to `of_other_omegas`
    return _largest_of(shifts)


def of_steadiest(search: Variants, choice: Choice) -> Array:
    """The covariance from the variants of a candidate that was chosen because they move it least."""
    shifts = SAFETY * search.shifts(choice)
    if search.setting.noisy:
        return _largest_of(shifts)
    shifts = np.vstack([shifts, search.shifts_with_logarithm(choice)])
    # Exact rows get no bootstrap, so what their misfit leaves open is counted here.
    best = search.solved(choice)
    return _largest_of(shifts) + best.covariance * best.chi2 / best.dof


def of_other_omegas(best: Solved, counted: Array) -> Array:
    """The shift of theta that other values of omega add to the covariance that is `counted` already.

    chi^2 is far from a parabola in omega: it can have a narrow dip, and a slow correction biases most.
    """
    ansatz = best.ansatz
    if not (ansatz.likely_omega and ansatz.free[OMEGA]):
        return np.zeros(len(best.theta))
    omegas = ansatz.likely_omega * np.exp(OMEGA_SPREAD * OMEGA_STEPS)
    omegas = np.unique(np.clip(omegas, *ansatz.bounds[OMEGA]))
    fits = [ansatz.with_omega(omega).solve(best.theta, tol=1e-5) for omega in omegas]

    chi2 = np.array([fit.chi2 for fit in fits]) / best.excess_variance
    pulls = np.log(omegas / ansatz.likely_omega) / OMEGA_SPREAD
    chances = softmax(-(chi2 + pulls**2) / 2)

    shifts = np.array([fit.theta - best.theta for fit in fits])
    sigmas = np.array([fit.sigma for fit in fits])
    variance = chances @ (shifts**2 + sigmas**2)
    excess = variance - PARABOLA_SLACK**2 * best.sigma**2 - counted.diagonal()
    direction = np.sign(chances @ shifts)
    return direction * np.sqrt(np.maximum(0, excess))


def of_size_of_correction(best: Solved) -> Array:
    """The covariance from the part of g that only its prior holds."""
    ansatz = best.ansatz
    moves = np.zeros((len(best.theta), len(ansatz.evaluate(best.theta).pulls)))
    if moves.size and ansatz.free.any():
        jacobian = ansatz.linearised(best.theta).jacobian
        moves[ansatz.free] = covariance_of(jacobian) @ jacobian[len(best.residual) : -1].T
    return moves @ moves.T


def of_square_of_correction(search: Variants, choice: Choice) -> Array:
    """The shift of theta by a second-order correction, which noise hides.

    If the correction is a share c of y, the next term of its series is about c times as large.
    """
    best, plain = search.solved(choice), search[choice._replace(order=0)]
    if plain is None or not (search.setting.noisy and search.shows_correction(choice)):
        return np.zeros(len(best.theta))
    rows = best.ansatz.rows
    at = best.ansatz.evaluate(best.theta)
    is_smallest = rows.log_L == rows.log_L.min()
    correction = at.correction * rows.form.weighted(rows, best.theta).scale
    share = np.linalg.norm(correction[is_smallest]) / np.linalg.norm(at.level[is_smallest])
    return (best.theta - plain.theta) * plain.ansatz.free * min(share, 1)


def of_next_order_of_flow(best: Solved) -> Array:
    """The shift of theta in a BKT fit. The term is too slow for any other variant to show."""
    rows = best.ansatz.rows
    if not isinstance(rows.form, BKT):
        return np.zeros(len(best.theta))
    rows = rows._replace(form=replace(rows.form, next_order=NEXT_ORDER_OF_FLOW))
    start = best.theta.copy()
    place = rows.form.names.index("ln_L0")
    length = np.mean(rows.log_L) + rows.form.log_unit - start[place]
    start[place] += NEXT_ORDER_OF_FLOW * np.log(length)  # which keeps the middle size in its place
    return replace(best.ansatz, rows=rows, next_terms=None).solve(start, tol=1e-5).theta - best.theta


def effective_noise(search: Variants, choice: Choice) -> float:
    """The noise of one weighted row, as a slow drift feels it; correlated rows repeat each other."""
    fit = search[choice._replace(order=1)] or search.solved(choice)
    if not search.setting.noisy:
        return np.sqrt(fit.chi2 / fit.dof) + 1e-12
    correlation = serial_correlation(fit)
    if chdtr(fit.dof, fit.chi2) < TOO_GOOD:
        # The correction has absorbed noise that the rows of a size share.
        correlation = max(correlation, 1 - fit.chi2 / fit.dof)
    rows_a_size = len(fit.residual) / len(search.sizes)
    rows_alike = min((1 + correlation) / (1 - correlation + 1e-9), rows_a_size)
    return np.sqrt(fit.excess_variance * rows_alike)


def of_hidden_correction(search: Variants, choice: Choice) -> Drift:
    """Estimate the effect of a correction with omega near 1 on a candidate that has none."""
    omega = float(np.clip(1, *search.setting.bounds[OMEGA]))
    noise = effective_noise(search, choice)
    return hidden_correction(search.solved(choice), search.rows.form.log_unit, omega, noise)
