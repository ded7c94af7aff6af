"""Lattices of any dimension, with any states."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.errors import NoQSStateError
from dkqs.models.exact.lattices.chain import LatticeChain
from dkqs.models.exact.lattices.checks import is_quick, quick_links, require_one_sector, require_room
from dkqs.models.model import Cost
from dkqs.models.records import Records, seed_of, sites_of, snapshot
from dkqs.models.simulation.kernels.lattices import attempts, bits, steps
from dkqs.models.simulation.kernels.lattices.field import (
    OF_PAIRS,
    WORK,
    Lattice,
    counting_of,
    empty_field,
    mark_counted,
)
from dkqs.models.simulation.kernels.lattices.geometry import Slots, geometry_of
from dkqs.models.simulation.kernels.lattices.moves import EVERY_SITE, attempts_of, with_score
from dkqs.models.simulation.spaces.sites import SiteSystem
from dkqs.models.simulation.spread import Spread, no_spread, spread_around
from dkqs.numerics.chain import Chain
from dkqs.numerics.classes import NOTHING_LASTS
from dkqs.numerics.result import Result
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.processes import WIDEST
from dkqs.rules.sectors import copies, in_first_copy

# Nominal, fitted to timed runs: an attempt or an update of a site, and each neighbour that it counts.
SECONDS_AN_ATTEMPT, SECONDS_AN_UPDATE, SECONDS_A_NEIGHBOUR = 2.6e-8, 1.2e-8, 1.5e-9
SECONDS_A_SCORE = 4e-9
HEADROOM = 1.1  # a failure that is nearly impossible would have a huge score
SLOWER = 1.6  # with more than two states, or for the scattered updates of a seed; see benchmarks/effort.py
LARGEST_SIDE = 16  # of a quick lattice, which a ring of two states has
MOST_STATES = 1200  # of a chain whose modes take a second


def _has_room(process: LatticeProcess, L: int) -> bool:
    try:
        require_room(process, L)
    except ValueError:
        return False
    return True


def _small_side_like(process: LatticeProcess, L: int) -> int | None:
    """Find the largest side that is quick, with L's parity unless only a side of 2 has that."""
    if process.densities:  # which rounding would change
        return None
    sides = [side for side in range(2, min(L, LARGEST_SIDE) + 1) if _has_room(process, side)]
    quick = [side for side in sides if is_quick(process, side)]
    return max(quick, key=lambda side: (side > 2 and side % 2 == L % 2, side), default=None)


