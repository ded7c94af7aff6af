"""A strip of fixed length whose cut moves from end to end, so that each half is fitted to the whole.

A strip that only grows keeps the halves that suited it when it was shorter. That serves activity which spans
the strip. But a cluster that wanders has a standing wave whose shape changes with L, and no bond dimension
mends that.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy

import numpy as np

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.mps.blocks import Basis, Block
from dkqs.models.mps.cuts import SingularCut, faintest_weight
from dkqs.models.mps.operator import operator_of
from dkqs.models.mps.superblock import Start, Superblock
from dkqs.numerics import progress
from dkqs.rules.processes import Lattice

FIRST_STATES = 7  # so few that all modes are found, and the leading one needs no start
WHOLE_START = 8  # sites; on fewer, many rules have nothing that lasts
FEWER_STATES = (1, 1, 2, 4, 8, 0)  # after each truncation that fails
END = 1  # site, which is the smallest half
LEFT, RIGHT = 0, 1


def _moved(vector: Array, into_near: Array, out_of_far: Array) -> Array:
    """[near half, far half], after one site has passed from the far half to the near one."""
    projected = (into_near.T @ vector).reshape(into_near.shape[1], -1, 2)
    return projected.transpose(0, 2, 1).reshape(-1, projected.shape[1]) @ out_of_far.T


class SweptStrip:
    """`halves[side]` has the half of each length, and `bases[side]` what takes each to the next."""

    def __init__(self, process: Lattice, L: int, rescaling: float = 1.0) -> None:
        rule = operator_of(process, rescaling)
        self.L = L
        self.rules = rule, rule.mirrored
        self.halves = [[Block.end(own.left_end).with_site(own)] for own in self.rules]
        self.bases: list[list[Basis]] = [[], []]
        self.rates: list[float] = []  # at each place of the cut, since it last turned at the right end
        whole = min(L, WHOLE_START)
        for size in range(2, whole):
            self._add_site(size % 2, Basis.whole(self.halves[size % 2][-1].size))
        self.joined = Superblock(self.halves[LEFT][-1], self.halves[RIGHT][-1], rule.steps, None)
        for size in range(whole, L):
            self._lengthen(size % 2, FIRST_STATES, self._grown)

    def _add_site(self, side: int, basis: Basis) -> None:
        self.halves[side].append(self.halves[side][-1].projected(basis).with_site(self.rules[side]))
        self.bases[side].append(basis)

    def _drop_site(self, side: int) -> None:
        self.halves[side].pop()
        self.bases[side].pop()

    def _vectors(self, side: int) -> tuple[Array, Array]:
        """The right and left eigenvectors, with that side's half as their rows."""
        if side == LEFT:
            return self.joined.state, self.joined.dual
        return self.joined.state.T, self.joined.dual.T

    def _grown(self, side: int) -> Superblock:
        return Superblock(self.halves[LEFT][-1], self.halves[RIGHT][-1], self.joined.steps, None)

    def _shifted(self, side: int) -> Superblock:
        """With the last site of the other half given up to this one."""
        before = self.joined
        state, dual = self._vectors(side)
        near = self.bases[side][-1]
        far = self.bases[1 - side][-1]
        state = _moved(state, near.dual, far.states)
        dual = _moved(dual, near.states, far.dual)
        if side == LEFT:
            halves = self.halves[LEFT][-1], self.halves[RIGHT][-2]
            start = Start(state, dual, before.value)
        else:
            halves = self.halves[LEFT][-2], self.halves[RIGHT][-1]
            start = Start(state.T, dual.T, before.value)
        return Superblock(*halves, before.steps, start, before.is_first)

    def _truncations(self, side: int, most: int) -> Iterator[Basis]:
        """Each is smaller than the one before, which nearly always removes a spurious mode."""
        state, dual = self._vectors(side)
        if len(state) <= most:
            yield Basis.whole(len(state))
        cut = SingularCut(state, dual * np.linalg.norm(state) / np.linalg.norm(dual))
        faintest = faintest_weight(most)
        for fewer in FEWER_STATES:
            basis = cut.basis(most, faintest)
            yield basis
            most = max(2, basis.states.shape[1] - fewer)

    def _lengthen(self, side: int, most: int, join: Callable[[int], Superblock]) -> None:
        """Give that side's half one more site."""
        for basis in self._truncations(side, most):
            self._add_site(side, basis)
            with suppress(ConvergenceError):
                joined = join(side)
                if not joined.is_first or joined.sample.is_possible:
                    self.joined = joined
                    return
            self._drop_site(side)
        raise ConvergenceError("every truncation makes a spurious mode")

    def _move_cut(self, side: int, length: int, bond_dimension: int) -> None:
        """Until that side's half has so many sites."""
        while len(self.halves[side]) < length:
            self._lengthen(side, bond_dimension, self._shifted)
            self._drop_site(1 - side)
            self.rates.append(self.joined.rate)
            progress.report("sweep with %d states, at site %d", bond_dimension, len(self.halves[LEFT]))

    def _copy(self) -> "SweptStrip":
        other = copy(self)
        other.halves = [list(own) for own in self.halves]
        other.rates = list(self.rates)
        other.bases = [list(own) for own in self.bases]
        return other

    def swept(self, bond_dimension: int) -> "SweptStrip":
        """After the cut has gone to one end, to the other, and back to the middle."""
        other = self._copy()
        other._move_cut(LEFT, self.L - END, bond_dimension)
        other.rates = []
        other._move_cut(RIGHT, self.L - END, bond_dimension)
        other._move_cut(LEFT, self.L // 2, bond_dimension)
        return other

    def following(self, mode: Start) -> "SweptStrip":
        """The strip whose sweeps follow that faster mode."""
        other = self._copy()
        joined = self.joined
        other.joined = Superblock(joined.left, joined.right, joined.steps, mode, is_first=False)
        return other
