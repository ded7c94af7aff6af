"""Newton's method for s = ln p in ln sum_j exp(ln W_ij + s_j) = s_i + ln alpha, on a band of ln W.

The Jacobian is the time-reversed chain, which is sparse and stochastic however small p gets. So one method
resolves the slow modes of a critical ring and the far tail of an active one.
"""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from dkqs.arrays import Array
from dkqs.cautions import caution
from dkqs.errors import ConvergenceError
from dkqs.numerics import progress
from dkqs.numerics.jit import kernel
from dkqs.numerics.spectrum import NOT_SEPARATED

LOG_LOST_IN_SUM = -42.0  # ln of a term that is lost in the rounding of a sum of a thousand
LAST_CORRECTION = 1e-7  # convergence is quadratic, so what remains after this one is rounding
MAX_NEWTON_STEPS = 200
FIRST_STEPS = 12
MORE_ROUNDS = (2, 8, 32)  # of those steps, after each failure
UNRESOLVED_GAP = 1e-13  # the tolerance of the eigenvalues


@kernel()
def _terms(band: Array, first: NDArray, s: Array, offset: Array, relative: bool) -> tuple:
    """List exp(band + s_j - offset_i) as CSR arrays, less negligible terms.

    With `relative`, the offsets become the rows' maxima.
    """
    size, width = band.shape
    starts = np.zeros(size + 1, np.int64)
    for i in range(size):
        if relative:
            top = -np.inf
            for b in range(width):
                top = max(top, band[i, b] + s[first[i] + b])
            offset[i] = top
        count = 0
        for b in range(width):
            count += band[i, b] + s[first[i] + b] - offset[i] > LOG_LOST_IN_SUM
        starts[i + 1] = starts[i] + count
    values = np.empty(starts[size])
    columns = np.empty(starts[size], np.int64)
    at = 0
    for i in range(size):
        for b in range(width):
            term = band[i, b] + s[first[i] + b] - offset[i]
            if term > LOG_LOST_IN_SUM:
                values[at] = math.exp(term)
                columns[at] = first[i] + b
                at += 1
    return values, columns, starts


def reversed_chain(band: Array, first: NDArray, s: Array) -> tuple[sparse.csr_array, Array]:
    """Compute the time-reversed chain, which is the chance to have come from j given i, and ln (W p)."""
    top = np.empty(len(s))
    values, columns, starts = _terms(band, first, s, top, True)
    totals = np.add.reduceat(values, starts[:-1])
    values /= np.repeat(totals, np.diff(starts))
    return sparse.csr_array((values, columns, starts), shape=(len(s), len(s))), top + np.log(totals)


@kernel()
def log_step(band: Array, first: NDArray, s: Array) -> Array:
    """Compute ln (W p). Most terms are far below their row's largest, and need no exponential."""
    image = np.empty(len(s))
    for i in range(len(s)):
        top = -np.inf
        total = 0.0
        for b in range(band.shape[1]):
            top = max(top, band[i, b] + s[first[i] + b])
        for b in range(band.shape[1]):
            if band[i, b] + s[first[i] + b] > top + LOG_LOST_IN_SUM:
                total += math.exp(band[i, b] + s[first[i] + b] - top)
        image[i] = top + np.log(total)
    return image


def _log_total(s: Array) -> float:
    """Compute logsumexp. SciPy's spends ten times as long on its checks."""
    return float(s.max() + np.log(np.exp(s - s.max()).sum()))


@kernel()
def _newton_system(values: Array, columns: NDArray, starts: NDArray, mode: int) -> tuple:
    """Assemble 1 - P as CSC arrays, without the column of the mode and with a last one of ones."""
    size = len(starts) - 1
    ends = np.ones(size, np.int32)  # of each column, which has its diagonal
    for i in range(size):
        for entry in range(starts[i], starts[i + 1]):
            ends[columns[entry]] += columns[entry] != i
    ends[mode] = 0
    free = (np.cumsum(ends) - ends).astype(np.int32)
    total = ends.sum()
    firsts = np.concatenate((free[:mode], free[mode + 1 :], np.array([total, total + size], np.int32)))
    entries = np.ones(total + size)
    rows = np.empty(total + size, np.int32)
    for i in range(size):
        rows[total + i] = i
        diagonal = free[i]
        if i != mode:
            rows[diagonal] = i
            free[i] += 1
        for entry in range(starts[i], starts[i + 1]):
            j = columns[entry]
            if j == mode:
                continue
            if j == i:
                entries[diagonal] -= values[entry]
            else:
                entries[free[j]] = -values[entry]
                rows[free[j]] = i
                free[j] += 1
    return entries, rows, firsts


