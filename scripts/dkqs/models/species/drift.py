"""The rate equations of a reaction network. They say where to look, and never enter a result."""

import threading
import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import LSODA
from scipy.linalg import null_space, orth, solve_continuous_lyapunov

from dkqs.arrays import Array
from dkqs.errors import NoQSStateError
from dkqs.models.species.kinetics import (
    ALIVE,
    LARGEST_COUNT,
    Kinetics,
    ending_of,
    formula_at,
    kinetics_of,
    new_values,
    rate_at,
    size_at,
)
from dkqs.numerics.jit import kernel
from dkqs.rules.reaction_networks import ReactionNetwork

MOST_STEPS = 1500  # of a trajectory, which are some tens of cycles
AT_REST = 1e-9  # the net flow over the gross one
GUESSES, NEWTON_STEPS = 160, 60
ABSENT = 1e-6  # a count
SAME_POINT, NEAR_POINT = 1e-5, 0.1  # relative
SINGULAR = 1e-7  # the ratio of a Jacobian's least eigenvalue to its largest, on a line of fixed points
_ONE_THREAD = threading.Lock()  # at a time may change the filters of warnings


class FixedPoint(NamedTuple):
    counts: Array
    is_stable: bool
    holds: bool  # whether the process goes on there, and it is stable while the absent species stay so


class Landscape(NamedTuple):
    fixed_points: list[FixedPoint]
    wells: list[Array]  # where the population can stay: the fixed points that hold, and any point on a cycle


@kernel()
def _flows(kinetics: Kinetics, points: Array) -> Array:
    """Compute each rate times its size, as [point, reaction]. What is no rate counts as 0."""
    flows = np.zeros((len(points), len(kinetics.changes)))
    values = new_values(kinetics)
    for point, counts in enumerate(points):
        for species in range(len(counts)):
            values[species] = np.maximum(counts[species], 0.0)
        values[len(counts)] = formula_at(kinetics, 2 * len(kinetics.changes), values)
        for reaction in range(len(kinetics.changes)):
            rate = rate_at(kinetics, reaction, values)
            if rate > 0:
                flows[point, reaction] = rate * size_at(kinetics, reaction, values)
    return flows


def _is_at_rest(kinetics: Kinetics, points: Array) -> NDArray:
    flows = _flows(kinetics, points)
    return (np.abs(flows @ kinetics.changes) <= AT_REST * np.abs(flows) @ np.abs(kinetics.changes)).all(
        axis=1
    )


def _jacobians(kinetics: Kinetics, points: Array) -> tuple[Array, Array]:
    """The drifts, and their slopes as [point, species, along]."""
    count = points.shape[1]
    steps = 1e-7 * (1 + points)
    beside = points[:, None] + steps[:, None] * np.eye(count)
    drifts = _flows(kinetics, points) @ kinetics.changes
    further = (_flows(kinetics, beside.reshape(-1, count)) @ kinetics.changes).reshape(beside.shape)
    return drifts, ((further - drifts[:, None]) / steps[:, :, None]).transpose(0, 2, 1)


def _goes_on(kinetics: Kinetics, counts: Array) -> bool:
    return ending_of(kinetics, np.ceil(np.clip(counts, 0, LARGEST_COUNT) - ABSENT)) == ALIVE


def _trajectory_end(process: ReactionNetwork, kinetics: Kinetics, start: Array) -> Array:
    """Integrate the rate equations. Raise NoQSStateError if a count grows without bound."""
    solver = LSODA(
        lambda _, counts: _flows(kinetics, counts[None])[0] @ kinetics.changes, 0, start, 1e300, rtol=1e-5
    )
    for step in range(MOST_STEPS):
        counts = solver.y
        if solver.status != "running" or not np.isfinite(counts).all():
            break
        if counts.max() > LARGEST_COUNT and _goes_on(kinetics, counts):
            name = process.species[counts.argmax()]
            raise NoQSStateError(
                f"no QS distribution exists: {name} grows without bound, past {LARGEST_COUNT:,}. "
                "Add a reaction that limits it, or leave it out if it only counts events"
            )
        if step % 4 == 0 and (not _goes_on(kinetics, counts) or _is_at_rest(kinetics, counts[None])[0]):
            break
        solver.step()
    return np.clip(np.nan_to_num(solver.y), 0, LARGEST_COUNT)


