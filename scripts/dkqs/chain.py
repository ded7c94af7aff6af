"""What a solver needs from a model: W(to | from) on the non-absorbing states."""

from abc import ABC, abstractmethod

from numpy.typing import NDArray

from dkqs.meanfield import Array

MAX_DENSE_STATES = 12_000


class Chain(ABC):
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
