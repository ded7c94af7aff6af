"""Many configurations of a general process, for the search for a rival."""

import math

import numpy as np
from numpy.typing import NDArray

from dkqs.models.records import all_states, record_of_all
from dkqs.models.rows import WORK_AN_EVENT, Rows
from dkqs.models.simulation.lattices.system import MovingLattice
from dkqs.rules.lattice_processes import LatticeProcess, Transitions
from dkqs.rules.sectors import in_first_copy

LONGEST_PERIOD = 3
WORK_AN_UPDATE = 4  # in updates of a site of a row of 0 and 1, which has simpler kernels
WORK_A_ROW = 10**4  # to pass it to the kernels and back


def _periodic(states: int, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    cell = rng.integers(states, size=rng.integers(1, LONGEST_PERIOD + 1, len(shape)))
    return cell[np.ix_(*(np.arange(side) % period for side, period in zip(shape, cell.shape, strict=True)))]


def varied_rows(states: int, shape: tuple[int, ...], count: int, rng: np.random.Generator) -> NDArray:
    """As `Rows.varied`, for sites in an array of this shape."""
    sites = math.prod(shape)
    rows = np.empty((count, sites), np.uint8)
    for row in rows[0::3]:
        row[:] = rng.choice(states, sites, p=rng.dirichlet(np.ones(states)))
    for row in rows[1::3]:
        shares = rng.permutation([sites, *[1.5] * (states - 1)])
        row[:] = rng.choice(states, sites, p=shares / shares.sum())
    for row in rows[2::3]:
        row[:] = _periodic(states, shape, rng).ravel()
    return rows


class LatticeRows(Rows):
    """Each row holds the states of all sites."""

    def __init__(self, process: LatticeProcess, L: int) -> None:
        self.process = process
        self.L = L
        self.sites = process.lattice.sites(L)
        self.identity = process, L
        self.is_continuous = isinstance(process, Transitions)
        self.unit_of_work = WORK_AN_EVENT if self.is_continuous else WORK_AN_UPDATE
        self.work_a_site = self.unit_of_work * process.total_rate
        self.shortest_span = 0.0 if self.is_continuous else 1.0
        self.fastest = process.total_rate
        self.lattice = MovingLattice(process, L, np.random.default_rng(0), uses_words=False)

    def varied(self, count: int, rng: np.random.Generator) -> NDArray:
        rows = varied_rows(len(self.process.states), self.process.lattice.shape(self.L), count, rng)
        if self.process.until:  # which ties any independent copies together, so that several may last longest
            return rows
        return rows * in_first_copy(self.process, self.L, np.arange(self.sites))

    def run(
        self, rows: NDArray, span: float, most_work: float, rng: np.random.Generator
    ) -> tuple[NDArray, float]:
        lattice = self.lattice
        lattice.rng = rng
        has_ended = np.zeros(len(rows), bool)
        work = 0.0
        for index, row in enumerate(rows):
            if work >= most_work:
                break
            before = lattice.work
            lattice.load(record_of_all(row))
            has_ended[index] = lattice.has_ended or lattice.run(span)
            row[:] = all_states(lattice.record, self.sites)
            work += WORK_A_ROW + WORK_AN_UPDATE * self.sites + self.unit_of_work * (lattice.work - before)
        return has_ended, work

    def N(self, rows: NDArray) -> NDArray:
        found = []
        for row in rows:
            self.lattice.load(record_of_all(row))
            found.append(self.lattice.N)
        return np.array(found)
