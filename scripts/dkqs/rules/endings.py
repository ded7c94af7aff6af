"""The key `until` of one population."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.rules.reaction_networks import Clause

FURTHEST = 10**12  # N; no solver goes beyond
SAMPLES = 2000  # of N up to there, which then lie 1.4% apart


class Until(NamedTuple):
    """The ways in which one population ends. With none, it ends only where it cannot change."""

    clauses: tuple[Clause, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.clauses)

    def _by_clause(self, N: Array, L: int) -> NDArray:
        variables = np.column_stack([N, N, np.full(len(N), L)])
        marks = [clause.condition.holds(variables) for clause in self.clauses]
        return np.array(marks, bool).reshape(len(self.clauses), len(N))

    def holds(self, N: Array, L: int) -> NDArray:
        return np.logical_or.reduce(self._by_clause(N, L))

    def names(self, N: Array, L: int) -> list[str]:
        """Name the way to end at each of these N, by the clauses that hold there or else by N."""
        texts = np.array([clause.text for clause in self.clauses], str)
        marks = self._by_clause(N, L).T
        return [" and ".join(texts[own]) or f"N == {count:.0f}" for count, own in zip(N, marks, strict=True)]

    def ceiling(self, L: int, unbounded: bool) -> float:
        """Find the N from which it holds for all larger ones; inf if there is none."""
        if not self:
            return math.inf
        N = np.round(np.geomspace(1, FURTHEST if unbounded else L, SAMPLES))
        is_alive = ~self.holds(N, L)
        if is_alive[-1]:
            return math.inf
        last = int(N[is_alive].max(initial=0))
        beyond = range(last, int(N[last < N][0]) + 1)
        return last + bisect_left(beyond, True, key=lambda count: self.holds(np.array([count]), L)[0])
