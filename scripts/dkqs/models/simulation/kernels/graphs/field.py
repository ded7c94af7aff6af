"""The state of a graph in a simulation, and the one way in which it changes: `put`.

Nodes are listed in *groups*. A node's group follows from its state and its *kind*, which it never changes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.graphs.graph import Graph
from dkqs.models.formulas import Program, program_of, value_of
from dkqs.models.records import STATE_BITS, STATE_MASK
from dkqs.models.simulation.driver import Kernels
from dkqs.models.simulation.spread import COUNT, SECOND, Spread
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules.graph_rules import GraphRule
from dkqs.rules.lattice_processes import BACKGROUND

UNLISTED = 0  # the group of the background, where nothing begins
FORWARD, BACKWARD = range(2)
SINCE_ATTEMPT, WORK = range(2)


class Groups(NamedTuple):
    """The groups of nodes, in the order of their states."""

    kinds: NDArray  # of each node
    of_kind: NDArray  # [kind, state]
    states: NDArray  # of each group


class GraphLayout(NamedTuple):
    """What all the runs of a process on a graph share."""

    starts: NDArray  # [FORWARD or BACKWARD, node], in `targets`
    targets: NDArray
    is_directed: bool
    groups: Groups
    firsts: NDArray  # the place of each group's list among the members, and the end of the last
    is_counted: NDArray  # 1 for each state of which a single node adds to N
    is_active: NDArray  # marks each state that the profile counts
    pairs: NDArray  # as `counted_pairs`, but empty if there are none
    until: Program


class Field(NamedTuple):
    """The states of the nodes, with a list for each group."""

    sites: NDArray
    members: NDArray
    places: NDArray  # of each node among those
    sizes: NDArray  # of each group
    totals: NDArray  # of each state, and last N
    # Of each node in each state but the background, flattened. By parts, they need only the time of each
    # change, and the state at the end.
    times: Array
    clock: Array  # the time SINCE_ATTEMPT, and the WORK so far
    stack: Array  # for `until`
    cumulative: Array  # room for a rate of each group


class MovingGraph(NamedTuple):
    """One graph, with all that moves it."""

    field: Field
    layout: GraphLayout
    engine: Any  # the tables of `attempts`, `events` or `steps`


def groups_by_state(states: int, nodes: int) -> Groups:
    """Make the groups for one kind of node."""
    return Groups(np.zeros(nodes, np.int32), np.arange(states, dtype=np.int32)[None], np.arange(states))


def layout_of(process: GraphRule, graph: Graph, groups: Groups) -> GraphLayout:
    starts, targets, _ = graph.forward
    backward_starts = starts
    if graph.is_directed:
        backward_starts = graph.backward.starts + len(targets)
        targets = np.concatenate([targets, graph.backward.targets])
    nodes_of_kind = np.bincount(groups.kinds)
    room = np.bincount(groups.of_kind.ravel(), np.repeat(nodes_of_kind, len(process.states)))
    room[UNLISTED] = 0
    return GraphLayout(
        np.array([starts, backward_starts], np.int32),
        targets.astype(np.int32, copy=False),
        graph.is_directed,
        groups,
        np.append(0, np.cumsum(room)).astype(np.int64),
        process.is_counted.astype(np.int64),
        process.is_active,
        process.counted_pairs[: 0 if process.counts_sites else None].copy(),
        program_of(process.until),
    )


def empty_field(process: GraphRule, graph: Graph, layout: GraphLayout) -> Field:
    """Make a field with every node in the background."""
    states = len(process.states)
    totals = np.zeros(states + 1, np.int64)
    totals[BACKGROUND] = graph.size
    totals[-1] = graph.size * layout.is_counted[BACKGROUND] + graph.edges * process.counted_pairs[0, 0]
    field = Field(
        np.zeros(graph.size, np.uint8),
        np.zeros(layout.firsts[-1], np.int32),
        np.zeros(graph.size, np.int32),
        np.zeros(len(layout.groups.states), np.int64),
        totals,
        np.zeros(graph.size * (states - 1)),
        np.zeros(2),
        np.zeros(len(process.until.steps)),
        np.zeros(len(layout.groups.states)),
    )
    for group in np.flatnonzero(layout.groups.states == BACKGROUND)[1:]:
        nodes = np.flatnonzero(layout.groups.of_kind[layout.groups.kinds, BACKGROUND] == group)
        field.places[nodes] = layout.firsts[group] + np.arange(len(nodes))
        field.members[field.places[nodes]] = nodes
        field.sizes[group] = len(nodes)
    return field


@inner_kernel()
def _change_of_pairs(sites: NDArray, layout: GraphLayout, node: int, old: int, new: int) -> int:
    pairs = layout.pairs
    change = 0
    for arc in range(layout.starts[FORWARD, node], layout.starts[FORWARD, node + 1]):
        other = sites[layout.targets[arc]]
        change += pairs[new, other] - pairs[old, other]
    if layout.is_directed:
        for arc in range(layout.starts[BACKWARD, node], layout.starts[BACKWARD, node + 1]):
            other = sites[layout.targets[arc]]
            change += pairs[other, new] - pairs[other, old]
    return change


@kernel(inline="always")
def put(field: Field, layout: GraphLayout, site: int, before: int, state: int, time: float) -> None:
    """Change a node's state. A caller that knows the one `before` spares the totals a wait for memory."""
    node = uint64(site)
    old = uint64(before)
    new = uint64(state)
    totals = field.totals
    change = layout.is_counted[new] - layout.is_counted[old]
    if len(layout.pairs):
        change += _change_of_pairs(field.sites, layout, np.int64(site), np.int64(before), np.int64(state))
    totals[uint64(len(totals) - 1)] += change
    totals[old] -= 1
    totals[new] += 1
    field.sites[node] = state
    kept = uint64(len(totals) - 2)
    if old:
        field.times[node * kept + old - uint64(1)] += time
    if new:
        field.times[node * kept + new - uint64(1)] -= time

    kind = uint64(layout.groups.kinds[node] if len(layout.groups.of_kind) > 1 else 0)
    left = uint64(layout.groups.of_kind[kind, old])
    if left != UNLISTED:  # the last of its list fills the gap
        field.sizes[left] -= 1
        last = field.members[uint64(layout.firsts[left] + field.sizes[left])]
        gap = field.places[node]
        field.members[uint64(gap)] = last
        field.places[uint64(last)] = gap
    joined = uint64(layout.groups.of_kind[kind, new])
    if joined != UNLISTED:
        end = layout.firsts[joined] + field.sizes[joined]
        field.members[uint64(end)] = site
        field.places[node] = end
        field.sizes[joined] += 1


