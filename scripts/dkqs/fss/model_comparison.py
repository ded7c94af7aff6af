"""Tests of a collapse against other forms. Each adds a caution that names the form to try.

Forms are compared by the information criterion of Akaike, IEEE Trans. Autom. Control 19, 716 (1974).
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import chdtrc

from dkqs.fss.ansatz import Ansatz, Solved
from dkqs.fss.bounds import bounds_of
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.drifts import logarithmic_factor
from dkqs.fss.forms import INV_NU, OMEGA, Y_EXPONENT, Form, PowerLaw, Rows, forms_named
from dkqs.fss.model_selection import IMMATERIAL, SIZES_FOR_CORRECTION, Selection
from dkqs.fss.search import LEAST_SHIFT_NOISE, MIN_DOF
from dkqs.fss.start import scan, usual_width
from dkqs.fss.systematics import effective_noise

LINEAR_ACCURACY = 0.03  # of the gain in chi^2 that a linear fit of a drift predicts
SLOW_AS_LOGARITHM = 0.6  # omega; over the usual range of sizes, ln ln L bends as L^-1/2 does
LOGARITHM_LEVEL = 1e-4  # of the test that ln L is needed; strict, for a power can also be what is needed
MOVED = 2.4  # errors; with 2, one in eight ordinary corrections passes for a logarithm
SMALL_OMEGA = 0.45  # the least that is common is the 1/2 of mean-field models
CLEAR_DRIFT = 3.5  # standard deviations
ROUNDING = 1e-9  # a smaller step of an exponent has no direction
LARGEST_MIMICKED = 1.2  # of 1/nu; a BKT transition passes for one near 2 / ln L
COMPARED_ROWS = 400  # that the other form is fitted to; more would only take time
AS_WELL = 6.0  # in Akaike's criterion; a form that is worse by more has under 5% of the other's weight
TRIED_B = (1.0, 2.5)  # if p is counted in its own range
TRIED_SHIFTS = (0.0, 0.1, 0.25, 0.5)  # of p_c toward the ordered side, in the same unit


def _check_for_logarithm(selection: Selection) -> None:
    """Caution if powers of ln L fit as well as the correction does, and would move the exponents."""
    names = selection.form.names
    search = selection.search
    best = selection.best
    plain = search[selection.choice._replace(order=0)]
    if plain is None or len(np.unique(plain.ansatz.rows.log_L)) < 3:
        return
    plain = replace(plain.ansatz, degree=best.ansatz.degree).solve(plain.theta)
    noise = effective_noise(search, selection.choice)
    factor = logarithmic_factor(plain, search.rows.form.log_unit, noise)
    # The correction has many more terms, which gain about 1 each by chance.
    further_terms = max(1, plain.dof - 2 - best.dof)
    excess = (plain.chi2 - best.chi2) / noise**2 - factor.gain
    allowed = further_terms + 4 * np.sqrt(2 * further_terms) + LINEAR_ACCURACY * factor.gain
    if chdtrc(2, factor.gain) > LOGARITHM_LEVEL or excess > allowed:
        return
    theta = plain.theta + factor.shift
    variances = selection.systematic.diagonal() + factor.covariance.diagonal() + best.sigma**2 * noise**2
    errors = np.sqrt(variances)
    is_moved = np.abs(theta - best.theta) > MOVED * errors
    for index in (INV_NU, Y_EXPONENT):
        if not is_moved[index]:
            continue
        value = theta[index]
        if names[index] == "z":
            value = -value
        remark = f"a logarithmic factor fits as well as a correction, and gives {names[index]} = {value:.3g}"
        # A drift in the height alone is also the commonest form of an ordinary correction.
        is_in_x = index == INV_NU and abs(factor.shift[INV_NU]) > abs(factor.shift[Y_EXPONENT]) / 2
        is_sign = is_in_x or (selection.choice.order and best.theta[OMEGA] < SLOW_AS_LOGARITHM)
        if is_sign:
            selection.caution("form_in_doubt", f"{remark}: try the form log")
            return
        selection.notes.append(remark)


def _check_omega(selection: Selection) -> None:
    """Caution if the correction is slow, which is how a power law imitates a logarithm."""
    best = selection.best
    omega = best.theta[OMEGA]
    if not best.ansatz.free[OMEGA] or omega >= SMALL_OMEGA or not selection.has_material_correction:
        return
    if not selection.noisy or selection.search.shows_correction(selection.choice):
        selection.caution(
            "form_in_doubt", f"omega is only {omega:.2g}, as it is beside a logarithm: try the form log"
        )


def _drifts(selection: Selection, fits: list[Solved], place: int) -> bool:
    """Whether the parameter moves one way from fit to fit, and further than noise and its error allow."""
    steps = np.diff([fit.theta[place] for fit in fits])
    if not ((steps > ROUNDING).all() or (steps < -ROUNDING).all()):
        return False
    first = fits[0]
    for fit in fits[2:]:
        variance = abs(fit.sigma[place] ** 2 - first.sigma[place] ** 2)
        noise = math.sqrt(variance + (LEAST_SHIFT_NOISE * first.sigma[place]) ** 2)
        noise *= effective_noise(selection.search, selection.choice)
        moved = abs(fit.theta[place] - first.theta[place])
        if moved > max(CLEAR_DRIFT * noise, 2 * selection.errors[place], IMMATERIAL):
            return True
    return False


def _check_drift(selection: Selection, remedy: str = "add larger sizes, or try the form log") -> None:
    """Caution if an exponent drifts with the smallest size, which a right correction prevents."""
    search = selection.search
    fits = [search[selection.choice._replace(smallest=index)] for index in range(len(search.smallest))]
    found = [fit for fit in fits[max(0, selection.choice.smallest - 1) :] if fit]
    for place in (INV_NU, Y_EXPONENT):
        if _drifts(selection, found, place):
            name = selection.form.names[place]
            selection.caution("not_asymptotic", f"{name} drifts with the smallest size: {remedy}")
            return


def _starts_of_bkt(selection: Selection, rows: Rows) -> list[list[float]]:
    """List starts for a BKT fit near the chosen one. Any power of ln L counts as part of the exponent."""
    values = selection.values
    y_exponent = values["y_exponent"] + values.get("y_log", 0) / rows.form.log_unit
    span = np.ptp(rows.p)
    starts = []
    for shift, b, sign in product(TRIED_SHIFTS, TRIED_B, (-1, 1)):
        starts.append([values["p_c"] + sign * shift * span, b * math.sqrt(span), 0, y_exponent, 0, 1])
    return starts


def _fit_alternative(selection: Selection, options: CollapseOptions, rows: Rows, form: Form) -> Solved:
    """Fit another form to these rows, with as many corrections."""
    rows = rows._replace(form=form)
    bounds = bounds_of(selection.data, CollapseOptions(y_exponent=options.y_exponent), form)
    if isinstance(form, PowerLaw):
        starts = [scan(rows, bounds)]
    else:
        starts = list(np.clip(_starts_of_bkt(selection, rows), *bounds.T))
    degree = max(2, min(8, len(rows.p) // 6))
    plain = Ansatz(rows, bounds, 0, usual_width(rows.x(starts[0])), degree)
    theta = plain.solve(min(starts, key=plain.score), tol=1e-3).theta
    corrected = replace(plain, order=selection.choice.order, width=usual_width(rows.x(theta)))
    return corrected.with_best_degree(theta).solve(theta, tol=1e-3)


def _lead_over(name: str, selection: Selection, options: CollapseOptions) -> float:
    """Return by how much the chosen form beats the named one on its own rows, in Akaike's criterion."""
    best = selection.best
    rows = best.ansatz.rows
    if len(rows.p) > COMPARED_ROWS:
        rows = rows.take(slice(None, None, math.ceil(len(rows.p) / COMPARED_ROWS)))
        best = replace(best.ansatz, rows=rows, next_terms=None).solve(best.theta, tol=1e-3)
    variance = best.excess_variance if selection.noisy else best.chi2 / best.dof + 1e-300

    def criterion(fit: Solved) -> float:
        return fit.chi2 / variance - 2 * fit.dof

    forms = forms_named(name, selection.form.log_unit, in_time=False)
    alternative = min((_fit_alternative(selection, options, rows, form) for form in forms), key=criterion)
    if alternative.dof < MIN_DOF:
        return math.inf
    return criterion(alternative) - criterion(best)


