"""A dense lattice of two states in discrete time, with 64 sites to a word.

Each line of the lattice begins a new word. The occupied neighbours of 64 sites are added up at once, with a
word for each binary digit of their number. The sites with one chance are then drawn as on a ring.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import uint64
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy.typing import NDArray

from dkqs.models.simulation.kernels.lattices.field import Counting, Field, clear, set_state
from dkqs.models.simulation.kernels.lattices.geometry import Geometry
from dkqs.models.simulation.kernels.multispin import (
    ALL,
    DIGIT_WORDS,
    EAGER_WORDS,
    LANES,
    NEW,
    ONE,
    TWO,
    draw,
    lowest_bit,
    new_work,
    ones_in,
    thresholds,
)
from dkqs.numerics.jit import inner_kernel
from dkqs.rules.lattice_processes import Updates
from dkqs.rules.spaces import Lattice

DIGITS = 4  # of a number of neighbours
# The planes hold each site's state, then that of the site before it and after it in its line, and the next.
OWN, BEFORE, AFTER, NEXT = range(4)
# The columns of a *case*, which is a state and a number of neighbours. The digits of the number follow.
GROUP, STATE, HEEDS_STATE, FIRST_DIGIT = range(4)
MARKS = FIRST_DIGIT + DIGITS - STATE
SURE = 0  # the group that becomes 1 with no draw; each further group has one chance


class Bits(NamedTuple):
    """The lattice as words. There are none if the process does not fit."""

    planes: NDArray  # [plane, word]
    inside: NDArray  # of each word, the bits that are sites
    sources: NDArray  # [neighbour, word]: its place in the flattened planes
    cases: NDArray  # all but GROUP are words of ones or zeros
    digits: NDArray  # of the chances of each two groups
    counts: NDArray  # [digit, word of a chunk]
    work: NDArray


def fits(process: Updates) -> bool:
    """Whether words can hold the process. Only uniform lattices may absorb, as no others are looked for."""
    k = len(process.surroundings.offsets)
    if len(process.states) > 2 or process.has_rows or not process.counts_sites or not 0 < k < 2**DIGITS:
        return False
    has_short_steps = all(abs(offset[-1]) <= 1 for offset in process.lattice.offsets)
    itself = int(process.lattice.origin in process.lattice.offsets)  # which is then one of its k
    is_restless = process.is_restless
    return bool(
        has_short_steps and is_restless[0, 1 : k + 1 - itself].all() and is_restless[1, itself:k].all()
    )


@lru_cache(maxsize=2)
def _layout(lattice: Lattice, L: int) -> tuple[NDArray, NDArray]:
    """Build `inside` and `sources`."""
    lines = lattice.sites(L) // L
    width = -(-L // 64)
    inside = np.full((lines, width), ALL, np.uint64)
    inside[:, -1] >>= np.uint64(-L % 64)
    sources = []
    for offset in lattice.offsets:
        line, place = np.divmod(lattice.moved(np.arange(lines) * L, offset, L), L)
        plane = np.select([place == 0, place == 1], [OWN, AFTER], BEFORE)
        sources.append(np.add.outer((plane * lines + line) * width, np.arange(width)).ravel())
    return inside.ravel(), np.array(sources, np.uint32)


def _cases(process: Updates) -> tuple[NDArray, NDArray]:
    """Build `cases` and `digits`."""
    of_one = process.table[:, :, 1]
    random = sorted(set(of_one.ravel().tolist()) - {0, 1})
    cases = []
    for count, chances in enumerate(of_one.T):
        heeds_state = chances[0] != chances[1]
        for state, chance in enumerate(chances[: 1 + heeds_state]):
            if chance:
                marks = [state, heeds_state, *(count >> digit & 1 for digit in range(DIGITS))]
                group = SURE if chance == 1 else 1 + random.index(chance)
                cases.append([group, *(ALL * int(mark) for mark in marks)])
    random += [0.0] * (len(random) % 2)
    digits = [thresholds(*pair) for pair in zip(random[::2], random[1::2], strict=True)]
    return np.array(cases, np.uint64).reshape(-1, FIRST_DIGIT + DIGITS), np.array(digits, np.uint64)


def bits_of(process: Updates, L: int, source: np.random.BitGenerator | None) -> Bits:
    """Set up the words, unless there is no source of random numbers for them."""
    counts = np.zeros((DIGITS, LANES), np.uint64)
    if source is None or not fits(process):
        none = np.zeros((0, 0), np.uint64)
        return Bits(none, none.ravel(), none.astype(np.uint32), none, none, counts, none.ravel())
    inside, sources = _layout(process.lattice, L)
    cases, digits = _cases(process)
    planes = np.zeros((NEXT + 1, len(inside)), np.uint64)
    return Bits(planes, inside, sources, cases, digits.reshape(-1, DIGIT_WORDS), counts, new_work(source))


@inner_kernel()
def pack(field: Field, L: int, bits: Bits) -> None:
    """Write the field's list as words."""
    width = (L + 63) >> 6
    own = bits.planes[OWN]
    for word in range(len(own)):
        own[word] = 0
    for site in field.members[1, : field.totals[1]]:
        line, place = divmod(np.uint32(site), np.uint32(L))
        own[line * width + (place >> 6)] |= uint64(1) << uint64(place & 63)


