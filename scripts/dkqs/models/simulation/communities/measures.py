"""What a simulation gives of a community's species, and what can mislead it."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.communities.walker import first_states
from dkqs.models.species.chain import MOST_STATES, RegionChain
from dkqs.models.species.checks import HOW_TO_END, starts_of
from dkqs.models.species.kinetics import ALIVE, WAYS_TO_END, ending_of, kinetics_of, name_of_ending
from dkqs.models.species.region import flooded, links_of, path_toward
from dkqs.models.species.solving import ALL_AT_ONCE, living_starts, wells_of
from dkqs.models.species.whole import growing_states
from dkqs.numerics.joint import Joint
from dkqs.numerics.result import Result
from dkqs.rules.reaction_networks import ReactionNetwork

NEARBY = 2000  # states, among which one must make a species that is absent


def estimates_of(community: ReactionNetwork, totals: Array, time: float) -> dict[str, dict[Any, float]]:
    """The fields `means`, `covariance` and `ends`, from a walker's totals over that time."""
    names = community.species
    moments = totals[:-WAYS_TO_END].reshape(-1, len(names)) / time
    means = moments[-1]
    products = moments[:-1] + np.tril(moments[:-1], -1).T
    covariances = (products - np.outer(means, means)).ravel().tolist()
    endings = totals[-WAYS_TO_END:]
    ends: dict[str, float] = {}
    for ending in np.flatnonzero(endings).tolist():
        name = name_of_ending(community, ending)
        ends[name] = ends.get(name, 0) + float(endings[ending] / endings.sum())
    return {
        "means": dict(zip(names, means.tolist(), strict=True)),
        "covariance": dict(zip(product(names, names), covariances, strict=True)),
        "ends": ends,
    }


def sampled_joint(community: ReactionNetwork, pasts: Iterable[NDArray]) -> Joint:
    """From the replicas' records."""
    counts = np.vstack(list(pasts)).astype(np.int32)
    return Joint(community.species, counts, np.full(len(counts), -np.log(len(counts)))).of(*community.species)


def _lost_for_good(community: ReactionNetwork, L: int) -> list[str]:
    """The species that can die out without ending the process, and then never return."""
    kinetics = kinetics_of(community, L)
    typical = first_states(community, L)[0][0]
    present = np.maximum(typical, starts_of(community, L)[0]) > 0
    lost = []
    for species in np.flatnonzero(present & (kinetics.changes < 0).any(axis=0)):
        without = np.where(np.arange(len(typical)) == species, 0, np.maximum(typical, present))
        if ending_of(kinetics, without) == ALIVE:
            counts, _ = flooded(kinetics, without[None], NEARBY)
            makes_it = (links_of(kinetics, counts).rates > 0) & (kinetics.changes[:, species] > 0)
            if not makes_it.any():
                lost.append(community.species[species])
    return lost


def _why_by_classes(chain: RegionChain) -> str:
    """Of all the states. Raises NoQSStateError as the model exact does."""
    *_, state = growing_states(chain, wells=1, allowed=0)
    first = first_states(chain.community, chain.L)[0][0]
    begins_there = state.is_leading[(chain.counts == first).all(axis=1)].all()
    if np.isfinite(state.log_p[~state.is_leading]).any() or not begins_there:
        return (
            "the states fall into classes, and a run cannot return to one that it has left, "
            "so it may miss the one that lives longest: use the model exact"
        )
    return ""


def _can_stop(chain: RegionChain) -> bool:
    """Whether an end lies on the way to no individuals at all."""
    path = path_toward(chain.kinetics, chain.counts[0], np.zeros(chain.counts.shape[1]), MOST_STATES)
    return bool(chain.on(flooded(chain.kinetics, path[-1:], NEARBY)[0]).ending.any())


def why_misled(community: ReactionNetwork, result: Result) -> str:
    """The reason to doubt the run; empty if there is none."""
    L = result.L
    kinetics = kinetics_of(community, L)
    starts = living_starts(community, kinetics, starts_of(community, L))
    counts, is_whole = flooded(kinetics, starts, ALL_AT_ONCE)
    chain = RegionChain(community, L, kinetics, counts)
    if is_whole and (reason := _why_by_classes(chain)):
        return reason
    if not (is_whole or community.until or result.absorptions or _can_stop(chain)):
        advice = HOW_TO_END.format(community.species[0])
        return f"no way to end was found, so the process may have none: {advice}"
    if len(wells_of(community, L, starts[0])) > 1:
        return (
            "the deterministic equations have several stable states, and the run may not have weighed them "
            "rightly: use the model exact, or end the process at the others with `until`"
        )
    if not is_whole and (lost := _lost_for_good(community, L)):
        return (
            f"a run cannot return to the states with {lost[0]} once that has died out, "
            "so it may miss those that live longest: "
            f"use the model exact, or add `or {lost[0]} == 0` to `until`"
        )
    return ""
