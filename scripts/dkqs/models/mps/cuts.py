"""DMRG truncation: two ways to choose the left half's basis, given a right and a left eigenvector.

Both use the two vectors alike, which makes the eigenvalue's error one of second order.
"""

import numpy as np
from scipy.linalg import block_diag, lapack, schur, svd

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.mps.blocks import Basis

FAR_MORE = 100  # times its weight; an oblique cut that is sound drops up to about ten times that
DISTINCT = 0.93  # a cut must part two weights by this ratio, which also keeps a complex pair together


def faintest_weight(bond_dimension: int) -> float:
    """Give the least weight that is kept. It is larger in a smaller basis, so no two bases are the same."""
    return max(1e-10, 0.1 * bond_dimension**-5.0)


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Compute the SVD by the QR algorithm.

    LAPACK's faster method can fail, aloud, on low ranks like these.
    """
    return svd(matrix, full_matrices=False, lapack_driver="gesvd", check_finite=False)


def _basis(states: Array, dual: Array, count: int) -> Basis:
    """Make a biorthogonal basis from columns that span the two subspaces without the empty set."""
    states, dual = (thin_svd(columns)[0][:, :count] for columns in (states, dual))
    of_dual, overlaps, of_states = thin_svd(dual.T @ states)
    root = np.sqrt(overlaps)
    return Basis(block_diag(1, states @ of_states.T / root), block_diag(1, dual @ of_dual / root))


class InvariantCut:
    """The truncation that keeps the leading invariant subspaces of the density matrix right @ left.T.

    That product would square the small weights into rounding noise, so their roots are used: the
    eigenvalues of [[0, right], [left.T, 0]].
    """

    def __init__(self, right: Array, left: Array) -> None:
        self.rows, columns = len(right) - 1, right.shape[1]  # the half's own empty set is kept anyway
        cyclic = np.block(
            [[np.zeros((self.rows, self.rows)), right[1:]], [left[1:].T, np.zeros((columns, columns))]]
        )
        self.triangle, self.vectors = schur(cyclic, check_finite=False)
        self.moduli = np.abs(self.triangle.diagonal())
        for first in np.flatnonzero(self.triangle.diagonal(-1)):
            pair = slice(first, first + 2)
            self.moduli[pair] = np.sqrt(abs(np.linalg.det(self.triangle[pair, pair])))

    def basis(self, most: int, faintest: float) -> Basis:
        """Keep at most so many states, and none whose weight is below that share of the largest."""
        weights = np.append(np.sort(self.moduli)[::-2][: self.rows], 0)
        count = min(most - 1, int(np.count_nonzero(weights > faintest * weights[0])))
        while count > 1 and weights[count] > DISTINCT * weights[count - 1]:
            count -= 1
        is_kept = self.moduli > np.sqrt(weights[count - 1] * max(weights[count], 1e-3 * weights[count - 1]))
        if is_kept.all() or not is_kept.any() or count == 0:
            raise ConvergenceError("the weights of the truncation are too few, or all alike")
        triangle, vectors, *_ = lapack.dtrsen(is_kept, self.triangle, self.vectors, job="N")
        kept = slice(is_kept.sum())
        rest = slice(is_kept.sum(), None)
        states = vectors[: self.rows, kept]
        coupling, factor, _ = lapack.dtrsyl(
            triangle[kept, kept], triangle[rest, rest], triangle[kept, rest], isgn=-1
        )
        return _basis(states, states + vectors[: self.rows, rest] @ coupling.T / factor, count)


def _graded(vector: Array) -> Array:
    """Rotate the columns to orthogonal ones of falling size."""
    directions, sizes, _ = thin_svd(vector)
    return directions * sizes


class SingularCut:
    """The truncation by the singular values of left.T @ right (Corboz, Rice and Troyer, arXiv:1402.2859).

    It is less accurate on long strips of monotone rules, but stays stable for the others, as near p2 = 0.
    """

    def __init__(self, right: Array, left: Array) -> None:
        # The half's own empty set is kept anyway. The product squares small weights, and only with its
        # columns sorted by size, and the QR algorithm, do they keep their digits.
        self.right = _graded(right[1:])
        self.left = _graded(left[1:])
        self.of_left, self.weights, self.of_right = svd(self.left.T @ self.right, lapack_driver="gesvd")

    def basis(self, most: int, faintest: float) -> Basis:
        count = min(most - 1, len(self.right), np.count_nonzero(self.weights > faintest**2 * self.weights[0]))
        root = np.sqrt(self.weights[:count])
        states = self.right @ self.of_right[:count].T / root
        dual = self.left @ self.of_left[:, :count] / root
        dual = dual @ np.linalg.inv(states.T @ dual)  # undoes the rounding of the faintest weights
        return Basis(block_diag(1, states), block_diag(1, dual))

    def loses(self, right: Array, most: int, faintest: float) -> bool:
        """Whether that basis drops far more of the right vector than the weights say."""
        states, dual = self.basis(most, faintest)
        first_dropped = self.weights[states.shape[1] - 1 :].max(initial=0)
        expected = np.sqrt(max(first_dropped, faintest**2 * self.weights[0]))
        return bool(np.linalg.norm(right - states @ (dual.T @ right)) > FAR_MORE * expected)


Cut = type[InvariantCut] | type[SingularCut]
