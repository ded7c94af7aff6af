"""The threshold and the exponents, from runs from a seed at one value of p.

A run's *score* S is the derivative of its log-probability by p, so that d<O>/dp = <O S>. Near the threshold

    ln O(t) = c + a ln t + (p - p_c) d ln O/dp + corrections

is then one linear fit to the survival and to the mean N. The mean of S is 0, and it is correlated with both,
so it is also subtracted as a control variate.

The forms of the correction and the first times are averaged with the weights of Akaike's criterion, as in
Jay and Neil, Phys. Rev. D 103, 114502 (2021).
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, softmax

from dkqs.arrays import Array
from dkqs.fss.curves import Curve
from dkqs.fss.fit import UNKNOWN, Estimate

SURVIVAL, NUMBER, RADIUS, SLOPE = range(4)  # the curves; the last two are of R^2, and of |d ln N/dp|
# The powers of 1/t. With 1/t alone, the cubic lattice's delta comes out 5 errors low.
CORRECTIONS = ((0.5, 1), (0.5, 1, 2), (0.75, 1, 2))
ROUGH = ((1,),)  # that form is biased, but on short runs far more precise, and serves to steer
USUAL_CORRECTION = 0.5  # the width of each term's prior in ln O, at the first time
FEWEST_TIMES = 8  # which span a factor of 12
FEWEST_SURVIVORS = 50  # for a mean to be normal
BEND = 0.5  # a bound on the second derivative of any curve by p, in squared slopes of ln N
LEAST_MISFIT = 0.01  # of a smooth slope; early ones are more precise than their form
LEAST_UNEXPLAINED = 1e-8  # of a variance; the scores may explain all of it, and rounding even more
LEAST_CHANCE = 1e-3  # of a chi^2 as large as that of a fit

Forms = Sequence[tuple[float, ...]]


def moments_of(number: Array, squares: Array, scores: Array) -> Array:
    """Sum the products of all that a fit needs, over runs that are given as [run, time].

    `scores` has what the span before each time adds to the score.
    """
    weighted = number * scores.cumsum(axis=1)
    columns = np.hstack([np.ones((len(number), 1)), number > 0, number, squares, weighted, scores])
    return columns.T @ columns


class SeedCurves(NamedTuple):
    """The logarithms of the four curves, at one value of the parameter."""

    p: float
    t: NDArray
    y: Array  # [curve, time]
    covariance: Array  # [curve, time, curve, time]
    slopes: Array  # [curve, time]: of the first two, by p

    @classmethod
    def of(cls, p: float, t: NDArray, moments: Array, drifts: Array) -> "SeedCurves":
        """Make them from `moments_of`. `drifts` is what the cloud's own motion adds to the sum of squares."""
        count, runs = len(t), moments[0, 0]
        means = moments[0, 1:] / runs
        spread = moments[1:, 1:] / runs - np.outer(means, means)
        own, scores = slice(4 * count), slice(4 * count, None)
        control = np.linalg.lstsq(spread[scores, scores], spread[scores, own])[0].T
        values = (means[own] - control @ means[scores]).reshape(4, count)
        values[RADIUS] -= drifts / runs
        unexplained = spread[own, own] - control @ spread[scores, own]
        covariance = (unexplained + LEAST_UNEXPLAINED * np.diag(spread.diagonal()[own])) / runs

        per_site = np.eye(4)
        per_site[[RADIUS, SLOPE], NUMBER] = -1
        with np.errstate(divide="ignore", invalid="ignore"):
            response = np.kron(per_site, np.eye(count)) / np.where(values, values, np.inf).ravel()
            y = per_site @ np.log(np.abs(values) + 1e-300)
            of_survival = np.tril(spread[:count, scores]).sum(axis=1) / means[:count]
            slopes = np.array([of_survival, values[SLOPE] / values[NUMBER]])
        covariance = (response @ covariance @ response.T).reshape(4, count, 4, count)
        enough = np.cumprod(means[:count] * runs >= FEWEST_SURVIVORS).sum()
        return cls(p, t, y, covariance, slopes).first(enough)

    def first(self, count: int) -> "SeedCurves":
        """Keep only the first `count` times."""
        return self._at(slice(count))

    def once_sensitive(self) -> "SeedCurves":
        """Keep the times from which N depends on p, as it does not while a seed is latent."""
        return self._at(slice(np.flatnonzero(self.slopes[NUMBER] == 0).max(initial=-1) + 1, None))

    def _at(self, own: slice) -> "SeedCurves":
        return SeedCurves(
            self.p, self.t[own], self.y[:, own], self.covariance[:, own, :, own], self.slopes[:, own]
        )

    def curve(self, which: int) -> Curve:
        variances, directions = np.linalg.eigh(self.covariance[which, :, which])
        return Curve(self.p, self.t, self.y[which], (directions * np.sqrt(variances.clip(0))).T)

    @property
    def sensitivity(self) -> float:
        """|d ln N/dp| at the last time."""
        return float(abs(self.slopes[NUMBER, -1]))


class SeedFit(NamedTuple):
    p_c: Estimate
    delta: Estimate
    theta: Estimate
    quality: float  # chi^2 for each degree of freedom; infinite if no form fits from any first time
    by_first_time: dict[float, Estimate]  # p_c, in the first form


class _Model(NamedTuple):
    """The fit of one form from one first time."""

    first_time: float
    values: Array  # of the leading coefficients
    errors: Array
    chi2: float
    freedom: int


