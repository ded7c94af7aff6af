"""The n-site cluster approximation of a lattice rule (ben-Avraham and Köhler, Phys. Rev. A 45, 8358, 1992).

Its state is the probability of each pattern of n sites. Longer ones follow from the closure
P(s_1 ... s_n+1) = P(s_1 ... s_n) P(s_2 ... s_n+1) / P(s_2 ... s_n). Other lattices than the ring have their
steps in `pairs`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.pairs import Neighbourhoods, TwoStates, neighbourhoods
from dkqs.rules.processes import WIDEST, Automaton, OnSites, Pattern, Reactions

MAX_SITES = 16
DILUTE = 1e-30  # a density at which every term but the linear one is below rounding
EXTINCT = 1e-9  # a density that counts as 0; a fixed point is not known much better
MEMORY = 12  # earlier iterates that Anderson's acceleration combines
NEAR = 1e-2  # a relative change in a round, below which extrapolation is safe
MAX_ROUNDS = 4000
SHAPE_TOL = 1e-11  # the change of a dilute shape in a round, which leaves a threshold some ten digits
Map = Callable[[Array], Array]


def for_clusters(process: OnSites, n: int) -> TwoStates:
    """Put a process in the form for clusters of n sites. Raise ValueError if it has none."""
    if isinstance(process, LatticeProcess):
        return neighbourhoods(process, n)
    return process


def _width(P: Array) -> int:
    return len(P).bit_length() - 1


def _on_sites(P: Array, count: int) -> Array:
    """The distribution of so many sites, by a marginal or by the closure."""
    if count <= _width(P):
        return P.reshape(2**count, -1).sum(axis=1)
    pairs = P.reshape(-1, 2)
    given = pairs.sum(axis=1, keepdims=True)
    next_site = np.divide(pairs, given, out=np.zeros_like(pairs), where=given > 0)
    while _width(P) < count:
        P = (P.reshape(-1, len(next_site), 1) * next_site).ravel()
    return P


def _parallel_step(process: Automaton, P: Array) -> Array:
    n = _width(P)
    reach = process.parents - 1
    chances = np.array(process.chances).reshape(2, -1, 1)
    table = np.array([1 - chances, chances])  # [new site, first parent, the other parents, 1]
    x = _on_sites(P, n + reach)
    for site in range(n):
        old = x.reshape(2**site, 1, 2, 2**reach, -1)
        x = old[:, :, 0] * table[:, 0] + old[:, :, 1] * table[:, 1]
    return x.reshape(2**n, -1).sum(axis=1)


def _continuous_step(process: Reactions, P: Array) -> Array:
    """Take one of Euler's steps, short enough that no probability turns negative."""
    n = _width(P)
    longer = {count: _on_sites(P, count) for count in range(n, n + process.width)}
    fastest = 0.0
    for pattern in {reaction.before for reaction in process.reactions}:
        fastest += max(reaction.rate for reaction in process.reactions if reaction.before == pattern)
    new = P.copy()
    for before, after, rate in process.reactions:
        width = before.width
        for start in range(1 - width, n):
            # The part of the pattern that lies inside the cluster, and the sites of the cluster round it.
            first = max(0, start)
            stop = min(n, start + width)
            inside_before, inside_after = (
                int(str(one)[first - start : stop - start], 2) for one in (before, after)
            )
            if inside_before != inside_after:
                joint = longer[max(n, start + width) - min(0, start)].reshape(2**first, 2**width, -1)
                flow = rate / (fastest * (n + process.width)) * joint[:, before.bits]
                view = new.reshape(2**first, 2 ** (stop - first), -1)
                view[:, inside_before] -= flow
                view[:, inside_after] += flow
    return new


def _step(process: TwoStates) -> Map:
    if isinstance(process, Neighbourhoods):
        return process.step
    step: Callable[..., Array] = _continuous_step if process.is_continuous else _parallel_step
    return partial(step, process)


def _anderson_correction(images: list[Array], changes: list[Array]) -> Array:
    """Extrapolate by Anderson's method (J.

    ACM 12, 547, 1965), so that no probability falls by over a half.
    """
    weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-12)[0]
    correction = -weights @ np.diff(images, axis=0)
    image = images[-1]
    is_limiting = (correction < -image / 2) & (image > 1e-14 * image.max())
    room = np.min(image[is_limiting] / -correction[is_limiting], initial=np.inf)
    return np.maximum(min(1, room / 2) * correction, -image / 2)


