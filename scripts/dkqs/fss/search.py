"""The candidates of a collapse, one for each window, smallest size and ansatz, and the rule for choosing."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from dkqs.arrays import Array
from dkqs.fss.ansatz import INV_NU, OMEGA, P_C, USUAL_OMEGA, Ansatz, Rows, Solved
from dkqs.fss.start import sharpest_width, usual_width
from dkqs.numerics import progress

SHRINK = 0.72  # of the rows, from one window to the next
WINDOWS = 8
FLAT = 1e-12  # of the range of y; a change that is all rounding
MAX_SMALLEST_SIZES = 6
MIN_ROWS_A_SIZE = 3
MIN_DOF = 3
LEVEL = 0.01  # of the chi^2 test
CLEAR = 1e-6  # the level at which a correction shows so clearly that its next terms matter
ESTIMATED_NOISE_SLACK = 1.3  # on chi^2, for noise that was only estimated is uncertain itself
SIGNIFICANT = 3.0  # standard deviations of a shift
LEAST_SHIFT_NOISE = (
    0.4  # of the fit's error; nested fits would have none, but a variant refits its degree too
)
SLOW_OMEGA = 0.5  # the correction that hides best in exact data


class Choice(NamedTuple):
    """One candidate. Its `order` is the number of terms of the correction."""

    window: int  # 0 is the widest
    smallest: int  # 0 keeps every size
    order: int


class Setting(NamedTuple):
    """What all candidates share."""

    bounds: Array
    noisy: bool
    window: tuple[float, float] | None
    log_unit: float  # the ln L from which `rows.log_L` counts
    all_sizes: bool
    in_time: bool


class Variants:
    """The fits of all candidates for one observable, each made when it is first asked for."""

    def __init__(self, rows: Rows, setting: Setting, start: Array) -> None:
        self.rows = rows
        self.setting = setting
        self.start = start
        self.sizes = np.unique(rows.log_L)
        # At least three sizes stay, and one more variant drops to two.
        count = max(1, len(self.sizes) - 2)
        kept = np.unique(np.linspace(0, count - 1, min(count, MAX_SMALLEST_SIZES)).round().astype(int))
        self.smallest = [*kept, *([count] if len(self.sizes) > 2 else [])]
        self.choosable = range(1 if setting.all_sizes else len(kept))
        self.fits: dict[Choice, Solved | None] = {}
        self.chosen: dict[Choice, NDArray] = {}
        self.lacked_overlap = False
        self.widest_width = sharpest_width(rows, setting.bounds, start)

    def ansatz(self, rows: Rows, order: int, theta: Array) -> Ansatz:
        """Of the lowest degree."""
        bounds = self.setting.bounds.copy()
        sizes = len(np.unique(rows.log_L))
        likely_omega = float(np.clip(USUAL_OMEGA, *bounds[OMEGA])) if self.setting.noisy else None
        if order and sizes < 3 + order and not self.setting.noisy:  # too few sizes to fit omega
            bounds[OMEGA] = theta[OMEGA] if order > 1 else np.clip(SLOW_OMEGA, *bounds[OMEGA])
        width = min(usual_width(rows.x(theta)), self.widest_width)
        return Ansatz(rows, bounds, order, width, degree=2, likely_omega=likely_omega)

    def _chosen_rows(self, choice: Choice, theta: Array) -> NDArray:
        x = self.rows.x(theta)
        window = self.setting.window
        if window:
            true_x = x * np.exp(theta[INV_NU] * self.setting.log_unit)
            inside = (window[0] <= true_x) & (true_x <= window[1])
        else:
            # Where one size stands alone, it tests nothing.
            curves = [x[self.rows.log_L == size] for size in self.sizes]
            low = sorted(map(np.min, curves))[1]
            high = sorted(map(np.max, curves))[-2]
            inside = (low - 0.1 * (high - low) <= x) & (x <= high + 0.1 * (high - low))
        inside &= self.rows.log_L >= self.sizes[self.smallest[choice.smallest]]
        # Scaling fails far from the transition, and at early times.
        distance = -self.rows.p if self.setting.in_time else np.abs(x)
        if inside.any():
            inside &= distance <= np.quantile(distance[inside], SHRINK**choice.window)
        return inside

    def _overlaps(self, rows: Rows, theta: Array, wanted: int) -> bool:
        x = rows.x(theta)
        curves = [x[rows.log_L == size] for size in np.unique(rows.log_L)]
        ends = [(curve.min(), curve.max()) for curve in curves if len(curve) >= MIN_ROWS_A_SIZE]
        meetings = [sum(low < other[1] and other[0] < high for other in ends) for low, high in ends]
        joined = sum(count > 1 for count in meetings)  # each meets itself
        self.lacked_overlap |= len(ends) >= wanted > joined
        return joined >= wanted

    def _fit(self, choice: Choice) -> Solved | None:
        sizes = len(self.sizes) - self.smallest[choice.smallest]
        if sizes < 2 + choice.order:
            return None
        progress.report("trying windows and sizes: fit %d", len(self.fits) + 1)
        # Each fit starts from a simpler one.
        if choice.order:
            simpler = choice._replace(order=choice.order - 1)
        else:
            simpler = choice._replace(window=choice.window - 1)
        before = self[simpler]
        theta = before.theta if before else self.start
        if choice.order > 1 and self.setting.noisy:
            # Noise would let a whole second function of x mimic any exponents.
            if before:
                return self._refined(before, Ansatz.with_faster_drifts)
            return None
        for _ in range(3):  # the window moves with theta
            # A further term is tried on the same rows.
            chosen = self.chosen[simpler] if choice.order and before else self._chosen_rows(choice, theta)
            rows = self.rows.take(chosen)
            if not self._overlaps(rows, theta, min(sizes, max(3, 2 + choice.order))):
                return None
            if np.ptp(rows.y) <= FLAT * np.ptp(self.rows.y):
                return None  # any exponents collapse a plateau, and with no misfit to show the doubt
            ansatz = self.ansatz(rows, choice.order, theta)
            if ansatz.dof() < MIN_DOF:
                return None
            solved = self._solve(ansatz.with_best_degree(theta), theta)
            moved = np.abs(solved.theta - theta)
            theta = solved.theta
            if (moved <= 0.5 * solved.sigma * np.sqrt(solved.chi2 / solved.dof))[:OMEGA].all():
                break
        self.chosen[choice] = chosen
        if (
            choice.order
            and self.setting.noisy
            and not self.setting.in_time
            and self._improves(before, solved)
        ):
            for _ in range(2):  # the terms are linearised round the fit before
                solved = self._refined(solved, Ansatz.with_nonlinear_fields) or solved
        return solved

    def _solve(self, ansatz: Ansatz, theta: Array) -> Solved:
        """With noise, a change in chi^2 of a thousandth means nothing."""
        return ansatz.solve(theta, 1e-3 / len(ansatz.rows.p) if self.setting.noisy else 1e-7)

    def _refined(self, fit: Solved, extend: Callable[[Ansatz, Array], Ansatz]) -> Solved | None:
        ansatz = extend(fit.ansatz, fit.theta)
        if ansatz.dof() >= MIN_DOF:
            return self._solve(ansatz, fit.theta)
        return None

    @staticmethod
    def _improves(plain: Solved | None, corrected: Solved) -> bool:
        if plain is None:
            return False
        gain = (plain.chi2 - corrected.chi2) / max(1, corrected.chi2 / corrected.dof)
        return chdtrc(max(1, plain.dof - corrected.dof), max(0, gain)) < CLEAR

    def shows_correction(self, choice: Choice) -> bool:
        return choice.order > 0 and self._improves(self[choice._replace(order=0)], self.solved(choice))

    def __getitem__(self, choice: Choice) -> Solved | None:
        if choice not in self.fits:
            exists = min(choice) >= 0 and choice.window <= WINDOWS and choice.smallest < len(self.smallest)
            self.fits[choice] = self._fit(choice) if exists else None
        return self.fits[choice]

    def solved(self, choice: Choice) -> Solved:
        found = self[choice]
        assert found is not None
        return found

    def variants(self, choice: Choice) -> list[Solved]:
        """With a narrower window, without the smallest size, with a further term; or else the reverse."""
        found = []
        for axis in Choice._fields:
            # With noise, dropping a correction that the fit has measured shows its size, not its doubt.
            steps = (1,) if axis == "order" and self.setting.noisy else (1, -1)
            options = (self[choice._replace(**{axis: getattr(choice, axis) + step})] for step in steps)
            if variant := next(filter(None, options), None):
                found.append(variant)
        return found

    def shifts(self, choice: Choice) -> Array:
        """[variant, parameter]"""
        own = self.solved(choice).theta
        return np.reshape([variant.theta - own for variant in self.variants(choice)], (-1, len(own)))

    def significances(self, choice: Choice) -> Array:
        """Each variant's shifts in p_c and the exponents, in units of what noise would cause."""
        own = self.solved(choice)
        others = np.reshape([variant.sigma for variant in self.variants(choice)], (-1, len(own.theta)))
        variance = np.abs(others**2 - own.sigma**2) + (LEAST_SHIFT_NOISE * own.sigma) ** 2
        noise = np.sqrt(variance * max(1, own.chi2 / own.dof)) + 1e-300
        return (np.abs(self.shifts(choice)) / noise)[:, :OMEGA]

    def shifts_with_logarithm(self, choice: Choice) -> Array:
        """A free omega can pass for a logarithm in the correction, where no other variant shows it."""
        own = self.solved(choice)
        trials = [replace(own.ansatz, order=2, with_logarithm=True)] if choice.order else []
        if own.ansatz.free[OMEGA]:
            # A perfect fit would not move by itself, so a steeper omega is tried too.
            bounds = np.vstack([own.ansatz.bounds[:OMEGA], [1.5 * own.theta[OMEGA]] * 2])
            trials.append(replace(trials[0], bounds=bounds))
        fits = [trial.solve(own.theta) for trial in trials if trials[0].dof() >= 1]
        shifts = [fit.theta - own.theta for fit in fits if fit.chi2 <= 2 * own.chi2]
        return np.reshape(shifts, (-1, len(own.theta)))

    def candidates(self, order: int) -> list[Choice]:
        """From the most rows to the fewest."""
        grid = product(range(1 if self.setting.window else WINDOWS), self.choosable)
        enough = [(w, s) for w, s in grid if s == 0 or len(self.sizes) - self.smallest[s] >= 3 + order]
        ranked = sorted(enough, key=lambda c: -(SHRINK ** c[0]) * (len(self.sizes) - self.smallest[c[1]]))
        return [Choice(*pair, order) for pair in ranked]

    def first_consistent(self, order: int, known_errors: bool) -> Choice | None:
        """The largest candidate that passes the chi^2 test; if possible, one that no variant moves."""
        passing = []
        for choice in filter(self.__getitem__, self.candidates(order)):
            fit = self.solved(choice)
            if chdtrc(fit.dof, fit.chi2 / (1 if known_errors else ESTIMATED_NOISE_SLACK)) > LEVEL:
                if (self.significances(choice) < SIGNIFICANT).all():
                    return choice
                passing.append(choice)
        return passing[0] if passing else None

    def steadiest(self, order: int) -> Choice | None:
        """The candidate that its variants move least."""

        def unsteadiness(choice: Choice) -> float:
            own = self.solved(choice)
            moved = np.abs(self.shifts(choice)).max(axis=0, initial=0)
            if self.setting.noisy:
                moved = np.hypot(moved, own.sigma * np.sqrt(own.chi2 / own.dof))
            return float(np.sum(np.log(moved[P_C:OMEGA] + 1e-12)))

        possible = [choice for choice in self.candidates(order) if self[choice]]
        # A window too narrow for a further term would only look steady.
        possible = [choice for choice in possible if self[choice._replace(order=order + 1)]] or possible
        return min(possible, key=unsteadiness, default=None)