def _roots(kinetics: Kinetics, start: Array, end: Array, scale: float) -> Array:
    """Find fixed points by Newton's method from many guesses, with the conserved totals of the start."""
    free = orth(kinetics.changes.T)
    conserved = null_space(kinetics.changes).T
    rng = np.random.default_rng(0)
    shape = GUESSES, len(start)
    points = scale * 10 ** rng.uniform(-2.5, 1.5, shape) * (rng.random(shape) > 0.2)
    # A constant of the rule may set another scale than L does, so half the guesses go up to any count.
    far = points[GUESSES // 2 :]
    far *= np.geomspace(1, LARGEST_COUNT / scale, len(far))[:, None] ** (rng.random(far.shape) > 0.3)
    points = np.minimum(points, kinetics.largest)
    points[0] = end
    for _ in range(NEWTON_STEPS):
        drifts, slopes = _jacobians(kinetics, points)
        rests = np.hstack([drifts @ free, (points - start) @ conserved.T])
        matrices = np.hstack([free.T @ slopes, np.tile(conserved, (GUESSES, 1, 1))])
        is_regular = np.abs(np.linalg.det(matrices)) > 0
        steps = np.linalg.solve(matrices[is_regular], rests[is_regular, :, None])[..., 0]
        points[is_regular] = np.clip(np.nan_to_num(points[is_regular] - steps), 0, kinetics.largest)
    points[points < ABSENT] = 0
    keeps_totals = np.abs((points - start) @ conserved.T).max(axis=1, initial=0) < SAME_POINT * scale
    return points[keeps_totals & _is_at_rest(kinetics, points)]


def _is_near(point: Array, others: list[Array], share: float) -> bool:
    return any((np.abs(point - other) <= share * (1 + other)).all() for other in others)


def _growth_rates(kinetics: Kinetics, counts: Array, is_present: NDArray) -> NDArray:
    """Compute the eigenvalues of the Jacobian, for small changes among the marked species."""
    is_within = ~kinetics.changes[:, ~is_present].any(axis=1)
    free = orth(kinetics.changes[is_within].T)
    return np.linalg.eigvals(free.T @ _jacobians(kinetics, counts[None])[1][0] @ free)


def _fixed_point(kinetics: Kinetics, counts: Array) -> FixedPoint | None:
    """Classify a fixed point, or return None if it lies on a line of them."""
    rates = _growth_rates(kinetics, counts, np.ones(len(counts), bool))
    least = SINGULAR * np.abs(rates).max()
    if not np.abs(rates).min() > least:
        return None
    holds = _goes_on(kinetics, counts) and (_growth_rates(kinetics, counts, counts > 0).real < -least).all()
    return FixedPoint(counts, bool((rates.real < -least).all()), bool(holds))


@lru_cache(maxsize=8)
def landscape_of(process: ReactionNetwork, L: int, start: tuple[int, ...]) -> Landscape:
    """Find the fixed points and the wells. Raise NoQSStateError if the population grows without bound."""
    kinetics = kinetics_of(process, L)
    first = np.array(start, float)
    # LSODA warns where it gives up, but any end will do.
    with _ONE_THREAD, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        end = _trajectory_end(process, kinetics, first)
        distinct: list[Array] = []
        for root in _roots(kinetics, first, end, max(L, *start, *end)):
            if not _is_near(root, distinct, SAME_POINT):
                distinct.append(root)
        fixed_points = list(filter(None, (_fixed_point(kinetics, root) for root in distinct)))
    wells = [point.counts for point in fixed_points if point.holds]
    if _goes_on(kinetics, end) and not _is_near(end, wells, NEAR_POINT):
        wells.append(np.where(end < ABSENT, 0, end))
    return Landscape(fixed_points, wells)


def covariance_at(kinetics: Kinetics, well: Array) -> Array:
    """Compute the covariances of the counts in a well, by the linear noise approximation; none on a cycle."""
    free = orth(kinetics.changes.T)
    slopes = free.T @ _jacobians(kinetics, well[None])[1][0] @ free
    if not _is_at_rest(kinetics, well[None])[0] or not (np.linalg.eigvals(slopes).real < 0).all():
        return np.zeros((0, 0))
    changes = kinetics.changes @ free
    noise = changes.T * np.abs(_flows(kinetics, well[None])[0]) @ changes
    return free @ solve_continuous_lyapunov(slopes, -noise) @ free.T


def widths_at(kinetics: Kinetics, well: Array) -> Array:
    """The standard deviations along those of a well's axes that no conserved total fixes."""
    variances = np.linalg.eigvalsh(covariance_at(kinetics, well))
    return np.sqrt(np.abs(variances[::-1][: np.linalg.matrix_rank(kinetics.changes)]))
