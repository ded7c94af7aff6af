"""What a small lattice of the same kind shows of how the configurations of a large one are linked."""

from functools import lru_cache
from typing import NamedTuple

from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.models.exact.lattices.chain import LatticeChain
from dkqs.models.exact.lattices.checks import is_quick, quick_links, require_room
from dkqs.numerics.dense import Modes
from dkqs.rules.lattice_processes import LatticeProcess

LARGEST_SIDE = 16  # of a quick lattice, which a ring of two states has
MOST_STATES = 1200  # whose modes take a second


class Structure(NamedTuple):
    has_classes: bool = False
    trouble: str = ""  # why that lattice has no one QS state


def _has_room(process: LatticeProcess, L: int) -> bool:
    try:
        require_room(process, L)
    except ValueError:
        return False
    return True


def small_side_like(process: LatticeProcess, L: int) -> int | None:
    """The largest that is quick, with L's parity unless only a side of 2 has that."""
    sides = [side for side in range(2, min(L, LARGEST_SIDE) + 1) if _has_room(process, side)]
    quick = [side for side in sides if is_quick(process, side)]
    return max(quick, key=lambda side: (side > 2 and side % 2 == L % 2, side), default=None)


@lru_cache(maxsize=256)
def _structure(process: LatticeProcess, L: int) -> Structure:
    side = small_side_like(process, L)
    if side is None:
        return Structure()
    try:
        links = quick_links(process, side)
    except NoQSStateError as error:
        return Structure(has_classes=True, trouble=f"at L = {side}, {error}")
    if not links.can_last:
        return Structure(trouble=f"at L = {side}, every state is absorbed in a finite time")
    return Structure(links.has_classes)


def structure_of(process: LatticeProcess, L: int) -> Structure:
    """Nothing is known where even the smallest lattice is too large."""
    return _structure(process.outline, L)


def small_chain(process: LatticeProcess, L: int) -> LatticeChain | None:
    """If its modes are quick to find."""
    if not is_quick(process, L):
        return None
    chain = LatticeChain(process, L)
    return chain if len(chain.N) <= MOST_STATES else None


def second_decay(process: LatticeProcess, L: int) -> float | None:
    """The rate at which the second of the classes of a small lattice like this one is left."""
    side = small_side_like(process, L)
    chain = small_chain(process, side) if side else None
    if chain is None:
        return None
    try:
        modes = Modes(chain)
    except (ValueError, ConvergenceError):
        return None
    return (modes.decay + modes.gap_to_others) * (modes.rate or 1)
