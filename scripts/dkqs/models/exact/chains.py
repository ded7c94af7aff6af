"""The model `exact` on rings of 0 and 1: which chain serves a process, its limits and its cost."""

import math
from typing import Any

from dkqs.models.exact.automaton import AutomatonChain
from dkqs.models.exact.base import ExactChain, ExactSolver
from dkqs.models.exact.reactions import ReactionChain
from dkqs.models.exact.ring import RingChain
from dkqs.models.model import Cost, Point
from dkqs.numerics.classes import Links
from dkqs.rules.processes import RingProcess

MAX_L = 28  # where Arnoldi's vectors take 10 GB


def _kind_of_chain(process: RingProcess) -> Any:
    return ReactionChain if process.is_continuous else AutomatonChain


def plain_chain(process: RingProcess, L: int, keeps_all: bool = False) -> RingChain:
    """Build the chain, with no check that it has a QS state."""
    return _kind_of_chain(process)(process, L, keeps_all)


def ring_links(process: RingProcess, L: int) -> Links:
    """Find the links of a small ring like this one. Raise ValueError unless it has one QS state."""
    return _kind_of_chain(process).links_like(process, L)


def ring_chain(process: RingProcess, L: int) -> ExactChain:
    """Build the chain for the solvers, which must know whether its states fall into classes."""
    return ON_RINGS.checked_chain(process, L)


def _check(process: RingProcess, L: int) -> None:
    if L > MAX_L:
        raise ValueError(
            f"L = {L:,} would take some 10^{L * math.log10(2) - 7.8:.0f} GB; "
            f"the exact model is limited to L <= {MAX_L}, so use the model 'simulation'"
        )
    ring_links(process, L)
    if process.by_active_parents:
        single, double = process.by_active_parents
        if single == 0 and double ** (L * L / 2) < 1e-140:
            raise ValueError("only the full ring lasts here, and its weight underflows: use a smaller L")


def _cost(point: Point) -> Cost:
    """Estimate the cost, with constants that are fitted to timed solves."""
    process: Any = point.process
    rings = 2.0**point.L
    factor = 1 if process.is_mirror_symmetric else 2
    if not process.only_empty_absorbs:
        factor *= 3
    slowness = factor
    if point.options.method != "auto":
        slowness *= 6
    if process.is_continuous:
        return Cost(0.02 + 1e-7 * point.L * rings * slowness, 3e-5 * rings * factor, most_threads=4)
    reach = process.parents - 1
    slowness *= reach**2
    if process.chances[-1] > 0.9:  # clusters are nearly compact, and relax slowly
        slowness *= 2
    return Cost(0.006 + 5e-7 * rings * slowness, 1.7e-5 * rings * factor * reach, most_threads=4)


ON_RINGS = ExactSolver(plain_chain, _check, _cost)
