"""The user's own chain: a rule with the key `matrix`, whose entry [i, j] leads from the state i to j."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dkqs.errors import prefixed
from dkqs.rules.process import Process

KEYS = ("ends", "time")
TIMES = ("discrete", "continuous")
MISSED = 1e-6  # by a row's sum, relative to 1 or to its rates, as in single precision
ROUNDING = 1e-14  # by which 1 - a - b on the diagonal may fall below 0
PACKED = {"values": "<f8", "columns": "<i4", "starts": "<i8"}  # the arrays of a sparse matrix, as text

State = int | str  # its number from 0, or its name


def _packed(moves: sparse.csr_array) -> dict[str, str]:
    arrays = zip(PACKED.items(), (moves.data, moves.indices, moves.indptr), strict=True)
    return {name: base64.b64encode(array.astype(kind).data).decode() for (name, kind), array in arrays}


def _matrix_of(given: Any) -> tuple[sparse.csr_array, list[State] | None]:
    """Read a matrix and any names of its states, as a user gives them or as `written` does."""
    if isinstance(given, Mapping) and PACKED.keys() <= given.keys():
        arrays = tuple(
            np.frombuffer(base64.b64decode(given[name]), kind).copy() for name, kind in PACKED.items()
        )
        return sparse.csr_array(arrays, (len(arrays[-1]) - 1,) * 2), given.get("states")
    from dkqs.reading.chains import matrix_and_states  # pandas is slow to import

    return matrix_and_states(given)


def _misses(matrix: sparse.csr_array, total: float) -> NDArray:
    """Mark the rows that do not add up to this total. An empty row absorbs, in either kind of time."""
    sizes = abs(matrix).sum(axis=1)
    return (np.abs(matrix.sum(axis=1) - total) > MISSED * (total or sizes)) & (sizes > 0)


def _time_of(matrix: sparse.csr_array, told: Any, is_alive: NDArray, states: list[State]) -> str:
    """Tell chances from rates by the rows' sums, unless the user has told."""
    if told not in (None, *TIMES):
        raise ValueError(f"time is discrete or continuous, and not {told!r}")
    misses = {time: _misses(matrix, total) & is_alive for time, total in zip(TIMES, (1, 0), strict=True)}
    if fitting := [time for time in TIMES if not misses[time].any()]:
        return told or fitting[0]
    for total in (1, 0):
        if not _misses(matrix.T.tocsr(), total).any():
            raise ValueError(
                f"its columns add up to {total}, and its rows do not, so it seems to be transposed: "
                "the entry [i, j] must lead from i to j"
            )
    if told:
        return told
    row = int(min(misses.values(), key=np.sum).argmax())
    raise ValueError(
        f"the row of the state {states[row]!r} adds up to {matrix[[row]].sum():.10g}; all rows of chances "
        "add up to 1, and all rows of rates to 0. If only the diagonal is wrong or missing, say "
        "`time: discrete` or `time: continuous`"
    )


def _require_entries(entries: sparse.coo_array, is_right: NDArray, states: list[State], kind: str) -> None:
    if not is_right.all():
        at = is_right.argmin()
        source, target = states[entries.row[at]], states[entries.col[at]]
        raise ValueError(f"the entry from the state {source!r} to {target!r} is {entries.data[at]:g}, {kind}")


def _moves_of(matrix: sparse.csr_array, is_alive: NDArray) -> sparse.csr_array:
    """Keep the entries that lead from these states to others."""
    entries = matrix.tocoo()
    is_move = (entries.row != entries.col) & (entries.data > 0) & is_alive[entries.row]
    return sparse.csr_array(
        (entries.data[is_move], (entries.row[is_move], entries.col[is_move])), matrix.shape
    )


def _checked_time(matrix: sparse.csr_array, told: Any, is_alive: NDArray, states: list[State]) -> str:
    """Find the kind of time. Raise ValueError, with the state, for what no chain in that time can have."""
    entries = matrix.tocoo()
    is_diagonal = entries.row == entries.col
    _require_entries(entries, np.isfinite(entries.data), states, "and must be a number")
    _require_entries(entries, is_diagonal | (entries.data >= 0), states, "and must not be negative")
    time = _time_of(matrix, told, is_alive, states)
    if time == "discrete":
        is_chance = (entries.data >= -ROUNDING) | ~is_alive[entries.row]
        _require_entries(entries, is_chance, states, "and a chance must not be negative")
        leaving = _moves_of(matrix, is_alive).sum(axis=1)
        if leaving.max() > 1 + MISSED:
            raise ValueError(
                f"the chances to leave the state {states[leaving.argmax()]!r} add up to {leaving.max():g}"
            )
    is_entered = _moves_of(matrix, np.ones(len(states), bool)).sum(axis=0) > 0
    if (is_missed := ~is_alive & ~is_entered).any():
        raise ValueError(f"the end {states[is_missed.argmax()]!r} cannot be reached, as nothing leads there")
    return time


