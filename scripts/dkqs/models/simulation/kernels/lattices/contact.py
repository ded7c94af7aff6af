"""The loop of `attempts` for rules of the contact process's shape, which looks far less up in tables.

In such a rule an occupied site changes by itself, or fills an empty neighbour, at constant rates. The loop
draws the same numbers as the general one, and leaves the same configuration.
"""

from typing import Any

import numpy as np
from numba import uint64

from dkqs.arrays import Array
from dkqs.models.simulation.kernels.generator import seeded_from, uniform
from dkqs.models.simulation.kernels.lattices.field import (
    SINCE_ATTEMPT,
    WORK,
    Lattice,
    close_integrals,
    has_reached_end,
    open_integrals,
)
from dkqs.models.simulation.kernels.lattices.geometry import SELF, beside, row_of
from dkqs.models.simulation.kernels.lattices.moves import NEW_STATE, SLOT, move_at, state_at, total_rate
from dkqs.numerics.jit import kernel
from dkqs.rules.lattice_processes import BACKGROUND

OCCUPIED = 1  # the other state, of two


@kernel(_nrt=False)
def run_two_states(
    lattice: Lattice, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    """Move a lattice whose N is its occupied sites, with no branch that could be mispredicted."""
    field, geometry, _, attempts = lattice
    sites = field.sites
    members = field.members[OCCUPIED]
    generator = seeded_from(rng)
    rate = attempts.rates[OCCUPIED]
    last_N = len(histogram) - 1
    N = field.totals[OCCUPIED]
    rows = field.places  # which this loop does not need; it keeps there the row of each member
    keeps_rows = rate * (stop - start) > 1  # which does not pay in the short runs of a splitting
    for member in range(N * keeps_rows):
        rows[member] = row_of(geometry, np.int64(members[member]))
    mean_wait = 1 / (rate * N)
    time = start if is_timed else start - field.clock[SINCE_ATTEMPT]
    changed_at = start
    integral = 0.0
    work = 0
    while True:
        wait = mean_wait * rng.standard_exponential() if is_timed else mean_wait
        if not time + wait <= stop:
            break
        time += wait
        work += 1
        share, generator = uniform(generator)
        slot = attempts.simple[move_at(attempts, OCCUPIED, share), SLOT]
        share, generator = uniform(generator)
        place = uint64(np.int64(share * N))
        site = np.int64(members[place])
        target = beside(geometry, site, uint64(rows[place]) if keeps_rows else row_of(geometry, site), slot)
        is_death = np.int64(slot == SELF)
        is_birth = 1 - np.int64(sites[uint64(target)])
        sites[uint64(target)] = 1 - is_death
        # A new site joins the end of the list, and the last fills the gap of a dead one. Else one stays put.
        source = uint64(np.int64(place) + is_death * (N - 1 - np.int64(place)))
        gap = uint64(np.int64(place) + is_birth * (N - np.int64(place)))
        moved, row = np.int64(members[source]), np.int64(rows[source])
        members[gap] = moved + is_birth * (target - moved)
        rows[gap] = row + is_birth * (np.int64(row_of(geometry, target)) - row)
        histogram[uint64(min(N, last_N))] += time - changed_at
        integral += N * (time - changed_at)
        N += is_birth - is_death
        changed_at = time
        mean_wait = 1 / (rate * N)
    end = stop if N else changed_at
    histogram[min(N, last_N)] += end - changed_at
    integral += N * (end - changed_at)
    field.integrals[OCCUPIED] += integral
    field.integrals[BACKGROUND] += len(sites) * (end - start) - integral
    field.totals[BACKGROUND] = len(sites) - N
    field.totals[OCCUPIED] = field.totals[-1] = N
    field.clock[SINCE_ATTEMPT] = end - time
    field.clock[WORK] += work
    return end, not N


@kernel(_nrt=False)
def run_more_states(
    lattice: Lattice, rng: Any, start: float, stop: float, histogram: Array, is_timed: bool
) -> tuple[float, bool]:
    """Move a lattice with any states, whose `until` can begin to hold only when one of them runs out."""
    field, geometry, counting, attempts = lattice
    sites, members, totals = field.sites, field.members, field.totals
    generator = seeded_from(rng)
    last_N = len(histogram) - 1
    N = totals[-1]
    total = total_rate(field, attempts)
    mean_wait = 1 / total
    time = start if is_timed else start - field.clock[SINCE_ATTEMPT]
    changed_at = start
    work = 0
    open_integrals(field, start)
    while True:
        wait = mean_wait * rng.standard_exponential() if is_timed else mean_wait
        if not time + wait <= stop:
            has_ended = not total
            break
        time += wait
        work += 1
        state = attempts.only_anchor
        if state < 0:
            share, generator = uniform(generator)
            state = state_at(field, attempts, share * total)
        share, generator = uniform(generator)
        move = move_at(attempts, state, share)
        share, generator = uniform(generator)
        place = uint64(np.int64(share * totals[uint64(state)]))
        site = np.int64(members[uint64(state), place])
        if attempts.simple[move, SLOT] == SELF:
            old = uint64(state)
            members[old, place] = members[old, uint64(totals[old] - 1)]
        else:
            site = beside(geometry, site, row_of(geometry, site), attempts.simple[move, SLOT])
            if sites[uint64(site)] != BACKGROUND:
                continue
            old = uint64(BACKGROUND)
        new = uint64(attempts.simple[move, NEW_STATE])
        sites[uint64(site)] = new
        members[new, uint64(totals[new] * (new > 0))] = site
        totals[old] -= 1
        totals[new] += 1
        field.integrals[old] += time
        field.integrals[new] -= time
        histogram[uint64(min(N, last_N))] += time - changed_at
        changed_at = time
        N += counting.is_counted[new] - counting.is_counted[old]
        total = total_rate(field, attempts)
        mean_wait = 1 / total
        if not totals[old]:
            totals[-1] = N
            if has_reached_end(field, counting):
                has_ended = True
                break
    totals[-1] = N
    end = changed_at if has_ended else stop
    histogram[min(N, last_N)] += end - changed_at
    close_integrals(field, end)
    field.clock[SINCE_ATTEMPT] = end - time
    field.clock[WORK] += work
    return end, has_ended
