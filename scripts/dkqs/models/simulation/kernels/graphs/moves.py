"""The tables from which an attempt is drawn, for continuous time with constant rates.

Each entry is tied to one of its nodes that is not in the background, its *anchor*. The nodes of a group have
one state, and total rates within a factor 2 of their *cap*. An attempt picks a group, one of its nodes, an
entry and an arc, and succeeds if the other node has the right state. So a hub costs no more than a leaf.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.graphs.graph import Adjacency, Graph
from dkqs.models.simulation.kernels.graphs.field import (
    BACKWARD,
    FORWARD,
    Field,
    GraphLayout,
    Groups,
    layout_of,
)
from dkqs.numerics.jit import kernel
from dkqs.rules.graph_entries import Entry
from dkqs.rules.graph_rates import GraphRates
from dkqs.rules.graph_rules import GraphRule
from dkqs.rules.lattice_processes import BACKGROUND

# The columns of a move: the anchor's next state, the way to the other node, its two states, and the shares.
OWN_AFTER, WAY, OTHER_BEFORE, OTHER_AFTER, SHARES = range(5)
ALONE = EVEN = -1  # as the way, and as the shares of the arcs

# The two shares are those of `ends`. Two rows fill a line of the cache.
ROW = np.dtype(
    {
        "names": ["healing", "infection", "first_arc", "arcs", "group"],
        "formats": ["f8", "f8", "i8", "i4", "i4"],
    }
)
CAP_BITS = 6  # to which the caps of `unlike_sis` are rounded up; that wastes one attempt in a hundred


class Attempts(NamedTuple):
    """The tables of all moves, sorted by the state of their anchor, with those of a single node first."""

    caps: Array  # of each group
    only_group: int  # if all the others have the cap 0; else 0
    moves: NDArray
    firsts: NDArray  # the first move of each state, and their number
    ends: Array  # [kind, move]: the cumulative share of the cap
    shares: Array  # [row, arc]: the cumulative share of its node's rate
    is_sis: bool  # at any rates, so that a shorter loop serves
    rows: NDArray  # of each node, if that loop is `unlike_sis`; else empty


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


def _moving_arcs(rates: GraphRates) -> NDArray:
    """Mark the arcs that the tables need. An idle one, as to a vacant site, is left out."""
    process = rates.process
    if not (process.attributes and process.counts_sites):
        return np.ones(len(rates.sources), bool)
    on_arcs = (rates.everywhere(entry) for entry in process.entries if entry.is_pair)
    return sum(on_arcs, np.zeros(len(rates.sources))) > 0


def _tied(rates: GraphRates, entry: Entry, graph: Graph, is_moving: NDArray) -> Tied:
    before, after = entry.before, entry.after
    if not entry.is_pair:
        return Tied(before[0], [after[0], ALONE, 0, 0], rates.everywhere(entry))
    way = BACKWARD if before[0] == BACKGROUND != before[1] else FORWARD
    move = [after[way], way, before[1 - way], after[1 - way]]
    if way == FORWARD and not entry.varies_by_arc:
        degrees = graph.forward.degrees
        on_each_arc = np.zeros(graph.size)
        on_each_arc[degrees > 0] = rates.values(entry, np.flatnonzero(degrees))
        return Tied(before[way], move, on_each_arc * degrees)
    arcs = Adjacency(*graph.forward[:2], rates.everywhere(entry)[is_moving])
    if way == BACKWARD:
        arcs = arcs.turned()
    totals, shares, is_even = _along_nodes(arcs.starts, arcs.weights)
    return Tied(before[way], move, totals, None if is_even else shares)


def _grouped(kinds: NDArray, totals: Array) -> tuple[Groups, Array]:
    """Group the nodes by their rates [kind, state], and give each group's cap."""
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


def _is_sis(process: GraphRule, all_tied: list[Tied]) -> bool:
    """Whether every node heals, the only other move infects, and N is the number of infected nodes."""
    counts_infected = process.is_counted.tolist() == process.is_active.tolist() == [False, True]
    if not (counts_infected and process.counts_sites) or process.until:
        return False
    healing = (1, [0, ALONE, 0, 0])
    infection = (1, [1, FORWARD, 0, 1])
    moves = [(tied.anchor, tied.move) for tied in all_tied]
    return moves == [healing, infection] and bool(all_tied[0].rates.all())


def _can_sum_exactly(caps: Array, nodes: int) -> bool:
    """Whether any sum of the nodes' rounded caps fits the 53 bits of a float."""
    return bool(np.log2(nodes * caps.max() / caps[1:].min()) + CAP_BITS < 52)


def attempts_of(rates: GraphRates) -> tuple[Attempts, GraphLayout]:
    """Build the tables. Nodes at which every move has the same rate are of one kind."""
    process = rates.process
    is_moving = _moving_arcs(rates)
    graph = rates.graph if is_moving.all() else rates.graph.with_arcs(is_moving)
    all_tied = [_tied(rates, entry, graph, is_moving) for entry in process.entries]
    all_tied.sort(key=lambda tied: (tied.anchor, tied.move[WAY]))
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
        is_sis = _is_sis(process, all_tied)
        if has_rows := is_sis and bool(process.attributes) and _can_sum_exactly(caps, graph.size):
            mantissas, powers = np.frexp(caps)
            caps = np.ldexp(np.ceil(np.ldexp(mantissas, CAP_BITS)), powers - CAP_BITS)
        ends = np.nan_to_num(ends / caps[groups.of_kind[:, [tied.anchor for tied in all_tied]]])
    only_group = int(caps.argmax()) if np.count_nonzero(caps) == 1 else 0
    table = np.reshape(shares, (len(shares), len(graph.forward.targets)))
    ends = np.ascontiguousarray(ends)
    rows = np.zeros(graph.size * has_rows, ROW)
    if has_rows:
        rows["healing"], rows["infection"] = ends[kinds].T
        rows["first_arc"], rows["arcs"] = graph.forward.starts[:-1], graph.forward.degrees
        rows["group"] = groups.of_kind[kinds, 1]
    attempts = Attempts(caps, only_group, moves, firsts, ends, table, is_sis, rows)
    return attempts, layout_of(process, graph, groups)


@kernel(inline="always")
def total_rate(field: Field, attempts: Attempts) -> float:
    if attempts.only_group:
        return attempts.caps[uint64(attempts.only_group)] * field.sizes[uint64(attempts.only_group)]
    total = 0.0
    for group in range(1, len(attempts.caps)):
        total += attempts.caps[uint64(group)] * field.sizes[uint64(group)]
    return total


@kernel(inline="always")
def group_at(field: Field, attempts: Attempts, draw: float) -> int:
    """Pick a group by a number below the total rate, with the very sums of `total_rate`."""
    group = 1
    total = 0.0
    for earlier in range(1, len(attempts.caps) - 1):
        total += attempts.caps[uint64(earlier)] * field.sizes[uint64(earlier)]
        group += draw >= total
    return group


@kernel(inline="always")
def neighbour_at(layout: GraphLayout, attempts: Attempts, node: int, move: np.uint64, share: float) -> int:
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
