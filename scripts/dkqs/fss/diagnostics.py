"""Checks for what can make a collapse wrong beyond its errors. Each adds its caution to the collapse."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.special import chdtr, chdtrc

from dkqs.cautions import Caution
from dkqs.fss.ansatz import Solved
from dkqs.fss.crossing_limits import CLEAR_MOVE
from dkqs.fss.forms import INV_NU, P_C, Y_EXPONENT, PowerLaw, Rows
from dkqs.fss.model_selection import IMMATERIAL, Selection
from dkqs.fss.noise import serial_correlation
from dkqs.fss.search import MIN_DOF
from dkqs.fss.systematics import SAFETY, TOO_GOOD

# The codes, with each cause before its symptoms.
OF_FIT = ("threshold_may_vanish", "form_in_doubt", "undetermined", "not_asymptotic", "poor_fit", "few_sizes")
OF_NOISE = ("errors_too_small", "errors_too_large", "noise_uncertain")
ROWS_FOR_NOISE = 12  # a size; fewer give too few differences to tell noise from bends
ON_GRID = 0.6  # the share of distinct x among the rows, below which the sizes' grids coincide
SAME_X = 0.05  # of the usual distance between two rows
LARGE_CORRECTION = 0.5  # of y, in most rows
RUNS_OFF = 0.2  # the share of itself by which p_c moves; a true threshold moves by a few per cent


def _grids_coincide(u: NDArray) -> bool:
    """Whether many rows share their value of the compressed x, u, with a row of another size."""
    spacing = np.median(np.abs(np.diff(u)))
    gaps = np.diff(np.sort(u))
    distinct = 1 + np.sum(gaps > SAME_X * spacing)
    return distinct <= ON_GRID * len(u)


def _moved_off_grid(best: Solved, every: Rows) -> Rows:
    """Interpolate every second size to halfway between its own rows, through all the rows that it has."""
    rows = best.ansatz.rows
    p = rows.p.copy()
    y = rows.y.copy()
    for size in np.unique(rows.log_L)[::2]:
        own = np.flatnonzero(rows.log_L == size)
        curve = every.take(every.log_L == size)
        u = np.arcsinh(curve.x(best.theta) / best.ansatz.width)
        if len(own) < 2 or len(set(u)) < len(u):
            continue
        old_u = u[np.isin(curve.p, p[own])]
        new_u = np.append((old_u[:-1] + old_u[1:]) / 2, old_u[-1])
        spline = make_interp_spline(u, np.column_stack([curve.p, curve.y]), k=min(7, len(u) - 1))
        p[own], y[own] = spline(new_u).T
    return rows._replace(p=p, y=y)


def _check_for_lock(selection: Selection) -> None:
    """Caution if the fit depends on the sizes' scaled grids coinciding, for then any f fits."""
    best = selection.best
    rows = best.ansatz.rows
    u = np.arcsinh(rows.x(best.theta) / best.ansatz.width)
    if not (best.ansatz.free[INV_NU] and _grids_coincide(u)):
        return
    # A grid may also be laid out so on purpose. Then moving the rows off it changes nothing.
    off_grid = replace(best.ansatz, rows=_moved_off_grid(best, selection.search.rows))
    shift = off_grid.solve(best.theta).theta - best.theta
    moved = abs(shift[INV_NU])
    if moved > 3 * selection.errors[INV_NU]:
        selection.allow_for(SAFETY * shift)
        if moved > IMMATERIAL:
            selection.caution(
                "locked_to_grid",
                "the fit may be locked onto the grid, for the sizes' values of x coincide: "
                "add rows between the present ones, or set a narrower window",
            )


