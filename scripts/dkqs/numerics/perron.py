"""The leading eigenvalue and vectors of a class of states that all reach each other, by Noda's iteration.

For any positive row u, the ratios (u W)/u enclose the leading eigenvalue alpha. So the largest is a shift s
above it, and inverse iteration with s - W can end nowhere but at the leading mode. In the scale u, the
columns of s - W have sums that are known and not negative. Elimination then needs no subtraction (Grassmann,
Taksar and Heyman), and every entry keeps its digits, however stiff the rates or long the lifetime.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import xlogy

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.numerics import progress

PANEL = 16  # columns that are eliminated one by one; wider blocks go through matrix products
SOLVES_A_SHIFT = 12  # a solve costs far less than an elimination
MOST_SHIFTS = 300  # a drift across the states costs about one for every ten of them
SHORT_OF_BOUND = 1 - 1e-6  # keeps s - W regular
SETTLED = 1e-12  # the relative change of every entry; a solve's own rounding is a hundredth of it


class Mode(NamedTuple):
    """The leading one of a class."""

    alpha: float
    gamma: float  # 1 - alpha, found without subtraction
    log_left: Array
    right: Array  # in the scale of the left vector, so their product entry by entry
    shifts: int


def _eliminate(block: Array) -> None:
    """In place. Each pivot is minus the sum of the entries below it, and the old diagonal is never read."""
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
            raise ConvergenceError("the lifetime is too long to resolve in this model; use a smaller L")

    def of_column(self, x: Array) -> Array:
        x = solve_triangular(self.factors, x, lower=True, unit_diagonal=True, check_finite=False)
        return solve_triangular(self.factors, x, check_finite=False)

    def of_row(self, x: Array) -> Array:
        x = solve_triangular(self.factors, x, trans="T", check_finite=False)
        return solve_triangular(
            self.factors, x, trans="T", lower=True, unit_diagonal=True, check_finite=False
        )


def rescaled(W: Array, log_scale: Array) -> Array:
    """scale W / scale, also where the scales span more than a float can hold."""
    return np.exp(xlogy(1, W) + (log_scale[:, None] - log_scale))


def _spread(ratios: Array) -> float:
    return float(ratios.max() / ratios.min() - 1)


def leading_mode(W: Array, leak: Array) -> Mode:
    """`leak` is the probability of leaving the class from each state."""
    size = len(W)
    log_left = np.zeros(size)
    right = np.ones(size)
    if size == 1:
        return Mode(W.item(), leak.item(), log_left, right, 0)
    sums = leak
    below_one = 0.0  # 1 - s
    for shifts in range(1, MOST_SHIFTS + 1):
        kept = W.sum(axis=0)
        is_small = kept.max() < 0.5
        if is_small:  # then alpha has digits that 1 - alpha has not, so the shift is set afresh from it
            sums = kept.max() / SHORT_OF_BOUND - kept
            below_one = 1 - kept.max() / SHORT_OF_BOUND
        resolvent = Resolvent(W, sums)
        left = np.ones(size)
        for _ in range(SOLVES_A_SHIFT):
            earlier_left = left
            earlier_right = right
            left = resolvent.of_row(earlier_left)
            distances = earlier_left / left  # they enclose s - alpha
            left = left / left.max()
            right = resolvent.of_column(earlier_right)
            right = np.maximum(right / right.max(), np.finfo(float).tiny)
        change = max(_spread(distances), _spread(right / earlier_right))
        if not np.isfinite(change):
            break
        progress.report("shift %d on %d states: the change is %.1e", shifts, size, change)
        W = W * (left[:, None] / left)
        log_left += np.log(left)
        right = right * left
        if change < SETTLED and (is_small or W.sum(axis=0).max() >= 0.5):
            alpha = W.sum(axis=0) @ right / right.sum()
            return Mode(float(alpha), below_one + float(distances.mean()), log_left, right, shifts)
        shift = SHORT_OF_BOUND * distances.min()
        sums = distances - shift
        below_one += shift
    raise ConvergenceError(f"the elimination on {size:,} states did not converge; use a smaller L")
