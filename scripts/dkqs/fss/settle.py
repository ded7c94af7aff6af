"""The collapse of one observable: which candidate is taken, and its systematic error.

That error is how far theta moves under what the rows cannot decide. Three things are tried, and their
covariances add:

1. The variants of the candidate: the next window, the next smallest size, a further correction. With noise,
   a shift of s standard deviations counts by the factor sqrt(1 - (chance/s)^2), which leaves out what noise
   alone would give.
2. Other values of omega, each weighted by exp(-chi^2/2) and by its prior.
3. For a fit with no correction, the one that the noise could hide.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import chdtr, chdtrc, softmax

from dkqs.arrays import Array
from dkqs.fss.ansatz import INV_NU, OMEGA, OMEGA_SPREAD, P_C, Solved
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.drifts import Drift, hidden_correction
from dkqs.fss.fit import UnsupportedFit
from dkqs.fss.noise import serial_correlation
from dkqs.fss.search import LEVEL, Choice, Variants
from dkqs.fss.weights import weighted_search

SAFETY = 2.0  # the steadiest of many candidates is steadier than it deserves
SIZES_FOR_CORRECTION = 4  # with fewer, one is fitted only where it shows
PERFECT = 1e-12  # an RMS residual that is all rounding
TOO_GOOD = 1e-3  # the chance of so small a chi^2
# Standard deviations of a variant's shift that are put down to noise; set by the coverage of the intervals.
# Once a correction shows, and more so once rows had to go, the ansatz is known to be incomplete.
CHANCE_SHIFT, CHANCE_SHIFT_WITH_CORRECTION, CHANCE_SHIFT_AFTER_CUT = 2.0, 1.4, 0.6
OMEGA_STEPS = np.linspace(-2.4, 2.4, 9)  # standard deviations of its prior
PARABOLA_SLACK = 1.3  # on the error; the bootstrap already shows so much of the departure


@dataclass
class Settled:
    """The chosen candidate, with what has been found against it so far."""

    data: pd.DataFrame
    search: Variants
    choice: Choice
    systematic: Array  # a covariance
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    enlargement: float = 1.0  # of the user's dy

    @property
    def best(self) -> Solved:
        return self.search.solved(self.choice)

    @property
    def noisy(self) -> bool:
        return self.search.setting.noisy

    @property
    def errors(self) -> Array:
        """Of theta, before the bootstrap."""
        variances = self.systematic.diagonal()
        if self.noisy:
            variances = variances + self.best.sigma**2
        return np.sqrt(variances)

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


def worth_of_row(search: Variants, choice: Choice) -> float:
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
    return hidden_correction(plain, log_unit, _likely_omega(search), worth_of_row(search, choice))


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
    """Whether these errors leave p_c and inv_nu with a meaning."""
    return errors[P_C] <= p_range / 4 and errors[INV_NU] <= abs(fit.theta[INV_NU]) / 2


def parameters_on_bound(fit: Solved) -> list[int]:
    """The places in theta of the free ones that have run to a bound."""
    low, high = fit.ansatz.bounds.T
    is_near = np.minimum(fit.theta - low, high - fit.theta) <= 1e-6 * (high - low)
    return np.flatnonzero(is_near & fit.ansatz.free).tolist()


def _with_order(data: pd.DataFrame, search: Variants, order: int) -> Settled | None:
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
    if is_whole:
        shifts[:, OMEGA] = 0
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
    is_inside = set(parameters_on_bound(best)) <= {OMEGA}
    # With a margin, so that the bootstrap's own errors still pass.
    return is_inside and is_determined(best, 1.5 * settled.errors, np.ptp(settled.data["p"]))


def _allow_for_correction(settled: Settled) -> None:
    """For a fit that has none."""
    if not settled.noisy and len(settled.search.sizes) > 2:
        return  # a variant has the correction
    hidden = _hidden_correction(settled.search, settled.choice)
    settled.systematic = settled.systematic + hidden.covariance
    settled.allow_for(hidden.shift)
    settled.notes.append("the rows cannot determine a correction to scaling, so the errors allow for one")


def _no_candidate(search: Variants, options: CollapseOptions, axis: str) -> UnsupportedFit:
    if options.window:
        x = search.rows.x(search.start) * np.exp(search.start[INV_NU] * search.setting.log_unit)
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
    """Choose the candidate, and find its systematic error. `names` are those of theta."""
    in_time = "z" in names
    search, factor = weighted_search(data, options, declared_exact, in_time)
    settled = None
    if _wants_correction(search, options):
        settled = _with_order(data, search, 1)
    if settled is None or not _is_usable(settled):
        plain = _with_order(data, search, 0)
        if plain and options.correction is not False:
            _allow_for_correction(plain)
        settled = plain or settled
    if settled is None:
        raise _no_candidate(search, options, "t" if in_time else "p")
    _allow_for_other_omegas(settled)
    settled.enlargement = factor
    return settled
