"""The exact test of classes: by the system's own chain if it is small, and else by smaller systems."""

import math
from typing import NamedTuple

import numpy as np

from dkqs.cautions import Caution
from dkqs.errors import ConvergenceError
from dkqs.models.simulation.system import ExactState, System
from dkqs.models.simulation.walker import REPLICAS, WARM_UP
from dkqs.numerics.dense import Modes
from dkqs.numerics.result import Result

ERRORS = 4.5  # by which an estimate may be off; Student's t for 16 replicas passes it once in 2,500 values
UNSEEN = 3  # events that a run may well have missed, each of which could have changed all sites
NEGLIGIBLE = 1e-4  # of the number of sites, which bounds their effect on a mean
BOUND_SLACK = 1.5  # in ln tau; at that much below its bound, a run sees no absorption once in 700,000 times
FALLING = 0.85  # the ratio of two decays, a period apart in L; a class that holds no activity has about 1
LIFETIMES_TO_LEAVE = 10  # a class, for none of the replicas to be left in it


def exact_state(system: System) -> ExactState | None:
    try:
        return system.exact_state()
    except ConvergenceError:  # the lifetime is too long to resolve
        return None


def why_off(system: System, result: Result, exact: ExactState) -> str:
    """Name the first estimate that misses its exact value, if any does."""
    found = vars(result) | result.columns_of_means()
    unseen = system.sites * min(NEGLIGIBLE, UNSEEN * system.attempt_time / result.steps)
    for name, values in exact.values.items():
        for estimate, error, value in np.broadcast(found[name], found[f"{name}_err"], values):
            is_right = abs(estimate - value) <= ERRORS * error + unseen or math.isnan(value)
            if name == "log_tau" and not result.absorptions:
                is_right = value > found["log_tau_lower_bound"] - BOUND_SLACK
            if not is_right:
                given = f"{name} = {estimate:.6g} ± {error:.2g}"
                return f"the run gives {given}, where the model exact has {value:.6g}"
    return ""


class Decays(NamedTuple):
    """Rates of a small system, or NaN."""

    behind_traps: float  # of the QS state, if a run could lose that state
    of_second_class: float


def _decays(system: System, L: int) -> Decays:
    try:
        chain = system.small_chain(L)
        modes = chain and Modes(chain)
    except (ValueError, ConvergenceError):
        modes = None
    if not modes:
        return Decays(math.nan, math.nan)
    unit = modes.rate or 1
    first = modes.decay * unit
    return Decays(first if modes.has_traps else math.nan, first + modes.gap_to_others * unit)


def _extrapolated(system: System, sizes: list[int]) -> Decays:
    """Extrapolate to the system's size from one or two smaller ones.

    A class such as the full ring alone decays at most in proportion to L. One whose decay falls with L, as
    that of two living sublattices does, is taken to go on exponentially.
    """
    larger = _decays(system, sizes[-1])
    if len(sizes) == 1:
        return larger._replace(behind_traps=math.nan)
    smaller = _decays(system, sizes[0])
    periods = (system.L - sizes[-1]) / (sizes[-1] - sizes[0])
    first = larger.behind_traps + periods * np.maximum(larger.behind_traps - smaller.behind_traps, 0)
    ratio = larger.of_second_class / smaller.of_second_class
    return Decays(first, larger.of_second_class * (ratio**periods if ratio < FALLING else 1))


def why_smaller_systems_warn(system: System, result: Result) -> Caution | None:
    """Look for a class that outlives the run but is too rare to be met, or that holds the run too long."""
    least_rate = math.exp(-result.log_tau - ERRORS * (result.log_tau_err or 0))
    warm_up = WARM_UP * result.steps / REPLICAS
    for sizes in system.smaller_sizes():
        decays = _extrapolated(system, sizes)
        if decays.behind_traps < least_rate:
            return Caution(
                "several_classes",
                "smaller systems show a class of states that outlives the run, which cannot return to it",
            )
        if not result.absorptions and decays.of_second_class * warm_up < LIFETIMES_TO_LEAVE:
            return Caution(
                "several_classes",
                "the run saw no absorption, and may still be in a class of states that it would leave for "
                "good, as when two sublattices are both alive: use the model exact, or an odd L",
            )
    return None
