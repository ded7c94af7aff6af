"""A solve job: its points, what it asks of a cluster, and its run.

Finished points go to disk every second, so a killed job keeps them.
"""

import json
import logging
import math
import time
import uuid
import warnings
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from dkqs.api import solve_point
from dkqs.arrays import Array
from dkqs.cautions import codes_of, collected, restored
from dkqs.checkpoints import CARRIED, LASTING, Checkpoints, in_turn, kept_in
from dkqs.errors import ConvergenceError
from dkqs.models.model import Cost, Point, SharedTable
from dkqs.models.realisations import realisations_of, without_sites
from dkqs.numerics.result import Result
from dkqs.rules.rule import Rule
from dkqs.rules.spaces import Space
from dkqs.rules.states import DEFAULT_STATES
from dkqs.workflow.jobs.planned import plan_text, planned_points, require_planned_name
from dkqs.workflow.stored import solves
from dkqs.workflow.stored.drawn_graphs import require_graphs_of
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import opened, read_arrow, read_table, write_parts
from dkqs.workflow.stored.provenance import digest

START_SECONDS, START_MEGABYTES = 12.0, 350.0  # with compilation
MARGIN = 1.6  # on the time and the memory that a job asks for, since a model's cost is only an estimate
SECONDS_A_THREAD = 5.0  # of work, for each thread that a job asks for
SPEED_UP = 0.8  # the power of the threads by which a solve gets faster
REPEAT = "_repeat"  # ends the name of a repeated solve's checkpoints
SECONDS_BETWEEN_SAVES = 1.0
DERIVED = ("rule", "sites", "chi", "mean_steps")  # qs.parquet works them out, for older solves too
log = logging.getLogger("dkqs")


class Costed(ABC):
    """Work that asks a cluster for what its model says that it costs."""

    @property
    @abstractmethod
    def costs(self) -> list[Cost]:
        """The cost of each point."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The time of all, on one core."""

    @property
    def threads(self) -> int:
        longest = max(self.costs)
        useful = max(1, longest.seconds / SECONDS_A_THREAD)
        return min(longest.most_threads, 2 ** int(math.log2(useful)))

    @property
    def most_jobs(self) -> int:
        return self.costs[0].most_jobs

    @property
    def has_fixed_parts(self) -> bool:
        return all(cost.has_fixed_parts for cost in self.costs)

    def megabytes(self, attempt: int) -> int:
        largest = max(cost.megabytes for cost in self.costs)
        return math.ceil(MARGIN * (START_MEGABYTES + largest)) * attempt

    def minutes(self, threads: int, attempt: int) -> int:
        seconds = START_SECONDS + self.seconds / threads**SPEED_UP
        minutes = math.ceil(MARGIN * seconds / 60) * 2 ** (attempt - 1)
        if attempt == 1:
            return minutes
        bound = sum(cost.most_seconds for cost in self.costs) / threads**SPEED_UP
        return max(minutes, math.ceil(MARGIN * bound / 60))


@dataclass(frozen=True)
class Job(Costed):
    """Points of one model, one rule and one space."""

    points: list[Point]

    folder = "solves"

    @cached_property
    def text(self) -> str:
        """All that defines its result, as its file in `results/plan` has it."""
        return plan_text(self.points)

    @cached_property
    def name(self) -> str:
        model = self.points[0].model
        sizes = sorted({point.L for point in self.points})
        span = str(sizes[0])
        if len(sizes) > 1:
            span += f"-{sizes[-1]}"
        return f"{model.name}_L{span}_r{model.revision}_{digest(self.text.encode())}"

    @classmethod
    def load(cls, results: Results, name: str) -> "Job":
        points, _ = planned_points(results, name)
        job = cls(points)
        require_planned_name(job.name, name)
        return job

    @property
    def space(self) -> Space:
        return self.points[0].space

    @property
    def stamp(self) -> dict[str, str]:
        """What its files say of the rule and the space."""
        return {"rule": json.dumps(self.points[0].rule.definition), **solves.naming_of(self.space)}

    @property
    def shared_tables(self) -> list[str]:
        return shared_tables(self.points)

    @cached_property
    def costs(self) -> list[Cost]:
        return list(map(cost_of, self.points))

    @cached_property
    def seconds(self) -> float:
        return sum(seconds for _, seconds in units_of(self.points))

    def _mark(self, results: Results) -> Path:
        return results.plan / f"{self.name}.repeat"

    def mark_as_repeat(self, results: Results, is_repeat: bool) -> None:
        """Mark whether the job solves stored points again, and so must not go on from their checkpoints."""
        if is_repeat:
            self._mark(results).touch()
        else:
            self._mark(results).unlink(missing_ok=True)

    def is_repeat(self, results: Results) -> bool:
        return self._mark(results).exists()

    def join(self, results: Results, deadline: float, lane: slice | None) -> None:
        """Work on its checkpoints together with other jobs, and leave the results to its own."""

        def joined(pair: tuple[Point, Checkpoints | None]) -> None:
            point, checkpoints = pair
            with kept_in(checkpoints):
                _row(point, results)

        in_turn(joined, list(_with_checkpoints(results, self, self.points, deadline, lane)))


