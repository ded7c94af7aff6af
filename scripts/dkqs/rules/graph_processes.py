"""A process on a graph, which at each size has its rates and its habitat."""

from functools import lru_cache

from numpy.typing import NDArray

from dkqs.rules.graph_rates import GraphRates
from dkqs.rules.graph_rules import GraphRule
from dkqs.rules.habitat import Habitat


class GraphProcess(GraphRule):
    """A rule on a graph, with what follows from that graph and its attributes."""

    def rates(self, L: int) -> GraphRates:
        return self.habitat(L).rates

    def habitat(self, L: int) -> Habitat:
        return _habitat(self, L)

    def can_be(self, L: int) -> NDArray:
        return self.habitat(L).can_be

    def path(self, length: int, L: int) -> NDArray:
        return self.habitat(L).links_within(0).path(length)


@lru_cache(maxsize=2)
def _habitat(process: GraphProcess, L: int) -> Habitat:
    return Habitat(GraphRates(process, L))
