"""Discrete time. A step draws only the sites that are occupied or have an occupied parent.

Where those are many and the process fits, it goes on with 64 sites to a word instead.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.kernels.generator import seeded_from, uniform
from dkqs.models.simulation.kernels.lattices import bits
from dkqs.models.simulation.kernels.lattices.field import (
    NO_SCORING,
    WORK,
    Counting,
    Field,
    Lattice,
    Scoring,
    code_at,
    has_reached_end,
    kernels_with,
    log_slopes,
    occupied,
    put,
)
from dkqs.models.simulation.kernels.lattices.geometry import SELF, Geometry, Slots, beside, row_of
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules.lattice_processes import BACKGROUND, Updates

# Fitted to timed steps: a word, and a chunk of them, cost as much as so many updates of single sites.
UPDATES_A_WORD, UPDATES_A_CHUNK = 1.5, 20
THINNER = 2  # a lattice leaves the words at so many times fewer sites than it came with, and so not at once


class Steps(NamedTuple):
    ends: Array  # [state, code, next state]: the cumulative chance
    is_restless: NDArray  # [state, code]
    children: NDArray  # slots, which include the site itself
    candidates: NDArray  # room for all sites
    marks: NDArray  # for each site; 0 between steps
    words: bits.Bits
    dense_from: float  # occupied sites; infinite if the process does not fit the words
    is_spent: NDArray  # marks states in which, among their like and the background, nothing changes
    scoring: Scoring = NO_SCORING


def steps_of(process: Updates, slots: Slots, L: int, source: np.random.BitGenerator | None) -> Steps:
    """Build the tables of a step, with room for one lattice to work in. With no `source` it uses no words."""
    states = len(process.states)
    codes = list(process.surroundings.codes)
    ends = np.ones((states, codes[-1] + 1, states))
    # From the end, so that what cannot happen has no chance at all.
    later = np.cumsum(process.table[..., :0:-1], axis=2)[..., ::-1]
    is_reached = np.cumsum(process.table[..., :-1], axis=2) > 0
    ends[:, codes, :-1] = np.where(is_reached, 1 - later, 0)
    is_restless = np.zeros(ends.shape[:2], bool)
    is_restless[:, codes] = process.is_restless
    children = np.union1d([SELF], slots.of_all(map(process.lattice.reverse, process.surroundings.offsets)))
    words = bits.bits_of(process, L, source)
    dense_from = np.inf
    if len(words.inside):
        dense_from = THINNER * (UPDATES_A_CHUNK + UPDATES_A_WORD * len(words.inside)) / len(children)
    sites = process.lattice.sites(L)
    room = np.empty(sites, np.int32), np.zeros(sites, np.uint8)
    return Steps(ends, is_restless, children, *room, words, dense_from, _spent_states(process, is_restless))


def _spent_states(process: Updates, is_restless: NDArray) -> NDArray:
    is_spent = ~is_restless[:, 0]
    quiet = [BACKGROUND, *np.flatnonzero(is_spent)]
    codes = {0}
    for weights in process.surroundings.weights:
        codes = {code + weights[state] for code in codes for state in quiet}
    return is_spent & ~is_restless[np.ix_(quiet, list(codes))].any()


def with_score(steps: Steps, below: Steps, above: Steps, span: float) -> Steps:
    """Let steps keep the score, given the tables at two values of the parameter, `span` apart."""
    low, high = (np.diff(one.ends, axis=2, prepend=0) for one in (below, above))
    return steps._replace(
        scoring=NO_SCORING._replace(of_chances=log_slopes(low, high, span), score=np.zeros(1))
    )


@inner_kernel()
def _list_candidates(field: Field, geometry: Geometry, steps: Steps) -> int | np.int64:
    """List and count the sites that may change. They may be marked, and the caller must undo that."""
    sites = len(field.sites)
    if steps.is_restless[BACKGROUND, 0] or occupied(field) * len(steps.children) > sites:
        for every in range(sites):
            steps.candidates[every] = every
        return sites
    count = np.int64(0)
    for state in range(1, len(steps.ends)):
        for place in range(0 if steps.is_spent[state] else field.totals[state]):
            site = np.int64(field.members[uint64(state), uint64(place)])
            row = row_of(geometry, site)
            for slot in steps.children:
                child = uint64(beside(geometry, site, row, slot))
                # Listed without a branch, which would often be mispredicted.
                steps.candidates[uint64(count)] = child
                count += 1 - np.int64(steps.marks[child])
                steps.marks[child] = 1
    return count


@kernel(inline="always")
def _is_restless(field: Field, geometry: Geometry, counting: Counting, steps: Steps, site: int) -> bool:
    return steps.is_restless[field.sites[site], code_at(field.sites, geometry, counting, site)]


@kernel(_nrt=False)
def mark_restless(lattice: Lattice, marks: NDArray) -> bool:
    """Whether any site can change. Unless `marks` is empty, each that can gets a 1 there."""
    field, geometry, counting, steps = lattice
    if not len(marks):  # nearly always, one of the first occupied sites settles it
        for state in range(1, len(steps.ends)):
            for site in field.members[state, : 0 if steps.is_spent[state] else field.totals[state]]:
                if _is_restless(field, geometry, counting, steps, np.int64(site)):
                    return True
    is_any = False
    for site in steps.candidates[: _list_candidates(field, geometry, steps)]:
        steps.marks[site] = 0
        if _is_restless(field, geometry, counting, steps, np.int64(site)):
            is_any = True
            if len(marks):
                marks[site] = 1
    return is_any


@inner_kernel()
def _step(field: Field, geometry: Geometry, counting: Counting, steps: Steps, rng: Any) -> None:
    count = _list_candidates(field, geometry, steps)
    generator = seeded_from(rng)
    changes = 0
    for index in range(count):
        site = np.int64(steps.candidates[uint64(index)])
        old = uint64(field.sites[uint64(site)])
        code = code_at(field.sites, geometry, counting, site)
        draw, generator = uniform(generator)
        new = 0
        for state in range(len(steps.ends) - 1):
            new += draw >= steps.ends[old, code, uint64(state)]
        if len(steps.scoring.score):
            steps.scoring.score[0] += steps.scoring.of_chances[old, code, uint64(new)]
        # The sites that change move to the front of the list, with their next state as their mark.
        has_changed = new != np.int64(old)
        steps.marks[uint64(site)] = new if has_changed else 0
        steps.candidates[uint64(changes)] = site
        changes += has_changed
    for site in steps.candidates[:changes]:
        before = np.int64(field.sites[uint64(site)])
        put(field, geometry, counting, np.int64(site), before, np.int64(steps.marks[uint64(site)]), 0.0)
        steps.marks[uint64(site)] = 0
    field.clock[WORK] += count


@kernel(inline="always")
def _count_step(field: Field, histogram: Array) -> None:
    histogram[min(field.totals[-1], len(histogram) - 1)] += 1
    for state in range(len(field.integrals)):
        field.integrals[state] += field.totals[state]


@kernel(inline="always")
def _set_totals(field: Field, counting: Counting, ones: int) -> None:
    zeros = len(field.sites) - ones
    field.totals[0] = zeros
    field.totals[1] = ones
    field.totals[2] = zeros * counting.is_counted[0] + ones * counting.is_counted[1]


@inner_kernel()
def _run_on_words(
    field: Field,
    geometry: Geometry,
    counting: Counting,
    steps: Steps,
    time: float,
    stop: float,
    histogram: Array,
) -> float:
    """Take one step, and more while the lattice is dense and cannot have ended. Return the time."""
    listed = field.totals[1]
    bits.pack(field, geometry.L, steps.words)
    while True:
        _count_step(field, histogram)
        ones = bits.step(steps.words, geometry.L)
        _set_totals(field, counting, ones)
        field.clock[WORK] += UPDATES_A_CHUNK + UPDATES_A_WORD * len(steps.words.inside)
        time += 1
        is_full = ones == len(field.sites) and not steps.is_restless[1, -1]
        if time >= stop or ones * THINNER < steps.dense_from or is_full or has_reached_end(field, counting):
            break
    _set_totals(field, counting, listed)
    bits.unpack(field, geometry, counting, steps.words)
    return time


@kernel(_nrt=False)
def run(
    lattice: Lattice, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    field, geometry, counting, steps = lattice
    no_marks = field.sites[:0]
    time = start
    while time < stop:
        if occupied(field) >= steps.dense_from:
            time = _run_on_words(field, geometry, counting, steps, time, stop, histogram)
        else:
            _count_step(field, histogram)
            _step(field, geometry, counting, steps, rng)
            time += 1
        if has_reached_end(field, counting) or not mark_restless(lattice, no_marks):
            return time, True
    return stop, False


@kernel(inline="always")
def can_go_on(lattice: Lattice) -> bool:
    field = lattice.field
    return not has_reached_end(field, lattice.counting) and mark_restless(lattice, field.sites[:0])


KERNELS = kernels_with(run, can_go_on)
