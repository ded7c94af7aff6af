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
from dkqs.fss.time_scaling import power_at
from dkqs.locating.bracket import Boundary
from dkqs.locating.classes import MEAN_FIELD_FROM
from dkqs.locating.curves import density
from dkqs.locating.decay import Round
from dkqs.locating.runs import LAG, Effort
from dkqs.locating.seed_rounds import SeedRound
from dkqs.locating.seeds import Spreading, can_be_seeded, spreading_at
from dkqs.locating.spreading import background_of, from_seeds
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess

NAMES = ("z", "beta_over_nu", "nu_perp", "delta", "theta", "nu_par")
SPREADING_SHARE = 0.1  # of the last round's work
SEEDS_EARLIER = 2  # times, or a factor of 2, since a seed is more sensitive to p than a decay


class Exponents(NamedTuple):
    """The exponents that the runs give, with their drifts and the curves of the seeds."""

    estimates: dict[str, Estimate]
    drifts: dict[str, float]  # the latest change of the effective delta and z
    seeds: list[Curve]


def _inverse(estimate: Estimate) -> Estimate:
    if estimate.value > 0:
        return Estimate(1 / estimate.value, estimate.error / estimate.value**2)
    return UNKNOWN


def _product(one: Estimate, other: Estimate) -> Estimate:
    return Estimate(one.value * other.value, math.hypot(one.error * other.value, one.value * other.error))


def _negative(estimate: Estimate) -> Estimate:
    return Estimate(-estimate.value, estimate.error)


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


def _curves_of(seeds: list[Spreading]) -> tuple[list[Curve], list[Curve]]:
    radii = [one.radius._replace(y=one.radius.y / 2, deviations=one.radius.deviations / 2) for one in seeds]
    return [one.number for one in seeds], radii


def _spreading(boundary: Boundary, last: Round, effort: Effort) -> tuple[list[Curve], list[Curve]]:
    """Measure a seed's active sites, and a length that grows as t^(1/z), at the round's three values.

    On a lattice that is the radius of the seed's offspring. The gaps in a decay serve where there is no seed,
    but from four dimensions on they follow the density, and not the correlations.
    """
    work = SPREADING_SHARE * last.work
    process = last.middle.process
    if not isinstance(process, LatticeProcess):
        return from_seeds(boundary, last, work, effort), last.lengths
    has_background = background_of(boundary) == process.states[BACKGROUND] and not boundary.has_two_ends
    if not (has_background and can_be_seeded(process)):
        return [], last.lengths if process.lattice.dimension < MEAN_FIELD_FROM else []
    times = last.middle.t[:-SEEDS_EARLIER]
    found = [
        spreading_at(boundary.family, runs.p, times, work / len(last.runs), effort) for runs in last.runs
    ]
    return _curves_of(found)


def exponents_at(
    p_c: Estimate, boundary: Boundary, last: Round | None, of_seeds: SeedRound | None, effort: Effort
) -> Exponents:
    """Fit the exponents; all are unknown without a fitted round. Unless seeds found p_c, this makes runs."""
    if last is None or last.fit is None:
        return Exponents(dict.fromkeys(NAMES, UNKNOWN), {}, [])
    inv_nu = last.fit.inv_nu
    activities = [density(runs, boundary.activity) for runs in last.runs]
    if of_seeds and of_seeds.fit:
        inv_nu = of_seeds.fit.inv_nu  # which has that of the decays before them in it
        seeds, lengths = _curves_of(of_seeds.runs)
    else:
        seeds, lengths = _spreading(boundary, last, effort)
    inv_z = power_at(lengths, p_c, inv_nu.value) if lengths else UNKNOWN
    z = _inverse(inv_z)
    # The order parameter is the activity, except between two absorbing ends.
    beta_over_nu_par = _negative(power_at(last.curves, p_c, inv_nu.value))
    theta = UNKNOWN
    if seeds:
        theta = power_at(seeds, p_c, inv_nu.value)
    estimates = {
        "z": z,
        "beta_over_nu": _product(beta_over_nu_par, z),
        "nu_perp": _product(_inverse(inv_nu), inv_z),
        "delta": _negative(power_at(activities, p_c, inv_nu.value)),
        "theta": theta,
        "nu_par": _inverse(inv_nu),
    }
    drifts = {"delta": _drift_at(activities, p_c.value)}
    if lengths:
        drifts["z"] = z.value**2 * _drift_at(lengths, p_c.value)
    return Exponents(estimates, drifts, seeds)