def stepped(band: Array, first: NDArray, s: Array) -> Array:
    """Take some plain steps from a rough guess, to bring it within the reach of Newton's method."""
    for _ in range(FIRST_STEPS):
        s = log_step(band, first, s)
        s -= _log_total(s)
    return np.maximum(np.logaddexp(s, log_step(band, first, s)), -1e300)  # both phases of a cycle


def newton(band: Array, first: NDArray, s: Array, max_steps: int) -> tuple[Array, int]:
    """Solve for the normalised ln p, and count the steps. `band[i, b]` is ln W from first[i] + b to i."""
    size = len(s)
    change = math.inf
    limit = min(max_steps, MAX_NEWTON_STEPS)
    for steps in range(1, limit + 1):
        P, image = reversed_chain(band, first, s)
        # The correction is 0 at the mode; that column carries the unknown ln alpha instead.
        mode = int(s.argmax())
        system = sparse.csc_array(_newton_system(P.data, P.indices, P.indptr, mode), shape=(size, size))
        try:
            correction = np.insert(splu(system, permc_spec="NATURAL").solve(image - s)[:-1], mode, 0)
        except RuntimeError as error:
            raise ConvergenceError("Newton's method met two competing modes; try method 'direct'") from error
        s = s + correction
        s -= _log_total(s)
        change = np.max(np.abs(correction) / np.maximum(1, -s / 10))
        progress.report("Newton step %d: the change is %.1e", steps, change)
        if change < LAST_CORRECTION:
            return s, steps
    raise ConvergenceError(
        f"Newton's method did not converge: after {limit} steps the change is {change:.1e}"
    )


def newton_after_steps(band: Array, first: NDArray, s: Array, max_steps: int) -> tuple[Array, int]:
    """Solve from a rough guess, with more plain steps each time that Newton's method runs away."""
    for rounds in MORE_ROUNDS:
        s = stepped(band, first, s)
        with suppress(ConvergenceError):
            return newton(band, first, s - _log_total(s), max_steps)
        for _ in range(rounds):
            s = stepped(band, first, s)
    return newton(band, first, s - _log_total(s), max_steps)


def relaxation_time(band: Array, first: NDArray, s: Array, shift: float | None) -> float:
    """Compute tau_R from W rescaled by exp(s/2).

    W is inverted about 1 + shift, where `shift` is of the order of the gap. That finds only positive
    eigenvalues, so a chain that may oscillate gives None.
    """
    size = len(s)
    balanced = sparse.csr_array(_terms(band, first, s / 2, s / 2, False), shape=(size, size))
    start = np.random.default_rng(0).uniform(0.5, 1.5, size)
    settings = {"v0": start, "tol": 1e-13, "maxiter": 300, "return_eigenvectors": False}
    try:
        if shift is None:
            values = eigs(balanced, k=2, ncv=min(size, 60), **settings)
        else:
            factors = splu(sparse.csc_array((1 + shift) * sparse.eye_array(size) - balanced))
            inverse = LinearOperator((size, size), matvec=factors.solve, dtype=float)
            values = 1 + shift - 1 / eigs(inverse, k=2, **settings)
    except ArpackError as error:
        raise ConvergenceError(NOT_SEPARATED) from error
    second, leading = np.sort(np.abs(values))
    if second > leading * (1 - UNRESOLVED_GAP):
        caution("tau_R_unresolved", "tau_R is NaN: it is too long to resolve, as when N runs round a cycle")
        return math.nan
    return -1 / math.log(second / leading)
