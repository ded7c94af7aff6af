"""The candidates of a collapse, one for each window, smallest size and ansatz, and the rule for choosing."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtrc, expit, fdtrc

from dkqs.fss.ansatz import Ansatz, Rows, Solved
from dkqs.fss.fit import UnsupportedFit
from dkqs.fss.noise import roughness
from dkqs.meanfield import Array

SHRINK = 0.72  # of the rows, from one window to the next
WINDOWS = 8
MAX_SMALLEST_SIZES = 6
MIN_ROWS_A_SIZE = 3
MIN_DOF = 3
SCAN_ROWS = 300
SMOOTH = 0.45  # of the noise
LEVEL = 0.01  # of the statistical tests
PENALTY = 3.0  # on the likelihood of two more terms, between Akaike's and Schwarz's; set by the coverage
SIGNIFICANT = 3.0  # standard deviations of a shift


class Choice(NamedTuple):
    window: int  # 0 is the widest
    smallest: int  # 0 keeps every size
    order: int


class Evidence(NamedTuple):
    chance: float  # that noise alone would suggest so large a correction
    # The error from choosing the plain ansatz, or the corrected one: their difference, by their weights.
    doubt: Array = np.zeros((2, 4))


def _width(x: Array) -> float:
    return float(np.median(np.abs(x))) or 1.0


def _scan(rows: Rows, bounds: Array) -> Array:
    """A start that needs no guess: the best of a grid, refined, on a sample of the largest sizes."""
    large = np.flatnonzero(rows.log_L >= np.unique(rows.log_L)[-4:][0])
    rows = rows.take(large[:: -(-len(large) // SCAN_ROWS)])
    # A few precise rows far from the transition must not decide the start.
    rows = rows._replace(weight=np.minimum(rows.weight, np.median(rows.weight)))
    sizes = np.unique(rows.log_L)
    inside = rows.p[(bounds[0, 0] <= rows.p) & (rows.p <= bounds[0, 1])]
    centres = np.quantile([*inside, *bounds[0]], np.linspace(0.04, 0.96, 17))
    starts = []
    for p_c, inv_nu in product(
        np.unique(centres), np.unique(np.clip([0.25, 0.5, 0.8, 1.2, 1.9], *bounds[1]))
    ):
        heights = [np.interp(p_c, rows.p[rows.log_L == size], rows.y[rows.log_L == size]) for size in sizes]
        slope = np.polyfit(sizes, heights if rows.logarithmic else np.log(np.abs(heights) + 1e-300), 1)[0]
        for y_exponent in [-slope] if rows.logarithmic else [np.clip(-slope, -4, 4), 0]:
            theta = np.clip([p_c, inv_nu, y_exponent, 1], *bounds.T)
            ansatz = Ansatz(rows, bounds, 0, _width(rows.x(theta)), max(2, min(8, len(rows.p) // 4)))
            starts.append((np.sum(ansatz.evaluate(theta)[0] ** 2), theta, ansatz))
    starts.sort(key=lambda start: start[0])
    return min((ansatz.solve(theta, 1e-4) for _, theta, ansatz in starts[:6]), key=lambda fit: fit.chi2).theta


class Search:
    def __init__(
        self,
        rows: Rows,
        bounds: Array,
        noisy: bool,
        window: tuple[float, float] | None,
        log_unit: float,
        all_sizes: bool,
    ) -> None:
        """`log_unit` is the ln L from which `rows.log_L` counts."""
        self.rows, self.bounds, self.noisy, self.window, self.log_unit = rows, bounds, noisy, window, log_unit
        self.sizes, self.start = np.unique(rows.log_L), _scan(rows, bounds)
        # At least three sizes stay, and one more variant drops to two.
        count = max(1, len(self.sizes) - 2)
        kept = np.unique(np.linspace(0, count - 1, min(count, MAX_SMALLEST_SIZES)).round().astype(int))
        self.smallest = [*kept, *([count] if len(self.sizes) > 2 else [])]
        self.choosable = range(1 if all_sizes else len(kept))
        self.fits: dict[Choice, Solved | None] = {}
        self.chosen: dict[Choice, NDArray] = {}
        self.failure = "too few rows lie in the window: add values of p near the transition"

    def _chosen_rows(self, choice: Choice, theta: Array) -> NDArray:
        x, large = self.rows.x(theta), self.rows.log_L >= self.sizes[self.smallest[choice.smallest]]
        if self.window:
            true_x = x * np.exp(theta[1] * self.log_unit)
            inside = (self.window[0] <= true_x) & (true_x <= self.window[1])
        else:
            # Where one size stands alone, it tests nothing.
            ends = np.array(
                [(x[own].min(), x[own].max()) for own in (self.rows.log_L == size for size in self.sizes)]
            )
            low, high = np.sort(ends[:, 0])[1], np.sort(ends[:, 1])[-2]
            inside = (low - 0.1 * (high - low) <= x) & (x <= high + 0.1 * (high - low))
        if (inside := inside & large).any():
            inside &= np.abs(x) <= np.quantile(np.abs(x[inside]), SHRINK**choice.window)
        return inside

    def _overlaps(self, rows: Rows, theta: Array, wanted: int) -> bool:
        x = rows.x(theta)
        curves = [x[rows.log_L == size] for size in np.unique(rows.log_L)]
        curves = [curve for curve in curves if len(curve) >= MIN_ROWS_A_SIZE]
        joined = sum(
            any(
                other is not curve and other.min() < curve.max() and curve.min() < other.max()
                for other in curves
            )
            for curve in curves
        )
        if len(curves) >= wanted > joined:
            self.failure = "the scaled curves do not overlap: add values of p on both sides of the transition"
        return joined >= wanted

    def _fit(self, choice: Choice) -> Solved | None:
        sizes = len(self.sizes) - self.smallest[choice.smallest]
        if sizes < 2 + choice.order:
            return None
        # Each fit starts from a simpler one.
        simpler = (
            choice._replace(order=choice.order - 1)
            if choice.order
            else choice._replace(window=choice.window - 1)
        )
        before = self[simpler] if simpler.window >= 0 else None
        theta, bounds = (before.theta if before else self.start), self.bounds.copy()
        if sizes < 3 + choice.order and choice.order:
            # Too few sizes to fit omega. A slow correction is the one that hides best in exact data.
            bounds[3] = theta[3] if self.noisy or choice.order > 1 else np.clip(0.5, *bounds[3])
        for _ in range(3):
            # A further term is tried on the same rows.
            chosen = self.chosen[simpler] if choice.order and before else self._chosen_rows(choice, theta)
            rows = self.rows.take(chosen)
            if not self._overlaps(rows, theta, min(sizes, max(3, 2 + choice.order))):
                return None
            ansatz = Ansatz(rows, bounds, choice.order, _width(rows.x(theta)), 2)
            if ansatz.dof() < MIN_DOF:
                return None
            solved = ansatz.with_best_degree(theta).solve(theta)
            moved, theta = np.abs(solved.theta - theta), solved.theta
            if (moved <= 0.5 * solved.sigma * np.sqrt(solved.chi2 / solved.dof))[:3].all():
                break
        self.chosen[choice] = chosen
        return solved

    def __getitem__(self, choice: Choice) -> Solved | None:
        if choice not in self.fits:
            exists = (
                0 <= choice.window <= WINDOWS
                and 0 <= choice.smallest < len(self.smallest)
                and choice.order >= 0
            )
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
            options = (self[choice._replace(**{axis: getattr(choice, axis) + step})] for step in (1, -1))
            if variant := next((option for option in options if option), None):
                found.append(variant)
        return found

    def systematic(self, choice: Choice) -> Array:
        """The largest shift of each parameter among the variants."""
        own = self.solved(choice).theta
        return np.max([0 * own, *(np.abs(variant.theta - own) for variant in self.variants(choice))], axis=0)

    def shift_with_logarithm(self, choice: Choice) -> Array:
        """A free omega can pass for a logarithm in the correction, where no other variant shows it."""
        own = self.solved(choice)
        ansatz = replace(own.ansatz, order=2, with_logarithm=True)
        if not choice.order or ansatz.dof() < 1:
            return np.zeros(4)
        # A perfect fit would not move by itself, so a steeper omega is tried too.
        steeper = replace(ansatz, bounds=np.vstack([ansatz.bounds[:3], [1.5 * own.theta[3]] * 2]))
        fits = [ansatz.solve(own.theta), *[steeper.solve(own.theta)] * bool(ansatz.free[3])]
        return np.max([np.abs(fit.theta - own.theta) * (fit.chi2 <= 2 * own.chi2) for fit in fits], axis=0)

    def is_steady(self, choice: Choice) -> bool:
        """Whether noise explains every shift."""
        own = self.solved(choice)
        for variant in self.variants(choice):
            variance = np.abs(variant.sigma**2 - own.sigma**2) + (0.4 * own.sigma) ** 2
            if ((variant.theta - own.theta) ** 2 > SIGNIFICANT**2 * variance * max(1, own.chi2 / own.dof))[
                :3
            ].any():
                return False
        return True

    def is_smoother_than_noise(self) -> bool:
        """Whether the residuals of a flexible fit are far less rough than the noise that was assumed."""
        if not (plain := self[Choice(0, 0, 0)]):
            return False
        corrected = replace(plain.ansatz, order=1, bounds=np.vstack([self.bounds[:3], [1, 1]]))
        rows, fits = plain.ansatz.rows, (plain, corrected.with_best_degree(plain.theta).solve(plain.theta))
        tables = (
            pd.DataFrame({"L": rows.log_L, "p": rows.p, "y": fit.residual})
            for fit in fits
            if fit.dof > len(rows.p) / 3
        )
        return any(roughness(table) < SMOOTH for table in tables)

    def evidence(self) -> Evidence:
        """An F test for the simplest correction, (a + b x)/L, on all sizes and the widest window."""
        simple = self[Choice(0, 0, 0)]
        if len(self.sizes) < 4 or not simple or simple.dof < 2 * MIN_DOF:
            return Evidence(1)
        if not self.noisy or chdtrc(simple.dof, simple.chi2 / 1.5) < LEVEL:
            return Evidence(0)
        bounds = np.vstack([self.bounds[:3], [1, 1]])
        full = replace(simple.ansatz, order=1, bounds=bounds, most_in_correction=1).solve(simple.theta)
        gain = (simple.chi2 - full.chi2) / (full.chi2 / full.dof)
        weight = expit(gain / 2 - PENALTY)
        shift = np.abs(full.theta - simple.theta)
        return Evidence(
            float(fdtrc(2, full.dof, max(0, gain) / 2)), shift * np.sqrt([[weight], [1 - weight]])
        )

    def candidates(self, order: int) -> list[Choice]:
        """From the most rows to the fewest."""
        grid = product(range(1 if self.window else WINDOWS), self.choosable)
        enough = [(w, s) for w, s in grid if s == 0 or len(self.sizes) - self.smallest[s] >= 3 + order]
        ranked = sorted(enough, key=lambda c: -(SHRINK ** c[0]) * (len(self.sizes) - self.smallest[c[1]]))
        return [Choice(*pair, order) for pair in ranked]

    def first_consistent(self, order: int, known_errors: bool) -> Choice | None:
        """The largest candidate that passes the chi^2 test; if possible, one that no variant moves."""
        passing = []
        for choice in filter(self.__getitem__, self.candidates(order)):
            fit = self.solved(choice)
            # Noise that was only estimated is uncertain itself.
            if chdtrc(fit.dof, fit.chi2 / (1 if known_errors else 1.5)) > LEVEL:
                if self.is_steady(choice):
                    return choice
                passing.append(choice)
        return passing[0] if passing else None

    def steadiest(self, order: int) -> Choice:
        """The candidate that its variants move least."""
        possible = [choice for choice in self.candidates(order) if self[choice]]
        if not possible:
            raise UnsupportedFit(self.failure)
        # A window too narrow for a further term would only look steady.
        possible = [choice for choice in possible if self[choice._replace(order=order + 1)]] or possible
        return min(possible, key=lambda choice: np.sum(np.log(self.systematic(choice)[:3] + 1e-12)))
