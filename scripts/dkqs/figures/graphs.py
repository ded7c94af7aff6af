"""A graph in one panel: its nodes and edges, or of a large one the degrees."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from dkqs.arrays import Array
from dkqs.figures.nodes import draw_degrees
from dkqs.figures.style import COLOURS, as_text, in_own_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LAID_OUT = 500  # nodes; the work grows as their square, and more would be a blot
MOST_EDGES = 5000  # likewise
MOST_NAMED = 40
SWEEPS = 200


def _layout(links: sparse.csr_array) -> Array:
    """Place the nodes at distances like those along the edges (Gansner, Koren and North, 2004)."""
    wanted = shortest_path(links, directed=False, unweighted=True)
    wanted = np.minimum(wanted, wanted[np.isfinite(wanted)].max() + 1)
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    places = np.random.default_rng(0).normal(size=(len(wanted), 2))
    for _ in range(SWEEPS):
        pulls = weights * wanted / np.maximum(cdist(places, places), 1e-9)
        places = solver @ (pulls.sum(axis=1)[:, None] * places - pulls @ places)
    return places


def _in_order(values: Any, names: list[str]) -> Array:
    """List the values of the nodes. Those that come with names are placed by them, and may lack some."""
    if isinstance(values, Mapping | pd.Series):
        by_name = pd.Series(values, dtype=float).rename(index=str)
        if len(unknown := by_name.index.difference(names)):
            raise ValueError(f"the graph has no node {unknown[0]!r}")
        values = by_name.reindex(names)
    if np.shape(values) != (len(names),):
        raise ValueError(f"values must have one number for each of the {len(names)} nodes")
    return np.asarray(values, float)


@in_own_axes
def plot_graph(
    axes: Axes, links: sparse.csr_array, names: list[str], places: Array | None, values: Any
) -> None:
    """Draw a graph from its matrix, with the nodes at their places, if they have any, coloured by values."""
    from matplotlib.collections import LineCollection

    size = len(names)
    degrees = np.diff(links.indptr)
    values = None if values is None else _in_order(values, names)
    if places is None and size > MOST_LAID_OUT:
        if values is None:
            draw_degrees(axes, pd.DataFrame({"degree": degrees}))
        else:
            axes.plot(degrees, values, ".", rasterized=True)
            axes.set(xlabel="degree $k$", xscale="log")
        return
    places = _layout(links) if places is None else places[:, :2]
    ends = np.column_stack(sparse.triu(links + links.T).coords)
    if len(ends) <= MOST_EDGES:
        axes.add_collection(LineCollection(list(places[ends]), colors="0.75", linewidths=0.6, zorder=1))
    x, y = places.T
    area = np.clip(4000 / size, 1, 90)
    axes.scatter(x, y, area, COLOURS[0] if values is None else "0.85", zorder=2)
    if values is not None:
        axes.figure.colorbar(axes.scatter(x, y, area, values, zorder=3), ax=axes)
    for name, place in zip(names, places, strict=True) if size <= MOST_NAMED else ():
        axes.annotate(as_text(name), place, (5, 4), textcoords="offset points", fontsize=8)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