class LatticeSystem(SiteSystem):
    """Without `uses_words`, all its random numbers are those of `rng`."""

    process: LatticeProcess

    def __init__(self, process: Any, L: int, source: np.random.BitGenerator, uses_words: bool = True) -> None:
        super().__init__(process, L, source)
        slots = self._slots = Slots(process.lattice)
        counting = counting_of(process, slots)
        engine: Any
        if process.is_continuous:
            engine = attempts_of(process, slots)
            self.kernels = attempts.KERNELS[engine.shape]
            self.attempt_time = 1 / (engine.rates[EVERY_SITE] + engine.rates[1:].max() or 1)
            self.seconds_an_attempt = SECONDS_AN_ATTEMPT * (SLOWER if len(process.states) > 2 else 1)
            self._generators = []
        else:
            engine = steps.steps_of(process, slots, L, source if uses_words else None)
            self.kernels = steps.KERNELS
            self.seconds_an_attempt = SECONDS_AN_UPDATE * (1 if uses_words else SLOWER)
            self._generators = [engine.words.work]
            if len(engine.words.inside):
                self.attempts_a_record = 64.0  # a record takes as long as some dozens of steps on words
        self.seconds_an_attempt += SECONDS_A_NEIGHBOUR * len(counting.around)
        self.has_pictures = process.lattice.dimension == 2
        self.field = empty_field(process, L)
        self.state = Lattice(
            self.field, geometry_of(process.lattice, tuple(slots.offsets), L), counting, engine
        )

    @classmethod
    def require_meaning(cls, process: LatticeProcess, L: int) -> None:
        require_room(process, L)

    @classmethod
    def require_qs_state(cls, process: LatticeProcess, L: int) -> None:
        require_one_sector(process, L)
        if is_quick(process, L) and not quick_links(process, L).can_last:
            raise NoQSStateError(NOTHING_LASTS)
        if process.start and not in_first_copy(process, L, sites_of(seed_of(process, L))).all():
            raise ValueError(
                "`start` has sites in several independent copies of the lattice, of which the QS state has "
                "only one alive: leave it out, or use an odd L"
            )

    @classmethod
    def cost_of_a_step(cls, process: Any, L: int) -> Cost:
        """Estimate them, with constants that are fitted to timed runs."""
        sites = process.site_count(L)
        if process.is_continuous:
            seconds = 1.2e-8 * sites * process.total_rate
        elif bits.fits(process):
            seconds = 2e-7 + 2.5e-8 * sites / L * math.ceil(L / 64)
        else:
            seconds = 5e-8 + sites * (4e-9 + 1e-9 * len(process.surroundings.offsets))
        return super().cost_of_a_step(process, L)._replace(seconds=seconds)

    @property
    def attempts(self) -> float:
        return float(self.field.clock[WORK])

    @property
    def changing(self) -> list[NDArray]:
        return [self.field.clock, *self._generators]

    def take_integrals(self, span: float) -> dict[str, Array]:
        found = {"totals": self.field.integrals.copy(), "pairs": np.array(self.field.clock[OF_PAIRS])}
        self.field.integrals[:] = 0
        self.field.clock[OF_PAIRS] = 0
        return found

    def keep_score(self, below: Any, above: Any, span: float) -> None:
        """Sum up the score in the engine's `scoring`, given the process at two values of p, `span` apart."""
        if self.process.is_continuous:
            processes: list[Any] = [self.process, below, above]
            own, low, high = (attempts_of(one, self._slots, HEADROOM) for one in processes)
            engine: Any = with_score(own, low, high, span)
            self.kernels = attempts.KERNELS[engine.shape]
            self.seconds_an_attempt += SECONDS_A_SCORE
        else:
            lower, upper = (steps.steps_of(one, self._slots, one.width, None) for one in (below, above))
            engine = steps.with_score(self.state.engine, lower, upper, span)
        self.state = self.state._replace(engine=engine)

    def counted(self) -> NDArray:
        """Mark the sites of the patterns that N counts."""
        marks = np.zeros(self.sites, np.uint8)
        mark_counted(self.field, self.state.geometry, self.state.counting, marks)
        return marks

    def restless(self) -> NDArray:
        """Mark the sites at which something can happen, unless the process has ended."""
        marks = np.zeros(self.sites, np.uint8)
        if not self.has_ended:
            (attempts if self.process.is_continuous else steps).mark_restless(self.state, marks)
        return marks

    def in_sector(self, states: NDArray) -> NDArray:
        # `until` ties any independent copies together, so that several may last longest.
        if self.process.until or copies(self.process, self.L) == 1:
            return states
        return states * in_first_copy(self.process, self.L, np.arange(self.sites))

    def spread_from(self, record: NDArray, times: NDArray) -> Spread:
        process, lattice = self.process, self.process.lattice
        if len(record) > self.sites / 2 or any(set(pattern) == {BACKGROUND} for pattern in process.activity):
            return no_spread()
        drift = np.zeros(lattice.dimension)
        if not process.is_continuous and process.surroundings.offsets and lattice.sublattices == 1:
            drift -= np.mean(process.surroundings.offsets, axis=0)
        places = np.unravel_index(sites_of(record), self.shape)[-lattice.dimension :]
        margin = max(WIDEST, process.width)
        return spread_around(list(map(np.unique, places)), drift, times, self.L, lattice.axes, margin)

    def small_chain(self, L: int) -> Chain | None:
        if not is_quick(self.process, L):
            return None
        chain = LatticeChain(self.process, L)
        return chain if len(chain.N) <= MOST_STATES else None

    def why_classes_mislead(self, result: Result) -> Caution | None:
        if (side := _small_side_like(self.process, self.L)) is None:
            return None
        try:
            trouble = "" if quick_links(self.process, side).can_last else NOTHING_LASTS
        except NoQSStateError as error:
            trouble = str(error)
        if not trouble:
            return None
        return Caution("several_classes", f"the results may mean nothing, since at L = {side}, {trouble}")

    def smaller_sizes(self) -> list[list[int]]:
        side = _small_side_like(self.process, self.L)
        # Of independent copies, a run has only one alive.
        if not side or copies(self.process, self.L) > 1 or not quick_links(self.process, side).has_classes:
            return []
        return [[side]]

    def picture(self, past: Callable[[], Records]) -> NDArray | None:
        return snapshot(self.process, self.L, self.record) if self.process.lattice.dimension == 2 else None

    def pictures_of_route(self, records: Records, shares: Array) -> dict[str, Array]:
        """Show the trial with the largest share at each lag."""
        likeliest = np.nan_to_num(shares).argmax(axis=0) if records.size else []
        return {"snapshots": np.array([snapshot(self.process, self.L, records.at(one)) for one in likeliest])}

    def with_pictures(self, result: Result, pictures: Iterator[Any]) -> Result:
        return replace(result, snapshot=next(pictures))
