"""The model `exact` on lattices: its cost, and the checks that a process fits and can have one QS state."""

import math
from functools import lru_cache
from typing import Any

from dkqs.errors import NoQSStateError
from dkqs.models.exact.base import ExactSolver, require_one_sector_by_totals
from dkqs.models.exact.lattices.chain import LatticeChain
from dkqs.models.exact.lattices.symmetries import symmetries
from dkqs.models.model import Cost, Point
from dkqs.numerics.chain import MAX_DENSE_STATES
from dkqs.numerics.classes import Links
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.sectors import require_connected, require_no_disorder

# In bits, by whether time is continuous. A step in discrete time writes out every outcome of each orbit,
# and its matrix is dense.
MOST_CONFIGURATIONS = {True: 26, False: 20}
QUICK_ORBITS = {True: 4000, False: 1200}  # whose links take a tenth of a second


def bits_of(process: LatticeProcess, L: int) -> float:
    """Compute log2 of the number of configurations."""
    return process.lattice.sites(L) * math.log2(len(process.states))


def orbit_count(process: LatticeProcess, L: int) -> float:
    """Estimate the number of orbits.

    It is slightly low, since a symmetric configuration has a short orbit.
    """
    return 2 ** bits_of(process, L) / len(symmetries(process, L))


def _is_within_limits(process: LatticeProcess, L: int) -> bool:
    if process.lattice.sites(L) > 64 or bits_of(process, L) > MOST_CONFIGURATIONS[process.is_continuous]:
        return False
    return process.is_continuous or orbit_count(process, L) <= MAX_DENSE_STATES


def require_room(process: LatticeProcess, L: int) -> None:
    """Raise ValueError unless the lattice is connected, and holds the patterns of the process."""
    if process.width > L:
        raise ValueError(
            f"L must be at least {process.width}, for the rule's patterns and offsets to fit on the lattice"
        )
    require_connected(process.lattice, L)


def require_exact_size(process: LatticeProcess, L: int) -> None:
    """Raise ValueError, with the largest side that would do, if there are too many configurations."""
    if _is_within_limits(process, L):
        return
    sides = [side for side in range(process.width, 27) if _is_within_limits(process, side)]
    advice = f"use L <= {max(sides)}, or the model 'simulation'" if sides else "use the model 'simulation'"
    limit = f"2^{MOST_CONFIGURATIONS[process.is_continuous]}"
    if not process.is_continuous:
        limit += f", in up to {MAX_DENSE_STATES:,} classes of symmetry"
    raise ValueError(
        f"at L = {L:,} there are {len(process.states)}^{process.lattice.sites(L):,} configurations, "
        f"and the exact model is limited to {limit}; {advice}"
    )


def is_quick(process: LatticeProcess, L: int) -> bool:
    """Whether its chain can be built for a check."""
    return _is_within_limits(process, L) and orbit_count(process, L) <= QUICK_ORBITS[process.is_continuous]


@lru_cache(maxsize=256)
def _links(process: LatticeProcess, L: int) -> Links:
    return LatticeChain(process, L).links()


def quick_links(process: LatticeProcess, L: int) -> Links:
    """Find the links of a lattice that `is_quick`. Raise NoQSStateError unless they allow one QS state."""
    return _links(process.outline, L)


def require_one_sector(process: LatticeProcess, L: int) -> None:
    """Raise NoQSStateError for what shows at once. A small lattice is checked in full."""
    if process.is_deterministic:
        raise NoQSStateError("no QS distribution exists, or none that is unique: the rule is deterministic")
    require_no_disorder(process)
    if is_quick(process, L):
        quick_links(process, L)
    else:
        require_one_sector_by_totals(process)


def _check(process: LatticeProcess, L: int) -> None:
    require_exact_size(process, L)
    require_room(process, L)
    require_one_sector(process, L)


def _cost(point: Point) -> Cost:
    """Estimate the cost, with constants that are fitted to timed solves."""
    process: Any = point.process
    configurations = 2 ** bits_of(process, point.L)
    orbits = orbit_count(process, point.L)
    if process.is_continuous:
        moves = orbits * point.sites
        return Cost(0.05 + 3e-7 * moves * point.sites, 5e-6 * configurations + 2e-4 * moves, most_threads=4)
    return Cost(0.05 + 5e-9 * orbits * configurations + 3e-7 * orbits**2, 7e-5 * orbits**2, most_threads=4)


ON_LATTICES = ExactSolver(LatticeChain, _check, _cost)
