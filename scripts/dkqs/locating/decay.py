"""Ever better thresholds from the critical decay of large rings after a random start.

Hinrichsen reviews the method in Adv. Phys. 49, 815 (2000).

Each *round* runs at three values of p, and has four times the work of the one before. The middle value shows
whether the decay is a power law. The outer ones give its slope in p, and lie so far out that they end about
30% above and below it. The next round is centred on the result, is narrower, and runs for longer.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dkqs.fss.curves import Curve
from dkqs.fss.fit import UNKNOWN, Estimate
from dkqs.fss.time_scaling import WIDEST_SPREAD, Threshold, threshold
from dkqs.locating.bracket import Boundary
from dkqs.locating.curves import correlation_length, density
from dkqs.locating.dimensions import ExponentPriors, priors_in
from dkqs.locating.family import ROOM, Family, rounded
from dkqs.locating.order_parameters import OrderParameter
from dkqs.locating.phases import phase_of
from dkqs.locating.runs import LAG, TIMES, Effort, RunPlan, Runs, run, slowness

GROWTH = 4  # of the work, from round to round
LEAST_WORK = 0.5  # seconds of a round, unless that leaves too few
FEWEST_ROUNDS = 3
LAST_SHARE = 0.68  # of the effort for the last round; the earlier ones take a third of that together
SHARES = (0.2, 0.6, 0.2)  # of a round's rings, at each value
SPREAD = 0.3  # of the outer curves from the middle one, at their end; cubic terms are then 1% of it
# A round of one second has so many rings, and more work goes mostly into longer times. The error hardly
# depends on that choice, but only long runs show a slow crossover.
RINGS_IN_A_SECOND = 120
RINGS_POWER = 0.2
FEWEST_RINGS = 60
OVERRUN = 3  # times its planned work, at which a run is cut short
FELT_SIZE = 0.4  # of the correlation lengths in a side as planned; with fewer, a ring has felt its size
FEWEST_SITES = 1024
MOST_SITES_OF_RING, MOST_SITES_OF_LATTICE = 2**20, 2**24
SHORTEST_RUN = 384  # which has ten times, a few more than a fit needs
LONGEST_MOVE = 2  # of the window from round to round, in half-widths
MOST_RESCALING = 3  # the same for its width, as a factor
STEEPEST_SAVING = 0.8  # the power of time with which that cost falls, which filling and counting bound
ERRORS_A_WIDTH = 2  # so that the next round holds the threshold
AGEING = 1.3  # of the error of an earlier centre; it only steers, and enters no result
DECAY_OF_WALLS = 0.1  # the slope against ln t of those that fall as 1/ln t
MOST_TRIES = 6  # of the first round, to find its window


def spread_of(curves: list[Curve]) -> float:
    """Return half the distance between the ends of the outer two of three curves."""
    below, _, above = (float(curve.y[-1]) for curve in curves)
    return abs(above - below) / 2 if math.isfinite(above - below) else math.inf


def is_reliable(fit: Threshold | None, curves: list[Curve]) -> bool:
    """Whether the fit of three curves holds, and found a threshold between their own values."""
    if fit is None or not math.isfinite(fit.quality):
        return False
    _, middle, above = curves
    width = above.p - middle.p
    p_c, error = fit.p_c
    return abs(p_c - middle.p) < width and error < width and spread_of(curves) < WIDEST_SPREAD


class Round(NamedTuple):
    """The runs at three close values of p, and their fit, if there is one."""

    runs: list[Runs]  # at the three values
    curves: list[Curve]  # of the order parameter
    lengths: list[Curve]
    fit: Threshold | None
    fitted: list[Curve]  # the curves while the rings were large

    @property
    def middle(self) -> Runs:
        """The runs at the middle value, which has the most rings."""
        _, middle, _ = self.runs
        return middle

    @property
    def centre(self) -> float:
        return self.middle.p

    @property
    def width(self) -> float:
        """The distance from the middle value to an outer one."""
        _, _, above = self.runs
        return above.p - self.centre

    @property
    def p_c(self) -> Estimate:
        if self.fit is None:
            return UNKNOWN
        return self.fit.p_c

    @property
    def work(self) -> float:
        return sum(runs.work for runs in self.runs)

    @property
    def spread(self) -> float:
        return spread_of(self.curves)

    @property
    def is_reliable(self) -> bool:
        return is_reliable(self.fit, self.curves)


class Aim(NamedTuple):
    """The window, length and cost that the runs so far suggest, for runs that end at `time`."""

    centre: Estimate
    width: float
    time: float
    length: float  # the correlation length
    cost: float  # of a site in a unit of time
    order_parameter: OrderParameter

    @property
    def priors(self) -> ExponentPriors:
        return priors_in(self.order_parameter.dimension)

    def width_at(self, time: float) -> float:
        return self.width * (self.time / time) ** self.priors.slope_power

    def ring_at(self, time: float) -> int:
        """Choose the side of a system that stays large up to this time."""
        order_parameter = self.order_parameter
        side = self.priors.lengths_a_side * self.length * (time / self.time) ** self.priors.length_power
        most = MOST_SITES_OF_RING if order_parameter.dimension == 1 else MOST_SITES_OF_LATTICE
        return int(
            np.clip(
                order_parameter.side_near(side),
                order_parameter.side_with(FEWEST_SITES),
                order_parameter.side_with(most),
            )
        )

    def cost_at(self, time: float) -> float:
        """Estimate the mean cost of a site in a unit of time. Only on a ring does activity fall slowly."""
        if self.order_parameter.dimension == 1:
            return self.cost
        return self.cost * (self.time / time) ** min(self.priors.decay, STEEPEST_SAVING)


def _first_aim(boundary: Boundary) -> Aim:
    low = boundary.below.p
    high = boundary.above.p
    return Aim(
        centre=Estimate((low + high) / 2, (high - low) / 6),  # the ends are three errors away
        width=(high - low) / 4,
        time=boundary.time,
        length=boundary.time
        ** min(1 / 2, priors_in(boundary.order_parameter.dimension).length_power),  # as by diffusion
        order_parameter=boundary.order_parameter,
        cost=max(boundary.below.runs.cost, boundary.above.runs.cost),
    )


def _side_of_threshold(boundary: Boundary, runs: Runs) -> float:
    """Return a number that is positive on the active side of the threshold, and negative on the other."""
    order = boundary.order(runs)
    slope = (density(runs, boundary.activity) if boundary.has_walls else order).slope(LAG).value
    if math.isfinite(slope) and not phase_of(runs).has_ended:
        if boundary.has_two_ends:
            return slope
        return slope + (
            DECAY_OF_WALLS if boundary.has_walls else priors_in(runs.order_parameter.dimension).decay
        )
    if boundary.has_two_ends and order.y[-1] > 0:  # the active end has won
        return 1.0
    return -1.0


def _measured(boundary: Boundary, last: Round) -> Estimate | None:
    """Estimate the threshold from a round's fit if that says enough, and else from its final slopes.

    Slopes say nothing new if the runs of the boundary were longer, and have narrowed it.
    """
    value, error = last.p_c
    move = (value - last.centre) / last.width
    if error < LONGEST_MOVE * last.width and last.spread < WIDEST_SPREAD:
        move = float(np.clip(move, -LONGEST_MOVE, LONGEST_MOVE))
        return Estimate(last.centre + move * last.width, error)
    if last.middle.t[-1] <= boundary.time and not boundary.is_wide:
        return None
    sign = 1 if boundary.is_active_above else -1
    leans = np.maximum.accumulate([sign * _side_of_threshold(boundary, runs) for runs in last.runs])
    move = np.interp(0, leans, [-1, 0, 1], left=-LONGEST_MOVE, right=LONGEST_MOVE)
    return Estimate(last.centre + float(move) * last.width, last.width)


def combined(earlier: Estimate, new: Estimate | None) -> Estimate:
    """Average two estimates, with a wider error on the earlier one, since its runs were shorter."""
    if new is None:
        return earlier
    earlier_error = max(AGEING * earlier.error, abs(new.value - earlier.value) / 2)
    weight = earlier_error**2 / (earlier_error**2 + new.error**2)
    return Estimate(earlier.value + weight * (new.value - earlier.value), math.sqrt(weight) * new.error)


def _next_aim(boundary: Boundary, aim: Aim, last: Round) -> Aim:
    spread = max(last.spread, SPREAD / MOST_RESCALING)
    rescaling = max(SPREAD / spread, 1 / MOST_RESCALING)
    costs = [runs.cost for runs in last.runs]
    return Aim(
        centre=combined(aim.centre, _measured(boundary, last)),
        width=float(last.width * rescaling),
        time=float(last.middle.t[-1]),
        length=float(last.middle.summaries[:, -1].mean()),
        cost=float(np.dot(SHARES, costs)),
        order_parameter=aim.order_parameter,
    )


def three_values(family: Family, wanted_centre: float, wanted_width: float) -> tuple[float, float, float]:
    """Choose a round's values. The window shrinks at an end of the valid ones, which is never found."""
    lowest, highest = family.all_values[[0, -1]]
    margin = min(wanted_width / MOST_RESCALING, (highest - lowest) / 4)
    centre = rounded(np.clip(wanted_centre, lowest + margin, highest - margin), margin)
    width = rounded(min(wanted_width, ROOM * family.room_around(centre)), margin)
    return centre - width, centre, centre + width


