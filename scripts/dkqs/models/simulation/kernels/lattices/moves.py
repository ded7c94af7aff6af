"""The tables from which an attempt is drawn on a lattice, in continuous time.

Each move is tied to one of its sites that is not in the background, its *anchor*. An attempt picks a site of
some state and one of the moves that are tied to that state, and succeeds if the rest of the move is there. A
move that needs only *some* occupied neighbour is tied to each of those, which share its rate. Only a move
that can happen in the empty lattice is tied to every site.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.kernels.lattices.field import NO_SCORING, Field, Scoring, log_slopes
from dkqs.models.simulation.kernels.lattices.geometry import SELF, Slots
from dkqs.numerics.jit import kernel
from dkqs.rules.lattice_processes import BACKGROUND, Move, Transitions
from dkqs.rules.shortcuts import asks_for_zeros
from dkqs.rules.states import LONGEST_PATTERN

BINS = 256  # of the random number; in nearly all, it alone says which move it is
# The columns of a tied move. VIA leads from the anchor to the site from which the other slots lead.
VIA, TABLE, CONDITIONS, CHANGES, FIRST_CONDITION = range(5)
FIRST_CHANGE = FIRST_CONDITION + 2 * LONGEST_PATTERN
COLUMNS = FIRST_CHANGE + 3 * LONGEST_PATTERN
NO_TABLE = SEVERAL = -1
EVERY_SITE = BACKGROUND  # as the state of an anchor
ANY_RULE, TWO_STATES, MORE_STATES = range(3)  # the shapes of a rule; `contact` has loops for the last two
SLOT, NEW_STATE = range(2)  # the columns of the one change that each move of such a rule makes


class Attempts(NamedTuple):
    """The tables of all moves, sorted by the state of their anchor."""

    rates: Array  # of all attempts at an anchor of each state
    only_anchor: int  # the state, if all moves are tied to one; else SEVERAL
    moves: NDArray
    firsts: NDArray  # the first move of each state, and their number
    ends: Array  # of each move: its cumulative share of its state's rate
    guide: NDArray  # [state, bin]: the first move of the bin
    tables: Array  # [table, code]: the chance that an attempt is taken
    shape: int
    simple: NDArray
    scoring: Scoring = NO_SCORING


class Tied(NamedTuple):
    anchor: int
    via: int
    conditions: list[tuple[int, int]]  # slots and states
    changes: list[tuple[int, int, int]]  # slots, with their states before and after
    rates: Array


def _seen_from(anchor: int, move: Move, process: Transitions, slots: Slots) -> NDArray:
    """Find the slots of the move's sites, from the one at this place among them."""
    if anchor == 0:
        return slots.of_all(move.offsets)
    lattice = process.lattice
    if len(move.offsets) == 2:
        return slots.of_all([lattice.reverse(move.offsets[1]), lattice.origin])  # type: ignore[arg-type]
    return slots.of_all((place - anchor,) for place in range(len(move.offsets)))


def _tied(move: Move, process: Transitions, slots: Slots) -> Iterator[Tied]:
    rates = np.array(move.rates)
    anchor = next((place for place, state in enumerate(move.before) if state != BACKGROUND), 0)
    state = move.before[anchor]
    # A code is that of the first site, so a move that has one is seen from there.
    origin = anchor if len(rates) == 1 else 0
    own = _seen_from(origin, move, process, slots).tolist()
    conditions = list(zip(own, move.before, strict=True))
    changes = [
        (slot, old, new) for slot, old, new in zip(own, move.before, move.after, strict=True) if old != new
    ]
    surroundings = process.surroundings
    if state != BACKGROUND:
        via = SELF if origin == anchor else _seen_from(anchor, move, process, slots)[0]
        yield Tied(state, via, conditions[:anchor] + conditions[anchor + 1 :], changes, rates)
    elif len(rates) == 1 or rates[surroundings.place_of_uniform(BACKGROUND)]:
        yield Tied(EVERY_SITE, SELF, conditions, changes, rates)
    else:
        shares = rates / np.maximum(surroundings.occupied, 1)
        for offset in sorted(set(surroundings.offsets) - {process.lattice.origin}):
            for other in range(1, len(process.states)):
                yield Tied(other, slots(process.lattice.reverse(offset)), conditions, changes, shares)


def _row(tied: Tied, table: int) -> NDArray:
    row = np.zeros(COLUMNS, np.int32)
    conditions = tied.conditions or [(SELF, tied.anchor)]  # one that always holds costs less than a branch
    row[:FIRST_CONDITION] = tied.via, table, len(conditions), len(tied.changes)
    row[FIRST_CONDITION:][: 2 * len(conditions)] = np.ravel(conditions)
    row[FIRST_CHANGE:][: 3 * len(tied.changes)] = np.ravel(tied.changes)
    return row


def _shape(process: Transitions, all_tied: list[Tied]) -> int:
    """Tell whether each move changes its anchor alone, or fills one empty neighbour, at a constant rate."""
    for tied in all_tied:
        (slot, _, _), *others = tied.changes
        needs = [] if slot == SELF else [(slot, BACKGROUND)]
        if others or tied.conditions != needs or len(tied.rates) > 1 or tied.anchor == EVERY_SITE:
            return ANY_RULE
    # Then the lattice can change as long as it has an anchor.
    alone = {tied.anchor for tied in all_tied if not tied.conditions}
    if not all_tied or alone != {tied.anchor for tied in all_tied} or not process.counts_sites:
        return ANY_RULE
    if len(process.states) == 2 and process.activity == ((1,),) and not process.until:
        return TWO_STATES
    return MORE_STATES if asks_for_zeros(process.until) else ANY_RULE


