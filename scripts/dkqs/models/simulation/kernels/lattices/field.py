"""The state of a lattice in a simulation, and the one way in which it changes: `put`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import uint32, uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.formulas import Program, program_of, value_of
from dkqs.models.records import STATE_BITS, STATE_MASK
from dkqs.models.simulation.driver import Kernels
from dkqs.models.simulation.kernels.lattices.geometry import Geometry, Slots, beside, row_of
from dkqs.models.simulation.spread import COUNT, FARTHEST, FIRST, SECOND, Spread
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.states import LONGEST_PATTERN

# The columns of a *touch*, a counted pattern as one of its sites sees it. Slots and states alternate.
OWN_STATE, OTHERS, FIRST_OTHER = range(3)
SINCE_ATTEMPT, WORK, OF_PAIRS = range(3)


class Counting(NamedTuple):
    """What is counted on a lattice, whichever way it moves."""

    is_counted: NDArray  # 1 for each state of which a single site adds to N
    touches: NDArray
    bonds: NDArray  # slots
    around: NDArray  # the slots of the surroundings,
    weights: NDArray  # and what each adds to the code, by [that place, state]
    until: Program


class Field(NamedTuple):
    """The states of the sites, with a list of the sites in each state but the background."""

    sites: NDArray
    members: NDArray  # [state, place]
    places: NDArray  # of each site in its list; only the general loops keep them up
    totals: NDArray  # of each state, and last N
    integrals: Array  # of the states' totals over time
    clock: Array  # the time SINCE_ATTEMPT, the WORK so far in attempts or updates, and the integral of Z
    stack: Array  # for `until`


class Scoring(NamedTuple):
    """What each draw adds to a run's score, the derivative of its log-probability by a parameter."""

    of_rates: Array  # the derivative of each state's rate of attempts
    of_moves: Array  # that of the logarithm of each move's rate
    of_chances: Array  # that of the logarithm of each chance, in an array of the engine's own shape
    score: Array  # its one entry is the sum; it has none if no score is kept


NO_SCORING = Scoring(np.zeros(0), np.zeros(0), np.zeros((0, 0, 0)), np.zeros(0))


def log_slopes(below: Array, above: Array, span: float) -> Array:
    """Differentiate the logarithms of chances or rates. Those that are 0 are never drawn, and get 0."""
    return 2 * (above - below) / span / np.maximum(above + below, 1e-300)


class Lattice(NamedTuple):
    """One lattice, with all that moves it."""

    field: Field
    geometry: Geometry
    counting: Counting
    engine: Any  # the tables of continuous or of discrete time


def _touches(process: LatticeProcess, slots: Slots) -> NDArray:
    touches = []
    for pattern in (pattern for pattern in process.activity if len(pattern) > 1):
        if process.lattice.dimension > 1:
            touches += [[pattern[0], 1, slots(offset), pattern[1]] for offset in process.lattice.bond_offsets]
            continue
        for own, state in enumerate(pattern):
            others = [(slots((place - own,)), other) for place, other in enumerate(pattern) if place != own]
            touches.append([state, len(others), *np.ravel(others)])
    width = FIRST_OTHER + 2 * LONGEST_PATTERN
    return np.array([touch + [0] * (width - len(touch)) for touch in touches], np.int64).reshape(-1, width)


def counting_of(process: LatticeProcess, slots: Slots) -> Counting:
    surroundings = process.surroundings
    return Counting(
        process.is_counted.astype(np.int64),
        _touches(process, slots),
        slots.of_all(process.lattice.bond_offsets),
        slots.of_all(surroundings.offsets),
        np.array(surroundings.weights, np.int64).reshape(-1, len(process.states)),
        program_of(process.until),
    )


def _N_of_background(process: LatticeProcess, sites: int) -> int:
    N = 0
    for pattern in process.activity:
        if not any(pattern):
            is_on_bonds = len(pattern) == 2 and process.lattice.dimension > 1
            N += sites * len(process.lattice.bond_offsets) // 2 if is_on_bonds else sites
    return N


def empty_field(process: LatticeProcess, L: int) -> Field:
    """Allocate an empty lattice, whose arrays take memory only where they are used."""
    sites = process.lattice.sites(L)
    states = len(process.states)
    totals = np.zeros(states + 1, np.int64)
    totals[BACKGROUND] = sites
    totals[-1] = _N_of_background(process, sites)
    return Field(
        np.zeros(sites, np.uint8),
        np.empty((states, sites), np.int32),
        np.empty(sites, np.int32),
        totals,
        np.zeros(states),
        np.zeros(3),
        np.zeros(len(process.until.steps)),
    )


