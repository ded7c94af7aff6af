"""What is asked of a process on a lattice before any work: that it fits, and can have one QS state."""

import math
from functools import lru_cache

import numpy as np

from dkqs.errors import NoQSStateError
from dkqs.models.exact.lattices.chain import LatticeChain
from dkqs.models.exact.lattices.symmetries import symmetries
from dkqs.numerics.chain import MAX_DENSE_STATES
from dkqs.numerics.classes import SECTORS, Links
from dkqs.rules.lattice_processes import LatticeProcess, Transitions, Updates
from dkqs.rules.sectors import conserves_something, require_connected

# In bits. A step in discrete time writes out every outcome of each orbit, and its matrix is dense.
MOST_CONFIGURATIONS = {Transitions: 26, Updates: 20}
QUICK_ORBITS = {Transitions: 4000, Updates: 1200}  # whose links take a tenth of a second


def bits_of(process: LatticeProcess, L: int) -> float:
    """log2 of the number of its configurations."""
    return process.lattice.sites(L) * math.log2(len(process.states))


def orbit_count(process: LatticeProcess, L: int) -> float:
    """Slightly too few, since a symmetric configuration has a short orbit."""
    return 2 ** bits_of(process, L) / len(symmetries(process, L))


def _is_within_limits(process: LatticeProcess, L: int) -> bool:
    if process.lattice.sites(L) > 64 or bits_of(process, L) > MOST_CONFIGURATIONS[type(process)]:
        return False
    return isinstance(process, Transitions) or orbit_count(process, L) <= MAX_DENSE_STATES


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
    limit = f"2^{MOST_CONFIGURATIONS[type(process)]}"
    if isinstance(process, Updates):
        limit += f", in up to {MAX_DENSE_STATES:,} classes of symmetry"
    raise ValueError(
        f"at L = {L:,} there are {len(process.states)}^{process.lattice.sites(L):,} configurations, "
        f"and the exact model is limited to {limit}; {advice}"
    )


def is_quick(process: LatticeProcess, L: int) -> bool:
    """Whether its chain can be built for a check."""
    return _is_within_limits(process, L) and orbit_count(process, L) <= QUICK_ORBITS[type(process)]


@lru_cache(maxsize=256)
def _links(process: LatticeProcess, L: int) -> Links:
    return LatticeChain(process, L).links()


def quick_links(process: LatticeProcess, L: int) -> Links:
    """Of a lattice that `is_quick`. Raises NoQSStateError unless they allow one QS state."""
    return _links(process.outline, L)


def require_one_sector(process: LatticeProcess, L: int) -> None:
    """Raise NoQSStateError for what shows at once. A small lattice is checked in full."""
    if isinstance(process, Updates) and np.isin(process.table, (0, 1)).all():
        raise NoQSStateError("no QS distribution exists, or none that is unique: the rule is deterministic")
    if is_quick(process, L):
        quick_links(process, L)
    elif not process.changes:
        raise NoQSStateError("no QS distribution exists: every configuration is absorbing")
    elif conserves_something(process) and not process.start:
        raise NoQSStateError(SECTORS)
