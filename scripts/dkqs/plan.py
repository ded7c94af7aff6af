"""From a config to solve jobs. A job's name holds all that defines its result: points, options and code."""

import json
from collections import defaultdict
from dataclasses import dataclass

from dkqs.config import Config, Point
from dkqs.models import get_model
from dkqs.models.pair import MAX_L
from dkqs.provenance import digest, gamma_hash, solver_hash


@dataclass(frozen=True)
class Job:
    model: str
    L: int
    spec: str
    uses_gamma: bool

    @property
    def name(self) -> str:
        return f"{self.model}_L{self.L}_{digest((self.spec + solver_hash(self.model)).encode())}"

    @property
    def gamma_paths(self) -> list[str]:
        return [f"results/gamma/L{self.L}_{gamma_hash()}.parquet"] if self.uses_gamma else []


def _points_per_job(L: int, counts_pairs: bool) -> int:
    """Cheap points share a job, which costs a second or two to start."""
    return max(1, min(200, int(1e10 / L**4 if counts_pairs else 2e6 / L)))


def plan_jobs(config: Config) -> dict[str, Job]:
    groups: dict[tuple[str, int], set[Point]] = defaultdict(set)
    for study in config.studies:
        for point in study.points():
            groups[point.model, point.L].add(point)
    jobs = []
    for (model, L), points in sorted(groups.items()):
        counts_pairs = get_model(model).counts_pairs
        rows = sorted((point.columns() for point in points), key=lambda row: list(row.values()))
        uses_gamma = counts_pairs and L <= MAX_L  # above that, nodes need Gamma at real arguments
        size = _points_per_job(L, counts_pairs)
        jobs += [Job(model, L, json.dumps(rows[i : i + size]), uses_gamma) for i in range(0, len(rows), size)]
    return {job.name: job for job in jobs}
