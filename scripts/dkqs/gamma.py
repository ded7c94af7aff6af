"""Gamma(N, Z; L): the number of rings of L sites with N active sites and Z active pairs.

With K = N - Z >= 1 clusters, Gamma = (L/K) C(N-1, K-1) C(L-N-1, K-1); the empty and full rings count 1.
"""

from math import comb, log

import numpy as np
from numpy.typing import NDArray

GammaTable = dict[str, NDArray]


def gamma(N: int, Z: int, L: int) -> int:
    """The exact count; 0 for an impossible (N, Z)."""
    if (N, Z) in ((0, 0), (L, L)):
        return 1
    K = N - Z
    if K < 1 or Z < 0 or N + K > L:
        return 0
    return L * comb(N - 1, K - 1) * comb(L - N - 1, K - 1) // K


def gamma_table(L: int) -> GammaTable:
    """Columns N, Z and log_gamma for every possible state, in order of N, then Z."""
    states = [(0, 0), *((N, Z) for N in range(1, L) for Z in range(max(0, 2 * N - L), N)), (L, L)]
    counts = np.array(states)
    return {
        "N": counts[:, 0],
        "Z": counts[:, 1],
        "log_gamma": np.array([log(gamma(N, Z, L)) for N, Z in states]),
    }
