"""The walker of a process on a graph, and a quick run that shows what a longer one will meet."""

import math
import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.graphs import drivers
from dkqs.models.simulation.graphs.moves import Attempts
from dkqs.models.simulation.graphs.seeds import central_seeds
from dkqs.models.simulation.graphs.system import MovingGraph
from dkqs.models.simulation.past import empty_past, held_arrays
from dkqs.models.simulation.record_walker import SMALL, RecordWalker
from dkqs.models.simulation.spread import Spread
from dkqs.models.simulation.tallies import Tally
from dkqs.models.simulation.walker import StretchCounts
from dkqs.numerics.threads import stop_if_abandoned
from dkqs.rules.graph_processes import GraphProcess

WORK_AN_ATTEMPT = 3  # in the words of a ring, whose kernels are simpler
GROWTH, SEGMENTS = 2 ** (1 / 6), 6  # so the last segments of a glance are its later half
PILOT_WORK, PILOT_WORK_A_NODE = 3e5, 30  # attempts; a start has then decayed to a tenth, if it does
FIRST_DECAY = 0.1  # of the warm-up
SEED_TRIES = 8
# Below the threshold, activity dies far sooner than it crosses a graph, so the past must be renewed fast.
STORING_EVERY = 2  # attempts at each node; rarer records give the first past too much weight
MEMORY = 16  # a shorter one forgets faster, but at this the bias on a star is already half an error
# Attempts at each node, as which a warm-up counts whose length is still open. With the few first records of a
# shorter one, chance would often lose the place that lives longest.
OPEN_WARM_UP = 3000
LEVELS = 20  # for each factor e in centrality, so that nodes within 5% are alike
_piloting = threading.Lock()


class GraphWalker(RecordWalker):
    """Its totals are those of the states, and then each node's time of activity."""

    moving: MovingGraph
    process: GraphProcess

    def __init__(self, process: GraphProcess, L: int, source: np.random.BitGenerator) -> None:
        super().__init__(process, L, source, MovingGraph(process, L, np.random.Generator(source)))
        graph = self.moving.graph
        _, layout, engine = self.moving.system
        attempts = process.usual_rate(len(graph.forward.targets) / graph.size)  # at a node
        if isinstance(engine, Attempts):  # which knows the weights
            caps = engine.caps[layout.groups.of_kind].max(axis=1)
            attempts = float(np.bincount(layout.groups.kinds) @ caps) / graph.size or 1.0
        self.attempt_time = 1 / attempts
        self.storing_every = STORING_EVERY * self.attempt_time
        self.past = empty_past(graph.size, self.storing_every, MEMORY)

    @property
    def work_a_step(self) -> float:  # type: ignore[override]
        return WORK_AN_ATTEMPT * attempts_a_step(self.process, self.L)

    def store(self) -> None:
        drivers.store(self.moving.system, self.past)

    def remember(self, sites: NDArray, steps: float, warm_up: float) -> float:
        """A dense start that soon dies is kept out of the past, where its huge N would fade very slowly."""
        moving = self.moving
        if self.sites > SMALL and moving.run(self.whole(FIRST_DECAY * warm_up)):
            for record in [*central_seeds(self.process, moving.graph, SEED_TRIES, moving.rng), sites]:
                moving.load(record)
                if not moving.has_ended:
                    break
        return super().remember(sites, steps, warm_up or OPEN_WARM_UP * self.attempt_time)

    def _store_lineages(self, count: int) -> None:
        """Half of those of a small graph are random, and all the others are seeds."""
        moving = self.moving
        if self.sites <= SMALL:
            count //= 2
            super()._store_lineages(count)
        first = moving.record
        self.store_seeds(count)
        moving.load(first)

    def store_seeds(self, count: int, among: NDArray | bool = True) -> None:
        """Those that can go on, of so many around these nodes. It is left on the last."""
        moving = self.moving
        for record in central_seeds(self.process, moving.graph, count, moving.rng, among):
            moving.load(record)
            if not moving.has_ended:
                self.store()

    def whole(self, span: float) -> float:
        return span if self.process.is_continuous else math.ceil(span)

    def advance(self, interval: float, span: float, histogram: NDArray) -> StretchCounts:
        field, layout, _ = system = self.moving.system
        field.integrals[:] = 0
        field.active_times[:] = 0
        absorptions = drivers.advance(system, self.moving.rng, self.past, float(span), histogram)
        self.moving.check()
        of_states = field.integrals + span * field.totals[:-1]
        of_nodes = field.active_times + span * layout.is_active[field.sites]
        return StretchCounts(absorptions, math.nan, np.append(of_states, of_nodes))

    def follow(self, lags: Array) -> tuple[NDArray, ...]:
        levels = np.rint(LEVELS * np.log(self.moving.graph.centrality(self.process.uses_weights)))
        found = drivers.follow(self.moving.system, self.moving.rng, self.past, lags, levels)
        self.moving.check()
        return found

    def paths(self, sites: NDArray, runs: int, lags: Array, spread: Spread) -> NDArray:
        found = drivers.paths(self.moving.system, self.moving.rng, sites, runs, lags)
        self.moving.check()
        return found

    def state(self) -> dict[str, Any]:
        return {"source": self.source.state, "arrays": [*self.moving.changing, *held_arrays(self.past)]}

    def restore(self, state: dict[str, Any]) -> None:
        self.source.state = state["source"]
        for array, given in zip([*self.moving.changing, *self.past], state["arrays"], strict=True):
            array[: len(given)] = given


class Glance(NamedTuple):
    """The later half of one short run."""

    segments: list[Tally]  # without their totals
    attempts_a_step: float
    work: float  # of the whole run


def glance(process: GraphProcess, L: int, work: float, seed: np.random.SeedSequence | int) -> Glance:
    """It runs until it has made so many attempts."""
    walker = GraphWalker(process, L, np.random.SFC64(seed))
    interval = walker.remember(walker.begin(), 0, work / walker.sites * walker.attempt_time)
    segments: list[Tally] = []
    times = [0.0]
    works = [walker.moving.work]
    while len(segments) < SEGMENTS or works[-1] - works[0] < work:
        stop_if_abandoned()
        span = walker.whole(max(walker.attempt_time, (GROWTH - 1) * times[-1]))
        histogram = np.zeros(walker.largest_N + 1)
        absorptions, pairs, _ = walker.advance(interval, span, histogram)
        segments = [*segments[1 - SEGMENTS :], Tally.of_histogram(histogram, absorptions, pairs, np.zeros(0))]
        times.append(times[-1] + span)
        works.append(walker.moving.work)
    pace = (works[-1] - works[-1 - SEGMENTS]) / (times[-1] - times[-1 - SEGMENTS])
    return Glance(segments, pace, works[-1])


@lru_cache(maxsize=2)
def _pilot(process: GraphProcess, L: int) -> float:
    return glance(process, L, PILOT_WORK + PILOT_WORK_A_NODE * L, seed=0).attempts_a_step


def attempts_a_step(process: GraphProcess, L: int) -> float:
    """In the QS state, where they may be a millionth of those on the full graph. It is always the same."""
    with _piloting:
        return _pilot(process, L)
