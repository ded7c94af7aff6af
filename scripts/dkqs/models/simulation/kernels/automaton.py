"""An automaton on a ring of 0 and 1, as the driver takes it. Its record is its words."""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.driver import Kernels
from dkqs.models.simulation.kernels.multispin import (
    ALL,
    DIGIT_WORDS,
    EAGER_WORDS,
    LANES,
    NEW,
    ONE,
    TWO,
    Word,
    draw,
    lowest_bit,
    new_work,
    ones_in,
    thresholds,
)
from dkqs.models.simulation.spread import Spread, add_place
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules.processes import WIDEST, Automaton

ZEROS, ONES, ACTIVE, PAIRS, RESTLESS = range(5)  # what a census counts; the first three are the totals
OF_ONES, OF_PAIRS, STEPS = range(3)  # the sums over time


class AutomatonRing(NamedTuple):
    """All tables hold words of ones or zeros."""

    words: NDArray  # with a spare one at the end
    halves: NDArray  # the same memory, as the entries of a record
    new: NDArray
    L: int
    plain: NDArray  # the digits of a Domany-Kinzel rule, which has a quicker loop; else empty
    parents: (
        NDArray  # [row, three sites]: row 0 surely makes a 1, and each further pair has a pair of chances
    )
    digits: NDArray  # of each pair of chances
    restless: NDArray
    activity: NDArray  # the pattern that N counts, and its extent
    work: NDArray
    counts: NDArray
    sums: Array


def _words(marks: Any) -> NDArray:
    return np.where(marks, np.uint64(ALL), np.uint64(0))


