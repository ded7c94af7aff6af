"""The QS state under seasons: the law, given survival, that repeats with the period (its Floquet mode).

It is the fixed point of the passage through one period, which Newton's method finds where repeating that is
slow. The mean rates say where to begin. The region grows until nothing leaks that matters, and the steps in
time are halved until the result stays.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres
from scipy.special import logsumexp

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.models.seasons.stepping import MOST_WORK, Stepped, Stepper, Work, times_of, too_long
from dkqs.models.species.chain import RegionChain
from dkqs.models.species.solving import qs_state, result_on
from dkqs.models.species.whole import FURTHEST
from dkqs.numerics import progress
from dkqs.numerics.chain import shares_of
from dkqs.numerics.classes import NEVER_ABSORBED
from dkqs.numerics.result import Result
from dkqs.numerics.sparse_chain import TIED_CLASSES
from dkqs.rules.reaction_networks import ReactionNetwork

ACCURACY = 1e-7  # the change with the last halving of the steps, which leaves a fifteenth of that
LONG_LIFE = 30  # ln tau, from which that is asked of ln tau relative to itself
SETTLED, ROUGHLY = 1e-8, 0.3  # the change of ln p in a period
ALLOWED_LEAK = 1e-10  # over the chance to end
WATCHED, FLOOR = 25, 70  # in ln p below that chance: how far p must settle, and how far it is resolved
QUICK = 0.3  # the ratio of two changes, below which Newton's method does not pay
LEAST_FACTOR = 1e-3  # by which it may lower an entry, where its linear guess would pass 0
PROBE = 3e-3  # the share of a tilt that may stay unexplained; a well of a few states has more
MOST_PERIODS, MOST_VECTORS, FEWEST_PERIODS = 400, 150, 12
SLOWEST = 1e5  # periods in a relaxation time; beyond, rounding could hide a drift
GROWTH = 1.3  # of the region's states, in a round
SHORT_LIFE = 10  # relaxation times; in a longer life, no state outlives the usual ones by much
TOO_SLOW = (
    "with seasons, the distribution relaxes too slowly to be found, as between two stable states that seldom "
    "exchange: end the process at one of them with `until`"
)


class Period(NamedTuple):
    """The passage of a distribution through one period."""

    stepper: Stepper
    times: Array
    first: Array  # ln p
    whole: Stepped
    log_leaving: Array  # by each exit, as a share of those who have survived so far
    log_mean: Array  # ln p, averaged over the period
    rows: list[list[float]]  # at each time: the hazard, the mean N, and the mean of each species

    @property
    def log_decay(self) -> float:
        """ln of the decay in the period. A small one is the sum of what has left, which keeps its digits."""
        log_left = float(logsumexp(self.whole.exits))
        if log_left < -40:
            return log_left
        return math.log(-math.log1p(-math.exp(log_left)) if log_left < -1 else -self.whole.survival)


def _passage(stepper: Stepper, times: Array, log_p: Array, floor: float, is_watched: bool = True) -> Period:
    chain = stepper.chain
    lengths = np.diff(times)
    is_middle = np.arange(len(lengths)) % 2
    weights = np.where(is_middle, 4 * lengths, lengths + np.roll(lengths, 1)) / 3 / times[-1]  # Simpson's
    log_leaving = np.full(len(stepper.exit_states), -np.inf)
    whole = Stepped(log_p, 0.0, log_leaving, -math.inf)
    log_mean = np.full(len(chain), -np.inf)
    rows = []
    for weight, (start, stop) in zip(weights, pairwise(times), strict=True):
        if is_watched:
            p = np.exp(whole.p)
            rows.append([stepper.hazard(whole.p, start), p @ chain.N, *p @ chain.counts])
            log_mean = np.logaddexp(log_mean, whole.p + math.log(weight))
        stepped = stepper.step(whole.p, start, stop, floor)
        log_leaving = np.logaddexp(log_leaving, stepped.exits)
        whole = whole.then(stepped)
        progress.report("t = %.3g of a period, on %d states", stop, len(chain))
    return Period(stepper, times, log_p, whole, log_leaving, log_mean, rows)


class _FixedPoint:
    """The search for the mode on one region, all of whose states follow from its leading class."""

    def __init__(
        self, stepper: Stepper, times: Array, is_leading: NDArray, log_p: Array, log_decay: float
    ) -> None:
        self.stepper = stepper
        self.times = times
        self.is_leading = is_leading
        self.log_decay = log_decay
        self._pass(log_p)

    def _pass(self, log_p: Array) -> None:
        # What is far rarer than to end in a period, and than to survive one, decides neither.
        self.floor = min(self.log_decay, -math.exp(self.log_decay)) - FLOOR
        self.period = _passage(self.stepper, self.times, log_p - logsumexp(log_p), self.floor)
        self.log_decay = self.period.log_decay
        first, later = self.period.first, self.period.whole.p
        self.is_watched = np.maximum(first, later) > min(0, self.log_decay) - WATCHED
        changes = self._relative(later) - self._relative(np.maximum(first, self.floor))
        self.residual = changes[self.is_watched]

    def _relative(self, log_p: Array) -> Array:
        """Weigh p against the leading class, which Newton's method then cannot lose."""
        return log_p - logsumexp(log_p[self.is_leading])

    def _unrelaxed(self, shift: Array) -> Array:
        """Subtract from a relative shift of p what a period leaves of it, which is linear in the shift."""
        size = 2 * np.abs(shift).max() or 1.0
        log_p = self.period.first.copy()
        log_p[self.is_watched] += np.log1p(shift / size)
        total = logsumexp(log_p)
        later = _passage(self.stepper, self.times, log_p - total, self.floor, is_watched=False).whole
        unshifted = self.period.whole
        left = size * np.expm1(later.p + later.survival + total - unshifted.p - unshifted.survival)
        leading = np.exp(self._relative(self.period.whole.p)[self.is_leading]) @ left[self.is_leading]
        return shift - (left[self.is_watched] - leading)

    def _accumulated(self, push: Array, accuracy: float) -> tuple[Array, bool]:
        """Find the shift that builds up if p is pushed so in every period, and tell if that converged."""
        operator = LinearOperator((len(push),) * 2, self._unrelaxed, dtype=float)
        shift, failure = gmres(operator, push, rtol=accuracy, restart=MOST_VECTORS, maxiter=1)
        return shift, not failure

    def relaxation(self) -> float:
        """Count the periods in which a tilt of p fades. Raise ConvergenceError if it hardly does."""
        counts = self.stepper.chain.counts[self.is_watched]
        tilt = counts @ np.random.default_rng(0).normal(size=counts.shape[1])
        if not np.ptp(tilt):
            return 1.0
        tilt = (tilt - tilt.mean()) / np.ptp(tilt)
        shift, is_found = self._accumulated(tilt, PROBE)
        if not is_found or np.ptp(shift) > SLOWEST:
            raise ConvergenceError(TOO_SLOW)
        return max(1.0, np.ptp(shift))

    def settle(self, tol: float) -> Period:
        """Go on until ln p changes by less than that in a period."""
        earlier = math.inf
        for _ in range(MOST_PERIODS):
            change = np.abs(self.residual).max()
            if change < tol:
                return self.period
            log_p = self.period.whole.p.copy()
            if QUICK * earlier < change < ROUGHLY:
                shift, _ = self._accumulated(np.expm1(self.residual), max(change / 3, tol / change / 3))
                factors = np.maximum(1 + shift, LEAST_FACTOR)
                log_p[self.is_watched] = self.period.first[self.is_watched] + np.log(factors)
                change = 0.0  # so that the next step is Newton's too
            earlier = change
            self._pass(log_p)
        raise ConvergenceError(TOO_SLOW)