def _of_two_sizes(selection: Selection, sizes: NDArray) -> Solved | None:
    """Collapse two sizes with no correction. They cannot tell y_exponent from p_c, so it is held."""
    best = selection.best
    rows = selection.search.rows
    x = rows.x(best.theta)
    window = best.ansatz.rows.x(best.theta)
    rows = rows.take(np.isin(rows.log_L, sizes) & (x >= window.min()) & (x <= window.max()))
    bounds = best.ansatz.bounds.copy()
    bounds[Y_EXPONENT] = best.theta[Y_EXPONENT]
    degree = max(2, min(best.ansatz.degree, len(rows.p) // 3))
    pair = replace(best.ansatz, rows=rows, bounds=bounds, order=0, degree=degree, next_terms=None)
    if len(np.unique(rows.log_L)) < 2 or pair.dof() < MIN_DOF:
        return None
    return pair.solve(best.theta, tol=1e-3)


def _check_for_threshold(selection: Selection) -> None:
    """Caution if a p_c that cannot be negative sinks with L; a correction hides that it tends to 0."""
    p = selection.data["p"]
    if selection.form.in_time or not selection.best.ansatz.free[P_C] or p.min() < 0:
        return
    sizes = selection.search.sizes
    small, large = (_of_two_sizes(selection, pair) for pair in (sizes[:2], sizes[-2:]))
    is_sinking = False
    if small and large:
        fall = small.theta[P_C] - large.theta[P_C]
        noise = np.hypot(small.sigma_by_scatter[P_C], large.sigma_by_scatter[P_C])
        is_sinking = fall > max(RUNS_OFF * small.theta[P_C], CLEAR_MOVE * noise)
    if is_sinking or selection.best.theta[P_C] < CLEAR_MOVE * selection.errors[P_C]:
        selection.caution(
            "threshold_may_vanish",
            "p_c may tend to 0 as the sizes grow, so there may be no threshold: look at the crossings",
        )


def _check_size_of_correction(selection: Selection) -> None:
    """Caution if the correction is so large that it may stand in for a factor that the form lacks."""
    best = selection.best
    rows = best.ansatz.rows
    at = best.ansatz.evaluate(best.theta)
    is_largest = rows.log_L == rows.log_L.max()
    correction = (at.correction * rows.form.weighted(rows, best.theta).scale)[is_largest]
    if np.median(np.abs(correction) - LARGE_CORRECTION * np.abs(at.level[is_largest])) > 0:
        selection.caution(
            "form_in_doubt",
            "even at the largest size the correction is as large as y, so the form may be wrong",
        )


def _check_noise(selection: Selection) -> None:
    best = selection.best
    search = selection.search
    known_errors = "dy" in selection.data
    factor = selection.enlargement
    if factor > 1:
        selection.caution(
            "errors_too_small", f"the rows scatter {factor:.2g} times more than dy says, so dy is enlarged"
        )
    # The residuals of a poor fit are correlated by its misfit.
    correlation = selection.noisy and chdtrc(best.dof, best.chi2) > TOO_GOOD and serial_correlation(best)
    if correlation:
        selection.notes.append(
            f"successive rows are correlated by {correlation:.2f}, which the errors allow for"
        )
    fitted_y = selection.data["y"][search.chosen[selection.choice]]
    saturated = fitted_y.isin([0, 1]).sum()  # these cannot scatter
    if known_errors and not correlation and chdtr(max(1, best.dof - saturated), best.chi2) < TOO_GOOD:
        selection.caution(
            "errors_too_large",
            "the scatter is below the error bars: they are too large, or the rows are correlated",
        )
    if selection.noisy and not known_errors:
        selection.notes.append("there is no dy, so the noise is estimated from the scatter")
        if len(search.rows.p) < ROWS_FOR_NOISE * len(search.sizes):
            selection.caution(
                "noise_uncertain",
                "too few values of p to be sure of the noise; if there is none, add a column dy of zeros",
            )
    if len(search.sizes) == 3 and not selection.noisy:  # noisy rows have errors that allow for it
        selection.caution(
            "few_sizes", "three sizes can hide a further correction, and so understate the errors"
        )


def foremost(cautions: list[Caution]) -> list[Caution]:
    """Keep one caution about the fit and one about the noise. The others follow from those, or deny them."""
    found = {caution.code: caution for caution in reversed(cautions)}
    kept = [next((found[code] for code in codes if code in found), None) for codes in (OF_FIT, OF_NOISE)]
    return [*filter(None, kept), *(one for one in cautions if one.code not in OF_FIT + OF_NOISE)]


def run_diagnostics(selection: Selection) -> None:
    """Run every check."""
    _check_noise(selection)
    _check_size_of_correction(selection)
    if isinstance(selection.form, PowerLaw):
        _check_for_threshold(selection)
        _check_for_lock(selection)
