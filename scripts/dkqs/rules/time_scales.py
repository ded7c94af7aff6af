"""What does not depend on the unit of time of a lattice process, and how slow its slowest move is."""

import numpy as np

from dkqs.rules.processes import Automaton, Reactions, SiteProcess


def total_rate(process: SiteProcess) -> float:
    """Of all its reactions; 1 for an automaton."""
    if isinstance(process, Reactions):
        return sum(reaction.rate for reaction in process.reactions)
    return 1.0


def in_unit_of_time(process: SiteProcess, total: float = 1.0) -> SiteProcess:
    """The same process, in the unit in which its rates have this total."""
    if not isinstance(process, Reactions) or not process.reactions:
        return process
    unit = total / total_rate(process)
    reactions = tuple(reaction._replace(rate=reaction.rate * unit) for reaction in process.reactions)
    return Reactions(reactions, process.activity)


def chances_of(process: SiteProcess) -> dict[object, float]:
    """An automaton's chance for each set of parents, or each reaction's share of the total rate."""
    if isinstance(process, Automaton):
        return dict(enumerate(process.chances))
    assert isinstance(process, Reactions)
    total = total_rate(process)
    return {(before, after): rate / total for before, after, rate in process.reactions}


def slowest_rate(process: SiteProcess) -> float:
    """The least chance of anything that can happen, in a step or in the unit of the total rate."""
    chances = np.array(list(chances_of(process).values()))
    if isinstance(process, Automaton):
        chances = np.minimum(chances, 1 - chances)
    return float(chances[chances > 0].min(initial=1))
