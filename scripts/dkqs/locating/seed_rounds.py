"""Ever better thresholds from seeds that spread on a lattice.

The method is that of Grassberger and de la Torre, Ann. Phys. 122, 373 (1979), fitted by `fss.spreading`.
Each *round* runs at the threshold of the one before, with more work and longer runs.
"""

import math
from typing import NamedTuple

import numpy as np

from dkqs.cautions import Caution
from dkqs.fss.fit import Estimate
from dkqs.fss.spreading import NUMBER, ROUGH, SeedFit, fit_seeds
from dkqs.fss.time_scaling import covering, differ, weighted_mean
from dkqs.locating.classes import UniversalityClass
from dkqs.locating.family import Family, rounded
from dkqs.locating.runs import TIMES, Effort, slowness
from dkqs.locating.seeds import Spreading, spreading_at
from dkqs.rules.processes import OnSites

LEAST_WORK, FIRST_WORK = 0.1, 1.5  # seconds of the first round
GROWTH, LEAST_GROWTH = 6, 1.5  # of the work; with less, a further round is not worth it
BEYOND_NEED = 1.3  # on the work that tol seems to need, since the last round's error is rough
# The noise of ln N at the last time, in a round of one second, and the power of the work with which it falls.
# The error of p_c hardly depends on that choice, but long runs show a slow crossover, and need a close p.
NOISE, NOISE_FALL = 0.035, 0.2
NOISE_POWER = 1.75  # 1 + theta + delta, with which its square grows with time at a given work
# In continuous time and in steps, which are longer. Over a shorter span, corrections mimic any threshold.
SHORTEST_RUN, SHORTEST_STEPS = 768, 192
SEED_TIMES = np.append([4, 6, 8], TIMES)
LEAST_LENGTHENING, MOST_LENGTHENING = 2, 6  # of the runs from round to round, if noise and room allow it
MOST_TIMES = 22  # the earlier ones of a longer run would only be cut
# The change of ln N at the last time between the runs and p_c: the most that is planned, that a fit which is
# linear in p can bear, and by which p moves at once.
PLANNED_MISS, LARGEST_MISS, LONGEST_MOVE = 0.2, 0.5, 1.0
FRONT = 0.85  # a theta beyond any threshold's; deep in the active phase the curves are power laws too
MOST_TRIES = 8  # of the first round, to get near the threshold


class SeedRound(NamedTuple):
    runs: Spreading
    rough: SeedFit | None
    free: SeedFit | None
    fit: SeedFit | None  # the same, or with the exponents that are assumed
    work: float

    @property
    def is_reliable(self) -> bool:
        """Whether the free fit holds, and found a threshold that is close to the runs."""
        curves = self.runs.curves
        if self.rough is None or self.free is None or not math.isfinite(self.free.quality):
            return False
        if self.rough.theta.value > FRONT:
            return False
        value, error = self.rough.p_c
        return max(abs(value - curves.p), error) * curves.sensitivity < LARGEST_MISS


class BySeeds(NamedTuple):
    """A threshold, and the last sound round."""

    p_c: Estimate
    cautions: list[Caution]
    last: SeedRound


def shortest_run(process: OnSites) -> float:
    return (SHORTEST_RUN if process.is_continuous else SHORTEST_STEPS) * slowness(process)


def _round(
    family: Family,
    centre: Estimate,
    time: float,
    work: float,
    assumed: UniversalityClass | None,
    effort: Effort,
) -> SeedRound:
    lowest, highest = family.all_values[[0, -1]]
    margin = min(centre.error, (highest - lowest) / 4)
    p = rounded(np.clip(centre.value, lowest + margin, highest - margin), margin)
    runs = spreading_at(family, p, SEED_TIMES[time >= SEED_TIMES][-MOST_TIMES:], work, effort)
    free = fit = fit_seeds(runs.curves)
    if assumed:
        fit = fit_seeds(runs.curves, delta=assumed.estimate("delta"), theta=assumed.estimate("theta"))
    return SeedRound(runs, fit_seeds(runs.curves, forms=ROUGH), free, fit, work)


def _next_centre(last: SeedRound, before: Estimate) -> Estimate:
    """Move towards the round's threshold, no further than its fit can see."""
    if last.rough is None:
        return before
    curves = last.runs.curves
    reach = LONGEST_MOVE / curves.sensitivity
    value, error = last.rough.p_c
    moved = Estimate(float(np.clip(value, curves.p - reach, curves.p + reach)), min(error, reach))
    # Shorter runs count for as much as they agree.
    return weighted_mean([moved, Estimate(before.value, max(before.error, abs(moved.value - before.value)))])


def _next_time(last: SeedRound, error: float, work: float) -> float:
    """Choose the longest runs that are not too noisy or too wide, and for which p is close enough."""
    curves = last.runs.curves
    noise = curves.curve(NUMBER).errors[-1] * math.sqrt(last.work / work)
    by_noise = (NOISE * work**-NOISE_FALL / noise) ** (2 / NOISE_POWER)
    by_miss = PLANNED_MISS / (error * curves.sensitivity)  # which grows at most as the time, and so does R
    return curves.t[-1] * min(by_noise, max(LEAST_LENGTHENING, by_miss), last.runs.room, MOST_LENGTHENING)


def _next_work(last: float, needed: float, left: float) -> float:
    """Choose the next work on a ladder of equal factors, which ends at what is needed or what is left."""
    goal = min(needed, left)
    rungs = max(1, round(math.log(goal / last) / math.log(GROWTH)))
    if rungs > 1:
        goal = min(needed, left * (1 - 1 / GROWTH))
    return last * (goal / last) ** (1 / rungs)


def _threshold_of(rounds: list[SeedRound]) -> BySeeds | None:
    """Join the last two sound rounds, unless they disagree."""
    sound = [one for one in rounds if one.is_reliable]
    if len(sound) < 2:
        return None
    earlier, latest = (one.fit.p_c for one in sound[-2:] if one.fit)
    if differ(earlier, latest):
        text = f"shorter runs give {earlier.value:.7g}, and disagree; the error covers both"
        return BySeeds(covering(latest, earlier), [Caution("estimates_disagree", text)], sound[-1])
    return BySeeds(weighted_mean([earlier, latest]), [], sound[-1])


def by_seeds(
    family: Family,
    start: Estimate,
    tol: float,
    most_work: float,
    assumed: UniversalityClass | None,
    effort: Effort,
) -> BySeeds | None:
    """Run rounds until tol is met or the work is spent. Return None unless two of them are sound."""
    end = effort.spent + most_work
    work = float(np.clip(most_work / GROWTH**2, LEAST_WORK, FIRST_WORK))
    centre = start
    time = shortest = shortest_run(family.at(start.value))
    rounds: list[SeedRound] = []
    while True:
        last = _round(family, centre, time, work, assumed, effort)
        rounds.append(last)
        centre = _next_centre(last, centre)
        found = _threshold_of(rounds)
        left = end - effort.spent
        if (found and found.p_c.error <= tol) or (len(rounds) > 1 and left < LEAST_GROWTH * work):
            return found
        if last.free and len(rounds) < MOST_TRIES and not any(one.is_reliable for one in rounds):
            work *= LEAST_GROWTH
            continue
        error = found.p_c.error if found else centre.error
        needed = max(BEYOND_NEED * work * (error / tol) ** 2, LEAST_GROWTH * work)
        work = _next_work(work, needed, max(left, work))
        if last.free:
            time = max(shortest, _next_time(last, centre.error, work))
