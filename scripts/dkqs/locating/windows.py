"""The counting behind `order_parameters`: how often each window occurs, and the gaps in the activity."""

import math

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.numerics.jit import kernel
from dkqs.rules.processes import WIDEST, RingProcess

WINDOWS = 2**WIDEST
LANES = 4  # of counts, since a run of equal windows would wait for one number in memory
PATTERNS = ("0", "1", "01")  # which, repeated, are the absorbing states that a seed can start in
ONES = np.bitwise_count(np.arange(WINDOWS)) / WIDEST  # the share of 1s in each window


def activity_masks(process: RingProcess) -> NDArray:
    """Mark the active windows as [frame, window]. A pattern that only moves along is absorbed in its frame.

    So each parent in turn is taken as the site itself, and the least of these activities counts.
    """
    if process.is_continuous:
        return process.restless[None]
    of_one = process.chances_by_parents()[..., 1]
    parents = np.arange(WINDOWS) >> (WIDEST - of_one.ndim)
    chances = of_one.ravel()[parents]
    return np.array([chances != (parents >> place & 1) for place in range(of_one.ndim)])


def mask_of(pattern: str) -> NDArray:
    """The windows of a ring that repeats the pattern."""
    row = pattern * (WIDEST + 1)
    windows = [int(row[start : start + WIDEST], 2) for start in range(len(pattern))]
    return np.isin(np.arange(WINDOWS), windows)


@kernel()
def census(sites: NDArray, mask: NDArray) -> tuple[Array, NDArray]:
    """The count of each window, and at each site whether a window of the mask ends there."""
    counts = np.zeros(WINDOWS)
    marks = np.empty(len(sites), np.uint8)
    window = 0
    for site in sites[1 - WIDEST :]:
        window = window << 1 | int(site)
    for place, site in enumerate(sites):
        window = (window << 1 | int(site)) & (WINDOWS - 1)
        counts[window] += 1
        marks[place] = mask[window]
    return counts, marks


@kernel()
def mean_gap(marks: NDArray) -> float:
    """The distance between the two marks around a random site, which serves as the correlation length."""
    places = np.flatnonzero(marks)
    if not len(places):
        return float(len(marks))
    squares = float(places[0] + len(marks) - places[-1]) ** 2
    for index in range(1, len(places)):
        squares += float(places[index] - places[index - 1]) ** 2
    return squares / len(marks)


@kernel(_nrt=False)
def _tally(
    states: NDArray, kinds: NDArray, kind_count: int, mask: NDArray, counts: NDArray, marks: NDArray
) -> None:
    for site in range(len(states)):
        window = np.uint64(states[site] * kind_count + kinds[site])
        counts[site % LANES, window] += 1
        marks[site] = mask[window]


def tally(states: NDArray, kinds: NDArray, kind_count: int, mask: NDArray) -> tuple[Array, NDArray]:
    """Count the windows as `census` does, where a site's window is its state and its kind."""
    counts = np.zeros((LANES, len(mask)), np.int64)
    marks = np.empty(len(states), bool)
    _tally(states, kinds, kind_count, mask, counts, marks)
    return counts.sum(axis=0, dtype=float), marks


def mean_void(marks: NDArray) -> float:
    """Twice the integral over b of the chance that a box of side b has no mark.

    On a ring that is `mean_gap`. The sides double, and the sum over their logarithms is the trapezoidal rule.
    """
    side = 1
    total = 1 - marks.mean()  # stands for the sides below 1
    while True:
        total += side * (1 - np.count_nonzero(marks) / marks.size)
        if len(marks) % 2 or marks.all():
            return 2 * math.log(2) * float(total)
        for axis in range(marks.ndim):
            before = (slice(None),) * axis
            marks = marks[*before, ::2] | marks[*before, 1::2]
        side *= 2
