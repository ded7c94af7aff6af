"""The model `exact` for a user's matrix. Its N is the place of a state, counted from 0."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import logsumexp, xlogy

from dkqs.arrays import Array
from dkqs.cautions import caution
from dkqs.errors import ConvergenceError, NoQSStateError, prefixed
from dkqs.models.exact.base import ExactSolver
from dkqs.models.matrix.chain import ListedChain
from dkqs.models.model import Cost, Point
from dkqs.models.species.extinction import Extinction
from dkqs.numerics import banded, spectrum
from dkqs.numerics.chain import Chain, Solution
from dkqs.numerics.classes import NOTHING_LASTS
from dkqs.numerics.dense import is_periodic
from dkqs.numerics.evolution import Evolution, StartingStates, evolve_chain
from dkqs.numerics.options import SolverOptions
from dkqs.numerics.relaxation import relaxation_of
from dkqs.numerics.result import Result, summarise
from dkqs.numerics.sparse_chain import PLAIN_DEPTH, TIED_CLASSES, State, classes_of, leading_state
from dkqs.rules.matrices import ROUNDING, GivenChain, places_among

SLACK = 1.25  # the rate of steps in continuous time, over that of the fastest state
MOST_STEPPED = 20_000  # states, whose second mode Arnoldi's method finds by steps within seconds


class Steps(Chain):
    """A listed chain as a matrix W, for what is done step by step."""

    def __init__(self, chain: ListedChain, N: NDArray, is_continuous: bool) -> None:
        self.N = N
        self.rate = SLACK * chain.leaving.max() if is_continuous else None
        unit = self.rate or 1
        staying = 1 - chain.leaving / unit
        self.W = sparse.csr_array(chain.moves / unit + sparse.diags_array(staying * (staying > ROUNDING)))
        self.log_absorption = xlogy(1, chain.ending / unit)

    def step(self, p: Array) -> Array:
        return self.W @ p


def _chain_of(given: GivenChain) -> tuple[ListedChain, NDArray]:
    """Make the chain on the states that have not ended, and list their places."""
    (alive,) = np.nonzero(given.is_alive)
    from_alive = sparse.csr_array(given.moves[alive].T)
    ways = [str(given.states[place]) for place in given.ends]
    return ListedChain(from_alive[alive], from_alive[given.ends], ways, np.zeros(len(alive))), alive


def _why_endless(chain: ListedChain, places: NDArray, given: GivenChain) -> str:
    is_endless = chain.cut_off_from(chain.ending > 0)
    if not is_endless.any():
        return ""
    state = given.states[places[np.where(is_endless, chain.leaving, np.inf).argmin()]]
    return f"no end can be reached from the state {state!r}; if the chain ends there, name it among `ends`"


def _qs_state(chain: ListedChain, options: SolverOptions) -> State[ListedChain]:
    state = leading_state(chain, chain.ending, classes_of(chain, chain.ending, np.zeros(0)))
    if state.log_gamma > -PLAIN_DEPTH or state.is_tied:
        return state
    order, moves, exits = chain.band()
    mode = banded.leading_mode(moves, exits, options.tol, options.max_steps)
    return state._replace(log_p=mode.log_p[np.argsort(order)], steps=state.steps + mode.steps)


def _relaxation_in_steps(state: State[ListedChain], steps: Steps, tol: float) -> float:
    """Compute tau_R from the second largest modulus, which need not be that of the mode nearest to 1."""
    alpha = 1 - math.exp(state.log_gamma)
    if is_periodic(steps.W[state.is_leading][:, state.is_leading]):
        return math.inf
    if len(steps.N) > MOST_STEPPED:
        tau_R, period = relaxation_of(state)
        modulus = abs(complex(alpha - 1 / tau_R, np.nan_to_num(2 * math.pi / period)))
        # By Gershgorin's theorem, no mode that alternates is as slow if every state may stay.
        if math.isnan(tau_R) or modulus > 1 - steps.W.diagonal().min():
            return 1 / math.log(alpha / modulus)
    else:
        with suppress(ConvergenceError, NoQSStateError):
            return spectrum.relaxation_time(steps, state.log_p, alpha, tol, None)
    caution(
        "tau_R_unresolved", "tau_R is NaN: the second mode of this matrix could not be told from the others"
    )
    return math.nan


def _start_of(initial: Any, given: GivenChain) -> int:
    """Find the place of the state at which the chain starts."""
    if initial is None or not np.isscalar(initial):
        raise ValueError(
            f"initial is one state of the matrix, such as {given.states[given.is_alive.argmax()]!r}"
        )
    with prefixed("initial"):
        (place,) = places_among(given.states, initial)
    if not given.is_alive[place]:
        raise ValueError(f"the chain has ended at its start, the state {given.states[place]!r}")
    return int(place)


def extinction_of(given: GivenChain, initial: Any) -> Extinction:
    """Compute the mean time to an end from one state, and the chance of each."""
    chain, alive = _chain_of(given)
    start = int(np.searchsorted(alive, _start_of(initial, given)))
    kept = chain.reached_from(start)
    chain = chain.part(kept)
    if reason := _why_endless(chain, alive[kept], given):
        raise ValueError(f"the mean time is infinite, since {reason}")
    log_times = chain.log_times(int(np.searchsorted(kept, start)))
    log_time = float(logsumexp(log_times))
    return Extinction(float(np.exp(log_time)), log_time, chain.shares_of_endings(log_times))


def _steps_of(given: GivenChain, L: int, keeps_all: bool = True) -> Any:
    return Steps(*_chain_of(given), given.is_continuous)


class MatrixSolver(ExactSolver):
    """The model `exact` for a matrix, which has no configurations."""

    def checked_chain(self, process: GivenChain, L: int) -> Any:
        return _steps_of(process, L)

    def solve(self, point: Point) -> Result:
        given = cast(GivenChain, point.process)
        chain, alive = _chain_of(given)
        if reason := _why_endless(chain, alive, given):
            raise NoQSStateError(f"no QS distribution exists: {reason}")
        state = _qs_state(chain, point.options)
        gamma = math.exp(state.log_gamma)
        steps = Steps(chain, alive, given.is_continuous)
        if not (steps.W @ state.is_leading)[state.is_leading].any():
            raise NoQSStateError(NOTHING_LASTS)
        if not state.is_unique:
            raise NoQSStateError(TIED_CLASSES)
        p = np.exp(state.log_p)
        if given.is_continuous:
            alpha = math.exp(-gamma)
            tau_R = relaxation_of(state).tau_R
        else:
            alpha = 1 - gamma
            tau_R = _relaxation_in_steps(state, steps, point.options.tol)
        solution = Solution(
            N=alive,
            Z=None,
            p=p,
            marginal=steps.marginal(p),
            log_gamma=state.log_gamma,
            alpha=alpha,
            tau_R=tau_R,
            residual=state.residual(),
            steps=state.steps,
            continuous_time=given.is_continuous,
            ends=chain.shares_of_endings(state.log_p),
        )
        return replace(
            summarise(solution, given.size), distribution=given.by_state(np.bincount(alive, p, given.size))
        )

    def evolve(self, point: Point, initial: Any, times: NDArray) -> Evolution:
        given = cast(GivenChain, point.process)
        steps = _steps_of(given, point.L)
        start = StartingStates(1.0 * (_start_of(initial, given) == steps.N))
        return evolve_chain(steps, start, point.L, times)


def _cost(point: Point) -> Cost:
    """Estimate the cost, as that of states on a square grid."""
    return Cost(0.1 + 5e-5 * point.L, 50 + 3e-3 * point.L)


OF_MATRICES = MatrixSolver(_steps_of, cost=_cost)
