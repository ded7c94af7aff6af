"""The finite-size scaling collapse y = L^-y_exponent f((p - p_c) L^inv_nu), or f(t/L^z).

The scaling form is that of Fisher and Barber, Phys. Rev. Lett. 28, 1516 (1972). See docs/method/fits.md.
"""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from dkqs.cautions import Caution
from dkqs.fss.ansatz import OMEGA_SPREAD
from dkqs.fss.bootstrap import bootstrap
from dkqs.fss.collapse_options import PARAMETERS, CollapseOptions
from dkqs.fss.collapse_tables import drift_of, points_of
from dkqs.fss.diagnostics import OF_FIT, foremost, run_diagnostics
from dkqs.fss.extrapolation import UNINFORMED
from dkqs.fss.fit import ASSUMED, Estimate, Fit, UnsupportedFit, as_a_fit, sizes_of
from dkqs.fss.forms import INV_NU, OMEGA, Y_EXPONENT, General, InRatio, PowerLaw
from dkqs.fss.in_time import collapse_in_time, is_in_time_and_p
from dkqs.fss.joint import Joint, combine, places, shared_systematics
from dkqs.fss.model_comparison import compare_forms
from dkqs.fss.model_selection import Selection, select_model
from dkqs.fss.search import Choice
from dkqs.fss.soundness import NUISANCES, is_determined, parameters_on_bound
from dkqs.fss.table import Prepared, observables, prepared, with_sizes
from dkqs.fss.weights import without_rare_events
from dkqs.fss.wide_scans import changing_range, is_trivial
from dkqs.numerics import progress
from dkqs.numerics.threads import serial_blas
from dkqs.reading.arrays import takes_arrays

RESAMPLES = 100  # with their control variate, they give an error to a few per cent
FEWEST_VALUES = 4  # of p, in each of two sizes
WORST_MISFIT = 0.15  # of the spread of y
BY_CHANCE = 1e-4  # that noise alone spreads y so far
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
    if options.p_range:
        if not (is_inside := data["p"].between(*options.p_range)).any():
            ends = f"{data['p'].min():g} to {data['p'].max():g}"
            raise UnsupportedFit(f"no row lies in p_range, for {axis} runs from {ends}")
        data = data[is_inside]
    data = with_sizes(data, options.sizes)
    count = data["L"].nunique()
    if count < 2:
        if table.data["L"].nunique() > 1:
            remedy = "name more in sizes"
        else:
            remedy = "add sizes, or check where L was read"
        raise UnsupportedFit(f"a collapse needs at least 2 sizes, got {count}: {remedy}")
    if (values := data.groupby("L")["p"].nunique().nlargest(2).min()) < FEWEST_VALUES:
        raise UnsupportedFit(
            f"a collapse needs 2 sizes with at least {FEWEST_VALUES} values of {axis} each, got {values}: "
            f"add values of {axis}, or check which column was read as {axis}"
        )
    if not data.groupby("L")["y"].std().any():
        raise UnsupportedFit(f"y does not change with {axis}: check which column was read as y")
    return data.reset_index(drop=True)


def _other_form(selection: Selection) -> str:
    """Suggest another form, as the end of a refusal that a wrong form may have caused."""
    if selection.form.name == "own":
        return ", or bound the parameters of your form near the values that you expect"
    if selection.form.name == "bkt":
        return ""
    if selection.form.in_time:
        return ", or for activated scaling try a form of your own"
    return ", or at a BKT transition try the form bkt"


def _require_interior(selection: Selection, options: CollapseOptions) -> None:
    # A correction can make up for a wrong bound, so the plain fit of the largest sizes is asked too.
    plain = selection.search[Choice(0, selection.search.choosable[-1], 0)]
    on_bound = set(parameters_on_bound(selection.best)) - NUISANCES
    given = set(options.given)
    if plain:
        on_bound |= given.intersection(parameters_on_bound(plain))
    for name in filter(on_bound.__contains__, selection.form.names[:OMEGA]):
        if name in given:
            raise UnsupportedFit(f"the optimum of {name} is on its bound: widen the bounds")
        if name == "p_c":
            raise UnsupportedFit(
                f"the best p_c is at the end of the data, {selection.values[name]:g}: "
                "add values of p beyond it, or fix p_c if it is known" + _other_form(selection)
            )
        raise UnsupportedFit(
            f"{name} runs to its limit, so the curves do not scale with L: "
            "check which columns were read, or add larger sizes" + _other_form(selection)
        )


