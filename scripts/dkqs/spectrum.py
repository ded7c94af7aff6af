"""Leading eigenpairs, and the relaxation time tau_R = -1/ln(|lambda_2|/alpha)."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from dkqs import progress
from dkqs.chain import Chain, Step
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.meanfield import Array

DENSE_BELOW = 100
UNRESTARTED_ABOVE = 1000
MAX_KRYLOV = 250
SENSITIVE_BELOW = 0.5  # a fast drift across the states leaves small eigenvalues that are only rounding
SMALLEST_GAP = 1e-7  # below it, rounding cannot tell two leading eigenvalues from one


class Leading(NamedTuple):
    moduli: Array  # in falling order
    vector: NDArray  # of the first
    steps: int


def _arnoldi(step: Step, start: Array, count: int, tol: float) -> tuple[NDArray, NDArray] | None:
    """Eigenvalues and the first vector, if they converge without a restart.

    ARPACK looks for convergence only when it restarts, and near a critical point restarts triple the steps.
    """
    basis, H = np.empty((MAX_KRYLOV + 1, len(start))), np.zeros((MAX_KRYLOV + 1, MAX_KRYLOV))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, MAX_KRYLOV + 1):
        x = step(basis[size - 1])
        for _ in range(2):
            overlap = basis[:size] @ x
            x = x - overlap @ basis[:size]
            H[:size, size - 1] += overlap
        H[size, size - 1] = rest = np.linalg.norm(x)
        if not rest > 0:
            return None
        basis[size] = x / rest
        if size > count and size % (1 + size // 30) == 0:
            values, vectors = np.linalg.eig(H[:size, :size])
            order = np.argsort(-np.abs(values))[:count]
            if (rest * np.abs(vectors[-1, order]) <= tol * np.abs(values[order])).all():
                return values[order], vectors[:, order[0]].real @ basis[:size]
    return None


def leading(step: Step, start: Array, count: int, tol: float) -> Leading:
    size, steps = len(start), 0

    def counted(x: Array) -> Array:
        nonlocal steps
        steps += 1
        progress.report("Arnoldi step %d on %d states", steps, size)
        return step(x)

    if size < DENSE_BELOW:
        values, vectors = np.linalg.eig(np.column_stack([counted(unit) for unit in np.eye(size)]))
    elif size > UNRESTARTED_ABOVE and (found := _arnoldi(counted, start, count, tol)):
        return Leading(np.abs(found[0]), found[1], steps)
    else:
        operator = LinearOperator((size, size), matvec=counted, dtype=float)
        try:
            values, vectors = eigs(operator, k=count, v0=start, ncv=40, tol=tol, maxiter=300)
        except ArpackError as error:
            raise ConvergenceError(f"the Arnoldi iteration failed: {error}") from error
    order = np.argsort(-np.abs(values))[:count]
    return Leading(np.abs(values[order]), vectors[:, order[0]], steps)


def finite(log_p: Array) -> Array:
    """States that are never reached take the smallest weight of the others."""
    return np.maximum(log_p, log_p[np.isfinite(log_p)].min())


def _two_moduli(step: Step, size: int, seed: int, tol: float) -> Array:
    """The seed picks a similarity transform, which changes the rounding but not the eigenvalues."""
    start, scale = np.random.default_rng(seed).uniform(0.5, 1.5, (2, size))
    return leading(lambda x: step(x * scale) / scale, start, 2, min(tol, 1e-10) / 10).moduli


def _time(first: float, second: float) -> float:
    return -1 / math.log(second / first) if 0 < second < first else 0.0


def relaxation_time(chain: Chain, log_p: Array, alpha: float, tol: float, moduli: Array | None) -> float:
    """tau_R, or NaN with a warning where rounding decides lambda_2. `moduli` are used if they are known."""
    size = len(log_p)
    if size == 1:
        return 0.0
    step = None
    if moduli is None:
        step = chain.scaled_step(chain.log_balance(finite(log_p)))
        moduli = _two_moduli(step, size, 0, tol)
    first, second = moduli
    if abs(first - alpha) > max(1e-8, 100 * tol) * alpha:
        raise ConvergenceError(f"the spectrum gives alpha = {first:.12g}, but the distribution {alpha:.12g}")
    if second > first * (1 - SMALLEST_GAP):
        raise NoQSStateError(
            "the QS distribution is not unique: the two leading eigenvalues have one modulus"
        )
    tau_R = _time(first, second)
    if (
        step
        and second <= SENSITIVE_BELOW
        and (
            0 < second < 1e-13 * first
            or abs(_time(*_two_moduli(step, size, 1, tol)) - tau_R) > 1e-8 * max(1, tau_R)
        )
    ):
        warnings.warn("tau_R is NaN: the second eigenvalue is too sensitive to rounding here", stacklevel=2)
        return math.nan
    return tau_R
