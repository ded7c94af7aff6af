"""Two species of which one is numerous and slow, as the susceptibles of a town are, and a short lifetime.

p is then smooth along that species, so only every so many of its counts are kept: the *nodes*. A move that
lands between nodes is shared among those around it by Lagrange's weights, which keep the first ORDER moments
of the jump. Some weights are negative, so p has only an absolute accuracy, and that serves only where the end
is no rare event. The box grows and the nodes get closer until the result stays.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import lapack
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from dkqs.arrays import Array
from dkqs.models.species.chain import RegionChain
from dkqs.models.species.drift import covariance_at
from dkqs.models.species.kinetics import ALIVE, Kinetics, ending_of
from dkqs.models.species.region import FIRST_ENDING
from dkqs.numerics import progress
from dkqs.numerics.sparse_modes import second_of
from dkqs.rules.reaction_networks import ReactionNetwork

ORDER = 16  # nodes that share a move; an even number damps the modes that alternate from node to node
ACCURACY = 1e-8  # of the last change, and of the leak over the rate of extinction
SMOOTH = 300  # the least standard deviation of the slow species, by the linear noise approximation
CLEAR = 2.2  # such deviations between its well and 0, where the nodes must end
NEAR_END = 4.5  # the same deviations from the well to the absence of the fast one; ln tau is then below 15
FIRST_WIDTH, FIRST_HEIGHT = 1.5, 5  # of the box on each side of the well, in those deviations
FIRST_NODES = 40
WIDER, CLOSER = 1.2, 1.3  # from round to round: the box, and the count of nodes once the box nearly holds p
NEARLY = 1e-3  # the leak then
MOST_ENTRIES = 8e8  # of the band, which take 6.4 GB
MODES = 8  # nearest to 0, among which the slowest is sought


class OnNodes(NamedTuple):
    """The QS state on a box of nodes. Each stands for the counts up to the next."""

    chain: RegionChain
    p: Array
    gamma: float
    gap: complex  # to the second mode
    leak: float  # over gamma
    residual: float

    @property
    def summary(self) -> Array:
        return np.log([self.gamma, *self.p @ self.chain.counts, *self.p @ self.chain.counts**2.0])


def slow_species(process: ReactionNetwork, kinetics: Kinetics, well: Array) -> int | None:
    """Find the species that may be put on nodes, if there is one."""
    if len(well) != 2 or np.linalg.matrix_rank(kinetics.changes) < 2 or not process.has_fixed_changes:
        return None
    deviations = np.sqrt(covariance_at(kinetics, well).diagonal())
    if not len(deviations):
        return None
    slow = int(well.argmax())
    fast = 1 - slow
    ends_without_fast = ending_of(kinetics, well * (np.arange(2) == slow)) != ALIVE
    is_short = ends_without_fast and well[fast] < NEAR_END * deviations[fast]
    is_watched = any(clause.condition.places - {fast} for clause in process.until)
    if (
        is_short
        and SMOOTH < deviations[slow] < well[slow] / CLEAR
        and process.activity.places == {fast}
        and not is_watched
    ):
        return slow
    return None


def _shares(jump: int, spacing: int) -> dict[int, float]:
    """Share a jump of the slow species among the nodes around its target, by their offsets."""
    if not jump % spacing:
        return {jump // spacing: 1.0}
    offsets = jump // spacing + 1 - ORDER // 2 + np.arange(ORDER)
    weights = BarycentricInterpolator(offsets, np.eye(ORDER), rng=0)(jump / spacing)
    return dict(zip(offsets.tolist(), weights, strict=True))


def _band(chain: RegionChain, slow: int, nodes: NDArray, reach: int) -> tuple[Array, Array]:
    """Write minus the generator as LAPACK takes a band, and give each state's rate of leaving the box."""
    states = np.arange(len(chain))
    band = np.zeros((3 * reach + 1, len(chain)), order="F")
    band[2 * reach] = chain.leaving
    leak = np.zeros(len(chain))
    for change, rates in zip(
        chain.kinetics.changes, (chain.rates * (chain.targets > FIRST_ENDING)).T, strict=True
    ):
        for offset, share in _shares(int(change[slow]), int(nodes[1] - nodes[0])).items():
            shift = change[1 - slow] * len(nodes) + offset
            node = states % len(nodes) + offset
            is_inside = (
                (node >= 0) & (node < len(nodes)) & (states + shift >= 0) & (states + shift < len(chain))
            )
            band[2 * reach + shift] -= share * rates * is_inside
            leak += share * rates * ~is_inside
    return band, leak


def _solved(chain: RegionChain, slow: int, nodes: NDArray, reach: int) -> OnNodes | None:
    band, leak = _band(chain, slow, nodes, reach)
    factors, pivots, _ = lapack.dgbtrf(band, reach, reach, overwrite_ab=True)

    def inverse(x: Array) -> Array:
        return lapack.dgbtrs(factors, reach, reach, x, pivots)[0]

    try:
        operator = LinearOperator((len(chain),) * 2, inverse, dtype=float)
        values, vectors = eigs(operator, MODES, v0=inverse(np.ones(len(chain))), tol=1e-11, maxiter=20)
    except ArpackError:
        return None
    first = vectors[:, (1 / values).real.argmin()]
    p = (first / first.sum()).real
    gamma = float(p @ chain.ending)
    if not gamma > 0:
        return None
    gap, error = second_of(1 / values, gamma + p @ leak)
    return OnNodes(chain, p, gamma, gap, float(abs(p @ leak) / gamma), error / float(p @ chain.leaving))


def on_nodes(
    process: ReactionNetwork, L: int, kinetics: Kinetics, well: Array, slow: int
) -> tuple[OnNodes, OnNodes] | None:
    """Refine until two rounds agree, and return them. Return None if memory or counts run out first."""
    fast = 1 - slow
    deviations = np.sqrt(covariance_at(kinetics, well).diagonal())
    width = FIRST_WIDTH * deviations[slow]
    height = FIRST_HEIGHT * deviations[fast]
    count = float(FIRST_NODES)
    earlier = None
    while True:
        lowest = max(round(well[slow] - width), kinetics.needs.max())
        spacing = math.ceil((well[slow] + width - lowest) / count)
        nodes = lowest + spacing * np.arange(round(count))
        rows = [
            row
            for row in range(round(well[fast] + height))
            if ending_of(kinetics, np.roll([well[slow], row], slow)) == ALIVE
        ]
        reach = len(nodes) * np.abs(kinetics.changes[:, fast]).max() + ORDER
        is_solid = rows and rows[-1] - rows[0] == len(rows) - 1
        if (
            3 * reach * len(nodes) * len(rows) > MOST_ENTRIES
            or not is_solid
            or spacing <= np.abs(kinetics.changes).max()
        ):
            return None
        progress.report("on %d nodes of %s", len(nodes), process.species[slow])
        counts = np.roll(
            np.column_stack([np.tile(nodes, len(rows)), np.repeat(rows, len(nodes))]), slow, axis=1
        )
        found = _solved(RegionChain(process, L, kinetics, counts.astype(np.int32)), slow, nodes, int(reach))
        if found is None:
            return None
        if earlier and max(found.leak, *np.abs(found.summary - earlier.summary)) < ACCURACY:
            return earlier, found
        earlier = found
        width *= WIDER
        height *= WIDER
        count *= CLOSER if found.leak < NEARLY else 1
