"""Well-mixed species, whose records are their counts."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import compress
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.errors import NoQSStateError
from dkqs.models.model import Cost, Point
from dkqs.models.records import Records, listed
from dkqs.models.simulation.kernels import gillespie
from dkqs.models.simulation.system import ExactState, Starts, System
from dkqs.models.species import checks
from dkqs.models.species.chain import MOST_STATES, RegionChain
from dkqs.models.species.kinetics import (
    ALIVE,
    WAYS_TO_END,
    Kinetics,
    at_scale,
    ending_of,
    kinetics_of,
    name_of_ending,
    new_values,
)
from dkqs.models.species.region import flooded, links_of, path_toward
from dkqs.models.species.solving import ALL_AT_ONCE, living_starts, wells_of
from dkqs.models.species.whole import growing_states
from dkqs.numerics.joint import Joint
from dkqs.numerics.result import Result, moments
from dkqs.rules.process import Process
from dkqs.rules.processes import Jumps
from dkqs.rules.reaction_networks import ReactionNetwork
from dkqs.rules.shortcuts import asks_for_zeros, slopes_of

AROUND_A_WELL = 64  # states, from which runs start
RARE = 0.1  # in the time of one event for each individual, so that the counts settle between two
NEARBY = 2000  # states, among which one must make a species that is absent
PULL = 10  # a goal so far below 0 for one species is worth some change in the others
LEAST_RANGE, RANGE = 2**18, 8  # of N: at the least, and in units of its largest first value
LARGE = 10**4  # L, from which a run takes so long that finding its wells is worth the time of a plan
SLOWER = 3  # than a nominal attempt, an event with its share of the warm-up
SECONDS_AN_OPERATION = 6e-9  # nominal, in the formulas of rates that are not of mass action
LARGEST_N = 10**7  # as the sites of a lattice


def _mixture_of(process: ReactionNetwork, L: int) -> gillespie.Mixture:
    kinetics = kinetics_of(process, L)
    count = len(process.species)
    reactions = len(process.channels)
    slopes = slopes_of(at_scale(process.activity, process, L), count)
    conditions = [clause.condition for clause in process.until]
    shortcuts = gillespie.Shortcuts(
        not kinetics.bounds[2 * reactions],
        np.zeros(0) if slopes is None else kinetics.changes @ slopes[:-1],
        all(asks_for_zeros(one) and max(one.places) < count for one in conditions),
    )
    sums = np.zeros(reactions), np.zeros(3), np.zeros((count + 1, count))
    return gillespie.Mixture(kinetics, shortcuts, new_values(kinetics), *sums, np.ones(2), np.ones(reactions))


def _around(kinetics: Kinetics, centres: list[NDArray]) -> NDArray:
    return np.unique(np.vstack([flooded(kinetics, one[None], AROUND_A_WELL)[0] for one in centres]), axis=0)


def _wells_before_rare_events(
    process: ReactionNetwork, L: int, start: NDArray, centres: list[NDArray]
) -> list[NDArray]:
    """Find where the process waits for a rare event, whose flow would carry the rate equations on."""
    kinetics = kinetics_of(process, L)
    links = links_of(kinetics, _around(kinetics, [start, *centres]))
    rates = links.rates.max(axis=0)
    is_rare = (rates > 0) & (rates < RARE * rates.sum() / max(links.N.max(), 1))
    if is_rare.any():
        usual = replace(process, channels=tuple(compress(process.channels, ~is_rare)))
        with suppress(NoQSStateError):  # if only the rare events bound it
            return [well.path[-1] for well in wells_of(usual, L, start)]
    return []


@lru_cache(maxsize=8)
def _first_states(process: ReactionNetwork, L: int) -> tuple[NDArray, float, NDArray]:
    """Find states around each well or else the start, the rate of events at the first, and their N."""
    kinetics = kinetics_of(process, L)
    start = living_starts(process, kinetics, checks.starts_of(process, L))[0]
    wells = sorted(wells_of(process, L, start), key=lambda well: -np.count_nonzero(well.centre))
    centres = [well.path[-1] for well in wells] or [start]
    counts = _around(kinetics, centres + _wells_before_rare_events(process, L, start, centres))
    counts = counts[np.argsort(np.abs(counts - centres[0]).sum(axis=1), kind="stable")]
    links = links_of(kinetics, counts)
    if np.isnan(links.rates).any():
        checks.raise_fault(process, L, counts[np.isnan(links.rates).any(axis=1).argmax()])
    if links.N.max() > LARGEST_N:
        raise ValueError(f"the simulation of the QS state is limited to N = {LARGEST_N:,}: use a smaller L")
    return counts, float(links.rates[0].sum()), links.N


class SpeciesSystem(System):
    kernels = gillespie.KERNELS
    ways_to_end = WAYS_TO_END
    attempts_a_record = 1.0  # a record is only a few numbers
    process: ReactionNetwork

    def __init__(self, process: ReactionNetwork, L: int, source: np.random.BitGenerator) -> None:
        super().__init__(process, L, source)
        self.state = self.mixture = _mixture_of(process, L)
        self.kinetics = self.mixture.kinetics
        self.names = process.species
        self.longest_record = len(process.species)
        self.seconds_an_attempt += SECONDS_AN_OPERATION * int(self.kinetics.bounds[2 * len(process.channels)])

    @classmethod
    def require_meaning(cls, process: ReactionNetwork, L: int) -> None:
        checks.require_meaning(process, L)

    @classmethod
    def require_qs_state(cls, process: ReactionNetwork, L: int) -> None:
        checks.require_end(process, L)

    @classmethod
    def cost_of_a_step(cls, process: ReactionNetwork, L: int) -> Cost:
        """Count the events at a well of a large population. Else give each of L individuals five."""
        events = 5.0 * L
        if L > LARGE:
            with suppress(ValueError):  # which the solve will report
                events = SLOWER * _first_states(process, L)[1]
        return Cost(events * cls.seconds_an_attempt, 200 + 1e-3 * L)

    @property
    def attempt_time(self) -> float:  # type: ignore[override]
        _, rate, N = _first_states(self.process, self.L)
        return max(N[0], 1) / rate

    @property
    def largest_N(self) -> int:
        return max(LEAST_RANGE, RANGE * int(_first_states(self.process, self.L)[2].max()))

    @property
    def attempts(self) -> float:
        return self.mixture.clock[gillespie.WORK]

    @property
    def changing(self) -> list[NDArray]:
        return [self.mixture.clock]

    def check(self) -> None:
        if self.mixture.clock[gillespie.IS_FAULTY]:
            checks.raise_fault(self.process, self.L, self.mixture.values[: len(self.names)])

    def take_integrals(self, span: float) -> dict[str, Array]:
        sums = self.mixture.moments.copy()
        self.mixture.moments[:] = 0
        return {"totals": sums[-1], "products": sums[:-1] + np.tril(sums[:-1], -1).T}

    def name_of_ending(self, ending: int) -> str:
        return name_of_ending(self.process, ending)

    def measures(self, records: Records, site_weights: Array) -> Array:
        counts = np.zeros((records.size, self.longest_record))
        counts[np.diff(records.starts) > 0] = records.pool[: records.starts[-1]].reshape(
            -1, self.longest_record
        )
        return counts[:, : len(self.names)]

    def times_of(self, records: NDArray) -> Array:
        """Give the time whose rates hold for each row of records."""
        return np.zeros(len(records))

    def dispersed(self, count: int, rng: np.random.Generator) -> Records:
        """Draw states around the wells. Half are the first, which leads to all that lie around it."""
        counts = _first_states(self.process, self.L)[0]
        return listed(list(counts[rng.integers(len(counts), size=count) * rng.integers(2, size=count)]))

    def starts_of(self, initial: Any) -> Starts:
        start = checks.start_from(initial, self.process, self.L)
        if ending_of(self.kinetics, start) != ALIVE:
            raise ValueError(f"the process has ended at its start, {checks.place_of(self.process, start)}")
        return Starts(start)

    def _nearby(self, most: int) -> tuple[RegionChain, bool]:
        """Build the chain on the states nearest to the start, and tell whether those are all."""
        starts = living_starts(self.process, self.kinetics, checks.starts_of(self.process, self.L))
        counts, is_whole = flooded(self.kinetics, starts, most)
        return RegionChain(self.process, self.L, self.kinetics, counts), is_whole

    def exact_state(self) -> ExactState | None:
        chain, is_whole = self._nearby(ALL_AT_ONCE)
        if not is_whole:
            return None
        *_, state = growing_states(chain, wells=1, allowed=0)
        p = np.exp(state.log_p)
        means = {f"means.{name}": mean for name, mean in zip(self.names, p @ chain.counts, strict=True)}
        shape = moments(chain.N, p)
        values = {"mean_N": shape["mean_N"], "m": shape["m"], "log_tau": -state.log_gamma}
        return ExactState(values | means, has_traps=not state.is_leading.all())

    def _can_stop(self) -> bool:
        """Whether an end lies on the way to no individuals at all."""
        chain, _ = self._nearby(1)
        path = path_toward(self.kinetics, chain.counts[0], np.zeros(len(self.names)), MOST_STATES)
        return bool(chain.on(flooded(self.kinetics, path[-1:], NEARBY)[0]).ending.any())

    def _lost_for_good(self) -> Iterator[str]:
        """Find the species that can die out without ending the process, and then never return."""
        kinetics = self.kinetics
        typical = _first_states(self.process, self.L)[0][0]
        present = np.maximum(typical, checks.starts_of(self.process, self.L)[0]) > 0
        for species in np.flatnonzero(present & (kinetics.changes < 0).any(axis=0)).tolist():
            goal = np.where(np.arange(len(typical)) == species, -PULL, np.maximum(typical, present))
            reached = path_toward(kinetics, typical, goal, MOST_STATES)[-1]  # with the conserved totals
            without = np.maximum(goal, 0) if reached[species] else reached
            if ending_of(kinetics, without) == ALIVE:
                counts, _ = flooded(kinetics, without[None], NEARBY)
                makes_it = (links_of(kinetics, counts).rates > 0) & (kinetics.changes[:, species] > 0)
                if not makes_it.any():
                    yield self.names[species]

    def why_classes_mislead(self, result: Result) -> Caution | None:
        if not (self.process.until or result.absorptions or self._can_stop()):
            advice = checks.HOW_TO_END.format(self.names[0])
            return Caution("no_end_found", f"no way to end was found, so the process may have none: {advice}")
        for lost in self._lost_for_good():
            return Caution(
                "several_classes",
                f"a run cannot return to the states with {lost} once that has died out, so it may miss those "
                f"that live longest: use the model exact, or add `or {lost} == 0` to `until`",
            )
        return None

    def picture(self, past: Callable[[], Records]) -> NDArray:
        return past().pool.reshape(-1, self.longest_record)[:, : len(self.names)]

    def with_pictures(self, result: Result, pictures: Iterator[Any]) -> Result:
        counts = np.vstack(list(pictures)).astype(np.int32)
        joint = Joint(self.process.species, counts, np.full(len(counts), -math.log(len(counts))))
        return replace(result, joint=joint.of(*self.names))


class JumpSystem(SpeciesSystem):
    """One population, as a reaction network of one species."""

    @classmethod
    def simulated(cls, point: Point, is_sparse: bool) -> Process:
        return cast(Process, cast(Jumps, point.process).reaction_network)
