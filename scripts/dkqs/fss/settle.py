"""The collapse of one observable: its candidate, its systematic error and its cautions."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import chdtr, chdtrc, softmax

from dkqs.arrays import Array
from dkqs.fss.ansatz import INV_NU, OMEGA, OMEGA_SPREAD, Y_EXPONENT, Solved
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.drifts import Drift, hidden_correction, logarithmic_factor
from dkqs.fss.fit import UnsupportedFit
from dkqs.fss.noise import serial_correlation
from dkqs.fss.search import LEVEL, Choice, Variants
from dkqs.fss.weights import weighted_search

SAFETY = 2.0  # the steadiest of many candidates is steadier than it deserves
SIZES_FOR_CORRECTION = 4  # with fewer, one is fitted only where it shows
PERFECT = 1e-12  # an RMS residual that is all rounding
TOO_GOOD = 1e-3  # the chance of so small a chi^2
ROWS_FOR_NOISE = 12  # a size
# Standard deviations of a variant's shift that are put down to noise; set by the coverage of the intervals.
# Once a correction shows, and more so once rows had to go, the ansatz is known to be incomplete.
CHANCE_SHIFT, CHANCE_SHIFT_WITH_CORRECTION, CHANCE_SHIFT_AFTER_CUT = 2.0, 1.4, 0.6
LINEAR_ACCURACY = 0.03  # of the gain in chi^2 that a linear fit of a drift predicts
SLOW_AS_LOGARITHM = 0.6  # omega; over the usual range of sizes, ln ln L bends as L^-1/2 does
OMEGA_STEPS = np.linspace(-2.4, 2.4, 9)  # standard deviations of its prior
PARABOLA_SLACK = 1.3  # on the error; the bootstrap already shows so much of the departure
LOGARITHM_LEVEL = 1e-4  # of the test that ln L is needed; strict, for a power can also be what is needed


@dataclass
class Settled:
    data: pd.DataFrame
    search: Variants
    choice: Choice
    systematic: Array  # a covariance
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @property
    def best(self) -> Solved:
        return self.search.solved(self.choice)

    @property
    def noisy(self) -> bool:
        return self.search.setting.noisy

    def allow_for(self, shift: Array) -> None:
        self.systematic = self.systematic + np.outer(shift, shift)


def _largest_of(shifts: Array) -> Array:
    """A covariance whose errors are the largest shifts, correlated as the shifts are."""
    largest = np.abs(shifts).max(axis=0, initial=0)
    total = np.linalg.norm(shifts, axis=0) + 1e-300
    scaled = shifts * largest / total
    return scaled.T @ scaled


def _pick(search: Variants, order: int, known_errors: bool) -> tuple[Choice | None, bool]:
    """The candidate, and whether it fits within the noise."""
    consistent = search.first_consistent(order, known_errors) if search.setting.noisy else None
    return consistent or search.steadiest(order), consistent is not None


def _likely_omega(search: Variants) -> float:
    return float(np.clip(1, *search.setting.bounds[OMEGA]))


def _worth_of_row(search: Variants, choice: Choice) -> float:
    """The noise of one weighted row, as a slow drift feels it; correlated rows repeat each other."""
    fit = search[choice._replace(order=1)] or search.solved(choice)
    if not search.setting.noisy:
        return np.sqrt(fit.chi2 / fit.dof) + 1e-12
    correlation = serial_correlation(fit)
    if chdtr(fit.dof, fit.chi2) < TOO_GOOD:
        # The correction has absorbed noise that the rows of a size share.
        correlation = max(correlation, 1 - fit.chi2 / fit.dof)
    rows_alike = min((1 + correlation) / (1 - correlation + 1e-9), len(fit.residual) / len(search.sizes))
    return np.sqrt(max(1, fit.chi2 / fit.dof) * rows_alike)


def _hidden_correction(search: Variants, choice: Choice) -> Drift:
    plain = search.solved(choice)
    log_unit = search.setting.log_unit
    return hidden_correction(plain, log_unit, _likely_omega(search), _worth_of_row(search, choice))


def _wants_correction(search: Variants, options: CollapseOptions) -> bool:
    if len(search.sizes) < 3 or options.correction is False:
        return False
    if options.correction is True or options.omega is not None:
        return True
    plain = search[Choice(0, 0, 0)]
    if not search.setting.noisy:
        is_perfect = plain is not None and plain.chi2 < PERFECT**2 * plain.dof
        return len(search.sizes) >= SIZES_FOR_CORRECTION and not is_perfect
    if len(search.sizes) >= SIZES_FOR_CORRECTION:
        return True
    return plain is not None and chdtrc(3, _hidden_correction(search, Choice(0, 0, 0)).gain) < LEVEL


def is_determined(fit: Solved, errors: Array, p_range: float) -> bool:
    return errors[0] <= p_range / 4 and errors[1] <= abs(fit.theta[1]) / 2


def parameters_on_bound(fit: Solved) -> list[int]:
    low, high = fit.ansatz.bounds.T
    is_near = np.minimum(fit.theta - low, high - fit.theta) <= 1e-6 * (high - low)
    return np.flatnonzero(is_near & fit.ansatz.free).tolist()


def _with_order(data: pd.DataFrame, search: Variants, order: int, options: CollapseOptions) -> Settled | None:
    choice, is_consistent = _pick(search, order, "dy" in data)
    if choice is None:
        return None
    best = search.solved(choice)
    shifts = search.shifts(choice)
    if not search.setting.noisy:
        shifts = np.vstack([SAFETY * shifts, search.shifts_with_logarithm(choice)])
        return Settled(data, search, choice, _largest_of(shifts) + best.covariance * best.chi2 / best.dof)
    if not is_consistent:
        return Settled(
            data, search, choice, _largest_of(SAFETY * shifts), cautions=["no window fits within the noise"]
        )
    is_whole = choice == search.candidates(order)[0]
    by_chance = CHANCE_SHIFT_AFTER_CUT
    if is_whole:
        by_chance = CHANCE_SHIFT_WITH_CORRECTION if search.shows_correction(choice) else CHANCE_SHIFT
    significance = np.maximum(search.significances(choice), by_chance)
    shifts[:, :OMEGA] *= np.sqrt(1 - (by_chance / significance) ** 2)
    shifts[:, OMEGA] *= not is_whole
    return Settled(data, search, choice, _largest_of(shifts))


def _allow_for_other_omegas(settled: Settled) -> None:
    """chi^2 is far from a parabola in omega: it can have a narrow dip, and a slow correction biases most."""
    best = settled.best
    if not (best.ansatz.likely_omega and best.ansatz.free[OMEGA]):
        return
    bounds = best.ansatz.bounds
    omegas = np.unique(np.clip(best.ansatz.likely_omega * np.exp(OMEGA_SPREAD * OMEGA_STEPS), *bounds[OMEGA]))
    fits = [
        replace(best.ansatz, bounds=np.vstack([bounds[:OMEGA], [omega, omega]])).solve(best.theta, 1e-5)
        for omega in omegas
    ]
    pulls = np.log(omegas / best.ansatz.likely_omega) / OMEGA_SPREAD
    chances = softmax(-(np.array([fit.chi2 for fit in fits]) / max(1, best.chi2 / best.dof) + pulls**2) / 2)
    shifts = np.array([fit.theta - best.theta for fit in fits])
    variance = chances @ (shifts**2 + np.array([fit.sigma**2 for fit in fits]))
    excess = variance - PARABOLA_SLACK**2 * best.sigma**2 - settled.systematic.diagonal()
    settled.allow_for(np.sign(chances @ shifts) * np.sqrt(np.maximum(0, excess)))


def _is_usable(settled: Settled) -> bool:
    best = settled.best
    errors = np.sqrt(settled.systematic.diagonal() + (best.sigma**2 if settled.noisy else 0))
    is_inside = set(parameters_on_bound(best)) <= {OMEGA}
    # With a margin, so that the bootstrap's own errors still pass.
    return is_inside and is_determined(best, 1.5 * errors, np.ptp(settled.data["p"]))


def _allow_for_correction(settled: Settled) -> None:
    """For a fit that has none."""
    if not settled.noisy and len(settled.search.sizes) > 2:
        return  # a variant has the correction
    hidden = _hidden_correction(settled.search, settled.choice)
    settled.systematic = settled.systematic + hidden.covariance
    settled.allow_for(hidden.shift)
    settled.notes.append("the rows cannot determine a correction to scaling, so the errors allow for one")


def _check_for_logarithm(settled: Settled, names: tuple[str, ...]) -> None:
    """Powers of ln L that fit as well as the correction does, and would move the exponents."""
    search = settled.search
    best = settled.best
    plain = search[settled.choice._replace(order=0)]
    if plain is None or len(np.unique(plain.ansatz.rows.log_L)) < 3:
        return
    plain = replace(plain.ansatz, degree=best.ansatz.degree).solve(plain.theta)
    noise = _worth_of_row(search, settled.choice)
    factor = logarithmic_factor(plain, search.setting.log_unit, noise)
    # The correction has many more terms, which gain about 1 each by chance.
    further_terms = max(1, plain.dof - 2 - best.dof)
    excess = (plain.chi2 - best.chi2) / noise**2 - factor.gain
    allowed = further_terms + 4 * np.sqrt(2 * further_terms) + LINEAR_ACCURACY * factor.gain
    if chdtrc(2, factor.gain) > LOGARITHM_LEVEL or excess > allowed:
        return
    theta = plain.theta + factor.shift
    errors = np.sqrt(settled.systematic.diagonal() + factor.covariance.diagonal() + best.sigma**2 * noise**2)
    is_moved = np.abs(theta - best.theta) > 2 * errors
    for index in (index for index in (INV_NU, Y_EXPONENT) if is_moved[index]):
        value = -theta[index] if names[index] == "z" else theta[index]
        remark = f"a logarithmic factor fits as well as a correction, and gives {names[index]} = {value:.3g}"
        # A drift in the height alone is also the commonest form of an ordinary correction.
        is_in_x = index == INV_NU and abs(factor.shift[INV_NU]) > abs(factor.shift[Y_EXPONENT]) / 2
        is_sign = is_in_x or (settled.choice.order and best.theta[OMEGA] < SLOW_AS_LOGARITHM)
        (settled.cautions if is_sign else settled.notes).append(remark)


def _check_for_lock(settled: Settled) -> None:
    """At some exponents the scaled grids of all sizes coincide, and then any f through those x fits."""
    best = settled.best
    rows = best.ansatz.rows
    u = np.arcsinh(rows.x(best.theta) / best.ansatz.width)
    spacing = np.median(np.abs(np.diff(u)))
    distinct = 1 + np.sum(np.diff(np.sort(u)) > 0.05 * spacing)
    if distinct > 0.6 * len(u) or not best.ansatz.free[1]:
        return
    # A grid may also be laid out so on purpose. Then moving the rows off it changes nothing.
    p = rows.p.copy()
    y = rows.y.copy()
    for size in np.unique(rows.log_L)[::2]:
        own = np.flatnonzero(rows.log_L == size)
        if len(own) < 2 or len(set(u[own])) < len(own):
            continue
        degree = min(5, len(own) - 1)
        between = np.append((u[own][:-1] + u[own][1:]) / 2, u[own][-1])
        p[own], y[own] = (make_interp_spline(u[own], values[own], k=degree)(between) for values in (p, y))
    shift = replace(best.ansatz, rows=rows._replace(p=p, y=y)).solve(best.theta).theta - best.theta
    if abs(shift[1]) > 3 * np.sqrt(settled.systematic[1, 1] + (best.sigma[1] ** 2 if settled.noisy else 0)):
        settled.allow_for(SAFETY * shift)
        settled.cautions.append(
            "the fit may be locked onto the grid, for the sizes' values of x coincide: "
            "add rows between the present ones, or set a narrower window"
        )


def _check_noise(settled: Settled, factor: float) -> None:
    best = settled.best
    search = settled.search
    known_errors = "dy" in settled.data
    if factor > 1:
        settled.cautions.append(f"the rows scatter {factor:.2g} times more than dy says, so dy is enlarged")
    if known_errors and chdtr(best.dof, best.chi2) < TOO_GOOD:
        settled.cautions.append(
            "the scatter is below the error bars: they are too large, or the rows are correlated"
        )
    if settled.noisy and not known_errors:
        settled.notes.append("there is no dy, so the noise is estimated from the scatter")
        if len(search.rows.p) < ROWS_FOR_NOISE * len(search.sizes):
            settled.cautions.append(
                "too few values of p to be sure of the noise; if there is none, add a column dy of zeros"
            )
    if len(search.sizes) == 3 and (settled.choice.order or not settled.noisy):
        settled.cautions.append("three sizes can hide a further correction, and so understate the errors")


def _no_candidate(search: Variants, options: CollapseOptions, axis: str) -> UnsupportedFit:
    if options.window:
        x = search.rows.x(search.start) * np.exp(search.start[1] * search.setting.log_unit)
        return UnsupportedFit(
            f"too few rows lie in the window: widen it or leave it out; "
            f"x runs from {x.min():.3g} to {x.max():.3g}"
        )
    if search.lacked_overlap:
        return UnsupportedFit(
            f"the scaled curves do not overlap: add values of {axis} that widen each size's range"
        )
    return UnsupportedFit(f"too few rows lie where the scaled curves overlap: add values of {axis} there")


def settle(
    data: pd.DataFrame, options: CollapseOptions, declared_exact: bool, names: tuple[str, ...]
) -> Settled:
    in_time = "z" in names
    search, factor = weighted_search(data, options, declared_exact, in_time)
    settled = _with_order(data, search, 1, options) if _wants_correction(search, options) else None
    if settled is None or not _is_usable(settled):
        plain = _with_order(data, search, 0, options)
        if plain and options.correction is not False:
            _allow_for_correction(plain)
        settled = plain or settled
    if settled is None:
        raise _no_candidate(search, options, "t" if in_time else "p")
    _allow_for_other_omegas(settled)
    if OMEGA in parameters_on_bound(settled.best):
        settled.cautions.append("omega is on its bound")
    _check_noise(settled, factor)
    _check_for_lock(settled)
    _check_for_logarithm(settled, names)
    return settled
