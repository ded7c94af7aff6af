"""One replica of a QS simulation: its run, in calls between which it can be stored, and what it counts."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.models.simulation.restarts import Trace
from dkqs.models.simulation.spread import no_spread
from dkqs.models.simulation.walkers import Walker, is_absorbing, new_walker
from dkqs.numerics import progress
from dkqs.rules.processes import SiteProcess

REPLICAS = 16
WARM_UP = 0.25  # steps that are discarded, for each that is measured
WORK_A_CALL = 10**8  # about a second
# After the measurement each replica goes on a little, to find tau/tau_R.
FEWEST_ABSORPTIONS = 20  # with fewer, the restarts hardly shape the result
LAG = 0.4  # of the lifetime
SHORTEST_TRACE, LONGEST_TRACE = 16, 20_000  # lags; all replicas together need far more than the shortest
TRACE_SHARE, TRACE_WORK = 0.03, 40_000  # it takes this share of the steps, or a millisecond if that is more


class Tally(NamedTuple):
    """Of a part of a run."""

    histogram: NDArray  # the steps spent at each N
    absorptions: int
    pairs: float

    def plus(self, other: "Tally") -> "Tally":
        return Tally(
            self.histogram + other.histogram, self.absorptions + other.absorptions, self.pairs + other.pairs
        )

    @property
    def mean_N(self) -> float:
        return self.histogram @ np.arange(len(self.histogram)) / self.histogram.sum()


class Replica(NamedTuple):
    """Of its whole measurement."""

    histogram: NDArray
    absorptions: int
    pairs: float
    first_half_mean: float

    @classmethod
    def of_halves(cls, first: Tally, second: Tally) -> "Replica":
        return cls(*first.plus(second), first.mean_N)


def started_walker(process: SiteProcess, L: int, seed: np.random.SeedSequence) -> tuple[Walker, NDArray]:
    """On a random ring that can change, which is returned too."""
    source = np.random.SFC64(seed)
    rng = np.random.Generator(source)
    sites = np.append([True, False], rng.random(L - 2) < 0.5)
    while is_absorbing(process, sites):
        sites = rng.random(L) < rng.random()
    walker = new_walker(process, L, source)
    walker.place(sites)
    return walker, sites


def calls_length(walker: Walker, interval: float) -> float:
    """The steps of one call of the kernel, which are a whole number of intervals."""
    return interval * math.ceil(WORK_A_CALL / walker.work_a_step / interval)


def tallies_of(
    walker: Walker, interval: float, stretch: float, phases: Sequence[float], name: str, label: str
) -> list[Tally]:
    """Run through phases of these lengths, `stretch` steps at a time, from any checkpoint `name`."""
    calls = [
        (phase, min(stretch, length - number * stretch))
        for phase, length in enumerate(phases)
        for number in range(math.ceil(length / stretch))
    ]
    histograms: NDArray = np.zeros((len(phases), walker.L + 1), walker.histogram_type)
    counts: dict[str, Any] = {
        "calls": 0,
        "histograms": histograms,
        "absorptions": [0] * len(phases),
        "pairs": [0] * len(phases),
    }
    if stored := checkpoints.recall(name):
        walker.restore(stored["walker"])
        counts = stored["counts"]
    for phase, span in calls[counts["calls"] :]:
        absorptions, pairs = walker.advance(interval, span, counts["histograms"][phase])
        counts["absorptions"][phase] += absorptions
        counts["pairs"][phase] += pairs
        counts["calls"] += 1
        progress.report("%s: %.0f%%", label, 100 * counts["calls"] / len(calls))
        checkpoints.in_passing(name, lambda: {"walker": walker.state(), "counts": counts})
    return list(map(Tally, counts["histograms"], counts["absorptions"], counts["pairs"]))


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
        pieces.append(walker.follow(np.full(min(at_once, length - first), float(lag)), no_spread()))
        checkpoints.in_passing(name, lambda: {"walker": walker.state(), "pieces": pieces})
    N, survived = map(np.concatenate, zip(*pieces, strict=True))
    return Trace(N, survived, lag)


def run_for(
    process: SiteProcess, L: int, steps: int, seed: np.random.SeedSequence, name: str
) -> tuple[Replica, Trace | None]:
    """With a warm-up, and so many measured steps. `name` is that of its checkpoints."""
    warm_up = math.ceil(WARM_UP * steps)
    walker, sites = started_walker(process, L, seed)
    interval = walker.remember(sites, steps, warm_up)
    stretch = math.ceil(calls_length(walker, interval))
    phases = warm_up, steps // 2, steps - steps // 2
    label = f"replica {seed.spawn_key[-1] + 1} of {REPLICAS}"
    _, first, second = tallies_of(walker, interval, stretch, phases, name, label)
    replica = Replica.of_halves(first, second)
    return replica, trace_of(walker, steps, replica.absorptions, f"{name}.trace")
