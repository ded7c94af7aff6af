"""Sectors of configurations that never meet, through a conserved total or independent copies.

Both are questions about the whole-number combinations of some vectors, which an echelon form answers.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dkqs.errors import NoQSStateError
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.processes import General
from dkqs.rules.spaces import Lattice, Offset


def _echelon(vectors: Iterable[tuple[int, ...]], length: int) -> list[list[int]]:
    """Compute an integer echelon form, whose row i begins with i zeros. A row that is lacking is all 0."""
    rows = [list(vector) for vector in vectors]
    found = []
    for column in range(length):
        pivot = [0] * length
        for index, row in enumerate(rows):
            while row[column]:  # Euclid's algorithm
                factor = pivot[column] // row[column]
                pivot, row = row, [a - factor * b for a, b in zip(pivot, row, strict=True)]
            rows[index] = row
        found.append(pivot)
    return found


def _index(echelon: list[list[int]]) -> int:
    """Count the classes into which the combinations part all vectors; 0 stands for infinitely many."""
    return abs(math.prod(row[place] for place, row in enumerate(echelon)))


def _sectors(process: General, states: list[int]) -> int:
    """Count the classes of the totals of these states that no events join; 0 stands for infinitely many."""
    others = states[1:]  # the first has the rest
    return _index(_echelon((tuple(change[at] for at in others) for change in process.changes), len(others)))


def conserves_something(process: General) -> bool:
    """Whether no events can change some sum of the states' totals, or its remainder such as a parity."""
    return _sectors(process, list(range(len(process.states)))) != 1


def conserved_by(process: General) -> str:
    """Name what the states that change conserve: a "number", only a "parity" or such, or nothing."""
    return {0: "number", 1: ""}.get(_sectors(process, sorted(process.changing_states)), "parity")


def require_no_disorder(process: General) -> None:
    """Raise NoQSStateError if a state never changes, unless the pattern of `start` gives it its places."""
    if process.frozen_states and process.changes and not process.start:
        raise NoQSStateError(
            f"the QS distribution is not unique: the state {process.states[process.frozen_states[0]]} never "
            "changes, so its places are frozen disorder, and each choice of them is a sector of its own; "
            "`evolve` and `locate` average over them, and a pattern as `start` chooses one"
        )


def _periodic(steps: Iterable[Offset], dimension: int, L: int) -> list[list[int]]:
    return _echelon([*steps, *map(tuple, (L * np.eye(dimension, dtype=int)).tolist())], dimension)


def require_connected(lattice: Lattice, L: int) -> None:
    """Raise ValueError unless the offsets lead from each site to every other."""
    parts = _index(_periodic(lattice.offsets, lattice.dimension, L))
    if parts > 1:
        raise ValueError(
            f"at L = {L} the offsets of {lattice} part the sites into {parts} lattices that never meet; "
            "use shorter offsets, or another L"
        )


def _steps_within_a_copy(process: LatticeProcess) -> list[Offset]:
    first, *others = process.parent_offsets()
    return [tuple(np.subtract(other, first).tolist()) for other in others]


def copies(process: LatticeProcess, L: int) -> int:
    """Count the independent copies of the process, whose sites never share a child.

    The QS state has one alive, if the background absorbs; else this counts 1.
    """
    if process.is_continuous or not process.is_quiet(BACKGROUND):
        return 1
    parents = process.parent_offsets()
    if len(parents) < 2:
        return 1
    if process.lattice.sublattices > 1:
        return process.lattice.sublattices if process.ignores_own_state else 1
    return _index(_periodic(_steps_within_a_copy(process), process.lattice.dimension, L))


def in_first_copy(process: LatticeProcess, L: int, sites: NDArray) -> NDArray:
    """Mark those of these sites that belong to the copy of the site 0."""
    lattice = process.lattice
    if copies(process, L) == 1:
        return np.ones(len(sites), bool)
    if lattice.sublattices > 1:
        return sites < L**lattice.dimension
    places = np.array(np.unravel_index(sites, lattice.shape(L)))
    for axis, row in enumerate(_periodic(_steps_within_a_copy(process), lattice.dimension, L)):
        places -= np.outer(row, places[axis] // row[axis])
    return np.count_nonzero(places, axis=0) == 0
