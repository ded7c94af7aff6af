"""The QS state on a region so large that leaving it is far rarer than ending.

At first, moves out of the region are not made. That can only make its edge a place that lasts too long, where
p then piles up, and so the region grows there. No route to the end can be missed, since each would have to
leave. But where extinction is quicker than some species changes, every such edge outlasts the bulk. The edge
is then *open*: what leaves is lost, and counts with the longest life that any state has.
"""

import math
from collections.abc import Iterator

import numpy as np

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.models.species.chain import SIMULATE, RegionChain
from dkqs.models.species.checks import HOW_TO_END
from dkqs.models.species.region import flooded
from dkqs.numerics.classes import NEVER_ABSORBED
from dkqs.numerics.dense import TIED
from dkqs.numerics.sparse_chain import PLAIN_DEPTH, TIED_CLASSES, State, classes_of, leading_state
from dkqs.numerics.sparse_modes import deep_mode

GROWTH = 1.6  # of the states, in a round
DEEP_SHIFT = 1e-10  # of the usual rate of events
SECOND_CLASS_WEIGHT = 1e-4  # of the second class's error, which matters only to tau_R
PRESSING, MOST_PRESSING = 1e-3, 9  # a share of all events, and the rounds for which so many may leak
FURTHEST = 100  # times L, or the largest count of the first region
ALL_STATES = 2_000_000  # that are listed to see whether there are no more
SEARCH_FOR_END = 500_000  # states


def _deepened(state: State, exits: Array, wells: int) -> State:
    chain = state.chain
    if wells > 1:
        raise ConvergenceError(
            f"with several stable states, ln tau may be {PLAIN_DEPTH} at most; use a smaller L"
        )
    guess = np.maximum(state.log_p, -PLAIN_DEPTH)
    shift = DEEP_SHIFT * float(np.exp(state.log_p) @ chain.leaving)
    return state._replace(log_p=deep_mode(chain.plan, exits, chain.ending, guess, shift))


def _state_of(chain: RegionChain, earlier: Array, wells: int, is_open: bool) -> State:
    """Solve one region, from the `earlier` p on its first states."""
    exits = chain.ending + chain.leak if is_open else chain.ending
    classes = classes_of(chain, exits, earlier, with_left=is_open)
    each, decays, _, left = classes.modes
    state = leading_state(chain, exits, classes)
    p = np.exp(state.log_p)
    is_deep = np.logaddexp(state.log_gamma, np.log(p @ chain.leak)) < -PLAIN_DEPTH
    if classes.exits[state.is_leading].any() and is_deep and not state.is_tied:
        state = _deepened(state, exits, wells)
    log_leak = np.log(chain.leak) + np.log(left[state.is_leading].max())
    errors = np.exp(state.log_p + log_leak - min(state.log_gamma, math.log(chain.slow_mode(p).real)))
    if len(decays) > 1 and not is_open:  # along an open edge lie classes that only it has cut off
        second = state.second_decay
        is_second = (decays[classes.class_of] <= second * (1 + TIED)) & ~state.is_leading
        errors = np.fmax(errors, SECOND_CLASS_WEIGHT * is_second * each * chain.leak / second)
    return state._replace(errors=np.nan_to_num(errors))


def _whole_of(chain: RegionChain) -> RegionChain | None:
    """Extend the region to all states that can be reached, or return None if they are too many."""
    counts, is_whole = flooded(chain.kinetics, chain.counts, ALL_STATES)
    return chain.on(counts) if is_whole else None


def _unbounded(state: State) -> NoQSStateError:
    counts = state.chain.counts
    edge = counts[state.errors.argmax()]
    name = state.chain.process.species[edge.argmax()]
    return NoQSStateError(
        f"the distribution spreads as far as the region does, to {name} = {edge.max():,}, "
        f"as if that grew without bound; if it does not, {SIMULATE}"
    )


def _require_one(state: State) -> None:
    if state.log_gamma == -math.inf and not state.is_tied:
        if not state.chain.ending.any():
            advice = HOW_TO_END.format(state.chain.process.species[0])
            raise NoQSStateError(f"the process cannot end in any state that it reaches: {advice}")
        raise NoQSStateError(NEVER_ABSORBED)
    if not state.is_unique:
        raise NoQSStateError(TIED_CLASSES)


def growing_states(chain: RegionChain, wells: int, allowed: float) -> Iterator[State]:
    """Yield the QS state on ever larger regions, until its error is allowed."""
    first = chain
    furthest = FURTHEST * max(int(chain.counts.max()), chain.L, 100)
    p = np.zeros(0)
    pressing = 0
    is_open = False
    while True:
        try:
            state = _state_of(chain, p, wells, is_open)
        except ConvergenceError:  # the traps along a closed edge may all last nearly as long
            if is_open or not pressing:
                raise
            chain, p, is_open = _whole_of(chain) or first, np.zeros(0), True
            continue
        p = np.exp(state.log_p)
        pressing += bool(p @ chain.leak > PRESSING * (p @ chain.leaving))
        is_settled = state.errors.sum() <= allowed
        # A class that cannot leak says nothing of those beyond the region.
        is_blind = is_settled and chain.leak.any() and not chain.leak[state.is_leading].any()
        if is_blind and (whole := _whole_of(chain)):
            chain = whole
            continue
        if is_settled:
            _require_one(state)
            yield state
            return
        if not is_open and pressing > MOST_PRESSING:
            chain, p, is_open = _whole_of(chain) or first, np.zeros(0), True
            continue
        if chain.counts.max() > furthest:
            raise _unbounded(state)
        yield state
        if len(chain) > SEARCH_FOR_END and not chain.ending.any():
            advice = HOW_TO_END.format(chain.process.species[0])
            raise NoQSStateError(f"the process cannot end in the nearest {len(chain):,} states: {advice}")
        chain = chain.grown(state.errors, allowed, GROWTH)