def _fixed_point(
    step: Map, x: Array, stride: int, tol: float, activity: Callable[[Array], float] | None
) -> Array:
    """Iterate to a fixed point in rounds of `stride` steps, or until the `activity` dies out."""
    images: list[Array] = []
    changes: list[Array] = []
    for _ in range(MAX_ROUNDS):
        image = x
        for _ in range(stride):
            image = (image + step(image)) / 2  # the mean damps a cycle, whose average is wanted
        change = np.abs(image - x).sum() / (np.abs(image[1:]).sum() + 1e-300)
        if change < tol or (activity and activity(image) < EXTINCT):
            return image
        images = [*images[-MEMORY:], image]
        changes = [*changes[-MEMORY:], image - x]
        extrapolated = image
        if len(images) > 2 and change < NEAR:
            extrapolated = image + _anderson_correction(images, changes)
        # An extrapolation against the flow heads for an unstable fixed point, such as the absorbing state.
        if activity and activity(extrapolated) < activity(x) < activity(image):
            extrapolated = image
        x = extrapolated
    raise ConvergenceError("the cluster approximation does not settle here; it may oscillate, or be critical")


def _stride(process: TwoStates, n: int) -> int:
    """Choose a number of steps that spans a fair part of a relaxation."""
    return 4 * n if process.is_continuous else n


def _product(density: float, n: int) -> Array:
    ones = np.bitwise_count(np.arange(2**n)).astype(int)
    return density**ones * (1 - density) ** (n - ones)


def _activity(P: Array, pattern: Pattern) -> float:
    return float(_on_sites(P, pattern.width)[pattern.bits])


def restlessness(process: TwoStates, P: Array) -> float:
    """The density of places that can change, which is 0 in every absorbing state, whatever N counts."""
    if isinstance(process, Neighbourhoods):
        return process.restlessness(P)
    return float(_on_sites(P, WIDEST)[process.restless].sum())


def _mixed_shape(n: int) -> Array:
    """A start for `dilute_growth` that has every pattern, and many lone sites."""
    shape = np.append(0, _product(0.5, n)[1:])
    shape[2 ** np.arange(n)] += 0.5 / n
    return shape / shape.sum()


def dilute_growth(
    process: TwoStates, n: int, start: Array | None = None, share: float = DILUTE
) -> tuple[float, Array]:
    """The relative growth in a step of a small density round the empty state, and the shape that it takes.

    The clusters that are not empty are held at this `share` of all.
    """
    step = _step(process)

    def grown(shape: Array) -> Array:
        return np.append(0, step(np.append(1 - share, share * shape[1:]))[1:] / share)

    def normalised(shape: Array) -> Array:
        image = grown(shape)
        return image / (image.sum() or 1)

    if start is None:
        start = _mixed_shape(n)
    shape = _fixed_point(normalised, start / start.sum(), _stride(process, n), SHAPE_TOL, None)
    # By the density of sites, the growth is exactly 0 where that is conserved, even in an unsettled shape.
    ones = np.bitwise_count(np.arange(2**n))
    before = ones @ shape
    if before == 0:
        return -1.0, shape
    return float(ones @ grown(shape) / before - 1), shape


def stationary_state(process: TwoStates, n: int, start: Array | None = None) -> Array:
    """The state that a dense random start settles in."""
    step = _step(process)

    def normalised(P: Array) -> Array:
        image = step(P)
        return image / image.sum()

    if start is None:
        start = _product(0.5 if process.full_absorbs else 0.9, n)
    return _fixed_point(normalised, start, _stride(process, n), 1e-12, lambda P: restlessness(process, P))


def density(process: TwoStates, n: int) -> float:
    """Compute the stationary density of the pattern that N counts, with clusters of n sites."""
    if process.full_absorbs and not process.empty_absorbs:
        process = process.exchanged()  # for changes are judged against the clusters that are not empty
    state = stationary_state(process, n)
    found = _activity(state, process.activity)
    if found > 1 - EXTINCT:
        return 1.0
    return found if found >= EXTINCT else 0.0
