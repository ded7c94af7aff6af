"""A *region*: the states of a reaction network that are kept. All can be reached, and none has ended."""

import heapq
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.species.kinetics import ALIVE, Kinetics, ending_at, new_values, react, take
from dkqs.numerics.jit import inner_kernel, kernel

OUTSIDE, FIRST_ENDING = -1, -2  # as the target of a move; the ways to end count down from the second
SCRAMBLE = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio
NEAR_ZERO = 10  # times the wanted number of states; so many more may be listed from 0 up
PATIENCE = 20_000  # states that a path may try without getting nearer to its goal


class RowSet(NamedTuple):
    """A set of rows of whole numbers, with room for more."""

    rows: NDArray
    slots: NDArray  # of the hash table; each has a row's place, or -1
    size: NDArray  # its one entry counts the rows


class Cells(NamedTuple):
    """A bound on a region, from a coarser one. With no axes it allows all."""

    table: RowSet
    axes: NDArray  # the species that say where a state is
    width: int  # in the counts of the coarser region


@inner_kernel()
def _slot(table: RowSet, row: NDArray) -> int:
    """Find the row's slot in the hash table, or the free one where it would go."""
    code = uint64(0)
    for value in row:
        code = (code + uint64(value)) * uint64(SCRAMBLE)
    mask = len(table.slots) - 1
    slot = np.int64(code >> uint64(32)) & mask
    while table.slots[slot] >= 0:
        place = table.slots[slot]
        is_same = True
        for column in range(len(row)):
            is_same &= table.rows[place, column] == row[column]
        if is_same:
            break
        slot = (slot + 1) & mask
    return slot  # type: ignore[return-value]


@inner_kernel()
def _find(table: RowSet, row: NDArray) -> int:
    return table.slots[_slot(table, row)]


@inner_kernel()
def _add(table: RowSet, row: NDArray) -> None:
    slot = _slot(table, row)
    if table.slots[slot] < 0:
        table.slots[slot] = table.size[0]
        for column in range(len(row)):
            table.rows[table.size[0], column] = row[column]
        table.size[0] += 1


@kernel()
def _add_all(table: RowSet, rows: NDArray) -> None:
    for place in range(len(rows)):  # so that each row is contiguous, as all others are
        _add(table, rows[place])


@kernel()
def places_in(table: RowSet, rows: NDArray) -> NDArray:
    """Find the place of each of these rows, or -1."""
    places = np.empty(len(rows), np.int64)
    for row in range(len(rows)):
        places[row] = _find(table, rows[row])
    return places


def table_of(rows: NDArray, room: int = 0) -> RowSet:
    """Make the set of the distinct rows, in their order."""
    room = max(room, len(rows), 1)
    slots = np.full(2 ** (2 * room).bit_length(), -1, np.int32)
    table = RowSet(np.empty((room, rows.shape[1]), np.int32), slots, np.zeros(1, np.int64))
    _add_all(table, np.ascontiguousarray(rows, np.int32))
    return table


def rows_of(table: RowSet) -> NDArray:
    return table.rows[: table.size[0]]


def no_cells() -> Cells:
    return Cells(table_of(np.zeros((0, 0))), np.zeros(0, np.int64), 1)