@inner_kernel()
def patterns_at(sites: NDArray, geometry: Geometry, touches: NDArray, site: int, state: int) -> int:
    """Count the longer patterns of N that would hold this site, if it were in that state."""
    row = row_of(geometry, site)
    count = 0
    for touch in range(len(touches)):
        is_there = touches[touch, OWN_STATE] == state
        for column in range(FIRST_OTHER, FIRST_OTHER + 2 * touches[touch, OTHERS], 2):
            is_there &= (
                sites[beside(geometry, site, row, touches[touch, column])] == touches[touch, column + 1]
            )
        count += is_there
    return count


@kernel(_nrt=False)
def mark_counted(field: Field, geometry: Geometry, counting: Counting, marks: NDArray) -> None:
    """Mark each site of a pattern that N counts."""
    for site, state in enumerate(field.sites):
        in_patterns = patterns_at(field.sites, geometry, counting.touches, site, np.int64(state))
        marks[site] = counting.is_counted[state] + in_patterns > 0


@kernel(inline="always")
def put(
    field: Field, geometry: Geometry, counting: Counting, site: int, before: int, state: int, time: float
) -> None:
    """Change the site's state. A caller that knows the one `before` spares the totals a wait for memory."""
    totals = field.totals
    old = uint64(before)
    new = uint64(state)
    change = counting.is_counted[new] - counting.is_counted[old]
    if len(counting.touches):
        change += patterns_at(field.sites, geometry, counting.touches, site, state)
        change -= patterns_at(field.sites, geometry, counting.touches, site, np.int64(old))
    totals[uint64(len(totals) - 1)] += change
    field.sites[uint64(site)] = state
    field.integrals[old] += time
    field.integrals[new] -= time
    # The last of the old list fills the gap, and the site joins the end of the new one. The background's
    # list is one place that nothing reads, which spares branches that could not be predicted.
    totals[old] -= 1
    last = field.members[old, uint64(totals[old] * (old > 0))]
    filler = uint32(last if old else site)
    gap = uint32(field.places[uint64(site)] * (old > 0))
    field.members[old, gap] = filler
    field.places[filler] = gap
    end = uint64(totals[new] * (new > 0))
    field.members[new, end] = site
    field.places[uint64(site)] = end
    totals[new] += 1


@kernel(inline="always")
def open_integrals(field: Field, time: float) -> None:
    """Begin the integrals. By parts, they need only the totals at the ends, and the time of each change."""
    for state in range(len(field.integrals)):
        field.integrals[state] -= time * field.totals[state]


@kernel(inline="always")
def close_integrals(field: Field, time: float) -> None:
    open_integrals(field, -time)


@kernel(inline="always")
def code_at(sites: NDArray, geometry: Geometry, counting: Counting, site: int) -> np.uint64:
    """Sum up the code of the site's surroundings."""
    row = row_of(geometry, site)
    code = 0
    for place in range(len(counting.around)):
        state = sites[uint64(beside(geometry, site, row, counting.around[place]))]
        code += counting.weights[uint64(place), uint64(state)]
    return uint64(code)


@kernel(inline="always")
def has_reached_end(field: Field, counting: Counting) -> bool:
    """Whether `until` holds."""
    operations, arguments = counting.until
    return len(operations) > 0 and value_of(operations, arguments, field.totals, field.stack) == 1


@kernel(inline="always")
def occupied(field: Field) -> int:
    """The number of sites that are not in the background."""
    return len(field.sites) - field.totals[BACKGROUND]


@inner_kernel()
def set_state(field: Field, geometry: Geometry, counting: Counting, site: int, state: int) -> None:
    """Change a site outside any integral. One compiled copy serves all that need not be fast."""
    put(field, geometry, counting, site, np.int64(field.sites[site]), state, 0.0)


@kernel(inline="always")
def _patterns_gained(sites: NDArray, geometry: Geometry, touches: NDArray, site: int, state: int) -> int:
    """Count the longer patterns that N has with the site in this state, less those with the background."""
    with_it = patterns_at(sites, geometry, touches, site, state)
    return with_it - patterns_at(sites, geometry, touches, site, np.int64(BACKGROUND))


