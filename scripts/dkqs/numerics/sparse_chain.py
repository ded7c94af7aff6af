"""A sparse generator, and its QS state by elimination, class by class."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra
from scipy.special import logsumexp

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.numerics.dense import TIED
from dkqs.numerics.dissection import Dissection
from dkqs.numerics.sparse_modes import ClassModes, leading_modes
from dkqs.numerics.spectrum import finite

PLAIN_DEPTH = 450  # the largest ln tau that is solved without a scale or logarithms
MOST_GIGABYTES = 13  # of an elimination
WORST_RESIDUAL = 1e-4  # far above that of any converged state
TIED_CLASSES = "the QS distribution is not unique: two classes of states live equally long"


class SparseChain(ABC):
    """A generator whose rates are split into `moves` among its states, `ending`, and a `leak` to others."""

    ending: Array
    leak: Array
    leaving: Array  # all three together

    def __len__(self) -> int:
        return len(self.ending)

    @property
    @abstractmethod
    def moves(self) -> sparse.coo_array:
        """The rates among its states, as [to, from]."""

    @abstractmethod
    def part(self, kept: NDArray) -> Self:
        """The same process on some of the states. Moves to the others leak."""

    @abstractmethod
    def plan_of(self, moves: sparse.coo_array) -> Dissection:
        """Plan the elimination of some of its moves. Raise ValueError past the limit of memory."""

    @abstractmethod
    def slow_mode(self, p: Array) -> complex:
        """Estimate the slowest rate of relaxation towards p, and its frequency."""

    @cached_property
    def plan(self) -> Dissection:
        return self.plan_of(self.moves)

    def reached_from(self, state: int) -> NDArray:
        """List the states that follow from one, which is among them."""
        return np.sort(breadth_first_order(self.moves.T.tocsr(), state, return_predecessors=False))

    def cut_off_from(self, is_goal: NDArray) -> NDArray:
        """Mark the states from which none of the marked ones can be reached."""
        if not is_goal.any():
            return ~is_goal
        return np.isinf(
            dijkstra(self.moves.tocsr(), indices=np.flatnonzero(is_goal), min_only=True, unweighted=True)
        )


Kind = TypeVar("Kind", bound=SparseChain)


class State(NamedTuple, Generic[Kind]):
    """The QS state of such a chain."""

    chain: Kind
    log_p: Array
    steps: int
    is_leading: NDArray  # marks the class that lives longest
    second_decay: float = math.inf  # of the next class
    errors: Array = np.zeros(0)  # the relative one that each state's leak may cause
    is_tied: bool = False  # with the next class; p then lacks what follows, and log_gamma means nothing

    @property
    def log_scale(self) -> Array:
        """The scale ln p, with its least finite value where p is 0."""
        return finite(self.log_p)

    @property
    def log_gamma(self) -> float:
        is_last = self.chain.ending > 0
        return float(logsumexp(self.log_p[is_last] + np.log(self.chain.ending[is_last])))

    @property
    def is_unique(self) -> bool:
        return not self.is_tied and self.second_decay > math.exp(self.log_gamma) * (1 + TIED)

    def residual(self) -> float:
        """Measure how far p is from stationary, relative to the rate of events. Refuse a large miss."""
        chain = self.chain
        p = np.exp(self.log_p)
        change = chain.moves @ p - (chain.leaving - math.exp(self.log_gamma)) * p
        residual = float(np.abs(change).sum() / (p @ chain.leaving))
        if residual > WORST_RESIDUAL:
            raise ConvergenceError(f"the distribution that was found is not stationary, by {residual:.2g}")
        return residual


class Classes(NamedTuple):
    """The communicating classes of a chain, each with its own leading mode."""

    class_of: NDArray  # each state
    exits: Array  # the rate at which each state leaves its class
    modes: ClassModes


def classes_of(chain: SparseChain, exits: Array, earlier: Array, with_left: bool = False) -> Classes:
    """Solve each class, from the `earlier` p on the first states. What takes `exits` is lost."""
    moves = chain.moves
    _, class_of = connected_components(moves, connection="strong")
    stays = class_of[moves.row] == class_of[moves.col]
    if stays.all():
        plan = chain.plan
    else:
        links = moves.row[stays], moves.col[stays]
        plan = chain.plan_of(sparse.coo_array((moves.data[stays], links), moves.shape))
        exits = exits + np.bincount(moves.col, moves.data * ~stays, len(chain))
    start = np.append(earlier, np.zeros(len(chain) - len(earlier)))
    firsts = np.unique(class_of, return_index=True)[1]
    start[firsts[np.bincount(class_of, start) < 1e-100]] = 1
    return Classes(class_of, exits, leading_modes(plan, exits, class_of, start, with_left))


def leading_state(chain: Kind, exits: Array, classes: Classes) -> State[Kind]:
    """Take the mode of the class that lives longest, and add what flows from there into later ones."""
    each, decays, steps, _ = classes.modes
    second = float(np.partition(decays, 1)[1]) if len(decays) > 1 else math.inf
    is_leading = classes.class_of == decays.argmin()
    p = each * is_leading
    is_tied = second <= decays.min() * (1 + TIED)
    if (
        len(decays) > 1
        and not is_tied
        and len(kept := chain.reached_from(is_leading.argmax())) > is_leading.sum()
    ):
        modes = leading_modes(chain.part(kept).plan, exits[kept], np.zeros(len(kept), int), p[kept])
        p[kept] = modes.p
        steps += modes.steps
    return State(chain, np.log(p), steps, is_leading, second, is_tied=is_tied and second > 0)
