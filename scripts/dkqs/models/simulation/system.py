"""What the engine needs of a space: a *system*, which is one configuration of a process in motion."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.checkpoints import name_of
from dkqs.models.model import Cost, Point
from dkqs.models.observables import Observable
from dkqs.models.records import Records, joined, listed
from dkqs.models.simulation.driver import ENDED, Kernels, Paths, driver_of
from dkqs.models.simulation.spread import Spread, no_spread
from dkqs.numerics.dense import Modes
from dkqs.numerics.result import Result, moments
from dkqs.rules.process import Process

ENTRIES_A_CALL = 2**24  # of the records that one call may have to keep


class Starts(NamedTuple):
    """Where the runs of `evolve` begin."""

    fixed: NDArray | None  # the record of all runs, if there is one
    p_N: Array = np.zeros(0)  # else the distribution of N, for `random_starts`; or empty, for `own_start`


class ExactState(NamedTuple):
    """What a run should find."""

    values: dict[str, Any]  # by the names of a result's fields and columns
    has_traps: bool  # whether a run can get to states from which it cannot return to the QS state


class System(ABC):
    """A subclass sets `kernels`, `state`, `names` and `longest_record`. It begins with no configuration."""

    kernels: Kernels
    state: Any  # the tuple of arrays that its kernels take
    names: Sequence[str]  # of the states or species
    longest_record: int
    ways_to_end: int  # a bound on their numbers
    attempt_time = 1.0  # in which each site is tried about once
    attempts_a_record = 16.0  # at each site, unless it ends sooner; successive records would be alike
    seconds_an_attempt = 3e-8  # nominal ones bound the work, so that no result depends on a clock
    seconds_an_entry = 4e-9  # of a record, which is loaded, written and copied
    largest_small = 256  # sites; on more, dense configurations in the first past would bias it for too long
    skips_empty_sites = True  # so that a seed costs only its own sites
    has_steady_decay = True  # so that a short run from other starts can be held against the lifetime
    has_pictures = False  # of a route to the end
    cycle = 0.0  # the time after which the rates repeat, if they change
    observables: Sequence[Observable] = ()

    def __init__(self, process: Any, L: int, source: np.random.BitGenerator) -> None:
        self.process = process
        self.L = L
        self.source = source
        self.rng = np.random.Generator(source)
        self.sites: int = process.node_count(L)

    # What a plan needs, without the cost of building a system.

    @classmethod
    def simulated(cls, point: Point, is_sparse: bool) -> Process:
        """Choose the form in which the process is simulated. `is_sparse` holds for runs from a seed."""
        return point.process

    @classmethod
    def seed_numbers(cls, process: Any, L: int) -> Sequence[float]:
        """List the numbers that, beside L and `seed`, set the random numbers."""
        return bytes.fromhex(name_of(process))

    @classmethod  # noqa: B027
    def require_meaning(cls, process: Any, L: int) -> None:
        """Raise ValueError, quickly, unless the process can be run at this size."""

    @classmethod  # noqa: B027
    def require_qs_state(cls, process: Any, L: int) -> None:
        """Raise NoQSStateError for what shows without a run."""

    @classmethod
    def cost_of_a_step(cls, process: Any, L: int) -> Cost:
        """Estimate the seconds of a unit of time, and the megabytes of a whole run."""
        sites = process.site_count(L)
        return Cost(cls.seconds_an_attempt * sites, 4e-4 * sites + 30)

    # One configuration.

    @property
    @abstractmethod
    def attempts(self) -> float:
        """The work so far."""

    @property
    @abstractmethod
    def changing(self) -> list[NDArray]:
        """The arrays that a checkpoint needs beside the record."""

    @abstractmethod
    def take_integrals(self, span: float) -> dict[str, Array]:
        """Return the integrals over the span that has just been run, and reset them.

        `estimates.py` says what follows from each name. Every system has `totals`, of its states or species.
        """

    @abstractmethod
    def name_of_ending(self, ending: int) -> str:
        """Name a way to end, from its number."""

    @property
    def largest_N(self) -> int:
        return self.process.largest_N(self.L)

    @property
    def seconds(self) -> float:
        """The work so far, as it would take on a usual core."""
        return self.attempts * self.seconds_an_attempt

    def whole(self, span: float) -> float:
        """Round a span up to what the process can take."""
        return float(span if self.process.is_continuous else math.ceil(span))

    def check(self) -> None:  # noqa: B027
        """Raise ValueError if a kernel has met a fault of the rule."""

    def load(self, record: NDArray) -> None:
        self.kernels.load(self.state, np.asarray(record, np.uint32), 0.0)

    @property
    def record(self) -> NDArray:
        room = np.empty(self.longest_record, np.uint32)  # which takes memory only as it is filled
        return room[: self.kernels.write_record(self.state, room)].copy()

    def states_of(self, record: NDArray) -> NDArray:
        """Write out a record as an observable takes it."""
        return record

    @property
    def totals(self) -> NDArray:
        """The present total of each state or species, followed by N."""
        return self.kernels.totals(self.state)

    @property
    def N(self) -> int:
        return int(self.totals[-1])

    @property
    def has_ended(self) -> bool:
        can_go_on = self.kernels.can_go_on(self.state)
        self.check()
        return not can_go_on

    def run(self, span: float, is_timed: bool = True) -> bool:
        """Run, and tell whether the process ended. Without `is_timed`, each wait is given its mean."""
        _, has_ended = self.kernels.run(
            self.state, self.rng, 0.0, float(span), np.zeros(1), np.bool_(is_timed)
        )
        self.check()
        return has_ended

    def saved(self) -> dict[str, Any]:
        """Return its state as plain data, which is right until it goes on."""
        return {"record": self.record, "source": self.source.state, "arrays": self.changing}

    def restore(self, saved: dict[str, Any]) -> None:
        self.load(saved["record"])
        self.source.state = saved["source"]
        for own, given in zip(self.changing, saved["arrays"], strict=True):
            own[...] = given

    # Many runs.

    def _paths(
        self, starts: Records, runs: int, lags: Array, is_timed: bool, spread: Spread, room: NDArray
    ) -> Paths:
        kept = Records(room, np.zeros(1 + runs * len(lags) * (len(room) > 0), np.int64))
        N = np.full((runs, len(lags)), ENDED, np.int32)
        paths = Paths(N, np.zeros((len(lags), len(self.names))), kept, np.zeros(runs, np.int64))
        follow = driver_of(self.kernels).follow
        follow(self.state, self.rng, starts, lags, np.bool_(is_timed), spread, paths, np.zeros(1))
        self.check()
        return paths

    def paths(self, start: NDArray, runs: int, lags: Array, spread: Spread, is_timed: bool = True) -> Paths:
        """Make independent runs from one record."""
        return self._paths(listed([start]), runs, lags, is_timed, spread, np.empty(0, np.uint32))

    def kept_paths(self, starts: Records, lags: Array, spread: Spread | None = None) -> Paths:
        """Make one run from each record, and keep its record after each lag."""
        room = len(lags) * self.longest_record
        at_once = math.ceil(ENTRIES_A_CALL / room)
        parts = []
        for first in range(0, starts.size, at_once):
            own = starts.take(np.arange(first, min(first + at_once, starts.size)))
            part = self._paths(
                own, own.size, lags, True, spread or no_spread(), np.empty(own.size * room, np.uint32)
            )
            parts.append(part._replace(records=joined([part.records])))
        N, totals, records, endings = zip(*parts, strict=True)
        return Paths(np.concatenate(N), np.sum(totals, axis=0), joined(records), np.concatenate(endings))

    def moved(self, starts: Records, span: float, room: NDArray | None = None) -> Paths:
        """Do so for one span. A caller that does it often gives the room for all the records."""
        if room is None:
            room = np.empty(starts.size * self.longest_record, np.uint32)
        return self._paths(starts, starts.size, np.array([span], float), True, no_spread(), room)

    # What a splitting measures and shows.

    def site_weights(self, result: Result) -> Array:
        """Weigh the sites [site, weighing] by how much they may keep activity alive, if they differ."""
        return np.zeros((0, 0))

    @abstractmethod
    def measures(self, records: Records, site_weights: Array) -> Array:
        """Tabulate [record, measure] the totals of `names`, and whatever else falls towards an end."""

    def useful_measures(self, values: Array) -> NDArray:
        """Mark the columns of some samples of those, and N, that are not known to repeat one before them.

        That is never known of a constant, such as a state that only a rare event makes.
        """
        _, firsts = np.unique(values, axis=1, return_index=True)
        return np.isin(range(values.shape[1]), firsts) | (np.ptp(values, axis=0) == 0)

    def pictures_of_route(self, records: Records, shares: Array) -> dict[str, Array]:
        """Picture each lag of a route, from records with their shares [record, lag], if it `has_pictures`."""
        return {}

    # The starts of runs.

    @abstractmethod
    def dispersed(self, count: int, rng: np.random.Generator) -> Records:
        """Draw configurations of all kinds. The process may have ended in some."""

    def seeds(self, count: int, rng: np.random.Generator, among: Any = True) -> Records:
        """Draw small configurations, where activity lasts longest `among` the marked sites."""
        return self.dispersed(count, rng)

    def dense_start(self, rank: float, rng: np.random.Generator) -> NDArray | None:
        """Draw a start for a system that a seed would not fill in time, the denser as `rank` nears 1."""
        return None

    @classmethod
    def needs_other_starts(cls, process: Any) -> bool:
        """Whether its usual starts may all miss the state that lives longest."""
        return False

    def other_start(self, start: NDArray, turn: int, attempts: float) -> NDArray:
        """Make another kind of start in each turn, from a usual one, within so many attempts at each site."""
        raise NotImplementedError

    def why_no_start(self) -> str:
        """Explain that the process has ended in all of those."""
        return "the process has ended in every random configuration: give the rule a `start`"

    @abstractmethod
    def starts_of(self, initial: Any) -> Starts:
        """Interpret the argument `initial` of `evolve`."""

    def random_starts(self, N: int, rng: np.random.Generator) -> Iterator[NDArray]:
        """Draw one record with this N after another. Each depends on the generator alone."""
        raise NotImplementedError

    def own_start(self, rng: np.random.Generator) -> NDArray:
        """Draw a record with the densities of the rule's `start`."""
        raise NotImplementedError

    def spread_from(self, record: NDArray, times: NDArray) -> Spread:
        """Make the empty sums for R^2 of runs from this start, if it has a meaning."""
        return no_spread()

    # What is known without a run, and what a result gets beside the estimates.

    def small_chain(self, L: int) -> Any:  # noqa: B027
        """Build the exact chain at this size, or return None if its modes would take over a second."""

    def exact_state(self) -> ExactState | None:
        """Solve that chain. Tied classes raise NoQSStateError."""
        if (chain := self.small_chain(self.L)) is None:
            return None
        modes = Modes(chain)
        p = np.exp(modes.log_p())
        shape = moments(chain.N, p)
        values = {
            "mean_N": shape["mean_N"],
            "m": shape["m"],
            "log_tau": -math.log(modes.decay * (modes.rate or 1)),
        }
        if chain.Z is not None:
            values["mean_Z"] = float(p @ chain.Z)
        values |= {f"means.{name}": float(p @ own) for name, own in chain.observables().items()}
        return ExactState(values | self.exact_profile(chain, p), modes.has_traps)

    def exact_profile(self, chain: Any, p: Array) -> dict[str, Array]:
        """Add the profile to those values, if the space has one."""
        return {}

    def smaller_sizes(self) -> list[list[int]]:
        """List rising series of small systems like this one, if their states fall into classes."""
        return []

    def local_start(self, result: Result) -> NDArray | None:
        """Make a start at the place where the run was busiest, if the space has a profile."""
        return None

    def neglected_places(self, result: Result) -> NDArray | None:
        """Mark the sites that the run has hardly visited, if activity could well last longest there."""
        return None

    def why_classes_mislead(self, result: Result) -> Caution | None:
        """Tell what the structure of the space alone shows of states that a run cannot return to."""
        return None

    @classmethod
    def is_attractive(cls, process: Any) -> bool:
        """Whether it is known that no dense state outlives what sparse ones lead to."""
        return False

    def picture(self, past: Callable[[], Records]) -> NDArray | None:
        """Make a replica's part of a picture of the QS state, from its present and its past."""
        return None

    def with_pictures(self, result: Result, pictures: Iterator[Any]) -> Result:
        """Add those parts to a result."""
        return result
