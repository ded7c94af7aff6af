"""A QS simulation of a given length, in independent replicas from dispersed starts."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from dkqs import checkpoints
from dkqs.cautions import issue
from dkqs.models.backends import system_class
from dkqs.models.simulation.diagnostics import Measurement, weightiest_caution
from dkqs.models.simulation.estimates import result_of
from dkqs.models.simulation.system import System
from dkqs.models.simulation.tallies import Replica, Tally
from dkqs.models.simulation.walker import REPLICAS, WARM_UP, Fate, Walker, candidates_of, rescues
from dkqs.numerics.result import Result
from dkqs.rules.process import Process

SEGMENTS = 4  # of a replica's measurement, whose scatter is held against that of the replicas


class Ensemble(NamedTuple):
    """The replicas of one process, each with its seed."""

    process: Process
    L: int
    seeds: list[np.random.SeedSequence]

    def system(self, index: int) -> System:
        return system_class(self.process)(self.process, self.L, np.random.SFC64(self.seeds[index]))

    def spare_system(self) -> System:
        """Build a system whose random numbers are those of no replica."""
        first = self.seeds[0]
        seed = np.random.SeedSequence(first.entropy, spawn_key=(*first.spawn_key, 0))
        return system_class(self.process)(self.process, self.L, np.random.SFC64(seed))

    def starter(self, warm_up: float) -> Callable[[int], Walker]:
        """Make the function that starts a replica, for a warm-up of this length."""
        candidates = cache(lambda: candidates_of(self.spare_system()))

        def started(index: int) -> Walker:
            walker = Walker(self.system(index))
            walker.begin(index, candidates(), warm_up)
            return walker

        return started


def measure(ensemble: Ensemble, steps: int) -> Measurement:
    """Run each replica through a warm-up and its share of the steps. One that was trapped is run again."""
    system = ensemble.spare_system()
    warm_up = system.whole(WARM_UP * steps / REPLICAS)
    started = ensemble.starter(warm_up)

    def run(index: int, progress: str, rescue: Fate | None = None) -> tuple:
        """Run one replica, and return plain data."""
        is_new = not (rescue or checkpoints.recall(progress))
        walker = started(index) if is_new else Walker(ensemble.system(index))
        if rescue:
            walker.take_over(rescue)
        length = (steps + index) // REPLICAS
        times = [warm_up + system.whole(length * part / SEGMENTS) for part in range(SEGMENTS + 1)]
        tallies = walker.run_to(times, progress, f"replica {index + 1} of {REPLICAS}")
        replica = Replica.of(tallies[-SEGMENTS:])
        pace = walker.seconds / walker.time
        return tuple(replica.tally), replica.segments, walker.picture(), pace, tuple(walker.fate)

    runs = checkpoints.in_parts("replicas", run, REPLICAS)
    if trapped := rescues([Fate(*one[-1]) for one in runs]):
        runs = checkpoints.in_parts(
            "rescued",
            lambda index, progress: run(index, progress, trapped[index]) if index in trapped else runs[index],
            REPLICAS,
        )
    tallies, segments, pictures, paces, _ = zip(*runs, strict=True)
    result = result_of(system, steps, [Tally(*tally) for tally in tallies])
    return Measurement(
        system.with_pictures(result, iter(pictures)), np.array(segments), float(np.mean(paces))
    )


def simulate(ensemble: Ensemble, steps: int) -> Result:
    """Measure for so many steps, and judge the result."""
    measurement = measure(ensemble, steps)
    doubt = weightiest_caution(ensemble.spare_system(), measurement, "raise steps")
    issue([doubt] if doubt else [])
    return replace(measurement.result, relaxed=not doubt)
