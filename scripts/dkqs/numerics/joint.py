"""The distribution of several counts together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array


@dataclass(frozen=True, eq=False)
class Joint:
    """The joint distribution of some species. A result's `joint` has all of them.

    Attributes:
        species: Their names.
        counts: `counts[i, j]` is the count of the species j in the state i.
        log_p, p: The chance of each state, and its logarithm, which does not underflow.
    """

    species: tuple[str, ...]
    counts: NDArray
    log_p: Array

    def __repr__(self) -> str:
        return f"Joint({', '.join(self.species)}, on {len(self.log_p):,} states)"

    @property
    def p(self) -> Array:
        return np.exp(self.log_p)

    def of(self, *names: str) -> "Joint":
        """The distribution of these species alone.

        Args:
            *names: One or more of `species`.

        Returns:
            Their `Joint`, sorted by the counts.
        """
        for name in names or [""]:
            if name not in self.species:
                raise ValueError(f"{name!r} is none of the species {', '.join(self.species)}")
        own = self.counts[:, list(map(self.species.index, names))]
        order = np.lexsort(own.T[::-1])
        firsts = np.flatnonzero(np.diff(own[order], axis=0, prepend=-1).any(axis=1))
        return Joint(names, own[order[firsts]], np.logaddexp.reduceat(self.log_p[order], firsts))
