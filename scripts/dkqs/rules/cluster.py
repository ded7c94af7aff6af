"""The n-site cluster approximation of a lattice rule.

Its state is the probability of each pattern of n sites. Longer ones follow from the closure
P(s_1 ... s_n+1) = P(s_1 ... s_n) P(s_2 ... s_n+1) / P(s_2 ... s_n).
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.rules.processes import Automaton, Lattice, Pattern, Reactions

MAX_SITES = 16
DILUTE = 1e-30  # a density at which every term but the linear one is below rounding
EXTINCT, FAINT = 1e-9, 1e-3  # densities
MEMORY = 12  # earlier iterates that Anderson's acceleration combines
NEAR = 1e-2  # a relative change in a round, below which extrapolation is safe
MAX_ROUNDS = 4000
Map = Callable[[Array], Array]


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
    n, reach = _width(P), process.parents - 1
    chances = np.array(process.chances).reshape(2, -1, 1)
    table = np.array([1 - chances, chances])  # [new site, first parent, the other parents, 1]
    x = _on_sites(P, n + reach)
    for site in range(n):
        old = x.reshape(2**site, 1, 2, 2**reach, -1)
        x = old[:, :, 0] * table[:, 0] + old[:, :, 1] * table[:, 1]
    return x.reshape(2**n, -1).sum(axis=1)


def _continuous_step(process: Reactions, P: Array) -> Array:
    """One of Euler's steps, short enough that no probability turns negative."""
    n = _width(P)
    longer = {count: _on_sites(P, count) for count in range(n, n + process.width)}
    fastest = sum(
        max(r.rate for r in process.reactions if r.before == before)
        for before in {r.before for r in process.reactions}
    )
    new = P.copy()
    for before, after, rate in process.reactions:
        width = before.width
        for start in range(1 - width, n):
            # The part of the pattern that lies inside the cluster, and the sites of the cluster round it.
            first, stop = max(0, start), min(n, start + width)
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


def _step(process: Lattice) -> Map:
    if isinstance(process, Reactions):
        return lambda P: _continuous_step(process, P) if process.reactions else P
    assert isinstance(process, Automaton)
    return lambda P: _parallel_step(process, P)


def _leap(images: list[Array], changes: list[Array]) -> Array:
    """Anderson's extrapolation from the last image, shortened so that no probability falls by over a half."""
    weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-12)[0]
    leap, image = -weights @ np.diff(images, axis=0), images[-1]
    is_limiting = (leap < 0) & (image > 1e-14 * image.max())
    room = np.min(image[is_limiting] / -leap[is_limiting], initial=np.inf)
    return np.maximum(min(1, room / 2) * leap, -image / 2)


def _fixed_point(
    step: Map, x: Array, stride: int, tol: float, activity: Callable[[Array], float] | None
) -> Array:
    """By rounds of `stride` steps. It also ends if the `activity` dies out."""
    images: list[Array] = []
    changes: list[Array] = []
    for _ in range(MAX_ROUNDS):
        image = x
        for _ in range(stride):
            image = (image + step(image)) / 2  # the mean damps a cycle, whose average is wanted
        change = np.abs(image - x).sum() / (np.abs(image[1:]).sum() + 1e-300)
        if change < tol or (activity and activity(image) < EXTINCT):
            return image
        images, changes = [*images[-MEMORY:], image], [*changes[-MEMORY:], image - x]
        leap = _leap(images, changes) if len(images) > 2 and change < NEAR else 0
        # A leap against the flow heads for an unstable fixed point, such as the absorbing state.
        if (
            activity
            and activity(image + leap) < min(activity(image), activity(x))
            and activity(image) > activity(x)
        ):
            leap = 0
        x = image + leap
    raise ConvergenceError("the cluster approximation does not settle here; it may oscillate, or be critical")


def _stride(process: Lattice, n: int) -> int:
    """Steps that span a fair part of a relaxation."""
    return n * (4 if isinstance(process, Reactions) else 1)


def _product(density: float, n: int) -> Array:
    ones = np.bitwise_count(np.arange(2**n)).astype(int)
    return density**ones * (1 - density) ** (n - ones)


