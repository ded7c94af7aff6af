"""From a config to jobs for the points that are not stored yet.

A job's name holds all that defines its result. Its points are listed in a file under `results/plan`, so a
job on a cluster needs neither the config nor a plan of its own.
"""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

from dkqs.files import whole_file
from dkqs.models.model import Cost, Point
from dkqs.models.registry import get_model
from dkqs.reading.text import read_bytes
from dkqs.rules.rule import Rule
from dkqs.workflow import store
from dkqs.workflow.config import Config
from dkqs.workflow.folder import Results
from dkqs.workflow.provenance import digest, package_hash
from dkqs.workflow.searches import Search
from dkqs.workflow.study import DataStudy

BATCH_SECONDS = (25.0, 120.0)  # a job takes about two to start
ENOUGH_BATCHES = 8  # batches grow longer before there are more
ALONE_SECONDS = 3.0
MOST_JOBS = 1000  # for one model and rule; Snakemake takes 5 s to plan that many
START_SECONDS, START_MEGABYTES = 12.0, 350.0  # with compilation
MARGIN = 1.6
SECONDS_A_THREAD = 5.0  # of work, for each thread that a job asks for
SECONDS_A_FIGURE = 1.0  # of a study or of the paper, with the figures of its fits
SPEED_UP = 0.8  # the power of the threads by which a solve gets faster


@dataclass(frozen=True)
class Job:
    """Points of one model and one rule."""

    points: list[Point]

    @cached_property
    def text(self) -> str:
        rows = [store.columns_of(point) for point in self.points]
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        return json.dumps({"rule": self.points[0].rule.definition, "columns": columns})

    @cached_property
    def name(self) -> str:
        model, sizes = (
            self.points[0].model,
            sorted({min(point.L for point in self.points), max(point.L for point in self.points)}),
        )
        return f"{model.name}_L{'-'.join(map(str, sizes))}_r{model.revision}_{digest(self.text.encode())}"

    @classmethod
    def load(cls, results: Results, name: str) -> "Job":
        path = results.plan / f"{name}.json"
        try:
            stored = json.loads(path.read_bytes())
            model = get_model(stored["columns"]["model"][0])
        except (OSError, ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is missing or damaged; run the workflow again") from None
        job = cls(list(store.points_of(model, Rule(stored["rule"]), stored["columns"])))
        if job.name != name:
            raise ValueError(
                "the model's revision changed after this job was planned; run the workflow again"
            )
        return job

    @property
    def shared_tables(self) -> list[str]:
        return shared_tables(self.points)

    @cached_property
    def _costs(self) -> list[Cost]:
        return [point.model.cost(point) for point in self.points]

    @property
    def seconds(self) -> float:
        return sum(seconds for _, seconds in _units(self.points))

    @property
    def threads(self) -> int:
        longest = max(self._costs)
        return min(longest.most_threads, 2 ** int(math.log2(max(1, longest.seconds / SECONDS_A_THREAD))))

    def megabytes(self, attempt: int) -> int:
        return math.ceil(MARGIN * (START_MEGABYTES + max(cost.megabytes for cost in self._costs))) * attempt

    def minutes(self, threads: int, attempt: int) -> int:
        seconds = START_SECONDS + self.seconds / threads**SPEED_UP
        return math.ceil(MARGIN * seconds / 60) * 2 ** (attempt - 1)


def shared_tables(points: list[Point]) -> list[str]:
    return sorted({path for point in points if (path := point.model.shared_table(point))})


def _units(points: list[Point]) -> Iterator[tuple[list[Point], float]]:
    """What must stay in one job, and its seconds."""
    if not points[0].model.shares_sizes:
        yield from (([point], point.model.cost(point).seconds) for point in points)
        return
    by_values = defaultdict(list)
    for point in points:
        by_values[point._replace(L=0)].append(point)
    # Below a threshold the sizes cannot share their work, so a cluster must allow for each.
    for sizes in by_values.values():
        yield sizes, sum(point.model.cost(point).seconds for point in sizes)


def _batches(points: list[Point]) -> Iterator[Job]:
    units = list(_units(points))
    alone = max(ALONE_SECONDS, sum(seconds for _, seconds in units) / MOST_JOBS)
    share = sum(seconds for _, seconds in units if seconds <= alone) / ENOUGH_BATCHES
    budget = max(alone, min(max(share, BATCH_SECONDS[0]), BATCH_SECONDS[1]))
    batch, total = [], 0.0
    for own, seconds in units:
        if seconds > alone:
            yield Job(own)
            continue
        batch += own
        if (total := total + seconds) > budget:
            yield Job(batch)
            batch, total = [], 0.0
    if batch:
        yield Job(batch)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{math.ceil(seconds)} s"


class Plan(NamedTuple):
    jobs: list[Job]
    reused: int
    failures: dict[Point, str]  # of the stored points
    reasons: Counter[str]  # why the others are new
    searches: list[Search] = []  # that are new
    reused_searches: int = 0

    @property
    def work(self) -> list[Job | Search]:
        return [*self.jobs, *self.searches]

    def expected_seconds(self, figures: int) -> dict[str, float]:
        """Of each job by its name, and of the later stages by their rules, which repeat only what is new."""
        new = self.reasons.total() + len(self.searches)
        later = figures * SECONDS_A_FIGURE * (new + 1) / (new + 1 + self.reused + self.reused_searches)
        own = {job.name: job.seconds / job.threads**SPEED_UP for job in self.work}
        return own | {"fit_studies": later / 2, "plot_study": later}

    def _of_solves(self) -> str:
        failed = f" ({len(self.failures):,} of them failed)" if self.failures else ""
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.reasons.most_common())
        new = f"{self.reasons.total():,} are new ({reasons})" if self.jobs else "none is new"
        return f"{self.reused:,} solves are reused{failed}, and {new}"

    def __str__(self) -> str:
        parts = [self._of_solves()] if self.jobs or self.reused else []
        if self.searches or self.reused_searches:
            parts.append(
                f"{self.reused_searches:,} thresholds are reused, and {len(self.searches):,} are new"
            )
        time = duration(sum(job.seconds for job in self.work))
        return ("; ".join(parts) or "Nothing needs solving") + (
            f": roughly {time} on one core." if self.work else "."
        )


