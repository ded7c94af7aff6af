"""Nested dissection (George, SIAM J. Numer. Anal. 10, 345, 1973) of states on a grid, with short moves.

A separator parts the points in two halves that no move links, and each half is parted again. Eliminating the
halves first keeps the factors small. Each separator, and each last small piece, is a *front*.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from dkqs.numerics.jit import inner_kernel, kernel

LEAF = 24  # states; smaller pieces cost more in calls than they save in memory
LANDMARKS = 4  # as many as a square has corners
HUB = 20  # times the usual number of links
FIRST, STOP, CHILDREN = range(3)


class Dissection(NamedTuple):
    """An order of elimination, with its tree of fronts.

    A state's *place* is that in the order of elimination. One place more stands for all that leaves.
    """

    order: NDArray  # the state at each place
    fronts: NDArray  # [front, FIRST place or STOP or count of CHILDREN], each after its children
    boundaries: NDArray  # the later places that each front is linked to, rising
    boundary_starts: NDArray
    by_source: tuple[NDArray, NDArray, NDArray]  # the moves between places, as starts, targets and rates
    by_target: tuple[NDArray, NDArray, NDArray]

    @property
    def sizes(self) -> tuple[NDArray, NDArray]:
        """The number of each front's own places, and the number on its boundary."""
        return self.fronts[:, STOP] - self.fronts[:, FIRST], np.diff(self.boundary_starts)

    @property
    def gigabytes(self) -> float:
        """The memory of the factors, and of the largest front while it is eliminated."""
        own, boundary = self.sizes
        return 8e-9 * float(own @ (own + 2 * boundary) + 2 * (own + boundary).max() ** 2)


@inner_kernel()
def _best_separator(points: NDArray, states: NDArray, reach: NDArray) -> tuple[int, int]:
    """Choose the axis along which the states spread over most moves, and where its separator begins."""
    best = 0
    widest = -1.0
    middle = 0.0
    for axis in range(points.shape[1]):
        total = 0.0
        squares = 0.0
        for state in states:
            offset = float(points[state, axis] - points[states[0], axis])
            total += offset
            squares += offset * offset
        mean = total / len(states)
        width = (squares / len(states) - mean * mean) / max(reach[axis], 0.1) ** 2
        if width > widest:
            best, widest, middle = axis, width, mean + points[states[0], axis]
    return best, int(np.floor(middle - reach[best] / 2 + 1))


@kernel(_nrt=False)
def _part(
    points: NDArray, reach: NDArray, order: NDArray, spare: NDArray, waiting: NDArray, fronts: NDArray
) -> int:
    """Part the range of the order that is `waiting` first, and its parts. List and count the fronts."""
    count, waits = 0, 1
    while waits:
        waits -= 1
        first, stop = waiting[waits, FIRST], waiting[waits, STOP]
        states = order[first:stop]
        axis, low = _best_separator(points, states, reach)
        filled = below = above = first
        for part in range(3 if stop - first > LEAF else 0):  # below the separator, above it, and in it
            below, above = above, filled
            for state in states:
                offset = points[state, axis] - low
                if (offset >= reach[axis]) + 2 * (0 <= offset < reach[axis]) == part:
                    spare[filled] = state
                    filled += 1
        if stop - first in (below - first, above - below):  # all on one side, so it stays whole
            filled = below = above = first
        for place in range(first, filled):
            order[place] = spare[place]
        fronts[count, FIRST], fronts[count, STOP] = above, stop
        for begin, end in ((first, below), (below, above)):
            if end > begin:
                waiting[waits, FIRST], waiting[waits, STOP] = begin, end
                waits += 1
                fronts[count, CHILDREN] += 1
        count += 1
    return count


def _dissect(points: NDArray, reach: NDArray) -> tuple[NDArray, NDArray]:
    """Find the order of elimination, and the fronts."""
    order = np.arange(len(points), dtype=np.int32)
    waiting, fronts = np.zeros((2, 2 * len(points) + 1, 3), np.int64)  # which take memory as they are filled
    waiting[0, STOP] = len(points)
    count = _part(points, reach, order, np.empty_like(order), waiting, fronts)
    return order, fronts[:count][::-1].copy()


