"""The decay of activity from a crowded start, in many realisations of a disordered lattice."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.fss.fit import UnsupportedFit
from dkqs.locating.family import rounded
from dkqs.locating.runs import Effort, seeds_of_run
from dkqs.models.simulation.spaces.graph import GraphSystem
from dkqs.numerics import progress
from dkqs.numerics.threads import stop_if_abandoned
from dkqs.rules.graph_processes import GraphProcess

FIRST_TIME = 12  # attempts at each site; a multiple of the periods that a rule may have
SAMPLES = np.arange(5, 9) / 8  # the times of an octave at which N is taken, whose mean is less noisy than one
MIDDLE = float(SAMPLES.mean())
REALISATIONS = 8  # at least, so that their scatter gives an error
FIRST_SITES, MOST_SITES = 2**12, 2**20  # of one realisation; more would only be slower for each site
SECONDS_A_SITE = 4e-7  # nominal, of drawing a realisation and making its tables


class Activation(NamedTuple):
    """The exponents of activated scaling. They only set the bounds, and are not fitted."""

    delta_bar: float
    nu_psi: float  # a run of the time t resolves the threshold to (ln t)^(-1/nu_psi)


# Those of the random transverse-field Ising model, by dimension. From four on, weak disorder is irrelevant.
ACTIVATIONS = {1: Activation(0.382, 1.0), 2: Activation(1.9, 0.6), 3: Activation(5.0, 0.34)}
NO_ACTIVATION = Activation(math.inf, 0.34)  # for a power law, whose bound settles faster than any of those


class Medium(NamedTuple):
    """The processes that one parameter runs through, in any realisation."""

    name: str  # of the parameter
    at: Callable[[float, int], GraphProcess]
    side: Callable[[float], int]  # that has about so many sites
    activation: Activation
    valid: Array  # values, rising


class Decays(NamedTuple):
    """The density of activity at several values, in the same realisations."""

    p: Array
    t: Array  # in the rule's own unit; the middle of each octave
    rho: Array  # [realisation, value, octave]
    L: int
    seconds: float

    @property
    def log_time(self) -> float:
        """The logarithm of the attempts at each site."""
        return math.log(FIRST_TIME * 2 ** len(self.t))


def _densities(
    process: GraphProcess, L: int, ends: Array, seed: np.random.SeedSequence
) -> tuple[Array, float]:
    """Follow a random start. Return its mean density in the octaves before these times, and the work."""
    system = GraphSystem(process, L, np.random.SFC64(seed))
    system.load(system.own_start(system.rng) if process.densities else system.crowded_start(system.rng))
    times = np.outer(ends, SAMPLES)
    N = np.zeros(times.size)
    for index, span in enumerate(np.diff(times.ravel(), prepend=0)):
        stop_if_abandoned()
        if system.has_ended or system.run(system.whole(span), is_timed=False):
            if system.sites / 2 < system.N:
                raise UnsupportedFit(
                    "the process can end with most sites active; under disorder, use `evolve`"
                )
            break
        N[index] = system.N
    return N.reshape(times.shape).mean(axis=1) / system.sites, system.seconds + SECONDS_A_SITE * system.sites


def decays(
    medium: Medium, values: Array, octaves: int, sites: float, effort: Effort, least: int = REALISATIONS
) -> Decays:
    """Follow about so many sites at each value, in `least` realisations or more."""
    count = max(least, math.ceil(sites / MOST_SITES))
    L = medium.side(sites / count)
    middle = medium.at(values[len(values) // 2], 0)
    unit = GraphSystem(middle, medium.side(FIRST_SITES), np.random.SFC64(0)).attempt_time
    ends: Array = np.ldexp(rounded(FIRST_TIME * unit, unit), np.arange(1, octaves + 1))
    key, seeds = seeds_of_run(values[0], count * len(values), effort)

    def run(index: int, name: str) -> tuple[Array, float]:
        realisation, place = divmod(index, len(values))
        progress.report(
            "run %d of %d, with L = %d, at %s = %.6g", index + 1, len(seeds), L, medium.name, values[place]
        )
        return _densities(medium.at(values[place], realisation), L, ends, seeds[index])

    name = f"run{effort.runs_made}_{checkpoints.name_of(middle, key, values.tolist(), octaves, L, count)}"
    rho, works = zip(*checkpoints.in_parts(name, run, len(seeds)), strict=True)
    effort.runs_made += 1
    effort.spent += sum(works)
    return Decays(values, ends * MIDDLE, np.reshape(rho, (count, len(values), -1)), L, sum(works))
