"""A rule on an open strip as a matrix-product operator, in the basis of moments.

In that basis a state lists <n_i n_j ...> for every set of sites. The empty set, which is the total
probability, is then conserved and acts on no other, so the QS state is the leading one of all the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from dkqs.arrays import Array
from dkqs.rules.processes import Automaton, Reactions, SiteProcess

RANK_TOLERANCE = 1e-13


class Operator(NamedTuple):
    """The product of the sites' tensors is W^steps, or the generator if steps is 0."""

    site: Array  # [left bond, right bond, new, old]
    left_end: Array
    right_end: Array
    steps: int
    scale: float  # of a site's moment
    dual_sign: int = 0  # s if the transpose is J W J, where J is s to the power of a set's size; else 0

    @property
    def mirrored(self) -> "Operator":
        return self._replace(
            site=self.site.transpose(1, 0, 2, 3), left_end=self.right_end, right_end=self.left_end
        )

    def half(self, count: int, from_right: bool = False) -> Array:
        """[bond, new, old] for so many sites at one end, which are numbered from left to right."""
        rule = self
        joining = "aij,abno->binjo"
        if from_right:
            rule = self.mirrored
            joining = "aij,abno->bnioj"
        block = rule.left_end.reshape(-1, 1, 1)
        for _ in range(count):
            size = 2 * block.shape[1]
            block = np.einsum(joining, block, rule.site).reshape(-1, size, size)
        return block

    def on_sites(self, count: int) -> Array:
        """As a matrix."""
        return np.tensordot(self.right_end, self.half(count), 1)


def _two_parents(chances: Array) -> tuple[Array, Array, Array]:
    """Two steps, through a row that is one site longer.

    A bond has the old and the middle site on its left.
    """
    table = np.array([1 - chances, chances]).reshape(2, 2, 2)  # [new, left parent, right parent]
    site = np.einsum("to,mso,nmk->smtkno", np.eye(2), table, table).reshape(4, 4, 2, 2)
    return site, np.array([1.0, 1, 0, 0]), table[:, :, 0].T.ravel()


def _three_parents(chances: Array) -> tuple[Array, Array, Array]:
    """A bond has the two old sites beside it."""
    table = np.array([1 - chances, chances]).reshape(2, 2, 2, 2)
    site = np.einsum("bo,co,naod->abcdno", np.eye(2), np.eye(2), table).reshape(4, 4, 2, 2)
    return site, np.array([1.0, 1, 0, 0]), np.array([1.0, 0, 1, 0])


def _generator(process: Reactions) -> tuple[Array, Array, Array]:
    """A sum of strings of one-site operators.

    Bond 0 is before the string, 1 after it, and the others inside.
    """
    strings = []  # the weight, and the new and old state of each site
    for before, after, rate in process.reactions:
        strings.append((rate, list(zip(str(after), str(before), strict=True))))
        strings.append((-rate, list(zip(str(before), str(before), strict=True))))
    size = 2 + sum(len(string) - 1 for _, string in strings)
    site = np.zeros((size, size, 2, 2))
    unused = iter(range(2, size))
    site[0, 0] = site[1, 1] = np.eye(2)
    for weight, string in strings:
        bonds = [0, *(next(unused) for _ in string[1:]), 1]
        factors = [weight] + [1] * (len(string) - 1)
        for index, (new, old) in enumerate(string):
            site[bonds[index], bonds[index + 1], int(new), int(old)] += factors[index]
    return site, np.eye(size)[0], np.eye(size)[1]


def _reachable(site: Array, start: Array, end: Array) -> tuple[Array, Array, Array]:
    """The operator on the span of the bonds that any number of sites can reach from `start`, with the ends
    swapped.
    """
    basis = start[:, None] / np.linalg.norm(start)
    for _ in range(len(start)):
        images = np.einsum("ak,abno->bkno", basis, site).reshape(len(start), -1)
        basis = orth(np.hstack([basis, images]), RANK_TOLERANCE)
    return np.einsum("ak,abno,bl->lkno", basis, site, basis), end @ basis, start @ basis


def _balanced_scale(process: SiteProcess) -> float:
    """The scale at which a set of sites gains a member about as readily as it loses one.

    It changes no result, but keeps the left and right vectors of one size, and so their digits.
    """
    if isinstance(process, Automaton) and process.parents == 2:
        _, right, left, both = process.chances
        return float(np.clip(np.sqrt(abs(left + right - both)) / max((left + right) / 2, 0.1), 0.3, 2))
    return 1.0


def _dual_sign(operator: Operator) -> int:
    """Self-duality only gives the left eigenvector a perfect start, so no result relies on this test."""
    matrix = operator.on_sites(4)
    sizes = np.bitwise_count(np.arange(16)).astype(int)
    for sign in (-1, 1):
        if np.allclose(matrix.T, matrix * np.outer(sign**sizes, sign**sizes), atol=1e-12):
            return sign
    return 0


def in_probabilities(process: SiteProcess) -> Operator:
    """Before the change of basis. An automaton's has no negative entry."""
    if isinstance(process, Reactions):
        return Operator(*_generator(process), steps=0, scale=1.0)
    assert isinstance(process, Automaton)
    if process.parents == 2:
        return Operator(*_two_parents(np.array(process.chances)), steps=2, scale=1.0)
    return Operator(*_three_parents(np.array(process.chances)), steps=1, scale=1.0)


def operator_of(process: SiteProcess, rescaling: float = 1.0) -> Operator:
    """`rescaling` changes the scale of the moments, and so nothing but the rounding."""
    plain = in_probabilities(process)
    site, left_end, right_end = _reachable(*_reachable(plain.site, plain.left_end, plain.right_end))
    scale = rescaling * _balanced_scale(process)
    to_moments = np.array([[1, 1], [0, scale]])
    operator = Operator(
        to_moments @ site @ np.linalg.inv(to_moments), left_end, right_end, plain.steps, scale
    )
    return operator._replace(dual_sign=_dual_sign(operator))