def _activity(P: Array, pattern: Pattern) -> float:
    return float(_on_sites(P, pattern.width)[pattern.bits])


def dilute_growth(process: Lattice, n: int, start: Array | None = None) -> tuple[float, Array]:
    """The relative growth in a step of a vanishing density round the empty state, and the shape that it
    takes.
    """
    step = _step(process)

    def grown(shape: Array) -> Array:
        return np.append(0, step(np.append(1, DILUTE * shape[1:]))[1:] / DILUTE)

    def normalised(shape: Array) -> Array:
        image = grown(shape)
        return image / (image.sum() or 1)

    if start is None:
        start = np.append(0, _product(0.5, n)[1:])
        start[2 ** np.arange(n)] += 0.5 / n
    shape = _fixed_point(normalised, start / start.sum(), _stride(process, n), 1e-11, None)
    return float(grown(shape).sum() / shape.sum() - 1), shape


def stationary_state(process: Lattice, n: int, start: Array | None = None) -> Array:
    """The state that a dense random start settles in."""
    step = _step(process)

    def normalised(P: Array) -> Array:
        image = step(P)
        return image / image.sum()

    P = _product(0.5 if not process.restless[-1] else 0.9, n) if start is None else start
    return _fixed_point(normalised, P, _stride(process, n), 1e-12, lambda P: _activity(P, process.activity))


def density(process: Lattice, n: int) -> float:
    found = _activity(stationary_state(process, n), process.activity)
    return found if found >= EXTINCT else 0.0


def _bracket(is_active: Callable[[float], bool], values: Array) -> tuple[float, float]:
    """The first two neighbours between which the phase changes, the absorbing one first."""
    before = None
    for value in values:
        phase = is_active(value)
        if before is not None and phase != before[1]:
            return (before[0], value) if phase else (value, before[0])
        before = value, phase
    phase_name = "active" if before and before[1] else "absorbing"
    raise ValueError(
        f"there is no transition from {values[0]:g} to {values[-1]:g}: it is {phase_name} throughout"
    )


def _threshold_of_growth(at: Callable[[float], Lattice], n: int, values: Array) -> float:
    shape = None

    def growth(value: float) -> float:
        nonlocal shape
        found, settled = dilute_growth(at(value), n, shape)
        shape = settled if found > -0.01 else None  # that of a fast decay has lost the patterns of a cluster
        return found

    return brentq(growth, *_bracket(lambda value: growth(value) > 1e-13, values), xtol=1e-11)


def _threshold_of_density(at: Callable[[float], Lattice], n: int, values: Array) -> float:
    """With many absorbing states, what is left of the activity's own past matters, so the density is followed
    to 0.
    """
    absorbing, active = _bracket(lambda value: density(at(value), n) > 0, values)
    for _ in range(3):
        middle = (absorbing + active) / 2
        absorbing, active = (absorbing, middle) if density(at(middle), n) > FAINT else (middle, active)
    path: list[tuple[float, float]] = []
    state, value, estimate = None, 2 * active - absorbing, np.inf
    for _ in range(40):
        process = at(value)
        settled = stationary_state(process, n, state)
        if (found := _activity(settled, process.activity)) < EXTINCT:
            value = (value + path[-1][1]) / 2 if path else active
            continue
        state, path = settled, [*path[-4:], (found, value)]
        if len(path) == 1:
            value = active if value != active else (active + absorbing) / 2
            continue
        densities, places = np.transpose(path)
        before, estimate = estimate, np.polynomial.Polynomial.fit(densities, places, len(path) - 1)(0)
        if abs(estimate - before) < 1e-7 * abs(estimate):
            return float(estimate)
        value = (value + estimate) / 2
    raise ConvergenceError("the density does not fall smoothly to 0; the transition may be discontinuous")


def threshold(at: Callable[[float], Lattice], n: int, values: Array) -> float:
    """The parameter at which activity first lasts.

    `at` gives the process, and `values` are searched in order.
    """
    typical = at(values[len(values) // 2])
    is_simple = not typical.restless[0] and not typical.absorbs_patterns
    return (_threshold_of_growth if is_simple else _threshold_of_density)(at, n, values)
