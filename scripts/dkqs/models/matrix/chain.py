"""A listed chain as a generator. In discrete time that is W - 1, whose times are numbers of steps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.numerics import banded
from dkqs.numerics.chain import shares_of
from dkqs.numerics.dissection import Dissection, dissection_of_graph
from dkqs.numerics.multifrontal_gth import MultifrontalResolvent
from dkqs.numerics.sparse_chain import MOST_GIGABYTES, PLAIN_DEPTH, SparseChain
from dkqs.numerics.sparse_modes import LEAST_DECAY

MOST_BAND_WORK = 2e10  # states times the squared width of their band, which in logarithms take five minutes
MOST_BAND_ENTRIES = 2e8  # which take 5 GB
SMOOTHINGS = 3  # of a random vector, after which the slowest modes prevail in it


class Band(NamedTuple):
    """A chain in an order that keeps its moves short, for the elimination in logarithms."""

    order: NDArray
    moves: sparse.coo_array
    exits: Array


class ListedChain(SparseChain):
    """The states that have not ended. `to_ends` has their rates [way to end, state]."""

    def __init__(self, moves: sparse.sparray, to_ends: sparse.sparray, ways: list[str], leak: Array) -> None:
        self._moves = sparse.coo_array(moves)
        self.to_ends = sparse.csr_array(to_ends)
        self.ways = ways
        self.ending = self.to_ends.sum(axis=0)
        self.leak = leak
        self.leaving = self.moves.sum(axis=0) + self.ending + leak

    @property
    def moves(self) -> sparse.coo_array:
        return self._moves

    def part(self, kept: NDArray) -> "ListedChain":
        is_left_out = np.ones(len(self))
        is_left_out[kept] = 0
        from_kept = self.moves.tocsr()[:, kept]
        return ListedChain(
            from_kept[kept], self.to_ends[:, kept], self.ways, self.leak[kept] + is_left_out @ from_kept
        )

    def plan_of(self, moves: sparse.coo_array) -> Dissection:
        if (plan := dissection_of_graph(moves, MOST_GIGABYTES)) is None:
            raise ValueError(
                f"the elimination of these {len(self):,} states would take over {MOST_GIGABYTES} GB, since "
                "each is only a few moves from too many others"
            )
        return plan

    def slow_mode(self, p: Array) -> complex:
        """Estimate the rate by how fast a smooth function of the states changes, beside its variance."""
        usual = float(p @ self.leaving)
        smooth = np.random.default_rng(0).normal(size=len(self))
        resolvent = MultifrontalResolvent(self.plan, self.ending + self.leak + 1e-9 * usual)
        for _ in range(SMOOTHINGS):
            smooth = resolvent(smooth - p @ smooth, adjoint=True)
            smooth /= np.abs(smooth).max()
        targets, sources = self.moves.coords
        change = (p[sources] * self.moves.data) @ (smooth[targets] - smooth[sources]) ** 2 / 2
        return np.fmax(change / (p @ (smooth - p @ smooth) ** 2), 1e-9 * usual)

    def shares_of_endings(self, log_p: Array) -> dict[str, float]:
        """Split the flux from that distribution among the ways to end, the largest first."""
        rates = self.to_ends.tocoo()
        log_flux = np.full(len(self.ways), -np.inf)
        np.logaddexp.at(log_flux, rates.row, log_p[rates.col] + np.log(rates.data))
        return shares_of(dict(zip(self.ways, log_flux, strict=True)))

    def band(self) -> Band:
        """Order the states for a lifetime that is too long for plain numbers."""
        order = reverse_cuthill_mckee(sparse.csr_array(self.moves + self.moves.T), symmetric_mode=True)
        moves = sparse.coo_array(self.moves.tocsr()[order][:, order])
        width = float(np.abs(moves.row - moves.col).max(initial=1))
        if len(self) * width**2 > MOST_BAND_WORK or len(self) * width > MOST_BAND_ENTRIES:
            raise ConvergenceError(
                f"ln of the lifetime is over {PLAIN_DEPTH}, which needs logarithms, and for those "
                f"{len(self):,} states with moves across {width:,.0f} of them are too many"
            )
        return Band(order, moves, (self.ending + self.leak)[order])

    def log_times(self, start: int) -> Array:
        """Compute ln of the mean time that is spent in each state, from one. All must be able to end."""
        resolvent = MultifrontalResolvent(self.plan, self.ending + self.leak + LEAST_DECAY)
        if np.log(resolvent(np.ones(len(self)), adjoint=True).max()) < PLAIN_DEPTH:
            return np.log(resolvent(np.eye(1, len(self), start)[0]))
        order, moves, exits = self.band()
        places = np.argsort(order)
        return banded.log_times(moves, exits, int(places[start]))[places]
