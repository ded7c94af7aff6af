"""The distribution of several species, and the fixed points of their deterministic equations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dkqs.arrays import Array
from dkqs.figures.style import as_text, dashed
from dkqs.numerics.joint import Joint

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PIXELS = 300  # along an axis; each shows the largest p that it covers
MARGIN = 1.2  # of the picture, for the legend and for fixed points just beyond it
BELOW_END = 3  # decades below the flux to the end, down to which p is shown


def _draw_plane(axes: Axes, plane: Joint, lowest: float) -> None:
    decades = plane.log_p / math.log(10)
    is_shown = decades >= lowest
    counts = plane.counts[is_shown]
    spacings = np.gcd.reduce(counts - counts[0])  # over 1 on nodes
    widths = np.maximum(counts.max(axis=0) // PIXELS + 1, spacings)
    pixels = counts // widths
    image = np.full(pixels.max(axis=0) + 1, -np.inf)
    np.maximum.at(image, tuple(pixels.T), decades[is_shown])
    right, top = image.shape * widths - 0.5
    shown = axes.imshow(
        image.T, origin="lower", aspect="auto", extent=(-0.5, right, -0.5, top), cmap="viridis"
    )
    axes.figure.colorbar(shown, ax=axes).ax.set_title(r"$\log_{10} p$", fontsize=10)
    axes.set(xlim=(-0.5, MARGIN * right), ylim=(-0.5, MARGIN * top))
    axes.set(xlabel=as_text(plane.species[0]), ylabel=as_text(plane.species[1]))


def _draw_fixed_points(axes: Axes, fixed_points: Sequence[tuple[Array, bool]], places: list[int]) -> None:
    """Mark the fixed points that lie within the picture."""
    tops = np.array([axes.get_xlim()[1], axes.get_ylim()[1]])
    for kind, is_stable, fill in (("stable", True, "red"), ("unstable", False, "white")):
        points = [counts[places] for counts, own in fixed_points if own == is_stable]
        if inside := [point for point in points if (point <= tops).all()]:
            style = {"markerfacecolor": fill, "markeredgecolor": "red", "markersize": 7, "clip_on": False}
            axes.plot(*np.transpose(inside), "o", label=f"{kind} fixed point", **style)  # type: ignore[arg-type]
    if axes.lines:
        axes.legend(fontsize=8, frameon=True, loc="upper right")


def draw_species(
    panels: Sequence[Axes],
    joint: Joint,
    log_gamma: float,
    fixed_points: Sequence[tuple[Array, bool]],
    pair: list[int],
    place: str,
) -> None:
    """Draw each species in a panel, and any pair in a last one. Each fixed point says if it is stable."""
    lowest = np.fmin(log_gamma, -8 * math.log(10)) / math.log(10) - BELOW_END
    if math.isnan(log_gamma):  # a simulation has only what it saw
        lowest = -np.inf
    for index, name in enumerate(joint.species):
        own = joint.of(name)
        decades = own.log_p / math.log(10)
        is_shown = decades >= lowest
        panels[index].plot(own.counts[is_shown, 0], decades[is_shown], color=dashed(index)["color"])
        panels[index].set(xlabel=as_text(name), ylabel=r"$\log_{10} p$")
    panels[0].set_title(f"at {place}")
    if len(joint.species) > 1:
        _draw_plane(panels[-1], joint.of(*(joint.species[species] for species in pair)), lowest)
        _draw_fixed_points(panels[-1], fixed_points, pair)
        panels[-1].set_title("the joint distribution")
