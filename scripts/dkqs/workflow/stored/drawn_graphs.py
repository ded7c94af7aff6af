"""The record of the random graphs that stored results are of, since a new igraph may draw others."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np

from dkqs.files import whole_file
from dkqs.models.model import Point
from dkqs.models.realisations import count_of
from dkqs.models.registry import MODELS
from dkqs.rules.networks import GraphFamily
from dkqs.rules.spaces import Space
from dkqs.workflow.stored import solves
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.provenance import digest


def record_of(results: Results, family: GraphFamily, L: int) -> Path:
    """Return the path of the record of a family's chosen graph."""
    later = f" {family.realisation}" if family.realisation else ""
    return results.graphs / f"drawn_{digest(f'{family} {L}{later}'.encode())}.json"


def graphs_of(space: Space, realisations: int, first: int = 0) -> list[GraphFamily]:
    """List a family's graphs for so many realisations from the first on. Any other space draws none."""
    if not isinstance(space, GraphFamily):
        return []
    return [space.one(first + index) for index in range(count_of(space, realisations))]


def _fits_unrecorded_solves(results: Results, family: GraphFamily, L: int) -> bool:
    """Whether the first graph has the degrees that the solves of a release without records have stored."""
    for point, place in solves.index(solves.solve_files(results, MODELS), solves.usable_places).items():
        is_alike = isinstance(point.space, GraphFamily) and point.space.one(point.realisation) == family
        if is_alike and point.L == L and not place.failure:
            (degrees,) = solves.read_rows([place], solves.DEGREES.__eq__)[solves.DEGREES].to_pylist()
            return np.array_equal(degrees, family.graph(L).forward.degrees)
    return True


def _require_recorded(results: Results, family: GraphFamily, L: int) -> None:
    try:
        drawn = family.graph(L).identity
    except ValueError:  # which becomes the failure of each point
        return
    path = record_of(results, family, L)
    record = json.loads(path.read_bytes()) if path.exists() else None
    if record:
        is_same = drawn == record["graphs"][0]
    else:
        is_same = bool(family.realisation) or solves.steadily(
            lambda: _fits_unrecorded_solves(results, family, L)
        )
    if not is_same:
        earlier = record["igraph"] if record else "of an earlier run"
        raise ValueError(
            f"for {family.name} at L = {L:,}, igraph {version('igraph')} draws other graphs than those of "
            f"the stored results, by the igraph {earlier}; install that, or give the family a new seed"
        )
    if not record:
        with whole_file(path) as partial:
            partial.write_text(
                json.dumps({"family": family.name, "L": L, "igraph": version("igraph"), "graphs": [drawn]})
            )


def require_recorded_graphs(results: Results, graphs: list[GraphFamily], L: int) -> None:
    """Record these graphs. Raises ValueError if stored results are of others.

    The first of their family is always checked, so that further realisations come from the same igraph.
    """
    for family in dict.fromkeys([*(one.one(0) for one in graphs), *graphs]):
        _require_recorded(results, family, L)


def require_graphs_of(results: Results, point: Point) -> None:
    """Do so for the graphs of a point."""
    require_recorded_graphs(results, graphs_of(point.space, point.realisations, point.realisation), point.L)
