"""One reaction after another, by Gillespie's direct method."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.generator import seeded_from, uniform
from dkqs.models.simulation.past import UNTIL_NEXT, Past, any_record, room_for_record
from dkqs.models.simulation.walker import ENDED, TIMED, UNTIMED
from dkqs.models.species.kinetics import (
    ALIVE,
    FAULT,
    Kinetics,
    counts_activity,
    ending_at,
    ending_by_until,
    formula_at,
    product_at,
    rate_at,
    size_at,
    take,
)
from dkqs.numerics.jit import kernel


class Shortcuts(NamedTuple):
    """What spares an event the formulas."""

    is_mass_action: bool  # whether no rate or size has one
    activity_changes: Array  # by each reaction, if N is linear; else empty
    ends_at_zero: bool  # whether `until` holds only where a count is 0


class Mixture(NamedTuple):
    """One community in motion."""

    kinetics: Kinetics
    shortcuts: Shortcuts
    values: Array
    rates: Array  # cumulative
    waited: Array  # its one entry is the time since the last event
    moments: Array  # [species or 1, species]: the integrals of their products over time
    endings: Array  # how often it has ended in each way


@kernel(inline="always")
def _total_rate(mixture: Mixture) -> float:
    kinetics = mixture.kinetics
    total = 0.0
    for reaction in range(len(mixture.rates)):
        if mixture.shortcuts.is_mass_action:
            total += product_at(kinetics, reaction, mixture.values)
        else:
            total += rate_at(kinetics, reaction, mixture.values)
        mixture.rates[np.uint64(reaction)] = total
    return total


@kernel(inline="always")
def _count(mixture: Mixture, histogram: Array, wait: float) -> None:
    values = mixture.values
    count = np.uint64(mixture.moments.shape[1])
    histogram[np.uint64(min(int(values[count]), len(histogram) - 1))] += wait
    for one in range(count):
        weight = wait * values[one]
        mixture.moments[count, one] += weight
        for other in range(one + np.uint64(1)):
            mixture.moments[one, other] += weight * values[other]


@kernel(inline="always")
def _happen(mixture: Mixture, reaction: int) -> int:
    """Returns the way in which `until` then ends it, or ALIVE. At a FAULT the counts stay as they were."""
    kinetics, shortcuts, values = mixture.kinetics, mixture.shortcuts, mixture.values
    count = np.uint64(kinetics.changes.shape[1])
    size = 1.0 if shortcuts.is_mass_action else size_at(kinetics, reaction, values)
    is_right = abs(size - np.round(size)) < 1e-9
    size = np.round(size)
    for species in range(count):
        after = values[species] + size * kinetics.changes[np.uint64(reaction), species]
        is_right &= (values[species] >= kinetics.needs[np.uint64(reaction), species]) & (after >= 0)
        is_right &= after <= kinetics.largest
    if not is_right:
        return FAULT
    has_zero = False
    for species in range(count):
        values[species] += size * kinetics.changes[np.uint64(reaction), species]
        has_zero |= values[species] == 0
    if len(shortcuts.activity_changes):
        values[count] += size * shortcuts.activity_changes[np.uint64(reaction)]
    else:
        values[count] = formula_at(kinetics, 2 * len(kinetics.changes), values)
    ending = ALIVE
    if has_zero or not shortcuts.ends_at_zero:
        ending = ending_by_until(kinetics, values)
    return ending if ending != ALIVE or counts_activity(kinetics, values) else FAULT


@kernel(_nrt=False)
def _run(mixture: Mixture, rng: Any, span: float, histogram: Array, is_timed: bool) -> tuple[float, int]:
    """Returns the time that is left of the span, and how it has ended.

    Averages over time need only the mean of each wait; `is_timed` draws it.
    """
    generator = seeded_from(rng)
    waited = 0.0 if is_timed else mixture.waited[0]
    mixture.waited[0] = 0.0
    while True:
        total = _total_rate(mixture)
        if not 0 < total < np.inf:
            return span, ending_at(mixture.kinetics, mixture.values) if total == 0 else FAULT
        wait = (rng.standard_exponential() if is_timed else 1.0) / total - waited
        if wait > span:
            _count(mixture, histogram, span)
            mixture.waited[0] = 0.0 if is_timed else waited + span
            return 0.0, ALIVE
        _count(mixture, histogram, wait)
        span -= wait
        waited = 0.0
        share, generator = uniform(generator)
        reaction = 0
        for earlier in range(len(mixture.rates) - 1):
            reaction += share * total >= mixture.rates[np.uint64(earlier)]
        ending = _happen(mixture, reaction)
        if ending != ALIVE:
            return span, ending


@kernel(_nrt=False)
def store(mixture: Mixture, past: Past) -> None:
    count = mixture.moments.shape[1]
    first = room_for_record(past, count)
    for species in range(count):
        past.pool[first + species] = mixture.values[species]


@kernel(_nrt=False)
def _with_restarts(
    mixture: Mixture, rng: Any, past: Past, span: float, histogram: Array, is_timed: bool
) -> int:
    """Returns their number, or FAULT."""
    absorptions = 0
    while True:
        span, ending = _run(mixture, rng, span, histogram, is_timed)
        if ending < 0:
            return absorptions if ending == ALIVE else FAULT
        absorptions += 1
        mixture.endings[ending] += 1
        take(mixture.kinetics, any_record(past, rng), mixture.values)


@kernel()
def advance(mixture: Mixture, rng: Any, past: Past, span: float, histogram: Array) -> int:
    """Run, storing the past and restarting from it. Returns the absorptions, or FAULT."""
    absorptions = 0
    while span > 0:
        stretch = min(span, past.times[UNTIL_NEXT])
        more = _with_restarts(mixture, rng, past, stretch, histogram, UNTIMED)
        if more == FAULT:
            return FAULT
        absorptions += more
        span -= stretch
        past.times[UNTIL_NEXT] -= stretch
        if past.times[UNTIL_NEXT] <= 0:
            store(mixture, past)
    return absorptions


@kernel()
def follow(mixture: Mixture, rng: Any, past: Past, lags: Array) -> tuple[NDArray, NDArray]:
    """Go on with restarts, storing nothing. Returns N after each lag, and its absorptions or FAULT."""
    N = np.zeros(len(lags), np.int64)
    absorptions = np.zeros(len(lags), np.int64)
    unused = np.zeros(1)
    for index, lag in enumerate(lags):
        absorptions[index] = _with_restarts(mixture, rng, past, lag, unused, TIMED)
        if absorptions[index] == FAULT:
            break
        N[index] = mixture.values[mixture.moments.shape[1]]
    return N, absorptions


@kernel()
def path(mixture: Mixture, rng: Any, lags: Array, found: NDArray) -> bool:
    """Write [lag, species and then N] of one run, or ENDED. Returns whether it met a FAULT."""
    found[:] = ENDED
    unused = np.zeros(1)
    for index, lag in enumerate(lags):
        _, ending = _run(mixture, rng, lag, unused, TIMED)
        if ending != ALIVE:
            return ending == FAULT
        found[index] = mixture.values[: found.shape[1]]
    return False
