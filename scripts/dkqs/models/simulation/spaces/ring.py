"""Rings of 0 and 1, whose records have a bit for each site."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.errors import NoQSStateError
from dkqs.models.exact.chains import ring_chain, ring_links
from dkqs.models.model import Cost, Point
from dkqs.models.records import Records, listed
from dkqs.models.simulation.kernels import automaton, ring_events
from dkqs.models.simulation.spaces.random_rings import random_rings
from dkqs.models.simulation.spaces.sites import SiteSystem
from dkqs.models.simulation.spread import Spread, spread_around
from dkqs.models.simulation.system import Starts
from dkqs.models.starts import read_start, seed
from dkqs.numerics.chain import Chain
from dkqs.numerics.classes import NOTHING_LASTS
from dkqs.numerics.evolution import StartingSites, as_distribution
from dkqs.numerics.result import Result
from dkqs.rules.process import Process
from dkqs.rules.processes import WIDEST, Automaton, Reactions, RingProcess
from dkqs.rules.spaces import RING

LONGEST_WITH_PAST = 10**6  # sites, of which the restart buffer still holds some hundreds of records
LARGEST_EXACT = 12  # sites, whose classes take a tenth of a second
PERIODS = (2, 3, 4)  # of the patterns that a rule of up to four sites can keep


class RingSystem(SiteSystem):
    process: RingProcess
    largest_small = 32  # a dense ring breaks into many clusters, which die one by one
    drift = 0.0  # of its sites round the ring in a step, as the kernel numbers them

    def __init__(self, process: RingProcess, L: int, source: np.random.BitGenerator) -> None:
        super().__init__(process, L, source)
        self.longest_record = (L + 31) // 32

    @classmethod
    def simulated(cls, point: Point, is_sparse: bool) -> Process:
        """Give a long ring the general form, which skips empty sites, unless words are quicker."""
        if point.L > LONGEST_WITH_PAST and (is_sparse or point.process.is_continuous):
            return point.rule.in_general_form(point.values, RING)
        return point.process

    @classmethod
    def require_qs_state(cls, process: RingProcess, L: int) -> None:
        if not ring_links(process, L).can_last:
            raise NoQSStateError(NOTHING_LASTS)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.L,)

    def record_of(self, states: NDArray) -> NDArray:
        bits = np.zeros((*np.shape(states)[:-1], 32 * self.longest_record), bool)
        bits[..., : self.L] = states
        return np.packbits(bits, axis=-1, bitorder="little").view("<u4")

    def states_of(self, record: NDArray) -> NDArray:
        return np.unpackbits(record.view(np.uint8), axis=-1, count=self.L, bitorder="little")

    def records_of(self, states: NDArray) -> Records:
        return Records(self.record_of(states).ravel(), self.longest_record * np.arange(len(states) + 1))

    def states_of_each(self, records: Records) -> NDArray:
        return self.states_of(records.pool.reshape(-1, self.longest_record))

    def measures(self, records: Records, site_weights: Array) -> Array:
        """Add the number of pairs that are not 00, which tells one long hole from many short ones."""
        words = np.zeros((records.size, self.longest_record), np.uint32)
        words[np.diff(records.starts) > 0] = records.pool[: records.starts[-1]].reshape(
            -1, self.longest_record
        )
        before = words << 1 | np.roll(words, 1, axis=1) >> 31
        before[:, 0] = words[:, 0] << 1 | words[:, -1] >> (self.L - 1) % 32 & 1
        ones, holes = (np.bitwise_count(bits).sum(axis=1, dtype=float) for bits in (words, words & ~before))
        return np.column_stack([self.L - ones, ones, ones + holes])

    def seeds(self, count: int, rng: np.random.Generator, among: Any = True) -> Records:
        return listed([self.record_of(seed(self.process.activity, self.L).values)] * count)

    def starts_of(self, initial: Any) -> Starts:
        start = read_start(initial, self.L, self.process.activity)
        if isinstance(start, StartingSites):
            return Starts(self.record_of(start.values))
        p_N = as_distribution(start, self.L)
        if p_N.ndim != 1 or len(p_N) > self.L + 1:
            raise ValueError(
                f"initial must be one N, the {self.L} sites as 0 and 1, or an array over N = 0 ... L"
            )
        return Starts(None, p_N)

    def random_starts(self, N: int, rng: np.random.Generator) -> Iterator[NDArray]:
        return map(self.record_of, random_rings(self.process.activity, self.L, N, rng))

    def spread_from(self, record: NDArray, times: NDArray) -> Spread:
        places = np.flatnonzero(self.process.activity.begins(self.states_of(record)))
        return spread_around([places], np.array([self.drift]), times, self.L, RING.axes, WIDEST)

    def small_chain(self, L: int) -> Chain | None:
        return ring_chain(self.process, L) if L <= LARGEST_EXACT else None

    def smaller_sizes(self) -> list[list[int]]:
        """Take two rings for each period, since a class may need L to be a multiple of that."""
        if not ring_links(self.process, self.L).has_classes:
            return []
        largest = [LARGEST_EXACT - (LARGEST_EXACT - self.L) % period for period in PERIODS]
        return [[L - period, L] for L, period in zip(largest, PERIODS, strict=True)]


class AutomatonSystem(RingSystem):
    kernels = automaton.KERNELS
    attempts_a_record = 64.0  # on a short ring, a record takes as long as several steps
    skips_empty_sites = False
    process: Automaton

    def __init__(self, process: Automaton, L: int, source: np.random.BitGenerator) -> None:
        super().__init__(process, L, source)
        self.state = automaton.empty_ring(process, L, source)
        self.seconds_an_attempt = self.cost_of_a_step(process, L).seconds / L
        self.drift = -(process.parents - 1) / 2  # a new site gets the number of its leftmost parent

    @classmethod
    def seed_numbers(cls, process: Automaton, L: int) -> Sequence[float]:
        return list(process.by_active_parents or process.chances)

    @classmethod
    def require_qs_state(cls, process: Any, L: int) -> None:
        super().require_qs_state(process, L)
        if process.by_active_parents and process.chances[1] == 0:
            raise ValueError(
                "the simulation needs a chance above 0 for one active parent: else no ring ever recurs"
            )

    @classmethod
    def cost_of_a_step(cls, process: Automaton, L: int) -> Cost:
        slowness = 1.0
        if not process.by_active_parents:
            slowness += len(set(process.chances) - {0, 1}) / 2
        seconds = slowness * (5e-8 + 1.4e-10 * L)  # fitted to timed runs
        return super().cost_of_a_step(process, L)._replace(seconds=seconds)

    @property
    def attempts(self) -> float:
        return self.L * self.state.sums[automaton.STEPS]

    @property
    def changing(self) -> list[NDArray]:
        return [self.state.work, self.state.sums]

    def take_integrals(self, span: float) -> dict[str, Array]:
        return _take_integrals(self.state.sums, self.L * span)

    @classmethod
    def is_attractive(cls, process: Automaton) -> bool:
        """Whether it is a Domany-Kinzel rule in which two parents do not help each other."""
        single, double = process.by_active_parents or (0, 1)
        return double <= 2 * single

    def why_classes_mislead(self, result: Result) -> Caution | None:
        if result.absorptions and self.L > LONGEST_WITH_PAST:
            text = f"so long a ring keeps too little of its past for restarts: use L <= {LONGEST_WITH_PAST:,}"
            return Caution("short_memory", text)
        return None


class ReactionSystem(RingSystem):
    kernels = ring_events.KERNELS
    seconds_an_attempt = 1.5e-8

    def __init__(self, process: Reactions, L: int, source: np.random.BitGenerator) -> None:
        super().__init__(process, L, source)
        self.state = ring_events.empty_ring(process, L)
        self.attempt_time = 1 / (process.total_rate or 1)

    @classmethod
    def seed_numbers(cls, process: Reactions, L: int) -> Sequence[float]:
        return [number for before, after, rate in process.reactions for number in (*before, after.bits, rate)]

    @classmethod
    def require_meaning(cls, process: Reactions, L: int) -> None:
        if L < WIDEST:
            raise ValueError(f"the simulation of rates needs L >= {WIDEST}; use the model 'exact'")

    @classmethod
    def cost_of_a_step(cls, process: Reactions, L: int) -> Cost:
        cost = super().cost_of_a_step(process, L)
        return cost._replace(seconds=cost.seconds * process.total_rate)

    @property
    def attempts(self) -> float:
        return self.state.sums[ring_events.WORK]

    @property
    def changing(self) -> list[NDArray]:
        return [self.state.occupied, self.state.place, self.state.sums]

    def take_integrals(self, span: float) -> dict[str, Array]:
        return _take_integrals(self.state.sums, self.L * span)


def _take_integrals(sums: Array, of_all_sites: float) -> dict[str, Array]:
    """Take the first two sums of either kernel, which are those of the ones and of their pairs."""
    ones, pairs = sums[:2]
    sums[:2] = 0
    return {"totals": np.array([of_all_sites - ones, ones]), "pairs": np.array(pairs)}
