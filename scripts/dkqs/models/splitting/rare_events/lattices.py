"""The rare events of rings and lattices, whose rules are tables."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.exact.lattices.census import places_of_codes
from dkqs.models.splitting.rare_events.branching import are_rare, without_rare
from dkqs.models.splitting.rare_events.sites import Change, RareChanges
from dkqs.models.splitting.rare_events.steps import RareDraws
from dkqs.rules.lattice_processes import Move, Transitions, Updates
from dkqs.rules.processes import Automaton, Reactions


class RareReactions(RareChanges):
    def rare_changes(self) -> list[Change]:
        L = self.system.L
        return [
            Change(
                (np.arange(L)[:, None] + np.arange(before.width)) % L,
                before.states,
                after.states,
                self.least,
                lambda states, rows, sites, rate=rate: np.full(len(rows), rate),  # type: ignore[misc]
            )
            for before, after, rate in self.system.process.reactions
            if rate < self.least
        ]

    def usual_process(self) -> Reactions:
        process = self.system.process
        usual = [one._replace(rate=float(without_rare(one.rate, self.least))) for one in process.reactions]
        return replace(process, reactions=tuple(usual))


class RareTransitions(RareChanges):
    def _rates(self, move: Move, states: NDArray, rows: NDArray, sites: NDArray) -> Array:
        codes = places_of_codes(self.system.process, self.system.L, states.T)[sites, rows]
        return np.take(move.rates, codes, mode="clip")  # one rate serves every code

    def rare_changes(self) -> list[Change]:
        process, L, sites = self.system.process, self.system.L, np.arange(self.system.sites)
        return [
            Change(
                np.column_stack([process.lattice.moved(sites, offset, L) for offset in move.offsets]),
                move.before,
                move.after,
                self.least,
                partial(self._rates, move),
            )
            for move in process.moves
            if are_rare(move.rates, self.least).any()
        ]

    def usual_process(self) -> Transitions:
        process = self.system.process
        usual = [
            one._replace(rates=tuple(without_rare(one.rates, self.least).tolist())) for one in process.moves
        ]
        return replace(process, moves=tuple(usual))


class RareInAutomaton(RareDraws):
    def may_be_rare(self) -> bool:
        return bool(are_rare(self.system.process.chances_by_parents(), self.least).any())

    def chances(self, states: NDArray) -> Array:
        process = self.system.process
        parents = tuple(np.roll(states, -place, axis=1) for place in range(process.parents))
        return process.chances_by_parents()[parents]

    def usual_process(self) -> Automaton:
        process = self.system.process
        usual = self.usual_chances(process.chances_by_parents())
        return replace(process, chances=tuple(usual[..., 1].ravel().tolist()))


class RareUpdates(RareDraws):
    def may_be_rare(self) -> bool:
        return bool(are_rare(self.system.process.table, self.least).any())

    def chances(self, states: NDArray) -> Array:
        process = self.system.process
        return process.table[states, places_of_codes(process, self.system.L, states.T).T]

    def usual_process(self) -> Updates:
        process = self.system.process
        return replace(process, entries=tuple(self.usual_chances(process.table).ravel().tolist()))
