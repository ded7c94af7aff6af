"""Continuous time on a lattice, one attempt after another.

That nothing can change shows only as a long row of failures. So a run then looks, and if the lattice is
absorbed, takes the time back to its last change.
"""

from typing import Any

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.kernels.generator import seeded_from, uniform
from dkqs.models.simulation.kernels.lattices import contact
from dkqs.models.simulation.kernels.lattices.field import (
    SINCE_ATTEMPT,
    WORK,
    Counting,
    Field,
    Lattice,
    close_integrals,
    code_at,
    has_reached_end,
    kernels_with,
    open_integrals,
    put,
)
from dkqs.models.simulation.kernels.lattices.geometry import SELF, Geometry, beside, row_of
from dkqs.models.simulation.kernels.lattices.moves import (
    ANY_RULE,
    CHANGES,
    CONDITIONS,
    EVERY_SITE,
    FIRST_CHANGE,
    FIRST_CONDITION,
    MORE_STATES,
    NO_TABLE,
    SEVERAL,
    TABLE,
    TWO_STATES,
    VIA,
    anchors,
    move_at,
    score_of_attempt,
    state_at,
    total_rate,
)
from dkqs.numerics.jit import kernel
from dkqs.rules.lattice_processes import BACKGROUND

PATIENCE = 32  # failures in a row, beyond one for each anchor, after which a look costs no more than they did


@kernel(inline="always")
def _anchor(field: Field, state: int, place: int) -> int | np.int64:
    return place if state == EVERY_SITE else np.int64(field.members[uint64(state), uint64(place)])


@kernel(inline="always")
def _origin(geometry: Geometry, moves: NDArray, move: np.uint64, anchor: int) -> tuple[int, np.uint64]:
    """Find the site from which the move's slots lead, and its row."""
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
def mark_restless(lattice: Lattice, marks: NDArray) -> bool:
    """Whether any move can happen. Unless `marks` is empty, each anchor of one gets a 1 there."""
    field, geometry, counting, attempts = lattice
    moves = attempts.moves
    is_restless = False
    for state in range(len(attempts.rates)):
        for place in range(anchors(field, state) if attempts.rates[state] else 0):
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
    lattice: Lattice, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    field, geometry, counting, attempts = lattice
    moves, scoring = attempts.moves, attempts.scoring
    generator = seeded_from(rng)
    no_marks = field.sites[:0]
    last_N = len(histogram) - 1
    N = min(field.totals[-1], last_N)
    total = total_rate(field, attempts)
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
            has_ended = not mark_restless(lattice, no_marks)
            break
        time += wait
        work += 1
        state = attempts.only_anchor
        if state == SEVERAL:
            share, generator = uniform(generator)
            state = state_at(field, attempts, share * total)
        share, generator = uniform(generator)
        move = move_at(attempts, state, share)
        share, generator = uniform(generator)
        anchor = _anchor(field, state, np.int64(share * anchors(field, state)))
        site, row = _origin(geometry, moves, move, anchor)
        succeeds = _is_there(field.sites, geometry, moves, move, site, row)
        if len(scoring.score):
            scoring.score[0] += score_of_attempt(field, attempts, move, mean_wait)
        if succeeds and moves[move, TABLE] != NO_TABLE:
            share, generator = uniform(generator)
            code = code_at(field.sites, geometry, counting, site)
            succeeds = share < attempts.tables[uint64(moves[move, TABLE]), code]
            if len(scoring.score):
                scoring.score[0] += scoring.of_chances[move, code, uint64(succeeds)]
        if succeeds:
            _apply(field, geometry, counting, moves, move, site, row, time)
            histogram[uint64(N)] += time - changed_at
            changed_at = time
            failures = 0
            N = min(field.totals[uint64(len(field.totals) - 1)], last_N)
            total = total_rate(field, attempts)
            mean_wait = 1 / total
            if has_reached_end(field, counting):
                has_ended = True
                break
        else:
            failures += 1
            if failures > PATIENCE + len(field.sites) - field.totals[BACKGROUND]:
                if not mark_restless(lattice, no_marks):
                    has_ended = True
                    break
                failures = -len(field.sites) if attempts.rates[EVERY_SITE] else 0
    end = changed_at if has_ended else stop
    histogram[N] += end - changed_at
    close_integrals(field, end)
    field.clock[SINCE_ATTEMPT] = end - time
    field.clock[WORK] += work
    return end, has_ended


@kernel(inline="always")
def can_go_on(lattice: Lattice) -> bool:
    field = lattice.field
    return not has_reached_end(field, lattice.counting) and mark_restless(lattice, field.sites[:0])


# By the shape of the rule. Only the loop that serves it is compiled.
KERNELS = {
    ANY_RULE: kernels_with(run, can_go_on),
    TWO_STATES: kernels_with(contact.run_two_states, can_go_on),
    MORE_STATES: kernels_with(contact.run_more_states, can_go_on),
}
