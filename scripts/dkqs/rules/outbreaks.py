"""The mean-field thresholds of a process on a graph, by its next-generation matrix.

That is the method of Diekmann, Heesterbeek and Metz (J. Math. Biol. 28, 365, 1990), applied to the first few
nodes outside the background.

Each such node changes by itself and makes others, as if all around it were in the background. The *offspring
number* is the leading eigenvalue of the matrix that leads from one generation of them to the next, and it is
1 at the threshold. With the graph's own edges this is quenched mean-field theory, which for SIS gives one
over the leading eigenvalue of the adjacency matrix. If the edges' ends are shuffled, only the degrees are
left, and for SIS it gives <k>/<k^2>.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs, splu

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.numerics.inverse_iteration import InverseIteration
from dkqs.rules.graph_entries import Entry
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.graph_rates import GraphRates
from dkqs.rules.lattice_processes import BACKGROUND

DENSE_BELOW = 200  # rows; LAPACK on the whole matrix is quicker there
DIGITS = 1e-8
FAINTEST = 1e-200  # keeps a vector positive, as the bounds need, where it would underflow
FARTHEST = 1e6  # the factor from the guess within which a threshold is sought


class Generations(NamedTuple):
    births: dict[tuple[int, int], sparse.sparray]  # by the states of child and parent: [child, parent]
    changes: dict[tuple[int, int], Array]  # by the later state and the earlier, at each node


def _beside_one(rates: GraphRates, entry: Entry, state: int) -> sparse.csr_array:
    """Evaluate an entry on each arc, if that leads to this state and all others to the background."""
    arcs = np.arange(len(rates.sources))
    around = rates.amid(BACKGROUND, rates.sources, state, arcs)
    return rates.graph.forward.matrix(rates.values(entry, rates.sources, arcs, around))


def _add_single(found: Generations, rates: GraphRates, entry: Entry) -> None:
    (old,), (new,) = entry.before, entry.after
    nodes = np.arange(rates.graph.size)
    alone = rates.values(entry, nodes, around=rates.amid(BACKGROUND, nodes))
    if old != BACKGROUND:
        found.changes[new, old] += alone
        return
    if alone.any():
        raise ValueError("the background changes by itself")
    for parent in range(1, len(rates.process.states)):
        found.births[new, parent] += _beside_one(rates, entry, parent)


def _add_pair(found: Generations, rates: GraphRates, entry: Entry) -> None:
    if all(entry.before):  # two such nodes seldom meet
        return
    if not any(entry.before):
        raise ValueError("the background changes by itself, or through a third node")
    on_arcs = _beside_one(rates, entry, entry.before[1])
    own = int(entry.before[0] == BACKGROUND)  # the parent's place in the entry
    parent = entry.before[own]
    if own == 0:
        on_arcs = on_arcs.T
    if entry.after[own] != parent:
        found.changes[entry.after[own], parent] += on_arcs.sum(axis=0)
    if entry.after[1 - own] != BACKGROUND:
        found.births[entry.after[1 - own], parent] += on_arcs


def generations(rates: GraphRates, entries: Iterable[Entry]) -> Generations:
    """Linearise these entries about the background. Raise ValueError if that changes by itself."""
    size = rates.graph.size
    found = Generations(
        defaultdict(lambda: sparse.csr_array((size, size))), defaultdict(lambda: np.zeros(size))
    )
    for entry in entries:
        (_add_pair if entry.is_pair else _add_single)(found, rates, entry)
    return found


def _fertile_states(found: Generations) -> list[int]:
    """List the states that give birth, or can become one that does."""
    states = {parent for (_, parent), rates in found.births.items() if rates.count_nonzero()}
    while (
        more := {old for (new, old), rates in found.changes.items() if new in states and rates.any()} - states
    ):
        states |= more
    return sorted(states)


def _shuffled(rates: sparse.sparray) -> Callable[[Array], Array]:
    """The matrix of rank one that has the same sums of rows and of columns."""
    received = rates.sum(axis=1) / (rates.sum() or 1)
    sent = rates.sum(axis=0)
    return lambda x: received * (sent @ x)


class _NextGeneration(InverseIteration):
    """Inverse iteration on births @ inverse(changes), whose eigenvalues are at most `bound`."""

    steps_a_shift = 3

    def __init__(self, births: sparse.sparray, changes: sparse.sparray, bound: float) -> None:
        self.births, self.changes, self.bound = births, changes, bound
        self.vector = np.ones(births.shape[0])
        self.shift()

    def shift(self) -> None:
        self.pole = self.bound * (1 + DIGITS)

    def factorise(self) -> None:
        self.factors = splu(sparse.csc_array(self.pole * self.changes - self.births))

    def step(self) -> float:
        image = self.changes @ self.factors.solve(self.vector)
        self.bound = self.pole - (self.vector / image).min()
        self.vector = np.maximum(image / image.max(), FAINTEST)
        return 1 / (self.pole * image.max())  # the eigenvalue is about this near to the pole

    def leading_eigenvalue(self) -> float:
        self.converge(2 * DIGITS, most_steps=300)
        return float(self.bound)


def offspring_number(process: GraphProcess, L: int, knows_edges: bool) -> float:
    """Compute the leading eigenvalue of the next-generation matrix. Raise ValueError if the rule has none."""
    found = generations(process.rates(L), process.entries)
    states = _fertile_states(found)
    if not states:
        raise ValueError("a lone node makes no others")
    leaving = {old: sum(found.changes[new, old] for new in range(len(process.states))) for old in states}
    blocks = [
        [sparse.diags_array(leaving[old] if new == old else -found.changes[new, old]) for old in states]
        for new in states
    ]
    changes = sparse.block_array(blocks, format="csc")
    try:
        stay = splu(changes, permc_spec="NATURAL")
    except RuntimeError:
        raise ValueError("a lone node never returns to the background") from None
    births = {
        (states.index(child), states.index(parent)): rates.dot if knows_edges else _shuffled(rates)
        for (child, parent), rates in found.births.items()
        if child in states and parent in states
    }

    def next_generation(x: Array) -> Array:
        times = stay.solve(x.ravel()).reshape(len(states), -1)
        children = np.zeros(times.shape)
        for (child, parent), bear in births.items():
            children[child] += bear(times[parent])
        return children.ravel()

    size = len(states) * process.node_count(L)
    if size < DENSE_BELOW:
        return float(np.linalg.eigvals([next_generation(unit) for unit in np.eye(size)]).real.max())
    operator = LinearOperator((size, size), next_generation, dtype=float)
    try:
        values = eigs(operator, 1, which="LR", v0=np.ones(size), tol=DIGITS, maxiter=100)[0]
    except ArpackNoConvergence:  # the eigenvalues crowd on a long, thin graph, which is cheap to eliminate
        rates = sparse.block_array([[found.births[child, parent] for parent in states] for child in states])
        return _NextGeneration(rates, changes, next_generation(np.ones(size)).max()).leading_eigenvalue()
    return float(values.real.max())


def mean_field_threshold(
    at: Callable[[float], GraphProcess], L: int, guess: float, knows_edges: bool
) -> float:
    """The value near the guess at which the offspring number is 1, or NaN if there is none."""
    if knows_edges and not at(guess).habitat(L).links.cyclic_parts:  # rounding would hide the eigenvalue 0
        return math.nan
    known: dict[float, float] = {}

    def excess(log_p: float) -> float:
        if log_p not in known:
            known[log_p] = math.log(offspring_number(at(math.exp(log_p)), L, knows_edges))
        return known[log_p]

    with suppress(ValueError, ArpackError, ConvergenceError, ZeroDivisionError):
        near = math.log(guess)
        far = near - 0.1  # smaller, since a probability ends at 1
        while excess(near) * excess(far) > 0 and abs(excess(far)) > DIGITS:
            # The number is often a power of the parameter, and then the secant ends at the threshold.
            near, far = far, far - excess(far) * (far - near) / (excess(far) - excess(near))
            if abs(far - math.log(guess)) > math.log(FARTHEST) or len(known) > 50:
                return math.nan
        if abs(excess(far)) > DIGITS:
            far = brentq(excess, near, far, xtol=DIGITS)
        return math.exp(far)
    return math.nan
