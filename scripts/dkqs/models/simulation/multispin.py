"""Automata with 64 sites to a word, restarted from its own past when it is absorbed.

Each site compares a uniform number with its probability, a bit at a time from the top. One random word serves
all 64 sites, and halves those still undecided, so about ten words give 64 draws at 64-bit precision.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64, uint64
from numba.extending import intrinsic
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy.typing import NDArray

from dkqs.models.simulation.spread import Spread, add_place
from dkqs.numerics.jit import kernel

Word = np.uint64
ALL = 2**64 - 1
LANES = 256  # words drawn side by side, each with a generator of its own
# The work array has these rows. Fixed offsets let the compiler see that they do not overlap.
A, B, C, ONE, TWO, NEW, UNDECIDED, WAITING = (row * LANES for row in range(8))
EAGER = 9  # digits that every word draws, in vector units; about one word in ten needs more
EAGER_WORDS = 2 * EAGER + 2


@intrinsic
def ones_in(context: Any, word: Any) -> Any:
    return uint64(uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def lowest_bit(context: Any, word: Any) -> Any:
    def count(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), True))

    return int64(int64), count


@kernel(inline="always")
def random_word(a: Word, b: Word, c: Word, counter: Word) -> tuple[Word, Word, Word, Word]:
    """A word of NumPy's SFC64 generator, and its next state; the caller advances the counter."""
    word = a + b + counter
    return word, b ^ b >> uint64(11), c + (c << uint64(3)), (c << uint64(24) | c >> uint64(40)) + word


def new_work(source: np.random.BitGenerator) -> NDArray:
    """The seeded work array; its last entry is the generators' counter."""
    return np.append(source.random_raw(ONE), np.ones(5 * LANES + 1, np.uint64))


def thresholds(first: float, second: float) -> NDArray:
    """[digit, which chance]: a word of ones where that binary digit is 1. Row 0 is the digit before the
    point.
    """
    fixed = [int(chance * 2**64) for chance in (first, second)]
    return np.array([[ALL * (p >> (64 - digit) & 1) for p in fixed] for digit in range(65)], np.uint64)


@kernel(inline="always")
def draw(work: NDArray, words: int, digits: NDArray, eager: tuple, counter: Word) -> Word:
    """Fill NEW for the sites that have the first chance (ONE) and the second (TWO); return the generators'
    counter.
    """
    for i in range(words):
        a = work[A + i]
        b = work[B + i]
        c = work[C + i]
        one = work[ONE + i]
        two = work[TWO + i]
        new = one & eager[0] | two & eager[1]
        undecided = (one | two) & ~new
        for digit in range(1, EAGER + 1):
            word, a, b, c = random_word(a, b, c, counter + uint64(digit))
            new |= undecided & word & (eager[2 * digit] ^ two & (eager[2 * digit] ^ eager[2 * digit + 1]))
            undecided &= ~word
        work[A + i] = a
        work[B + i] = b
        work[C + i] = c
        work[NEW + i] = new
        work[UNDECIDED + i] = undecided
    # Listed without a branch, which would be mispredicted for each one.
    count = uint64(0)
    for i in range(words):
        work[uint64(WAITING) + count] = i
        count += uint64(work[UNDECIDED + i] != 0)
    for place in range(np.int64(count)):
        i = int(np.int64(work[WAITING + place]))
        digit = EAGER + 1
        undecided = work[UNDECIDED + i]
        while undecided and digit < 65:
            word, work[A + i], work[B + i], work[C + i] = random_word(
                work[A + i], work[B + i], work[C + i], counter + uint64(digit)
            )
            work[NEW + i] |= (
                undecided & word & (work[ONE + i] & digits[digit, 0] | work[TWO + i] & digits[digit, 1])
            )
            digit = digit + 1
            undecided = undecided & ~word
    return counter + uint64(65)


