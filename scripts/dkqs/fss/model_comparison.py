"""The test of a collapse against the other plausible forms, and against its own largest size.

The principle is that of `extrapolation`. The error covers what fits comparably, and a result that still moves
is called effective. Forms are compared by the criterion of Akaike, IEEE Trans. Autom. Control 19, 716 (1974).
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from dkqs.fss.ansatz import Ansatz, Solved
from dkqs.fss.bounds import bounds_of
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.drifts import logarithmic_factor
from dkqs.fss.forms import INV_NU, OMEGA, Y_EXPONENT, Form, PowerLaw, Rows, forms_named
from dkqs.fss.model_selection import IMMATERIAL, Selection
from dkqs.fss.search import LEAST_SHIFT_NOISE, MIN_DOF
from dkqs.fss.start import scan, usual_width
from dkqs.fss.systematics import effective_noise

LINEAR_ACCURACY = 0.03  # of the gain in chi^2 that a linear fit of a drift predicts
LOGARITHM_LEVEL = 1e-4  # of the test that ln L is needed; strict, for a power can also be what is needed
MOVED = 2.4  # errors; with 2, one in eight ordinary corrections passes for a logarithm
SMALL_OMEGA = 0.45  # the least that is common is the 1/2 of mean-field models
LEAST_GROWTH = 0.05  # the power of L; a dimensionless y comes out below that
CLEAR_DRIFT = 3.5  # standard deviations
ROUNDING = 1e-9  # a smaller step of an exponent has no direction
COMPARED_ROWS = 400  # that the other form is fitted to; more would only take time
# In Akaike's criterion. On small sizes BKT beats a true power law by a few.
CLEARLY_BETTER = 8.0
TELLING_SPAN = 2.5  # of the sizes; over less, a fit shows only whose corrections are the more flexible
TELLING_SIZES = 4  # three give two ratios of widths, which the two parameters of BKT fit whatever they are
WIDE_SPAN = 7.9  # three doublings, over which a true power law beats BKT by far
AS_LOGARITHM, TOO_SLOW = "they drift as with a power of ln L", "their correction hardly fades"
TRIED_B = (1.0, 2.5)  # if p is counted in its own range
TRIED_SHIFTS = (0.0, 0.1, 0.25, 0.5)  # of p_c toward the ordered side, in the same unit


def _cover_logarithm(selection: Selection) -> bool:
    """Cover powers of ln L by the error if they fit as well as the correction. Tell whether x needs one."""
    search = selection.search
    best = selection.best
    plain = search[selection.choice._replace(order=0)]
    if plain is None or len(np.unique(plain.ansatz.rows.log_L)) < 3:
        return False
    plain = replace(plain.ansatz, degree=best.ansatz.degree).solve(plain.theta)
    noise = effective_noise(search, selection.choice)
    factor = logarithmic_factor(plain, search.rows.form.log_unit, noise)
    # The correction has many more terms, which gain about 1 each by chance.
    further_terms = max(1, plain.dof - 2 - best.dof)
    excess = (plain.chi2 - best.chi2) / noise**2 - factor.gain
    allowed = further_terms + 4 * np.sqrt(2 * further_terms) + LINEAR_ACCURACY * factor.gain
    if chdtrc(2, factor.gain) > LOGARITHM_LEVEL or excess > allowed:
        return False
    shift = plain.theta + factor.shift - best.theta
    variances = selection.systematic.diagonal() + factor.covariance.diagonal() + best.sigma**2 * noise**2
    is_moved = np.abs(shift) > MOVED * np.sqrt(variances)
    is_moved[OMEGA] = False
    selection.allow_for(shift * is_moved / 2)  # the spread of two values that are as likely
    # A drift in the height alone is also the commonest form of an ordinary correction.
    return is_moved[INV_NU] and abs(factor.shift[INV_NU]) > abs(factor.shift[Y_EXPONENT]) / 2


def _cover_background(selection: Selection) -> None:
    """Cover a background by the error, if y grows so slowly that one would outlast every correction."""
    best = selection.best
    rows = best.ansatz.rows
    growth = -best.theta[Y_EXPONENT]
    if rows.form.has_background or not LEAST_GROWTH < growth < SMALL_OMEGA:
        return
    if rows.logarithmic:
        rows = rows._replace(y=np.exp(rows.y), weight=rows.weight / np.exp(rows.y), logarithmic=False)
    rows = rows._replace(form=replace(rows.form, has_background=True))
    ansatz = replace(best.ansatz, rows=rows, order=0, next_terms=None)
    if ansatz.dof() >= MIN_DOF:
        shift = ansatz.solve(best.theta).theta - best.theta
        selection.allow_for(shift)
        selection.notes.append(
            "y grows so slowly that the errors allow for a background; `background` fits one"
        )


def _moved(selection: Selection, fit: Solved, other: Solved) -> NDArray:
    """Mark the parameters that differ between two nested fits by more than noise and their errors allow."""
    variance = np.abs(other.sigma**2 - fit.sigma**2) + (LEAST_SHIFT_NOISE * fit.sigma) ** 2
    noise = np.sqrt(variance) * effective_noise(selection.search, selection.choice)
    # Exact rows always drift, and their errors are made of the first step of that.
    allowed = np.maximum(CLEAR_DRIFT * noise, (2 if selection.noisy else 4) * selection.errors).clip(
        IMMATERIAL
    )
    return (np.abs(other.theta - fit.theta) > allowed)[:OMEGA]


def _misses_largest(selection: Selection) -> bool:
    """Whether the other sizes alone clearly prefer other parameters. Too few sizes cannot show that."""
    best = selection.best
    ansatz = best.ansatz if selection.noisy else best.ansatz.with_omega(best.theta[OMEGA])
    kept = ansatz.rows.log_L < ansatz.rows.log_L.max()
    next_terms = None if ansatz.next_terms is None else ansatz.next_terms[kept]
    ansatz = replace(ansatz, rows=ansatz.rows.take(kept), next_terms=next_terms)
    if len(np.unique(ansatz.rows.log_L)) < 2 + ansatz.order or ansatz.dof() < MIN_DOF:
        return False
    own = ansatz.solve(best.theta, tol=1e-4)
    gain = np.sum(ansatz.evaluate(best.theta).residual ** 2) - own.chi2
    noise = effective_noise(selection.search, selection.choice)
    return float(gain) > (CLEAR_DRIFT * noise) ** 2 and any(_moved(selection, best, own))


def _drifts_with_smallest(selection: Selection) -> bool:
    """Whether a parameter moves one way as small sizes are left out, which a right correction prevents."""
    search = selection.search
    places = range(max(0, selection.choice.smallest - 1), len(search.smallest))
    fits = list(filter(None, (search[selection.choice._replace(smallest=place)] for place in places)))
    fits = [fit for fit in fits if fit.ansatz.free[OMEGA] == selection.best.ansatz.free[OMEGA]]
    steps = np.diff([fit.theta[:OMEGA] for fit in fits], axis=0)
    is_one_way = (steps > ROUNDING).all(axis=0) | (steps < -ROUNDING).all(axis=0)
    return any((is_one_way & _moved(selection, fits[0], fit)).any() for fit in fits[2:])


def _hardly_fades(selection: Selection) -> bool:
    """Whether a correction is so slow that it may be a logarithm. The errors of exact rows allow for that."""
    best = selection.best
    is_slow = best.ansatz.free[OMEGA] and best.theta[OMEGA] < SMALL_OMEGA
    return is_slow and selection.noisy and selection.search.shows_correction(selection.choice)


def _why_no_limit(selection: Selection) -> str:
    """Say why the estimates are only effective values; empty if nothing shows that."""
    is_power = isinstance(selection.form, PowerLaw)
    reasons = {  # the first widens the errors, against which the others are judged
        AS_LOGARITHM: is_power and not selection.form.has_background and _cover_logarithm(selection),
        "they change with the largest size": _misses_largest(selection),
        "they drift with the smallest size": is_power and _drifts_with_smallest(selection),
        TOO_SLOW: is_power and _hardly_fades(selection),
    }
    return next(filter(reasons.get, reasons), "")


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
    rows = rows._replace(form=replace(form, has_background=options.background))
    bounds = bounds_of(selection.data, CollapseOptions(y_exponent=options.y_exponent), form)
    if isinstance(form, PowerLaw):
        starts = [scan(rows, bounds).theta]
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
    own = [best]
    if not best.ansatz.order:  # a correction may do what the other form does
        own.append(replace(best.ansatz, order=1).solve(best.theta, tol=1e-3))
    return criterion(alternative) - min(map(criterion, own))


def _better_form(selection: Selection, options: CollapseOptions) -> str:
    """Name a form of the other kind, with or without a nu, that fits better; empty if none does."""
    form = selection.form
    if options.known_form or form.in_time or form.name == "own":
        return ""
    span = math.exp(np.ptp(selection.best.ansatz.rows.log_L))
    if span < TELLING_SPAN or len(selection.search.sizes) < TELLING_SIZES:
        return ""
    if form.name == "bkt":
        return "power" * (_lead_over("power", selection, options) < -CLEARLY_BETTER)
    if not selection.best.ansatz.free[form.names.index("inv_nu")]:
        return ""
    is_wide = math.exp(np.ptp(selection.search.sizes)) >= WIDE_SPAN
    return "bkt" * (_lead_over("bkt", selection, options) < (0 if is_wide else -CLEARLY_BETTER))


def compare_forms(selection: Selection, options: CollapseOptions) -> None:
    """Widen the errors, and add the cautions of these tests. A known form is tested for drift alone."""
    if better := _better_form(selection, options):
        kind = "a power law" if better == "power" else "a BKT transition, which has no nu,"
        selection.caution("form_in_doubt", f"{kind} fits better: try the form {better}")
    if isinstance(selection.form, PowerLaw):
        _cover_background(selection)
    if reason := _why_no_limit(selection):
        other = ", or try the form log" * (reason in (AS_LOGARITHM, TOO_SLOW) and not options.known_form)
        text = f"these are effective values and no limits, since {reason}: add larger sizes{other}"
        selection.caution("not_asymptotic", text)
