"""The symmetries of a process on a small lattice, as permutations of its sites.

All translations are among them. Rotations and reflections are tried, and kept if they map every site's
neighbours to those of its image, so no lattice needs a list of its own.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.spaces import Lattice, Offset


def _matrices(dimension: int) -> Iterator[NDArray]:
    """Yield the linear maps that may be symmetries. Skew axes occur only in the plane."""
    if dimension == 2:
        yield from (np.reshape(entries, (2, 2)) for entries in product((-1, 0, 1), repeat=4))
        return
    for order, signs in product(permutations(range(dimension)), product((-1, 1), repeat=dimension)):
        yield np.eye(dimension, dtype=int)[list(order)] * signs


def _affine(lattice: Lattice, L: int, matrix: NDArray, shifts: NDArray, exchange: int) -> NDArray:
    """Find the image of each site. Each sublattice has its own shift, and `exchange` swaps the two."""
    shape = (lattice.sublattices, *(L,) * lattice.dimension)
    sublattice, *places = np.unravel_index(np.arange(lattice.sites(L)), shape)
    moved = (matrix @ places + shifts[sublattice].T) % L
    return np.ravel_multi_index([sublattice ^ exchange, *moved], shape)


def _links(lattice: Lattice, offsets: tuple[Offset, ...], L: int) -> NDArray:
    """Count the offsets that lead from each site to each other, as [site, other]."""
    sites = np.arange(lattice.sites(L))
    links = np.zeros((len(sites), len(sites)), int)
    for offset in offsets:
        links[sites, lattice.moved(sites, offset, L)] += 1
    return links


def _turns(lattice: Lattice, L: int) -> Iterator[NDArray]:
    """Yield the rotations and reflections that keep the neighbours and the bonds."""
    kept = [_links(lattice, offsets, L) for offsets in (lattice.offsets, lattice.bond_offsets)]
    still = (0,) * lattice.dimension
    shifts = [still]
    if lattice.sublattices > 1:
        shifts = list(product((-1, 0, 1), repeat=lattice.dimension))
    for matrix, shift, exchange in product(_matrices(lattice.dimension), shifts, range(lattice.sublattices)):
        image = _affine(lattice, L, matrix, np.array([still, shift]), exchange)
        is_one_to_one = len(set(image.tolist())) == len(image)
        if is_one_to_one and all((links[np.ix_(image, image)] == links).all() for links in kept):
            yield image


@lru_cache(maxsize=16)
def _group(lattice: Lattice, L: int, may_turn: bool) -> NDArray:
    identity = np.eye(lattice.dimension, dtype=int)
    candidates = [_affine(lattice, L, identity, np.array([step, step]), 0) for step in identity]
    if may_turn:
        candidates += _turns(lattice, L)
    group = {tuple(range(lattice.sites(L)))}
    generators = []
    for candidate in candidates:
        if tuple(candidate.tolist()) in group:
            continue
        generators.append(candidate)
        latest = set(group)
        while latest:
            members = np.array(list(latest))
            latest = {tuple(row) for one in generators for row in one[members].tolist()} - group
            group |= latest
    return np.array(sorted(group))


def symmetries(process: LatticeProcess, L: int) -> NDArray:
    """List the process's symmetries, as the image of [symmetry, site]."""
    return _group(process.lattice, L, process.is_isotropic)
