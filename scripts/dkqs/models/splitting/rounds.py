"""What a round of a splitting has found, and which rounds can be trusted.

The flux is unbiased, but if the trials are too few, most stretches miss the rare ones that carry it. The
lifetime then comes out too long, with a small error. So a result needs two rounds that agree, and whose flux
is even over time and replicas.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.splitting.levels import Levels
from dkqs.models.splitting.replicas import (
    BLOCKS,
    NOTES_A_ROUND,
    REPLICAS,
)
from dkqs.models.splitting.trials import Pace

STUDENT = math.sqrt((REPLICAS - 1) / (REPLICAS - 3))  # the scatter of so few is itself uncertain
UNEVEN = 0.4  # ln of the blocks' mean flux, less the mean of their logarithms, above which a round is spoilt
NEGLIGIBLE = 0.1  # of the flux
FILLING = 1.2  # the least factor between two rounds of weight that flows in, and not yet out
SURELY = 5  # errors, by which that must show in one of the many levels
DISAGREEING = 3  # errors


class Round(NamedTuple):
    """What all replicas have found in one round."""

    losses: dict[str, Array]  # by each way to end: the weight lost in a step, as [replica, block]
    span: float
    interval: float  # between two lags of the route
    trials: int
    pace: Pace
    routes: list[dict[str, Any]]  # of each replica
    weights: Array  # [replica, level]

    @property
    def duration(self) -> float:
        return NOTES_A_ROUND * self.interval

    @property
    def weight_that_matters(self) -> float:
        return NEGLIGIBLE * self.rates.mean() * self.duration

    def are_unexplored(self, levels: Levels) -> NDArray:
        """Mark the measures whose lowest level so far could add to the flux, yet is new to some replica."""
        weights = self.weights.mean(axis=0)
        lowest = [first + np.argmax(weights[first:] > 0) for first in levels.firsts[:-1]]
        return (weights[lowest] > self.weight_that_matters) & ~self.weights[:, lowest].all(axis=0)

    def filling_since(self, earlier: "Round", levels: Levels, were_filling: NDArray) -> NDArray:
        """Mark the levels beyond which weight piles up in all replicas, as in a lasting drought."""
        now, before = levels.tails(self.weights), levels.tails(earlier.weights)
        with np.errstate(all="ignore"):
            growth = np.log(now / before)
            errors = growth.std(axis=0, ddof=1) / math.sqrt(REPLICAS)
            is_sure = growth.mean(axis=0) > np.where(were_filling, 1, SURELY) * errors
        now, before = now.mean(axis=0), before.mean(axis=0)
        return is_sure & (now > FILLING * before) & (now > self.weight_that_matters)

    @property
    def work(self) -> float:
        return self.trials * self.interval

    @property
    def lost(self) -> Array:
        return sum(self.losses.values(), np.zeros((REPLICAS, BLOCKS)))

    @property
    def rates(self) -> Array:
        """The rate of decay of each [replica, block]."""
        return -np.log1p(-self.lost) / self.span

    @property
    def unevenness(self) -> float:
        rates = self.rates
        return math.log(rates.mean()) - np.log(rates).mean() if rates.all() else math.inf

    @property
    def is_patchy(self) -> bool:
        """Whether a few blocks carry the flux."""
        return self.unevenness > UNEVEN

    @property
    def is_even(self) -> bool:
        """Whether the flux is neither patchy nor still rising."""
        if self.is_patchy:
            return False
        rises = np.diff(np.log(self.rates).reshape(REPLICAS, 2, -1).mean(axis=2)).ravel()
        return bool(rises.mean() <= DISAGREEING * rises.std(ddof=1) / math.sqrt(REPLICAS))


def shares_of(rounds: list[Round]) -> Array:
    """Weigh rounds by their work, which chance has no part in."""
    work = np.array([one.work for one in rounds])
    return work / work.sum()


def decay_of(rounds: list[Round]) -> tuple[float, float]:
    """Average the rate over rounds, and give its relative error.

    To stop when a noisy error is small would choose errors that are too small. So the error is at least that
    which the scatter in each round gives, as if the rounds were independent.
    """
    shares = shares_of(rounds)
    rates = np.array([one.rates.mean(axis=1) for one in rounds])  # [round, replica]
    mean = float(shares @ rates.mean(axis=1))
    relative = rates / mean
    variance = max((shares @ relative).var(ddof=1), shares**2 @ relative.var(axis=1, ddof=1))
    return mean, STUDENT * math.sqrt(variance / REPLICAS)


def that_count(rounds: list[Round]) -> list[Round]:
    """Leave out the rounds that have missed a part of the flux. One that has met a rare large part stays."""
    even = [one for one in rounds if one.is_even]
    if not even:
        return []
    largest, error = max(decay_of([one]) for one in even[-2:])

    def has_missed(one: Round) -> bool:
        if not one.is_even:
            return bool(one.rates.mean() < decay_of(even)[0])
        own, own_error = decay_of([one])
        return math.log(largest / own) > DISAGREEING * math.hypot(error, own_error)

    return [one for one in rounds if not has_missed(one)]
