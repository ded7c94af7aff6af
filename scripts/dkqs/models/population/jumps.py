"""A population in continuous time: its generator as a chain, and its QS state by inverse iteration."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError, NothingAbsorbs
from dkqs.models.population.cutoff import Stalling, with_far_states
from dkqs.models.population.laws import FURTHEST, SAMPLES
from dkqs.numerics import banded
from dkqs.numerics.chain import Chain, Solution
from dkqs.numerics.classes import require_one_qs_state
from dkqs.numerics.options import SolverOptions
from dkqs.rules.processes import Jumps

MAX_BAND_ENTRIES = 50_000_000  # 10^7 states with jumps of 1 or 2
SLACK = 1.5  # the chain's rate over the fastest state's, which keeps its eigenvalues away from -1
BARRIER = 60  # in ln p; an unbounded population is first cut off behind it
MOST_INVERSE_STEPS = 20_000
TILTS = np.geomspace(1e-8, 30, 120)  # so close that the best gives the stalling rate to 1%
LARGEST_EXPONENT = 300  # keeps a tilted rate finite


def _sampled(jumps: Jumps, L: int) -> tuple[Array, Array]:
    """Sample N over its range, with both its ends, and give the rates there."""
    top = jumps.top(L) if jumps.top(L) < math.inf else FURTHEST * L
    ends = np.arange(max(map(abs, jumps.sizes), default=0) + 1)
    spread = np.r_[ends, L - ends, np.geomspace(1, top, SAMPLES), np.linspace(0, L, SAMPLES)]
    N: Array = np.unique(np.clip(np.round(spread), 0, top))
    return N, jumps.rates(N, L)


def first_cutoff(jumps: Jumps, L: int) -> int:
    """Choose the largest N to keep at first. Raise NoQSStateError if N grows without end."""
    if jumps.top(L) < math.inf:
        return int(jumps.top(L))
    N, rates = _sampled(jumps, L)
    drift = np.array(jumps.sizes) @ rates
    spread = np.square(jumps.sizes) @ rates
    if drift[-1] >= 0:
        raise NoQSStateError(f"no QS distribution exists: N still grows at {FURTHEST} L")
    last_rise = np.flatnonzero(drift >= 0)[-1:].sum()
    climb = np.cumsum((-2 * drift * np.diff(N, prepend=0))[last_rise + 1 :] / spread[last_rise + 1 :])
    return int(N[min(len(N) - 1, last_rise + 1 + np.searchsorted(climb, BARRIER))])


def stalling(jumps: Jumps, L: int) -> Stalling:
    """Compute the stalling rate, which is the largest of sum_j rate_j (1 - exp(theta j)) over theta."""
    losses = -np.expm1(np.outer(TILTS, jumps.sizes).clip(max=LARGEST_EXPONENT))

    def rates_at(N: Array) -> Array:
        rates = jumps.rates(N, L)
        return np.where(rates.any(axis=0), (losses @ rates).max(axis=0), np.inf)

    return with_far_states(rates_at, _sampled(jumps, L)[0], jumps.unbounded)


def band_entries(jumps: Jumps, cutoff: int) -> int:
    """Count the entries of the generator's band, which set the time and the memory of a solve."""
    return cutoff * (2 * max(map(abs, jumps.sizes), default=0) + 1)


def _require_small_band(jumps: Jumps, cutoff: int) -> None:
    if (entries := band_entries(jumps, cutoff)) > MAX_BAND_ENTRIES:
        raise ValueError(
            f"{cutoff:,} states with these jumps make a band of {entries:,} entries; "
            f"the limit is {MAX_BAND_ENTRIES:,}: use a smaller L"
        )


def check(jumps: Jumps, L: int) -> None:
    """Raise ValueError if the process has no QS state, or is past the limits."""
    moves = _sampled(jumps, L)[1].any(axis=0)
    if moves.all() and not jumps.until:
        raise NothingAbsorbs("there is no absorbing state: every N can change")
    if not moves.any():
        raise NoQSStateError("no QS distribution exists: N never changes")
    _require_small_band(jumps, first_cutoff(jumps, L))


