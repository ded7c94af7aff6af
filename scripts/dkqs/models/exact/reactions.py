"""A process in continuous time on a ring, as a sparse list of the reactions that lead into each orbit."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from dkqs.arrays import Array
from dkqs.models.exact.base import SLACK
from dkqs.models.exact.orbits import PARTS, THREADED_ABOVE_L, orbit_numbers, reactions_into
from dkqs.models.exact.ring import ALL_ONE, ALL_ZERO, MIXED, RingChain
from dkqs.numerics.jit import SUMS, kernel
from dkqs.numerics.threads import map_parts
from dkqs.rules.processes import Reactions


@kernel(fastmath=SUMS)
def _gather(
    lists: tuple, chances: Array, staying: Array, x: Array, image: Array, first: int, stop: int
) -> None:
    starts, sources, kinds = lists
    for orbit in range(first, stop):
        total = staying[orbit] * x[orbit]
        for at in range(np.uint64(starts[orbit]), np.uint64(starts[orbit + 1])):
            total += chances[kinds[at]] * x[sources[at]]
        image[orbit] = total


class ReactionChain(RingChain):
    """Reactions on the orbits of a ring, as the chain W = 1 + Q/`rate` of their generator Q."""

    rate: float

    def __init__(self, process: Reactions, L: int, keeps_all: bool = False) -> None:
        super().__init__(process, L)
        self.keep(~self.is_absorbing)
        count = len(self.orbits.size)
        parts = PARTS if L > THREADED_ABOVE_L else 1
        self.edges = np.arange(parts + 1) * count // parts
        self.lists = self._listed(process)
        leaving = np.zeros(count)
        for before, _, rate in process.reactions:
            leaving += rate * self.orbits.occurrences(before)
        self.rate = SLACK * leaving.max() or 1.0
        self.chances = np.array([reaction.rate for reaction in process.reactions]) / self.rate
        self.staying = 1 - leaving / self.rate
        self.log_absorption = xlogy(1, self._flow_into(self.is_absorbing)[self.alive])
        # Arnoldi's method needs about sqrt(rate/gap) steps. Striding trades more of those for fewer
        # vectors, whose orthogonalisation would else take most of the time.
        self.stride = math.ceil(L / 2)
        self.nearly_normal = process.only_empty_absorbs and process.is_mirror_symmetric

    def _listed(self, process: Reactions) -> tuple[NDArray, NDArray, NDArray]:
        numbers = orbit_numbers(self.orbits)
        rows = [(before.width, before.bits, after.bits) for before, after, _ in process.reactions]
        table = np.array(rows, int).reshape(-1, 3)
        starts = np.zeros(len(self.orbits.size) + 1, np.int64)
        for is_counted in (False, True):
            lists = starts, np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.uint16)
            self._by_parts(
                lambda first, stop, lists=lists: reactions_into(
                    self.orbits, numbers, table, first, stop, lists
                )
            )
            if not is_counted:
                np.cumsum(starts, out=starts)
        return lists

    def _by_parts(self, work: Callable[..., None]) -> None:
        parts = range(len(self.edges) - 1)
        map_parts(lambda part: work(self.edges[part], self.edges[part + 1]), parts, len(parts) > 1)

    def _entries(self, targets: NDArray) -> tuple[NDArray, NDArray, Array]:
        """List the target, the source and the probability of every move into the marked orbits."""
        starts, sources, kinds = self.lists
        lengths = np.diff(starts)
        chosen = np.repeat(targets, lengths)
        into = np.repeat(np.flatnonzero(targets), lengths[targets])
        origins = sources[chosen]
        return into, origins, self.chances[kinds[chosen]] * self.orbits.size[into] / self.orbits.size[origins]

    def _flow_into(self, targets: NDArray) -> NDArray:
        _, origins, chances = self._entries(targets)
        return np.bincount(origins, chances, len(targets))

    def flux_by_ending(self, p: Array) -> dict[int, float]:
        ended = np.flatnonzero(self.is_absorbing)
        last = len(self.is_absorbing) - 1
        ways = np.where(ended == 0, ALL_ZERO, np.where(ended == last, ALL_ONE, MIXED))
        if len(ended) == 1:
            return {int(ways[0]): 1.0}
        fluxes = self._step_on_all(p)[ended] * self.orbits.size[ended]
        return dict(enumerate(np.bincount(ways, fluxes)))

    def _step_on_all(self, p: Array) -> Array:
        """Compute the chance of one ring of every orbit, absorbing ones too, a step after p."""
        x = self.of_one_ring(p)
        image = np.empty(len(self.staying))
        self._by_parts(
            lambda first, stop: _gather(self.lists, self.chances, self.staying, x, image, first, stop)
        )
        return image

    def step(self, p: Array) -> Array:
        return self._step_on_all(p)[self.alive] * self.size

    def diagonal(self) -> NDArray:
        """Return the diagonal of W, which includes the hops that leave a ring in its own orbit."""
        into, origins, chances = self._entries(~self.is_absorbing)
        return (self.staying + np.bincount(into, chances * (into == origins), len(self.staying)))[self.alive]
