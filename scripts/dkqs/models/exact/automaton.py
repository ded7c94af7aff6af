"""The exact chain of an automaton on a ring. New site i is drawn from the old sites that start at i.

With three parents that is the true step followed by a rotation, which no orbit notices.
"""

import numpy as np
from scipy.special import xlog1py, xlogy

from dkqs.arrays import Array
from dkqs.models.exact.orbits import chances_of_rest, chances_of_staying
from dkqs.models.exact.ring import ALL_ONE, ALL_ZERO, MIXED, RingChain
from dkqs.models.exact.sweep import Sweep
from dkqs.rules.processes import Automaton, Pattern


class AutomatonChain(RingChain):
    """An automaton on the orbits of a ring. `keeps_all` keeps even those that the QS state cannot hold."""

    def __init__(self, process: Automaton, L: int, keeps_all: bool = False) -> None:
        super().__init__(process, L)
        self.chances = np.array(process.chances)
        self.sweep = Sweep(self.orbits, self.chances)
        single, double = process.by_active_parents or (None, None)
        # If two active parents always make a 1, clusters never split, so the QS state and its slowest
        # mode have a single one.
        self.is_compact = double == 1 and not keeps_all
        if self.is_compact:
            self.keep(self.orbits.occurrences(Pattern.of("10")) == 1)
        else:
            self.keep(~self.is_absorbing)
        self._endings: Array | None = None  # the chance of each way, if there are several
        self.log_absorption = self._log_absorption(process)
        if single == 0 and double:
            # Every cluster shrinks, so only the full ring can last.
            self.moduli = np.array([double**L, 0])
        if single is not None and double is not None:
            self.nearly_normal = single > 0.4 and double < 0.99
        else:
            self.nearly_normal = process.only_empty_absorbs and process.is_mirror_symmetric

    def _log_absorption(self, process: Automaton) -> Array:
        if not process.only_empty_absorbs:
            self._endings = chances_of_rest(self.rings, self.L, self.chances, process.restless)
            return xlogy(1, self._endings.sum(axis=1))
        log_empty = np.zeros(len(self.orbits.size))
        for bits in np.flatnonzero(self.chances).tolist():
            count = self.orbits.occurrences(Pattern(bits, process.parents))
            log_empty += xlog1py(count, -self.chances[bits])
        return log_empty[self.alive]

    def flux_by_ending(self, p: Array) -> dict[int, float]:
        if self._endings is None:
            return {ALL_ZERO: 1.0}
        return dict(zip((ALL_ZERO, ALL_ONE, MIXED), p @ self._endings, strict=True))

    def step(self, p: Array) -> Array:
        return self.sweep(self.of_one_ring(p))[self.alive] * self.size

    def diagonal(self) -> Array:
        return chances_of_staying(self.orbits, self.chances)[self.alive]

    def log_balance(self, log_p: Array) -> Array:
        # One cluster is a biased walk, whose p itself is the scale that makes it symmetric.
        if self.is_compact:
            return log_p
        return super().log_balance(log_p)
