"""The threshold of a lattice rule, with no bracket given."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from dkqs.api import Parameters, checked_point, solve
from dkqs.arrays import Array
from dkqs.fss.fit import Fit, UnsupportedFit
from dkqs.locating.bracket import SCANNED, rough_thresholds
from dkqs.locating.means import DIFFERENT, by_best_means
from dkqs.locating.rings import fits_on_rings
from dkqs.locating.simulations import fits_of_simulations
from dkqs.locating.strips import fits_on_strips
from dkqs.numerics import progress
from dkqs.numerics.faults import in_our_words
from dkqs.numerics.result import Result
from dkqs.numerics.threads import serial_blas
from dkqs.rules.processes import Lattice
from dkqs.rules.ranges import along
from dkqs.rules.rule import Rule
from dkqs.rules.shipped import RuleLike, as_rule
from dkqs.settings import suggests_keywords

REVISION = 1  # raise it when results change; stored searches are then made again
MODELS_USED = ("exact", "mps", "simulation")  # whose revisions identify a search too
DEFAULT_TOL = 1e-5
SCANNING_STEPS = 3000  # a small ring that needs more is far from any transition
# Jensen, cond-mat/9906036. They are compared with the result, and never enter it.
DIRECTED_PERCOLATION = {"z": 1.580745, "beta_over_nu": 0.252072, "nu_perp": 1.096854}
NUDGE = 1e-4  # of the parameter, for a slope
TOO_ROUGH = 0.1  # relative error of an exponent, beyond which other classes would agree as well


def _universality(fit: Fit) -> str:
    found = {name: fit.estimates[name] for name in DIRECTED_PERCOLATION}
    if off := [
        name
        for name, (value, error) in found.items()
        if abs(value - DIRECTED_PERCOLATION[name]) > DIFFERENT * error
    ]:
        return f"over {DIFFERENT} errors from directed percolation in {', '.join(off)}"
    if not all(error <= TOO_ROUGH * abs(value) for value, error in found.values()):
        return "too rough to compare with directed percolation"
    return "agrees with directed percolation"


def values_to_scan(
    rule: Rule, vary: str, parameters: Parameters, between: Sequence[float] | None
) -> tuple[Callable[[float], Lattice], Array]:
    """The process as a function of the parameter, and where to look. It raises ValueError for bad input."""
    at, values = along(rule, vary, parameters)
    if between is None:
        return at, values
    if len(between) != 2 or not 0 < between[0] < between[1] < math.inf:
        raise ValueError(f"between must be two rising positive values, got {between!r}")
    for end in between:
        at(end)
    return at, np.linspace(between[0], between[1], len(values))


@suggests_keywords
@progress.shown("locating")
@in_our_words("the search")
def locate(
    rule: RuleLike,
    vary: str,
    parameters: Parameters = None,
    *,
    tol: float = DEFAULT_TOL,
    between: Sequence[float] | None = None,
) -> Fit:
    """Find where a lattice rule becomes active, and its exponents there.

    Args:
        rule: As for `solve`.
        vary: The parameter whose threshold is sought.
        parameters: The values of the others.
        tol: The error of the threshold to aim for. A caution says if it is not met.
        between: The positive range to search; by default all valid values from 0.001 to 1000.

    Returns:
        A `Fit` of `p_c`, `z`, `beta_over_nu` and `nu_perp`. Its `method` says what was solved, and its
        `universality` whether the exponents are those of directed percolation.

    Raises:
        UnsupportedFit: The range has no transition, or several.
    """
    if not 0 < tol < math.inf:
        raise ValueError(f"tol must be positive, got {tol!r}")
    own = as_rule(rule)
    at, values = values_to_scan(own, vary, parameters, between)

    @cache
    def ring(L: int, p: float, **options: Any) -> Result:
        progress.report("a ring of %d sites, at %s = %.6g", L, vary, p)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "tau_R")  # it is not used
            return solve("exact", L, rule=own, parameters={**(parameters or {}), vary: p}, **options)

    def simulated(L: int, p: float, seconds: float) -> Result:
        point = checked_point("simulation", L, (None, None), own, {**(parameters or {}), vary: p}, {})
        steps = round(point.options.steps * seconds / point.model.cost(point).seconds)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a point that has not relaxed is left out
            return solve("simulation", L, rule=own, parameters=point.parameters, steps=steps)

    rough = rough_thresholds(partial(ring, tol=1e-9, max_steps=SCANNING_STEPS), values)
    if not rough:
        raise UnsupportedFit(
            f"small rings show no transition for {vary} from {values[0]:.4g} to {values[-1]:.4g}"
        )
    if len(rough) > 1:
        raise UnsupportedFit(
            f"small rings show transitions near {vary} = {', '.join(f'{p:.3g}' for p in rough)}: "
            "choose one with `between`"
        )
    centre, valid, L = rough[0], (values[0], values[-1]), SCANNED[-1]
    slope = (ring(L, centre).log_tau - ring(L, centre * (1 - NUDGE)).log_tau) / (centre * NUDGE)
    with serial_blas():
        means, fit = by_best_means(
            at(centre),
            fits_on_strips(at, centre),
            fits_on_rings(partial(ring, tol=1e-14), centre, valid),
            partial(fits_of_simulations, simulated, slope_a_site=abs(slope) / L, valid=valid),
            tol,
        )
    choices = {
        "method": f"{means} of up to {max(fit.sizes)} sites",
        "universality": _universality(fit),
        "active_side": "above" if slope > 0 else "below",
    }
    return replace(fit, choices=choices)
