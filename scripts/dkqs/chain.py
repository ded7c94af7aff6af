"""What a solver needs from a model: W(to | from) on the non-absorbing states."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, xlogy

from dkqs.errors import ConvergenceError
from dkqs.meanfield import Array

Step = Callable[[Array], Array]
MAX_DENSE_STATES = 12_000
LOG_SMALLEST_SCALE = -600.0


class Marginal(NamedTuple):
    """The distribution of N: `p_N[i]` is the weight of the `dN[i]` integers that `N[i]` stands for."""

    N: NDArray
    p_N: Array
    dN: Array


@dataclass(frozen=True)
class Solution:
    N: NDArray
    Z: NDArray | None
    p: Array
    marginal: Marginal
    log_gamma: float
    alpha: float
    tau_R: float
    residual: float
    steps: int


class Chain(ABC):
    max_truncation = 1e-16
    nearly_normal = False  # whether slow modes that live in the bulk of p are well conditioned as they are
    moduli: Array | None = None  # of the two leading eigenvalues, where they are known and Arnoldi fails
    N: NDArray
    Z: NDArray | None = None
    log_absorption: Array

    @abstractmethod
    def step(self, p: Array) -> Array:
        """W p."""

    def bulk_step(self, p: Array) -> Array:
        """W p, right to rounding beside its largest entry only."""
        return self.step(p)

    def scaled_step(self, log_scale: Array) -> Step:
        """x -> W (scale x) / scale."""
        scale = np.exp(np.maximum(log_scale - log_scale.max(), LOG_SMALLEST_SCALE))
        return lambda x: self.step(x * scale) / scale

    def log_step(self, log_p: Array) -> Array:
        """ln (W p). A chain whose probabilities can underflow overrides this and `scaled_step`."""
        if logsumexp(log_p + self.log_absorption) < LOG_SMALLEST_SCALE:
            raise ConvergenceError("the lifetime is too long to resolve in this model; use a smaller L")
        return xlogy(1, self.step(np.exp(log_p)))

    def diagonal(self) -> Array:
        """W(s | s), which only the iterative scheme needs."""
        raise ValueError("method 'iterative' is not available for this model")

    def start(self) -> Array:
        """Weights that overlap every slow mode."""
        return np.ones(len(self.N))

    def log_balance(self, log_p: Array) -> Array:
        """The scale that makes W nearly normal, so that modes in the far tail of p are resolved."""
        return log_p / 2

    @property
    def complete(self) -> bool:
        """Whether every non-absorbing state is kept."""
        return True

    def marginal(self, p: Array) -> Marginal:
        p_N = np.bincount(self.N, weights=p)[1:].astype(float)
        return Marginal(np.arange(1, len(p_N) + 1), p_N, np.ones(len(p_N)))

    def share_of_N(self) -> Array | float:
        """The fraction of the rings with a state's N that belong to that state."""
        return 1.0

    def truncation(self, p: Array) -> float:
        """The probability of stepping from p to a state that the chain leaves out."""
        return 0.0

    def hides_route(self, log_edge: float, log_gamma: float) -> bool:
        """Whether states left out, though rarer than the last one kept, could lead to absorption."""
        return False

    def enlarged(self, p: Array | None) -> "Chain":
        """The same chain on more states, chosen to hold p; needed only where `truncation` can be positive."""
        raise NotImplementedError


def require_dense(states: int) -> None:
    if states > MAX_DENSE_STATES:
        raise ValueError(
            f"this point needs a dense matrix on {states:,} states ({8 * states**2 / 1e9:.3g} GB); "
            f"the limit is {MAX_DENSE_STATES:,} states, so use a smaller L"
        )
