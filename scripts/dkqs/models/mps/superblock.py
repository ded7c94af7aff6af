"""Two halves joined into a strip: one of its modes, and what that says."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.mps.blocks import Block

DENSE_BELOW = 300  # states
MOST_VECTORS, RESTARTS = 150, 2
CHECK_EVERY = 6  # vectors
SLOW_CHECKS_FROM = 30  # vectors; with each such number a check costs more, and is made less often
# The residual over the root of the decay in a step. The eigenvalue is then good to rounding, and the
# moments to well below their error from the truncation.
RESIDUAL = 1e-7
# Where the eigenvalue is known the strip is whole or swept, and the residual over the gap limits the moments.
RESIDUAL_IF_KNOWN = 1e-11
ROUGH = 0.02  # the relative error of a small basis; a wrong mode breaks the bounds by far more


class Sample(NamedTuple):
    log_tau: float
    mean_N: float
    m: float
    profile: Array

    @property
    def is_possible(self) -> bool:
        """Whether a distribution could have these values, but for the error of a rough truncation."""
        slack = ROUGH * np.abs(self.profile).max()
        is_density = self.profile.min() >= -slack and self.profile.max() <= 1 + slack
        return bool(math.isfinite(self.log_tau) and is_density and min(self.mean_N, self.m) >= 1 - ROUGH)


class Product:
    """x -> the sum over the bond of left @ x @ right.T, without the entry of the empty set."""

    def __init__(self, left: Array, right: Array) -> None:
        self.shape = left.shape[1], right.shape[1]
        self.left = np.ascontiguousarray(left.transpose(1, 0, 2)).reshape(-1, self.shape[0])
        self.right = np.ascontiguousarray(right.transpose(0, 2, 1)).reshape(-1, self.shape[1])

    def __call__(self, x: Array) -> Array:
        image = ((self.left @ x.reshape(self.shape)).reshape(self.shape[0], -1) @ self.right).ravel()
        image[0] = 0
        return image

    def matrix(self) -> Array:
        return np.column_stack([self(unit) for unit in np.eye(math.prod(self.shape))[1:]])[1:]


class Start(NamedTuple):
    """Guesses of the right and left vectors, and of their eigenvalue if that is known."""

    state: Array
    dual: Array
    value: float | None = None


def _wanted(values: NDArray, vectors: NDArray, value: float | None) -> int:
    """A truncation may put a spurious mode on top, so the one that is most like the guess is followed."""
    if value is None:
        return int(np.argmax(np.abs(vectors[0]) * (values.imag == 0)))
    return int(np.argmin(np.abs(values - value)))


def _arnoldi_mode(
    step: Product, start: Array, value: float | None, is_discrete: bool, residual: float
) -> Array:
    basis = np.empty((MOST_VECTORS + 1, start.size))
    x = np.append(0, start.ravel()[1:])
    for _ in range(RESTARTS):
        basis[0] = x / np.linalg.norm(x)
        H = np.zeros((MOST_VECTORS + 1, MOST_VECTORS))
        for size in range(1, MOST_VECTORS + 1):
            x = step(basis[size - 1])
            for _ in range(2):
                overlap = basis[:size] @ x
                x -= overlap @ basis[:size]
                H[:size, size - 1] += overlap
            H[size, size - 1] = rest = np.linalg.norm(x)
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
                if rest * abs(vectors[-1, best]) < allowed and not values[best].imag:
                    return x.reshape(step.shape)
    raise ConvergenceError("Arnoldi's method did not converge")


def _leading_mode(step: Product) -> Array:
    values, vectors = np.linalg.eig(step.matrix())
    return np.append(0, vectors[:, values.real.argmax()].real).reshape(step.shape)


class Superblock:
    """`state` and `dual` are the right and left eigenvectors, as matrices [left half, right half].

    With no `start` they are those of the leading mode. A mode that is not the first has no norm of its own.
    """

    def __init__(
        self, left: Block, right: Block, steps: int, start: Start | None, is_first: bool = True
    ) -> None:
        self.left = left
        self.right = right
        self.steps = steps
        self.is_first = is_first
        self.step = Product(left.operator, right.operator)
        self.backward = Product(left.operator.transpose(0, 2, 1), right.operator.transpose(0, 2, 1))
        if start is None:
            state = _leading_mode(self.step)
            dual = _leading_mode(self.backward)
        else:
            residual = RESIDUAL if start.value is None else RESIDUAL_IF_KNOWN
            state = _arnoldi_mode(self.step, start.state, start.value, bool(steps), residual)
            is_self_dual = left.duality[1:].any() and start.value is None
            guess = left.duality @ state @ right.duality.T if is_self_dual else start.dual
            dual = _arnoldi_mode(self.backward, guess, start.value, bool(steps), residual)
        self.value = float(dual.ravel() @ self.step(state) / np.sum(dual * state))
        if is_first:
            # As moments of the QS state, and as the chance of a long life over that from the full strip.
            state = state / -(left.none_active @ state @ right.none_active)
            dual = dual / (left.all_active @ dual @ right.all_active)
        if not np.isfinite(self.value * state.sum() * dual.sum()):
            raise ConvergenceError("the two vectors of a mode do not match")
        self.state = state
        self.dual = dual

    def rate_of(self, value: complex) -> float:
        """The decay rate of the mode with this eigenvalue."""
        if not self.steps:
            return -value.real
        return -math.log(abs(value)) / self.steps if value else math.inf

    @property
    def rate(self) -> float:
        return self.rate_of(self.value)

    @property
    def sample(self) -> Sample:
        left, right, state, rate = self.left, self.right, self.state, self.rate
        profile = np.append(left.sites @ state[:, 0], (right.sites @ state[0])[::-1])
        across = left.sites.sum(axis=0) @ state @ right.sites.sum(axis=0)
        mean, pairs = profile.sum(), left.pairs @ state[:, 0] + right.pairs @ state[0] + across
        log_tau = -math.log(rate) if 0 < rate < math.inf and (self.value > 0 or not self.steps) else math.nan
        return Sample(log_tau, float(mean), float((mean + 2 * pairs) / mean**2), profile)
