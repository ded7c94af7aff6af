"""The scaling collapse y = L^-y_exponent f((p - p_c) L^inv_nu); docs/scaling.md states its rules."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, model_validator
from scipy.special import chdtr

from dkqs.fss.ansatz import NAMES, Rows, Solved
from dkqs.fss.fit import (
    RESAMPLES,
    Estimate,
    Fit,
    UnsupportedFit,
    checked_table,
    drift_table,
    interval,
    sizes_of,
)
from dkqs.fss.noise import estimated_noise
from dkqs.fss.search import Choice, Search
from dkqs.meanfield import Array
from dkqs.threads import serial_blas

Parameter = float | tuple[float, float] | None
WIDEST = {"inv_nu": (0.05, 6.0), "y_exponent": (-10.0, 10.0), "omega": (0.25, 3.0)}
WORST_MISFIT = 0.15  # of the spread of y
HINT, CLEAR = 0.1, 1e-6  # p-values below which a correction is fitted, and its exponent too
ROWS_FOR_NOISE = 12  # a size
SAFETY = 2.0  # the steadiest of many candidates is steadier than it deserves


class CollapseOptions(BaseModel):
    """A parameter is fitted, fixed by a number, or bounded by a pair."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    sizes: list[float] | None = Field(default=None, description="the sizes to use; chosen if left out")
    window: tuple[float, float] | None = Field(
        default=None, description="the range of (p - p_c) L^inv_nu; chosen if left out"
    )
    p_c: Parameter = Field(default=None, description="a value to fix it, or two to bound it")
    inv_nu: Parameter = Field(default=None, description="likewise")
    y_exponent: Parameter = Field(default=None, description="likewise")
    omega: Parameter = Field(default=None, description="likewise, for the exponent of the correction")
    correction: bool | Literal["auto"] = Field(
        default="auto", description="whether to fit a correction to scaling"
    )
    seed: Annotated[int, Field(ge=0)] = Field(default=0, description="of the bootstrap")

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        for name in ("window", *NAMES):
            value = getattr(self, name)
            if isinstance(value, tuple) and value[0] >= value[1]:
                raise ValueError(f"{name}: the lower bound must come first, got {value}")
            if (
                name in ("inv_nu", "omega")
                and value is not None
                and (np.min(value) < 0 or np.max(value) == 0)
            ):
                raise ValueError(f"{name} must be positive, got {value}")
        return self


def _selected(table: pd.DataFrame, sizes: list[float] | None) -> pd.DataFrame:
    if sizes is not None:
        if absent := sorted(set(sizes) - set(table["L"])):
            raise UnsupportedFit(f"no rows have L = {absent[0]:g}; the sizes are {sizes_of(table['L'])}")
        table = table[table["L"].isin(sizes)].reset_index(drop=True)
    if table["L"].nunique() < 2:
        raise UnsupportedFit(f"a collapse needs at least 2 sizes, got {table['L'].nunique()}: add sizes")
    if (table.groupby("L")["p"].nunique() >= 4).sum() < 2:
        raise UnsupportedFit("a collapse needs 2 sizes with at least 4 values of p each: add values of p")
    if not table.groupby("L")["y"].std().any():
        raise UnsupportedFit("y does not change with p: add values of p across the transition")
    return table


def _rows(data: pd.DataFrame, dy: Array | None, log_unit: float) -> Rows:
    y = data["y"].to_numpy()
    logarithmic = bool((y > (0 if dy is None else 8 * dy)).all())
    if dy is None:
        weight = (
            np.ones(len(y))
            if logarithmic
            else 1 / data["y"].abs().groupby(data["L"]).transform("max").to_numpy()
        )
    else:
        weight = y / dy if logarithmic else 1 / dy
    return Rows(
        np.log(data["L"].to_numpy()) - log_unit,
        data["p"].to_numpy(),
        np.log(y) if logarithmic else y,
        weight,
        logarithmic,
    )


def _bootstrap(best: Solved, known_errors: bool, seed: int) -> Array:
    """Refit the model plus new noise: Gaussian from the error bars, or the residuals with random signs."""
    rng, rows, count = np.random.default_rng(seed), best.ansatz.rows, len(best.residual)
    thetas = []
    for _ in range(RESAMPLES):
        if known_errors:
            noise = rng.normal(size=count) * np.sqrt(max(1, best.chi2 / best.dof))
        else:
            # A fit leans toward the rows that weigh most, so their residuals understate the noise.
            noise = rng.choice([-1, 1], count) * best.residual * count / best.dof
        resampled = rows._replace(y=rows.y + (noise - best.residual) / rows.weight)
        thetas.append(replace(best.ansatz, rows=resampled).solve(best.theta, 0.05 / count).theta)
    return interval(np.array(thetas))


