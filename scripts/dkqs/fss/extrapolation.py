"""The one way from finite sizes to L = infinity, for power laws, limits, lifetimes, crossings and peaks.

1. The plausible corrections are fitted from the plausible smallest sizes, and averaged.
2. The error also covers how far the result moves without the largest or the smallest sizes, or a given form.
3. The fit without the largest size must predict it, the correction must fade, and the limit must lie ahead.
   Otherwise the result is the effective value of the largest sizes, with a caution that it is no limit.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from dkqs import typeset
from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.fss.averaging import LOGARITHM, OMEGA_SPREAD, Average, Forms, Series, average, first_rows
from dkqs.fss.fit import ASSUMED, Estimate, Fit, UnsupportedFit, drift_table, sizes_of, with_limit

Terms = Mapping[str, Callable[[Array], Array]]  # by the name of each one's coefficient; the first is the aim

MOST_SIZES = 20  # more are merged with their neighbours, for they only repeat them
CHANCE_SHIFT = 1.5  # standard deviations; with 1, a third of all sound fits would get a larger error
CLEAR_MISS = 3.0  # errors
SLOWEST_OMEGA = 0.3  # an approach as 1/ln L passes for a smaller one, and then has another limit
ROUNDING = 1e-9  # of y; a smaller step has no direction
UNINFORMED = 0.7  # of the prior's width; if ln omega is known no better, the prior matters


class Extrapolation(NamedTuple):
    """A fit, and the average behind it, whose values are limits even where the fit has effective ones."""

    fit: Fit
    average: Average


def _beyond_noise(shift: Array, errors: Array, other_errors: Array) -> Array:
    """Return the part of a shift between two fits of nested rows that their noise does not explain."""
    return np.sqrt(np.maximum(0, shift**2 - CHANCE_SHIFT**2 * np.abs(errors**2 - other_errors**2)))


def _series(data: pd.DataFrame, terms: Terms, correlation: Array | None) -> Series:
    """Make one row of each size, or of each group of close sizes."""
    L = data["L"].to_numpy(float)
    keys = L
    if len(np.unique(L)) > MOST_SIZES:
        keys = np.round((MOST_SIZES - 1) * np.log(L / L.min()) / np.log(L.max() / L.min()))
    _, group = np.unique(keys, return_inverse=True)
    dy = data["dy"].to_numpy() if "dy" in data else np.ones(len(L))
    weights = (dy.min() / dy) ** 2
    mean = sparse.csr_array((weights / np.bincount(group, weights)[group], (group, np.arange(len(L)))))
    noise = mean * dy
    covariance = (noise @ noise.T).toarray() if correlation is None else noise @ correlation @ noise.T
    leading = np.column_stack([term(L) for term in terms.values()])
    return Series(
        np.exp(mean @ np.log(L)), mean @ data["y"], mean @ leading, covariance if "dy" in data else None
    )


def _from_row(series: Series, first: int) -> Series:
    L, y, leading, covariance = series
    return Series(
        L[first:], y[first:], leading[first:], None if covariance is None else covariance[first:, first:]
    )


def _without_largest(series: Series, forms: Forms) -> Average:
    """Fit with a last term that only the largest size has, which is what the others miss that size by."""
    return average(
        series._replace(leading=np.column_stack([series.leading, series.L[-1] == series.L])), forms
    )


def _effective(series: Series) -> Array:
    """Return the matrices [stretch, term, row] that lay the leading terms through successive sizes."""
    rows, count = series.leading.shape
    picks = np.array([np.eye(rows)[first : first + count] for first in range(rows - count + 1)])
    return np.linalg.solve(picks @ series.leading, picks)


def _errors_of(matrix: Array, series: Series) -> Array:
    if series.covariance is None:
        return np.zeros(len(matrix))
    return np.sqrt((matrix @ series.covariance @ matrix.T).diagonal())


def _points(series: Series, found: Average) -> pd.DataFrame:
    """List the effective values of the first coefficient, as `Fit.points`."""
    effective = _effective(series)[:, 0]
    stretches = np.lib.stride_tricks.sliding_window_view(series.L, series.leading.shape[1])
    L = np.exp(np.log(stretches).mean(axis=1))
    errors = _errors_of(effective, series)
    residual = effective @ (series.y - found.fitted) / (errors if errors.any() else 1)
    columns = {"scaled": effective @ series.y, "dy": errors, "fitted": effective @ found.fitted}
    used = np.arange(len(L)) >= found.first
    return pd.DataFrame({"L": L, "x": L**-found.omega, **columns, "residual": residual, "used": used})


def _drift(series: Series, name: str, by_first_row: dict[int, Average]) -> pd.DataFrame:
    """Tabulate the first coefficient by the smallest size, if there is a choice of that."""
    estimates = {series.L[at]: Estimate(one.values[0], one.errors[0]) for at, one in by_first_row.items()}
    return drift_table({L: {name: one} for L, one in estimates.items() if len(estimates) > 1})


def _assumed(forms: Forms, found: Average) -> str:
    if forms.are_absent:
        return "no correction"
    if forms.omega:
        return f"{forms.name_of_omega} = {forms.omega:g}"
    if found.omega_spread > UNINFORMED * OMEGA_SPREAD:
        return f"{forms.name_of_omega} of order {forms.usual_omega:g}"
    return ""


def _is_passed(series: Series, found: Average) -> bool:
    """Whether the effective values clearly move on, and are already beyond the limit."""
    *_, before, last = _effective(series)[:, 0]
    step = (last - before) @ series.y
    noise = _errors_of((last - before)[None], series)[0] * found.excess + ROUNDING * np.abs(series.y).max()
    return (
        abs(step) > CLEAR_MISS * noise
        and np.sign(step) * (last @ series.y - found.values[0]) > found.errors[0] / 3
    )


def _doubt(series: Series, found: Average, free: Average, without: Average | None, forms: Forms) -> str:
    """Say why the average is no limit; empty if nothing speaks against it."""
    if abs(found.values[0] - free.values[0]) > CLEAR_MISS * math.hypot(found.errors[0], free.errors[0]):
        return "the sizes drift in a way that the given form does not explain"
    if without and abs(without.values[-1]) > CLEAR_MISS * without.errors[-1]:
        return "the smaller sizes do not predict the largest"
    if free.chance_of_no_limit > 0.5 or (found.omega < SLOWEST_OMEGA and not forms.omega):
        return "it still moves one way, as with a logarithm"
    if not forms.are_absent and _is_passed(series, found):
        return "the sizes have already passed the fitted limit"
    return ""


def no_limit(L: float, reason: str) -> Caution:
    """Make the caution of an estimate that holds only at the sizes that were fitted."""
    text = f"this is the effective value near L = {typeset.size(L)}, and no limit, since {reason}"
    return Caution("not_asymptotic", f"{text}: add larger sizes")


def is_limit(fit: Fit) -> bool:
    """Whether a fit has no such caution."""
    return all(caution.code != "not_asymptotic" for caution in fit.cautions)


def extrapolate(
    data: pd.DataFrame, terms: Terms, forms: Forms, correlation: Array | None = None, doubt: str = ""
) -> Extrapolation:
    """Fit y = the terms + a correction to the columns L, y and perhaps dy, whose rows may be correlated.

    `doubt` is any reason that the caller has to take the sizes for too small.
    """
    sizes = sizes_of(data["L"])
    if len(sizes) < (needed := max(3 - forms.are_absent, len(terms) + 1)):
        raise UnsupportedFit(f"this fit needs at least {needed} sizes, got {len(sizes)}: add sizes")
    series = _series(data, terms, correlation)
    spare = len(series.L) - len(terms)
    found = average(series, forms)
    free_forms = forms._replace(omega=None, logarithm=LOGARITHM, are_absent=False)
    free = found if forms == free_forms else average(series, free_forms)
    without = _without_largest(series, forms) if spare > 1 else None

    by_first_row = {0: found} | {at: average(_from_row(series, at), forms) for at in first_rows(series)[1:]}

    values, errors = found.values, found.errors
    for other in filter(None, [free, without, *by_first_row.values()]):
        shift = other.values[: len(terms)] - values
        unexplained = _beyond_noise(shift, found.errors, other.errors[: len(terms)])
        errors = np.maximum(errors, np.hypot(found.errors, unexplained))

    cautions = []
    if doubt := doubt or _doubt(series, found, free, without, forms):
        last = _effective(series)[-1]
        values = last @ series.y
        errors = np.linalg.norm([_errors_of(last, series), free.values - values, free.errors], axis=0)
        cautions.append(no_limit(sizes[-1], doubt))
    elif found.excess > 1:
        text = f"the fit misses the rows by more than dy, which is enlarged {found.excess:g} times"
        cautions.append(Caution("poor_fit", f"{text}: check dy, or add larger sizes"))
    elif not without and not forms.are_absent:
        cautions.append(
            Caution(
                "few_sizes",
                f"the {len(sizes)} sizes that are fitted leave none to test the fit: add a larger one",
            )
        )

    residuals = (series.y - found.fitted)[found.first :]
    quality = np.sqrt(np.mean(residuals**2))
    if series.covariance is not None:
        chi2 = residuals @ np.linalg.solve(series.covariance[found.first :, found.first :], residuals)
        quality = chi2 / max(1, spare - found.first - (not forms.are_absent))
    estimates = dict(zip(terms, map(Estimate, values.tolist(), errors.tolist()), strict=True))
    aim = next(iter(terms))
    points = _points(series, found)
    if not doubt:
        points = with_limit(points, estimates[aim])
    if found.first:
        sizes = [L for L in sizes if series.L[found.first] * (1 - 1e-9) <= L]
    choices: dict[str, float | str] = {} if forms.are_absent else {"omega": found.omega}
    choices[ASSUMED] = _assumed(forms, found)
    x_label = "$1/L$" if found.omega == 1 else f"$L^{{-{found.omega:.3g}}}$"
    fit = Fit(
        estimates=estimates,
        quality=float(quality),
        sizes=sizes,
        data=data,
        points=points,
        drift=_drift(series, aim, by_first_row),
        labels=(x_label, "$y$", "$y$"),
        choices=choices,
    )
    return Extrapolation(fit.cautioned(*cautions), found)
