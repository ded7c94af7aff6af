"""One answer of `solve_for`, `sensitivity` or `site_effects`, as a job whose solves are stored."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dkqs.cautions import as_plain_data, collected, issue, restored
from dkqs.errors import ConvergenceError
from dkqs.models.model import Cost, Point
from dkqs.questions.derivatives import derivatives
from dkqs.questions.lifetimes import SIZE, Goal, search
from dkqs.questions.sites import effects_of_sites
from dkqs.questions.solves import Solved
from dkqs.rules.spaces import Space
from dkqs.workflow.jobs.planned import plan_text, planned_points, require_planned_name
from dkqs.workflow.jobs.solve import Costed, Job, cost_of, run_job
from dkqs.workflow.stored import solves
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import read_table, write_table
from dkqs.workflow.stored.provenance import digest

SOLVES_A_SEARCH, SOLVES_A_PARAMETER = 10, 4  # as a rule
LARGER = 4  # times the memory of its point, which a search for the size asks for


class _Store:
    """Solves points through the store, so that each is solved once for all runs."""

    def __init__(self, results: Results, point: Point) -> None:
        self.results = results
        self.places = solves.current_index(results, [point])
        self.tried: list[Point] = []

    def __call__(self, point: Point) -> Solved:
        self.tried.append(point)
        if point not in self.places or not self.places[point].path.exists():
            job = Job([point])
            run_job(self.results, job)
            self.places |= solves.places_in(self.results.solves / f"{job.name}.parquet")
        if failure := self.places[point].failure:
            raise ValueError(failure)
        (row,) = solves.read_rows([self.places[point]], lambda name: not solves.is_array(name)).to_pylist()
        code, *_ = (row.get(solves.CAUTIONS) or "").split() or [""]
        cautions = [restored(row["warning"], code)] if row["warning"] else []
        return Solved(point, {name: value for name, value in row.items() if value is not None}, cautions)


@dataclass(frozen=True)
class Question(Costed):
    """The job of one answer: a search for a `goal`, the effects of a site's `change`, or a sensitivity."""

    point: Point
    goal: Goal | None = None
    guesses: tuple[float, ...] = ()
    change: dict[str, Any] | None = None  # empty for a site's removal

    folder = "answers"
    most_jobs = 0

    @property
    def analysis(self) -> str:
        if self.change is not None:
            return "site_effects"
        return "solve_for" if self.goal else "sensitivity"

    @cached_property
    def text(self) -> str:
        """All that defines its result, as its file in `results/plan` has it."""
        goal = self.goal and self.goal.model_dump()
        change = {} if self.change is None else {"change": self.change}
        revision = self.point.model.revision
        return plan_text([self.point], revision=revision, goal=goal, guesses=self.guesses, **change)

    @cached_property
    def name(self) -> str:
        return f"answer_{digest(self.text.encode())}"

    @classmethod
    def load(cls, results: Results, name: str) -> "Question":
        (point,), stored = planned_points(results, name)
        question = cls(
            point, stored["goal"] and Goal(**stored["goal"]), tuple(stored["guesses"]), stored.get("change")
        )
        require_planned_name(question.name, name)
        return question

    @property
    def space(self) -> Space:
        return self.point.space

    @cached_property
    def costs(self) -> list[Cost]:
        cost = cost_of(self.point)
        if self.change is not None:
            return [cost] * (2 if self.point.model.has_noise else self.point.sites)
        if self.goal and self.goal.name == SIZE:
            cost = cost._replace(megabytes=LARGER * cost.megabytes)
        return [cost] * (SOLVES_A_SEARCH if self.goal else SOLVES_A_PARAMETER * len(self.point.values))

    @property
    def seconds(self) -> float:
        return sum(cost.seconds for cost in self.costs)

    def path(self, results: Results) -> Path:
        return results.answers / f"{self.name}.parquet"

    def _estimates(self, store: _Store) -> dict[str, Any]:
        if self.change is not None:
            ((kind, effects),) = effects_of_sites(self.point, self.change, store).items()
            return {"kind": kind, "node": effects.index.tolist(), "value": effects.tolist()}
        if self.goal is None:
            slopes = derivatives(self.point, store).stack()
            names = [f"d {column}/d ln {parameter}" for parameter, column in slopes.index]
            return {"quantity": names, "value": slopes.tolist(), "error": [np.nan] * len(names)}
        found = search(self.point, self.goal, self.guesses, store)
        issue(one for one in found.solved.cautions if one.code != "tau_R_unresolved")
        return {"quantity": [self.goal.name], "value": [found.value], "error": [found.error]}

    def run(self, results: Results) -> None:
        """Make the solves that are not stored, and store the answer. That there is none is a result too."""
        row: dict[str, Any] = {"question": self.text, "failure": ""}
        store = _Store(results, self.point)
        with collected() as cautions:
            try:
                row |= self._estimates(store)
            except (ValueError, ArithmeticError, ConvergenceError) as error:
                row["failure"] = str(error) or type(error).__name__
        row["tried"] = json.dumps([(point.L, point.values) for point in store.tried])
        write_table(pd.DataFrame([row | as_plain_data(cautions)]), self.path(results))

    def tried(self, results: Results) -> list[Point]:
        """List the points whose solves its stored answer rests on."""
        if not self.path(results).exists():
            return []
        places = json.loads(self.stored(results)["tried"])
        return [self.point._replace(L=L, values=tuple(values)) for L, values in places]

    def stored(self, results: Results) -> dict[str, Any]:
        """Read its one row."""
        (row,) = read_table(self.path(results)).to_dict("records")
        return row
