"""A rule on an open strip as a matrix-product operator, in the basis of moments.

In that basis a state lists <n_i n_j ...> for every set of sites, with an n for each state but the
background. The empty set, which is the total
probability, is then conserved and acts on no other, so the QS state is the leading one of all the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from dkqs.arrays import Array
from dkqs.rules.processes import OnSites
from dkqs.rules.uniform_processes import StripMove

RANK_TOLERANCE = 1e-13
MOST_OWN_BONDS = 100  # beyond them, strings that end alike share their bonds, or the operator would be huge


class Operator(NamedTuple):
    """A matrix-product operator. The product of its tensors is W^steps, or the generator if steps is 0."""

    site: Array  # [left bond, right bond, new, old]
    left_end: Array
    right_end: Array
    steps: int
    scale: float  # of a site's moment
    dual_sign: int = 0  # s if the transpose is J W J, where J is s to the power of a set's size; else 0
    counted: Array = np.array([0.0, 1.0])  # 1 for each state that N counts

    @property
    def states(self) -> int:
        """The number of states of a site."""
        return len(self.counted)

    @property
    def mirrored(self) -> "Operator":
        return self._replace(
            site=self.site.transpose(1, 0, 2, 3), left_end=self.right_end, right_end=self.left_end
        )

    def half(self, count: int, from_right: bool = False) -> Array:
        """Contract so many sites at one end, numbered from left to right, to [bond, new, old]."""
        rule = self
        joining = "aij,abno->binjo"
        if from_right:
            rule = self.mirrored
            joining = "aij,abno->bnioj"
        block = rule.left_end.reshape(-1, 1, 1)
        for _ in range(count):
            size = self.states * block.shape[1]
            block = np.einsum(joining, block, rule.site).reshape(-1, size, size)
        return block

    def on_sites(self, count: int) -> Array:
        """Write the operator on so many sites out as a matrix."""
        return np.tensordot(self.right_end, self.half(count), 1)


def _two_parents(table: Array) -> tuple[Array, Array, Array]:
    """Build the tensors of two steps, through a longer row, from the table [new, left, right parent].

    A bond has the old and the middle site on its left.
    """
    count = len(table)
    same = np.eye(count)
    site = np.einsum("to,mso,nmk->smtkno", same, table, table).reshape(count**2, count**2, count, count)
    return site, np.kron(same[0], np.ones(count)), table[:, :, 0].T.ravel()


def _three_parents(table: Array) -> tuple[Array, Array, Array]:
    """Build the tensors of one step with three parents. A bond has the two old sites beside it."""
    count = len(table)
    same = np.eye(count)
    site = np.einsum("bo,co,naod->abcdno", same, same, table).reshape(count**2, count**2, count, count)
    return site, np.kron(same[0], np.ones(count)), np.kron(np.ones(count), same[0])


class String(NamedTuple):
    """A product of one-site operators."""

    weight: float
    factors: tuple[tuple[int, int], ...]  # the new and the old state of each site
    move: StripMove


def _generator(moves: list[StripMove], count: int) -> tuple[Array, Array, Array]:
    """Build the tensors of a generator, which is a sum of strings on sites with so many states.

    Bond 0 is before the string, 1 after it, and the others inside. A string that may reach beyond an end of
    the strip can begin or end at one of those.
    """
    strings = []
    for move in moves:
        strings.append(String(move.rate, tuple(zip(move.after, move.before, strict=True)), move))
        strings.append(String(-move.rate, tuple(zip(move.before, move.before, strict=True)), move))
    shares_bonds = sum(len(string.factors) - 1 for string in strings) > MOST_OWN_BONDS
    inside: dict[tuple, int] = {}  # by what is left of the string
    paths = []
    for number, (_, factors, move) in enumerate(strings):
        owner = None if shares_bonds else number
        rests = [(owner, factors[index:], move.right) for index in range(1, len(factors))]
        paths.append([0, *(inside.setdefault(rest, 2 + len(inside)) for rest in rests), 1])
    size = 2 + len(inside)
    site = np.zeros((size, size, count, count))
    site[0, 0] = site[1, 1] = np.eye(count)
    left_end, right_end = np.eye(2, size)
    for (weight, factors, move), bonds in zip(strings, paths, strict=True):
        site[0, bonds[1], *factors[0]] += weight
        for index in range(1, len(factors)):
            site[bonds[index], bonds[index + 1], *factors[index]] = 1
        left_end[bonds[1 : 1 + move.left]] += weight
        right_end[bonds[-1 - move.right : -1]] = 1
    return site, left_end, right_end


def _reachable(site: Array, start: Array, end: Array) -> tuple[Array, Array, Array]:
    """Restrict the operator to the span of the bonds that `start` can reach, and swap its ends."""
    basis = start[:, None] / np.linalg.norm(start)
    for _ in range(min(len(start), MOST_OWN_BONDS + 2)):
        images = np.einsum("ak,abno->bkno", basis, site).reshape(len(start), -1)
        basis = orth(np.hstack([basis, images]), RANK_TOLERANCE)
    return np.einsum("ak,abno,bl->lkno", basis, site, basis), end @ basis, start @ basis


def _dual_sign(operator: Operator) -> int:
    """Test for self-duality.

    That only gives the left eigenvector a perfect start, so no result relies on it.
    """
    if operator.states > 2:
        return 0
    matrix = operator.on_sites(4)
    sizes = np.bitwise_count(np.arange(16)).astype(int)
    for sign in (-1, 1):
        if np.allclose(matrix.T, matrix * np.outer(sign**sizes, sign**sizes), atol=1e-12):
            return sign
    return 0


def in_probabilities(process: OnSites) -> Operator:
    """Build the operator in the basis of probabilities, in which an automaton's has no negative entry."""
    counted = process.is_counted.astype(float)
    if process.is_continuous:
        return Operator(*_generator(process.strip_moves(), len(counted)), steps=0, scale=1.0, counted=counted)
    table = np.ascontiguousarray(np.moveaxis(process.chances_by_parents(), -1, 0))
    if table.ndim == 3:
        return Operator(*_two_parents(table), steps=2, scale=1.0, counted=counted)
    return Operator(*_three_parents(table), steps=1, scale=1.0, counted=counted)


def operator_of(process: OnSites, rescaling: float = 1.0) -> Operator:
    """Build the operator in the basis of moments.

    `rescaling` changes their scale, and so only the rounding.
    """
    plain = in_probabilities(process)
    site, left_end, right_end = _reachable(*_reachable(plain.site, plain.left_end, plain.right_end))
    scale = rescaling * process.moment_scale
    to_moments = scale * np.eye(plain.states)
    to_moments[0] = 1
    site = to_moments @ site @ np.linalg.inv(to_moments)
    operator = Operator(site, left_end, right_end, plain.steps, scale, counted=plain.counted)
    return operator._replace(dual_sign=_dual_sign(operator))
