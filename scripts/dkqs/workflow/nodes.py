"""What studies find of single sites: their profiles, and their effects on the lifetime."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.fss.fit import Fit
from dkqs.rules.networks import GivenGraph, LatticeGraph
from dkqs.workflow.config import Config
from dkqs.workflow.config.study import Study
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.solves import column_of, marked
from dkqs.workflow.tables import nodes_of_row, solved_rows


class Shown(NamedTuple):
    nodes: pd.DataFrame  # node, degree, profile, and from a simulation profile_err
    place: dict[str, float]  # L and the parameters, by their columns


def shown_of_grid(study: Study, results: Results, table: pd.DataFrame) -> Shown | None:
    """Choose the profile at the largest size and the largest chi. `table` has all the study's rows."""
    solved = table[table["failure"] == ""]
    if study.graph is None or solved.empty:
        return None
    chi = marked("chi") if marked("chi") in solved else "chi"
    chosen = solved.sort_values(["L", chi], na_position="first")[-1:]
    (row,) = solved_rows(results, study, chosen, distributions=True).to_dict("records")
    keys = ["L"] * (len(study.sizes) > 1) + list(map(column_of, study.rule.parameters))
    return Shown(nodes_of_row(row), {key: row[key] for key in keys})


def shown_of_searches(study: ThresholdStudy, results: Results) -> Shown | None:
    """Choose the profile at the peak of the last search that found one."""
    for search in reversed(study.searches if study.network else []):
        if isinstance(fit := search.stored(results), Fit):
            place: dict[str, float] = {"L": search.L or 0} if len(study.sizes) > 1 else {}
            values = search.parameters | {study.locate: float(f"{fit.p_c:.4g}")}
            return Shown(fit.nodes, place | {column_of(name): value for name, value in values.items()})
    return None


def peak_profiles(config: Config, results: Results) -> pd.DataFrame:
    """A row for each node of each search on a graph, with the parameters at its peak."""
    parts = []
    for study in config.studies:
        if not isinstance(study, ThresholdStudy) or study.network is None:
            continue
        for search in study.searches:
            if isinstance(fit := search.stored(results), Fit):
                values = search.parameters | {study.locate: fit.p_c}
                place = {"study": study.name, "L": search.L}
                for name, value in values.items():
                    is_taken = name in place or name in fit.nodes
                    place[f"parameter_{name}" if is_taken else name] = value
                parts.append(pd.DataFrame({**place, **fit.nodes}))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def words_for_effects(study: Study) -> str:
    """Say what a study's site effects are."""
    changes = " and ".join(f"{name} becomes {value}" for name, value in study.change.items())
    kind = "estimated change" if study.solver.has_noise else "change"
    return f"{kind} of ln τ if " + (f"a site's {changes}" if changes else "a site is removed")


def effects_of_study(study: Study, results: Results) -> list[Shown]:
    """List the effects of all sites at each point that has them, under `effect` or `estimated_effect`."""
    found = []
    for question in study.questions:
        if question.change is not None and not (row := question.stored(results))["failure"]:
            point = question.point
            place = {"L": point.L} | {column_of(name): value for name, value in point.parameters.items()}
            found.append(Shown(pd.DataFrame({"node": row["node"], row["kind"]: row["value"]}), place))
    return found


def all_effects(config: Config, results: Results) -> pd.DataFrame:
    """A row for each site of each point of the studies that ask for their effects."""
    parts = []
    for study in config.grids:
        for nodes, place in effects_of_study(study, results):
            named = {f"parameter_{key}" if key in nodes else key: value for key, value in place.items()}
            parts.append(pd.DataFrame({"study": study.name, **named, **nodes}))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def places_of_sites(study: Study, L: int) -> pd.DataFrame | None:
    """Give x and y of each site by its name, if the study's space can be drawn as a map."""
    if isinstance(study.space, GivenGraph):
        graph = study.space.graph()
        places = graph.coordinates
    elif study.graph is None and study.rule.needs_graph and study.lattice.dimension == 2:
        graph = LatticeGraph(study.lattice).graph(L)
        *sublattice, rows, columns = np.unravel_index(np.arange(graph.size), study.lattice.shape(L))
        places = np.column_stack([columns, rows, *(sublattice or [0 * rows])]) @ study.lattice.axes
    else:
        return None
    if places is None or places.shape[1] < 2:
        return None
    return pd.DataFrame(places[:, :2], graph.names.to_pylist(), ["x", "y"])