def _require_interior(fit: Solved, names: list[str]) -> None:
    for name in names:
        (low, high), value = fit.ansatz.bounds[NAMES.index(name)], fit.theta[NAMES.index(name)]
        if low < high and min(value - low, high - value) <= 1e-6 * (high - low):
            raise UnsupportedFit(
                f"the optimum of {name} is on its bound, {value:g}: "
                "widen the bounds, or add values of p on both sides of the transition"
            )


def _require_support(best: Solved, errors: Array, p_range: float, noisy: bool) -> None:
    _require_interior(best, list(NAMES[:3]))
    if errors[0] > p_range / 4 or errors[1] > best.theta[1] / 2:
        raise UnsupportedFit(
            "the data do not determine p_c and inv_nu: add sizes, or values of p across the transition"
        )
    rows = best.ansatz.rows
    within_sizes = rows.y - pd.Series(rows.y).groupby(rows.log_L).transform("mean").to_numpy()
    beyond_noise = best.chi2 - 4 * best.dof * noisy
    if beyond_noise > WORST_MISFIT**2 * np.sum((within_sizes * rows.weight) ** 2):
        raise UnsupportedFit(
            "the curves do not collapse: add larger sizes, or values of p nearer the transition"
        )


def _points(data: pd.DataFrame, search: Search, choice: Choice) -> pd.DataFrame:
    best, used = search.solved(choice), search.chosen[choice]
    p_c, inv_nu, y_exponent, _ = best.theta
    scaled, rows = (data["y"] * data["L"] ** y_exponent).to_numpy(copy=True), best.ansatz.rows
    correction, misfit = best.ansatz.evaluate(best.theta)[2], best.residual / rows.weight
    fitted, residual = np.full((2, len(data)), np.nan)
    if rows.logarithmic:
        scaled[used] /= np.exp(correction)
        fitted[used] = scaled[used] / np.exp(misfit)
    else:
        scaled[used] -= correction * np.exp(y_exponent * search.log_unit)
        fitted[used] = scaled[used] - misfit * data["L"].to_numpy()[used] ** y_exponent
    residual[used] = best.residual
    x = (data["p"] - p_c) * data["L"] ** inv_nu
    return pd.DataFrame(
        {"L": data["L"], "x": x, "scaled": scaled, "fitted": fitted, "residual": residual, "used": used}
    )


def _drift(search: Search, choice: Choice, sizes: list[float]) -> pd.DataFrame:
    found = {}
    for index, first in enumerate(search.smallest):
        if fit := search[choice._replace(smallest=index)]:
            errors = fit.sigma if search.noisy else np.full(4, np.nan)
            found[sizes[first]] = {
                name: Estimate(fit.theta[i], errors[i]) for i, name in enumerate(NAMES[:3])
            }
    return drift_table(found)


def _search(data: pd.DataFrame, options: CollapseOptions, declared_exact: bool) -> Search:
    given = {name: value for name in NAMES if (value := getattr(options, name)) is not None}
    limits = {"p_c": (data["p"].min(), data["p"].max()), **WIDEST, **given}
    bounds = np.array([np.broadcast_to(limits[name], 2) for name in NAMES], float)
    log_unit = float(np.mean(np.log(np.unique(data["L"])[-3:])))

    def with_errors(dy: Array | None) -> Search:
        return Search(
            _rows(data, dy, log_unit),
            bounds.copy(),
            dy is not None,
            options.window,
            log_unit,
            bool(options.sizes),
        )

    search = with_errors(
        data["dy"].to_numpy() if "dy" in data else None if declared_exact else estimated_noise(data)
    )
    if search.noisy and "dy" not in data and search.is_smoother_than_noise():
        search = with_errors(None)  # a coarse grid only made the curves look rough
    # A correction can make up for a wrong bound, so the plain fit of the largest sizes is asked too.
    if plain := search[Choice(0, search.choosable[-1], 0)]:
        _require_interior(plain, [name for name in NAMES[:3] if name in given])
    return search


