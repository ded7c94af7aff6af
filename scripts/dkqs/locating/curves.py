"""The curves in time that the rings of a search give."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.fss.curves import Curve, jackknife_curve
from dkqs.locating.runs import Runs


def curve_of(p: float, t: NDArray, samples: Array, function: Callable[[Array], Array]) -> Curve:
    """Apply a function to the means of the samples, with jackknife errors. Their first axis is the ring."""
    rings = len(samples)
    total = samples.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        left_out = function((total - samples) / (rings - 1))
        return jackknife_curve(p, t, function(total / rings), left_out)


def density(runs: Runs, mask: NDArray) -> Curve:
    """Return the curve of the density of the windows that the mask marks."""
    return curve_of(runs.p, runs.t, runs.counts @ mask / runs.sites, np.log)


def inverse_density(runs: Runs, mask: NDArray, unit: float) -> Curve:
    """Return the curve of -unit/density, which is a line in ln t where that falls as 1/ln t."""
    return curve_of(runs.p, runs.t, runs.counts @ mask / runs.sites, lambda density: -unit / density)


def domain_size(runs: Runs, walls: NDArray) -> Curve:
    """Return the curve of the size of domains in the plane, from the variance of the states' shares.

    That variance grows at the rate of the walls, so dividing by them takes out their logarithm.
    """
    ones = runs.counts @ runs.order_parameter.ones / runs.sites
    samples = np.stack([ones, ones**2, runs.counts @ walls], axis=-1)

    def size(means: Array) -> Array:
        mean, square, wall_count = np.moveaxis(means, -1, 0)
        return np.log((square - mean**2) / wall_count) / 2

    return curve_of(runs.p, runs.t, samples, size)


def odds(runs: Runs, mask: NDArray, other: NDArray) -> Curve:
    """Return the curve of the ratio of one mask's windows to another's."""
    counts = runs.counts @ np.column_stack([mask, other])
    return curve_of(runs.p, runs.t, counts, lambda means: np.log(means[..., 0] / means[..., 1]))


def correlation_length(runs: Runs) -> Curve:
    """Return the curve of the correlation length, for runs whose summary is the mean gap."""
    return curve_of(runs.p, runs.t, runs.summaries, np.log)
