"""The workflow's config: the user's rules, and studies."""

import math
import re
from collections import Counter
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, ValidationError, model_validator

from dkqs.models.model import Point
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.rules.networks import GivenGraph
from dkqs.rules.rule import Rule
from dkqs.rules.shipped import ELEMENTARY, definitions
from dkqs.settings import Number, Settings, describe, nearest
from dkqs.workflow.config.grids import MAX_POINTS, count
from dkqs.workflow.config.study import DataStudy, Grid, RuleField, Study, checked_name
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.config.time_study import TimeStudy
from dkqs.workflow.jobs.question import Question
from dkqs.workflow.jobs.runs import Runs
from dkqs.workflow.jobs.search import Search

MAX_POINTS_IN_ALL = 5 * MAX_POINTS


AnyStudy = Study | TimeStudy | DataStudy | ThresholdStudy


def varying(study: AnyStudy | Grid) -> str:
    """The name of the parameter along which its fits run."""
    if isinstance(study, ThresholdStudy):
        return study.locate
    if isinstance(study, Grid) and study.axis:
        return study.axis
    return "p"


def _kind(study: Any) -> str:
    """Tell the kind of a study as it is written, or of one that is already checked."""
    keys = getattr(type(study), "model_fields", {}).keys()
    if isinstance(study, dict):
        keys = study.keys()
    if {"files", "file"} & keys:
        return "data"
    if "locate" in keys:
        return "thresholds"
    if "evolve" in keys:
        return "time"
    return "grid"


def _require_few_points(studies: list) -> None:
    """Raise ValueError for too many points. The ranges' ends tell, for listing them would take minutes."""
    total = 0
    for study in studies:
        with suppress(ValueError, AttributeError):  # the study's own check names such faults
            grids = [*map(study.get, ("L", *PARAMETERS)), *study.get("parameters", {}).values()]
            total += min(MAX_POINTS, math.prod(map(count, grids)))
    if total > MAX_POINTS_IN_ALL:
        raise ValueError(f"together the studies exceed the limit of {MAX_POINTS_IN_ALL:,} points")


def _own_rules(given: Any) -> dict[str, Rule]:
    if not isinstance(given, dict):
        raise ValueError("rules: give each rule under its name")
    for name in map(checked_name, given):
        if name in definitions() or ELEMENTARY.fullmatch(name):
            raise ValueError(f"rules: {name!r} is the name of a shipped rule; choose another")
    return {str(name): Rule(definition, str(name)) for name, definition in given.items()}


def _with_rule(study: Any, rules: dict[str, Rule]) -> Any:
    """The study, with the name of one of the config's rules replaced by that rule."""
    if not isinstance(study, dict):
        return study
    given = study.get("rule")
    if isinstance(given, dict):
        return {**study, "rule": Rule(given, f"of study {study.get('name')}")}
    if not isinstance(given, str | int) or ELEMENTARY.fullmatch(str(given)) or given in definitions():
        return study
    if str(given) not in rules:
        known = nearest(given, [*rules, *definitions(), "elementary_18"])
        raise ValueError(
            f"study {study.get('name')!r}: unknown rule {given!r}; the nearest known one is {known!r}"
        )
    return {**study, "rule": rules[str(given)]}


def _can_lend_exponents(study: Study) -> bool:
    """Whether it finds exactly one critical point, and borrows nothing for that."""
    if "critical_point" not in study.analyses or study.exponents_from:
        return False
    return all(len(study.grid[name]) == 1 for name in study.others)


def _order(point: Point) -> tuple:
    return point.model.name, point.rule.identity, point.space.key, point.L, point.values


