"""Whether restarts from the past can reach the QS state in time.

Each restart repeats the run's own past, so an error in the slowest mode fades only as a power of the time.
Its exponent is about 3 (alpha - lambda_2)/gamma, which is 3 tau/tau_R unless the lifetime is a step or two.
Where that is small, the bias outlasts the noise and hardly drifts. So it is measured, on the chain of N.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

BINS = 30  # of N
FEWEST_VISITS = 40  # to a bin; the eigenvalues of rarer ones are noise
FEWEST_LAGS = 2000
# Below these, as a trace shows them, the bias against exact rings reached an error bar.
LEAST_LIFETIME = 0.65  # in relaxation times
LEAST_GAP = 0.25  # (alpha - lambda_2)/gamma

RAISE_STEPS = "raise steps"  # the advice that marks a doubt which a longer run may remove
LONG_RELAXATION = "the relaxation time is longer than the lifetime"


class Trace(NamedTuple):
    """N at equal intervals, and whether the ring survived the interval before."""

    N: NDArray
    survived: NDArray
    lag: float
    places: NDArray | None = None  # on a graph, how central the occupied nodes are


def _bins(N: NDArray) -> NDArray:
    """Of equal width, but the rare ones at either end are joined."""
    low, high = np.partition(N[0], [FEWEST_VISITS, -FEWEST_VISITS])[[FEWEST_VISITS, -FEWEST_VISITS]]
    return (np.clip(N, low, high) - low) // -(-(high - low + 1) // BINS)


def _leading_eigenvalues(traces: list[Trace]) -> NDArray:
    """alpha and abs(lambda_2) of a lag, or NaN from too few lags.

    The second errs low: N hides slow modes, and rare ones go unseen.
    """
    if sum(len(trace.N) for trace in traces) < FEWEST_LAGS:
        return np.full(2, math.nan)
    before, after = _bins(np.hstack([(trace.N[:-1], trace.N[1:]) for trace in traces]))
    counts = np.zeros((max(before.max(), after.max()) + 1,) * 2)
    np.add.at(counts, (after, before), np.concatenate([trace.survived[1:] for trace in traces]))
    visits = np.bincount(before, minlength=len(counts))
    moduli = np.sort(np.abs(np.linalg.eigvals(counts / np.maximum(visits, FEWEST_VISITS))))
    return np.append(moduli[::-1], 0)[:2]


def lifetime_in_relaxations(traces: list[Trace]) -> float:
    """tau/tau_R, or NaN if the traces do not show it."""
    alpha, second = _leading_eigenvalues(traces)
    if not 0 < second <= alpha < 1:
        return math.nan
    return math.log(second) / math.log(alpha) - 1


def slow_restarts(reason: str) -> str:
    """The warning, with this reason."""
    return (
        f"{reason}, so restarts from the past converge very slowly, and the results may be biased "
        "beyond their errors even with far more steps: use the model exact, where it fits"
    )


def why_slow(traces: list[Trace], is_continuous: bool) -> str:
    """The reason why the restarts converge too slowly; empty if they do not, or are too rare to tell."""
    if lifetime_in_relaxations(traces) < LEAST_LIFETIME:
        return slow_restarts(LONG_RELAXATION)
    return "" if is_continuous else why_too_frequent(traces)


def why_too_frequent(traces: list[Trace]) -> str:
    """The part of that reason which only steps of discrete time have."""
    alpha, second = _leading_eigenvalues(traces)
    if not 0 < alpha < 1:
        return ""
    alpha, second = np.array([alpha, second]) ** (1 / np.mean([trace.lag for trace in traces]))
    if alpha - second < LEAST_GAP * (1 - alpha):
        return slow_restarts("nearly every step ends in a restart")
    return ""
