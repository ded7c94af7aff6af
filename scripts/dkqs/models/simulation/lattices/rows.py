"""Many configurations of a general process, for the search for a rival."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.models.rows import WORK_AN_EVENT, RivalRows
from dkqs.models.simulation.lattices.drivers import System, can_go_on, run_once
from dkqs.models.simulation.lattices.field import WORK, clear, set_state
from dkqs.models.simulation.lattices.system import MovingLattice
from dkqs.models.simulation.walker import TIMED
from dkqs.numerics.jit import kernel
from dkqs.rules.lattice_processes import LatticeProcess, Transitions
from dkqs.rules.sectors import in_first_copy

LONGEST_PERIOD = 3
WORK_AN_UPDATE = 4  # in updates of a site of a row of 0 and 1, which has simpler kernels


@kernel()
def _take_row(system: System, row: NDArray) -> None:
    field, geometry, counting, _ = system
    clear(field, geometry, counting)
    for site, state in enumerate(row):
        if state:
            set_state(field, geometry, counting, site, np.int64(state))


@kernel()
def _run_rows(system: System, rng: Any, rows: NDArray, span: float, unit: int, most_work: float) -> tuple:
    field = system.field
    has_ended = np.zeros(len(rows), np.bool_)
    work = 0.0
    for index in range(len(rows)):
        if work >= most_work:
            break
        field.clock[WORK] = 0
        _take_row(system, rows[index])
        has_ended[index] = not can_go_on(system, field.sites[:0]) or run_once(system, rng, span, TIMED)
        for site, state in enumerate(field.sites):
            rows[index, site] = state
        work += WORK_AN_UPDATE * len(field.sites) + unit * field.clock[WORK]
    return has_ended, work


@kernel()
def _N_of_rows(system: System, rows: NDArray) -> NDArray:
    N = np.empty(len(rows), np.int64)
    for index in range(len(rows)):
        _take_row(system, rows[index])
        N[index] = system.field.totals[-1]
    return N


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


class LatticeRows(RivalRows):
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
        self.system = MovingLattice(process, L, np.random.default_rng(0), uses_words=False).system

    def varied(self, count: int, rng: np.random.Generator) -> NDArray:
        rows = varied_rows(len(self.process.states), self.process.lattice.shape(self.L), count, rng)
        if self.process.until:  # which ties any independent copies together, so that several may last longest
            return rows
        return rows * in_first_copy(self.process, self.L, np.arange(self.sites))

    def run(
        self, rows: NDArray, span: float, most_work: float, rng: np.random.Generator
    ) -> tuple[NDArray, float]:
        return _run_rows(self.system, rng, rows, float(span), self.unit_of_work, float(most_work))

    def N(self, rows: NDArray) -> NDArray:
        return _N_of_rows(self.system, rows)
