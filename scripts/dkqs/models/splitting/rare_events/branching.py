"""Runs in which the rare events are left out, and branches in which they happen, with their true weights.

Each run is stopped at the times of a Poisson process of the rate k. There it passes the share r / k of its
weight on to a branch, in which an event of the rate r has happened. Every mean is then exactly that of the
whole process, so the line between rare and usual events decides only how much work is needed.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.records import Records, copied, joined
from dkqs.models.simulation.driver import ENDED
from dkqs.models.simulation.system import System
from dkqs.rules.conditions import NUMBER, Condition, Step

# What is left of a rare rate or chance in the usual runs. At 0 they would take some states for absorbing.
NEVER = 1e-15
STOPS = 0.15  # of a run in one span; each takes far longer than the run itself
OCCASIONS_AT_ONCE = 2**21  # which bounds the memory
# Nominal: of the calls at a stop, of a run that stops, and of each place at which it looks for an event.
SECONDS_A_STOP, SECONDS_A_RUN, SECONDS_AN_OCCASION = 5e-4, 2e-6, 2e-8


def without_rare(rates: Any, least: float) -> Array:
    """Keep the rates or chances from `least` up."""
    return np.where(np.less(rates, least), np.minimum(rates, NEVER), rates)


def formula_without_rare(rate: Condition, least: float | Condition) -> Condition:
    """Write the same as a formula: min(rate, NEVER / (rate < least))."""
    bound = least.steps if isinstance(least, Condition) else (Step(NUMBER, least),)
    is_rare = *rate.steps, *bound, Step("Lt", 2)
    return Condition((*rate.steps, Step(NUMBER, NEVER), *is_rare, Step("Div", 2), Step("min", 2)))


def are_rare(rates: Any, least: Any) -> NDArray:
    return np.greater(rates, 0) & np.less(rates, least)


class Runs(NamedTuple):
    """Runs from some starts, of which each may have several."""

    starts: NDArray  # the number of each one's start,
    shares: Array  # and its share of that start's weight
    records: Records
    N: NDArray  # or ENDED
    endings: NDArray

    @classmethod
    def at(cls, starts: NDArray, shares: Array, records: Records) -> "Runs":
        """Make runs that have not begun."""
        return cls(starts, shares, records, *np.zeros((2, records.size), int))

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        starts, shares, records, N, endings = zip(*parts, strict=True)
        return cls(
            np.concatenate(starts),
            np.concatenate(shares),
            joined(records),
            *map(np.concatenate, (N, endings)),
        )

    def where(self, marks: NDArray) -> "Runs":
        records = copied(self.records, np.flatnonzero(marks))
        return Runs(self.starts[marks], self.shares[marks], records, self.N[marks], self.endings[marks])

    def after(self, span: float, system: System, room: NDArray | None = None) -> "Runs":
        paths = system.moved(self.records, span, room)
        return Runs(self.starts, self.shares, paths.records, paths.N[:, 0], paths.endings)


class RareEvents(ABC):
    """The rare events of one system. In discrete time an event is a whole step, and its rate is a chance."""

    largest_rate: float  # that `drawn` can give; 0 if it shows at once that no event is rare
    occasions: int  # at which `drawn` looks in one record

    def __init__(self, system: System) -> None:
        self.system = system
        self.seconds = 0.0  # of its work so far, as it would take on a usual core

    @abstractmethod
    def usual_process(self) -> Any:
        """Make the process without the rare events."""

    @abstractmethod
    def drawn(self, records: Records) -> tuple[Array, Records]:
        """Draw a rare event for each record, and give its rate over the chance of that draw, or else 0.

        The records are those after each event whose rate is not 0.
        """

    @cached_property
    def _usual(self) -> System:
        system = self.system
        return type(system)(self.usual_process(), system.L, system.source)

    @property
    def attempts(self) -> float:
        return self._usual.attempts

    def in_batches(
        self, draw: Callable[[Records], tuple[Array, Records]], records: Records, cost: float = 1
    ) -> tuple[Array, Records]:
        """Make a draw for a part of the records at a time, and count its work."""
        self.seconds += SECONDS_A_STOP + records.size * (
            SECONDS_A_RUN + cost * self.occasions * SECONDS_AN_OCCASION
        )
        batches = np.array_split(
            np.arange(records.size), 1 + records.size * self.occasions // OCCASIONS_AT_ONCE
        )
        numbers, after = zip(*(draw(copied(records, batch)) for batch in batches), strict=True)
        return np.concatenate(numbers), joined(after)

    def can_follow(self, records: Records) -> bool:
        """Whether a rare event is found at any of the records."""
        return self.largest_rate > 0 and bool(self.in_batches(self.drawn, records)[0].any())

    def after(self, span: float, runs: Runs) -> Runs:
        """Move runs for the span, and add their branches."""
        usual, rng = self._usual, self.system.rng
        is_continuous = usual.process.is_continuous
        stop_rate = max(STOPS / span, self.largest_rate)
        hazard = stop_rate if is_continuous else -math.log1p(-stop_rate)
        done: list[Runs] = []

        def survivors(runs: Runs, time: float) -> Runs:
            runs = runs.after(time, usual)
            done.append(runs.where(runs.N == ENDED))
            return runs.where(runs.N != ENDED)

        seconds = usual.seconds
        while True:
            chance = -math.expm1(-hazard * span)
            stops = rng.random(runs.records.size) < chance
            done.append(runs.where(~stops).after(span, usual))
            if not stops.any():
                break
            wait = -math.log1p(-chance * rng.random()) / hazard  # to the first stop; one serves all
            wait = wait if is_continuous else math.floor(wait)
            runs = survivors(runs.where(stops), wait)
            rates, records = self.in_batches(self.drawn, runs.records)
            passed_on = runs.shares * rates / stop_rate
            branches = Runs.at(runs.starts[rates > 0], passed_on[rates > 0], records)
            runs = runs._replace(shares=runs.shares - passed_on)
            if not is_continuous:
                runs, wait = survivors(runs, 1), wait + 1
            runs, span = Runs.joined([runs, branches]), span - wait
        self.seconds += usual.seconds - seconds
        return Runs.joined(done)
