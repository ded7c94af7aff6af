"""Leading eigenpairs, and the relaxation time tau_R = -1/ln(|lambda_2|/alpha)."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from dkqs.chain import Chain
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.meanfield import Array

Step = Callable[[Array], Array]
DENSE_BELOW = 100
SENSITIVE_BELOW = 0.5  # a fast drift across the states leaves small eigenvalues that are only rounding
SMALLEST_GAP = 1e-7  # below it, rounding cannot tell two leading eigenvalues from one


def leading(step: Step, start: Array, count: int, tol: float) -> tuple[NDArray, NDArray]:
    """The `count` eigenvalues of largest modulus, in falling order, and their vectors."""
    size = len(start)
    if size < DENSE_BELOW:
        values, vectors = np.linalg.eig(np.column_stack([step(unit) for unit in np.eye(size)]))
    else:
        operator = LinearOperator((size, size), matvec=step, dtype=float)
        try:
            values, vectors = eigs(operator, k=count, v0=start, ncv=40, tol=tol, maxiter=300)
        except ArpackError as error:
            raise ConvergenceError(f"the Arnoldi iteration failed: {error}") from error
    order = np.argsort(-np.abs(values))[:count]
    return values[order], vectors[:, order]


def balanced_step(chain: Chain, log_p: Array, log_W: Array | None) -> Step:
    """W rescaled by sqrt(p). That makes it nearly normal, so modes in the far tail of p are resolved."""
    if log_W is None:
        scale = np.sqrt(np.maximum(np.exp(log_p), 1e-180))
        return lambda x: chain.step(x * scale) / scale
    half = np.where(np.isfinite(log_p), log_p, log_p[np.isfinite(log_p)].min()) / 2
    matrix = np.exp(log_W + half - half[:, None])
    return lambda x: matrix @ x


def _two_moduli(step: Step, size: int, seed: int, tol: float) -> Array:
    """The seed picks a similarity transform, which changes the rounding but not the eigenvalues."""
    start, scale = np.random.default_rng(seed).uniform(0.5, 1.5, (2, size))
    return np.abs(leading(lambda x: step(x * scale) / scale, start, 2, tol)[0])


def _time(first: float, second: float) -> float:
    return -1 / math.log(second / first) if 0 < second < first else 0.0


def relaxation_time(step: Step, size: int, alpha: float, tol: float) -> float:
    """tau_R, or NaN with a warning where rounding decides lambda_2."""
    if size == 1:
        return 0.0
    first, second = _two_moduli(step, size, 0, tol)
    if abs(first - alpha) > 1e-8 * alpha:
        raise ConvergenceError(f"the spectrum gives alpha = {first:.12g}, but the distribution {alpha:.12g}")
    if second > first * (1 - SMALLEST_GAP):
        raise NoQSStateError(
            "the QS distribution is not unique: the two leading eigenvalues have one modulus"
        )
    tau_R = _time(first, second)
    if second < SENSITIVE_BELOW and abs(_time(*_two_moduli(step, size, 1, tol)) - tau_R) > 1e-8 * max(
        1, tau_R
    ):
        warnings.warn("tau_R is NaN: the second eigenvalue is too sensitive to rounding here", stacklevel=2)
        return math.nan
    return tau_R
