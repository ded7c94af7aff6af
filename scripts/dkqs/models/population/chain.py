"""A population in discrete time, as a dense matrix on its states up to a cut-off."""

import math
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from dkqs.arrays import Array
from dkqs.models.population.laws import Law
from dkqs.numerics.chain import LOG_SMALLEST_SCALE, Chain, Step
from dkqs.numerics.newton import log_step

GROWTH = 1.5  # of a cut-off that was too low


def drift_potential(N: Array, vacant: Array, on: Array, off: Array) -> Array:
    """Compute ln of the stationary density of the diffusion in which N and L - N step to `on` and `off`."""
    floor = 1e-3  # keeps the ends of the range finite
    slope = np.log((on + floor) / (N + floor))
    if np.allclose(on + off, N + vacant):
        slope += np.log((vacant + floor) / (off + floor))
    return np.cumsum(2 * slope * np.gradient(N))


class PopulationChain(Chain):
    """The chain of a law, up to a cut-off. By default that is the law's own first one."""

    def __init__(self, law: Law, cutoff: int | None = None) -> None:
        self.law = law
        self.cutoff = int(min(law.top, cutoff or law.first_cutoff))
        law.require_size(self.cutoff)
        every = np.arange(self.cutoff + 1.0)
        self.states = every[~law.absorbs(every)]
        self.N = self.states.astype(int)
        self.on, self.off = law.means(self.states, law.L - self.states)
        ends = every if law.until else np.union1d(every, [law.L])
        self._ends = ends[law.absorbs(ends)]
        self.log_absorption = law.log_chance_of(self._ends, self.states)
        self._reaches_ceiling = self.cutoff + 1 == law.ceiling
        if self._reaches_ceiling:
            self.log_absorption = np.logaddexp(self.log_absorption, xlogy(1, self.beyond))
        self._is_complete = self.cutoff >= law.top or (self.cutoff == law.top - 1 and law.top in self._ends)

    @cached_property
    def matrix(self) -> Array:
        log_W = self.law.log_matrix(self.states)
        return np.exp(log_W, out=log_W)

    @cached_property
    def log_matrix(self) -> Array:
        return self.law.log_matrix(self.states)

    @cached_property
    def beyond(self) -> Array:
        """Each state's chance to pass the cut-off."""
        return self.law.chance_above(self.cutoff, self.states)

    def log_chances_of_ends(self) -> dict[str, Array]:
        """Split `log_absorption` among the ways to end, by their names."""
        law = self.law
        names = np.array(law.until.names(self._ends, law.L))
        found = {
            name: law.log_chance_of(self._ends[names == name], self.states) for name in set(names.tolist())
        }
        if self._reaches_ceiling:
            (name,) = law.until.names(np.array([law.ceiling]), law.L)
            found[name] = np.logaddexp(found.get(name, -np.inf), xlogy(1, self.beyond))
        return found

    def log_endings(self) -> dict[str, Array]:
        return self.log_chances_of_ends() if self.law.until else {}

    def step(self, p: Array) -> Array:
        return self.matrix @ p

    def log_step(self, log_p: Array) -> Array:
        return log_step(self.log_matrix, np.zeros(len(log_p), int), log_p)

    def scaled_step(self, log_scale: Array) -> Step:
        if np.ptp(log_scale) < -LOG_SMALLEST_SCALE / 2:
            return super().scaled_step(log_scale)
        matrix = np.exp(self.log_matrix + log_scale - log_scale[:, None])
        return lambda x: matrix @ x

    def log_balance(self, log_p: Array) -> Array:
        if not self.law.flows_out or len(self.N) == 1:
            return super().log_balance(log_p)
        return drift_potential(self.states, self.law.L - self.states, self.on, self.off) / 2

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    @property
    def complete(self) -> bool:
        return self._is_complete

    def truncation(self, p: Array) -> float:
        if self.complete:
            return 0.0
        return float(p @ self.beyond)

    def hides_route(self, log_edge: float, log_gamma: float) -> bool:
        return not self.complete and self.law.crowding_matters(log_edge, log_gamma)

    def enlarged(self, p: Array | None) -> "PopulationChain":
        return PopulationChain(self.law, math.floor(self.cutoff * GROWTH))
