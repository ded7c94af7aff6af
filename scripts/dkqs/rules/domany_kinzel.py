"""The Domany-Kinzel rule (Phys. Rev. Lett. 53, 311, 1984): its one-site and pair maps in closed form.

rho is the density of active sites; z, k = rho - z and v are those of (11), (10) and (00) pairs.
"""

import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from dkqs.arrays import Array

PARAMETERS = ("p1", "p2")
# Named lines on which the second parameter follows from the first.
LINES: dict[str, Callable[[Decimal], Decimal]] = {
    "site_percolation": lambda p: p,
    "bond_percolation": lambda p: p * (2 - p),
}
# Of the first parameter on those lines, from Jensen, cond-mat/9906036. They are shown, and never fitted.
PUBLISHED_THRESHOLDS = {"site_percolation": 0.70548522, "bond_percolation": 0.644700185}


def site_map(rho: ArrayLike, p1: float, p2: float) -> Array:
    """One step of the one-site approximation.

    Args:
        rho: The density, or an array of them.
        p1: The probability of a 1 with one active parent.
        p2: The probability of a 1 with two active parents.

    Returns:
        The next density.
    """
    y = np.asarray(rho, dtype=float)
    return y * (2 * p1 * (1 - y) + p2 * y)


def site_critical_p1(p2: float) -> float:
    """The one-site critical line.

    Args:
        p2: The probability of a 1 with two active parents.

    Returns:
        The critical p1, which is 1/2 at every p2.
    """
    return 0.5


def site_density(p1: float, p2: float) -> float:
    """The stable fixed point of the one-site map.

    Args:
        p1: The probability of a 1 with one active parent.
        p2: The probability of a 1 with two active parents.

    Returns:
        The density, which is 0 below the critical line.
    """
    return (2 * p1 - 1) / (2 * p1 - p2) if p1 > 0.5 else 0.0


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where the event that is conditioned on has no weight."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def pair_map(z: ArrayLike, k: ArrayLike, v: ArrayLike, p1: float, p2: float) -> tuple[Array, Array, Array]:
    """One step of the pair approximation, as sums of non-negative terms so that zeros stay exact.

    Args:
        z: The density of (11) pairs.
        k: The density of (10) pairs.
        v: The density of (00) pairs.
        p1: The probability of a 1 with one active parent.
        p2: The probability of a 1 with two active parents.

    Returns:
        The next z, k and v.
    """
    z, k, v = (np.asarray(density, dtype=float) for density in (z, k, v))
    active = np.asarray(z + k)
    vacant = np.asarray(k + v)
    on_1 = p2 * z + p1 * k
    off_1 = (1 - p2) * z + (1 - p1) * k
    on_0 = p1 * k
    off_0 = (1 - p1) * k + v
    return (
        ratio(on_1 * on_1, active) + ratio(on_0 * on_0, vacant),
        ratio(on_1 * off_1, active) + ratio(on_0 * off_0, vacant),
        ratio(off_1 * off_1, active) + ratio(off_0 * off_0, vacant),
    )


def pair_critical_p1(p2: float) -> float:
    """The critical line of the pair approximation.

    Args:
        p2: The probability of a 1 with two active parents.

    Returns:
        The critical p1.

    Example:
        >>> round(pair_critical_p1(0.5), 6)
        0.630602
    """
    return (1 + p2 + math.sqrt(1 - p2)) / (3 + p2)


def pair_density(p1: float, p2: float) -> float:
    """The stable fixed point of the pair map.

    Args:
        p1: The probability of a 1 with one active parent.
        p2: The probability of a 1 with two active parents.

    Returns:
        The density, which is 0 below the critical line.
    """
    if p1 <= pair_critical_p1(p2):
        return 0.0
    return (p2 * (p1 - 1) ** 2 + p1 * (3 * p1 - 2)) / ((2 * p1 - 1) * (2 * p1 - p2))


def full_ring_lingers(L: int, p2: float) -> bool:
    """Whether so few holes are born that nearly full rings can outlive all others, however rare."""
    return L * (1 - p2) < 50 + 5 * math.log(L)
