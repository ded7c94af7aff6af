"""The peak of a curve such as chi(p), and its limit over the sizes.

A curve is a table with the columns p, y and dy, sorted by p. Both p and y are positive, and dy may be 0.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # which loads its slow signal only on first use
from numpy.polynomial import Polynomial

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.fss.averaging import Average, Forms
from dkqs.fss.extrapolation import extrapolate
from dkqs.fss.fit import ASSUMED, UNKNOWN, Estimate, Fit, UnsupportedFit, as_a_fit, with_limit
from dkqs.fss.table import prepared
from dkqs.reading.account import column_names
from dkqs.reading.arrays import takes_arrays

TOP = 0.75  # of its height, above which a peak is fitted
FEWEST_POINTS = 5
DEGREE, CHECKING_DEGREE = 4, 6  # of polynomials in ln p; the next odd term is the first to move the peak
# A quartic across that top misplaces the peak by up to this share of its half-width. On exact curves of chi,
# for stars, rings, complete graphs and others, it was 0.004 to 0.021, and always in the same direction.
TRUNCATION = 0.02
LEAST_UNSEEN = 0.2  # of that bias; the two fits can agree by chance on a peak with a shoulder
LEAST_PROMINENCE, PROMINENT_ERRORS = 0.05, 4  # in ln y, and in the errors of a point
LOWEST_PEAK = 0.02  # of the highest; smaller bumps are no transition
FEWEST_SIZES = 4
USUAL_SHIFT = 0.6  # the power of 1/L; it is 1/2 in mean-field theory, less with hubs, and near 1 on a line
FALLING = 0.08  # the power of L, below which a peak has all but stopped; 1/ln L has it at L = 270,000
LEAST_FALL = 1.5  # the factor over all sizes, before a peak is said to tend to 0
NOMINAL_ERROR = 1e-3  # of an exact peak, for a power with no corrections fits none better
EXCLUDED = 9  # in chi^2, between two forms


class Peak(NamedTuple):
    place: Estimate
    height: Estimate
    half_width: float  # in ln p, at TOP
    fitted: Array  # at each row
    quality: float


def rows_of_peaks(curve: pd.DataFrame) -> list[int]:
    """Find the rows of the peaks that stand out of the noise, the highest first."""
    y = curve["y"].to_numpy()
    log_y = np.log(np.maximum(y, LOWEST_PEAK**2 * y.max(initial=1e-300)))
    errors = (curve["dy"] / y).rolling(5, center=True, min_periods=1).median().fillna(0).to_numpy()
    rows, found = scipy.signal.find_peaks(log_y, height=log_y.max() + math.log(LOWEST_PEAK), prominence=0)
    needed = np.maximum(LEAST_PROMINENCE, PROMINENT_ERRORS * errors[rows])
    is_peak = found["prominences"] > np.where(rows == y.argmax(), 0, needed)
    return sorted(rows[is_peak].tolist(), key=lambda row: -y[row])


def top_of(curve: pd.DataFrame, row: int) -> pd.DataFrame:
    """Select the rows around a peak's row that are above TOP, and at least FEWEST_POINTS."""
    y = curve["y"].to_numpy()
    is_outside = (y < TOP * y[row]) | (y > y[row])
    first = 1 + np.flatnonzero(is_outside[:row]).max(initial=-1)
    stop = row + np.flatnonzero(is_outside[row:]).min(initial=len(y) - row)
    side = FEWEST_POINTS // 2
    first = max(0, min(first, row - side, len(y) - FEWEST_POINTS))
    return curve.iloc[first : max(stop, row + side + 1, FEWEST_POINTS)]


class _Top(NamedTuple):
    """The maximum of one fitted polynomial, in x from -1 to 1."""

    x: Estimate
    log_y: Estimate
    polynomial: Polynomial
    cost: float


