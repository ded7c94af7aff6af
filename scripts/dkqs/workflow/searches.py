"""Studies that locate a threshold. Each search is a job of its own, and is stored like a solve."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import Field, model_validator

from dkqs import locating
from dkqs.checkpoints import Checkpoints, kept_in
from dkqs.errors import ConvergenceError
from dkqs.fss.fit import Fit
from dkqs.models.registry import get_model
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.rules.rule import Rule
from dkqs.rules.shipped import DEFAULT, as_rule
from dkqs.settings import Number, Settings
from dkqs.workflow.folder import Results
from dkqs.workflow.grids import Values
from dkqs.workflow.provenance import digest
from dkqs.workflow.storage import read_table, write_table
from dkqs.workflow.study import Name, RuleField

MOST_SEARCHES = 1000  # of a study; each is a job
# Most searches end long before their last stage, but a cluster must allow for it.
USUAL_SECONDS, PRECISE_SECONDS, MOST_MINUTES, MEGABYTES = 45.0, 300.0, 60, 2000
SLOW_CORE = 3  # times the nominal minutes of an effort
MOST_THREADS = 8
PRECISE = 1e-6  # a tol below which the larger stages are usually needed


@dataclass(frozen=True)
class Search:
    """The arguments of one call of `locate`."""

    rule: Rule
    vary: str
    parameters: dict[str, float]
    tol: float
    between: tuple[float, float] | None
    effort: float | None = None

    most_jobs = 16  # that share it at a time; a round has a hundred rings or more

    @cached_property
    def text(self) -> str:
        revisions = [locating.REVISION, *(get_model(name).revision for name in locating.MODELS_USED)]
        arguments = {name: getattr(self, name) for name in ("vary", "parameters", "tol", "between", "effort")}
        return json.dumps({"rule": self.rule.definition, "arguments": arguments, "revisions": revisions})

    @cached_property
    def name(self) -> str:
        return f"search_{digest(self.text.encode())}"

    @classmethod
    def load(cls, results: Results, name: str) -> "Search":
        path = results.plan / f"{name}.json"
        try:
            stored = json.loads(path.read_bytes())
            search = cls(Rule(stored["rule"]), **stored["arguments"])
        except (OSError, ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is missing or damaged; run the workflow again") from None
        if search.name != name:
            raise ValueError("the method changed after this job was planned; run the workflow again")
        return search

    @property
    def seconds(self) -> float:
        if self.effort:
            return 60 * self.effort
        return PRECISE_SECONDS if self.tol < PRECISE else USUAL_SECONDS

    @property
    def threads(self) -> int:
        """One for each default effort, since strips use only one."""
        efforts = max(1.0, (self.effort or 0) / locating.DEFAULT_EFFORT)
        return min(MOST_THREADS, 2 ** int(math.log2(efforts)))

    def megabytes(self, attempt: int) -> int:
        return MEGABYTES * attempt

    def minutes(self, threads: int, attempt: int) -> int:
        return max(MOST_MINUTES, math.ceil(SLOW_CORE * (self.effort or 0) / threads)) * 2 ** (attempt - 1)

    def path(self, results: Results) -> Path:
        return results.thresholds / f"{self.name}.parquet"

    def _row(self) -> dict[str, Any]:
        """A search that finds no threshold is a result too, and is not made again."""
        try:
            fit = locating.locate(
                self.rule, self.vary, self.parameters, tol=self.tol, between=self.between, effort=self.effort
            )
        except (ValueError, ArithmeticError, ConvergenceError) as error:
            return {"failure": str(error) or type(error).__name__}
        return {"failure": "", **fit.to_record()}

    def join(self, results: Results, deadline: float) -> None:
        """Work on its checkpoints together with other jobs, and leave the result to its own."""
        with kept_in(Checkpoints(results.checkpoints / self.name, deadline)):
            self._row()

    def run(self, results: Results) -> None:
        checkpoints = Checkpoints(results.checkpoints / self.name)
        with kept_in(checkpoints):
            row = self._row()
        write_table(pd.DataFrame([{"search": self.text, **row}]), self.path(results))
        checkpoints.tidy()

    def stored(self, results: Results) -> Fit | str:
        """The fit, or why there is none."""
        (row,) = read_table(self.path(results)).to_dict("records")
        return row["failure"] or Fit.from_record(row)


class ThresholdStudy(Settings):
    """The threshold of one parameter, at each value of the others."""

    name: Name = Field(description="names its figures and its rows of fits")
    rule: RuleField = Field(
        default_factory=lambda: as_rule(None), description=f"a name or a definition; `{DEFAULT}` if left out"
    )
    locate: str = Field(description="the parameter whose threshold is sought")
    parameters: dict[str, Values] = Field({}, description="the values of each of the other parameters")
    # For the schema alone: `_check_keys` moves these two into `parameters`.
    p1: Values | None = Field(None, description="short for that parameter")
    p2: Values | None = Field(None, description="likewise")
    tol: Number = Field(locating.DEFAULT_TOL, gt=0, description="the error of the threshold to aim for")
    between: tuple[Number, Number] | None = Field(None, description="the range to search")
    effort: Number | None = Field(None, gt=0, description="a bound on each search, in minutes of one core")

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(given := data.get("parameters", {}), dict):
            if unused := sorted({"model", "L", "analyses", "vary"} & data.keys()):
                raise ValueError(
                    f"a study with `locate` chooses its own means, so remove {', '.join(unused)}"
                )
            short = {name: data[name] for name in PARAMETERS if name in data}
            for name in short.keys() & given.keys():
                raise ValueError(f"{name} is given twice")
            data = {key: value for key, value in data.items() if key not in short}
            data["parameters"] = given | short
        return super()._check_keys(data)  # type: ignore[operator]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, values in self.parameters.items():
            if isinstance(values, str):
                raise ValueError(f"{name}: {values!r} is not a number; for a line, use the rule of that name")
        if math.prod(map(len, self.parameters.values())) > MOST_SEARCHES:
            raise ValueError(f"the parameters make more searches than the limit of {MOST_SEARCHES:,}")
        return self

    @cached_property
    def searches(self) -> list[Search]:
        names = sorted(self.parameters)
        grid: Any = product(*(self.parameters[name] for name in names))
        return [
            Search(
                self.rule,
                self.locate,
                dict(zip(names, values, strict=True)),
                self.tol,
                self.between,
                self.effort,
            )
            for values in grid
        ]

    @property
    def second(self) -> str | None:
        """The parameter along which the critical line runs."""
        varying = [name for name, values in self.parameters.items() if len(values) > 1]
        return max(varying, key=lambda name: len(self.parameters[name]), default=None)

    def check_points(self) -> None:
        for search in self.searches:
            try:
                locating.values_to_scan(self.rule, self.locate, search.parameters, self.between)
            except ValueError as error:
                raise ValueError(f"study {self.name!r}: {error}") from None