def _replaced_diagonal(matrix: sparse.csr_array, time: str, is_alive: NDArray, states: list[State]) -> str:
    total = int(time == "discrete")
    is_replaced = _misses(matrix, total) & is_alive & (matrix.diagonal() != 0)
    if not is_replaced.any():
        return ""
    row = int(is_replaced.argmax())
    return (
        f"the row of the state {states[row]!r} adds up to {matrix[[row]].sum():.10g}, so its diagonal is "
        f"replaced to make that {total}; if the rest is lost to an end, give that end a state of its own"
    )


def places_among(states: list[State], wanted: Any) -> NDArray:
    """Find the place of one state, or of each of several. Raise ValueError for one that is unknown."""
    place_of = {str(state): place for place, state in enumerate(states)}
    found = []
    for state in [wanted] if np.isscalar(wanted) else wanted:
        name = str(int(state) if isinstance(state, float) and state.is_integer() else state)
        if name not in place_of:
            raise ValueError(f"{name} is none of the states, which run from {states[0]!r} to {states[-1]!r}")
        found.append(place_of[name])
    return np.array(found, int)


@dataclass(frozen=True, eq=False)
class GivenChain(Process):
    """A chain on listed states. It is its own process, since it has no parameters."""

    moves: sparse.csr_array  # [from, to], with no diagonal, and none from an end
    states: list[State]
    ends: NDArray  # their places
    is_continuous: bool
    replaced: str = ""  # a caution of a diagonal that was given, and did not fit its row

    @classmethod
    def of(cls, definition: Mapping[str, Any]) -> "GivenChain":
        """Read and check a rule with the key `matrix`."""
        for key in sorted(definition.keys() - {"matrix", *KEYS}):
            raise ValueError(f"a matrix takes no `{key}`")
        with prefixed("matrix"):
            matrix, names = _matrix_of(definition["matrix"])
        states: list[State] = names or list(range(matrix.shape[0]))
        is_alive = np.ones(len(states), bool)
        if definition.get("ends") is not None:
            with prefixed("ends"):
                is_alive[places_among(states, definition["ends"])] = False
        with prefixed("matrix"):
            time = definition.get("time")
            if isinstance(definition["matrix"], Mapping):  # which is the normal form
                replaced = definition["matrix"].get("replaced", "")
            else:
                time = _checked_time(matrix, time, is_alive, states)
                replaced = _replaced_diagonal(matrix, time, is_alive, states)
            moves = _moves_of(matrix, is_alive)
        leaving = moves.sum(axis=1)
        if is_alive.all():
            is_alive = leaving > 0
        is_alive &= leaving + moves.sum(axis=0) > 0  # a state with no link at all takes no part
        if is_alive.all():
            raise ValueError("no state absorbs, so name those that end the chain as `ends`")
        if not is_alive.any():
            raise ValueError("every state is an end")
        return cls(moves, states, np.flatnonzero(~is_alive), time == "continuous", replaced)

    @property
    def size(self) -> int:
        return len(self.states)

    @cached_property
    def is_alive(self) -> NDArray:
        return ~np.isin(np.arange(self.size), self.ends)

    def by_state(self, values: NDArray) -> Any:
        """Make a pandas Series of one value for each state."""
        import pandas as pd  # which is slow to import

        return pd.Series(values, pd.Index(self.states, name="state"))

    def written(self) -> dict[str, Any]:
        """Write the rule in its normal form, which holds the whole matrix."""
        matrix: dict[str, Any] = _packed(self.moves)
        if self.states != list(range(self.size)):
            matrix["states"] = self.states
        if self.replaced:
            matrix["replaced"] = self.replaced
        ends = [self.states[place] for place in self.ends]
        return {"matrix": matrix, "ends": ends, "time": TIMES[self.is_continuous]}
