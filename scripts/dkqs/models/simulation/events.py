"""Continuous time, one event after another.

Each reaction is tied to the first 1 of its pattern. An attempt picks an occupied site and one of the
reactions by its rate, and succeeds if the pattern is there. Reactions with no 1 are tied to every site.
Sites are bytes, with copies of the ring's ends beyond them, so one load gives a site and its six neighbours.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import int64, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.multispin import lowest_bit
from dkqs.models.simulation.spread import Spread, add_place
from dkqs.numerics.jit import kernel
from dkqs.rules.processes import WIDEST, Pattern, Reactions

MARGIN = WIDEST - 1  # neighbours on each side that a pattern can reach
SPAN = 2 * MARGIN + 1
GATHER = 0x0102040810204080  # times a word of bytes that are 0 or 1, it has them as the bits of its top byte
BINS = 1024  # of the random number; in nearly all, it alone says which reaction it is
ACTIVE, PAIRS, RESTLESS, OCCUPIED = range(4)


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
    counts: NDArray  # of what is ACTIVE, PAIRS, RESTLESS windows and OCCUPIED sites


def _bits(pattern: Pattern, start: int) -> int:
    return pattern.mirrored.bits << start


def _start_of(pattern: Pattern) -> int:
    """In the neighbourhood of its first 1."""
    return MARGIN - max(0, str(pattern).find("1"))


def _changes(is_counted: NDArray) -> NDArray:
    """`is_counted` says which windows of WIDEST sites count."""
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
        *np.array(rows).T.copy(),
        ends,
        np.searchsorted(ends, np.arange(2 * BINS) / BINS, side="right"),
        float(sum(tied)),
        float(sum(loose)),
        np.column_stack([_changes(one) for one in (*counted, process.restless)]),
        ((2**process.activity.width - 1) << start, _bits(process.activity, start)),
    )  # type: ignore[call-arg]


def empty_ring(process: Reactions, L: int) -> Ring:
    """With the counts that belong to it."""
    counts = [L * (not process.activity.bits), 0, L * int(process.restless[0]), 0]
    return Ring(np.zeros(L + SPAN, np.uint8), np.zeros(L, np.int32), np.zeros(L, np.int32), np.array(counts))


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
def load(ring: Ring, events: Events, packed: NDArray) -> None:
    """Set the sites to these bits."""
    sites, occupied, place, counts = ring
    for site in range(len(occupied)):
        value = np.int64(packed[site >> 6] >> uint64(site & 63) & uint64(1))
        if value != sites[site + MARGIN]:
            for count in (ACTIVE, PAIRS, RESTLESS):
                counts[count] += events.changes[_around(sites, site), count]
            counts[OCCUPIED] = _flip(sites, occupied, place, counts[OCCUPIED], site, value)


@kernel(_nrt=False)  # it allocates nothing, and counting references to the arrays would double its time
def _run(
    ring: Ring, events: Events, rng: Any, time: float, span: float, histogram: Array, is_timed: bool
) -> tuple:
    """Make an attempt at `time`, and go on until one would fall past the span or the ring is absorbed.

    Returns the time of that, and the integral of Z. Averages over time need only the mean of each wait;
    `is_timed` draws it.
    """
    sites, occupied, place, counts = ring
    masks, patterns, flips, ends, guide, rate_of_occupied, rate_of_any, changes, _ = events
    active = counts[ACTIVE]
    pairs = counts[PAIRS]
    restless = counts[RESTLESS]
    count = counts[OCCUPIED]
    L = len(occupied)
    all_pairs = 0.0
    while time < span:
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
            if not restless:
                break
        wait = 1 / (count * rate_of_occupied + L * rate_of_any)
        if is_timed:
            wait *= rng.standard_exponential()
        time += wait
        histogram[uint64(active)] += wait
        all_pairs += wait * pairs
    counts[ACTIVE] = active
    counts[PAIRS] = pairs
    counts[RESTLESS] = restless
    counts[OCCUPIED] = count
    return time, all_pairs


@kernel(inline="always")
def _mean_wait(ring: Ring, events: Events) -> float:
    return 1 / (ring.counts[OCCUPIED] * events.rate_of_occupied + len(ring.place) * events.rate_of_any)


@kernel(_nrt=False)
def _restart(ring: Ring, events: Events, rng: Any, past: NDArray, stored: int) -> None:
    """From the later half of the past."""
    load(ring, events, past[(stored - 1 - int(rng.random() * min((stored + 1) // 2, len(past)))) % len(past)])


@kernel(_nrt=False)
def advance(
    ring: Ring,
    events: Events,
    rng: Any,
    past: NDArray,
    stored: int,
    interval: float,
    span: float,
    histogram: Array,
) -> tuple[int, int, float]:
    """Run for the span, storing the ring after each `interval` and adding the time at each N to `histogram`.

    Returns the number of rings stored so far, the absorptions and the integral of Z.
    """
    absorptions = 0
    pairs = 0.0
    time = 0.0
    for stretch in range(math.ceil(span / interval)):
        stop = min((stretch + 1) * interval, span)
        # The ring is stored as it is at a fixed time, so that each is stored as often as it lasts.
        while time < stop:
            time, of_run = _run(ring, events, rng, time, stop, histogram, False)
            pairs += of_run
            if not ring.counts[RESTLESS]:
                absorptions += 1
                _restart(ring, events, rng, past, stored)
                wait = _mean_wait(ring, events)
                time += wait
                histogram[ring.counts[ACTIVE]] += wait
                pairs += wait * ring.counts[PAIRS]
        packed = past[stored % len(past)]
        for word in range(len(packed)):
            packed[word] = 0
        for site in ring.occupied[: ring.counts[OCCUPIED]]:
            packed[site >> 6] |= uint64(1) << uint64(site & 63)
        stored += 1
    return stored, absorptions, pairs


@kernel(_nrt=False)
def _add_places(ring: Ring, events: Events, spread: Spread, index: int) -> None:
    mask, pattern = events.activity
    L = len(ring.place)
    for pick in range(ring.counts[OCCUPIED] if pattern else L):
        site = np.int64(ring.occupied[pick]) if pattern else pick
        if _around(ring.sites, site) & mask == pattern:
            add_place(spread, index, site, L)


@kernel()
def follow(
    ring: Ring, events: Events, rng: Any, past: NDArray, stored: int, lags: Array, spread: Spread
) -> tuple[NDArray, NDArray]:
    """Go on, storing nothing. Returns N after each lag, and whether the ring survived it.

    An absorbed ring restarts from the past, or ends the run if there is none.
    """
    N = np.zeros(len(lags), np.int64)
    survived = np.ones(len(lags), np.bool_)
    unused = np.zeros(len(ring.place) + 1)
    for index, left in enumerate(lags):
        while True:
            wait = rng.standard_exponential() * _mean_wait(ring, events)
            left -= _run(ring, events, rng, wait, left, unused, True)[0]
            if ring.counts[RESTLESS]:
                break
            if not stored:
                survived[index:] = False
                return N, survived
            survived[index] = False
            _restart(ring, events, rng, past, stored)
        N[index] = ring.counts[ACTIVE]
        if len(spread.origins):
            _add_places(ring, events, spread, index)
    return N, survived
