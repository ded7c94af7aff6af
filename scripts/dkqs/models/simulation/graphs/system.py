"""One graph in motion, from Python: how it is built, filled, run and read."""

import threading
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dkqs.models.simulation.graphs import drivers
from dkqs.models.simulation.graphs.counts import require_no_fault
from dkqs.models.simulation.graphs.events import GraphEvents, events_of
from dkqs.models.simulation.graphs.field import (
    WORK,
    GraphLayout,
    empty_field,
    groups_by_state,
    layout_of,
    write_record,
)
from dkqs.models.simulation.graphs.moves import Attempts, attempts_of
from dkqs.models.simulation.graphs.steps import Steps, steps_of
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND

SECONDS_AN_ATTEMPT = 4e-8  # nominal, fitted to timed runs
_building = threading.Lock()  # so that the replicas wait for one set of tables


@lru_cache(maxsize=2)
def _shared(process: GraphProcess, L: int) -> tuple[GraphLayout, Attempts | None]:
    graph = process.network.graph(L)
    if process.is_continuous and not process.counts_neighbours:
        attempts, groups = attempts_of(process, graph)
        return layout_of(process, graph, groups), attempts
    return layout_of(process, graph, groups_by_state(len(process.states), graph.size)), None


class MovingGraph:
    """It begins empty."""

    def __init__(self, process: GraphProcess, L: int, rng: np.random.Generator) -> None:
        self.process = process
        self.rng = rng
        with _building:
            self.graph = graph = process.network.graph(L)
            layout, attempts = _shared(process, L)
        self.field = empty_field(process, graph, layout)
        engine: Attempts | GraphEvents | Steps
        if attempts:
            engine = attempts
        elif process.is_continuous:
            engine = events_of(process, graph, self.field, layout)
        else:
            engine = steps_of(process, graph)
        self.system = drivers.System(self.field, layout, engine)

    def load(self, record: NDArray) -> None:
        drivers.load(self.system, record, 0.0)

    def check(self) -> None:
        """Raise ValueError if it has met a value that is no rate or no chance."""
        if not isinstance(engine := self.system.engine, Attempts):
            require_no_fault(engine.counts, self.process)

    @property
    def record(self) -> NDArray:
        record = np.empty(self.graph.size - self.field.totals[BACKGROUND], np.uint32)
        write_record(self.field, self.system.layout, record)
        return record

    @property
    def N(self) -> int:
        return int(self.field.totals[-1])

    @property
    def work(self) -> float:
        """So far, in attempts."""
        return float(self.field.clock[WORK])

    @property
    def has_ended(self) -> bool:
        can_go_on = drivers.can_go_on(self.system)
        self.check()
        return not can_go_on

    def run(self, span: float) -> bool:
        """Returns whether the process ended."""
        has_ended = drivers.run_once(self.system, self.rng, float(span))
        self.check()
        return has_ended

    @property
    def changing(self) -> list[NDArray]:
        """All its arrays that a checkpoint needs."""
        field = self.field
        engine = self.system.engine
        own = [field.sites, field.members, field.places, field.sizes, field.totals, field.clock]
        return own + drivers.ENGINES[type(engine)].changing(engine)
