"""Ever better thresholds from ever longer strips. One strip gives every even size up to its own."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.fss.correction_series import design, ensemble_fit, least_squares
from dkqs.fss.fit import Estimate, Fit
from dkqs.fss.sequences import consensus
from dkqs.models.mps import grown
from dkqs.rules.processes import Lattice


class Stage(NamedTuple):
    L: int
    states: int
    fewer_states: int  # for the error of the truncation


STAGES = (Stage(48, 34, 24), Stage(80, 48, 34), Stage(128, 66, 48), Stage(160, 90, 66))
NAMES = ("p_c", "z", "beta_over_nu", "nu_perp")
STEP = 4e-6  # of p, for the slope: its square is below every other error
OMEGAS = np.arange(0.85, 1.4, 0.1)  # a strip cannot tell this correction from that of its ends, 1/L
SMALLEST_SHARES = (1 / 8, 1 / 6, 1 / 5, 1 / 4)  # of the largest size, for the smallest one of a fit
FEWEST_SITES = 10
MOST_ROUNDS = 12
# In ln tau of the longest strip: how far one round may move p, and how little the last one must.
LONGEST_MOVE, LINEAR_MOVE = 0.25, 0.01


def _samples(process: Lattice, L: int, states: int) -> Array:
    """The rows L, ln tau and -ln rho."""
    samples = grown(process, L, states).strip.samples
    sizes = range(FEWEST_SITES, L + 1, 2)
    return np.array(
        [(size, samples[size].log_tau, math.log(size / samples[size].mean_N)) for size in sizes]
    ).T


def _member(values: Array, slopes: Array, omega: float, higher: tuple[float, ...], terms: int) -> list[float]:
    """The values of NAMES, with p_c relative to the p of `values`."""
    L, log_tau, minus_log_rho = values
    found = least_squares(np.column_stack([-slopes[1], design(L, np.array([1, omega, *higher]))]), log_tau)[0]
    # These two have fewer digits, and so bear fewer terms.
    of_density, of_slope = (design(L, np.array([omega, *higher[:count]])) for count in (terms, terms + 1))
    beta_over_nu = least_squares(of_density, minus_log_rho + found[0] * slopes[2])[0][0]
    return [found[0], found[1], beta_over_nu, 1 / least_squares(of_slope, np.log(np.abs(slopes[1])))[0][0]]


def _ensemble(below: Array, above: Array, step: float) -> tuple[Array, Array]:
    """The members, and the smallest size of each."""
    values, slopes = (above + below) / 2, (above - below) / (2 * step)
    L, found, smallest = values[0], [], []
    z = _member(values, slopes, OMEGAS[0], (2, 3), 1)[1]
    for share, omega, higher, terms in product(SMALLEST_SHARES, OMEGAS, [(2, 3, 4), (z, 2, 3)], (1, 2)):
        used = share * L[-1] <= L
        found.append(_member(values[:, used], slopes[:, used], omega, higher, terms))
        smallest.append(L[used][0])
    return np.array(found), np.array(smallest)


def _fitted(at: Callable[[float], Lattice], centre: float, stage: Stage) -> tuple[Fit, float]:
    """The fit, and the range of p over which ln tau of the longest strip changes by 1."""
    step = STEP * centre
    (below, above), coarse = (
        [_samples(at(centre + shift), stage.L, states) for shift in (-step, step)]
        for states in (stage.states, stage.fewer_states)
    )
    found, smallest = _ensemble(below, above, step)
    truncation = np.median(found - _ensemble(coarse[0], coarse[1], step)[0], axis=0)
    found[:, 0] += centre
    estimates = {}
    for name, members, change in zip(NAMES, found.T, truncation, strict=True):
        value, scatter = consensus(members)
        estimates[name] = Estimate(value, math.hypot(scatter, change))
    table = pd.concat(
        pd.DataFrame({"L": rows[0], "p": centre + shift, "log_tau": rows[1]}).iloc[:: -(stage.L // 16)]
        for rows, shift in ((below, -step), (above, step))
    )
    return ensemble_fit(table, estimates, found, smallest), 2 * step / abs(above[1, -1] - below[1, -1])


def fits_on_strips(at: Callable[[float], Lattice], centre: float) -> Iterator[Fit]:
    """The fit is linear in p, so a stage is repeated until it is made close to its own estimate."""
    for stage in STAGES:
        for _ in range(MOST_ROUNDS):
            fit, width = _fitted(at, centre, stage)
            shift = fit.p_c - centre
            centre += float(np.clip(shift, -LONGEST_MOVE * width, LONGEST_MOVE * width))
            if abs(shift) < min(max(fit.p_c_err, STEP * centre), LINEAR_MOVE * width):
                break
        else:
            raise ConvergenceError(f"the threshold does not settle on strips of {stage.L} sites")
        yield fit
