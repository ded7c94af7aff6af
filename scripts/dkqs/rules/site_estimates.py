"""An estimate of each node's effect on ln tau, for a rule of two states on a graph of any size.

In the mean field, node i is active with the odds a_i = sum_j beta_ji x_j / e_i, where x = a / (1 + a), e is
the rate of recovery, and beta_ji that at which j activates i. The odds b of the reversed process say how much
it passes on. Its removal shortens ln tau by ln(1 + a_i) ln(1 + b_i) / ln R, with R the offspring number. In a
large system that is right near the threshold, and at any distance from it if nodes differ only in how they
catch activity, or only in how they pass it on; for those see Clancy, J. Math. Biol. 77, 545 (2018).
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError, prefixed
from dkqs.rules.graph_entries import Entry, place_of
from dkqs.rules.graph_rates import GraphRates
from dkqs.rules.graph_rules import GraphRule
from dkqs.rules.habitat import Habitat
from dkqs.rules.lattice_processes import BACKGROUND
from dkqs.rules.outbreaks import generations

ACTIVE = 1
DIGITS = 1e-4  # far finer than the estimate
MOST_STEPS = 10_000
RANGE = 40  # of the logarithm of the largest odds
INSTEAD = "use the model 'exact' on up to about 20 nodes"


class Contagion(NamedTuple):
    beta: sparse.csr_array  # [child, parent]
    recovery: Array


def require_estimable(process: GraphRule) -> None:
    """Raise ValueError unless the rule is of the kind for which the estimate is made."""
    if len(process.states) > 2 or process.until or process.activity != ((ACTIVE,),):
        raise ValueError(
            f"the estimate of site effects needs two states, the usual `activity` and no `until`; {INSTEAD}"
        )


def _contagion(rates: GraphRates, entries: list[Entry]) -> Contagion:
    found = generations(rates, entries)
    return Contagion(sparse.csr_array(found.births[ACTIVE, ACTIVE]), found.changes[BACKGROUND, ACTIVE])


def _with_new(rates: GraphRates, new: dict[str, Array], is_second: bool) -> GraphRates:
    """Copy the rates, with new attributes for the first node of every entry, or for the second."""
    other = copy.copy(rates)
    vars(other).pop("terms", None)
    names = list(rates.attributes)
    other.by_place = rates.by_place | {
        place_of(names.index(name), is_second): own for name, own in new.items()
    }
    return other


def _if_changed(rates: GraphRates, new: dict[str, Array]) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """Give beta if the child has the new attributes, beta if the parent has them, and the recovery."""
    # The entries whose first node is the child, and those whose first is the parent.
    of_child = [entry for entry in rates.process.entries if entry.before[0] == BACKGROUND]
    of_parent = [entry for entry in rates.process.entries if entry.before[0] == ACTIVE]
    first, second = (_with_new(rates, new, is_second) for is_second in (False, True))
    parent_first = _contagion(first, of_parent)
    catching = _contagion(first, of_child).beta + _contagion(second, of_parent).beta
    passing = parent_first.beta + _contagion(second, of_child).beta
    return catching, passing, parent_first.recovery


def _factor(excess: Callable[[Array], float], odds: Array) -> float:
    """Find the multiple of these odds at which `excess` is 0."""
    return math.exp(brentq(lambda logarithm: excess(math.exp(logarithm) * odds), -RANGE, RANGE))


def _odds(beta: sparse.sparray, recovery: Array, excess: Callable[[Array], float]) -> tuple[Array, float]:
    """Solve the mean field, with beta times the factor at which `excess` of the odds is 0. Give that too."""
    x = np.ones(len(recovery))
    for _ in range(MOST_STEPS):
        pressure = beta @ x / recovery
        factor = _factor(excess, pressure / pressure.max()) / pressure.max()
        odds = factor * pressure
        earlier, x = x, (x + odds / (1 + odds)) / 2  # half a step cannot oscillate
        if np.abs(x - earlier).sum() < DIGITS * x.sum():
            return odds, factor
    raise ConvergenceError("the mean field of the estimate does not settle")


def estimated_effects(habitat: Habitat, part: int, new: dict[str, Array], mean_N: float) -> Array:
    """Estimate the effect of giving each node its `new` attributes, or else of removing it.

    The mean field is too active, so its beta is scaled until the simulated part has its <N>.
    """
    rates = habitat.rates
    with prefixed(f"there is no estimate of site effects, so {INSTEAD}"):
        beta, recovery = _contagion(rates, list(rates.process.entries))
        is_inside = habitat.part_of == part
        beta = sparse.csr_array(beta * is_inside * is_inside[:, None])
        if not (
            beta.count_nonzero() and habitat.links_within(part).cyclic_parts and recovery[is_inside].all()
        ):
            raise ValueError("it needs nodes that recover by themselves, and can activate each other alone")
    recovery = np.where(is_inside, recovery, 1.0)
    a, factor = _odds(beta, recovery, lambda a: (a / (1 + a)).sum() - mean_N)
    flux = recovery * a / (1 + a)
    # The two processes have one flux of activity, which sets the scale of the reversed one.
    b, _ = _odds(beta.T, recovery, lambda b: np.average(b - a, weights=flux * b / (1 + b)))
    log_R = math.log1p(np.average(a, weights=flux * b / (1 + b)))
    worth = -np.log1p(a) * np.log1p(b)
    if new:
        catching, passing, recovery = _if_changed(rates, new)
        a, b = factor * (catching @ (a / (1 + a))) / recovery, factor * (passing.T @ (b / (1 + b))) / recovery
        worth += np.log1p(a) * np.log1p(b)
    # The last active node ends the process wherever it is, so only the others prolong it.
    return worth / log_R * (1 - 1 / mean_N) + 0.0
