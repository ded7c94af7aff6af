"""The detection of trivial collapses, in a scan that reaches far into a phase.

There y is a power of L times a function of p, which any small 1/nu collapses.
"""

import numpy as np
import pandas as pd

from dkqs.fss.general_start import trivial_misfit
from dkqs.fss.model_selection import Selection

WORTH = 2  # the least factor by which the misfit of a true collapse is below that of the trivial one
SMALL_EXPONENT = 0.4  # of 1/nu; a larger one is not drawn to 0
QUIET = 0.04  # the share of the change of the local exponent that each end may hold
FEWEST_VALUES = 6


def is_trivial(selection: Selection) -> bool:
    """Whether 1/nu is small, and either nothing changes at p_c, or 1/nu = 0 collapses the rows as well."""
    best = selection.best
    if not selection.values.get("inv_nu", np.inf) < SMALL_EXPONENT:
        return False
    low, high = changing_range(selection.data) or (-np.inf, np.inf)
    if not low <= selection.values.get("p_c", low) <= high:
        return True
    rows = best.ansatz.rows
    return trivial_misfit(rows) < WORTH * best.chi2 / best.dof


def changing_range(data: pd.DataFrame) -> tuple[float, float] | None:
    """Find the range of p in which d ln y / d ln L changes; None unless that is clearly only a part."""
    curves = [rows.groupby("p")["y"].mean() for _, rows in data.groupby("L")]
    small, large = curves[0], curves[-1]
    p = large.index[(large.index >= small.index.min()) & (large.index <= small.index.max())].to_numpy()
    ratios = large[p].to_numpy() / np.interp(p, small.index, small)
    if len(p) <= FEWEST_VALUES or not (ratios > 0).all():
        return None
    exponents = np.log(ratios)
    band = QUIET * np.ptp(exponents)
    first = max(0, int(np.argmax(np.abs(exponents - exponents[0]) > band)) - 2)
    last = len(p) - 1 - max(0, int(np.argmax(np.abs(exponents - exponents[-1])[::-1] > band)) - 2)
    if not FEWEST_VALUES <= last - first + 1 < len(p):
        return None
    return float(p[first]), float(p[last])