def _top(x: Array, log_y: Array, errors: Array, degree: int) -> _Top:
    weights = 1 / errors if errors.all() else np.ones(len(x))
    effects = np.linalg.pinv(np.vander(x, degree + 1, increasing=True) * weights[:, None]) * weights
    polynomial: Any = Polynomial(effects @ log_y)
    roots: Any = polynomial.deriv().roots()
    inside = [root.real for root in roots if not root.imag and abs(root) < 1]
    place: float = max(inside, key=polynomial, default=1.0)
    curvature = polynomial.deriv(2)(place)
    if not (curvature < 0 and polynomial(place) > polynomial(np.array([-1, 1])).max()):
        raise UnsupportedFit("the curve has no peak between its ends")
    powers = np.arange(degree + 1)
    on_slope = powers * place ** np.maximum(powers - 1, 0) @ effects
    on_height = place**powers @ effects
    return _Top(
        Estimate(place, float(np.linalg.norm(on_slope * errors) / -curvature)),
        Estimate(polynomial(place), float(np.linalg.norm(on_height * errors))),
        polynomial,
        float(np.sum(((log_y - polynomial(x)) * weights) ** 2)),
    )


def _corrected(found: Estimate, check: Estimate, scale: float, likely_bias: float = 0) -> Estimate:
    """Move an estimate towards the fit with more terms, as far as that can tell such a bias from noise."""
    difference = check.value - found.value
    noise_squared = abs(check.error**2 - found.error**2)
    share = likely_bias and likely_bias**2 / (likely_bias**2 + noise_squared)
    unseen_squared = max(1 - share, LEAST_UNSEEN**2) * likely_bias**2
    # The further terms are trusted to remove half of what they show; on exact curves they remove more.
    seen_squared = (1 - share / 2) ** 2 * max(difference**2 - noise_squared, 0)
    error = math.sqrt((scale * found.error) ** 2 + unseen_squared + seen_squared)
    return Estimate(found.value + share * difference, error)


def peak_of(curve: pd.DataFrame) -> Peak:
    """Fit a peak to all rows of a curve. Raises UnsupportedFit if they are too few, or have none."""
    if len(curve) < FEWEST_POINTS:
        raise UnsupportedFit(f"a peak needs {FEWEST_POINTS} values of the parameter, got {len(curve)}")
    p, y, dy = (curve[name].to_numpy(float) for name in ("p", "y", "dy"))
    middle = math.log(p[0] * p[-1]) / 2
    half = math.log(p[-1] / p[0]) / 2
    x = (np.log(p) - middle) / half
    degree = min(DEGREE, len(p) - 2)
    found = _top(x, np.log(y), dy / y, degree)
    try:
        check = _top(x, np.log(y), dy / y, min(CHECKING_DEGREE, len(p) - 1))
    except UnsupportedFit:  # noise has bent it
        check = found._replace(x=Estimate(found.x.value + found.x.error, found.x.error))
    quality = found.cost / (len(p) - degree - 1)
    scale = math.sqrt(max(1, quality)) if dy.all() else 0
    curvature = np.polyfit(x, np.log(y), 2)[0]  # over the whole top, which has less noise than at one place
    width = math.sqrt(math.log(TOP) / min(curvature, -1e-3))
    likely_bias = TRUNCATION / width**DEGREE  # in x; it grows as the values reach beyond the top
    if check.polynomial.degree() > DEGREE:
        x_top, x_error = _corrected(found.x, check.x, scale, likely_bias)
    else:  # no fit has the term that would show the bias
        x_top, x_error = _corrected(found.x, check.x, scale)
        x_error = math.hypot(x_error, likely_bias)
    log_height, relative = _corrected(found.log_y, check.log_y, scale)
    place = math.exp(middle + half * x_top)
    return Peak(
        Estimate(place, place * half * x_error),
        Estimate(math.exp(log_height), math.exp(log_height) * relative),
        half * width,
        np.exp(found.polynomial(x)),
        quality,
    )


def _line(x: Array, y: Array, dy: Array) -> tuple[Array, Array, float]:
    """Fit a straight line, and return its intercept and slope, their errors, and chi^2."""
    effects = np.linalg.pinv(np.column_stack([1 / dy, x / dy]))
    coefficients = effects @ (y / dy)
    cost = np.sum(((y - coefficients[0] - coefficients[1] * x) / dy) ** 2)
    return coefficients, np.linalg.norm(effects, axis=1), float(cost)


def _vanishing_cost(L: Array, y: Array, dy: Array) -> float:
    """chi^2 of the better of two forms that tend to 0: a power of L, and 1/(a + b ln L)."""
    return min(_line(np.log(L), np.log(y), dy / y)[2], _line(np.log(L), 1 / y, dy / y**2)[2])


