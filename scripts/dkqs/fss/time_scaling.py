"""The threshold and the exponents, from curves in time at three or more close values of p.

Near a threshold, with x = (p - p_c) t^(1/nu_par), the logarithm of any observable is

    y = c + a ln t + A x + B x^2 + corrections.

The corrections are one power of 1/t, a term in p that does not grow with time, and a bend in the scale of p.
Only at p_c is y a straight line in ln t. No known exponent enters.

Two principles set the errors.

1. Early times are used only as far as they change nothing. The fit is made from each first time, and the
   earliest is found from which it fits and agrees with all later ones. The result is that from twice this
   time, and its error is that of the rings, combined with any change between the two beyond noise.
2. The power of the correction is not known. It is 1 if only the origin of time is off, and 1/2 if the size of
   a site still matters. Both are fitted, and the result has the mean and the variance of their mixture.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares
from scipy.special import chdtrc

from dkqs.arrays import Array
from dkqs.fss.curves import Curve
from dkqs.fss.fit import UNKNOWN, Estimate

CORRECTIONS = (0.5, 1.0)
FEWEST_TIMES = 8  # which span a factor of 12
LATER = 2  # times, which is a factor of 2
AGREEING = 2.5  # errors
LEAST_CHANCE = 0.005  # of a chi^2 as large as that of a fit
WIDEST_SPREAD = 0.75  # of the outer curves from the middle one; beyond it the scaling form is no parabola
FARTHEST = 4  # half-widths, from the middle curve to a threshold
INV_NU_RANGE = (0.2, 1.2)  # wider than that of any known class, from 0.31 to 1
AT_BOUND = 1e-3
DIFFERENT = 4  # errors
STARTS = 17  # half a half-width apart
STEP = 1e-6  # of a numerical derivative


class DecayForm(NamedTuple):
    """One variant of the scaling form."""

    correction: float  # the power of 1/t
    has_power: bool  # or else a is 0
    is_cubic: bool  # in x, for curves whose spread nobody has kept small
    is_centred: bool  # whether the threshold is known to lie near the middle curve


class Threshold(NamedTuple):
    """The fit of one round."""

    p_c: Estimate
    inv_nu: Estimate
    quality: float  # chi^2 for each degree of freedom; infinite if no first time gives a good fit
    by_first_time: dict[float, Estimate]  # p_c
    first_time: float = 0  # of the result
    has_free_nu: bool = True  # or else 1/nu_par has run to a bound, and is no estimate


class ParameterFit(NamedTuple):
    """One parameter, as fitted from one first time."""

    estimate: Estimate
    chi_square: float
    freedom: int
    first_time: float


class StableEstimate(NamedTuple):
    """One parameter, from the first time that holds."""

    estimate: Estimate
    quality: float
    first_time: float


def _whitening(deviations: list[Array]) -> Array:
    """Whiten the curves as if each time remembered only the last: few rings give no whole covariance."""
    errors = [np.linalg.norm(own, axis=0) for own in deviations]
    scaled = np.vstack([own / error for own, error in zip(deviations, errors, strict=True)])
    memory = (scaled[:, 1:] * scaled[:, :-1]).sum(axis=0) / len(deviations)
    innovation = np.eye(len(memory) + 1) - np.diag(memory, -1)
    innovation[1:] /= np.sqrt(np.maximum(1 - memory**2, STEP))[:, None]
    return block_diag(*(innovation / error for error in errors))


class LateCurves:
    """The curves from some time on. Here p is u, from -1 to 1, and the last time is 1."""

    def __init__(self, curves: Sequence[Curve], first: int, form: DecayForm) -> None:
        self.form = form
        times = curves[0].t
        self.first_time = float(times[first])
        t = times[first:] / times[-1]
        self.t = np.tile(t, len(curves))
        centre, width = _centre_and_width(curves)
        self.u = np.repeat([round((curve.p - centre) / width, 6) for curve in curves], len(t))
        self.correction = (t[0] / self.t) ** form.correction
        deviations = [curve.deviations[:, first:] for curve in curves]
        self.whiten = _whitening(deviations)
        self.y = self.whiten @ np.concatenate([curve.y[first:] for curve in curves])
        self.deviations = block_diag(*deviations) @ self.whiten.T

    def _terms_in_p(self, u_c: float, inv_nu: float) -> list[Array]:
        x = (self.u - u_c) * self.t**inv_nu
        return [x, x**2, self.u, self.u**2 * self.t**inv_nu, *([x**3] if self.form.is_cubic else [])]

    def _design(self, u_c: float, inv_nu: float) -> Array:
        power = [np.log(self.t)] if self.form.has_power else []
        in_time = [*power, np.ones_like(self.t), self.correction]
        return self.whiten @ np.column_stack([*in_time, *self._terms_in_p(u_c, inv_nu)])

    def _coefficients(self, design: Array) -> Array:
        return np.linalg.lstsq(design, self.y)[0]

    def _residuals(self, design: Array) -> Array:
        return design @ self._coefficients(design) - self.y

    def _solution(self, value: float, design: Array, jacobian: Array) -> ParameterFit:
        """Return the fit of the Jacobian's first parameter.

        The error follows the rings' own scatter, so it holds although the weights are only a model.
        """
        error = float(np.linalg.norm(self.deviations @ np.linalg.pinv(jacobian)[0]))
        chi_square = float(np.sum(self._residuals(design) ** 2))
        _, parameters = jacobian.shape
        return ParameterFit(Estimate(value, error), chi_square, len(self.y) - parameters, self.first_time)

    def _fitted(self, design_at: Callable[[float], Array], bounds: tuple[float, float]) -> ParameterFit:
        """Fit the one parameter that does not enter linearly."""

        def residuals(parameters: Sequence[float]) -> Array:
            (value,) = parameters
            return self._residuals(design_at(value))

        start = float(np.mean(bounds))
        if not self.form.is_centred:  # then chi^2 may have a false minimum near the middle
            start = min(
                np.linspace(*bounds, STARTS)[1:-1].tolist(), key=lambda one: np.sum(residuals([one]) ** 2)
            )
        (value,) = least_squares(residuals, start, bounds=bounds).x
        design = design_at(value)
        slope = (design_at(value + STEP) - design) @ self._coefficients(design) / STEP
        return self._solution(float(value), design, np.column_stack([slope, design]))

    def fit_inv_nu(self, u_c: float) -> ParameterFit:
        """Fit 1/nu_par to the differences of the curves alone: what they share is left free at each time."""
        shared = np.equal.outer(self.t, np.unique(self.t))

        def design_at(inv_nu: float) -> Array:
            return self.whiten @ np.column_stack([shared, *self._terms_in_p(u_c, inv_nu)])

        return self._fitted(design_at, INV_NU_RANGE)

    def fit_u_c(self, inv_nu: Estimate) -> ParameterFit:
        """Fit the threshold. Its error includes its move when 1/nu_par is off by one error."""
        bounds = (-FARTHEST, FARTHEST)
        other = min(inv_nu.value + inv_nu.error, max(INV_NU_RANGE))
        found = self._fitted(lambda u_c: self._design(u_c, inv_nu.value), bounds)
        moved = self._fitted(lambda u_c: self._design(u_c, other), bounds)
        return _widened(found, moved.estimate.value - found.estimate.value)

    def fit_power(self, u_c: Estimate, inv_nu: float) -> ParameterFit:
        """The coefficient a of ln t. Its error includes its move when u_c is off by one error."""
        design = self._design(u_c.value, inv_nu)
        power = self._coefficients(design)[0]
        moved = self._coefficients(self._design(u_c.value + u_c.error, inv_nu))[0]
        return _widened(self._solution(power, design, design), moved - power)


def _widened(solution: ParameterFit, by: float) -> ParameterFit:
    value, error = solution.estimate
    return solution._replace(estimate=Estimate(float(value), math.hypot(error, by)))


def _windows(curves: Sequence[Curve], form: DecayForm) -> list[LateCurves]:
    """Cut the curves from each first time, within their last unbroken stretch of values with errors."""
    is_known = [np.isfinite(curve.y + curve.errors) & (curve.errors > 0) for curve in curves]
    is_good = np.all(is_known, axis=0)
    stop = np.flatnonzero(is_good).max(initial=-1) + 1
    start = np.flatnonzero(~is_good[:stop]).max(initial=-1) + 1
    curves = [one.at(slice(stop)) for one in curves]
    return [LateCurves(curves, first, form) for first in range(start, stop - FEWEST_TIMES + 1)]


def _stable_estimate(solutions: list[ParameterFit]) -> StableEstimate:
    """Choose the first time from which the fit is stable, by the module's first principle."""

    def holds(first: int) -> bool:
        own = solutions[first]
        later = [one.estimate for one in solutions[first:]]
        agrees = all(abs(value - own.estimate.value) <= AGREEING * error for value, error in later)
        return agrees and chdtrc(own.freedom, own.chi_square) > LEAST_CHANCE

    last = len(solutions) - 1
    earliest = next(filter(holds, range(len(solutions))), None)
    if earliest is None:
        return StableEstimate(solutions[last].estimate, math.inf, solutions[last].first_time)
    late = solutions[min(earliest + LATER, last)]
    early = solutions[earliest].estimate
    # The later fit has a part of the same data, so noise alone would change it by this variance.
    noise = max(0, late.estimate.error**2 - early.error**2)
    change = math.sqrt(max(0, (late.estimate.value - early.value) ** 2 - noise))
    return StableEstimate(
        _widened(late, change).estimate, float(late.chi_square / late.freedom), late.first_time
    )


