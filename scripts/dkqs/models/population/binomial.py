"""Binomial and Poisson probabilities at real arguments, in Loader's saddle-point form, which keeps digits."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, gammainc

from dkqs.arrays import Array
from dkqs.numerics.jit import kernel
from dkqs.numerics.quadrature import log_binomial_peak, stirling_rest

SERIES_BELOW = 0.05  # of (mean - n)/(mean + n); six terms then reach rounding
SAME_TRIALS = 1e-13  # relative


@kernel()
def _deviance(n: float, mean: float, excess: float) -> float:
    """Compute n ln(n/mean) + excess, where excess = mean - n, without cancellation."""
    if n == 0:
        return mean
    v = excess / (n + mean)
    if abs(v) > SERIES_BELOW:
        return n * math.log(n / mean) + excess
    w = v * v
    return excess * v - 2 * n * v * w * (
        1 / 3 + w * (1 / 5 + w * (1 / 7 + w * (1 / 9 + w * (1 / 11 + w / 13))))
    )


@kernel()
def _band_of_L_trials(
    N: Array, vacant: Array, on: Array, off: Array, peak: Array, first: NDArray, width: int
) -> Array:
    band = np.empty((len(N), width))
    for i in range(len(N)):
        for b in range(width):
            j = first[i] + b
            excess = on[j] - N[i] if N[i] < vacant[i] else vacant[i] - off[j]
            band[i, b] = peak[i] - _deviance(N[i], on[j], excess) - _deviance(vacant[i], off[j], -excess)
    return band


@kernel()
def _stirling_rest(n: float) -> float:
    """Compute ln n! - n ln n + n."""
    if n < 20:
        return math.lgamma(n + 1) + n - (n * math.log(n) if n > 0 else 0.0)
    w = 1 / (n * n)
    return (
        math.log(2 * math.pi * n) / 2
        + (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188)))) / n
    )


@kernel()
def _band_of_any_trials(N: Array, on: Array, off: Array, peak: Array, first: NDArray, width: int) -> Array:
    band = np.empty((len(N), width))
    of_trials = np.array([_stirling_rest(trials) for trials in on + off])
    for i in range(len(N)):
        for b in range(width):
            j = first[i] + b
            excess = on[j] - N[i]
            band[i, b] = peak[i] - _deviance(N[i], on[j], excess)
            if off[j] < np.inf:
                failures = off[j] + excess
                if abs(failures) <= SAME_TRIALS * N[i]:
                    failures = 0.0
                if failures < 0:
                    band[i, b] = -np.inf
                else:
                    band[i, b] += (
                        of_trials[j] - _stirling_rest(failures) - _deviance(failures, off[j], -excess)
                    )
    return band


def log_band(L: int, N: Array, vacant: Array, on: Array, off: Array, first: NDArray, width: int) -> Array:
    """Tabulate ln of the chance of N[i] from the source first[i] + b, whose means are `on` and `off`."""
    if (np.abs(on + off - L) <= SAME_TRIALS * L).all() and vacant.min() >= 0:
        return _band_of_L_trials(N, vacant, on, off, log_binomial_peak(N, vacant), first, width)
    return _band_of_any_trials(N, on, off, -stirling_rest(N), first, width)


def log_chance_of(L: int, targets: Array, on: Array, off: Array) -> Array:
    """Compute, for each source, ln of the probability that the next N is one of these integers."""
    band = log_band(L, targets, L - targets, on, off, np.zeros(len(targets), int), len(on))
    return np.logaddexp.reduce(band, axis=0)


def chance_above(cutoff: int | Array, on: Array, off: Array) -> Array:
    """Compute the chance that a draw exceeds the cut-off, given its mean successes and failures."""
    if np.isinf(off).all():
        return gammainc(cutoff + 1, on)
    trials = on + off
    beyond = np.round(trials) - cutoff
    return np.where(beyond > 0, betainc(cutoff + 1, np.maximum(beyond, 1), on / np.maximum(trials, 1)), 0)
