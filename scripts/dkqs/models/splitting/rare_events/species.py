"""The rare events of well-mixed species. A reaction may be rare at some counts or seasons alone."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records, listed
from dkqs.models.simulation.spaces.species import SpeciesSystem
from dkqs.models.species import checks
from dkqs.models.species.kinetics import Kinetics, new_values, react, set_time, take
from dkqs.models.splitting.rare_events.branching import RareEvents, are_rare, formula_without_rare
from dkqs.numerics.jit import kernel
from dkqs.rules.conditions import Condition, constant
from dkqs.rules.reaction_networks import ReactionNetwork

RARE = 3e-3  # in the time of one event for each individual; the least round then sees about ten


@kernel()
def _react(kinetics: Kinetics, counts: NDArray, times: Array, rates: Array, after: NDArray) -> None:
    """Fill in the rates [row, reaction], and the counts after each."""
    values = new_values(kinetics)
    for row in range(len(counts)):
        take(kinetics, counts[row], values)
        set_time(kinetics, values, times[row])
        for reaction in range(rates.shape[1]):
            rates[row, reaction] = react(kinetics, reaction, counts[row], values, after[row, reaction])


class RareReactionsOfSpecies(RareEvents):
    """Each rare reaction is drawn as often, so that a very rare one is not hidden by another."""

    system: SpeciesSystem

    def __init__(self, system: SpeciesSystem) -> None:
        super().__init__(system)
        self.least = RARE / system.attempt_time
        self.occasions = len(system.process.channels)
        self.largest_rate = self.occasions * self.least
        self.present = system.kinetics._replace(is_seasonal=np.zeros(self.occasions, bool))  # and no mean

    def bound_for(self, rate: Condition) -> Condition:
        """Give the least rate that is not rare, as a formula."""
        return constant(self.least)

    def bounds_at(self, times: Array) -> Array | float:
        """Give the least rate that is not rare, for each [time, reaction]."""
        return self.least

    def usual_process(self) -> ReactionNetwork:
        process = self.system.process
        usual = [
            one._replace(rate=formula_without_rare(one.rate, self.bound_for(one.rate)))
            for one in process.channels
        ]
        return replace(process, channels=tuple(usual))

    def drawn(self, records: Records) -> tuple[Array, Records]:
        system = self.system
        table = records.pool.reshape(-1, system.longest_record)
        species = len(system.names)
        counts, times = table[:, :species].astype(np.int32), system.times_of(table)
        rates = np.zeros((records.size, self.occasions))
        after = np.zeros((*rates.shape, species), np.int32)
        _react(self.present, counts, times, rates, after)
        for row in np.flatnonzero(np.isnan(rates).any(axis=1)):
            checks.raise_fault(system.process, system.L, counts[row], times[row, None])
        is_rare = are_rare(rates, self.bounds_at(times))
        chosen = np.arange(records.size), (is_rare * (1 + system.rng.random(rates.shape))).argmax(axis=1)
        found = rates[chosen] * is_rare.sum(axis=1)
        return found, listed(list(np.column_stack([after[chosen], table[:, species:]])[found > 0]))
