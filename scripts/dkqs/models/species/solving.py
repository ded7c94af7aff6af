"""The QS state of a reaction network: on a whole region if that is small, else by multilevel truncation."""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError
from dkqs.models.species import multilevel_truncation, nodes
from dkqs.models.species.chain import MOST_STATES, RegionChain, too_large
from dkqs.models.species.checks import place_of
from dkqs.models.species.drift import landscape_of, widths_at
from dkqs.models.species.kinetics import ALIVE, Kinetics, ending_of, kinetics_of
from dkqs.models.species.region import flooded, path_toward, rows_of, table_of
from dkqs.models.species.whole import growing_states
from dkqs.numerics.chain import Marginal, Solution
from dkqs.numerics.joint import Joint
from dkqs.numerics.relaxation import relaxation_from, relaxation_of
from dkqs.numerics.result import Result, summarise
from dkqs.numerics.sparse_chain import State
from dkqs.rules.reaction_networks import ReactionNetwork

ALLOWED, ALLOWED_IN_MULTILEVEL = 1e-11, 1e-8  # estimates of the relative error
ALL_AT_ONCE = 20_000  # states; if there are no more, all are kept
FIRST_STATES = 1500
MOST_ON_ONE_LEVEL = 25_000  # states
LONG_LIVED = 1e6  # relaxation times, from which a route is so long that multilevel truncation pays
FEWEST_COUNTS = 4  # of each species in a coarse well
BULK_RADIUS = 6.5  # standard deviations, which any region must hold
LARGEST_FRONT = 25_000  # states, which take 10 GB
FEW_ENOUGH = 300_000  # states; a bulk is not judged by its widths if there are no more


class Well(NamedTuple):
    centre: Array
    path: NDArray  # to there, from the start


def wells_of(process: ReactionNetwork, L: int, start: NDArray) -> list[Well]:
    """List the wells that can be reached from the start."""
    kinetics = kinetics_of(process, L)
    near = 2 * np.abs(kinetics.changes).max() * math.sqrt(len(start))
    wells = []
    for centre in landscape_of(process, L, tuple(start.tolist())).wells:
        path = path_toward(kinetics, start, centre, MOST_STATES)
        is_cut_short = np.abs(centre - start).sum() > MOST_STATES / 4 / len(kinetics.changes)
        if is_cut_short or np.linalg.norm(path[-1] - centre) <= near:
            wells.append(Well(centre, path))
    return wells


def living_starts(process: ReactionNetwork, kinetics: Kinetics, starts: NDArray) -> NDArray:
    """Keep the distinct starts that have not ended. Raise NoQSStateError if there is none."""
    is_alive = [ending_of(kinetics, start) == ALIVE for start in starts]
    if not any(is_alive):
        raise NoQSStateError(f"the process has ended at its start, {place_of(process, starts[0])}")
    return rows_of(table_of(starts[is_alive]))


def _require_small_bulk(kinetics: Kinetics, starts: NDArray, well: Well) -> None:
    radii = np.maximum(BULK_RADIUS * widths_at(kinetics, well.centre), 1)
    if not len(radii):
        return
    half = len(radii) / 2
    states = math.exp(half * math.log(math.pi) - gammaln(half + 1)) * radii.prod()
    is_large = max(states, well.centre.min()) > MOST_STATES or states / radii.max() > LARGEST_FRONT
    if is_large and not flooded(kinetics, starts, FEW_ENOUGH)[1]:
        raise too_large(max(states, well.centre.min()))


def _can_be_coarser(state: State, wells: list[Well]) -> bool:
    chain = state.chain
    if len(wells) != 1 or not chain.process.has_fixed_changes:
        return False
    is_large = wells[0].centre.min() >= FEWEST_COUNTS * 2 * chain.kinetics.unit
    return is_large and LONG_LIVED * math.exp(state.log_gamma) < chain.slow_mode(np.exp(state.log_p)).real


def _entry(well: Well, unit: int) -> NDArray:
    """Choose a state of the bulk, for the copy with that unit."""
    return well.path[-1] if unit == 1 else np.round(well.centre / unit).astype(np.int32)


