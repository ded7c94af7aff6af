"""The runs in time at one point, which are a job of their own, and are stored like a solve."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from dkqs import api
from dkqs.cautions import codes_of, collected
from dkqs.checkpoints import Checkpoints, kept_in
from dkqs.errors import ConvergenceError
from dkqs.models.model import Cost, Point
from dkqs.models.realisations import realisations_of
from dkqs.rules.spaces import Space
from dkqs.workflow.jobs.planned import plan_text, planned_points, require_planned_name
from dkqs.workflow.jobs.solve import REPEAT, Costed, tidy_finished
from dkqs.workflow.stored.drawn_graphs import require_graphs_of
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import read_arrow, read_table, write_table
from dkqs.workflow.stored.provenance import digest
from dkqs.workflow.stored.solves import REALISATIONS

# The columns that list each batch's part at that time, from which fits get the correlations between times.
SURVIVORS, TOTAL_N, R2_LEFT_OUT = OF_BATCHES = ("batches.survivors", "batches.N", "batches.R2_left_out")
log = logging.getLogger("dkqs")


@dataclass(frozen=True)
class Runs(Costed):
    """The arguments of one call of `evolve`."""

    point: Point
    initial: Any
    times: list[float]
    runs: int

    folder = "evolutions"

    @cached_property
    def text(self) -> str:
        """All that defines its result, as its file in `results/plan` has it."""
        arguments = [self.initial, self.times, self.runs]
        return plan_text([self.point], revision=self.point.model.revision, arguments=arguments)

    @cached_property
    def name(self) -> str:
        return f"runs_{digest(self.text.encode())}"

    @classmethod
    def load(cls, results: Results, name: str) -> "Runs":
        (point,), stored = planned_points(results, name)
        runs = cls(point, *stored["arguments"])
        require_planned_name(runs.name, name)
        return runs

    @property
    def space(self) -> Space:
        return self.point.space

    @property
    def _times(self) -> NDArray:
        return api.checked_times(self.point, None, self.times)

    @cached_property
    def costs(self) -> list[Cost]:
        initial = 1 if self.initial is None else self.initial
        cost = self.point.model.cost_in_time(self.point, initial, self._times, self.runs)
        return [cost._replace(seconds=cost.seconds * len(realisations_of(self.point)))]

    @property
    def seconds(self) -> float:
        return self.costs[0].seconds

    @property
    def checkpoint_name(self) -> str:
        return api.name_in_time(self.point, self.initial, self._times)

    def path(self, results: Results) -> Path:
        return results.evolutions / f"{self.name}.parquet"

    def _checkpoints(
        self, results: Results, deadline: float = math.inf, lane: slice | None = None
    ) -> Checkpoints:
        """Open its checkpoints. A forced repeat has its own, lest it only read the stored runs."""
        require_graphs_of(results, self.point)
        ending = REPEAT if self.path(results).exists() else ""
        return Checkpoints(results.checkpoints / f"{self.checkpoint_name}{ending}", deadline, lane)

    def _table(self) -> pd.DataFrame:
        """Make a row for each time. A failure that its numbers cause is a result, in one row."""
        with collected() as cautions:
            try:
                found = api.evolve_point(self.point, self.initial, self._times, self.runs)
            except (ValueError, ArithmeticError, ConvergenceError) as error:
                log.info("%s failed: %s", self.point, error)
                return pd.DataFrame(
                    [{"warning": "", "failure": str(error) or type(error).__name__, "cautions": ""}]
                )
        log.info("%s: followed to t = %g. %s", self.point, self.times[-1], "; ".join(cautions))
        columns: dict[str, Any] = found.columns()
        if found.batches is not None:
            columns[SURVIVORS], columns[TOTAL_N] = map(list, found.batches.transpose(1, 2, 0))
        if found.realisations is not None:
            by_time = found.realisations.groupby("t")
            columns |= {
                f"{REALISATIONS}{name}": list(by_time[name].agg(list)) for name in ("survival", "mean_N")
            }
        if found.R2_left_out is not None:
            columns[R2_LEFT_OUT] = list(found.R2_left_out.T)
        return pd.DataFrame(columns).assign(
            warning="; ".join(cautions), failure="", cautions=codes_of(cautions)
        )

    def join(self, results: Results, deadline: float, lane: slice | None) -> None:
        """Make the batches of a lane, and leave the result to its own job."""
        with kept_in(self._checkpoints(results, deadline, lane)):
            self._table()

    def run(self, results: Results) -> None:
        """Make the runs that its checkpoints lack, and store the outcome. The batches stay for more runs."""
        checkpoints = self._checkpoints(results)
        with kept_in(checkpoints):
            table = self._table()
        write_table(table, self.path(results))
        tidy_finished([checkpoints], going_on=None)

    def stored(self, results: Results) -> pd.DataFrame:
        """Read its rows."""
        return read_table(self.path(results))

    def failure(self, results: Results) -> str:
        """Say why it failed; empty if it did not, or is not stored."""
        path = self.path(results)
        return read_arrow(path, ["failure"])["failure"][0].as_py() if path.exists() else ""