def _require_collapse(selection: Selection) -> None:
    best = selection.best
    rows = best.ansatz.rows
    within_sizes = rows.y - pd.Series(rows.y).groupby(rows.log_L).transform("mean").to_numpy()
    spread = np.sum((within_sizes * rows.weight) ** 2)
    if selection.noisy and chdtrc(len(rows.y), spread) > BY_CHANCE:
        raise UnsupportedFit("y does not change beyond its noise: add statistics, or check which column is y")
    beyond_noise = best.chi2
    if selection.noisy:
        beyond_noise -= 4 * best.dof  # error bars may be too small by a factor 2
    if beyond_noise > WORST_MISFIT**2 * spread:
        remedy = "check which columns were read"
        if selection.search.setting.window:
            remedy += ", leave out or narrow the window"
        raise UnsupportedFit(
            f"the curves do not collapse: {remedy}, or add larger sizes{_other_form(selection)}"
        )


def _suffix(observable: str, parts: dict[str, Selection]) -> str:
    """Return the suffix that tells an observable's own estimates from those of the others."""
    if len(parts) > 1:
        return f"_{observable}"
    return ""


def _estimates(joint: Joint, parts: dict[str, Selection]) -> tuple[dict[str, float], np.ndarray]:
    """The values by name, and their covariance."""
    form = next(iter(parts.values())).form
    unit = np.eye(len(joint.theta))
    is_decay = isinstance(form, PowerLaw) and form.in_time

    def parameter(place: int) -> _Derived:
        return _Derived(joint.theta[place], unit[place])

    found = {
        name: parameter(place) for place, name in enumerate(form.names[:OMEGA]) if not form.is_of_y[place]
    }
    if is_decay:
        found = {"z": _Derived(-joint.theta[INV_NU], -unit[INV_NU])}
    for index, observable in enumerate(parts):
        suffix = _suffix(observable, parts)
        for name, place in compress(zip(form.names, places(index, form.is_of_y), strict=True), form.is_of_y):
            found[name + suffix] = parameter(place)
            if is_decay:
                inv_nu = joint.theta[INV_NU]
                delta = -joint.theta[place] / inv_nu
                found[f"delta{suffix}"] = _Derived(delta, -(unit[place] + delta * unit[INV_NU]) / inv_nu)
    if form.names[OMEGA] and any(part.choice.order for part in parts.values()):
        found["omega"] = parameter(len(form.names) - 1)
    gradients = np.array([derived.gradient for derived in found.values()])
    values = {name: float(derived.value) for name, derived in found.items()}
    return values, gradients @ joint.covariance @ gradients.T


def _joint(parts: list[Selection], seed: int) -> Joint:
    thetas = np.array([part.best.theta for part in parts])
    free = np.array([part.best.ansatz.free for part in parts])
    rounding = np.diag((1e-12 * thetas.ravel()) ** 2)
    covariance = shared_systematics([part.systematic for part in parts]) + rounding
    if any(part.noisy for part in parts):
        covariance += bootstrap(parts, RESAMPLES, seed)
    joint = combine(thetas, covariance * np.outer(free, free), parts[0].form.is_of_y)
    omega = len(parts[0].form.names) - 1
    joint.theta[omega] = np.clip(joint.theta[omega], *parts[0].search.setting.bounds[OMEGA])
    return joint


def _remarks(
    tables: dict[str, Prepared], parts: dict[str, Selection], joint: Joint
) -> tuple[list[Caution], list[str]]:
    """The cautions and the other notes."""
    cautions = []
    notes = []
    for name, part in parts.items():
        prefix = f"{name}: " if len(parts) > 1 else ""
        cautions += [Caution(one.code, prefix + one) for one in foremost(part.cautions)]
        notes += [prefix + note for note in tables[name].notes + part.notes]
    if joint.disagreement > 1:
        text = f"the observables disagree, so the errors are enlarged {joint.disagreement:.2g} times"
        cautions.append(Caution("observables_disagree", text))
    return cautions, notes


def _assumed(parts: list[Selection], joint: Joint, options: CollapseOptions) -> str:
    """Say what is taken for granted about the correction."""
    if options.correction is False:
        return "no correction"
    if not parts[0].form.names[OMEGA]:
        return ""
    if isinstance(options.omega, float):
        return f"ω = {options.omega:g}"
    omega = len(parts[0].form.names) - 1
    is_vague = np.sqrt(joint.covariance[omega, omega]) > UNINFORMED * OMEGA_SPREAD * joint.theta[omega]
    is_fitted = any(part.best.ansatz.free[OMEGA] for part in parts)
    if not is_fitted and any(part.choice.order for part in parts):  # exact rows of three sizes
        return f"ω = {joint.theta[omega]:g}"
    return "ω of order 1" * any(part.noisy and (is_vague or not is_fitted) for part in parts)


