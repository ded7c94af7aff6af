"""A well-mixed population: a user's own, or the one-site approximation of a lattice rule."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.cautions import caution
from dkqs.errors import NoQSStateError, NothingAbsorbs
from dkqs.models.model import MEAN_FIELD, Corrections, Cost, Model, Point, SharedTable
from dkqs.models.population import jumps, nodes
from dkqs.models.population.chain import PopulationChain
from dkqs.models.population.cutoff import with_checked_cutoff
from dkqs.models.population.laws import Law, TwoParents, law_of
from dkqs.models.population.mixing import counted_state, well_mixed
from dkqs.models.population.sums import SumOfDraws
from dkqs.models.seasons import courses, floquet
from dkqs.models.species import checks, evolution, solving
from dkqs.models.species.chain import MOST_STATES
from dkqs.models.species.mixing import MixedChain, mixed_reactions, require_few_totals
from dkqs.numerics.chain import Chain
from dkqs.numerics.classes import SECTORS
from dkqs.numerics.evolution import Evolution, evolve_chain
from dkqs.numerics.quadrature import node_count
from dkqs.numerics.result import Result, summarise
from dkqs.numerics.solvers import solve_chain
from dkqs.numerics.sparse_chain import MOST_GIGABYTES
from dkqs.rules.domany_kinzel import PARAMETERS, site_critical_p1
from dkqs.rules.processes import Jumps
from dkqs.rules.reaction_networks import ReactionNetwork
from dkqs.rules.rule import Rule
from dkqs.rules.sectors import conserves_something
from dkqs.rules.shipped import as_rule


def _has_more_states(point: Point) -> bool:
    return point.rule.is_lattice and len(point.rule.states) > 2


def reaction_network_of(point: Point) -> ReactionNetwork | None:
    """Give the point's process as a reaction network, if its model solves it as one."""
    process: Any = point.process
    if not process.is_continuous:
        return None
    if point.rule.is_population:
        network = process.reaction_network
        return network if network is process or point.model.has_noise else None
    if _has_more_states(point) and point.model.is_mean_field:
        return mixed_reactions(process, point.sites, point.rule.definition.get("until", "").replace(".0", ""))
    return None


def _cost_of_network(network: ReactionNetwork, L: int) -> Cost:
    """Guess the cost, from that of two free species. Each further one takes ten times as much."""
    free = np.linalg.matrix_rank([channel.change for channel in network.channels])
    states = min(MOST_STATES, 6 * float(L) ** ((free + 1) / 2))
    factor = 10.0 ** max(0, free - 2)
    megabytes = min(1000 * MOST_GIGABYTES + 3000, 50 + 3e-3 * states * factor)
    seconds = 0.3 + 5e-5 * states * factor
    if network.forcing_period:
        seconds += 2 + 1e-6 * states * factor * L * network.forcing_period
    return Cost(min(1800, seconds), megabytes)


def _jumps(point: Point) -> Jumps:
    """Give the jumps of N, in continuous time."""
    process: Any = point.process
    return well_mixed(process, counted_state(point.rule)) if point.rule.is_lattice else process


def law_of_point(point: Point) -> Law:
    """Give the law of the next N, in discrete time."""
    process: Any = point.process
    if point.rule.is_lattice or process.is_plain:
        return law_of(process, point.sites, counted_state(point.rule))
    return SumOfDraws(point.sites, process)


def _caution_of_other_count(rule: Rule) -> None:
    counted = counted_state(rule)
    if rule.activity != ((counted,),):
        caution(
            "activity_ignored",
            f"in the model 'site', N is the number of sites in the state {rule.states[counted]}, "
            "and not what the rule's `activity` names",
        )


def _is_on_nodes(point: Point, law: Law) -> bool:
    return point.options.method == "auto" and law.has_nodes and law.first_cutoff > nodes.MAX_LITERAL_STATES


def _cost_of_law(point: Point, law: Law) -> Cost:
    """Estimate the cost, with constants that are fitted to timed solves."""
    states = law.first_cutoff
    growth = law.single if isinstance(law, TwoParents) else 1.0
    if not _is_on_nodes(point, law):
        steps = 0.0
        if point.options.method != "auto":
            steps = 20 / (2 * abs(growth - 0.5) + point.sites**-0.5)
        seconds = 0.002 + 3e-7 * min(states, 100) ** 2 + (5e-8 + 4e-10 * steps) * states**2
        return Cost(seconds, 2e-5 * states**2)
    count = node_count(states, *nodes.LEVELS[1])
    # The band widens with the drift, up to the whole matrix.
    share = np.clip(3 * (growth - 0.5), 0, 1)
    if isinstance(law, TwoParents) and law.lingers:
        share = 1
    entries = count * (100 + count * share)
    return Cost(0.015 + 8e-5 * count + 2.2e-7 * entries, 0.007 * count + 1.7e-5 * entries)


def _has_safe_cutoff(law: Law) -> bool:
    """Whether it keeps every state, or knows in closed form which ones matter."""
    return isinstance(law, TwoParents) or law.first_cutoff >= law.top


def _solve_jumps(point: Point, process: Jumps, cutoff: int) -> Result:
    chain = jumps.JumpChain(process, point.sites, cutoff)
    if point.options.method == "auto":
        return summarise(jumps.solve(chain, point.options), point.sites)
    return summarise(solve_chain(chain, point.options), point.sites)