def empty_ring(process: Automaton, L: int, source: np.random.BitGenerator) -> AutomatonRing:
    """Build the tables of the rule, and seed a generator for each lane."""
    chances = np.repeat(process.chances, 8 // len(process.chances))  # a third parent that does not matter
    random = sorted(set(chances) - {0, 1})
    random += [0.0] * (len(random) % 2)  # since they are drawn in pairs
    parents = [chances == 1] + [(chances == chance) & (chance > 0) for chance in random]
    digits = [thresholds(*pair) for pair in zip(random[::2], random[1::2], strict=True)]
    counted = [site == "1" for site in str(process.activity).ljust(WIDEST)]
    extent = [place < process.activity.width for place in range(WIDEST)]
    words = np.zeros((L + 63) // 64 + 1, np.uint64)
    return AutomatonRing(
        words,
        words.view(np.uint32),
        np.empty_like(words),
        L,
        thresholds(*process.by_active_parents).ravel()
        if process.by_active_parents
        else np.zeros(0, np.uint64),
        _words(parents),
        np.array(digits, np.uint64).reshape(-1, DIGIT_WORDS),  # a deterministic rule has none
        _words(process.restless[::2]),
        _words(counted + extent),
        new_work(source),
        np.zeros(5, np.int64),
        np.zeros(3),
    )


@kernel(inline="always")
def _matching(table: tuple, a: Word, b: Word, c: Word) -> Word:
    """Mark the sites at which the table, with a word for each three sites a, b and c, has ones."""
    low = (table[0] ^ c & (table[0] ^ table[1]), table[2] ^ c & (table[2] ^ table[3]))
    high = (table[4] ^ c & (table[4] ^ table[5]), table[6] ^ c & (table[6] ^ table[7]))
    without = low[0] ^ b & (low[0] ^ low[1])
    with_a = high[0] ^ b & (high[0] ^ high[1])
    return without ^ a & (without ^ with_a)


@kernel(inline="always")
def _ahead(words: NDArray, i: int, sites: int) -> Word:
    return words[uint64(i)] >> uint64(sites) | words[uint64(i + 1)] << uint64(64 - sites)


@kernel(inline="always")
def _trim(words: NDArray, L: int) -> None:
    """Clear all that follows the last site."""
    words[L >> 6] &= (uint64(1) << uint64(L & 63)) - uint64(1)
    for i in range((L >> 6) + 1, len(words)):
        words[i] = 0


@kernel(inline="always")
def _differing(wanted: tuple, a: Word, b: Word, c: Word, d: Word) -> Word:
    """Mark the sites at which the pattern that N counts does not begin."""
    first_two = (a ^ wanted[0]) | (b ^ wanted[1]) & wanted[5]
    return first_two | (c ^ wanted[2]) & wanted[6] | (d ^ wanted[3]) & wanted[7]


@kernel(inline="always")
def _wrap(words: NDArray, L: int) -> None:
    """Repeat the first three sites after the last."""
    _trim(words, L)
    for site in range(L, L + 3):
        words[site >> 6] |= (words[0] >> uint64((site - L) % L) & uint64(1)) << uint64(site & 63)


@inner_kernel()
def _census(words: NDArray, L: int, restless: NDArray, activity: NDArray, counts: NDArray) -> None:
    """Wrap the ring, and fill in the counts."""
    _wrap(words, L)
    size = (L + 63) >> 6
    quiet: tuple = to_fixed_tuple(restless, 8)  # type: ignore[call-arg]
    wanted: tuple = to_fixed_tuple(activity, 8)  # type: ignore[call-arg]
    ones = active = pairs = moving = uint64(0)
    for i in range(size):
        inside = uint64(ALL) >> uint64(-L & 63 if i == size - 1 else 0)
        a = words[uint64(i)]
        b = _ahead(words, i, 1)
        c = _ahead(words, i, 2)
        d = _ahead(words, i, 3)
        ones += ones_in(a & inside)  # type: ignore[call-arg]
        active += ones_in(~_differing(wanted, a, b, c, d) & inside)  # type: ignore[call-arg]
        pairs += ones_in(a & b & inside)  # type: ignore[call-arg]
        moving |= _matching(quiet, a, b, c) & inside
    counts[ZEROS] = L - np.int64(ones)
    counts[ONES] = ones
    counts[ACTIVE] = active
    counts[PAIRS] = pairs
    counts[RESTLESS] = moving != 0


@inner_kernel()
def _step(words: NDArray, new: NDArray, L: int, parents: NDArray, digits: NDArray, work: NDArray) -> None:
    """Take one step of any automaton. With three parents, the ring turns by a site."""
    size = (L + 63) >> 6
    counter = work[-1]
    sure: tuple = to_fixed_tuple(parents[0], 8)  # type: ignore[call-arg]
    for i in range(size):
        new[uint64(i)] = _matching(sure, words[uint64(i)], _ahead(words, i, 1), _ahead(words, i, 2))
    for pair in range(len(digits)):
        first: tuple = to_fixed_tuple(parents[2 * pair + 1], 8)  # type: ignore[call-arg]
        second: tuple = to_fixed_tuple(parents[2 * pair + 2], 8)  # type: ignore[call-arg]
        eager: tuple = to_fixed_tuple(digits[pair], EAGER_WORDS)  # type: ignore[call-arg]
        for start in range(0, size, LANES):
            count = min(LANES, size - start)
            for i in range(count):
                a = words[uint64(start + i)]
                b = _ahead(words, start + i, 1)
                c = _ahead(words, start + i, 2)
                work[ONE + i] = _matching(first, a, b, c)
                work[TWO + i] = _matching(second, a, b, c)
            counter = draw(work, count, digits[pair], eager, counter)
            for i in range(count):
                new[uint64(start + i)] |= work[NEW + i]
    for i in range(size):
        words[uint64(i)] = new[uint64(i)]
    work[-1] = counter


@kernel(inline="always")
def _run_plain(ring: AutomatonRing, steps: int, histogram: Array) -> int:
    """Take up to so many steps of a Domany-Kinzel rule, and return their number."""
    words, L, work, counts = ring.words, ring.L, ring.work, ring.counts
    digits = ring.plain
    eager: tuple = to_fixed_tuple(digits, EAGER_WORDS)  # type: ignore[call-arg]
    counter = work[-1]
    size = len(words) - 1
    top = uint64((L - 1) % 64)
    last_N = uint64(len(histogram) - 1)
    full = uint64(L if digits[1] else 0)  # the other N that absorbs, if there is one
    ones = uint64(counts[ONES])
    all_ones = pairs = uint64(0)
    _trim(words, L)
    done = 0
    while done < steps and ones != 0 and ones != full:
        done += 1
        histogram[min(ones, last_N)] += 1
        all_ones += ones
        wrapped = (words[0] & uint64(1)) << top
        ones = uint64(0)
        for start in range(0, size, LANES):
            count = min(LANES, size - start)
            for i in range(count):
                old = words[uint64(start + i)]
                beside = _ahead(words, start + i, 1)
                work[ONE + i] = old ^ beside
                work[TWO + i] = old & beside
            if start + count == size:
                work[TWO + count - 1] |= wrapped & words[size - 1]
                work[ONE + count - 1] ^= wrapped
            counter = draw(work, count, digits, eager, counter)
            for i in range(count):
                words[uint64(start + i)] = work[NEW + i]
                ones = ones + ones_in(work[NEW + i])  # type: ignore[call-arg]
                pairs = pairs + ones_in(work[TWO + i])  # type: ignore[call-arg]
    work[-1] = counter
    counts[ZEROS] = L - np.int64(ones)
    counts[ONES] = counts[ACTIVE] = ones
    counts[RESTLESS] = ones != 0 and ones != full
    ring.sums[OF_ONES] += all_ones
    ring.sums[OF_PAIRS] += pairs
    return done


@kernel(_nrt=False)
def run(
    ring: AutomatonRing, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    """Take whole steps, each of which counts the configuration that it begins with."""
    counts = ring.counts
    time = start
    _wrap(ring.words, ring.L)
    if len(ring.plain) and not is_timed:  # runs in time draw as any other automaton's do
        time += _run_plain(ring, int(stop - start), histogram)
    while time < stop and counts[RESTLESS]:
        time += 1
        histogram[min(counts[ACTIVE], len(histogram) - 1)] += 1
        ring.sums[OF_ONES] += counts[ONES]
        ring.sums[OF_PAIRS] += counts[PAIRS]
        _step(ring.words, ring.new, ring.L, ring.parents, ring.digits, ring.work)
        _census(ring.words, ring.L, ring.restless, ring.activity, counts)
    ring.sums[STEPS] += time - start
    return time, not counts[RESTLESS]


@kernel(_nrt=False)
def take_steps(ring: AutomatonRing, steps: int) -> None:
    """Take steps with no census, and so with no end at an absorption."""
    for _ in range(steps):
        _wrap(ring.words, ring.L)
        _step(ring.words, ring.new, ring.L, ring.parents, ring.digits, ring.work)


@kernel(_nrt=False)
def load(ring: AutomatonRing, record: NDArray, time: float) -> None:
    for place in range(len(record)):
        ring.halves[place] = record[place]
    _census(ring.words, ring.L, ring.restless, ring.activity, ring.counts)


@kernel(inline="always")
def record_size(ring: AutomatonRing) -> int:
    return (ring.L + 31) >> 5


@kernel(_nrt=False)
def write_record(ring: AutomatonRing, room: NDArray) -> int:
    for place in range(record_size(ring)):
        room[place] = ring.halves[place]
    return record_size(ring)


@kernel(inline="always")
def totals(ring: AutomatonRing) -> NDArray:
    return ring.counts[: ACTIVE + 1]


@kernel(inline="always")
def can_go_on(ring: AutomatonRing) -> bool:
    return ring.counts[RESTLESS] != 0


@inner_kernel()
def add_places(ring: AutomatonRing, spread: Spread, index: int) -> None:
    words = ring.words
    wanted: tuple = to_fixed_tuple(ring.activity, 8)  # type: ignore[call-arg]
    for i in range((ring.L + 63) >> 6):
        counted = ~_differing(wanted, words[i], _ahead(words, i, 1), _ahead(words, i, 2), _ahead(words, i, 3))
        while counted:
            site = 64 * i + lowest_bit(np.int64(counted))  # type: ignore[call-arg]
            if site < ring.L:
                add_place(spread, index, site, ring.L)
            counted &= counted - uint64(1)


KERNELS = Kernels(run, load, record_size, write_record, totals, can_go_on, add_places=add_places)