@kernel(inline="always")
def has_reached_end(field: Field, layout: GraphLayout) -> bool:
    """Whether `until` holds."""
    operations, arguments = layout.until
    return len(operations) > 0 and value_of(operations, arguments, field.totals, field.stack) == 1


@kernel(inline="always")
def occupied(field: Field) -> int:
    """The number of nodes that are not in the background."""
    return len(field.sites) - field.totals[BACKGROUND]


@kernel(inline="always")
def record_size(graph: MovingGraph) -> int:
    return occupied(graph.field)


@kernel(_nrt=False)
def write_record(graph: MovingGraph, room: NDArray) -> int:
    field, layout, _ = graph
    filled = 0
    for group, state in enumerate(layout.groups.states):
        if state != BACKGROUND:
            members, own = field.members[layout.firsts[group] :], room[filled:]
            for place in range(uint64(field.sizes[group])):  # which, as it cannot be negative, is vectorised
                own[place] = members[place] << STATE_BITS | state
            filled += field.sizes[group]
    return record_size(graph)


@kernel(inline="always")
def totals(graph: MovingGraph) -> NDArray:
    return graph.field.totals


@inner_kernel()
def add_places(graph: MovingGraph, spread: Spread, index: int) -> None:
    """Add each active node, whose distance from the start stands in place of an axis."""
    field, layout, _ = graph
    for group, state in enumerate(layout.groups.states):
        for place in range(field.sizes[group] if layout.is_active[state] else 0):
            spread.sums[index, COUNT] += 1
            spread.sums[index, SECOND] += spread.axes[field.members[layout.firsts[group] + place], 0] ** 2


def kernels_with(run: Callable, set_state: Callable, can_move: Callable) -> Kernels:
    """Complete the kernels of one engine."""

    @kernel(_nrt=False)
    def load(graph: MovingGraph, record: NDArray, time: float) -> None:
        field, layout, engine = graph
        for group, state in enumerate(layout.groups.states):
            while state != BACKGROUND and field.sizes[group]:
                last = field.members[layout.firsts[group] + field.sizes[group] - 1]
                set_state(field, layout, engine, np.int64(last), np.int64(BACKGROUND), time)
        for entry in record:
            set_state(
                field, layout, engine, np.int64(entry >> STATE_BITS), np.int64(entry & STATE_MASK), time
            )
        field.clock[SINCE_ATTEMPT] = 0.0

    @kernel(_nrt=False)
    def can_go_on(graph: MovingGraph) -> bool:
        field, layout, engine = graph
        return not has_reached_end(field, layout) and can_move(field, layout, engine)

    return Kernels(run, load, record_size, write_record, totals, can_go_on, add_places=add_places)
