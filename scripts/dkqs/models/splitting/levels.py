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
FEWEST_LEVELS = 50  # below the mean, since seasons or a second well can make the variance far too large
# The levels go up to so many times the mean, and further by so many deviations.
REACH, REACH_IN_SIGMAS = 3, 10


def relaxation_times(series: list[Array], interval: float) -> Array:
    """Time each measure's memory within a factor 2, from runs [sample, measure] with that interval."""
    pooled = np.concatenate(series)
    deviations = [one - pooled.mean(axis=0) for one in series]
    times, remembers = np.zeros(pooled.shape[1]), np.ptp(pooled, axis=0) > 0
    for lag in 2 ** np.arange(math.log2(min(map(len, series))), dtype=int):
        covariances = np.mean([(one[lag:] * one[:-lag]).mean(axis=0) for one in deviations], axis=0)
        remembers &= covariances > pooled.var(axis=0) / math.e
        times[remembers] = lag * interval
    return times


class Levels(NamedTuple):
    """The levels of all measures, one after another."""

    means: Array  # of each measure, in the QS state
    relaxation_times: Array
    widths: Array  # of its levels
    firsts: NDArray  # the number of its first level; and last, the count of all
    shares: Array  # of the trials, for each level
    tilts: Array  # [level, measure]: within a level, trials are favoured by e to this times their measures
    offsets: Array  # the usual value of that product at each level, which keeps the powers finite
    are_rare: NDArray  # marks the levels of the measures that only a rare event changes
    are_open: NDArray  # marks the levels to which weight may still be spreading on its way to an end

    @classmethod
    def around(cls, series: list[Array], interval: float) -> "Levels":
        """Lay them out from runs [sample, measure] in the QS state, with that interval between samples.

        Were that Gaussian, the chance would fall by a factor e from the last level but one to that at 0.
        """
        measures = np.concatenate(series)
        means, variances = measures.mean(axis=0), measures.var(axis=0)
        widths = np.maximum(1, np.floor(np.minimum(variances / np.maximum(means, 1), means / FEWEST_LEVELS)))
        reaches = REACH * means + REACH_IN_SIGMAS * np.sqrt(variances + 1)
        is_constant = variances == 0  # so that only a rare event changes it, and nothing tells how far
        counts = np.ceil(np.where(is_constant, reaches.max(), reaches) / widths).astype(int)
        total = counts.sum()
        # As a rule a process ends when something runs out.
        tops = np.where(is_constant, np.inf, means)
        are_open = np.concatenate(
            [
                np.arange(-1, count - 1) * width < top
                for count, width, top in zip(counts, widths, tops, strict=True)
            ]
        )
        shares = np.where(are_open, 1.0, OFF_ROUTE)
        return cls(
            means,
            relaxation_times(series, interval),
            widths,
            np.append(0, np.cumsum(counts)),
            shares,
            np.zeros((total, len(means))),
            np.zeros(total),
            np.repeat(is_constant, counts),
            are_open,
        )

    def still_open(self, is_open: NDArray) -> "Levels":
        """Close each measure for good, unless it is marked."""
        return self._replace(are_open=self.are_open & np.repeat(is_open, np.diff(self.firsts)))

    def tails(self, weights: Array) -> Array:
        """Add to the weights [..., level] those of the levels beyond each, away from the median."""
        parts = np.split(weights, self.firsts[1:-1], axis=-1)
        return np.concatenate(
            [np.minimum(one.cumsum(-1), one[..., ::-1].cumsum(-1)[..., ::-1]) for one in parts], -1
        )

    def of(self, measures: Array) -> NDArray:
        """Number the levels [trial, measure] that trials are at. 0 has its own, since absence can last."""
        return np.minimum(np.ceil(measures / self.widths).astype(int) + self.firsts[:-1], self.firsts[1:] - 1)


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
                levels.firsts[own] + math.ceil(measures[trial, own] / levels.widths[own]),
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

    def __init__(self, levels: Levels, memory: float, least_weight: float = LEAST_WEIGHT) -> None:
        self.levels = levels
        self.memory = memory  # in splittings
        self.held = np.zeros((len(levels.shares), 2))
        self.splittings = 0
        self.least_weight = least_weight  # of a level that claims any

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
    marks = (copies[order].cumsum() + rng.random()).astype(int)
    marks[1:] -= marks[:-1].copy()
    parents = order.repeat(marks)
    return parents, inherited[parents]
