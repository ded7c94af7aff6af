"""The checked entry points of the library."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.cautions import Caution, collected, issue, keeps_cautions
from dkqs.checkpoints import apart, for_one_call, in_turn
from dkqs.errors import ConvergenceError
from dkqs.models.ending import extinction_at
from dkqs.models.finishing import finished, finished_in_time
from dkqs.models.model import Point, SharedTable
from dkqs.models.networks import account_of, cautions_of_graph, cautions_of_parts
from dkqs.models.realisations import (
    mean_of,
    realisations_of,
    require_something_drawn,
    with_its_graph,
    without_sites,
)
from dkqs.models.realisations_in_time import mean_in_time
from dkqs.models.registry import Options, get_model
from dkqs.models.scope import require_in_scope, require_solvable
from dkqs.models.species.extinction import Extinction
from dkqs.numerics import progress
from dkqs.numerics.evolution import Evolution
from dkqs.numerics.faults import in_our_words
from dkqs.numerics.result import Result
from dkqs.numerics.threads import serial_blas
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.networks import GraphFamily, GraphLike, Network, as_space
from dkqs.rules.shipped import RuleLike, as_rule
from dkqs.rules.spaces import LatticeLike
from dkqs.settings import nearest, suggests_keywords

KEYWORDS = (
    "rule",
    "parameters",
    "lattice",
    "graph",
    "realisations",
    "realisation",
    "gamma_table",
    "checkpoints",
    "initial",
    "times",
    "runs",
    *PARAMETERS,
)
FULL = "full"  # as a start
Value = TypeVar("Value")
Parameters = Mapping[str, float] | None


def whole_number(name: str, value: Any, least: int) -> int:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= float(value) and value % 1 == 0):
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def _point(
    model: str,
    L: Any,
    shorthand: tuple,
    rule: RuleLike | None,
    parameters: Parameters,
    options: Mapping[str, Any],
    lattice: LatticeLike | None = None,
    graph: GraphLike = None,
) -> Point:
    options = dict(options)
    realisations = whole_number("realisations", options.pop("realisations", 1), 1)
    realisation = whole_number("realisation", options.pop("realisation", 0), 0)
    for name in options.keys() - Options.model_fields.keys():
        raise ValueError(
            f"unknown keyword {name!r}; "
            f"the nearest one is {nearest(name, [*Options.model_fields, *KEYWORDS])!r}"
        )
    given = Options(**options).model_dump(exclude_unset=True)
    entry = get_model(model)
    own = as_rule(rule)
    space = own.seen_in(as_space(lattice, graph))
    require_something_drawn(own, space, realisations, realisation)
    size = whole_number("L", own.size_in(space, L), 2)
    named = dict(parameters or {})
    for name, value in zip(PARAMETERS, shorthand, strict=True):
        if value is None:
            continue
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
            raise ValueError(f"{name} must be a probability from 0 to 1, got {value!r}")
        if name in named:
            raise ValueError(f"{name} is given twice")
        named[name] = float(value)
    return Point(
        entry, own, size, own.values(named), entry.own_options(given), space, realisations, realisation
    )


def point_of(
    model: str,
    L: Any,
    *,
    rule: RuleLike | None = None,
    parameters: Parameters = None,
    lattice: LatticeLike | None = None,
    graph: GraphLike = None,
    **options: Any,
) -> Point:
    """Make a point from the keywords of `solve`, with no check that it can be solved."""
    shorthand = tuple(options.pop(name, None) for name in PARAMETERS)
    return _point(model, L, shorthand, rule, parameters, options, lattice, graph)


def checked_point(
    model: str,
    L: Any,
    shorthand: tuple,
    rule: RuleLike | None,
    parameters: Parameters,
    options: Mapping[str, Any],
    lattice: LatticeLike | None = None,
    graph: GraphLike = None,
) -> Point:
    """Make a point, or raise ValueError if it cannot be solved. `shorthand` holds p1 and p2, or None."""
    point = _point(model, L, shorthand, rule, parameters, options, lattice, graph)
    require_solvable(point)
    return point


def _on_graph(point: Point) -> GraphProcess:
    return cast(GraphProcess, point.process)


def cautions_of_space(point: Point) -> list[Caution]:
    """List what reading the point's graph has changed or ignored. A lattice has no such cautions."""
    return cautions_of_graph(_on_graph(point)) if isinstance(point.space, Network) else []


def _for_each(work: Callable[[Point], Value], realisations: list[Point]) -> list[Value]:
    """Work on realisations in turn. Each keeps its cautions, and an error names the one that has met it."""

    def one(point: Point) -> Value:
        label = f"realisation{point.realisation}"
        try:
            with collected(), apart(label):
                return work(point)
        except (ValueError, ConvergenceError) as error:
            raise type(error)(f"realisation {point.realisation}: {error}") from None

    return in_turn(one, realisations)


