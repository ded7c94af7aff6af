"""The noise of data that come without error bars, from how rough each size's curve is.

The noise may change by orders of magnitude along a curve and between sizes. So ln dy is fitted to the
differences as a smooth function of the place on the curve, of y, its slope and L.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebvander

from dkqs.arrays import Array
from dkqs.fss.ansatz import Ansatz, Solved
from dkqs.reading.scatter import Stencils, stencils, typical

# The orders of the differences. The low one cancels a parabola, and the high one nearly any smooth curve.
LOW_ORDER = 3
HIGH_ORDER = 6
STILL_ROUGH = 0.3  # a smooth curve's differences fall with their order, and those of noise do not
ROUNDING = 1e-9  # relative roughness that the arithmetic of a fit cannot get below
PROFILE_DEGREES = (0, 1, 2, 3, 4, 6, 8)
DIFFERENCES_A_TERM = 8  # at least, for each term of the profile
MOST_DIFFERENCES = 3000  # more would only take time
OVERLAP = 2.2  # neighbouring differences share rows, so this many count as one
TERM_PENALTY = 1.5  # on the log-likelihood; Akaike's 1 would follow chance bumps
TAILS = 6  # degrees of freedom of Student's t, so that a sharp bend does not pass for noise
QUIETEST = 0.03  # of a size's usual noise; a curve that saturates at 0 or 1 has none
QUARTILE_OF_NORMAL = 0.32  # of |z|
EXTRA_DEGREE = 4  # of a finer f, which removes most of a misfit and little of the noise
CLEAR_CORRELATION = 3.0  # standard deviations
MOST_CORRELATED = 0.98  # at 1, a whole curve would be worth one row


class Differences(NamedTuple):
    """Differences of successive rows, each scaled to the noise of one row."""

    stencils: Stencils
    values: Array


def _stencils_of(data: pd.DataFrame, order: int) -> Stencils:
    return stencils(data["L"].to_numpy(), data["p"].to_numpy(), order)


def _profile_designs(data: pd.DataFrame, place: Array, steepness: Array | None) -> Iterator[Array]:
    """The design matrix of each form that ln dy may have."""
    log_L = np.log(data["L"].to_numpy())
    log_L -= log_L.mean()
    size = np.abs(data["y"].to_numpy())
    log_size = np.log(size + 1e-6 * np.median(size) + 1e-300)
    extras = [[], [log_size]]
    if steepness is not None:
        # A response and its fluctuations grow together.
        log_steepness = np.log(steepness + 0.3 * np.median(steepness) + 1e-300)
        extras += [[log_steepness], [log_size, log_steepness]]
    for degree, extra, terms_with_L in product(PROFILE_DEGREES, extras, (0, 1, 3)):
        shape = chebvander(2 * place - 1, degree)
        if terms_with_L <= degree + 1:
            yield np.column_stack([shape, *extra, shape[:, :terms_with_L] * log_L[:, None]])


def _fit_profile(design: Array, squares: Array) -> tuple[float, Array]:
    """The penalised misfit and the coefficients of ln dy, by Fisher scoring."""
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ (np.log(squares) / 2 + 0.5)
    for _ in range(12):
        ratio = squares * np.exp(-2 * design @ coefficients)
        coefficients += inverse @ ((TAILS + 1) * ratio / (TAILS + ratio) - 1) * (TAILS + 3) / (2 * TAILS)
    log_dy = design @ coefficients
    misfit = np.sum(log_dy + (TAILS + 1) / 2 * np.log1p(squares * np.exp(-2 * log_dy) / TAILS))
    return misfit / OVERLAP + TERM_PENALTY * design.shape[1], coefficients


def _profile(
    data: pd.DataFrame, place: Array, used: Stencils, differences: Array, steepness: Array | None = None
) -> Array:
    """Fit dy of each row to the differences. `place`, from 0 to 1, is where on its curve the row lies."""
    stride = math.ceil(len(differences) / MOST_DIFFERENCES)
    used = Stencils(used.rows[::stride], used.weights[::stride])
    squares = differences[::stride] ** 2
    L = data["L"].to_numpy()[used.rows[:, 0]]
    usual = pd.Series(squares).groupby(L).transform("median").to_numpy()
    squares = squares + QUIETEST**2 * (usual + 1e-4 * np.mean(squares)) + 1e-300

    least_misfit = np.inf
    log_dy = np.empty(0)
    most_terms = max(1, len(squares) / DIFFERENCES_A_TERM)
    for design in _profile_designs(data, place, steepness):
        if design.shape[1] > most_terms:
            continue
        misfit, coefficients = _fit_profile(used.mean(design), squares)
        if misfit < least_misfit:
            least_misfit = misfit
            log_dy = design @ coefficients

    # No difference is centred on the ends of a curve, so the profile must not run away there.
    measured = used.mean(log_dy)
    dy = np.exp(np.clip(log_dy, measured.min() - 0.3, measured.max() + 0.7))
    # The profile gives the shape. The level is the mean square, in which none counts for over 4 errors.
    squared_pulls = np.minimum(squares / used.mean(dy**2), 4.0**2)
    return dy * np.sqrt(np.mean(squared_pulls))


def _highest_order(data: pd.DataFrame) -> int:
    return min(HIGH_ORDER, data.groupby("L").size().max() - 2)


def looks_noisy(data: pd.DataFrame) -> bool:
    """Whether the raw curves are rough. A coarse grid hides faint noise, and makes bends look like noise."""
    highest = _highest_order(data)
    if highest <= LOW_ORDER:
        return False
    y = data["y"].to_numpy()
    low = typical(_stencils_of(data, LOW_ORDER).of(y))
    high = typical(_stencils_of(data, highest).of(y))
    return high >= STILL_ROUGH * low and high > ROUNDING * np.median(np.abs(y))


def noise_of_curves(data: pd.DataFrame) -> Array:
    """Estimate dy from the raw curves. It is too large wherever the grid is too coarse for them."""
    order = max(1, min(_highest_order(data), LOW_ORDER + 2))
    used = _stencils_of(data, order)
    y = data["y"].to_numpy()
    place = data.groupby("L")["p"].rank(pct=True).to_numpy()
    of_y = used.of(y)
    if y.min() > 0:
        of_log_y = used.of(np.log(y))
        is_as_smooth = typical(of_log_y * used.mean(y)) < 1.1 * typical(of_y)
        if is_as_smooth:
            return y * _profile(data, place, used, of_log_y)
    return _profile(data, place, used, of_y)


def residual_differences(ansatz: Ansatz, theta: Array, order: int) -> Differences:
    """Differences of a fit's residuals in units of its errors, enlarged by what the fit itself absorbs."""
    at = ansatz.evaluate(theta)
    used = stencils(ansatz.rows.log_L, ansatz.rows.p, order)
    kept = 1 - np.sum(used.of(at.span.orthonormal) ** 2, axis=1)
    telling = kept > 0.2
    used = Stencils(used.rows[telling], used.weights[telling])
    return Differences(used, used.of(at.residual) / np.sqrt(kept[telling]))


