"""A discontinuous transition beyond one dimension: where an interface between its phases stands still.

Each *round* runs `stripes` at three values of p, and finds where their growth is 0.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dkqs.cautions import Caution
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit
from dkqs.locating.classes import UniversalityClass
from dkqs.locating.curves import density
from dkqs.locating.decay import three_values
from dkqs.locating.exponents import NO_EXPONENTS
from dkqs.locating.family import ROOM, rounded
from dkqs.locating.reporting import Report, rows_of_curve
from dkqs.locating.stripes import FIRST_RINGS, ActiveBranch, Stripes

SPREAD = 0.25  # of the growth at a round's outer values; more would let a stripe fill the lattice, or break
LONGEST_MOVE, MOST_RESCALING = 2, 3  # of the window from round to round: in half-widths, and as a factor
MOST_TRIES = 6  # of a round, to find its window
FEWEST_RINGS = 6
LONGER, WIDER = 2, 1.5  # the factors of the time and of the side from round to round, as roughness grows
WIDTHS = (4, 10, 25)  # of the first round, for the runs that confirm; each is tried if the last is too slow


class StripeRound(NamedTuple):
    stripes: list[Stripes]  # at three values
    p_c: Estimate
    width: float
    spread: float  # of the growth

    @property
    def is_reliable(self) -> bool:
        _, middle, _ = self.stripes
        is_inside = abs(self.p_c.value - middle.runs.p) < self.width and self.p_c.error < self.width / 2
        return is_inside and self.spread < 2 * SPREAD


class Coexistence:
    """The rounds at one boundary so far, and what they say of it."""

    kind = "discontinuous"

    def __init__(self, branch: ActiveBranch) -> None:
        self.branch = branch
        self.boundary = branch.boundary
        self.effort = branch.effort
        self.bracket = branch.bracket()
        self.rounds: list[StripeRound] = []
        self._coming = self._coming_rounds() if self.bracket else iter([])

    def _round(self, centre: float, width: float, L: int, rings: int, time: float) -> StripeRound:
        values = three_values(self.boundary.family, centre, width)
        stripes = [self.branch.stripes(p, L, rings, time) for p in values]
        _, centre, highest = values
        width = highest - centre
        # A stripe that has filled the lattice or gone grows no more, and counts as the fastest.
        growths = np.array([one.outcome or one.growth.value for one in stripes])
        noise = math.sqrt(np.mean([one.growth.error**2 for one in stripes]))
        spread = max(self.branch.sign * (growths[2] - growths[0]) / 2, noise, 1e-3)
        move = np.clip(-self.branch.sign * growths.mean() / spread, -LONGEST_MOVE, LONGEST_MOVE)
        bend = (growths[0] + growths[2]) / 2 - growths[1]
        error = math.sqrt(noise**2 * (1 / 3 + move**2 / 2) + (bend / 3) ** 2) / spread
        return StripeRound(stripes, Estimate(centre + float(move) * width, error * width), width, spread)

    def _coming_rounds(self) -> Iterator[StripeRound]:
        """Yield rounds of ever longer runs on ever wider lattices, until the effort is spent."""
        assert self.bracket
        low, high = self.bracket
        centre, width = (low + high) / 2, (high - low) / 2
        side, time, rings = float(self.branch.L), self.branch.time, FEWEST_RINGS
        while True:
            for _ in range(MOST_TRIES):
                spent = self.effort.spent
                found = self._round(centre, width, self.boundary.order_parameter.side_near(side), rings, time)
                work = self.effort.spent - spent
                centre = found.p_c.value
                rescaling = np.clip(SPREAD / found.spread, 1 / MOST_RESCALING, MOST_RESCALING)
                width = found.width * float(rescaling)
                if found.is_reliable or self.effort.left < work:
                    break
            if found.is_reliable:
                yield found
            next_work = work * LONGER * WIDER**self.boundary.order_parameter.dimension
            if self.effort.left < next_work:
                return
            if self.effort.left < next_work * (1 + next_work / work):  # the last round takes what is left
                rings = int(rings * self.effort.left / next_work)
            side, time, width = side * WIDER, time * LONGER, max(width * WIDER / LONGER, 2 * found.p_c.error)

    def first_look(self) -> None:
        self.rounds += filter(None, [next(self._coming, None)])

    @property
    def settled(self) -> Estimate | None:
        """The threshold so far. The change from the round before stands for what longer runs would change."""
        if not self.bracket:
            return None
        if not self.rounds:
            return Estimate(sum(self.bracket) / 2, float(np.ptp(self.bracket)) / 2)
        value, error = self.rounds[-1].p_c
        change = value - self.rounds[-2].p_c.value if len(self.rounds) > 1 else self.rounds[0].width
        return Estimate(value, math.hypot(error, change))

    def describe_drift(self) -> str:
        family, end = self.boundary.family, self.boundary.end.name
        return (
            f"the active phase is only metastable up to {family.name} = {self.branch.living.p:.4g}, "
            f"for beside {end} it retreats at every value that was tried"
        )

    def _outlasting(self, p_c: float, side: int) -> tuple[Stripes, str]:
        """Run stripes on the active side, which is 1, or on the other, until one phase has won."""
        width = self.rounds[0].width if self.rounds else float(np.ptp(self.bracket or (0, 0))) / 4
        for widths in WIDTHS:
            distance = min(widths * width, ROOM * self.boundary.family.room_around(p_c))
            p = rounded(p_c + side * self.branch.sign * distance, distance)
            stripes = self.branch.stripes(p, self.branch.L, FIRST_RINGS, 4 * self.branch.time)
            if stripes.outcome == side:
                return stripes, f"{'fills the lattice' if side > 0 else 'is lost'} at {p:.6g}"
        return stripes, f"has not {'filled the lattice' if side > 0 else 'gone'} even at {p:.6g}"

    def fit(self, tol: float, assumed: UniversalityClass | None, are_strips_bounded: bool) -> Fit:
        """Refine the threshold. Raises UnsupportedFit if the active phase never advances."""
        while (p_c := self.settled) and p_c.error > tol and (coming := next(self._coming, None)):
            self.rounds.append(coming)
        if p_c is None:
            raise UnsupportedFit(f"no transition could be shown: {self.describe_drift()}")
        boundary, family, branch = self.boundary, self.boundary.family, self.branch
        (below, of_below), (above, of_above) = (
            self._outlasting(p_c.value, side * branch.sign) for side in (-1, 1)
        )
        cautions = []
        if len(self.rounds) < 2 or below.outcome * above.outcome == 0:
            text = "the runs were too few or too short to follow the interface, so this is only a bracket"
            cautions.append(Caution("only_bracketed", f"{text}: raise effort"))
        near = self.rounds[-1].stripes if self.rounds else []
        longest = near[1].runs if near else below.runs
        curves = [density(one.runs, boundary.activity) for one in (below, *near, above)]
        # Runs of another length or size lose the phase elsewhere, by a good part of its range.
        reach = max(abs(branch.living.p - branch.lost) / 2, abs(branch.living.p - p_c.value) / 4)
        spinodal = Estimate((branch.living.p + branch.lost) / 2, reach)
        lasted, time = (runs.t[-1] / family.at(runs.p).total_rate for runs in (branch.living.runs, longest))
        systems = boundary.order_parameter.systems
        return Report(
            estimates={"p_c": p_c, **NO_EXPONENTS, "spinodal": spinodal},
            free=None,
            fit=None,
            rows=[row for curve in curves for row in rows_of_curve(family, "activity", curve)],
            L=longest.L,
            method=f"an interface that stands still, on {systems(longest.L)}, to t = {time:.3g}",
            start=f"a diagonal stripe of the active phase in {boundary.end.name}",
            kind=self.kind,
            universality="none, since the transition is discontinuous",
            is_active_above=boundary.is_active_above,
            phases=boundary.phases,
            confirmed=f"a stripe of the active phase {of_below}, and {of_above}",
            cautions=cautions,
            more={
                "metastable": f"the active phase, from {p_c.value:.5g} to {branch.living.p:.5g}, "
                f"where {systems(branch.living.runs.L)} lasted to t = {lasted:.3g}"
            },
        ).as_fit(family, tol, assumed)
