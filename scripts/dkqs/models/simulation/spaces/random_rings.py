"""Random rings with a given N, all equally likely."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.rules.processes import Pattern

MAX_COUNTED_L = 500  # the counts for a pattern of four sites then take 130 MB


@lru_cache(maxsize=1)
def _completions(pattern: Pattern, L: int) -> Array:
    """Count the ways [k, first, last, n] to add k sites, with n occurrences, to a row that ends in `last`.

    `first` and `last` have one site fewer than the pattern. The row must end in `first`, to close the ring.
    """
    ends = 2 ** (pattern.width - 1)
    ways = np.zeros((L + 1, ends, ends, L + 1))
    ways[0, :, :, 0] = np.eye(ends)
    for k in range(1, L + 1):
        for window in range(2 * ends):
            after = ways[k - 1, :, window % ends]
            if window == pattern.bits:
                ways[k, :, window >> 1, 1:] += after[:, :-1]
            else:
                ways[k, :, window >> 1] += after
    return ways


def _with_occurrences(pattern: Pattern, L: int, N: int, rng: np.random.Generator) -> NDArray:
    if L > MAX_COUNTED_L:
        raise ValueError(
            f"where N counts a longer pattern and L is above {MAX_COUNTED_L}, "
            "initial must be 1, L, or the sites as 0 and 1"
        )
    ways = _completions(pattern, L)
    rings = ways[L, :, :, N].diagonal()
    if not rings.any():
        raise ValueError(f"no ring of {L} sites has the pattern {pattern} exactly {N} times")
    first = last = rng.choice(len(rings), p=rings / rings.sum())
    sites = np.zeros(L, bool)
    for site, draw in enumerate(rng.random(L)):
        window = 2 * last
        rest = N - (window == pattern.bits)
        with_zero = ways[L - site - 1, first, window % len(rings), rest] if rest >= 0 else 0
        sites[site] = draw >= with_zero / ways[L - site, first, last, N]
        window += int(sites[site])
        N -= window == pattern.bits
        last = window % len(rings)
    return sites


def random_rings(pattern: Pattern, L: int, N: int, rng: np.random.Generator) -> Iterator[NDArray]:
    """Draw the sites of one ring after another. The pattern occurs N times in each."""
    sites = (np.arange(L) < N) == bool(pattern.bits)
    is_uniform = N == L and pattern.ones in (0, pattern.width)
    while True:
        if is_uniform:
            yield sites
        else:
            yield rng.permutation(sites) if pattern.width == 1 else _with_occurrences(pattern, L, N, rng)
