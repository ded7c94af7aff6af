"""Runs from seeds, for the exponent theta. They stand far apart in one large ring of an absorbing pattern."""

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.fss.curves import Curve
from dkqs.locating.bracket import Boundary
from dkqs.locating.curves import density
from dkqs.locating.decay import Round
from dkqs.locating.runs import LAG, Effort, RunPlan, run
from dkqs.locating.windows import mask_of

SEED_SITES = 6  # of which an even number are flipped, so that a seed can die where a parity is conserved
LENGTHS_APART = 10  # correlation lengths of the decay, from seed to seed
LEAST_APART = 256
RINGS = 24
PARTS = 16  # of the space of a seed
MOST_OVERLAP = 0.02  # the activity of the emptiest part over that of the fullest
COST_OF_EVENTS = 0.3  # of a site, against one of the decay; an automaton pays for empty sites in full


def background_of(boundary: Boundary) -> str | None:
    """Return the pattern to seed. None if many states absorb, for theta then depends on the choice."""
    end = boundary.end
    if end.has_ended:
        return end.winner
    order_parameter = boundary.order_parameter
    absorbing = []
    for pattern in order_parameter.patterns:
        is_active_in_frame = (order_parameter.masks & order_parameter.mask_of(pattern)).any(axis=1)
        if not is_active_in_frame.all():
            absorbing.append(pattern)
    return max(absorbing, key=lambda pattern: end.shares @ order_parameter.mask_of(pattern), default=None)


def _seeded(background: str, apart: int, L: int, rng: np.random.Generator) -> NDArray:
    """A ring of the background, with a random seed at the start of every `apart` sites."""
    sites = np.resize(np.array(list(background), np.uint8), L).reshape(-1, apart)
    flips = rng.integers(2, size=(len(sites), SEED_SITES), dtype=np.uint8)
    flips[:, 0] = 1
    flips[:, -1] ^= flips.sum(axis=1, dtype=np.uint8) % 2
    sites[:, :SEED_SITES] ^= flips
    return sites.ravel()


def from_seeds(boundary: Boundary, last: Round, work: float, effort: Effort) -> list[Curve]:
    """The number of active sites at the round's three values; empty if there is no background.

    Between two absorbing ends, all that is not background counts.
    """
    background = background_of(boundary)
    if background is None:
        return []
    middle = last.middle
    end = -1 - LAG  # a factor of 8 before the decay's, since a seed is three times as sensitive to p
    time = middle.t[end]
    length = middle.summaries[:, end].mean()
    least_apart = max(LENGTHS_APART * length, LEAST_APART)
    apart = 2 ** int(np.ceil(np.log2(least_apart)))

    cost = middle.cost
    if len(middle.order_parameter.masks) == 1:
        cost *= COST_OF_EVENTS
    work_of_a_seed = len(last.runs) * RINGS * cost * apart * time  # in every ring, at every value
    seeds = 2 ** round(np.log2(max(1, work / work_of_a_seed)))

    mask = boundary.activity
    if boundary.has_two_ends:
        mask = ~mask_of(background)

    def folded(marks: NDArray) -> Array:
        return marks.reshape(seeds, PARTS, -1).sum(axis=(0, 2), dtype=float)

    plan = RunPlan(
        seeds * apart,
        RINGS,
        time,
        mask=mask,
        summary=folded,
        start=lambda L, rng: _seeded(background, apart, L, rng),
    )
    curves = []
    for decay in last.runs:
        runs = run(boundary.family, decay.p, plan, effort)
        profile = runs.summaries.sum(axis=0)
        overlap = profile.min(axis=1) > MOST_OVERLAP * profile.max(axis=1)
        have_met = np.maximum.accumulate(overlap)
        curves.append(density(runs, mask).without(have_met))
    return curves
