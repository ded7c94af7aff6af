"""Multispin coding: random draws for 64 sites at once, each of which is a bit of one word.

Each site compares a uniform number with its probability, a bit at a time from the top. One random word serves
all 64 sites, and halves those still undecided, so about ten words give 64 draws at 64-bit precision.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from dkqs.numerics.jit import kernel

Word = np.uint64
ALL = 2**64 - 1
LANES = 256  # words drawn side by side, each with a generator of its own
# The work array has these rows. Fixed offsets let the compiler see that they do not overlap.
A, B, C, ONE, TWO, NEW, UNDECIDED, WAITING = (row * LANES for row in range(8))
EAGER = 9  # digits that every word draws, in vector units; about one word in ten needs more
EAGER_WORDS = 2 * EAGER + 2
DIGIT_WORDS = 2 * 65  # of a pair of chances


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
    """Spell two chances as [binary digit, chance], in words of ones or zeros. Row 0 is before the point."""
    fixed = [int(chance * 2**64) for chance in (first, second)]
    return np.array([[ALL * (p >> (64 - digit) & 1) for p in fixed] for digit in range(65)], np.uint64)


@kernel(inline="always")
def draw(work: NDArray, words: int, digits: NDArray, eager: tuple, counter: Word) -> Word:
    """Fill NEW for the sites with the first chance (ONE) and the second (TWO), and return the counter.

    `digits` are their flattened `thresholds`, and `eager` the first of those.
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
                undecided & word & (work[ONE + i] & digits[2 * digit] | work[TWO + i] & digits[2 * digit + 1])
            )
            digit = digit + 1
            undecided = undecided & ~word
    return counter + uint64(65)
