"""Well-mixed species by Gillespie's direct method, J. Phys. Chem. 81, 2340 (1977)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.driver import Kernels
from dkqs.models.simulation.kernels.generator import seeded_from, uniform
from dkqs.models.species.kinetics import (
    ALIVE,
    FAULT,
    Kinetics,
    counts_activity,
    ending_at,
    ending_by_until,
    formula_at,
    present_rate,
    product_at,
    size_at,
    take,
)
from dkqs.numerics.jit import kernel

WAITED, WORK, IS_FAULTY = range(3)
WEIGHT, SUM_OF_N = range(2)


class Shortcuts(NamedTuple):
    """What spares an event the formulas."""

    is_mass_action: bool  # whether no rate or size has one, unless that is a forcing
    activity_changes: Array  # by each reaction, if N is linear; else empty
    ends_at_zero: bool  # whether `until` holds only where a count is 0


class Mixture(NamedTuple):
    """The species in motion."""

    kinetics: Kinetics
    shortcuts: Shortcuts
    values: Array
    rates: Array  # cumulative
    clock: Array  # the time WAITED since the last event, the WORK so far in events, and 1 if it IS_FAULTY
    moments: Array  # [species or 1, species]: the integrals of their products over time
    season: Array  # the WEIGHT with which time counts, and the SUM_OF_N over it
    forcings: Array  # the present factor on each rate of mass action


@kernel(inline="always")
def _total_rate(mixture: Mixture) -> float:
    kinetics = mixture.kinetics
    total = 0.0
    for reaction in range(len(mixture.rates)):
        if mixture.shortcuts.is_mass_action:
            total += product_at(kinetics, reaction, mixture.values) * mixture.forcings[np.uint64(reaction)]
        else:
            total += present_rate(kinetics, reaction, mixture.values)
        mixture.rates[np.uint64(reaction)] = total
    return total


@kernel(inline="always")
def _count(mixture: Mixture, histogram: Array, wait: float) -> None:
    values = mixture.values
    count = np.uint64(mixture.moments.shape[1])
    wait *= mixture.season[WEIGHT]
    mixture.season[SUM_OF_N] += wait * values[count]
    histogram[np.uint64(min(int(values[count]), len(histogram) - 1))] += wait
    for one in range(count):
        weight = wait * values[one]
        mixture.moments[count, one] += weight
        for other in range(one + np.uint64(1)):
            mixture.moments[one, other] += weight * values[other]


@kernel(inline="always")
def _happen(mixture: Mixture, reaction: int) -> int:
    """Apply a reaction, and return the way to end or ALIVE. At a FAULT the counts stay as they were."""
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
def run(
    mixture: Mixture, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    """Move the species. After a fault of the rule they stay as they are, for the caller to name it."""
    generator = seeded_from(rng)
    waited = 0.0 if is_timed else mixture.clock[WAITED]
    mixture.clock[WAITED] = 0.0
    left = stop - start
    ending = FAULT if mixture.clock[IS_FAULTY] else ALIVE
    work = 0
    while ending == ALIVE:
        total = _total_rate(mixture)
        if not 0 < total < np.inf:
            ending = ending_at(mixture.kinetics, mixture.values)
            if ending == ALIVE and total != 0:
                ending = FAULT
            if ending != ALIVE:  # or else it waits for another season
                break
        wait = (rng.standard_exponential() if is_timed else 1.0) / total - waited
        if wait > left:
            _count(mixture, histogram, left)
            mixture.clock[WAITED] = waited + left
            break
        _count(mixture, histogram, wait)
        left -= wait
        waited = 0.0
        work += 1
        share, generator = uniform(generator)
        reaction = 0
        for earlier in range(len(mixture.rates) - 1):
            reaction += share * total >= mixture.rates[np.uint64(earlier)]
        ending = _happen(mixture, reaction)
    mixture.clock[WORK] += work
    mixture.clock[IS_FAULTY] = ending == FAULT
    return (stop, False) if ending < 0 else (stop - left, True)


@kernel(_nrt=False)
def load(mixture: Mixture, record: NDArray, time: float) -> None:
    if not mixture.clock[IS_FAULTY]:
        take(mixture.kinetics, record, mixture.values)
    mixture.clock[WAITED] = 0.0


@kernel(inline="always")
def record_size(mixture: Mixture) -> int:
    return mixture.moments.shape[1]


@kernel(_nrt=False)
def write_record(mixture: Mixture, room: NDArray) -> int:
    for species in range(record_size(mixture)):
        room[species] = mixture.values[species]
    return record_size(mixture)


@kernel(inline="always")
def totals(mixture: Mixture) -> Array:
    return mixture.values[: record_size(mixture) + 1]


@kernel(inline="always")
def ending(mixture: Mixture, totals: Array) -> int:
    return ending_at(mixture.kinetics, mixture.values)


@kernel(inline="always")
def can_go_on(mixture: Mixture) -> bool:
    return ending_at(mixture.kinetics, mixture.values) == ALIVE


KERNELS = Kernels(run, load, record_size, write_record, totals, can_go_on, ending)
