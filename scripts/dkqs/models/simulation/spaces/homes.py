"""The part of a graph in which a simulation seeks the QS state, where attributes leave several.

That is the one that lives longest. Small parts are solved. Of larger ones, those that outlast the others in
runs from a crowded start get a short run of their own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.graphs.graph import Graph
from dkqs.models.exact.graphs import checks
from dkqs.models.records import sites_of
from dkqs.models.simulation.walker import REPLICAS, Walker
from dkqs.rules.habitat import Habitat

RACES, CLEAR_WINS = 24, 4  # so many runs of all parts are made, unless the largest wins the first ones
LONGEST_RACE = 1024  # attempts at each site
MOST_RIVALS = 6
TRIAL_RUN = 5 * 10**4  # attempts at each site of a small part,
MOST_ATTEMPTS = 10**7  # and in all, unless a race is longer


class Home(NamedTuple):
    part: int
    graph: Graph  # with only the links of that part
    can_be: NDArray  # [state, node]; outside it, only the background
    has_rival: bool = False  # whether another part has never been seen to end either

    @classmethod
    def of(cls, habitat: Habitat, part: int) -> "Home":
        can_be = habitat.can_be.copy()
        can_be[1:] &= habitat.part_of == part
        return cls(part, habitat.links_within(part), can_be)


def _last_alive(system: Any) -> NDArray:
    """Run all parts until one is left or time is up, and list those that were seen last."""
    part_of = system.habitat.part_of
    system.load(system.crowded_start(system.rng))
    alive = np.unique(part_of[sites_of(system.record)])
    for attempts in np.diff(np.geomspace(1, LONGEST_RACE, 40), prepend=0):
        if len(alive) < 2 or system.has_ended or system.run(system.whole(attempts * system.attempt_time)):
            break
        record = system.record
        alive = np.unique(part_of[sites_of(record)]) if len(record) else alive
    return alive


def _rivals(system: Any) -> list[int]:
    """List the parts that may live longest, with the largest first."""
    wins = np.zeros(len(system.habitat.sizes))
    for race in range(RACES):
        if race == CLEAR_WINS and not wins[1:].any():
            break
        wins[_last_alive(system)] += 1
    others = 1 + np.argsort(-wins[1:], kind="stable")[: min(MOST_RIVALS, np.count_nonzero(wins[1:]))]
    return [0, *others.tolist()]


def _rate_of_absorption(system: Any, home: Home) -> float:
    system.home = home
    attempts = max(LONGEST_RACE, min(TRIAL_RUN, MOST_ATTEMPTS / system.habitat.sizes[home.part]))
    length = system.whole(attempts * system.attempt_time)
    walker = Walker(system)
    walker.begin(REPLICAS - 1, None, length)
    *_, tally = walker.run_to([walker.time + length, walker.time + 2 * length], "", "choosing a part")
    return tally.absorptions / length


def home_of(habitat: Habitat, L: int, new_system: Callable[[], Any]) -> Home:
    """Choose the part. `new_system` makes a system of the process, with fixed random numbers."""
    process: Any = habitat.process
    if len(habitat.sizes) == 1 or process.has_start:
        return Home.of(habitat, 0)
    if checks.is_quick(process, L):
        return Home.of(habitat, checks.longest_lived_part(process, L))
    homes = [Home.of(habitat, part) for part in _rivals(new_system())]
    if len(homes) == 1:
        return homes[0]
    rates = np.array([_rate_of_absorption(new_system(), home) for home in homes])
    return homes[rates.argmin()]._replace(has_rival=bool(np.count_nonzero(rates == 0) > 1))
