"""Whether the parameters of a collapse have a meaning."""

from itertools import compress

import numpy as np

from dkqs.arrays import Array
from dkqs.fss.ansatz import Solved
from dkqs.fss.forms import OMEGA

# Of the change that x brings. It is about 1 where a correction and x only cancel each other, as far from any
# transition, and at most 0.6 on Ising data from L = 6.
LARGEST_CORRECTION = 0.75
NUISANCES = {"omega", "ln_L0"}  # the other parameters have a meaning even if these are not determined
LARGEST_ERROR = 2.0  # of an exponent that may be 0


def _largest_error(name: str, value: float, p_range: float) -> float:
    """Return the largest error that still leaves this parameter of x with a meaning."""
    if name == "p_c":
        return p_range / 4
    if name in NUISANCES:
        return np.inf
    if name in ("inv_nu", "z", "b"):  # these must differ from 0
        return abs(value) / 2
    return max(abs(value) / 2, LARGEST_ERROR)  # a power of ln L may well be 0


def is_determined(fit: Solved, errors: Array, p_range: float) -> bool:
    """Whether these errors leave every parameter of x with a meaning."""
    form = fit.ansatz.rows.form
    for place, name in enumerate(form.names[:OMEGA]):
        if form.is_of_y[place]:
            continue
        is_meaningful = errors[place] <= _largest_error(name, fit.theta[place], p_range)
        if not is_meaningful:
            return False
    return True


def parameters_on_bound(fit: Solved) -> list[str]:
    """Name the free parameters that have run to a bound."""
    low, high = fit.ansatz.bounds.T
    is_near = np.minimum(fit.theta - low, high - fit.theta) <= 1e-6 * np.minimum(
        high - low, 20 * np.maximum(1, np.abs(fit.theta))
    )
    return list(compress(fit.ansatz.rows.form.names, is_near & fit.ansatz.free))


def is_correction_small(fit: Solved) -> bool:
    """Whether any correction that fades with L does less for the collapse than x does."""
    has_one = fit.ansatz.order and fit.ansatz.rows.form.names[OMEGA]
    return not has_one or fit.ansatz.share_of_correction(fit.theta) < LARGEST_CORRECTION