def _mixed(by_form: list[list[ParameterFit]]) -> StableEstimate:
    """Mix the forms by the second principle: each by its precision, and none that never fits."""
    stable = list(map(_stable_estimate, by_form))
    fitting = [one for one in stable if math.isfinite(one.quality)] or stable
    values, errors = np.transpose([one.estimate for one in fitting])
    weights = errors**-2
    mean = np.average(values, weights=weights)
    variance = np.average(errors**2 + (values - mean) ** 2, weights=weights)
    most_precise = fitting[weights.argmax()]
    return most_precise._replace(estimate=Estimate(float(mean), math.sqrt(variance)))


def _centre_and_width(curves: Sequence[Curve]) -> tuple[float, float]:
    return curves[len(curves) // 2].p, (curves[-1].p - curves[0].p) / 2


def weighted_mean(estimates: Sequence[Estimate]) -> Estimate:
    """Average independent estimates by their inverse variances."""
    values, errors = np.transpose(estimates)
    weights = errors**-2
    return Estimate(float(np.average(values, weights=weights)), float(weights.sum() ** -0.5))


def differ(one: Estimate, other: Estimate) -> bool:
    """Whether two independent estimates disagree beyond their errors."""
    return abs(one.value - other.value) > DIFFERENT * math.hypot(one.error, other.error)


def covering(own: Estimate, other: Estimate) -> Estimate:
    """Widen the error of an estimate to reach the far end of another's."""
    return Estimate(own.value, max(own.error, abs(own.value - other.value) + other.error))


def threshold(
    curves: Sequence[Curve],
    has_power: bool,
    known: Estimate | None = None,
    is_cubic: bool = False,
    is_centred: bool = True,
) -> Threshold | None:
    """Fit the threshold to curves at rising values of p. None if they are too short.

    `known` is 1/nu_par from other runs, which is then combined with that of these.
    """
    by_form = [
        _windows(curves, DecayForm(correction, has_power, is_cubic, is_centred)) for correction in CORRECTIONS
    ]
    if not by_form[0]:
        return None
    centre, width = _centre_and_width(curves)

    def as_p(u: Estimate) -> Estimate:
        return Estimate(centre + u.value * width, u.error * width)

    # The slope in p is a little different off the threshold, so it is fitted again once that is known.
    u_c = Estimate(0.0, 0.0)
    for _ in range(2):
        near = float(np.clip(u_c.value, -1, 1))
        inv_nu = _stable_estimate([window.fit_inv_nu(near) for window in by_form[0]]).estimate
        has_free_nu = min(abs(inv_nu.value - bound) for bound in INV_NU_RANGE) > AT_BOUND
        if known:
            inv_nu = weighted_mean([known, inv_nu])
        solutions = []
        for windows in by_form:
            solutions.append([window.fit_u_c(inv_nu) for window in windows])
        u_c, quality, first_time = _mixed(solutions)
    by_first_time = {one.first_time: as_p(one.estimate) for one in solutions[0]}
    return Threshold(as_p(u_c), inv_nu, quality, by_first_time, first_time, has_free_nu)


def threshold_with_power(curves: Sequence[Curve], power: Estimate, inv_nu: Estimate) -> Estimate:
    """Fit the threshold with known exponents. Its error includes that of the power."""
    found = []
    for known in (power.value, power.value + power.error):
        level = [curve._replace(y=curve.y - known * np.log(curve.t)) for curve in curves]
        fit = threshold(level, has_power=False, known=inv_nu)
        found.append(fit.p_c if fit else UNKNOWN)
    (value, error), (moved, _) = found
    return Estimate(value, math.hypot(error, moved - value))


def power_at(curves: Sequence[Curve], p_c: Estimate, inv_nu: float, is_cubic: bool = False) -> Estimate:
    """The power of time at a threshold that is known. Its error includes that of the threshold."""
    by_form = [_windows(curves, DecayForm(correction, True, is_cubic, True)) for correction in CORRECTIONS]
    if not by_form[0]:
        return UNKNOWN
    centre, width = _centre_and_width(curves)
    u_c = Estimate((p_c.value - centre) / width, p_c.error / width)
    solutions = []
    for windows in by_form:
        solutions.append([window.fit_power(u_c, inv_nu) for window in windows])
    found = _mixed(solutions)
    if math.isfinite(found.quality):
        return found.estimate
    return UNKNOWN
