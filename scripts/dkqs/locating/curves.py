"""The logarithm of something against time, with its scatter from ring to ring."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.fss.fit import Estimate
from dkqs.locating.runs import Runs


class Curve(NamedTuple):
    """The logarithm of an observable in time, at one value of the parameter."""

    p: float
    t: NDArray
    y: Array
    deviations: Array  # [ring, time], from the jackknife; deviations.T @ deviations is the covariance of y

    @property
    def errors(self) -> Array:
        return np.linalg.norm(self.deviations, axis=0)

    def without(self, is_dropped: NDArray) -> "Curve":
        """Return a copy with NaN at the times that are marked."""
        return self._replace(y=np.where(is_dropped, np.nan, self.y))

    def slope(self, lag: int, end: int = -1) -> Estimate:
        """Measure the slope against ln t, from `lag` times before the end."""
        span = np.log(self.t[end] / self.t[end - lag])
        rise = float(self.y[end] - self.y[end - lag])
        error = float(np.linalg.norm(self.deviations[:, end] - self.deviations[:, end - lag]))
        return Estimate(rise / span, error / span)


def curve_of(p: float, t: NDArray, samples: Array, function: Callable[[Array], Array]) -> Curve:
    """Apply a function to the means of the samples, with jackknife errors. Their first axis is the ring."""
    rings = len(samples)
    total = samples.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        left_out = function((total - samples) / (rings - 1))
        deviations = (left_out.mean(axis=0) - left_out) * np.sqrt((rings - 1) / rings)
        return Curve(p, t, function(total / rings), deviations)


def density(runs: Runs, mask: NDArray) -> Curve:
    """Return the curve of the density of the windows that the mask marks."""
    return curve_of(runs.p, runs.t, runs.counts @ mask / runs.sites, np.log)


def odds(runs: Runs, mask: NDArray, other: NDArray) -> Curve:
    """Return the curve of the ratio of one mask's windows to another's."""
    counts = runs.counts @ np.column_stack([mask, other])
    return curve_of(runs.p, runs.t, counts, lambda means: np.log(means[..., 0] / means[..., 1]))


def correlation_length(runs: Runs) -> Curve:
    """Return the curve of the correlation length, for runs whose summary is the mean gap."""
    return curve_of(runs.p, runs.t, runs.summaries, np.log)
