"""Many configurations of a process on a graph, for the search for a rival."""

import math

import numpy as np
from numpy.typing import NDArray

from dkqs.models.records import all_states, record_of_all
from dkqs.models.rows import WORK_AN_EVENT, RivalRows
from dkqs.models.simulation.graphs.seeds import central_seeds
from dkqs.models.simulation.graphs.system import MovingGraph
from dkqs.models.simulation.lattices.rows import varied_rows
from dkqs.rules.graph_processes import GraphProcess

WORK_A_ROW = 5000  # of calling the kernels, in updates of a site of a row of 0 and 1


class GraphRows(RivalRows):
    """Each row holds the states of all nodes."""

    def __init__(self, process: GraphProcess, L: int) -> None:
        self.process = process
        self.L = L
        graph = process.network.graph(L)
        self.sites = graph.size
        self.identity = process, L
        self.fastest = process.usual_rate(len(graph.forward.targets) / graph.size)
        self.work_a_site = WORK_AN_EVENT * self.fastest
        self.shortest_span = 0.0 if process.is_continuous else 1.0

    def varied(self, count: int, rng: np.random.Generator) -> NDArray:
        """In place of periodic ones, a third are seeds."""
        rows = varied_rows(len(self.process.states), (self.sites,), count, rng)
        seeds = central_seeds(self.process, self.process.network.graph(self.L), count // 3, rng)
        for row, record in zip(rows[2::3], seeds, strict=False):
            row[:] = all_states(record, self.sites)
        return rows

    def run(
        self, rows: NDArray, span: float, most_work: float, rng: np.random.Generator
    ) -> tuple[NDArray, float]:
        moving = MovingGraph(self.process, self.L, rng)  # anew, so that no earlier call orders its lists
        has_ended = np.zeros(len(rows), bool)
        work = 0.0
        for index, row in enumerate(rows):
            if work >= most_work:
                break
            before = moving.work
            record = record_of_all(row)
            moving.load(record)
            has_ended[index] = moving.has_ended or moving.run(span)
            row[:] = moving.field.sites
            work += WORK_A_ROW + self.sites + WORK_AN_EVENT * math.ceil(len(record) + moving.work - before)
        return has_ended, work

    def N(self, rows: NDArray) -> NDArray:
        moving = MovingGraph(self.process, self.L, np.random.default_rng(0))
        N = np.empty(len(rows), np.int64)
        for index, row in enumerate(rows):
            moving.load(record_of_all(row))
            N[index] = moving.N
        return N
