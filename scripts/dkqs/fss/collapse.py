"""The scaling collapse y = L^-y_exponent f((p - p_c) L^inv_nu), or f(t/L^z); docs/fits.md has its rules."""

from typing import Any, NamedTuple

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


class _Derived(NamedTuple):
    """A function of the joint theta."""

    value: float
    gradient: np.ndarray


def _selected(table: Prepared, options: CollapseOptions) -> pd.DataFrame:
    """The rows to fit, with a time under the name p."""
    data = table.data.rename(columns={"t": "p"})
    axis = table.axis
    if axis == "t" and (data["p"] <= 0).any():
        table.notes.append(f"{(data['p'] <= 0).sum()} rows with t <= 0 are left out")
        data = data[data["p"] > 0]
    if options.sizes is not None:
        if absent := sorted(set(options.sizes) - set(data["L"])):
            raise UnsupportedFit(f"no rows have L = {absent[0]:g}; choose sizes from {sizes_of(data['L'])}")
        data = data[data["L"].isin(options.sizes)]
    count = data["L"].nunique()
    if count < 2:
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
    on_bound = set(parameters_on_bound(settled.best))
    given = {index for index, name in enumerate(names) if name and getattr(options, name) is not None}
    if plain:
        on_bound |= given.intersection(parameters_on_bound(plain))
    for index in sorted(on_bound - {OMEGA}):
        if index in given:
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
    spread = np.sum((within_sizes * rows.weight) ** 2)
    beyond_noise = best.chi2
    if settled.noisy:
        beyond_noise -= 4 * best.dof  # error bars may be too small by a factor 2
    if beyond_noise > WORST_MISFIT**2 * spread:
        remedy = "check which columns were read"
        if settled.search.setting.window:
            remedy += ", leave out or narrow the window"
        raise UnsupportedFit(f"the curves do not collapse: {remedy}, or add larger sizes")


def _suffix(observable: str, parts: dict[str, Settled]) -> str:
    """What tells an observable's own estimates from those of the others."""
    if len(parts) > 1:
        return f"_{observable}"
    return ""


def _estimates(
    joint: Joint, parts: dict[str, Settled], names: tuple[str, ...]
) -> tuple[dict[str, float], np.ndarray]:
    """The values by name, and their covariance."""
    unit = np.eye(len(joint.theta))
    in_time = "z" in names
    inv_nu = joint.theta[INV_NU]

    def parameter(place: int) -> _Derived:
        return _Derived(joint.theta[place], unit[place])

    found = {"p_c": parameter(P_C), "inv_nu": parameter(INV_NU)}
    if in_time:
        found = {"z": _Derived(-inv_nu, -unit[INV_NU])}
    for index, observable in enumerate(parts):
        place = places(index)[Y_EXPONENT]
        suffix = _suffix(observable, parts)
        found[f"y_exponent{suffix}"] = parameter(place)
        if in_time:
            delta = -joint.theta[place] / inv_nu
            gradient = -(unit[place] + delta * unit[INV_NU]) / inv_nu
            found[f"delta{suffix}"] = _Derived(delta, gradient)
    if any(part.choice.order for part in parts.values()):
        found["omega"] = parameter(OMEGA)
    gradients = np.array([derived.gradient for derived in found.values()])
    values = {name: float(derived.value) for name, derived in found.items()}
    return values, gradients @ joint.covariance @ gradients.T


def _joint(parts: list[Settled], seed: int) -> Joint:
    thetas = np.array([part.best.theta for part in parts])
    free = np.array([part.best.ansatz.free for part in parts])
    rounding = np.diag((1e-12 * thetas.ravel()) ** 2)
    covariance = shared_systematics([part.systematic for part in parts]) + rounding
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
        own_names = [*names[:Y_EXPONENT], "y_exponent" + _suffix(observable, parts)]
        drifts[observable] = drift_of(part, own_names)
    return _stacked(drifts)


