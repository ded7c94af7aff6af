"""What all systems of sites share: their random starts, and the names of their ways to end."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.observables import OBSERVABLES
from dkqs.models.records import (
    STATE_MASK,
    Records,
    all_states,
    listed,
    record_of,
    record_of_all,
    seed_of,
    sites_of,
    sums_over_sites,
)
from dkqs.models.simulation.spaces.favouring import favouring
from dkqs.models.simulation.system import Starts, System
from dkqs.models.starts import Configuration, filling, read_lattice_start
from dkqs.numerics.threads import stop_if_abandoned
from dkqs.rules.lattice_processes import BACKGROUND

LONGEST_PERIOD = 4  # of the patterns that a rule of up to four sites can keep
STRAYS = 1.5  # sites of each other state in a nearly uniform start, so that a fifth of those have none
# The share of the background in dense starts. With more of it, a rule that needs pairs would often die out.
MOST_BACKGROUND, LEAST_BACKGROUND = 0.65, 0.15
# The attempts in which a favoured state spreads: so many at each site, or in all, which take 10 ms.
LEAST_SPREADING, SPREADING_WORK = 100, 3e5
STARVED = 1e-9  # the rate of a rival's growth, which is above 0 lest a forced step become impossible
STAGES = 16  # of the spreading; one that ends the process, or loses that state, is undone


def random_states(shares: Array, sites: int, rng: np.random.Generator) -> NDArray:
    """Draw independent sites, as [..., site], from the shares [..., state]."""
    draws = rng.random((*shares.shape[:-1], sites), np.float32)
    states = np.zeros(draws.shape, np.uint8)
    for bound in np.moveaxis(np.cumsum(shares[..., :-1], axis=-1), -1, 0):
        states += draws >= bound[..., None]
    return states


def _periodic(states: int, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    cell = rng.integers(states, size=rng.integers(1, LONGEST_PERIOD + 1, len(shape)))
    return cell[np.ix_(*(np.arange(side) % period for side, period in zip(shape, cell.shape, strict=True)))]


def dispersed_states(states: int, shape: tuple[int, ...], count: int, rng: np.random.Generator) -> NDArray:
    """Draw [configuration, site]. In turn they have any shares, are nearly uniform, or periodic."""
    sites = int(np.prod(shape))
    shares = rng.dirichlet(np.ones(states), count)
    shares[1::3] = STRAYS + sites * np.eye(states)[rng.integers(states, size=len(shares[1::3]))]
    rows = random_states(shares / shares.sum(axis=1, keepdims=True), sites, rng)
    for row in rows[2::3]:
        row[:] = _periodic(states, shape, rng).ravel()
    return rows


class SiteSystem(System):
    """Sites with states. Unless a subclass says otherwise, its records are those of `records.py`."""

    observables = OBSERVABLES

    def __init__(self, process: Any, L: int, source: np.random.BitGenerator) -> None:
        super().__init__(process, L, source)
        self.names = process.states
        self.ways_to_end = 2 ** len(self.names)
        self.longest_record = self.sites

    @property
    def shape(self) -> tuple[int, ...]:
        return self.process.shape(self.L)

    def name_of_ending(self, ending: int) -> str:
        return self.process.name_of_ending(self.process.states, ending)

    def record_of(self, states: NDArray) -> NDArray:
        """Make a record from the state of every site."""
        return record_of_all(states)

    def states_of(self, record: NDArray) -> NDArray:
        return all_states(record, self.sites)

    def records_of(self, states: NDArray) -> Records:
        """Make a record from each row of states [row, site]."""
        rows, sites = np.nonzero(states)
        return Records(record_of(sites, states[rows, sites]), np.searchsorted(rows, range(len(states) + 1)))

    def states_of_each(self, records: Records) -> NDArray:
        """Write out the states [record, site]."""
        states = np.zeros((records.size, self.sites), np.uint8)
        rows = np.arange(records.size).repeat(np.diff(records.starts))
        states[rows, sites_of(records.pool)] = records.pool & STATE_MASK
        return states

    def _totals(self, records: Records) -> Array:
        occupied = np.diff(records.starts)
        further = sums_over_sites(records, np.eye(len(self.names))[2:, None])
        return np.column_stack([self.sites - occupied, occupied - further.sum(axis=1), further])

    def measures(self, records: Records, site_weights: Array) -> Array:
        return self._totals(records)

    def useful_measures(self, values: Array) -> NDArray:
        """Leave out the background if it only mirrors the one other state."""
        return np.append(len(self.names) > 2, super().useful_measures(values[:, 1:]))

    def in_sector(self, states: NDArray) -> NDArray:
        """Clear the sites of random starts [..., site] that the QS state cannot hold with the rest."""
        return states

    def places_in_sector(self) -> NDArray:
        """Mark the sites among which the densities of `start` are shared out for the QS state."""
        return self.process.open_to(self.process.densities, self.L)

    def seeds(self, count: int, rng: np.random.Generator, among: Any = True) -> Records:
        if not self.process.densities:
            return listed([seed_of(self.process, self.L)] * count)
        is_open = self.places_in_sector()
        return listed(
            [self.record_of(self.in_sector(self._at_densities(is_open, rng))) for _ in range(count)]
        )

    def _at_densities(self, is_open: NDArray, rng: np.random.Generator) -> NDArray:
        totals = self.process.totals_at_start(np.count_nonzero(is_open))
        states = np.zeros(self.sites, np.uint8)
        states[is_open] = rng.permutation(np.arange(len(self.names), dtype=np.uint8).repeat(totals))
        return states

    def own_start(self, rng: np.random.Generator) -> NDArray:
        return self.record_of(self._at_densities(self.process.open_to(self.process.densities, self.L), rng))

    def dispersed(self, count: int, rng: np.random.Generator) -> Records:
        if self.process.has_start:  # any other configuration may lie in another sector
            return self.seeds(count, rng)
        rows = self.in_sector(dispersed_states(len(self.names), self.shape, count, rng))
        return listed(list(map(self.record_of, rows)))

    def dense_start(self, rank: float, rng: np.random.Generator) -> NDArray | None:
        if self.process.has_start:
            return None
        others = len(self.names) - 1
        background = MOST_BACKGROUND + rank * (LEAST_BACKGROUND - MOST_BACKGROUND)
        shares = np.array([background, *[(1 - background) / others] * others])
        return self.record_of(self.in_sector(random_states(shares, self.sites, rng)))

    @classmethod
    def needs_other_starts(cls, process: Any) -> bool:
        """A `start` may lack a mutant that lasts longer, and a random one hold one that dooms the rest."""
        return len(process.states) > 2 or bool(process.has_start)

    def other_start(self, start: NDArray, turn: int, attempts: float) -> NDArray:
        if self.process.has_start:
            return self._far_from(start, 1 + turn % (len(self.names) - 1), attempts)
        return self._with_fewer_states(start, turn)

    def _far_from(self, start: NDArray, state: int, attempts: float) -> NDArray:
        """Let this state spread, and then the others die out, as far as the rule's moves allow."""
        attempts = min(attempts, max(LEAST_SPREADING, SPREADING_WORK / self.sites))
        for of_rivals in [1.0, STARVED][: len(self.names) - 1]:  # a lone state has none
            system = type(self)(favouring(self.process, state, of_rivals), self.L, self.source)
            for _ in range(STAGES):
                stop_if_abandoned()
                system.load(start)
                had_none = not system.totals[state]
                has_ended = system.run(system.whole(attempts * system.attempt_time / STAGES))
                if not has_ended and (had_none or system.totals[state]):
                    start = system.record
        return start

    def _with_fewer_states(self, start: NDArray, turn: int) -> NDArray:
        """Replace each state but the background by the others in turn, and then all by each."""
        others = np.arange(1, len(self.names))
        choices = [*(others[others != state] for state in others), *others[:, None]]
        kept = choices[turn % len(choices)]
        states = self.states_of(start)
        is_left_out = ~np.isin(states, [BACKGROUND, *kept])
        states[is_left_out] = self.rng.choice(kept, np.count_nonzero(is_left_out))
        self.load(fewer := self.record_of(self.in_sector(states)))
        return start if self.has_ended else fewer

    def why_no_start(self) -> str:
        if not self.process.has_start:
            return super().why_no_start()
        return f"the process has ended at its start {self.process.start_in_words}, or cannot change there"

    def starts_of(self, initial: Any) -> Starts:
        start = read_lattice_start(initial, self.process, self.L)
        if start is None:
            return Starts(None)
        return Starts(start.record) if isinstance(start, Configuration) else Starts(None, start)

    def random_starts(self, N: int, rng: np.random.Generator) -> Iterator[NDArray]:
        counted = np.flatnonzero(self.process.is_counted).astype(np.uint8)
        is_open = self.process.open_to(self.process.is_counted, self.L)
        candidates = self.sites if is_open.all() else np.flatnonzero(is_open)
        while True:
            chosen = rng.choice(counted, N)
            places = rng.choice(candidates, N, replace=False, shuffle=False)
            if filling(self.process) == BACKGROUND:  # so that a seed costs nothing on a large graph
                yield np.sort(record_of(places, chosen))
            else:
                states = np.full(self.sites, filling(self.process), np.uint8)
                states[places] = chosen
                yield record_of_all(states)
