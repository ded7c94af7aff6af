"""The record of the random graphs that stored results are of, since a new igraph may draw others."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np

from dkqs.files import whole_file
from dkqs.models.registry import MODELS
from dkqs.rules.networks import GraphFamily
from dkqs.rules.spaces import Space
from dkqs.workflow.stored import solves
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.provenance import digest


def record_of(results: Results, family: GraphFamily, L: int) -> Path:
    """Return the path of the record. More realisations only add to it."""
    return results.graphs / f"drawn_{digest(f'{family.realisations[0]} {L}'.encode())}.json"


def _fits_unrecorded_solves(results: Results, family: GraphFamily, L: int) -> bool:
    """Whether the first graph has the degrees that the solves of a release without records have stored."""
    first = family.realisations[0]
    for point, place in solves.index(solves.solve_files(results, MODELS), solves.usable_places).items():
        is_alike = isinstance(point.space, GraphFamily) and point.space.realisations[0] == first
        if is_alike and point.L == L and not place.failure:
            (degrees,) = solves.read_rows([place], solves.DEGREES.__eq__)[solves.DEGREES].to_pylist()
            return np.array_equal(degrees, first.graph(L).forward.degrees)
    return True


def require_recorded_graphs(results: Results, space: Space, L: int) -> None:
    """Record the graphs of a family. Raises ValueError if stored results are of others."""
    if not isinstance(space, GraphFamily):
        return
    try:
        drawn = [network.graph(L).identity for network in space.realisations]
    except ValueError:  # which becomes the failure of each point
        return
    path = record_of(results, space, L)
    if path.exists():
        record = json.loads(path.read_bytes())
        are_same = all(new == old for new, old in zip(drawn, record["graphs"], strict=False))
    else:
        record = {"igraph": "of an earlier run", "graphs": []}
        are_same = solves.steadily(lambda: _fits_unrecorded_solves(results, space, L))
    if not are_same:
        raise ValueError(
            f"for {space.name} at L = {L:,}, igraph {version('igraph')} draws other graphs than those of the "
            f"stored results, by the igraph {record['igraph']}; install that, or give the family a new seed"
        )
    if len(drawn) > len(record["graphs"]):
        with whole_file(path) as partial:
            record = {"family": space.name, "L": L, "igraph": version("igraph"), "graphs": drawn}
            partial.write_text(json.dumps(record))
