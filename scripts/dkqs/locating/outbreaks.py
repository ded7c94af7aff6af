"""The threshold at which a seed can spread for ever, in a rule whose activity cannot last at any one place.

An epidemic with immunity is such a rule (Grassberger, Math. Biosci. 63, 157, 1983). Beyond the threshold a
seed may become a front, whose N grows as t^(d - 1). At the threshold N grows more slowly, and short of it
N falls.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dkqs.fss.fit import Estimate, Fit, UnsupportedFit
from dkqs.fss.spreading import NUMBER, SURVIVAL, SeedCurves
from dkqs.locating.classes import SPREADING, UniversalityClass
from dkqs.locating.exponents import exponents_of_seeds
from dkqs.locating.family import ROOM, Family, rounded
from dkqs.locating.reporting import Report, rows_of_seeds, verdict_on_class
from dkqs.locating.runs import Effort, slowness
from dkqs.locating.seed_rounds import SEED_TIMES, by_seeds, shortest_run
from dkqs.locating.seeds import can_be_seeded, spreading_at
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.universality import only_spreads

SCANNED_TIME, SCANNED_WORK, SCANNED_BATCHES = 96, 0.02, 16  # of the runs at one value
LONGER_SHARE = 0.005  # of the effort: the most for longer runs at one value
EARLY_TIMES = (12, 36)  # at which a plain front ends them
SURVIVING = 0.02  # the power of 1/t in the survival of such a front, which at a threshold is 0.09 or more
LAG = 3  # of the times, which make a factor of 3
# Powers of t in N, which lie on the two sides of that at any threshold: 0.58 in the plane, and 0.49 in space.
FADING, GROWING = 0.3, 0.8
HALVINGS = 5
STEERED_TIMES, STEERED_WORK = (1 / 2, 1, 1), 0.25  # the first in units of a round's shortest run
SEEDS_SHARE, CONFIRMING_SHARE = 0.93, 0.01  # of the effort that is left
MISSES = (
    1.5,
    4,
    10,
)  # of ln N at the last time, for the runs that confirm; each is tried if the last is open


class Outbreak(NamedTuple):
    """The runs from seeds at one value."""

    curves: SeedCurves
    spreads: bool | None  # None if they leave that open

    @property
    def p(self) -> float:
        return self.curves.p


def _survive(curves: SeedCurves) -> bool:
    """Whether hardly any of the runs still end."""
    return -curves.curve(SURVIVAL).slope(2).value < SURVIVING


def _outbreak(family: Family, p: float, time: float, work: float, effort: Effort) -> Outbreak:
    times = SEED_TIMES[time >= SEED_TIMES]
    curves = spreading_at(family, p, times, work, effort, SCANNED_BATCHES).curves
    if len(curves.t) <= LAG:
        return Outbreak(curves, False)
    growth, error = curves.curve(NUMBER).slope(LAG)
    if growth + 2 * error < FADING:
        # N is also level while the seeds wait for a slow move.
        return Outbreak(curves, None if _survive(curves) else False)
    return Outbreak(curves, True if growth - 2 * error > GROWING else None)


def _scanned(family: Family, p: float, effort: Effort) -> Outbreak:
    """Make short runs, since a front costs as a high power of the time, and longer ones if a move is slow."""
    for time in EARLY_TIMES:
        found = _outbreak(family, p, time, SCANNED_WORK / 4, effort)
        if found.spreads and _survive(found.curves):
            return found
    found = _outbreak(family, p, SCANNED_TIME, SCANNED_WORK, effort)
    factor = slowness(family.at(p))
    if found.spreads is None and 1 < factor < LONGER_SHARE * effort.limit / SCANNED_WORK:
        return _outbreak(family, p, factor * SCANNED_TIME, factor * SCANNED_WORK, effort)
    return found


Bracket = tuple[Family, Outbreak, Outbreak]


def _brackets(family: Family, effort: Effort) -> list[Bracket]:
    values = family.all_values
    # One value beyond each end, since a range may stop too near a threshold to show a fate there.
    first, last = np.searchsorted(values, family.values[[0, -1]])
    scanned = [
        _scanned(family, p, effort) for p in np.union1d(family.values, values[max(0, first - 1) : last + 2])
    ]
    decided = [one for one in scanned if one.spreads is not None]
    return [(family, below, above) for below, above in pairwise(decided) if below.spreads != above.spreads]


def _rough_threshold(family: Family, below: Outbreak, above: Outbreak, effort: Effort) -> Estimate:
    low, high = below.p, above.p
    for _ in range(HALVINGS):
        middle = _scanned(family, family.middle(low, high), effort)
        if middle.spreads is None:
            break
        low, high = (middle.p, high) if middle.spreads == below.spreads else (low, middle.p)
    # Newton's method on ever longer runs then leads to where N grows at a power between the two fates.
    p, error = (low + high) / 2, (high - low) / 3
    for time in STEERED_TIMES:
        curves = _outbreak(family, p, time * shortest_run(family.at(p)), STEERED_WORK, effort).curves
        if len(curves.t) > LAG:
            growth, noise = curves.curve(NUMBER).slope(LAG)
            rise = np.diff(curves.slopes[NUMBER, [-1 - LAG, -1]]).item() / np.log(
                curves.t[-1] / curves.t[-1 - LAG]
            )
            p = float(np.clip(p + ((FADING + GROWING) / 2 - growth) / rise, below.p, above.p))
            error = min(error, np.hypot(noise, (GROWING - FADING) / 4) / abs(rise))
    return Estimate(p, error)


def _confirmed(family: Family, far: Outbreak, last: SeedCurves, p_c: float, effort: Effort) -> Outbreak:
    """Find the nearest run on the side of `far` that has its fate."""
    for miss in MISSES:
        distance = min(miss / last.sensitivity, ROOM * family.room_around(p_c))
        if not 0 < distance < abs(far.p - p_c):
            break
        p = rounded(p_c + np.sign(far.p - p_c) * distance, distance)
        found = _outbreak(family, p, last.t[-1], CONFIRMING_SHARE * effort.limit, effort)
        if found.spreads == far.spreads:
            return found
    return far


def _seed_of(process: Any) -> str:
    return (
        f"one seed {process.spelled(process.start or process.activity[0])} among {process.states[BACKGROUND]}"
    )


def _has_immunity_at_start(process: Any) -> bool:
    """Whether the rule's densities have more than seeds in the background."""
    return any(np.array(process.densities[1:]) * ~process.is_counted[1 : len(process.densities)])