def _reasons(missing: list[Point], stored: dict[Point, store.Place], results: Results) -> Counter[str]:
    def outdated() -> dict[Point, store.Place]:
        paths = store.solve_files(results, {point.model.name for point in missing})
        return store.index(path for path in paths if not store.is_current(path))

    older = store.steadily(outdated)
    other_options = {point._replace(options=None) for point in stored}

    def reason(point: Point) -> str:
        if point in stored:
            return "forced"
        if point in older:
            why = point.model.upgrade and f", in which {point.model.upgrade}"
            return f"stored by another revision of the model {point.model.name}{why}"
        return "with changed options" if point._replace(options=None) in other_options else "never solved"

    return Counter(map(reason, missing))


def make_plan(config: Config, results: Results, forced: bool = False, searches_forced: bool = False) -> Plan:
    stored = store.current_index(results, config.points)
    missing = [point for point in config.points if forced or point not in stored]
    kept = [] if forced else [point for point in config.points if point in stored]
    groups = groupby(missing, lambda point: (point.model, point.rule))
    searches = [search for search in config.searches if searches_forced or not search.path(results).exists()]
    return Plan(
        [job for _, points in groups for job in _batches(list(points))],
        len(kept),
        {point: stored[point].failure for point in kept if stored[point].failure},
        _reasons(missing, stored, results),
        searches,
        len(config.searches) - len(searches),
    )


def plan_jobs(config: Config) -> list[Job]:
    """Those that the config needs in the working directory."""
    return make_plan(config, Results()).jobs


def run_name(data: dict[str, Any], config: Config) -> str:
    """It changes with the config, with the code, and with the user's data files."""
    files = [path for study in config.studies if isinstance(study, DataStudy) for path in study.paths]
    contents = "".join(str(file) + digest(read_bytes(file)) for file in files)
    return f"run_{digest((_text(data) + package_hash() + contents).encode())}"


def _text(data: dict[str, Any]) -> str:
    return json.dumps(json.loads(json.dumps(data, default=str)), sort_keys=True)


def publish(results: Results, name: str, data: dict[str, Any], jobs: Sequence[Job | Search]) -> None:
    """Write what the jobs will read. Each file is named by its content, so none that is in use changes."""
    for stem, text in {name: _text(data), **{job.name: job.text for job in jobs}}.items():
        path = results.plan / f"{stem}.json"
        if not path.exists() or path.read_bytes() != text.encode():
            with whole_file(path) as partial:
                partial.write_bytes(text.encode())