def residuals_are_noise(ansatz: Ansatz, theta: Array) -> bool | None:
    """Whether the residuals stay, as only noise does, when the fit or the differences get a higher order.

    None if the rows are too few to tell.
    """
    finer = replace(ansatz, degree=ansatz.degree + EXTRA_DEGREE)
    if finer.dof() < len(ansatz.rows.p) / 4:
        return None
    of_high_order = residual_differences(finer, theta, HIGH_ORDER).values
    if len(of_high_order) < 2 * DIFFERENCES_A_TERM:
        return None
    first = typical(residual_differences(ansatz, theta, LOW_ORDER).values)
    finer_fit = typical(residual_differences(finer, theta, LOW_ORDER).values)
    finer_both = typical(of_high_order)
    stays = finer_fit > 0.65 * first and finer_both > 0.55 * finer_fit

    rows = ansatz.rows
    magnitude = rows.weight
    if not rows.logarithmic:
        magnitude = rows.weight * np.abs(rows.y)
    return bool(stays and finer_both > ROUNDING * np.median(magnitude))


def shows_in_curves(data: pd.DataFrame, dy: Array) -> bool:
    """Whether dy shows even where the raw curves bend least, as noise does and a fit's misfit does not."""
    used = _stencils_of(data, _highest_order(data) + 1)
    ratios = np.abs(used.of(data["y"].to_numpy())) / np.sqrt(used.mean(dy**2))
    return bool(np.quantile(ratios, 0.25) > QUARTILE_OF_NORMAL / 2)


def noise_of_residuals(data: pd.DataFrame, ansatz: Ansatz, theta: Array) -> Array | None:
    """Estimate dy from the residuals of a flexible collapse, which lack the raw curves' sharp bends."""
    rows = ansatz.rows
    used, differences = residual_differences(ansatz, theta, LOW_ORDER)
    if len(differences) < 2 * DIFFERENCES_A_TERM:
        return None
    # Out of units of the old errors, whose bumps the new profile would otherwise have to undo.
    differences = differences * np.exp(used.mean(-np.log(rows.weight)))
    at = ansatz.evaluate(theta)
    rank = pd.Series(at.x).rank(pct=True).to_numpy()
    noise = _profile(data, rank, used, differences, steepness=np.abs(at.slope / rows.weight))
    if rows.logarithmic:
        return noise * data["y"].to_numpy()
    return noise


def serial_correlation(best: Solved) -> float:
    """Measure the noise's correlation in successive rows, as after reweighting; 0 unless it is clear."""
    same_curve = np.diff(best.ansatz.rows.log_L) == 0
    earlier = best.residual[:-1][same_curve]
    later = best.residual[1:][same_curve]
    seen = float(earlier @ later / (best.chi2 + 1e-300))
    if seen * np.sqrt(len(earlier)) < CLEAR_CORRELATION:
        return 0.0
    # The fit absorbs the slowest part of such noise, but the error bars still say how large it is.
    return float(np.clip(1 - np.mean((later - earlier) ** 2) / 2, seen, MOST_CORRELATED))
