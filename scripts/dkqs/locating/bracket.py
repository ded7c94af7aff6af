"""The bracketing of transitions by the fate of large systems, with nothing assumed of the rule.

A *boundary* lies between a value at which activity lives and one at which it dies, or between two at which it
dies into very different absorbing states. All values get short runs. Then those that are undecided or stand
at a boundary get longer ones, so that a fate which only looked settled is overturned, and the gaps are
halved.
"""

from itertools import groupby, pairwise, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.fss.curves import Curve
from dkqs.locating.curves import density, inverse_density, odds
from dkqs.locating.family import Family, change_of_odds
from dkqs.locating.order_parameters import OrderParameter, order_parameter_of
from dkqs.locating.phases import FELT, Fate, Phase, has_felt_all_moves, phase_of
from dkqs.locating.runs import Effort, RunPlan, Runs, run, slowness


class Level(NamedTuple):
    """The length of the runs at one value."""

    work: float  # nominal seconds
    last_time: float
    sites: int = 4096  # with which a system is large up to that time


RINGS = 8
LEVELS = (Level(0.03, 1536.0), Level(0.12, 6144.0), Level(0.5, 24576.0))
# In more dimensions lengths meet the side sooner, and the fate shows sooner too.
LEVELS_OF_LATTICES = (Level(0.03, 384.0), Level(0.2, 1536.0, 2**14), Level(1.0, 6144.0, 2**16))
# A boundary that is still wide after those may hide a phase, and gets these runs too.
DEEP_LEVELS = (Level(4.0, 12288.0, 2**16), Level(16.0, 24576.0, 2**17))
WIDE = 0.1  # the change of a move's log-odds over half of it
DIFFERENT_ENDS = 0.5  # the share of the windows in which they differ
NARROW = 1 / 3  # of a boundary, for the gaps at its ends; the rest is undecided, and halving would not help
MOST_LISTED = 4  # stretches of one fate, in a message
MOST_HALVINGS = 8  # at one level


def _is_wide(family: Family, low: float, high: float) -> bool:
    return change_of_odds(family.at, (low + high) / 2, 0.999 * (high - low) / 2) > WIDE


class Boundary(NamedTuple):
    """Two neighbouring values of a scan with a transition between them, or a crossover."""

    family: Family
    below: Phase
    above: Phase
    beyond: list[Phase]  # all of the scan, from the lowest value to the highest

    @property
    def has_two_ends(self) -> bool:
        """Whether activity dies on both sides, into different absorbing states."""
        return self.below.fate is self.above.fate

    @property
    def has_walls(self) -> bool:
        """Whether the activity is walls in the plane, between two absorbing states of which neither wins."""
        return self.order_parameter.dimension == 2 and not self.has_two_ends and self.inactive.is_coarsening

    @property
    def is_wide(self) -> bool:
        """Whether a whole phase could lie within it, in the plane or in space."""
        return self.order_parameter.dimension > 1 and _is_wide(self.family, self.below.p, self.above.p)

    @property
    def phases(self) -> str:
        """The phases on its two sides, in words."""
        ended = (
            phase for phase in self._inactive_side if phase.has_ended and phase.winner == self.end.winner
        )
        end = next(ended, self.end)
        below, above = (end if one is self.inactive else one for one in (self.below, self.above))
        return f"{below.name} below, and {above.name} above"

    @property
    def is_active_above(self) -> bool:
        """Whether the active phase lies above. Of two absorbing ends, that with more 1s counts as active."""
        if self.has_two_ends:
            return self.above.ones > self.below.ones
        return self.above.fate is Fate.LIVES

    @property
    def active(self) -> Phase:
        return self.above if self.is_active_above else self.below

    @property
    def inactive(self) -> Phase:
        return self.below if self.is_active_above else self.above

    @property
    def order_parameter(self) -> OrderParameter:
        return self.inactive.runs.order_parameter

    @property
    def time(self) -> float:
        """The last time that the runs on both sides reached."""
        return float(min(self.below.runs.t[-1], self.above.runs.t[-1]))

    @property
    def end(self) -> Phase:
        """The nearest inactive phase that shows its absorbing state, or else the nearest of all."""
        return next((phase for phase in self._inactive_side if phase.shows_end), self.inactive)

    @property
    def _inactive_side(self) -> list[Phase]:
        """The phases from the boundary outwards, up to the next that lives."""
        outward = self.beyond[::-1] if self.is_active_above else self.beyond
        start = [phase.p for phase in outward].index(self.inactive.p)
        return list(takewhile(lambda phase: phase.fate is not Fate.LIVES, outward[start:]))

    @property
    def activity(self) -> NDArray:
        """The mask of the windows in which something can still change."""
        return self.inactive.activity

    @property
    def growing(self) -> NDArray:
        """The windows that thrive on the active side."""
        if self.has_two_ends:
            gains = self.active.shares > self.inactive.shares + DIFFERENT_ENDS / len(self.activity)
            return self.order_parameter.side_of(gains)
        return self.activity

    def order(self, runs: Runs) -> Curve:
        """Return the order parameter in time: it rises if active, falls if not, and is a power between."""
        if self.has_two_ends:
            return odds(runs, self.growing, ~self.growing)
        if self.has_walls:  # which fall as 1/ln t at the threshold
            return inverse_density(runs, self.activity, unit=self.active.shares @ self.activity)
        return density(runs, self.activity)

    def __str__(self) -> str:
        return f"{self.below.p:.4g} to {self.above.p:.4g}"


