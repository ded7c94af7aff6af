"""The candidates of a collapse, and the rule for choosing one.

A candidate is a window in x, a smallest size and a number of corrections. Its variants are its neighbours
along those three axes. Where the ansatz holds, a variant moves theta only by noise, whose variance for nested
fits is |sigma_variant^2 - sigma^2|. So noisy data take the largest candidate that passes a chi^2 test and
that no variant moves by more, and exact data take the one that its variants move least.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from dkqs.arrays import Array
from dkqs.fss.ansatz import USUAL_OMEGA, Ansatz, Solved
from dkqs.fss.forms import OMEGA, Form, Rows
from dkqs.fss.soundness import is_correction_small, is_determined
from dkqs.fss.start import sharpest_width, usual_width
from dkqs.numerics import progress

SHRINK = 0.72  # of the rows, from one window to the next
WINDOWS = 8  # the last has a tenth of the rows
MARGIN = 0.1  # of the widest window, on either side; its ends move with theta
FLAT = 1e-12  # of the range of y; a change that is all rounding
MAX_SMALLEST_SIZES = 6  # each costs a fit in every window
MIN_ROWS_A_SIZE = 3  # fewer show no bend
MIN_DOF = 3  # with fewer, chi^2 tests next to nothing
LEVEL = 0.01  # of the chi^2 test
CLEAR = 1e-6  # the level at which a correction shows so clearly that its next terms matter
ESTIMATED_NOISE_SLACK = 1.3  # on chi^2, for noise that was only estimated is uncertain itself
SIGNIFICANT = 3.0  # standard deviations of a shift
# Of the fit's error. Nested fits would have none, but a variant refits its degree too.
LEAST_SHIFT_NOISE = 0.4
SLOW_OMEGA = 0.5  # the correction that hides best in exact data


class Choice(NamedTuple):
    """One candidate. Its `order` is the number of terms of the correction."""

    window: int  # 0 is the widest
    smallest: int  # 0 keeps every size
    order: int

    def moved(self, axis: str, step: int) -> "Choice":
        """The neighbour along one of the three fields."""
        return self._replace(**{axis: getattr(self, axis) + step})

    def simpler(self) -> "Choice":
        """Return the candidate from whose fit this one starts."""
        if self.order:
            return self.moved("order", -1)
        return self.moved("window", -1)


class Setting(NamedTuple):
    """The bounds, form and options that all candidates share."""

    bounds: Array
    noisy: bool
    window: tuple[float, float] | None
    all_sizes: bool
    form: Form


class Variants:
    """The fits of all candidates for one observable, each made when it is first asked for."""

    def __init__(self, rows: Rows, setting: Setting, start: Array) -> None:
        self.rows = rows
        self.setting = setting
        self.start = start
        self.sizes = np.unique(rows.log_L)
        # At least three sizes stay, and one more variant drops to two.
        count = max(1, len(self.sizes) - 2)
        evenly_spaced = np.linspace(0, count - 1, min(count, MAX_SMALLEST_SIZES))
        kept = np.unique(evenly_spaced.round().astype(int))
        self.smallest = list(kept)  # places in `sizes`
        if len(self.sizes) > 2:
            self.smallest.append(count)
        self.choosable = range(1 if setting.all_sizes else len(kept))
        self.fits: dict[Choice, Solved | None] = {}
        self.chosen: dict[Choice, NDArray] = {}
        self.lacked_overlap = False
        self.widest_width = sharpest_width(rows, setting.bounds, start)

    def ansatz(self, rows: Rows, order: int, theta: Array) -> Ansatz:
        """Return the ansatz of the lowest degree."""
        bounds = self.setting.bounds.copy()
        sizes = len(np.unique(rows.log_L))
        can_fit_omega = sizes >= 3 + order
        likely_omega = None
        if self.setting.noisy:
            likely_omega = float(np.clip(USUAL_OMEGA, *bounds[OMEGA]))
        elif order == 1 and not can_fit_omega:
            bounds[OMEGA] = np.clip(SLOW_OMEGA, *bounds[OMEGA])
        elif order > 1 and not can_fit_omega:
            bounds[OMEGA] = theta[OMEGA]
        width = min(usual_width(rows.x(theta)), self.widest_width)
        return Ansatz(rows, bounds, order, width, degree=2, likely_omega=likely_omega)

    def true_x(self, theta: Array) -> Array:
        """Return x of every row, with L in sites; NaN where it is undefined."""
        return self.rows.form.true_x(self.rows, theta)

    def _count_sizes(self, choice: Choice) -> int:
        return len(self.sizes) - self.smallest[choice.smallest]

    def _in_widest_window(self, theta: Array) -> NDArray:
        if self.setting.window:
            low, high = self.setting.window
            x = self.true_x(theta)
            return (low <= x) & (x <= high)
        # Where one size stands alone, it tests nothing.
        x = self.rows.x(theta)
        curves = [x[self.rows.log_L == size] for size in self.sizes]
        second_lowest = sorted(map(np.min, curves))[1]
        second_highest = sorted(map(np.max, curves))[-2]
        margin = MARGIN * (second_highest - second_lowest)
        return (
            (second_lowest - margin <= x) & (x <= second_highest + margin) & np.isfinite(self.true_x(theta))
        )

    def _chosen_rows(self, choice: Choice, theta: Array) -> NDArray:
        inside = self._in_widest_window(theta)
        inside &= self.rows.log_L >= self.sizes[self.smallest[choice.smallest]]
        distance = self.rows.form.remoteness(self.rows, theta)
        if inside.any():
            inside &= distance <= np.quantile(distance[inside], SHRINK**choice.window)
        return inside

    def _overlaps(self, rows: Rows, theta: Array, wanted: int) -> bool:
        """Whether so many sizes each share some range of x with another."""
        x = rows.x(theta)
        curves = [x[rows.log_L == size] for size in np.unique(rows.log_L)]
        ends = [(curve.min(), curve.max()) for curve in curves if len(curve) >= MIN_ROWS_A_SIZE]
        joined = 0
        for low, high in ends:
            meetings = sum(low < other_high and other_low < high for other_low, other_high in ends)
            if meetings > 1:  # each meets itself
                joined += 1
        if joined < wanted <= len(ends):
            self.lacked_overlap = True
        return joined >= wanted

    def _fit(self, choice: Choice) -> Solved | None:
        if self._count_sizes(choice) < 2 + choice.order:
            return None
        progress.report("trying windows and sizes: fit %d", len(self.fits) + 1)
        before = self[choice.simpler()]
        if choice.order > 1 and self.setting.noisy:
            # Noise would let a whole second function of x mimic any exponents.
            if before:
                return self._refined(before, Ansatz.with_faster_drifts)
            return None
        solved = self._fit_in_window(choice, before)
        if solved is None:
            return None
        may_need_fields = choice.order and self.setting.noisy and "p_c" in self.rows.form.names
        if may_need_fields and self._improves(before, solved):
            for _ in range(2):  # the terms are linearised round the fit before
                solved = self._refined(solved, Ansatz.with_nonlinear_fields) or solved
        return solved

    def _fit_in_window(self, choice: Choice, before: Solved | None) -> Solved | None:
        """Fit a candidate. Its window moves with theta, so rows are chosen anew until theta stands still."""
        theta = before.theta if before else self.start
        overlapping = min(self._count_sizes(choice), max(3, 2 + choice.order))
        for _ in range(3):
            if choice.order and before:
                chosen = self.chosen[choice.simpler()]  # a further term is tried on the same rows
            else:
                chosen = self._chosen_rows(choice, theta)
            rows = self.rows.take(chosen)
            if not len(rows.p) or not self._overlaps(rows, theta, overlapping):
                return None
            if np.ptp(rows.y) <= FLAT * np.ptp(self.rows.y):
                return None  # any exponents collapse a plateau, and with no misfit to show that
            ansatz = self.ansatz(rows, choice.order, theta)
            if ansatz.dof() < MIN_DOF:
                return None
            solved = self._solve(ansatz.with_best_degree(theta), theta)
            stands_still = np.abs(solved.theta - theta) <= 0.5 * solved.sigma_by_scatter
            theta = solved.theta
            if stands_still[:OMEGA].all():
                break
        self.chosen[choice] = chosen
        return solved

    def _solve(self, ansatz: Ansatz, theta: Array) -> Solved:
        if self.setting.noisy:  # then a change in chi^2 of a thousandth means nothing
            return ansatz.solve(theta, tol=1e-3 / len(ansatz.rows.p))
        return ansatz.solve(theta)

    def _refined(self, fit: Solved, extend: Callable[[Ansatz, Array], Ansatz]) -> Solved | None:
        ansatz = extend(fit.ansatz, fit.theta)
        if ansatz.dof() >= MIN_DOF:
            return self._solve(ansatz, fit.theta)
        return None

    @staticmethod
    def _improves(plain: Solved | None, corrected: Solved) -> bool:
        if plain is None:
            return False
        gain = (plain.chi2 - corrected.chi2) / corrected.excess_variance
        further_terms = max(1, plain.dof - corrected.dof)
        return chdtrc(further_terms, max(0, gain)) < CLEAR

    def shows_correction(self, choice: Choice) -> bool:
        """Whether the candidate has a correction that the rows clearly need."""
        return choice.order > 0 and self._improves(self[choice._replace(order=0)], self.solved(choice))

    def __getitem__(self, choice: Choice) -> Solved | None:
        """The fit of a candidate, or None if the rows do not allow it."""
        if choice not in self.fits:
            exists = min(choice) >= 0 and choice.window <= WINDOWS and choice.smallest < len(self.smallest)
            self.fits[choice] = self._fit(choice) if exists else None
        return self.fits[choice]

    def solved(self, choice: Choice) -> Solved:
        """The fit of a candidate that is known to have one."""
        found = self[choice]
        assert found is not None
        return found

    def variants(self, choice: Choice) -> list[Solved]:
        """Refit with a narrower window, without the smallest size, and with one more term; or the reverse."""
        found = []
        for axis in Choice._fields:
            variant = self[choice.moved(axis, +1)]
            # With noise, dropping a correction that the fit has measured shows its size, not its error.
            may_reverse = not (axis == "order" and self.setting.noisy)
            if variant is None and may_reverse:
                variant = self[choice.moved(axis, -1)]
            if variant is not None and is_correction_small(variant):
                found.append(variant)
        return found

    def shifts(self, choice: Choice) -> Array:
        """Return how far each variant moves theta, as [variant, parameter]."""
        own = self.solved(choice).theta
        return np.reshape([variant.theta - own for variant in self.variants(choice)], (-1, len(own)))

    def significances(self, choice: Choice) -> Array:
        """Each variant's shifts in p_c and the exponents, in units of what noise would cause."""
        own = self.solved(choice)
        others = np.reshape([variant.sigma for variant in self.variants(choice)], (-1, len(own.theta)))
        variance = np.abs(others**2 - own.sigma**2) + (LEAST_SHIFT_NOISE * own.sigma) ** 2
        noise = np.sqrt(variance * own.excess_variance) + 1e-300
        return (np.abs(self.shifts(choice)) / noise)[:, :OMEGA]

    def shifts_with_logarithm(self, choice: Choice) -> Array:
        """Return the shifts of theta with a logarithm in the correction, which a free omega can imitate."""
        own = self.solved(choice)
        with_logarithm = replace(own.ansatz, order=2, with_logarithm=True)
        fits = []
        if choice.order and with_logarithm.dof() >= 1:
            fits.append(with_logarithm.solve(own.theta))
            if own.ansatz.free[OMEGA]:
                # A perfect fit would not move by itself, so a steeper omega is tried too.
                steeper = with_logarithm.with_omega(1.5 * own.theta[OMEGA])
                fits.append(steeper.solve(own.theta))
        shifts = [fit.theta - own.theta for fit in fits if fit.chi2 <= 2 * own.chi2]
        return np.reshape(shifts, (-1, len(own.theta)))

    def candidates(self, order: int) -> list[Choice]:
        """List the candidates from the most rows to the fewest."""

        def share_of_rows(choice: Choice) -> float:
            return SHRINK**choice.window * self._count_sizes(choice)

        windows = range(1 if self.setting.window else WINDOWS)
        found = []
        for window, smallest in product(windows, self.choosable):
            choice = Choice(window, smallest, order)
            if smallest == 0 or self._count_sizes(choice) >= 3 + order:
                found.append(choice)
        return sorted(found, key=share_of_rows, reverse=True)

    def _is_determined(self, fit: Solved) -> bool:
        return is_determined(fit, fit.sigma_by_scatter, np.ptp(self.rows.p))

    def first_consistent(self, order: int, known_errors: bool) -> Choice | None:
        """The largest candidate that passes the chi^2 test; if possible, one that no variant moves."""
        slack = 1 if known_errors else ESTIMATED_NOISE_SLACK
        first_passing = None
        for choice in self.candidates(order):
            fit = self[choice]
            if fit and chdtrc(fit.dof, fit.chi2 / slack) > LEVEL and is_correction_small(fit):
                if choice.window + choice.smallest and not self._is_determined(fit):
                    break  # it passes only because it says so little, and still fewer rows say no more
                if (self.significances(choice) < SIGNIFICANT).all():
                    return choice
                first_passing = first_passing or choice
        return first_passing

    def steadiest(self, order: int) -> Choice | None:
        """The candidate that its variants move least."""

        def unsteadiness(choice: Choice) -> float:
            own = self.solved(choice)
            moved = np.abs(self.shifts(choice)).max(axis=0, initial=0)
            if self.setting.noisy:
                moved = np.hypot(moved, own.sigma_by_scatter)
            return float(np.sum(np.log(moved[:OMEGA] + 1e-12)))

        possible = [choice for choice in self.candidates(order) if self[choice]]
        sound = [
            choice
            for choice in possible
            if self._is_determined(fit := self.solved(choice)) and is_correction_small(fit)
        ]
        possible = sound if sound or order else possible  # so that a refusal can name its cause
        # A window too narrow for a further term would only look steady.
        testable = [choice for choice in possible if self[choice.moved("order", +1)]]
        return min(testable or possible, key=unsteadiness, default=None)
