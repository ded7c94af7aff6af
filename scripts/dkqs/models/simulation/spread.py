"""How far the activity has spread from a seed: R^2, the variance of its place over all runs together."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.rules.processes import WIDEST, Automaton, SiteProcess

FIRST, SECOND, FARTHEST = range(3)


class Spread(NamedTuple):
    """The kernels add each counted pattern to `sums`. With no times they measure nothing."""

    origins: NDArray  # the site of the seed at each time, as the kernel numbers them
    sums: Array  # [time, FIRST or SECOND moment of the distance, or the FARTHEST]


def no_spread() -> Spread:
    """For a run whose spread is not measured."""
    return Spread(np.zeros(0, np.int64), np.zeros((0, 3)))


def spread_from(process: SiteProcess, sites: NDArray, times: NDArray) -> Spread:
    """For runs from these sites. It measures nothing unless their activity lies within half of the ring."""
    L = len(sites)
    places = np.flatnonzero(process.activity.begins(sites))
    gaps = np.diff(places, append=places[:1] + L)
    if gaps.max(initial=0) <= L / 2:
        return no_spread()
    middle = places[gaps.argmax()] - (L - gaps.max()) // 2
    # The kernel gives a new site the number of its leftmost parent.
    turn = (process.parents - 1) / 2 if isinstance(process, Automaton) else 0
    origins = np.floor(middle - turn * times).astype(np.int64) % L
    return Spread(origins, np.zeros((len(times), 3)))


def squared_radius(count: Array, first: Array, second: Array) -> Array:
    """From the sums of 1, of the distance and of its square."""
    return second / count - (first / count) ** 2


def has_met_its_image(farthest: Array, L: int) -> NDArray:
    """At each time, whether some run has been seen at the far side of the ring."""
    return np.maximum.accumulate(farthest) > L / 2 - WIDEST