def are_parted(one: Phase, other: Phase) -> bool:
    """Whether a transition lies between the two."""
    if {one.fate, other.fate} == {Fate.LIVES, Fate.DIES}:
        return True
    difference = np.abs(one.shares - other.shares).sum() / 2
    return one.shows_end and other.shows_end and difference > DIFFERENT_ENDS


class Scan:
    """The phase at each value so far, and the level of its runs."""

    def __init__(self, family: Family, effort: Effort) -> None:
        self.family = family
        self.effort = effort
        self.phases: dict[float, Phase] = {}
        self.levels: dict[float, int] = {}
        for p in family.values:
            self._look_at(p, 0)

    def _look_at(self, p: float, level: int) -> None:
        process = self.family.at(p)
        order_parameter = order_parameter_of(process)
        levels = LEVELS if order_parameter.dimension == 1 else LEVELS_OF_LATTICES + DEEP_LEVELS
        work, last_time, sites = levels[level]
        if level and order_parameter.dimension > 1:
            # Sites and time grow together, as far as the work allows at the cost of the nearest run.
            first = levels[0]
            cost = self.phases[min(self.phases, key=lambda other: abs(other - p))].runs.cost
            growth = (work / (RINGS * first.sites * first.last_time * slowness(process) * cost)) ** 0.5
            sites = int(np.clip(growth * first.sites, first.sites, sites))
        plan = RunPlan(order_parameter.side_with(sites), RINGS, last_time * slowness(process), work)
        self.phases[p] = phase_of(run(self.family, p, plan, self.effort))
        self.levels[p] = level

    @property
    def in_order(self) -> list[Phase]:
        return [self.phases[p] for p in sorted(self.phases)]

    @property
    def boundaries(self) -> list[Boundary]:
        """The boundaries that reach into the range that is searched, from the lowest to the highest."""
        phases = self.in_order
        decided = [phase for phase in phases if phase.fate is not Fate.UNDECIDED]
        at_rest = [phase for phase in decided if phase.shows_end or phase.fate is Fate.LIVES]
        of_two_fates = [(below, above) for below, above in pairwise(decided) if below.fate is not above.fate]
        of_one_fate = [(below, above) for below, above in pairwise(at_rest) if below.fate is above.fate]

        lowest, highest = self.family.values[[0, -1]]
        found = []
        for below, above in of_two_fates + of_one_fate:
            if are_parted(below, above) and below.p < highest and above.p > lowest:
                found.append(Boundary(self.family, below, above, phases))
        return sorted(found, key=lambda boundary: boundary.below.p)

    def _within(self, boundary: Boundary) -> list[float]:
        return [p for p in sorted(self.phases) if boundary.below.p <= p <= boundary.above.p]

    def _open_boundaries(self, level: int) -> list[Boundary]:
        return [one for one in self.boundaries if level < len(LEVELS) or one.is_wide]

    def _unresolved(self, level: int, is_thorough: bool) -> list[float]:
        """The values at a boundary, and if thorough the undecided ones, that have had only lower levels."""
        values = {p for p, phase in self.phases.items() if is_thorough and phase.fate is Fate.UNDECIDED}
        for boundary in self._open_boundaries(level):
            values.update(self._within(boundary))
        return sorted(p for p in values if self.levels[p] < level and not self._has_ended_on_lattice(p))

    def _has_ended_on_lattice(self, p: float) -> bool:
        phase = self.phases[p]
        return phase.has_ended and phase.runs.order_parameter.dimension > 1 and self.levels[p] > 0

    def _middles(self, level: int) -> list[float]:
        """The values that halve the large gaps at each boundary's ends, or at deep levels its widest."""
        middles: set[float] = set()
        for boundary in self._open_boundaries(level):
            values = self._within(boundary)
            if level < len(LEVELS):
                gaps = [gap for gap in (values[:2], values[-2:]) if np.ptp(gap) > NARROW * np.ptp(values)]
            else:
                widest = max(map(list, pairwise(values)), key=np.ptp)
                gaps = [widest] * _is_wide(self.family, *widest)
            middles.update(self.family.middle(*gap) for gap in gaps)
        return sorted(middles - self.phases.keys())

    def _resolve(self, level: int, most_spent: float, is_thorough: bool) -> None:
        halvings = 0
        while self.effort.spent < most_spent:
            if is_thorough and (outer := self._past_undecided_ends()):
                self._look_at(outer[0], level)
            elif unresolved := self._unresolved(level, is_thorough):
                self._look_at(unresolved[0], level)
            elif halvings < MOST_HALVINGS and (middles := self._middles(level)):
                halvings += 1
                for p in middles:
                    self._look_at(p, level)
            else:
                return

    def _past_undecided_ends(self) -> list[float]:
        """Return the next value past each undecided end, for a given range may stop too near a threshold."""
        first, *_, last = self.in_order
        values = self.family.all_values
        outer: list[float] = []
        if first.is_open:
            outer.extend(values[values < first.p][-1:])
        if last.is_open:
            outer.extend(values[values > last.p][:1])
        return outer

    def narrow(self, most_spent: float) -> None:
        """Narrow the boundaries with ever longer runs, until the search has spent `most_spent`."""
        # Lattices are so costly that the boundaries come first, and then the other undecided values.
        is_ring = self.in_order[0].runs.order_parameter.dimension == 1
        for is_thorough in (True,) if is_ring else (False, True):
            for level in range(len(LEVELS) + len(DEEP_LEVELS)):
                self._resolve(level, most_spent, is_thorough and level < len(LEVELS))

    def look_again(self, most_spent: float) -> None:
        """Make the longest runs at and between all values, before "no transition" is reported."""
        values = sorted(self.phases)
        middles = np.convolve(values, [0.5, 0.5], "valid").tolist()
        for p in middles + values:
            has_ended = p in self.phases and self.phases[p].has_ended
            if self.effort.spent < most_spent and not has_ended:
                self._look_at(p, len(LEVELS) - 1)
        self.narrow(most_spent)

    def account(self) -> str:
        """Describe what was searched, how finely, and what was seen."""
        phases = self.in_order
        stretches = []
        for fate, group in groupby(phases, lambda phase: phase.fate):
            first, *others = (f"{phase.p:.4g}" for phase in group)
            stretches.append(
                f"{fate.value} from {first} to {others[-1]}" if others else f"{fate.value} at {first}"
            )
        if len(stretches) > MOST_LISTED:
            stretches[1:-1] = ["changes back and forth"]
        step = self.family.largest_step(sorted(self.phases))
        smallest = min((phase.runs for phase in phases), key=lambda runs: runs.L)
        text = (
            f"on {RINGS} {smallest.order_parameter.systems(smallest.L)} at each of {len(phases)} values, "
            f"between which no move's chance changes by more than {step:.2g}, "
            f"the activity {', '.join(stretches)}"
        )
        contested = [phase.p for phase in phases if phase.is_open and phase.fate is Fate.DIES]
        if contested:
            text += f"; from {contested[0]:.4g} to {contested[-1]:.4g} neither absorbing state had won"
        lasting = [phase.runs for phase in phases if not phase.has_ended]
        if lasting:
            shortest = min(runs.t[-1] / self.family.at(runs.p).total_rate for runs in lasting)
            text += f"; what lasted was followed to t = {shortest:.3g} or more"
        slow = [runs.p for runs in lasting if not has_felt_all_moves(runs.process, runs.t[-1])]
        if slow:
            text += f", which at {len(slow)} of them is under {FELT} times what the slowest move takes"
        return text