def _leading_class(chain: RegionChain, times: Array, log_p: Array, work: Work) -> NDArray:
    """Mark the class that lives longest under the seasons, which need not do so at the mean rates."""
    count, class_of = connected_components(chain.moves, connection="strong")
    if count == 1:
        return np.ones(len(chain), bool)
    is_steady = ~chain.kinetics.is_seasonal
    leaves = (chain.targets < 0) | (class_of[chain.targets.clip(0)] != class_of[:, None])
    least_decays = np.full(count, np.inf)
    np.minimum.at(least_decays, class_of, (chain.rates * leaves)[:, is_steady].sum(axis=1))
    is_single = np.bincount(class_of) == 1
    least_decays[is_single] = np.bincount(class_of, chain.leaving)[is_single]
    log_decays: dict[int, float] = {}
    for number in np.argsort(least_decays).tolist():
        if np.log(least_decays[number] * times[-1]) > min(log_decays.values(), default=math.inf) + ACCURACY:
            break
        is_own = class_of == number
        stepper = Stepper(chain.part(is_own), work)
        if not len(stepper.exit_states):
            raise NoQSStateError(NEVER_ABSORBED)
        own = log_p[is_own] - logsumexp(log_p[is_own])
        search = _FixedPoint(stepper, times, np.ones(len(own), bool), own, own[stepper.exit_states].max())
        log_decays[number] = search.settle(ACCURACY / 10).log_decay
    first, *others = sorted(log_decays, key=log_decays.__getitem__)
    if others and log_decays[others[0]] - log_decays[first] < ACCURACY:
        raise NoQSStateError(TIED_CLASSES)
    return class_of == first


