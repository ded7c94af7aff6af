"""Fits to one value a size: power laws, limits, lifetimes and effective exponents."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.fss.averaging import Forms
from dkqs.fss.extrapolation import CLEAR_MISS, Terms, extrapolate
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit, as_a_fit
from dkqs.fss.table import Prepared, prepared
from dkqs.numerics.faults import in_our_words
from dkqs.reading.arrays import takes_arrays
from dkqs.settings import Settings

Correction = Literal["none", "power", "log", "log_power"]
CORRECTIONS = {
    "none": Forms(are_absent=True),
    "power": Forms(),
    "log": Forms(logarithm=1),
    "log_power": Forms(are_absent=True),
}
# The exponential part of ln tau. Below the first, a size is still in the critical region. Up to about the
# second, exact lifetimes of SIS look as if they had settled, on a slope that is a third too small.
LOWEST_BARRIER, CLEAR_BARRIER = 2, 6


class SeriesOptions(Settings):
    """The options of `power_law` and `limit`, as their commands take them."""

    correction: Correction = Field(
        default="power", description="`power` for L^-omega, `log` for ln L beside it, `log_power` or `none`"
    )
    omega: float | None = Field(
        default=None, gt=0, description="the exponent of the correction, if it is known"
    )


def _fit(data: pd.DataFrame, terms: Terms, correction: Correction, omega: float | None) -> Fit:
    if correction not in CORRECTIONS:
        raise ValueError(f"correction must be one of {', '.join(CORRECTIONS)}, got {correction!r}")
    if omega is not None and not omega > 0:
        raise ValueError(f"omega must be positive, got {omega!r}")
    if correction == "log_power":
        if (data["L"] <= 1).any():
            raise UnsupportedFit("a power of ln L needs L > 1: leave the smaller sizes out")
        terms = {**terms, "log_power": lambda L: np.log(np.log(L))}
    fit = extrapolate(
        data, terms, CORRECTIONS[correction]._replace(omega=omega, is_of_power="exponent" in terms)
    ).fit
    return replace(fit, choices={"correction": correction, **fit.choices})


def _accounted(fit: Fit, table: Prepared) -> Fit:
    return replace(fit, read=table.read, note="; ".join(filter(None, [fit.note, *table.notes])))


@takes_arrays("L", "y", "dy")
@as_a_fit
def limit(
    table: pd.DataFrame, *, correction: Correction = "power", omega: float | None = None, seed: int = 0
) -> Fit:
    """Fit y = limit + c, where c is a correction that fades as L grows.

    Args:
        table, correction, omega, seed: As for `power_law`.

    Returns:
        A `Fit` of `limit`.
    """
    given = prepared(table, with_axis=False)
    return _accounted(_fit(given.data, {"limit": np.ones_like}, correction, omega), given)


def _logarithms(data: pd.DataFrame) -> pd.DataFrame:
    if (data["y"] <= 0).any():
        raise UnsupportedFit("a power law needs y > 0: leave the other sizes out")
    logarithms = data.assign(y=np.log(data["y"]))
    if "dy" in data:
        logarithms["dy"] = data["dy"] / data["y"]
    return logarithms


@takes_arrays("L", "y", "dy")
@as_a_fit
def power_law(
    table: pd.DataFrame, *, correction: Correction = "power", omega: float | None = None, seed: int = 0
) -> Fit:
    """Fit y = amplitude L^exponent exp(c), where c is a correction.

    Args:
        table: The columns L, y and optionally dy, or those arrays in its place.
        correction: c is 0 ("none"), a L^-omega ("power"), (a + b ln L) L^-omega ("log") or a ln ln L
            ("log_power").
        omega: It is fitted if not given. Faster corrections are allowed for in either case.
        seed: It has no effect, since the fit draws no random numbers.

    Returns:
        A `Fit` of `exponent` and `amplitude`.

    Example:
        >>> L = np.array([8, 16, 32, 64])
        >>> round(power_law(L, 3 * L**0.4, omega=1).exponent, 9)
        0.4
    """
    given = prepared(table, with_axis=False)
    fit = _fit(_logarithms(given.data), {"exponent": np.log, "amplitude": np.ones_like}, correction, omega)
    log_amplitude, relative_error = fit.estimates["amplitude"]
    amplitude = float(np.exp(log_amplitude))
    return replace(
        _accounted(fit, given),
        estimates=fit.estimates | {"amplitude": Estimate(amplitude, amplitude * relative_error)},
        data=given.data,
        labels=(fit.labels[0], r"$\mathrm{d}\ln y\,/\,\mathrm{d}\ln L$", "$y$"),
    )


def active_lifetime(data: pd.DataFrame, sites: Callable[[Array], Array]) -> Fit:
    """Fit y = ln tau = log_tau_per_site sites(L) + log_L ln L + constant, and a correction."""
    terms: Terms = {"log_tau_per_site": sites, "log_L": np.log, "constant": np.ones_like}
    fit, rough = extrapolate(data, terms, Forms())
    barriers = rough.values[0] * sites(data["L"].to_numpy(float))
    beyond = data[barriers > LOWEST_BARRIER]
    if barriers.max() < CLEAR_BARRIER or rough.values[0] < CLEAR_MISS * rough.errors[0]:
        effective = extrapolate(data, terms, Forms(), doubt="tau grows too little").fit
        text = "τ does not grow exponentially at these sizes, so the slope is only an effective value"
        fit = replace(effective, cautions=[], note="").cautioned(
            Caution("not_exponential", f"{text}: add larger sizes, or go deeper into the active phase")
        )
    elif beyond["L"].nunique() <= len(terms):
        fit = extrapolate(data, terms, Forms(), doubt="most sizes are still in the critical region").fit
    elif len(beyond) < len(data):
        fit = extrapolate(beyond, terms, Forms()).fit
        note = f"the sizes below L = {beyond['L'].min():g} are still in the critical region, and are left out"
        fit = replace(fit, note="; ".join(filter(None, [fit.note, note])))
    return replace(fit, data=data, labels=(fit.labels[0], "$y$ per site, from three sizes", "$y$"))


@takes_arrays("L", "y", "dy")
@in_our_words("the fit", UnsupportedFit)
def effective_exponents(table: pd.DataFrame) -> pd.DataFrame:
    """Find d ln y/d ln L between successive sizes.

    Args:
        table: The columns L, y and optionally dy, or those arrays in its place.

    Returns:
        A table L, y (and dy) of the slopes, which `limit` can extrapolate.
    """
    data = _logarithms(prepared(table, with_axis=False).data)
    if len(data) < 2 or data["L"].duplicated().any():
        raise UnsupportedFit("effective exponents need one value for each of at least 2 sizes")
    L = data["L"].to_numpy()
    span = np.diff(np.log(data["L"]))
    slopes = pd.DataFrame({"L": np.sqrt(L[1:] * L[:-1]), "y": np.diff(data["y"]) / span})
    if "dy" in data:
        dy = data["dy"].to_numpy()
        slopes["dy"] = np.hypot(dy[1:], dy[:-1]) / span
    return slopes
