"""Multilevel truncation: the QS state of a large population, on its bulk and its routes to the end alone.

A coarse copy, in which each count stands for several individuals, has the same routes, and a ln tau that is
smaller by that factor. It is solved whole. The states that matter to it bound the region of a copy twice as
fine, and so on. Each of those checks its own edge, and grows where that matters.

What leaves such a region is lost, as it would return to the bulk. That is right only for one well.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from dkqs.arrays import Array
from dkqs.models.species.chain import MOST_STATES, RegionChain, too_large
from dkqs.models.species.region import Cells, cells_of_fine, flooded, places_in, rows_of, table_of
from dkqs.models.species.whole import DEEP_SHIFT
from dkqs.numerics.multifrontal_gth import MultifrontalResolvent
from dkqs.numerics.sparse_chain import State
from dkqs.numerics.sparse_modes import deep_mode

GROWTH = 1.25  # of a region's states, in a round
HORIZON = 20  # relaxation times, within which a route from the bulk has reached the end
MARGIN = 3.0  # in ln of a state's weight, by which a region is wider than needed, so that it seldom grows
RETURNING = 10  # about so many that leave a region would have come back, for each that is seen to matter


class WeightedStates(NamedTuple):
    """A QS state with weights: the time spent at each state on a way to the end, or within the HORIZON.

    A rate from there that is cut causes about that product as a relative error.
    """

    state: State
    log_weights: Array
    log_peak: float  # the weight that the peak of p has in one relaxation time


def weighted(state: State) -> WeightedStates:
    chain = state.chain
    log_p = state.log_scale
    rate = chain.slow_mode(np.exp(state.log_p)).real
    resolvent = MultifrontalResolvent(chain.plan, chain.ending + chain.leak + rate / HORIZON, log_p)
    flux = np.exp(np.log(chain.ending) + state.log_p - state.log_gamma)
    log_weights = np.log(resolvent(flux, adjoint=True))
    return WeightedStates(state, log_weights, log_p.max() - math.log(rate))


def _free_species(changes: NDArray) -> NDArray:
    """Choose species whose counts fix the others, given the conserved totals."""
    ranks = [np.linalg.matrix_rank(changes[:, : count + 1]) for count in range(changes.shape[1])]
    return np.flatnonzero(np.diff(ranks, prepend=0))


def allowed_error(allowed: float, unit: int) -> float:
    """Scale the allowed error to a coarse copy.

    Its logarithm is smaller by the unit, as all are, but the region must keep a width.
    """
    return max(allowed, min(allowed ** (1 / unit), 1e-3))


def require_room(coarse: WeightedStates, allowed: float) -> None:
    """Raise ValueError if the finest region would be far past the limit. Only its length doubles."""
    state, log_weights, log_peak = coarse
    unit = state.chain.kinetics.unit
    dimension = len(_free_species(state.chain.kinetics.changes))
    states = np.sum(log_weights > log_peak + math.log(allowed) / unit) * float(unit) ** dimension
    if states > 2 * MOST_STATES:
        raise too_large(states)


def _finer_region(coarse: WeightedStates, entry: NDArray, allowed: float) -> tuple[RegionChain, Array]:
    """Build the region of the copy with half the unit, and a guess at its ln p."""
    chain = coarse.state.chain
    kinetics = chain.kinetics._replace(unit=chain.kinetics.unit // 2)
    axes = _free_species(kinetics.changes)
    width = 2 * int(np.abs(kinetics.changes).max())  # so that each cell has a coarse state of any parity
    matters = coarse.log_weights > coarse.log_peak + math.log(allowed) / 2 - 2 * MARGIN
    rows = np.ascontiguousarray(chain.counts[matters][:, axes] // width)
    table = table_of(rows)
    cells = Cells(table, axes, width)
    most = min(MOST_STATES + 1, (len(rows_of(table)) + 1) * (2 * width) ** len(axes))
    counts, _ = flooded(kinetics, entry[None], most, cells=cells)
    of_cells = np.full(len(rows_of(table)) + 1, -np.inf)
    np.maximum.at(of_cells, places_in(table, rows), 2 * coarse.state.log_p[matters])
    of_cells[-1] = of_cells.max()  # for an entry that is in none
    guess = of_cells[places_in(table, cells_of_fine(cells, counts))]
    return RegionChain(chain.process, chain.L, kinetics, counts), guess


def finer(coarse: WeightedStates, entry: NDArray, allowed: float) -> WeightedStates:
    """Solve the copy with half the unit, from a state of its bulk."""
    chain, guess = _finer_region(coarse, entry, allowed)
    shift = DEEP_SHIFT * float(np.exp(coarse.state.log_p) @ coarse.state.chain.leaving)
    steps = coarse.state.steps
    while True:
        errors = np.ones(len(chain))
        if chain.ending.any():
            log_p = deep_mode(chain.plan, chain.ending + chain.leak, chain.ending, guess, shift)
            steps += 1
            found = weighted(State(chain, log_p, steps, np.ones(len(chain), bool)))
            errors = RETURNING * np.exp(found.log_weights) * chain.leak
            if errors.sum() <= allowed:
                return found._replace(state=found.state._replace(errors=errors))
            guess = np.where(np.isfinite(log_p), log_p, guess)
            del found
        chain = chain.grown(errors, allowed, GROWTH)
        guess = _extended(chain, guess)


def _extended(chain: RegionChain, guess: Array) -> Array:
    """Extend the guess, so that each new state has that of the one that it was found from."""
    parents = np.arange(len(chain))
    np.minimum.at(parents, chain.moves.row, chain.moves.col.astype(np.int64))
    parents[: len(guess)] = np.arange(len(guess))
    while parents.max() >= len(guess):
        parents = parents[parents]
    return guess[parents] - logsumexp(guess)
