"""The chain of a process on a ring, and how its states are linked."""

from functools import lru_cache

from dkqs.errors import NoQSStateError
from dkqs.models.exact.automaton import AutomatonChain
from dkqs.models.exact.reactions import ReactionChain
from dkqs.models.exact.ring import RingChain
from dkqs.numerics.chain import Chain
from dkqs.numerics.classes import Links, checked_links
from dkqs.rules.processes import Automaton, Reactions, RingProcess

CHECKED_L = 10  # or 11; a rule is local, so a ring of the same parity shows what it conserves
CHECKED_ITSELF = 12  # sites; a ring up to this size is checked as it is


def plain_chain(process: RingProcess, L: int, keeps_all: bool = False) -> RingChain:
    """With no check that it has a QS state."""
    if isinstance(process, Reactions):
        return ReactionChain(process, L)
    assert isinstance(process, Automaton)
    return AutomatonChain(process, L, keeps_all)


@lru_cache(maxsize=256)
def _checked_links(process: RingProcess, L: int) -> Links:
    return checked_links(plain_chain(process, L))


def ring_links(process: RingProcess, L: int) -> Links:
    """Those of a small ring like this one. Raises ValueError unless the process has one QS state on it."""
    if isinstance(process, Automaton):
        if set(process.chances) <= {0, 1}:
            raise NoQSStateError(
                "no QS distribution exists, or none that is unique: the automaton is deterministic"
            )
        if process.by_active_parents:
            return Links(can_last=True, has_classes=False)  # any others are known to die sooner
    elif isinstance(process, Reactions) and process.width > L:
        raise ValueError(f"a pattern of {process.width} sites does not fit on a ring of {L}")
    if L > CHECKED_ITSELF:
        L = CHECKED_L + L % 2
    return _checked_links(process.outline, L)


def ring_chain(process: RingProcess, L: int) -> Chain:
    """For the solvers, which must know whether its states fall into classes."""
    chain = plain_chain(process, L)
    chain.has_classes = ring_links(process, L).has_classes
    return chain
