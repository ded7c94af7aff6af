"""How rough curves are: differences that cancel a polynomial, and leave the noise."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

MEDIAN_OF_NORMAL = 0.6745  # of |z|


class Stencils(NamedTuple):
    """Divided differences of successive rows, each scaled to the variance of one value."""

    rows: NDArray  # [difference, term]
    weights: NDArray

    def of(self, values: NDArray) -> NDArray:
        return np.einsum("dt,dt...->d...", self.weights, values[self.rows])

    def mean(self, values: NDArray) -> NDArray:
        """Of the rows' values, by the share of each row in the variance."""
        return self._replace(weights=self.weights**2).of(values)


def stencils(curve: NDArray, p: NDArray, order: int) -> Stencils:
    """The rows with one value of `curve` form a curve; they may come in any order."""
    if len(p) <= order:
        return Stencils(np.empty((0, order + 1), int), np.empty((0, order + 1)))
    rows = sliding_window_view(np.lexsort((p, curve)), order + 1)
    rows = rows[curve[rows[:, 0]] == curve[rows[:, -1]]]
    span = np.maximum(p[rows[:, -1:]] - p[rows[:, :1]], 1e-300)
    # Set a hair apart, repeated runs at one p take all the weight, as they should.
    nodes = (p[rows] - p[rows[:, :1]]) / span + 1e-9 * np.arange(order + 1)
    weights = 1 / np.prod(nodes[:, :, None] - nodes[:, None, :] + np.eye(order + 1), axis=2)
    return Stencils(rows, weights / np.linalg.norm(weights, axis=1, keepdims=True))


def typical(differences: NDArray) -> float:
    """The standard deviation, by a median that the sharp parts of a curve do not spoil."""
    return float(np.median(np.abs(differences))) / MEDIAN_OF_NORMAL
