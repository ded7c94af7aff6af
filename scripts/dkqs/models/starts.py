"""What the argument `initial` of `evolve` means for a lattice rule, in every model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.arrays import Array
from dkqs.cautions import caution
from dkqs.models.records import record_of_all, seed_of
from dkqs.numerics.evolution import StartingSites, as_distribution
from dkqs.rules.processes import General, Pattern


def seed(activity: Pattern, L: int) -> StartingSites:
    """Lay the pattern alone on an empty ring, or on a full one if it has no 1."""
    sites = np.full(L, not activity.bits)
    sites[: activity.width] = activity.states[:L]
    return StartingSites(sites)


def read_start(initial: ArrayLike, L: int, activity: Pattern | None) -> StartingSites | ArrayLike:
    """Read one configuration, or return `initial` as it is. A model without seeds has no `activity`."""
    try:
        given = np.asarray(initial, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("initial must be one N, the L sites as 0 and 1, or a distribution of N") from None
    if given.shape == (L,) and np.isin(given, (0, 1)).all():
        return StartingSites(given.astype(bool))
    if activity and given.ndim == 0 and given == 1:
        return seed(activity, L)
    return initial


def start_of_chain(initial: ArrayLike, L: int, activity: Pattern | None = None) -> StartingSites | ArrayLike:
    """Read a chain's start, which may be a distribution that ends early, and so looks like sites."""
    start = read_start(initial, L, activity)
    if (
        np.ndim(initial)
        and isinstance(start, StartingSites)
        and start.values.sum() == 1
        and start.values[2:].any()
    ):
        caution(
            "start_ambiguous",
            "initial has L entries, so it is taken as the sites, of which one is 1; "
            "a distribution over N = 0 ... L has one entry more",
        )
    return start


class Configuration(NamedTuple):
    """One start of a process in its general form."""

    record: NDArray


def _as_states(initial: Any, process: General) -> NDArray:
    """Turn names of states, or a row of them as one word, into numbers."""
    if isinstance(initial, np.ndarray) and initial.dtype.kind in "biuf":
        return initial
    try:
        given = np.asarray(initial)
        if given.dtype.kind != "U":
            return given.astype(float)
        names = "".join("".join(given.ravel()).split())
        return np.array(list(map(process.states.index, names)))
    except (TypeError, ValueError):
        raise ValueError(
            f"initial must be one N, a distribution of N, or the sites, each one of {process.states}"
        ) from None


def _by_names(initial: Mapping, process: General, names: list[str]) -> NDArray:
    """Read the states of some nodes. The others are in the background."""
    places = {name: place for place, name in enumerate(names)}
    states = np.zeros(len(places), np.uint8)
    for node, state in initial.items():
        if str(node) not in places:
            raise ValueError(f"initial: the graph, or the part that is taken, has no node {node!r}")
        if str(state) not in list(process.states):
            raise ValueError(f"initial: {state!r} is none of the states {process.states}")
        states[places[str(node)]] = process.states.index(str(state))
    return states


def _chosen(states: NDArray, process: General, L: int) -> Configuration:
    """Take the user's own states, unless one is at a site that can never have it."""
    sites = np.flatnonzero(states)
    for site in sites[~process.can_be(L)[states[sites], sites]][:1]:
        name, state = process.node_names(L)[site], process.states[states[site]]
        raise ValueError(
            f"initial: the node {name!r} can never become {state}, so it cannot start so; "
            f"initial = {len(states)} fills all sites that can"
        )
    return Configuration(record_of_all(states))


def read_lattice_start(initial: ArrayLike, process: General, L: int) -> Configuration | Array | None:
    """Read one configuration or a distribution of N; None for the random start of the rule's densities.

    Where sites differ, a seed is at any of them.
    """
    if isinstance(initial, Mapping) and (names := process.node_names(L)):
        return _chosen(_by_names(initial, process, names), process, L)
    sites = process.node_count(L)
    shape = process.shape(L)
    given = _as_states(initial, process)
    if given.shape in ((sites,), shape) and np.isin(given, range(len(process.states))).all():
        return _chosen(given.ravel().astype(np.uint8), process, L)
    is_default = given.ndim == 0 and given == 1
    if is_default and process.densities:
        return None
    if is_default and (process.start or process.has_like_sites or not process.counts_sites):
        return Configuration(seed_of(process, L))
    is_full = given.ndim == 0 and given == sites
    if is_full and len(process.activity) == 1 == len(set(process.activity[0])):
        state = process.activity[0][0]
        return Configuration(record_of_all(np.uint8(state) * process.can_be(L)[state]))
    if given.ndim > 1 or given.size > sites + 1 or (given.ndim and given.max(initial=0) > 1):
        raise ValueError(
            f"initial must be one N, a distribution over N = 0 ... {sites}, or the states of all sites, "
            f"in an array of the shape {shape}"
        )
    can_fill = process.can_be(L)[filling(process)].all()
    if not (process.counts_sites and can_fill) or process.is_counted.all():
        raise ValueError(
            f"N does not say how to fill the sites here, so initial must be 1, {sites}, or the sites"
        )
    room = int(np.count_nonzero(process.open_to(process.is_counted, L)))
    if is_full:
        return as_distribution(room, sites)
    p_N = as_distribution(given if given.ndim else given.item(), sites)
    if p_N[room + 1 :].any():
        raise ValueError(f"initial: only {room:,} sites can become active; initial = {sites} fills them all")
    return p_N


def filling(process: General) -> int:
    """The state of the other sites, in a start with N active ones: the first that N does not count."""
    return int(process.is_counted.argmin())
