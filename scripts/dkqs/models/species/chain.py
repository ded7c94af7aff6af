"""The generator of a reaction network on one region."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dkqs.arrays import Array
from dkqs.models.species.checks import raise_fault
from dkqs.models.species.kinetics import Kinetics, name_of_ending
from dkqs.models.species.region import FIRST_ENDING, OUTSIDE, flooded, links_of
from dkqs.numerics.dissection import Dissection, dissection_of
from dkqs.numerics.sparse_chain import MOST_GIGABYTES, SparseChain
from dkqs.rules.reaction_networks import ReactionNetwork

MOST_STATES = 8_000_000
SIMULATE = "use the model 'simulation', or a smaller L"


def too_large(states: float) -> ValueError:
    """Make the error for a region of about so many states."""
    return ValueError(
        f"the region that matters has {float(f'{states:.2g}'):,.0f} states or more, which with these species "
        f"passes the limits of {MOST_STATES:,} states and {MOST_GIGABYTES} GB: {SIMULATE}"
    )


class RegionChain(SparseChain):
    """The generator on a region, out of which some moves leak."""

    def __init__(self, process: ReactionNetwork, L: int, kinetics: Kinetics, counts: NDArray) -> None:
        if len(counts) > MOST_STATES:
            raise too_large(len(counts))
        self.process = process
        self.L = L
        self.kinetics = kinetics
        self.counts = counts
        self.targets, self.rates, self.N = links_of(kinetics, counts)
        is_faulty = np.isnan(self.rates)
        if kinetics.unit == 1 and is_faulty.any():
            raise_fault(process, L, counts[is_faulty.any(axis=1).argmax()])
        self.rates[is_faulty] = 0  # a coarse count may lack reactants that the true one has
        self.leaving = self.rates.sum(axis=1)
        self.leak = (self.rates * (self.targets == OUTSIDE)).sum(axis=1)
        self.ending = (self.rates * (self.targets <= FIRST_ENDING)).sum(axis=1)

    def on(self, counts: NDArray) -> "RegionChain":
        """The same process on another region."""
        return RegionChain(self.process, self.L, self.kinetics, counts)

    def part(self, kept: NDArray) -> "RegionChain":
        return self.on(self.counts[kept])

    def grown(self, errors: Array, allowed: float, factor: float) -> "RegionChain":
        """Enlarge the region from the states whose share of the error is too large.

        Its own keep their order.
        """
        is_seed = (self.leak > 0) & ~(errors < allowed / np.count_nonzero(self.leak))
        seeds = np.flatnonzero(is_seed)
        return self.on(flooded(self.kinetics, self.counts, int(factor * len(self)) + 100, seeds)[0])

    @cached_property
    def moves(self) -> sparse.coo_array:
        is_move = self.targets >= 0
        sources = np.nonzero(is_move)[0].astype(np.int32)
        return sparse.coo_array((self.rates[is_move], (self.targets[is_move], sources)), (len(self),) * 2)

    def plan_of(self, moves: sparse.coo_array) -> Dissection:
        if (plan := dissection_of(moves, self.counts, MOST_GIGABYTES)) is None:
            raise too_large(len(self))
        return plan

    def shares_of_endings(self, log_p: Array) -> dict[str, float]:
        """Split the flux from that distribution among the ways to end, the largest first."""
        states, reactions = np.nonzero(self.targets <= FIRST_ENDING)
        log_flux = log_p[states] + np.log(self.rates[states, reactions])
        weights = np.exp(log_flux - log_flux.max(initial=-np.inf))
        return named_shares(
            self.process, np.bincount(FIRST_ENDING - self.targets[states, reactions], weights)
        )

    def slow_mode(self, p: Array) -> complex:
        """Estimate the slowest decay rate and its frequency, from how the drift depends on the counts."""
        offsets = self.counts - p @ self.counts
        weighted = offsets.T * p
        variances, axes = np.linalg.eigh(weighted @ offsets)
        is_free = variances > 1e-9 * max(variances.max(), 1e-3)
        axes = axes[:, is_free] / np.sqrt(variances[is_free])
        usual = float(p @ self.leaving)
        if not is_free.any() or not self.process.has_fixed_changes:
            return usual / (1 + variances.max())
        values = np.linalg.eigvals(axes.T @ (weighted @ self.rates @ self.kinetics.changes) @ axes)
        slowest = values[values.real.argmax()]
        return complex(max(abs(slowest.real), 1e-9 * usual), slowest.imag)


def named_shares(process: ReactionNetwork, weights: NDArray) -> dict[str, float]:
    """Turn the weight of each way to end into shares by name."""
    shares: dict[str, float] = {}
    for ending in np.argsort(-weights)[: np.count_nonzero(weights)].tolist():
        name = name_of_ending(process, ending)
        shares[name] = shares.get(name, 0) + float(weights[ending] / weights.sum())
    return shares
