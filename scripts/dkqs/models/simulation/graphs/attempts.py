"""Continuous time with constant rates, one attempt after another.

Each entry is tied to one of its nodes that is not in the background, its *anchor*. The nodes of a group have
one state, and total rates within a factor 2 of their *cap*. An attempt picks a group, one of its nodes, an
entry and an arc, and succeeds if the other node has the right state. So a hub costs no more than a leaf.

That nothing can change shows only as a long row of failures. So a run then looks, and if the graph is
absorbed, takes the time back to its last change.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.graphs.graph import Adjacency, Graph
from dkqs.models.simulation.generator import seeded_from, uniform
from dkqs.models.simulation.graphs.field import (
    BACKWARD,
    FORWARD,
    SINCE_ATTEMPT,
    WORK,
    Field,
    GraphLayout,
    Groups,
    has_reached_end,
    occupied,
    put,
)
from dkqs.numerics.jit import kernel
from dkqs.numerics.prefetch import prefetch
from dkqs.rules.graph_processes import Entry, GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND

PATIENCE = 32  # failures in a row, beyond one for each occupied node, before the first look
# The columns of a move: the anchor's next state, the way to the other node, its two states, and the shares.
OWN_AFTER, WAY, OTHER_BEFORE, OTHER_AFTER, SHARES = range(5)
ALONE = EVEN = -1  # as the way, and as the shares of the arcs


class Attempts(NamedTuple):
    """The moves are sorted by the state of their anchor."""

    caps: Array  # of each group
    only_group: int  # if all the others have the cap 0; else 0
    moves: NDArray
    firsts: NDArray  # the first move of each state, and their number
    ends: Array  # [kind, move]: the cumulative share of the cap
    shares: Array  # [row, arc]: the cumulative share of its node's rate


class Tied(NamedTuple):
    anchor: int
    move: list[int]  # without its last column
    rates: Array  # at each node
    shares: Array | None = None


@kernel()
def _along_nodes(starts: NDArray, rates: Array) -> tuple[Array, Array, bool]:
    """Each node's total, its arcs' cumulative shares, and whether at every node those are even."""
    totals = np.zeros(len(starts) - 1)
    shares = np.ones(len(rates))
    is_even = True
    for node in range(len(totals)):
        for arc in range(starts[node], starts[node + 1]):
            totals[node] += rates[arc]
            shares[arc] = totals[node]
            is_even &= rates[arc] == rates[starts[node]]
        if totals[node]:
            shares[starts[node] : starts[node + 1]] /= totals[node]
    return totals, shares, is_even


def _tied(process: GraphProcess, entry: Entry, graph: Graph) -> Tied:
    before, after = entry.before, entry.after
    degrees = graph.forward.degrees
    if not entry.is_pair:
        return Tied(before[0], [after[0], ALONE, 0, 0], process.values(entry, degrees))
    way = BACKWARD if before[0] == BACKGROUND != before[1] else FORWARD
    move = [after[way], way, before[1 - way], after[1 - way]]
    if way == FORWARD and not entry.uses_weights:
        rates = np.zeros(graph.size)
        rates[degrees > 0] = process.values(entry, degrees[degrees > 0])
        return Tied(before[way], move, rates * degrees)
    arcs = Adjacency(*graph.forward[:2], process.on_arcs(entry, graph))
    if way == BACKWARD:
        arcs = arcs.turned()
    rates, shares, is_even = _along_nodes(arcs.starts, arcs.weights)
    return Tied(before[way], move, rates, None if is_even else shares)


def _grouped(kinds: NDArray, totals: Array) -> tuple[Groups, Array]:
    """From the rates by [kind, state]. The caps come with them."""
    of_kind = np.zeros(totals.shape, np.int32)
    states = [BACKGROUND]
    caps = [0.0]
    for state, rates in enumerate(totals.T):
        levels = np.floor(np.log2(rates / rates[rates > 0].min(initial=np.inf)))
        levels[rates == 0] = -1
        for level in np.unique(levels[(rates > 0) | (state != BACKGROUND)]):
            of_kind[levels == level, state] = len(caps)
            states.append(state)
            caps.append(rates[levels == level].max())
    return Groups(kinds, of_kind, np.array(states)), np.array(caps)


def attempts_of(process: GraphProcess, graph: Graph) -> tuple[Attempts, Groups]:
    """Nodes at which every move has the same rate are of one kind."""
    all_tied = sorted(
        (_tied(process, entry, graph) for entry in process.entries), key=lambda tied: tied.anchor
    )
    kinds = np.zeros(graph.size, np.int64)
    for tied in all_tied:
        kinds = pd.factorize(kinds * graph.size + pd.factorize(tied.rates)[0])[0]
    examples = np.unique(kinds, return_index=True)[1]
    states = len(process.states)
    firsts = np.searchsorted([tied.anchor for tied in all_tied], np.arange(states + 1))
    ends = np.zeros((len(examples), len(all_tied)))
    totals = np.zeros((len(examples), states))
    moves = np.full((len(all_tied), SHARES + 1), EVEN, np.int64)
    shares: list[Array] = []
    for index, tied in enumerate(all_tied):
        totals[:, tied.anchor] += tied.rates[examples]
        ends[:, index] = totals[:, tied.anchor]
        moves[index, :SHARES] = tied.move
        if tied.shares is not None:
            moves[index, SHARES] = len(shares)
            shares.append(tied.shares)
    with np.errstate(all="ignore"):
        groups, caps = _grouped(kinds.astype(np.int32), totals)
        ends = np.nan_to_num(ends / caps[groups.of_kind[:, [tied.anchor for tied in all_tied]]])
    only_group = int(caps.argmax()) if np.count_nonzero(caps) == 1 else 0
    table = np.reshape(shares, (len(shares), len(graph.forward.targets)))
    return Attempts(caps, only_group, moves, firsts, np.ascontiguousarray(ends), table), groups


def changing(attempts: Attempts) -> list[NDArray]:
    """Its arrays that a checkpoint needs."""
    return []


@kernel(_nrt=False)
def set_state(
    field: Field, layout: GraphLayout, attempts: Attempts, node: int, state: int, time: float
) -> None:
    """As `put`. One copy of this serves all that need not be fast."""
    put(field, layout, node, np.int64(field.sites[node]), state, time)


@kernel(_nrt=False)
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


@kernel(_nrt=False)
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


@kernel(inline="always")
def _total_rate(field: Field, attempts: Attempts) -> float:
    if attempts.only_group:
        return attempts.caps[uint64(attempts.only_group)] * field.sizes[uint64(attempts.only_group)]
    total = 0.0
    for group in range(1, len(attempts.caps)):
        total += attempts.caps[uint64(group)] * field.sizes[uint64(group)]
    return total


@kernel(inline="always")
def _group_at(field: Field, attempts: Attempts, draw: float) -> int:
    """From a number below the total rate. The sums are those of `_total_rate`, to the bit."""
    group = 1
    total = 0.0
    for earlier in range(1, len(attempts.caps) - 1):
        total += attempts.caps[uint64(earlier)] * field.sizes[uint64(earlier)]
        group += draw >= total
    return group


@kernel(inline="always")
def _neighbour_at(layout: GraphLayout, attempts: Attempts, node: int, move: np.uint64, share: float) -> int:
    way = uint64(attempts.moves[move, WAY])
    arc = np.int64(layout.starts[way, uint64(node)])
    stop = np.int64(layout.starts[way, uint64(node + 1)])
    row = attempts.moves[move, SHARES]
    if row == EVEN:
        arc += np.int64(share * (stop - arc))
    else:
        offset = layout.starts[way, 0]
        last = stop - 1
        while arc < last:
            middle = (arc + last) >> 1
            if share >= attempts.shares[uint64(row), uint64(middle - offset)]:
                arc = middle + 1
            else:
                last = middle
    return np.int64(layout.targets[uint64(arc)])  # type: ignore[return-value]


@kernel(_nrt=False)  # it allocates nothing, and counting references to the arrays would double its time
def run(
    field: Field,
    layout: GraphLayout,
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
    last_N = len(histogram) - 1
    N = min(field.totals[-1], last_N)
    total = _total_rate(field, attempts)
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
            group = _group_at(field, attempts, share * total)
        share, generator = uniform(generator)
        place = layout.firsts[uint64(group)] + np.int64(share * field.sizes[uint64(group)])
        node = np.int64(field.members[uint64(place)])
        prefetch(field.places, node)
        prefetch(field.active_times, node)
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
            other = _neighbour_at(layout, attempts, node, move, share)  # type: ignore[arg-type]
            # Both are needed if it changes: the first at once, and its arcs when it is picked.
            prefetch(field.active_times, other)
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
        total = _total_rate(field, attempts)
        mean_wait = 1 / total
        if has_reached_end(field, layout):
            break
    end = changed_at if has_ended else stop
    histogram[N] += end - changed_at
    field.clock[SINCE_ATTEMPT] = end - time
    field.clock[WORK] += work
    return end, has_ended
