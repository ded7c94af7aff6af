"""The loop of `attempts` for SIS and the contact process on nodes with attributes.

Such nodes fall into many groups, and each has rates of its own. So all that an attempt needs of a node lies
in one row, and the groups' cumulative rates are kept up to date, which is exact since the caps have few bits.
"""

from typing import Any

import numpy as np
from numba import uint64

from dkqs.arrays import Array
from dkqs.models.simulation.kernels.generator import seeded_from, uniform
from dkqs.models.simulation.kernels.graphs.attempts import can_move, set_state
from dkqs.models.simulation.kernels.graphs.field import SINCE_ATTEMPT, WORK, MovingGraph, kernels_with
from dkqs.models.simulation.kernels.graphs.moves import EVEN, SHARES, neighbour_at
from dkqs.models.simulation.kernels.graphs.sis import HEALTHY, INFECTED, INFECTION
from dkqs.numerics.jit import kernel
from dkqs.numerics.prefetch import prefetch


@kernel(_nrt=False)
def run(
    graph: MovingGraph, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    field, layout, attempts = graph
    members, sizes, below = field.members, field.sizes, field.cumulative
    generator = seeded_from(rng)
    is_even = attempts.moves[INFECTION, SHARES] == EVEN
    groups = len(sizes)
    last_N = len(histogram) - 1
    N = field.totals[INFECTED]
    total = 0.0
    for each in range(groups):
        below[each] = total
        total += attempts.caps[each] * sizes[each]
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
        share, generator = uniform(generator)
        draw = share * total
        group = np.int64(1)
        for each in range(2, groups):
            group += draw >= below[uint64(each)]
        share, generator = uniform(generator)
        place = layout.firsts[uint64(group)] + np.int64(share * sizes[uint64(group)])
        node = np.int64(members[uint64(place)])
        row = attempts.rows[uint64(node)]
        share, generator = uniform(generator)
        if share < row.healing:
            sizes[uint64(group)] -= 1
            members[uint64(place)] = members[uint64(layout.firsts[uint64(group)] + sizes[uint64(group)])]
            change = -1
        elif share < row.infection:
            share, generator = uniform(generator)
            if is_even:
                node = np.int64(layout.targets[uint64(row.first_arc + np.int64(share * row.arcs))])
            else:
                node = neighbour_at(layout, attempts, node, uint64(INFECTION), share)
            if field.sites[uint64(node)] == INFECTED:
                continue
            row = attempts.rows[uint64(node)]
            prefetch(layout.targets, np.int64(row.first_arc))  # for when it is picked
            group = np.int64(row.group)
            members[uint64(layout.firsts[uint64(group)] + sizes[uint64(group)])] = node
            sizes[uint64(group)] += 1
            change = 1
        else:
            continue
        field.sites[uint64(node)] = change > 0
        field.times[uint64(node)] -= change * time
        histogram[uint64(min(N, last_N))] += time - changed_at
        changed_at = time
        N += change
        gain = change * attempts.caps[uint64(group)]
        total += gain
        for each in range(2, groups):
            below[uint64(each)] += gain * (each > group)
    for each in range(1, groups):
        for place in range(layout.firsts[each], layout.firsts[each] + sizes[each]):
            field.places[members[place]] = place
    end = stop if N else changed_at
    histogram[min(N, last_N)] += end - changed_at
    field.totals[HEALTHY] = len(field.sites) - N
    field.totals[INFECTED] = N
    field.totals[-1] = N
    field.clock[SINCE_ATTEMPT] = end - time
    field.clock[WORK] += work
    return end, not N


KERNELS = kernels_with(run, set_state, can_move)
