"""No Fleming-Viot population outlives the result.

One population starts from all kinds of configuration. Where sites differ, another is confined to the places
that the run has neglected, since restarts can lose a place by chance and never regain it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dkqs.models import fleming_viot
from dkqs.models.fleming_viot import Found, Particles, Stage, Verdict
from dkqs.models.records import Records, sites_of
from dkqs.models.simulation.diagnostics.agreement import Measurement
from dkqs.models.simulation.driver import ENDED
from dkqs.models.simulation.system import System
from dkqs.models.simulation.walker import SECONDS_A_RECORD

ERRORS = 4  # by which the run's ln tau may be too small
NEARLY = 1.1  # a confined population decays faster than its place would, so this factor is forgiven
WORK_SHARE, LEAST_SECONDS = 0.05, 0.1  # the population takes this share of the run's work, or else that much
SECONDS_AN_ENTRY = 2e-8  # nominal, of loading and writing a record
SECONDS_A_STAGE = 5e-4  # nominal, of building a system and calling its kernels


class SystemParticles(Particles):
    """Particles that one system moves in turn."""

    def __init__(self, system: System, seconds_a_step: float, entries: float) -> None:
        self.system = system
        self.key: tuple = system.process, system.L
        self.sites = system.sites
        self.attempt_time = system.attempt_time
        self.shortest_span = float(not system.process.is_continuous)
        self.seconds_a_step = seconds_a_step
        self.seconds_a_stage = SECONDS_A_RECORD + SECONDS_AN_ENTRY * entries

    def dispersed(self, count: int, rng: np.random.Generator) -> Records:
        return self.system.dispersed(count, rng)

    def run(self, records: Records, span: float, most_seconds: float, rng: np.random.Generator) -> Stage:
        # A fresh system, so that `rng` is all that a checkpoint needs.
        system = type(self.system)(self.system.process, self.system.L, np.random.SFC64(rng.integers(2**63)))
        paths = system.kept_paths(records, np.array([span]))
        seconds = system.seconds + SECONDS_A_RECORD * records.size + SECONDS_AN_ENTRY * len(records.pool)
        return Stage(paths.records, paths.N[:, 0], seconds + SECONDS_A_STAGE)


class ConfinedParticles(SystemParticles):
    """Particles that also end when they have no occupied site inside."""

    def __init__(self, system: System, seconds_a_step: float, entries: float, is_inside: NDArray) -> None:
        super().__init__(system, seconds_a_step, entries)
        self.key += ("confined",)
        self.is_inside = is_inside

    def dispersed(self, count: int, rng: np.random.Generator) -> Records:
        return self.system.seeds(count, rng, among=self.is_inside)

    def run(self, records: Records, span: float, most_seconds: float, rng: np.random.Generator) -> Stage:
        stage = super().run(records, span, most_seconds, rng)
        inside_so_far = np.append(0, np.cumsum(self.is_inside[sites_of(stage.records.pool)]))
        return stage._replace(N=np.where(np.diff(inside_so_far[stage.records.starts]) > 0, stage.N, ENDED))


def _outlives(particles: Particles, found: Found, seconds: float) -> bool:
    """Run a population, if the work allows one that could tell."""
    lifetimes = 2 * fleming_viot.SETTLING_LIFETIMES
    size = fleming_viot.affordable_particles(particles, found, seconds, lifetimes)
    if size < fleming_viot.FEWEST_PARTICLES:
        return False
    return fleming_viot.verdict_of(particles, found, seconds, lifetimes) is Verdict.OUTLIVES


def why_outlived(system: System, measurement: Measurement) -> str:
    """Say which population outlives the result, if any does."""
    result, _, seconds_a_step = measurement
    if (
        system.is_attractive(system.process)
        or not system.has_steady_decay
        or not math.isfinite(result.log_tau)
    ):
        return ""
    found = Found(math.exp(-result.log_tau - ERRORS * (result.log_tau_err or 0)), result.mean_N, result.m)
    seconds = max(LEAST_SECONDS, WORK_SHARE * seconds_a_step * result.steps)
    entries = min(result.mean_N, system.longest_record)
    if _outlives(SystemParticles(system, seconds_a_step, entries), found, seconds):
        return "runs from other starts outlive the state that was measured"
    if (is_neglected := system.neglected_places(result)) is not None:
        confined = ConfinedParticles(system, seconds_a_step, entries, is_neglected)
        if _outlives(confined, found._replace(rate=NEARLY * found.rate), 2 * seconds):
            return "activity lasts about as long, or longer, in a part of the graph that the run neglects"
    return ""
