"""Whether a continuous transition of a lattice process is expected to be directed percolation.

Janssen and Grassberger conjectured that it is, for a local process with one absorbing state and no further
symmetry or conservation law. That is taken here to mean three things:

1. One configuration absorbs, the empty or the full one. This leaves out compact clusters and the voter model.
2. A single defect in it can multiply and spread.
3. Every small cluster that the defect becomes can die out. This leaves out a conserved parity or number, and
   processes such as diffusing pairs, whose last particle lasts for ever.

They are sufficient, not necessary: the pair contact process fails the first, and yet is in the class.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np

from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess, Transitions, Updates
from dkqs.rules.processes import WIDEST, Automaton, OnSites, Reactions, RingProcess

Cluster = str  # the sites from the first 1 to the last, on an endless empty line
SMALL = WIDEST  # sites from end to end; such a cluster holds any pattern of a rule
LARGEST = 2 * WIDEST  # which leaves a small cluster room to grow before it dies, and makes only 128 clusters


def _after_step(process: Automaton, cluster: Cluster) -> Iterator[str]:
    margin = "0" * (process.parents - 1)
    line = margin + cluster + margin
    outcomes = []
    for site in range(len(line) - len(margin)):
        chance = process.chances[int(line[site : site + process.parents], 2)]
        outcomes.append("0" * (chance < 1) + "1" * (chance > 0))
    return map("".join, product(*outcomes))


def _after_reaction(process: Reactions, cluster: Cluster) -> Iterator[str]:
    margin = "0" * (WIDEST - 1)
    line = margin + cluster + margin
    for before, after, _ in process.reactions:
        for site in range(len(line)):
            if line.startswith(str(before), site):
                yield line[:site] + str(after) + line[site + before.width :]


def _successors(process: RingProcess, cluster: Cluster) -> set[Cluster]:
    if isinstance(process, Automaton):
        lines = _after_step(process, cluster)
    else:
        assert isinstance(process, Reactions)
        lines = _after_reaction(process, cluster)
    return {line.strip("0") for line in lines}


def _moves_from_seed(process: RingProcess) -> dict[Cluster, set[Cluster]]:
    """For each cluster up to the largest that one site can become, those that it can become next."""
    moves: dict[Cluster, set[Cluster]] = {}
    waiting = {"1"}
    while waiting:
        cluster = waiting.pop()
        moves[cluster] = _successors(process, cluster)
        waiting |= {one for one in moves[cluster] if one not in moves and 0 < len(one) <= LARGEST}
    return moves


def _mortal(moves: dict[Cluster, set[Cluster]]) -> set[Cluster]:
    mortal = {""}
    while more := {cluster for cluster in moves.keys() - mortal if moves[cluster] & mortal}:
        mortal |= more
    return mortal


@lru_cache(maxsize=256)
def _meets_conditions(process: RingProcess) -> bool:
    if not process.empty_absorbs:
        process = process.exchanged()
    if not process.only_empty_absorbs:
        return False
    moves = _moves_from_seed(process)
    reached = set[Cluster]().union(*moves.values())
    spreads = any(len(cluster) > LARGEST and cluster.count("1") >= SMALL for cluster in reached)
    small = {cluster for cluster in moves if len(cluster) <= SMALL}
    return spreads and small <= _mortal(moves)


def _free_changes(process: LatticeProcess) -> set[tuple[int, int]]:
    """From one state to another, which a site can make whatever is around it."""
    if isinstance(process, Updates):
        return {(old, new) for old, new in np.argwhere(process.table.all(axis=1)).tolist()}
    assert isinstance(process, Transitions)
    free = [move for move in process.moves if len(move.before) == 1 and all(move.rates)]
    return {(move.before[0], move.after[0]) for move in free}


def _lone_site_breeds(process: LatticeProcess) -> bool:
    has_one = np.array(process.surroundings.occupied) == 1
    if isinstance(process, Updates):
        return bool(process.is_restless[BACKGROUND, has_one].any())
    assert isinstance(process, Transitions)
    for _, before, after, rates in process.moves:
        parents = np.count_nonzero(before)
        needs_no_more = parents <= 1 and (len(rates) == 1 or np.array(rates)[has_one].any())
        if needs_no_more and np.count_nonzero(after) > parents:
            return True
    return False


def _meets_conditions_on_lattice(process: LatticeProcess) -> bool:
    """A stricter form, which needs no clusters: every state can fade into the background by itself."""
    changes = _free_changes(process)
    mortal = {BACKGROUND}
    for _ in process.states:
        mortal |= {old for old, new in changes if new in mortal}
    return process.is_quiet(BACKGROUND) and len(mortal) == len(process.states) and _lone_site_breeds(process)


def is_directed_percolation(process: OnSites) -> bool:
    """Whether it meets the conditions above, which depend only on which moves are possible."""
    if isinstance(process, LatticeProcess):
        return _meets_conditions_on_lattice(process)
    return _meets_conditions(process.outline)
