"""A reaction network in time, by finite state projection on a region that moves with its distribution.

What leaves the region is lost, and so bounds the error (Munsky and Khammash, J. Chem. Phys. 124, 044104,
2006). Once the distribution is the QS one, the rest follows in closed form.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.models.species.chain import RegionChain
from dkqs.models.species.kinetics import kinetics_of
from dkqs.models.species.propagators import KRYLOV_ERROR, cost_of_krylov_step, krylov_step, uniformisation
from dkqs.models.species.region import flooded
from dkqs.models.species.solving import FIRST_STATES, living_starts, qs_state
from dkqs.numerics import progress
from dkqs.numerics.evolution import STEPS_AT_ONCE, Evolution, moment_series
from dkqs.numerics.sparse_chain import State
from dkqs.rules.reaction_networks import ReactionNetwork

FIRST_LOSS, LEAST_LOSS = KRYLOV_ERROR, 1e-280  # allowed in an interval, as a share of those that survive
ALLOWED = 1e-8  # the whole loss, over the survival at any time
HOPELESS = 1e30  # that error; to go on would only show by how much more the loss must fall
GROWTH = 1.4
KRYLOV_SPAN = 1.0  # times the time so far, which is about that in which the distribution changes
FEWEST_FOR_KRYLOV = 1000  # steps; fewer are quicker than to plan a Krylov step
DROPPED = 1e-3  # of the allowed loss, for states that are left behind
STEADY = 1e-9  # the relative change of the moments as time doubles
SAME = 1e-8  # their relative distance from the QS ones
WORTH_A_SOLVE, MOST_WORK = 3e8, 3e11  # moves, of which a second makes 10^9
MOST_ENTRIES = 10**8  # of p_N


class Instant(NamedTuple):
    """The distribution at one time, given survival."""

    chain: RegionChain
    p: Array
    log_survival: float
    error: float  # a bound, relative to the survival


def _pruned(now: Instant, loss: float) -> Instant:
    """Drop the states that are left behind, if they are many."""
    is_kept = now.p > DROPPED * loss / len(now.p)
    if is_kept.mean() > 1 / GROWTH**2:
        return now
    chain = now.chain.on(now.chain.counts[is_kept])
    return Instant(chain, now.p[is_kept], now.log_survival, now.error + now.p[~is_kept].sum())


def _advanced(now: Instant, longest: float, krylov_span: float, loss: float) -> tuple[Instant, float, float]:
    """Advance by one interval, and also return its length and the work.

    It takes a Krylov step of `krylov_span` if that pays, or else of half as much.
    """
    chain, p, log_survival, error = _pruned(now, loss)
    work = 0.0
    while True:
        span = min(longest, krylov_span)
        rate = chain.leaving.max()
        if (
            loss >= KRYLOV_ERROR
            and rate * span > FEWEST_FOR_KRYLOV
            and rate * span > (cost := cost_of_krylov_step(chain))
        ):
            work += cost * chain.rates.size
            if (found := krylov_step(chain, p, span)) is None:
                krylov_span = span / 2
                continue
        else:
            span = min(longest, STEPS_AT_ONCE / rate)
            work += rate * span * chain.rates.size
            found = uniformisation(chain, p, span)
        later, leaked = found
        if leaked.sum() <= loss:
            surviving = later.sum()
            error = (error + loss) / surviving
            return Instant(chain, later / surviving, log_survival + math.log(surviving), error), span, work
        chain = chain.grown(leaked, loss, GROWTH)
        p = np.append(p, np.zeros(len(chain) - len(p)))


def moments_of(chain: RegionChain, p: Array) -> Array:
    """List the first and second moments of the counts plus 1, by which two distributions are compared."""
    counts = chain.counts + 1.0
    return np.append(p @ counts, counts.T * p @ counts)


def _limit_reached(now: Instant, state: State | None) -> tuple[Instant, float] | None:
    """Return that QS state and its gamma, if the distribution has reached it."""
    if state is None:
        return None
    p = np.exp(state.log_p)
    if np.allclose(moments_of(state.chain, p), moments_of(now.chain, now.p), rtol=SAME, atol=0):
        return now._replace(chain=state.chain, p=p), math.exp(state.log_gamma)
    return None


def _history(
    first: Instant, final: Callable[[], State | None], times: NDArray, loss: float
) -> Iterator[Instant]:
    """Yield the distribution at each time. If the loss is far too large, stop with an error that shows it."""
    now = first
    time = work = checked_at = 0.0
    earlier = moments_of(now.chain, now.p)
    limit = None
    for wanted in times:
        while time < wanted and not limit:
            now, span, more_work = _advanced(now, wanted - time, KRYLOV_SPAN * time, loss)
            time = wanted if span == wanted - time else time + span
            pace = now.chain.rates.size * now.chain.leaving.max()
            work += more_work
            progress.report("t = %.3g, on %d states", time, len(now.p))
            if now.error > HOPELESS:
                yield now
                return
            if time > 2 * checked_at:
                moments = moments_of(now.chain, now.p)
                is_steady = np.allclose(moments, earlier, rtol=STEADY, atol=0)
                if is_steady and pace * (times[-1] - time) > WORTH_A_SOLVE:
                    limit = _limit_reached(now, final())
                earlier, checked_at = moments, time
            if work > MOST_WORK:
                raise ValueError(
                    f"after t = {time:.3g} the work has passed its limit, since the states are many or some "
                    "reactions very fast: use the model 'simulation', or earlier times"
                )
        if limit:
            state, gamma = limit
            yield state._replace(log_survival=state.log_survival - gamma * (wanted - time))
        else:
            yield now


class Row(NamedTuple):
    """The summary of the distribution at one time."""

    lowest: int
    p_N: NDArray
    survival: float
    gamma: float
    means: Array
    error: float

    @classmethod
    def of(cls, chain: RegionChain, p: Array, log_survival: float, gamma: float, error: float) -> "Row":
        N = chain.N.astype(np.int64)
        return cls(
            N.min(), np.bincount(N - N.min(), p), math.exp(log_survival), gamma, p @ chain.counts, error
        )


def _row(now: Instant) -> Row:
    return Row.of(now.chain, now.p, now.log_survival, float(now.p @ now.chain.ending), now.error)


def first_region(process: ReactionNetwork, L: int, start: NDArray) -> RegionChain:
    """Make the region around a start, which is its first state."""
    kinetics = kinetics_of(process, L)
    try:
        counts, _ = flooded(kinetics, living_starts(process, kinetics, start[None]), FIRST_STATES // 5)
    except NoQSStateError as error:
        raise ValueError(str(error)) from None
    return RegionChain(process, L, kinetics, counts)


def evolve(process: ReactionNetwork, L: int, start: NDArray, times: NDArray) -> Evolution:
    """Evolve the network from these counts, given survival."""
    chain = first_region(process, L, start)
    first = Instant(chain, np.eye(1, len(chain))[0], 0.0, 0.0)

    @cache
    def final() -> State | None:
        with suppress(ValueError, ConvergenceError):
            return qs_state(process, L, start[None])
        return None

    loss = FIRST_LOSS
    while True:
        rows = list(map(_row, _history(first, final, times, loss)))
        if rows[-1].error <= ALLOWED:
            break
        if loss <= LEAST_LOSS:
            raise ConvergenceError("the survival falls too low to bound the error: give earlier times")
        loss = max(LEAST_LOSS, loss * ALLOWED / rows[-1].error / 1000)
    return evolution_of(process, rows, times)


def evolution_of(process: ReactionNetwork, rows: list[Row], times: NDArray) -> Evolution:
    """Join the summaries at these times."""
    N = np.arange(min(1, *(row.lowest for row in rows)), max(row.lowest + len(row.p_N) for row in rows))
    if len(N) * len(times) > MOST_ENTRIES:
        raise ValueError(f"{len(times):,} times and {len(N):,} values of N are too many: give fewer times")
    p_N = np.zeros((len(times), len(N)))
    for own, row in zip(p_N, rows, strict=True):
        own[row.lowest - N[0] :][: len(row.p_N)] = row.p_N
    return Evolution(
        times,
        N,
        p_N,
        np.array([row.survival for row in rows]),
        np.array([row.gamma for row in rows]),
        means=dict(zip(process.species, np.transpose([row.means for row in rows]), strict=True)),
        **moment_series(N, p_N),
    )
