"""Continuous time, one attempt after another.

Each move is tied to one of its sites that is not in the background, its *anchor*. An attempt picks a site of
some state and one of the moves that are tied to that state, and succeeds if the rest of the move is there. A
move that needs only *some* occupied neighbour is tied to each of those, which share its rate. Only a move
that can happen in the empty lattice is tied to every site.

That nothing can change shows only as a long row of failures. So a run then looks, and if the lattice is
absorbed, takes the time back to its last change.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.generator import seeded_from, uniform
from dkqs.models.simulation.lattices.field import (
    SINCE_ATTEMPT,
    WORK,
    Counting,
    Field,
    close_integrals,
    code_at,
    has_reached_end,
    open_integrals,
    put,
)
from dkqs.models.simulation.lattices.geometry import SELF, Geometry, Slots, beside, row_of
from dkqs.numerics.jit import kernel
from dkqs.rules.lattice_processes import BACKGROUND, Move, Transitions
from dkqs.rules.states import LONGEST_PATTERN

BINS = 256  # of the random number; in nearly all, it alone says which move it is
PATIENCE = 32  # failures in a row, beyond one for each anchor, after which a look costs no more than they did
# The columns of a tied move. VIA leads from the anchor to the site from which the other slots lead.
VIA, TABLE, CONDITIONS, CHANGES, FIRST_CONDITION = range(5)
FIRST_CHANGE = FIRST_CONDITION + 2 * LONGEST_PATTERN
COLUMNS = FIRST_CHANGE + 3 * LONGEST_PATTERN
NO_TABLE = SEVERAL = -1
EVERY_SITE = BACKGROUND  # as the state of an anchor


class Attempts(NamedTuple):
    """The moves are sorted by the state of their anchor."""

    rates: Array  # of all attempts at an anchor of each state
    only_anchor: int  # the state, if all moves are tied to one; else SEVERAL
    moves: NDArray
    firsts: NDArray  # the first move of each state, and their number
    ends: Array  # of each move: its cumulative share of its state's rate
    guide: NDArray  # [state, bin]: the first move of the bin
    tables: Array  # [table, code]: the chance that an attempt is taken


class Tied(NamedTuple):
    anchor: int
    via: int
    conditions: list[tuple[int, int]]  # slots and states
    changes: list[tuple[int, int, int]]  # slots, with their states before and after
    rates: Array


def _seen_from(anchor: int, move: Move, process: Transitions, slots: Slots) -> NDArray:
    """The slots of the move's sites, from the one at this place among them."""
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


def attempts_of(process: Transitions, slots: Slots) -> Attempts:
    """The tables from which the kernels pick and apply a move."""
    all_tied = [tied for move in process.moves for tied in _tied(move, process, slots)]
    all_tied.sort(key=lambda tied: tied.anchor)
    table_of: dict[tuple, int] = {}
    rows = []
    for tied in all_tied:
        table = NO_TABLE
        if len(tied.rates) > 1:
            table = table_of.setdefault(tuple(tied.rates / tied.rates.max()), len(table_of))
        rows.append(_row(tied, table))
    codes = list(process.surroundings.codes)
    tables = np.zeros((len(table_of), codes[-1] + 1))
    tables[:, codes] = np.reshape(list(table_of), (-1, len(codes)))
    states = len(process.states)
    firsts = np.searchsorted([tied.anchor for tied in all_tied], np.arange(states + 1))
    rates = np.zeros(states)
    ends = np.array([tied.rates.max() for tied in all_tied], float)
    guide = np.zeros((states, BINS), np.int32)
    for state in np.flatnonzero(np.diff(firsts)):
        own = slice(firsts[state], firsts[state + 1])
        sums = np.cumsum(ends[own])
        rates[state] = sums[-1]
        ends[own] = sums / sums[-1]
        guide[state] = firsts[state] + np.searchsorted(ends[own], np.arange(BINS) / BINS, side="right")
    only_anchor = int(rates.argmax()) if np.count_nonzero(rates) == 1 else SEVERAL
    moves = np.array(rows, np.int32).reshape(-1, COLUMNS)
    return Attempts(rates, only_anchor, moves, firsts, ends, guide, tables)


@kernel(inline="always")
def _anchors(field: Field, state: int) -> int:
    return len(field.sites) if state == EVERY_SITE else field.totals[uint64(state)]


@kernel(inline="always")
def _anchor(field: Field, state: int, place: int) -> int | np.int64:
    return place if state == EVERY_SITE else np.int64(field.members[uint64(state), uint64(place)])


@kernel(inline="always")
def _total_rate(field: Field, attempts: Attempts) -> float:
    if attempts.only_anchor != SEVERAL:
        return attempts.rates[uint64(attempts.only_anchor)] * _anchors(field, attempts.only_anchor)
    total = attempts.rates[EVERY_SITE] * len(field.sites)
    for state in range(1, len(attempts.rates)):
        total += attempts.rates[uint64(state)] * field.totals[uint64(state)]
    return total


@kernel(inline="always")
def _origin(geometry: Geometry, moves: NDArray, move: np.uint64, anchor: int) -> tuple[int, np.uint64]:
    """The site from which the move's slots lead, and its row."""
    row = row_of(geometry, anchor)
    if moves[move, VIA] == SELF:
        return anchor, row
    site = beside(geometry, anchor, row, moves[move, VIA])
    return site, row_of(geometry, site)


