"""The slowest modes of a truncated strip, from a start that knows nothing of how the strip was made."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from dkqs.models.mps.superblock import DENSE_BELOW, Product, Start, Superblock

MODES = 4  # the first, the second, and two more in case the truncation has made spurious ones
SAME = 1e-3  # of its distance from the first; an eigenvalue of the transpose so close is the same one


class StripMode(NamedTuple):
    """An eigenvalue of the truncated strip, with its right vector."""

    value: complex
    gap: float  # by which it decays faster than the strip's own mode
    state: NDArray


def _leading_pairs(step: Product, is_discrete: bool) -> tuple[NDArray, NDArray]:
    """Find the leading eigenvalues and vectors, or none if Arnoldi's method fails."""
    size = math.prod(step.shape) - 1
    if size < DENSE_BELOW:
        return np.linalg.eig(step.matrix())
    operator = LinearOperator((size, size), lambda x: step(np.append(0, x))[1:], dtype=float)
    start = np.random.default_rng(0).normal(size=size)
    try:
        return eigs(
            operator, MODES, which="LM" if is_discrete else "LR", v0=start, ncv=60, tol=1e-11, maxiter=60
        )
    except ArpackError:
        return np.empty(0), np.empty((size, 0))


def other_modes(joined: Superblock) -> list[StripMode]:
    """List the modes besides the strip's own, slowest first.

    Negative and complex ones count by their decay.
    """
    values, vectors = _leading_pairs(joined.step, bool(joined.steps))
    others = np.argsort(np.abs(values - joined.value))[1:]
    modes = [
        StripMode(complex(values[index]), joined.rate_of(values[index]) - joined.rate, vectors[:, index])
        for index in others
    ]
    return sorted(modes, key=lambda mode: mode.gap)[:MODES]


def vectors_of(joined: Superblock, modes: list[StripMode]) -> list[Start]:
    """The right and left vectors of each of these real modes that the transpose has too."""
    values, vectors = _leading_pairs(joined.backward, bool(joined.steps))
    found = []
    for mode in modes:
        distances = np.abs(values - mode.value)
        if distances.min(initial=math.inf) < SAME * abs(mode.value - joined.value):
            pair = mode.state, vectors[:, distances.argmin()]
            state, dual = (np.append(0, vector.real).reshape(joined.step.shape) for vector in pair)
            found.append(Start(state, dual, mode.value.real))
    return found
