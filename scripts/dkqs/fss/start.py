"""The starting point of the search for a collapse, without a guess from the user."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from dkqs.arrays import Array
from dkqs.fss.ansatz import Ansatz, Solved
from dkqs.fss.forms import INV_NU, OMEGA, P_C, Rows

SCAN_ROWS = 300  # enough to show the shape of f, and few enough for some hundred trials
SCAN_SIZES = 4  # the largest, whose corrections are least
CENTRES = np.linspace(0.04, 0.96, 17)  # quantiles of p
SCANNED_EXPONENTS = np.array([0.25, 0.5, 0.8, 1.2, 1.9])  # the usual range of 1/nu and z
REFINED = 6  # the best of the scan
NARROWINGS = (1, 1 / 3, 1 / 10, 1 / 30)  # of the usual width


class _Trial(NamedTuple):
    score: float
    theta: Array
    ansatz: Ansatz


def usual_width(x: Array) -> float:
    """The scale of x, which is never 0."""
    return float(np.median(np.abs(x))) or 1.0


def logarithmic_width(x: Array) -> float | None:
    """Return a width so small that asinh x is ln x, if x has one sign and spans several decades."""
    low, high = np.sort(np.abs([x.min(), x.max()]))
    if x.min() * x.max() > 0 and high > 100 * low:
        return 0.01 * low
    return None


def sample_of(rows: Rows) -> Rows:
    smallest = np.unique(rows.log_L)[-SCAN_SIZES:].min()
    large = np.flatnonzero(rows.log_L >= smallest)
    stride = math.ceil(len(large) / SCAN_ROWS)
    rows = rows.take(large[::stride])
    # A few precise rows far from the transition must not decide the start.
    return rows._replace(weight=np.minimum(rows.weight, np.median(rows.weight)))


def y_exponents(rows: Rows, p_c: float) -> list[float]:
    """Guess y_exponent from how y at p_c changes with L. A y that changes sign may not scale at all."""
    sizes = np.unique(rows.log_L)
    heights = [np.interp(p_c, rows.p[rows.log_L == size], rows.y[rows.log_L == size]) for size in sizes]
    if rows.logarithmic:
        slope, _ = np.polyfit(sizes, heights, 1)
        return [-slope]
    slope, _ = np.polyfit(sizes, np.log(np.abs(heights) + 1e-300), 1)
    return [np.clip(-slope, -4, 4), 0]


def scan(rows: Rows, bounds: Array) -> Solved:
    """Scan a grid of theta on a sample of the largest sizes, and return the best after refining it."""
    rows = sample_of(rows)
    low, high = bounds[P_C]
    inside = rows.p[(low <= rows.p) & (rows.p <= high)]
    centres = np.unique(np.quantile([*inside, low, high], CENTRES))
    sign = np.sign(bounds[INV_NU].sum())  # negative for a time series
    exponents = np.unique(np.clip(sign * SCANNED_EXPONENTS, *bounds[INV_NU]))
    degree = max(2, min(8, len(rows.p) // 4))
    trials = []
    for p_c, inv_nu in product(centres, exponents):
        for y_exponent in y_exponents(rows, p_c):
            theta = np.clip([p_c, inv_nu, y_exponent, 1], *bounds.T)
            x = rows.x(theta)
            width = logarithmic_width(x) or usual_width(x)
            ansatz = Ansatz(rows, bounds, order=0, width=width, degree=degree)
            trials.append(_Trial(ansatz.score(theta), theta, ansatz))
    trials.sort(key=lambda trial: trial.score)
    refined = [trial.ansatz.solve(trial.theta, tol=1e-4) for trial in trials[:REFINED]]
    return min(refined, key=lambda fit: fit.chi2)


def sharpest_width(rows: Rows, bounds: Array, theta: Array) -> float:
    """The width of asinh at which a series follows f best; a narrow peak needs a small one."""
    rows = sample_of(rows)
    x = rows.x(theta)
    order = int(len(np.unique(rows.log_L)) > 2)
    widths = [usual_width(x) * narrowing for narrowing in NARROWINGS]
    if logarithmic := logarithmic_width(x):
        widths.append(logarithmic)
    theta = np.append(theta[:OMEGA], 1)
    scores = [Ansatz(rows, bounds, order, width).with_best_degree(theta).score(theta) for width in widths]
    # A narrower one must be clearly better, by about two terms' worth.
    scores[0] -= 2 * np.log(len(x))
    best = int(np.argmin(scores))
    if best == 0:
        return np.inf
    return widths[best]
