"""Many large rings or lattices at one value of the parameter, followed in time.

All are called rings here. Time is in steps, or in the unit in which the rates add up to 1. The random
numbers follow from the value and from how many runs the search has made before, so a search is repeatable on
any number of threads.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.locating.family import Family
from dkqs.locating.order_parameters import OrderParameter, order_parameter_of
from dkqs.numerics import progress
from dkqs.rules.processes import OnSites

# Two to an octave. All are multiples of 12, so that a pattern of a short period is seen in one phase.
TIMES = 12 * np.union1d(2 ** np.arange(26), 3 * 2 ** np.arange(25))
LAG = 6  # so many of these times make a factor of 8, over which a slope against ln t is taken
TIMES_AT_ANY_COST = LAG + 1  # so that every run has a slope
USUAL_SLOWEST = 0.1  # of the total rate
MOST_BATCHES = 64  # of the rings of a run, which threads or jobs share

Start = Callable[[int, np.random.Generator], NDArray]  # of L


class RunPlan(NamedTuple):
    """The number, size and duration of the rings of a run, and what is measured on them."""

    L: int
    rings: int
    last_time: float
    most_work: float = np.inf  # after which the rings stop at an earlier time
    mask: NDArray | None = None  # the windows whose places matter,
    summary: Callable[[NDArray], Array] | None = None  # and what is kept of those; by default a length
    start: Start | None = None  # by default random


class Runs(NamedTuple):
    """The measurements of many rings at one value of the parameter."""

    p: float
    process: OnSites
    L: int
    t: NDArray
    counts: Array  # [ring, time, window]
    summaries: Array  # [ring, time, ...]
    work: float

    def first(self, count: int) -> "Runs":
        """Keep only the first `count` times."""
        return self._replace(
            t=self.t[:count], counts=self.counts[:, :count], summaries=self.summaries[:, :count]
        )

    @property
    def order_parameter(self) -> OrderParameter:
        return order_parameter_of(self.process)

    @property
    def sites(self) -> int:
        """The number of sites of one ring."""
        return self.order_parameter.sites(self.L)

    @property
    def cost(self) -> float:
        """The work of a site in a unit of time."""
        return self.work / (len(self.counts) * self.sites * self.t[-1])


@dataclass
class Effort:
    """The nominal seconds that a search may take, and has taken."""

    limit: float
    spent: float = 0.0
    runs_made: int = 0

    @property
    def left(self) -> float:
        return self.limit - self.spent


def slowness(process: OnSites) -> float:
    """Return the factor by which a rule with a slow move needs longer runs."""
    return max(1, USUAL_SLOWEST / process.slowest_rate)


def _one_ring(process: OnSites, plan: RunPlan, seed: np.random.SeedSequence) -> tuple[Array, Array, float]:
    """Run one ring, and return its counts, summaries and work as a plain tuple, which a checkpoint holds."""
    source = np.random.SFC64(seed)
    order_parameter = order_parameter_of(process)
    start = plan.start or order_parameter.random_sites
    summarise = plan.summary or order_parameter.length
    mask = np.zeros_like(order_parameter.masks[0]) if plan.mask is None else plan.mask
    ring = order_parameter.sample(start(plan.L, np.random.Generator(source)), plan.L, source)
    counts: list[Array] = []
    summaries = []
    work = 0.0
    is_absorbed = False
    times = TIMES[plan.last_time >= TIMES]
    for span in np.diff(times, prepend=0).tolist():
        if not is_absorbed:
            if len(counts) >= TIMES_AT_ANY_COST and work * plan.rings > plan.most_work:
                break
            work += ring.advance(span)
            windows, marks = ring.census(mask)
            summary = summarise(marks)
            is_absorbed = not (order_parameter.masks @ windows).all()
        counts.append(windows)
        summaries.append(summary)
    return np.array(counts), np.array(summaries), work


def seeds_of_run(p: float, count: int, effort: Effort) -> tuple[tuple, list[np.random.SeedSequence]]:
    """Return the key of the search's next run, and the seeds that it gives."""
    key = (effort.runs_made, int(np.float64(p).view(np.uint64)))
    return key, np.random.SeedSequence(0, spawn_key=key).spawn(count)


def run(family: Family, p: float, plan: RunPlan, effort: Effort) -> Runs:
    """Follow the planned rings at p, as far as all of them get. The work is added to `effort`."""
    process = family.at(p).in_unit_of_time()
    key, seeds = seeds_of_run(p, plan.rings, effort)
    batches = np.array_split(np.arange(plan.rings), min(plan.rings, MOST_BATCHES))

    def follow(batch: int, name: str) -> list[tuple[Array, Array, float]]:
        done = checkpoints.recall(name) or []
        for ring in batches[batch][len(done) :]:
            progress.report(
                "run %d of %d, with L = %d, at %s = %.6g", ring + 1, plan.rings, plan.L, family.name, p
            )
            done.append(_one_ring(process, plan, seeds[ring]))
            checkpoints.in_passing(name, lambda: done)
        return done

    sizes = plan.L, plan.rings, plan.last_time, plan.most_work, np.asarray(plan.mask).tolist()
    name = f"run{effort.runs_made}_{checkpoints.name_of(process, key, sizes)}"
    rings = chain.from_iterable(checkpoints.in_parts(name, follow, len(batches)))
    counts, summaries, works = zip(*rings, strict=True)
    effort.runs_made += 1
    effort.spent += sum(works)
    reached = min(map(len, counts))
    return Runs(
        float(p),
        process,
        plan.L,
        TIMES[:reached],
        np.array([own[:reached] for own in counts]),
        np.array([own[:reached] for own in summaries]),
        sum(works),
    )
