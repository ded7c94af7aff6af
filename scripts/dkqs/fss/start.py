"""Where the search for a collapse starts, without a guess from the user."""

from itertools import product

import numpy as np

from dkqs.arrays import Array
from dkqs.fss.ansatz import INV_NU, OMEGA, P_C, Ansatz, Rows

SCAN_ROWS = 300
SCAN_SIZES = 4
CENTRES = np.linspace(0.04, 0.96, 17)  # quantiles of p
SCANNED_EXPONENTS = np.array([0.25, 0.5, 0.8, 1.2, 1.9])
REFINED = 6  # the best of the scan
NARROWINGS = (1, 1 / 3, 1 / 10, 1 / 30)


def usual_width(x: Array) -> float:
    """The scale of x, which is never 0."""
    return float(np.median(np.abs(x))) or 1.0


def _logarithmic_width(x: Array) -> float | None:
    """For x of one sign over several decades, a width so small that asinh x is ln x."""
    low, high = np.sort(np.abs([x.min(), x.max()]))
    if x.min() * x.max() > 0 and high > 100 * low:
        return 0.01 * low
    return None


def _sample(rows: Rows) -> Rows:
    large = np.flatnonzero(rows.log_L >= np.unique(rows.log_L)[-SCAN_SIZES:][0])
    rows = rows.take(large[:: -(-len(large) // SCAN_ROWS)])
    # A few precise rows far from the transition must not decide the start.
    return rows._replace(weight=np.minimum(rows.weight, np.median(rows.weight)))


def _y_exponents(rows: Rows, p_c: float) -> list[float]:
    sizes = np.unique(rows.log_L)
    heights = [np.interp(p_c, rows.p[rows.log_L == size], rows.y[rows.log_L == size]) for size in sizes]
    slope = np.polyfit(sizes, heights if rows.logarithmic else np.log(np.abs(heights) + 1e-300), 1)[0]
    if rows.logarithmic:
        return [-slope]
    return [np.clip(-slope, -4, 4), 0]


def scan(rows: Rows, bounds: Array) -> Array:
    """The best of a grid, refined, on a sample of the largest sizes."""
    rows = _sample(rows)
    inside = rows.p[(bounds[P_C, 0] <= rows.p) & (rows.p <= bounds[P_C, 1])]
    centres = np.unique(np.quantile([*inside, *bounds[P_C]], CENTRES))
    exponents = np.unique(np.clip(np.sign(bounds[INV_NU].sum()) * SCANNED_EXPONENTS, *bounds[INV_NU]))
    starts = []
    for p_c, inv_nu in product(centres, exponents):
        for y_exponent in _y_exponents(rows, p_c):
            theta = np.clip([p_c, inv_nu, y_exponent, 1], *bounds.T)
            width = _logarithmic_width(rows.x(theta)) or usual_width(rows.x(theta))
            ansatz = Ansatz(rows, bounds, 0, width, max(2, min(8, len(rows.p) // 4)))
            starts.append((ansatz.score(theta), theta, ansatz))
    starts.sort(key=lambda start: start[0])
    refined = [ansatz.solve(theta, 1e-4) for _, theta, ansatz in starts[:REFINED]]
    return min(refined, key=lambda fit: fit.chi2).theta


def sharpest_width(rows: Rows, bounds: Array, theta: Array) -> float:
    """The width of asinh at which a series follows f best; a narrow peak needs a small one."""
    rows = _sample(rows)
    x = rows.x(theta)
    order = int(len(np.unique(rows.log_L)) > 2)
    widths = [usual_width(x) * narrowing for narrowing in NARROWINGS]
    widths += filter(None, [_logarithmic_width(x)])
    theta = np.append(theta[:OMEGA], 1)
    scores = [Ansatz(rows, bounds, order, width).with_best_degree(theta).score(theta) for width in widths]
    # A narrower one must be clearly better, by about two terms' worth.
    scores[0] -= 2 * np.log(len(x))
    if best := int(np.argmin(scores)):
        return widths[best]
    return np.inf
