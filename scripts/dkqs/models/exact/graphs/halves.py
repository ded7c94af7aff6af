"""All the configurations of a small graph, as a table.

A configuration is a number whose digits are the states, with the node 0 as the highest. Its row in the table
is the states of the first nodes, and its column those of the others. So whatever is a sum over the nodes is
a column plus a row, and takes no memory to speak of.
"""

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.graphs.graph import Graph
from dkqs.rules.graph_processes import GraphProcess

MOST_COLUMNS = 1024  # so that a row of every term fits the processor's cache


def _digits(count: int, nodes: int) -> NDArray:
    """Write out all the configurations of so many nodes, as [node, configuration]."""
    places = count ** np.arange(nodes)[::-1]
    return (np.arange(count**nodes) // places[:, None] % count).astype(np.uint8)


class Halves:
    """The table of all configurations, whose rows and columns are the states of two halves of the nodes."""

    def __init__(self, count: int, nodes: int) -> None:
        """Lay out `count` states on so many nodes."""
        self.count = count
        self.split = (nodes + 1) // 2  # the first node of the columns
        while count ** (nodes - self.split) > MOST_COLUMNS:
            self.split += 1
        self.high = _digits(count, self.split)
        self.low = _digits(count, nodes - self.split)
        self.shape = self.high.shape[1], self.low.shape[1]
        self.places = count ** np.arange(nodes)[::-1]

    def states_of(self, node: int) -> NDArray:
        """Give the node's state in each configuration, in a shape that broadcasts to the table."""
        if node < self.split:
            return self.high[node][:, None]
        return self.low[node - self.split][None]

    def sums(self, terms: NDArray) -> tuple[NDArray, NDArray]:
        """Sum terms[node, its state] over the nodes of each row, and over those of each column."""
        of_rows = np.take_along_axis(terms[: self.split], self.high, axis=1).sum(axis=0)
        of_columns = np.take_along_axis(terms[self.split :], self.low, axis=1).sum(axis=0)
        return of_rows.astype(terms.dtype), of_columns.astype(terms.dtype)

    def total(self, terms: NDArray) -> NDArray:
        """Sum terms[node, its state] over all nodes, for each configuration."""
        return np.add.outer(*self.sums(terms)).ravel()

    def totals_of(self, state: int, nodes: NDArray | slice = slice(None)) -> NDArray:
        """Count those of these nodes that are in the state, for each configuration."""
        terms = np.zeros((len(self.places), self.count), np.uint8)
        terms[nodes, state] = 1
        return self.total(terms)

    def configurations(self, numbers: NDArray) -> NDArray:
        """Write these configurations out, as [configuration, node]."""
        rows, columns = np.divmod(numbers, self.shape[1])
        return np.hstack([self.high.T[rows], self.low.T[columns]])

    def absent(self, numbers: NDArray) -> NDArray:
        """Give each of these configurations a bit for each state that no node is in."""
        rows, columns = np.divmod(numbers, self.shape[1])
        in_row, in_column = (np.bitwise_or.reduce(1 << half, axis=0) for half in (self.high, self.low))
        return (in_row[rows] | in_column[columns]) ^ (2**self.count - 1)

    def profiles(self, p: Array) -> Array:
        """Marginalise a distribution over all configurations, to the chances of [state, node]."""
        table = p.reshape(self.shape)
        states = np.arange(self.count)[:, None, None]
        return np.hstack(
            [(self.high == states) @ table.sum(axis=1), (self.low == states) @ table.sum(axis=0)]
        )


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
