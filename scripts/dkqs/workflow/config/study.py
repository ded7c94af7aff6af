"""A study of a config: a grid of points to solve, or a set of the user's files."""

import glob
import math
import re
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.crossings import CrossingOptions
from dkqs.models.model import Model, Point
from dkqs.models.realisations import count_of, require_something_drawn
from dkqs.models.registry import MODELS, Options, get_model
from dkqs.models.scope import require_solvable
from dkqs.questions.derivatives import require_smooth_model
from dkqs.questions.lifetimes import Goal, require_variable
from dkqs.questions.sites import require_site_effects
from dkqs.reading.files import read_contents
from dkqs.reading.options import ReadOptions
from dkqs.reading.text import read_bytes
from dkqs.rules.domany_kinzel import LINES, PARAMETERS
from dkqs.rules.networks import Network, as_network
from dkqs.rules.rule import Rule
from dkqs.rules.shipped import DEFAULT, as_rule
from dkqs.rules.spaces import LATTICES, RING, Lattice, Space, as_lattice
from dkqs.settings import Number, Settings, Whole, decimal, describe
from dkqs.workflow.analyses import ANALYSES
from dkqs.workflow.config.grids import MAX_POINTS, Sizes, Values, count
from dkqs.workflow.jobs.question import Question

CRITICAL = "critical"
MOST_QUESTIONS = 1000  # of a study; each is a job
if TYPE_CHECKING:
    AnalysisName = str
    FileAnalysisName = str
    Observable = str
else:
    AnalysisName = Literal[tuple(ANALYSES)]
    FileAnalysisName = Literal[tuple(name for name, one in ANALYSES.items() if one.takes_files)]
    Observable = Literal[tuple(dict.fromkeys(name for one in MODELS.values() for name in one.observables))]
RuleField = Annotated[
    Rule,
    PlainValidator(as_rule),
    PlainSerializer(lambda rule: {rule.name: rule.with_unit}),
    WithJsonSchema({"type": ["string", "object"]}),
]
LatticeField = Annotated[
    Lattice,
    PlainValidator(as_lattice),
    PlainSerializer(str),
    WithJsonSchema({"type": ["string", "object"]}),
    Field(
        default_factory=lambda: RING,
        description=f"`{'`, `'.join(LATTICES)}` or `{{offsets: [...]}}`; by default the ring",
    ),
]
GraphField = Annotated[
    Network | None,
    PlainValidator(as_network),
    PlainSerializer(lambda network: network and str(network)),
    WithJsonSchema({"type": ["string", "object", "array"]}),
    Field(default=None, description="in place of a lattice: a file, a list of edges, or a mapping as below"),
]

Realisations = Annotated[
    Whole,
    Field(default=1, ge=1, description="of drawn attributes and graphs, over which results are averaged"),
]


def space_of(study: Any) -> Space:
    """Return the space of a study that has the keys `lattice` and `graph`."""
    if study.graph is None:
        return study.lattice
    if "lattice" in study.model_fields_set:
        raise ValueError("give either a lattice or a graph")
    return study.rule.seen_in(study.graph)


def checked_name(value: Any) -> str:
    """Check the name of a study or a rule, and return it as text."""
    is_text = isinstance(value, str | int) and not isinstance(value, bool)
    if not is_text or not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,79}", str(value), re.ASCII):
        raise ValueError(
            "a name is part of file names, so use up to 80 ASCII letters, digits, '_', '.' and '-', "
            "and begin with a letter or a digit; put a word such as off or yes in quotes"
        )
    return str(value)


def listed(value: Any) -> Any:
    if isinstance(value, list):
        return list(dict.fromkeys(map(str, value)))
    return [value]


Name = Annotated[str, BeforeValidator(checked_name)]


class Named(Settings):
    name: Name = Field(
        description="up to 80 ASCII letters, digits, `_`, `.` and `-`, from a letter or a digit on"
    )


class Fitted(Named):
    collapse: CollapseOptions = Field(CollapseOptions(), description="the settings of a collapse, below")
    crossings: CrossingOptions = Field(CrossingOptions(), description="the settings of crossings, below")


class DataStudy(ReadOptions, Fitted):
    """The user's own tables."""

    files: Annotated[list[str], BeforeValidator(listed)] = Field(
        min_length=1, description="paths or patterns, from the working directory"
    )
    analyses: Annotated[list[FileAnalysisName], BeforeValidator(listed)] = Field(
        ["collapse"], description="the fits to make"
    )

    @property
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

    @cached_property
    def contents(self) -> dict[Path, bytes]:
        """Each file's content, which is read once."""
        return {path: read_bytes(path) for path in self.paths}

    def read(self) -> pd.DataFrame:
        return read_contents(
            self.contents, ReadOptions(**self.model_dump(include=set(ReadOptions.model_fields)))
        )


