"""The nodes of a graph, from a table with the columns node, degree, profile and perhaps profile_err."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dkqs.figures.style import COLOURS, as_text, marked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PANELS = 3
MOST_ACTIVE = 12
NAMED_ON_MAPS = 3
LONGEST_NAME = 22
MOST_DOTS = 20_000  # of more nodes, the hubs and evenly spaced others are drawn
ACTIVITY = "chance of being active"


def most_active(nodes: pd.DataFrame) -> pd.DataFrame:
    """Select the rows of the most active nodes, in falling order."""
    return nodes.nlargest(MOST_ACTIVE, "profile")


def _scale(values: pd.Series) -> str:
    return "log" if values.max() > 30 * values[values > 0].min() else "linear"


def draw_degrees(axes: Axes, nodes: pd.DataFrame) -> None:
    """Draw how many nodes have each degree."""
    counts = nodes["degree"].value_counts()
    axes.plot(counts.index, counts, linestyle="none", **marked(0))
    axes.set(xlabel="degree $k$", ylabel="nodes", title="the degrees")
    axes.set(xscale=_scale(nodes["degree"]), yscale=_scale(counts))


def _draw_activity(axes: Axes, nodes: pd.DataFrame, place: str) -> None:
    shown = nodes
    if len(nodes) > MOST_DOTS:
        shown = pd.concat([nodes.nlargest(MOST_DOTS // 2, "degree"), nodes[:: 2 * len(nodes) // MOST_DOTS]])
    size = 4 if len(shown) < 200 else 2
    axes.plot(shown["degree"], shown["profile"], ".", markersize=size, color=COLOURS[5], rasterized=True)
    means = nodes.groupby("degree")["profile"].mean()
    axes.plot(means.index, means, "k_", label="mean at each degree")
    axes.set(xlabel="degree $k$", ylabel=ACTIVITY, title=f"at {place}")
    axes.set(xscale=_scale(nodes["degree"]), yscale=_scale(nodes["profile"]))
    axes.legend(fontsize=8)


def _shortened(name: str) -> str:
    printable = "".join(sign if sign.isprintable() else " " for sign in name)
    return printable if len(name) <= LONGEST_NAME else printable[: LONGEST_NAME - 1] + "…"


def _label(name: str, rank: int) -> str:
    """Label a node, by its rank if the font lacks its name's script. The report's table has the name."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties()))
    shortened = _shortened(name)
    if all(font.get_char_index(ord(sign)) for sign in shortened):
        return as_text(shortened)
    return f"(rank {rank})"


def _draw_most_active(axes: Axes, nodes: pd.DataFrame) -> None:
    rows = most_active(nodes)
    heights = -np.arange(len(rows))
    axes.barh(heights, rows["profile"], xerr=rows.get("profile_err"), color=COLOURS[0])
    labels = [_label(name, rank) for rank, name in enumerate(rows["node"], 1)]
    axes.set_yticks(heights, labels, fontsize=9)
    axes.tick_params(axis="y", length=0)
    axes.set(xlabel=ACTIVITY, title="the most active nodes")


def panels_for(nodes: pd.DataFrame) -> int:
    """Count the panels that say something. Those of the degrees do not if all are the same."""
    return PANELS if nodes["degree"].nunique() > 1 else 1


def draw_nodes(panels: Sequence[Axes], nodes: pd.DataFrame, place: str) -> None:
    """Draw the nodes in PANELS panels, or in one. `place` names the point whose profile it is."""
    _draw_most_active(panels[-1], nodes)
    if len(panels) == 1:
        panels[0].set_title(f"at {place}")
        return
    draw_degrees(panels[0], nodes)
    _draw_activity(panels[1], nodes, place)


def draw_effects(axes: Axes, effects: pd.DataFrame, meaning: str, place: str) -> None:
    """Draw the weightiest sites, from a table of their names and their effects, which falls in size."""
    names, values = (column[:MOST_ACTIVE] for _, column in effects.items())
    heights = -np.arange(len(names))
    axes.barh(heights, values, color=COLOURS[0])
    axes.set_yticks(heights, [_label(name, rank) for rank, name in enumerate(names, 1)], fontsize=9)
    axes.tick_params(axis="y", length=0)
    axes.set(xlabel=as_text(textwrap.fill(meaning, 40)), title=f"at {place}")


def draw_map(axes: Axes, places: pd.DataFrame, values: pd.Series, meaning: str) -> None:
    """Colour the sites by their values, and name the largest. Both are indexed by the sites' names."""
    values = values.sort_values(key=abs)
    places = places.loc[values.index]
    size = np.clip(20_000 / len(values), 0.1, 90)
    colours = "viridis_r" if values.sum() < 0 else "viridis"
    dots = axes.scatter(places["x"], places["y"], size, values, cmap=colours, linewidths=0, rasterized=True)
    for rank, name in enumerate(values.index[::-1][:NAMED_ON_MAPS], 1):
        axes.annotate(_label(name, rank), places.loc[name], (5, 5), textcoords="offset points", fontsize=9)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    axes.set(xlabel="$x$", ylabel="$y$", title=as_text(meaning))
    axes.figure.colorbar(dots, ax=axes)
