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


class Decay(NamedTuple):
    """The leading eigenvalues over one lag, or NaN from too few lags."""

    alpha: float = math.nan
    second: float = math.nan  # abs(lambda_2), which errs low: N hides slow modes, and rare ones go unseen
    lag: float = math.nan

    @property
    def lifetime(self) -> float:
        """In relaxation times, or NaN if the traces do not show it."""
        if not 0 < self.second <= self.alpha < 1:
            return math.nan
        return math.log(self.second) / math.log(self.alpha) - 1


def _bins(N: NDArray) -> NDArray:
    """Of equal width, but the rare ones at either end are joined."""
    low, high = np.partition(N[0], [FEWEST_VISITS, -FEWEST_VISITS])[[FEWEST_VISITS, -FEWEST_VISITS]]
    return (np.clip(N, low, high) - low) // -(-(high - low + 1) // BINS)


def decay_of(traces: list[Trace]) -> Decay:
    """Of the chain that N follows."""
    if sum(len(trace.N) for trace in traces) < FEWEST_LAGS:
        return Decay()
    before, after = _bins(np.hstack([(trace.N[:-1], trace.N[1:]) for trace in traces]))
    counts = np.zeros((max(before.max(), after.max()) + 1,) * 2)
    np.add.at(counts, (after, before), np.concatenate([trace.survived[1:] for trace in traces]))
    visits = np.bincount(before, minlength=len(counts))
    moduli = np.sort(np.abs(np.linalg.eigvals(counts / np.maximum(visits, FEWEST_VISITS))))
    alpha, second = np.append(moduli[::-1], 0)[:2]
    return Decay(alpha, second, float(np.mean([trace.lag for trace in traces])))


def slow_restarts(reason: str) -> str:
    """The warning, with this reason."""
    return (
        f"{reason}, so restarts from the past converge very slowly, and the results may be biased "
        "beyond their errors even with far more steps: use the model exact, where it fits"
    )


def why_slow(decay: Decay) -> str:
    """The reason why the restarts converge too slowly; empty if they do not, or are too rare to tell."""
    if decay.lifetime < LEAST_LIFETIME:
        return slow_restarts(LONG_RELAXATION)
    return ""


def why_too_frequent(decay: Decay, is_continuous: bool) -> str:
    """Another such reason, which only steps of discrete time have."""
    if is_continuous or not 0 < decay.alpha < 1:
        return ""
    alpha, second = np.array([decay.alpha, decay.second]) ** (1 / decay.lag)
    if alpha - second < LEAST_GAP * (1 - alpha):
        return slow_restarts("nearly every step ends in a restart")
    return ""
