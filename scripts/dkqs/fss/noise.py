"""The noise of data that come without error bars, from how rough each size's curve is."""

from itertools import product

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from dkqs.meanfield import Array

ORDERS = (3, 6)
STILL_ROUGH = 0.3  # a smooth curve's differences fall with their order, and those of noise do not


def _differences(data: pd.DataFrame, order: int) -> pd.DataFrame:
    """Divided differences, scaled to the variance of one value, with the L and |y| that they belong to."""
    parts = []
    for L, rows in data.groupby("L"):
        if len(rows) > order:
            p, y = (sliding_window_view(rows[name].to_numpy(), order + 1) for name in ("p", "y"))
            # Set a hair apart, repeated runs at one p take all the weight, as they should.
            p = (p - p[:, :1]) / np.maximum(np.ptp(p, axis=1), 1e-300)[:, None] + 1e-9 * np.arange(order + 1)
            weights = 1 / np.prod(p[:, :, None] - p[:, None, :] + np.eye(order + 1), axis=2)
            weights /= np.linalg.norm(weights, axis=1, keepdims=True)
            size = np.sqrt(((weights * y) ** 2).sum(axis=1))
            parts.append(
                pd.DataFrame({"L": L, "size": size, "difference": np.abs((weights * y).sum(axis=1))})
            )
    return pd.concat(parts)


def _highest_order(data: pd.DataFrame) -> int:
    return min(ORDERS[1], data.groupby("L").size().max() - 2)


def roughness(data: pd.DataFrame) -> float:
    """The standard deviation of noise that would be as rough as y."""
    return _differences(data, max(1, _highest_order(data)))["difference"].median() / 0.6745


def estimated_noise(data: pd.DataFrame) -> Array | None:
    """A dy of the form c |y|^a L^b for each row, or None if the data are smooth or too few to tell."""
    if (highest := _highest_order(data)) <= ORDERS[0]:
        return None
    low, high = _differences(data, ORDERS[0]), _differences(data, highest)
    typical = high["difference"].median()
    if typical < STILL_ROUGH * low["difference"].median() or typical <= 1e-9 * high["size"].median():
        return None
    floor = 1e-3 * data["y"].abs().median()
    best = np.inf, np.empty(0)
    for a, b in product((0, 0.5, 1), (0, -0.5, 0.5, -1, 1)):
        shape = (high["size"] + floor) ** a * high["L"] ** b
        ratio = high["difference"] / shape
        # Capped, for where the grid is too coarse for the curve, differences are not noise.
        scale = np.sqrt(np.mean(np.minimum(ratio, 5 * ratio.median()) ** 2))
        if (misfit := np.mean(np.log(scale * shape)) + 4 * (b != 0) / len(high)) < best[0]:
            best = misfit, (scale * (data["y"].abs() + floor) ** a * data["L"] ** b).to_numpy()
    return best[1]