def _is_moving(factor: float, power: float, error: float) -> bool:
    """Whether a peak goes on with this power of L. A small one counts if it has moved by a large factor."""
    return bool(power > FALLING or (factor > LEAST_FALL and power > 2 * error))


def _against_powers(fit: Fit, found: Average, data: pd.DataFrame) -> Fit:
    """Hold the limit of positive peaks against forms that tend to 0 or grow on, and add their last power."""
    L, y = (data[name].to_numpy(float) for name in ("L", "y"))
    dy = data["dy"].to_numpy(float) if "dy" in data else NOMINAL_ERROR * y
    (_, slope), (_, slope_error), _ = _line(np.log(L[-3:]), np.log(y[-3:]), (dy / y)[-3:])
    (limit,), (error,) = found.values, found.errors
    allowed_cost = found.chi2 + EXCLUDED * max(1, found.chi2 / (len(L) - 3))
    is_rising = y[-1] > LEAST_FALL * y[0] and _is_moving(y[-1] / y[0], slope, slope_error)
    if is_rising and _vanishing_cost(L, 1 / y, dy / y**2) < allowed_cost:
        raise UnsupportedFit("the peak grows with L, and has no limit as far as these sizes show")
    is_falling = _is_moving(y[0] / y[-1], -slope, slope_error)
    vanishing_fits = _vanishing_cost(L, y, dy) < allowed_cost
    # A limit far below the last peak is also what a power with corrections would give.
    tends_to_zero = is_falling and bool(vanishing_fits or limit < y[-1] / 2)
    if tends_to_zero and (y[0] < LEAST_FALL * y[-1] or -slope < 2 * slope_error):
        raise UnsupportedFit(
            "these sizes cannot tell whether the peak tends to 0 or to a limit: add larger ones"
        )
    if tends_to_zero:
        note = "the peak tends to 0, as far as these sizes show"
        zero = Estimate(0.0, math.nan)
        fit = replace(
            fit, estimates={"p_c": zero}, points=with_limit(fit.points, zero), note=note, cautions=[]
        )
        if not vanishing_fits and limit > math.sqrt(EXCLUDED) * error:
            text = f"a limit of {limit:.2g} fits better than a plain power of L: add larger sizes"
            fit = fit.cautioned(Caution("form_in_doubt", text))
    elif not fit.cautions and (slope < -FALLING or y[-1] - limit > y[-1] / 4):
        text = "the peak still falls, and may yet tend to 0 or settle elsewhere: add larger sizes"
        fit = fit.cautioned(Caution("threshold_may_vanish", text))
    exponent = Estimate(float(slope), float(slope_error))
    return replace(fit, estimates=fit.estimates | {"peak_exponent": exponent})


@takes_arrays("L", "y", "dy")
@as_a_fit
def extrapolate_peaks(table: pd.DataFrame) -> Fit:
    """Find where the peaks of the sizes tend to, or that they tend to 0.

    Args:
        table: The columns L, y for the place of the peak, and optionally dy, or those arrays in its place.

    Returns:
        A `Fit` of `p_c` and `peak_exponent`, the power of L with which the last peaks move. If they tend to
        0, `p_c` is 0 with no error, and `tends_to_zero` is true.

    Raises:
        UnsupportedFit: The sizes are too few or cannot tell the two cases apart, or the peak grows on.
    """
    given = prepared(table, with_axis=False)
    data = given.data
    if (count := data["L"].nunique()) < FEWEST_SIZES:
        raise UnsupportedFit(f"extrapolation needs peaks at {FEWEST_SIZES} sizes, got {count}: add sizes")
    forms = Forms(usual_omega=USUAL_SHIFT, name_of_omega="a shift exponent")
    fit, found = extrapolate(data, {"p_c": np.ones_like}, forms)
    fit = replace(fit, estimates=fit.estimates | {"peak_exponent": UNKNOWN})
    if (data["y"] > 0).all():
        fit = _against_powers(fit, found, data)
    tends_to_zero = fit.p_c == 0
    place = column_names(given.read).get("y", "y")
    assumed = "" if tends_to_zero else fit.assumed
    fit = replace(
        fit,
        labels=(fit.labels[0], "$p$ at the peak", "$p$ at the peak"),
        choices={"tends_to_zero": tends_to_zero, "shift_exponent": found.omega, ASSUMED: assumed},
        read=given.read,
    )
    return fit if place == "y" else fit.named(p=place)
