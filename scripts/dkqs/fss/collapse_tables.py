"""What the figure of a collapse shows: the rows as they were fitted, and the drift with the smallest size."""

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.ansatz import Y_EXPONENT
from dkqs.fss.fit import Estimate, drift_table, sizes_of
from dkqs.fss.settle import Settled


def points_of(settled: Settled, theta: Array) -> pd.DataFrame:
    """The rows in scaled form at these parameters, as `Fit.points`."""
    data = settled.data
    ansatz = settled.best.ansatz
    used = settled.search.chosen[settled.choice]
    p_c, inv_nu, y_exponent, _ = theta
    at = ansatz.evaluate(theta)
    factor = data["L"].to_numpy() ** y_exponent
    scaled = data["y"].to_numpy() * factor
    misfit = at.residual / ansatz.rows.weight
    fitted, residual = np.full((2, len(data)), np.nan)
    if ansatz.rows.logarithmic:
        scaled[used] /= np.exp(at.correction)
        fitted[used] = scaled[used] / np.exp(misfit)
    else:
        scaled[used] -= at.correction * np.exp(theta[Y_EXPONENT] * settled.search.setting.log_unit)
        fitted[used] = scaled[used] - misfit * factor[used]
    residual[used] = at.residual
    x = (data["p"] - p_c) * data["L"] ** inv_nu
    return pd.DataFrame(
        {"L": data["L"], "x": x, "scaled": scaled, "fitted": fitted, "residual": residual, "used": used}
    )


def drift_of(settled: Settled, names: list[str]) -> pd.DataFrame:
    """`names` are those of p_c, inv_nu and y_exponent; one that is empty is left out."""
    search = settled.search
    sizes = sizes_of(settled.data["L"])
    found = {}
    for index, first in enumerate(search.smallest):
        fit = search[settled.choice._replace(smallest=index)]
        if fit is None:
            continue
        estimates = {}
        for name, value, error in zip(names, fit.theta, fit.sigma, strict=False):
            if name == "z":
                value = -value
            if not settled.noisy:
                error = np.nan
            if name:
                estimates[name] = Estimate(value, error)
        found[sizes[first]] = estimates
    return drift_table(found)
