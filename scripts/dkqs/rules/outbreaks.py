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
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs, splu

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.graphs.graph import Graph
from dkqs.numerics.inverse_iteration import InverseIteration
from dkqs.rules.graph_processes import Entry, GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND

DENSE_BELOW = 200  # rows; LAPACK on the whole matrix is quicker there
DIGITS = 1e-8
FAINTEST = 1e-200  # keeps a vector positive, as the bounds need, where it would underflow
FARTHEST = 1e6  # the factor from the guess within which a threshold is sought


class Generations(NamedTuple):
    births: dict[tuple[int, int], sparse.sparray]  # by the states of child and parent: [child, parent]
    changes: dict[tuple[int, int], Array]  # by the later state and the earlier, at each node


def _with_one(process: GraphProcess, state: int, k: Array) -> list[Array]:
    """The counts, if one neighbour is in this state and the rest in the background."""
    return list(np.add(process.all_in(BACKGROUND, k - 1), process.all_in(state, np.ones_like(k))))


def _add_single(found: Generations, process: GraphProcess, entry: Entry, graph: Graph) -> None:
    (old,), (new,) = entry.before, entry.after
    degrees = graph.forward.degrees
    alone = process.values(entry, degrees, counts=process.all_in(BACKGROUND, degrees))
    if old != BACKGROUND:
        found.changes[new, old] += alone
        return
    if alone.any():
        raise ValueError("the background changes by itself")
    for parent in range(1, len(process.states)):
        rates = process.on_arcs(entry, graph, _with_one(process, parent, np.repeat(degrees, degrees)))
        found.births[new, parent] += graph.forward.matrix(rates)


def _add_pair(found: Generations, process: GraphProcess, entry: Entry, graph: Graph) -> None:
    if all(entry.before):  # two such nodes seldom meet
        return
    if not any(entry.before):
        raise ValueError("the background changes by itself, or through a third node")
    k = np.repeat(graph.forward.degrees, graph.forward.degrees)
    rates = graph.forward.matrix(process.on_arcs(entry, graph, _with_one(process, entry.before[1], k)))
    own = int(entry.before[0] == BACKGROUND)  # the parent's place in the entry
    parent = entry.before[own]
    if own == 0:
        rates = rates.T
    if entry.after[own] != parent:
        found.changes[entry.after[own], parent] += rates.sum(axis=0)
    if entry.after[1 - own] != BACKGROUND:
        found.births[entry.after[1 - own], parent] += rates


def _generations(process: GraphProcess, graph: Graph) -> Generations:
    size = graph.size
    found = Generations(
        defaultdict(lambda: sparse.csr_array((size, size))), defaultdict(lambda: np.zeros(size))
    )
    for entry in process.entries:
        (_add_pair if entry.is_pair else _add_single)(found, process, entry, graph)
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


def offspring_number(process: GraphProcess, graph: Graph, knows_edges: bool) -> float:
    """Compute the leading eigenvalue of the next-generation matrix. Raise ValueError if the rule has none."""
    found = _generations(process, graph)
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

    size = len(states) * graph.size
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
    at: Callable[[float], GraphProcess], graph: Graph, guess: float, knows_edges: bool
) -> float:
    """The value near the guess at which the offspring number is 1, or NaN if there is none."""
    if knows_edges and not graph.cyclic_parts:  # then the eigenvalue is 0, and rounding would hide that
        return math.nan
    known: dict[float, float] = {}

    def excess(log_p: float) -> float:
        if log_p not in known:
            known[log_p] = math.log(offspring_number(at(math.exp(log_p)), graph, knows_edges))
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
