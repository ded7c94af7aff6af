"""Continuous time on a large ring, with no attempt that fails (Bortz, Kalos and Lebowitz 1975).

Each site is listed under the window of sites that begins at it. An event picks a window by the total rate of
its list, a site of that list, and one of the window's reactions. So the cost follows the activity alone,
whichever state absorbs and however stiff the rates are. Each wait is given its mean, which is exact for many
active sites and changes no threshold.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.numerics.jit import kernel
from dkqs.rules.processes import Reactions


class Moves(NamedTuple):
    """What can happen in each window, which is as wide as the widest reaction."""

    width: int
    restless: NDArray  # the windows in which anything can
    rates: Array  # the total of each of those
    ends: Array  # [window, reaction]: the cumulative share of that total
    flips: NDArray  # [window, reaction]: the bits of the sites that change,
    reaches: NDArray  # and the first and last window that holds any, counted from this one


class Lists(NamedTuple):
    windows: NDArray  # of each site
    members: NDArray  # [window, place]
    counts: NDArray  # of each window's members
    places: NDArray  # of each site in its list


def moves_of(process: Reactions) -> Moves:
    """The tables from which the kernel picks and applies a reaction."""
    width = max(reaction.before.width for reaction in process.reactions)
    shape = 2**width, len(process.reactions)
    rates = np.zeros(shape)
    flips = np.zeros(shape, np.int64)
    reaches = np.zeros((*shape, 2), np.int64)
    for window in range(2**width):
        possible = [
            one for one in process.reactions if window >> (width - one.before.width) == one.before.bits
        ]
        for index, (before, after, rate) in enumerate(possible):
            changed = (before.bits ^ after.bits) << (width - before.width)
            digits = f"{changed:0{width}b}"
            rates[window, index] = rate
            flips[window, index] = changed
            reaches[window, index] = digits.index("1") - width + 1, digits.rindex("1")
    sums = np.cumsum(rates, axis=1)
    restless = np.flatnonzero(sums[:, -1])
    ends = np.ones(shape)
    ends[restless] = sums[restless] / sums[restless, -1:]
    return Moves(width, restless, sums[restless, -1], ends, flips, reaches)


@kernel()
def listed(sites: NDArray, width: int) -> Lists:
    """List each site under its window. The number of sites must be a power of 2."""
    L = len(sites)
    lists = Lists(
        np.empty(L, np.uint8),
        np.empty((2**width, L), np.int32),
        np.zeros(2**width, np.int64),
        np.empty(L, np.int32),
    )
    for site in range(L):
        window = 0
        for offset in range(width):
            window = window << 1 | int(sites[(site + offset) & (L - 1)])
        lists.windows[site] = window
        lists.members[window, lists.counts[window]] = site
        lists.places[site] = lists.counts[window]
        lists.counts[window] += 1
    return lists


@kernel(_nrt=False)  # it allocates nothing, and counting references to the arrays would double its time
def run(lists: Lists, moves: Moves, rng: Any, span: float, totals: Array) -> int:
    """Run and count the events. `totals` is room for one more number than there are restless windows."""
    windows, members, counts, places = lists
    width, restless, rates, ends, flips, reaches = moves
    last_site = len(windows) - 1
    last_window = len(counts) - 1
    events = 0
    time = 0.0
    totals[0] = 0.0
    while True:
        total = 0.0
        for kind in range(len(rates)):
            total += rates[kind] * counts[uint64(restless[kind])]
            totals[kind + 1] = total
        # The first wait is a random part of a whole one, so that a short span has its share of events.
        time += (1.0 if events else rng.random()) / total
        if not time < span:
            return events
        events += 1
        # One random number picks the window, then the site, and with what is left the reaction.
        draw = rng.random() * total
        kind = 0
        for other in range(1, len(rates)):
            kind += draw >= totals[other]
        window = uint64(restless[uint64(kind)])
        draw = (draw - totals[uint64(kind)]) / rates[uint64(kind)]
        place = np.int64(draw)
        if place >= counts[window]:
            continue  # by rounding, once in 1e15 events
        site = members[window, uint64(place)]
        reaction = uint64(0)
        while draw - place >= ends[window, reaction]:
            reaction += uint64(1)
        changed = flips[window, reaction] << width
        for offset in range(reaches[window, reaction, 0], reaches[window, reaction, 1] + 1):
            near = uint64((site + offset) & last_site)
            old = uint64(windows[near])
            new = old ^ uint64(changed >> (width - offset) & last_window)
            # The last of the old list fills the gap, and the site joins the end of the new one.
            end = counts[old] - 1
            counts[old] = end
            filler = members[old, uint64(end)]
            gap = places[near]
            members[old, uint64(gap)] = filler
            places[uint64(filler)] = gap
            end = counts[new]
            members[new, uint64(end)] = near
            places[near] = end
            counts[new] = end + 1
            windows[near] = new
