"""The noise of data that come without error bars, from how rough each size's curve is.

The noise may change by orders of magnitude along a curve and between sizes. So ln dy is fitted to the
differences as a smooth function of the place on the curve, of y, its slope and L.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebvander

from dkqs.arrays import Array
from dkqs.fss.ansatz import Ansatz, Solved
from dkqs.reading.scatter import Stencils, stencils, typical

ORDERS = (3, 6)  # of the differences of a raw curve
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
EXTRA_DEGREE = 4
CLEAR_CORRELATION = 3.0  # standard deviations
MOST_CORRELATED = 0.98


def _profile_designs(data: pd.DataFrame, place: Array, steepness: Array | None) -> Iterator[Array]:
    log_L = np.log(data["L"].to_numpy())
    log_L -= log_L.mean()
    size = np.abs(data["y"].to_numpy())
    extras = [[], [np.log(size + 1e-6 * np.median(size) + 1e-300)]]
    if steepness is not None:
        # A response and its fluctuations grow together.
        extras += [[*extra, np.log(steepness + 0.3 * np.median(steepness) + 1e-300)] for extra in extras]
    for degree, extra, with_L in product(PROFILE_DEGREES, extras, (0, 1, 3)):
        shape = chebvander(2 * place - 1, degree)
        if with_L <= degree + 1:
            yield np.column_stack([shape, *extra, shape[:, :with_L] * log_L[:, None]])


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
    """dy of each row. `place`, from 0 to 1, says where on its curve the row lies."""
    every = slice(None, None, -(-len(differences) // MOST_DIFFERENCES))
    used = Stencils(used.rows[every], used.weights[every])
    squares = differences[every] ** 2
    usual = pd.Series(squares).groupby(data["L"].to_numpy()[used.rows[:, 0]]).transform("median").to_numpy()
    squares = squares + QUIETEST**2 * (usual + 1e-4 * np.mean(squares)) + 1e-300
    best = np.inf, np.empty(0)
    for design in _profile_designs(data, place, steepness):
        if design.shape[1] <= max(1, len(squares) / DIFFERENCES_A_TERM):
            misfit, coefficients = _fit_profile(used.mean(design), squares)
            best = min(best, (misfit, design @ coefficients), key=lambda pair: pair[0])
    # No difference is centred on the ends of a curve, so the profile must not run away there.
    measured = used.mean(best[1])
    dy = np.exp(np.clip(best[1], measured.min() - 0.3, measured.max() + 0.7))
    return dy * np.sqrt(np.mean(np.minimum(squares / used.mean(dy**2), 4.0**2)))


def _raw_differences(data: pd.DataFrame, order: int) -> tuple[Stencils, Array, Array]:
    """Of ln y where that is smoother; the last array turns their noise back into that of y."""
    y = data["y"].to_numpy()
    used = stencils(data["L"].to_numpy(), data["p"].to_numpy(), order)
    if y.min() > 0 and typical(used.of(np.log(y)) * used.mean(y)) < 1.1 * typical(used.of(y)):
        return used, used.of(np.log(y)), y
    return used, used.of(y), np.ones(len(y))


def _highest_order(data: pd.DataFrame) -> int:
    return min(ORDERS[1], data.groupby("L").size().max() - 2)


def looks_noisy(data: pd.DataFrame) -> bool:
    """By the raw curves alone. On a coarse grid this misses faint noise, and can take bends for noise."""
    if (highest := _highest_order(data)) <= ORDERS[0]:
        return False
    y = data["y"].to_numpy()
    low, high = (
        typical(stencils(data["L"].to_numpy(), data["p"].to_numpy(), order).of(y))
        for order in (ORDERS[0], highest)
    )
    return high >= STILL_ROUGH * low and high > ROUNDING * np.median(np.abs(y))


def noise_of_curves(data: pd.DataFrame) -> Array:
    """dy from the raw curves: too large wherever the grid is too coarse for them."""
    used, differences, unit = _raw_differences(data, max(1, min(_highest_order(data), ORDERS[0] + 2)))
    place = data.groupby("L")["p"].rank(pct=True).to_numpy()
    return unit * _profile(data, place, used, differences)


def residual_differences(ansatz: Ansatz, theta: Array, order: int) -> tuple[Stencils, Array]:
    """Differences of a fit's residuals in units of its errors, enlarged by what the fit itself absorbs."""
    at = ansatz.evaluate(theta)
    used = stencils(ansatz.rows.log_L, ansatz.rows.p, order)
    kept = 1 - np.sum(used.of(at.span.orthonormal) ** 2, axis=1)
    telling = kept > 0.2
    used = Stencils(used.rows[telling], used.weights[telling])
    return used, used.of(at.residual) / np.sqrt(kept[telling])


def residuals_are_noise(ansatz: Ansatz, theta: Array) -> bool | None:
    """Noise stays when the fit or the differences get a higher order, and misfit does not.

    None if the rows are too few to tell.
    """
    finer = replace(ansatz, degree=ansatz.degree + EXTRA_DEGREE)
    if finer.dof() < len(ansatz.rows.p) / 4:
        return None
    found = [
        residual_differences(*case)[1] for case in ((ansatz, theta, 3), (finer, theta, 3), (finer, theta, 6))
    ]
    if len(found[2]) < 2 * DIFFERENCES_A_TERM:
        return None
    first, finer_fit, finer_both = map(typical, found)
    level = np.median(ansatz.rows.weight * (1 if ansatz.rows.logarithmic else np.abs(ansatz.rows.y)))
    return bool(finer_fit > 0.65 * first and finer_both > 0.55 * finer_fit and finer_both > ROUNDING * level)


def shows_in_curves(data: pd.DataFrame, dy: Array) -> bool:
    """Noise is in every difference of the raw curves, even where they bend least; a fit's misfit is not."""
    used = stencils(data["L"].to_numpy(), data["p"].to_numpy(), _highest_order(data) + 1)
    ratios = np.abs(used.of(data["y"].to_numpy())) / np.sqrt(used.mean(dy**2))
    return bool(np.quantile(ratios, 0.25) > QUARTILE_OF_NORMAL / 2)


def noise_of_residuals(data: pd.DataFrame, ansatz: Ansatz, theta: Array) -> Array | None:
    """dy from what a flexible collapse of all rows leaves; unlike the raw curves, that has no sharp bends."""
    rows = ansatz.rows
    used, differences = residual_differences(ansatz, theta, ORDERS[0])
    if len(differences) < 2 * DIFFERENCES_A_TERM:
        return None
    # Out of units of the old errors, whose bumps the new profile would otherwise have to undo.
    differences = differences * np.exp(used.mean(-np.log(rows.weight)))
    at = ansatz.evaluate(theta)
    rank = pd.Series(at.x).rank(pct=True).to_numpy()
    return _profile(data, rank, used, differences, np.abs(at.slope / rows.weight)) * (
        data["y"].to_numpy() if rows.logarithmic else 1
    )


def serial_correlation(best: Solved) -> float:
    """Of the noise in successive rows, as after reweighting or in a time series; 0 unless it is clear."""
    same_curve = np.diff(best.ansatz.rows.log_L) == 0
    earlier = best.residual[:-1][same_curve]
    later = best.residual[1:][same_curve]
    seen = float(earlier @ later / (best.chi2 + 1e-300))
    if seen * np.sqrt(len(earlier)) < CLEAR_CORRELATION:
        return 0.0
    # The fit absorbs the slowest part of such noise, but the error bars still say how large it is.
    return float(np.clip(1 - np.mean((later - earlier) ** 2) / 2, seen, MOST_CORRELATED))
