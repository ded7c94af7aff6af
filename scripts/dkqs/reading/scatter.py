"""The roughness of curves, from divided differences that cancel a polynomial and leave the noise.

The divided difference of order n is sum_i w_i y_i over n + 1 rows, with w_i = 1/prod_(j != i) (p_i - p_j).
It vanishes for a polynomial of degree below n. Scaled to sum w_i^2 = 1, it has the noise of one row.
"""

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
        """The differences of these values, which have one entry for each row."""
        return np.einsum("dt,dt...->d...", self.weights, values[self.rows])

    def mean(self, values: NDArray) -> NDArray:
        """Average the rows' values in each difference, by the share of each row in its variance."""
        return self._replace(weights=self.weights**2).of(values)


def stencils(curve: NDArray, p: NDArray, order: int) -> Stencils:
    """Make the differences within each value of `curve`. The rows may come in any order."""
    if len(p) <= order:
        return Stencils(np.empty((0, order + 1), int), np.empty((0, order + 1)))
    rows = sliding_window_view(np.lexsort((p, curve)), order + 1)
    within_one_curve = curve[rows[:, 0]] == curve[rows[:, -1]]
    rows = rows[within_one_curve]
    offsets = p[rows] - p[rows[:, :1]]
    span = np.maximum(offsets[:, -1:], 1e-300)
    # Set a hair apart, repeated runs at one p take all the weight, as they should.
    nodes = offsets / span + 1e-9 * np.arange(order + 1)
    weights = 1 / np.prod(nodes[:, :, None] - nodes[:, None, :] + np.eye(order + 1), axis=2)
    return Stencils(rows, weights / np.linalg.norm(weights, axis=1, keepdims=True))


def typical(differences: NDArray) -> float:
    """The standard deviation, by a median that the sharp parts of a curve do not spoil."""
    return float(np.median(np.abs(differences))) / MEDIAN_OF_NORMAL
