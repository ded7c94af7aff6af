"""The tables of a collapse's figure: the rows as they were fitted, and the drift with the smallest size."""

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.fit import Estimate, drift_table, sizes_of
from dkqs.fss.forms import Y_EXPONENT, General, PowerLaw
from dkqs.fss.model_selection import Selection


def _axes(selection: Selection, theta: Array) -> tuple[Array, Array, Array]:
    """Return x, the scaled y and its derivative by y, for every row."""
    form = selection.form
    rows = selection.search.rows
    data = selection.data
    y = data["y"].to_numpy()
    if not isinstance(form, General):
        factor = data["L"].to_numpy() ** theta[Y_EXPONENT]
        return form.true_x(rows, theta), y * factor, factor
    return (
        form.true_x(rows, theta),
        form.scaled_y(rows, theta, y),
        rows.weight / form.weighted(rows, theta).scale,
    )


def points_of(selection: Selection, theta: Array) -> pd.DataFrame:
    """The rows in scaled form at these parameters, as `Fit.points`."""
    data = selection.data
    ansatz = selection.best.ansatz
    used = selection.search.chosen[selection.choice]
    at = ansatz.evaluate(theta)
    x, scaled, factor = _axes(selection, theta)
    scaled = scaled.copy()
    misfit = at.residual / ansatz.rows.weight
    fitted, residual = np.full((2, len(data)), np.nan)
    if ansatz.rows.logarithmic:
        scaled[used] /= np.exp(at.correction)
        fitted[used] = scaled[used] / np.exp(misfit)
    else:
        beside_f = at.correction * ansatz.rows.form.weighted(ansatz.rows, theta).scale + at.background
        scaled[used] -= beside_f / ansatz.rows.weight * factor[used]
        fitted[used] = scaled[used] - misfit * factor[used]
    residual[used] = at.residual
    points = {"L": data["L"], "x": x, "scaled": scaled, "fitted": fitted, "residual": residual, "used": used}
    if "dy" in data:
        points["dy"] = np.abs(data["dy"] * factor)
    return pd.DataFrame(points)


def drift_of(selection: Selection, names: list[str]) -> pd.DataFrame:
    """Tabulate the estimates by the smallest size. `names` are theta's but omega; an empty one is skipped."""
    search = selection.search
    sizes = sizes_of(selection.data["L"])
    found = {}
    for index, first in enumerate(search.smallest):
        fit = search[selection.choice._replace(smallest=index)]
        if fit is None:
            continue
        estimates = {}
        for name, value, error, is_free in zip(names, fit.theta, fit.sigma, fit.ansatz.free, strict=False):
            if name == "z" and isinstance(selection.form, PowerLaw):
                value = -value
            if not selection.noisy:
                error = np.nan
            if name and (is_free or isinstance(selection.form, PowerLaw)):
                estimates[name] = Estimate(value, error)
        found[sizes[first]] = estimates
    return drift_table(found)
