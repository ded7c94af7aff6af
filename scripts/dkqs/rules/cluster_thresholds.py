"""The threshold of the cluster approximation: where its absorbing state turns unstable.

Round a uniform absorbing state, a small density rho grows at a relative rate g(p, rho), and the threshold is
the root of g(p, 0). If lone sites neither die nor multiply, g(p, 0) is 0 over a whole range, and its sign is
only rounding. The root of g(p, rho), at which rho is stationary, is then followed to rho = 0 instead.

With very many absorbing states the frozen background matters, so the state that a dense start settles in is
followed until nothing in it can change.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.optimize import brentq

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.rules.cluster import DILUTE, EXTINCT, SHAPE_TOL, dilute_growth, restlessness, stationary_state
from dkqs.rules.pairs import TwoStates

Family = Callable[[float], TwoStates]  # the process at each value of the parameter

MARGINAL = 10 * SHAPE_TOL  # a growth in a step that may be 0, for its shape is settled no better
PROBE = 0.01  # of a bracket; so far from a true root the growth is well above MARGINAL
FAINT = 1e-3  # a density that is clearly not 0, and yet near the threshold
# Halving, from where growth by triplets is still far above MARGINAL.
FAINT_SHARES = tuple(16 * FAINT / 2**halvings for halvings in range(5))
AGREEMENT = 1e-6  # relative, of the limits with and without the largest of those shares
SETTLED = 1e-7  # relative change of the limit, at which the stationary state has been followed far enough
MOST_APPROACHES = 40  # each halves the distance to the threshold, so by then rounding has taken over
FITTED_POINTS = 5  # more would magnify the errors of the densities
NARROWINGS = 3  # halvings of a bracket, which bring it to where the density is nearly linear


class NoTransition(ValueError):
    """The error for a phase that is the same at all the values."""

    def __init__(self, values: Array, is_active: bool) -> None:
        phase = "active" if is_active else "absorbing"
        super().__init__(
            f"there is no transition from {values[0]:g} to {values[-1]:g}: it is {phase} throughout"
        )


class MarginalGrowth(ValueError):
    """The error for a growth whose sign is not known, so that it cannot place a threshold."""

    def __init__(self, values: Sequence[float]) -> None:
        place = f"from {min(values):g} to {max(values):g}"
        if len(values) == 1:
            place = f"at {values[0]:g}"
        super().__init__(
            f"no threshold can be placed: {place} growth is marginal, "
            "so that a small density neither grows nor decays"
        )


def _at_zero(densities: Sequence[float], values: Sequence[float]) -> float:
    """Extrapolate the polynomial through these points to a density of 0, in Lagrange's form."""
    total = 0.0
    for own, value in zip(densities, values, strict=True):
        total += value * math.prod([other / (other - own) for other in densities if other != own])
    return float(total)


def _sign(growth: float) -> int:
    if abs(growth) <= MARGINAL:
        return 0
    return 1 if growth > 0 else -1


def _root(at: Family, n: int, low: float, high: float, shape: Array, share: float) -> float:
    """Find where the growth changes its sign between two values. `shape` is that of the end that grows."""
    growth = cache(lambda value: dilute_growth(at(value), n, shape, share)[0])
    if growth(low) * growth(high) >= 0:
        raise ConvergenceError(
            f"from {low:g} to {high:g}, the growth of a small density depends on its start"
        )
    root, outcome = brentq(growth, low, high, xtol=1e-11, full_output=True, disp=False)
    if not outcome.converged:
        raise ConvergenceError(f"the growth does not change its sign at one place from {low:g} to {high:g}")
    reach = PROBE * (high - low)
    below = max(low, root - reach)
    above = min(high, root + reach)
    if _sign(growth(below)) * _sign(growth(above)) >= 0:
        raise MarginalGrowth([low, high])
    return float(root)


def _first_root(at: Family, n: int, values: Array, share: float) -> float:
    """Find the first root.

    Each value starts afresh, for a decay's shape lacks the clusters that could grow.
    """
    signs: list[int] = []
    shapes: dict[int, Array] = {}  # the latest of each sign
    for index, value in enumerate(values):
        growth, shape = dilute_growth(at(value), n, share=share)
        signs.append(_sign(growth))
        shapes[signs[-1]] = shape
        if index and signs[-2] * signs[-1] < 0:
            return _root(at, n, values[index - 1], value, shapes[1], share)
    if 0 in signs:
        raise MarginalGrowth([value for value, sign in zip(values, signs, strict=True) if sign == 0])
    raise NoTransition(values, is_active=signs[0] > 0)


