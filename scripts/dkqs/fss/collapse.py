"""The scaling collapse y = L^-y_exponent f((p - p_c) L^inv_nu), or f(t/L^z); docs/fits.md has its rules."""

from typing import Any

import numpy as np
import pandas as pd

from dkqs.fss.ansatz import INV_NU, NAMES, OMEGA, OMEGA_SPREAD, P_C, Y_EXPONENT
from dkqs.fss.bootstrap import bootstrap
from dkqs.fss.collapse_options import PARAMETERS, CollapseOptions
from dkqs.fss.collapse_tables import drift_of, points_of
from dkqs.fss.doubts import add_doubts
from dkqs.fss.fit import RESAMPLES, Estimate, Fit, UnsupportedFit, as_a_fit, sizes_of
from dkqs.fss.joint import Joint, combine, places, shared_systematics
from dkqs.fss.noise import serial_correlation
from dkqs.fss.search import Choice
from dkqs.fss.settle import Settled, is_determined, parameters_on_bound, settle
from dkqs.fss.table import Prepared, observables, prepared
from dkqs.numerics import progress
from dkqs.numerics.threads import serial_blas
from dkqs.reading.arrays import takes_arrays

NAMES_IN_TIME = ("", "z", "y_exponent", "omega")
FEWEST_VALUES = 4  # of p, in each of two sizes
WORST_MISFIT = 0.15  # of the spread of y
COMPATIBLE = 3.0  # errors between a value that was given and the one that the rows prefer


def _selected(table: Prepared, options: CollapseOptions) -> pd.DataFrame:
    """The rows to fit, with a time under the name p."""
    data = table.data.rename(columns={"t": "p"})
    axis = table.data.columns[1]
    if axis == "t" and (data["p"] <= 0).any():
        table.notes.append(f"{(data['p'] <= 0).sum()} rows with t <= 0 are left out")
        data = data[data["p"] > 0]
    if options.sizes is not None:
        if absent := sorted(set(options.sizes) - set(data["L"])):
            raise UnsupportedFit(f"no rows have L = {absent[0]:g}; choose sizes from {sizes_of(data['L'])}")
        data = data[data["L"].isin(options.sizes)]
    if (count := data["L"].nunique()) < 2:
        if table.data["L"].nunique() > 1:
            remedy = "name more in sizes"
        else:
            remedy = "add sizes, or check where L was read"
        raise UnsupportedFit(f"a collapse needs at least 2 sizes, got {count}: {remedy}")
    if (data.groupby("L")["p"].nunique() >= FEWEST_VALUES).sum() < 2:
        raise UnsupportedFit(
            f"a collapse needs 2 sizes with at least {FEWEST_VALUES} values of {axis} each: "
            f"add values of {axis}, or check which column was read as {axis}"
        )
    if not data.groupby("L")["y"].std().any():
        raise UnsupportedFit(f"y does not change with {axis}: check which column was read as y")
    return data.reset_index(drop=True)


def _require_interior(settled: Settled, options: CollapseOptions, names: tuple[str, ...]) -> None:
    # A correction can make up for a wrong bound, so the plain fit of the largest sizes is asked too.
    plain = settled.search[Choice(0, settled.search.choosable[-1], 0)]
    on_bound = parameters_on_bound(plain) if plain else []
    on_given = [index for index in on_bound if getattr(options, names[index]) is not None]
    for index in sorted({*parameters_on_bound(settled.best), *on_given} - {OMEGA}):
        if index in on_given or getattr(options, names[index]) is not None:
            raise UnsupportedFit(f"the optimum of {names[index]} is on its bound: widen the bounds")
        if index == P_C:
            raise UnsupportedFit(
                f"the best p_c is at the end of the data, {settled.best.theta[P_C]:g}: "
                "add values of p beyond it, or fix p_c if it is known"
            )
        raise UnsupportedFit(
            f"{names[index]} runs to its limit, so the curves do not scale with L: "
            "check which columns were read, or add larger sizes"
        )


def _require_collapse(settled: Settled) -> None:
    best = settled.best
    rows = best.ansatz.rows
    within_sizes = rows.y - pd.Series(rows.y).groupby(rows.log_L).transform("mean").to_numpy()
    beyond_noise = best.chi2 - (4 * best.dof if settled.noisy else 0)
    if beyond_noise > WORST_MISFIT**2 * np.sum((within_sizes * rows.weight) ** 2):
        given = ", leave out or narrow the window" if settled.search.setting.window else ""
        raise UnsupportedFit(
            f"the curves do not collapse: check which columns were read{given}, or add larger sizes"
        )


