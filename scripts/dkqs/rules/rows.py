"""A process in one dimension as patterns in a row, which is what the kernels for rings and strips take."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from dkqs.arrays import Array
from dkqs.rules.lattice_processes import (
    BACKGROUND,
    LatticeProcess,
    Move,
    States,
    Surroundings,
    Transitions,
    Updates,
)
from dkqs.rules.processes import WIDEST, Automaton, OnSites, Pattern, Reaction, Reactions, RingProcess

# An automaton keeps only the chance of a 1, so a smaller chance of a 0 would lose its digits.
LEAST_CHANCE_OF_ZERO = 1e-9


class RowMove(NamedTuple):
    before: States
    after: States
    rate: float


class StripMove(NamedTuple):
    """Neighbours that a move only counts, and finds in the background, may lie beyond the end of a strip."""

    before: States
    after: States
    rate: float
    left: int = 0  # so many sites at each end of the row
    right: int = 0

    def within(self, left: int, right: int) -> RowMove:
        """Without so many sites at each end."""
        inside = slice(left, len(self.before) - right)
        return RowMove(self.before[inside], self.after[inside], self.rate)


def _steps(offsets: tuple) -> list[int]:
    return [step for (step,) in offsets]


def _places(move: Move, surroundings: Surroundings) -> range:
    """From the first site that the move looks at to the last."""
    steps = _steps(move.offsets)
    if len(move.rates) > 1:
        steps += _steps(surroundings.offsets)
    return range(min(steps), max(steps) + 1)


def widest_row(process: Transitions) -> int:
    """The sites of the longest of its `row_moves`."""
    return max((len(_places(move, process.surroundings)) for move in process.moves), default=1)


def _place_of_code(surroundings: Surroundings, row: dict[int, int]) -> int:
    """For the site 0 of the row."""
    around = zip(_steps(surroundings.offsets), surroundings.weights, strict=True)
    return surroundings.codes.index(sum(weights[row[step]] for step, weights in around))


def _states_of(pattern: Pattern) -> States:
    return tuple(map(int, str(pattern)))


def _rows_of(move: Move, process: Transitions) -> Iterator[StripMove]:
    """With every state of the sites that the move only counts, or passes over."""
    places = _places(move, process.surroundings)
    before = dict(zip(_steps(move.offsets), move.before, strict=True))
    after = dict(zip(_steps(move.offsets), move.after, strict=True))
    free = [place for place in places if place not in before]
    for states in product(range(len(process.states)), repeat=len(free)):
        old = before | dict(zip(free, states, strict=True))
        new = old | after
        code = _place_of_code(process.surroundings, old) if len(move.rates) > 1 else 0
        needed = [index for index, place in enumerate(places) if place in before or old[place] != BACKGROUND]
        rows = tuple(old[place] for place in places), tuple(new[place] for place in places)
        yield StripMove(*rows, move.rates[code], needed[0], len(places) - 1 - needed[-1])


def strip_moves(process: Transitions | Reactions) -> list[StripMove]:
    if isinstance(process, Reactions):
        return [StripMove(_states_of(old), _states_of(new), rate) for old, new, rate in process.reactions]
    return [row for move in process.moves for row in _rows_of(move, process) if row.rate]


def row_moves(process: Transitions | Reactions) -> list[RowMove]:
    """Each change of a row once, with its total rate."""
    rates: dict[tuple[States, States], float] = defaultdict(float)
    for move in strip_moves(process):
        rates[move.before, move.after] += move.rate
    return [RowMove(before, after, rate) for (before, after), rate in sorted(rates.items())]


def parents_of(process: Updates) -> range | None:
    """The places of the two or three parents from which a site is drawn, if there are no others."""
    steps = set(_steps(process.surroundings.offsets))
    return next((parents for parents in (range(2), range(-1, 2)) if steps <= set(parents)), None)


def chances_by_parents(process: Updates | Automaton) -> Array:
    """[the state of each parent in turn, the new state]."""
    if isinstance(process, Automaton):
        of_one = np.reshape(process.chances, (2,) * process.parents)
        return np.stack([1 - of_one, of_one], axis=-1)
    parents = parents_of(process)
    assert parents is not None
    count = len(process.states)
    chances = np.empty((count,) * (len(parents) + 1))
    for states in product(range(count), repeat=len(parents)):
        row = dict(zip(parents, states, strict=True))
        chances[states] = process.table[row[0], _place_of_code(process.surroundings, row)]
    return chances


def state_count(process: OnSites) -> int:
    """Of one site."""
    return len(process.states) if isinstance(process, LatticeProcess) else 2


def is_mirror_symmetric(process: OnSites) -> bool:
    """For a process that fits a row, together with what N counts."""
    if isinstance(process, RingProcess):
        return process.is_mirror_symmetric
    if {pattern[::-1] for pattern in process.activity} != set(process.activity):
        return False
    if isinstance(process, Transitions):
        rows = set(row_moves(process))
        return rows == {RowMove(before[::-1], after[::-1], rate) for before, after, rate in rows}
    assert isinstance(process, Updates)
    chances = chances_by_parents(process)
    return bool((chances == chances.swapaxes(0, -2)).all())


def bits_of(pattern: States) -> Pattern:
    """For two states."""
    return Pattern.of("".join(map(str, pattern)))


def on_bits(process: LatticeProcess) -> RingProcess | None:
    """The same process on a row of 0 and 1, if it fits. Its `Sites` must be plain."""
    if process.lattice.dimension > 1:
        return None
    activity = bits_of(process.activity[0])
    if isinstance(process, Transitions):
        if widest_row(process) > WIDEST:
            return None
        reactions = [Reaction(bits_of(old), bits_of(new), rate) for old, new, rate in row_moves(process)]
        return Reactions(tuple(sorted(reactions)), activity)
    assert isinstance(process, Updates)
    if parents_of(process) is None:
        return None
    of_zero, of_one = chances_by_parents(process).reshape(-1, 2).T
    if ((of_zero > 0) & (of_zero < LEAST_CHANCE_OF_ZERO)).any():
        return None
    return Automaton(tuple(of_one.tolist()), activity)
