"""Discrete time. A step draws only the nodes that can change, which are kept in a list."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.kernels.generator import seeded_from, uniform
from dkqs.models.simulation.kernels.graphs.counts import (
    OWN_AFTER,
    NeighbourCounts,
    counts_of,
    look_at,
    note_fault,
    value,
)
from dkqs.models.simulation.kernels.graphs.field import (
    BACKWARD,
    WORK,
    Field,
    GraphLayout,
    MovingGraph,
    has_reached_end,
    kernels_with,
    put,
)
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules.expressions import ROUNDING
from dkqs.rules.graph_rates import GraphRates

RESTLESS, STALE = range(2)


class Steps(NamedTuple):
    """The chances of a step. A node is *stale* from a change around it until its chance is renewed."""

    counts: NeighbourCounts
    chances: Array  # that each node changes
    lists: NDArray  # [RESTLESS or STALE, place]
    lengths: NDArray  # of those two
    places: NDArray  # of each restless node in its list
    is_stale: NDArray
    changes: NDArray  # room for those of a step: [change, node or next state]


def steps_of(rates: GraphRates) -> Steps:
    """Build the tables for an empty field."""
    size = rates.graph.size
    return Steps(
        counts_of(rates),
        np.zeros(size),
        np.tile(np.arange(size, dtype=np.int32), (2, 1)),
        np.array([0, size]),
        np.zeros(size, np.int32),
        np.ones(size, bool),
        np.empty((size, 2), np.int32),
    )


@kernel(inline="always")
def _make_stale(steps: Steps, node: int) -> None:
    if not steps.is_stale[node]:
        steps.is_stale[node] = True
        steps.lists[STALE, steps.lengths[STALE]] = node
        steps.lengths[STALE] += 1


@inner_kernel()
def set_state(field: Field, layout: GraphLayout, steps: Steps, node: int, state: int, time: float) -> None:
    """Change a node, and renew the counts."""
    old = np.int64(field.sites[node])
    put(field, layout, node, old, state, time)
    _make_stale(steps, node)
    for arc in range(layout.starts[BACKWARD, node], layout.starts[BACKWARD, node + 1]):
        other = layout.targets[arc]
        steps.counts.of_nodes[other, old] -= 1
        steps.counts.of_nodes[other, state] += 1
        _make_stale(steps, other)


@kernel(inline="always")
def _chance_to_change(
    counts: NeighbourCounts, field: Field, layout: GraphLayout, node: int, state: int
) -> float:
    look_at(counts, field, layout, node)
    total = 0.0
    for entry in range(counts.firsts[state], counts.firsts[state + 1]):
        total += value(counts, entry)
    if total > 1 + ROUNDING:
        note_fault(counts, -state - 1, total)
    return 1.0 if total > 1 - ROUNDING else total


@inner_kernel()
def can_move(field: Field, layout: GraphLayout, steps: Steps) -> bool:
    """Renew the stale nodes, and tell whether any node can change."""
    restless = steps.lists[RESTLESS]
    for node in steps.lists[STALE, : steps.lengths[STALE]]:
        steps.is_stale[node] = False
        chance = _chance_to_change(steps.counts, field, layout, node, np.int64(field.sites[node]))  # type: ignore[arg-type]
        if chance and not steps.chances[node]:
            steps.places[node] = steps.lengths[RESTLESS]
            restless[steps.lengths[RESTLESS]] = node
            steps.lengths[RESTLESS] += 1
        elif steps.chances[node] and not chance:
            steps.lengths[RESTLESS] -= 1
            last = restless[steps.lengths[RESTLESS]]
            restless[steps.places[node]] = last
            steps.places[last] = steps.places[node]
        steps.chances[node] = chance
    field.clock[WORK] += 2 * steps.lengths[STALE]  # a renewal takes as long as two attempts
    steps.lengths[STALE] = 0
    return steps.lengths[RESTLESS] > 0


@kernel(inline="always")
def _next_state(
    counts: NeighbourCounts, field: Field, layout: GraphLayout, node: int, state: int, draw: float
) -> int:
    """Pick the next state by a number below the chance that the node changes."""
    chosen = counts.firsts[state]
    if counts.firsts[state + 1] > chosen + 1:
        look_at(counts, field, layout, node)
        for entry in range(chosen, counts.firsts[state + 1]):
            chance = value(counts, entry)
            if draw >= 0 and chance:
                chosen = entry
            draw -= chance
    return counts.entries[chosen, OWN_AFTER]


@kernel(_nrt=False)
def run(
    graph: MovingGraph, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    field, layout, steps = graph
    generator = seeded_from(rng)
    time = start
    can_move(field, layout, steps)
    while time < stop:
        histogram[min(field.totals[-1], len(histogram) - 1)] += 1
        time += 1
        count = 0
        for node in steps.lists[RESTLESS, : steps.lengths[RESTLESS]]:
            draw, generator = uniform(generator)
            if draw < steps.chances[node]:
                steps.changes[count, 0] = node
                steps.changes[count, 1] = _next_state(
                    steps.counts, field, layout, node, field.sites[node], draw
                )
                count += 1
        field.clock[WORK] += 1 + steps.lengths[RESTLESS] / 4  # which a draw alone takes of an attempt
        for change in range(count):
            set_state(
                field,
                layout,
                steps,
                np.int64(steps.changes[change, 0]),
                np.int64(steps.changes[change, 1]),
                time,
            )
        if not can_move(field, layout, steps) or has_reached_end(field, layout):
            return time, True
    return stop, False


KERNELS = kernels_with(run, set_state, can_move)