class Grid(Named):
    """The points of a model, at some sizes and some values of a rule's parameters."""

    model: str = Field(description=", ".join(f"`{name}`" for name in MODELS))
    rule: RuleField = Field(
        default_factory=lambda: as_rule(None),
        description=f"a shipped rule, one under `rules`, or a definition; by default `{DEFAULT}`",
    )
    lattice: LatticeField
    graph: GraphField
    realisations: Realisations
    L: Sizes = Field(
        default_factory=list,
        description="a number, a range `{from, to, step}` with both ends included, or a list of them",
    )
    parameters: dict[str, Values] = Field(
        {}, description="the values of each of the rule's parameters, written as L is"
    )
    p1: Values | None = Field(
        None,
        description="short for that parameter; also `critical`, the threshold of `site` or `pair` at each p2",
    )
    p2: Values | None = Field(
        None,
        description="likewise; also `site_percolation` (p2 = p1) or `bond_percolation` (p2 = p1 (2 − p1))",
    )
    vary: str | None = Field(
        None, description="the parameter along which analyses run; chosen as below if left out"
    )
    analyses: Any = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        try:
            self.options  # noqa: B018 - which checks them
        except ValueError as error:
            raise ValueError(describe(error)) from None
        self.sizes  # noqa: B018 - likewise
        require_something_drawn(self.rule, self.space, self.realisations)
        self.rule.require_names(self.grid)
        if self.vary is not None and self.vary not in self.grid.keys() - self.tied:
            raise ValueError(f"vary: {self.vary!r} is none of the free parameters")
        for name, values in self.grid.items():
            self._check_values(name, values)
        size = math.prod(map(count, [self.sizes, *self.grid.values()])) * count_of(
            self.space, self.realisations
        )
        if size > MAX_POINTS:
            raise ValueError(
                f"L and the parameters make a grid of {size:,} points; the limit is {MAX_POINTS:,}"
            )
        return self

    def _check_values(self, name: str, values: list[float] | str) -> None:
        is_default = self.rule == as_rule(None)
        words = [CRITICAL]
        if is_default and name == PARAMETERS[1]:
            words = list(LINES)
        if isinstance(values, list):
            wrong = [value for value in values if not 0 <= value <= 1]
            if is_default and wrong:
                raise ValueError(f"{name}: {wrong[0]:g} is not a probability from 0 to 1")
        elif values not in words:
            raise ValueError(f"{name}: {values!r} is neither a number nor {' or '.join(words)}")
        elif values == CRITICAL:
            others = {other: own[0] for other, own in self.grid.items() if isinstance(own, list)}
            has_all_others = len(others) == len(self.grid) - 1
            if not has_all_others or self.solver.critical_value(self.rule, name, others) is None:
                raise ValueError(
                    f"{name}: critical needs a line that the model knows in closed form, "
                    "and values of the rest; "
                    f"else give a range of {name}, in which the analysis critical_point or crossings finds it"
                )

    @cached_property
    def space(self) -> Space:
        return space_of(self)

    @cached_property
    def sizes(self) -> list[int]:
        """The values of L, of which a given graph or a matrix has its own."""
        return [self.rule.size_in(self.space, L) for L in self.L or [None]]  # type: ignore[list-item]

    @property
    def solver(self) -> Model:
        return get_model(self.model)

    @cached_property
    def options(self) -> Any:
        """The options that affect its model."""
        return self.solver.own_options(self.model_dump(include=set(Options.model_fields), exclude_unset=True))

    @cached_property
    def grid(self) -> dict[str, list[float] | str]:
        """The values of each parameter, or the word that gives them."""
        short = {name: getattr(self, name) for name in PARAMETERS if getattr(self, name) is not None}
        for name in short.keys() & self.parameters.keys():
            raise ValueError(f"{name} is given twice")
        return dict(sorted({**self.parameters, **short}.items()))

    @property
    def tied(self) -> set[str]:
        """The parameters that follow the one that varies."""
        return {name for name, values in self.grid.items() if isinstance(values, str) and values != CRITICAL}

    @property
    def _lengths(self) -> dict[str, float]:
        """The number of values of each free parameter."""
        lengths: dict[str, float] = {}
        for name, values in self.grid.items():
            if values == CRITICAL:
                lengths[name] = math.inf  # so that it is the axis
            elif name not in self.tied:
                lengths[name] = len(values)
        return lengths

    @property
    def _varies_by_shorthand(self) -> bool:
        return self.p1 is not None and self._lengths[PARAMETERS[0]] > 1

    @property
    def axis(self) -> str | None:
        """The parameter along which the analyses run."""
        if self.vary:
            return self.vary
        if self._varies_by_shorthand:
            return PARAMETERS[0]
        lengths = self._lengths
        return max(lengths, key=lengths.__getitem__, default=None)

    @property
    def choice_of_axis(self) -> str:
        """A sentence on which parameter is the axis and why, if the analyses could have run along another."""
        lengths = self._lengths
        alternatives = [name for name in self.others if lengths[name] > 1]
        needs_axis = any(ANALYSES[name].scope == "curves" for name in self.analyses)
        if not (needs_axis and alternatives):
            return ""
        if self.vary:
            return f"The analyses run along {self.axis}, as `vary` says."
        if self._varies_by_shorthand:
            reason = f"it is given by the short key {self.axis}"
        elif lengths[str(self.axis)] > max(lengths[name] for name in alternatives):
            reason = "it has the most values"
        else:
            reason = "it is the first by name of those with the most values"
        other = alternatives[0]
        return f"The analyses run along {self.axis}, because {reason}; `vary: {other}` chooses {other}."

    @property
    def others(self) -> list[str]:
        """The free parameters besides the axis."""
        return [name for name in self.grid if name != self.axis and name not in self.tied]

    def _completed(self, free: dict[str, float]) -> tuple[float, ...]:
        """The values of all the parameters, with those that a word gives worked out."""
        found = []
        for name, values in self.grid.items():
            if values == CRITICAL:
                found.append(self.solver.critical_value(self.rule, name, free))
            elif isinstance(values, str):
                (p1,) = free.values()
                found.append(float(LINES[values](decimal(p1))))
            else:
                found.append(free[name])
        return tuple(found)  # type: ignore[arg-type]

    def values_along_axis(self, others: dict[str, float]) -> list[tuple[float, ...]]:
        """The values of all the parameters at each step along the axis, given the other free ones."""
        if self.axis is None or isinstance(steps := self.grid[self.axis], str):
            return [self._completed(others)]
        return [self._completed({**others, self.axis: step}) for step in sorted(steps)]

    @cached_property
    def points(self) -> list[Point]:
        """Every size at every combination of the values."""
        free = {name: values for name, values in self.grid.items() if isinstance(values, list)}
        points = []
        for chosen in product(*free.values()):
            values = self._completed(dict(zip(free, chosen, strict=True)))
            points += [
                Point(self.solver, self.rule, L, values, self.options, self.space, self.realisations)
                for L in self.sizes
            ]
        return points


