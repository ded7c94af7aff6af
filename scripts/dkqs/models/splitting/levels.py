"""The levels among which the trials are shared, and the splitting itself.

A *measure* is a number of a configuration, such as N or a species' count. Each is cut into levels, and each
level claims its share of the trials, however rare it is. A trial that is copied passes on a part of its
weight, and one that survives a cull gets that of the others, so every mean stays unbiased. This is the
weighted ensemble of Huber and Kim, Biophys. J. 70, 97 (1996), with several measures at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.numerics.jit import kernel

PLAIN, TILTED = range(2)
OFF_ROUTE = 0.08  # the share of a level that no route is known to pass, lest one stay unseen
WELL_SHARE = 0.1  # of the trials, which go by weight alone, and so hold the usual states
UNTILTED_SHARE = 0.15  # of a level's trials, so that a wrong tilt cannot starve any state
LEAST_WEIGHT = 1e-280  # of a level; below it floats give out
LARGEST_TILT = 40.0  # as a logarithm
# The levels go up to so many times the mean, and further by so many deviations.
REACH, REACH_IN_SIGMAS = 3, 10


class Levels(NamedTuple):
    """The levels of all measures, one after another."""

    means: Array  # of each measure, in the QS state
    widths: Array  # of its levels
    firsts: NDArray  # the number of its first level; and last, the count of all
    shares: Array  # of the trials, for each level
    tilts: Array  # [level, measure]: within a level, trials are favoured by e to this times their measures
    offsets: Array  # the usual value of that product at each level, which keeps the powers finite
    are_open: NDArray  # marks the levels below the mean of each measure whose weight is still spreading down

    @classmethod
    def around(cls, measures: Array) -> "Levels":
        """Lay them out from samples [sample, measure] of the QS state.

        Were that Gaussian, the chance would fall by a factor e from the last level but one to that at 0.
        """
        means, variances = measures.mean(axis=0), measures.var(axis=0)
        widths = np.maximum(1, np.floor(variances / np.maximum(means, 1)))
        counts = np.ceil((REACH * means + REACH_IN_SIGMAS * np.sqrt(variances + 1)) / widths).astype(int)
        total = counts.sum()
        # As a rule a process ends when something runs out.
        is_below = np.concatenate(
            [
                np.arange(count) * width <= mean
                for count, width, mean in zip(counts, widths, means, strict=True)
            ]
        )
        shares = np.where(is_below, 1.0, OFF_ROUTE)
        return cls(
            means,
            widths,
            np.append(0, np.cumsum(counts)),
            shares,
            np.zeros((total, len(means))),
            np.zeros(total),
            is_below,
        )

    def still_open(self, has_spread: NDArray) -> "Levels":
        """Close each measure for good, unless its weight has spread to one of its open levels."""
        is_open = np.logical_or.reduceat(self.are_open & has_spread, self.firsts[:-1])
        return self._replace(are_open=self.are_open & np.repeat(is_open, np.diff(self.firsts)))

    def of(self, measures: Array) -> NDArray:
        """Number the levels [trial, measure] that trials are at."""
        return np.minimum((measures / self.widths).astype(int) + self.firsts[:-1], self.firsts[1:] - 1)


@kernel()
def _claim(
    levels: Levels, held: Array, renewal: float, least: float, measures: Array, weights: Array, claims: Array
) -> None:
    """Renew that share of the weights that the levels hold, and add up what they claim for each trial."""
    trials, count = measures.shape
    places = np.empty((trials, count), np.int64)
    tilted = np.empty((trials, count))
    for level in range(len(held)):
        held[level, PLAIN] *= 1 - renewal
        held[level, TILTED] *= 1 - renewal
    for trial in range(trials):
        for own in range(count):
            level = min(
                levels.firsts[own] + int(measures[trial, own] / levels.widths[own]),
                levels.firsts[own + 1] - 1,
            )
            tilt = -levels.offsets[level]
            for other in range(count):
                tilt += levels.tilts[level, other] * measures[trial, other]
            places[trial, own] = level
            tilted[trial, own] = weights[trial] * math.exp(min(max(tilt, -LARGEST_TILT), LARGEST_TILT))
            held[level, PLAIN] += renewal * weights[trial]
            held[level, TILTED] += renewal * tilted[trial, own]
    for trial in range(trials):
        for own in range(count):
            level = places[trial, own]
            if held[level, PLAIN] > least:
                plain = UNTILTED_SHARE * weights[trial] / held[level, PLAIN]
                claims[trial] += levels.shares[level] * (
                    plain + (1 - UNTILTED_SHARE) * tilted[trial, own] / held[level, TILTED]
                )


class Claims:
    """The trials that each level claims in one replica, by the weight that it has had of late.

    Its present weight is that of a few trials. To go by that would cull many that have not moved at all.
    """

    def __init__(self, levels: Levels, memory: float) -> None:
        self.levels = levels
        self.memory = memory  # in splittings
        self.held = np.zeros((len(levels.shares), 2))
        self.splittings = 0
        self.least_weight = LEAST_WEIGHT  # of a level that claims any

    def copies(self, measures: Array, weights: Array, trials: int) -> Array:
        """Share out so many trials, and give the mean number of copies of each present one."""
        self.splittings += 1
        claims = np.zeros(len(weights))
        _claim(
            self.levels,
            self.held,
            1 / min(self.splittings, self.memory),
            self.least_weight,
            measures,
            weights,
            claims,
        )
        return trials * (WELL_SHARE * weights / weights.sum() + (1 - WELL_SHARE) * claims / claims.sum())


def resampled(weights: Array, copies: Array, rng: np.random.Generator) -> tuple[NDArray, Array]:
    """Draw the parents of the next trials, and their weights.

    One random number serves all, in the order of the weights. So each level keeps nearly all of its own.
    """
    inherited = weights / copies
    order = np.argsort(-inherited, kind="stable")
    marks = np.floor(np.cumsum(copies[order]) + rng.random()).astype(int)
    parents = np.repeat(order, np.diff(marks, prepend=0))
    return parents, inherited[parents]
