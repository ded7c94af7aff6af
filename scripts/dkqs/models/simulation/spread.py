"""How far the activity has spread from a seed: R^2, the variance of its place over all runs together."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.numerics.jit import kernel

COUNT, SECOND, FARTHEST, FIRST = range(4)  # the first moment has a column for each direction


class Spread(NamedTuple):
    """The sums to which the kernels add each counted pattern. With no times they measure nothing."""

    origins: NDArray  # [time, axis]: the place of the seed, as the kernel numbers them
    sums: Array  # [time, column]: the COUNT, the moments of the distance, and the FARTHEST along any axis
    axes: Array  # as those of a lattice
    horizon: float  # the distance beyond which a run may meet its own image


def no_spread() -> Spread:
    """Make the sums of a run whose spread is not measured."""
    return Spread(np.zeros((0, 1), np.int64), np.zeros((0, FIRST + 1)), np.zeros((2, 1)), np.inf)


def _middle(places: NDArray, L: int) -> int | None:
    """Find the middle of rising places on a ring, if they lie within half of it."""
    gaps = np.diff(places, append=places[:1] + L)
    if gaps.max(initial=0) <= L / 2:
        return None
    return int(places[gaps.argmax()] - (L - gaps.max()) // 2)


def spread_around(
    places: list[NDArray], drift: Array, times: NDArray, L: int, axes: Array, margin: int
) -> Spread:
    """Make the sums for a start with these places along each axis, which must lie within half of it."""
    middles = [_middle(own, L) for own in places]
    if None in middles:
        return no_spread()
    origins = np.floor(np.array(middles) + np.outer(times, drift)).astype(np.int64) % L
    return Spread(origins, np.zeros((len(times), FIRST + len(places))), axes, L / 2 - margin)


@kernel(inline="always")
def add_place(spread: Spread, index: int, site: int, L: int) -> None:
    """Add a site of a ring, at the time of this index."""
    distance = (site - spread.origins[index, 0] + L // 2) % L - L // 2
    spread.sums[index, COUNT] += 1
    spread.sums[index, FIRST] += distance
    spread.sums[index, SECOND] += distance**2
    spread.sums[index, FARTHEST] = max(spread.sums[index, FARTHEST], abs(distance))


def squared_radius(sums: Array) -> Array:
    """Compute R^2 from sums whose last axis is the column."""
    count = sums[..., COUNT]
    return sums[..., SECOND] / count - ((sums[..., FIRST:] / count[..., None]) ** 2).sum(axis=-1)


def has_met_its_image(sums: Array, horizon: float) -> NDArray:
    """Mark the times by which a run has been seen beyond the horizon, from the sums [batch, time, column]."""
    return np.maximum.accumulate(sums[..., FARTHEST].max(axis=0)) > horizon
