"""One eigenvector from a good guess, by Arnoldi's method."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.numerics.arnoldi import SLOW_CHECKS_FROM, Krylov, growing_spaces

MOST_VECTORS, RESTARTS = 150, 2
CHECK_EVERY = 6  # vectors
ROUNDING = 1e-13  # of an eigenvalue


def _wanted(values: NDArray, vectors: NDArray, value: float | None) -> int:
    """Choose the Ritz pair most like the guess, since a truncation may put a spurious mode on top."""
    if value is None:
        return int(np.argmax(np.abs(vectors[0]) * (values.imag == 0)))
    return int(np.argmin(np.abs(values - value)))


def _is_worth_a_check(space: Krylov) -> bool:
    is_due = space.size % (CHECK_EVERY * (1 + space.size // SLOW_CHECKS_FROM)) == 0
    is_closed = space.rest < ROUNDING * abs(space.H[0, 0])
    return is_due or is_closed or space.size in (1, MOST_VECTORS)


def followed_mode(
    step: Callable[[Array], Array],
    start: Array,
    value: float | None,
    is_discrete: bool,
    residual: float,
    gain: float,
) -> Array:
    """Find the mode nearest to `value`, or with none the one most like `start`.

    It ends at `residual` times the root of the mode's decay, or at `gain` times the residual of `start`.
    """
    x = np.append(0, start.ravel()[1:])
    gained = math.inf
    for _ in range(RESTARTS):
        for space in growing_spaces(step, x, MOST_VECTORS):
            if not np.isfinite(space.rest):
                raise ConvergenceError("Arnoldi's method has no start")
            if not _is_worth_a_check(space):
                continue
            values, vectors = np.linalg.eig(space.H)
            best = _wanted(values, vectors, value)
            x = vectors[:, best].real @ space.basis
            decay = abs(is_discrete - values[best].real) + ROUNDING
            allowed = residual * math.sqrt(decay)
            if is_discrete:
                allowed *= abs(values[best])
            if space.size == 1:
                gained = gain * min(space.rest, gained)
            if space.rest * abs(vectors[-1, best]) < max(allowed, gained) and not values[best].imag:
                return x.reshape(start.shape)
    raise ConvergenceError("Arnoldi's method did not converge")
