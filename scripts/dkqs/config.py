"""The workflow's config: studies, each a grid of points with the analyses to run on it."""

from decimal import Decimal
from difflib import get_close_matches
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from dkqs.api import check_point
from dkqs.models import get_model
from dkqs.options import Options, describe

MAX_POINTS = 100_000
Analysis = Literal["power_laws", "crossings", "collapse", "distribution_collapse", "active_lifetime"]


class Point(NamedTuple):
    model: str
    L: int
    p1: float
    p2: float
    options: Options

    def columns(self) -> dict[str, Any]:
        return {"model": self.model, "L": self.L, "p1": self.p1, "p2": self.p2, **self.options.model_dump()}


def _decimal(value: Any) -> Decimal:
    try:
        if (number := Decimal(str(value))).is_finite():
            return number
    except ArithmeticError:
        pass
    raise ValueError(f"{value!r} is not a number")


def expand(values: Any) -> list[float]:
    """A number, list or range as sorted distinct numbers. Ranges step in decimal: 0.1 + 0.2 is 0.3."""
    if isinstance(values, dict):
        if set(values) != {"from", "to", "step"}:
            raise ValueError("a range has exactly the keys from, to and step")
        first, last, step = (_decimal(values[key]) for key in ("from", "to", "step"))
        if step <= 0 or last < first or (last - first) / step > MAX_POINTS:
            raise ValueError(f"a range needs step > 0, to >= from and at most {MAX_POINTS:,} values")
        values = [first + i * step for i in range(int((last - first) / step) + 1)]
    if values == []:
        raise ValueError("the list is empty")
    return sorted({float(_decimal(value)) for value in (values if isinstance(values, list) else [values])})


def _reject_unknown_keys(model: type[BaseModel], data: Any) -> Any:
    for key in data if isinstance(data, dict) else ():
        if key not in model.model_fields:
            (nearest,) = get_close_matches(str(key), model.model_fields, n=1, cutoff=0)
            raise ValueError(f"unknown key {key!r}; the nearest known one is {nearest!r}")
    return data


class Study(Options):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,79}$")]
    model: str
    L: list[int]
    p1: list[float] | Literal["critical"]
    p2: list[float]
    analyses: list[Analysis] = []

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return _reject_unknown_keys(cls, data)

    @field_validator("L", "p1", "p2", mode="before")
    @classmethod
    def _expand(cls, values: Any) -> Any:
        return values if values == "critical" else expand(values)

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        if len(self.L) * len(self.p2) * (1 if self.p1 == "critical" else len(self.p1)) > MAX_POINTS:
            raise ValueError(f"the grid has more than {MAX_POINTS:,} points")
        if not 0 <= min(self.p2) <= max(self.p2) <= 1:
            raise ValueError(f"p2 must be a probability from 0 to 1, got {self.p2}")
        for point in self.points():
            check_point(point.model, point.L, point.p1, point.p2, self.method)
        return self

    def points(self) -> list[Point]:
        model = get_model(self.model)
        settings = self.model_dump(include=set(Options.model_fields))
        if not model.counts_pairs:
            del settings["overflow"]  # it has no effect, so it must not make two points of one
        options = Options(**settings)
        return [
            Point(self.model, L, p1, p2, options)
            for L, p2 in product(self.L, self.p2)
            for p1 in ([model.critical_p1(p2)] if self.p1 == "critical" else self.p1)
        ]


class Config(BaseModel):
    model_config = ConfigDict(extra="forbid")

    studies: list[Study] = Field(min_length=1)
    paper: bool = False

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return _reject_unknown_keys(cls, data)

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [study.name.lower() for study in self.studies]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"repeated study name: {', '.join(repeated)}")
        if self.paper and (missing := sorted(PAPER_STUDIES - set(names))):
            raise ValueError(
                f"paper: true needs the studies of config/config.yaml; missing: {', '.join(missing)}"
            )
        return self


PAPER_STUDIES = {
    "site_critical",
    "site_critical_line",
    "site_shapes",
    "site_transition",
    "site_crossings",
    "site_over_p2",
    "site_active",
    "pair_critical",
    "pair_transition",
}


def parse_config(data: dict[str, Any]) -> Config:
    """Check a config; the ValueError names the study and the key."""
    try:
        return Config.model_validate(data)
    except ValidationError as error:
        message = describe(error)
        studies = data.get("studies")
        for index, study in enumerate(studies if isinstance(studies, list) else []):
            name = study.get("name", index + 1) if isinstance(study, dict) else index + 1
            message = message.replace(f"studies: {index}:", f"study {name!r}:")
        raise ValueError(message) from None
