"""From a table to a search for its collapse: the bounds, and the weight of each row."""

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.ansatz import Ansatz, Rows
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.noise import (
    looks_noisy,
    noise_of_curves,
    noise_of_residuals,
    residual_differences,
    residuals_are_noise,
    shows_in_curves,
)
from dkqs.fss.search import Choice, Setting, Variants
from dkqs.fss.start import scan
from dkqs.reading.scatter import typical

EXPONENT_RANGE = (0.05, 6.0)
Y_EXPONENT_RANGE = (-10.0, 10.0)
OMEGA_RANGE = (0.25, 3.0)
SAFELY_POSITIVE = 8  # errors above 0; the noise of ln y is then nearly Gaussian
REFINEMENTS = 2
SMOOTHER = 0.45  # than the raw curves
MISFIT_OF_NOISE = 1.6  # chi^2 per degree of freedom
ROWS_TO_DOUBT_ERRORS = 25


def _bounds(data: pd.DataFrame, options: CollapseOptions, in_time: bool) -> Array:
    """A time series is the same ansatz with p = t, p_c = 0 and inv_nu = -z."""

    def limits(given: object, widest: tuple[float, float]) -> Array:
        return np.broadcast_to(np.asarray(widest if given is None else given, float), 2)

    if in_time:
        first_two = [np.zeros(2), -limits(options.z, EXPONENT_RANGE)[::-1]]
    else:
        first_two = [
            limits(options.p_c, (data["p"].min(), data["p"].max())),
            limits(options.inv_nu, EXPONENT_RANGE),
        ]
    omega = np.maximum(limits(options.omega, OMEGA_RANGE), 1e-3)
    return np.array([*first_two, limits(options.y_exponent, Y_EXPONENT_RANGE), omega])


def _rows(data: pd.DataFrame, dy: Array | None, log_unit: float) -> Rows:
    log_L = np.log(data["L"].to_numpy()) - log_unit
    p = data["p"].to_numpy()
    y = data["y"].to_numpy()
    if (y > (0 if dy is None else SAFELY_POSITIVE * dy)).all():
        return Rows(log_L, p, np.log(y), np.ones(len(y)) if dy is None else y / dy, True)
    if dy is None:
        dy = data["y"].abs().groupby(data["L"]).transform("max").to_numpy() + 1e-300
    return Rows(log_L, p, y, 1 / dy, False)


def _flexible(search: Variants) -> tuple[Ansatz, Array]:
    """An ansatz that follows all the rows as closely as it can, and its theta."""
    order = int(len(search.sizes) > 2)
    best = search[Choice(0, 0, order)] or search[Choice(0, 0, 0)]
    theta = best.theta if best else search.start
    return search.ansatz(search.rows, order, theta).with_best_degree(theta), theta


def _excess_scatter(search: Variants) -> float:
    """The factor by which the error bars are too small for the row-to-row scatter; 1 unless that is clear."""
    ansatz, theta = _flexible(search)
    differences = residual_differences(ansatz, theta, 2)[1]
    if len(differences) < ROWS_TO_DOUBT_ERRORS:
        return 1.0
    # The median of n such differences is uncertain by about 1.5/sqrt(n).
    if typical(differences) < 1 + 5 / np.sqrt(len(differences)) or not residuals_are_noise(ansatz, theta):
        return 1.0
    return typical(differences)


def weighted_search(
    data: pd.DataFrame, options: CollapseOptions, declared_exact: bool, in_time: bool
) -> tuple[Variants, float]:
    """The search, and the factor by which the table's error bars had to be enlarged."""
    log_unit = float(np.mean(np.log(np.unique(data["L"])[-3:])))
    setting = Setting(
        _bounds(data, options, in_time), False, options.window, log_unit, bool(options.sizes), in_time
    )

    def with_errors(dy: Array | None, start: Array | None = None) -> Variants:
        rows = _rows(data, dy, log_unit)
        own = setting._replace(noisy=dy is not None)
        return Variants(rows, own, scan(rows, setting.bounds) if start is None else start)

    if "dy" in data:
        search = with_errors(data["dy"].to_numpy())
        factor = _excess_scatter(search)
        return search if factor == 1 else with_errors(factor * data["dy"].to_numpy(), search.start), factor
    if declared_exact:
        return with_errors(None), 1.0
    along = data.assign(p=np.log(data["p"])) if in_time else data
    is_noisy = looks_noisy(along)
    first = with_errors(noise_of_curves(along) if is_noisy else None)
    ansatz, theta = _flexible(first)
    # A coarse grid makes curves look rough, but then a fit leaves far less than that roughness.
    differences = residual_differences(ansatz, theta, 3)[1]
    is_plainly_noisy = is_noisy and (len(differences) == 0 or typical(differences) > SMOOTHER)
    search = first
    if is_plainly_noisy or residuals_are_noise(ansatz, theta):
        for _ in range(REFINEMENTS):
            if (dy := noise_of_residuals(data, ansatz, theta)) is None:
                break
            search = with_errors(dy, np.append(theta[:3], 1))
            ansatz, theta = _flexible(search)
        # Fainter noise counts only if it explains all that the fit leaves.
        misfit = np.sum(ansatz.evaluate(theta).residual ** 2) / ansatz.dof()
        if is_plainly_noisy or (dy is not None and misfit < MISFIT_OF_NOISE and shows_in_curves(along, dy)):
            return search, 1.0
    return with_errors(None) if is_noisy else first, 1.0
