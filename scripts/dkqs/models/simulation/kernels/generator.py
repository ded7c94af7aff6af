"""A generator whose state a kernel keeps in registers. A call of NumPy's would cost a third of an attempt."""

from typing import Any

import numpy as np
from numba import uint64

from dkqs.models.simulation.kernels.multispin import random_word
from dkqs.numerics.jit import inner_kernel, kernel

Generator = tuple[np.uint64, np.uint64, np.uint64, np.uint64]  # the state of SFC64, with its counter last
WARM_UP = 12  # words, as NumPy discards them after seeding


@kernel(inline="always")
def uniform(generator: Generator) -> tuple[float, Generator]:
    """A number from 0 to below 1, and the next state."""
    a, b, c, counter = generator
    word, a, b, c = random_word(a, b, c, counter)
    return np.int64(word >> uint64(11)) * 2.0**-53, (a, b, c, counter + uint64(1))


@inner_kernel()
def seeded_from(rng: Any) -> Generator:
    """Seed an inlined generator from `rng`, so that a checkpoint needs only `rng`."""
    a = uint64(rng.random() * 2.0**53)
    b = uint64(rng.random() * 2.0**53)
    c = uint64(rng.random() * 2.0**53)
    generator = a, b, c, uint64(1)
    for _ in range(WARM_UP):
        _, generator = uniform(generator)
    return generator  # type: ignore[return-value]
