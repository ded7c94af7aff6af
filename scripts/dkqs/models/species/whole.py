"""The QS state on a region so large that leaving it is far rarer than ending.

Moves out of the region are not made. That can only make its edge a place that lasts too long, where p then
piles up, and so the region grows there. No route to the end can be missed, since each would have to leave.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.special import logsumexp

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.models.species.chain import SIMULATE, RegionChain
from dkqs.models.species.checks import HOW_TO_END
from dkqs.models.species.region import flooded
from dkqs.numerics.classes import NEVER_ABSORBED
from dkqs.numerics.dense import TIED
from dkqs.numerics.dissection import Dissection
from dkqs.numerics.sparse_modes import deep_mode, leading_modes
from dkqs.numerics.spectrum import finite

GROWTH = 1.6  # of the states, in a round
PLAIN_DEPTH = 450  # the largest ln tau that is solved without a scale
DEEP_SHIFT = 1e-10  # of the usual rate of events
SECOND_CLASS_WEIGHT = 1e-4  # of the second class's error, which matters only to tau_R
PRESSING, MOST_PRESSING = 1e-3, 9  # a share of all events, and the rounds for which so many may leak
FURTHEST = 100  # times L, or the largest count of the first region
ALL_STATES = 2_000_000  # that are listed to see whether there are no more
SEARCH_FOR_END = 500_000  # states


class State(NamedTuple):
    """The QS state of a region."""

    chain: RegionChain
    log_p: Array
    steps: int
    is_leading: NDArray  # marks the class that lives longest
    second_decay: float = math.inf  # of the next class
    errors: Array = np.zeros(0)  # the relative one that each state's leak may cause
    is_tied: bool = False  # with the next class; p then lacks what follows, and log_gamma means nothing

    @property
    def log_scale(self) -> Array:
        """The scale ln p, with its least finite value where p is 0."""
        return finite(self.log_p)

    @property
    def log_gamma(self) -> float:
        is_last = self.chain.ending > 0
        return float(logsumexp(self.log_p[is_last] + np.log(self.chain.ending[is_last])))


def _only(moves: sparse.coo_array, is_kept: NDArray) -> sparse.coo_array:
    return sparse.coo_array((moves.data[is_kept], (moves.row[is_kept], moves.col[is_kept])), moves.shape)


def within_classes(chain: RegionChain, class_of: NDArray) -> tuple[Dissection, NDArray]:
    """Plan the elimination of the moves that stay in their class, and give each state's rate of others."""
    moves = chain.moves
    stays = class_of[moves.row] == class_of[moves.col]
    if stays.all():
        return chain.plan, np.zeros(len(chain))
    return chain.plan_of(_only(moves, stays)), np.bincount(moves.col, moves.data * ~stays, len(chain))


def _with_later_classes(chain: RegionChain, is_leading: NDArray, p: Array) -> tuple[Array, int]:
    """Add to the mode of the leading class what flows from there into others."""
    kept = np.sort(breadth_first_order(chain.moves.T.tocsr(), is_leading.argmax(), return_predecessors=False))
    found = p * is_leading
    if len(kept) == is_leading.sum():
        return found, 0
    part = chain.on(chain.counts[kept])
    modes = leading_modes(part.plan, part.ending, np.zeros(len(kept), int), found[kept])
    found[kept] = modes.p
    return found, modes.steps


def _deepened(state: State, wells: int) -> State:
    chain = state.chain
    if wells > 1:
        raise ConvergenceError(
            f"with several stable states, ln tau may be {PLAIN_DEPTH} at most; use a smaller L"
        )
    guess = np.maximum(state.log_p, -PLAIN_DEPTH)
    shift = DEEP_SHIFT * float(np.exp(state.log_p) @ chain.leaving)
    return state._replace(log_p=deep_mode(chain.plan, chain.ending, chain.ending, guess, shift))