@kernel(inline="always")
def _is_there(
    sites: NDArray, geometry: Geometry, moves: NDArray, move: np.uint64, site: int, row: np.uint64
) -> bool:
    column = uint64(FIRST_CONDITION)
    while sites[uint64(beside(geometry, site, row, moves[move, column]))] == moves[move, column + uint64(1)]:
        column += uint64(2)
        if np.int64(column) == FIRST_CONDITION + 2 * moves[move, CONDITIONS]:
            return True
    return False


@kernel(_nrt=False)
def mark_restless(
    field: Field, geometry: Geometry, counting: Counting, attempts: Attempts, marks: NDArray
) -> bool:
    """Whether any move can happen. Unless `marks` is empty, each anchor of one gets a 1 there."""
    moves = attempts.moves
    is_restless = False
    for state in range(len(attempts.rates)):
        for place in range(_anchors(field, state) if attempts.rates[state] else 0):
            anchor = _anchor(field, state, place)
            for move in range(uint64(attempts.firsts[state]), uint64(attempts.firsts[state + 1])):
                site, row = _origin(geometry, moves, move, anchor)
                if not _is_there(field.sites, geometry, moves, move, site, row):
                    continue
                table = moves[move, TABLE]
                if (
                    table == NO_TABLE
                    or attempts.tables[table, code_at(field.sites, geometry, counting, site)]
                ):
                    if not len(marks):
                        return True
                    is_restless = True
                    marks[anchor] = 1
                    break
    return is_restless


@kernel(inline="always")
def _state_at(field: Field, attempts: Attempts, draw: float) -> int:
    """Of an anchor, from a number below the total rate. The sums are those of `_total_rate`, to the bit."""
    state = 0
    total = attempts.rates[EVERY_SITE] * len(field.sites)
    for later in range(1, len(attempts.rates)):
        state += draw >= total
        total += attempts.rates[uint64(later)] * field.totals[uint64(later)]
    return state


@kernel(inline="always")
def _move_at(attempts: Attempts, state: int, share: float) -> np.uint64:
    move = uint64(attempts.guide[uint64(state), uint64(np.int64(share * BINS))])
    while share >= attempts.ends[move]:
        move += uint64(1)
    return move


@kernel(inline="always")
def _apply(
    field: Field,
    geometry: Geometry,
    counting: Counting,
    moves: NDArray,
    move: np.uint64,
    site: int,
    row: np.uint64,
    time: float,
) -> None:
    column = uint64(FIRST_CHANGE)
    while True:
        target = beside(geometry, site, row, moves[move, column])
        put(
            field,
            geometry,
            counting,
            target,
            moves[move, column + uint64(1)],
            moves[move, column + uint64(2)],
            time,
        )
        column += uint64(3)
        if np.int64(column) == FIRST_CHANGE + 3 * moves[move, CHANGES]:
            return


@kernel(_nrt=False)  # it allocates nothing, and counting references to the arrays would double its time
def run(
    field: Field,
    geometry: Geometry,
    counting: Counting,
    attempts: Attempts,
    rng: Any,
    start: float,
    stop: float,
    histogram: Array,
    is_timed: bool,
) -> tuple[float, bool]:
    """Returns `stop` and False, or the time at which the process ended and True.

    It adds the time at each N to `histogram`, whose last entry takes all larger N. Averages over time need
    only the mean of each wait; `is_timed` draws it.
    """
    moves = attempts.moves
    generator = seeded_from(rng)
    no_marks = field.sites[:0]
    last_N = len(histogram) - 1
    N = min(field.totals[-1], last_N)
    total = _total_rate(field, attempts)
    mean_wait = 1 / total
    time = start if is_timed else start - field.clock[SINCE_ATTEMPT]
    changed_at = start
    failures = 0
    work = 0
    has_ended = False
    open_integrals(field, start)
    while True:
        wait = mean_wait * rng.standard_exponential() if is_timed else mean_wait
        if not time + wait <= stop:
            has_ended = not mark_restless(field, geometry, counting, attempts, no_marks)
            break
        time += wait
        work += 1
        state = attempts.only_anchor
        if state == SEVERAL:
            share, generator = uniform(generator)
            state = _state_at(field, attempts, share * total)
        share, generator = uniform(generator)
        move = _move_at(attempts, state, share)
        share, generator = uniform(generator)
        anchor = _anchor(field, state, np.int64(share * _anchors(field, state)))
        site, row = _origin(geometry, moves, move, anchor)
        succeeds = _is_there(field.sites, geometry, moves, move, site, row)
        if succeeds and moves[move, TABLE] != NO_TABLE:
            share, generator = uniform(generator)
            code = code_at(field.sites, geometry, counting, site)
            succeeds = share < attempts.tables[uint64(moves[move, TABLE]), code]
        if succeeds:
            _apply(field, geometry, counting, moves, move, site, row, time)
            histogram[uint64(N)] += time - changed_at
            changed_at = time
            failures = 0
            N = min(field.totals[uint64(len(field.totals) - 1)], last_N)
            total = _total_rate(field, attempts)
            mean_wait = 1 / total
            if has_reached_end(field, counting):
                has_ended = True
                break
        else:
            failures += 1
            if failures > PATIENCE + len(field.sites) - field.totals[BACKGROUND]:
                if not mark_restless(field, geometry, counting, attempts, no_marks):
                    has_ended = True
                    break
                failures = -len(field.sites) if attempts.rates[EVERY_SITE] else 0
    end = changed_at if has_ended else stop
    histogram[N] += end - changed_at
    close_integrals(field, end)
    field.clock[SINCE_ATTEMPT] = end - time
    field.clock[WORK] += work
    return end, has_ended
