"""A QS simulation that runs until it has relaxed, and <N> has a given relative error.

The replicas climb a fixed ladder of times, each 5^(1/8) times the one before. At each *rung* the last eight
segments are the measurement, and the fifth of the run before them is its warm-up. Nothing on the ladder
depends on the request, which only says where to stop. So a later request can go on from a stored rung, and
ends as it would have from the ground.

To stop when a noisy error is small would choose errors that are too small. So the error is the larger of the
jackknife's and one from the scatter within each segment, which has far less noise.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.cautions import caution, issue
from dkqs.models.simulation.diagnostics import CURED_BY_STEPS, Measurement, weightiest_caution
from dkqs.models.simulation.diagnostics.agreement import why_replicas_disagree
from dkqs.models.simulation.estimates import result_of
from dkqs.models.simulation.replicas import SEGMENTS, Ensemble
from dkqs.models.simulation.tallies import Replica, Tally
from dkqs.models.simulation.walker import REPLICAS, WARM_UP, Fate, Walker, rescues
from dkqs.numerics.result import Result

RUNGS = 2 * SEGMENTS  # of a measurement; a run overshoots its goal by a ninth on average
GROWTH = (1 + 1 / WARM_UP) ** (1 / RUNGS)
FIRST_TIME = 128  # attempts at each site, in the warm-up of the first measurement
# The warm-up for which the starts are chosen, in those attempts. With the few lineages of a shorter one,
# chance would often lose the state that lives longest.
OPEN_WARM_UP = 3000
RELAXED_RUNGS = 4  # in a row, a factor 1.8 in time, that must have relaxed; one may pass by chance
LEAST_SECONDS = 0.1  # of a run, since restarts from a short past bias it by up to an error

# A replica at a rung, as plain data: its walker and fate, its last tallies, its work, and the rungs below.
State = dict[str, Any]


class Request(NamedTuple):
    """Where on the ladder to stop."""

    precision: float
    effort: float  # in minutes


class Rung(NamedTuple):
    """What all replicas together had at one rung."""

    error: float  # relative; it is infinite if they had not relaxed
    seconds: float
    has_trapped: bool = False  # replicas, which spoil every measurement that holds this rung


class Climb(NamedTuple):
    """What a finished run has found, its replicas, and its work."""

    result: Result
    walkers: Iterable[Walker]
    seconds: float


def _trapped(states: list[State]) -> dict[int, Fate]:
    return rescues([Fate(*state["fate"]) for state in states])


def _errors_by_segments(segments: Array) -> Array:
    """Estimate the errors of <N> and of the totals, as if successive segments were independent."""
    lengths = segments[0, :, 0]
    variances = (segments[..., 2:-1] / segments[..., :1]).var(axis=0, ddof=1)
    return np.sqrt((lengths / lengths.sum()) ** 2 @ variances / REPLICAS)


class Ladder:
    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        self.system = ensemble.spare_system()
        self.started = ensemble.starter(OPEN_WARM_UP * self.system.attempt_time)
        self.looked_at: set[int] = set()  # rungs that were stored

    def time(self, rung: int) -> float:
        """Return the time that each replica has climbed to get there."""
        return self.system.whole(FIRST_TIME * self.system.attempt_time * GROWTH**rung)

    def name(self, rung: int) -> str:
        return f"{checkpoints.LASTING}rung{rung}"

    def walker_of(self, state: State) -> Walker:
        walker = Walker(self.ensemble.system(0))
        walker.restore(state["walker"])
        return walker

    def climb(self, states: list[State], below: list[Rung]) -> list[State]:
        """Take every replica one rung further."""
        rung = len(below)
        so_far = f", error {below[-1].error:.2g}" if below and below[-1].error < math.inf else ""
        trapped = _trapped(states) if rung else {}

        def climbed(index: int, progress: str) -> State:
            label = f"{REPLICAS * self.time(rung):.3g} steps{so_far}, replica {index + 1} of {REPLICAS}"
            walker = self.walker_of(states[index]) if rung else self.started(index)
            if index in trapped:
                walker.take_over(trapped[index])
            length = self.time(rung) - (self.time(rung - 1) if rung else 0)
            (tally,) = walker.run_to([walker.time + length], progress, label)
            earlier = states[index]["tallies"] if rung else []
            return {
                "walker": walker.saved(),
                "fate": tuple(walker.fate),
                "tallies": [*earlier, tuple(tally)][-RUNGS:],
                "seconds": walker.seconds,
                "pace": walker.seconds / walker.time,
                "below": list(map(tuple, below)),
            }

        replaced = [self.name(rung - 1)] if rung else []
        return checkpoints.in_parts(self.name(rung), climbed, REPLICAS, replaces=replaced)

    def measure(self, states: list[State], rung: int) -> Measurement:
        replicas = [Replica.of([Tally(*tally) for tally in state["tallies"]]) for state in states]
        steps = REPLICAS * (self.time(rung) - self.time(rung - RUNGS))
        result = result_of(self.system, steps, [replica.tally for replica in replicas])
        segments = np.array([replica.segments for replica in replicas])
        of_N, *of_totals = _errors_by_segments(segments).tolist()
        error = max(result.mean_N_err or 0.0, of_N)
        errors = dict(result.means_err or {})
        for name, own in zip(self.system.names, of_totals, strict=True):
            errors[name] = max(errors[name], own)
        sites = self.system.process.site_count(self.system.L)
        result = replace(result, mean_N_err=error, rho_err=error / sites, means_err=errors)
        pace = np.mean([state["pace"] for state in states])
        # The later rungs are longer, so fewer of them make a segment.
        return Measurement(result, np.add.reduceat(segments, [0, 3, 5, 7], axis=1), float(pace))


def _passed_over(rung: int) -> str:
    """Name the note that the full diagnostics of this rung asked for more steps."""
    return f"{checkpoints.LASTING}doubt{rung}"


def _has_stayed_relaxed(rungs: list[Rung]) -> bool:
    return max(one.error for one in rungs[-RELAXED_RUNGS:]) < math.inf


def _is_goal(rungs: list[Rung], request: Request) -> bool:
    """Whether the last of these rungs meets the request."""
    is_precise = rungs[-1].error <= request.precision and rungs[-1].seconds >= LEAST_SECONDS
    return _has_stayed_relaxed(rungs) and is_precise and not checkpoints.recall(_passed_over(len(rungs) - 1))


def _is_last(rungs: list[Rung], request: Request) -> bool:
    """Whether the effort allows no further rung. The first measurement is made in any case."""
    return len(rungs) > RUNGS and GROWTH * rungs[-1].seconds > 60 * request.effort


def _highest_stored(ladder: Ladder, lowest: int, request: Request) -> list[State] | None:
    """Find the highest stored rung from that one on, unless this request would have ended below it."""
    prefix = f"{checkpoints.LASTING}rung"
    numbers = [name.removeprefix(prefix) for name in checkpoints.stored_names()]
    for rung in sorted({int(one) for one in numbers if one.isdigit()} - ladder.looked_at, reverse=True):
        ladder.looked_at.add(rung)
        if rung >= lowest and (states := checkpoints.recall(ladder.name(rung))):
            below = [Rung(*one) for one in states[0]["below"]]
            parts = (below[:count] for count in range(1, rung + 1))
            if not any(_is_goal(part, request) or _is_last(part, request) for part in parts):
                return states
    return None


def _warn_of_shortfall(result: Result, request: Request, seconds: float) -> None:
    error = (result.mean_N_err or 0) / result.mean_N if result.mean_N else 0
    if error > request.precision:
        minutes = seconds / 60 * GROWTH * (error / request.precision) ** 2
        caution(
            "precision_not_met",
            f"the relative error of <N> is {error:.2g}, above precision = {request.precision:g}, "
            f"since the effort of {request.effort:g} minutes is spent: "
            f"it needs an effort of about {float(f'{minutes:.2g}'):g}",
        )


def simulate_to(ensemble: Ensemble, request: Request) -> Result:
    return climb_to(ensemble, request).result


def climb_to(ensemble: Ensemble, request: Request) -> Climb:
    """Climb until the request is met with no caution that more steps cure, or the effort is spent."""
    ladder = Ladder(ensemble)
    states: list[State] = []
    rungs: list[Rung] = []
    while True:
        # Other jobs may be further up.
        states = _highest_stored(ladder, len(rungs), request) or ladder.climb(states, rungs)
        rungs = [Rung(*one) for one in states[0]["below"]]
        rung = len(rungs)
        seconds = sum(state["seconds"] for state in states)
        rungs.append(Rung(math.inf, seconds, bool(_trapped(states))))
        if rung < RUNGS:
            continue
        measurement = ladder.measure(states, rung)
        result = measurement.result
        is_free = not any(one.has_trapped for one in rungs[-RUNGS:])
        if is_free and result.mean_N > 0 and not why_replicas_disagree(ladder.system, measurement):
            rungs[-1] = Rung((result.mean_N_err or 0) / result.mean_N, seconds)
        if not (_is_last(rungs, request) or _is_goal(rungs, request)):
            continue
        earlier_doubt = "" if _has_stayed_relaxed(rungs) else "the replicas have only just come to agree"
        doubt = weightiest_caution(ensemble.spare_system(), measurement, "raise effort", earlier_doubt)
        if doubt and doubt.code == CURED_BY_STEPS and not _is_last(rungs, request):
            checkpoints.keep(_passed_over(rung), True)
            continue
        issue([doubt] if doubt else [])
        _warn_of_shortfall(result, request, seconds)
        pictures = (ladder.walker_of(state).picture() for state in states)
        result = replace(ladder.system.with_pictures(result, pictures), relaxed=not doubt)
        return Climb(result, map(ladder.walker_of, states), seconds)