def _refined(chain: RegionChain, wells: list[Well]) -> State | multilevel_truncation.WeightedStates:
    """Solve on this region as it grows, or on one that a coarser copy bounds."""
    unit = chain.kinetics.unit
    may_try = True
    for state in growing_states(chain, len(wells), multilevel_truncation.allowed_error(ALLOWED, unit)):
        is_settled = state.errors.sum() <= multilevel_truncation.allowed_error(ALLOWED, unit)
        # A region whose leak is far above its flux has yet to grow many times.
        is_large = len(state.chain) * (1 if state.errors.sum() < 1e10 else 5) > MOST_ON_ONE_LEVEL
        if is_settled or not (may_try and is_large and _can_be_coarser(state, wells)):
            continue
        kinetics = chain.kinetics._replace(unit=2 * unit)
        first, _ = flooded(kinetics, _entry(wells[0], 2 * unit)[None], 4 * FIRST_STATES)
        try:
            coarse = _refined(RegionChain(chain.process, chain.L, kinetics, first), wells)
        except NoQSStateError:  # which may be true of the coarse copy alone
            if unit > 1:
                raise
            may_try = False
            continue
        if isinstance(coarse, State):
            coarse = multilevel_truncation.weighted(coarse)
        multilevel_truncation.require_room(coarse, ALLOWED_IN_MULTILEVEL)
        return multilevel_truncation.finer(
            coarse, _entry(wells[0], unit), multilevel_truncation.allowed_error(ALLOWED_IN_MULTILEVEL, unit)
        )
    return state


def qs_state(process: ReactionNetwork, L: int, starts: NDArray) -> State:
    """Find the QS state among the states that follow from these starts."""
    kinetics = kinetics_of(process, L)
    starts = living_starts(process, kinetics, starts)
    counts, is_whole = flooded(kinetics, starts, ALL_AT_ONCE)
    chain = RegionChain(process, L, kinetics, counts)  # which names any fault near the start
    wells = wells_of(process, L, starts[0])
    if not is_whole:
        for well in wells:
            _require_small_bulk(kinetics, starts, well)
        known = table_of(
            np.vstack([*(well.path[-1:] for well in wells), starts, *(well.path for well in wells)])
        )
        seeds = np.arange(len(wells) or len(starts))
        chain = chain.on(flooded(kinetics, rows_of(known), len(rows_of(known)) + FIRST_STATES, seeds)[0])
    found = _refined(chain, wells)
    return found if isinstance(found, State) else found.state


def result_on(
    chain: RegionChain, log_p: Array, log_gamma: float, tau_R: float, residual: float, steps: int
) -> Result:
    """Sum up a distribution on a region."""
    species = chain.process.species
    p = np.exp(log_p)
    N = chain.N.astype(np.int64)
    lowest = min(1, N.min())
    p_N = np.bincount(N - lowest, p)
    solution = Solution(
        N=N,
        Z=None,
        p=p,
        marginal=Marginal(lowest + np.arange(len(p_N)), p_N, np.ones(len(p_N))),
        log_gamma=log_gamma,
        alpha=math.exp(-np.exp(log_gamma)),
        tau_R=tau_R,
        residual=residual,
        steps=steps,
        continuous_time=True,
        further=dict(zip(species, chain.counts.T, strict=True)),
    )
    offsets = chain.counts - p @ chain.counts
    covariances = (offsets.T * p @ offsets).ravel().tolist()
    is_possible = np.isfinite(log_p)
    return replace(
        summarise(solution, chain.L),
        covariance=dict(zip(product(species, species), covariances, strict=True)),
        joint=Joint(species, chain.counts[is_possible], log_p[is_possible]),
        states_kept=len(chain),
    )


def _result_on_nodes(process: ReactionNetwork, L: int, starts: NDArray) -> Result | None:
    """Solve with a slow species on nodes, where that applies and converges."""
    kinetics = kinetics_of(process, L)
    wells = wells_of(process, L, living_starts(process, kinetics, starts)[0])
    if len(wells) != 1 or (slow := nodes.slow_species(process, kinetics, wells[0].centre)) is None:
        return None
    if (rounds := nodes.on_nodes(process, L, kinetics, wells[0].centre, slow)) is None:
        return None
    earlier, found = rounds
    relaxation = relaxation_from(found.gap, abs(found.gap.real - earlier.gap.real))
    log_p = np.log(np.maximum(found.p, 0))  # what lies below 0 is within its error
    return replace(
        result_on(found.chain, log_p, math.log(found.gamma), relaxation.tau_R, found.residual, 0),
        period=relaxation.period,
        ends=found.chain.shares_of_endings(log_p),
        discretisation_error=float(
            max(np.abs(found.summary - earlier.summary).max(), -found.p[found.p < 0].sum())
        ),
    )


def solve(process: ReactionNetwork, L: int, starts: NDArray) -> Result:
    if result := _result_on_nodes(process, L, starts):
        return result
    state = qs_state(process, L, starts)
    relaxation = relaxation_of(state)
    return replace(
        result_on(state.chain, state.log_p, state.log_gamma, relaxation.tau_R, state.residual(), state.steps),
        period=relaxation.period,
        ends=state.chain.shares_of_endings(state.log_p),
        discretisation_error=float(state.errors.sum()),
    )
