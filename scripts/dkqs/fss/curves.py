"""The logarithm of an observable against time, with its scatter from one batch of runs to the next."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.fss.fit import Estimate


class Curve(NamedTuple):
    """The logarithm of an observable in time, at one value of the parameter."""

    p: float
    t: NDArray
    y: Array
    deviations: Array  # [ring, time], from the jackknife; deviations.T @ deviations is the covariance of y

    @property
    def errors(self) -> Array:
        return np.linalg.norm(self.deviations, axis=0)

    def at(self, places: NDArray | slice) -> "Curve":
        """Keep only the times at these places."""
        return Curve(self.p, self.t[places], self.y[places], self.deviations[:, places])

    def without(self, is_dropped: NDArray) -> "Curve":
        """Return a copy with NaN at the times that are marked."""
        return self._replace(y=np.where(is_dropped, np.nan, self.y))

    def slope(self, lag: int, end: int = -1) -> Estimate:
        """Measure the slope against ln t, from `lag` times before the end."""
        span = np.log(self.t[end] / self.t[end - lag])
        rise = float(self.y[end] - self.y[end - lag])
        error = float(np.linalg.norm(self.deviations[:, end] - self.deviations[:, end - lag]))
        return Estimate(rise / span, error / span)


def jackknife_curve(p: float, t: NDArray, y: Array, left_out: Array) -> Curve:
    """Make a curve from y, and from the values [batch, time] that it has without each batch."""
    count = len(left_out)
    return Curve(p, t, y, (left_out.mean(axis=0) - left_out) * np.sqrt((count - 1) / count))


def curve_left_out(p: float, t: NDArray, values: Array, left_out: Array) -> Curve:
    """Make that curve of the logarithm of some values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return jackknife_curve(p, t, np.log(values), np.log(left_out))
