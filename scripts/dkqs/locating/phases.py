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

PURE = 0.9  # the share of the windows that makes a pattern the winner, although some activity is left
WANDERING = 2  # the ratio of two squared changes: 1 in a steady state, and about 6 in a random walk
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


def has_felt_all_moves(runs: Runs) -> bool:
    """Whether even the slowest move has happened many times at each site."""
    return bool(runs.t[-1] * runs.process.slowest_rate >= FELT)


def _still_wanders(runs: Runs) -> bool:
    """Whether the states' shares change ever more with the time allowed, as they do not in a steady state.

    Between two balanced ends, activity on a lattice hardly falls, and yet any bias would end it.
    """
    shares = runs.counts @ runs.order_parameter.ones / runs.sites
    late = shares[:, -1] - shares[:, -2]
    early = shares[:, -LAG] - shares[:, -1 - LAG]
    return bool(late @ late > WANDERING * (early @ early))


def _fate_of_survivors(runs: Runs, activity: NDArray) -> Fate:
    slope, error = density(runs, activity).slope(LAG)
    priors = priors_in(runs.order_parameter.dimension)
    if runs.order_parameter.has_two_ends and runs.order_parameter.dimension > 1:
        lives = -slope + error < priors_in(1).living_decay and not _still_wanders(runs)
    else:
        lives = -slope + error < priors.living_decay
    if lives:
        return Fate.LIVES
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