@inner_kernel()
def clear(field: Field, geometry: Geometry, counting: Counting) -> None:
    sites, totals = field.sites, field.totals
    N = totals[-1]
    for state in range(1, len(field.integrals)):
        for site in field.members[state, : totals[state]]:
            if len(counting.touches):
                N -= _patterns_gained(sites, geometry, counting.touches, np.int64(site), state)
            sites[uint64(site)] = BACKGROUND
        N -= totals[state] * (counting.is_counted[state] - counting.is_counted[BACKGROUND])
        totals[state] = 0
    totals[BACKGROUND] = len(sites)
    totals[-1] = N


@kernel(_nrt=False)
def load(lattice: Lattice, record: NDArray, time: float) -> None:
    """Take a record. The lists get its order, so a run goes on from a stored one as it would have.

    A splitting does little else, so this fills the lists itself, several times as fast as `put` would.
    """
    field, geometry, counting, _ = lattice
    sites, totals = field.sites, field.totals
    clear(field, geometry, counting)
    for entry in record:
        site, state = uint64(entry >> STATE_BITS), uint64(entry & STATE_MASK)
        if len(counting.touches):
            totals[-1] += _patterns_gained(sites, geometry, counting.touches, np.int64(site), np.int64(state))
        place = totals[state]
        totals[state] = place + 1
        sites[site] = state
        field.members[state, uint64(place)] = site
        field.places[site] = place
    for listed in range(1, len(field.integrals)):
        totals[BACKGROUND] -= totals[listed]
        totals[-1] += totals[listed] * (counting.is_counted[listed] - counting.is_counted[BACKGROUND])
    field.clock[SINCE_ATTEMPT] = 0.0


@kernel(inline="always")
def record_size(lattice: Lattice) -> int:
    return occupied(lattice.field)


@kernel(_nrt=False)
def write_record(lattice: Lattice, room: NDArray) -> int:
    field = lattice.field
    filled = 0
    for state in range(1, len(field.integrals)):
        members, own = field.members[state], room[filled:]
        for place in range(uint64(field.totals[state])):  # which, as it cannot be negative, is vectorised
            own[place] = members[place] << STATE_BITS | state
        filled += field.totals[state]
    return record_size(lattice)


@kernel(inline="always")
def totals(lattice: Lattice) -> NDArray:
    return lattice.field.totals


@inner_kernel()
def sample_pairs(lattice: Lattice, span: float) -> None:
    """Add to the integral of Z, the bonds with neither end in the background."""
    field, geometry, counting, _ = lattice
    twice = 0
    for state in range(1, len(field.integrals)):
        for place in range(field.totals[state]):
            site = np.int64(field.members[state, place])
            row = row_of(geometry, site)
            for slot in counting.bonds:
                twice += field.sites[uint64(beside(geometry, site, row, slot))] != BACKGROUND
    field.clock[OF_PAIRS] += span * twice / 2


@inner_kernel(allocates=True)
def add_places(lattice: Lattice, spread: Spread, index: int) -> None:
    """Add each occupied site, which weighs as many of the counted patterns as hold it."""
    field, geometry, counting, _ = lattice
    L = geometry.L
    dimension = spread.origins.shape[1]
    sums = spread.sums[index]
    position = np.empty(dimension)
    for state in range(1, len(field.integrals)):
        if not (counting.is_counted[state] or len(counting.touches)):
            continue
        for site in field.members[state, : field.totals[state]]:
            weight = counting.is_counted[state]
            weight += patterns_at(field.sites, geometry, counting.touches, np.int64(site), state)
            position[:] = 0
            rest = np.int64(site)
            for axis in range(dimension - 1, -1, -1):
                rest, place = divmod(rest, L)
                distance = (place - spread.origins[index, axis] + L // 2) % L - L // 2
                sums[FARTHEST] = max(sums[FARTHEST], abs(distance))
                for direction in range(dimension):
                    position[direction] += distance * spread.axes[axis, direction]
            sums[COUNT] += weight
            for direction in range(dimension):
                along = position[direction] + rest * spread.axes[dimension, direction]
                sums[FIRST + direction] += weight * along
                sums[SECOND] += weight * along**2


def kernels_with(run: Callable, can_go_on: Callable) -> Kernels:
    """Complete the kernels of one kind of time."""
    return Kernels(
        run, load, record_size, write_record, totals, can_go_on, sample=sample_pairs, add_places=add_places
    )
