"""Arnoldi's process (Q. Appl. Math. 9, 17, 1951): an orthonormal basis of x, W x, W^2 x, ...

H is the small matrix that W is in that basis.

An eigenvector y of H stands for y @ basis, whose residual is `rest` times the last entry of y.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dkqs.arrays import Array

SLOW_CHECKS_FROM = 30  # vectors; with each such number H costs more to solve, and is solved less often


class Krylov(NamedTuple):
    """The Krylov space after some steps."""

    basis: Array  # [vector, state]
    H: Array
    rest: float  # the length of what W takes out of the basis

    @property
    def size(self) -> int:
        return len(self.basis)


def growing_spaces(step: Callable[[Array], Array], start: Array, most_vectors: int) -> Iterator[Krylov]:
    """Yield the Krylov space of each size, until the caller has seen enough."""
    basis = np.empty((most_vectors + 1, len(start)))
    H = np.zeros((most_vectors + 1, most_vectors))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, most_vectors + 1):
        x = step(basis[size - 1])
        for _ in range(2):  # a second pass removes what rounding left of the first
            overlap = basis[:size] @ x
            x = x - overlap @ basis[:size]
            H[:size, size - 1] += overlap
        rest = float(np.linalg.norm(x))
        H[size, size - 1] = rest
        basis[size] = x / (rest or 1)
        yield Krylov(basis[:size], H[:size, :size], rest)