def _choose(
    search: Search, options: CollapseOptions, known_errors: bool
) -> tuple[Choice, Array, str, list[str]]:
    """The candidate, its errors, their kind, and notes."""
    chance, doubt = search.evidence()
    automatic = options.correction == "auto"
    order = int(options.omega is not None or chance < HINT if automatic else options.correction)
    if order and len(search.sizes) < (3 if isinstance(options.omega, float) else 4):
        raise UnsupportedFit("a correction needs 4 sizes, or 3 and a fixed omega: add sizes")
    if options.omega is None and chance > CLEAR:
        search.bounds[3] = 1  # too faint to show its exponent
    consistent = search.first_consistent(order, known_errors) if search.noisy else None
    choice = consistent or search.steadiest(order)
    best, systematic = search.solved(choice), search.systematic(choice) * (1 if consistent else SAFETY)
    omega_at_bound = best.ansatz.free[3] and np.isclose(best.theta[3], search.bounds[3]).any()
    warnings = {
        "omega is on its bound": omega_at_bound,
        "no window fits within the noise": search.noisy and not consistent,
        "the scatter is below the error bars: they are too large, or the rows are correlated": (
            known_errors and chdtr(best.dof, best.chi2) < 1e-3
        ),
        "too few values of p to be sure of the noise; if there is none, add a column dy of zeros": (
            search.noisy and not known_errors and len(search.rows.p) < ROWS_FOR_NOISE * len(search.sizes)
        ),
        "three sizes can hide a correction, and so understate the errors": not search.noisy
        and len(search.sizes) == 3,
    }
    notes = [note for note, applies in warnings.items() if applies]
    if not search.noisy:
        if len(search.sizes) < 3 and best.chi2 > 1e-12 * best.dof:
            raise UnsupportedFit(
                "two sizes of exact data give no measure of the systematic error: add a size"
            )
        systematic = np.maximum(systematic, search.shift_with_logarithm(choice))
        misfit = best.sigma * np.sqrt(best.chi2 / best.dof)
        return choice, np.hypot(systematic, misfit) + 1e-12 * np.abs(best.theta), "systematic", notes
    statistical = np.hypot(_bootstrap(best, known_errors, options.seed), doubt[order] * automatic)
    # Once any rows had to go, the ansatz is known to be incomplete, and a bias may hide in the noise.
    if choice == search.candidates(order)[0] and search.is_steady(choice) and not notes:
        return choice, statistical, "bootstrap", notes
    return choice, np.hypot(statistical, systematic), "bootstrap and systematic", notes


def _collapse(table: pd.DataFrame, options: CollapseOptions) -> Fit:
    distinct = checked_table(table)
    data = _selected(distinct, options.sizes)
    search = _search(data, options, declared_exact=any(str(name).strip().lower() == "dy" for name in table))
    choice, errors, kind, notes = _choose(search, options, "dy" in data)
    best, points = search.solved(choice), _points(data, search, choice)
    _require_support(best, errors, np.ptp(data["p"]), search.noisy)
    if len(distinct) < len(table):
        notes.append(f"{len(table) - len(distinct)} repeated rows count once")
    if data.duplicated(["L", "p"]).any():
        notes.append("rows that share L and p count as repeated runs")
    used, errors = points[points["used"]], errors * best.ansatz.free
    scaled_label = f"$y\\,L^{{{best.theta[2]:.4g}}}$" + ", less the correction" * choice.order
    return Fit(
        {name: Estimate(best.theta[i], errors[i]) for i, name in enumerate(NAMES[: 3 + choice.order])},
        best.chi2 / best.dof if search.noisy else float(np.sqrt(best.chi2 / best.dof)),
        sizes_of(used["L"]),
        data,
        points,
        _drift(search, choice, sizes_of(data["L"])),
        (r"$(p - p_c)\,L^{1/\nu}$", scaled_label, "$y$"),
        "; ".join(notes),
        {
            "window": list(options.window or (float(used["x"].min()), float(used["x"].max()))),
            "correction": bool(choice.order),
            "errors": kind,
            "rows_used": len(used),
            "rows": len(table),
        },
    )


def collapse(table: pd.DataFrame, **options: Any) -> Fit:
    """`p_c`, `inv_nu` and `y_exponent` from the columns L, p, y and optionally dy.

    The options are those of `CollapseOptions`. Raises `UnsupportedFit`, a ValueError, that says what to add.
    """
    with serial_blas():
        return _collapse(table, CollapseOptions(**options))
