"""Continuous time with constant rates, one attempt after another.

That nothing can change shows only as a long row of failures. So a run then looks, and if the graph is
absorbed, takes the time back to its last change.
"""

from typing import Any

import numpy as np
from numba import uint64

from dkqs.arrays import Array
from dkqs.models.simulation.kernels.generator import seeded_from, uniform
from dkqs.models.simulation.kernels.graphs.field import (
    FORWARD,
    SINCE_ATTEMPT,
    WORK,
    Field,
    GraphLayout,
    MovingGraph,
    has_reached_end,
    kernels_with,
    occupied,
    put,
)
from dkqs.models.simulation.kernels.graphs.moves import (
    ALONE,
    EVEN,
    OTHER_AFTER,
    OTHER_BEFORE,
    OWN_AFTER,
    SHARES,
    WAY,
    Attempts,
    group_at,
    neighbour_at,
    total_rate,
)
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.numerics.prefetch import prefetch

PATIENCE = 32  # failures in a row, beyond one for each occupied node, before the first look


@inner_kernel()
def set_state(
    field: Field, layout: GraphLayout, attempts: Attempts, node: int, state: int, time: float
) -> None:
    """Change a node. One compiled copy serves all that need not be fast."""
    put(field, layout, node, np.int64(field.sites[node]), state, time)


@inner_kernel()
def _has_partner(field: Field, layout: GraphLayout, attempts: Attempts, node: int, move: int) -> bool:
    way = attempts.moves[move, WAY]
    row = attempts.moves[move, SHARES]
    earlier = 0.0
    for arc in range(layout.starts[way, node], layout.starts[way, node + 1]):
        share = earlier + 1 if row == EVEN else attempts.shares[row, arc - layout.starts[way, 0]]
        if share > earlier and field.sites[layout.targets[arc]] == attempts.moves[move, OTHER_BEFORE]:
            return True
        earlier = share
    return False


@inner_kernel()
def can_move(field: Field, layout: GraphLayout, attempts: Attempts) -> bool:
    for group, state in enumerate(layout.groups.states):
        first = layout.firsts[group]
        for node in field.members[first : first + (field.sizes[group] if attempts.caps[group] else 0)]:
            earlier = 0.0
            for move in range(attempts.firsts[state], attempts.firsts[state + 1]):
                end = attempts.ends[layout.groups.kinds[node], move]
                is_alone = attempts.moves[move, WAY] == ALONE
                if end > earlier and (
                    is_alone or _has_partner(field, layout, attempts, np.int64(node), move)
                ):
                    return True
                earlier = end
    return False


@kernel(_nrt=False)  # it allocates nothing, and counting references to the arrays would double its time
def run(
    graph: MovingGraph, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    field, layout, attempts = graph
    moves = attempts.moves
    generator = seeded_from(rng)
    kept = len(field.totals) - 2  # times of each node
    last_N = len(histogram) - 1
    N = min(field.totals[-1], last_N)
    total = total_rate(field, attempts)
    mean_wait = 1 / total
    time = start if is_timed else start - field.clock[SINCE_ATTEMPT]
    changed_at = start
    work = 0
    next_look = PATIENCE + occupied(field)
    changed_after = 0  # so much work
    has_ended = True
    while True:
        wait = mean_wait * rng.standard_exponential() if is_timed else mean_wait
        if not time + wait <= stop:
            has_ended = not can_move(field, layout, attempts)
            break
        time += wait
        work += 1
        if work > next_look:
            if not can_move(field, layout, attempts):
                break
            next_look += work - changed_after
        group = attempts.only_group
        if not group:
            share, generator = uniform(generator)
            group = group_at(field, attempts, share * total)
        share, generator = uniform(generator)
        place = layout.firsts[uint64(group)] + np.int64(share * field.sizes[uint64(group)])
        node = np.int64(field.members[uint64(place)])
        prefetch(field.places, node)
        prefetch(field.times, node * kept)
        prefetch(layout.targets, np.int64(layout.starts[FORWARD, uint64(node)]))
        state = layout.groups.states[uint64(group)]
        kind = uint64(layout.groups.kinds[uint64(node)] if len(attempts.ends) > 1 else 0)
        share, generator = uniform(generator)
        move = uint64(attempts.firsts[uint64(state)])
        beyond = uint64(attempts.firsts[uint64(state + 1)])
        for earlier in range(move, beyond):
            move += uint64(share >= attempts.ends[kind, earlier])
        if move == beyond:
            continue
        if moves[move, WAY] != ALONE:
            share, generator = uniform(generator)
            other = neighbour_at(layout, attempts, node, move, share)  # type: ignore[arg-type]
            # Both are needed if it changes: the first at once, and its arcs when it is picked.
            prefetch(field.times, other * kept)
            prefetch(layout.targets, np.int64(layout.starts[FORWARD, uint64(other)]))
            if field.sites[uint64(other)] != moves[move, OTHER_BEFORE]:
                continue
            if moves[move, OTHER_AFTER] != moves[move, OTHER_BEFORE]:
                put(field, layout, other, moves[move, OTHER_BEFORE], moves[move, OTHER_AFTER], time)
        if moves[move, OWN_AFTER] != state:
            put(field, layout, node, state, moves[move, OWN_AFTER], time)
        histogram[uint64(N)] += time - changed_at
        changed_at = time
        changed_after = work
        next_look = work + PATIENCE + occupied(field)
        N = min(field.totals[uint64(len(field.totals) - 1)], last_N)
        total = total_rate(field, attempts)
        mean_wait = 1 / total
        if has_reached_end(field, layout):
            break
    end = changed_at if has_ended else stop
    histogram[N] += end - changed_at
    field.clock[SINCE_ATTEMPT] = end - time
    field.clock[WORK] += work
    return end, has_ended


KERNELS = kernels_with(run, set_state, can_move)
