"""Runs from a stripe of the active phase in the absorbing one, and the test of hysteresis.

The absorbing state is always stable. An active lattice may last long on the wrong side of the transition,
since a large hole must first open in it. A *stripe* of the active phase in the absorbing one needs no such
wait: it widens on one side of the transition, and shrinks on the other. That the stripe shrinks where the
uniform phase lives is the hysteresis by which the transition is known.

The stripe lies along the lattice's diagonal, since an edge along an axis can be pinned (Liu, Guo and Evans,
Phys. Rev. Lett. 98, 050601, 2007).
"""

import math
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.fss.fit import Estimate
from dkqs.locating.bracket import Boundary
from dkqs.locating.curves import density
from dkqs.locating.family import rounded
from dkqs.locating.order_parameters import LatticeOrderParameter
from dkqs.locating.phases import Fate, Phase, phase_of
from dkqs.locating.runs import LAG, Effort, RunPlan, Runs, run, slowness
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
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
FILLED = 0.9  # of the lattice; the active phase's own share of the absorbing state is only roughly known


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


class ActiveBranch:
    """The runs at one boundary that start from its active phase, alone or beside the absorbing one."""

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
        work = min(FIRST_SHARE * effort.limit, FIRST_WORK)
        affordable = work / (FIRST_RINGS * FIRST_SITES * boundary.active.runs.cost)
        self.time = float(np.clip(affordable, shortest, MOST_LENGTHENING * shortest))
        self.living, self.lost = self._end_of_active_branch()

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

    def stripes(self, p: float, L: int, rings: int, time: float) -> Stripes:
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
        stripes = self.stripes(self.living.p, self.L, FIRST_RINGS, self.time).activity
        uniform = np.exp(density(self.living.runs, self.boundary.activity).y)
        shares = stripes / np.append(uniform, np.repeat(uniform[-1], stripes.shape[1]))[: stripes.shape[1]]
        error = shares[:, -1].std(ddof=1) / math.sqrt(FIRST_RINGS)
        return bool(shares[:, -1].mean() + CLEAR * error < SHRUNK and shares.mean(axis=0).max() < GROWN)

    def bracket(self) -> tuple[float, float] | None:
        """Go into the active phase in ever longer steps, until a stripe does not shrink. None if all do."""
        boundary = self.boundary
        shrinking = self.living.p
        inward = [one for one in boundary.beyond[:: self.sign] if self.sign * (one.p - shrinking) > 0]
        *_, deepest = [self.living, *takewhile(lambda one: one.fate is not Fate.DIES, inward)]
        step = (boundary.above.p - boundary.below.p) / 4
        while shrinking != deepest.p:
            p = deepest.p
            if step < abs(p - shrinking):
                p = rounded(shrinking + self.sign * step, step)
            stripes = self.stripes(p, self.L, FIRST_RINGS, self.time)
            if stripes.outcome > 0 or stripes.growth.value > 0:
                return min(p, shrinking), max(p, shrinking)
            shrinking = p
            step *= 2
        return None


def metastable_branch(boundary: Boundary, effort: Effort) -> ActiveBranch | None:
    """Return the boundary's active branch, if it shows hysteresis."""
    process = boundary.active.runs.process
    if not isinstance(process, LatticeProcess) or process.lattice.dimension == 1:
        return None
    if boundary.has_two_ends or boundary.has_walls:
        return None
    if process.frozen_states or conserved_by(process) == "number":  # a stripe would change their densities
        return None
    end = process.states.index(boundary.end.winner) if boundary.end.winner else BACKGROUND
    if not process.is_quiet(end) or boundary.active.shares @ boundary.activity < LEAST_JUMP:
        return None
    branch = ActiveBranch(boundary, end, effort)
    return branch if branch.has_hysteresis() else None
