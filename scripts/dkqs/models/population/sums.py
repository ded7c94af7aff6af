"""A population whose next N is a sum of draws, or negative binomial. It is solved on all its integers."""

import math
from functools import reduce

import numpy as np
import scipy  # which loads its slow stats only on first use
from scipy.special import betaln, xlog1py, xlogy

from dkqs.arrays import Array
from dkqs.models.population.binomial import chance_above, log_band
from dkqs.models.population.cutoff import Stalling, with_far_states
from dkqs.models.population.laws import Law
from dkqs.numerics.jit import SUMS, kernel
from dkqs.rules.expressions import ROUNDING
from dkqs.rules.processes import Draws, Term

MOST_STATES = 6000  # the work grows as their cube, to a minute
SMALLEST_PLAIN = 1e-280  # a smaller sum is made again in logarithms
TILTS = np.geomspace(1e-8, 30, 120)[:, None]  # so close that the best gives the stalling rate to 1%


@kernel(fastmath=SUMS)
def _convolved(log_a: Array, log_b: Array) -> Array:
    """Convolve distributions from 0 row by row, in logarithms. Far above its mode a sum may underflow."""
    found = np.full(log_a.shape, -np.inf)
    size = log_a.shape[1]
    for source in range(len(log_a)):
        a = np.exp(log_a[source])
        backward = np.exp(log_b[source, ::-1])
        mode = log_a[source].argmax() + log_b[source].argmax()
        for n in range(size):
            own = backward[size - 1 - n :]
            total = 0.0
            for part in range(n + 1):
                total += a[part] * own[part]
            if total > SMALLEST_PLAIN or n > mode:
                found[source, n] = np.log(total)
                continue
            largest = -np.inf
            for part in range(n + 1):
                largest = max(largest, log_a[source, part] + log_b[source, n - part])
            if largest > -np.inf:
                total = 0.0
                for part in range(n + 1):
                    total += np.exp(log_a[source, part] + log_b[source, n - part] - largest)
                found[source, n] = largest + np.log(total)
    return found


def _log_chances(term: Term, L: int, N: Array, largest: int) -> Array:
    """Tabulate ln of a draw's chances as [source, value], for the values from 0."""
    values = np.arange(largest + 1.0)
    mean, other = term.means(N, L)
    if not term.is_overdispersed:
        band = log_band(L, values, L - values, mean, other, np.zeros(len(values), int), len(N))
        return np.ascontiguousarray(band.T)
    odds = (mean / other)[:, None]
    size = other[:, None]
    log_ways = -np.log(values + size) - betaln(size, values + 1)
    return log_ways + xlogy(values, odds) - xlog1py(values + size, odds)


def _chance_above(term: Term, L: int, N: Array, values: Array) -> Array:
    """Tabulate the chance that a draw exceeds each value, as [source, value]."""
    mean, other = (one[:, None] for one in term.means(N, L))
    if term.is_overdispersed:
        return scipy.stats.nbinom.sf(values, other, other / (other + mean))
    return chance_above(values, mean, other)


def _variance(term: Term, mean: Array, other: Array) -> Array:
    if term.is_overdispersed:
        return mean * (1 + mean / other)
    return np.nan_to_num(mean / (1 + mean / other))


def _cumulants(term: Term, L: int, N: Array) -> Array:
    """Compute ln of the mean of exp(tilt times the draw), as [tilt, source]."""
    mean, other = term.means(N, L)
    growth = mean * np.expm1(TILTS)
    if term.is_overdispersed:
        return np.where(growth < other, -other * np.log1p(-growth / other), np.inf)
    trials = np.maximum(mean + other, 1)
    return np.where(np.isinf(trials), growth, trials * np.log1p(growth / trials))


class SumOfDraws(Law):
    """The law of a sum of draws. Its `means`, of the most similar plain draw, serve only as guesses."""

    has_nodes = False

    def __init__(self, L: int, process: Draws) -> None:
        self.terms = process.terms

        def means(N: Array, vacant: Array) -> tuple[Array, Array]:
            each = [term.means(N, L) for term in self.terms]
            mean = np.sum([own for own, _ in each], axis=0)
            with np.errstate(all="ignore"):
                spread = sum(_variance(term, *own) for term, own in zip(self.terms, each, strict=True))
                return mean, np.where(spread < mean, spread * mean / (mean - spread), np.inf)

        super().__init__(L, means, process.unbounded or not self._stays_within(L), process.until)

    def _stays_within(self, L: int) -> bool:
        """Whether all the trials together are at most L, from each N up to there."""
        N = np.unique(np.round(np.linspace(0, L, MOST_STATES + 1)))
        trials = np.sum([term.means(N, L) for term in self.terms], axis=(0, 1))
        return bool((trials <= L * (1 + ROUNDING)).all())

    def require_size(self, cutoff: int) -> None:
        if cutoff > MOST_STATES:
            raise ValueError(
                f"a sum of draws, or a negative binomial, is solved on all N up to {MOST_STATES:,}, "
                f"and this one needs {cutoff:,}: use a smaller L"
            )

    def _log_sum(self, N: Array, largest: int) -> Array:
        return reduce(_convolved, (_log_chances(term, self.L, N, largest) for term in self.terms))

    def log_matrix(self, N: Array) -> Array:
        return np.ascontiguousarray(self._log_sum(N, int(N[-1]))[:, N.astype(int)].T)

    def log_chance_of(self, targets: Array, N: Array) -> Array:
        """Compute ln of the chance of these integers. Any above the cut-off count as truncation."""
        within = targets[targets <= N.max(initial=0) + 1].astype(int)
        log_chances = self._log_sum(N, within.max(initial=0))[:, within]
        return np.logaddexp.reduce(log_chances, axis=1, initial=-math.inf)

    def chance_above(self, cutoff: int, N: Array) -> Array:
        """Compute the chance to pass the cut-off, summed over the term at which that happens."""
        first, *others = self.terms
        room = np.arange(cutoff, -1, -1.0)
        found = _chance_above(first, self.L, N, room[:1])[:, 0]
        so_far = _log_chances(first, self.L, N, cutoff)
        for term in others:
            found += np.sum(np.exp(so_far) * _chance_above(term, self.L, N, room), axis=1)
            if term is not others[-1]:
                so_far = _convolved(so_far, _log_chances(term, self.L, N, cutoff))
        return found

    def stalling(self) -> Stalling:
        """Compute the stalling rate, which is Chernoff's for a draw of N or more."""

        def rates_at(N: Array) -> Array:
            with np.errstate(all="ignore"):
                bounds = TILTS * N - sum(_cumulants(term, self.L, N) for term in self.terms)
            return np.where(self.absorbs(N), np.inf, bounds.max(axis=0, initial=0))

        return with_far_states(rates_at, self._samples[0], is_endless=self.top > self.L)