def _state_of(chain: RegionChain, earlier: Array, wells: int) -> State:
    """Solve one region, from the `earlier` p on its first states."""
    count, class_of = connected_components(chain.moves, connection="strong")
    plan, to_others = within_classes(chain, class_of)
    start = np.append(earlier, np.zeros(len(chain) - len(earlier)))
    firsts = np.unique(class_of, return_index=True)[1]
    start[firsts[np.bincount(class_of, start) < 1e-100]] = 1
    each, decays, steps = leading_modes(plan, chain.ending + to_others, class_of, start)
    second = float(np.partition(decays, 1)[1]) if count > 1 else math.inf
    is_leading = class_of == decays.argmin()
    p = each * is_leading
    is_tied = second <= decays.min() * (1 + TIED)
    if count > 1 and not is_tied:
        p, further = _with_later_classes(chain, is_leading, each)
        steps += further
    state = State(chain, np.log(p), steps, is_leading, second, is_tied=is_tied and second > 0)
    can_end = (chain.ending + to_others)[is_leading].any()
    is_deep = np.logaddexp(state.log_gamma, np.log(p @ chain.leak)) < -PLAIN_DEPTH
    if can_end and is_deep and not state.is_tied:
        state = _deepened(state, wells)
    log_leak = np.log(chain.leak)
    errors = np.exp(state.log_p + log_leak - min(state.log_gamma, math.log(chain.slow_mode(p).real)))
    if count > 1:
        is_second = (decays[class_of] <= second * (1 + TIED)) & ~is_leading
        errors = np.fmax(errors, SECOND_CLASS_WEIGHT * is_second * each * chain.leak / second)
    return state._replace(errors=np.nan_to_num(errors))


def _whole_of(chain: RegionChain) -> RegionChain | None:
    """Extend the region to all states that can be reached, or return None if they are too many."""
    counts, is_whole = flooded(chain.kinetics, chain.counts, ALL_STATES)
    return chain.on(counts) if is_whole else None


def _unbounded(state: State) -> NoQSStateError:
    counts = state.chain.counts
    name = state.chain.process.species[counts[state.errors.argmax()].argmax()]
    return NoQSStateError(
        f"the distribution keeps pressing on the edge of a region of {len(counts):,} states, "
        f"as if {name} grew without bound; if it does not, {SIMULATE}"
    )


def _require_one(state: State) -> None:
    if state.log_gamma == -math.inf and not state.is_tied:
        if not state.chain.ending.any():
            advice = HOW_TO_END.format(state.chain.process.species[0])
            raise NoQSStateError(f"the process cannot end in any state that it reaches: {advice}")
        raise NoQSStateError(NEVER_ABSORBED)
    if state.is_tied or state.second_decay <= math.exp(state.log_gamma) * (1 + TIED):
        raise NoQSStateError("the QS distribution is not unique: two classes of states live equally long")


def growing_states(chain: RegionChain, wells: int, allowed: float) -> Iterator[State]:
    """Yield the QS state on ever larger regions, until its error is allowed."""
    furthest = FURTHEST * max(int(chain.counts.max()), chain.L, 100)
    p = np.zeros(0)
    pressing = 0
    while True:
        state = _state_of(chain, p, wells)
        p = np.exp(state.log_p)
        pressing = (pressing + 1) * (p @ chain.leak > PRESSING * (p @ chain.leaving))
        is_settled = state.errors.sum() <= allowed
        # A class that cannot leak says nothing of those beyond the region.
        is_blind = is_settled and chain.leak.any() and not chain.leak[state.is_leading].any()
        if (is_blind or pressing > MOST_PRESSING) and (whole := _whole_of(chain)):
            chain = whole
            continue
        if is_settled:
            _require_one(state)
            yield state
            return
        if pressing > MOST_PRESSING or chain.counts.max() > furthest:
            raise _unbounded(state)
        yield state
        if len(chain) > SEARCH_FOR_END and not chain.ending.any():
            advice = HOW_TO_END.format(chain.process.species[0])
            raise NoQSStateError(f"the process cannot end in the nearest {len(chain):,} states: {advice}")
        chain = chain.grown(state.errors, allowed, GROWTH)
