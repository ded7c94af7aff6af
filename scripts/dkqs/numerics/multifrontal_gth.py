"""Multifrontal GTH elimination: the resolvent of a sparse generator.

The states are eliminated in dense frontal matrices, or *fronts* (Duff and Reid, ACM Trans. Math. Softw. 9,
302, 1983). Eliminating a state routes the flow through it to where it leads, which only adds and multiplies.
Its pivot is the sum of the rates that leave it (Grassmann, Taksar and Heyman, Oper. Res. 33, 1107, 1985). So
nothing is subtracted, and every entry of a solution has full relative accuracy. The libraries' factorisations
subtract, and take ten times as long.

Where solutions would underflow, the states get a scale. The columns then no longer hold rates that can be
summed, so pivots are subtracted as usual, and the shift must keep them clear of rounding.
"""

import numpy as np
from numba.typed import List
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.numerics import progress
from dkqs.numerics.dissection import Dissection
from dkqs.numerics.jit import SUMS, inner_kernel, kernel

BLOCK = 96  # pivots at a time, and
ROWS = 192  # rows of their update, which then stays in the cache
LARGEST_EXPONENT = 300.0  # of the ratio of two neighbours' scales, which keeps their rates finite
WORK_A_CALL = 2e10  # operations; between calls, Ctrl-C is answered


@kernel(inline="always")
def _copy(source: Array, target: Array) -> None:
    """Copy a matrix into the corner of another. An assignment to a slice takes seconds to compile."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@inner_kernel(allocates=True, fastmath=SUMS)
def _block_inverse(front: Array, first: int, stop: int, is_scaled: bool) -> Array:
    """Invert a block of pivots, to the time spent at each, from each, until they are left."""
    size = stop - first
    block = np.zeros((size + 1, size))
    _copy(front[first:stop, first:stop], block)
    through = np.empty(size)
    for row in range(stop, len(front)):
        for column in range(size):
            block[size, column] += front[row, first + column]
    for k in range(size):
        leaving = 0.0
        for row in range(k + 1, size + 1):
            leaving += block[row, k]
        pivot = -block[k, k] if is_scaled else leaving
        block[k, k] = 1.0
        for column in range(size):
            through[column] = block[k, column] / pivot
        for row in range(size + 1):
            rate = block[row, k]
            if rate != 0 and row != k:
                own = block[row]
                own[k] = 0.0
                for column in range(size):
                    own[column] += rate * through[column]
        for column in range(size):
            block[k, column] = through[column]
    return block[:size]


@inner_kernel(allocates=True, fastmath=SUMS)
def _sweep(front: Array, pivots: int, is_scaled: bool) -> None:
    """Eliminate the pivots of a front in place.

    With G the inverse on the pivots, [[A, B], [C, D]] becomes [[G, G B], [C G, D + C G B]].
    """
    for first in range(0, pivots, BLOCK):
        stop = min(first + BLOCK, pivots)
        inverse = _block_inverse(front, first, stop, is_scaled)
        through = inverse @ front[first:stop]
        _copy(inverse, through[:, first:stop])
        front[first:stop] = 0.0
        for top in range(0, len(front), ROWS):
            rows = front[top : top + ROWS]
            into_pivots = np.empty((len(rows), stop - first))
            _copy(rows[:, first:stop], into_pivots)
            routed = into_pivots @ through
            rows[:, first:stop] = 0.0
            for row in range(len(rows)):
                for column in range(len(front)):
                    rows[row, column] += routed[row, column]
        _copy(through, front[first:stop])


@kernel(inline="always")
def _ratio(log_scale: Array, source: int, target: int) -> float:
    if not len(log_scale):
        return 1.0
    return np.exp(min(log_scale[source] - log_scale[target], LARGEST_EXPONENT))


@inner_kernel()
def _add_moves(
    front: Array, plan: Dissection, first: int, stop: int, local: NDArray, exits: Array, log_scale: Array
) -> None:
    """Assemble the moves that begin or end at the front's own places, and that no earlier front has."""
    for place in range(first, stop):
        own = place - first
        leaving = exits[place]
        starts, targets, rates = plan.by_source
        for move in range(starts[place], starts[place + 1]):
            leaving += rates[move]
            if targets[move] >= first:
                front[local[targets[move]], own] += rates[move] * _ratio(log_scale, place, targets[move])
        starts, sources, rates = plan.by_target
        for move in range(starts[place], starts[place + 1]):
            if sources[move] >= stop:
                front[own, local[sources[move]]] += rates[move] * _ratio(log_scale, sources[move], place)
        if len(log_scale):
            front[own, own] -= leaving
        else:
            front[-1, own] += exits[place]