def _stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return next(iter(frames.values()))
    return pd.concat([frame.assign(observable=name) for name, frame in frames.items()], ignore_index=True)


def _drifts(parts: dict[str, Selection]) -> pd.DataFrame:
    drifts = {}
    for observable, part in parts.items():
        suffixes = np.where(part.form.is_of_y, _suffix(observable, parts), "")
        drifts[observable] = drift_of(part, list(np.char.add(part.form.names, suffixes).tolist())[:OMEGA])
    return _stacked(drifts)


def _labels(parts: list[Selection], joint: Joint) -> tuple[str, str, str]:
    """Return the labels of x, of the scaled y and of y."""
    form = parts[0].form
    is_subtracted = {
        "correction": any(part.choice.order for part in parts),
        "background": form.has_background,
    }
    subtracted = " and ".join(filter(is_subtracted.get, is_subtracted))
    less = subtracted and f", less {subtracted}"
    if isinstance(form, General):
        x, y = form.typeset_labels
        return x, y + less, "$y$"
    x = r"$(p - p_c)\,L^{1/\nu}$"
    if isinstance(form, InRatio):
        x = r"$\ln(p/p_c)\,L^{1/\nu}$"
    if form.in_time:
        x = "$t/L^z$"
    exponent = "a"
    if len(parts) == 1:
        exponent = f"{joint.theta[Y_EXPONENT]:.4g}"
    return x, ("$y$" if exponent == "0" else f"$y\\,L^{{{exponent}}}$") + less, "$y$"


def _choices(
    tables: dict[str, Prepared], parts: list[Selection], options: CollapseOptions, used: pd.DataFrame
) -> dict[str, Any]:
    """Record the fit's window, correction and rows, as `Fit.choices`."""
    window = options.window
    if not window:
        window = (float(used["x"].min()), float(used["x"].max()))
    errors = "systematic"
    if any(part.noisy for part in parts):
        errors = "bootstrap and systematic"
    form = parts[0].form
    of_form = {}
    if isinstance(form, General):
        of_form = {"form": form.name, "x": form.labels[0]}
    return of_form | {
        "window": list(window),
        "correction": any(part.choice.order for part in parts),
        "errors": errors,
        "rows_used": len(used),
        "rows": sum(table.rows for table in tables.values()),
    }


def _quality(parts: list[Selection], used: pd.DataFrame) -> float:
    """chi^2 per degree of freedom, or for exact data the RMS residual."""
    misfit = np.sum(used["residual"] ** 2) / sum(part.best.dof for part in parts)
    if any(part.noisy for part in parts):
        return float(misfit)
    return float(np.sqrt(misfit))


def _fit(tables: dict[str, Prepared], parts: dict[str, Selection], options: CollapseOptions) -> Fit:
    every = list(parts.values())
    p_range = np.ptp(every[0].data["p"])
    form = every[0].form
    of_x = [name for name in compress(form.names, ~form.is_of_y) if name not in NUISANCES]
    undetermined = f"do not determine {' and '.join(filter(None, of_x))}"
    refusal = f"the data {undetermined}: add sizes or statistics, or fix a parameter that is known"
    if not any(is_determined(part.best, part.best.sigma_by_scatter, p_range) for part in every):
        raise UnsupportedFit(refusal)
    joint = _joint(every, options.seed)
    if not np.isfinite(joint.covariance).all():
        raise UnsupportedFit(refusal)
    values, covariance = _estimates(joint, parts)
    if not is_determined(every[0].best, np.sqrt(joint.covariance.diagonal()[: len(form.names)]), p_range):
        text = f"with their systematic errors, the data {undetermined}: add larger sizes, or fix a parameter"
        every[0].caution("undetermined", text)
    cautions, notes = _remarks(tables, parts, joint)

    points_by_name = {}
    data_by_name = {}
    for index, (name, part) in enumerate(parts.items()):
        points_by_name[name] = points_of(part, joint.theta[places(index, form.is_of_y)])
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
        drift=_drifts(parts),
        labels=_labels(every, joint),
        note="; ".join([*cautions, *notes]),
        choices=_choices(tables, every, options, used) | {ASSUMED: _assumed(every, joint, options)},
        cautions=cautions,
        read=[entry for table in tables.values() for entry in table.read],
        covariance_rows=covariance.tolist(),
    )


def _checked_selection(
    data: pd.DataFrame, options: CollapseOptions, is_exact: bool, in_time: bool
) -> Selection:
    part = select_model(data, options, is_exact, in_time)
    _require_interior(part, options)
    _require_collapse(part)
    if is_trivial(part):
        raise UnsupportedFit(
            "the curves collapse only trivially, as they do far from a transition: give p_range, or add "
            "values of p at which the dependence on L changes"
        )
    run_diagnostics(part)
    compare_forms(part, options)
    return part


