"""A discontinuous transition beyond one dimension: where an interface between its phases stands still.

The absorbing state is always stable. An active lattice may last long on the wrong side of the transition,
since a large hole must first open in it. A *stripe* of the active phase in the absorbing one needs no such
wait: it widens on one side of the transition, and shrinks on the other. That the stripe shrinks where the
uniform phase lives is the hysteresis by which the transition is known.

The stripe lies along the lattice's diagonal, since an edge along an axis can be pinned (Liu, Guo and Evans,
Phys. Rev. Lett. 98, 050601, 2007).
"""

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit
from dkqs.locating.bracket import Boundary
from dkqs.locating.classes import UniversalityClass
from dkqs.locating.curves import density
from dkqs.locating.decay import three_values
from dkqs.locating.exponents import NO_EXPONENTS
from dkqs.locating.family import ROOM, rounded
from dkqs.locating.order_parameters import LatticeOrderParameter
from dkqs.locating.phases import Fate, Phase, phase_of
from dkqs.locating.reporting import Report, rows_of_curve
from dkqs.locating.runs import LAG, Effort, RunPlan, Runs, run, slowness
from dkqs.rules.lattice_processes import BACKGROUND
from dkqs.rules.sectors import conserved_by

FIRST_SITES, FIRST_TIME, FIRST_RINGS = 4096, 1536, 4
FIRST_SHARE, FIRST_WORK, MOST_LENGTHENING = 0.005, 1.0, 8  # such runs are longer if they are cheap
HALVINGS = 4  # of the end of the active branch
LASTING = 0.6  # of the activity, over a factor of 8 in time; at a continuous transition 0.4 is left, or less
LEAST_JUMP = 0.1  # of the activity's density; with less, such small lattices die by chance
# A stripe has half of the uniform lattice's activity, and where the transition is continuous it only gains.
SHRUNK = 0.42
GROWN = 0.65  # a stripe that had so much and then lost it has overshot, as predators do
CLEAR = 3  # errors
EARLIER = 3  # times, which are a factor of 3: the growth is measured from then on, once the edges have formed
SPREAD = 0.25  # of the growth at a round's outer values; more would let a stripe fill the lattice, or break
LONGEST_MOVE, MOST_RESCALING = 2, 3  # of the window from round to round: in half-widths, and as a factor
MOST_TRIES = 6  # of a round, to find its window
FEWEST_RINGS = 6
LONGER, WIDER = 2, 1.5  # the factors of the time and of the side from round to round, as roughness grows
WIDTHS = (4, 10, 25)  # of the first round, for the runs that confirm; each is tried if the last is too slow
FILLED = 0.9


def _is_dense(runs: Runs, mask: NDArray) -> bool:
    """Whether every lattice has kept a large activity."""
    activity = runs.counts @ mask / runs.sites
    has_lasted = activity[:, -1].sum() > LASTING * activity[:, -1 - LAG].sum()
    return bool(has_lasted and activity[:, -1].min() > LEAST_JUMP)


