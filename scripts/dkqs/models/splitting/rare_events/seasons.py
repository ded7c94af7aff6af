"""The rare events of species under seasons, of which one may be far shorter than a span."""

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records, joined
from dkqs.models.simulation.driver import ENDED
from dkqs.models.simulation.kernels.seasons import WHOLE_PERIOD
from dkqs.models.simulation.spaces.seasons import SeasonalSystem
from dkqs.models.species.kinetics import seasons_of
from dkqs.models.splitting.rare_events.branching import Runs
from dkqs.models.splitting.rare_events.species import RARE, RareReactionsOfSpecies
from dkqs.rules.conditions import NUMBER, TOTAL, Condition, Step
from dkqs.rules.seasons import cells_of, middles

PHASES = 16  # at which rare events are looked for, beside one in each season


class RareInSeasons(RareReactionsOfSpecies):
    """Runs are cut where a season ends, so that each has its stops. In a short one, higher rates are rare."""

    system: SeasonalSystem

    def __init__(self, system: SeasonalSystem) -> None:
        super().__init__(system)
        self.edges = seasons_of(system.process, system.L)
        self.bounds = np.maximum(self.least, RARE / np.diff(self.edges))  # of each season

    def _season_of(self, times: Array) -> NDArray:
        return np.searchsorted(self.edges, times % self.system.cycle, side="right") - 1

    def bound_for(self, rate: Condition) -> Condition:
        """Write max(least, bound * (t > start) * (t < end), ...), if the rate has seasons."""
        steps = list(super().bound_for(rate).steps)
        time = Step(TOTAL, self.system.process.place_of_time)
        for bound, start, end in zip(self.bounds, self.edges[:-1], self.edges[1:], strict=True):
            if time in rate.steps and bound > self.least:
                steps += [Step(NUMBER, bound), time, Step(NUMBER, start), Step("Gt", 2), Step("Mult", 2)]
                steps += [time, Step(NUMBER, end), Step("Lt", 2), Step("Mult", 2), Step("max", 2)]
        return Condition(tuple(steps))

    def bounds_at(self, times: Array) -> Array:
        return np.where(
            self.system.kinetics.is_seasonal, self.bounds[self._season_of(times), None], self.least
        )

    def can_follow(self, records: Records) -> bool:
        """Whether a rare event is found at any of the records, in any season."""
        table = records.pool.reshape(records.size, -1).copy()
        moved = []
        for time in middles(cells_of(self.edges, PHASES)):
            table[:, -1] = time / self.system.cycle * WHOLE_PERIOD
            moved.append(Records(table.flatten(), records.starts))
        return super().can_follow(joined(moved))

    def after(self, span: float, runs: Runs) -> Runs:
        """Move runs that share their phase, as a replica's trials do."""
        cycle = self.system.cycle
        start = runs.records.at(0)[-1] / WHOLE_PERIOD * cycle
        edges = np.add.outer(np.arange(0, start + span, cycle), self.edges[1:]).ravel()
        cuts = np.array([start, *edges[(start < edges) & (edges < start + span)], start + span])
        ended = []
        for piece, season in zip(np.diff(cuts), self._season_of(middles(cuts)), strict=True):
            self.largest_rate = self.occasions * self.bounds[season]
            runs = super().after(piece, runs)
            ended.append(runs.where(runs.N == ENDED))
            runs = runs.where(runs.N != ENDED)
        return Runs.joined([*ended, runs])
