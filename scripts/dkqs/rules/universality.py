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

from dkqs.rules.absorbing import empty_absorbs, exchanged
from dkqs.rules.processes import WIDEST, Automaton, Reactions, SiteProcess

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


def _successors(process: SiteProcess, cluster: Cluster) -> set[Cluster]:
    if isinstance(process, Automaton):
        lines = _after_step(process, cluster)
    else:
        assert isinstance(process, Reactions)
        lines = _after_reaction(process, cluster)
    return {line.strip("0") for line in lines}


def _moves_from_seed(process: SiteProcess) -> dict[Cluster, set[Cluster]]:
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
def _meets_conditions(process: SiteProcess) -> bool:
    if not empty_absorbs(process):
        process = exchanged(process)
    if not process.only_empty_absorbs:
        return False
    moves = _moves_from_seed(process)
    reached = set[Cluster]().union(*moves.values())
    spreads = any(len(cluster) > LARGEST and cluster.count("1") >= SMALL for cluster in reached)
    small = {cluster for cluster in moves if len(cluster) <= SMALL}
    return spreads and small <= _mortal(moves)


def is_directed_percolation(process: SiteProcess) -> bool:
    """Whether it meets the conditions above, which depend only on which moves are possible."""
    return _meets_conditions(process.outline)
