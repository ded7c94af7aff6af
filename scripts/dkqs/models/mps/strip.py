"""Infinite-system DMRG: add two central sites, then truncate each half."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.mps.blocks import Basis, Block
from dkqs.models.mps.cuts import Cut, faintest_weight, thin_svd
from dkqs.models.mps.operator import operator_of
from dkqs.models.mps.superblock import DENSE_BELOW, Sample, Start, Superblock
from dkqs.numerics import progress
from dkqs.rules.processes import OnSites

WHOLE_UP_TO = 32  # states; a half of 5 sites is not truncated unless the bond dimension asks for it
RETRIES = 6  # each with a state fewer, which nearly always removes a spurious mode
SMALLEST_DECAY = 1e-12  # in a step; rounding in the eigenvalue is a thousandth of that


class LifetimeTooLong(ConvergenceError):
    """The error for a lifetime that rounding hides, at any bond dimension."""


def _predicted(vector: Array, left: Basis, right: Basis, earlier_centre: Array, states: int) -> Array:
    """Predict the vector two sites longer, if the middle is as it was (McCulloch, arXiv:0804.2509)."""
    rows = vector.shape[0] // states
    columns = vector.shape[1] // states
    before = (left.dual.T @ vector).reshape(-1, columns, states).transpose(0, 2, 1).reshape(-1, columns)
    after = (vector @ right.dual).reshape(rows, states, -1).transpose(0, 2, 1).reshape(rows, -1)
    of_rows, sizes, of_columns = thin_svd(earlier_centre)
    kept = sizes > 1e-11 * sizes[0]  # the rest is rounding, which the inverse would magnify
    return (before @ of_columns[kept].T / sizes[kept]) @ (of_rows[:, kept].T @ after)


def _with_empty_set(vector: Array, entry: float) -> Array:
    whole = vector.copy()
    whole[0, 0] = entry
    return whole


class Strip:
    """A growing strip. `joined` is its present state, and `samples` has the results of every even size."""

    def __init__(self, process: OnSites, bond_dimension: int, cut: Cut) -> None:
        self.rule = operator_of(process)
        self.bond_dimension = bond_dimension
        self.cut = cut
        self.is_symmetric = process.is_mirror_symmetric
        self.faintest = faintest_weight(bond_dimension)
        left = Block.end(self.rule).with_site(self.rule)
        right = Block.end(self.rule.mirrored).with_site(self.rule.mirrored)
        self.L = 2
        self.is_whole = True
        self.joined = Superblock(left, right, self.rule.steps, None)
        self.centres = np.ones((1, 1)), -np.ones((1, 1))
        self.samples = {2: self.joined.sample}

    def _is_smooth(self, sample: Sample) -> bool:
        """Whether ln tau goes on as smoothly as any power of L would."""
        earlier, last = (self.samples[self.L - back].log_tau for back in (2, 0))
        allowed = (0.05 + 8 / self.L) * abs(last - earlier) + 1e-7
        return abs(sample.log_tau - last - (last - earlier)) < allowed

    def _longer(self, left: Basis, right: Basis) -> tuple[Superblock, tuple[Array, Array]]:
        """Truncate and add two sites.

        With the empty set's entry, each vector is alike all along the strip.
        """
        state = _with_empty_set(self.joined.state, 1)
        dual = _with_empty_set(self.joined.dual, -1)
        halves = (
            self.joined.left.projected(left).with_site(self.rule),
            self.joined.right.projected(right).with_site(self.rule.mirrored),
        )
        starts = None
        if halves[0].size * halves[1].size >= DENSE_BELOW:
            of_state, of_dual = self.centres
            starts = Start(
                _predicted(state, left, right, of_state, self.rule.states),
                _predicted(dual, left.swapped, right.swapped, of_dual, self.rule.states),
            )
            if self.is_whole:  # no mode is nearer to the eigenvalue of an endless life than the first
                starts = starts._replace(value=float(self.rule.steps > 0))
        centres = left.dual.T @ state @ right.dual, left.states.T @ dual @ right.states
        return Superblock(*halves, self.rule.steps, starts), centres

    def _truncations(self) -> Iterator[tuple[Basis, Basis]]:
        state = self.joined.state
        dual = self.joined.dual
        if self.is_whole and len(state) <= min(self.bond_dimension, WHOLE_UP_TO):
            whole = Basis.whole(len(state))
            yield whole, whole
        self.is_whole = False
        dual = dual * np.linalg.norm(state) / np.linalg.norm(dual)
        cuts = [self.cut(state, dual)]
        if not self.is_symmetric:
            cuts.append(self.cut(state.T, dual.T))
        most = self.bond_dimension
        for _ in range(RETRIES):
            bases = [cut.basis(most, self.faintest) for cut in cuts]
            yield bases[0], bases[-1]
            most = max(2, bases[0].states.shape[1] - 1)

    def grow(self) -> None:
        if self.samples[self.L].log_tau > -math.log(SMALLEST_DECAY):
            raise LifetimeTooLong(
                f"the lifetime at L = {self.L} is too long to resolve on a strip: use a smaller L; "
                "on a ring, the model 'splitting' reaches it"
            )
        for left, right in self._truncations():
            try:
                joined, centres = self._longer(left, right)
            except (ConvergenceError, np.linalg.LinAlgError):
                continue
            if joined.sample.is_possible and (self.is_whole or self.L < 6 or self._is_smooth(joined.sample)):
                self.shorter_right = self.joined.right, right
                self.L = self.L + 2
                self.joined = joined
                self.centres = centres
                self.samples[self.L] = joined.sample
                progress.report("strip of %d sites, with %d states", self.L, self.bond_dimension)
                return
        raise ConvergenceError(
            f"at L = {self.L + 2}, "
            f"every truncation to about {self.bond_dimension} states makes a spurious mode"
        )

    def at(self, L: int, after_each_step: Callable[[], None]) -> Superblock:
        """Grow to L, which is at least the present size less 1.

        An odd strip keeps the right half of the size before.
        """
        try:
            while self.L < L:
                self.grow()
                after_each_step()
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(f"at L = {self.L + 2}, the truncation fails") from error
        if L == self.L:
            return self.joined
        right, basis = self.shorter_right
        joined = self.joined
        without_site = slice(None, None, self.rule.states)
        starts = Start(
            joined.state[:, without_site] @ basis.states.T, joined.dual[:, without_site] @ basis.dual.T
        )
        if starts.state.size < DENSE_BELOW:
            return Superblock(joined.left, right, self.rule.steps, None)
        return Superblock(joined.left, right, self.rule.steps, starts)
