"""A short strip as a chain on all its rows, with nothing truncated, for the solvers of exact rings."""

import math
from abc import abstractmethod
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from dkqs.arrays import Array
from dkqs.cautions import collected
from dkqs.errors import NoQSStateError
from dkqs.models.exact.base import SLACK
from dkqs.models.mps.operator import in_probabilities
from dkqs.models.mps.superblock import Product, Sample
from dkqs.numerics.chain import Chain
from dkqs.numerics.classes import Links, checked_links, links_of
from dkqs.numerics.dense import MAX_STATES
from dkqs.numerics.options import SolverOptions
from dkqs.numerics.result import summarise
from dkqs.numerics.solvers import STIFF, solve_chain
from dkqs.numerics.spectrum import SMALLEST_GAP, finite
from dkqs.rules.processes import OnSites

CHECKED_L = 8  # or 9; a rule is local, so a strip of the same parity shows which rows reach which
LEAST_ERROR = 1e-10  # the rounding of a few thousand steps
STEPS_BACK = 100  # for a rough left vector: many times what a drift needs to cross the strip


class StripChain(Chain):
    """A chain on all the rows of a strip. State i is the row whose sites are the digits of i + 1."""

    steps = 1  # of the rule, in one of the chain

    def __init__(self, counted: Array, L: int) -> None:
        self.counted = counted  # 1 for each state of a site that N counts
        self.N = reduce(np.add.outer, [counted.astype(int)] * L).ravel()[1:]

    @abstractmethod
    def step_back(self, x: Array) -> Array:
        """Apply the transpose: return x W."""

    def log_balance(self, log_p: Array) -> Array:
        """Balance by both leading vectors, since a drift makes them grow toward opposite ends."""
        log_left = np.zeros(len(log_p))
        for _ in range(STEPS_BACK * self.stride):
            left = self.step_back(np.exp(log_left))
            log_left = xlogy(1, left / left.max())
        return (log_p - finite(log_left)) / 2


class AutomatonStrip(StripChain):
    def __init__(self, process: OnSites, L: int) -> None:
        rule = in_probabilities(process)
        super().__init__(rule.counted, L)
        self.steps = rule.steps
        self.left = rule.half(L // 2)
        self.right = rule.half(L - L // 2, from_right=True)
        self.product = Product(self.left, self.right)
        self.backward = Product(self.left.transpose(0, 2, 1), self.right.transpose(0, 2, 1))
        into_empty = self.left[:, 0].T @ self.right[:, 0]
        self.log_absorption = xlogy(1, into_empty.ravel()[1:])

    def step(self, p: Array) -> Array:
        return self.product(np.append(0, p))[1:]

    def step_back(self, x: Array) -> Array:
        return self.backward(np.append(0, x))[1:]

    def dense(self) -> Array:
        W = np.zeros((len(self.N) + 1,) * 2)
        for left, right in zip(self.left, self.right, strict=True):
            W += np.kron(left, right)
        return W[1:, 1:]


class ReactionStrip(StripChain):
    rate: float

    def __init__(self, process: OnSites, L: int) -> None:
        super().__init__(process.is_counted.astype(float), L)
        count = len(process.states)
        rows = np.arange(count**L)
        moves = sparse.csr_array((len(rows), len(rows)))
        for move in process.strip_moves():
            for first in range(-move.left, L - len(move.before) + move.right + 1):
                further = L - first - len(move.before)  # sites to its right
                before, after, rate = move.within(max(0, -first), max(0, -further))
                digits = count ** np.arange(len(before))[::-1]
                shift = count ** max(0, further)
                sources = rows[rows // shift % count ** len(before) == digits @ before]
                targets = sources + shift * (digits @ after - digits @ before)
                moves += sparse.csr_array((np.full(len(sources), rate), (targets, sources)), moves.shape)
        leaving = moves.sum(axis=0)
        if not leaving[1:].all():
            states = np.unravel_index(rows[1:][leaving[1:] == 0][0], (count,) * L)
            stuck = "".join(process.states[state] for state in states)
            raise NoQSStateError(
                f"on a strip the row {stuck} cannot change, since a pattern acts only where it "
                "lies wholly inside; 'mps' needs the empty row to be the only such one, "
                "so use the model 'exact' or 'simulation'"
            )
        self.rate = SLACK * leaving.max()
        self.stride = L
        W = (moves + sparse.diags_array(self.rate - leaving)) / self.rate
        self.W = sparse.csr_array(W[1:, 1:])
        self.log_absorption = xlogy(1, W[[0], 1:].toarray()[0])

    def step(self, p: Array) -> Array:
        return self.W @ p

    def step_back(self, x: Array) -> Array:
        return x @ self.W

    def dense(self) -> Array:
        return self.W.toarray()


def _plain_chain(process: OnSites, L: int) -> StripChain:
    if process.is_continuous:
        return ReactionStrip(process, L)
    return AutomatonStrip(process, L)


@lru_cache(maxsize=256)
def _checked_links(process: OnSites, L: int) -> Links:
    chain = _plain_chain(process, L)
    if isinstance(chain, ReactionStrip):
        return links_of(chain.W, True, chain.log_absorption > -np.inf)
    return checked_links(chain)


def sites_like(sites: int, process: OnSites) -> int:
    """The length of a row that has at most as many configurations as so many sites of two states."""
    return int(sites / math.log2(len(process.states)))


def checked_length(process: OnSites, L: int) -> int:
    """Choose the length of a short strip with the parity of L, which holds each pattern."""
    short = max(sites_like(CHECKED_L, process), process.widest_row + 1)
    return min(L, short + (L - short) % 2)


def strip_links(process: OnSites, L: int) -> Links:
    """Find the links of a short strip like this one. Raise NoQSStateError unless it has one QS state."""
    return _checked_links(process.outline, checked_length(process, L))


class WholeStrip(NamedTuple):
    sample: Sample
    tau_R: float  # NaN where rounding decides it
    error: float  # relative, of the sample


def _error(chain: StripChain, tau_R: float) -> float:
    """Estimate the error as the last change times the steps of a relaxation.

    Elimination takes the stiffest.
    """
    most_steps = STIFF if len(chain.N) <= MAX_STATES else 1 / SMALLEST_GAP
    steps = np.fmin(tau_R * (chain.rate or 1), most_steps)
    return max(LEAST_ERROR, SolverOptions().tol * float(steps))


@lru_cache(maxsize=8)
def solve_whole(process: OnSites, L: int) -> WholeStrip:
    """Solve a strip without truncation, for its results, its tau_R, and their error from rounding."""
    chain = _plain_chain(process, L)
    chain.has_classes = strip_links(process, L).has_classes
    with collected():  # only tau_R can be cautioned, and the model says so if it uses this value
        solution = solve_chain(chain, SolverOptions())
    result = summarise(solution, L)
    rows = np.append(0, solution.p)
    count = len(chain.counted)
    chances = np.transpose([rows.reshape(count**site, count, -1).sum(axis=(0, 2)) for site in range(L)])
    sample = Sample(
        result.log_tau + math.log(chain.steps), result.mean_N, result.m, chain.counted @ chances, chances[1:]
    )
    return WholeStrip(sample, result.tau_R * chain.steps, _error(chain, result.tau_R))
