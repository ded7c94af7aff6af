"""The threshold of a lattice with quenched disorder, from the decay of activity in many realisations.

At a clean threshold the effective exponent delta of the decay is constant. Disorder makes the decay
*activated*, as (ln t)^-delta_bar, so that 1/delta grows as ln t / delta_bar; see Vojta, Farquhar and Mast,
Phys. Rev. E 79, 011111 (2009). Any run that can be made is somewhere between those two laws. So the value at
which the decay obeys the first, and that at which it obeys the second, bound the threshold. Both bounds
still drift, and activated scaling says how slowly that may end.
"""

import math
from typing import NamedTuple

import numpy as np

from dkqs.arrays import Array
from dkqs.locating.disorder.decays import FIRST_SITES, REALISATIONS, Activation, Decays, Medium, decays
from dkqs.locating.family import rounded
from dkqs.locating.runs import Effort

# A Griffiths phase has a power at every value, so the lower bound is where this share of the growth is seen.
NEARLY_A_POWER = 0.1
LAG = 2  # octaves, over which an effective exponent is taken
FEWEST_OCTAVES = 5
SLOWEST_DECAY = 0.004  # an effective exponent; the activated one is above it for any time that can be run
VALUES = 5  # of a round
NOISE = 0.3  # of the bounds' distance; with less noise, longer runs are worth more than larger ones
RESAMPLES = 200
RESOLVED = 0.2  # of the window; bounds that are closer need a narrower one
GROWTH = 4  # of the time or of the sites, from one round to the next
MOST_ROUNDS = 60
OVERRUN = 2  # times the seconds, by which a search that has no result yet may pass them


@np.errstate(divide="ignore", invalid="ignore")
def exponents(rho: Array) -> Array:
    """Compute the effective exponents from densities [..., octave], each up to its own octave."""
    return np.log2(rho[..., :-LAG] / rho[..., LAG:]) / LAG


def steepening(rho: Array, delta_bar: float) -> Array:
    """Compare the last exponent with the activated sequel of the one before: 1 if dead, -1 if settled."""
    delta = exponents(rho)
    earlier = np.maximum(delta[..., -1 - LAG], 0)
    with np.errstate(invalid="ignore"):
        expected = np.maximum(earlier / (1 + earlier * LAG * math.log(2) / delta_bar), SLOWEST_DECAY)
        excess = (delta[..., -1] - expected) / (np.abs(delta[..., -1]) + expected)
    return np.where(rho[..., -1] > 0, excess, 1.0)


def _crossing(p: Array, excess: Array) -> float:
    """Find where it turns negative, along values that run towards activity; or else the nearer end.

    Noise can turn a single sign, so the signs are counted, and not sought.
    """
    steep = np.count_nonzero(excess > 0)
    if not 0 < steep < len(p):
        return float(p[-1] if steep else p[0])
    above, below = np.sort(excess)[::-1][steep - 1 : steep + 1]
    return float(p[steep - 1] + (p[steep] - p[steep - 1]) * above / (above - below))


def _bounds(p: Array, rho: Array, delta_bar: float) -> Array:
    return np.array([_crossing(p, steepening(rho, bar)) for bar in (delta_bar / NEARLY_A_POWER, delta_bar)])


class Bounds(NamedTuple):
    """The values at which one round's decay is nearly a power, and activated."""

    power: float
    activated: float
    noise: float  # of their middle
    decays: Decays

    @classmethod
    def of(cls, runs: Decays, delta_bar: float) -> "Bounds":
        count = len(runs.rho)
        resamples = np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
        middles = [_bounds(runs.p, runs.rho[chosen].mean(axis=0), delta_bar).mean() for chosen in resamples]
        power, activated = _bounds(runs.p, runs.rho.mean(axis=0), delta_bar).tolist()
        return cls(power, activated, float(np.std(middles)) * math.sqrt(count / (count - 3)), runs)

    @property
    def middle(self) -> float:
        return (self.power + self.activated) / 2

    @property
    def width(self) -> float:
        return abs(self.activated - self.power)

    @property
    def is_inside(self) -> bool:
        """Whether the round's values reach beyond both."""
        ends = self.decays.p[[0, -1]]
        return self.power not in ends and self.activated not in ends


def systematic_error(rounds: list[Bounds], activation: Activation) -> float:
    """Join half the distance of the last bounds with half of the drift that may be left."""
    last = rounds[-1]
    *_, early = (one for one in rounds if len(one.decays.t) == len(rounds[0].decays.t))
    gain = (last.decays.log_time / early.decays.log_time) ** (1 / activation.nu_psi) - 1
    drift = abs(last.middle - early.middle) / gain if gain else 0.0
    return math.hypot(last.width, drift) / 2


def _values(medium: Medium, ends: Array) -> Array:
    """Space the values of a round evenly in ln p, within the valid range."""
    first, last = np.clip(ends, *medium.valid[[0, -1]])
    scale = max(abs(last - first), 1e-9 * last) / VALUES
    inner = [rounded(p, min(scale, p)) for p in np.geomspace(first, last, VALUES)[1:-1]]
    return np.array([first, *inner, last])


def _widened(found: Bounds) -> Array:
    """Move the window over the end that a bound lies beyond, and keep a quarter of it beside the other."""
    first, *_, last = found.decays.p
    quarter = (last / first) ** 0.25
    if found.activated == last:
        return np.array([found.power / quarter, last * quarter**3])
    return np.array([first / quarter**3, found.activated * quarter])


def narrowed(medium: Medium, ends: Array, tol: float, seconds: float, effort: Effort) -> list[Bounds]:
    """Narrow a window that runs towards activity, with ever longer runs. Return each round that has bounds.

    It goes on until it has two lengths of run, whatever the seconds, since one shows no drift.
    """
    limit = effort.spent + seconds
    octaves, sites = FEWEST_OCTAVES, float(REALISATIONS * FIRST_SITES)
    rounds: list[Bounds] = []
    for _ in range(MOST_ROUNDS):
        values = _values(medium, ends)
        if values[0] == values[-1]:
            break
        found = Bounds.of(decays(medium, values, octaves, sites, effort), medium.activation.delta_bar)
        rounds += [found] * found.is_inside
        affordable = (limit - effort.spent) / found.decays.seconds
        has_drift = len({len(one.decays.t) for one in rounds}) > 1
        if affordable < 1 and (has_drift or effort.spent > limit + OVERRUN * seconds):
            break
        if not found.is_inside:
            ends = _widened(found)
            continue
        systematic = systematic_error(rounds, medium.activation)
        if has_drift and math.hypot(systematic, found.noise) < tol:
            break
        narrowest = RESOLVED * abs(values[-1] - values[0])
        reach = max(found.width + 2 * found.noise, narrowest)
        towards_activity = np.sign(values[-1] - values[0]) * np.array([-1, 1])
        ends = np.maximum(found.middle + reach * towards_activity, found.middle / 2)
        is_precise = found.noise < NOISE * found.width
        if not has_drift and (affordable < GROWTH**3 or (is_precise and reach > narrowest)):
            octaves += LAG
        elif not has_drift and reach == narrowest:
            continue
        elif affordable < GROWTH:
            sites *= affordable
        elif is_precise:
            octaves += LAG
        else:
            sites *= GROWTH
    return rounds
