"""A QS simulation that runs until <N> has a given relative error.

The replicas climb a fixed ladder of times, each 5^(1/8) times the one before. At each *rung* the last eight
segments are the measurement, and the fifth of the run before them is its warm-up. Nothing on the ladder
depends on the request, which only says where to stop. So a later request can go on from a stored rung, and
ends as it would have from the ground.

To stop when a noisy error is small would choose errors that are too small. So the error is the larger of the
jackknife's and one from the scatter within each segment, which has far less noise.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.models.simulation.replicas import started_walker, tallies_of, trace_of
from dkqs.models.simulation.restarts import RAISE_STEPS, Trace
from dkqs.models.simulation.sampling import doubt_of, measured, with_picture
from dkqs.models.simulation.tallies import Replica, Tally
from dkqs.models.simulation.walker import REPLICAS, WARM_UP, WORK_A_CALL, Walker, calls_length
from dkqs.models.simulation.walkers import new_walker
from dkqs.numerics.result import Result
from dkqs.rules.processes import Simulated

SEGMENTS = 8  # of a measurement; a run overshoots its goal by a ninth on average
FIRST_HALF = 5  # segments, which take 43% of it
GROWTH = (1 + 1 / WARM_UP) ** (1 / SEGMENTS)
FIRST_TIME = 128  # attempts at each site, in the warm-up of the first measurement
# Rungs in a row, a factor 1.8 in time, at which the run must have relaxed. One alone may pass by chance.
RELAXED_RUNGS = 4
# The past keeps a ring for every few restarts, so that its finite size does not limit the precision.
FEWEST_STORED, RESTARTS_A_RING = 64, 4
CALLS_AN_INTERVAL = 20  # at most, in work, since a replica can be stored only after a whole interval

# Of a replica at a rung, as plain data: its walker, the interval at which that stores its past, its last
# segments, its absorptions so far, and the relative errors that all replicas together had at the rungs below.
State = dict[str, Any]


class Request(NamedTuple):
    """Where on the ladder to stop."""

    precision: float
    least_steps: float  # of all replicas, with their warm-up
    most_steps: float
    effort: float  # the minutes that those take


def _error_by_segments(segments: list[list[Tally]]) -> float:
    """Of <N>, from the tallies [replica][segment], if successive segments are independent."""
    means = np.array([[tally.mean_N for tally in own] for own in segments])
    lengths = np.array([tally.histogram.sum() for tally in segments[0]], float)
    return math.sqrt(means.var(axis=0, ddof=1) @ (lengths / lengths.sum()) ** 2 / REPLICAS)


class Ladder:
    def __init__(self, process: Simulated, L: int, seeds: list[np.random.SeedSequence]) -> None:
        self.process = process
        self.L = L
        self.seeds = seeds
        self.clock = self._new_walker()
        self.looked_at: set[int] = set()  # rungs that were stored

    def _new_walker(self) -> Walker:
        return new_walker(self.process, self.L, np.random.SFC64(0))

    def time(self, rung: int) -> float:
        """Of each replica."""
        return self.clock.whole(FIRST_TIME * self.clock.attempt_time * GROWTH**rung)

    def name(self, rung: int) -> str:
        return f"{checkpoints.LASTING}rung{rung}"

    def _walker_of(self, state: State) -> Walker:
        walker = self._new_walker()
        walker.restore(state["walker"])
        return walker

    def _on_the_ground(self, index: int) -> State:
        walker, sites = started_walker(self.process, self.L, self.seeds[index])
        walker.remember(sites, walker.storing_every, 0)
        interval = walker.whole(walker.storing_every)
        return {"walker": walker.state(), "interval": interval, "segments": [], "absorptions": 0}

    def _climbed(self, state: State, rung: int, progress: str, label: str) -> State:
        walker = self._walker_of(state)
        length = self.time(rung)
        if rung:
            length -= self.time(rung - 1)
        for_checkpoints = self.time(rung) * walker.work_a_step / (CALLS_AN_INTERVAL * WORK_A_CALL)
        wanted = max(FEWEST_STORED, state["absorptions"] / RESTARTS_A_RING, for_checkpoints)
        interval = walker.lengthen_past(state["interval"], length, wanted, GROWTH)
        stretch = calls_length(walker, interval)
        (tally,) = tallies_of(walker, interval, stretch, [length], progress, label)
        return {
            "walker": walker.state(),
            "interval": interval,
            "segments": [*state["segments"], tuple(tally)][-SEGMENTS:],
            "absorptions": state["absorptions"] + tally.absorptions,
        }

    def climb(self, states: list[State], rung: int, errors: list[float]) -> list[State]:
        """From the rung below, which has these errors."""
        so_far = ""
        if errors and errors[-1] < math.inf:
            so_far = f", error {errors[-1]:.2g}"

        def climbed(index: int, progress: str) -> State:
            label = f"{REPLICAS * self.time(rung):.3g} steps{so_far}, replica {index + 1} of {REPLICAS}"
            state = states[index] if rung else self._on_the_ground(index)
            return self._climbed(state, rung, progress, label) | {"errors": errors}

        below = [self.name(rung - 1)] if rung else []
        return checkpoints.in_parts(self.name(rung), climbed, REPLICAS, replaces=below)

    def _steps(self, rung: int) -> float:
        """That each replica has measured."""
        return self.time(rung) - self.time(rung - SEGMENTS)

    def measure(self, states: list[State], rung: int) -> tuple[Result, str]:
        segments = [[Tally(*segment) for segment in state["segments"]] for state in states]
        replicas = [
            Replica.of_halves(
                reduce(Tally.plus, own[:FIRST_HALF]), reduce(Tally.plus, own[FIRST_HALF:]), self.process
            )
            for own in segments
        ]
        result, why_short = measured(self.process, self.L, REPLICAS * self._steps(rung), replicas)
        error = max(result.mean_N_err or 0.0, _error_by_segments(segments))
        rho_err = error / self.process.site_count(self.L)
        return replace(result, mean_N_err=error, rho_err=rho_err), why_short

    def snapshots(self, states: list[State]) -> Iterator[NDArray | None]:
        return (self._walker_of(state).snapshot() for state in states)

    def traces(self, states: list[State], rung: int) -> list[Trace]:
        """Copies of the replicas go on for these, so the ladder stays as it is."""

        def traced(index: int, progress: str) -> tuple:
            absorptions = sum(Tally(*segment).absorptions for segment in states[index]["segments"])
            return tuple(
                trace_of(self._walker_of(states[index]), self._steps(rung), absorptions, progress) or ()
            )

        return [Trace(*trace) for trace in checkpoints.in_parts(f"traces{rung}", traced, REPLICAS) if trace]


def _passed_over(rung: int) -> str:
    """The name of the note that the full checks of this rung asked for more steps."""
    return f"{checkpoints.LASTING}doubt{rung}"


def _is_goal(ladder: Ladder, errors: list[float], request: Request) -> bool:
    """Whether the last of these rungs may end the run. One that has not relaxed has an infinite error."""
    rung = len(errors) - 1
    has_relaxed = max(errors[-RELAXED_RUNGS:]) < math.inf
    is_long_enough = has_relaxed and REPLICAS * ladder.time(rung) >= request.least_steps
    return is_long_enough and errors[-1] <= request.precision and not checkpoints.recall(_passed_over(rung))


def _highest_stored(ladder: Ladder, rungs: range, request: Request) -> list[State] | None:
    """The highest of these rungs that is stored, unless this request would have ended below it."""
    names = checkpoints.stored_names()
    for rung in reversed(rungs):
        if ladder.name(rung) not in names or rung in ladder.looked_at:
            continue
        ladder.looked_at.add(rung)
        if states := checkpoints.recall(ladder.name(rung)):
            errors = states[0]["errors"]
            if not any(_is_goal(ladder, errors[:count], request) for count in range(1, rung + 1)):
                return states
    return None


def _shortfall(result: Result, request: Request, minutes_spent: float) -> str:
    error = (result.mean_N_err or 0) / result.mean_N
    minutes = minutes_spent * GROWTH * (error / request.precision) ** 2
    return (
        f"the relative error of <N> is {error:.2g}, above precision = {request.precision:g}, "
        f"since the effort of {request.effort:g} minutes is spent: "
        f"it needs an effort of about {float(f'{minutes:.2g}'):g}"
    )


def _ended(result: Result, doubt: str, request: Request, steps_spent: float) -> Result:
    if doubt:
        warnings.warn(doubt.replace(RAISE_STEPS, "raise effort"), stacklevel=5)
    if result.mean_N and (result.mean_N_err or 0) / result.mean_N > request.precision:
        minutes_spent = request.effort * steps_spent / request.most_steps
        warnings.warn(_shortfall(result, request, minutes_spent), stacklevel=5)
    return replace(result, steps=math.ceil(result.steps), relaxed=not doubt)


def simulate_to(process: Simulated, L: int, request: Request, seeds: list[np.random.SeedSequence]) -> Result:
    """It makes the first measurement whatever the effort."""
    ladder = Ladder(process, L, seeds)
    top = SEGMENTS
    while REPLICAS * ladder.time(top + 1) <= request.most_steps:
        top += 1
    states: list[State] = []
    errors: list[float] = []
    while True:
        # Other jobs may be further up.
        stored = _highest_stored(ladder, range(len(errors), top + 1), request)
        states = stored or ladder.climb(states, len(errors), errors)
        errors = states[0]["errors"]
        rung = len(errors)
        if rung < SEGMENTS:
            errors = [*errors, math.inf]
            continue
        result, why_short = ladder.measure(states, rung)
        error = math.inf
        if result.mean_N > 0 and not why_short:
            error = (result.mean_N_err or 0) / result.mean_N
        errors = [*errors, error]
        if rung == top or _is_goal(ladder, errors, request):
            doubt = doubt_of(process, result, ladder.traces(states, rung), why_short)
            if rung == top or RAISE_STEPS not in doubt:
                result = with_picture(process, result, ladder.snapshots(states))
                return _ended(result, doubt, request, REPLICAS * ladder.time(rung))
            checkpoints.keep(_passed_over(rung), True)
