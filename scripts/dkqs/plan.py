"""From a config to solve jobs: the stored files that hold its points, and batches of those still missing.

A job's name holds all that defines its result: model, code, points and options. Its points are listed in a
file under `results/plan`, so a job on a cluster needs no plan of its own.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

from dkqs.config import Config, DataStudy, Point, key_columns
from dkqs.costs import Cost, cost
from dkqs.provenance import digest, gamma_hash, package_hash, solver_hash
from dkqs.reading.text import read_bytes
from dkqs.registry import get_model
from dkqs.storage import read_arrow, whole_file

RESULTS = Path("results")
BATCH_SECONDS = (25.0, 120.0)  # a job takes about two to start
ENOUGH_BATCHES = 8  # batches grow longer before there are more
ALONE_SECONDS = 3.0
MOST_JOBS = 1000  # for one model; Snakemake takes 5 s to plan that many
START_SECONDS, START_MEGABYTES = 12.0, 350.0  # with compilation
MARGIN = 1.6
MAX_THREADS_SECONDS = 5.0  # of work, for each thread that a job asks for


@dataclass(frozen=True)
class Job:
    name: str
    points: list[Point]

    @classmethod
    def of(cls, points: list[Point]) -> "Job":
        model, sizes = points[0].model, "-".join(map(str, sorted({points[0].L, points[-1].L})))
        return cls(f"{model}_L{sizes}_{solver_hash(model)}_{digest(json.dumps(points).encode())}", points)

    @classmethod
    def load(cls, name: str) -> "Job":
        path = RESULTS / "plan" / f"{name}.json"
        try:
            return cls(name, [Point(*row[:4], tuple(row[4])) for row in json.loads(path.read_bytes())])  # type: ignore[call-arg]
        except (OSError, ValueError):
            raise ValueError(f"{path} is missing or damaged; run the workflow again") from None

    @property
    def path(self) -> Path:
        return RESULTS / "solves" / f"{self.name}.parquet"

    @property
    def gamma_paths(self) -> list[str]:
        return sorted({str(path) for point in self.points if (path := gamma_path(point))})

    @cached_property
    def _costs(self) -> list[Cost]:
        return [cost(point) for point in self.points]

    @property
    def threads(self) -> int:
        longest = max(self._costs)
        return min(longest.most_threads, 2 ** int(math.log2(max(1, longest.seconds / MAX_THREADS_SECONDS))))

    def megabytes(self, attempt: int) -> int:
        return math.ceil(MARGIN * (START_MEGABYTES + max(one.megabytes for one in self._costs))) * attempt

    def minutes(self, threads: int, attempt: int) -> int:
        seconds = START_SECONDS + sum(one.seconds for one in self._costs) / threads**0.8
        return math.ceil(MARGIN * seconds / 60) * 2 ** (attempt - 1)


def gamma_path(point: Point) -> Path | None:
    """None on nodes, which need Gamma at real arguments."""
    entry = get_model(point.model)
    if entry.takes_gamma and entry.solver(*point[1:4], point.columns()["method"]) is entry.module:
        return RESULTS / "gamma" / f"L{point.L}_{gamma_hash()}.parquet"
    return None


def points_in(path: Path, model: str) -> list[Point]:
    columns = read_arrow(path, key_columns(model)).to_pydict().values()
    return [Point(*row[:4], row[4:]) for row in zip(*columns, strict=True)]  # type: ignore[call-arg]


def _batches(points: list[Point]) -> Iterator[Job]:
    costs = [cost(point).seconds for point in points]
    alone = max(ALONE_SECONDS, sum(costs) / MOST_JOBS)
    share = sum(own for own in costs if own <= alone) / ENOUGH_BATCHES
    budget = max(alone, min(max(share, BATCH_SECONDS[0]), BATCH_SECONDS[1]))
    batch, seconds = [], 0.0
    for point, own in zip(points, costs, strict=True):
        if own > alone:
            yield Job.of([point])
            continue
        batch.append(point)
        if (seconds := seconds + own) > budget:
            yield Job.of(batch)
            batch, seconds = [], 0.0
    if batch:
        yield Job.of(batch)


def plan_jobs(config: Config) -> list[Job]:
    jobs = []
    for model, points in groupby(config.points, lambda point: point.model):
        missing = set(points)
        for path in sorted((RESULTS / "solves").glob(f"{model}_L*_{solver_hash(model)}_*.parquet")):
            if not missing.isdisjoint(stored := points_in(path, model)):
                missing.difference_update(stored)
                jobs.append(Job(path.stem, stored))
        jobs += _batches(sorted(missing))
    return jobs


def _write_if_different(path: Path, text: str) -> None:
    if not path.exists() or path.read_bytes() != text.encode():
        with whole_file(path) as partial:
            partial.write_bytes(text.encode())


def store_config(data: dict[str, Any], prefix: str, version: str = "") -> Path:
    text = json.dumps(data, default=str, sort_keys=True)
    path = RESULTS / "plan" / f"{prefix}_{digest((text + version).encode())}.json"
    _write_if_different(path, text)
    return path


def run_file(data: dict[str, Any], config: Config) -> Path:
    """The config, under a name that changes with it, with the code, and with the user's data files."""
    files = [path for study in config.studies if isinstance(study, DataStudy) for path in study.paths]
    return store_config(
        data, "run", package_hash() + "".join(str(file) + digest(read_bytes(file)) for file in files)
    )


def publish(run: Path, jobs: list[Job]) -> None:
    """Write the jobs' points, and make the run file newer than all that another run has produced.

    As an input it then makes the later stages run again, even without Snakemake's own records.
    """
    for job in jobs:
        _write_if_different(RESULTS / "plan" / f"{job.name}.json", json.dumps(job.points))
    current = run.with_name("current")
    if not (current.exists() and current.read_bytes() == run.name.encode()):
        run.touch()
        _write_if_different(current, run.name)
