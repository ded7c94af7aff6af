"""The rates between the configurations of a small graph, applied with no matrix.

A *term* is one change of one or two nodes. Where they have the states before it, its rate is a sum over the
other nodes, or is looked up by such a sum. Either way it is a number of the row plus one of the column.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.exact.graphs.halves import Halves, around_of
from dkqs.numerics.jit import SUMS, kernel
from dkqs.numerics.threads import map_parts
from dkqs.rules.graph_entries import FIRST_COUNT, Entry
from dkqs.rules.graph_rates import GraphRates
from dkqs.rules.lattice_processes import BACKGROUND

Sites = tuple[tuple[int, int, int], ...]  # nodes, with their states before and after
ABSENT = -1.0  # as the number of a row that lacks the states before
NO_TABLE = -1
MOST_CODES = 2**20
PARTS = 16  # of the rows, which threads share
THREADED_ABOVE = 2**16  # configurations; fewer take less time than handing them to threads


class RateTerms(NamedTuple):
    of_rows: Array  # [row, term]
    of_columns: Array  # [term, column], which is 0 where the states before are lacking
    is_there: Array  # [term, column]: 1 where they are not
    shifts: NDArray  # [term, of the row and of the column]
    table_starts: NDArray  # of each term
    tables: Array


class RateTerm(NamedTuple):
    sites: Sites
    summands: Array  # [node, its state]
    table: Array | None = None  # by the sum; without it, the sum is the rate


def _occasions(rates: GraphRates, entry: Entry, is_free: NDArray) -> Iterator[tuple[Sites, int | None]]:
    """Yield each node or arc at which the entry can happen, with the arc's number.

    A node that is not free takes part only if it is in the background and stays there.
    """
    nodes, arcs = rates.occasions(entry)
    ends = np.array([nodes, rates.graph.forward.targets] if entry.is_pair else [nodes])
    is_bystander = np.add(entry.before, entry.after) == BACKGROUND
    for index in np.flatnonzero((is_free[ends] | is_bystander[:, None]).all(axis=0)).tolist():
        sites = zip(ends[:, index].tolist(), entry.before, entry.after, strict=True)
        yield tuple(sites), None if arcs is None else index


def _by_counts(rates: GraphRates, entry: Entry, sites: Sites, arc: int | None) -> RateTerm:
    """Make the term of an entry that counts neighbours, whose sum has those counts as its digits."""
    starts, targets, _ = rates.graph.forward
    node = sites[0][0]
    neighbours = targets[starts[node] : starts[node + 1]]
    k = len(neighbours)
    states = len(rates.process.states)
    told = entry.counted[: states - 1]  # if all are counted, the last follows from the others
    if (k + 1) ** len(told) > MOST_CODES:
        raise ValueError(f"the counts of {len(told)} states among {k} neighbours make too large a table")
    counts = np.zeros((states, (k + 1) ** len(told)), int)
    counts[told] = np.indices((k + 1,) * len(told)).reshape(len(told), -1)
    rest = [state for state in range(states) if state not in told]
    counts[rest] = k - counts.sum(axis=0)
    can_occur = counts[rest[0]] >= 0
    if entry.is_pair:
        can_occur &= counts[entry.before[1]] > 0
    table = np.zeros(len(can_occur))
    table[can_occur] = rates.values(entry, node, arc, dict(enumerate(counts[:, can_occur], FIRST_COUNT)))
    summands = np.zeros((rates.graph.size, states))
    summands[neighbours[:, None], told] = (k + 1) ** np.arange(len(told))[::-1]
    return RateTerm(sites, summands, table)


def _by_states(rates: GraphRates, entry: Entry, sites: Sites, arc: int | None, is_free: NDArray) -> RateTerm:
    """Make the term of an entry that tells neighbours apart, whose sum has their states as its digits."""
    starts, targets, _ = rates.graph.forward
    node = sites[0][0]
    is_near = np.zeros(len(is_free), bool)
    is_near[targets[starts[node] : starts[node + 1]]] = True
    states = len(rates.process.states)
    k = np.count_nonzero(is_near & is_free)
    if states**k > MOST_CODES:
        raise ValueError(
            f"{entry.key!r}: a sum over {k} neighbours makes too large a table; "
            "an entry of two sites needs none"
        )
    near = Halves(states, is_near & is_free)
    fits = np.ones(near.shape, bool)
    for site, before, _ in sites:
        fits &= (near.states_of(site) == before) | ~is_near[site]
    can_occur = fits.ravel()
    around = {place: values[can_occur] for place, values in around_of(rates, near, node).items()}
    table = np.zeros(len(can_occur))
    table[can_occur] = rates.values(entry, node, arc, around)
    return RateTerm(sites, np.outer(near.places, np.arange(states)).astype(float), table)


def _all_terms(rates: GraphRates, is_free: NDArray) -> list[RateTerm]:
    """List the terms.

    All that make the same change at a constant rate are one, as a node's infections are.
    """
    process = rates.process
    sums: dict[Sites, Array] = defaultdict(lambda: np.zeros((rates.graph.size, len(process.states))))
    looked_up = []
    for entry in process.entries:
        for sites, arc in _occasions(rates, entry, is_free):
            if entry.summed:
                looked_up.append(_by_states(rates, entry, sites, arc, is_free))
            elif entry.counted:
                looked_up.append(_by_counts(rates, entry, sites, arc))
            else:
                changed = tuple(sorted(site for site in sites if site[1] != site[2]))
                node, state, _ = next((site for site in sites if site not in changed), sites[0])
                sums[changed][node, state] += rates.values(entry, sites[0][0], arc)
    return [RateTerm(sites, summands) for sites, summands in sums.items()] + looked_up


def terms_of(rates: GraphRates, halves: Halves) -> RateTerms:
    """Pack the terms into the arrays that the kernel reads."""
    listed = _all_terms(rates, halves.is_free)
    rows, columns = halves.shape
    terms = RateTerms(
        np.empty((rows, len(listed))),
        np.empty((len(listed), columns)),
        np.empty((len(listed), columns)),
        np.zeros((len(listed), 2), np.int64),
        np.full(len(listed), NO_TABLE),
        np.concatenate([[0.0], *(term.table for term in listed if term.table is not None)]),
    )
    filled = 1
    for index, (sites, summands, table) in enumerate(listed):
        misfits = np.zeros(summands.shape)
        for node, before, after in sites:
            misfits[node] = np.arange(halves.count) != before
            is_low = node in halves.column_nodes
            terms.shifts[index, int(is_low)] += (
                (after - before) * halves.places[node] // (1 if is_low else columns)
            )
        row_misfits, column_misfits = halves.sums(misfits)
        of_rows, of_columns = halves.sums(summands)
        terms.of_rows[:, index] = np.where(row_misfits, ABSENT, of_rows)
        terms.is_there[index] = column_misfits == 0
        terms.of_columns[index] = of_columns * terms.is_there[index]
        if table is not None:
            terms.table_starts[index] = filled
            filled += len(table)
    return terms


@kernel(fastmath=SUMS, _nrt=False)
def _add_term(terms: RateTerms, term: int, of_row: float, first: int, x: Array, image: Array) -> None:
    """Add one term's flow to a row of the image, for the columns from `first` on."""
    of_columns = terms.of_columns[term, first:]
    is_there = terms.is_there[term, first:]
    if terms.table_starts[term] == NO_TABLE:
        for at in range(len(image)):
            image[at] += (of_columns[at] + is_there[at] * of_row) * x[at]
        return
    table = terms.tables[terms.table_starts[term] + int(of_row) :]
    for at in range(len(image)):
        image[at] += is_there[at] * table[np.uint32(of_columns[at])] * x[at]


