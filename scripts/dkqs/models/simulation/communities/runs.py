"""Independent runs of a community from one start."""

import numpy as np
from numpy.typing import NDArray

from dkqs.models.simulation.communities.walker import paths_of
from dkqs.models.simulation.runs import FEWEST_RUNS, MAX_ENTRIES, mean_gamma
from dkqs.models.simulation.sampling import jackknife_error
from dkqs.models.simulation.walker import ENDED, REPLICAS
from dkqs.models.species.checks import place_of
from dkqs.models.species.kinetics import ALIVE, ending_of, kinetics_of
from dkqs.numerics.evolution import Evolution, moment_series
from dkqs.numerics.threads import map_parts
from dkqs.rules.reaction_networks import ReactionNetwork


def evolve_community(
    community: ReactionNetwork, L: int, start: NDArray, times: NDArray, runs: int, seeds: list
) -> Evolution:
    """In a batch for each seed. Its `N` has only the values that were seen."""
    if runs < FEWEST_RUNS:
        raise ValueError(f"runs must be at least {FEWEST_RUNS}, for their errors to mean something")
    if runs * len(times) > MAX_ENTRIES:
        raise ValueError(f"the runs times the times may be {MAX_ENTRIES:,} at most: give fewer of either")
    if ending_of(kinetics_of(community, L), start) != ALIVE:
        raise ValueError(f"the process has ended at its start, {place_of(community, start)}")
    lags = np.diff(times, prepend=0)

    def batch(index: int) -> NDArray:
        rng = np.random.Generator(np.random.SFC64(seeds[index]))
        return paths_of(community, L, start, (runs + index) // REPLICAS, lags, rng)

    batches = map_parts(batch, range(REPLICAS))
    all_N = np.concatenate([paths[..., -1] for paths in batches])
    N = np.unique(all_N[all_N != ENDED]).astype(np.int64) if (all_N != ENDED).any() else np.ones(1, np.int64)
    if len(N) * len(times) > MAX_ENTRIES:
        raise ValueError(f"{len(times):,} times and {len(N):,} values of N are too many: give fewer times")
    counts = np.array(
        [np.bincount(np.searchsorted(N, own[own != ENDED]), minlength=len(N)) for own in all_N.T]
    )
    survivors = np.array([(paths[..., -1] != ENDED).sum(axis=0) for paths in batches])
    sums = np.array(
        [np.maximum(paths, 0).sum(axis=0, dtype=float).T for paths in batches]
    )  # [batch, count, time]
    squares = np.array([(np.maximum(paths[..., -1], 0.0) ** 2).sum(axis=0) for paths in batches])
    other_survivors, other_sums, other_squares = (one.sum(axis=0) - one for one in (survivors, sums, squares))
    survival = survivors.sum(axis=0) / runs
    means = sums.sum(axis=0) / survivors.sum(axis=0)
    errors = jackknife_error(other_sums / other_survivors[:, None])
    p_N = counts / counts.sum(axis=1, keepdims=True)
    return Evolution(
        times,
        N,
        p_N,
        survival,
        mean_gamma(survival, times),
        **moment_series(N, p_N),
        survival_err=np.sqrt(survival * (1 - survival) / runs),
        mean_N_err=errors[-1],
        m_err=jackknife_error(other_squares * other_survivors / other_sums[:, -1] ** 2),
        batches=np.stack([survivors, sums[:, -1]], axis=1),
        means=dict(zip(community.species, means[:-1], strict=True)),
        means_err=dict(zip(community.species, errors[:-1], strict=True)),
    )
