"""Fits to one value a size: power laws, limits and effective exponents.

With error bars, errors come from a seeded bootstrap. Exact data have no noise, so their error is the largest
shift when the smallest size is dropped or the correction gains its next term.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from dkqs.arrays import Array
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
from dkqs.reading.arrays import takes_arrays

Correction = Literal["none", "power", "log", "log_power"]
Terms = Callable[[Array, float], list[Array]]
OMEGAS = np.geomspace(0.25, 4, 25)
# The terms of each correction, and then the next ones.
CORRECTIONS: dict[str, tuple[Terms, Terms]] = {
    "none": (lambda L, w: [], lambda L, w: [L**-w]),
    "power": (lambda L, w: [L**-w], lambda L, w: [L ** (-2 * w), np.log(L) * L**-w]),
    "log": (lambda L, w: [L**-w, np.log(L) * L**-w], lambda L, w: [L ** (-2 * w)]),
    "log_power": (lambda L, w: [np.log(np.log(L))], lambda L, w: [1 / np.log(L)]),
}
ACCEPTABLE_CHI2 = 3.0


class _Solved(NamedTuple):
    coefficients: Array
    omega: float
    fitted: Array
    cost: float


def _solve(L: Array, y: Array, weight: Array, terms: Terms, omega: float | None) -> _Solved:
    def at(w: float) -> _Solved:
        design = np.column_stack(terms(L, w))
        scale = np.abs(design).max(axis=0)
        coefficients = np.linalg.lstsq(design / scale * weight[:, None], y * weight)[0] / scale
        fitted = design @ coefficients
        return _Solved(coefficients, w, fitted, float(np.sum(((y - fitted) * weight) ** 2)))

    if omega is not None:
        return at(omega)
    best = int(np.argmin([at(w).cost for w in OMEGAS]))
    bracket = OMEGAS[max(0, best - 1)], OMEGAS[min(len(OMEGAS) - 1, best + 1)]
    return at(minimize_scalar(lambda w: at(w).cost, bounds=bracket, options={"xatol": 1e-9}).x)


def fit_series(
    data: pd.DataFrame,
    leading: dict[str, Callable[[Array], Array]],
    correction: Correction,
    omega: float | None,
    seed: int = 0,
    samples: Array | None = None,
) -> Fit:
    """y = the named terms + the correction. `samples` are resampled y, for noise that the sizes share."""
    if correction not in CORRECTIONS:
        raise ValueError(f"correction must be one of {', '.join(CORRECTIONS)}, got {correction!r}")
    if omega is not None and not omega > 0:
        raise ValueError(f"omega must be positive, got {omega!r}")
    L = data["L"].to_numpy()
    y = data["y"].to_numpy()
    noisy = "dy" in data
    if correction == "log_power" and L.min(initial=2) <= 1:
        raise UnsupportedFit("a power of ln L needs L > 1: leave the smaller sizes out")
    own, following = CORRECTIONS[correction]
    if correction in ("none", "log_power"):
        omega = omega or 0.5
    count = len(leading) + len(own(L, 1)) + (omega is None)
    if len(set(L)) <= count:
        raise UnsupportedFit(
            f"{count} parameters need at least {count + 1} sizes, got {len(set(L))}: add sizes"
        )
    weight = 1 / data["dy"].to_numpy() if noisy else np.ones(len(L))
    if noisy and samples is None:
        samples = y + np.random.default_rng(seed).normal(size=(RESAMPLES, len(L))) / weight

    def solve(
        smallest: float, values: Array = y, extra: int | None = None, w: float | None = omega
    ) -> _Solved:
        def terms(L: Array, w: float) -> list[Array]:
            columns = [term(L) for term in leading.values()] + own(L, w)
            if extra is not None:
                columns.append(following(L, w)[extra])
            return columns

        kept = smallest <= L
        return _solve(L[kept], values[kept], weight[kept], terms, w)

    sizes = np.unique(L)
    names = list(leading)
    by_size = {size: solve(size) for size in sizes[: len(sizes) - count + 1]}
    spare = {size: np.count_nonzero(size <= L) - count for size in sizes[: len(sizes) - count]}
    # With noise, the smallest sizes go until chi^2 is within 3 standard deviations of its mean.
    passing = [
        size for size, dof in spare.items() if by_size[size].cost < dof + ACCEPTABLE_CHI2 * np.sqrt(2 * dof)
    ]
    smallest = sizes[0]
    if noisy:
        smallest = passing[0] if passing else max(spare)
    best = by_size[smallest]
    used = smallest <= L
    note = ""
    variants = [by_size[sizes[sizes > smallest][0]]]
    variants += [solve(smallest, extra=index) for index in range(len(following(L, 1)))]
    errors = np.abs(
        [variant.coefficients[: len(names)] - best.coefficients[: len(names)] for variant in variants]
    ).max(0)
    if samples is not None:
        resampled = np.array([solve(smallest, values).coefficients[: len(names)] for values in samples])
        if passing:
            errors = interval(resampled)
        else:
            errors = np.hypot(interval(resampled), errors)
            note = "the ansatz does not fit within the error bars: add a correction or larger sizes"
    quality = best.cost / spare[smallest] if noisy else np.sqrt(best.cost / len(L))
    fitted = np.full(len(L), np.nan)
    fitted[used] = best.fitted
    drift = {
        size: {name: Estimate(value, np.nan) for name, value in zip(names, solved.coefficients, strict=False)}
        for size, solved in by_size.items()
    }
    residual = (y - fitted) * weight
    points = {"L": L, "x": L**-best.omega, "scaled": y, "fitted": fitted, "residual": residual, "used": used}
    choices: dict[str, str | float] = {"correction": correction}
    if correction in ("power", "log"):
        choices["omega"] = float(best.omega)
    return Fit(
        estimates=dict(zip(names, map(Estimate, best.coefficients, errors), strict=True)),
        quality=float(quality),
        sizes=sizes_of(L[used]),
        data=data,
        points=pd.DataFrame(points),
        drift=drift_table(drift),
        labels=(f"$L^{{-{best.omega:.3g}}}$", "$y$", "$y$"),
        note=note,
        choices=choices,
        cautions=[note] if note else [],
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
    return _accounted(fit_series(given.data, {"limit": np.ones_like}, correction, omega, seed), given)


def _logarithms(data: pd.DataFrame) -> pd.DataFrame:
    if (data["y"] <= 0).any():
        raise UnsupportedFit("a power law needs y > 0: leave the other sizes out")
    return data.assign(y=np.log(data["y"]), **({"dy": data["dy"] / data["y"]} if "dy" in data else {}))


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
    exponent, (log_A, relative) = fit.estimates.values()
    points = fit.points.copy()
    for name in ("scaled", "fitted"):
        points[name] = np.exp(points[name]) / points["L"] ** exponent.value
    return replace(
        _accounted(fit, given),
        estimates={"exponent": exponent, "amplitude": Estimate(np.exp(log_A), np.exp(log_A) * relative)},
        data=given.data,
        points=points,
        drift=fit.drift[fit.drift["quantity"] == "exponent"],
        labels=(fit.labels[0], f"$y\\,L^{{{-exponent.value:.4g}}}$", "$y$"),
    )


@takes_arrays("L", "y", "dy")
@as_a_fit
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
        slopes["dy"] = np.hypot(data["dy"].to_numpy()[1:], data["dy"].to_numpy()[:-1]) / span
    return slopes
