"""The Perron eigenvalue and vectors of a dense communicating class, by GTH elimination and Noda's shifts.

For any positive row u, the ratios (u W)/u enclose the leading eigenvalue alpha, so the largest is a shift s
above it. In the scale u, the columns of s - W have sums that are known and not negative. Elimination then
needs no subtraction (Grassmann, Taksar and Heyman, Oper. Res. 33, 1107, 1985), and every entry keeps its
digits, however stiff the rates or long the lifetime.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import xlogy

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.numerics.inverse_iteration import InverseIteration

PANEL = 16  # columns that are eliminated one by one; wider blocks go through matrix products
SOLVES_A_SHIFT = 12  # a solve costs far less than an elimination
MOST_SHIFTS = 300  # a drift across the states costs about one for every ten of them
SHORT_OF_BOUND = 1 - 1e-6  # keeps s - W regular
SETTLED = 1e-12  # the relative change of every entry; a solve's own rounding is a hundredth of it


class Mode(NamedTuple):
    """The leading mode of a class."""

    alpha: float
    gamma: float  # 1 - alpha, found without subtraction
    log_left: Array
    right: Array  # in the scale of the left vector, so their product entry by entry
    shifts: int


def _eliminate(block: Array) -> None:
    """Factorise in place. Each pivot is minus the sum below it, so the old diagonal is never read."""
    width = block.shape[1]
    if width <= PANEL:
        for column in range(width):
            below = block[column + 1 :]
            block[column, column] = -below[:, column].sum()
            below[:, column] /= block[column, column]
            below[:, column + 1 :] -= np.outer(below[:, column], block[column, column + 1 :])
        return
    half = width // 2
    _eliminate(block[:, :half])
    block[:half, half:] = solve_triangular(
        block[:half, :half], block[:half, half:], lower=True, unit_diagonal=True, check_finite=False
    )
    block[half:, half:] -= block[half:, :half] @ block[:half, half:]
    _eliminate(block[half:, half:])


class Resolvent:
    """(s - W)^-1, from the entries of W off its diagonal and the sums of the columns of s - W."""

    def __init__(self, W: Array, sums: Array) -> None:
        block = np.asfortranarray(-np.vstack([W, sums]))
        _eliminate(block)
        self.factors = np.asfortranarray(block[:-1])
        if not (np.isfinite(self.factors).all() and self.factors.diagonal().min() > 0):
            raise ConvergenceError(
                "the lifetime is too long to resolve in this model; use a smaller L, or 'splitting'"
            )

    def of_column(self, x: Array) -> Array:
        x = solve_triangular(self.factors, x, lower=True, unit_diagonal=True, check_finite=False)
        return solve_triangular(self.factors, x, check_finite=False)

    def of_row(self, x: Array) -> Array:
        x = solve_triangular(self.factors, x, trans="T", check_finite=False)
        return solve_triangular(
            self.factors, x, trans="T", lower=True, unit_diagonal=True, check_finite=False
        )


def rescaled(W: Array, log_scale: Array) -> Array:
    """Compute scale W / scale, also where the scales span more than a float can hold."""
    return np.exp(xlogy(1, W) + (log_scale[:, None] - log_scale))


def _spread(ratios: Array) -> float:
    return float(ratios.max() / ratios.min() - 1)


class _DenseIteration(InverseIteration):
    """Both vectors of a dense W, which is kept in the scale of the latest left one."""

    steps_a_shift = 1  # of SOLVES_A_SHIFT solves each, since the scale then changes

    def __init__(self, W: Array, leak: Array) -> None:
        self.W = W
        self.sums = leak
        self.below_one = 0.0  # 1 - s
        self.log_left = np.zeros(len(W))
        self.right = np.ones(len(W))

    def factorise(self) -> None:
        kept = self.W.sum(axis=0)
        self.is_small = kept.max() < 0.5
        if self.is_small:  # then alpha has digits that 1 - alpha has not, so the shift is set afresh from it
            self.sums = kept.max() / SHORT_OF_BOUND - kept
            self.below_one = 1 - kept.max() / SHORT_OF_BOUND
        self.resolvent = Resolvent(self.W, self.sums)

    def step(self) -> float:
        left = np.ones(len(self.W))
        right = self.right
        for _ in range(SOLVES_A_SHIFT):
            earlier_left = left
            earlier_right = right
            left = self.resolvent.of_row(earlier_left)
            self.distances = earlier_left / left  # they enclose s - alpha
            left = left / left.max()
            right = self.resolvent.of_column(earlier_right)
            right = np.maximum(right / right.max(), np.finfo(float).tiny)
        change = max(_spread(self.distances), _spread(right / earlier_right))
        if not np.isfinite(change):
            return math.nan
        self.W = self.W * (left[:, None] / left)
        self.log_left += np.log(left)
        self.right = right * left
        has_turned_small = not self.is_small and self.W.sum(axis=0).max() < 0.5
        return math.inf if has_turned_small else change

    def shift(self) -> None:
        shift = SHORT_OF_BOUND * self.distances.min()
        self.sums = self.distances - shift
        self.below_one += shift


def leading_mode(W: Array, leak: Array) -> Mode:
    """Find the Perron mode of a class. `leak` is the probability of leaving the class from each state."""
    if len(W) == 1:
        return Mode(W.item(), leak.item(), np.zeros(1), np.ones(1), 0)
    found = _DenseIteration(W, leak)
    failure = f"the elimination on {len(W):,} states did not converge; use a smaller L"
    shifts = found.converge(SETTLED, MOST_SHIFTS, failure)
    alpha = found.W.sum(axis=0) @ found.right / found.right.sum()
    gamma = found.below_one + float(found.distances.mean())
    return Mode(float(alpha), gamma, found.log_left, found.right, shifts)
