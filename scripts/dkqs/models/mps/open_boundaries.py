"""An open strip as a ring with a wall in it, so that the simulation can move a Fleming-Viot population there.

A wall is a further state. It takes part in no move, and as a neighbour or a parent it is background.
With two parents the rows have L and L + 1 sites in turn, so the wall is two sites wide and then one.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from dkqs.models.records import Records, listed, record_of_all
from dkqs.models.simulation.diagnostics.outliving import SystemParticles
from dkqs.models.simulation.spaces.lattice import LatticeSystem
from dkqs.models.simulation.spaces.sites import dispersed_states
from dkqs.rules.conditions import NUMBER, TOTAL, Condition, Step
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess, Move, Surroundings, Transitions, Updates
from dkqs.rules.site_notation import row_of_parents
from dkqs.rules.spaces import RING

WIDE, NARROW = "|", "!"  # the names of the two states of a wall


def _is_empty(states: int) -> Condition:
    """Make the condition that no site is in any of so many states, but the background."""
    steps = [Step(NUMBER, 0)]
    for state in range(1, states):
        steps += [Step(TOTAL, state), Step("Add", 2)]
    return Condition((*steps, Step(NUMBER, 0), Step("Eq", 2)))


def _next_wall(parents: tuple[int, ...], wide: int, narrow: int) -> int | None:
    """The state of the child, if that is a part of the wall."""
    if len(parents) == 3:
        return wide if parents[1] >= wide else None
    if narrow in parents:
        return wide
    return narrow if parents == (wide, wide) else None


def _walled_updates(process: Updates) -> Updates:
    wide = len(process.states)
    count = wide + 2
    own = process.chances_by_parents()
    chances = np.zeros((count,) * own.ndim)
    for parents in product(range(count), repeat=own.ndim - 1):
        if (wall := _next_wall(parents, wide, wide + 1)) is not None:
            chances[*parents, wall] = 1
        else:
            chances[parents][:wide] = own[tuple(state if state < wide else BACKGROUND for state in parents)]
    surroundings = row_of_parents(own.ndim - 1, count)
    return replace(process, surroundings=surroundings, entries=tuple(chances.ravel().tolist()) * count)


def _walled_moves(process: Transitions) -> Iterator[Move]:
    wall = (len(process.states),)
    for move in process.strip_moves():
        rows = [(move.before, move.after)]
        for beyond in range(1, move.left + 1):
            before, after, _ = move.within(beyond, 0)
            rows.append((wall + before, wall + after))
        for beyond in range(1, move.right + 1):
            before, after, _ = move.within(0, beyond)
            rows.append((before + wall, after + wall))
        for before, after in rows:
            yield Move(tuple((place,) for place in range(len(before))), before, after, (move.rate,))


def _walled(process: Any) -> LatticeProcess:
    changed: Any
    if process.is_continuous:
        changed = replace(process, surroundings=Surroundings(), moves=tuple(_walled_moves(process)))
    else:
        changed = _walled_updates(process)
    until = _is_empty(len(process.states))
    return replace(changed, lattice=RING, states=process.states + WIDE + NARROW, until=until, has_rows=True)


class WalledStrips(SystemParticles):
    """Open strips of L sites."""

    def __init__(self, process: LatticeProcess, L: int) -> None:
        self.states = len(process.states)
        self.length = L
        has_two_parents = not process.is_continuous and process.chances_by_parents().ndim == 3
        self.wall = np.full(2 if has_two_parents else 1, len(process.states), np.uint8)
        system = LatticeSystem(_walled(process), L + len(self.wall), np.random.SFC64(0))
        super().__init__(system, L * system.seconds_an_attempt / system.attempt_time, L)
        if has_two_parents:
            self.shortest_span = 2.0

    def dispersed(self, count: int, rng: np.random.Generator) -> Records:
        rows = dispersed_states(self.states, (self.length,), count, rng)
        return listed([record_of_all(np.append(row, self.wall)) for row in rows])
