"""One replica of a QS simulation: its run, in calls between which it can be stored, and what it counts."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.models.simulation.communities.walker import CommunityWalker
from dkqs.models.simulation.record_walker import RecordWalker
from dkqs.models.simulation.restarts import Trace
from dkqs.models.simulation.tallies import Replica, Tally
from dkqs.models.simulation.walker import REPLICAS, WARM_UP, WORK_A_CALL, Walker, calls_length
from dkqs.models.simulation.walkers import new_ring_walker, new_walker, random_ring
from dkqs.numerics import progress
from dkqs.rules.processes import RingProcess, Simulated

# After the measurement each replica goes on a little, to find tau/tau_R.
FEWEST_ABSORPTIONS = 20  # with fewer, the restarts hardly shape the result
LAG = 0.4  # of the lifetime
SHORTEST_TRACE, LONGEST_TRACE = 16, 20_000  # lags; all replicas together need far more than the shortest
TRACE_SHARE, TRACE_WORK = 0.03, 40_000  # it takes this share of the steps, or a millisecond if that is more


class Outcome(NamedTuple):
    """Of one replica."""

    replica: Replica
    trace: Trace | None
    snapshot: NDArray | None


def started_walker(process: Simulated, L: int, seed: np.random.SeedSequence) -> tuple[Walker, NDArray]:
    """On its first sites, which are returned too."""
    source = np.random.SFC64(seed)
    rng = np.random.Generator(source)
    if not isinstance(process, RingProcess):
        walker = new_walker(process, L, source)
        assert isinstance(walker, RecordWalker | CommunityWalker)
        return walker, walker.begin()
    # A ring is drawn before its walker takes random numbers of its own.
    sites = random_ring(process, L, rng)
    ring_walker = new_ring_walker(process, L, source)
    ring_walker.place(sites)
    return ring_walker, sites


def _with_call(walker: Walker, interval: float, span: float, earlier: Tally | None) -> Tally:
    """The tally of a phase, after one more call of the kernel."""
    histogram: NDArray = np.zeros(walker.largest_N + 1, walker.histogram_type)
    if earlier is None:
        return Tally.of_histogram(histogram, *walker.advance(interval, span, histogram))
    histogram[earlier.first : earlier.stop] = earlier.histogram
    absorptions, pairs, totals = walker.advance(interval, span, histogram)
    return Tally.of_histogram(
        histogram, earlier.absorptions + absorptions, earlier.pairs + pairs, earlier.totals + totals
    )


def tallies_of(
    walker: Walker, interval: float, stretch: float, phases: Sequence[float], name: str, label: str
) -> list[Tally]:
    """Run through phases of these lengths, `stretch` steps at a time, from any checkpoint `name`."""
    calls = [
        (phase, min(stretch, length - number * stretch))
        for phase, length in enumerate(phases)
        for number in range(math.ceil(length / stretch))
    ]
    done = 0
    tallies: list[Tally] = []  # the last may be unfinished
    if stored := checkpoints.recall(name):
        walker.restore(stored["walker"])
        done = stored["calls"]
        tallies = [Tally(*tally) for tally in stored["tallies"]]

    def state() -> dict[str, Any]:
        return {"walker": walker.state(), "calls": done, "tallies": list(map(tuple, tallies))}

    for phase, span in calls[done:]:
        earlier = tallies.pop() if phase < len(tallies) else None
        tallies.append(_with_call(walker, interval, span, earlier))
        done += 1
        progress.report("%s: %.0f%%", label, 100 * done / len(calls))
        checkpoints.in_passing(name, state)
    return tallies


def trace_of(walker: Walker, steps: float, absorptions: int, name: str) -> Trace | None:
    """After a measurement with so many steps and absorptions."""
    if absorptions < FEWEST_ABSORPTIONS:
        return None
    lag = walker.whole(LAG * steps / absorptions)
    affordable = max(TRACE_SHARE * steps, TRACE_WORK / walker.work_a_step) / lag
    length = int(min(LONGEST_TRACE, affordable))
    if length < SHORTEST_TRACE:
        return None
    at_once = math.ceil(WORK_A_CALL / walker.work_a_step / lag)
    pieces = []
    if stored := checkpoints.recall(name):
        walker.restore(stored["walker"])
        pieces = stored["pieces"]
    for first in range(len(pieces) * at_once, length, at_once):
        pieces.append(walker.follow(np.full(min(at_once, length - first), float(lag))))
        checkpoints.in_passing(name, lambda: {"walker": walker.state(), "pieces": pieces})
    N, survived, *places = map(np.concatenate, zip(*pieces, strict=True))
    return Trace(N, survived, lag, *places)


def run_for(process: Simulated, L: int, steps: int, seed: np.random.SeedSequence, name: str) -> Outcome:
    """With a warm-up, and so many measured steps. `name` is that of its checkpoints."""
    warm_up = math.ceil(WARM_UP * steps)
    walker, sites = started_walker(process, L, seed)
    interval = walker.remember(sites, steps, warm_up)
    stretch = math.ceil(calls_length(walker, interval))
    phases = warm_up, steps // 2, steps - steps // 2
    label = f"replica {seed.spawn_key[-1] + 1} of {REPLICAS}"
    _, first, second = tallies_of(walker, interval, stretch, phases, name, label)
    replica = Replica.of_halves(first, second, process)
    snapshot = walker.snapshot()
    return Outcome(replica, trace_of(walker, steps, replica.tally.absorptions, f"{name}.trace"), snapshot)
