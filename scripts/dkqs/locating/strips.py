"""Ever better thresholds from ever longer strips. One strip gives every even size up to its own.

Each *stage* grows strips at two close values of p, with two numbers of states, and `strip_fit` fits them.
That fit is linear in p - p_c, so a stage is repeated until it is centred on its own result.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.fss.fit import Estimate, Fit
from dkqs.locating.bracket import Boundary
from dkqs.locating.classes import strips_fit_percolation
from dkqs.locating.family import change_of_odds, rounded
from dkqs.locating.runs import Effort
from dkqs.locating.strip_fit import StageFit, StripPair, fit_strips
from dkqs.models.mps.cuts import SingularCut
from dkqs.models.mps.growth import grown_with
from dkqs.models.mps.strip import Strip
from dkqs.rules.processes import ONE_SITE, RingProcess


class Stage(NamedTuple):
    """The length of a stage's strips, and the states that they keep."""

    L: int
    states: int
    fewer_states: int  # for the error of the truncation


class OnStrips(NamedTuple):
    """The best fit that strips gave, if any."""

    fit: Fit | None
    trouble: str  # why there is none, or no better one


FIRST_STAGES = (Stage(48, 34, 24), Stage(80, 48, 34), Stage(128, 66, 48))
# Each later stage has these states, and is also longer if that is what the one before lacked.
LATER_STATES = (90, 120, 160)
LONGER = 64
LONGEST = 256
STEP = 6e-6  # in the logarithm of the odds of a move, for the slope: its square is below every other error
NUDGE = 1e-9  # of p, to find how fast those odds change
FEWEST_SITES = 10
SPARE_STATES = (0, 3, 6)  # now and then one number of states meets a spurious mode that the next ones do not
MOST_ROUNDS = 12
LONGEST_MOVE = 0.25  # of p in one round, as the change of ln tau of the longest strip
LINEAR_MOVE = 0.01  # the same for the last round, within which the fit is linear
TOTAL_RATE = 4  # which sets the unit of time, since the tolerances of a strip are made for rates near 1
# Nominal seconds, fitted to timed strips: this times L^1.5 states^2.3, and three times that for rates.
SECONDS_A_STRIP = 2e-7
SLOWNESS_OF_RATES = 3


def as_on_strips(boundary: Boundary) -> Callable[[float], RingProcess] | None:
    """The process with its absorbing state as the empty one; None if strips do not suit it.

    A rule that is not its own mirror image may drift off a strip. A full row may absorb on a ring, if it is
    an automaton's, since it then thaws from a strip's empty ends.
    """
    end = boundary.end.winner
    is_binary_ring = isinstance(boundary.inactive.runs.process, RingProcess)
    if boundary.has_two_ends or not is_binary_ring or end not in ("0", "1"):
        return None

    def at(p: float) -> RingProcess:
        process = cast(RingProcess, boundary.family.at(p).in_unit_of_time(TOTAL_RATE))
        if end == "1":
            process = process.exchanged()
        return replace(process, activity=ONE_SITE)  # type: ignore[type-var]

    process = at(boundary.inactive.p)
    thaws = not process.is_continuous and process.empty_absorbs and not process.absorbs_patterns
    if process.is_mirror_symmetric and (process.only_empty_absorbs or thaws):
        return at
    return None


def _work(process: RingProcess, stage: Stage) -> float:
    slowness = SLOWNESS_OF_RATES if process.is_continuous else 1
    return 2 * slowness * SECONDS_A_STRIP * stage.L**1.5 * (stage.states**2.3 + stage.fewer_states**2.3)


def _strip(process: RingProcess, L: int, states: int) -> Strip:
    """Grow a strip, always with one seldom unstable kind of cut, for a fit magnifies any change of it."""
    for more in SPARE_STATES[:-1]:
        with suppress(ConvergenceError):
            return grown_with(SingularCut, process, L, states + more).strip
    return grown_with(SingularCut, process, L, states + SPARE_STATES[-1]).strip


