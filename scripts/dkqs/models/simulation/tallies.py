"""What a part of a run has counted."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array


class Tally(NamedTuple):
    """Sums over time. N of a large system keeps to a narrow range, so the histogram has only that range."""

    first: int  # the least N that was seen
    histogram: Array  # the time spent at each N from there
    endings: NDArray  # the absorptions, by the way to end
    integrals: dict[str, Array]  # of all else that the system measures

    @property
    def stop(self) -> int:
        """One more than the largest N that was seen."""
        return self.first + len(self.histogram)

    @property
    def N(self) -> NDArray:
        return np.arange(self.first, self.stop)

    @property
    def time(self) -> float:
        return float(self.histogram.sum())

    @property
    def elapsed(self) -> float:
        """The time that has passed. Under seasons, `time` is a weighted one."""
        return float(self.integrals.get("elapsed", self.time))

    @property
    def absorptions(self) -> int:
        return int(self.endings.sum())

    def over(self, first: int, stop: int) -> Array:
        """Widen the histogram to this range, which holds its own."""
        wide = np.zeros(stop - first)
        wide[self.first - first : self.stop - first] = self.histogram
        return wide

    def plus(self, other: "Tally", sign: int = 1) -> "Tally":
        first = min(self.first, other.first)
        stop = max(self.stop, other.stop)
        return Tally(
            first,
            self.over(first, stop) + sign * other.over(first, stop),
            self.endings + sign * other.endings,
            {name: own + sign * other.integrals[name] for name, own in self.integrals.items()},
        )


class Replica(NamedTuple):
    """The measurement of one replica."""

    tally: Tally
    # [segment, column]: its length, and the sums over it of the absorptions, of N, of each state's total, and
    # on a graph of the place of the activity.
    segments: Array

    @classmethod
    def of(cls, tallies: list[Tally]) -> "Replica":
        """Join the tallies of successive segments."""
        rows = []
        for one in tallies:
            of_N = one.histogram @ one.N
            rows.append(
                [one.time, one.absorptions, of_N, *one.integrals["totals"], one.integrals.get("place", 0)]
            )
        return cls(reduce(Tally.plus, tallies), np.array(rows))
