"""The crossing of the curves y_1(p) and y_2(p) of two sizes.

Noisy curves are smoothed. Exact ones are splines, and their error includes how far the crossing moves with
splines of a lower degree. If the curves have the slopes s_i and the errors e_i there, then

    dp = sqrt(e_1^2 + e_2^2) / |s_2 - s_1|,    dy = sqrt((s_2 e_1)^2 + (s_1 e_2)^2) / |s_2 - s_1|.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.fss.fit import Estimate, UnsupportedFit, sizes_of
from dkqs.fss.smoothing import Reading, Smoothed

Curve = Callable[[Array], Reading]
MIN_VALUES = 4  # of p; a cubic spline needs them
GRID = 401  # values of p on which crossings are bracketed
NEAREST_ROWS = 25  # of a curve, the fewest that are smoothed round a crossing
MOST_ROWS = 120  # that are smoothed at once; the time grows as their cube
SMALLEST_ERROR = 1e-3  # of a curve's largest; no smooth curve would meet that of a tail near 0
PARTED = 3.0  # errors; two curves that are closer may be one
TOO_ROUGH = 1.3  # times the error bars; a smaller excess is common by chance
VALUES_FOR_NOISE = 8  # with fewer, noise cannot be told from bends
NOT_STEEPER = "the larger size's curve is not the steeper one here, so this may not be the critical crossing"


class OutOfRange(UnsupportedFit):
    """The crossing lies at or beyond the end of the values of p."""


class TooClose(UnsupportedFit):
    """Noise hides the crossing, which sizes further apart may show."""


class _Found(NamedTuple):
    sizes: list[float]
    p: Estimate
    y: Estimate
    samples: Array | None = None
    reason: str = ""


class Crossing(_Found):
    """The crossing of the curves of two sizes, or the reason why they have none.

    Attributes:
        sizes: The smaller and the larger L.
        p, y: The place and the height of the crossing, each with its error; NaN if there is none.
        samples: For noisy data, resampled values of p, with the noise that neighbouring crossings share.
        reason: Why there is no crossing; empty if there is one.
        cautions, caution: Each `Caution` that casts doubt on it, and all of them as one text.
    """

    # These are no fields, so that a crossing unpacks into five.
    cautions: Sequence[Caution] = ()
    caution: str = ""
    is_out_of_range: bool = False

    def __repr__(self) -> str:
        return f"Crossing({self.sizes}, {self.reason or f'p={self.p}, y={self.y}'})"

    def cautioned(self, *cautions: Caution) -> Self:
        """Set its cautions, and return it."""
        self.cautions = list(cautions)
        self.caution = "; ".join(cautions)
        return self


class _Local(NamedTuple):
    """A curve at one p."""

    y: float
    error: float
    slope: float

    @classmethod
    def of(cls, curve: Curve, p: float, step: float) -> "_Local":
        """Evaluate a curve at p, with its slope by a central difference."""
        heights, errors = curve(np.array([p - step, p, p + step]))
        before, y, after = heights
        _, error, _ = errors
        return cls(y, error, slope=(after - before) / (2 * step))


def _errors_of_crossing(small: _Local, large: _Local) -> tuple[float, float]:
    """Propagate the errors of two curves to the p and the y of their crossing."""
    errors = np.array([small.error, large.error])
    opposite_slopes = np.array([large.slope, small.slope])
    steepening = large.slope - small.slope
    p_error = np.linalg.norm(errors) / abs(steepening)
    return float(p_error), float(np.linalg.norm(errors * opposite_slopes / steepening))


class _Stretch(NamedTuple):
    """A part of the grid in which the curves change places."""

    is_critical: bool
    parting: float  # how far they part, on the side where that is less
    p: Array

    @property
    def cautions(self) -> list[Caution]:
        if self.is_critical:
            return []
        return [Caution("crossing_not_critical", NOT_STEEPER)]


def _size(rows: pd.DataFrame) -> float:
    return rows["L"].iloc[0]


def shared_grid(pair: list[pd.DataFrame], p_range: tuple[float, float] | None) -> Array:
    """Values of p that both sizes span, as fine as the rows are, wherever they crowd."""
    for rows in pair:
        if rows["p"].nunique() < MIN_VALUES:
            raise UnsupportedFit(
                f"a crossing needs {MIN_VALUES} values of p a size: add some at L = {_size(rows):g}"
            )
    low = max(rows["p"].min() for rows in pair)
    high = min(rows["p"].max() for rows in pair)
    if low >= high:
        raise UnsupportedFit("the two ranges of p do not overlap: add values of p that they share")
    if p_range:
        start, end = p_range
        if start >= high or end <= low:
            raise UnsupportedFit(f"the two sizes share only p from {low:g} to {high:g}: move p_range there")
        low, high = np.clip(p_range, low, high)
    small, large = pair
    values = np.unique(np.clip([low, high, *small["p"], *large["p"]], low, high))
    return np.quantile(values, np.linspace(0, 1, GRID))


def _stretches(small: Curve, large: Curve, grid: Array, falling: bool | None) -> list[_Stretch]:
    """Find the stretches in which the curves change places the way that `falling` asks for."""
    of_small = small(grid)
    of_large = large(grid)
    gap = of_large.y - of_small.y
    between = f"between p = {grid[0]:g} and {grid[-1]:g}"
    if np.ptp(np.sign(gap)) == 0:
        raise OutOfRange(f"no crossing {between}: widen the range of p, or check y_exponent")
    parted = np.flatnonzero(np.abs(gap) > PARTED * np.hypot(of_small.error, of_large.error))
    changes_of_sign = np.flatnonzero(np.diff(gap[parted] > 0))
    sides = np.split(parted, changes_of_sign + 1)
    if len(sides) < 2:
        raise TooClose("the curves do not part beyond their errors: widen the range of p, or add statistics")

    found = []
    for left, right in pairwise(sides):
        start = left[-1]
        end = right[0]
        falls = gap[start] > 0
        if falling is not None and falling != falls:
            continue
        rise_small = of_small.y[end] - of_small.y[start]
        rise_large = of_large.y[end] - of_large.y[start]
        # At a transition both curves run the same way, and that of the larger size more steeply.
        # Where one overshoots, or where they merge, it is otherwise.
        is_critical = rise_small * rise_large > 0 and abs(rise_large) > abs(rise_small)
        parting = min(np.abs(gap[left]).max(), np.abs(gap[right]).max())
        found.append(_Stretch(is_critical, parting, grid[start : end + 1]))
    if not found:
        raise OutOfRange(f"no crossing {between} runs that way: leave out falling")
    return found


def _critical_stretch(small: Curve, large: Curve, grid: Array, falling: bool | None) -> _Stretch:
    """Choose the stretch that looks critical; of two, the one round which the curves part twice as far."""
    stretches = _stretches(small, large, grid, falling)
    stretches.sort(key=lambda stretch: (stretch.is_critical, stretch.parting))
    best = stretches.pop()
    if stretches:
        alternative = stretches.pop()
        if alternative.is_critical == best.is_critical and alternative.parting > best.parting / 2:
            places = f"{np.mean(alternative.p):.5g} and {np.mean(best.p):.5g}"
            raise UnsupportedFit(
                f"cannot tell which of the crossings near p = {places} is critical: give p_range"
            )
    return best


def _height(curve: Curve, p: float) -> float:
    return curve(np.array([p])).y.item()


def _root(small: Curve, large: Curve, grid: Array, near: float) -> float:
    """The crossing on the grid that is nearest the given p."""
    gap = large(grid).y - small(grid).y
    cells = np.flatnonzero(np.diff(gap > 0))
    if not len(cells):
        raise OutOfRange("the crossing is at the edge of the range: widen the range of p")
    middles = (grid[cells] + grid[cells + 1]) / 2
    cell = cells[np.abs(middles - near).argmin()]
    low, high = grid[cell : cell + 2]
    return brentq(lambda p: _height(large, p) - _height(small, p), low, high, xtol=1e-10 * (high - low))


def _spline(rows: pd.DataFrame, degree: int) -> Curve:
    spline = make_interp_spline(rows["p"], rows["y"], k=degree)
    return lambda at: Reading(spline(at), np.interp(at, rows["p"], rows["dy"]))


def _splines(rows: pd.DataFrame) -> tuple[Curve, Curve]:
    """Lay two splines through exact values; the second has a lower degree."""
    if rows["p"].duplicated().any():
        raise UnsupportedFit(f"L = {_size(rows):g} has several y at one p: add error bars, or keep one")
    if len(rows) > 5:
        return _spline(rows, 5), _spline(rows, 3)
    return _spline(rows, 3), _spline(rows, 2)


def exact_crossing(pair: list[pd.DataFrame], grid: Array, falling: bool | None) -> Crossing:
    """Cross two exact curves. `pair` has the smaller size's rows and the larger's, with faint noise as dy."""
    small_rows, large_rows = pair
    small, rough_small = _splines(small_rows)
    large, rough_large = _splines(large_rows)
    stretch = _critical_stretch(small, large, grid, falling)
    p = _root(small, large, grid, near=stretch.p.mean())
    rough_p = _root(rough_small, rough_large, grid, near=stretch.p.mean())
    y = _height(large, p)
    rough_y = _height(rough_large, rough_p)
    step = 1e-6 * np.ptp(grid)
    p_error, y_error = _errors_of_crossing(_Local.of(small, p, step), _Local.of(large, p, step))
    crossing = Crossing(
        sizes=sizes_of([_size(rows) for rows in pair]),
        p=Estimate(p, float(np.hypot(rough_p - p, p_error))),
        y=Estimate(y, float(np.hypot(rough_y - y, y_error))),
    )
    return crossing.cautioned(*stretch.cautions)


class NoisyCurve(NamedTuple):
    """The rows of one size, and the smooth curve through at most MOST_ROWS of them."""

    rows: pd.DataFrame
    smooth: Smoothed
    known_errors: bool

    @classmethod
    def through(cls, rows: pd.DataFrame, known_errors: bool) -> "NoisyCurve":
        """Smooth the rows, or evenly spaced ones if they are too many."""
        kept = rows
        if len(rows) > MOST_ROWS:
            kept = rows.iloc[np.linspace(0, len(rows) - 1, MOST_ROWS).astype(int)]
        dy = kept["dy"].clip(lower=SMALLEST_ERROR * kept["dy"].max())
        smooth = Smoothed(kept["p"].to_numpy(), kept["y"].to_numpy(), dy.to_numpy(), known_errors)
        return cls(rows, smooth, known_errors)

    def near(self, p: float) -> "NoisyCurve":
        """The curve of the nearest third of the rows. Far features need not decide how it is smoothed."""
        count = min(MOST_ROWS, max(NEAREST_ROWS, len(self.rows) // 3))
        distance = (self.rows["p"] - p).abs()
        nearest = self.rows.loc[distance.nsmallest(count).index].sort_index()
        if len(nearest) == len(self.rows):
            return self
        return NoisyCurve.through(nearest, self.known_errors)

    def resampled(self, p: float, error: float, of_rows: Array, between_rows: Array) -> Array:
        """Resample the curve's shift at p, from the noise of the table's rows and the rest of its error."""
        response = self.smooth.response(p)
        rest = np.sqrt(max(0, error**2 - float(response @ response)))
        return response @ of_rows[self.rows.index] + rest * between_rows


def _cautions_of_noise(small: NoisyCurve, large: NoisyCurve) -> Iterator[Caution]:
    if small.known_errors:
        factor = max(small.smooth.factor, large.smooth.factor)
        if factor > TOO_ROUGH:
            yield Caution(
                "errors_too_small",
                f"no smooth curve fits within dy, so dy is enlarged up to {factor:.2g} times",
            )
    elif min(len(small.rows), len(large.rows)) < VALUES_FOR_NOISE:
        yield Caution(
            "noise_uncertain",
            "too few values of p to be sure of the noise; if there is none, add a column dy of zeros",
        )


def noisy_crossing(
    small: NoisyCurve, large: NoisyCurve, grid: Array, falling: bool | None, of_rows: Array, own: Array
) -> Crossing:
    """Cross two noisy curves. `of_rows` is normal noise as [row, resample]; `own` has a row a curve."""
    stretch = _critical_stretch(small.smooth, large.smooth, grid, falling)
    rough_p = _root(small.smooth, large.smooth, grid, near=stretch.p.mean())

    small = small.near(rough_p)
    large = large.near(rough_p)
    low = max(grid.min(), small.smooth.p.min(), large.smooth.p.min())
    high = min(grid.max(), small.smooth.p.max(), large.smooth.p.max())
    p = _root(small.smooth, large.smooth, np.linspace(low, high, GRID), near=rough_p)

    step = 1e-3 * (high - low)
    of_small = _Local.of(small.smooth, p, step)
    of_large = _Local.of(large.smooth, p, step)
    steepening = of_large.slope - of_small.slope
    p_error, y_error = _errors_of_crossing(of_small, of_large)
    if p_error > (high - low) / 4:
        raise TooClose("the curves cross too flatly to say where: add statistics")

    own_small, own_large = own
    move_small = small.resampled(p, of_small.error, of_rows, own_small)
    move_large = large.resampled(p, of_large.error, of_rows, own_large)
    crossing = Crossing(
        sizes=sizes_of([_size(small.rows), _size(large.rows)]),
        p=Estimate(p, p_error),
        y=Estimate(float(of_large.y), y_error),
        samples=p + (move_small - move_large) / steepening,
    )
    return crossing.cautioned(*stretch.cautions, *_cautions_of_noise(small, large))
