"""Continuous time with rates that count the neighbours, by Gillespie's direct method.

A binary tree holds the sums of the nodes' rates. A change renews the rates of the nodes that have it as a
neighbour, so it costs as much as its degree.
"""

from typing import Any, NamedTuple

import numpy as np

from dkqs.arrays import Array
from dkqs.models.simulation.kernels.graphs.counts import (
    ALONE,
    OTHER_AFTER,
    OTHER_BEFORE,
    OWN_AFTER,
    VARIES_BY_ARC,
    NeighbourCounts,
    counts_of,
    look_along,
    look_at,
    value,
)
from dkqs.models.simulation.kernels.graphs.field import (
    BACKWARD,
    FORWARD,
    SINCE_ATTEMPT,
    WORK,
    Field,
    GraphLayout,
    MovingGraph,
    has_reached_end,
    kernels_with,
    put,
)
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules.graph_rates import GraphRates

WORK_A_RENEWAL = 2  # in attempts


class GraphEvents(NamedTuple):
    counts: NeighbourCounts
    sums: Array  # the tree, whose second half is the nodes


def events_of(rates: GraphRates, field: Field, layout: GraphLayout) -> GraphEvents:
    """Build the tables for an empty field."""
    events = GraphEvents(counts_of(rates), np.zeros(2 << (rates.graph.size - 1).bit_length()))
    _renew_all(field, layout, events)
    return events


@inner_kernel()
def _along_arcs(
    field: Field, layout: GraphLayout, events: GraphEvents, node: int, entry: int, enough: float
) -> tuple[float, int]:
    """Sum the entry's rate on the node's arcs until it passes `enough`, and give the last neighbour too."""
    counts = events.counts
    varies = counts.entries[entry, VARIES_BY_ARC]
    rate = 0.0 if varies else value(counts, entry)
    total = 0.0
    last = -1
    for arc in range(layout.starts[FORWARD, node], layout.starts[FORWARD, node + 1]):
        if field.sites[layout.targets[arc]] == counts.entries[entry, OTHER_BEFORE]:
            if varies:
                look_along(counts, arc, layout.targets[arc])
                rate = value(counts, entry)
            total += rate
            if rate:
                last = layout.targets[arc]
            if total > enough:
                break
    return total, last


@kernel(inline="always")
def _rate(field: Field, layout: GraphLayout, events: GraphEvents, node: int, entry: int) -> float:
    """Compute an entry's rate at the node that was last looked at."""
    counts = events.counts
    other = counts.entries[entry, OTHER_BEFORE]
    occasions = 1 if other == ALONE else counts.of_nodes[node, other]
    if not occasions:
        return 0.0
    if counts.entries[entry, VARIES_BY_ARC]:
        return _along_arcs(field, layout, events, node, entry, np.inf)[0]
    return occasions * value(counts, entry)


@inner_kernel()
def _renew(field: Field, layout: GraphLayout, events: GraphEvents, node: int) -> None:
    counts = events.counts
    look_at(counts, field, layout, node)
    state = field.sites[node]
    total = 0.0
    for entry in range(counts.firsts[state], counts.firsts[state + 1]):
        total += _rate(field, layout, events, node, entry)
    field.clock[WORK] += WORK_A_RENEWAL
    sums = events.sums
    at = len(sums) // 2 + node
    if sums[at] == total:
        return
    sums[at] = total
    while at > 1:
        total += sums[at ^ 1]
        at >>= 1
        sums[at] = total


@kernel(_nrt=False)
def _renew_all(field: Field, layout: GraphLayout, events: GraphEvents) -> None:
    for node in range(len(field.sites)):
        _renew(field, layout, events, node)


@inner_kernel()
def set_state(
    field: Field, layout: GraphLayout, events: GraphEvents, node: int, state: int, time: float
) -> None:
    """Change a node, and renew the counts and the rates."""
    old = np.int64(field.sites[node])
    if old == state:
        return
    put(field, layout, node, old, state, time)
    for arc in range(layout.starts[BACKWARD, node], layout.starts[BACKWARD, node + 1]):
        other = np.int64(layout.targets[arc])
        events.counts.of_nodes[other, old] -= 1
        events.counts.of_nodes[other, state] += 1
        _renew(field, layout, events, other)
    _renew(field, layout, events, node)


@inner_kernel()
def can_move(field: Field, layout: GraphLayout, events: GraphEvents) -> bool:
    return events.sums[1] > 0


@kernel(inline="always")
def _node_at(sums: Array, share: float) -> int:
    at = 1
    draw = share * sums[1]
    while at < len(sums) // 2:
        at *= 2
        if draw >= sums[at] and sums[at + 1] > 0:
            draw -= sums[at]
            at += 1
    return at - len(sums) // 2


@inner_kernel()
def _happen(field: Field, layout: GraphLayout, events: GraphEvents, rng: Any, time: float) -> None:
    counts = events.counts
    node = _node_at(events.sums, rng.random())
    look_at(counts, field, layout, node)
    state = field.sites[node]
    draw = rng.random() * events.sums[len(events.sums) // 2 + node]
    chosen = 0
    own_rate = 0.0
    for entry in range(counts.firsts[state], counts.firsts[state + 1]):
        rate = _rate(field, layout, events, node, entry)
        if draw >= 0 and rate:
            chosen = entry
            own_rate = rate
        draw -= rate
    if counts.entries[chosen, OTHER_BEFORE] != ALONE:
        other = _along_arcs(field, layout, events, node, chosen, rng.random() * own_rate)[1]
        set_state(field, layout, events, other, counts.entries[chosen, OTHER_AFTER], time)
    set_state(field, layout, events, node, counts.entries[chosen, OWN_AFTER], time)


@kernel(_nrt=False)
def run(
    graph: MovingGraph, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    field, layout, events = graph
    time = start if is_timed else start - field.clock[SINCE_ATTEMPT]
    changed_at = start
    while events.sums[1] > 0:
        N = min(field.totals[-1], len(histogram) - 1)
        wait = (rng.standard_exponential() if is_timed else 1.0) / events.sums[1]
        if not time + wait <= stop:
            histogram[N] += stop - changed_at
            field.clock[SINCE_ATTEMPT] = stop - time
            return stop, False
        time += wait
        histogram[N] += time - changed_at
        changed_at = time
        _happen(field, layout, events, rng, time)
        if has_reached_end(field, layout):
            break
    return changed_at, True


KERNELS = kernels_with(run, set_state, can_move)
