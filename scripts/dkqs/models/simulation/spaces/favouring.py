"""A process with the same moves as another, at rates that favour one state.

It soon gets to configurations that the other would take ages to reach, and to none that the other cannot.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dkqs.rules.conditions import Condition, constant, joined_by
from dkqs.rules.graph_rules import GraphRule
from dkqs.rules.lattice_processes import BACKGROUND, Transitions, Updates

OnSites = Transitions | Updates | GraphRule
FAVOUR = 16.0  # over all other moves, so that the state spreads even along a path
ROUNDING = 1e-12  # of the chance to stay, which is what the others leave


def _factor(move: Any, state: int, of_rivals: float) -> float:
    """Weigh a move by whether it makes more of the state, or more of the other occupied sites."""
    gain, emptied = (move.after.count(one) - move.before.count(one) for one in (state, BACKGROUND))
    if gain > 0:
        return FAVOUR
    return of_rivals if gain + emptied < 0 else 1.0


def _weight(formula: Condition, factor: float, least: float = 0.0) -> Condition:
    return joined_by("Mult", joined_by("Gt", formula, constant(least)), constant(factor))


def _on_graph(process: GraphRule, state: int, of_rivals: float) -> GraphRule:
    entries = []
    for entry in process.entries:
        formula = _weight(entry.formula, _factor(entry, state, of_rivals))
        if not process.is_continuous:
            changes = [one for one in process.entries if one.before == entry.before]
            stay = process.chance_to_stay(entry.before)
            total = _weight(stay, FAVOUR if entry.before == (state,) else 1.0, ROUNDING)
            for one in changes:
                total = joined_by("Add", total, _weight(one.formula, _factor(one, state, of_rivals)))
            formula = joined_by("Div", formula, total)
        entries.append(entry._replace(formula=formula))
    return replace(process, entries=tuple(entries))


def favouring(process: OnSites, state: int, of_rivals: float) -> OnSites:
    """Make all possible moves alike, but for those that make more of this state, or of its rivals."""
    if isinstance(process, Transitions):
        moves = [
            move._replace(rates=tuple(_factor(move, state, of_rivals) * rate for rate in move.rates))
            for move in process.outline.moves
        ]
        return replace(process, moves=tuple(moves))
    if isinstance(process, Updates):
        factors = np.full(len(process.states), of_rivals)
        factors[[BACKGROUND, state]] = 1.0, FAVOUR
        weights = (process.table > 0) * factors
        chances = weights / weights.sum(axis=-1, keepdims=True)
        return replace(process, entries=tuple(chances.ravel().tolist()))
    return _on_graph(process, state, of_rivals)
