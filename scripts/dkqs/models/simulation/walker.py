"""What a simulation needs of a process: a *walker*, which is one lattice in motion with its stored past."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.spread import Spread

STORING_EVERY = 16  # steps at the least, for a long ring is slow to copy and its successive states are alike
WORK_A_CALL = 10**8  # about a second
ENDED = -1  # as the N of a run
REPLICAS = 16
WARM_UP = 0.25  # steps that are discarded, for each that is measured
# Whether waits are drawn. These are not Python's own, for each of which a kernel would be compiled anew.
TIMED: Any = np.True_
UNTIMED: Any = np.False_


class StretchCounts(NamedTuple):
    """Of a stretch of a run."""

    absorptions: int
    pairs: float  # the integral of Z over time
    totals: Array = np.zeros(0)  # the same for each state's total, if the walker keeps those


class Walker(ABC):
    """Each kind has its own kernels, and its own form for the `sites` of a configuration."""

    source: np.random.BitGenerator
    largest_N: int
    histogram_type: type
    storing_every: float  # steps at the least
    work_a_step: float  # roughly, in words drawn
    attempt_time: float = 1  # in which each site is tried about once

    @abstractmethod
    def remember(self, sites: NDArray, steps: float, warm_up: float) -> float:
        """Begin a past with these sites, which are its present ones.

        Returns the interval at which it then holds the later half of the run.
        """

    @abstractmethod
    def lengthen_past(self, interval: float, length: float, wanted: float, growth: float) -> float:
        """Prepare the past for a further run of this length. Returns the interval, which may have grown.

        It should keep the `wanted` number of configurations. The run gets `growth` times as long.
        """

    @abstractmethod
    def advance(self, interval: float, span: float, histogram: NDArray) -> StretchCounts:
        """Run, storing the past and restarting from it, and add the time at each N to the histogram."""

    @abstractmethod
    def follow(self, lags: Array) -> tuple[NDArray, ...]:
        """Go on with restarts, storing nothing. Returns the arrays of a `Trace` over these lags."""

    @abstractmethod
    def paths(self, sites: NDArray, runs: int, lags: Array, spread: Spread) -> NDArray:
        """[run, lag]: N in independent runs from these sites, or ENDED. The walker has no past."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """As plain data, which is right until the walker goes on."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """From the state of a walker of the same process and size, which is left as it is."""

    def whole(self, span: float) -> float:
        """The span, rounded up to what the process can take."""
        return span

    def snapshot(self) -> NDArray | None:
        """Of its sites, if they lie in the plane; of a community, some of its states."""
        return None


def calls_length(walker: Walker, interval: float) -> float:
    """The steps of one call of the kernel, which are a whole number of intervals."""
    return interval * math.ceil(WORK_A_CALL / walker.work_a_step / interval)
