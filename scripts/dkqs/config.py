"""The workflow's config: studies, each a grid of points or a set of the user's files, and their analyses."""

import glob
import math
import re
from collections import Counter
from contextlib import suppress
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import pandas as pd
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from dkqs.api import check_point
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.crossings import CrossingOptions
from dkqs.grids import LINES, MAX_POINTS, P1, P2, Sizes, count
from dkqs.options import Options, decimal, describe
from dkqs.reading.options import ReadOptions
from dkqs.reading.tables import read_tables
from dkqs.registry import get_model

DataAnalysis = Literal["collapse", "crossings", "power_laws"]
Analysis = Literal[DataAnalysis, "critical_point", "distribution_collapse", "active_lifetime"]
Observable = Literal["rho", "mean_N", "m", "skewness", "kurtosis", "tau", "tau_R", "mean_Z"]
MAX_POINTS_IN_ALL = 5 * MAX_POINTS
PAPER_STUDIES = {
    *(
        f"site_{name}"
        for name in ("critical", "critical_line", "shapes", "transition", "crossings", "over_p2", "active")
    ),
    *("pair_critical", "pair_transition", "exact_line"),
    *(f"compare_{model}" for model in ("site", "pair", "exact", "simulation")),
}


class Point(NamedTuple):
    model: str
    L: int
    p1: float
    p2: float
    options: tuple  # the values of those that affect the model

    def columns(self) -> dict[str, Any]:
        return dict(zip(key_columns(self.model), (*self[:4], *self.options), strict=True))


def key_columns(model: str) -> list[str]:
    return ["model", "L", "p1", "p2", *get_model(model).options]


def _known_keys(fields: Any, data: Any) -> Any:
    for key in data if isinstance(data, dict) else ():
        if key not in fields:
            lowered = {name.lower(): name for name in fields}
            (nearest,) = get_close_matches(str(key).lower(), lowered, n=1, cutoff=0)
            raise ValueError(f"unknown key {key!r}; the nearest known one is {lowered[nearest]!r}")
    return data


def _name(value: Any) -> str:
    if (
        isinstance(value, bool)
        or not isinstance(value, str | int)
        or not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,79}", str(value), re.ASCII)
    ):
        raise ValueError(
            "a name is part of file names, so use up to 80 ASCII letters, digits, '_', '.' and '-'"
        )
    return str(value)


def _listed(value: Any) -> Any:
    return list(dict.fromkeys(map(str, value))) if isinstance(value, list) else [value]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        return _known_keys(cls.model_fields, data)


class _Named(_Section):
    name: Annotated[str, BeforeValidator(_name)] = Field(description="names its figures and its rows of fits")
    collapse: Annotated[
        CollapseOptions, BeforeValidator(lambda data: _known_keys(CollapseOptions.model_fields, data))
    ] = Field(CollapseOptions(), description="settings of that analysis")
    crossings: Annotated[
        CrossingOptions, BeforeValidator(lambda data: _known_keys(CrossingOptions.model_fields, data))
    ] = Field(CrossingOptions(), description="settings of that analysis")


class DataStudy(ReadOptions, _Named):
    """The user's own tables."""

    files: Annotated[list[str], BeforeValidator(_listed)] = Field(
        min_length=1, description="paths or patterns, from the working directory"
    )
    analyses: Annotated[list[DataAnalysis], BeforeValidator(_listed)] = Field(
        ["collapse"], description="the fits to make"
    )

    @cached_property
    def paths(self) -> list[Path]:
        found: list[Path] = []
        for pattern in (Path(file).expanduser() for file in self.files):
            matches = [pattern] if pattern.exists() else sorted(map(Path, glob.glob(str(pattern))))
            if not any(path.is_file() for path in matches):
                raise ValueError(
                    f"study {self.name!r}: files: nothing matches {str(pattern)!r} in {Path.cwd()}"
                )
            found += [path for path in matches if path.is_file()]
        return list(dict.fromkeys(found))

    def read(self) -> pd.DataFrame:
        return read_tables(self.paths, **self.model_dump(include=set(ReadOptions.model_fields)))