def _models(
    t: NDArray,
    y: Array,
    covariance: Array,
    leading: Array,
    priors: Sequence[Estimate],
    forms: Forms = CORRECTIONS,
) -> list[_Model]:
    """Fit y [curve, time] by the terms [curve, time, term] with any priors, a constant and corrections."""
    found = []
    for powers, first in product(forms, range(len(t) - FEWEST_TIMES + 1)):
        rows = y[:, first:].size
        own = np.kron(np.eye(len(y)), (t[first] / t[first:, None]) ** np.array([0, *powers]))
        design = np.column_stack([leading[:, first:].reshape(rows, -1), own, y[:, first:].ravel()])
        noise = covariance[:, first:, :, first:].reshape(rows, rows)
        # Two times between which no run has died have the same survival, and so no noise of their own.
        root = np.linalg.cholesky(noise + 1e-6 * np.diag(noise.diagonal()) + 1e-20 * np.eye(rows))
        design = solve_triangular(root, design, lower=True)
        of_curve = [UNKNOWN, *[Estimate(0, USUAL_CORRECTION)] * len(powers)]
        values, widths = np.transpose([*priors, *of_curve * len(y)])
        of_priors = np.column_stack([np.eye(len(values)), values]) / widths[:, None]
        design = np.vstack([design, of_priors[widths > 0]])
        terms, target = design[:, :-1], design[:, -1]
        norms = np.linalg.norm(terms, axis=0) + 1e-300
        effects = np.linalg.pinv(terms / norms) / norms[:, None]
        chi2 = float(np.sum((terms @ effects @ target - target) ** 2))
        effects = effects[: len(priors)]
        freedom = rows - terms.shape[1]
        found.append(
            _Model(float(t[first]), effects @ target, np.linalg.norm(effects, axis=1), chi2, freedom)
        )
    return found


def _averaged(models: list[_Model]) -> tuple[list[Estimate], float]:
    """Return the mean and the spread of each coefficient over the models, and the quality of the best."""
    _, values, errors, chi2, freedom = map(np.array, zip(*models, strict=True))
    weights = softmax(freedom - chi2 / 2)
    mean = weights @ values
    spread = np.sqrt(weights @ (errors**2 + (values - mean) ** 2))
    best = weights.argmax()
    quality = chi2[best] / freedom[best] if chdtrc(freedom[best], chi2[best]) > LEAST_CHANCE else math.inf
    return list(map(Estimate, mean.tolist(), spread.tolist())), float(quality)


def _smooth_slopes(curves: SeedCurves) -> Array:
    """Lay a power of t with corrections through each slope.

    Their noise would pass for a shape that the curves lack, and so draw p_c to the runs with a small error.
    """
    t = curves.t / curves.t[-1]
    late = len(t) // 2
    power = np.polyfit(np.log(t[late:]), curves.y[SLOPE, late:], 1)[0]
    terms = np.column_stack([t**power, t**power * np.log(t), t ** (power - 1), np.ones(len(t))])
    noise = np.abs(curves.slopes[NUMBER]) * np.hypot(curves.curve(SLOPE).errors, LEAST_MISFIT)
    return (terms @ np.linalg.lstsq(terms / noise[:, None], (curves.slopes / noise).T)[0]).T


def fit_seeds(
    curves: SeedCurves,
    p_c: Estimate = UNKNOWN,
    delta: Estimate = UNKNOWN,
    theta: Estimate = UNKNOWN,
    forms: Forms = CORRECTIONS,
) -> SeedFit | None:
    """Fit the survival and the mean N, with any of the three parameters known. None if they are too short."""
    curves = curves.once_sensitive()
    if len(curves.t) < FEWEST_TIMES:
        return None
    log_t = np.log(curves.t)
    leading = np.stack([-_smooth_slopes(curves), np.outer([-1, 0], log_t), np.outer([0, 1], log_t)], axis=-1)
    priors = [Estimate(p_c.value - curves.p, p_c.error), delta, theta]
    models = _models(curves.t, curves.y[:2], curves.covariance[:2, :, :2], leading, priors, forms)
    ((distance, error), delta, theta), quality = _averaged(models)
    of_slope = BEND * curves.sensitivity * abs(distance) + curves.curve(SLOPE).errors[-1]
    error = math.hypot(error, of_slope * distance)
    by_first_time = {
        one.first_time: Estimate(curves.p + one.values[0], one.errors[0])
        for one in models[: len(models) // len(forms)]
    }
    return SeedFit(Estimate(curves.p + distance, error), delta, theta, quality, by_first_time)


def power_of(curves: SeedCurves, which: int, p_c: Estimate) -> Estimate:
    """Fit the power of t at p_c to R^2, which is 2/z, or to the slope of ln N, which is 1/nu_par."""
    curves = curves.once_sensitive()
    if len(curves.t) < FEWEST_TIMES:
        return UNKNOWN
    # The runs' distance from p_c bends these curves too, by an amount that is not measured.
    bend = BEND * math.hypot(p_c.value - curves.p, p_c.error) * curves.slopes[NUMBER]
    covariance = curves.covariance[which, :, which] + np.outer(bend, bend)
    leading = np.log(curves.t)[None, :, None]
    models = _models(curves.t, curves.y[[which]], covariance[None, :, None], leading, [UNKNOWN])
    (power,), quality = _averaged(models)
    return power if math.isfinite(quality) else UNKNOWN
