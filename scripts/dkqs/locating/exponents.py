"""The exponents at a threshold, from the last round of runs and from seeds.

At p_c the activity falls as t^-delta, the order parameter as t^(-beta/nu_par), the correlation length grows
as t^(1/z), and the number of active sites from a seed as t^theta. The fit of the round gives 1/nu_par. Then

    nu_perp = nu_par / z,    beta/nu_perp = z beta/nu_par.
"""

import math
from typing import NamedTuple

from dkqs.fss.fit import UNKNOWN, Estimate
from dkqs.locating.bracket import Boundary
from dkqs.locating.curves import Curve, density
from dkqs.locating.decay import Round
from dkqs.locating.runs import Effort
from dkqs.locating.scaling import drift_at, power_at
from dkqs.locating.spreading import from_seeds

NAMES = ("z", "beta_over_nu", "nu_perp", "delta", "theta", "nu_par")
SPREADING_SHARE = 0.1  # of the last round's work


class Exponents(NamedTuple):
    """What the runs give besides the threshold."""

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


def exponents_at(p_c: Estimate, boundary: Boundary, last: Round | None, effort: Effort) -> Exponents:
    """They are all unknown without a fitted round. The seeds take some further work."""
    if last is None or last.fit is None:
        return Exponents(dict.fromkeys(NAMES, UNKNOWN), {}, [])
    inv_nu = last.fit.inv_nu
    activities = [density(runs, boundary.activity) for runs in last.runs]
    seeds = from_seeds(boundary, last, SPREADING_SHARE * last.work, effort)
    inv_z = power_at(last.lengths, p_c, inv_nu.value)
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
    drifts = {"delta": drift_at(activities, p_c.value), "z": z.value**2 * drift_at(last.lengths, p_c.value)}
    return Exponents(estimates, drifts, seeds)
