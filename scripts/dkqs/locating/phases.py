"""The phase of a large system: whether its activity lives or dies, and what it leaves.

At a threshold in one dimension the activity falls as a power of time between t^-0.16 and t^-0.29. So it
*lives* if it falls clearly more slowly than that, and *dies* if it has ended or falls clearly faster, as the
t^-1/2 of walkers that annihilate does. Anything else is undecided, and needs longer runs. `dimensions` has
these bounds for each dimension.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.locating.curves import density
from dkqs.locating.dimensions import priors_in
from dkqs.locating.runs import LAG, Runs
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.processes import OnSites

PURE = 0.9  # the share of the windows that makes a pattern the winner, although some activity is left
TRACE = 1e-3  # of the sites
RIVAL = 0.1  # the share at rest from which a state competes; of eight lattices, each may end in either
WANDERING = 2  # the ratio of two squared changes: 1 in a steady state, and about 6 in a random walk
STUCK = 0.15  # of the squared change in a steady state, which chance gives once in a hundred runs
FELT = 4  # times that the slowest move must have had its turn at a site, for a run to show its effect


class Fate(Enum):
    """The fate of the activity of a large system."""

    LIVES = "lives"
    DIES = "dies"
    UNDECIDED = "is undecided"


class Phase(NamedTuple):
    """The fate and the last state that the runs at one value show."""

    runs: Runs
    fate: Fate
    activity: NDArray  # the mask of the frame in which it is least
    shares: Array  # of the windows, at the last time
    has_ended: bool

    @property
    def p(self) -> float:
        return self.runs.p

    @property
    def winner(self) -> str | None:
        """The pattern that has taken over, if one has."""
        for pattern in self.runs.order_parameter.patterns:
            if self.shares @ self.runs.order_parameter.mask_of(pattern) > PURE:
                return pattern
        return None

    @property
    def name(self) -> str:
        """The phase in the rule's own names for its states."""
        if self.fate is not Fate.DIES:
            return "active" if self.fate is Fate.LIVES else "undecided"
        if self.winner:
            order_parameter = self.runs.order_parameter
            others = [one for one in order_parameter.patterns if one != self.winner and self._is_left(one)]
            return f"{'mostly' if others and self.has_ended else 'all'} {self.winner}"
        rivals = _rivals(self.runs)
        return f"all {' or all '.join(rivals)}" if len(rivals) > 1 else "at rest"

    def _is_left(self, state: str) -> bool:
        """Whether some of another absorbing state stays on a lattice."""
        process = self.runs.process
        if not (isinstance(process, LatticeProcess) and process.is_quiet(process.states.index(state))):
            return False
        return bool(self.shares @ self.runs.order_parameter.mask_of(state) > TRACE)

    @property
    def is_coarsening(self) -> bool:
        """Whether two absorbing states each hold much of the lattices."""
        return len(_rivals(self.runs)) > 1

    @property
    def shows_end(self) -> bool:
        """Whether its shares are those of its absorbing end."""
        return self.has_ended or (self.fate is Fate.DIES and self.winner is not None)

    @property
    def is_open(self) -> bool:
        """Whether a threshold may lie right here: its fate is not decided, or not which of two ends wins."""
        if self.fate is Fate.UNDECIDED:
            return True
        return self.runs.order_parameter.has_two_ends and self.fate is Fate.DIES and not self.shows_end

    @property
    def ones(self) -> float:
        """The share of the sites that are not in the background, at the last time."""
        return float(self.shares @ self.runs.order_parameter.ones)


def _rivals(runs: Runs) -> list[str]:
    """List the absorbing states of which much is at rest at the last time, if several states absorb."""
    order_parameter = runs.order_parameter
    shares = runs.counts[:, -1].mean(axis=0) / runs.sites
    return [one for one in order_parameter.rival_ends if shares @ order_parameter.mask_of(one) > RIVAL]


def has_felt_all_moves(process: OnSites, time: float) -> bool:
    """Whether even the slowest move has happened many times at each site."""
    return bool(time * process.slowest_rate >= FELT)


def _still_wanders(runs: Runs) -> bool:
    """Whether the states' shares change ever more with the time allowed, as they do not in a steady state.

    Between two balanced ends, activity on a lattice hardly falls, and yet any bias would end it.
    """
    shares = runs.counts @ runs.order_parameter.ones / runs.sites
    late = shares[:, -1] - shares[:, -2]
    early = shares[:, -LAG] - shares[:, -1 - LAG]
    return bool(late @ late > WANDERING * (early @ early))


def _is_stuck(runs: Runs) -> bool:
    """Whether the lattices have changed far less lately than they differ, so that the activity only waits."""
    before, last = runs.counts[:, -3], runs.counts[:, -1]
    return bool(np.mean((last - before) ** 2) < STUCK * 2 * last.var(axis=0, ddof=1).mean())


def _fate_of_survivors(runs: Runs, activity: NDArray) -> Fate:
    slope, error = density(runs, activity).slope(LAG)
    priors = priors_in(runs.order_parameter.dimension)
    is_lattice = runs.order_parameter.dimension > 1
    if is_lattice and len(_rivals(runs)) > 1:  # walls thin out as t^-1/2 in any dimension, or as 1/ln t
        priors = priors_in(1)
        # Walls that wait for a rare move stand still too.
        is_felt = runs.t[-1] * min(filter(None, runs.process.step_chances.values())) >= FELT
        lives = -slope + error < priors.living_decay and is_felt and not _still_wanders(runs)
    else:
        lives = -slope + error < priors.living_decay
    if lives:
        return Fate.UNDECIDED if is_lattice and _is_stuck(runs) else Fate.LIVES
    if is_lattice and not has_felt_all_moves(runs.process, runs.t[-1]):  # the start may still be relaxing
        return Fate.UNDECIDED
    # The error is NaN if one ring alone is left.
    if -slope - np.nan_to_num(error) > priors.dying_decay:
        return Fate.DIES
    return Fate.UNDECIDED


def phase_of(runs: Runs) -> Phase:
    """Tell the phase from the activity of the rings at their last times."""
    masks = runs.order_parameter.masks  # [frame, window]
    last_counts = runs.counts[:, -1]  # [ring, window]
    totals = last_counts.sum(axis=0)
    activity = masks[(masks @ totals).argmin()]
    is_ring_active = (last_counts @ masks.T).all(axis=1)  # in every frame
    shares = totals / last_counts.sum()
    if not is_ring_active.any():
        return Phase(runs, Fate.DIES, activity, shares, has_ended=True)
    return Phase(runs, _fate_of_survivors(runs, activity), activity, shares, has_ended=False)
