"""One lattice of a general process, from Python: how it is built, filled, run and read."""

import numpy as np
from numpy.typing import NDArray

from dkqs.models.simulation.lattices import drivers
from dkqs.models.simulation.lattices.attempts import Attempts, attempts_of
from dkqs.models.simulation.lattices.field import (
    WORK,
    counting_of,
    empty_field,
    load,
    mark_counted,
    write_record,
)
from dkqs.models.simulation.lattices.geometry import Slots, geometry_of
from dkqs.models.simulation.lattices.steps import Steps, steps_of
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess, Transitions, Updates

NO_MARKS = np.zeros(0, np.uint8)
# Nominal, fitted to timed runs: an attempt or an update of a site, and each neighbour that it counts.
SECONDS_AN_ATTEMPT, SECONDS_AN_UPDATE, SECONDS_A_NEIGHBOUR = 2.6e-8, 1.2e-8, 1.5e-9


class MovingLattice:
    """It begins empty. Without `uses_words`, all its random numbers are those of `rng`."""

    def __init__(
        self, process: LatticeProcess, L: int, rng: np.random.Generator, uses_words: bool = True
    ) -> None:
        self.rng = rng
        slots = Slots(process.lattice)
        counting = counting_of(process, slots)
        engine: Attempts | Steps
        if isinstance(process, Transitions):
            engine = attempts_of(process, slots)
            self._seconds_each = SECONDS_AN_ATTEMPT
        else:
            assert isinstance(process, Updates)
            engine = steps_of(process, slots, L, rng.bit_generator if uses_words else None)
            self._seconds_each = SECONDS_AN_UPDATE
        self._seconds_each += SECONDS_A_NEIGHBOUR * len(counting.around)
        self.field = empty_field(process, L)
        geometry = geometry_of(process.lattice, tuple(slots.offsets), L)
        self.system = drivers.System(self.field, geometry, counting, engine)

    def load(self, record: NDArray) -> None:
        load(self.field, self.system.geometry, self.system.counting, record)

    @property
    def record(self) -> NDArray:
        record = np.empty(len(self.field.sites) - self.field.totals[BACKGROUND], np.uint32)
        write_record(self.field, record)
        return record

    @property
    def N(self) -> int:
        return int(self.field.totals[-1])

    @property
    def work(self) -> float:
        """So far, in attempts or in updates of a site."""
        return float(self.field.clock[WORK])

    @property
    def seconds(self) -> float:
        """That work, as it would take on a usual core."""
        return self.work * self._seconds_each

    def counted(self) -> NDArray:
        """Marks the sites of the patterns that N counts."""
        marks = np.zeros(len(self.field.sites), np.uint8)
        mark_counted(self.field, self.system.geometry, self.system.counting, marks)
        return marks

    @property
    def has_ended(self) -> bool:
        return not drivers.can_go_on(self.system, NO_MARKS)

    def restless(self) -> NDArray:
        """Marks the sites at which something can happen, unless the process has ended."""
        marks = np.zeros(len(self.field.sites), np.uint8)
        drivers.can_go_on(self.system, marks)
        return marks

    def run(self, span: float, is_timed: bool = True) -> bool:
        """Returns whether the process ended. Without `is_timed`, each wait is given its mean."""
        return drivers.run_once(self.system, self.rng, float(span), is_timed)
