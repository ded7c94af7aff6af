"""Runs from a seed that keep their *score*: the derivative of a run's log-probability by the parameter.

Both loops fill `rows`, as [run, quantity, lag], which must be 0 beforehand. Each wait is given its mean,
which changes neither the threshold nor the exponents.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.driver import UNTIMED, Kernels
from dkqs.models.simulation.kernels.generator import seeded_from
from dkqs.models.simulation.kernels.lattices.field import Lattice, add_places, load
from dkqs.models.simulation.kernels.multispin import random_word
from dkqs.models.simulation.spread import SECOND, Spread
from dkqs.numerics.jit import inner_kernel, kernel

# N after the lag, the sum of the squared distances of what N counts, and what the lag adds to the score.
NUMBER, SQUARES, SCORE = range(3)


@cache
def follower_of(kernels: Kernels) -> Callable:
    """Build the loop for any rule, around the kernels of its kind of time."""
    run = kernels.run

    @kernel(_nrt=False)
    def follow(
        lattice: Lattice, rng: Any, seed: NDArray, lags: Array, spread: Spread, rows: Array, unused: Array
    ) -> None:
        score = lattice.engine.scoring.score
        for row in rows:
            load(lattice, seed, 0.0)
            for index, lag in enumerate(lags):
                score[0] = 0
                _, has_ended = run(lattice, rng, 0.0, lag, unused, UNTIMED)
                row[SCORE, index] = score[0]
                if has_ended:
                    break
                spread.sums[index, SECOND] = 0
                add_places(lattice, spread, index)
                row[NUMBER, index] = lattice.field.totals[-1]
                row[SQUARES, index] = spread.sums[index, SECOND]

    return follow


class Helix(NamedTuple):
    """The contact process on sites that are numbered along a helix, so that a step is one addition."""

    sites: NDArray  # their number is a power of 2, and the seed is the site 0
    members: NDArray
    jumps: NDArray  # to each neighbour
    side: int  # odd
    metric: Array  # [axis, axis]: the products of their vectors
    birth: float  # the chance that an attempt is one of birth
    birth_slope: float  # its derivative


@inner_kernel()
def _squares(helix: Helix, N: int, place: Array) -> float:
    half = len(helix.sites) // 2
    total = 0.0
    for site in helix.members[:N]:
        rest = (np.int64(site) + half) % len(helix.sites) - half
        for axis in range(len(place)):
            rest, digit = divmod(rest + helix.side // 2, helix.side)
            place[axis] = digit - helix.side // 2
            for other in range(axis + 1):
                total += (1 + (other < axis)) * helix.metric[axis, other] * place[axis] * place[other]
    return total


@kernel(_nrt=False)
def follow_contacts(helix: Helix, rng: Any, lags: NDArray, rows: Array, place: Array) -> int:
    """Make the runs three times as fast as the general loop would, and return their attempts.

    A unit of time has as many attempts as there were particles when it began. `place` is room for one vector.
    """
    sites, members, jumps = helix.sites, helix.members, helix.jumps
    a, b, c, counter = seeded_from(rng)
    last_site, low_half, half = uint64(len(sites) - 1), uint64(2**32 - 1), uint64(32)
    birth_below = uint64(np.int64(helix.birth * 2.0**32))
    work = 0
    for row in rows:
        members[0] = 0
        sites[0] = 1
        N = np.int64(1)
        for index, lag in enumerate(lags):
            births, attempts = np.int64(0), 0
            for _ in range(lag):
                for _ in range(N):
                    # A word's high half picks the particle, and its low half the neighbour and the move.
                    word, a, b, c = random_word(a, b, c, counter)
                    counter += uint64(1)
                    chosen = (word >> half) * uint64(N) >> half
                    move = (word & low_half) * uint64(len(jumps))
                    is_birth = np.int64(move & low_half < birth_below)
                    site, last = uint64(members[chosen]), uint64(members[uint64(N - 1)])
                    target = site + uint64(jumps[move >> half]) & last_site
                    is_born = is_birth & (1 - np.int64(sites[target]))
                    sites[target if is_birth else site] = is_birth
                    members[chosen] = site if is_birth else last
                    members[uint64(N)] = target
                    N += is_born + is_birth - 1
                    births += is_birth
                    attempts += 1
                    if not N:
                        break
                if not N:
                    break
            work += attempts
            surplus = births - helix.birth * attempts
            row[SCORE, index] = surplus * helix.birth_slope / (helix.birth * (1 - helix.birth))
            if not N:
                break
            row[NUMBER, index] = N
            row[SQUARES, index] = _squares(helix, N, place)
        for site in members[:N]:
            sites[site] = 0
    return work
