"""The configurations of a small lattice, as orbits of its symmetries.

A configuration is a number whose digits are the states, with the site 0 as the highest.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.models.exact.lattices.symmetries import symmetries
from dkqs.numerics.jit import kernel
from dkqs.rules.lattice_processes import LatticeProcess


class Orbits(NamedTuple):
    of_configuration: NDArray
    smallest: NDArray  # the least member of each
    size: NDArray
    states: NDArray  # [site, orbit], in that member
    digits: NDArray  # what a step of each site's state adds to a configuration


@kernel()
def _enumerate(count: int, images: NDArray, orbit_of: NDArray) -> tuple[NDArray, NDArray]:
    """Number the orbits, and list the least member and the size of each.

    `images[site, symmetry]` is the digit of the site's image, and a site has `count` states.
    """
    smallest: list[int] = []
    sizes = []
    members = np.empty(images.shape[1], np.int64)
    for configuration in range(len(orbit_of)):
        if orbit_of[configuration] >= 0:
            continue
        members[:] = 0
        rest = configuration
        for site in range(len(images) - 1, -1, -1):
            rest, state = divmod(rest, count)
            if state:
                for symmetry in range(len(members)):
                    members[symmetry] += state * images[site, symmetry]
        size = 0
        for member in members:
            size += orbit_of[member] < 0
            orbit_of[member] = len(smallest)
        smallest.append(configuration)
        sizes.append(size)
    return np.array(smallest), np.array(sizes)


@lru_cache(maxsize=2)  # a lattice, and the small one on which its rule is checked
def _orbits(count: int, sites: int, group: bytes) -> Orbits:
    digits = count ** np.arange(sites)[::-1]
    images = digits[np.frombuffer(group, int).reshape(-1, sites)]
    orbit_of = np.full(count**sites, -1, np.int32)
    smallest, size = _enumerate(count, images.T.copy(), orbit_of)
    states = np.array([(smallest // digit % count).astype(np.uint8) for digit in digits])
    return Orbits(orbit_of, smallest, size, states, digits)


def orbits(process: LatticeProcess, L: int) -> Orbits:
    """Enumerate the orbits of the process on the lattice of this side."""
    return _orbits(len(process.states), process.lattice.sites(L), symmetries(process, L).tobytes())