def _estimates(
    joint: Joint, parts: dict[str, Settled], names: tuple[str, ...]
) -> tuple[dict[str, float], np.ndarray]:
    """The values by name, and their covariance."""
    unit = np.eye(len(joint.theta))
    in_time = "z" in names
    inv_nu = joint.theta[INV_NU]
    if in_time:
        found = {"z": (-inv_nu, -unit[INV_NU])}
    else:
        found = {NAMES[i]: (joint.theta[i], unit[i]) for i in (P_C, INV_NU)}
    for index, observable in enumerate(parts):
        place = places(index)[Y_EXPONENT]
        suffix = f"_{observable}" if len(parts) > 1 else ""
        found[f"y_exponent{suffix}"] = joint.theta[place], unit[place]
        if in_time:
            delta = -joint.theta[place] / inv_nu
            found[f"delta{suffix}"] = delta, -(unit[place] + delta * unit[INV_NU]) / inv_nu
    if any(part.choice.order for part in parts.values()):
        found["omega"] = joint.theta[OMEGA], unit[OMEGA]
    gradients = np.array([gradient for _, gradient in found.values()])
    values = {name: float(value) for name, (value, _) in found.items()}
    return values, gradients @ joint.covariance @ gradients.T


def _joint(parts: list[Settled], seed: int) -> Joint:
    thetas = np.array([part.best.theta for part in parts])
    free = np.array([part.best.ansatz.free for part in parts])
    covariance = shared_systematics([part.systematic for part in parts]) + np.diag(
        (1e-12 * thetas.ravel()) ** 2
    )
    if any(part.noisy for part in parts):
        covariance += bootstrap(parts, RESAMPLES, seed)
    joint = combine(thetas, covariance * np.outer(free, free))
    joint.theta[OMEGA] = np.clip(joint.theta[OMEGA], *parts[0].search.setting.bounds[OMEGA])
    return joint


def _remarks(
    tables: dict[str, Prepared], parts: dict[str, Settled], joint: Joint
) -> tuple[list[str], list[str]]:
    """The cautions and the other notes."""
    cautions = []
    notes = []
    for name, part in parts.items():
        if part.noisy and (correlation := serial_correlation(part.best)):
            part.cautions.append(
                f"successive rows are correlated by {correlation:.2f}, which the errors allow for"
            )
        prefix = f"{name}: " if len(parts) > 1 else ""
        cautions += [prefix + caution for caution in part.cautions]
        notes += [prefix + note for note in tables[name].notes + part.notes]
    if joint.disagreement > 1:
        cautions.append(
            f"the observables disagree, so the errors are enlarged {joint.disagreement:.2g} times"
        )
    relative_omega = np.sqrt(joint.covariance[OMEGA, OMEGA]) / joint.theta[OMEGA]
    if any(part.noisy for part in parts.values()) and relative_omega > 0.7 * OMEGA_SPREAD:
        notes.append("the rows say little about omega, which is assumed to lie near 1")
    return cautions, notes


def _stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return next(iter(frames.values()))
    return pd.concat([frame.assign(observable=name) for name, frame in frames.items()], ignore_index=True)


def _drifts(parts: dict[str, Settled], names: tuple[str, ...]) -> pd.DataFrame:
    drifts = {}
    for observable, part in parts.items():
        suffix = f"_{observable}" if len(parts) > 1 else ""
        drifts[observable] = drift_of(part, [*names[:Y_EXPONENT], f"y_exponent{suffix}"])
    return _stacked(drifts)


def _labels(parts: list[Settled], joint: Joint, in_time: bool) -> tuple[str, str, str]:
    """Of x, of the scaled y and of y."""
    x = "$t/L^z$" if in_time else r"$(p - p_c)\,L^{1/\nu}$"
    exponent = f"{joint.theta[Y_EXPONENT]:.4g}" if len(parts) == 1 else "a"
    scaled = f"$y\\,L^{{{exponent}}}$"
    if any(part.choice.order for part in parts):
        scaled += ", less the correction"
    return x, scaled, "$y$"


def _fit(
    tables: dict[str, Prepared], parts: dict[str, Settled], options: CollapseOptions, names: tuple[str, ...]
) -> Fit:
    every = list(parts.values())
    joint = _joint(every, options.seed)
    p_range = np.ptp(every[0].data["p"])
    undetermined = f"do not determine {' and '.join(filter(None, names[:Y_EXPONENT]))}"
    if not any(
        is_determined(part.best, part.best.sigma * np.sqrt(part.best.chi2 / part.best.dof), p_range)
        for part in every
    ):
        raise UnsupportedFit(
            f"the data {undetermined}: add sizes or statistics, or fix a parameter that is known"
        )
    values, covariance = _estimates(joint, parts, names)
    cautions, notes = _remarks(tables, parts, joint)
    if not is_determined(every[0].best, np.sqrt(joint.covariance.diagonal()), p_range):
        cautions.append(
            f"with their systematic errors, the data {undetermined}: add larger sizes, or fix a parameter"
        )
    points = _stacked(
        {name: points_of(part, joint.theta[places(i)]) for i, (name, part) in enumerate(parts.items())}
    )
    used = points[points["used"]]
    noisy = any(part.noisy for part in every)
    misfit = np.sum(used["residual"] ** 2) / sum(part.best.dof for part in every)
    errors = np.sqrt(covariance.diagonal())
    # A time series is fitted with t in the column p.
    data = {
        name: part.data.rename(columns={"p": tables[name].data.columns[1]}) for name, part in parts.items()
    }
    choices = {
        "window": list(options.window or (float(used["x"].min()), float(used["x"].max()))),
        "correction": any(part.choice.order for part in every),
        "errors": "bootstrap and systematic" if noisy else "systematic",
        "rows_used": len(used),
        "rows": sum(table.rows for table in tables.values()),
    }
    return Fit(
        estimates=dict(zip(values, map(Estimate, values.values(), errors), strict=True)),
        quality=float(misfit if noisy else np.sqrt(misfit)),
        sizes=sizes_of(used["L"]),
        data=_stacked(data),
        points=points,
        drift=_drifts(parts, names),
        labels=_labels(every, joint, in_time="z" in names),
        note="; ".join(cautions + notes),
        choices=choices,
        cautions=cautions,
        read=[entry for table in tables.values() for entry in table.read],
        covariance_rows=covariance.tolist(),
    )