class JumpChain(Chain):
    """The chain W = 1 + Q/`rate` of the generator Q, on N up to the cut-off."""

    rate: float

    def __init__(self, jumps: Jumps, L: int, cutoff: int | None = None) -> None:
        self.jumps = jumps
        self.L = L
        self.cutoff = cutoff or first_cutoff(jumps, L)
        _require_small_band(jumps, self.cutoff)
        rates = jumps.rates(np.arange(self.cutoff + 1.0), L)
        is_alive = np.asarray(rates.any(axis=0))
        self.N = np.flatnonzero(is_alive)
        place = np.cumsum(is_alive) - 1
        rates = rates[:, self.N]
        targets = np.add.outer(jumps.sizes, self.N)
        # Jumps past the cut-off are not made; `truncation` says how often they would be.
        is_beyond = targets > self.cutoff
        targets = np.clip(targets, 0, self.cutoff)
        self.beyond = (rates * is_beyond).sum(axis=0)
        rates = rates * ~is_beyond
        self.absorption = (rates * ~is_alive[targets]).sum(axis=0)
        self.leaving = rates.sum(axis=0)
        is_last = ~is_alive[targets] & (rates > 0)
        self._last_moves = np.nonzero(is_last)[1], targets[is_last], rates[is_last]
        moves = is_alive[targets] & (rates > 0)
        entries = rates[moves], (place[targets[moves]], np.nonzero(moves)[1])
        self.moves = sparse.csr_array(entries, shape=(len(self.N), len(self.N)))
        self.rate = SLACK * self.leaving.max()
        with np.errstate(divide="ignore"):
            self.log_absorption = np.log(self.absorption / self.rate)

    @cached_property
    def generator(self) -> sparse.coo_array:
        return sparse.coo_array(self.moves - sparse.diags_array(self.leaving))

    def step(self, p: Array) -> Array:
        return self.diagonal() * p + self.moves @ p / self.rate

    def diagonal(self) -> Array:
        return 1 - self.leaving / self.rate

    def log_endings(self) -> dict[str, Array]:
        if not self.jumps.until:
            return {}
        sources, targets, rates = self._last_moves
        names = np.array(self.jumps.until.names(targets, self.L))
        by_name = {
            name: np.bincount(sources, rates * (names == name), len(self.N)) for name in set(names.tolist())
        }
        return {name: xlogy(1, own / self.rate) for name, own in by_name.items()}

    @property
    def complete(self) -> bool:
        return self.cutoff >= self.jumps.top(self.L)

    def truncation(self, p: Array) -> float:
        return float(p @ self.beyond / self.rate)

    def enlarged(self, p: Array | None) -> "JumpChain":
        return JumpChain(self.jumps, self.L, 2 * self.cutoff)


def solve(chain: JumpChain, options: SolverOptions) -> Solution:
    """Find the QS state by inverse iteration, which stiff rates do not slow."""
    require_one_qs_state(chain.moves, chain.absorption > 0)
    max_steps = min(options.max_steps, MOST_INVERSE_STEPS)
    log_p, log_tau, steps, log_left = banded.leading_mode(
        chain.generator, chain.absorption, options.tol, max_steps
    )
    p = np.exp(log_p)
    gamma = math.exp(-log_tau)
    if chain.truncation(p) > chain.max_truncation:
        return solve(chain.enlarged(p), options)
    tau_R = 0.0
    if len(p) > 1:
        # With jumps of 1, the ratio of the two leading vectors is the scale that makes the generator
        # symmetric.
        log_ratio = log_p - log_left
        diffusion = p @ chain.leaving / (p @ (chain.N - p @ chain.N) ** 2 + 1)
        is_reached = np.isfinite(log_ratio)
        log_scale = np.interp(chain.N, chain.N[is_reached], log_ratio[is_reached]) / 2
        tau_R = banded.relaxation_time(chain.generator, log_scale, gamma, diffusion / 4)
    return Solution(
        N=chain.N,
        Z=None,
        p=p,
        marginal=chain.marginal(p),
        log_gamma=-log_tau,
        alpha=math.exp(-gamma),
        tau_R=tau_R,
        residual=float(np.abs(chain.generator @ p + gamma * p).sum() / chain.rate),
        steps=steps,
        continuous_time=True,
        ends=chain.shares_of_ends(log_p),
    )
