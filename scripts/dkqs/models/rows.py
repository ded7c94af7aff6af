"""Many configurations, each a row of an array, which move until they are absorbed."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.numerics.jit import kernel
from dkqs.rules.processes import WIDEST, Automaton, Reactions, RingProcess

WORK_AN_EVENT = 50  # in updates of an automaton's site


class RivalRows(ABC):
    """What the search for a rival needs of a process in its space."""

    identity: tuple  # whose `repr` says all about it
    sites: int
    fastest = 1.0  # rate
    work_a_site = 1.0  # in a unit of time
    shortest_span = 1.0  # of which every span is a multiple; 0 in continuous time

    @abstractmethod
    def varied(self, count: int, rng: np.random.Generator) -> NDArray:
        """A third have any density, a third are nearly uniform, and the rest are periodic."""

    @abstractmethod
    def run(
        self, rows: NDArray, span: float, most_work: float, rng: np.random.Generator
    ) -> tuple[NDArray, float]:
        """In place. Returns which were absorbed, and the work, of which too much may end it early."""

    @abstractmethod
    def N(self, rows: NDArray) -> NDArray:
        """Of each."""


@kernel(_nrt=False)
def _draw_row(old: NDArray, new: NDArray, first: int, count: int, chances: Array, rng: Any) -> None:
    """Sites 1 to `count`, the first of which has its parents from `first` on."""
    window = 0
    parents = 2 if len(chances) == 4 else 3
    for place in range(count + parents - 1):
        window = (window << 1 | int(old[first + place])) & (len(chances) - 1)
        if place >= parents - 1:
            new[place - parents + 2] = rng.random() < chances[window]
    new[count + 1] = 0


@kernel(_nrt=False)
def _can_change(padded: NDArray, L: int, restless: NDArray, is_ring: bool) -> bool:
    for site in range(L):
        window = 0
        for offset in range(WIDEST):
            window = window << 1 | int(padded[1 + (site + offset) % L])
        if is_ring and restless[window]:
            return True
        if not is_ring and window > 0:  # on a strip only the empty row absorbs
            return True
    return False


@kernel()
def _step_rows(rows: NDArray, chances: Array, restless: NDArray, is_ring: bool, span: int, rng: Any) -> tuple:
    """Returns which rows were absorbed, and the work. On a strip with two parents, `span` is even."""
    L = rows.shape[1]
    has_two_parents = len(chances) == 4
    has_ended = np.zeros(len(rows), np.bool_)
    work = 0.0
    for index in range(len(rows)):
        old = np.zeros(L + 3, np.uint8)
        new = np.zeros(L + 3, np.uint8)
        old[1 : L + 1] = rows[index]
        for step in range(span):
            if is_ring:
                old[0] = old[L]
                old[L + 1] = old[1]
            if has_two_parents and not is_ring and step % 2 == 0:  # its rows have L + 1 and L sites in turn
                _draw_row(old, new, 0, L + 1, chances, rng)
            else:
                _draw_row(old, new, int(has_two_parents), L, chances, rng)
                has_ended[index] = not _can_change(new, L, restless, is_ring)
            old, new = new, old
            work += L
            if has_ended[index]:
                break
        rows[index] = old[1 : L + 1]
    return has_ended, work


@kernel(_nrt=False)
def _stands_at(row: NDArray, site: int, width: int, bits: int, is_ring: bool) -> bool:
    if site + width > len(row) and not is_ring:
        return False
    for offset in range(width):
        at = site + offset
        if at >= len(row):
            at -= len(row)
        if row[at] != bits >> (width - 1 - offset) & 1:
            return False
    return True


@kernel(_nrt=False)  # counting references to the arrays would take most of its time
def _renew(sums: Array, row: NDArray, site: int, table: NDArray, rates: Array, is_ring: bool) -> None:
    """`sums` is a binary tree whose leaves are the total rates of the patterns that start at each site."""
    node = len(sums) // 2 + site
    sums[node] = 0.0
    for kind in range(len(rates)):
        if _stands_at(row, site, table[kind, 0], table[kind, 1], is_ring):
            sums[node] += rates[kind]
    while node > 1:
        node //= 2
        sums[node] = sums[2 * node] + sums[2 * node + 1]


@kernel()
def _react_rows(
    rows: NDArray, table: NDArray, rates: Array, is_ring: bool, span: float, most_work: float, rng: Any
) -> tuple:
    """As `_step_rows`, but it gives up after so much work. No attempt fails, so stiff rates waste none."""
    L = rows.shape[1]
    leaves = 1 << int(np.ceil(np.log2(L)))
    sums = np.zeros(2 * leaves)
    has_ended = np.zeros(len(rows), np.bool_)
    widest = table[:, 0].max()
    work = 0.0
    for index, row in enumerate(rows):
        for site in range(L):
            _renew(sums, row, site, table, rates, is_ring)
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
                if share >= 0 and _stands_at(row, site, table[kind, 0], table[kind, 1], is_ring):
                    share -= rates[kind]
                    chosen = kind
            width = table[chosen, 0]
            for offset in range(width):
                row[(site + offset) % L] = table[chosen, 2] >> (width - 1 - offset) & 1
            for near in range(site - widest + 1, site + width):
                _renew(sums, row, near % L, table, rates, is_ring)
            work += WORK_AN_EVENT
        has_ended[index] = sums[1] == 0
    return has_ended, work


class BinaryRows(RivalRows):
    """Rings or open strips of 0 and 1."""

    def __init__(self, process: RingProcess, L: int, is_ring: bool) -> None:
        self.process = process
        self.sites = L
        self.is_ring = is_ring
        self.identity = process, L, is_ring
        if isinstance(process, Reactions):
            self.fastest = max(one.rate for one in process.reactions)
            self.work_a_site = process.total_rate * WORK_AN_EVENT
            self.shortest_span = 0.0
        elif isinstance(process, Automaton) and process.parents == 2 and not is_ring:
            self.shortest_span = 2.0  # after which a row has L sites again

    def varied(self, count: int, rng: np.random.Generator) -> NDArray:
        L = self.sites
        densities = rng.random(count)
        densities[1::3] = rng.choice([1.5 / L, 1 - 1.5 / L, 1], len(densities[1::3]))
        rows = np.array([rng.random(L) < density for density in densities], np.uint8)
        for row in rows[2::3]:
            row[:] = np.resize(rng.integers(2, size=rng.integers(1, WIDEST + 1)), L)
        return rows

    def run(
        self, rows: NDArray, span: float, most_work: float, rng: np.random.Generator
    ) -> tuple[NDArray, float]:
        process = self.process
        if isinstance(process, Automaton):
            return _step_rows(rows, np.array(process.chances), process.restless, self.is_ring, int(span), rng)
        assert isinstance(process, Reactions)
        table = np.array([(one.before.width, one.before.bits, one.after.bits) for one in process.reactions])
        rates = np.array([one.rate for one in process.reactions])
        return _react_rows(rows, table, rates, self.is_ring, span, most_work, rng)

    def N(self, rows: NDArray) -> NDArray:
        return self.process.activity.begins(rows).sum(axis=1)
