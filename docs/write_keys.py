"""Prints config/README.md, with each table of keys made anew from the model that checks those keys."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.crossings import CrossingOptions
from dkqs.graphs.families import FamilyOptions
from dkqs.models.registry import Options
from dkqs.questions.lifetimes import Goal
from dkqs.reading.networks.edges import GraphOptions, NodeOptions
from dkqs.reading.options import ReadOptions
from dkqs.workflow.config import Config
from dkqs.workflow.config.study import DataStudy, Grid, Study
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.config.time_study import EvolveOptions, TimeStudy

PAGE = Path(__file__).parents[1] / "config/README.md"
TABLE = re.compile(r"<!-- keys of (\w+) -->\n(?:\|.*\n)*")


def _fields(model: Any, without: Iterable[str] = ()) -> dict[str, FieldInfo]:
    return {name: field for name, field in model.model_fields.items() if name not in set(without)}


SECTIONS = {
    "Config": _fields(Config),
    "Study": _fields(Study, without=Options.model_fields),
    "Goal": _fields(Goal),
    "Options": _fields(Options),
    "TimeStudy": _fields(TimeStudy, without=Grid.model_fields.keys() - {"analyses"}),
    "EvolveOptions": _fields(EvolveOptions),
    "ThresholdStudy": _fields(
        ThresholdStudy, without=Study.model_fields.keys() - Options.model_fields.keys() - {"L"}
    ),
    "DataStudy": _fields(DataStudy, without=("name", "collapse", "crossings", *ReadOptions.model_fields)),
    "ReadOptions": _fields(ReadOptions),
    "GraphOptions": _fields(GraphOptions),
    "NodeOptions": _fields(NodeOptions),
    "FamilyOptions": _fields(FamilyOptions),
    "CollapseOptions": _fields(CollapseOptions),
    "CrossingOptions": _fields(CrossingOptions),
}


def _default(value: object) -> str:
    if isinstance(value, bool):
        return "`yes`" if value else "`no`"
    if isinstance(value, int | float):
        return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:g}")
    if isinstance(value, list):
        return ", ".join(map(_default, value))
    return f"`{value}`" if isinstance(value, str) else ""


def _meaning(field: FieldInfo) -> str:
    """With the choices, unless the description names them."""
    kind = field.annotation
    if get_origin(kind) is list:
        (kind,) = get_args(kind)
    text = str(field.description)
    if get_origin(kind) is Literal and "`" not in text:
        text += ": " + ", ".join(map(_default, get_args(kind)))
    return text


def _table(match: re.Match) -> str:
    rows = [
        f"| `{name}` | {_default(field.default)} | {_meaning(field)} |"
        for name, field in SECTIONS[match[1]].items()
    ]
    return "\n".join(
        [f"<!-- keys of {match[1]} -->", "| Key | Default | Meaning |", "|---|---|---|", *rows, ""]
    )


if __name__ == "__main__":
    print(TABLE.sub(_table, PAGE.read_text()), end="")
