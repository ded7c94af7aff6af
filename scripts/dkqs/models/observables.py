"""Functions of a configuration whose means the models on sites report, besides the totals of the states.

Each is declared here once. `exact` averages it over its states, and `simulation` over its records, both in
the QS state and in time. docs/architecture.md has an example.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from dkqs.arrays import Array


class Observable(NamedTuple):
    """A named function that is invariant under the symmetries of the space."""

    name: str  # its key in a result's `means`
    # It takes configurations as uint8 [sample, site], the process and L, and gives a number for each sample.
    value: Callable[[NDArray, Any, int], Array]


OBSERVABLES: list[Observable] = []
