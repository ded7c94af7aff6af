"""How a community relaxes to its QS state: the second mode, among those that live in the region."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from dkqs.models.community.tubes import Balanced, balanced, log_balance
from dkqs.models.community.whole import State
from dkqs.numerics.sparse_modes import second_mode, second_of

DENSE = 300  # states, whose eigenvalues take 30 ms
ACCURACY = 1e-6  # of the gap; the known first eigenvalue shows how far rounding has moved them
LEAST_TURN = 1e-4  # radians in a relaxation time; rounding parts a double eigenvalue by less


class Relaxation(NamedTuple):
    tau_R: float
    period: float  # NaN if it does not oscillate


def _of_leading_class(state: State) -> State:
    if state.is_leading.all():
        return state
    chain = state.chain.on(state.chain.counts[state.is_leading])
    log_p = state.log_p[state.is_leading]
    return State(chain, log_p - np.logaddexp.reduce(log_p), state.steps, np.ones(len(chain), bool))


def _dense_second(state: State, gamma: float) -> tuple[complex, float]:
    moves = state.chain.moves
    log_scale = log_balance(state)
    matrix = np.diag(state.chain.leaving)
    np.subtract.at(matrix, moves.coords, moves.data * np.exp(log_scale[moves.col] - log_scale[moves.row]))
    gap, error = second_of(np.linalg.eigvals(matrix), gamma)
    return gap, error + np.finfo(float).eps * state.chain.leaving.max()


def relaxation_of(state: State, form: Balanced | None = None) -> Relaxation:
    """NaN, with a warning, where it cannot be found. `form` is the state's own, if the caller has it."""
    gamma = math.exp(state.log_gamma)
    own = _of_leading_class(state)
    gap, error = complex(math.inf), 0.0
    if len(own.chain) > DENSE:
        resolvent, _, shift = form or balanced(own)
        gap, error = second_mode(resolvent, shift, gamma)
        error += np.finfo(float).eps * float(np.exp(own.log_p) @ own.chain.leaving)
    elif len(own.chain) > 1:
        gap, error = _dense_second(own, gamma)
    if state.second_decay - gamma < gap.real - error:
        return Relaxation(1 / (state.second_decay - gamma), math.nan)
    if not error <= ACCURACY * gap.real:
        warnings.warn("tau_R is NaN: the gap to the second mode is lost in rounding here", stacklevel=6)
        return Relaxation(math.nan, math.nan)
    turns = abs(gap.imag) > LEAST_TURN * gap.real
    return Relaxation(1 / gap.real, 2 * math.pi / abs(gap.imag) if turns else math.nan)
