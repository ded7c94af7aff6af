"""The automaton with 64 sites to a word, restarted from its own past when it is absorbed.

Each site compares a uniform number with its probability, a bit at a time from the top. One random word serves
all 64 sites, and halves those still undecided, so about ten words give 64 draws at 64-bit precision.
"""

from typing import Any

import numpy as np
from numba import uint64
from numba.extending import intrinsic
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy.typing import NDArray

from dkqs.jit import kernel

Word = np.uint64
ALL = 2**64 - 1
LANES = 256  # words drawn side by side, each with a generator of its own
# The work array has these rows. Fixed offsets let the compiler see that they do not overlap.
A, B, C, ONE, TWO, NEW, UNDECIDED, WAITING = (row * LANES for row in range(8))
EAGER = 9  # digits that every word draws, in vector units; about one word in ten needs more
EAGER_WORDS = 2 * EAGER + 2


@intrinsic
def _ones(context: Any, word: Any) -> Any:
    return uint64(uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@kernel(inline="always")
def _random(a: Word, b: Word, c: Word, counter: Word) -> tuple[Word, Word, Word, Word]:
    """A word of NumPy's SFC64 generator, and its next state; the caller advances the counter."""
    word = a + b + counter
    return word, b ^ b >> uint64(11), c + (c << uint64(3)), (c << uint64(24) | c >> uint64(40)) + word


def new_work(source: np.random.BitGenerator) -> NDArray:
    """The seeded work array; its last entry is the generators' counter."""
    return np.append(source.random_raw(ONE), np.ones(5 * LANES + 1, np.uint64))


def thresholds(p1: float, p2: float) -> NDArray:
    """[digit, which p]: a word of ones where that binary digit is 1. Row 0 is the digit before the point."""
    fixed = [int(p * 2**64) for p in (p1, p2)]
    return np.array([[ALL * (p >> (64 - digit) & 1) for p in fixed] for digit in range(65)], np.uint64)


@kernel(inline="always")
def _draw(work: NDArray, words: int, digits: NDArray, eager: tuple, counter: Word) -> Word:
    """Fill NEW from the sites with ONE active parent and with TWO; return the generators' counter."""
    for i in range(words):
        a, b, c, one, two = work[A + i], work[B + i], work[C + i], work[ONE + i], work[TWO + i]
        new = one & eager[0] | two & eager[1]
        undecided = (one | two) & ~new
        for digit in range(1, EAGER + 1):
            word, a, b, c = _random(a, b, c, counter + uint64(digit))
            new |= undecided & word & (eager[2 * digit] ^ two & (eager[2 * digit] ^ eager[2 * digit + 1]))
            undecided &= ~word
        work[A + i], work[B + i], work[C + i], work[NEW + i], work[UNDECIDED + i] = a, b, c, new, undecided
    # Listed without a branch, which would be mispredicted for each one.
    count = uint64(0)
    for i in range(words):
        work[uint64(WAITING) + count] = i
        count += uint64(work[UNDECIDED + i] != 0)
    for place in range(np.int64(count)):
        i = int(np.int64(work[WAITING + place]))
        digit, undecided = EAGER + 1, work[UNDECIDED + i]
        while undecided and digit < 65:
            word, work[A + i], work[B + i], work[C + i] = _random(
                work[A + i], work[B + i], work[C + i], counter + uint64(digit)
            )
            work[NEW + i] |= (
                undecided & word & (work[ONE + i] & digits[digit, 0] | work[TWO + i] & digits[digit, 1])
            )
            digit, undecided = digit + 1, undecided & ~word
    return counter + uint64(65)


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

    A restart picks from the later half of the past. `ring` ends in a spare word.
    Returns the number of rings stored so far, the absorptions and the sum of Z.
    """
    eager: tuple = to_fixed_tuple(digits.ravel(), EAGER_WORDS)  # type: ignore[call-arg]
    counter = work[-1]
    size, top, full_absorbs = len(ring) - 1, uint64((L - 1) % 64), digits[0, 1] != 0
    absorptions, pairs, wait = 0, uint64(0), interval
    for _ in range(steps):
        wrapped, active = (ring[0] & uint64(1)) << top, uint64(0)
        for start in range(0, size, LANES):
            words = min(LANES, size - start)
            for i in range(words):
                old = ring[uint64(start + i)]
                beside = old >> uint64(1) | ring[uint64(start + i + 1)] << uint64(63)
                work[ONE + i], work[TWO + i] = old ^ beside, old & beside
            if start + words == size:
                work[TWO + words - 1] |= wrapped & ring[size - 1]
                work[ONE + words - 1] ^= wrapped
            counter = _draw(work, words, digits, eager, counter)
            for i in range(words):
                ring[uint64(start + i)] = work[NEW + i]
                active, pairs = active + _ones(work[NEW + i]), pairs + _ones(work[TWO + i])
        if active == 0 or (full_absorbs and active == L):
            absorptions, active = absorptions + 1, uint64(0)
            word, work[A], work[B], work[C] = _random(work[A], work[B], work[C], counter)
            chosen = (stored - 1 - np.int64(word % uint64(min((stored + 1) // 2, len(past))))) % len(past)
            for i in range(size):
                ring[i] = past[chosen, i]
                active += _ones(ring[i])
        histogram[active] += 1
        wait -= 1
        if wait == 0:
            for i in range(size):
                past[stored % len(past), i] = ring[i]
            stored, wait = stored + 1, interval
    work[-1] = counter
    return stored, absorptions, int(pairs)


@kernel()
def follow(
    ring: NDArray, L: int, digits: NDArray, work: NDArray, past: NDArray, stored: int, lag: int, count: int
) -> tuple[NDArray, NDArray]:
    """Go on, storing nothing. Returns N after every `lag` steps, and whether the ring survived them."""
    N, survived, unused = np.zeros(count, np.int64), np.zeros(count, np.bool_), np.zeros(L + 1, np.int64)
    for index in range(count):
        survived[index] = advance(ring, L, digits, work, past, stored, lag + 1, lag, unused)[1] == 0
        for word in ring:
            N[index] += np.int64(_ones(word))  # type: ignore[call-arg]
    return N, survived
