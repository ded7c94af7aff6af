"""What the argument `initial` of `evolve` means for a lattice rule, in every model."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from dkqs.numerics.evolution import Sites
from dkqs.rules.processes import Pattern


def seed(activity: Pattern, L: int) -> Sites:
    """The pattern alone on an empty ring, or on a full one if it has no 1."""
    background = "0" if activity.bits else "1"
    return Sites(np.array([site == "1" for site in str(activity).ljust(L, background)[:L]]))


def read_start(initial: ArrayLike, L: int, activity: Pattern | None) -> Sites | ArrayLike:
    """One configuration, or else `initial` as it is. `activity` is None in a model that has no seeds."""
    try:
        given = np.asarray(initial, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("initial must be one N, the L sites as 0 and 1, or a distribution of N") from None
    if given.shape == (L,) and np.isin(given, (0, 1)).all():
        return Sites(given.astype(bool))
    if activity and given.ndim == 0 and given == 1:
        return seed(activity, L)
    return initial


def start_of_chain(initial: ArrayLike, L: int, activity: Pattern | None = None) -> Sites | ArrayLike:
    """As `read_start`. A chain also takes a distribution that ends early, which can look like sites."""
    start = read_start(initial, L, activity)
    if np.ndim(initial) and isinstance(start, Sites) and start.values.sum() == 1 and start.values[2:].any():
        warnings.warn(
            "initial has L entries, so it is taken as the sites, of which one is 1; "
            "a distribution over N = 0 ... L has one entry more",
            stacklevel=4,
        )
    return start
