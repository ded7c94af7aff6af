"""Whether a QS state exists and is unique, from which states can reach which."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dkqs.errors import NoQSStateError


def require_one_qs_state(moves: sparse.csr_array, is_absorbed: NDArray) -> None:
    """`moves[i, j]` is not 0 if the non-absorbing state j can become i; `is_absorbed` marks those that can
    end.
    """
    if moves.shape[0] == 0:
        raise NoQSStateError("no QS distribution exists: every configuration is absorbing")
    count, strong = connected_components(moves, connection="strong")
    targets, sources = moves.nonzero()
    is_lasting, is_left = np.zeros((2, count), bool)
    is_lasting[strong[sources[strong[sources] == strong[targets]]]] = True
    is_left[strong[sources[strong[sources] != strong[targets]]]] = True
    is_left[strong[is_absorbed]] = True
    sectors = connected_components(moves, connection="weak")[1]
    if len(np.unique(sectors[is_lasting[strong]])) > 1:
        raise NoQSStateError(
            "the QS distribution is not unique: the states fall into sectors that never reach each other, "
            "as they do when a parity or a number is conserved"
        )
    if not is_left.all():
        raise NoQSStateError("no QS distribution exists: some states that keep changing are never absorbed")