def cost_of(point: Point) -> Cost:
    """Estimate the cost of a point, with all its realisations."""
    first, *others = realisations_of(point)
    cost = point.model.cost(first)
    count = 1 + len(others)
    return cost._replace(seconds=count * cost.seconds, most_seconds=count * cost.most_seconds)


def shared_tables(points: list[Point]) -> list[str]:
    """List the paths under results/ of the shared tables that these points need."""
    paths = {point.model.shared_table(point) for point in points}
    return sorted(filter(None, paths))


def units_of(points: list[Point]) -> Iterator[tuple[list[Point], float]]:
    """Yield each group of points that must stay in one job, and its seconds."""
    if not points[0].model.shares_sizes:
        for point in points:
            yield [point], cost_of(point).seconds
        return
    by_values = defaultdict(list)
    for point in points:
        by_values[point._replace(L=0)].append(point)
    # Below a threshold the sizes cannot share their work, so a cluster must allow for each.
    for sizes in by_values.values():
        yield sizes, sum(cost_of(point).seconds for point in sizes)


@lru_cache(maxsize=1)
def _shared_table(path: Path) -> SharedTable:
    return {name: column.to_numpy() for name, column in read_table(path).items()}


def _needs_means(result: Result, rule: Rule) -> bool:
    """Whether the means and the ends say more than <N> does: it counts the 1s, and there is one end."""
    is_plain = rule.states == DEFAULT_STATES and rule.activity == ((1,),)
    return not is_plain or bool(result.joint) or len(result.ends or ()) > 1


def _profiles(result: Result) -> dict[str, Array]:
    """Return the profile of each state, and its error if it has one, by their columns."""
    columns = {}
    for ending, profiles in (("", result.profiles), ("_err", result.profiles_err)):
        for state, profile in (profiles or {}).items():
            columns[f"{solves.PROFILES}{state}{ending}"] = profile
    return columns


def _row(point: Point, results: Results) -> dict[str, Any]:
    shared = point.model.shared_table(point)
    table = None
    if shared and (results.root / shared).exists():  # a question may try a size that no study has
        table = _shared_table(results.root / shared)
    return row_of(point, lambda: solve_point(point, table))


def row_of(point: Point, solve: Callable[[], Result]) -> dict[str, Any]:
    """Solve a point for its row. A failure that its numbers cause is a result; a lack of memory is not."""
    with warnings.catch_warnings(record=True) as caught, collected() as cautions:
        warnings.simplefilter("always", UserWarning)
        try:
            result = without_sites(solve()) if point.realisation else solve()
        except (ValueError, ArithmeticError, ConvergenceError) as error:
            log.info("%s failed: %s", point, "; ".join([str(error), *cautions]))
            return {**solves.columns_of(point), "warning": "", "failure": str(error) or type(error).__name__}
    # A model of the user's own may warn without a code.
    cautions += [restored(str(one.message)) for one in caught if one.category is UserWarning]
    warning = "; ".join(dict.fromkeys(cautions))
    log.info("%s: %d steps. %s", point, result.steps, warning)
    scalars: dict[str, Any] = {
        solves.marked(name): value for name, value in result.scalars().items() if name not in DERIVED
    }
    if result.realisations is not None:
        scalars[solves.marked("chi")] = result.chi  # whose mean is not that of the mean moments
    scalars[solves.CAUTIONS] = codes_of(cautions)
    scalars[solves.EACH_CAUTION] = json.dumps([(one.code, one) for one in cautions])
    if _needs_means(result, point.rule):
        scalars |= result.columns_of_means()
    arrays = {
        solves.marked(name): getattr(result, name)
        for name in (*solves.DISTRIBUTIONS, "snapshot", "degrees", "route_profile", "route_snapshots")
    }
    arrays |= _profiles(result)
    for name in ("by_phase", "realisations", "attributes", "route"):
        if (columns := getattr(result, name)) is not None:
            arrays |= {f"{name}.{key}": np.asarray(own) for key, own in columns.items()}
    lists = {name: array.astype(float).ravel() for name, array in arrays.items() if array is not None}
    lists[solves.NODES] = result.nodes
    if result.joint:
        lists[solves.JOINT] = np.column_stack([result.joint.counts, result.joint.log_p]).ravel()
    return {**scalars, **solves.columns_of(point), "warning": warning, "failure": "", **lists}


