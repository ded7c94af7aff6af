"""How the next N of a well-mixed population is drawn, and what a solver should expect of it."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import kl_div

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError, NothingAbsorbs
from dkqs.models.population.binomial import chance_above, log_band, log_chance_of
from dkqs.models.population.cutoff import Stalling, with_far_states
from dkqs.numerics.chain import require_dense
from dkqs.rules.domany_kinzel import full_ring_lingers, site_density, site_map
from dkqs.rules.endings import Until
from dkqs.rules.processes import Draws
from dkqs.rules.uniform_processes import UniformProcess

SPARE_STATES = 60  # above any cut-off, for a Poisson tail of a small mean is long
SAMPLES = 600  # of N, from which a law's shape is judged
FURTHEST = 1000  # times L; a population that still grows there has no bound
BARRIER = 50  # in ln p; states behind it are left out at first
STEEP = 0.9  # a slope of the map
FEW_STATES = 20  # noise breaks any cycle of so few
CROWDED = 30  # in ln p; a crowded state this far below gamma cannot matter to it

Means = Callable[[Array, Array], tuple[Array, Array]]


class Law:
    """The law of the next N: binomial with `on` successes and `off` failures on average.

    It is Poisson's if `off` is inf.
    """

    # Whether the QS state sits on an unstable end of the range, from which it spreads over all N.
    flows_out = False
    starts_flat = False  # whether a flat p is a better first guess than the diffusion's
    needs_first_steps = True  # before Newton's method, because that guess may be poor
    has_nodes = True  # whether it can be solved between the integers
    mirrored: "Law | None" = None  # the law of L - N, where that is easier to solve

    def __init__(self, L: int, means: Means, unbounded: bool = False, until: Until = Until()) -> None:  # noqa: B008
        """Keep `means`, which takes N and L - N. Those are apart so that both are exact near N = L."""
        self.L = L
        self.means = means
        self.until = until
        self.ceiling = until.ceiling(L, unbounded)
        self.top = min(math.inf if unbounded else L, self.ceiling - 1)
        self.has_nodes = self.has_nodes and not until

    @cached_property
    def _samples(self) -> tuple[Array, Array, Array]:
        top = min(self.top, FURTHEST * self.L)
        N: Array = np.unique(
            np.round(np.r_[0, np.geomspace(1, top, SAMPLES), np.linspace(0, self.L, SAMPLES)])
        )
        return N, *self.means(N, self.L - N)

    def absorbs(self, N: Array) -> NDArray:
        on, off = self.means(N, self.L - N)
        return (on == N) & ((on == 0) | (off == 0)) | self.until.holds(N, self.L)

    def check(self) -> None:
        N, on, _ = self._samples
        if not (self.until or self.absorbs(N).any()):
            raise NothingAbsorbs("there is no absorbing state: every N can change")
        if not on[~self.absorbs(N)].any():
            raise NoQSStateError("no QS distribution exists: every state is absorbed at once")
        if self.top == math.inf and on[-1] >= N[-1]:
            raise NoQSStateError(f"no QS distribution exists: N still grows at {FURTHEST} L")

    @cached_property
    def first_cutoff(self) -> int:
        """A guess at the largest N that matters; the solver checks it."""
        N, on, off = self._samples
        # Where the noise can hold N against the drift, as near a full ring that absorbs, it may stay.
        may_stay = on >= N - 0.5 * (N > self.L / 2)
        may_stay[self.until.holds(N, self.L).argmin()] |= bool(self.until)  # just above where it ends
        last_rise = np.flatnonzero(may_stay)[-1:].sum()
        climb = np.cumsum(
            (2 * (N - on) / (variance(on, off) + 1e-9) * np.diff(N, prepend=0))[last_rise + 1 :]
        )
        reached = min(len(N) - 1, last_rise + 1 + np.searchsorted(climb, BARRIER))
        highest = on[: reached + 1].max()
        return int(min(self.top, max(N[reached], highest + 10 * math.sqrt(highest)) + SPARE_STATES))

    def cut_off_at(self, cutoff: int) -> "Law":
        """The same law with another first cut-off."""
        law = copy(self)
        law.first_cutoff = int(min(self.top, cutoff))
        return law

    def stalling(self) -> Stalling:
        """Compute the stalling rate: the relative entropy of a draw whose mean is N, from the true draw."""

        def rates_at(N: Array) -> Array:
            on, off = self.means(N, self.L - N)
            of_failures = np.where(np.isinf(off), 0, kl_div(on + off - N, off))
            rates = np.where(on < N, kl_div(N, on) + of_failures, 0)
            return np.where(self.absorbs(N), np.inf, rates)

        return with_far_states(rates_at, self._samples[0], self.top > self.L)

    @cached_property
    def _falls(self) -> bool:
        """Whether a larger N can make a small next one more likely."""
        _, on, off = self._samples
        return bool((np.diff(on) < 0).any() or (np.diff(np.minimum(on + off, 1e300)) < -1e-9 * self.L).any())

    @property
    def may_cycle(self) -> bool:
        """Whether the mean falls so steeply somewhere that a fixed point could be unstable."""
        N, on, _ = self._samples
        return bool((np.diff(on) < -STEEP * np.diff(N)).any()) and self.first_cutoff > FEW_STATES

    def crowding_matters(self, log_edge: float, log_gamma: float) -> bool:
        """Whether states above a cut-off count, as they do if a crowd can end and is not too rare."""
        return (self._falls or bool(self.until)) and log_edge > log_gamma - CROWDED

    def gap(self, N: Array, p: Array) -> float | None:
        """The order of 1 - lambda_2; None if lambda_2 may be negative, where the mean falls with N."""
        on, off = self.means(N, self.L - N)
        if p[1:] @ (np.diff(on) < 0) > 1e-6:
            return None
        return float(p @ variance(on, off) / (p @ (N - p @ N) ** 2 + 1)) / 2

    def log_matrix(self, N: Array) -> Array:
        """Compute ln W[to, from] on these integers."""
        return log_band(self.L, N, self.L - N, *self.means(N, self.L - N), np.zeros(len(N), int), len(N))

    def log_chance_of(self, targets: Array, N: Array) -> Array:
        """Compute, from each N, ln of the chance that the next one is among these integers."""
        return log_chance_of(self.L, targets, *self.means(N, self.L - N))

    def chance_above(self, cutoff: int, N: Array) -> Array:
        """Compute, from each N, the chance that the next one is above the cut-off."""
        return chance_above(cutoff, *self.means(N, self.L - N))

    def require_size(self, cutoff: int) -> None:
        """Raise ValueError if a matrix on all N up to there is past the limit."""
        require_dense(cutoff)


def variance(on: Array, off: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(on / (1 + on / off))


class TwoParents(Law):
    """The one-site theory of an automaton with two parents, whose shape is known in closed form.

    `single` and `double` are the chances of a 1 with one active parent and with two.
    """

    needs_first_steps = may_cycle = False  # type: ignore[assignment]
    CRITICAL_WIDTHS = 7  # of sqrt(L/(1 - double)), past which the critical p is below 1e-16
    DECAY_LENGTHS = 30  # of the geometric tail below the critical point

    def __init__(self, L: int, single: float, double: float) -> None:
        def means(N: Array, vacant: Array) -> tuple[Array, Array]:
            y = N / L
            u = vacant / L
            off = u * u + 2 * (1 - single) * y * u + (1 - double) * y * y
            return L * site_map(y, single, double), L * off

        super().__init__(L, means)
        self.single = single
        self.double = double
        self.lingers = full_ring_lingers(L, double)
        self.flows_out = (double == 1 and single != 0.5) or (single < 0.5 and self.lingers)
        self.starts_flat = single < 0.5 and L * (1 - double) < 1
        if double == 1 and single > 0.5:
            self.mirrored = TwoParents(L, 1 - single, 1)

    def absorbs(self, N: Array) -> NDArray:
        return (N == 0) | ((self.L == N) & (self.double == 1))

    def check(self) -> None:
        if self.single == self.double == 0:
            raise NoQSStateError("no QS distribution exists: every state is absorbed at once")

    @cached_property
    def first_cutoff(self) -> int:
        if self.lingers:
            return self.L - 1 if self.double == 1 else self.L
        width = self.CRITICAL_WIDTHS * math.sqrt(self.L / (1 - self.double))
        if self.single < 0.5:
            width = min(width, self.DECAY_LENGTHS / (1 - 2 * self.single))
        return min(self.L, int(self.L * site_density(self.single, self.double) + width) + SPARE_STATES)

    def crowding_matters(self, log_edge: float, log_gamma: float) -> bool:
        return self.double < self.single and log_edge > log_gamma - CROWDED

    def gap(self, N: Array, p: Array) -> float:
        return abs(self.single - 0.5) + math.sqrt((1 - self.double) / self.L) + 1 / self.L

    def log_matrix(self, N: Array) -> Array:
        """Compute ln W. With one number of trials it is an outer product, which is several times quicker."""
        x = site_map(N / self.L, self.single, self.double)
        # A running sum keeps the digits that differences of gammaln lose at large L.
        log_binomial = np.cumsum(np.log((self.L + 1 - N).astype(np.longdouble) / N)).astype(float)
        with np.errstate(divide="ignore"):
            log_W = np.outer(N, np.log(x) - np.log1p(-x))
        log_W += self.L * np.log1p(-x)
        log_W += log_binomial[:, None]
        return log_W


def law_of(process: UniformProcess | Draws, L: int, counted: int = 1) -> Law:
    """Make the law of one plain draw, or that of L sites whose parents are picked at random.

    On sites, N is the total of the `counted` state.
    """
    if isinstance(process, Draws):
        return Law(L, lambda N, vacant: process.terms[0].means(N, L), process.unbounded, process.until)
    if chances := process.two_parent_chances(counted):
        return TwoParents(L, *chances)
    of_zero, of_one = process.summed_chances(counted).T
    counts = np.arange(len(of_one))
    parents = counts[-1]

    def means(N: Array, vacant: Array) -> tuple[Array, Array]:
        each = (N[:, None] / L) ** counts * (vacant[:, None] / L) ** (parents - counts)
        return L * each @ of_one, L * each @ of_zero

    return Law(L, means)
