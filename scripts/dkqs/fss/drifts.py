"""The response of an uncorrected fit to a drift of the height, width or centre of f with L.

These three drifts are what biases y_exponent, inv_nu and p_c. They are small, so a linear fit measures them.
"""

from typing import NamedTuple

import numpy as np

from dkqs.arrays import Array
from dkqs.fss.ansatz import Solved, covariance_of


class Drift(NamedTuple):
    """The gain in chi^2 and the shift of the parameters when a fit allows for such a drift."""

    gain: float  # in chi^2
    shift: Array  # of theta, when the drift is taken out
    covariance: Array  # of that shift


def drift(
    plain: Solved, shape: Array, noise: float, likely_size: float = np.inf, with_centre: bool = True
) -> Drift:
    """Fit drifts that follow `shape` from row to row, each with a prior of `likely_size`.

    `noise` is what a weighted row is worth to a slow drift: 1 for true and independent errors.
    """
    at = plain.ansatz.evaluate(plain.theta)
    free = plain.ansatz.free
    jacobian = plain.ansatz.jacobian(plain.theta, at)
    height, width, centre = at.modes()
    modes = [height, width]
    if with_centre:
        modes.append(centre)
    changes = at.span.rest(np.column_stack(modes) * shape[:, None])
    # Part of a drift passes for a change of theta, and only the rest shows in the residuals.
    response = covariance_of(jacobian) @ (jacobian.T @ changes)
    visible = (changes - jacobian @ response) / noise
    # Sizes that cannot show a drift leave rounding errors, which must not be fitted.
    floor = 1e-10 * np.sum((changes / noise) ** 2, axis=0) + 1e-300
    covariance = np.linalg.inv(visible.T @ visible + np.diag(likely_size**-2 + floor))
    overlap = visible.T @ at.residual / noise
    in_theta = np.zeros((len(free), len(modes)))
    in_theta[free] = response
    return Drift(
        gain=float(overlap @ covariance @ overlap),
        shift=in_theta @ covariance @ overlap,
        covariance=in_theta @ covariance @ in_theta.T,
    )


def hidden_correction(plain: Solved, log_unit: float, omega: float, noise: float) -> Drift:
    """Fit a correction of the size that is usual at the smallest L, as far as the rows allow one."""
    log_L = plain.ansatz.rows.log_L
    # L^-1/2 is the slowest correction that is common: that of mean-field models.
    usual = np.exp(-(log_L.min() + log_unit) / 2)
    shape = np.exp(-omega * (log_L - log_L.min()))
    return drift(plain, shape, noise, likely_size=min(usual, 0.5))


def logarithmic_factor(plain: Solved, log_unit: float, noise: float) -> Drift:
    """Fit powers of ln L in x and in y, as at an upper critical dimension."""
    log_L = np.maximum(plain.ansatz.rows.log_L + log_unit, 0.5)
    return drift(plain, np.log(log_L), noise, with_centre=False)