class Stripes(NamedTuple):
    """Runs from a stripe."""

    runs: Runs
    activity: Array  # its density, as [ring, time]
    cover: Array  # the share of the lattice that the active phase holds, likewise

    @property
    def growth(self) -> Estimate:
        """The late gain of the stripe, as a share of its first width."""
        gains = 2 * (self.cover[:, -1] - self.cover[:, -1 - EARLIER])
        return Estimate(float(gains.mean()), float(gains.std(ddof=1)) / math.sqrt(len(gains)))

    @property
    def outcome(self) -> int:
        """1 if the active phase has filled the lattices, -1 if it is gone from all, and else 0."""
        return int(self.cover[:, -1].mean() > FILLED) if self.activity[:, -1].any() else -1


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
    """The runs at one boundary that start from its active phase, alone or beside the absorbing one."""

    kind = "discontinuous"

    def __init__(self, boundary: Boundary, end: int, effort: Effort) -> None:
        order_parameter = boundary.order_parameter
        assert isinstance(order_parameter, LatticeOrderParameter)
        self.boundary = boundary
        self.order_parameter = order_parameter
        self.end = end
        self.effort = effort
        self.sign = 1 if boundary.is_active_above else -1  # towards the active side
        self.L = order_parameter.side_with(FIRST_SITES)
        shortest = FIRST_TIME * slowness(boundary.active.runs.process)
        affordable = min(FIRST_SHARE * effort.limit, FIRST_WORK) / (
            FIRST_RINGS * FIRST_SITES * boundary.active.runs.cost
        )
        self.time = float(np.clip(affordable, shortest, MOST_LENGTHENING * shortest))
        self.living, self.lost = self._end_of_active_branch()
        self.rounds: list[StripeRound] = []
        self.bracket: tuple[float, float] | None = None

    def _sites(self, L: int, rng: np.random.Generator, is_stripe: bool) -> NDArray:
        shares = np.bincount(self.order_parameter.states, self.boundary.active.shares)
        shape = self.order_parameter.process.shape(L)
        sites = rng.choice(len(shares), shape, p=shares).astype(np.uint8)
        if is_stripe:
            diagonal = sum(np.indices(shape[-self.order_parameter.dimension :], sparse=True)) % L
            sites[..., diagonal >= L / 2] = self.end
        return sites.ravel()

    def _run(self, p: float, L: int, rings: int, time: float, is_stripe: bool = True) -> Runs:
        plan = RunPlan(L, rings, time, start=lambda L, rng: self._sites(L, rng, is_stripe))
        return run(self.boundary.family, p, plan, self.effort)

    def _stripes(self, p: float, L: int, rings: int, time: float) -> Stripes:
        runs = self._run(p, L, rings, time)
        is_other = self.order_parameter.states != self.end
        shares = runs.counts / runs.sites
        return Stripes(
            runs, shares @ self.boundary.activity, shares @ is_other / (self.living.shares @ is_other)
        )

    def _end_of_active_branch(self) -> tuple[Phase, float]:
        """Follow the active phase as far as it lasts. Return its last runs, and the next value."""
        boundary = self.boundary
        living = boundary.active

        def lives_at(p: float) -> bool:
            nonlocal living
            found = phase_of(self._run(p, self.L, FIRST_RINGS, self.time, is_stripe=False))
            living = found if _is_dense(found.runs, boundary.activity) else living
            return living is found

        outward = [
            one.p for one in boundary.beyond[:: -self.sign] if self.sign * (boundary.inactive.p - one.p) >= 0
        ]
        lost = next((p for p in outward if not lives_at(p)), outward[-1])
        for _ in range(HALVINGS * (lost != living.p)):
            middle = boundary.family.middle(*sorted([living.p, lost]))
            lost = lost if lives_at(middle) else middle
        return living, lost

    def has_hysteresis(self) -> bool:
        """Whether a stripe clearly shrinks at a value where the uniform active phase lives."""
        if not _is_dense(self.living.runs, self.boundary.activity):
            return False
        stripes = self._stripes(self.living.p, self.L, FIRST_RINGS, self.time).activity
        uniform = np.exp(density(self.living.runs, self.boundary.activity).y)
        shares = stripes / np.append(uniform, np.repeat(uniform[-1], stripes.shape[1]))[: stripes.shape[1]]
        error = shares[:, -1].std(ddof=1) / math.sqrt(FIRST_RINGS)
        return bool(shares[:, -1].mean() + CLEAR * error < SHRUNK and shares.mean(axis=0).max() < GROWN)

    def _find_bracket(self) -> None:
        """Go into the active phase in ever longer steps, until a stripe does not shrink."""
        boundary = self.boundary
        shrinking = self.living.p
        inward = [one for one in boundary.beyond[:: self.sign] if self.sign * (one.p - shrinking) > 0]
        *_, deepest = [self.living, *takewhile(lambda one: one.fate is not Fate.DIES, inward)]
        step = (boundary.above.p - boundary.below.p) / 4
        while shrinking != deepest.p:
            p = (
                rounded(shrinking + self.sign * step, step)
                if step < abs(deepest.p - shrinking)
                else deepest.p
            )
            stripes = self._stripes(p, self.L, FIRST_RINGS, self.time)
            if stripes.outcome > 0 or stripes.growth.value > 0:
                self.bracket = min(p, shrinking), max(p, shrinking)
                return
            shrinking = p
            step *= 2

    def _round(self, centre: float, width: float, L: int, rings: int, time: float) -> StripeRound:
        values = three_values(self.boundary.family, centre, width)
        stripes = [self._stripes(p, L, rings, time) for p in values]
        _, centre, highest = values
        width = highest - centre
        # A stripe that has filled the lattice or gone grows no more, and counts as the fastest.
        growths = np.array([one.outcome or one.growth.value for one in stripes])
        noise = math.sqrt(np.mean([one.growth.error**2 for one in stripes]))
        spread = max(self.sign * (growths[2] - growths[0]) / 2, noise, 1e-3)
        move = np.clip(-self.sign * growths.mean() / spread, -LONGEST_MOVE, LONGEST_MOVE)
        bend = (growths[0] + growths[2]) / 2 - growths[1]
        error = math.sqrt(noise**2 * (1 / 3 + move**2 / 2) + (bend / 3) ** 2) / spread
        return StripeRound(stripes, Estimate(centre + float(move) * width, error * width), width, spread)

    def _coming_rounds(self) -> Iterator[StripeRound]:
        """Yield rounds of ever longer runs on ever wider lattices, until the effort is spent."""
        assert self.bracket
        low, high = self.bracket
        centre, width, side, time, rings = (
            (low + high) / 2,
            (high - low) / 2,
            float(self.L),
            self.time,
            FEWEST_RINGS,
        )
        while True:
            for _ in range(MOST_TRIES):
                spent = self.effort.spent
                found = self._round(centre, width, self.order_parameter.side_near(side), rings, time)
                work = self.effort.spent - spent
                centre = found.p_c.value
                width = found.width * float(
                    np.clip(SPREAD / found.spread, 1 / MOST_RESCALING, MOST_RESCALING)
                )
                if found.is_reliable or self.effort.left < work:
                    break
            if found.is_reliable:
                yield found
            next_work = work * LONGER * WIDER**self.order_parameter.dimension
            if self.effort.left < next_work:
                return
            if self.effort.left < next_work * (1 + next_work / work):  # the last round takes what is left
                rings = int(rings * self.effort.left / next_work)
            side, time, width = side * WIDER, time * LONGER, max(width * WIDER / LONGER, 2 * found.p_c.error)

    def first_look(self) -> None:
        self._find_bracket()
        self._coming = self._coming_rounds() if self.bracket else iter([])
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
            f"the active phase is only metastable up to {family.name} = {self.living.p:.4g}, "
            f"for beside {end} it retreats at every value that was tried"
        )

    def _outlasting(self, p_c: float, side: int) -> tuple[Stripes, str]:
        """Run stripes on the active side, which is 1, or on the other, until one phase has won."""
        width = self.rounds[0].width if self.rounds else float(np.ptp(self.bracket or (0, 0))) / 4
        for widths in WIDTHS:
            distance = min(widths * width, ROOM * self.boundary.family.room_around(p_c))
            p = rounded(p_c + side * self.sign * distance, distance)
            stripes = self._stripes(p, self.L, FIRST_RINGS, 4 * self.time)
            if stripes.outcome == side:
                return stripes, f"{'fills the lattice' if side > 0 else 'is lost'} at {p:.6g}"
        return stripes, f"has not {'filled the lattice' if side > 0 else 'gone'} even at {p:.6g}"

    def fit(self, tol: float, assumed: UniversalityClass | None, are_strips_bounded: bool) -> Fit:
        """Refine the threshold. Raises UnsupportedFit if the active phase never advances."""
        while (p_c := self.settled) and p_c.error > tol and (coming := next(self._coming, None)):
            self.rounds.append(coming)
        if p_c is None:
            raise UnsupportedFit(f"no transition could be shown: {self.describe_drift()}")
        boundary, family = self.boundary, self.boundary.family
        (below, of_below), (above, of_above) = (
            self._outlasting(p_c.value, side * self.sign) for side in (-1, 1)
        )
        cautions = []
        if len(self.rounds) < 2 or below.outcome * above.outcome == 0:
            text = "the runs were too few or too short to follow the interface, so this is only a bracket"
            cautions.append(Caution("only_bracketed", f"{text}: raise effort"))
        near = self.rounds[-1].stripes if self.rounds else []
        longest = near[1].runs if near else below.runs
        curves = [density(one.runs, boundary.activity) for one in (below, *near, above)]
        # Runs of another length or size lose the phase elsewhere, by a good part of its range.
        reach = max(abs(self.living.p - self.lost) / 2, abs(self.living.p - p_c.value) / 4)
        spinodal = Estimate((self.living.p + self.lost) / 2, reach)
        lasted, time = (runs.t[-1] / family.at(runs.p).total_rate for runs in (self.living.runs, longest))
        systems = self.order_parameter.systems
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
                "metastable": f"the active phase, from {p_c.value:.5g} to {self.living.p:.5g}, "
                f"where {systems(self.living.runs.L)} lasted to t = {lasted:.3g}"
            },
        ).as_fit(family, tol, assumed)


def coexistence_at(boundary: Boundary, effort: Effort) -> Coexistence | None:
    """Test a boundary for hysteresis. A stripe needs room, and must not change a conserved density."""
    order_parameter = boundary.order_parameter
    if not isinstance(order_parameter, LatticeOrderParameter) or order_parameter.dimension == 1:
        return None
    process = order_parameter.process
    if (
        boundary.has_two_ends
        or boundary.has_walls
        or process.frozen_states
        or conserved_by(process) == "number"
    ):
        return None
    end = process.states.index(boundary.end.winner) if boundary.end.winner else BACKGROUND
    if not process.is_quiet(end):
        return None
    if boundary.active.shares @ boundary.activity < LEAST_JUMP:
        return None
    found = Coexistence(boundary, end, effort)
    return found if found.has_hysteresis() else None