def _fitted_round(boundary: Boundary, runs: list[Runs]) -> Round:
    """Fit the times that all three runs reached, and at which the rings were still large."""
    reached = min(len(one.t) for one in runs)
    runs = [one.first(reached) for one in runs]
    _, middle, _ = runs
    fewest_lengths = FELT_SIZE * priors_in(middle.order_parameter.dimension).lengths_a_side
    is_small = middle.summaries.mean(axis=0) * fewest_lengths > middle.L
    curves = [boundary.order(one) for one in runs]
    while_large = [curve.without(is_small) for curve in curves]
    fit = threshold(while_large, has_power=not boundary.has_two_ends)
    lengths = [correlation_length(one).without(is_small) for one in runs]
    return Round(runs, curves, lengths, fit, while_large)


def _round(boundary: Boundary, aim: Aim, work: float, effort: Effort) -> Round:
    """Run a round with the longest runs for which the work still pays for enough rings."""

    def rings_at(time: float) -> float:
        return work / (aim.cost_at(time) * aim.order_parameter.sites(aim.ring_at(time)) * time)

    wanted_rings = RINGS_IN_A_SECOND * work**RINGS_POWER
    times = TIMES.tolist()
    shortest: float = SHORTEST_RUN
    if aim.order_parameter.dimension > 1:
        shortest *= slowness(boundary.active.runs.process)
        wanted_rings = RINGS_IN_A_SECOND  # since one lattice holds as many clusters as several rings
        # There the window narrows faster than the error falls, and would soon miss the threshold.
        times = [time for time in times if aim.width_at(time) >= ERRORS_A_WIDTH * aim.centre.error]
    affordable = [time for time in times if rings_at(time) >= wanted_rings]
    time = max([shortest, *affordable])
    L = aim.ring_at(time)
    rings = max(rings_at(time), FEWEST_RINGS)
    if aim.order_parameter.dimension > 1 and OVERRUN * rings_at(time) < rings:
        # Even the shortest runs cost too much. Smaller lattices serve, until they feel their size.
        sites = aim.order_parameter.sites(L) * rings_at(time) / rings
        L = aim.order_parameter.side_with(max(FEWEST_SITES, int(sites)))

    runs = []
    for p, share in zip(
        three_values(boundary.family, aim.centre.value, aim.width_at(time)), SHARES, strict=True
    ):
        plan = RunPlan(L, round(share * rings), time, OVERRUN * share * work, boundary.activity)
        runs.append(run(boundary.family, p, plan, effort))
    return _fitted_round(boundary, runs)


def _works(total: float) -> list[float]:
    """The planned work of each round, from the first to the last."""
    works = [LAST_SHARE * total]
    while works[0] / GROWTH >= LEAST_WORK or len(works) < FEWEST_ROUNDS:
        works.insert(0, works[0] / GROWTH)
    return works


def rounds(boundary: Boundary, effort: Effort) -> Iterator[Round]:
    """Yield ever longer rounds until the effort is spent, which other means may do in between."""
    aim = _first_aim(boundary)
    before = 0.0
    for planned in _works(effort.left):
        work = min(planned, (LAST_SHARE + 0.2) * effort.left)
        if work < max(2 * before, LEAST_WORK / GROWTH**2):
            return
        tries = 1 if before else MOST_TRIES
        for _ in range(tries):
            found = _round(boundary, aim, work, effort)
            aim = _next_aim(boundary, aim, found)
            is_centred = abs(aim.centre.value - found.centre) < found.width
            has_right_width = SPREAD / 2 < found.spread < 2 * SPREAD
            if (is_centred and has_right_width) or effort.left < 2 * work:
                break
        before = work
        yield found