class Study(Options, _Named):
    """A grid of points to solve."""

    model: str = Field(description="`site`, `pair`, `exact` or `simulation`")
    L: Sizes = Field(
        description="a number, a range `{from, to, step}` with both ends included, or a list of them"
    )
    p1: P1 = Field(description="likewise, or `critical`: the critical line of `site` or `pair`")
    p2: P2 = Field(
        description="likewise, or `site_percolation` (p2 = p1) or `bond_percolation` (p2 = p1 (2 − p1))"
    )
    analyses: Annotated[list[Analysis], BeforeValidator(_listed)] = Field([], description="the fits to make")
    observable: Observable = Field("rho", description="the y of `collapse`")
    exponents_from: str | None = Field(
        None, description="a study whose `critical_point` gives this one its exponents"
    )

    @model_validator(mode="after")
    def _solvable(self, info: ValidationInfo) -> Self:
        entry = get_model(self.model)
        if self.p1 == "critical" and (entry.critical_p1 is None or self.follows_line):
            raise ValueError(
                "p1: critical needs the model site or pair, and values of p2; "
                "else give a range of p1, in which the analysis critical_point or crossings finds it"
            )
        size = math.prod(map(count, (self.L, self.p1, self.p2)))
        if size > MAX_POINTS:
            raise ValueError(f"L, p1 and p2 make a grid of {size:,} points; the limit is {MAX_POINTS:,}")
        for point in () if info.context == "checked" else self.points:
            try:
                check_point(*point[:4], self.method)
            except ValueError as error:
                raise ValueError(f"at L = {point.L}, p1 = {point.p1:g}, p2 = {point.p2:g}: {error}") from None
        return self

    @property
    def follows_line(self) -> bool:
        return isinstance(self.p2, str)

    @cached_property
    def points(self) -> list[Point]:
        entry = get_model(self.model)
        options = tuple(getattr(self, name) for name in entry.options)
        if isinstance(self.p2, str):
            pairs = [(float(p1), float(LINES[self.p2](decimal(p1)))) for p1 in self.p1]
        elif isinstance(self.p1, str):
            pairs = [(entry.critical_p1(p2), p2) for p2 in self.p2 if entry.critical_p1]
        else:
            pairs = [(p1, p2) for p2 in self.p2 for p1 in self.p1]
        return [Point(self.model, L, p1, p2, options) for L in self.L for p1, p2 in pairs]


def _kind(study: Any) -> str:
    has_files = isinstance(study, DataStudy) or (isinstance(study, dict) and {"files", "file"} & study.keys())
    return "data" if has_files else "grid"


class Config(_Section):
    studies: list[
        Annotated[Annotated[Study, Tag("grid")] | Annotated[DataStudy, Tag("data")], Discriminator(_kind)]
    ] = Field(min_length=1)
    paper: bool = Field(False, description="adds the paper's figures and claims")

    @field_validator("studies", mode="before")
    @classmethod
    def _within_limit(cls, studies: Any) -> Any:
        """Counted from the ranges' ends, for writing out that many points would take minutes."""
        total = 0
        for study in studies if isinstance(studies, list) else []:
            with suppress(ValueError, AttributeError):  # the study's own check names such faults
                total += min(MAX_POINTS, math.prod(count(study.get(key)) for key in ("L", "p1", "p2")))
        if total > MAX_POINTS_IN_ALL:
            raise ValueError(f"together they exceed the limit of {MAX_POINTS_IN_ALL:,} points")
        return studies

    @model_validator(mode="after")
    def _consistent_names(self) -> Self:
        names = Counter(study.name.lower() for study in self.studies)
        if repeated := sorted(name for name, times in names.items() if times > 1):
            raise ValueError(f"repeated study name: {', '.join(repeated)}")
        sources = [
            s.name
            for s in self.grids
            if "critical_point" in s.analyses and (s.follows_line or len(s.p2) == 1) and not s.exponents_from
        ]
        for study in self.grids:
            if study.exponents_from and study.exponents_from not in sources:
                raise ValueError(
                    f"study {study.name!r}: exponents_from must name a study "
                    "that finds one critical_point by itself"
                )
        if self.paper and (missing := sorted(PAPER_STUDIES - set(names))):
            raise ValueError(
                f"paper: true needs the studies of config/config.yaml; missing: {', '.join(missing)}"
            )
        return self

    @property
    def grids(self) -> list[Study]:
        return [study for study in self.studies if isinstance(study, Study)]

    @cached_property
    def points(self) -> list[Point]:
        """Distinct, and in an order that does not depend on that of the studies."""
        return sorted({point for study in self.grids for point in study.points})


def parse_config(data: dict[str, Any], checked: bool = False) -> Config:
    """Check a config; the ValueError names the study and the key. `checked` skips the check of each point."""
    try:
        return Config.model_validate(data, context="checked" if checked else None)
    except ValidationError as error:

        def name_study(match: re.Match) -> str:
            study = data["studies"][int(match[1])]
            number = int(match[1]) + 1
            return f"study {study.get('name', number) if isinstance(study, dict) else number!r}:"

        raise ValueError(re.sub(r"studies: (\d+): (?:grid|data):", name_study, describe(error))) from None
