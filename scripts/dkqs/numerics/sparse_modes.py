"""The first two modes of a large sparse generator, by inverse iteration and shift-invert Arnoldi."""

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
from dkqs.numerics.inverse_iteration import NOT_CONVERGED, InverseIteration, settle
from dkqs.numerics.multifrontal_gth import MultifrontalResolvent

LEAST_DECAY = 1e-220  # is added to each, so that no time overflows
RESOLVED = 1e-270  # smaller entries are near underflow
SETTLED = 1e-11  # the relative change of every entry in a step
MOST_STEPS = 360  # which are 30 shifts
LEFT_STEPS = 6  # at a shift that gave p to 11 digits in 12 steps
MOST_DEEP_STEPS = 30  # with a shift far below the gap, each gains many digits
SHORT_OF_BOUND = 0.999  # of a shift; closer, the rounding of the bound could pass the decay itself
DEPTH_A_ROUND = 500  # in ln p, that one scale resolves
CLEAR = 100  # in ln p; what is so much rarer than absorption need not be resolved
CONVERGED = 1e-9  # the relative residual of a mode
FEWEST_VECTORS, MOST_VECTORS, BASIS_BYTES = 20, 240, 4e9
FAINT = 0.2  # of the second mode's eigenvalue of the resolvent; fainter ones are not waited for


class ClassModes(NamedTuple):
    """The leading mode of each communicating class."""

    p: Array  # it sums to 1 in each
    decays: Array
    steps: int
    left: Array  # roughly and only on request: how much longer a start at each state lasts than one from p


def _changes(old: Array, new: Array) -> Array:
    if not (new >= 0).all() or not np.isfinite(new.sum()):
        raise ConvergenceError("the elimination has lost its accuracy: the rates are too far apart")
    return np.where(new > RESOLVED, np.abs(old - new) / np.maximum(new, RESOLVED), 0)


def _in_each(reduction: np.ufunc, values: Array, class_of: NDArray, initial: float) -> Array:
    found = np.full(class_of.max() + 1, initial)
    reduction.at(found, class_of, values)
    return found


class _ClassIteration(InverseIteration):
    """Classes that no move links, each with its own shift. Only the two slowest need converge."""

    steps_a_shift = 12  # a solve costs far less than an elimination

    def __init__(self, plan: Dissection, exits: Array, class_of: NDArray, start: Array) -> None:
        self.plan = plan
        self.exits = exits
        self.class_of = class_of
        self.shifts = np.full(class_of.max() + 1, -LEAST_DECAY)
        self.p = start / np.bincount(class_of, start)[class_of]

    def factorise(self) -> None:
        self.resolvent = MultifrontalResolvent(self.plan, self.exits - self.shifts[self.class_of])

    def step(self) -> float:
        p = self.p
        class_of = self.class_of
        image = self.resolvent(p)
        ratios = np.where(p > RESOLVED, p / image, np.nan)
        is_spread = np.bincount(class_of, (p == 0) & (image > RESOLVED)) == 0  # else no lower bound holds
        self.lower = self.shifts + _in_each(np.fmin, ratios, class_of, np.inf) * is_spread
        upper = self.shifts + _in_each(np.fmax, ratios, class_of, 0.0)
        self.p = image / np.bincount(class_of, image)[class_of]
        self.is_contender = self.lower <= np.partition(upper, min(1, len(upper) - 1))[:2].max() * (1 + 1e-6)
        return _changes(p, self.p)[self.is_contender[class_of]].max(initial=0)

    def shift(self) -> None:
        self.shifts += SHORT_OF_BOUND * (self.lower - self.shifts)
        del self.resolvent  # whose memory the next one needs


def leading_modes(
    plan: Dissection, exits: Array, class_of: NDArray, start: Array, with_left: bool = False
) -> ClassModes:
    """Find the leading mode of each class. All but the two slowest have only a lower bound as their decay."""
    found = _ClassIteration(plan, exits, class_of, start)
    steps = found.converge(SETTLED, MOST_STEPS)
    decays = np.where(found.is_contender, np.bincount(class_of, found.p * exits), found.lower)
    left = np.ones(len(start))
    for _ in range(LEFT_STEPS if with_left else 0):
        left = found.resolvent(left, adjoint=True)
        left /= np.bincount(class_of, left * found.p)[class_of]
    return ClassModes(found.p, decays, steps, left)


def _scaled_mode(plan: Dissection, exits: Array, log_scale: Array) -> Array:
    """Find p over its scale, by inverse iteration with the one shift that `exits` holds."""
    resolvent = MultifrontalResolvent(plan, exits, log_scale)
    x = (log_scale == log_scale.max()).astype(float)  # a tail fills at once, but drains slowly
    weights = np.exp(log_scale - log_scale.max())

    def step() -> float:
        image = resolvent(x)
        image /= weights @ image
        change = _changes(x, image).max()
        x[:] = image
        return change

    if not settle(step, SETTLED, MOST_DEEP_STEPS)[1] < SETTLED:
        raise ConvergenceError(NOT_CONVERGED)
    return x


def deep_mode(plan: Dissection, exits: Array, ending: Array, log_guess: Array, shift: float) -> Array:
    """Find ln p for a lifetime so long that its tail underflows. `ending` is the exits that count.

    Each round takes the last one's ln p as its scale, and resolves entries far below that. `shift` must be
    well below the gap, and well above the rounding of the rates.
    """
    log_scale = log_guess
    with np.errstate(divide="ignore"):
        log_ending = np.log(ending)
    while True:
        x = _scaled_mode(plan, exits + shift, log_scale)
        is_resolved = x > math.exp(-DEPTH_A_ROUND)
        log_p = log_scale + np.log(np.maximum(x, math.exp(-DEPTH_A_ROUND)))
        log_gamma = logsumexp((log_p + log_ending)[is_resolved])
        is_done = log_p[~is_resolved].max(initial=-np.inf) < log_gamma - CLEAR or is_resolved.all()
        if is_done or (x[~is_resolved] == 0).all() and not ending[~is_resolved].any():
            log_p[~is_resolved] = -np.inf
            return log_p - logsumexp(log_p)
        log_scale = log_p


def second_of(decays: NDArray, gamma: float) -> tuple[complex, float]:
    """Find the gap among complex decay rates, and how far the slowest is from gamma."""
    first = np.abs(decays - gamma).argmin()
    others = np.delete(decays, first)
    if not len(others):
        return complex(math.inf), math.inf
    return complex(others[others.real.argmin()] - decays[first]), float(abs(decays[first] - gamma))


def second_mode(resolvent: MultifrontalResolvent, shift: float, gamma: float) -> tuple[complex, float]:
    """Find the gap and that distance by Arnoldi's method on the resolvent; NaN if it does not converge."""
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
