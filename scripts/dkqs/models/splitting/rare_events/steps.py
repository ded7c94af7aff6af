"""What is rare in discrete time: one site's draw, or a *leap*, in which many sites go the same way."""

import math
from abc import abstractmethod
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records
from dkqs.models.simulation.spaces.sites import SiteSystem
from dkqs.models.splitting.rare_events.branching import RareEvents, Runs, are_rare, without_rare
from dkqs.models.splitting.rare_events.sites import RARE

MOST_IN_A_STEP = 0.1  # the chance of any rare draw in a step, which must stay well below 1
# Of a leap's bias, in units of the mean slope of ln weight. The way down is not equally steep everywhere.
STRENGTHS = 0.4, 0.8, 1.6
LARGEST_BIAS = 40.0  # which keeps its power finite


def _normalised(chances: Array) -> Array:
    return chances / chances.sum(axis=-1, keepdims=True)


class RareDraws(RareEvents):
    """A branch takes a step in which about one site, and at least one, has a rare draw."""

    system: SiteSystem

    def __init__(self, system: SiteSystem) -> None:
        super().__init__(system)
        self.occasions = system.sites * len(system.names)
        self.least = min(RARE, MOST_IN_A_STEP / self.occasions)

    @cached_property
    def largest_rate(self) -> float:  # type: ignore[override]
        return math.e * self.least * self.occasions * self.may_be_rare()

    @abstractmethod
    def may_be_rare(self) -> bool:
        """Whether any chance may be."""

    @abstractmethod
    def chances(self, states: NDArray) -> Array:
        """Tabulate the chances [row, site, next state] of a step from the states [row, site]."""

    def usual_chances(self, chances: Array) -> Array:
        """Make chances [..., next state] those of a draw that is not rare."""
        return _normalised(without_rare(chances, self.least))

    def _hurried(self, chances: Array) -> Array:
        """Raise the rare chances of each row, so that they add up to about 1."""
        is_rare = are_rare(chances, self.least)
        return _normalised(np.where(is_rare, 1 / np.maximum(is_rare.sum((1, 2), keepdims=True), 1), chances))

    def _draws(self, chances: Array) -> tuple[NDArray, ...]:
        """Draw the next states, as an index into chances [row, site, next state]."""
        waits = self.system.rng.standard_exponential(chances.shape)
        states = (chances / waits).argmax(axis=2)  # the winner of a race has these chances
        return *np.indices(states.shape, sparse=True), states

    def drawn(self, records: Records) -> tuple[Array, Records]:
        chances = self.chances(self.system.states_of_each(records))
        hurried = self._hurried(chances)
        draws = self._draws(hurried)
        has_rare_draw = are_rare(chances[draws], self.least).any(axis=1)
        found = (chances[draws] / hurried[draws]).prod(axis=1) * has_rare_draw
        return found, self.system.records_of(draws[-1][found > 0])

    def _step_and_leap(self, biases: Array, records: Records) -> tuple[Array, Records]:
        """Draw two steps from each record in turn, a true and a biased one, with their shares of its weight.

        An outcome of the chances p and q in the two draws gets the share p / (p + q) in either. So the means
        are exact, and whatever either draw can reach is well sampled.
        """
        chances = self.chances(self.system.states_of_each(records))
        biased = [_normalised(chances * np.exp(bias)) for bias in biases]
        if are_rare(chances, self.least).any():
            biased.append(self._hurried(chances))
        chosen = np.array(biased)[
            self.system.rng.integers(len(biased), size=records.size), range(records.size)
        ]
        shares, states = [], []
        for draws in map(self._draws, (chances, chosen)):
            with np.errstate(over="ignore", divide="ignore"):
                ratios = [np.exp(np.log(one[draws] / chances[draws]).sum(axis=1)) for one in biased]
            shares.append(1 / (1 + np.mean(ratios, axis=0)))
            states.append(draws[-1])
        after = np.stack(states, axis=1).reshape(-1, self.system.sites)
        return np.column_stack(shares).ravel(), self.system.records_of(after)

    def leaps(self, records: Records, usual: Array, depth: float) -> Runs:
        """Take one step from each record, and also a leap, which disfavours one of the states.

        Were that to run out from its `usual` total, ln weight would fall by about the depth.
        """
        slopes = np.eye(len(usual))[usual >= 1] * depth / usual.clip(1)
        biases = -np.vstack([strength * slopes for strength in STRENGTHS]).clip(max=LARGEST_BIAS)
        shares, after = self.in_batches(partial(self._step_and_leap, biases), records, len(biases))
        return Runs.at(np.arange(records.size).repeat(2), shares, after).after(0, self.system)