def cells_of_fine(cells: Cells, counts: NDArray) -> NDArray:
    """Find each state's cell. A count of 1 belongs to the coarser 1, since 0 may be an end."""
    return np.ascontiguousarray((counts[:, cells.axes] + 1) // 2 // cells.width, np.int32)


@kernel()
def _flood(kinetics: Kinetics, table: RowSet, seeds: NDArray, most: int, cells: Cells, ceiling: int) -> bool:
    """Add what follows from those states, nearest first, and no first count above the ceiling.

    Returns whether nothing more does.
    """
    values = new_values(kinetics)
    later = new_values(kinetics)
    after = np.empty(table.rows.shape[1], np.int32)
    cell = np.empty(len(cells.axes), np.int32)
    first_new = table.size[0]
    is_whole = True
    turn = 0
    while turn < len(seeds) + table.size[0] - first_new:
        if table.size[0] >= most:
            return False
        counts = table.rows[seeds[turn] if turn < len(seeds) else first_new + turn - len(seeds)]
        turn += 1
        take(kinetics, counts, values)
        for reaction in range(len(kinetics.changes)):
            if not react(kinetics, reaction, counts, values, after) > 0 or _find(table, after) >= 0:
                continue
            for axis, species in enumerate(cells.axes):
                cell[axis] = (after[species] + 1) // 2 // cells.width
            if len(cell) and _find(cells.table, cell) < 0:
                continue
            take(kinetics, after, later)
            if ending_at(kinetics, later) != ALIVE:
                continue
            if after[0] > ceiling:
                is_whole = False
            else:
                _add(table, after)
    return is_whole


def _has_growing_jumps(kinetics: Kinetics) -> bool:
    """Whether the size of some jump depends on N, which only one species can have."""
    reactions = len(kinetics.changes)
    return bool(kinetics.bounds[2 * reactions] > kinetics.bounds[reactions])


def _up_to_ceiling(kinetics: Kinetics, counts: NDArray, further: int) -> tuple[NDArray, bool]:
    """Add all N up to so much further. The nearest by jumps would lie far apart, and each be a trap."""
    while True:
        ceiling = int(counts.max()) + further
        table = table_of(counts, ceiling + 2 + len(kinetics.changes))
        is_whole = _flood(kinetics, table, np.arange(len(counts)), ceiling + 2, no_cells(), ceiling)
        if is_whole or table.size[0] > len(counts) or ceiling > NEAR_ZERO * PATIENCE:
            return rows_of(table).copy(), is_whole
        further *= 2


def flooded(
    kinetics: Kinetics, counts: NDArray, most: int, seeds: NDArray | None = None, cells: Cells | None = None
) -> tuple[NDArray, bool]:
    """Extend distinct states breadth first to about `most`.

    Also say whether no others follow from the seeds.
    """
    if _has_growing_jumps(kinetics) and counts.max() < NEAR_ZERO * most:
        return _up_to_ceiling(kinetics, counts, max(1, most - len(counts)))
    table = table_of(counts, max(most, len(counts)) + len(kinetics.changes))
    if seeds is None:
        seeds = np.arange(len(counts))
    is_whole = _flood(kinetics, table, seeds, most, cells or no_cells(), kinetics.largest)
    return rows_of(table).copy(), is_whole


class RegionMoves(NamedTuple):
    """The moves of a region, as [state, reaction]."""

    targets: NDArray
    rates: Array  # NaN for a fault of the rule
    N: Array


@kernel()
def _links(kinetics: Kinetics, table: RowSet) -> tuple[NDArray, Array, Array]:
    size = table.size[0]
    rates = np.zeros((size, len(kinetics.changes)))
    targets = np.full(rates.shape, OUTSIDE, np.int32)
    N = np.empty(size)
    values = new_values(kinetics)
    later = new_values(kinetics)
    after = np.empty(table.rows.shape[1], np.int32)
    for state in range(size):
        take(kinetics, table.rows[state], values)
        N[state] = values[len(after)]
        for reaction in range(len(kinetics.changes)):
            rates[state, reaction] = react(kinetics, reaction, table.rows[state], values, after)
            if not rates[state, reaction] > 0:
                continue
            targets[state, reaction] = _find(table, after)
            if targets[state, reaction] == OUTSIDE:
                take(kinetics, after, later)
                ending = ending_at(kinetics, later)
                if ending != ALIVE:
                    targets[state, reaction] = FIRST_ENDING - ending
    return targets, rates, N


def links_of(kinetics: Kinetics, counts: NDArray) -> RegionMoves:
    return RegionMoves(*_links(kinetics, table_of(counts)))


@inner_kernel()
def _squared_distance(counts: NDArray, goal: Array) -> float:
    total = 0.0
    for species in range(len(goal)):
        total += (counts[species] - goal[species]) ** 2
    return total


@kernel()
def _search(kinetics: Kinetics, table: RowSet, goal: Array, parents: NDArray) -> int:
    """Search greedily from the table's one state toward the goal. Fill in `parents`, and give the nearest."""
    values = new_values(kinetics)
    later = new_values(kinetics)
    after = np.empty(len(goal), np.int32)
    waiting = [(_squared_distance(table.rows[0], goal), 0)]
    least, best = waiting[0]
    idle = 0
    while waiting and table.size[0] + len(kinetics.changes) < len(parents):
        distance, state = heapq.heappop(waiting)
        idle += 1
        if distance < least:
            least, best, idle = distance, state, 0
        if idle > min(PATIENCE, 50 * least):
            break
        take(kinetics, table.rows[state], values)
        for reaction in range(len(kinetics.changes)):
            if react(kinetics, reaction, table.rows[state], values, after) > 0 and _find(table, after) < 0:
                take(kinetics, after, later)
                if ending_at(kinetics, later) == ALIVE:
                    parents[table.size[0]] = state
                    heapq.heappush(waiting, (_squared_distance(after, goal), table.size[0]))
                    _add(table, after)
    return best


def path_toward(kinetics: Kinetics, start: NDArray, goal: Array, most: int) -> NDArray:
    """List the states of a way from the start to as near the goal as a search of so many states finds."""
    needed = 4 * len(kinetics.changes) * (np.abs(goal - start).sum() + PATIENCE)
    table = table_of(start[None], int(min(most, needed)))
    parents = np.zeros(len(table.rows), np.int32)
    path = [_search(kinetics, table, goal, parents)]
    while path[-1]:
        path.append(parents[path[-1]])
    return table.rows[path[::-1]]
