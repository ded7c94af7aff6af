"""The profiles of studies on graphs: the one that a figure and the report show, and those at all peaks."""

from typing import NamedTuple

import pandas as pd

from dkqs.fss.fit import Fit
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
    for search in reversed(study.searches if study.graph else []):
        if isinstance(fit := search.stored(results), Fit):
            place: dict[str, float] = {"L": search.L or 0} if len(study.sizes) > 1 else {}
            values = search.parameters | {study.locate: float(f"{fit.p_c:.4g}")}
            return Shown(fit.nodes, place | {column_of(name): value for name, value in values.items()})
    return None


def peak_profiles(config: Config, results: Results) -> pd.DataFrame:
    """A row for each node of each search on a graph, with the parameters at its peak."""
    parts = []
    for study in config.studies:
        if not isinstance(study, ThresholdStudy) or study.graph is None:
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
