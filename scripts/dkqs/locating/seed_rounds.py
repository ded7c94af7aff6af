"""A finer threshold from spreading seeds, for a rule on a lattice that is plainly directed percolation.

The method is that of Grassberger and de la Torre, Ann. Phys. 122, 373 (1979).

The number of active sites from a seed is more sensitive to p than a decay is, and has smaller corrections, so
it gives an error half as large for the same work. The rounds and their fit are as those of a decay.
"""

import math
from typing import NamedTuple

import numpy as np

from dkqs.fss.fit import Estimate
from dkqs.fss.time_scaling import Threshold, threshold, weighted_mean
from dkqs.locating.bracket import Boundary
from dkqs.locating.decay import (
    ERRORS_A_WIDTH,
    GROWTH,
    LONGEST_MOVE,
    MOST_RESCALING,
    MOST_TRIES,
    SHARES,
    SPREAD,
    WIDEST_SPREAD,
    Round,
    combined,
    is_reliable,
    spread_of,
    three_values,
)
from dkqs.locating.dimensions import priors_in
from dkqs.locating.runs import TIMES, Effort
from dkqs.locating.seeds import Spreading, can_be_seeded, spreading_at
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.universality import is_directed_percolation

FIRST_WORK = 1.5  # seconds of a round
# The noise of ln N at the last time, in a round of one second, and the power of the work with which it falls.
# The rest of the work goes into longer runs, which help p_c, while less noise helps the exponents.
NOISE, NOISE_FALL = 0.045, 0.1
NOISE_POWER = 1.75  # 1 + theta + delta, with which its square grows with time at a given work
SHORTEST_RUN = 192  # which has the fewest times that a fit takes
MORE_SENSITIVE = 2  # than a decay
BEYOND_NEED = 2  # on the work that tol seems to need, since the last round's error is rough
LEAST_GROWTH = 2  # of the work, for a further round to be worth it


class SeedRound(NamedTuple):
    runs: list[Spreading]  # at three close values of p
    fit: Threshold | None
    work: float

    @property
    def centre(self) -> float:
        _, middle, _ = self.runs
        return middle.number.p

    @property
    def width(self) -> float:
        return self.runs[-1].number.p - self.centre

    @property
    def spread(self) -> float:
        return spread_of([one.number for one in self.runs])

    @property
    def is_reliable(self) -> bool:
        return is_reliable(self.fit, [one.number for one in self.runs])


class RoundAim(NamedTuple):
    """The window and the noise that the last round suggests, for runs that end at `time`."""

    centre: Estimate
    width: float
    time: float
    noise: float  # in a round of one second
    inv_nu: Estimate | None  # of all rounds so far; the slope of one is too rough for its error to hold


def suits_seeds(boundary: Boundary) -> bool:
    """Whether a seed's threshold is that of the active phase."""
    process = boundary.active.runs.process
    if not isinstance(process, LatticeProcess) or boundary.has_two_ends:
        return False
    ends_empty = boundary.end.winner == process.states[BACKGROUND]
    return ends_empty and is_directed_percolation(process) and can_be_seeded(process)


def _round(boundary: Boundary, aim: RoundAim, work: float, effort: Effort) -> SeedRound:
    """Run the longest seeds that are not too noisy, and whose window is wide enough for what is known."""
    slope_power = priors_in(boundary.order_parameter.dimension).slope_power
    by_noise = (work * (NOISE * work**-NOISE_FALL / aim.noise) ** 2) ** (1 / NOISE_POWER)
    by_width = (aim.width / (ERRORS_A_WIDTH * aim.centre.error)) ** (1 / slope_power)
    times = TIMES[max(SHORTEST_RUN, aim.time * min(by_noise, by_width)) >= TIMES]
    width = aim.width * (aim.time / times[-1]) ** slope_power
    runs = [
        spreading_at(boundary.family, p, times, share * work, effort)
        for p, share in zip(three_values(boundary.family, aim.centre.value, width), SHARES, strict=True)
    ]
    return SeedRound(runs, threshold([one.number for one in runs], has_power=True, known=aim.inv_nu), work)


def _next_aim(aim: RoundAim, last: SeedRound) -> RoundAim:
    centre = aim.centre
    if last.fit and last.fit.p_c.error < LONGEST_MOVE * last.width:
        value, error = last.fit.p_c
        reach = LONGEST_MOVE * last.width
        centre = combined(
            centre, Estimate(float(np.clip(value, last.centre - reach, last.centre + reach)), error)
        )
    rescaling = np.clip(SPREAD / max(last.spread, 1e-9), 1 / MOST_RESCALING, MOST_RESCALING)
    _, (number, _), _ = last.runs
    noise = np.nan_to_num(number.errors[-1], nan=1.0) * math.sqrt(last.work)
    inv_nu = last.fit.inv_nu if last.fit and last.spread < WIDEST_SPREAD else aim.inv_nu
    return RoundAim(centre, last.width * float(rescaling), float(number.t[-1]), float(noise), inv_nu)


def seed_rounds(
    boundary: Boundary, decays: list[Round], tol: float, most_work: float, effort: Effort
) -> list[SeedRound]:
    """Run rounds of seeds from where the decay has got to, until tol is met or the work is spent."""
    decay = decays[-1]
    start = decay.p_c if decay.is_reliable else Estimate(decay.centre, decay.width)
    known = [one.fit.inv_nu for one in decays if one.fit and one.is_reliable]
    inv_nu = weighted_mean(known) if known else None
    work = min(FIRST_WORK, most_work / GROWTH**2)
    time = float(decay.middle.t[-1])
    aim = RoundAim(
        start, decay.width / MORE_SENSITIVE, time, NOISE * math.sqrt(work) * MORE_SENSITIVE, inv_nu
    )
    end = effort.spent + most_work
    found: list[SeedRound] = []
    while True:
        last = _round(boundary, aim, work, effort)
        found.append(last)
        aim = _next_aim(aim, last)
        needed = math.inf
        if last.fit and last.is_reliable:
            if last.fit.p_c.error <= tol and sum(one.is_reliable for one in found) > 1:
                return found
            needed = BEYOND_NEED * work * (last.fit.p_c.error / tol) ** 2
        left = end - effort.spent
        if left < LEAST_GROWTH * work:
            return found
        if not any(one.is_reliable for one in found) and len(found) < MOST_TRIES:
            continue  # it has yet to find its window
        work = _next_work(work, max(needed, LEAST_GROWTH * work), left)


def _next_work(last: float, needed: float, left: float) -> float:
    """Choose the next work on a ladder of equal factors, which ends at what is needed or what is left."""
    goal = min(needed, left)
    rungs = max(1, round(math.log(goal / last) / math.log(GROWTH + 1)))
    if rungs > 1:
        goal = min(needed, left * (1 - 1 / (GROWTH + 1)))
    return last * (goal / last) ** (1 / rungs)
