"""Fits to one value a size: power laws, limits and effective exponents.

Each is y = the leading terms + a correction in L^-omega. That is linear in all but omega, which is scanned.

With error bars, errors come from a seeded bootstrap. Exact data have no noise, so their error is the largest
shift when the smallest size is dropped or the correction gains its next term.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.fss.fit import (
    RESAMPLES,
    Estimate,
    Fit,
    UnsupportedFit,
    as_a_fit,
    drift_table,
    interval,
    sizes_of,
)
from dkqs.fss.table import Prepared, prepared
from dkqs.numerics.faults import in_our_words
from dkqs.reading.arrays import takes_arrays

Correction = Literal["none", "power", "log", "log_power"]
Terms = Callable[[Array, float], list[Array]]
OMEGAS = np.geomspace(0.25, 4, 25)  # well beyond the known exponents; the best is then refined
SLOW_OMEGA = 0.5  # for the next term and the figure of a fit that has no omega itself
ACCEPTABLE_CHI2 = 3.0  # standard deviations above its mean


class _Form(NamedTuple):
    """The terms of a correction, and those that would come next."""

    own: Terms
    following: Terms


CORRECTIONS = {
    "none": _Form(
        own=lambda L, w: [],
        following=lambda L, w: [L**-w],
    ),
    "power": _Form(
        own=lambda L, w: [L**-w],
        following=lambda L, w: [L ** (-2 * w), np.log(L) * L**-w],
    ),
    "log": _Form(
        own=lambda L, w: [L**-w, np.log(L) * L**-w],
        following=lambda L, w: [L ** (-2 * w)],
    ),
    "log_power": _Form(
        own=lambda L, w: [np.log(np.log(L))],
        following=lambda L, w: [1 / np.log(L)],
    ),
}
WITH_OMEGA = ("power", "log")


class _Solved(NamedTuple):
    coefficients: Array
    omega: float
    fitted: Array
    cost: float


def _solve(L: Array, y: Array, weight: Array, terms: Terms, omega: float | None) -> _Solved:
    def at(w: float) -> _Solved:
        design = np.column_stack(terms(L, w))
        scale = np.abs(design).max(axis=0)
        scaled, *_ = np.linalg.lstsq(design / scale * weight[:, None], y * weight)
        coefficients = scaled / scale
        fitted = design @ coefficients
        return _Solved(coefficients, w, fitted, float(np.sum(((y - fitted) * weight) ** 2)))

    if omega is not None:
        return at(omega)
    best = int(np.argmin([at(w).cost for w in OMEGAS]))
    low = OMEGAS[max(0, best - 1)]
    high = OMEGAS[min(len(OMEGAS) - 1, best + 1)]
    refined = minimize_scalar(lambda w: at(w).cost, bounds=(low, high), options={"xatol": 1e-9})
    return at(refined.x)


class _Series:
    """The fits of one form to one table, from any smallest size on."""

    def __init__(
        self,
        data: pd.DataFrame,
        leading: Mapping[str, Callable[[Array], Array]],
        form: _Form,
        omega: float | None,
    ) -> None:
        self.L = data["L"].to_numpy()
        self.y = data["y"].to_numpy()
        self.weight = np.ones(len(data))
        if "dy" in data:
            self.weight = 1 / data["dy"].to_numpy()
        self.leading = leading
        self.form = form
        self.omega = omega

        self.parameters = len(leading) + len(form.own(self.L, 1))
        if omega is None:
            self.parameters += 1
        self.sizes = np.unique(self.L)
        spare = len(self.sizes) - self.parameters
        if spare <= 0:
            raise UnsupportedFit(
                f"{self.parameters} parameters need at least {self.parameters + 1} sizes, "
                f"got {len(self.sizes)}: add sizes"
            )
        self.testable = self.sizes[:spare]  # the smallest sizes that leave a degree of freedom
        self.by_smallest = {size: self.solve(size, self.y) for size in self.sizes[: spare + 1]}

    def solve(self, smallest: float, y: Array, next_term: int | None = None) -> _Solved:
        def terms(L: Array, w: float) -> list[Array]:
            columns = [term(L) for term in self.leading.values()] + self.form.own(L, w)
            if next_term is not None:
                columns.append(self.form.following(L, w)[next_term])
            return columns

        kept = smallest <= self.L
        return _solve(self.L[kept], y[kept], self.weight[kept], terms, self.omega)

    def values(self, solved: _Solved) -> Array:
        """The coefficients of the leading terms."""
        return solved.coefficients[: len(self.leading)]

    def dof(self, smallest: float) -> int:
        return int(np.count_nonzero(smallest <= self.L)) - self.parameters

    def fits_within_noise(self, smallest: float) -> bool:
        dof = self.dof(smallest)
        return self.by_smallest[smallest].cost < dof + ACCEPTABLE_CHI2 * np.sqrt(2 * dof)

    def first_within_noise(self) -> float:
        """The smallest size from which chi^2 passes; if none does, the last that can be tested."""
        return next(filter(self.fits_within_noise, self.testable), self.testable[-1])

    def systematic_errors(self, smallest: float) -> Array:
        """The largest shifts on dropping the smallest size, or on adding a next term."""
        next_size = self.sizes[self.sizes > smallest].min()
        variants = [self.by_smallest[next_size]]
        for term in range(len(self.form.following(self.L, 1))):
            variants.append(self.solve(smallest, self.y, term))
        best = self.values(self.by_smallest[smallest])
        shifts = [self.values(variant) - best for variant in variants]
        return np.abs(shifts).max(axis=0)

    def statistical_errors(self, smallest: float, samples: Array) -> Array:
        refits = [self.values(self.solve(smallest, y)) for y in samples]
        return interval(np.array(refits))

    def points(self, smallest: float) -> pd.DataFrame:
        best = self.by_smallest[smallest]
        used = smallest <= self.L
        fitted = np.full(len(self.L), np.nan)
        fitted[used] = best.fitted
        residual = (self.y - fitted) * self.weight
        x = self.L**-best.omega
        return pd.DataFrame(
            {"L": self.L, "x": x, "scaled": self.y, "fitted": fitted, "residual": residual, "used": used}
        )

    def estimates(self, smallest: float, errors: Array) -> dict[str, Estimate]:
        values = self.values(self.by_smallest[smallest])
        return dict(zip(self.leading, map(Estimate, values, errors), strict=True))

    def drift(self) -> pd.DataFrame:
        no_errors = np.full(len(self.leading), np.nan)
        return drift_table({size: self.estimates(size, no_errors) for size in self.by_smallest})


def fit_series(
    data: pd.DataFrame,
    leading: Mapping[str, Callable[[Array], Array]],
    correction: Correction,
    omega: float | None,
    seed: int = 0,
    samples: Array | None = None,
) -> Fit:
    """Fit y = the named terms + a correction. `samples` are resampled y, for noise that the sizes share."""
    if correction not in CORRECTIONS:
        raise ValueError(f"correction must be one of {', '.join(CORRECTIONS)}, got {correction!r}")
    if omega is not None and not omega > 0:
        raise ValueError(f"omega must be positive, got {omega!r}")
    if correction == "log_power" and (data["L"] <= 1).any():
        raise UnsupportedFit("a power of ln L needs L > 1: leave the smaller sizes out")
    if correction not in WITH_OMEGA:
        omega = omega or SLOW_OMEGA
    series = _Series(data, leading, CORRECTIONS[correction], omega)

    if "dy" in data:
        smallest = series.first_within_noise()
        best = series.by_smallest[smallest]
        quality = best.cost / series.dof(smallest)
        if samples is None:
            normal = np.random.default_rng(seed).normal(size=(RESAMPLES, len(data)))
            samples = series.y + normal / series.weight
    else:
        smallest = series.sizes.min()
        best = series.by_smallest[smallest]
        quality = np.sqrt(best.cost / len(data))

    cautions = []
    if samples is None:
        errors = series.systematic_errors(smallest)
    else:
        errors = series.statistical_errors(smallest, samples)
        if not series.fits_within_noise(series.first_within_noise()):
            errors = np.hypot(errors, series.systematic_errors(smallest))
            cautions.append(
                Caution(
                    "poor_fit",
                    "the ansatz does not fit within the error bars: add a correction or larger sizes",
                )
            )

    choices: dict[str, str | float] = {"correction": correction}
    if correction in WITH_OMEGA:
        choices["omega"] = float(best.omega)
    return Fit(
        estimates=series.estimates(smallest, errors),
        quality=float(quality),
        sizes=sizes_of(series.sizes[series.sizes >= smallest]),
        data=data,
        points=series.points(smallest),
        drift=series.drift(),
        labels=(f"$L^{{-{best.omega:.3g}}}$", "$y$", "$y$"),
        note="; ".join(cautions),
        choices=choices,
        cautions=cautions,
    )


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
    fit = fit_series(given.data, {"limit": np.ones_like}, correction, omega, seed)
    return _accounted(fit, given)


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
        omega: It is fitted if not given.
        seed: Of the bootstrap.

    Returns:
        A `Fit` of `exponent` and `amplitude`.

    Example:
        >>> L = np.array([8, 16, 32, 64])
        >>> round(power_law(L, 3 * L**0.4, omega=1).exponent, 9)
        0.4
    """
    given = prepared(table, with_axis=False)
    fit = fit_series(
        _logarithms(given.data), {"exponent": np.log, "amplitude": np.ones_like}, correction, omega, seed
    )
    exponent = fit.estimates["exponent"]
    log_amplitude = fit.estimates["amplitude"]
    amplitude = np.exp(log_amplitude.value)
    x_label, *_ = fit.labels
    points = fit.points.copy()
    for name in ("scaled", "fitted"):
        points[name] = np.exp(points[name]) / points["L"] ** exponent.value
    return replace(
        _accounted(fit, given),
        estimates={"exponent": exponent, "amplitude": Estimate(amplitude, amplitude * log_amplitude.error)},
        data=given.data,
        points=points,
        drift=fit.drift[fit.drift["quantity"] == "exponent"],
        labels=(x_label, f"$y\\,L^{{{-exponent.value:.4g}}}$", "$y$"),
    )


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
