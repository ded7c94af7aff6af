"""Many large rings at one value of the parameter, followed in time.

Time is in steps, or in the unit in which the rates add up to 1. The random numbers follow from the value and
from how many runs the search has made before, so a search is repeatable on any number of threads.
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
from dkqs.locating.windows import WINDOWS, activity_masks, census, mean_gap
from dkqs.models.simulation.large_rings import large_ring
from dkqs.numerics import progress
from dkqs.rules.processes import SiteProcess
from dkqs.rules.time_scales import in_unit_of_time

# Two to an octave. All are multiples of 12, so that a pattern of a short period is seen in one phase.
TIMES = 12 * np.union1d(2 ** np.arange(26), 3 * 2 ** np.arange(25))
LAG = 6  # so many of these times make a factor of 8, over which a slope against ln t is taken
TIMES_AT_ANY_COST = LAG + 1  # so that every run has a slope
MOST_BATCHES = 64  # of the rings of a run, which threads or jobs share
# The nominal cost of a census, as in `large_rings`: once, and for each site.
SECONDS_A_CENSUS = 2e-5
SECONDS_A_SITE = 3e-9

Start = Callable[[int, np.random.Generator], NDArray]  # of L


def random_sites(L: int, rng: np.random.Generator) -> NDArray:
    """It has every local configuration. Exactly half are 1, for a conserved surplus would stay active."""
    return rng.permutation(np.resize(np.array([0, 1], np.uint8), L))


class RunPlan(NamedTuple):
    """How many rings of which size run for how long, and what is measured on them."""

    L: int
    rings: int
    last_time: float
    most_work: float = np.inf  # after which the rings stop at an earlier time
    mask: NDArray = np.zeros(WINDOWS, bool)  # the windows whose places matter,
    summary: Callable[[NDArray], Array | float] = mean_gap  # and what is kept of those places
    start: Start = random_sites


class Runs(NamedTuple):
    """What those rings showed at one value of the parameter."""

    p: float
    process: SiteProcess
    L: int
    t: NDArray
    counts: Array  # [ring, time, window]
    summaries: Array  # [ring, time, ...]
    work: float

    def first(self, count: int) -> "Runs":
        """With only so many of the times."""
        return self._replace(
            t=self.t[:count], counts=self.counts[:, :count], summaries=self.summaries[:, :count]
        )

    @property
    def cost(self) -> float:
        """The work of a site in a unit of time."""
        return self.work / (len(self.counts) * self.L * self.t[-1])


@dataclass
class Effort:
    """The nominal seconds that a search may take, and has taken."""

    limit: float
    spent: float = 0.0
    runs_made: int = 0

    @property
    def left(self) -> float:
        return self.limit - self.spent


def _one_ring(
    process: SiteProcess, plan: RunPlan, seed: np.random.SeedSequence
) -> tuple[Array, Array, float]:
    """Its counts and its summaries at each time, and its work. A checkpoint holds only plain tuples."""
    source = np.random.SFC64(seed)
    sites = plan.start(plan.L, np.random.Generator(source))
    ring = large_ring(process, sites, source)
    masks = activity_masks(process)
    counts: list[Array] = []
    summaries = []
    work = 0.0
    is_absorbed = False
    times = TIMES[plan.last_time >= TIMES]
    for span in np.diff(times, prepend=0).tolist():
        if not is_absorbed:
            if len(counts) >= TIMES_AT_ANY_COST and work * plan.rings > plan.most_work:
                break
            work += ring.advance(span) + SECONDS_A_CENSUS + SECONDS_A_SITE * plan.L
            windows, marks = census(ring.sites, plan.mask)
            summary = plan.summary(marks)
            is_absorbed = not (masks @ windows).all()
        counts.append(windows)
        summaries.append(summary)
    return np.array(counts), np.array(summaries), work


def run(family: Family, p: float, plan: RunPlan, effort: Effort) -> Runs:
    """Follow the planned rings at p, as far as all of them get. The work is added to `effort`."""
    process = in_unit_of_time(family.at(p))
    bits_of_p = int(np.float64(p).view(np.uint64))
    key = (effort.runs_made, bits_of_p)
    seeds = np.random.SeedSequence(0, spawn_key=key).spawn(plan.rings)

    batches = np.array_split(np.arange(plan.rings), min(plan.rings, MOST_BATCHES))

    def follow(batch: int, name: str) -> list[tuple[Array, Array, float]]:
        done = checkpoints.recall(name) or []
        for ring in batches[batch][len(done) :]:
            progress.report(
                "ring %d of %d, of %d sites, at %s = %.6g", ring + 1, plan.rings, plan.L, family.name, p
            )
            done.append(_one_ring(process, plan, seeds[ring]))
            checkpoints.in_passing(name, lambda: done)
        return done

    sizes = plan.L, plan.rings, plan.last_time, plan.most_work, plan.mask.tolist()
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