@kernel(_nrt=False)
def _apply(terms: RateTerms, x: Array, image: Array, is_forward: bool, first_row: int, stop_row: int) -> None:
    rows, columns = x.shape
    for row in range(first_row, stop_row):
        for column in range(columns):
            image[row, column] = 0.0
        for term in range(len(terms.shifts)):
            row_shift = terms.shifts[term, 0]
            shift = terms.shifts[term, 1]
            source = row - row_shift if is_forward else row
            if not 0 <= source < rows or terms.of_rows[source, term] == ABSENT:
                continue
            of_row = terms.of_rows[source, term]
            first = max(0, -shift)
            stop = min(columns, columns - shift)
            if is_forward:
                _add_term(
                    terms,
                    term,
                    of_row,
                    first,
                    x[source, first:stop],
                    image[row, first + shift : stop + shift],
                )
            else:
                _add_term(
                    terms, term, of_row, first, x[row + row_shift, first + shift :], image[row, first:stop]
                )


def applied(terms: RateTerms, x: Array, is_forward: bool) -> Array:
    """Apply the rates to x.

    Forward, that is the flow into each configuration; backward, the sum of x over all moves from each.
    """
    table = x.reshape(len(terms.of_rows), -1)
    image = np.empty(table.shape)
    parts = PARTS if x.size > THREADED_ABOVE else 1
    edges = np.arange(parts + 1) * len(table) // parts
    map_parts(
        lambda part: _apply(terms, table, image, is_forward, *edges[part : part + 2]), range(parts), parts > 1
    )
    return image.ravel()
