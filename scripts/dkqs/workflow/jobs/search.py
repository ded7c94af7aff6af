"""A search for a threshold, which is a job of its own, and is stored like a solve."""

import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from dkqs import locating
from dkqs.cautions import codes_of, collected
from dkqs.checkpoints import Checkpoints, kept_in
from dkqs.errors import ConvergenceError
from dkqs.fss.fit import Fit
from dkqs.rules.networks import Network
from dkqs.rules.rule import Rule
from dkqs.rules.spaces import RING, Lattice, Space
from dkqs.workflow.jobs.planned import planned, planned_space, require_planned_name
from dkqs.workflow.stored.drawn_graphs import graphs_of, require_recorded_graphs
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import read_table, write_table
from dkqs.workflow.stored.provenance import digest
from dkqs.workflow.stored.solves import naming_of

# Most searches end long before their last stage, but a cluster must allow for it.
USUAL_SECONDS = 45.0
PRECISE_SECONDS = 300.0
MOST_MINUTES = 60
MEGABYTES, MEGABYTES_AN_ARC = 2000, 4e-4
SLOW_CORE = 3  # times the nominal minutes of an effort
MOST_THREADS = 8
PRECISE = 1e-6  # a tol below which the larger stages are usually needed


@dataclass(frozen=True)
class Search:
    """The arguments of one call of `locate`."""

    rule: Rule
    vary: str
    parameters: dict[str, float]
    tol: float | None
    between: tuple[float, float] | None
    effort: float | None = None
    space: Space = RING
    L: int | None = None  # of a graph
    assume: str | None = None
    realisations: int = 1

    folder = "thresholds"
    has_fixed_parts = False
    most_jobs = 16  # that share it at a time; a round has a hundred rings or more

    @cached_property
    def text(self) -> str:
        """All that defines its result, as its file in `results/plan` has it."""
        revisions = locating.revisions(self.space, self.rule)
        arguments = {name: getattr(self, name) for name in ("vary", "parameters", "tol", "between", "effort")}
        arguments |= naming_of(self.space)
        arguments |= {name: value for name in ("L", "assume") if (value := getattr(self, name))}
        arguments |= {"realisations": self.realisations} if self.realisations > 1 else {}
        return json.dumps({"rule": self.rule.definition, "arguments": arguments, "revisions": revisions})

    @cached_property
    def name(self) -> str:
        return f"search_{digest(self.text.encode())}"

    @classmethod
    def load(cls, results: Results, name: str) -> "Search":
        with planned(results, name) as stored:
            arguments = stored["arguments"]
            naming = {key: arguments.pop(key, None) for key in ("lattice", "graph")}
            search = cls(Rule(stored["rule"]), **arguments)
        search = replace(search, space=planned_space(results, naming))
        require_planned_name(search.name, name, "the method")
        return search

    @property
    def _may_use_strips(self) -> bool:
        """Whether strips may serve. Else runs spend the whole effort, and share it among threads."""
        is_row = isinstance(self.space, Lattice) and self.space.dimension == 1
        return is_row and len(self.rule.states) == 2 and not self.rule.needs_graph

    @property
    def seconds(self) -> float:
        if self.effort:
            return 60 * self.effort
        if not self._may_use_strips:
            return 60 * locating.DEFAULT_EFFORT
        if self.tol and self.tol < PRECISE:
            return PRECISE_SECONDS
        return USUAL_SECONDS

    @property
    def threads(self) -> int:
        """The threads to ask for: one for each default effort, since strips use only one."""
        efforts = max(1.0, (self.effort or 0) / locating.DEFAULT_EFFORT)
        if not self._may_use_strips:
            efforts *= 2
        return min(MOST_THREADS, 2 ** int(math.log2(efforts)))

    def megabytes(self, attempt: int) -> int:
        arcs = self.L * self.space.mean_degree(self.L) if isinstance(self.space, Network) and self.L else 0
        return math.ceil(MEGABYTES + MEGABYTES_AN_ARC * arcs) * attempt

    def minutes(self, threads: int, attempt: int) -> int:
        return max(MOST_MINUTES, math.ceil(SLOW_CORE * (self.effort or 0) / threads)) * 2 ** (attempt - 1)

    def path(self, results: Results) -> Path:
        return results.thresholds / f"{self.name}.parquet"

    def _row(self) -> dict[str, Any]:
        """Make the search's row. Finding no threshold is a result too, and is not tried again."""
        where: dict[str, Any] = {"graph" if isinstance(self.space, Network) else "lattice": self.space}
        try:
            with collected():  # the fit keeps its cautions, and the report shows them
                fit = locating.locate(
                    self.rule,
                    self.vary,
                    self.parameters,
                    **where,
                    L=self.L,
                    tol=self.tol,
                    between=self.between,
                    effort=self.effort,
                    assume=self.assume,
                    realisations=self.realisations,
                )
        except (ValueError, ArithmeticError, ConvergenceError) as error:
            return {"failure": str(error) or type(error).__name__, "cautions": ""}
        return {"failure": "", "cautions": codes_of(fit.cautions), **fit.to_record()}

    def join(self, results: Results, deadline: float, lane: slice | None) -> None:
        """Work on its checkpoints together with other jobs, and leave the result to its own."""
        require_recorded_graphs(results, graphs_of(self.space, self.realisations), self.L or 0)
        with kept_in(Checkpoints(results.checkpoints / self.name, deadline, lane)):
            self._row()

    def run(self, results: Results) -> None:
        """Make the search, from its checkpoints if there are any, and store the outcome."""
        require_recorded_graphs(results, graphs_of(self.space, self.realisations), self.L or 0)
        checkpoints = Checkpoints(results.checkpoints / self.name)
        with kept_in(checkpoints):
            row = self._row()
        write_table(pd.DataFrame([{"search": self.text, **row}]), self.path(results))
        checkpoints.tidy()

    def stored(self, results: Results) -> Fit | str:
        """The fit, or why there is none."""
        (row,) = read_table(self.path(results)).to_dict("records")
        return row["failure"] or Fit.from_record(row)
