"""Gaussian process regression of a noisy curve, averaged over how sharp and how smooth it may be.

See Rasmussen and Williams, Gaussian Processes for Machine Learning (2006).

A polynomial of one degree either misses a sharp bend or follows the noise. The average knows its own error,
also between the rows of a coarse grid, and it measures the noise, which tests the error bars.

In units of dy, the rows have the covariance signal K + factor^2, for a kernel K. In the eigenvectors of K,
with eigenvalues k, that is diagonal, v = signal k + factor^2. So one diagonalisation gives the likelihood
-2 ln P = sum (ln v + y^2/v) of every signal and factor.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from dkqs.arrays import Array

# The curve is smooth in asinh((p - its steepest point)/width), mapped onto [0, 1].
WIDTHS = (10.0, 0.25, 0.08, 0.025, 0.008)  # of the range of p
LENGTHS = np.geomspace(0.04, 4, 14)  # of the kernel
AMPLITUDES = np.geomspace(0.1, 30, 12)  # of the range of y
UNKNOWN_NOISE = np.geomspace(1e-7, 1, 57)  # of the range of y; rounding in the kernel allows no less
EXCESSES = np.array([1, 1.4, 2, 3, 5, 8, 15, 30])  # factors by which error bars may be too small
TRUST_IN_ERRORS = 0.99  # the prior chance that they are not
MOST_MODELS = 30  # the likeliest; the others weigh next to nothing


class Reading(NamedTuple):
    """The values and the errors of a curve at some p."""

    y: Array
    error: Array


class _Shape(NamedTuple):
    width: float
    length: float


class _Process(NamedTuple):
    """One Gaussian process of the average."""

    shape: _Shape
    signal: float  # the variance of the curve
    basis: Array  # the eigenvectors of the kernel
    variance: Array  # of the rows, along each
    projected: Array  # the rows, along each


class _Predictions(NamedTuple):
    """The predictions of the Gaussian processes, with one entry for each."""

    means: Array
    variances: Array
    responses: Array  # of the mean, to each row's error


def _noise_factors(known_errors: bool) -> tuple[Array, Array]:
    """The noise that the rows may have, in units of dy, and the logarithm of its prior."""
    if not known_errors:
        return UNKNOWN_NOISE, np.zeros(len(UNKNOWN_NOISE))
    of_each_excess = (1 - TRUST_IN_ERRORS) / (len(EXCESSES) - 1)
    return EXCESSES, np.log(np.where(EXCESSES == 1, TRUST_IN_ERRORS, of_each_excess))


class Smoothed:
    """The curve through noisy rows, with its uncertainty."""

    def __init__(self, p: Array, y: Array, dy: Array, known_errors: bool) -> None:
        """Fit the rows. Without `known_errors`, dy gives only the proportions of the noise."""
        self.p = p
        self.level = float(np.mean(y))
        if known_errors:
            height = float(np.ptp(y) + np.median(dy))
            self.dy = dy
        else:
            height = float(np.ptp(y)) or 1.0
            self.dy = dy / np.median(dy) * height
        self.centre = _steepest(p, y)
        factors, log_prior = _noise_factors(known_errors)

        shapes = [_Shape(width, length) for width, length in product(WIDTHS, LENGTHS)]
        kernels = np.array([self._kernel(p, shape) for shape in shapes]) / np.outer(self.dy, self.dy)
        spectra, bases = np.linalg.eigh(kernels)
        spectra = np.maximum(spectra, 1e-16 * spectra[:, -1:])
        projected = (y - self.level) / self.dy @ bases
        signals = (AMPLITUDES * (height or 1)) ** 2

        # [shape, amplitude, noise, mode]
        variances = spectra[:, None, None] * signals[:, None, None] + factors[:, None] ** 2
        misfits = np.sum(np.log(variances) + projected[:, None, None] ** 2 / variances, axis=-1)
        chances = softmax(log_prior - misfits / 2)

        # Evenly spaced quantiles of the posterior stand for all of it.
        quantiles = (np.arange(MOST_MODELS) + 0.5) / MOST_MODELS
        self.models = []
        for drawn in np.searchsorted(np.cumsum(chances), quantiles):
            shape, amplitude, noise = np.unravel_index(drawn, chances.shape)
            process = _Process(
                shape=shapes[shape],
                signal=float(signals[amplitude]),
                basis=bases[shape],
                variance=variances[shape, amplitude, noise],
                projected=projected[shape],
            )
            self.models.append(process)
        # The noise that the curve shows, in units of dy.
        self.factor = float(np.sqrt(chances.sum(axis=(0, 1)) @ factors**2))

    def _kernel(self, at: Array, shape: _Shape) -> Array:
        width, length = shape
        unit = width * np.ptp(self.p)
        own = np.arcsinh((self.p - self.centre) / unit)
        other = np.arcsinh((at - self.centre) / unit)
        # Cauchy's kernel. A Gaussian one is too sure that there is no finer detail.
        return 1 / (1 + (np.subtract.outer(other, own) / (length * np.ptp(own))) ** 2)

    def _by_model(self, at: Array) -> _Predictions:
        means = []
        variances = []
        responses = []
        for shape, signal, basis, variance, projected in self.models:
            overlap = signal * (self._kernel(at, shape) / self.dy) @ basis
            means.append(self.level + (overlap / variance) @ projected)
            variances.append(np.maximum(signal - np.sum(overlap**2 / variance, axis=1), 1e-15 * signal))
            responses.append((overlap / variance) @ basis.T)
        return _Predictions(np.array(means), np.array(variances), np.array(responses))

    def __call__(self, at: Array) -> Reading:
        """The curve and its error."""
        means, variances, _ = self._by_model(at)
        return Reading(means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0)))

    def response(self, at: float) -> Array:
        """Return how far the curve moves at one p when each row moves by its noise."""
        (response,) = self._by_model(np.array([at])).responses.mean(axis=0)
        return response * self.factor


def _steepest(p: Array, y: Array) -> float:
    """The middle of the stretch in which most of the curve's change happens."""
    step = max(1, len(p) // 20)  # over single rows of a dense grid, noise would outweigh the change
    rises = np.abs(y[step:] - y[:-step])
    runs = p[step:] - p[:-step]
    weights = np.where(runs > 0, rises**3 / np.maximum(runs, 1e-150) ** 2, 0) + 1e-300
    return float(np.average((p[step:] + p[:-step]) / 2, weights=weights))
