"""What a solver needs from a model: W(to | from) on the non-absorbing states."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.meanfield import Array

MAX_DENSE_STATES = 12_000


class Marginal(NamedTuple):
    """The distribution of N: `p_N[i]` is the weight of the `dN[i]` integers that `N[i]` stands for."""

    N: NDArray
    p_N: Array
    dN: Array


class Chain(ABC):
    max_truncation = 1e-16
    N: NDArray
    Z: NDArray | None = None
    log_absorption: Array

    @abstractmethod
    def step(self, p: Array) -> Array:
        """W p."""

    @abstractmethod
    def diagonal(self) -> Array:
        """W(s | s)."""

    @abstractmethod
    def log_matrix(self) -> Array:
        """ln W, for points where probabilities underflow."""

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

    def enlarged(self) -> "Chain":
        """The same chain on more states; needed only where `truncation` can be positive."""
        raise NotImplementedError


def require_dense(states: int) -> None:
    if states > MAX_DENSE_STATES:
        raise ValueError(
            f"this point needs a dense matrix on {states:,} states ({8 * states**2 / 1e9:.3g} GB); "
            f"the limit is {MAX_DENSE_STATES:,} states, so use a smaller L"
        )
