"""Inverse iteration with Noda's shifts (Numer. Math. 17, 382, 1971), for any form of the elimination.

The ratios of a positive vector to its image enclose the slowest decay (Collatz and Wielandt). A shift that
stays short of the lower bound keeps the inverse positive, so the iteration can end nowhere but at the leading
mode. Each shift parts that mode further from the second.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from dkqs.errors import ConvergenceError
from dkqs.numerics import progress

NOT_CONVERGED = "inverse iteration did not converge: two modes decay at nearly one rate"


def settle(step: Callable[[], float], tol: float, most_steps: int) -> tuple[int, float]:
    """Repeat a step until the change that it returns is below `tol`. Give the steps and that change."""
    steps = 0
    change = math.inf
    while change >= tol and steps < most_steps:
        change = step()
        steps += 1
        progress.report("inverse iteration %d: the change is %.1e", steps, change)
    return steps, change


class InverseIteration(ABC):
    """The loop over shifts. A subclass keeps the matrix, its factors and the vectors, in its own form."""

    steps_a_shift: int  # more where a step is cheap beside an elimination

    @abstractmethod
    def factorise(self) -> None:
        """Eliminate the matrix at the present shift."""

    @abstractmethod
    def step(self) -> float:
        """Apply the inverse, and return how much that has changed."""

    @abstractmethod
    def shift(self) -> None:
        """Move the shift nearly to the bound that the last step gives."""

    def converge(self, tol: float, most_steps: int, failure: str = NOT_CONVERGED) -> int:
        """Iterate until the change is below `tol`, and count the steps. Else raise ConvergenceError."""
        steps = 0
        while True:
            self.factorise()
            more, change = settle(self.step, tol, min(self.steps_a_shift, most_steps - steps))
            steps += more
            if change < tol:
                return steps
            if steps >= most_steps or math.isnan(change):
                raise ConvergenceError(failure)
            self.shift()