class Study(Options, Fitted, Grid):
    """A grid of points to solve."""

    analyses: Annotated[list[AnalysisName], BeforeValidator(listed)] = Field(
        [], description="the fits to make"
    )
    observable: Observable = Field("rho", description="the y of the collapse")
    exponents_from: str | None = Field(
        None, description="a study whose `critical_point` gives this one its exponents"
    )
    solve_for: Goal | None = Field(None, description="what the analysis of that name seeks, as below")
    change: dict[str, Number | str] = Field(
        {},
        description="a site's new attributes for `site_effects`, as `{area: area / 2}`; else it is removed",
    )
    risk_by: list[Annotated[Number, Field(gt=0)]] = Field(
        [],
        description="the times by which a population's risk of extinction is told; else three near τ",
    )

    @model_validator(mode="before")
    @classmethod
    def _with_goal(cls, data: Any) -> Any:
        """Let the key `solve_for` ask for its analysis."""
        if isinstance(data, dict) and data.get("solve_for"):
            return data | {"analyses": [*listed(data.get("analyses", [])), "solve_for"]}
        return data

    @model_validator(mode="after")
    def _can_be_analysed(self) -> Self:
        if self.graph and "cluster_thresholds" in self.analyses:
            raise ValueError("cluster_thresholds needs a lattice; on a graph, `locate` gives the mean field")
        if "solve_for" in self.analyses:
            if self.solve_for is None:
                raise ValueError("say what solve_for seeks, as in solve_for: {name: L, tau: 100}")
            require_variable(self.points[0], self.solve_for.name)
        if "sensitivity" in self.analyses:
            require_smooth_model(self.points[0])
        if "site_effects" in self.analyses:
            require_site_effects(self.points[0], self.change)
        elif self.change:
            raise ValueError("`change` is for the analysis site_effects")
        if self.questions and any(isinstance(values, str) for values in self.grid.values()):
            raise ValueError("solve_for and sensitivity vary one parameter alone, so give each its numbers")
        if len(self.questions) > MOST_QUESTIONS:
            raise ValueError(f"such an analysis may be asked at up to {MOST_QUESTIONS:,} points")
        return self

    @cached_property
    def questions(self) -> list[Question]:
        """The sensitivities and site effects of each point, and a search along each line of the grid."""
        found = [Question(point) for point in self.points] if "sensitivity" in self.analyses else []
        if "site_effects" in self.analyses:
            found += [Question(point, change=self.change) for point in self.points]
        if goal := self.solve_for:
            lines: dict[tuple, dict[float, Point]] = {}
            for point in self.points:
                place = {"L": point.L, **point.parameters}
                value = place.pop(goal.name)
                lines.setdefault(tuple(place.values()), {})[value] = point
            found += [Question(line[max(line)], goal, tuple(sorted(line))) for line in lines.values()]
        return found

    def check_points(self) -> None:
        """Raise ValueError at the first point that the model cannot solve."""
        for point in self.points:
            try:
                require_solvable(point)
            except ValueError as error:
                raise ValueError(f"study {self.name!r}: at {point}: {error}") from None
