"""What is rare on sites in continuous time: a change of a few of them."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records
from dkqs.models.simulation.spaces.sites import SiteSystem
from dkqs.models.splitting.rare_events.branching import RareEvents, are_rare
from dkqs.rules.uniform_processes import States

# In an attempt at a site. An event of this chance comes some times in the least round, even if only one site
# is open to it.
RARE = 1e-3


class Change(NamedTuple):
    """One entry of a rule in continuous time, at the *occasions* where its rate may be rare."""

    sites: NDArray  # [occasion, place in its pattern]
    before: States
    after: States
    least: float  # rate that is not rare
    rates: Callable[[NDArray, NDArray, NDArray], Array]  # (states [row, site], rows, occasions)


class RareChanges(RareEvents):
    """Each entry is drawn as often, so that a very rare one is not hidden by another."""

    system: SiteSystem

    def __init__(self, system: SiteSystem) -> None:
        super().__init__(system)
        self.least = RARE / system.attempt_time  # at one site
        self.changes = self.rare_changes()
        self.occasions = max([system.sites, *(len(change.sites) for change in self.changes)])
        self.largest_rate = len(self.changes) * self.least * system.sites

    @abstractmethod
    def rare_changes(self) -> list[Change]:
        """List the entries that may be rare. Each shares `least` of all sites among its occasions."""

    def drawn(self, records: Records) -> tuple[Array, Records]:
        rng = self.system.rng
        states = self.system.states_of_each(records)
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
        return found, self.system.records_of(states[found > 0])
