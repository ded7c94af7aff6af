"""What is rare on sites: a change of a few of them, or in discrete time a site's draw."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records
from dkqs.models.simulation.spaces.sites import SiteSystem
from dkqs.models.splitting.rare_events.branching import RareEvents, are_rare, without_rare
from dkqs.rules.uniform_processes import States

# In an attempt at a site. An event of this chance comes some times in the least round, even if only one site
# is open to it.
RARE = 1e-3
MOST_IN_A_STEP = 0.1  # the chance of any rare draw in a step, which must stay well below 1


class Change(NamedTuple):
    """One entry of a rule in continuous time, at the *occasions* where its rate may be rare."""

    sites: NDArray  # [occasion, place in its pattern]
    before: States
    after: States
    least: float  # rate that is not rare
    rates: Callable[[NDArray, NDArray, NDArray], Array]  # (states [row, site], rows, occasions)


class OnSites(RareEvents):
    system: SiteSystem

    def _states(self, records: Records) -> NDArray:
        return np.array([self.system.states_of(records.at(row)) for row in range(records.size)])


class RareChanges(OnSites):
    """Continuous time. Each entry is drawn as often, so that a very rare one is not hidden by another."""

    def __init__(self, system: SiteSystem) -> None:
        super().__init__(system)
        self.least = RARE / system.attempt_time  # at one site
        self.changes = self.rare_changes()
        self.occasions = max([system.sites, *(len(change.sites) for change in self.changes)])
        self.largest_rate = len(self.changes) * self.least * system.sites

    @abstractmethod
    def rare_changes(self) -> list[Change]:
        """List the entries that may be rare. Each shares `least` of all sites among its occasions."""

    def drawn(self, records: Records) -> tuple[Array, list[NDArray]]:
        rng = self.system.rng
        states = self._states(records)
        found = np.zeros(records.size)
        entries = rng.integers(len(self.changes), size=records.size)
        for entry, change in enumerate(self.changes):
            own = np.flatnonzero(entries == entry)
            rows, occasions = np.nonzero((states[own][:, change.sites] == change.before).all(axis=2))
            rates = change.rates(states[own], rows, occasions)
            rare = np.flatnonzero(are_rare(rates, change.least))
            rows, firsts, counts = np.unique(rows[rare], return_index=True, return_counts=True)
            chosen = rare[firsts + rng.integers(counts)]
            found[own[rows]] = rates[chosen] * counts * len(self.changes)
            states[own[rows, None], change.sites[occasions[chosen]]] = change.after
        return found, list(map(self.system.record_of, states[found > 0]))


class RareDraws(OnSites):
    """Discrete time. A branch takes a step in which about one site, and at least one, has a rare draw."""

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
        usual = without_rare(chances, self.least)
        return usual / usual.sum(axis=-1, keepdims=True)

    def drawn(self, records: Records) -> tuple[Array, list[NDArray]]:
        chances = self.chances(self._states(records))
        is_rare = are_rare(chances, self.least)
        hurried = np.where(is_rare, 1 / np.maximum(is_rare.sum(axis=(1, 2), keepdims=True), 1), chances)
        hurried /= hurried.sum(axis=2, keepdims=True)
        waits = self.system.rng.standard_exponential(hurried.shape)
        states = (hurried / waits).argmax(axis=2)  # the winner of a race has these chances
        draws = *np.indices(states.shape, sparse=True), states
        found = (chances[draws] / hurried[draws]).prod(axis=1) * is_rare[draws].any(axis=1)
        return found, list(map(self.system.record_of, states[found > 0]))