@contextmanager
def _drawn(point: Point) -> Iterator[Point]:
    """Give a realisation its family's graph, and checkpoints that no other graph can take up."""
    if not isinstance(point.space, GraphFamily):
        yield point
        return
    point = with_its_graph(point)
    graph = _on_graph(point).network.graph(point.L)
    issue(cautions_of_parts([graph.size], point.L))
    with apart(f"graph{graph.identity}"):
        yield point


@keeps_cautions
def solve_point(point: Point, table: SharedTable | None = None) -> Result:
    """Solve a point that has been checked. `table` is the model's shared table, if the caller has it."""
    if len(realisations := realisations_of(point)) > 1:

        def solved(one: Point) -> Result:
            result = solve_point(one)
            return result if one is realisations[0] else without_sites(result)

        return mean_of(point, _for_each(solved, realisations))
    with _drawn(point) as point, serial_blas(), in_our_words(f"the model {point.model.name!r}"):
        if isinstance(point.process, GraphProcess):  # the check has not seen what is drawn now
            require_solvable(point)
        return finished(point.model.solve(point, table), point)


def solve(
    model: str,
    L: int | None = None,
    p1: float | None = None,
    p2: float | None = None,
    *,
    rule: RuleLike | None = None,
    parameters: Parameters = None,
    lattice: LatticeLike | None = None,
    graph: GraphLike = None,
    realisations: int = 1,
    realisation: int = 0,
    gamma_table: SharedTable | None = None,
    checkpoints: str | Path | None = None,
    **options: Any,
) -> Result:
    """Find the QS state of one point.

    Args:
        model: The level of description: `site`, `pair`, `exact`, `simulation`, `splitting` or `mps`.
        L: The side of the lattice, the nodes of a family's graph, or the scale of a population. A
            matrix takes none.
        p1, p2: Short for those parameters of the Domany-Kinzel rule.
        rule: A shipped rule's name, a YAML file, a definition or a `Rule`. The default is `domany_kinzel`.
        parameters: The value of each of the rule's parameters.
        lattice: A name such as `square`, or `{"offsets": [...]}`. The default is the ring.
        graph: In place of a lattice: a file, a list of edges, a networkx graph, a sparse matrix, or a mapping
            with `file`, `edges`, `nodes` or `family` and their options. Only a family takes L.
        realisations: How many draws of the attributes, and of a family's graph, the result is the mean of.
        realisation: The number of the draw, or of the first of them. No `seed` changes a draw.
        gamma_table: For `pair`, the `dkqs.gamma.gamma_table(L)`, if you have it already.
        checkpoints: A folder for a simulation or a strip. The same call goes on from there if it was killed,
            and so does one that asks for a finer `precision`.
        **options: `method`, `a`, `tol`, `max_steps`, `overflow`, `steps`, `precision`, `effort`, `seed` and
            `bond_dimension`, as in a config.

    Returns:
        The `Result`.

    Raises:
        ValueError: The input is bad, or past the model's limits.
        NoQSStateError: The point has no QS state, or more than one.
        ConvergenceError: The solver did not reach its accuracy.

    Example:
        >>> round(solve("site", L=100, p1=0.5, p2=0.5).tau, 2)
        17.96
        >>> round(solve("exact", L=10, rule="contact", parameters={"lambda": 3.3}).m, 6)
        1.151037
    """
    options |= {"realisations": realisations, "realisation": realisation}
    point = checked_point(model, L, (p1, p2), rule, parameters, options, lattice, graph)
    of_graph = cautions_of_space(point)
    issue(of_graph)  # before the work, so that a misread graph shows at once
    with progress.shown("solving"), for_one_call(checkpoints, point.model.checkpoint_name(point)):
        result = solve_point(point, gamma_table)
    if isinstance(point.space, Network):
        return replace(result, graph=account_of(_on_graph(point)), cautions=[*of_graph, *result.cautions])
    return result


def checked_times(point: Point, steps: int | None, times: ArrayLike | None) -> NDArray:
    if (steps is None) == (times is None):
        raise ValueError("give either steps or times")
    if times is None:
        found = np.arange(whole_number("steps", steps, 0) + 1)
    else:
        found = np.atleast_1d(np.asarray(times, float))
    is_list = found.ndim == 1 and len(found) > 0
    if not (is_list and np.isfinite(found).all() and found[0] >= 0 and (np.diff(found) > 0).all()):
        raise ValueError("times must be finite, rising and not negative")
    if point.process.is_continuous:
        return found.astype(float)
    if (found % 1 != 0).any():
        raise ValueError("this rule moves in whole steps, so times must be whole numbers")
    return found.astype(int)


