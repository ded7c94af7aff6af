"""The interface between models and solvers: a transition matrix W on the non-absorbing states."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, xlogy

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError

Step = Callable[[Array], Array]
MAX_DENSE_STATES = 12_000  # a matrix of 1.2 GB
LOG_SMALLEST_SCALE = -600.0  # leaves room below it before a double underflows


class Marginal(NamedTuple):
    """The distribution of N: `p_N[i]` is the weight of the `dN[i]` integers that `N[i]` stands for."""

    N: NDArray
    p_N: NDArray
    dN: Array


@dataclass(frozen=True)
class Solution:
    """The QS state of a chain: `p` on its states, whose N and Z are given, and `log_gamma` = ln(1 - alpha).

    With `continuous_time`, gamma is the decay rate and alpha is exp(-gamma).
    """

    N: NDArray
    Z: NDArray | None
    p: Array
    marginal: Marginal
    log_gamma: float
    alpha: float
    tau_R: float
    residual: float
    steps: int
    continuous_time: bool = False
    further: dict[str, NDArray] = field(default_factory=dict)  # observables of the states, by name
    ends: dict[str, float] | None = None  # the share of each way to end

    @property
    def means(self) -> dict[str, float]:
        """The mean of each further observable, by its name."""
        return {name: float(self.p @ values) for name, values in self.further.items()}


class Chain(ABC):
    """A Markov chain without its absorbing states. A subclass sets `N` and `log_absorption`, and has `step`.

    A process in continuous time with the generator Q is the chain W = 1 + Q/`rate`.
    """

    rate: float | None = None
    stride = 1  # steps for each vector of an Arnoldi iteration; more, where single steps change little
    most_vectors = 250  # that such an iteration may hold; 10 GB for the largest ring
    max_truncation = 1e-16  # the probability that may leave the kept states in a step
    nearly_normal = False  # whether slow modes that live in the bulk of p are well conditioned as they are
    moduli: Array | None = None  # of the two leading eigenvalues, where they are known and Arnoldi fails
    is_literal = True  # whether its entries are probabilities, and not the weights of a quadrature
    has_classes = False  # whether it may leave, for good, states that it could have stayed in
    N: NDArray  # of each state
    Z: NDArray | None = None  # its pairs of active neighbours, where they are known
    log_absorption: Array  # ln of the probability that it is absorbed in a step

    @abstractmethod
    def step(self, p: Array) -> Array:
        """Apply the chain once: return W p."""

    def observables(self) -> dict[str, NDArray]:
        """Give the value at each state of any observable besides N and Z. A result has their `means`."""
        return {}

    def log_endings(self) -> dict[str, Array]:
        """Split `log_absorption` among the ways to end, by name, if a result should have their shares."""
        return {}

    def shares_of_ends(self, log_p: Array) -> dict[str, float] | None:
        """Split the flux from that distribution among those ways."""
        return shares_of({name: logsumexp(log_p + own) for name, own in self.log_endings().items()}) or None

    def bulk_step(self, p: Array) -> Array:
        """Return W p, accurate to rounding beside its largest entry only."""
        return self.step(p)

    def scaled_step(self, log_scale: Array) -> Step:
        """Make the map x -> W (scale x) / scale."""
        scale = np.exp(np.maximum(log_scale - log_scale.max(), LOG_SMALLEST_SCALE))
        return lambda x: self.step(x * scale) / scale

    def log_step(self, log_p: Array) -> Array:
        """Return ln (W p). A chain whose probabilities can underflow overrides this and `scaled_step`."""
        if logsumexp(log_p + self.log_absorption) < LOG_SMALLEST_SCALE:
            raise ConvergenceError(
                "the lifetime is too long to resolve in this model; use a smaller L, or 'splitting'"
            )
        return xlogy(1, self.step(np.exp(log_p)))

    def diagonal(self) -> Array:
        """Return the diagonal of W, which only the iterative scheme needs."""
        raise ValueError("method 'iterative' is not available for this model")

    def dense(self) -> Array:
        """Write W out as a matrix."""
        count = len(self.N)
        W = np.empty((count, count), order="F")
        for state in range(count):
            W[:, state] = self.step(np.eye(1, count, state)[0])
        return W

    def start(self) -> Array:
        """Choose first weights for Arnoldi's method, which overlap every slow mode."""
        return np.ones(len(self.N))

    def log_balance(self, log_p: Array) -> Array:
        """The scale that makes W nearly normal, so that modes in the far tail of p are resolved."""
        return log_p / 2

    @property
    def complete(self) -> bool:
        """Whether every non-absorbing state is kept."""
        return True

    def marginal(self, p: Array) -> Marginal:
        """The distribution of N in the distribution p."""
        lowest = min(1, self.N.min())
        p_N = np.bincount(self.N, weights=p)[lowest:].astype(float)
        return Marginal(lowest + np.arange(len(p_N)), p_N, np.ones(len(p_N)))

    def share_of_N(self) -> Array | float:
        """The fraction of the configurations with a state's N that belong to that state."""
        return 1.0

    def at_sites(self, sites: NDArray) -> Array:
        """Put all weight on the state of this configuration, or none anywhere if it has no state."""
        is_there = sites.sum() == self.N
        if self.Z is not None:
            is_there &= (sites & np.roll(sites, 1)).sum() == self.Z
        return is_there.astype(float)

    def truncation(self, p: Array) -> float:
        """The probability of stepping from p to a state that the chain leaves out."""
        return 0.0

    def hides_route(self, log_edge: float, log_gamma: float) -> bool:
        """Whether states left out, though rarer than the last one kept, could lead to absorption."""
        return False

    def enlarged(self, p: Array | None) -> "Chain":
        """The same chain on more states, chosen to hold p; needed only where `truncation` can be positive."""
        raise NotImplementedError


def shares_of(log_weights: dict[str, float]) -> dict[str, float]:
    """Turn the logarithms of weights into shares, the largest first. What cannot happen is left out."""
    total = np.logaddexp.reduce(list(log_weights.values()), initial=-np.inf)
    ranked = sorted(log_weights.items(), key=lambda item: -item[1])
    return {name: float(np.exp(weight - total)) for name, weight in ranked if weight > -np.inf}


def require_dense(states: int) -> None:
    """Raise ValueError if a dense matrix on so many states is past the limit."""
    if states > MAX_DENSE_STATES:
        raise ValueError(
            f"this point needs a dense matrix on {states:,} states ({8 * states**2 / 1e9:.3g} GB); "
            f"the limit is {MAX_DENSE_STATES:,} states, so use a smaller L"
        )