def _typical(family: Family) -> Any:
    return family.at(float(np.median(family.values)))


def needs_seeds(families: list[Family]) -> bool:
    """Whether the rule itself shows that only a seed can have a threshold."""
    processes = list(map(_typical, families))
    if not all(only_spreads(process) and can_be_seeded(process) for process in processes):
        return False
    if _has_immunity_at_start(processes[0]):
        raise ValueError(
            f"its activity cannot last, so the search follows {_seed_of(processes[0])}, and cannot honour "
            "the densities of `start`; write immunity as a chance of the first contact, as in S -> R"
        )
    return True


def spreading_brackets(family: Family, effort: Effort) -> list[Bracket]:
    """Find the neighbouring values at which a seed has different fates, if the rule has seeds that breed."""
    process = _typical(family)
    is_lattice = isinstance(process, LatticeProcess) and process.lattice.dimension > 1
    if not (is_lattice and process.lone_site_breeds and can_be_seeded(process)) or _has_immunity_at_start(
        process
    ):
        return []
    return _brackets(family, effort)


def locate_outbreak(
    brackets: list[Bracket], tol: float, assumed: UniversalityClass | None, effort: Effort
) -> Fit:
    """Refine the one value at which seeds begin to spread. Raises UnsupportedFit if there are several."""
    name = brackets[0][0].name
    places = ", ".join(f"{below.p:.4g} to {above.p:.4g}" for _, below, above in brackets)
    if len(brackets) > 1:
        raise UnsupportedFit(f"seeds show transitions near {name} = {places}: choose one with `between`")
    ((family, below, above),) = brackets
    start = _rough_threshold(family, below, above, effort)
    found = by_seeds(family, start, tol, SEEDS_SHARE * effort.left, assumed, effort)
    if found is None or not below.p < found.p_c.value < above.p:
        raise UnsupportedFit(
            f"seeds change their fate for {name} from {places}, but no threshold settles: raise effort"
        )

    last = found.last.runs.curves
    below, above = (_confirmed(family, far, last, found.p_c.value, effort) for far in (below, above))
    fates = ["spreads" if one.spreads else "dies out" for one in (below, above)]
    exponents = exponents_of_seeds(found)._replace(form=SPREADING)
    verdict, cautions = verdict_on_class(family.at(last.p), exponents)
    rows = [row for one in (below.curves, last, above.curves) for row in rows_of_seeds(family, one)]
    return Report(
        estimates={"p_c": found.p_c, **exponents.estimates},
        free=found.last.free.p_c if found.last.free else None,
        fit=found.last.fit,
        rows=rows,
        L=0,
        method=f"runs from seeds, to t = {last.t[-1] / family.at(last.p).total_rate:.3g}",
        start=_seed_of(family.at(last.p)),
        kind="continuous, to spreading that leaves no activity behind",
        universality=verdict,
        is_active_above=bool(above.spreads),
        phases=f"a seed {fates[0]} below, and {fates[1]} above",
        confirmed=f"a seed {fates[0]} at {below.p:.6g}, and {fates[1]} at {above.p:.6g}",
        cautions=found.cautions + cautions,
    ).as_fit(family, tol, assumed)
