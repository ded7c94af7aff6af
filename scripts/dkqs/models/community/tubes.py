"""The QS state of a large population, on a *tube*: its bulk, and its routes to the end.

A coarse copy, in which each count stands for several individuals, has the same routes, and a ln tau that is
smaller by that factor. It is solved whole. The states that matter to it bound the region of a copy twice as
fine, and so on. Each of those checks its own edge, and grows where that matters.

What leaves a tube is lost, as it would return to the bulk. That is right only for one well.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from dkqs.arrays import Array
from dkqs.models.community.chain import MOST_STATES, RegionChain, too_large
from dkqs.models.community.region import Cells, cells_of_fine, flooded, places_in, rows_of, table_of
from dkqs.models.community.whole import DEEP_SHIFT, State
from dkqs.numerics.fronts import Resolvent
from dkqs.numerics.sparse_modes import deep_mode

GROWTH = 1.25  # of a tube's states, in a round
WIDEST_RANGE = 400  # in ln, of the adjoint's entries
MARGIN = (
    4.5  # in ln of a state's weight, by which a tube is wider than its error asks, so that it seldom grows
)


class Balanced(NamedTuple):
    """The resolvent in a scale that is near the root of p, where modes in the bulk and in the tail are both plain."""

    resolvent: Resolvent
    log_scale: Array
    shift: float


def log_balance(state: State) -> Array:
    """Where p is 0, the scale is its least."""
    log_p = state.log_p
    power = max(0.5, 1 - WIDEST_RANGE / max(1.0, -state.log_gamma))
    return power * np.maximum(log_p, log_p[np.isfinite(log_p)].min())


def balanced(state: State) -> Balanced:
    chain = state.chain
    log_scale = log_balance(state)
    shift = chain.slow_rate(np.exp(state.log_p))
    return Balanced(Resolvent(chain.plan, chain.ending + chain.leak + shift, log_scale), log_scale, shift)


def log_weights(state: State, form: Balanced) -> Array:
    """Of each state: the time spent there in a relaxation time, or on the last way to the end.

    A rate from there that is cut causes about that product as a relative error.
    """
    log_ending = np.log(state.chain.ending) + form.log_scale
    top = log_ending.max()
    log_soon = np.log(form.resolvent(np.exp(log_ending - top), adjoint=True)) + top - form.log_scale
    return state.log_p + np.logaddexp(log_soon - state.log_gamma, -math.log(form.shift))


def _free_species(changes: NDArray) -> NDArray:
    """Some whose counts fix the others, given the conserved totals."""
    ranks = [np.linalg.matrix_rank(changes[:, : count + 1]) for count in range(changes.shape[1])]
    return np.flatnonzero(np.diff(ranks, prepend=0))


def allowed_error(allowed: float, unit: int) -> float:
    """For a coarse copy. Its logarithm is smaller by the unit, as all are, but the tube must keep a width."""
    return max(allowed, min(allowed ** (1 / unit), 1e-3))


def require_room(state: State, weights: Array, allowed: float) -> None:
    """Raise ValueError if the finest tube would be far past the limit. Its length doubles, and not its width."""
    unit = state.chain.kinetics.unit
    dimension = len(_free_species(state.chain.kinetics.changes))
    states = np.sum(weights > weights.max() + math.log(allowed) / unit) * float(unit) ** dimension
    if states > 2 * MOST_STATES:
        raise too_large(states)


def _finer_region(coarse: State, weights: Array, entry: NDArray, allowed: float) -> tuple[RegionChain, Array]:
    """With a guess at its ln p."""
    chain = coarse.chain
    kinetics = chain.kinetics._replace(unit=chain.kinetics.unit // 2)
    axes = _free_species(kinetics.changes)
    width = 2 * int(np.abs(kinetics.changes).max())  # so that each cell has a coarse state of any parity
    matters = weights > weights.max() + (math.log(allowed) - MARGIN) / 2 - MARGIN
    rows = np.ascontiguousarray(chain.counts[matters][:, axes] // width)
    table = table_of(rows)
    cells = Cells(table, axes, width)
    most = min(MOST_STATES + 1, (len(rows_of(table)) + 1) * (2 * width) ** len(axes))
    counts, _ = flooded(kinetics, entry[None], most, cells=cells)
    of_cells = np.full(len(rows_of(table)) + 1, -np.inf)
    np.maximum.at(of_cells, places_in(table, rows), 2 * coarse.log_p[matters])
    of_cells[-1] = of_cells.max()  # for an entry that is in none
    return RegionChain(chain.community, chain.L, kinetics, counts), of_cells[
        places_in(table, cells_of_fine(cells, counts))
    ]


def finer(coarse: State, weights: Array, entry: NDArray, allowed: float) -> tuple[State, Balanced, Array]:
    """The copy with half the unit, from a state of its bulk. Its resolvent and its weights come with it."""
    chain, guess = _finer_region(coarse, weights, entry, allowed)
    usual_rate = float(np.exp(coarse.log_p) @ coarse.chain.leaving)
    steps = coarse.steps
    while True:
        errors = np.ones(len(chain))
        if chain.ending.any():
            log_p = deep_mode(
                chain.plan, chain.ending + chain.leak, chain.ending, guess, DEEP_SHIFT * usual_rate
            )
            steps += 1
            state = State(chain, log_p, steps, np.ones(len(chain), bool))
            form = balanced(state)
            weights = log_weights(state, form)
            errors = np.exp(weights) * chain.leak
            if errors.sum() <= allowed:
                return state._replace(errors=errors), form, weights
            del form, state
            guess = np.where(np.isfinite(log_p), log_p, guess)
        chain = chain.grown(errors, allowed, GROWTH)
        guess = _extended(chain, guess)


def _extended(chain: RegionChain, guess: Array) -> Array:
    """Each new state takes the guess of the one that it was found from."""
    parents = np.arange(len(chain))
    np.minimum.at(parents, chain.moves.row, chain.moves.col.astype(np.int64))
    parents[: len(guess)] = np.arange(len(guess))
    while parents.max() >= len(guess):
        parents = parents[parents]
    return guess[parents] - logsumexp(guess)
