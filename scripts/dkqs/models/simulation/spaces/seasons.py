"""Well-mixed species under seasons.

A restart returns to the season of its record, so a run spends more time just before the dangerous seasons
than after them. Its rate of absorption is right. But means are over all phases alike, so the time in each
part of the period is weighted by how little the run has had of it so far.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from dkqs.arrays import Array
from dkqs.models.records import Records, listed
from dkqs.models.seasons import floquet
from dkqs.models.simulation.kernels import gillespie, seasons
from dkqs.models.simulation.spaces.species import SpeciesSystem
from dkqs.models.simulation.system import ExactState, Starts
from dkqs.models.species import checks
from dkqs.models.species.kinetics import as_product, at_scale, forcings_in, seasons_of
from dkqs.rules.conditions import Condition
from dkqs.rules.reaction_networks import ReactionNetwork
from dkqs.rules.seasons import cells_of, integrals_of, middles

PARTS = 64  # of the period, which are the rows of `by_phase`
# The relative error of holding the rates within each cell; a wave then has about 100 in a period.
HELD = 1.5e-4
MOST_CELLS = 2**14
MOST_EXACT, MOST_EVENTS = 200, 2000  # states, and events in a period, whose exact solution takes a second


@lru_cache(maxsize=8)
def _cells(process: ReactionNetwork, L: int) -> Array:
    """Cut the period into cells so short that the rate in the middle of each is as good as its mean."""
    cells = cells_of(seasons_of(process, L), PARTS)
    for forcing in forcings_in(process, L):
        while len(cells) < MOST_CELLS:
            integrals = integrals_of(forcing, cells)
            errors = np.abs(integrals - forcing.value([middles(cells)]) * np.diff(cells))
            if not errors.sum() > HELD * np.abs(integrals).sum():
                break
            cells = np.union1d(cells, middles(cells)[errors >= errors.mean() / 2])
    return cells


def _forcings(process: ReactionNetwork, L: int, times: Array) -> Array:
    """Tabulate the factor [time, reaction] by which each rate differs from mass action.

    It is NaN where that depends on the counts too.
    """
    factors = np.full((len(times), len(process.channels)), np.nan)
    for reaction, channel in enumerate(process.channels):
        rest = Condition(as_product(at_scale(channel.rate, process, L)).rest)
        if rest.places <= {process.place_of_time} and not channel.size:
            factors[:, reaction] = rest.value([times] * (process.place_of_time + 1)) if rest else 1
    return factors


class SeasonalSystem(SpeciesSystem):
    kernels = seasons.KERNELS
    has_steady_decay = False

    def __init__(self, process: ReactionNetwork, L: int, source: np.random.BitGenerator) -> None:
        super().__init__(process, L, source)
        sums = np.zeros((PARTS, seasons.FIRST_TOTAL + len(self.names)))
        cells = _cells(process, L)
        forcings = _forcings(process, L, middles(cells))
        shortcuts = self.mixture.shortcuts._replace(is_mass_action=bool((forcings >= 0).all()))
        self.mixture = self.mixture._replace(shortcuts=shortcuts)
        self.state = seasons.Seasonal(self.mixture, cells, forcings, np.zeros(1), np.ones(PARTS), sums)
        self.longest_record += 1
        self.cycle = process.forcing_period
        self.time_by_part = np.full(PARTS, process.forcing_period / PARTS)  # as if it had run for a period

    @property
    def changing(self) -> list[NDArray]:
        return [*super().changing, self.state.phase, self.time_by_part]

    def check(self) -> None:
        if self.mixture.clock[gillespie.IS_FAULTY]:
            counts = self.mixture.values[: len(self.names)]
            checks.raise_fault(self.process, self.L, counts, middles(self.state.cells))

    def take_integrals(self, span: float) -> dict[str, Array]:
        sums = self.state.sums.copy()
        self.state.sums[:] = 0
        self.time_by_part += sums[:, seasons.TIME]
        self.state.weights[:] = self.time_by_part.mean() / self.time_by_part
        return super().take_integrals(span) | {"by_phase": sums, "elapsed": sums[:, seasons.TIME].sum()}

    def times_of(self, records: NDArray) -> Array:
        cells = self.state.cells
        phases = records[:, -1] / seasons.WHOLE_PERIOD * cells[-1]
        return middles(cells)[np.searchsorted(cells, phases, side="right") - 1]

    def dispersed(self, count: int, rng: np.random.Generator) -> Records:
        counts = super().dispersed(count, rng).pool.reshape(count, -1)
        return listed(list(np.column_stack([counts, rng.integers(seasons.WHOLE_PERIOD, size=count)])))

    def starts_of(self, initial: Any) -> Starts:
        return Starts(np.append(super().starts_of(initial).fixed, 0))  # type: ignore[arg-type]

    def exact_state(self) -> ExactState | None:
        chain, is_whole = self._nearby(MOST_EXACT)
        if not is_whole or chain.leaving.max() * self.cycle > MOST_EVENTS:
            return None
        exact = floquet.solve(self.process, self.L, chain.counts)
        assert exact.means is not None
        values = {"mean_N": exact.mean_N, "m": exact.m, "log_tau": exact.log_tau}
        values |= {f"means.{name}": exact.means[name] for name in self.names}
        return ExactState(values, has_traps=connected_components(chain.moves, connection="strong")[0] > 1)
