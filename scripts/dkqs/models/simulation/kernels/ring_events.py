"""Continuous time on a ring of 0 and 1, one attempt after another. Its record has a bit for each site.

Each reaction is tied to the first 1 of its pattern. An attempt picks an occupied site and one of the
reactions by its rate, and succeeds if the pattern is there. Reactions with no 1 are tied to every site.
Sites are bytes, with copies of the ring's ends beyond them, so one load gives a site and its six neighbours.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import int64, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.driver import Kernels
from dkqs.models.simulation.kernels.multispin import lowest_bit
from dkqs.models.simulation.spread import Spread, add_place
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules.processes import WIDEST, Pattern, Reactions

MARGIN = WIDEST - 1  # neighbours on each side that a pattern can reach
SPAN = 2 * MARGIN + 1
GATHER = 0x0102040810204080  # times a word of bytes that are 0 or 1, it has them as the bits of its top byte
BINS = 1024  # of the random number; in nearly all, it alone says which reaction it is
EMPTY, OCCUPIED, ACTIVE, PAIRS, RESTLESS = range(5)  # the counts, of which the first three are the totals
OF_ONES, OF_PAIRS, WORK, SINCE_ATTEMPT = range(4)  # two integrals over time, the attempts so far, and a time


class Events(NamedTuple):
    """Bit k of a neighbourhood is the site k - MARGIN places to the right."""

    masks: NDArray  # of each reaction: which sites its pattern covers,
    patterns: NDArray  # what must be there,
    flips: NDArray  # and which change
    ends: Array  # the cumulative share of the rate among those tied to a 1; the others follow, from 1 to 2
    guide: NDArray  # the first reaction of each bin
    rate_of_occupied: float
    rate_of_any: float
    changes: NDArray  # [neighbourhood, count]: what a flip of its middle adds to ACTIVE, PAIRS and RESTLESS
    activity: tuple[int, int]  # the mask and the pattern of what N counts


class Ring(NamedTuple):
    sites: NDArray
    occupied: NDArray
    place: NDArray  # of each site in `occupied`
    counts: NDArray
    sums: Array
    events: Events


def _bits(pattern: Pattern, start: int) -> int:
    return pattern.mirrored.bits << start


def _start_of(pattern: Pattern) -> int:
    """Find where a pattern begins in the neighbourhood of its first 1."""
    return MARGIN - max(0, str(pattern).find("1"))


def _changes(is_counted: NDArray) -> NDArray:
    """Tabulate what a flip adds to the number of those windows of WIDEST sites that `is_counted` marks."""
    around = np.arange(2**SPAN)
    reversed_window = np.array([Pattern(bits, WIDEST).mirrored.bits for bits in range(2**WIDEST)])
    total = sum(
        is_counted[reversed_window[around >> start & 2**WIDEST - 1]].astype(int) for start in range(WIDEST)
    )
    return total[around ^ 1 << MARGIN] - total  # type: ignore[index]


def _cumulative_shares(rates: list[float]) -> Array:
    sums = np.cumsum(rates)
    return sums / sums[-1:]


def events_of(process: Reactions) -> Events:
    """The tables from which the kernels pick and apply a reaction."""
    reactions = sorted(process.reactions, key=lambda reaction: not reaction.before.bits)
    rows = []
    for before, after, _ in reactions:
        start = _start_of(before)
        mask = (2**before.width - 1) << start
        pattern = _bits(before, start)
        rows.append((mask, pattern, pattern ^ _bits(after, start)))
    tied = [one.rate for one in reactions if one.before.bits]
    loose = [one.rate for one in reactions if not one.before.bits]
    ends = np.append(_cumulative_shares(tied), 1 + _cumulative_shares(loose))
    windows = np.arange(2**WIDEST)
    counted = [windows >> (WIDEST - one.width) == one.bits for one in (process.activity, Pattern.of("11"))]
    start = _start_of(process.activity)
    return Events(
        *np.array(rows, np.int64).reshape(-1, 3).T.copy(),
        ends,
        np.searchsorted(ends, np.arange(2 * BINS) / BINS, side="right"),
        float(sum(tied)),
        float(sum(loose)),
        np.column_stack([np.zeros((2**SPAN, ACTIVE), int), *map(_changes, (*counted, process.restless))]),
        ((2**process.activity.width - 1) << start, _bits(process.activity, start)),
    )  # type: ignore[call-arg]


def empty_ring(process: Reactions, L: int) -> Ring:
    """Build the tables of the rule, and a ring of zeros with its counts."""
    counts = np.array([L, 0, L * (not process.activity.bits), 0, L * int(process.restless[0])])
    occupied, place = np.zeros((2, L), np.int32)
    return Ring(np.zeros(L + SPAN, np.uint8), occupied, place, counts, np.zeros(4), events_of(process))


@intrinsic
def _eight_bytes(context: Any, array: Any, start: Any) -> Any:
    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return uint64(array, int64), load


@kernel(inline="always")
def _around(sites: NDArray, site: int) -> int:
    return np.int64(_eight_bytes(sites, site) * uint64(GATHER) >> uint64(56)) & (2**SPAN - 1)  # type: ignore[call-arg]


@kernel(inline="always")
def _flip(sites: NDArray, occupied: NDArray, place: NDArray, count: int, site: int, value: int) -> int:
    """Give the site its other value. Returns the new count of occupied sites."""
    L = len(occupied)
    sites[uint64(site + MARGIN)] = value
    if site < MARGIN:
        sites[site + MARGIN + L] = value
    if site >= L - MARGIN:
        sites[site + MARGIN - L] = value
    # A new site joins the end of the list, and an old one's gap is filled from there. One code for both
    # spares a branch that could not be predicted.
    moved = site if value else np.int64(occupied[uint64(count - 1)])
    gap = count if value else np.int64(place[uint64(site)])
    occupied[uint64(gap)] = moved
    place[uint64(moved)] = gap
    return count + 2 * value - 1


@kernel(_nrt=False)
def load(ring: Ring, record: NDArray, time: float) -> None:
    sites, occupied, place, counts, sums, events = ring
    for site in range(len(occupied)):
        value = np.int64(record[site >> 5]) >> (site & 31) & 1
        if value != sites[site + MARGIN]:
            for count in range(ACTIVE, RESTLESS + 1):
                counts[count] += events.changes[_around(sites, site), count]
            counts[OCCUPIED] = _flip(sites, occupied, place, counts[OCCUPIED], site, value)
    counts[EMPTY] = len(occupied) - counts[OCCUPIED]
    sums[SINCE_ATTEMPT] = 0.0


@kernel(_nrt=False)  # it allocates nothing, and counting references to the arrays would double its time
def run(
    ring: Ring, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    sites, occupied, place, counts, sums, events = ring
    masks, patterns, flips, ends, guide, rate_of_occupied, rate_of_any, changes, _ = events
    active = counts[ACTIVE]
    pairs = counts[PAIRS]
    restless = counts[RESTLESS]
    count = counts[OCCUPIED]
    L = len(occupied)
    last_N = len(histogram) - 1
    mean_wait = 1 / (count * rate_of_occupied + L * rate_of_any)
    time = start if is_timed else start - sums[SINCE_ATTEMPT]
    changed_at = start
    all_ones = all_pairs = 0.0
    work = 0
    while restless:
        wait = mean_wait * rng.standard_exponential() if is_timed else mean_wait
        if not time + wait <= stop:
            break
        time += wait
        work += 1
        tied = count * rate_of_occupied
        is_loose = rate_of_any > 0 and rng.random() * (tied + L * rate_of_any) >= tied
        # The whole part of one random number picks the site, and its other 33 or more bits the reaction.
        draw = rng.random() * (L if is_loose else count)
        pick = np.int64(draw)
        site = pick if is_loose else np.int64(occupied[uint64(pick)])
        share = draw - pick + is_loose
        reaction = guide[uint64(np.int64(share * BINS))]
        while share >= ends[uint64(reaction)]:
            reaction += 1
        if _around(sites, site) & masks[uint64(reaction)] == patterns[uint64(reaction)]:
            histogram[uint64(min(active, last_N))] += time - changed_at
            all_ones += count * (time - changed_at)
            all_pairs += pairs * (time - changed_at)
            changed_at = time
            changing = flips[uint64(reaction)]
            while changing:
                target = site + lowest_bit(changing) - MARGIN  # type: ignore[call-arg]
                changing &= changing - 1
                if target < 0:
                    target += L
                elif target >= L:
                    target -= L
                around = uint64(_around(sites, target))
                active += changes[around, ACTIVE]
                pairs += changes[around, PAIRS]
                restless += changes[around, RESTLESS]
                count = _flip(
                    sites, occupied, place, count, target, 1 - np.int64(sites[uint64(target + MARGIN)])
                )
            mean_wait = 1 / (count * rate_of_occupied + L * rate_of_any)
    end = stop if restless else changed_at
    histogram[min(active, last_N)] += end - changed_at
    sums[OF_ONES] += all_ones + count * (end - changed_at)
    sums[OF_PAIRS] += all_pairs + pairs * (end - changed_at)
    sums[WORK] += work
    sums[SINCE_ATTEMPT] = end - time
    counts[EMPTY] = L - count
    counts[OCCUPIED] = count
    counts[ACTIVE] = active
    counts[PAIRS] = pairs
    counts[RESTLESS] = restless
    return end, not restless


@kernel(inline="always")
def record_size(ring: Ring) -> int:
    return (len(ring.place) + 31) >> 5


@kernel(_nrt=False)
def write_record(ring: Ring, room: NDArray) -> int:
    for entry in range(record_size(ring)):
        room[entry] = 0
    for site in ring.occupied[: ring.counts[OCCUPIED]]:
        room[site >> 5] |= 1 << (site & 31)
    return record_size(ring)


@kernel(inline="always")
def totals(ring: Ring) -> NDArray:
    return ring.counts[: ACTIVE + 1]


@kernel(inline="always")
def can_go_on(ring: Ring) -> bool:
    return ring.counts[RESTLESS] != 0


@inner_kernel()
def add_places(ring: Ring, spread: Spread, index: int) -> None:
    mask, pattern = ring.events.activity
    L = len(ring.place)
    for pick in range(ring.counts[OCCUPIED] if pattern else L):
        site = np.int64(ring.occupied[pick]) if pattern else pick
        if _around(ring.sites, site) & mask == pattern:
            add_place(spread, index, site, L)


KERNELS = Kernels(run, load, record_size, write_record, totals, can_go_on, add_places=add_places)
