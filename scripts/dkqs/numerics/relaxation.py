"""How a sparse chain relaxes to its QS state: the second mode, among those that live on its states.

The states are scaled by the root of p, which conditions the modes well both in the bulk and in the tail.
"""

import math
from typing import NamedTuple

import numpy as np

from dkqs.cautions import caution
from dkqs.numerics.multifrontal_gth import MultifrontalResolvent
from dkqs.numerics.sparse_chain import State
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
    chain = state.chain.part(state.is_leading)
    log_p = state.log_p[state.is_leading]
    return State(chain, log_p - np.logaddexp.reduce(log_p), state.steps, np.ones(len(chain), bool))


def _dense_second(state: State, gamma: float) -> tuple[complex, float]:
    moves = state.chain.moves
    log_scale = state.log_scale / 2
    matrix = np.diag(state.chain.leaving)
    np.subtract.at(matrix, moves.coords, moves.data * np.exp(log_scale[moves.col] - log_scale[moves.row]))
    gap, error = second_of(np.linalg.eigvals(matrix), gamma)
    return gap, error + np.finfo(float).eps * state.chain.leaving.max()


def _sparse_second(state: State, gamma: float) -> tuple[complex, float]:
    """Find the gap with a shift so large that a fast-turning mode is not lost among faster decays."""
    chain = state.chain
    p = np.exp(state.log_p)
    shift = abs(chain.slow_mode(p))
    gap, error = second_mode(
        MultifrontalResolvent(chain.plan, chain.ending + chain.leak + shift, state.log_scale / 2),
        shift,
        gamma,
    )
    return gap, error + np.finfo(float).eps * float(p @ chain.leaving)


def relaxation_of(state: State) -> Relaxation:
    """Compute tau_R and the period. They are NaN, with a caution, where they cannot be found."""
    gamma = math.exp(state.log_gamma)
    own = _of_leading_class(state)
    gap, error = complex(math.inf), 0.0
    if len(own.chain) > DENSE:
        gap, error = _sparse_second(own, gamma)
    elif len(own.chain) > 1:
        gap, error = _dense_second(own, gamma)
    if state.second_decay - gamma < gap.real - error:
        return Relaxation(1 / (state.second_decay - gamma), math.nan)
    return relaxation_from(gap, error)


def relaxation_from(gap: complex, error: float) -> Relaxation:
    """Turn the gap to the second mode into tau_R and the period, unless its error is too large."""
    if not error <= ACCURACY * gap.real:
        caution("tau_R_unresolved", "tau_R is NaN: the gap to the second mode is lost in rounding here")
        return Relaxation(math.nan, math.nan)
    turns = abs(gap.imag) > LEAST_TURN * gap.real
    return Relaxation(1 / gap.real, 2 * math.pi / abs(gap.imag) if turns else math.nan)