def table_of(rows: list[dict[str, Any]]) -> pa.Table:
    types = dict.fromkeys(solves.ARRAYS, pa.list_(pa.float64())) | {solves.NODES: pa.list_(pa.string())}
    names = dict.fromkeys([*(name for row in rows for name in row), *types])
    columns = {}
    for name in names:
        columns[name] = pa.array([row.get(name) for row in rows], types.get(name))
    return pa.table(columns)


def _merge(parts: list[Path], path: Path, stamp: dict[str, str]) -> None:
    schemas = []
    for part in parts:
        with opened(part) as file:
            schemas.append(file.schema_arrow)
    empty = pa.unify_schemas(schemas).empty_table()  # a part of failed points has no scalars
    write_parts(
        (pa.concat_tables([empty, read_arrow(part)], promote_options="default") for part in parts),
        path,
        **stamp,
    )


def _with_checkpoints(
    results: Results, job: Job, points: list[Point], deadline: float = math.inf, lane: slice | None = None
) -> Iterator[tuple[Point, Checkpoints | None]]:
    """Pair each point with its checkpoints. The sizes of a strip have theirs in common."""
    for point in {(point.L, point.realisation): point for point in points}.values():
        require_graphs_of(results, point)
    ending = REPEAT if job.is_repeat(results) else ""
    for name, own in groupby(points, lambda point: point.model.checkpoint_name(point)):
        checkpoints = None
        if name:
            checkpoints = Checkpoints(results.checkpoints / f"{name}{ending}", deadline, lane)
        for point in own:
            yield point, checkpoints


def tidy_finished(finished: list[Checkpoints], going_on: Checkpoints | None) -> None:
    """Remove the checkpoints of points whose results are on disk."""
    for checkpoints in finished:
        spared = []
        if not checkpoints.folder.name.endswith(REPEAT):
            spared.append(LASTING)
        if checkpoints is going_on:
            spared.append(CARRIED)
        checkpoints.tidy(*spared)


def run_job(results: Results, job: Job) -> None:
    """Solve a job's points. Its saved parts are solve files too, which the next plan uses if it never ends.

    The same job of an earlier run may still be alive. Whichever ends first merges the parts and deletes them.
    """
    path = results.solves / f"{job.name}.parquet"
    stamp = job.stamp
    pattern = rf"{job.name}_part[0-9a-f]+\.parquet"
    earlier = solves.steadily(lambda: solves.index(results.named("solves", pattern)))
    parts = sorted({place.path for place in earlier.values()})
    waiting = [point for point in job.points if point not in earlier]
    rows = []
    saved_at = time.monotonic()
    attempt = uuid.uuid4().hex[:8]
    finished: list[Checkpoints] = []
    for index, (point, checkpoints) in enumerate(_with_checkpoints(results, job, waiting), 1):
        with kept_in(checkpoints):
            rows.append(_row(point, results))
        if checkpoints and checkpoints not in finished:
            finished.append(checkpoints)
        is_last = index == len(waiting)
        if time.monotonic() - saved_at > SECONDS_BETWEEN_SAVES or is_last:
            parts.append(path.with_name(f"{job.name}_part{attempt}{index:06d}.parquet"))
            write_parts([table_of(rows)], parts[-1], **stamp)
            rows = []
            saved_at = time.monotonic()
            if checkpoints and point.model.shares_sizes and not is_last:
                tidy_finished(finished, going_on=checkpoints)
                finished = [checkpoints]
            else:
                tidy_finished(finished, going_on=None)
                finished = []
    try:
        _merge(parts, path, stamp)
    except FileNotFoundError:
        if not path.exists():
            return run_job(results, job)
    for part in parts:
        part.unlink(missing_ok=True)
