"""From a table to a search for its collapse: the bounds, and the weight of each row.

A row weighs 1/dy. Without a dy, the noise is measured: first from the raw curves, and then from the residuals
of a flexible collapse. Rows in which none is found count as exact.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.ansatz import OMEGA, Ansatz, Rows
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

# These ranges reach well beyond the exponents of known transitions.
EXPONENT_RANGE = (0.05, 6.0)
Y_EXPONENT_RANGE = (-10.0, 10.0)
OMEGA_RANGE = (0.25, 3.0)
SAFELY_POSITIVE = 8  # errors above 0; the noise of ln y is then nearly Gaussian
REFINEMENTS = 2  # of the noise; each takes a new search
SMOOTHER = 0.45  # than the raw curves; residuals below this show that their roughness was bends
MISFIT_OF_NOISE = 1.6  # chi^2 per degree of freedom, up to which an estimated noise explains the residuals
ROWS_TO_DOUBT_ERRORS = 25  # with fewer, only error bars that are off by more than a factor 2 would show


class Weighted(NamedTuple):
    """A search, and the factor by which the table's error bars had to be enlarged for it."""

    search: Variants
    enlargement: float = 1.0


def _limits(given: object, widest: tuple[float, float]) -> Array:
    """The low and the high bound of a parameter that the user has fixed, bounded or left free."""
    if given is None:
        given = widest
    return np.broadcast_to(np.asarray(given, float), 2)


def _bounds(data: pd.DataFrame, options: CollapseOptions, in_time: bool) -> Array:
    """A time series is the same ansatz with p = t, p_c = 0 and inv_nu = -z."""
    if in_time:
        p_c = np.zeros(2)
        inv_nu = -_limits(options.z, EXPONENT_RANGE)[::-1]
    else:
        p_c = _limits(options.p_c, (data["p"].min(), data["p"].max()))
        inv_nu = _limits(options.inv_nu, EXPONENT_RANGE)
    y_exponent = _limits(options.y_exponent, Y_EXPONENT_RANGE)
    omega = np.maximum(_limits(options.omega, OMEGA_RANGE), 1e-3)
    return np.array([p_c, inv_nu, y_exponent, omega])


def _rows(data: pd.DataFrame, dy: Array | None, log_unit: float) -> Rows:
    log_L = np.log(data["L"].to_numpy()) - log_unit
    p = data["p"].to_numpy()
    y = data["y"].to_numpy()
    if dy is None:
        if (y > 0).all():
            return Rows(log_L, p, np.log(y), np.ones(len(y)), logarithmic=True)
        # Each size then counts alike.
        dy = data["y"].abs().groupby(data["L"]).transform("max").to_numpy() + 1e-300
    elif (y > SAFELY_POSITIVE * dy).all():
        return Rows(log_L, p, np.log(y), y / dy, logarithmic=True)
    return Rows(log_L, p, y, 1 / dy, logarithmic=False)


def _search(data: pd.DataFrame, setting: Setting, dy: Array | None, start: Array | None = None) -> Variants:
    """With these errors; None says that the rows are exact."""
    rows = _rows(data, dy, setting.log_unit)
    if start is None:
        start = scan(rows, setting.bounds)
    return Variants(rows, setting._replace(noisy=dy is not None), start)


def _flexible(search: Variants) -> tuple[Ansatz, Array]:
    """An ansatz that follows all the rows as closely as it can, and its theta."""
    order = int(len(search.sizes) > 2)
    best = search[Choice(0, 0, order)] or search[Choice(0, 0, 0)]
    theta = best.theta if best else search.start
    return search.ansatz(search.rows, order, theta).with_best_degree(theta), theta


def _excess_scatter(search: Variants) -> float:
    """The factor by which the error bars are too small for the row-to-row scatter; 1 unless that is clear."""
    ansatz, theta = _flexible(search)
    differences = residual_differences(ansatz, theta, order=2).values
    if len(differences) < ROWS_TO_DOUBT_ERRORS:
        return 1.0
    # The median of n such differences is uncertain by about 1.5/sqrt(n).
    if typical(differences) < 1 + 5 / np.sqrt(len(differences)) or not residuals_are_noise(ansatz, theta):
        return 1.0
    return typical(differences)


def _with_given_errors(data: pd.DataFrame, setting: Setting) -> Weighted:
    dy = data["dy"].to_numpy()
    search = _search(data, setting, dy)
    factor = _excess_scatter(search)
    if factor != 1:
        search = _search(data, setting, factor * dy, search.start)
    return Weighted(search, factor)


def _with_measured_noise(data: pd.DataFrame, setting: Setting) -> Variants:
    curves = data
    if setting.in_time:
        curves = data.assign(p=np.log(data["p"]))
    is_rough = looks_noisy(curves)
    dy = noise_of_curves(curves) if is_rough else None
    first = _search(data, setting, dy)
    ansatz, theta = _flexible(first)

    # A coarse grid makes curves look rough, but then a fit leaves far less than that roughness.
    differences = residual_differences(ansatz, theta, order=3).values
    is_plainly_noisy = is_rough and (len(differences) == 0 or typical(differences) > SMOOTHER)
    if is_plainly_noisy or residuals_are_noise(ansatz, theta):
        search = first
        for _ in range(REFINEMENTS):
            dy = noise_of_residuals(data, ansatz, theta)
            if dy is None:
                break
            search = _search(data, setting, dy, start=np.append(theta[:OMEGA], 1))
            ansatz, theta = _flexible(search)
        if is_plainly_noisy:
            return search
        # Fainter noise counts only if it explains all that the fit leaves.
        misfit = np.sum(ansatz.evaluate(theta).residual ** 2) / ansatz.dof()
        if dy is not None and misfit < MISFIT_OF_NOISE and shows_in_curves(curves, dy):
            return search

    if is_rough:
        return _search(data, setting, dy=None)
    return first


def weighted_search(
    data: pd.DataFrame, options: CollapseOptions, declared_exact: bool, in_time: bool
) -> Weighted:
    """The search, with the table's error bars or else with the noise that its rows show."""
    largest_sizes = np.unique(data["L"])[-3:]
    setting = Setting(
        bounds=_bounds(data, options, in_time),
        noisy=False,
        window=options.window,
        log_unit=float(np.mean(np.log(largest_sizes))),
        all_sizes=bool(options.sizes),
        in_time=in_time,
    )
    if "dy" in data:
        return _with_given_errors(data, setting)
    if declared_exact:
        return Weighted(_search(data, setting, dy=None))
    return Weighted(_with_measured_noise(data, setting))