def require_evolvable(point: Point) -> None:
    """Raise ValueError unless `evolve` takes the point."""
    require_in_scope(point)
    point.model.check_in_time(point)


def name_in_time(point: Point, initial: Any, times: NDArray) -> str:
    """Name the folder of a simulation's runs, whatever their number and that of the realisations."""
    point = realisations_of(point)[0]
    start = (
        sorted(map(str, initial.items())) if isinstance(initial, Mapping) else np.asarray(initial).tolist()
    )
    return point.name_with(point.L, getattr(point.options, "seed", None), start, times.tolist())


@keeps_cautions
def evolve_point(point: Point, initial: Any, times: NDArray, runs: int) -> Evolution:
    """Follow a start at a point that has been checked."""
    if len(realisations := realisations_of(point)) > 1:
        return mean_in_time(
            point, _for_each(lambda one: evolve_point(one, initial, times, runs), realisations)
        )
    if initial is None and point.rule.kind not in ("reactions", "matrix"):
        initial = 1
    if (
        isinstance(initial, str)
        and initial == FULL
        and "f" not in point.rule.states
        and point.rule.kind != "matrix"
    ):
        initial = point.sites
    with _drawn(point) as point, serial_blas(), in_our_words(f"the model {point.model.name!r}"):
        if isinstance(point.process, GraphProcess):  # the check has not seen what is drawn now
            require_evolvable(point)
        return finished_in_time(point.model.evolve(point, initial, times, runs), point)


@keeps_cautions
def evolve(
    model: str,
    L: int | None = None,
    p1: float | None = None,
    p2: float | None = None,
    *,
    initial: Any = None,
    steps: int | None = None,
    times: ArrayLike | None = None,
    rule: RuleLike | None = None,
    parameters: Parameters = None,
    lattice: LatticeLike | None = None,
    graph: GraphLike = None,
    realisations: int = 1,
    realisation: int = 0,
    runs: int = 1000,
    checkpoints: str | Path | None = None,
    **options: Any,
) -> Evolution:
    """Follow a start in time, conditioned on survival.

    Args:
        model, L, p1, p2, rule, parameters, lattice, graph, realisations, realisation: As for `solve`.
        initial: The start. By default, and for 1, it is the rule's `start`, or else a single seed, which on
            a graph is at a random node. Another number is N, with all its arrangements equally likely,
            and `full` is the N of all sites.
            An array gives the states of all sites, or a distribution over N = 0 ... sites. On a ring of
            0 and 1, `pair` and `exact` also take a distribution over [N, Z]. On a graph, a mapping gives
            the states of some nodes by their names. For `reactions`, it gives the counts that differ from
            the rule's `start`.
        steps: Short for the times 0, 1, ... steps.
        times: The times to report; any real ones for a rule in continuous time.
        runs: For `simulation`, the number of independent runs in each realisation.
        checkpoints: A folder for those. The same call goes on from there, and so does one with more `runs`.
        **options: `overflow` for `pair`, and `seed` for `simulation`.

    Returns:
        The `Evolution`.

    Example:
        >>> run = evolve("exact", 8, rule="contact", parameters={"lambda": 0}, initial=1, times=[0.5])
        >>> round(float(run.survival[0]), 6)
        0.606531
    """
    options |= {"method": "direct", "realisations": realisations, "realisation": realisation}
    point = _point(model, L, (p1, p2), rule, parameters, options, lattice, graph)
    require_evolvable(point)
    issue(cautions_of_space(point))
    times = checked_times(point, steps, times)
    name = name_in_time(point, initial, times) if checkpoints else None
    with progress.shown("evolving"), for_one_call(checkpoints, name):
        return evolve_point(point, initial, times, whole_number("runs", runs, 1))


@suggests_keywords
@keeps_cautions
def extinction(
    L: int | None = None, *, rule: RuleLike, parameters: Parameters = None, initial: Any = None
) -> Extinction:
    """Find the mean time until a population or a chain ends, from one start.

    Args:
        L, rule, parameters: As for `solve`. The rule has `reactions`, `jumps`, `next` or `matrix`.
        initial: The counts that differ from the rule's `start`, by name; the N of one species; or a state of
            the matrix. Seasons begin at t = 0.

    Returns:
        The `Extinction`. In discrete time, its `time` is the mean number of steps.

    Example:
        >>> round(extinction(10, rule={"jumps": {-1: "N"}}, initial=3).time, 6)  # 1/3 + 1/2 + 1
        1.833333
    """
    point = point_of("exact", L, rule=rule, parameters=parameters)
    if point.rule.is_lattice:
        raise ValueError(
            "extinction needs a rule with `reactions` or `jumps`, or else `next` or `matrix`; "
            "of others, evolve gives the survival"
        )
    with serial_blas(), progress.shown("solving"), in_our_words("the time to extinction"):
        return extinction_at(point, initial)