def _collapse(given: dict[str, Any], options: CollapseOptions) -> Fit:
    tables = {name: prepared(table) for name, table in given.items()}
    names = _names(tables, options)
    parts = {}
    refusals = {}
    for name, table in tables.items():
        own = options.of_observable(name)
        try:
            part = settle(_selected(table, own), own, table.declared_exact, names)
            add_doubts(part, names)
            _require_interior(part, own, names)
            _require_collapse(part)
            parts[name] = part
        except UnsupportedFit as reason:
            if len(tables) == 1:
                raise
            refusals[name] = f"{name} cannot be fitted: {reason}"
    if not parts:
        raise UnsupportedFit("; ".join(refusals.values()))
    return _fit(tables, parts, options, names).cautioned(*refusals.values())


def _names(tables: dict[str, Prepared], options: CollapseOptions) -> tuple[str, ...]:
    """Those of the four parameters, once the options are known to suit the tables."""
    axes = {table.data.columns[1] for table in tables.values()}
    if len(axes) > 1:
        raise ValueError("some observables are time series and others are not; fit them apart")
    if axes == {"t"} and (options.p_c is not None or options.inv_nu is not None):
        raise ValueError(
            "the table is read as a time series, which has z and no p_c or inv_nu; else say --columns p=t"
        )
    if axes == {"p"} and options.z is not None:
        raise ValueError("z belongs to a time series; name the column of times, as in --columns t=2")
    if isinstance(options.y_exponent, dict) and (unknown := options.y_exponent.keys() - tables.keys()):
        raise ValueError(f"y_exponent names {min(unknown)!r}, but the observables are {list(tables)}")
    return NAMES_IN_TIME if axes == {"t"} else NAMES


def _without_given_values(given: dict[str, Any], options: CollapseOptions, reason: UnsupportedFit) -> Fit:
    """After a refusal: the free fit if it agrees with what was given, and else a refusal that says why."""
    known = {name: value for name in PARAMETERS if (value := getattr(options, name)) is not None}
    if not known:
        raise reason
    try:
        free = _collapse(given, options.model_copy(update=dict.fromkeys(known)))
    except UnsupportedFit:
        raise reason from None
    if isinstance(by_observable := known.get("y_exponent"), dict):
        known |= {f"y_exponent_{name}": value for name, value in by_observable.items() if value is not None}
    for name in known.keys() & free.estimates.keys() - {"omega"}:
        value, error = free.estimates[name]
        if abs(value - np.clip(value, np.min(known[name]), np.max(known[name]))) > COMPATIBLE * error:
            raise UnsupportedFit(
                f"{str(reason).partition(':')[0]}, and left free, {name} is {value:.5g} ± {error:.2g}: "
                f"check the {known[name]} that was given, or leave it out"
            )
    return free.cautioned(
        f"the fit with the given {' and '.join(known)} fails ({str(reason).partition(':')[0]}); "
        "this is the fit without, which agrees with them"
    )


@takes_arrays("L", "p", "y", "dy", "t")
@as_a_fit
def collapse(table: Any, **options: Any) -> Fit:
    """Fit y = L^-y_exponent f((p - p_c) L^inv_nu), or f(t/L^z) to a time series.

    Args:
        table: The columns L, p (or t), y and optionally dy, or else the arrays L, p, y[L, p] and dy.
            A dict of tables, or a column `observable`, makes one joint fit.
        **options: `sizes`, `window`, `p_c`, `inv_nu`, `z`, `y_exponent`, `omega`, `correction` and `seed`, as
            in a config. One number fixes a parameter, and two bound it.

    Returns:
        A `Fit` of `p_c`, `inv_nu` and `y_exponent`, or of `z`, `y_exponent` and their ratio `delta`.

    Raises:
        UnsupportedFit: The data cannot support the fit; the message says what would help.

    Example:
        >>> L, p = np.array([8, 16, 32]), np.linspace(0.4, 0.6, 21)
        >>> round(collapse(L, p, np.tanh((p - 0.5) * L[:, None] ** 0.75)).inv_nu, 4)
        0.75
    """
    settings = CollapseOptions(**options)
    given = observables(table)
    with serial_blas(), progress.shown("collapsing"):
        try:
            return _collapse(given, settings)
        except UnsupportedFit as reason:
            return _without_given_values(given, settings, reason)
