"""The QS state of a chain from its whole matrix, class by class (the Frobenius normal form).

The states fall into classes, within which all reach each other. The modes of W are those of its classes. The
QS state is the leading mode of the class that lives longest, with what flows from there into later classes;
every other state has the weight 0 exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.special import logsumexp, xlogy

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.numerics.chain import Chain
from dkqs.numerics.classes import cannot_reach, classes_in_order
from dkqs.numerics.perron import Mode, Resolvent, leading_mode, rescaled
from dkqs.numerics.spectrum import TAU_R_ERROR, unresolved

MAX_STATES = 4200  # any ring of 16 sites, or strip of 12; the eigenvalues of more take minutes
TIED = 1e-10  # two decay rates, relative to them; a hundred times the error of either
SMALLEST_FLOW = 1e-250  # below it, entries of W that have underflowed could matter


class Class(NamedTuple):
    """A communicating class, with its leading mode."""

    states: NDArray
    mode: Mode


def _decay(mode: Mode, is_continuous: bool) -> float:
    """Convert a mode's eigenvalue to its decay rate in a step."""
    if is_continuous:
        return mode.gamma
    if mode.gamma < 0.5:
        return -math.log1p(-mode.gamma)
    if mode.alpha:
        return -math.log(mode.alpha)
    return math.inf


def _classes(W: Array, absorption: Array) -> list[Class]:
    """Solve each communicating class. Flow goes only from earlier ones to later ones."""
    found = []
    for states in classes_in_order(sparse.csr_array(W)):
        columns = W[:, states]
        within = columns[states]
        columns[states] = 0
        leak = absorption[states] + columns.sum(axis=0)
        found.append(Class(states, leading_mode(within, leak)))
    return found


def is_periodic(W: Array | sparse.csr_array) -> bool:
    """Whether the lengths of all the cycles of a class have a common factor."""
    if W.diagonal().any():
        return False
    moves = sparse.csr_array(W)
    depth = shortest_path(moves, "D", unweighted=True, indices=0).astype(int)
    rows, columns = moves.nonzero()
    return bool(np.gcd.reduce(depth[rows] + 1 - depth[columns]) > 1)


class Modes:
    """The leading modes of a chain's classes. It raises NoQSStateError unless one outlives all others."""

    def __init__(self, chain: Chain) -> None:
        self.W = chain.dense()
        self.rate = chain.rate
        classes = _classes(self.W, np.exp(chain.log_absorption))
        decays = np.array([_decay(one.mode, bool(self.rate)) for one in classes])
        place = int(decays.argmin())
        self.leader = classes[place]
        self.decay = float(decays[place])
        self.later = classes[place + 1 :]
        self.steps = max(1, self.leader.mode.shifts)
        if math.isinf(self.decay):
            raise NoQSStateError("no QS distribution exists: every state is absorbed in a finite time")
        if min(self.leader.mode.alpha, self.leader.mode.gamma) < SMALLEST_FLOW:
            raise ConvergenceError(
                "the lifetime is too long or too short to resolve; use a smaller L, or 'splitting'"
            )
        self.gap_to_others = float(np.delete(decays, place).min(initial=math.inf) - self.decay)
        if self.gap_to_others < TIED * self.decay:
            raise NoQSStateError("the QS distribution is not unique: two classes of states live equally long")
        if is_periodic(self._block(self.leader.states)):
            raise NoQSStateError(
                "the QS distribution is not unique: the states run round a cycle, "
                "so the two leading eigenvalues have one modulus"
            )

    def _block(self, states: NDArray) -> Array:
        return self.W[np.ix_(states, states)]

    @property
    def has_traps(self) -> bool:
        """Whether the chain can go on in states from which it cannot reach the leading class."""
        return bool(cannot_reach(self.W, self.leader.states[0]).any())

    def log_p(self) -> Array:
        """Compute ln p of the QS state. A later class has (alpha - W) p = its inflow."""
        top = self.leader.mode
        log_p = np.full(len(self.W), -np.inf)
        log_p[self.leader.states] = np.log(top.right) - top.log_left
        for states, mode in self.later:
            sources = np.flatnonzero(self.W[states].any(axis=0) & (log_p > -np.inf))
            if not len(sources):
                continue
            log_flows = xlogy(1, self.W[np.ix_(states, sources)]) + log_p[sources]
            log_inflow = np.logaddexp.reduce(log_flows, axis=1) + mode.log_left
            distance = top.alpha - mode.alpha
            if top.gamma < 0.5:  # then the gammas have more digits
                distance = mode.gamma - top.gamma
            block = rescaled(self._block(states), mode.log_left)
            resolvent = Resolvent(block, np.full(len(states), distance))
            weights = resolvent.of_column(np.exp(log_inflow - log_inflow.max()))
            log_p[states] = xlogy(1, weights) + log_inflow.max() - mode.log_left
        return log_p - logsumexp(log_p)

    def gap(self, seed: int = 0) -> float:
        """Compute the gap between the first two decay rates in a step. The seed changes only the rounding."""
        states, mode = self.leader
        if len(states) == 1:
            return self.gap_to_others
        # The root of the ratio of the two leading vectors makes W as nearly symmetric as a scale can.
        log_scale = mode.log_left - np.log(mode.right) / 2
        log_scale += np.random.default_rng(seed).uniform(-0.5, 0.5, len(states))
        values = np.linalg.eigvals(rescaled(self._block(states), log_scale) / mode.alpha)
        if self.rate:
            second, first = np.sort(values.real)[-2:]
            return min(self.gap_to_others, mode.alpha * float(first - second))
        second, first = np.sort(np.abs(values))[-2:]
        return min(self.gap_to_others, -float(xlogy(1, second / first)))

    def relaxation_time(self) -> float:
        """Compute tau_R. It is NaN, with a caution, where rounding decides it."""
        gap = self.gap()
        if math.isinf(gap):
            return 0.0
        error = abs(gap - self.gap(seed=1))
        if gap < self.gap_to_others:
            error += np.finfo(float).eps * math.exp(gap)  # the least rounding of ln lambda_2
        if error < TAU_R_ERROR * gap:
            return 1 / (gap * (self.rate or 1))
        return unresolved()
