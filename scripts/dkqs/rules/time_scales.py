"""What does not depend on the unit of time of a lattice process, and how slow its slowest move is."""

from typing import TypeVar, cast

import numpy as np

from dkqs.rules.lattice_processes import LatticeProcess, Transitions
from dkqs.rules.processes import Automaton, OnSites, Reactions, is_continuous

Process = TypeVar("Process", bound=OnSites)


def total_rate(process: OnSites) -> float:
    """Of all its reactions; 1 for an automaton."""
    if isinstance(process, LatticeProcess):
        return process.total_rate
    if isinstance(process, Reactions):
        return sum(reaction.rate for reaction in process.reactions)
    return 1.0


def scaled(process: Process, factor: float) -> Process:
    """With all its rates so many times as fast."""
    if isinstance(process, Transitions):
        return cast(Process, process.scaled(factor))
    assert isinstance(process, Reactions)
    reactions = tuple(reaction._replace(rate=reaction.rate * factor) for reaction in process.reactions)
    return cast(Process, Reactions(reactions, process.activity))


def in_unit_of_time(process: Process, total: float = 1.0) -> Process:
    """The same process, in the unit in which its rates have this total."""
    if not (is_continuous(process) and total_rate(process)):
        return process
    return scaled(process, total / total_rate(process))


def chances_of(process: OnSites) -> dict[object, float]:
    """An automaton's chance for each set of parents, or each reaction's share of the total rate."""
    if isinstance(process, LatticeProcess):
        return process.chances
    if isinstance(process, Automaton):
        return dict(enumerate(process.chances))
    assert isinstance(process, Reactions)
    total = total_rate(process)
    return {(before, after): rate / total for before, after, rate in process.reactions}


def slowest_rate(process: OnSites) -> float:
    """The least chance of anything that can happen, in a step or in the unit of the total rate."""
    if isinstance(process, LatticeProcess):
        return process.slowest_rate
    chances = np.array(list(chances_of(process).values()))
    if not is_continuous(process):
        chances = np.minimum(chances, 1 - chances)
    return float(chances[chances > 0].min(initial=1))
