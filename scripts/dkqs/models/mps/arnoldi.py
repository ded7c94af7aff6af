"""One eigenvector from a good guess, by Arnoldi's method."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError

MOST_VECTORS, RESTARTS = 150, 2
CHECK_EVERY = 6  # vectors
SLOW_CHECKS_FROM = 30  # vectors; with each such number a check costs more, and is made less often


def _wanted(values: NDArray, vectors: NDArray, value: float | None) -> int:
    """A truncation may put a spurious mode on top, so the one that is most like the guess is followed."""
    if value is None:
        return int(np.argmax(np.abs(vectors[0]) * (values.imag == 0)))
    return int(np.argmin(np.abs(values - value)))


def arnoldi_mode(
    step: Callable[[Array], Array],
    start: Array,
    value: float | None,
    is_discrete: bool,
    residual: float,
    gain: float,
) -> Array:
    """The mode nearest to `value`, or with none the one most like `start`.

    It ends at `residual` times the root of the mode's decay, or at `gain` times the residual of `start`.
    """
    basis = np.empty((MOST_VECTORS + 1, start.size))
    x = np.append(0, start.ravel()[1:])
    gained = math.inf
    for _ in range(RESTARTS):
        basis[0] = x / np.linalg.norm(x)
        H = np.zeros((MOST_VECTORS + 1, MOST_VECTORS))
        for size in range(1, MOST_VECTORS + 1):
            x = step(basis[size - 1])
            for _ in range(2):
                overlap = basis[:size] @ x
                x -= overlap @ basis[:size]
                H[:size, size - 1] += overlap
            H[size, size - 1] = rest = float(np.linalg.norm(x))
            if not np.isfinite(rest):
                raise ConvergenceError("Arnoldi's method has no start")
            basis[size] = x / (rest or 1)
            is_due = size % (CHECK_EVERY * (1 + size // SLOW_CHECKS_FROM)) == 0 or size == MOST_VECTORS
            if size == 1 or is_due or rest < 1e-13 * abs(H[0, 0]):
                values, vectors = np.linalg.eig(H[:size, :size])
                best = _wanted(values, vectors, value)
                x = vectors[:, best].real @ basis[:size]
                decay = abs(is_discrete - values[best].real) + 1e-13
                allowed = residual * math.sqrt(decay) * (abs(values[best]) if is_discrete else 1)
                if size == 1:
                    gained = gain * min(rest, gained)
                if rest * abs(vectors[-1, best]) < max(allowed, gained) and not values[best].imag:
                    return x.reshape(start.shape)
    raise ConvergenceError("Arnoldi's method did not converge")