@kernel(_nrt=False)
def _list_boundaries(
    fronts: NDArray,
    link_starts: NDArray,
    links: NDArray,
    starts: NDArray,
    boundaries: NDArray,
    seen_by: NDArray,
    waiting: NDArray,
) -> None:
    """Join the later places that each front's own links, and its children's boundaries, lead to."""
    filled = waits = 0
    for front in range(len(fronts)):
        first, stop, children = fronts[front, FIRST], fronts[front, STOP], fronts[front, CHILDREN]
        if filled < len(boundaries):
            boundaries[filled] = outside = len(link_starts) - 1
            seen_by[outside] = front
            filled += 1
        places = links[link_starts[first] : link_starts[stop]]
        for turn in range(children + 1):
            if turn:
                waits -= 1
                places = boundaries[starts[waiting[waits]] : starts[waiting[waits] + 1]]
            for place in places:
                if place >= stop and seen_by[place] != front and filled < len(boundaries):
                    seen_by[place] = front
                    boundaries[filled] = place
                    filled += 1
        starts[front + 1] = filled
        waiting[waits] = front
        waits += 1


def _boundaries(fronts: NDArray, link_starts: NDArray, links: NDArray, most: int) -> tuple[NDArray, NDArray]:
    """List the boundary of each front. The lists are cut short once they hold `most` places."""
    places = len(link_starts)
    room = np.empty(min(most, len(fronts) * places), np.int32)  # which takes memory as it is filled
    starts = np.zeros(len(fronts) + 1, np.int64)
    _list_boundaries(fronts, link_starts, links, starts, room, np.full(places, -1), np.empty_like(starts))
    rows = sparse.csr_array((np.ones(starts[-1], bool), room[: starts[-1]], starts), (len(fronts), places))
    return rows.sorted_indices().indices.astype(np.int32), starts


def _arrays(matrix: sparse.csr_array | sparse.csc_array) -> tuple[NDArray, NDArray, NDArray]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data


def dissection_of(moves: sparse.coo_array, points: NDArray, most_gigabytes: float) -> Dissection | None:
    """Plan the elimination, or return None if its factors would take more memory.

    `moves[i, j]` is the rate from the state j to i.
    """
    targets, sources = moves.coords
    reach = np.array([np.abs(axis[targets] - axis[sources]).max(initial=0) for axis in points.T], np.int64)
    order, fronts = _dissect(np.ascontiguousarray(points, np.int32), reach)
    return _planned(moves, order, fronts, most_gigabytes)


def _places_in_graph(links: sparse.sparray) -> NDArray:
    """Place the states of any graph by their distances from a few far ones, which no move changes by over 1.

    The first axis tells apart the parts that no move links.
    """
    links = sparse.csr_array(links + links.T)
    _, part_of = connected_components(links, directed=False)
    axes = [part_of]
    nearest = np.zeros(len(part_of))
    for turn in range(LANDMARKS + 1):
        ranked = np.lexsort((-nearest, part_of))
        farthest = ranked[np.unique(part_of[ranked], return_index=True)[1]]
        distances = dijkstra(links, indices=farthest, unweighted=True, min_only=True)
        nearest = np.minimum(nearest, distances) if turn > 1 else distances  # the first is anywhere
        axes += [distances] if turn else []
    return np.column_stack(axes).astype(np.int32)


def dissection_of_graph(moves: sparse.coo_array, most_gigabytes: float) -> Dissection | None:
    """Plan the elimination of states that have no coordinates. Hubs come last, as they bring all near."""
    degrees = np.bincount(np.concatenate(moves.coords), minlength=moves.shape[0])
    is_hub = degrees > HUB * np.median(degrees).clip(1)
    (others,) = np.nonzero(~is_hub)
    points = _places_in_graph(moves.tocsr()[others][:, others])
    order, fronts = _dissect(points, np.append(0, np.ones(LANDMARKS, np.int64)))
    order = np.append(others[order], np.flatnonzero(is_hub)).astype(np.int32)
    return _planned(moves, order, np.vstack([fronts, [len(others), len(order), 1]]), most_gigabytes)


def _planned(
    moves: sparse.coo_array, order: NDArray, fronts: NDArray, most_gigabytes: float
) -> Dissection | None:
    targets, sources = moves.coords
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    by_target = sparse.csr_array((moves.data, (place[targets], place[sources])), moves.shape)
    by_target.eliminate_zeros()
    by_source = by_target.tocsc()
    most = int(most_gigabytes * 1e9 / 64)  # each place of a boundary brings at least several entries
    boundaries, starts = _boundaries(fronts, *_arrays(by_target + by_source.T)[:2], most)
    found = Dissection(order, fronts, boundaries, starts, _arrays(by_source), _arrays(by_target))
    return found if len(boundaries) < most and found.gigabytes <= most_gigabytes else None