def _summary(period: Period) -> Array:
    """List what must converge, each so that its change is a relative one."""
    chain = period.stepper.chain
    p = np.exp(period.log_mean)
    return np.append(period.log_decay, np.log([1 + p @ chain.counts, 1 + p @ chain.counts**2.0]))


class Mode(NamedTuple):
    period: Period
    residual: float
    error: float  # the change with the last refinement


def _leaks_once_settled(search: _FixedPoint, tol: float, log_slowest: float) -> Array:
    """Give the relative error that each state's leak may cause. A leaky region is not settled further."""
    for stage in (math.inf, ROUGHLY / 10, tol):
        log_leaving = search.settle(stage).log_leaving
        log_ended = logsumexp(log_leaving[~search.stepper.is_leak])
        errors = search.stepper.leaks(log_leaving - min(0, log_ended, log_slowest))
        if not errors.sum() <= ALLOWED_LEAK:
            break
    return errors


def mode_of(process: ReactionNetwork, L: int, starts: NDArray) -> Mode:
    """Find the law that repeats, among the states that follow from these starts."""
    state = qs_state(process, L, starts)
    chain, log_p = state.chain, state.log_scale
    if FEWEST_PERIODS * chain.leaving.max() * process.forcing_period * chain.rates.size > MOST_WORK:
        raise too_long()
    log_decay = state.log_gamma + math.log(process.forcing_period)
    log_slowest = math.log(chain.slow_mode(np.exp(state.log_p)).real * process.forcing_period)
    furthest = FURTHEST * max(L, chain.counts.max())
    work = Work()
    doublings = 0
    earlier: Array | float = math.inf
    relaxation = 0.0
    while chain.counts.max() <= furthest:
        times = times_of(process, L, doublings)
        is_leading = _leading_class(chain, times, np.maximum(log_p, log_decay - FLOOR), work)
        kept = chain.reached_from(is_leading.argmax())
        stepper = Stepper(chain.part(kept) if len(kept) < len(chain) else chain, work)
        search = _FixedPoint(stepper, times, is_leading[kept], log_p[kept], log_decay)
        errors = np.zeros(len(chain))
        errors[kept] = _leaks_once_settled(search, SETTLED / max(1, relaxation), log_slowest)
        leaks = not errors.sum() <= ALLOWED_LEAK
        period = search.period
        log_p[kept] = period.whole.p
        log_decay = period.log_decay
        if not leaks:
            relaxation = relaxation or search.relaxation()
            summary = _summary(period)
            decay_change, *changes = np.abs(summary - earlier)
            if max(decay_change / max(1, -log_decay / LONG_LIFE), *changes) < ACCURACY:
                return Mode(period, float(np.abs(search.residual).max()), float(max(decay_change, *changes)))
            earlier = summary
            doublings += 1
        # In a short life a rare state may last far longer than the rest, so a larger region must agree too.
        if leaks or (errors.any() and log_decay + math.log(SHORT_LIFE) > log_slowest):
            chain = chain.grown(np.nan_to_num(errors), ALLOWED_LEAK * leaks, GROWTH)
            log_p = np.append(log_p, np.full(len(chain) - len(log_p), -np.inf))  # a period fills them
    raise NoQSStateError(
        f"with seasons the distribution spreads to a count of {furthest:,}, as if it had no bound"
    )


def table_by_phase(columns: dict[str, Any]) -> Any:
    """Make the data frame `by_phase`."""
    import pandas as pd  # which is slow to import

    return pd.DataFrame(columns)


def solve(process: ReactionNetwork, L: int, starts: NDArray) -> Result:
    period, residual, error = mode_of(process, L, starts)
    stepper = period.stepper
    log_gamma = period.log_decay - math.log(process.forcing_period)
    gamma, mean_N, *means = np.transpose(period.rows)
    columns = {f"means.{name}": own for name, own in zip(process.species, means, strict=True)}
    return replace(
        result_on(stepper.chain, period.log_mean, log_gamma, math.nan, residual, len(period.times) - 1),
        ends=shares_of(stepper.log_ends(period.whole.exits)),
        discretisation_error=error,
        by_phase=table_by_phase({"t": period.times[:-1], "mean_N": mean_N, **columns, "gamma": gamma}),
    )