def _check_for_bkt(selection: Selection, options: CollapseOptions) -> None:
    if selection.form.in_time:
        return
    place = selection.form.names.index("inv_nu")
    least_inv_nu = selection.best.theta[place] - 3 * selection.errors[place]
    if not selection.best.ansatz.free[place] or least_inv_nu > LARGEST_MIMICKED:
        return
    # With a correction, three sizes fit nearly any form, and have a caution of their own.
    is_flexible = selection.choice.order and len(selection.search.sizes) < SIZES_FOR_CORRECTION
    margin = -AS_WELL if is_flexible else AS_WELL
    if _lead_over("bkt", selection, options) < margin:
        selection.caution(
            "form_in_doubt", "a BKT transition, which has no nu, fits as well: try the form bkt"
        )


def _check_power_law(selection: Selection, options: CollapseOptions) -> None:
    before = len(selection.cautions)
    _check_for_bkt(selection, options)
    for check in (_check_for_logarithm, _check_omega, _check_drift):
        if len(selection.cautions) == before:  # a second reason to try a form says nothing new
            check(selection)


def compare_forms(selection: Selection, options: CollapseOptions) -> None:
    """Compare the form with its alternatives. A form that is known, or the user's own, has none."""
    name = selection.form.name
    if options.known_form:
        if name == "power":
            _check_drift(selection, remedy="add larger sizes")
    elif name == "power":
        _check_power_law(selection, options)
    elif name == "log":
        _check_for_bkt(selection, options)
    elif name == "bkt" and _lead_over("power", selection, options) < -AS_WELL:
        selection.caution("form_in_doubt", "a power law fits better: try the form power")
