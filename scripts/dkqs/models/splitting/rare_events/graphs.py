"""The rare events of graphs, whose entries are formulas. One may be rare at some nodes or edges alone."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.simulation.spaces.graph import GraphSystem
from dkqs.models.splitting.rare_events.branching import RareEvents, are_rare, formula_without_rare
from dkqs.models.splitting.rare_events.sites import Change, RareChanges
from dkqs.models.splitting.rare_events.steps import RareDraws
from dkqs.rules.conditions import joined_by
from dkqs.rules.graph_entries import FIRST_COUNT, FIRST_SUM, Entry
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.graph_rates import Around, GraphRates


def _around(rates: GraphRates, states: NDArray, rows: NDArray, nodes: NDArray) -> Around:
    """Work out the counts and the sums over the neighbours of nodes, each in its row of states."""
    process = rates.process
    starts, targets, _ = rates.graph.forward

    def over_neighbours(operation: np.ufunc, state: int, terms: Array | float) -> Array:
        padded = np.full((len(states), len(targets) + 1), float(operation.identity))
        padded[:, :-1] = np.where(states[:, targets] == state, terms, operation.identity)
        found = operation.reduceat(padded, starts[:-1], axis=1)[rows, nodes]
        return np.where(rates.degrees[nodes] > 0, found, operation.identity)

    counted = {state for entry in process.entries for state in entry.counted}
    around = {FIRST_COUNT + state: over_neighbours(np.add, state, 1.0) for state in counted}
    for index, one in enumerate(process.sums):
        around[FIRST_SUM + index] = over_neighbours(one.operation, one.state, rates.terms[index])
    return around


class RareEntries(RareChanges):
    system: GraphSystem

    def _least_of(self, entry: Entry) -> float:
        """Share the least rate of a node among its edges, if the entry happens at those."""
        arcs = len(self.system.habitat.graph.forward.targets)
        return self.least * self.system.sites / max(arcs, 1) if entry.is_pair else self.least

    def _rates(self, entry: Entry, places: NDArray, states: NDArray, rows: NDArray, chosen: NDArray) -> Array:
        rates = self.system.habitat.rates
        nodes, arcs = (
            (rates.sources[places[chosen]], places[chosen]) if entry.is_pair else (places[chosen], None)
        )
        around = _around(rates, states, rows, nodes) if entry.sees_neighbours else None
        return rates.values(entry, nodes, arcs, around)

    def rare_changes(self) -> list[Change]:
        rates = self.system.habitat.rates
        changes = []
        for entry in self.system.process.entries:
            least = self._least_of(entry)
            nodes, _ = rates.occasions(entry)
            places = np.arange(len(nodes))
            if not entry.sees_neighbours:
                places = places[are_rare(rates.everywhere(entry), least)]
            if len(places):
                ends = [nodes, rates.graph.forward.targets][: len(entry.before)]
                sites = np.column_stack([end[places] for end in ends])
                changes.append(
                    Change(sites, entry.before, entry.after, least, partial(self._rates, entry, places))
                )
        return changes

    def usual_process(self) -> GraphProcess:
        process = self.system.process
        usual = [
            entry._replace(formula=formula_without_rare(entry.formula, self._least_of(entry)))
            for entry in process.entries
        ]
        return replace(process, entries=tuple(usual))


class RareSteps(RareDraws):
    system: GraphSystem

    def may_be_rare(self) -> bool:
        return True

    def chances(self, states: NDArray) -> Array:
        rates = self.system.habitat.rates
        found = np.empty((*states.shape, len(self.system.names)))
        for state in range(len(self.system.names)):
            rows, nodes = np.nonzero(states == state)
            found[rows, nodes] = rates.chances(state, nodes, _around(rates, states, rows, nodes)).T
        return found

    def usual_process(self) -> GraphProcess:
        """Write `usual_chances` as formulas. What the entries leave is the chance to stay."""
        process = self.system.process
        usual = []
        for entry in process.entries:
            changes = [one.formula for one in process.entries if one.before == entry.before]
            stay = process.chance_to_stay(entry.before)
            kept = [formula_without_rare(chance, self.least) for chance in (stay, *changes)]
            total = reduce(partial(joined_by, "Add"), kept)
            usual.append(
                entry._replace(
                    formula=joined_by("Div", formula_without_rare(entry.formula, self.least), total)
                )
            )
        return replace(process, entries=tuple(usual))


def rare_on_graph(system: GraphSystem) -> RareEvents:
    return (RareEntries if system.process.is_continuous else RareSteps)(system)
