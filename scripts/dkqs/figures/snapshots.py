"""Configurations of a lattice as pictures, in one colour for each state."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The background is white. The others can be told apart with any kind of colour vision.
COLOURS = {
    "white": (255, 255, 255),
    "dark blue": (0, 74, 120),
    "orange": (230, 159, 0),
    "green": (0, 158, 115),
    "pink": (204, 121, 167),
    "light blue": (86, 180, 233),
    "red": (213, 94, 0),
    "black": (0, 0, 0),
}


def as_plane(states: NDArray) -> NDArray:
    """Lay two sublattices side by side in each row, as the bricks of a wall lie."""
    if states.ndim == 2:
        return states
    return np.moveaxis(states, 0, -1).reshape(states.shape[1], -1)


def draw_snapshot(axes: Axes, states: NDArray, names: str, has_legend: bool) -> None:
    """Draw a configuration. `states` has the lattice's shape, and `names` has a letter for each state."""
    from matplotlib.patches import Patch

    colours = np.array(list(COLOURS.values())) / 255
    axes.imshow(colours[as_plane(states)], interpolation="none", extent=(0, 1, 0, 1))
    axes.set(xticks=[], yticks=[])
    axes.grid(False)
    axes.spines[:].set_visible(True)
    if has_legend:
        patches = [Patch(facecolor=own, edgecolor="k") for own in colours[: len(names)]]
        axes.legend(patches, list(names), loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
