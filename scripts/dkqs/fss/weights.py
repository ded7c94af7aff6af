"""The form of a table's collapse and the weight of each row, from which its search is set up.

A row weighs 1/dy. Without a dy, the noise is measured: first from the raw curves, and then from the residuals
of a flexible collapse. Rows in which none is found count as exact.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.ansatz import Ansatz
from dkqs.fss.bounds import bounds_of
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.fit import UnsupportedFit
from dkqs.fss.forms import OMEGA, P_C, Form, InRatio, PowerLaw, Rows, forms_named
from dkqs.fss.general_start import best_trial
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

SAFELY_POSITIVE = 8  # errors above 0; the noise of ln y is then nearly Gaussian
DECADES = 10  # the span of p from which ln p may serve better
MANY_DECADES = 1000  # the span of y that no polynomial follows
MOSTLY_SAFE = 0.5
REFINEMENTS = 2  # of the noise; each takes a new search
SMOOTHER = 0.45  # than the raw curves; residuals below this show that their roughness was bends
MISFIT_OF_NOISE = 1.6  # chi^2 per degree of freedom, up to which an estimated noise explains the residuals
ROWS_TO_TEST_ERRORS = 25  # with fewer, only error bars that are off by more than a factor 2 would show


class WeightedSearch(NamedTuple):
    """A search, and the factor by which the table's error bars had to be enlarged for it."""

    search: Variants
    enlargement: float = 1.0


def _rows(data: pd.DataFrame, dy: Array | None, form: Form) -> Rows:
    log_L = np.log(data["L"].to_numpy()) - form.log_unit
    p = data["p"].to_numpy()
    y = data["y"].to_numpy()
    has_logarithm = form.is_product and not form.has_background
    if dy is None:
        if has_logarithm and (y > 0).all():
            return Rows(log_L, p, np.log(y), np.ones(len(y)), logarithmic=True, form=form)
        # Each size then counts alike.
        dy = data["y"].abs().groupby(data["L"]).transform("max").to_numpy() + 1e-300
    elif has_logarithm and (y > SAFELY_POSITIVE * dy).all():
        return Rows(log_L, p, np.log(y), y / dy, logarithmic=True, form=form)
    return Rows(log_L, p, y, 1 / dy, logarithmic=False, form=form)


def _search(data: pd.DataFrame, setting: Setting, dy: Array | None, start: Array | None = None) -> Variants:
    """Set up the search with these errors; None says that the rows are exact."""
    rows = _rows(data, dy, setting.form)
    if start is None and isinstance(setting.form, PowerLaw):
        start = scan(rows, setting.bounds).theta
    elif start is None:
        start = best_trial(rows, setting.bounds).theta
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
    if len(differences) < ROWS_TO_TEST_ERRORS:
        return 1.0
    # The median of n such differences is uncertain by about 1.5/sqrt(n).
    if typical(differences) < 1 + 5 / np.sqrt(len(differences)) or not residuals_are_noise(ansatz, theta):
        return 1.0
    return typical(differences)


def _with_given_errors(data: pd.DataFrame, setting: Setting) -> WeightedSearch:
    dy = data["dy"].to_numpy()
    search = _search(data, setting, dy)
    factor = _excess_scatter(search)
    if factor != 1:
        search = _search(data, setting, factor * dy, search.start)
    return WeightedSearch(search, factor)


def _with_measured_noise(data: pd.DataFrame, setting: Setting) -> Variants:
    curves = data
    if setting.form.in_time:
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


def _may_be_in_ratio(data: pd.DataFrame, options: CollapseOptions, form: Form) -> bool:
    """Whether p spans decades, and nothing that was given rules out ln(p/p_c) as the distance."""
    spans_decades = data["p"].max() > DECADES * data["p"].min() > 0
    return (
        spans_decades and not (form.in_time or options.window) and bounds_of(data, options, form)[P_C, 0] > 0
    )


def without_rare_events(data: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop the few rows that keep a y of many decades from being fitted as ln y, since they may be 0."""
    if "dy" not in data or (data["y"] < 0).any():
        return data
    is_safe = data["y"] > SAFELY_POSITIVE * data["dy"]
    safe = data["y"][is_safe]
    if not MOSTLY_SAFE < is_safe.mean() < 1 or safe.max() < MANY_DECADES * safe.min():
        return data
    notes.append(f"y spans decades, so ln y is fitted, without {(~is_safe).sum()} rows that are too near 0")
    return data[is_safe].reset_index(drop=True)


def _form_of(data: pd.DataFrame, options: CollapseOptions, in_time: bool) -> Form:
    """Choose the best fitting of the forms that the options may mean."""
    largest_sizes = np.unique(data["L"])[-3:]
    forms = forms_named(options.form, float(np.mean(np.log(largest_sizes))), in_time)
    forms = [replace(form, has_background=options.background) for form in forms]
    dy = data["dy"].to_numpy() if "dy" in data else None
    if isinstance(usual := forms[0], PowerLaw) and _may_be_in_ratio(data, options, usual):
        forms.append(InRatio(**vars(usual)))
        return min(forms, key=lambda form: scan(_rows(data, dy, form), bounds_of(data, options, form)).chi2)
    if len(forms) == 1:
        return forms[0]
    scores = {}
    for form in forms:
        with suppress(UnsupportedFit):
            scores[form] = best_trial(_rows(data, dy, form), bounds_of(data, options, form)).score
    return min(scores, key=scores.__getitem__, default=forms[0])


def weighted_search(
    data: pd.DataFrame, options: CollapseOptions, declared_exact: bool, in_time: bool
) -> WeightedSearch:
    """The search, with the table's error bars or else with the noise that its rows show."""
    form = _form_of(data, options, in_time)
    setting = Setting(bounds_of(data, options, form), False, options.window, bool(options.sizes), form)
    if "dy" in data:
        return _with_given_errors(data, setting)
    if declared_exact:
        return WeightedSearch(_search(data, setting, dy=None))
    return WeightedSearch(_with_measured_noise(data, setting))
