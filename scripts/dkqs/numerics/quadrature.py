"""A quadrature for sums over N, whose nodes are the integers near 0 and bend to a spacing h sqrt(N).

The sum of a smooth function over the integers equals its sum over phi(j) with weights phi'(j), to an error
that falls exponentially with the ratio of its width to the spacing.
"""

import math

import numpy as np
from scipy.special import expit, gammaln, xlog1py, xlogy

from dkqs.arrays import Array

BEND = 2.0  # the bend's own error is exp(-2 pi^2 BEND)


def node_count(top: float, spacing: float, integers: int) -> int:
    """Count the nodes that reach to N = `top`, if so many of the first are integers."""
    beyond = max(0, top - integers)
    return math.ceil(min(top, integers) + 2 * (math.sqrt(1 + spacing**2 * beyond) - 1) / spacing**2) + 1


def node_map(j: Array, spacing: float, integers: int) -> tuple[Array, Array]:
    """Compute the position phi(j) of the node j, and its weight phi'(j)."""
    bent = (j - integers) / BEND
    ramp = BEND * np.logaddexp(0, bent)
    return j + (spacing * ramp / 2) ** 2, 1 + spacing**2 * ramp * expit(bent) / 2


def nodes(top: float, spacing: float, integers: int) -> tuple[Array, Array]:
    """List the nodes from 0 to `top`, and their weights."""
    position, weight = node_map(np.arange(float(node_count(top, spacing, integers))), spacing, integers)
    position[0] = 0
    return position[position <= top], weight[position <= top]


def stirling_rest(n: Array) -> Array:
    """Compute ln n! - n ln n + n."""
    large = np.maximum(n, 20)
    series = np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], large**-2.0) / large
    return np.where(n < 20, gammaln(n + 1) - xlogy(n, n) + n, np.log(2 * np.pi * large) / 2 + series)


def log_binomial_peak(k: Array, rest: Array) -> Array:
    """Compute ln of the chance of k successes and `rest` failures, at the likeliest rate."""
    return stirling_rest(k + rest) - stirling_rest(k) - stirling_rest(rest)


def log_binomial(k: Array, rest: Array) -> Array:
    """Compute ln C(k + rest, k), without the cancellation of a difference of gammaln."""
    rate = k / np.maximum(k + rest, 1e-300)
    return log_binomial_peak(k, rest) - xlogy(k, rate) - xlog1py(rest, -rate)
