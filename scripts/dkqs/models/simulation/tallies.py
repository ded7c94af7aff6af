"""What a part of a run has counted."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.rules.processes import General, Simulated


class Tally(NamedTuple):
    """N of a large lattice keeps to a narrow range, so only that range is kept."""

    first: int  # the least N that was seen
    histogram: NDArray  # the steps spent at each N from there
    absorptions: int
    pairs: float  # the integral of Z
    totals: Array  # that of each state's total, if the walker keeps those

    @classmethod
    def of_histogram(cls, histogram: NDArray, absorptions: int, pairs: float, totals: Array) -> "Tally":
        """From one that begins at N = 0."""
        seen = np.flatnonzero(histogram)
        return cls(int(seen[0]), histogram[seen[0] : seen[-1] + 1].copy(), absorptions, pairs, totals)

    @property
    def stop(self) -> int:
        """One more than the largest N that was seen."""
        return self.first + len(self.histogram)

    def over(self, first: int, stop: int) -> NDArray:
        """The histogram on this range, which holds its own."""
        return np.pad(self.histogram, (self.first - first, stop - self.stop))

    def plus(self, other: "Tally") -> "Tally":
        first = min(self.first, other.first)
        stop = max(self.stop, other.stop)
        return Tally(
            first,
            self.over(first, stop) + other.over(first, stop),
            self.absorptions + other.absorptions,
            self.pairs + other.pairs,
            self.totals + other.totals,
        )

    @property
    def mean_N(self) -> float:
        return self.histogram @ np.arange(self.first, self.stop) / self.histogram.sum()


class Replica(NamedTuple):
    """Of its whole measurement."""

    tally: Tally
    first_half_mean: float
    drifts: Array = np.zeros(0)  # of each state's mean total, from the first half to the second

    @classmethod
    def of_halves(cls, first: Tally, second: Tally, process: Simulated) -> "Replica":
        states = len(process.states) if isinstance(process, General) else 0
        earlier, later = (half.totals[:states] / half.histogram.sum() for half in (first, second))
        return cls(first.plus(second), first.mean_N, later - earlier)
