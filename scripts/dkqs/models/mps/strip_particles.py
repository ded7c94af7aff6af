"""Open strips of 0 and 1 as the particles of a Fleming-Viot population. A record is a row of sites."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.fleming_viot import Particles, Stage
from dkqs.models.records import Records
from dkqs.models.simulation.spaces.sites import dispersed_states
from dkqs.numerics.jit import kernel
from dkqs.rules.processes import WIDEST

SECONDS_AN_UPDATE = 2.5e-9  # nominal, of an automaton's site
WORK_AN_EVENT = 50  # in such updates


@kernel(_nrt=False)
def _draw_row(old: NDArray, new: NDArray, first: int, count: int, chances: Array, rng: Any) -> None:
    """Draw the sites 1 to `count`, the first of which has its parents from `first` on."""
    window = 0
    parents = 2 if len(chances) == 4 else 3
    for place in range(count + parents - 1):
        window = (window << 1 | int(old[first + place])) & (len(chances) - 1)
        if place >= parents - 1:
            new[place - parents + 2] = rng.random() < chances[window]
    new[count + 1] = 0


@kernel()
def _step_rows(rows: NDArray, chances: Array, span: int, rng: Any) -> float:
    """Move the rows of an automaton in place, and return the work. With two parents, `span` is even."""
    L = rows.shape[1]
    has_two_parents = len(chances) == 4
    work = 0.0
    for row in rows:
        old = np.zeros(L + 3, np.uint8)
        new = np.zeros(L + 3, np.uint8)
        for site in range(L):
            old[site + 1] = row[site]
        for step in range(span):
            is_longer = has_two_parents and step % 2 == 0  # the rows have L + 1 and L sites in turn
            _draw_row(old, new, int(has_two_parents and not is_longer), L + is_longer, chances, rng)
            old, new = new, old
            work += L
            if not old.any():
                break
        for site in range(L):
            row[site] = old[site + 1]
    return work


@kernel(_nrt=False)
def _stands_at(row: NDArray, site: int, width: int, bits: int) -> bool:
    if site + width > len(row):
        return False
    for offset in range(width):  # noqa: SIM110
        if row[site + offset] != bits >> (width - 1 - offset) & 1:
            return False
    return True


@kernel(_nrt=False)  # counting references to the arrays would take most of its time
def _renew(sums: Array, row: NDArray, site: int, table: NDArray, rates: Array) -> None:
    """Renew a leaf of the tree `sums`, which is the total rate of the patterns that start at that site."""
    node = len(sums) // 2 + site
    sums[node] = 0.0
    for kind in range(len(rates)):
        if _stands_at(row, site, table[kind, 0], table[kind, 1]):
            sums[node] += rates[kind]
    while node > 1:
        node //= 2
        sums[node] = sums[2 * node] + sums[2 * node + 1]


@kernel()
def _react_rows(
    rows: NDArray, table: NDArray, rates: Array, span: float, most_work: float, rng: Any
) -> float:
    """Move rows in continuous time, within so much work. No attempt fails, so stiff rates waste none."""
    L = rows.shape[1]
    leaves = 1 << int(np.ceil(np.log2(L)))
    sums = np.zeros(2 * leaves)
    widest = table[:, 0].max()
    work = 0.0
    for row in rows:
        for site in range(L):
            _renew(sums, row, site, table, rates)
        work += L * WORK_AN_EVENT / WIDEST
        time = 0.0
        while sums[1] > 0 and work < most_work:
            time += rng.standard_exponential() / sums[1]
            if time > span:
                break
            node = 1
            share = rng.random() * sums[1]
            while node < leaves:
                node *= 2
                if share >= sums[node] and sums[node + 1] > 0:
                    share -= sums[node]
                    node += 1
            site = node - leaves
            chosen = 0
            for kind in range(len(rates)):
                if share >= 0 and _stands_at(row, site, table[kind, 0], table[kind, 1]):
                    share -= rates[kind]
                    chosen = kind
            width = table[chosen, 0]
            for offset in range(width):
                row[site + offset] = table[chosen, 2] >> (width - 1 - offset) & 1
            for near in range(max(0, site - widest + 1), site + width):
                _renew(sums, row, near, table, rates)
            work += WORK_AN_EVENT
    return work


class BinaryStrips(Particles):
    def __init__(self, process: Any, L: int) -> None:
        self.process = process
        self.sites = L
        self.key = process, L
        self.seconds_a_stage = SECONDS_AN_UPDATE * L / 3
        self.seconds_a_step = SECONDS_AN_UPDATE * L
        self.attempt_time = 1.0
        if process.is_continuous:
            self.attempt_time = 1 / max(one.rate for one in process.reactions)
            self.seconds_a_step /= self.attempt_time
            self.shortest_span = 0.0
        else:
            self.shortest_span = 2.0 if process.parents == 2 else 1.0  # after which a row has L sites again

    def _records(self, rows: NDArray) -> Records:
        return Records(rows.ravel(), self.sites * np.arange(len(rows) + 1))

    def dispersed(self, count: int, rng: np.random.Generator) -> Records:
        return self._records(dispersed_states(2, (self.sites,), count, rng))

    def run(self, records: Records, span: float, most_seconds: float, rng: np.random.Generator) -> Stage:
        process = self.process
        rows = records.pool.reshape(-1, self.sites).astype(np.uint8)
        if process.is_continuous:
            table = np.array(
                [(one.before.width, one.before.bits, one.after.bits) for one in process.reactions]
            )
            rates = np.array([one.rate for one in process.reactions])
            work = _react_rows(rows, table, rates, span, most_seconds / SECONDS_AN_UPDATE, rng)
        else:
            work = _step_rows(rows, np.array(process.chances), int(span), rng)
        N = rows.sum(axis=1, dtype=np.int64)
        return Stage(
            self._records(rows), np.where(N, N, -1), work * SECONDS_AN_UPDATE
        )  # only the empty row absorbs
