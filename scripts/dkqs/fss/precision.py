"""The faint noise of curves that count as exact: from the digits printed, and from a solver's tolerance."""

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.noise import STILL_ROUGH
from dkqs.reading.scatter import MEDIAN_OF_NORMAL, stencils, typical

LOW_ORDER, HIGH_ORDER = 5, 8  # of the differences; those of a fine, smooth curve are then only its noise
NEIGHBOURS = 13  # differences whose median measures the noise at one place
MOST_DIGITS = 15  # a float has no more
NEARLY_EXACT = 1e-5  # noise, of the range of y; smoothing would blur more than it removes


def printed_steps(y: Array) -> Array:
    """Return the unit of each value's last digit, for a fixed number of either digits or decimals."""
    leading = np.floor(np.log10(np.where(y == 0, 1e-300, np.abs(y))))
    mantissas = (f"{value:.{MOST_DIGITS - 1}e}".partition("e")[0] for value in np.abs(y))
    digits = np.array([len(mantissa.rstrip("0")) - 1 for mantissa in mantissas])
    if not y.any():
        return np.zeros(len(y))
    of_decimals = 10.0 ** (leading - digits + 1)[y != 0].min()
    return np.maximum(10.0 ** (leading - digits.max() + 1), of_decimals)


def _differences(p: Array, y: Array, order: int) -> Array:
    return stencils(np.zeros(len(p)), p, order).of(y)


def _local_roughness(p: Array, y: Array, order: int) -> Array:
    """Estimate the noise at each row from the running median of the differences of this order."""
    sizes = pd.Series(np.abs(_differences(p, y, order)))
    medians = sizes.rolling(NEIGHBOURS, center=True, min_periods=1).median()
    return np.interp(np.arange(len(p)), np.arange(len(sizes)) + order / 2, medians) / MEDIAN_OF_NORMAL


def faint_noise(rows: pd.DataFrame) -> Array:
    """The standard deviation of each y of one size, from its rounding and from its roughness."""
    p = rows["p"].to_numpy()
    y = rows["y"].to_numpy()
    noise = printed_steps(y) / np.sqrt(12)
    if len(y) > 3 and typical(_differences(p, y, 3)) < np.median(noise) / 100:
        return np.zeros(len(y))  # such values as 0.25 are short, and not rounded
    if len(y) < HIGH_ORDER + 3:
        return noise
    high = _local_roughness(p, y, HIGH_ORDER)
    is_noise = high > STILL_ROUGH * _local_roughness(p, y, LOW_ORDER)
    return np.maximum(noise, high * is_noise)


def is_nearly_exact(rows: pd.DataFrame) -> bool:
    """Whether most of one size's curve has next to no noise."""
    y = rows["y"].to_numpy()
    if len(y) < HIGH_ORDER + 3 or rows["p"].duplicated().any():
        return False
    differences = np.abs(_differences(rows["p"].to_numpy(), y, HIGH_ORDER))
    return bool(np.quantile(differences, 0.8) < NEARLY_EXACT * np.ptp(y))
