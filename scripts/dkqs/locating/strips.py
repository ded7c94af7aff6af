"""Ever better thresholds from ever longer strips. One strip gives every even size up to its own.

Two strips at close values of p give ln tau and its slope, and one linear fit gives the threshold:

    ln tau = z ln L + c + (p - p_c) d ln tau/dp + b_1/L + b_2 L^-omega + higher powers of 1/L.

There is no noise, so an error is the change under what cannot be known: the scatter over the smallest size,
omega and the higher powers, combined with the change when the strips keep fewer states.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.fss.correction_series import design, ensemble_fit, least_squares
from dkqs.fss.fit import Estimate, Fit
from dkqs.fss.sequences import consensus
from dkqs.locating.bracket import Boundary
from dkqs.locating.classes import strips_fit_percolation
from dkqs.locating.family import change_of_odds, rounded
from dkqs.locating.runs import Effort
from dkqs.models.mps.cuts import SingularCut
from dkqs.models.mps.growth import grown_with
from dkqs.models.mps.strip import Strip
from dkqs.rules.absorbing import exchanged
from dkqs.rules.processes import ONE_SITE, Automaton, SiteProcess
from dkqs.rules.time_scales import in_unit_of_time


class Stage(NamedTuple):
    L: int
    states: int
    fewer_states: int  # for the error of the truncation


class StageFit(NamedTuple):
    fit: Fit
    width: float  # the range of p over which ln tau of the longest strip changes by 1
    wants_sites: bool  # whether the corrections to scaling limit it, rather than the truncation


class OnStrips(NamedTuple):
    """The best fit that strips gave, if any."""

    fit: Fit | None
    trouble: str  # why there is none, or no better one


FIRST_STAGES = (Stage(48, 34, 24), Stage(80, 48, 34), Stage(128, 66, 48))
# Each later stage has these states, and is also longer if that is what the one before lacked.
LATER_STATES = (90, 120, 160)
LONGER = 64
LONGEST = 256
NAMES = ("p_c", "z", "beta_over_nu", "nu_perp")
STEP = 6e-6  # in the logarithm of the odds of a move, for the slope: its square is below every other error
NUDGE = 1e-9  # of p, to find how fast those odds change
OMEGAS = np.arange(0.85, 1.4, 0.1)  # a strip cannot tell this correction from that of its ends, 1/L
SMALLEST_SHARES = (1 / 8, 1 / 6, 1 / 5, 1 / 4)  # of the largest size, for the smallest one of a fit
FEWEST_SITES = 10
# How many higher corrections a series has, and the factor on its scatter. A shorter one magnifies the
# truncation less, but its bias can exceed its scatter: by half on the bond line.
SERIES = {3: 1, 2: 2, 1: 2}
SPARE_STATES = (0, 3, 6)  # now and then one number of states meets a spurious mode that the next ones do not
MOST_ROUNDS = 12
# In ln tau of the longest strip: how far one round may move p, and how little the last one must.
LONGEST_MOVE, LINEAR_MOVE = 0.25, 0.01
TOTAL_RATE = 4  # which sets the unit of time, since the tolerances of a strip are made for rates near 1
# Nominal seconds, fitted to timed strips: this times L^1.5 states^2.3, and three times that for rates.
SECONDS_A_STRIP, SLOWNESS_OF_RATES = 2e-7, 3


def as_on_strips(boundary: Boundary) -> Callable[[float], SiteProcess] | None:
    """The process with its absorbing state as the empty one; None if strips do not suit it.

    A rule that is not its own mirror image may drift off a strip. A full row may absorb on a ring, if it is
    an automaton's, since it then thaws from a strip's empty ends.
    """
    end = boundary.end.winner
    if boundary.has_two_ends or end not in ("0", "1"):
        return None

    def at(p: float) -> SiteProcess:
        process = in_unit_of_time(boundary.family.at(p), TOTAL_RATE)
        return replace(exchanged(process) if end == "1" else process, activity=ONE_SITE)  # type: ignore[type-var]

    process = at(boundary.inactive.p)
    thaws = isinstance(process, Automaton) and not process.restless[0] and not process.absorbs_patterns
    if process.is_mirror_symmetric and (process.only_empty_absorbs or thaws):
        return at
    return None


def _work(process: SiteProcess, stage: Stage) -> float:
    slowness = 1 if isinstance(process, Automaton) else SLOWNESS_OF_RATES
    return 2 * slowness * SECONDS_A_STRIP * stage.L**1.5 * (stage.states**2.3 + stage.fewer_states**2.3)


def _strip(process: SiteProcess, L: int, states: int) -> Strip:
    """All with one kind of cut, for a fit magnifies any change of it. This one is seldom unstable."""
    for more in SPARE_STATES[:-1]:
        with suppress(ConvergenceError):
            return grown_with(SingularCut, process, L, states + more).strip
    return grown_with(SingularCut, process, L, states + SPARE_STATES[-1]).strip


def _samples(process: SiteProcess, L: int, states: int) -> Array:
    """The rows L, ln tau and -ln rho."""
    samples = _strip(process, L, states).samples
    sizes = range(FEWEST_SITES, L + 1, 2)
    return np.array(
        [(size, samples[size].log_tau, math.log(size / samples[size].mean_N)) for size in sizes]
    ).T


def _member(
    values: Array, slopes: Array, omega: float, higher: tuple[float, ...], length: int, terms: int
) -> list[float]:
    """The values of NAMES, with p_c relative to the p of `values`."""
    L, log_tau, minus_log_rho = values
    corrections = design(L, np.array([1, omega, *higher[:length]]))
    found = least_squares(np.column_stack([-slopes[1], corrections]), log_tau)[0]
    # These two have fewer digits, and so bear fewer terms.
    exponents = [omega, *higher[:terms]]
    fewer = design(L, np.array(exponents))
    log_slope = np.log(np.abs(slopes[1]))
    beta_over_nu = least_squares(fewer, minus_log_rho + found[0] * slopes[2])[0][0]
    inv_nu = least_squares(fewer, log_slope)[0][0]
    # The amplitude of tau depends on p too, which corrects the slope by L^(-1/nu).
    for _ in range(2):
        inv_nu = least_squares(design(L, np.array([abs(inv_nu), *exponents])), log_slope)[0][0]
    return [found[0], found[1], beta_over_nu, 1 / inv_nu]


def _ensemble(below: Array, above: Array, step: float, length: int) -> tuple[Array, Array]:
    """The members, and the smallest size of each."""
    values = (above + below) / 2
    slopes = (above - below) / (2 * step)
    L = values[0]
    found = []
    smallest = []
    z = _member(values, slopes, OMEGAS[0], (2, 3), 2, 1)[1]
    for share, omega, higher, terms in product(SMALLEST_SHARES, OMEGAS, [(2, 3, 4), (z, 2, 3)], (1, 2)):
        used = share * L[-1] <= L
        found.append(_member(values[:, used], slopes[:, used], omega, higher, length, terms))
        smallest.append(L[used][0])
    return np.array(found), np.array(smallest)


def _step(at: Callable[[float], SiteProcess], p: float) -> float:
    """It follows the process, since a rule may be steep in its parameter, or give it an offset."""
    change = change_of_odds(at, p, NUDGE * p)
    if not change > 0:
        raise ConvergenceError("the rule does not change with its parameter")
    step = 2 * NUDGE * p * STEP / change
    return rounded(step, step)


def _fitted(at: Callable[[float], SiteProcess], centre: float, stage: Stage) -> StageFit:
    step = _step(at, centre)
    strips = [
        (at(centre + shift), stage.L, states)
        for states in (stage.states, stage.fewer_states)
        for shift in (-step, step)
    ]
    name = f"strips_{checkpoints.name_of(strips)}"
    below, above, *coarse = checkpoints.in_parts(
        name, lambda index, _: _samples(*strips[index]), len(strips), threaded=False
    )
    table = pd.concat(
        pd.DataFrame({"L": rows[0], "p": centre + shift, "log_tau": rows[1]}).iloc[:: -(stage.L // 16)]
        for rows, shift in ((below, -step), (above, step))
    )
    width = 2 * step / abs(above[1, -1] - below[1, -1])
    rounds = []
    for length, margin in SERIES.items():
        found, smallest = _ensemble(below, above, step, length)
        truncation = np.abs(np.median(found - _ensemble(coarse[0], coarse[1], step, length)[0], axis=0))
        found[:, 0] += centre
        values, scatter = np.array([consensus(members) for members in found.T]).T
        scatter[:2] *= margin  # the other two come from series of their own
        errors = np.hypot(scatter, truncation)
        estimates = dict(zip(NAMES, map(Estimate, values.tolist(), errors.tolist()), strict=True))
        rounds.append(
            StageFit(ensemble_fit(table, estimates, found, smallest), width, bool(scatter[0] > truncation[0]))
        )
    return min(rounds, key=lambda one: one.fit.p_c_err)


def _settled(
    at: Callable[[float], SiteProcess], centre: float, stage: Stage, effort: Effort
) -> tuple[StageFit, float]:
    """The fit is linear in p, so it is repeated until it is made close to its own estimate."""
    for _ in range(MOST_ROUNDS):
        work = _work(at(centre), stage)
        if work > effort.left:
            raise ConvergenceError("longer strips need more effort")
        effort.spent += work
        found = _fitted(at, centre, stage)
        shift, step = found.fit.p_c - centre, _step(at, centre)
        if abs(shift) < step / 2:
            return found, centre  # so that the next stage can reuse these strips
        centre += float(np.clip(shift, -LONGEST_MOVE * found.width, LONGEST_MOVE * found.width))
        if abs(shift) < min(max(found.fit.p_c_err, step), LINEAR_MOVE * found.width):
            return found, centre
    raise ConvergenceError(f"the threshold does not settle on strips of {stage.L} sites")


def fits_on_strips(at: Callable[[float], SiteProcess], centre: float, effort: Effort) -> Iterator[Fit]:
    for stage in FIRST_STAGES:
        found, centre = _settled(at, centre, stage, effort)
        yield found.fit
    for states in LATER_STATES:
        stage = Stage(min(stage.L + LONGER * found.wants_sites, LONGEST), states, stage.states)
        found, centre = _settled(at, centre, stage, effort)
        yield found.fit


def best_on_strips(
    at: Callable[[float], SiteProcess], start: Estimate, tol: float, effort: Effort
) -> OnStrips:
    """The fit has the corrections of directed percolation, so it counts only with those exponents."""
    fits = []
    trouble = "the longest strips are not enough"
    try:
        for stage, fit in enumerate(fits_on_strips(at, start.value, effort)):
            is_believed = strips_fit_percolation(fit.estimates)
            if is_believed:
                fits.append(fit)
            if is_believed and fit.p_c_err <= tol:
                break
            if stage and (fit.p_c_err > start.error or not is_believed):
                trouble = "the strips are too far from scaling"
                break
    except ConvergenceError as error:
        trouble = re.split("[:;] ", str(error))[0]  # what follows is advice for the user of the model
    except (ValueError, np.linalg.LinAlgError):
        trouble = "their fit breaks down"
    return OnStrips(min(fits, key=lambda fit: fit.p_c_err, default=None), trouble)
