"""Whether a continuous transition of a lattice process is expected to be directed percolation.

Janssen (Z. Phys. B 42, 151, 1981) and Grassberger (Z. Phys. B 47, 365, 1982) conjectured that it is, for a
local process with one absorbing state and no further symmetry or conservation law.
That is taken here to mean three things:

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
from scipy.optimize import linprog

from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.processes import WIDEST, OnSites, RingProcess

Cluster = str  # the sites from the first 1 to the last, on an endless empty line
SMALL = WIDEST  # sites from end to end; such a cluster holds any pattern of a rule
LARGEST = 2 * WIDEST  # which leaves a small cluster room to grow before it dies, and makes only 128 clusters


def _after_step(process: RingProcess, cluster: Cluster) -> Iterator[str]:
    chances = process.chances_by_parents()
    parents = chances.ndim - 1
    margin = "0" * (parents - 1)
    line = margin + cluster + margin
    outcomes = []
    for site in range(len(line) - len(margin)):
        of_zero, of_one = chances[*map(int, line[site : site + parents])].tolist()
        outcomes.append("0" * (of_zero > 0) + "1" * (of_one > 0))
    return map("".join, product(*outcomes))


def _after_reaction(process: RingProcess, cluster: Cluster) -> Iterator[str]:
    margin = "0" * (WIDEST - 1)
    line = margin + cluster + margin
    for move in process.strip_moves():
        before, after = ("".join(map(str, row)) for row in (move.before, move.after))
        for site in range(len(line)):
            if line.startswith(before, site):
                yield line[:site] + after + line[site + len(before) :]


def _successors(process: RingProcess, cluster: Cluster) -> set[Cluster]:
    after = _after_reaction if process.is_continuous else _after_step
    return {line.strip("0") for line in after(process, cluster)}


def _moves_from_seed(process: RingProcess) -> dict[Cluster, set[Cluster]]:
    """Map each cluster that one site can become, up to the largest, to those that it can become next."""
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


def _meets_conditions_on_lattice(process: LatticeProcess) -> bool:
    """Test a stricter form, which needs no clusters: every state can fade into the background by itself."""
    changes = process.free_changes
    mortal = {BACKGROUND}
    for _ in process.states:
        mortal |= {old for old, new in changes if new in mortal}
    return process.is_quiet(BACKGROUND) and len(mortal) == len(process.states) and process.lone_site_breeds


def is_directed_percolation(process: OnSites) -> bool:
    """Whether it meets the conditions above, which depend only on which moves are possible."""
    if isinstance(process, LatticeProcess):
        return _meets_conditions_on_lattice(process)
    return _meets_conditions(process.outline)


def only_spreads(process: OnSites) -> bool:
    """Whether a seed breeds, though each change uses something up, so that activity can only move on."""
    if not isinstance(process, LatticeProcess) or process.lattice.dimension == 1:
        return False
    changes = np.array(list(process.changes))
    if not (len(changes) and process.lone_site_breeds):
        return False
    stock = linprog(np.zeros(len(process.states)), changes, -np.ones(len(changes)), bounds=(None, None))
    return bool(stock.success) and process.is_quiet(BACKGROUND)
