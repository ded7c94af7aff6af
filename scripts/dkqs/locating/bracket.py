"""A first threshold from small rings: where the effective exponent of the lifetime stops changing with L."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.numerics.result import Result

Ring = Callable[[int, float], Result]  # of L and the parameter
# All even, as odd rings may differ. A crossing counts only if both sets of three have it.
SCANNED, CONFIRMING = (10, 12, 14), (14, 16, 18)
MOST_DRIFT = 0.16  # of a true crossing between the two, relative to its place
# At a transition the lifetime grows as a power of L. Far from one the exponent also stalls, but near 0.
LEAST_EXPONENT, LARGEST_EXPONENT = 0.8, 3
HALVINGS = 2


def _exponents(ring: Ring, sizes: tuple[int, ...], p: float) -> Array:
    """NaN where the point has no QS state that can be resolved."""
    try:
        return np.diff([ring(L, p).log_tau for L in sizes]) / np.diff(np.log(sizes))
    except (ConvergenceError, NoQSStateError):
        return np.full(2, np.nan)


def _crossings(ring: Ring, sizes: tuple[int, ...], values: Array) -> Iterator[float]:
    def change(p: float) -> float:
        return float(np.diff(_exponents(ring, sizes, p))[0])

    tried = [(p, found) for p in values if np.isfinite((found := _exponents(ring, sizes, p)).sum())]
    for (low, one), (high, other) in pairwise(tried):
        inactive, active = sorted((one, other), key=sum)
        # The exponent falls with L in the absorbing phase, and rises in the active one.
        if inactive[1] < inactive[0] and active[1] > max(active[0], LEAST_EXPONENT):
            try:
                root = brentq(change, low, high, rtol=1e-4)
            except ValueError:  # some ring in between has no QS state
                continue
            if LEAST_EXPONENT < _exponents(ring, sizes, root)[1] < LARGEST_EXPONENT:
                yield root


def _finer(ring: Ring, values: Array) -> Array:
    """With more values wherever the exponent leaps through the range of a transition."""
    for _ in range(HALVINGS):
        exponents = np.array([_exponents(ring, SCANNED, p)[1] for p in values])
        lower, upper = np.sort([exponents[:-1], exponents[1:]], axis=0)
        leaps = (lower < LARGEST_EXPONENT) & (upper > LEAST_EXPONENT) & (upper - lower > LEAST_EXPONENT / 2)
        values = np.union1d(values, ((values[:-1] + values[1:]) / 2)[leaps])
    return values


def rough_thresholds(ring: Ring, values: Array) -> list[float]:
    values = _finer(ring, values)
    return [
        confirmed
        for root in _crossings(ring, SCANNED, values)
        for confirmed in _crossings(
            ring, CONFIRMING, np.clip(root * (1 + MOST_DRIFT * np.linspace(-1, 1, 5)), values[0], values[-1])
        )
    ]
