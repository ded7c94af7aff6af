"""One replica of a QS simulation: a *walker*, which is a system with its restart buffer."""

import math
from collections.abc import Sequence
from itertools import compress, cycle
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.errors import NoQSStateError
from dkqs.models.records import Records, joined, listed
from dkqs.models.simulation import restart_buffer
from dkqs.models.simulation.driver import ENDED, driver_of
from dkqs.models.simulation.restart_buffer import EVER, INTERVAL, RESTARTS
from dkqs.models.simulation.system import System
from dkqs.models.simulation.tallies import Tally
from dkqs.numerics import progress
from dkqs.numerics.threads import stop_if_abandoned

REPLICAS = 16
WARM_UP = 0.25  # time that is discarded, for each unit that is measured
SECONDS_A_CALL = 1.0  # of the kernel, after which a run can be stored or stopped
GROWTH = 16  # the most by which a call lengthens the run, since a sparse start says little of its pace
SECONDS_A_RECORD = 1.6e-7  # nominal, of a restart or of storing the past
# A replica may begin at a seed only if the warm-up has so many attempts a site, or there are so few sites.
FILLING, SURELY_FILLED = 30, 16
CANDIDATES = 256  # dispersed starts, from which the replicas of a small system choose
# A replica's own start first runs by itself, for so many attempts at each site or this share of the warm-up.
# That rids it of a huge N that soon decays, which restarts would bring back again and again.
SETTLING, SETTLING_SHARE = 100, 0.1
SETTLING_RECORDS = 5  # times as many as usual meanwhile, so that a dense start is soon out of its past
# If it ended meanwhile, it goes on with a short memory, which forgets a start far sooner than the usual one.
# That memory holds so many records, and is renewed so many times, within half of the warm-up.
FEWEST_LINEAGES, MOST_LINEAGES = 16, 1024
RENEWALS = 6  # more would let chance lose a state that lives a little longer than the rest
MOST_SEEDS = 64
MOST_COPIED = 2**18  # entries of a first buffer, which take as long as a few steps of such a system
MOST_SAMPLES = 256  # of the declared observables, in a call
# Between two replicas' numbers of lives: a ratio, and a gap between the roots, which have a noise of 0.5.
TRAPPED_RATIO, TRAPPED_GAP = 4, 4.5  # a slow relaxation or chance hardly ever gives both


class Fate(NamedTuple):
    """Where a replica has got to, and how often it has ended on the way."""

    record: NDArray
    restarts: int


def rescues(fates: Sequence[Fate]) -> dict[int, Fate]:
    """Find the replicas that are trapped in short-lived states, each with one that has lived far longer.

    Restarts from its own past would keep such a replica there for ever. So it takes over from the other,
    as a particle of a Fleming-Viot population does.
    """
    lives = 1 + np.array([one.restarts for one in fates])
    if lives.max() <= TRAPPED_RATIO * lives.min() or np.ptp(np.sqrt(lives)) <= TRAPPED_GAP:
        return {}
    is_trapped = lives > math.sqrt(lives.min() * lives.max())
    survivors = cycle(compress(fates, ~is_trapped))
    return {index: next(survivors) for index in np.flatnonzero(is_trapped).tolist()}


def _living(system: System, records: Records) -> Records:
    """Keep the records from which the process can go on, in the order of their N."""
    N = system.kept_paths(records, np.zeros(1)).N[:, 0]
    order = np.argsort(N, kind="stable")
    return records.take(order[N[order] != ENDED])


def candidates_of(system: System) -> Records | None:
    """Draw the starts of all kinds that the replicas of a small system share. A large one has none."""
    if system.sites > system.largest_small:
        return None
    return _living(system, system.dispersed(CANDIDATES, system.rng))


