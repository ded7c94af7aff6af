"""The description of a study: its rule, its model and its grid."""

import json
import textwrap
from typing import NamedTuple, cast

import pandas as pd
import yaml

from dkqs import typeset
from dkqs.reading.account import Account, sentences
from dkqs.rules.processes import OnSites
from dkqs.rules.shipped import as_written
from dkqs.rules.spaces import RING
from dkqs.workflow.config import AnyStudy, varying
from dkqs.workflow.config.study import DataStudy, Grid, Study
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.config.time_study import TimeStudy
from dkqs.workflow.report.findings import account_of_graph
from dkqs.workflow.report.history import picture_of
from dkqs.workflow.stored.solves import column_of

MOST_LISTED = 6  # values; of more, the ends and the count are given


class Subject(NamedTuple):
    """The facts and the picture that open a study's section of the report."""

    facts: dict[str, str]
    entries: str = ""  # of the rule
    picture: bytes = b""
    caption: str = ""


def _listed(values: list[str]) -> str:
    if len(values) <= MOST_LISTED:
        return ", ".join(values)
    return f"{len(values):,} values from {values[0]} to {values[-1]}"


def _grid(grid: dict[str, list[float] | str]) -> dict[str, str]:
    facts = {}
    for name, values in grid.items():
        if isinstance(values, str):
            text = values.replace("_", " ")
        else:
            text = _listed([f"{value:.10g}" for value in values])
        facts[typeset.parameter(name)] = text
    return facts


def _pictured(study: Grid | ThresholdStudy, fits: pd.DataFrame) -> dict[str, float] | None:
    """A threshold that the study found, or else the middle of its grid."""
    thresholds = fits[fits["quantity"] == "p_c"].dropna(subset="value")
    if len(thresholds) and not (isinstance(study, Grid) and study.tied):
        row = thresholds.iloc[len(thresholds) // 2]
        return {name: row[column_of(name)] for name in study.rule.parameters} | {varying(study): row["value"]}
    if isinstance(study, Grid):
        return study.points[len(study.points) // 2].parameters
    return None


def _of_runs(study: TimeStudy) -> dict[str, str]:
    start = "the rule's start, or a seed"
    if study.evolve.initial not in (None, 1):
        start = textwrap.shorten(str(study.evolve.initial), 200)
    return {
        "Start": start,
        "Times": _listed([f"{t:g}" for t in study.evolutions[0].times]),
        "Runs": f"{study.evolve.runs:,}" if study.solver.has_noise else "",
    }


def _facts(study: Grid | ThresholdStudy, fits: pd.DataFrame) -> dict[str, str]:
    if isinstance(study, Grid):
        options = ", ".join(
            f"{name} = {value}" for name, value in study.options.model_dump(exclude_unset=True).items()
        )
        sizes = _listed([typeset.size(L) for L in study.sizes])
        return {
            "Model": f"{study.model}: {study.solver.summary}",
            "L": sizes,
            **_grid(study.grid),
            "Options": options,
            **(_of_runs(study) if isinstance(study, TimeStudy) else {}),
        }
    choices = [json.loads(text) for text in fits.dropna(subset="value")["choices"] if text]
    if study.network:
        sizes = _listed([typeset.size(L) for L in study.sizes if L])
        sought = f"the value of {typeset.parameter(study.locate)} at which χ has its peak"
        return {"Sought": sought, "L": sizes, **_grid(study.parameters)}
    tol = study.searches[0].tol
    return {
        "Sought": f"the threshold of {typeset.parameter(study.locate)}" + (f", to {tol:g}" if tol else ""),
        **_grid(study.parameters),
        "Means": "; ".join(dict.fromkeys(one["method"] for one in choices)),
        "Exponents": "; ".join(dict.fromkeys(one["universality"] for one in choices)),
        "Griffiths phase": "; ".join(one["griffiths"] for one in choices if "griffiths" in one),
    }


def subject_of(study: AnyStudy, fits: pd.DataFrame) -> Subject:
    """Describe a study. `fits` has its own rows."""
    if isinstance(study, DataStudy):
        first_choices = next((text for text in fits["choices"] if '"read"' in text), "{}")
        read: Account = json.loads(first_choices).get("read", [])
        return Subject({"Files": ", ".join(study.files), "Read": " ".join(sentences(read))})
    entries = yaml.safe_dump(as_written(study.rule, study.space), sort_keys=False, allow_unicode=True)
    space = {} if study.lattice == RING else {"Lattice": str(study.lattice)}
    if study.graph:
        space = {"Graph": account_of_graph(study)}
    if study.realisations > 1:
        space["Realisations"] = f"{study.realisations:,}"
    subject = Subject({"Rule": study.rule.name, **space, **_facts(study, fits)}, entries)
    if study.graph or study.rule.needs_graph or not study.rule.is_lattice:
        return subject
    parameters = _pictured(study, fits)
    if parameters is None:
        return subject
    try:
        process = study.rule.at(study.rule.values(parameters), study.lattice)
    except ValueError:  # an extrapolated threshold may lie outside the rule's range
        return subject
    place = ", ".join(f"{typeset.parameter(name)} = {value:.5g}" for name, value in parameters.items())
    picture = picture_of(cast(OnSites, process))
    caption = f"{picture.subject}{place and ', at '}{place}. {picture.legend}"
    if isinstance(study, Study) and study.solver.is_mean_field:
        caption += " The lattice has correlations that this model leaves out, so its threshold differs."
    return subject._replace(picture=picture.png, caption=caption)
