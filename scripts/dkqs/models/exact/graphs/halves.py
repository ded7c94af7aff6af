"""All the configurations of a small graph, as a table.

A configuration is a number whose digits are the states, with the node 0 as the highest. Its row in the table
is the states of the first nodes, and its column those of the others. So whatever is a sum over the nodes is
a column plus a row, and takes no memory to speak of. Nodes that stay in the background have no digit.
"""

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.graphs.graph import Graph
from dkqs.rules.graph_entries import FIRST_COUNT, FIRST_SUM
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.graph_rates import GraphRates
from dkqs.rules.lattice_processes import BACKGROUND

MOST_COLUMNS = 1024  # so that a row of every term fits the processor's cache


def _digits(count: int, nodes: int) -> NDArray:
    """Write out all the configurations of so many nodes, as [node, configuration]."""
    places = count ** np.arange(nodes)[::-1]
    return (np.arange(count**nodes) // places[:, None] % count).astype(np.uint8)


class Halves:
    """The table of all configurations, whose rows and columns are the states of two halves of the nodes."""

    def __init__(self, count: int, is_free: NDArray) -> None:
        """Lay out `count` states on the nodes that are marked."""
        self.count = count
        self.is_free = is_free
        self.free = np.flatnonzero(is_free)
        split = (len(self.free) + 1) // 2
        while count ** (len(self.free) - split) > MOST_COLUMNS:
            split += 1
        self.row_nodes, self.column_nodes = np.split(self.free, [split])
        self.high = _digits(count, len(self.row_nodes))
        self.low = _digits(count, len(self.column_nodes))
        self.shape = self.high.shape[1], self.low.shape[1]
        self.places = np.zeros(len(is_free), int)
        self.places[self.free] = count ** np.arange(len(self.free))[::-1]

    def states_of(self, node: int) -> NDArray:
        """Give the node's state in each configuration, in a shape that broadcasts to the table."""
        if node in self.row_nodes:
            return self.high[self.row_nodes == node].T
        return self.low[self.column_nodes == node] if self.is_free[node] else np.zeros((1, 1), np.uint8)

    def sums(self, terms: NDArray) -> tuple[NDArray, NDArray]:
        """Sum terms[node, its state] over the nodes of each row, and over those of each column."""
        of_rows = np.take_along_axis(terms[self.row_nodes], self.high, axis=1).sum(axis=0)
        of_rows += terms[~self.is_free, BACKGROUND].sum()
        of_columns = np.take_along_axis(terms[self.column_nodes], self.low, axis=1).sum(axis=0)
        return of_rows.astype(terms.dtype), of_columns.astype(terms.dtype)

    def total(self, terms: NDArray) -> NDArray:
        """Sum terms[node, its state] over all nodes, for each configuration."""
        return np.add.outer(*self.sums(terms)).ravel()

    def totals_of(self, state: int, nodes: NDArray | slice = slice(None)) -> NDArray:
        """Count those of these nodes that are in the state, for each configuration."""
        terms = np.zeros((len(self.places), self.count), np.min_scalar_type(len(self.places)))
        terms[nodes, state] = 1
        return self.total(terms)

    def configurations(self, numbers: NDArray) -> NDArray:
        """Write these configurations out, as [configuration, node]."""
        rows, columns = np.divmod(numbers, self.shape[1])
        states = np.zeros((len(numbers), len(self.places)), np.uint8)
        states[:, self.free] = np.hstack([self.high.T[rows], self.low.T[columns]])
        return states

    def absent(self, numbers: NDArray) -> NDArray:
        """Give each of these configurations a bit for each state that no node is in."""
        rows, columns = np.divmod(numbers, self.shape[1])
        in_row, in_column = (np.bitwise_or.reduce(1 << half, axis=0) for half in (self.high, self.low))
        in_rest = int(not self.is_free.all()) << BACKGROUND
        return (in_row[rows] | in_column[columns] | in_rest) ^ (2**self.count - 1)

    def profiles(self, p: Array) -> Array:
        """Marginalise a distribution over all configurations, to the chances of [state, node]."""
        table = p.reshape(self.shape)
        states = np.arange(self.count)[:, None, None]
        chances = np.zeros((self.count, len(self.places)))
        chances[BACKGROUND] = 1
        chances[:, self.row_nodes] = (self.high == states) @ table.sum(axis=1)
        chances[:, self.column_nodes] = (self.low == states) @ table.sum(axis=0)
        return chances


def around_of(rates: GraphRates, halves: Halves, node: int) -> dict[int, NDArray]:
    """Work out the counts and the sums over a node's neighbours for each configuration, by their places."""
    starts, targets, _ = rates.graph.forward
    arcs = np.arange(starts[node], starts[node + 1])
    around = {FIRST_COUNT + state: halves.totals_of(state, targets[arcs]) for state in range(halves.count)}
    for index, one in enumerate(rates.process.sums):
        nothing = one.operation.identity
        found = np.full(halves.shape, float(nothing))
        for arc in arcs:
            term = np.where(halves.states_of(targets[arc]) == one.state, rates.terms[index, arc], nothing)
            one.operation(found, term, out=found)
        around[FIRST_SUM + index] = found.ravel()
    return around


def activity(process: GraphProcess, graph: Graph, halves: Halves) -> NDArray:
    """Compute N of each configuration."""
    N = halves.total(np.tile(process.is_counted.astype(np.int16), (graph.size, 1)))
    if process.counts_sites:
        return N
    pairs = process.counted_pairs.astype(np.int16)
    table = N.reshape(halves.shape)
    for source, target in zip(graph.forward.sources, graph.forward.targets, strict=True):
        if graph.is_directed or source < target:
            table += pairs[halves.states_of(source), halves.states_of(target)]
    return N
