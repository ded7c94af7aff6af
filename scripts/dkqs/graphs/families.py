"""The families of graphs, which igraph draws.

`power_law` is the uncorrelated configuration model of Catanzaro, Boguñá and Pastor-Satorras,
Phys. Rev. E 71, 027103 (2005).
"""

import math
import random
import threading
from itertools import chain
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from dkqs.graphs.graph import Graph
from dkqs.graphs.tidying import tidied
from dkqs.reading.networks.edges import MOST_EDGES, Edges, GraphOptions, numbered
from dkqs.settings import Number, Settings, Whole

# The keys that each needs, and those that it may have.
KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "random_regular": (("degree",), ()),
    "erdos_renyi": (("degree",), ()),
    "barabasi_albert": (("m",), ()),
    "power_law": (("gamma",), ("least_degree", "largest_degree")),
    "star": ((), ()),
    "complete": ((), ()),
}
NOT_RANDOM = ("star", "complete")
OTHER_NAMES = {
    "configuration": "power_law",
    "configuration_model": "power_law",
    "ucm": "power_law",
    "mean_degree": "degree",
    "exponent": "gamma",
    "k_min": "least_degree",
    "min_degree": "least_degree",
    "k_max": "largest_degree",
    "max_degree": "largest_degree",
    "realizations": "realisations",
}
USUAL_LEAST_DEGREE = 3  # with which nearly every such graph is in one part
# By the most nodes: the share of them to which igraph can join each within seconds. A denser regular graph is
# the complement of a sparse one. Stored results are of graphs that were drawn directly, so these are high.
DENSEST = {40: 1.0, 60: 0.9, 200: 0.85, math.inf: 0.75}
_generator = threading.Lock()  # igraph has one for the whole program


class FamilyOptions(Settings):
    """The options that define a family of graphs. L is their number of nodes."""

    family: Literal["random_regular", "erdos_renyi", "barabasi_albert", "power_law", "star", "complete"] = (
        Field(description="its kind")
    )
    degree: Number | None = Field(
        default=None, gt=0, description="`random_regular`: of each node; `erdos_renyi`: the mean"
    )
    m: Whole | None = Field(
        default=None, ge=1, description="`barabasi_albert`: the edges that each new node brings"
    )
    gamma: Number | None = Field(
        default=None, gt=1, le=100, description="`power_law`: the chance of the degree k falls as k^−gamma"
    )
    least_degree: Whole | None = Field(default=None, ge=1, description="`power_law`: 3 if left out")
    largest_degree: Whole | None = Field(
        default=None, ge=1, description="`power_law`: the root of L if left out"
    )
    seed: Whole = Field(default=0, ge=0, lt=2**53, description="with L, it sets the graphs")
    realisations: Whole = Field(
        default=1, ge=1, le=10**4, description="the graphs over which results are averaged"
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            data = {OTHER_NAMES.get(key, key): value for key, value in data.items()}
            data["family"] = OTHER_NAMES.get(str(data.get("family")), data.get("family"))
        return super()._check_keys(data)  # type: ignore[operator]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needed, further = KEYS[self.family]
        if self.family not in NOT_RANDOM:
            further += ("seed", "realisations")
        given = self.model_dump(exclude_defaults=True).keys() - {"family"}
        for key in sorted(given - {*needed, *further}):
            raise ValueError(f"the family {self.family} takes no {key}")
        for key in sorted(set(needed) - given):
            raise ValueError(f"the family {self.family} needs its {key}")
        return self

    def degree_chances(self, L: int) -> tuple[NDArray, NDArray]:
        """Return a power law's degrees and chances. Past its end, the root of L, degrees would correlate."""
        degrees = np.arange(
            self.least_degree or USUAL_LEAST_DEGREE, (self.largest_degree or math.isqrt(L)) + 1
        )
        weights = degrees ** -float(self.gamma or 0)
        return degrees, weights / weights.sum()

    def mean_degree(self, L: int) -> float:
        """Return the expected mean degree, with no graph drawn."""
        if self.family == "power_law":
            return float(np.dot(*self.degree_chances(L)))
        if self.family == "complete":
            return L - 1.0
        return self.degree or 2.0 * (self.m or 1)

    def require_size(self, L: int) -> None:
        """Raise ValueError unless the family has graphs of so many nodes."""
        highest = max(self.degree or 0, self.m or 0, self.least_degree or 0, self.largest_degree or 0)
        if highest >= L:
            raise ValueError(f"a graph of {L:,} nodes has no degree of {highest:g}")
        if self.family == "random_regular" and (highest % 1 or highest * L % 2):
            raise ValueError(
                f"a regular graph needs a whole degree, and an even L if that is odd; L is {L:,}"
            )
        if self.family == "power_law" and len(self.degree_chances(L)[0]) < 2:
            raise ValueError(
                "a power law needs a largest_degree above its least_degree; "
                f"by default they are the root of L = {L:,}, and {USUAL_LEAST_DEGREE}"
            )
        if not 1 <= (edges := round(L * self.mean_degree(L) / 2)) <= MOST_EDGES:
            raise ValueError(f"the graph would have {edges:,} edges, and may have 1 to {MOST_EDGES:,}")


def _power_law_degrees(options: FamilyOptions, L: int, rng: np.random.Generator) -> list[int]:
    possible, chances = options.degree_chances(L)
    degrees = rng.choice(possible, L, p=chances)
    while degrees.sum() % 2:  # each edge has two ends
        degrees[rng.integers(L)] = rng.choice(possible, p=chances)
    return degrees.tolist()


def _drawn(options: FamilyOptions, L: int, rng: np.random.Generator) -> Any:
    from igraph import Graph as Drawn
    from igraph import is_graphical

    match options.family:
        case "random_regular":
            degree = int(options.mean_degree(L))
            if degree <= L * next(share for nodes, share in DENSEST.items() if nodes >= L):
                return Drawn.K_Regular(L, degree)
            return Drawn.K_Regular(L, L - 1 - degree).complementer(loops=False)
        case "erdos_renyi":
            return Drawn.Erdos_Renyi(L, m=min(round(L * options.mean_degree(L) / 2), L * (L - 1) // 2))
        case "barabasi_albert":
            first = Drawn.Full((options.m or 1) + 1)
            return Drawn.Barabasi(L, options.m, zero_appeal=0, start_from=first)
        case "power_law":
            degrees = _power_law_degrees(options, L, rng)
            if not is_graphical(degrees):
                raise ValueError("no graph has the degrees that were drawn; lower largest_degree")
            # Joining ends at random is quick below the root of L, and beyond it hardly ever succeeds.
            method = "fast_heur_simple" if max(degrees) <= math.isqrt(L) else "edge_switching_simple"
            return Drawn.Degree_Sequence(degrees, method=method)
        case "star":
            return Drawn.Star(L)
    return Drawn.Full(L)


def drawn_graph(options: FamilyOptions, L: int, realisation: int) -> Graph:
    """Draw one graph of a family, and keep its largest component. The nodes are numbered from 0."""
    import igraph  # which takes a while

    options.require_size(L)
    rng = np.random.default_rng([options.seed, L, realisation])
    with _generator:
        igraph.set_random_number_generator(random.Random(int(rng.integers(2**63))))
        try:
            drawn = _drawn(options, L, rng)
        finally:
            igraph.set_random_number_generator(random)
    ends = np.fromiter(chain.from_iterable(drawn.get_edgelist()), np.int32, 2 * drawn.ecount())
    del drawn
    graph, _ = tidied(Edges(numbered(L, 0), ends[0::2], ends[1::2], is_directed=False), GraphOptions())
    return graph