def attempts_of(process: Transitions, slots: Slots, headroom: float = 1) -> Attempts:
    """The tables from which the kernels pick and apply a move.

    A move whose rate depends on its surroundings is attempted `headroom` times as often as it need be.
    """
    all_tied = [tied for move in process.moves for tied in _tied(move, process, slots)]
    all_tied.sort(key=lambda tied: tied.anchor)
    table_of: dict[tuple, int] = {}
    rows = []
    for tied in all_tied:
        table = NO_TABLE
        if len(tied.rates) > 1:
            table = table_of.setdefault(tuple(tied.rates / tied.rates.max() / headroom), len(table_of))
        rows.append(_row(tied, table))
    codes = list(process.surroundings.codes)
    tables = np.zeros((len(table_of), codes[-1] + 1))
    tables[:, codes] = np.reshape(list(table_of), (-1, len(codes)))
    states = len(process.states)
    firsts = np.searchsorted([tied.anchor for tied in all_tied], np.arange(states + 1))
    rates = np.zeros(states)
    ends = np.array([tied.rates.max() * (headroom if len(tied.rates) > 1 else 1) for tied in all_tied], float)
    guide = np.zeros((states, BINS), np.int32)
    for state in np.flatnonzero(np.diff(firsts)):
        own = slice(firsts[state], firsts[state + 1])
        sums = np.cumsum(ends[own])
        rates[state] = sums[-1]
        ends[own] = sums / sums[-1]
        guide[state] = firsts[state] + np.searchsorted(ends[own], np.arange(BINS) / BINS, side="right")
    only_anchor = int(rates.argmax()) if np.count_nonzero(rates) == 1 else SEVERAL
    moves = np.array(rows, np.int32).reshape(-1, COLUMNS)
    simple = moves[:, [FIRST_CHANGE, FIRST_CHANGE + 2]].copy()
    return Attempts(rates, only_anchor, moves, firsts, ends, guide, tables, _shape(process, all_tied), simple)


def _rates_of_moves(attempts: Attempts) -> Array:
    shares = [np.diff(own, prepend=0) for own in np.split(attempts.ends, attempts.firsts[1:-1])]
    return np.concatenate([rate * own for rate, own in zip(attempts.rates, shares, strict=True)])


def _chances_of_moves(attempts: Attempts) -> Array:
    """Tabulate the chances that an attempt fails and that it is taken, as [move, code, outcome]."""
    taken = np.vstack([attempts.tables, np.ones(attempts.tables.shape[1])])[attempts.moves[:, TABLE]]
    return np.stack([1 - taken, taken], axis=-1)


def with_score(attempts: Attempts, below: Attempts, above: Attempts, span: float) -> Attempts:
    """Let the general loop keep the score, given the tables at two values of the parameter, `span` apart."""
    scoring = Scoring(
        (above.rates - below.rates) / span,
        log_slopes(_rates_of_moves(below), _rates_of_moves(above), span),
        log_slopes(_chances_of_moves(below), _chances_of_moves(above), span),
        np.zeros(1),
    )
    return attempts._replace(shape=ANY_RULE, scoring=scoring)


@kernel(inline="always")
def score_of_attempt(field: Field, attempts: Attempts, move: np.uint64, mean_wait: float) -> float:
    """Differentiate the logarithm of the chance that the next attempt is of this move."""
    of_total = 0.0
    for state in range(len(attempts.rates)):
        of_total += attempts.scoring.of_rates[uint64(state)] * anchors(field, state)
    return attempts.scoring.of_moves[move] - of_total * mean_wait


@kernel(inline="always")
def anchors(field: Field, state: int) -> int:
    return len(field.sites) if state == EVERY_SITE else field.totals[uint64(state)]


@kernel(inline="always")
def total_rate(field: Field, attempts: Attempts) -> float:
    if attempts.only_anchor != SEVERAL:
        return attempts.rates[uint64(attempts.only_anchor)] * anchors(field, attempts.only_anchor)
    total = attempts.rates[EVERY_SITE] * len(field.sites)
    for state in range(1, len(attempts.rates)):
        total += attempts.rates[uint64(state)] * field.totals[uint64(state)]
    return total


@kernel(inline="always")
def state_at(field: Field, attempts: Attempts, draw: float) -> int:
    """Pick an anchor's state by a number below the total rate, with the very sums of `total_rate`."""
    state = 0
    total = attempts.rates[EVERY_SITE] * len(field.sites)
    for later in range(1, len(attempts.rates)):
        state += draw >= total
        total += attempts.rates[uint64(later)] * field.totals[uint64(later)]
    return state


@kernel(inline="always")
def move_at(attempts: Attempts, state: int, share: float) -> np.uint64:
    move = uint64(attempts.guide[uint64(state), uint64(np.int64(share * BINS))])
    while share >= attempts.ends[move]:
        move += uint64(1)
    return move
