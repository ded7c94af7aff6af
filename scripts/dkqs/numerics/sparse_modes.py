"""The first two modes of a large sparse generator, through its resolvent."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.numerics import progress
from dkqs.numerics.arnoldi import growing_spaces
from dkqs.numerics.dissection import Dissection
from dkqs.numerics.multifrontal_gth import FrontResolvent

LEAST_DECAY = 1e-220  # is added to each, so that no time overflows
RESOLVED = 1e-270  # smaller entries are near underflow
SETTLED = 1e-11  # the relative change of every entry in a step
STEPS_A_SHIFT, MOST_SHIFTS = 12, 30
SHORT_OF_BOUND = 0.999  # of a shift; closer, the rounding of the bound could pass the decay itself
DEPTH_A_ROUND = 500  # in ln p, that one scale resolves
CLEAR = 100  # in ln p; what is so much rarer than absorption need not be resolved
CONVERGED = 1e-9  # the relative residual of a mode
FEWEST_VECTORS, MOST_VECTORS, BASIS_BYTES = 20, 240, 4e9
FAINT = 0.2  # of the second mode's eigenvalue of the resolvent; fainter ones are not waited for
NO_CONVERGENCE = "inverse iteration did not converge: two modes decay at nearly one rate"


class ClassModes(NamedTuple):
    """The leading one of each class."""

    p: Array  # it sums to 1 in each
    decays: Array
    steps: int


def _changes(old: Array, new: Array) -> Array:
    if not (new >= 0).all() or not np.isfinite(new.sum()):
        raise ConvergenceError("the elimination has lost its accuracy: the rates are too far apart")
    return np.where(new > RESOLVED, np.abs(old - new) / np.maximum(new, RESOLVED), 0)


def _in_each(reduction: np.ufunc, values: Array, class_of: NDArray, initial: float) -> Array:
    found = np.full(class_of.max() + 1, initial)
    reduction.at(found, class_of, values)
    return found


def leading_modes(plan: Dissection, exits: Array, class_of: NDArray, start: Array) -> ClassModes:
    """Of classes that no move links. Only the two that decay most slowly need converge.

    The ratios of a vector to its image bound each decay from both sides (Collatz and Wielandt). A slow
    iteration is shifted to the lower bound (Noda).
    """
    shifts = np.full(class_of.max() + 1, -LEAST_DECAY)
    p = start / np.bincount(class_of, start)[class_of]
    steps = 0
    for _ in range(MOST_SHIFTS):
        resolvent = FrontResolvent(plan, exits - shifts[class_of])
        for _ in range(STEPS_A_SHIFT):
            image = resolvent(p)
            ratios = np.where(p > RESOLVED, p / image, np.nan)
            is_spread = np.bincount(class_of, (p == 0) & (image > RESOLVED)) == 0  # else no lower bound holds
            lower = shifts + _in_each(np.fmin, ratios, class_of, np.inf) * is_spread
            upper = shifts + _in_each(np.fmax, ratios, class_of, 0.0)
            image /= np.bincount(class_of, image)[class_of]
            is_contender = lower <= np.partition(upper, min(1, len(upper) - 1))[:2].max() * (1 + 1e-6)
            change = _changes(p, image)[is_contender[class_of]].max(initial=0)
            p = image
            steps += 1
            progress.report("inverse iteration %d on %d states: the change is %.1e", steps, len(p), change)
            if change < SETTLED:
                return ClassModes(p, np.where(is_contender, np.bincount(class_of, p * exits), lower), steps)
        shifts += SHORT_OF_BOUND * (lower - shifts)
        del resolvent
    raise ConvergenceError(NO_CONVERGENCE)


def deep_mode(plan: Dissection, exits: Array, ending: Array, log_guess: Array, shift: float) -> Array:
    """ln p, for a lifetime so long that its tail underflows. `ending` is the part of `exits` that counts.

    Each round takes the last one's ln p as its scale, and resolves entries far below that. `shift` must be
    well below the gap, and well above the rounding of the rates.
    """
    log_scale = log_guess
    with np.errstate(divide="ignore"):
        log_ending = np.log(ending)
    while True:
        resolvent = FrontResolvent(plan, exits + shift, log_scale)
        x = (log_scale == log_scale.max()).astype(float)  # a tail fills at once, but drains slowly
        weights = np.exp(log_scale - log_scale.max())
        for _ in range(MOST_SHIFTS):
            image = resolvent(x)
            image /= weights @ image
            change = _changes(x, image).max()
            x = image
            if change < SETTLED:
                break
        else:
            raise ConvergenceError(NO_CONVERGENCE)
        del resolvent
        is_resolved = x > math.exp(-DEPTH_A_ROUND)
        log_p = log_scale + np.log(np.maximum(x, math.exp(-DEPTH_A_ROUND)))
        log_gamma = logsumexp((log_p + log_ending)[is_resolved])
        is_done = log_p[~is_resolved].max(initial=-np.inf) < log_gamma - CLEAR or is_resolved.all()
        if is_done or (x[~is_resolved] == 0).all() and not ending[~is_resolved].any():
            log_p[~is_resolved] = -np.inf
            return log_p - logsumexp(log_p)
        log_scale = log_p


def second_of(decays: NDArray, gamma: float) -> tuple[complex, float]:
    """Of complex decay rates, the second slowest less the first; and how far the first is from gamma."""
    first = np.abs(decays - gamma).argmin()
    others = np.delete(decays, first)
    if not len(others):
        return complex(math.inf), math.inf
    return complex(others[others.real.argmin()] - decays[first]), float(abs(decays[first] - gamma))


def second_mode(resolvent: FrontResolvent, shift: float, gamma: float) -> tuple[complex, float]:
    """As `second_of`, by Arnoldi's method on the resolvent with that shift; NaN if it does not converge."""
    size = len(resolvent.plan.order)
    start = np.random.default_rng(0).uniform(-1, 1, size)
    for space in growing_spaces(resolvent, start, int(min(MOST_VECTORS, BASIS_BYTES / 8 / size))):
        progress.report("the second mode of %d states: vector %d", size, space.size)
        if space.size < FEWEST_VECTORS or space.size % (2 + space.size // 20):
            continue
        values, vectors = np.linalg.eig(space.H)
        decays = 1 / values - shift
        is_converged = space.rest * np.abs(vectors[-1]) < CONVERGED * np.abs(values)
        if is_converged.sum() < 2:
            continue
        gap, error = second_of(decays[is_converged], gamma)
        is_strong = np.abs(values) > FAINT / abs(gamma + gap + shift)
        if not (~is_converged & is_strong & (decays.real < gamma + gap.real * (1 - 1e-6))).any():
            return gap, error
    return complex(math.nan), math.nan
