"""The distribution of N beside the scaling function of mean-field theory."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.continuum import scaling_function
from dkqs.fss.fit import Estimate, UnsupportedFit, sizes_of
from dkqs.workflow.analyses.analysis import Analysis, Context, Finding


def scaled_cumulative(N: Array, p_N: Array, dN: Array) -> tuple[Array, Array]:
    """The cumulative distribution of N/<N>, at the upper edge of each node's interval."""
    return np.append(0, N + dN / 2) / (p_N @ N), np.append(0, np.cumsum(p_N))


def _distribution_collapse(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    """The largest gap between the two cumulative distributions, and the mode."""
    N, p_N, dN = table[["N", "p_N", "dN"]].iloc[0]
    if not len(N):
        raise UnsupportedFit("this model gives no distribution of N")
    u, cumulative = scaled_cumulative(N, p_N, dN)
    scaling = scaling_function()
    mode = (p_N / dN).argmax()
    _, largest_x = scaling.P.domain
    x = np.minimum(u * scaling.mean_x, largest_x)
    expected = scaling.P.integ(lbnd=0)(x)
    distance = Estimate(float(np.abs(cumulative - expected).max()), np.nan)
    mode_N = Estimate(float(N[mode]), (dN[mode] - 1) / 2)  # a node stands for dN values of N
    yield Finding({"distance": distance, "mode_N": mode_N}, sizes_of(table["L"]))


DISTRIBUTION_COLLAPSE = Analysis(
    "distribution_collapse",
    _distribution_collapse,
    "point",
    series=("distance", "mode_N"),
    needs_distributions=True,
)
