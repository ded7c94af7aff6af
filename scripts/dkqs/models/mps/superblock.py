"""The DMRG superblock: two halves joined into a strip, one of its modes, and the moments of that."""

import math
from typing import NamedTuple

import numpy as np

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.mps.blocks import Block
from dkqs.models.mps.following import followed_mode

DENSE_BELOW = 300  # states
# The residual over the root of the decay in a step. The eigenvalue is then good to rounding, and the
# moments to well below their error from the truncation.
RESIDUAL = 1e-7
# Where the eigenvalue is known the strip is whole or swept, and the residual over the gap limits the moments.
RESIDUAL_IF_KNOWN = 1e-11
ROUGH = 0.02  # the relative error of a small basis; a wrong mode breaks the bounds by far more


class Sample(NamedTuple):
    """The results of one strip in one basis."""

    log_tau: float
    mean_N: float
    m: float
    profile: Array
    occupation: Array  # the chance of [each state but the background, site]
    least_N: float = 1.0  # of a row that is not empty

    @property
    def is_possible(self) -> bool:
        """Whether a distribution could have these values, but for the error of a rough truncation."""
        slack = ROUGH * np.abs(self.profile).max()
        is_density = self.profile.min() >= -slack and self.profile.max() <= 1 + slack
        are_moments = self.mean_N >= self.least_N * (1 - ROUGH) and self.m >= 1 - ROUGH
        return bool(math.isfinite(self.log_tau) and is_density and are_moments)


class Product:
    """The map x -> the sum over the bond of left @ x @ right.T, without the entry of the empty set."""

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
    gain: float = 0.0  # a residual so much smaller than that of the guess is small enough


def _leading_mode(step: Product) -> Array:
    values, vectors = np.linalg.eig(step.matrix())
    return np.append(0, vectors[:, values.real.argmax()].real).reshape(step.shape)


class Superblock:
    """Two joined halves, with right and left eigenvectors `state` and `dual` as [left half, right half].

    With no `start` they are those of the leading mode.
    """

    def __init__(self, left: Block, right: Block, steps: int, start: Start | None) -> None:
        self.left = left
        self.right = right
        self.steps = steps
        self.step = Product(left.operator, right.operator)
        self.backward = Product(left.operator.transpose(0, 2, 1), right.operator.transpose(0, 2, 1))
        if start is None:
            state = _leading_mode(self.step)
            dual = _leading_mode(self.backward)
        else:
            residual = RESIDUAL if start.value is None else RESIDUAL_IF_KNOWN
            state = followed_mode(self.step, start.state, start.value, bool(steps), residual, start.gain)
            is_self_dual = left.duality[1:].any() and start.value is None
            guess = start.dual
            if is_self_dual:
                guess = left.duality @ state @ right.duality.T
            dual = followed_mode(self.backward, guess, start.value, bool(steps), residual, start.gain)
        self.value = float(dual.ravel() @ self.step(state) / np.sum(dual * state))
        # As moments of the QS state, and as the chance of a long life over that from the full strip.
        self.state = state / -(left.none_active @ state @ right.none_active)
        self.dual = dual / (left.all_active @ dual @ right.all_active)
        if not np.isfinite(self.value * self.state.sum() * self.dual.sum()):
            raise ConvergenceError("the two vectors of a mode do not match")

    def next_mode(self, guess: Start) -> Start:
        """Find the slowest of the other modes whose eigenvalue has the sign of the guess."""
        assert guess.value is not None
        # The first mode is moved well beyond the guess, and the one nearest to its old place is taken.
        moved_by = self.value
        if not self.steps:
            moved_by = 4 * (self.value - guess.value)
        place = math.copysign(self.value, guess.value)
        state = self.state.ravel()
        dual = self.dual.ravel() / np.sum(self.state * self.dual)

        def forward(x: Array) -> Array:
            return self.step(x) - moved_by * (dual @ x) * state

        def backward(x: Array) -> Array:
            return self.backward(x) - moved_by * (state @ x) * dual

        next_state = followed_mode(
            forward, guess.state, place, bool(self.steps), RESIDUAL_IF_KNOWN, guess.gain
        )
        next_dual = followed_mode(
            backward, guess.dual, place, bool(self.steps), RESIDUAL_IF_KNOWN, guess.gain
        )
        value = float(next_dual.ravel() @ self.step(next_state) / np.sum(next_dual * next_state))
        if not self.rate_of(value) > self.rate:
            raise ConvergenceError("the second mode is spurious")
        return guess._replace(state=next_state, dual=next_dual, value=value)

    def rate_of(self, value: complex) -> float:
        """The decay rate of the mode with this eigenvalue."""
        if not self.steps:
            return -float(value.real)
        if value:
            return -math.log(abs(value)) / self.steps
        return math.inf

    @property
    def rate(self) -> float:
        return self.rate_of(self.value)

    @property
    def sample(self) -> Sample:
        left = self.left
        right = self.right
        state = self.state
        rate = self.rate
        occupation = np.hstack([left.sites @ state[:, 0], (right.sites @ state[0])[:, ::-1]])
        profile = left.counted @ occupation
        across = left.N @ state @ right.N
        mean = profile.sum()
        pairs = left.pairs @ state[:, 0] + right.pairs @ state[0] + across
        log_tau = math.nan
        is_alternating = self.steps > 0 and self.value <= 0
        if 0 < rate < math.inf and not is_alternating:
            log_tau = -math.log(rate)
        m = (mean + 2 * pairs) / mean**2
        return Sample(log_tau, float(mean), float(m), profile, occupation, float(left.counted.min()))