def _limit_of_faint_roots(at: Family, n: int, values: Array, marginal: MarginalGrowth) -> float:
    """Extrapolate the roots at small densities to 0, or raise `marginal` if they have no limit."""
    roots = []
    for share in FAINT_SHARES:
        try:
            roots.append(_first_root(at, n, values, share))
        except (ConvergenceError, MarginalGrowth):
            raise marginal from None
        except NoTransition:
            if roots:
                raise marginal from None
            raise
    limit = _at_zero(FAINT_SHARES, roots)
    rougher = _at_zero(FAINT_SHARES[1:], roots[1:])
    if abs(limit - rougher) > AGREEMENT * abs(limit) or not values[0] <= limit <= values[-1]:
        raise marginal
    return limit


def _threshold_of_growth(at: Family, n: int, values: Array) -> float:
    try:
        return _first_root(at, n, values, DILUTE)
    except MarginalGrowth as marginal:
        return _limit_of_faint_roots(at, n, values, marginal)


def _settled_density(process: TwoStates, n: int) -> float:
    return restlessness(process, stationary_state(process, n))


def _bracket(at: Family, n: int, values: Array) -> tuple[float, float]:
    """The first two neighbours between which the phase changes, the absorbing one first."""
    was_active = _settled_density(at(values[0]), n) >= EXTINCT
    for before, value in zip(values, values[1:], strict=False):
        is_active = _settled_density(at(value), n) >= EXTINCT
        if is_active and not was_active:
            return before, value
        if was_active and not is_active:
            return value, before
    raise NoTransition(values, was_active)


def _threshold_of_density(at: Family, n: int, values: Array) -> float:
    absorbing, active = _bracket(at, n, values)
    low, high = sorted((absorbing, active))
    for _ in range(NARROWINGS):
        middle = (absorbing + active) / 2
        if _settled_density(at(middle), n) > FAINT:
            active = middle
        else:
            absorbing = middle
    densities: list[float] = []
    places: list[float] = []
    state = None
    estimate = np.inf
    value = float(np.clip(2 * active - absorbing, low, high))
    for _ in range(MOST_APPROACHES):
        process = at(value)
        settled = stationary_state(process, n, state)
        found = restlessness(process, settled)
        if found < EXTINCT:
            value = (value + places[-1]) / 2 if places else active
            continue
        if found in densities:  # it does not fall at all
            break
        state = settled
        densities.append(found)
        places.append(value)
        if len(places) == 1:
            value = active if value != active else (active + absorbing) / 2
            continue
        before = estimate
        estimate = _at_zero(densities[-FITTED_POINTS:], places[-FITTED_POINTS:])
        if abs(estimate - before) < SETTLED * abs(estimate) and low <= estimate <= high:
            return estimate
        value = float(np.clip((value + estimate) / 2, low, high))
    raise ConvergenceError(
        f"the density does not fall smoothly to 0 from {low:g} to {high:g}; "
        "the transition may be discontinuous"
    )


def _round_each_uniform_state(at: Family, typical: TwoStates) -> list[Family]:
    """The family as one whose empty state absorbs, for each uniform state that does; N = 0 first."""
    families: list[Family] = []
    if typical.empty_absorbs:
        families.append(at)
    if typical.full_absorbs:
        families.append(lambda value: at(value).exchanged())
    if typical.activity.ones == 0:
        families.reverse()
    return families


def threshold(at: Family, n: int, values: Array) -> float:
    """The parameter at which activity first lasts. `values` are searched in order."""
    typical = at(values[len(values) // 2])
    families = _round_each_uniform_state(at, typical)
    if not families:
        if not typical.has_absorbing_state:
            raise ValueError("there is no absorbing state: every configuration can change")
        return _threshold_of_density(at, n, values)
    if typical.absorbs_patterns and n > 1:  # a single site holds no pattern
        return _threshold_of_density(families[0], n, values)
    reasons = []
    for family in families:
        try:
            return _threshold_of_growth(family, n, values)
        except NoTransition as reason:
            reasons.append(reason)
    raise reasons[0]
