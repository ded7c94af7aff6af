"""What does not depend on the unit of time of a lattice process, and how slow its slowest move is."""

from typing import TypeVar, cast

import numpy as np

from dkqs.rules.lattice_processes import LatticeProcess, Transitions
from dkqs.rules.processes import Automaton, OnSites, Reactions

Process = TypeVar("Process", bound=OnSites)


def scaled(process: Process, factor: float) -> Process:
    """With all its rates so many times as fast."""
    if isinstance(process, Transitions):
        return cast(Process, process.scaled(factor))
    assert isinstance(process, Reactions)
    reactions = tuple(reaction._replace(rate=reaction.rate * factor) for reaction in process.reactions)
    return cast(Process, Reactions(reactions, process.activity))


def in_unit_of_time(process: Process, total: float = 1.0) -> Process:
    """The same process, in the unit in which its rates have this total."""
    if not (process.is_continuous and process.total_rate):
        return process
    return scaled(process, total / process.total_rate)


def chances_of(process: OnSites) -> dict[object, float]:
    """An automaton's chance for each set of parents, or each reaction's share of the total rate."""
    if isinstance(process, LatticeProcess):
        return process.chances
    if isinstance(process, Automaton):
        return dict(enumerate(process.chances))
    assert isinstance(process, Reactions)
    total = process.total_rate
    return {(before, after): rate / total for before, after, rate in process.reactions}


def slowest_rate(process: OnSites) -> float:
    """The least chance of anything that can happen, in a step or in the unit of the total rate."""
    if isinstance(process, LatticeProcess):
        return process.slowest_rate
    chances = np.array(list(chances_of(process).values()))
    if not process.is_continuous:
        chances = np.minimum(chances, 1 - chances)
    return float(chances[chances > 0].min(initial=1))