def _near_transition(table: Prepared, options: CollapseOptions, in_time: bool) -> Selection:
    """Collapse all rows, or failing that only those at which the dependence on L changes."""
    if not options.background:
        table = table._replace(data=without_rare_events(table.data, table.notes))
    data = _selected(table, options)
    try:
        return _checked_selection(data, options, table.declared_exact, in_time)
    except UnsupportedFit as reason:
        if in_time or options.p_range or options.window or not (ends := changing_range(data)):
            raise
        try:
            narrowed = options.model_copy(update={"p_range": ends})
            part = _checked_selection(_selected(table, narrowed), narrowed, table.declared_exact, in_time)
        except UnsupportedFit:
            raise reason from None
    part.notes.append(
        f"only p from {ends[0]:g} to {ends[1]:g} is used, since the rest lies far from any transition"
    )
    return part


def _collapse(given: dict[str, Any], options: CollapseOptions) -> Fit:
    tables = {name: prepared(table) for name, table in given.items()}
    in_time = _is_in_time(tables, options)
    parts = {}
    refusals = {}
    for name, table in tables.items():
        own = options.of_observable(name)
        try:
            parts[name] = _near_transition(table, own, in_time)
        except UnsupportedFit as reason:
            if len(tables) == 1:
                raise
            refusals[name] = Caution("observable_left_out", f"{name} cannot be fitted: {reason}")
    if not parts:
        raise UnsupportedFit("; ".join(refusals.values()))
    return _fit(tables, parts, options).cautioned(*refusals.values())


def _is_in_time(tables: dict[str, Prepared], options: CollapseOptions) -> bool:
    """Whether the tables are time series. Raises ValueError unless the options suit them."""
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
    options.require_fit(in_time=axes == {"t"})
    return axes == {"t"}


def _without_given_values(given: dict[str, Any], options: CollapseOptions, reason: UnsupportedFit) -> Fit:
    """Retry a refused fit with all parameters free, and accept it if it agrees with the given values."""
    known = {name: getattr(options, name) for name in PARAMETERS if getattr(options, name) is not None}
    if not known:
        raise reason
    try:
        free = _collapse(given, options.model_copy(update=dict.fromkeys(known)))
    except UnsupportedFit:
        raise reason from None
    if any(caution.code in OF_FIT for caution in free.cautions if caution.code != "few_sizes"):
        raise reason  # a doubtful fit agrees with anything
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
        Caution(
            "given_values_ignored",
            f"the fit with the given {' and '.join(known)} fails ({failure}); "
            "this is the fit without, which agrees with them",
        )
    )


@takes_arrays("L", "p", "y", "dy", "t")
@as_a_fit
def collapse(table: Any, **options: Any) -> Fit:
    """Fit y = L^-y_exponent f((p - p_c) L^inv_nu), or f(t/L^z) to a time series, or another form.

    Args:
        table: The columns L, p (or t), y and optionally dy, or else the arrays L, p, y[L, p] and dy.
            A dict of tables, or a column `observable`, makes one joint fit. With both p and t, and one L or
            none, it is y = t^-delta f((p - p_c) t^(1/nu_par)) that is fitted.
        **options: `form`, `known_form`, `p_range`, `sizes`, `window`, `p_c`, `inv_nu`, `z`, `y_exponent`,
            `omega`, `parameters`, `correction`, `background` and `seed`, as in a config. One number fixes a
            parameter, and two bound it.

    Returns:
        A `Fit` of `p_c`, `inv_nu` and `y_exponent`, or of `z`, `y_exponent` and their ratio `delta`.
        Another form has its own parameters.

    Raises:
        UnsupportedFit: The data cannot support the fit; the message says what would help.

    Example:
        >>> L, p = np.array([8, 16, 32]), np.linspace(0.4, 0.6, 21)
        >>> round(collapse(L, p, np.tanh((p - 0.5) * L[:, None] ** 0.75)).inv_nu, 4)
        0.75
    """
    settings = CollapseOptions(**options)
    given = observables(table)
    if len(given) == 1 and is_in_time_and_p(frame := next(iter(given.values()))):
        if unusable := " and no ".join(settings.model_dump(exclude_defaults=True)):
            raise ValueError(f"a collapse of curves in time at several p takes no {unusable}")
        with serial_blas():
            return collapse_in_time(frame)
    with serial_blas(), progress.shown("collapsing"):
        try:
            return _collapse(given, settings)
        except UnsupportedFit as reason:
            return _without_given_values(given, settings, reason)
