"""Communicating classes: which states can reach which, and whether a QS state exists and is unique.

`moves[i, j]` is not 0 if the non-absorbing state j can become i.
"""

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from dkqs.errors import NoQSStateError
from dkqs.numerics.chain import Chain

SECTORS = (
    "the QS distribution is not unique: the states fall into sectors that never reach each other, "
    "as they do when a parity or a number is conserved; on sites, a pattern as `start` chooses one"
)
ALL_ABSORBING = "no QS distribution exists: every configuration is absorbing"
NOTHING_LASTS = "no QS distribution exists: every state is absorbed in a finite time"
NEVER_ABSORBED = "no QS distribution exists: some states that keep changing are never absorbed"


def classes_in_order(moves: sparse.csr_array) -> list[NDArray]:
    """List the states of each communicating class, so that no class leads to an earlier one."""
    count, class_of = connected_components(moves, connection="strong")
    targets, sources = moves.nonzero()
    links = sparse.csr_array((np.ones(len(targets)), (class_of[targets], class_of[sources])), (count, count))
    earlier = np.split(links.indices, links.indptr[1:-1])
    graph = {number: set(earlier[number].tolist()) - {number} for number in range(count)}
    return [np.flatnonzero(class_of == number) for number in TopologicalSorter(graph).static_order()]


class Links(NamedTuple):
    """How the states of a chain reach each other."""

    can_last: bool  # whether some state can recur
    has_classes: bool  # whether the chain can go on without a way back to states that can


def cannot_reach(W: NDArray | sparse.csr_array, state: int) -> NDArray:
    """Mark the states that last another step, and yet can never become that one."""
    is_cut_off = W.sum(axis=0) > 0
    is_cut_off[breadth_first_order(sparse.csr_array(W), state, return_predecessors=False)] = False
    return is_cut_off


def links_of(W: sparse.csr_array, is_continuous: bool, is_absorbed: NDArray) -> Links:
    """Find the links of a chain with this matrix. It raises as `require_one_qs_state` does."""
    moves = W
    if is_continuous:  # waiting is no move
        moves = W - sparse.diags_array(W.diagonal())
    require_one_qs_state(moves, is_absorbed)
    _, class_of = connected_components(W, connection="strong")
    is_lasting = (np.bincount(class_of) > 1)[class_of] | (W.diagonal() > 0)
    if len(np.unique(class_of[is_lasting])) != 1:
        return Links(bool(is_lasting.any()), has_classes=True)
    return Links(can_last=True, has_classes=bool(cannot_reach(W, int(is_lasting.argmax())).any()))


def checked_links(chain: Chain) -> Links:
    """Find the links of a small chain from its dense matrix."""
    return links_of(sparse.csr_array(chain.dense()), bool(chain.rate), chain.log_absorption > -np.inf)


def require_one_qs_state(moves: sparse.csr_array, is_absorbed: NDArray) -> None:
    """Raise NoQSStateError unless the moves allow one QS state. `is_absorbed` marks those that can end."""
    if moves.shape[0] == 0:
        raise NoQSStateError(ALL_ABSORBING)
    count, strong = connected_components(moves, connection="strong")
    targets, sources = moves.nonzero()
    is_lasting, is_left = np.zeros((2, count), bool)
    is_lasting[strong[sources[strong[sources] == strong[targets]]]] = True
    is_left[strong[sources[strong[sources] != strong[targets]]]] = True
    is_left[strong[is_absorbed]] = True
    sectors = connected_components(moves, connection="weak")[1]
    if len(np.unique(sectors[is_lasting[strong]])) > 1:
        raise NoQSStateError(SECTORS)
    if not is_left.all():
        raise NoQSStateError(NEVER_ABSORBED)
