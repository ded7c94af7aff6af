"""Which uniform state of a lattice process absorbs, and the same process with 0 and 1 exchanged."""

from typing import overload

from dkqs.rules.pairs import Neighbourhoods
from dkqs.rules.processes import Automaton, Pattern, Reaction, Reactions, RingProcess

TwoStates = RingProcess | Neighbourhoods


def _inverted(pattern: Pattern) -> Pattern:
    return Pattern(pattern.bits ^ (2**pattern.width - 1), pattern.width)


@overload
def exchanged(process: RingProcess) -> RingProcess: ...


@overload
def exchanged(process: Neighbourhoods) -> Neighbourhoods: ...


def exchanged(process: TwoStates) -> TwoStates:
    """The process of its holes. Its activity is the same as before, so it is the inverted pattern."""
    activity = _inverted(process.activity)
    if isinstance(process, Neighbourhoods):
        return process.exchanged(activity)
    if isinstance(process, Automaton):
        return Automaton(tuple(1 - chance for chance in reversed(process.chances)), activity)
    assert isinstance(process, Reactions)
    reactions = [
        Reaction(_inverted(before), _inverted(after), rate) for before, after, rate in process.reactions
    ]
    return Reactions(tuple(sorted(reactions)), activity)


def empty_absorbs(process: TwoStates) -> bool:
    """Whether a lattice of 0s cannot change."""
    return not process.restless[0]


def full_absorbs(process: TwoStates) -> bool:
    """Whether a lattice of 1s cannot change."""
    return not process.restless[-1]
