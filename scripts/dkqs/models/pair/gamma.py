"""Gamma(N, Z; L): the number of rings of L sites with N active sites and Z active pairs.

With K = N - Z >= 1 clusters, Gamma = (L/K) C(N-1, K-1) C(L-N-1, K-1); the empty and full rings count 1.
"""

from math import comb

import numpy as np
from numpy.typing import NDArray

GammaTable = dict[str, NDArray]
REVISION = 1  # of the stored tables


def gamma(N: int, Z: int, L: int) -> int:
    """The number of rings with these counts.

    Args:
        N: The active sites.
        Z: The pairs of active neighbours.
        L: The sites.

    Returns:
        The exact count, which is 0 for an impossible (N, Z).

    Example:
        >>> gamma(N=2, Z=0, L=5)
        5
    """
    if (N, Z) in ((0, 0), (L, L)):
        return 1
    K = N - Z
    if K < 1 or Z < 0 or N + K > L:
        return 0
    return L * comb(N - 1, K - 1) * comb(L - N - 1, K - 1) // K


def gamma_table(L: int) -> GammaTable:
    """Gamma for every possible state of a ring.

    Args:
        L: The sites.

    Returns:
        The arrays `N`, `Z` and `log_gamma` = ln Gamma, in order of N and then Z.
    """
    N, Z = np.indices((L + 1, L + 1)).reshape(2, -1)
    possible = (Z < N) & (2 * N - Z <= L)
    N, Z, K = N[possible], Z[possible], (N - Z)[possible]
    # The extra digits of a long double absorb the cancellation between the factorials.
    log_factorial = np.cumsum(np.log(np.maximum(np.arange(L + 1), 1).astype(np.longdouble)))
    above = log_factorial[N - 1] + log_factorial[L - N - 1] + np.log(L / K)
    below = 2 * log_factorial[K - 1] + log_factorial[Z] + log_factorial[L - N - K]
    return {"N": np.r_[0, N, L], "Z": np.r_[0, Z, L], "log_gamma": np.r_[0, above - below, 0].astype(float)}