@inner_kernel()
def unpack(field: Field, geometry: Geometry, counting: Counting, bits: Bits) -> None:
    """Write the words into the field."""
    clear(field, geometry, counting)
    width = (geometry.L + 63) >> 6
    for word, rest in enumerate(bits.planes[OWN]):
        first = word // width * geometry.L + word % width * 64
        while rest:
            set_state(field, geometry, counting, first + lowest_bit(np.int64(rest)), np.int64(1))  # type: ignore[call-arg]
            rest &= rest - uint64(1)


@inner_kernel()
def _shift(planes: NDArray, L: int) -> None:
    """Fill the planes BEFORE and AFTER. What they have beyond the end of a line is never used."""
    own, before, after = planes[OWN], planes[BEFORE], planes[AFTER]
    for word in range(uint64(len(own) - 1)):
        following = word + uint64(1)
        after[word] = own[word] >> uint64(1) | own[following] << uint64(63)
        before[following] = own[following] << uint64(1) | own[word] >> uint64(63)
    width = (L + 63) >> 6
    top = uint64((L - 1) & 63)
    for first in range(0, len(own), width):
        last = uint64(first + width - 1)
        after[last] = own[last] >> uint64(1) | (own[uint64(first)] & uint64(1)) << top
        before[uint64(first)] = own[uint64(first)] << uint64(1) | own[last] >> top


@inner_kernel()
def _count(flat: NDArray, sources: NDArray, counts: NDArray, start: int, words: int) -> None:
    """Count the occupied neighbours of the sites in a chunk of words."""
    ones, twos, fours, eights = counts[0], counts[1], counts[2], counts[3]
    for word in range(uint64(words)):
        ones[word] = twos[word] = fours[word] = eights[word] = 0
    for neighbour in range(len(sources)):
        own = sources[neighbour, start:]
        for word in range(uint64(words)):
            carry = flat[own[word]]
            ones[word], carry = ones[word] ^ carry, ones[word] & carry
            twos[word], carry = twos[word] ^ carry, twos[word] & carry
            fours[word], carry = fours[word] ^ carry, fours[word] & carry
            eights[word] |= carry


@inner_kernel()
def _mark(bits: Bits, group: int, start: int, words: int, marks: NDArray) -> None:
    """Mark the sites of a chunk that are in this group."""
    own = bits.planes[OWN, start:]
    inside = bits.inside[start:]
    ones, twos, fours, eights = bits.counts[0], bits.counts[1], bits.counts[2], bits.counts[3]
    for word in range(uint64(words)):
        marks[word] = 0
    for case in bits.cases:
        if case[GROUP] == group:
            wanted: tuple = to_fixed_tuple(case[STATE:], MARKS)  # type: ignore[call-arg]
            state, heeds_state, one, two, four, eight = wanted
            for word in range(uint64(words)):
                differs = (own[word] ^ state) & heeds_state | ones[word] ^ one | twos[word] ^ two
                marks[word] |= inside[word] & ~(differs | fours[word] ^ four | eights[word] ^ eight)


@inner_kernel(allocates=True)
def step(bits: Bits, L: int) -> int:
    """Take one step, and return the number of sites that are then 1."""
    planes = bits.planes
    flat = planes.ravel()
    work = bits.work
    counter = work[-1]
    _shift(planes, L)
    for start in range(0, planes.shape[1], LANES):
        words = min(LANES, planes.shape[1] - start)
        following = planes[NEXT, start:]
        _count(flat, bits.sources, bits.counts, start, words)
        _mark(bits, np.int64(SURE), start, words, following)
        for pair, digits in enumerate(bits.digits):
            eager: tuple = to_fixed_tuple(digits, EAGER_WORDS)  # type: ignore[call-arg]
            _mark(bits, 2 * pair + 1, start, words, work[ONE:])
            _mark(bits, 2 * pair + 2, start, words, work[TWO:])
            counter = draw(work, words, digits, eager, counter)
            for word in range(words):
                following[uint64(word)] |= work[NEW + word]
    work[-1] = counter
    count = uint64(0)
    own, following = planes[OWN], planes[NEXT]
    for word in range(uint64(len(own))):
        own[word] = following[word]
        count += ones_in(own[word])  # type: ignore[call-arg]
    return np.int64(count)  # type: ignore[return-value]
