"""Functions of a configuration whose means every model on sites reports, besides the totals of the states."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from dkqs.arrays import Array


class Observable(NamedTuple):
    """A named function that is invariant under the symmetries of the space."""

    name: str  # its key in a result's `means`
    value: Callable[
        [NDArray, Any, int], Array
    ]  # of configurations as uint8 [sample, site], the process and L


OBSERVABLES: list[Observable] = []