@kernel(inline="always")
def _past_ring(work: NDArray, counter: Word, stored: int, capacity: int) -> np.int64:
    """One from the later half of the past."""
    word, work[A], work[B], work[C] = random_word(work[A], work[B], work[C], counter)
    return (stored - 1 - np.int64(word % uint64(min((stored + 1) // 2, capacity)))) % capacity


@kernel()
def advance(
    ring: NDArray,
    L: int,
    digits: NDArray,
    work: NDArray,
    past: NDArray,
    stored: int,
    interval: int,
    steps: int,
    histogram: NDArray,
) -> tuple[int, int, int]:
    """Take `steps` steps, storing every `interval`-th ring in `past` and counting each N in `histogram`.

    This is for two parents of which only the number of active ones matters. `ring` ends in a spare word.
    Returns the number of rings stored so far, the absorptions and the sum of Z.
    """
    eager: tuple = to_fixed_tuple(digits.ravel(), EAGER_WORDS)  # type: ignore[call-arg]
    counter = work[-1]
    size = len(ring) - 1
    top = uint64((L - 1) % 64)
    full_absorbs = digits[0, 1] != 0
    absorptions = 0
    pairs = uint64(0)
    wait = interval
    for _ in range(steps):
        wrapped = (ring[0] & uint64(1)) << top
        active = uint64(0)
        for start in range(0, size, LANES):
            words = min(LANES, size - start)
            for i in range(words):
                old = ring[uint64(start + i)]
                beside = old >> uint64(1) | ring[uint64(start + i + 1)] << uint64(63)
                work[ONE + i] = old ^ beside
                work[TWO + i] = old & beside
            if start + words == size:
                work[TWO + words - 1] |= wrapped & ring[size - 1]
                work[ONE + words - 1] ^= wrapped
            counter = draw(work, words, digits, eager, counter)
            for i in range(words):
                ring[uint64(start + i)] = work[NEW + i]
                active = active + ones_in(work[NEW + i])
                pairs = pairs + ones_in(work[TWO + i])
        if active == 0 or (full_absorbs and active == L):
            absorptions = absorptions + 1
            active = uint64(0)
            chosen = _past_ring(work, counter, stored, len(past))
            for i in range(size):
                ring[i] = past[chosen, i]
                active += ones_in(ring[i])
        histogram[active] += 1
        wait -= 1
        if wait == 0:
            for i in range(size):
                past[stored % len(past), i] = ring[i]
            stored = stored + 1
            wait = interval
    work[-1] = counter
    return stored, absorptions, int(pairs)


@kernel(inline="always")
def _matching(table: NDArray, a: Word, b: Word, c: Word) -> Word:
    """The sites at which the table, a word of ones or zeros for each three sites a, b and c, has ones."""
    low = (table[0] ^ c & (table[0] ^ table[1]), table[2] ^ c & (table[2] ^ table[3]))
    high = (table[4] ^ c & (table[4] ^ table[5]), table[6] ^ c & (table[6] ^ table[7]))
    without = low[0] ^ b & (low[0] ^ low[1])
    with_a = high[0] ^ b & (high[0] ^ high[1])
    return without ^ a & (without ^ with_a)


@kernel(inline="always")
def _ahead(ring: NDArray, i: int, sites: int) -> Word:
    return ring[uint64(i)] >> uint64(sites) | ring[uint64(i + 1)] << uint64(64 - sites)


@kernel(inline="always")
def _wrap(ring: NDArray, L: int) -> None:
    """Repeat the first three sites after the last, and clear what follows."""
    ring[L >> 6] &= (uint64(1) << uint64(L & 63)) - uint64(1)
    ring[(L >> 6) + 1 :] = 0
    for site in range(L, L + 3):
        ring[site >> 6] |= (ring[0] >> uint64((site - L) % L) & uint64(1)) << uint64(site & 63)


@kernel(inline="always")
def _differing(wanted: tuple, a: Word, b: Word, c: Word, d: Word) -> Word:
    """The sites at which the pattern that N counts does not begin."""
    first_two = (a ^ wanted[0]) | (b ^ wanted[1]) & wanted[5]
    return first_two | (c ^ wanted[2]) & wanted[6] | (d ^ wanted[3]) & wanted[7]


@kernel()
def _census(ring: NDArray, L: int, restless: NDArray, activity: NDArray) -> tuple[int, int, bool]:
    """N, Z, and whether the ring can still change. `activity` has words for the pattern and its extent."""
    size = (L + 63) >> 6
    quiet: tuple = to_fixed_tuple(restless, 8)  # type: ignore[call-arg]
    wanted: tuple = to_fixed_tuple(activity, 8)  # type: ignore[call-arg]
    active = uint64(0)
    pairs = uint64(0)
    moving = uint64(0)
    for i in range(size):
        inside = uint64(ALL) >> uint64(-L & 63 if i == size - 1 else 0)
        a = ring[uint64(i)]
        b = _ahead(ring, i, 1)
        c = _ahead(ring, i, 2)
        d = _ahead(ring, i, 3)
        active += ones_in(~_differing(wanted, a, b, c, d) & inside)  # type: ignore[call-arg]
        pairs += ones_in(a & b & inside)  # type: ignore[call-arg]
        moving |= _matching(quiet, a, b, c) & inside
    return np.int64(active), np.int64(pairs), moving != 0  # type: ignore[return-value]


@kernel()
def _step(ring: NDArray, new: NDArray, L: int, tables: NDArray, digits: NDArray, work: NDArray) -> None:
    """`tables[0]` marks the parents that surely make a 1, and each further pair those
    with a pair of chances.
    """
    size = (L + 63) >> 6
    counter = work[-1]
    sure: tuple = to_fixed_tuple(tables[0], 8)  # type: ignore[call-arg]
    for i in range(size):
        new[uint64(i)] = _matching(sure, ring[uint64(i)], _ahead(ring, i, 1), _ahead(ring, i, 2))
    for pair in range(len(digits)):
        first: tuple = to_fixed_tuple(tables[2 * pair + 1], 8)  # type: ignore[call-arg]
        second: tuple = to_fixed_tuple(tables[2 * pair + 2], 8)  # type: ignore[call-arg]
        eager: tuple = to_fixed_tuple(digits[pair].ravel(), EAGER_WORDS)  # type: ignore[call-arg]
        for start in range(0, size, LANES):
            words = min(LANES, size - start)
            for i in range(words):
                a = ring[uint64(start + i)]
                b = _ahead(ring, start + i, 1)
                c = _ahead(ring, start + i, 2)
                work[ONE + i] = _matching(first, a, b, c)
                work[TWO + i] = _matching(second, a, b, c)
            counter = draw(work, words, digits[pair], eager, counter)
            for i in range(words):
                new[uint64(start + i)] |= work[NEW + i]
    for i in range(size):
        ring[uint64(i)] = new[uint64(i)]
    _wrap(ring, L)
    work[-1] = counter


@kernel()
def advance_any(
    ring: NDArray,
    L: int,
    rule: tuple,
    work: NDArray,
    past: NDArray,
    stored: int,
    interval: int,
    steps: int,
    histogram: NDArray,
) -> tuple[int, int, int]:
    """As `advance`, for any automaton. With three parents the ring turns by a site in each step."""
    tables, digits, restless, activity = rule
    absorptions = 0
    all_pairs = 0
    wait = interval
    new = np.empty_like(ring)
    _wrap(ring, L)
    for _ in range(steps):
        _step(ring, new, L, tables, digits, work)
        active, pairs, is_moving = _census(ring, L, restless, activity)
        if not is_moving:
            absorptions += 1
            ring[:] = past[_past_ring(work, work[-1], stored, len(past))]
            work[-1] += uint64(1)
            _wrap(ring, L)
            active, pairs, is_moving = _census(ring, L, restless, activity)
        histogram[active] += 1
        all_pairs += pairs
        wait -= 1
        if wait == 0:
            past[stored % len(past)] = ring
            stored = stored + 1
            wait = interval
    return stored, absorptions, all_pairs


@kernel()
def take_steps(ring: NDArray, L: int, rule: tuple, work: NDArray, steps: int) -> None:
    """With no census, and so with no end at an absorption."""
    tables, digits, _, _ = rule
    new = np.empty_like(ring)
    _wrap(ring, L)
    for _ in range(steps):
        _step(ring, new, L, tables, digits, work)


@kernel()
def _add_places(ring: NDArray, L: int, activity: NDArray, spread: Spread, index: int) -> None:
    wanted: tuple = to_fixed_tuple(activity, 8)  # type: ignore[call-arg]
    for i in range((L + 63) >> 6):
        counted = ~_differing(wanted, ring[i], _ahead(ring, i, 1), _ahead(ring, i, 2), _ahead(ring, i, 3))
        while counted:
            rest = counted & counted - uint64(1)
            site = 64 * i + np.int64(ones_in((counted ^ rest) - uint64(1)))  # type: ignore[call-arg]
            if site < L:
                add_place(spread, index, site, L)
            counted = rest


@kernel()
def follow(
    ring: NDArray,
    L: int,
    rule: tuple,
    work: NDArray,
    past: NDArray,
    stored: int,
    lags: NDArray,
    spread: Spread,
) -> tuple[NDArray, NDArray]:
    """Go on, storing nothing. Returns N after each lag, and whether the ring survived it.

    An absorbed ring restarts from the past, or ends the run if there is none.
    """
    tables, digits, restless, activity = rule
    N = np.zeros(len(lags), np.int64)
    survived = np.ones(len(lags), np.bool_)
    new = np.empty_like(ring)
    _wrap(ring, L)
    active, _, is_moving = _census(ring, L, restless, activity)
    for index, lag in enumerate(lags):
        for _ in range(int(lag)):
            _step(ring, new, L, tables, digits, work)
            active, _, is_moving = _census(ring, L, restless, activity)
            if not is_moving and not stored:
                survived[index:] = False
                return N, survived
            if not is_moving:
                survived[index] = False
                ring[:] = past[_past_ring(work, work[-1], stored, len(past))]
                work[-1] += uint64(1)
                _wrap(ring, L)
                active, _, is_moving = _census(ring, L, restless, activity)
        N[index] = active
        if len(spread.origins):
            _add_places(ring, L, activity, spread, index)
    return N, survived
