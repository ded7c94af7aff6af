"""A cache of the strips of infinite-system DMRG, so that the sizes of one point share them."""

from functools import lru_cache
from typing import NamedTuple

from dkqs import checkpoints
from dkqs.errors import ConvergenceError
from dkqs.models.mps.cuts import Cut, InvariantCut, SingularCut
from dkqs.models.mps.naming import name_of
from dkqs.models.mps.strip import LifetimeTooLong, Strip
from dkqs.models.mps.superblock import Superblock
from dkqs.rules.processes import OnSites

KEPT = 7  # bond dimensions, which are all that one point can have


class Grown(NamedTuple):
    strip: Strip
    joined: Superblock


@lru_cache(maxsize=KEPT)
def _growing(process: OnSites, bond_dimension: int) -> dict[Cut, Strip]:
    """Make a place for the strips, so that the next size of the same point goes on from this one."""
    return {}


def grown_with(cut: Cut, process: OnSites, L: int, bond_dimension: int) -> Grown:
    """Grow a strip with this kind of cut, from the longest one at hand that is not too long."""
    name = name_of(f"{checkpoints.CARRIED}strip", cut.__name__, process, bond_dimension)
    stored = checkpoints.recall(name)
    if stored and stored.L > L + 1:  # a larger size will need it
        name += f"_L{L}"
        stored = checkpoints.recall(name)
    kept = _growing(process, bond_dimension)
    begun = [strip for strip in (kept.get(cut), stored) if strip and strip.L <= L + 1]
    strip = max(begun, key=lambda one: one.L, default=None) or Strip(process, bond_dimension, cut)
    kept[cut] = strip
    joined = strip.at(L, lambda: checkpoints.in_passing(name, lambda: strip))
    checkpoints.keep(name, strip)
    return Grown(strip, joined)


def grown(process: OnSites, L: int, bond_dimension: int) -> Grown:
    """Grow a strip with the kind of cut that suits the process, or else with the other."""
    try:
        if process.is_monotone:
            return grown_with(InvariantCut, process, L, bond_dimension)
    except LifetimeTooLong:
        raise
    except ConvergenceError:
        pass  # the other cut gives a result with the same checks
    return grown_with(SingularCut, process, L, bond_dimension)