def _samples(process: RingProcess, L: int, states: int) -> Array:
    """The rows L, ln tau and -ln rho."""
    samples = _strip(process, L, states).samples
    by_size = []
    for size in range(FEWEST_SITES, L + 1, 2):
        sample = samples[size]
        by_size.append((size, sample.log_tau, math.log(size / sample.mean_N)))
    return np.array(by_size).T


def _step(at: Callable[[float], RingProcess], p: float) -> float:
    """Choose the step in p by the change of the process, which may be steep in p, or have an offset."""
    change = change_of_odds(at, p, NUDGE * p)
    if not change > 0:
        raise ConvergenceError("the rule does not change with its parameter")
    step = 2 * NUDGE * p * STEP / change
    return rounded(step, step)


def _fitted(at: Callable[[float], RingProcess], centre: float, stage: Stage) -> StageFit:
    step = _step(at, centre)
    strips = []
    for states in (stage.states, stage.fewer_states):
        strips.append((at(centre - step), stage.L, states))
        strips.append((at(centre + step), stage.L, states))
    name = f"strips_{checkpoints.name_of(strips)}"
    below, above, coarse_below, coarse_above = checkpoints.in_parts(
        name, lambda index, _: _samples(*strips[index]), len(strips), threaded=False
    )
    pair = StripPair(below, above, centre, step)
    coarse = StripPair(coarse_below, coarse_above, centre, step)
    return fit_strips(pair, coarse, stage.L)


def _centred_fit(
    at: Callable[[float], RingProcess], centre: float, stage: Stage, effort: Effort
) -> tuple[StageFit, float]:
    """Repeat a stage until it is made close to its own estimate, since its fit is linear in p."""
    for _ in range(MOST_ROUNDS):
        work = _work(at(centre), stage)
        if work > effort.left:
            raise ConvergenceError("longer strips need more effort")
        effort.spent += work
        found = _fitted(at, centre, stage)
        shift = found.fit.p_c - centre
        step = _step(at, centre)
        if abs(shift) < step / 2:
            return found, centre  # so that the next stage can reuse these strips
        centre += float(np.clip(shift, -LONGEST_MOVE * found.width, LONGEST_MOVE * found.width))
        resolution = max(found.fit.p_c_err, step)
        if abs(shift) < min(resolution, LINEAR_MOVE * found.width):
            return found, centre
    raise ConvergenceError(f"the threshold does not settle on strips of {stage.L} sites")


def fits_on_strips(at: Callable[[float], RingProcess], centre: float, effort: Effort) -> Iterator[Fit]:
    """Yield each stage's fit. Raises ConvergenceError when one fails, or the effort cannot pay for it."""
    for stage in FIRST_STAGES:
        found, centre = _centred_fit(at, centre, stage, effort)
        yield found.fit
    for states in LATER_STATES:
        L = stage.L
        if found.wants_sites:
            L = min(L + LONGER, LONGEST)
        stage = Stage(L, states, fewer_states=stage.states)
        found, centre = _centred_fit(at, centre, stage, effort)
        yield found.fit


def best_on_strips(
    at: Callable[[float], RingProcess], start: Estimate, tol: float, effort: Effort
) -> OnStrips:
    """Find the best fit of strips. It assumes directed percolation, so it counts only with its exponents."""
    fits = []
    trouble = "the longest strips are not enough"
    try:
        for stage, fit in enumerate(fits_on_strips(at, start.value, effort)):
            is_believed = strips_fit_percolation(fit.estimates)
            if is_believed:
                fits.append(fit)
            if is_believed and fit.p_c_err <= tol:
                break
            if stage > 0 and (fit.p_c_err > start.error or not is_believed):
                trouble = "the strips are too far from scaling"
                break
    except ConvergenceError as error:
        trouble = re.split("[:;] ", str(error))[0]  # what follows is advice for the user of the model
    except (ValueError, np.linalg.LinAlgError):
        trouble = "their fit breaks down"
    return OnStrips(min(fits, key=lambda fit: fit.p_c_err, default=None), trouble)
