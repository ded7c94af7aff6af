"""How far the activity has spread from a seed: R^2, the variance of its place over all runs together."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import sites_of
from dkqs.numerics.jit import kernel
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess, Updates
from dkqs.rules.processes import WIDEST, Automaton, InSpace, RingProcess
from dkqs.rules.spaces import RING

COUNT, SECOND, FARTHEST, FIRST = range(4)  # the first moment has a column for each direction


class Spread(NamedTuple):
    """The kernels add each counted pattern to `sums`. With no times they measure nothing."""

    origins: NDArray  # [time, axis]: the place of the seed, as the kernel numbers them
    sums: Array  # [time, column]: the COUNT, the moments of the distance, and the FARTHEST along any axis
    axes: Array  # as those of a lattice


def no_spread() -> Spread:
    """For a run whose spread is not measured."""
    return Spread(np.zeros((0, 1), np.int64), np.zeros((0, FIRST + 1)), RING.axes)


def _middle(places: NDArray, L: int) -> int | None:
    """Of rising places on a ring, if they lie within half of it."""
    gaps = np.diff(places, append=places[:1] + L)
    if gaps.max(initial=0) <= L / 2:
        return None
    return int(places[gaps.argmax()] - (L - gaps.max()) // 2)


def _spread(places: list[NDArray], drift: Array, times: NDArray, L: int, axes: Array) -> Spread:
    middles = [_middle(own, L) for own in places]
    if None in middles:
        return no_spread()
    origins = np.floor(np.array(middles) + np.outer(times, drift)).astype(np.int64) % L
    return Spread(origins, np.zeros((len(times), FIRST + len(places))), axes)


def spread_from(process: RingProcess, sites: NDArray, times: NDArray) -> Spread:
    """For runs from these sites. It measures nothing unless their activity lies within half of the ring."""
    drift = np.zeros(1)
    if isinstance(process, Automaton):  # whose kernel gives a new site the number of its leftmost parent
        drift -= (process.parents - 1) / 2
    return _spread([np.flatnonzero(process.activity.begins(sites))], drift, times, len(sites), RING.axes)


def spread_on_lattice(process: LatticeProcess, L: int, record: NDArray, times: NDArray) -> Spread:
    """Likewise for a record, whose occupied sites must lie within half of each side."""
    lattice = process.lattice
    if any(set(pattern) == {BACKGROUND} for pattern in process.activity):
        return no_spread()
    drift = np.zeros(lattice.dimension)
    if isinstance(process, Updates) and process.surroundings.offsets and lattice.sublattices == 1:
        drift -= np.mean(process.surroundings.offsets, axis=0)
    places = np.unravel_index(sites_of(record), lattice.shape(L))[-lattice.dimension :]
    return _spread(list(map(np.unique, places)), drift, times, L, lattice.axes)


@kernel(inline="always")
def add_place(spread: Spread, index: int, site: int, L: int) -> None:
    """On a ring, at the time of this index."""
    distance = (site - spread.origins[index, 0] + L // 2) % L - L // 2
    spread.sums[index, COUNT] += 1
    spread.sums[index, FIRST] += distance
    spread.sums[index, SECOND] += distance**2
    spread.sums[index, FARTHEST] = max(spread.sums[index, FARTHEST], abs(distance))


def squared_radius(sums: Array) -> Array:
    """From sums whose last axis is the column."""
    count = sums[..., COUNT]
    return sums[..., SECOND] / count - ((sums[..., FIRST:] / count[..., None]) ** 2).sum(axis=-1)


def has_met_its_image(process: InSpace, farthest: Array, L: int) -> NDArray:
    """At each time, whether some run has been seen at the far side of the lattice."""
    margin = WIDEST
    if isinstance(process, LatticeProcess):
        margin = max(WIDEST, process.width)
    return np.maximum.accumulate(farthest) > L / 2 - margin
