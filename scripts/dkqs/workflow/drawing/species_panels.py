"""The panels that a study of several species adds to its figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from dkqs.figures import species
from dkqs.figures.lifetimes import draw_period
from dkqs.figures.style import label
from dkqs.models.population.model import reaction_network_of
from dkqs.models.species.checks import starts_of
from dkqs.models.species.drift import landscape_of
from dkqs.rules.reaction_networks import ReactionNetwork
from dkqs.workflow.config.study import Study
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.solves import JOINT, column_of
from dkqs.workflow.tables import solved_rows, table_of_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Portrait(NamedTuple):
    """The reaction network and the stored row of the point whose species are drawn."""

    network: ReactionNetwork
    sites: int
    row: dict[str, Any]

    @property
    def of_period(self) -> int:
        """The panels of the course of a period."""
        return len(self.network.species) + 1 if self.network.forcing_period else 0

    @property
    def panels(self) -> int:
        count = len(self.network.species)
        return self.of_period + count + (count > 1)


def portrait_of(study: Study, results: Results, table: pd.DataFrame) -> Portrait | None:
    """Choose the point to draw: at the largest size, mid-grid. `table` has all the study's rows."""
    solved = table[table["failure"] == ""]
    if solved.empty:
        return None
    largest = solved[solved["L"] == solved["L"].max()]
    chosen = largest.iloc[[len(largest) // 2]]
    point = study.points[chosen.index[0]]
    if (network := reaction_network_of(point)) is None:
        return None
    (row,) = solved_rows(results, study, chosen, distributions=True).to_dict("records")
    return Portrait(network, point.sites, row)


def _pair(network: ReactionNetwork) -> list[int]:
    """The species along x and y: one that N counts goes upward."""
    places = range(len(network.species))
    upward = max(place for place in places if place in network.activity.places)
    return [max((place for place in places if place != upward), default=upward), upward]


def draw_portrait(panels: list[Axes], study: Study, portrait: Portrait) -> None:
    network, sites, row = portrait
    start = tuple(starts_of(network, sites)[0].tolist())
    points = [(point.counts, point.is_stable) for point in landscape_of(network, sites, start).fixed_points]
    place = label(row, ["L", *map(column_of, study.rule.parameters)])
    log_gamma = np.nan if study.solver.has_noise else -row["log_tau"]
    joint = row[JOINT] if JOINT in row else row["joint"]
    if portrait.of_period:
        draw_period(panels[-portrait.of_period :], table_of_row(row, "by_phase"), study.rule.time_unit)
    species.draw_species(
        panels[: len(panels) - portrait.of_period], joint, log_gamma, points, _pair(network), place
    )
