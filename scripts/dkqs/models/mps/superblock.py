"""Two halves joined into a strip: its slowest modes, and what they say."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.mps.blocks import Block

DENSE_BELOW = 300  # states
MOST_VECTORS, RESTARTS = 150, 2
CHECK_EVERY = 6  # vectors
# The residual over the root of the decay in a step. The eigenvalue is then good to rounding, and the
# moments to well below their error from the truncation.
RESIDUAL = 1e-7
RESIDUAL_IF_WHOLE = 1e-13  # with no truncation, it alone limits the moments
FURTHER_MODES = 3  # that are searched for the second, in case the truncation has made a spurious one


class Sample(NamedTuple):
    log_tau: float
    mean_N: float
    m: float
    profile: Array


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


def _nearest_mode(step: Product, start: Array, conserved: float, residual: float) -> Array:
    """Arnoldi's method. It follows the mode most like the start, for a spurious one may lie above it."""
    basis = np.empty((MOST_VECTORS + 1, start.size))
    x = np.append(0, start.ravel()[1:])
    for _ in range(RESTARTS):
        basis[0], H = x / np.linalg.norm(x), np.zeros((MOST_VECTORS + 1, MOST_VECTORS))
        for size in range(1, MOST_VECTORS + 1):
            x = step(basis[size - 1])
            for _ in range(2):
                overlap = basis[:size] @ x
                x -= overlap @ basis[:size]
                H[:size, size - 1] += overlap
            H[size, size - 1] = rest = np.linalg.norm(x)
            basis[size] = x / (rest or 1)
            if size == 1 or size % CHECK_EVERY == 0 or rest < 1e-13:
                values, vectors = np.linalg.eig(H[:size, :size])
                best = np.argmax(np.abs(vectors[0]) * (values.imag == 0))
                x = vectors[:, best].real @ basis[:size]
                if rest * abs(vectors[-1, best]) < residual * math.sqrt(
                    abs(conserved - values[best].real) + 1e-13
                ):
                    return x.reshape(step.shape)
    raise ConvergenceError("Arnoldi's method did not converge")


def _leading_mode(step: Product) -> Array:
    values, vectors = np.linalg.eig(step.matrix())
    return np.append(0, vectors[:, values.real.argmax()].real).reshape(step.shape)


class Superblock:
    """`state` and `dual` are the right and left eigenvectors, as matrices [left half, right half]."""

    def __init__(self, left: Block, right: Block, steps: int, starts: tuple[Array, Array] | None) -> None:
        self.left, self.right, self.steps = left, right, steps
        self.step = Product(left.operator, right.operator)
        backward = Product(left.operator.transpose(0, 2, 1), right.operator.transpose(0, 2, 1))
        if starts is None:
            state, dual = _leading_mode(self.step), _leading_mode(backward)
        else:
            is_whole = left.size * right.size == 2 ** (len(left.sites) + len(right.sites))
            residual = RESIDUAL_IF_WHOLE if is_whole else RESIDUAL
            state = _nearest_mode(self.step, starts[0], bool(steps), residual)
            is_self_dual = left.duality[1:].any()
            start = left.duality @ state @ right.duality.T if is_self_dual else starts[1]
            dual = _nearest_mode(backward, start, bool(steps), residual)
        self.value = float(dual.ravel() @ self.step(state) / np.sum(dual * state))
        # As moments of the QS state, and as the chance of a long life over that from the full strip.
        self.state = state / -(left.none_active @ state @ right.none_active)
        self.dual = dual / (left.all_active @ dual @ right.all_active)

    def _rate(self, value: float) -> float:
        if not self.steps:
            return -value
        return -math.log(value) / self.steps if value > 0 else math.inf

    @property
    def sample(self) -> Sample:
        left, right, state, rate = self.left, self.right, self.state, self._rate(self.value)
        profile = np.append(left.sites @ state[:, 0], (right.sites @ state[0])[::-1])
        across = left.sites.sum(axis=0) @ state @ right.sites.sum(axis=0)
        mean, pairs = profile.sum(), left.pairs @ state[:, 0] + right.pairs @ state[0] + across
        log_tau = -math.log(rate) if 0 < rate < math.inf else math.nan
        return Sample(log_tau, float(mean), float((mean + 2 * pairs) / mean**2), profile)

    def relaxation_time(self) -> float:
        """NaN if no second mode is found."""
        size, state, dual = self.state.size, self.state.ravel(), self.dual.ravel()
        if size < DENSE_BELOW:
            values = np.linalg.eigvals(self.step.matrix())
        else:
            operator = LinearOperator(
                (size - 1, size - 1), lambda x: self.step(np.append(0, x))[1:], dtype=float
            )
            start = np.random.default_rng(0).normal(size=size)
            start -= state * (dual @ start) / (dual @ state)
            try:
                values = eigs(
                    operator,
                    FURTHER_MODES + 1,
                    which="LR",
                    v0=start[1:],
                    ncv=60,
                    tol=1e-11,
                    maxiter=60,
                    return_eigenvectors=False,
                )
            except ArpackError:
                return math.nan
        sizes = np.abs(values) if self.steps else values.real
        gap = self._rate(self.value) * 1e-4  # the first mode itself comes out within this
        rates = [rate for rate in map(self._rate, sizes.tolist()) if rate > self._rate(self.value) + gap]
        return 1 / (min(rates) - self._rate(self.value)) if rates else math.nan