class Walker:
    def __init__(self, system: System) -> None:
        self.system = system
        self.buffer = restart_buffer.empty_buffer(system.longest_record)
        self.time = 0.0
        self.records_moved = 0.0  # to and from the buffer
        self._histogram = np.zeros(system.largest_N + 1)

    @property
    def seconds(self) -> float:
        """The work so far, as it would take on a usual core."""
        return self.system.seconds + SECONDS_A_RECORD * self.records_moved

    def _own_start(
        self, rank: float, candidates: Records | None, warm_up: float
    ) -> tuple[NDArray, Records | None]:
        """Choose a start whose N rises with the rank, and return it with the candidates, if there are any."""
        system = self.system
        fillable = max(SURELY_FILLED, warm_up / system.attempt_time / FILLING)
        needs_dense = candidates is None or system.sites > fillable
        if needs_dense and (dense := system.dense_start(rank, system.rng)) is not None:
            system.load(dense)
            if not system.has_ended:
                return dense, candidates
        if candidates is None:
            candidates = _living(system, system.dispersed(REPLICAS, system.rng))
        if not candidates.size:
            raise NoQSStateError(system.why_no_start())
        place = rank + (system.rng.random() - 0.5) / REPLICAS
        return candidates.at(int(place * candidates.size)), candidates

    def _run_for(self, length: float) -> int:
        """Run with no measurement, and count the absorptions."""
        absorptions = 0
        while length > 0:
            stop_if_abandoned()
            span = self.next_span(length)
            absorptions += self.advance(span).absorptions
            length -= span
        return absorptions

    def begin(self, index: int, candidates: Records | None, warm_up: float) -> None:
        """Take the start of the replica with this index, and run through the first part of the warm-up.

        Half of its first buffer is that start, so that the replicas differ. The other half are starts of all
        kinds, lest a doomed one trap it.
        """
        system = self.system
        start, candidates = self._own_start((index + 0.5) / REPLICAS, candidates, warm_up)
        is_in_half = index % 4 in (1, 2)  # whose mean rank is that of the other half
        if is_in_half and system.needs_other_starts(system.process):
            start = system.other_start(start, index // 2, warm_up / system.attempt_time)
        system.load(start)
        system.take_integrals(0.0)
        interval = system.attempts_a_record * system.attempt_time
        settling = system.whole(min(SETTLING * system.attempt_time, SETTLING_SHARE * warm_up))
        restart_buffer.fill(self.buffer, listed([start]), system.whole(interval / SETTLING_RECORDS))
        if absorptions := self._run_for(settling):  # two records in a lifetime make full use of the past
            interval = min(interval, max(system.attempt_time, settling / absorptions / 2))
        interval = system.whole(interval)

        start = system.record
        count = np.clip(warm_up / 2 / interval / RENEWALS, FEWEST_LINEAGES, MOST_LINEAGES)
        half = math.ceil(min(count, MOST_COPIED / max(1, len(start))) / 2)
        others = candidates or _living(system, system.seeds(min(half, MOST_SEEDS), system.rng))
        chosen = 1 + system.rng.integers(max(1, others.size), size=half * (others.size > 0))
        order = system.rng.permutation(np.append(np.zeros(half, int), chosen))
        lineages = joined([listed([start]), others]).take(order)
        system.load(start)
        system.take_integrals(0.0)
        if absorptions:
            restart_buffer.fill(self.buffer, lineages, interval, most_recent=2 * half)
            self._run_for(system.whole(min(RENEWALS * 2 * half * interval, warm_up / 2)))
            lineages = restart_buffer.latest(self.buffer, 2 * half)
        restart_buffer.fill(self.buffer, lineages, interval)

    @property
    def fate(self) -> Fate:
        return Fate(self.system.record, int(self.buffer.counts[RESTARTS]))

    def take_over(self, fate: Fate) -> None:
        """Go on from where another replica has got to, and forget one's own past."""
        system = self.system
        system.load(fate.record)
        system.take_integrals(0.0)
        interval = system.whole(system.attempts_a_record * system.attempt_time)
        restart_buffer.fill(self.buffer, listed([fate.record]), interval)
        self.buffer.counts[RESTARTS] = fate.restarts

    def next_span(self, left: float) -> float:
        """Choose the length of a call, which depends on nothing but the run so far."""
        system = self.system
        if self.seconds > 0 and self.time > 0:
            span = min(GROWTH * self.time, SECONDS_A_CALL * self.time / self.seconds)
        else:
            span = SECONDS_A_CALL * system.attempt_time / (system.sites * system.seconds_an_attempt)
        return min(left, system.whole(span))

    def _declared(self, span: float) -> Array:
        """Integrate the declared observables over the last span, from the records that it has stored."""
        system = self.system
        stored = int(span / self.buffer.times[INTERVAL])
        most = math.ceil(min(MOST_SAMPLES, MOST_COPIED * MOST_SAMPLES / system.sites))
        records = restart_buffer.latest(self.buffer, stored, most) if stored else listed([system.record])
        states = np.array([system.states_of(records.at(index)) for index in range(records.size)])
        return span * np.array(
            [one.value(states, system.process, system.L).mean() for one in system.observables]
        )

    def advance(self, span: float) -> Tally:
        """Make one call of the kernel."""
        system = self.system
        endings = np.zeros(system.ways_to_end, np.int64)
        driver_of(system.kernels).advance(
            system.state, system.rng, self.buffer, span, self._histogram, endings
        )
        system.check()
        if system.process.unbounded and self._histogram[-1]:
            raise NoQSStateError(f"N grows without bound, or at least to {system.largest_N:,}")
        self.time += span
        self.records_moved += int(endings.sum()) + span / float(self.buffer.times[INTERVAL])
        integrals = system.take_integrals(span)
        if system.observables:
            integrals["declared"] = self._declared(span)
        first, last = np.flatnonzero(self._histogram != 0)[[0, -1]]
        seen = self._histogram[first : last + 1]
        tally = Tally(int(first), seen.copy(), endings, integrals)
        seen[:] = 0
        return tally

    def run_to(self, times: Sequence[float], name: str, label: str) -> list[Tally]:
        """Run until each of these times in turn, from any checkpoint `name`, with a tally for each."""
        tallies: list[Tally] = []  # the last may be unfinished
        if stored := checkpoints.recall(name):
            self.restore(stored["walker"])
            tallies = [Tally(*tally) for tally in stored["tallies"]]
        for segment, stop in enumerate(times):
            while self.time < stop:
                left = stop - self.time
                span = self.next_span(left)
                tally = self.advance(span)
                if span == left:
                    self.time = stop  # whatever the rounding
                tallies.append(tallies.pop().plus(tally) if segment < len(tallies) else tally)
                progress.report("%s: %.0f%%", label, 100 * self.time / times[-1])
                checkpoints.in_passing(
                    name, lambda: {"walker": self.saved(), "tallies": list(map(tuple, tallies))}
                )
        return tallies

    def samples(self) -> Records:
        """Take records of the QS state from the later half of its past."""
        return restart_buffer.latest(self.buffer, (self.buffer.counts[EVER] + 1) // 2)

    def picture(self) -> NDArray | None:
        """Make this replica's part of a picture of the QS state."""
        return self.system.picture(self.samples)

    def saved(self) -> dict[str, Any]:
        """Return its state as plain data, which is right until it goes on."""
        return {
            "system": self.system.saved(),
            "buffer": restart_buffer.held_arrays(self.buffer),
            "clock": (self.time, self.records_moved),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.system.restore(saved["system"])
        self.system.take_integrals(0.0)
        for own, given in zip(self.buffer, saved["buffer"], strict=True):
            own[: len(given)] = given
        self.time, self.records_moved = saved["clock"]
