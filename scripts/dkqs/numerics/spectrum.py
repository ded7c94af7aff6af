"""Leading eigenpairs by Arnoldi's method, and the relaxation time tau_R = -1/ln(|lambda_2|/alpha)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs
from scipy.special import softmax

from dkqs.arrays import Array
from dkqs.cautions import caution
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.numerics import progress
from dkqs.numerics.arnoldi import SLOW_CHECKS_FROM, growing_spaces
from dkqs.numerics.chain import Chain, Step

DENSE_BELOW = 100  # states; LAPACK on the whole matrix is quicker there
UNRESTARTED_ABOVE = 1000  # states; below, the steps that restarts add cost less than Python does
RESTARTED_VECTORS = 40
SENSITIVE_BELOW = 0.5  # a fast drift across the states leaves small eigenvalues that are only rounding
SMALLEST_GAP = 1e-7  # below it, rounding cannot tell two leading eigenvalues from one

SAME_MODE = 1e-3  # of the gap, or of a vector; what differs by less is the same mode, moved by rounding
SAME_VECTOR = 1e-5  # two random mixtures of a repeated mode differ by more, but for one time in 10,000
TAU_R_ERROR = 1e-6  # the relative change with the rounding, beyond which tau_R is withheld
OSCILLATING = 1e-9  # by which a modulus passes its real part, relative to the decay; less is rounding
FURTHER_MODES, MOST_MODES = 4, 30  # two conjugate pairs at a time, up to what ARPACK's 40 vectors can hold
NOT_UNIQUE = (
    "the QS distribution is not unique, as far as rounding can tell: "
    "the two leading eigenvalues have one modulus"
)
NOT_SEPARATED = "Arnoldi's method cannot separate the slowest modes here; a smaller L may be solved exactly"


class MissedMode(ConvergenceError):
    """The spectrum has a leading eigenvalue that is not that of the distribution."""


class Leading(NamedTuple):
    moduli: Array  # in falling order
    vector: NDArray  # of the first
    steps: int


def _without_restart(
    step: Step, start: Array, count: int, tol: float, most_vectors: int
) -> tuple[NDArray, NDArray] | None:
    """Find the leading eigenvalues and the first vector, or None if they need a restart.

    ARPACK looks for convergence only when it restarts, and near a critical point restarts triple the steps.
    """
    for space in growing_spaces(step, start, most_vectors):
        if not space.rest > 0:
            return None
        is_due = space.size % (1 + space.size // SLOW_CHECKS_FROM) == 0
        if space.size > count and is_due:
            values, vectors = np.linalg.eig(space.H)
            order = np.argsort(-np.abs(values))[:count]
            residuals = space.rest * np.abs(vectors[-1, order])
            if (residuals <= tol * np.abs(values[order])).all():
                return values[order], vectors[:, order[0]].real @ space.basis
    return None


def leading(chain: Chain, step: Step, start: Array, count: int, tol: float) -> Leading:
    """Find the `count` leading modes of `step`, which is the chain's own, perhaps rescaled.

    In continuous time the moduli are real parts, which set the decay. The second is NaN if it stays hidden.
    """
    stride = chain.stride if len(start) > UNRESTARTED_ABOVE else 1

    def strided(x: Array) -> Array:
        for _ in range(stride):
            x = step(x)
        return x

    is_all_free = chain.rate is not None and len(start) < DENSE_BELOW
    wanted = len(start) if is_all_free else count
    values, vector, steps = _leading(strided, start, wanted, tol, chain.most_vectors)
    if chain.rate is None:
        return Leading(np.abs(values), vector, steps)
    while True:
        roots = values.astype(complex) ** (1 / stride)
        real_parts = np.sort(roots.real)[::-1][:count]
        # A mode that oscillates has a larger modulus than one that decays as fast, and may hide it.
        is_none_hidden = np.abs(roots).min() <= real_parts[-1] + OSCILLATING * (1 - real_parts[-1])
        if count == 1 or is_all_free or is_none_hidden:
            return Leading(real_parts, vector, steps * stride)
        wanted += FURTHER_MODES
        if wanted > min(MOST_MODES, chain.most_vectors // 2):
            return Leading(np.array([real_parts[0], math.nan]), vector, steps * stride)
        values, _, further_steps = _leading(strided, start, wanted, tol, chain.most_vectors)
        steps += further_steps


def _leading(
    step: Step, start: Array, count: int, tol: float, most_vectors: int
) -> tuple[NDArray, NDArray, int]:
    """Find the eigenvalues of largest modulus and the first one's vector, and count the steps."""
    size = len(start)
    steps = 0

    def counted(x: Array) -> Array:
        nonlocal steps
        steps += 1
        progress.report("Arnoldi step %d on %d states", steps, size)
        return step(x)

    if size < DENSE_BELOW:
        values, vectors = np.linalg.eig(np.column_stack([counted(unit) for unit in np.eye(size)]))
    elif size > UNRESTARTED_ABOVE and (found := _without_restart(counted, start, count, tol, most_vectors)):
        return *found, steps
    else:
        operator = LinearOperator((size, size), matvec=counted, dtype=float)
        # ARPACK needs nearly as much again, to give the vectors.
        kept = min(RESTARTED_VECTORS, max(most_vectors // 2, count + 2))
        try:
            values, vectors = eigs(operator, k=count, v0=start, ncv=kept, tol=tol, maxiter=300)
        except ArpackError as error:
            raise ConvergenceError(NOT_SEPARATED) from error
    order = np.argsort(-np.abs(values))[:count]
    return values[order], vectors[:, order[0]], steps


def finite(log_p: Array) -> Array:
    """Give the states that are never reached the smallest weight of the others."""
    return np.maximum(log_p, log_p[np.isfinite(log_p)].min())


def _two_modes(chain: Chain, step: Step, seed: int, tol: float) -> Leading:
    """Find two modes after a random similarity transform, whose seed changes only the rounding."""
    start, scale = np.random.default_rng(seed).uniform(0.5, 1.5, (2, len(chain.N)))
    found = leading(chain, lambda x: step(x * scale) / scale, start, 2, min(tol, 1e-10) / 10)
    vector = np.abs(found.vector) * scale
    return found._replace(vector=vector / vector.sum())


def _time(chain: Chain, first: float, second: float) -> float:
    if chain.rate:
        return 1 / (chain.rate * (first - second))
    if 0 < second < first:
        return -1 / math.log(second / first)
    return 0.0


def is_slow(chain: Chain, modulus: float) -> bool:
    """Whether a mode decays too slowly to be sensitive to rounding.

    In continuous time a step is only one event, so a stride of them stands for an automaton's step.
    """
    return max(modulus, 0) ** chain.stride > SENSITIVE_BELOW


def unresolved() -> float:
    """Caution that tau_R cannot be found, and return NaN."""
    caution("tau_R_unresolved", "tau_R is NaN: the second eigenvalue is too sensitive to rounding here")
    return math.nan


def relaxation_time(chain: Chain, log_p: Array, alpha: float, tol: float, moduli: Array | None) -> float:
    """Compute tau_R, from `moduli` if they are known.

    It is NaN, with a caution, where rounding decides it.
    """
    if len(log_p) == 1:
        return 0.0
    modes = None
    if moduli is None:
        log_balance = chain.log_balance(finite(log_p))
        step = chain.scaled_step(log_balance)
        modes = _two_modes(chain, step, 0, tol)
        moduli = modes.moduli
    first, second = moduli
    if math.isnan(second):
        return unresolved()
    if abs(first - alpha) > max(1e-8, 100 * tol) * alpha:
        if abs(first - alpha) < SAME_MODE * (first - second):
            return unresolved()
        raise MissedMode(
            f"rounding leaves the leading mode in doubt: the spectrum gives alpha = {first:.12g}, "
            f"but the distribution {alpha:.12g}; a smaller L may be solved exactly"
        )
    if second > first * (1 - SMALLEST_GAP):
        raise NoQSStateError(NOT_UNIQUE)
    tau_R = _time(chain, first, second)
    if modes is None:
        return tau_R
    # One start shows a repeated eigenvalue only once, but then ends at another vector than p did.
    balanced = softmax(log_p - log_balance)
    may_be_repeated = chain.has_classes or np.abs(modes.vector - balanced).sum() > SAME_VECTOR
    if is_slow(chain, second) and not may_be_repeated:
        return tau_R
    again = _two_modes(chain, step, 1, tol)
    difference = 0.0
    if may_be_repeated:
        difference = np.abs(again.vector - modes.vector).sum()
    if difference > SAME_MODE:
        raise NoQSStateError(NOT_UNIQUE)
    is_rounding = 0 < second < 1e-13 * first
    allowed = TAU_R_ERROR * tau_R
    if second <= SENSITIVE_BELOW:
        allowed = 1e-8 * max(1, tau_R)
    if is_rounding or difference > SAME_VECTOR or abs(_time(chain, *again.moduli) - tau_R) > allowed:
        return unresolved()
    return tau_R