def _solve_law(point: Point, law: Law, cutoff: int) -> Result:
    law = law.cut_off_at(cutoff)
    if _is_on_nodes(point, law):
        return nodes.solve(law, point.options)
    if law.may_cycle and law.has_nodes and point.options.method == "auto":
        # Repeated steps would run round the cycle for ever, and Newton's method does not.
        return summarise(nodes.solve_level(law, point.options, None), point.sites)
    return summarise(solve_chain(PopulationChain(law), point.options), point.sites)


class Site(Model):
    """The model `site`. It also solves populations, for which it is no approximation."""

    name = "site"
    summary = "the one-site approximation"
    is_mean_field = True
    revision = 2
    upgrade = "a population could depend on its cut-off without a warning"

    def check(self, point: Point) -> None:
        process: Any = point.process
        has_totals = point.rule.is_lattice and process.is_continuous and process.densities
        if _has_more_states(point) and conserves_something(process) and not has_totals:
            raise NoQSStateError(SECTORS)
        if network := reaction_network_of(point):
            checks.require_meaning(network, point.sites)
            checks.require_end(network, point.sites)
        elif _has_more_states(point):
            require_few_totals(process, point.sites)
        elif process.is_continuous:
            jumps.check(_jumps(point), point.sites)
        else:
            law = law_of_point(point)
            law.check()
            if _is_on_nodes(point, law):
                nodes.check_size(law)
            else:
                law.require_size(law.first_cutoff)

    def check_in_time(self, point: Point) -> None:
        if network := reaction_network_of(point):
            checks.require_meaning(network, point.sites)
            return
        with suppress(NoQSStateError if point.process.unbounded else NothingAbsorbs):
            self.check(point)

    def _may_grow_for_ever(self, point: Point) -> bool:
        """Whether N has no bound, and no QS state to show which N matter."""
        if not point.process.unbounded:
            return False
        try:
            self.check(point)
        except NoQSStateError:
            return True
        return False

    def still_holds(self, point: Point, revision: int) -> bool:
        if reaction_network_of(point) or _has_more_states(point):
            return False
        if not revision < self.revision == 2:
            return False
        return (
            not point.process.unbounded
            if point.process.is_continuous
            else _has_safe_cutoff(law_of_point(point))
        )

    def cost(self, point: Point) -> Cost:
        if network := reaction_network_of(point):
            return _cost_of_network(network, point.sites)
        if _has_more_states(point):
            states = math.comb(point.sites + len(point.rule.states) - 1, point.sites)
            return Cost(0.01 + 3e-7 * states**2, 4e-5 * states**2)
        if not point.process.is_continuous:
            return _cost_of_law(point, law_of_point(point))
        process = _jumps(point)
        entries = jumps.band_entries(process, jumps.first_cutoff(process, point.sites))
        return Cost(0.01 + 4e-6 * entries * math.log10(entries), 3e-4 * entries)

    def corrections(self, rule: Rule) -> Corrections:
        return MEAN_FIELD

    def critical_value(self, rule: Rule, name: str, others: Mapping[str, float]) -> float | None:
        is_known = rule == as_rule(None) and name == PARAMETERS[0]
        if is_known:
            return site_critical_p1(*others.values())
        return None

    def chain(self, point: Point) -> Chain:
        process: Any = point.process
        if _has_more_states(point):
            return MixedChain(process, point.sites)
        _caution_of_other_count(point.rule)
        if process.is_continuous:
            return jumps.JumpChain(_jumps(point), point.sites)
        return PopulationChain(law_of_point(point))

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        if network := reaction_network_of(point):
            solver = floquet if network.forcing_period else solving
            return solver.solve(network, point.sites, checks.starts_of(network, point.sites))
        if _has_more_states(point):
            return super().solve(point)
        _caution_of_other_count(point.rule)
        if point.process.is_continuous:
            process = _jumps(point)
            solve = partial(_solve_jumps, point, process)
            cutoff = jumps.first_cutoff(process, point.sites)
            if process.top(point.sites) < math.inf:
                return solve(cutoff)
            return with_checked_cutoff(solve, cutoff, jumps.stalling(process, point.sites))
        law = law_of_point(point)
        if _has_safe_cutoff(law):
            return _solve_law(point, law, law.first_cutoff)
        return with_checked_cutoff(partial(_solve_law, point, law), law.first_cutoff, law.stalling())

    def evolve(self, point: Point, initial: ArrayLike, times: NDArray, runs: int) -> Evolution:
        process: Any = point.process
        network = reaction_network_of(point)
        if not network and self._may_grow_for_ever(point):
            if not process.is_continuous:
                highest = max(point.L, np.size(initial), np.max(initial))
                return evolve_chain(
                    PopulationChain(law_of_point(point), int(highest)), initial, point.L, times
                )
            network = process.reaction_network
        if network:
            start = checks.start_from(initial, network, point.sites)
            if point.rule.is_lattice and start.sum() != point.sites:
                raise ValueError(f"the totals of initial must add up to the {point.sites:,} sites")
            solver = courses if network.forcing_period else evolution
            return solver.evolve(network, point.sites, start, times)
        if _has_more_states(point):
            raise ValueError("the model 'site' evolves more than two states only in continuous time")
        if point.rule.is_lattice and process.densities and np.array_equal(initial, 1):
            initial = process.totals_at_start(point.sites)[counted_state(point.rule)]
        return super().evolve(point, initial, times, runs)
