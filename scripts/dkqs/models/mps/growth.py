"""Growing strips, kept so that the sizes of one point share them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dkqs import checkpoints
from dkqs.errors import ConvergenceError
from dkqs.models.mps.cuts import Cut, InvariantCut, SingularCut
from dkqs.models.mps.naming import name_of
from dkqs.models.mps.strip import LifetimeTooLong, Strip
from dkqs.models.mps.superblock import Superblock
from dkqs.rules.processes import Automaton, OnSites

KEPT = 7  # bond dimensions, which are all that one point can have


class Grown(NamedTuple):
    strip: Strip
    joined: Superblock


@lru_cache(maxsize=KEPT)
def _growing(process: OnSites, bond_dimension: int) -> dict[Cut, Strip]:
    """A place for the strips, so that the next size of the same point goes on from this one."""
    return {}


def grown_with(cut: Cut, process: OnSites, L: int, bond_dimension: int) -> Grown:
    """With this kind of cut, from the longest strip at hand that is not too long."""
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


def _is_monotone(process: OnSites) -> bool:
    """Whether a further active parent never lowers the chance of a 1. Rates are taken to be so."""
    if not isinstance(process, Automaton):
        return process.is_continuous
    chances = np.reshape(process.chances, (2,) * process.parents)
    return all((np.diff(chances, axis=parent) >= 0).all() for parent in range(process.parents))


def grown(process: OnSites, L: int, bond_dimension: int) -> Grown:
    """With the kind of cut that suits the process, or else with the other."""
    try:
        if _is_monotone(process):
            return grown_with(InvariantCut, process, L, bond_dimension)
    except LifetimeTooLong:
        raise
    except ConvergenceError:
        pass  # the other cut gives a result with the same checks
    return grown_with(SingularCut, process, L, bond_dimension)
