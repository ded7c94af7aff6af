"""The loop of `attempts` for SIS and the contact process, which looks far less up in tables.

It draws the same numbers as the general loop, and leaves the same state.
"""

from typing import Any

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import STATE_BITS
from dkqs.models.simulation.kernels.generator import seeded_from, uniform
from dkqs.models.simulation.kernels.graphs.attempts import can_move, set_state
from dkqs.models.simulation.kernels.graphs.field import (
    FORWARD,
    SINCE_ATTEMPT,
    WORK,
    Field,
    GraphLayout,
    MovingGraph,
    kernels_with,
)
from dkqs.models.simulation.kernels.graphs.moves import group_at, neighbour_at, total_rate
from dkqs.numerics.jit import kernel
from dkqs.numerics.prefetch import prefetch

HEALTHY, INFECTED = range(2)  # the states
HEALING, INFECTION = range(2)  # the moves


@kernel(inline="always")
def _heal(field: Field, layout: GraphLayout, node: int, group: np.uint64, place: int, moment: float) -> None:
    field.sizes[group] -= 1
    last = field.members[uint64(layout.firsts[group] + field.sizes[group])]
    field.members[uint64(place)] = last
    field.places[uint64(last)] = place
    field.sites[uint64(node)] = HEALTHY
    field.times[uint64(node)] += moment


@kernel(inline="always")
def _infect(field: Field, layout: GraphLayout, node: int, kind: np.uint64, moment: float) -> None:
    group = uint64(layout.groups.of_kind[kind, INFECTED])
    end = layout.firsts[group] + field.sizes[group]
    field.members[uint64(end)] = node
    field.places[uint64(node)] = end
    field.sizes[group] += 1
    field.sites[uint64(node)] = INFECTED
    field.times[uint64(node)] -= moment


@kernel(_nrt=False)
def run(
    graph: MovingGraph, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    field, layout, attempts = graph
    generator = seeded_from(rng)
    has_kinds = len(attempts.ends) > 1
    last_N = len(histogram) - 1
    N = field.totals[INFECTED]
    total = total_rate(field, attempts)
    time = start if is_timed else start - field.clock[SINCE_ATTEMPT]
    changed_at = start
    work = 0
    while True:
        wait = 1 / total
        if is_timed:
            wait *= rng.standard_exponential()
        if not time + wait <= stop:
            break
        time += wait
        work += 1
        group = uint64(attempts.only_group)
        if not group:
            share, generator = uniform(generator)
            group = uint64(group_at(field, attempts, share * total))
        share, generator = uniform(generator)
        place = layout.firsts[group] + np.int64(share * field.sizes[group])
        node = np.int64(field.members[uint64(place)])
        kind = uint64(layout.groups.kinds[uint64(node)] if has_kinds else 0)
        share, generator = uniform(generator)
        if share < attempts.ends[kind, HEALING]:
            _heal(field, layout, node, group, place, time)
            change = -1
        elif share < attempts.ends[kind, INFECTION]:
            share, generator = uniform(generator)
            other = neighbour_at(layout, attempts, node, uint64(INFECTION), share)
            if field.sites[uint64(other)] == INFECTED:
                continue
            prefetch(layout.targets, np.int64(layout.starts[FORWARD, uint64(other)]))  # for when it is picked
            kind = uint64(layout.groups.kinds[uint64(other)] if has_kinds else 0)
            _infect(field, layout, other, kind, time)
            change = 1
        else:
            continue
        histogram[uint64(min(N, last_N))] += time - changed_at
        changed_at = time
        N += change
        total = total_rate(field, attempts)
    end = stop if N else changed_at
    histogram[min(N, last_N)] += end - changed_at
    field.totals[HEALTHY] = len(field.sites) - N
    field.totals[INFECTED] = N
    field.totals[-1] = N
    field.clock[SINCE_ATTEMPT] = end - time
    field.clock[WORK] += work
    return end, not N


@kernel(_nrt=False)
def load(graph: MovingGraph, record: NDArray, time: float) -> None:
    """Take a record, several times as fast as the general way. A splitting does little else."""
    field, layout, attempts = graph
    for listed in range(len(field.sizes)):
        first = layout.firsts[listed]
        for node in field.members[first : first + field.sizes[listed]]:
            field.sites[uint64(node)] = HEALTHY
            if time:
                field.times[uint64(node)] += time
        field.sizes[listed] = 0
    if len(attempts.ends) > 1 or time:
        for entry in record:
            node = uint64(entry >> STATE_BITS)
            _infect(field, layout, node, uint64(layout.groups.kinds[node]), time)
    else:
        group = layout.groups.of_kind[0, INFECTED]
        for place, entry in enumerate(record, layout.firsts[group]):
            node = uint64(entry >> STATE_BITS)
            field.members[uint64(place)], field.places[node], field.sites[node] = node, place, INFECTED
        field.sizes[group] = len(record)
    field.totals[HEALTHY] = len(field.sites) - len(record)
    field.totals[INFECTED] = field.totals[-1] = len(record)
    field.clock[SINCE_ATTEMPT] = 0.0


KERNELS = kernels_with(run, set_state, can_move)._replace(load=load)