@kernel()
def _eliminate(
    plan: Dissection,
    numbers: NDArray,
    exits: Array,
    log_scale: Array,
    factors: Array,
    offsets: NDArray,
    waiting: list,
) -> None:
    """Factorise these fronts. `waiting` has the boundary and the update of each whose parent is to come."""
    local = np.empty(len(exits) + 1, np.int64)
    indices = np.empty(len(exits) + 1, np.int64)
    for number in numbers:
        first, stop, children = plan.fronts[number]
        boundary = plan.boundaries[plan.boundary_starts[number] : plan.boundary_starts[number + 1]]
        pivots = stop - first
        size = pivots + len(boundary)
        for index in range(size):
            local[first + index if index < pivots else boundary[index - pivots]] = index
        front = np.zeros((size, size))
        _add_moves(front, plan, first, stop, local, exits, log_scale)
        for _ in range(children):
            places, update = waiting.pop()
            for row in range(len(places)):
                indices[row] = local[places[row]]
            for row in range(len(places)):
                own = front[indices[row]]
                for column in range(len(places)):
                    own[np.uint64(indices[column])] += update[row, column]
        _sweep(front, pivots, len(log_scale) > 0)
        middle = offsets[number] + pivots * size
        _copy(front[:pivots], factors[offsets[number] : middle].reshape(pivots, size))
        _copy(front[pivots:, :pivots].T, factors[middle : offsets[number + 1]].reshape(pivots, len(boundary)))
        left_over = np.empty((len(boundary), len(boundary)))
        _copy(front[pivots:, pivots:], left_over)
        waiting.append((boundary, left_over))


@kernel(fastmath=SUMS)
def _solve(plan: Dissection, factors: Array, offsets: NDArray, x: Array, adjoint: bool) -> None:
    """Apply the factors to x in place. Those of a front are [G, G B], and then the transpose of C G."""
    count = len(plan.fronts)
    outer, inner = np.empty(len(x)), np.empty(len(x))
    for turn in range(2 * count):
        is_forward = turn < count
        number = turn if is_forward else 2 * count - 1 - turn
        first, stop, _ = plan.fronts[number]
        boundary = plan.boundaries[plan.boundary_starts[number] : plan.boundary_starts[number + 1] - 1]
        pivots = stop - first
        size = pivots + len(boundary) + 1
        coupling = offsets[number] + pivots
        stride = size
        if is_forward != adjoint:
            coupling = offsets[number] + pivots * size
            stride = len(boundary) + 1
        for column, place in enumerate(boundary):
            outer[column] = 0.0 if is_forward else x[place]
        inner[:pivots] = 0.0
        own = x[first:stop]
        for row in range(pivots):
            links = factors[coupling + row * stride :]
            inverse = factors[offsets[number] + row * size :]
            weight = own[row]
            total = 0.0
            if is_forward:
                for column in range(len(boundary)):
                    outer[column] += weight * links[column]
                continue
            for column in range(len(boundary)):
                total += links[column] * outer[column]
            if adjoint:
                for column in range(pivots):
                    inner[column] += weight * inverse[column]
            else:
                for column in range(pivots):
                    total += inverse[column] * own[column]
            inner[row] += total
        if is_forward:
            for column in range(len(boundary)):
                x[boundary[column]] += outer[column]
        else:
            for row in range(pivots):
                own[row] = inner[row]


@kernel()
def _no_updates() -> list:
    """Make the list `waiting`. Its one entry only gives it a type."""
    return List([(np.empty(0, np.int32), np.empty((0, 0)))])


class MultifrontalResolvent:
    """The inverse of minus the generator in which each state also has this rate of leaving them all.

    A shift is part of `exits`, and may be negative as long as every mode still decays. With `log_scale`, the
    vectors that it takes and gives are divided by the scale, and those of the adjoint multiplied.
    """

    def __init__(self, plan: Dissection, exits: Array, log_scale: Array | None = None) -> None:
        self.plan = plan
        own, boundary = plan.sizes
        self.offsets = np.append(0, np.cumsum(own * (own + 2 * boundary)))
        self.factors = np.empty(self.offsets[-1])
        scale = np.zeros(0) if log_scale is None else log_scale[plan.order]
        exits = exits[plan.order]
        work = np.cumsum(2.0 * own * (own + boundary) ** 2)
        waiting = _no_updates()
        for numbers in np.split(np.arange(len(own)), 1 + np.flatnonzero(np.diff(work // WORK_A_CALL))):
            _eliminate(plan, numbers, exits, scale, self.factors, self.offsets, waiting)
            progress.report("eliminating %d states: %.0f%%", len(exits), 100 * work[numbers[-1]] / work[-1])

    def __call__(self, x: Array, adjoint: bool = False) -> Array:
        """Compute the time spent in each state from the start x. The adjoint gives the x to come."""
        ordered = x[self.plan.order]
        _solve(self.plan, self.factors, self.offsets, ordered, adjoint)
        found = np.empty(len(x))
        found[self.plan.order] = ordered
        return found
