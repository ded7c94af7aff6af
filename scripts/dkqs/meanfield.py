"""Deterministic (L = infinity) one-site and pair maps, their fixed points and critical lines.

rho is the density of active sites; z, k = rho - z and v are those of (11), (10) and (00) pairs.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def site_map(rho: ArrayLike, p1: float, p2: float) -> Array:
    y = np.asarray(rho, dtype=float)
    return y * (2 * p1 * (1 - y) + p2 * y)


def site_critical_p1(p2: float) -> float:
    """The one-site critical line, which does not depend on p2."""
    return 0.5


def site_density(p1: float, p2: float) -> float:
    return (2 * p1 - 1) / (2 * p1 - p2) if p1 > 0.5 else 0.0


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 where the event that is conditioned on has no weight."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def pair_map(z: ArrayLike, k: ArrayLike, v: ArrayLike, p1: float, p2: float) -> tuple[Array, Array, Array]:
    """The next (z, k, v), as sums of non-negative terms so that zeros stay exact."""
    z, k, v = (np.asarray(density, dtype=float) for density in (z, k, v))
    active, vacant = np.asarray(z + k), np.asarray(k + v)
    on_1, off_1 = p2 * z + p1 * k, (1 - p2) * z + (1 - p1) * k
    on_0, off_0 = p1 * k, (1 - p1) * k + v
    return (
        ratio(on_1 * on_1, active) + ratio(on_0 * on_0, vacant),
        ratio(on_1 * off_1, active) + ratio(on_0 * off_0, vacant),
        ratio(off_1 * off_1, active) + ratio(off_0 * off_0, vacant),
    )


def pair_critical_p1(p2: float) -> float:
    return (1 + p2 + math.sqrt(1 - p2)) / (3 + p2)


def pair_density(p1: float, p2: float) -> float:
    if p1 <= pair_critical_p1(p2):
        return 0.0
    return (p2 * (p1 - 1) ** 2 + p1 * (3 * p1 - 2)) / ((2 * p1 - 1) * (2 * p1 - p2))


def full_ring_lingers(L: int, p2: float) -> bool:
    """With few holes born a step, nearly full rings can outlive all others, however rarely reached."""
    return L * (1 - p2) < 50 + 5 * math.log(L)