def _labels(parts: list[Settled], joint: Joint, in_time: bool) -> tuple[str, str, str]:
    """Of x, of the scaled y and of y."""
    x = r"$(p - p_c)\,L^{1/\nu}$"
    if in_time:
        x = "$t/L^z$"
    exponent = "a"
    if len(parts) == 1:
        exponent = f"{joint.theta[Y_EXPONENT]:.4g}"
    scaled = f"$y\\,L^{{{exponent}}}$"
    if any(part.choice.order for part in parts):
        scaled += ", less the correction"
    return x, scaled, "$y$"


def _choices(
    tables: dict[str, Prepared], parts: list[Settled], options: CollapseOptions, used: pd.DataFrame
) -> dict[str, Any]:
    """What the fit chose, as `Fit.choices`."""
    window = options.window
    if not window:
        window = (float(used["x"].min()), float(used["x"].max()))
    errors = "systematic"
    if any(part.noisy for part in parts):
        errors = "bootstrap and systematic"
    return {
        "window": list(window),
        "correction": any(part.choice.order for part in parts),
        "errors": errors,
        "rows_used": len(used),
        "rows": sum(table.rows for table in tables.values()),
    }


def _quality(parts: list[Settled], used: pd.DataFrame) -> float:
    """chi^2 per degree of freedom, or for exact data the RMS residual."""
    misfit = np.sum(used["residual"] ** 2) / sum(part.best.dof for part in parts)
    if any(part.noisy for part in parts):
        return float(misfit)
    return float(np.sqrt(misfit))


def _fit(
    tables: dict[str, Prepared], parts: dict[str, Settled], options: CollapseOptions, names: tuple[str, ...]
) -> Fit:
    every = list(parts.values())
    joint = _joint(every, options.seed)
    p_range = np.ptp(every[0].data["p"])
    undetermined = f"do not determine {' and '.join(filter(None, names[:Y_EXPONENT]))}"
    if not any(is_determined(part.best, part.best.sigma_by_scatter, p_range) for part in every):
        raise UnsupportedFit(
            f"the data {undetermined}: add sizes or statistics, or fix a parameter that is known"
        )
    values, covariance = _estimates(joint, parts, names)
    cautions, notes = _remarks(tables, parts, joint)
    if not is_determined(every[0].best, np.sqrt(joint.covariance.diagonal()), p_range):
        cautions.append(
            f"with their systematic errors, the data {undetermined}: add larger sizes, or fix a parameter"
        )

    points_by_name = {}
    data_by_name = {}
    for index, (name, part) in enumerate(parts.items()):
        points_by_name[name] = points_of(part, joint.theta[places(index)])
        # A time series is fitted with t in the column p.
        data_by_name[name] = part.data.rename(columns={"p": tables[name].axis})
    points = _stacked(points_by_name)
    used = points[points["used"]]
    errors = np.sqrt(covariance.diagonal())
    estimates = map(Estimate, values.values(), errors)
    return Fit(
        estimates=dict(zip(values, estimates, strict=True)),
        quality=_quality(every, used),
        sizes=sizes_of(used["L"]),
        data=_stacked(data_by_name),
        points=points,
        drift=_drifts(parts, names),
        labels=_labels(every, joint, in_time="z" in names),
        note="; ".join(cautions + notes),
        choices=_choices(tables, every, options, used),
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
    axes = {table.axis for table in tables.values()}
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
    known = {name: getattr(options, name) for name in PARAMETERS if getattr(options, name) is not None}
    if not known:
        raise reason
    try:
        free = _collapse(given, options.model_copy(update=dict.fromkeys(known)))
    except UnsupportedFit:
        raise reason from None
    by_observable = known.get("y_exponent")
    if isinstance(by_observable, dict):
        known |= {f"y_exponent_{name}": value for name, value in by_observable.items() if value is not None}
    failure, _, _ = str(reason).partition(":")
    for name in known.keys() & free.estimates.keys() - {"omega"}:
        value, error = free.estimates[name]
        nearest_allowed = np.clip(value, np.min(known[name]), np.max(known[name]))
        if abs(value - nearest_allowed) > COMPATIBLE * error:
            raise UnsupportedFit(
                f"{failure}, and left free, {name} is {value:.5g} ± {error:.2g}: "
                f"check the {known[name]} that was given, or leave it out"
            )
    return free.cautioned(
        f"the fit with the given {' and '.join(known)} fails ({failure}); "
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