class Config(Settings):
    """The studies, with the rules that they name filled in."""

    studies: list[
        Annotated[
            Annotated[Study, Tag("grid")]
            | Annotated[TimeStudy, Tag("time")]
            | Annotated[DataStudy, Tag("data")]
            | Annotated[ThresholdStudy, Tag("thresholds")],
            Discriminator(_kind),
        ]
    ] = Field(min_length=1, description="a list of studies, each of one of the four kinds below")
    rules: dict[str, RuleField] = Field({}, description="your own rules, by name")
    paper: bool = Field(
        False, description="adds the paper's figures and claims, and needs the studies of config.yaml"
    )
    job_minutes: Number = Field(
        60,
        gt=0,
        le=1e6,
        description="a simulation or a search that would take longer is shared among jobs of this length",
    )

    @model_validator(mode="before")
    @classmethod
    def _resolve_rules(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("studies"), list):
            return data
        _require_few_points(data["studies"])
        rules = _own_rules(data.get("rules", {}))
        return {**data, "rules": rules, "studies": [_with_rule(study, rules) for study in data["studies"]]}

    @model_validator(mode="after")
    def _consistent_names(self) -> Self:
        names = Counter(study.name.lower() for study in self.studies)
        repeated = sorted(name for name, times in names.items() if times > 1)
        if repeated:
            raise ValueError(f"repeated study name: {', '.join(repeated)}")
        sources = [study.name for study in self.grids if _can_lend_exponents(study)]
        for study in self.grids:
            if study.exponents_from and study.exponents_from not in sources:
                raise ValueError(
                    f"study {study.name!r}: "
                    "exponents_from must name a study that finds one critical_point by itself"
                )
        lines = {study.name: study for study in self.studies if isinstance(study, ThresholdStudy)}
        for line in lines.values():
            other = lines.get(line.beside or line.name)
            if other is None or (other.locate, other.second) != (line.locate, line.second):
                raise ValueError(
                    f"study {line.name!r}: beside must name a study that locates {line.locate} "
                    "along the same parameter"
                )
        return self

    @property
    def grids(self) -> list[Study]:
        """The studies that solve a grid of points."""
        return [study for study in self.studies if isinstance(study, Study)]

    @property
    def in_time(self) -> list[TimeStudy]:
        return [study for study in self.studies if isinstance(study, TimeStudy)]

    @property
    def with_files(self) -> list[DataStudy]:
        return [study for study in self.studies if isinstance(study, DataStudy)]

    @property
    def with_rules(self) -> list[Study | TimeStudy | ThresholdStudy]:
        return [study for study in self.studies if not isinstance(study, DataStudy)]

    @property
    def given_graphs(self) -> list[GivenGraph]:
        """The distinct graphs that the studies give."""
        graphs = (study.graph for study in self.with_rules)
        return list({str(graph): graph for graph in graphs if isinstance(graph, GivenGraph)}.values())

    @property
    def rules_with_arrays(self) -> list[Rule]:
        """The studies' rules that are matrices or list attributes, which may come from files."""
        rules = (study.rule for study in self.with_rules)
        return [rule for rule in rules if rule.kind == "matrix" or rule.attributes.arrays]

    @cached_property
    def questions(self) -> list[Question]:
        """The distinct questions of all studies."""
        return list({one.name: one for study in self.grids for one in study.questions}.values())

    @cached_property
    def searches(self) -> list[Search]:
        """The distinct searches of all studies."""
        studies = [study for study in self.studies if isinstance(study, ThresholdStudy)]
        return list({search.name: search for study in studies for search in study.searches}.values())

    @cached_property
    def evolutions(self) -> list[Runs]:
        """The distinct runs in time of all studies."""
        return list({runs.name: runs for study in self.in_time for runs in study.evolutions}.values())

    @cached_property
    def points(self) -> list[Point]:
        """The distinct points, in an order that does not depend on that of the studies."""
        # Of two names for one rule, the first in the alphabet labels its rows.
        studies = sorted(self.grids, key=lambda study: (study.rule.name, str(study.options)))
        return sorted(dict.fromkeys(point for study in studies for point in study.points), key=_order)


def parse_config(data: dict[str, Any], checked: bool = False) -> Config:
    """Check a config; the ValueError names the study and the key. `checked` skips the check of each point."""
    try:
        config = Config.model_validate(data)
    except ValidationError as error:

        def name_study(match: re.Match) -> str:
            index = int(match["index"])
            study = data["studies"][index]
            if isinstance(study, dict) and "name" in study:
                return f"study {study['name']!r}:"
            return f"study {index + 1}:"

        message = re.sub(
            r"studies: (?P<index>\d+): (?:grid|time|data|thresholds):", name_study, describe(error)
        )
        raise ValueError(message) from None
    if not checked:
        for study in config.with_rules:
            study.check_points()
    return config
