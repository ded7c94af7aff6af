"""The exponents at a threshold, from the last round of runs and from seeds.

At p_c the activity falls as t^-delta, the order parameter as t^(-beta/nu_par), the correlation length grows
as t^(1/z), and the number of active sites from a seed as t^theta. The fit of the round gives 1/nu_par. Then

    nu_perp = nu_par / z,    beta/nu_perp = z beta/nu_par.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkqs.fss.curves import Curve
from dkqs.fss.fit import UNKNOWN, Estimate
from dkqs.fss.spreading import NUMBER, RADIUS, SLOPE, fit_seeds, power_of
from dkqs.fss.time_scaling import power_at
from dkqs.locating.bracket import Boundary
from dkqs.locating.classes import LOGARITHM, MEAN_FIELD_FROM, POWER, has_disorder
from dkqs.locating.curves import density, domain_size
from dkqs.locating.decay import Round
from dkqs.locating.family import rounded
from dkqs.locating.runs import LAG, Effort
from dkqs.locating.seed_rounds import BySeeds
from dkqs.locating.seeds import Spreading, can_be_seeded, spreading_at
from dkqs.locating.spreading import background_of, from_seeds
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.sectors import conserved_by

NO_EXPONENTS = dict.fromkeys(("z", "beta_over_nu", "nu_perp", "delta", "theta", "nu_par"), UNKNOWN)
SPREADING_SHARE = 0.1  # of the last round's work
SEEDS_EARLIER = 2  # times, or a factor of 2, since a seed is more sensitive to p than a decay
SLOWEST_POWER = 0.2  # of the walls in the plane; 1/ln t looks like 0.1, and no other class is below 0.4


class Exponents(NamedTuple):
    """The exponents that the runs give, with their drifts and the curves of the seeds."""

    estimates: dict[str, Estimate]
    drifts: dict[str, float]  # the latest change of the effective delta and z
    seeds: list[Curve]
    form: str = POWER


def _inverse(estimate: Estimate) -> Estimate:
    if estimate.value > 0:
        return Estimate(1 / estimate.value, estimate.error / estimate.value**2)
    return UNKNOWN


def _product(one: Estimate, other: Estimate) -> Estimate:
    return Estimate(one.value * other.value, math.hypot(one.error * other.value, one.value * other.error))


def _times(factor: float, estimate: Estimate) -> Estimate:
    return Estimate(factor * estimate.value, abs(factor) * estimate.error)


def _named(
    inv_z: Estimate, inv_nu: Estimate, beta_over_nu_par: Estimate, delta: Estimate, theta: Estimate
) -> dict[str, Estimate]:
    z, nu_par = _inverse(inv_z), _inverse(inv_nu)
    values = z, _product(beta_over_nu_par, z), _product(nu_par, inv_z), delta, theta, nu_par
    return dict(zip(NO_EXPONENTS, values, strict=True))


def _drift_at(curves: Sequence[Curve], p_c: float) -> float:
    """Measure how much the slope against ln t at p_c changes between the last two spans of a factor 8."""
    below, middle, above = curves
    if len(middle.t) <= 2 * LAG:
        return math.nan
    changes = []
    for curve in curves:
        late = curve.slope(LAG)
        early = curve.slope(LAG, end=-1 - LAG)
        changes.append(late.value - early.value)
    # Lagrange's weights for the three values, at the threshold.
    u = (p_c - middle.p) / ((above.p - below.p) / 2)
    parabola = np.array([u * (u - 1) / 2, 1 - u**2, u * (u + 1) / 2])
    return float(abs(parabola @ changes))


def _inv_z_of(runs: Spreading, p_c: Estimate) -> Estimate:
    return _times(1 / 2, power_of(runs.curves.first(runs.small_times), RADIUS, p_c))


def exponents_of_seeds(found: BySeeds) -> Exponents:
    """Take all from the free fit of seeds. Their survival falls as the order parameter does."""
    runs, fit = found.last.runs, found.last.free
    assert fit is not None
    inv_nu = power_of(runs.curves, SLOPE, fit.p_c)
    estimates = _named(_inv_z_of(runs, fit.p_c), inv_nu, fit.delta, fit.delta, fit.theta)
    return Exponents(estimates, {}, [runs.curves.curve(NUMBER)])


def _can_seed(boundary: Boundary) -> bool:
    """Whether a seed in the empty lattice spreads as the active phase does in its absorbing one."""
    process = boundary.active.runs.process
    assert isinstance(process, LatticeProcess)
    if boundary.has_two_ends or has_disorder(process) or conserved_by(process) == "number":
        return False
    return background_of(boundary) == process.states[BACKGROUND] and can_be_seeded(process)


def _spreading(
    p_c: Estimate, boundary: Boundary, last: Round, inv_nu: float, effort: Effort
) -> tuple[Estimate, Estimate, list[Curve]]:
    """Measure theta and 1/z, and return them with the curves of any seeds.

    On a lattice 1/z comes from the radius of a seed's offspring. The gaps in a decay serve where there is no
    seed, but from four dimensions on they follow the density, and not the correlations.
    """
    work = SPREADING_SHARE * last.work
    dimension = boundary.order_parameter.dimension
    of_gaps = power_at(last.lengths, p_c, inv_nu) if dimension < MEAN_FIELD_FROM else UNKNOWN
    if not isinstance(last.middle.process, LatticeProcess):
        curves = from_seeds(boundary, last, work, effort)
        return power_at(curves, p_c, inv_nu) if curves else UNKNOWN, of_gaps, curves
    if not _can_seed(boundary):
        return UNKNOWN, of_gaps, []
    times = last.middle.t[:-SEEDS_EARLIER]
    runs = spreading_at(boundary.family, rounded(p_c.value, p_c.error), times, work, effort)
    if (fit := fit_seeds(runs.curves, p_c)) is None:
        return UNKNOWN, of_gaps, []
    theta = fit.theta if math.isfinite(fit.quality) else UNKNOWN
    return theta, _inv_z_of(runs, p_c), [runs.curves.curve(NUMBER)]


def exponents_at(p_c: Estimate, boundary: Boundary, last: Round | None, effort: Effort) -> Exponents:
    """Fit the exponents to a decay, with some runs from seeds; all are unknown without a fitted round."""
    if last is None or last.fit is None:
        return Exponents(NO_EXPONENTS, {}, [])
    inv_nu = last.fit.inv_nu
    measured = inv_nu if last.fit.has_free_nu else UNKNOWN
    activities = [density(runs, boundary.activity) for runs in last.runs]
    has_walls = boundary.has_walls or (boundary.has_two_ends and boundary.order_parameter.dimension == 2)
    if has_walls and -activities[1].slope(LAG).value < SLOWEST_POWER:
        size = domain_size(last.middle, boundary.activity)
        inv_z = size.slope(len(size.t) - 1)  # it is too noisy for a fit with corrections
        return Exponents(_named(inv_z, measured, UNKNOWN, UNKNOWN, UNKNOWN), {}, [], form=LOGARITHM)
    theta, inv_z, seeds = _spreading(p_c, boundary, last, inv_nu.value, effort)
    delta = _times(-1, power_at(activities, p_c, inv_nu.value))
    # The order parameter is the activity, except between two absorbing ends.
    of_order = _times(-1, power_at(last.curves, p_c, inv_nu.value)) if boundary.has_two_ends else delta
    estimates = _named(inv_z, measured, of_order, delta, theta)
    drifts = {"delta": _drift_at(activities, p_c.value)}
    if boundary.order_parameter.dimension < MEAN_FIELD_FROM:
        drifts["z"] = estimates["z"].value ** 2 * _drift_at(last.lengths, p_c.value)
    return Exponents(estimates, drifts, seeds)
