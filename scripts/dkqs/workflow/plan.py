"""The plan of jobs for those points of a config that are not stored yet.

A job's name holds all that defines its result. Its points are listed in a file under `results/plan`, so a
job on a cluster needs neither the config nor a plan of its own.
"""

import json
import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

from dkqs.files import whole_file
from dkqs.models.model import Point
from dkqs.models.realisations import realisations_of
from dkqs.rules.networks import GivenGraph
from dkqs.workflow.config import Config
from dkqs.workflow.jobs.question import Question
from dkqs.workflow.jobs.runs import Runs
from dkqs.workflow.jobs.search import Search
from dkqs.workflow.jobs.shares import Share, Work, shares_of
from dkqs.workflow.jobs.solve import SPEED_UP, Job, units_of
from dkqs.workflow.stored import solves
from dkqs.workflow.stored.data_files import copy_data_files
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.ledger import Ledger
from dkqs.workflow.stored.provenance import digest, package_hash

SHORTEST_BATCH = 25.0  # seconds; a job takes about two to start
LONGEST_BATCH = 120.0
ENOUGH_BATCHES = 8  # batches grow longer before there are more
ALONE_SECONDS = 3.0  # a solve that takes longer is worth the start of a job of its own
MOST_JOBS = 1000  # for one model and rule; Snakemake takes 5 s to plan that many
SECONDS_A_FIGURE = 1.0  # of a study or of the paper, with the figures of its fits


def _batches(points: list[Point]) -> Iterator[Job]:
    """A job for each long solve, and the short ones in batches."""
    units = list(units_of(points))
    alone = max(ALONE_SECONDS, sum(seconds for _, seconds in units) / MOST_JOBS)
    share = sum(seconds for _, seconds in units if seconds <= alone) / ENOUGH_BATCHES
    budget = max(alone, min(max(share, SHORTEST_BATCH), LONGEST_BATCH))
    batch = []
    total = 0.0
    for own, seconds in units:
        if seconds > alone:
            yield Job(own)
            continue
        batch += own
        total += seconds
        if total > budget:
            yield Job(batch)
            batch = []
            total = 0.0
    if batch:
        yield Job(batch)


def duration(seconds: float) -> str:
    """Write a time roughly, in the unit that suits it."""
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{math.ceil(seconds)} s"


class Expected(NamedTuple):
    """The time that a job should take, and the cores that it keeps from the others meanwhile."""

    seconds: float
    cores: int


class Plan(NamedTuple):
    """The work that a config still needs, and what it finds stored."""

    jobs: list[Job]
    reused: int
    failures: dict[Point, str]  # of the stored points
    reasons: Counter[str]  # why the others are new
    searches: list[Search] = []  # that are new
    reused_searches: int = 0
    shares: dict[str, list[Share]] = {}  # of the long work, by its name
    repeats: set[str] = set()  # the names of the jobs that were forced to solve stored points
    evolutions: list[Runs] = []  # that are new
    reused_evolutions: int = 0
    questions: list[Question] = []  # that are new
    reused_answers: int = 0

    @property
    def work(self) -> list[Work]:
        return [*self.jobs, *self.evolutions, *self.searches, *self.questions]

    def expected(self, figures: int, cores: int, is_local: bool) -> dict[str, Expected]:
        """Estimate each job by its name, and each later stage by its rule. On a cluster a job is one core."""
        new = self.reasons.total() + len(self.searches) + len(self.evolutions) + len(self.questions)
        reused = self.reused + self.reused_searches + self.reused_evolutions + self.reused_answers
        later = figures * SECONDS_A_FIGURE * (new + 1) / (new + 1 + reused)
        own = {}
        for job in self.work:
            threads = min(job.threads, cores) if is_local else job.threads
            own[job.name] = Expected(job.seconds / threads**SPEED_UP, threads if is_local else 1)
        for name, shares in self.shares.items():
            own[name] = Expected(0.0, 1)
            for share in shares:
                own[share.name] = Expected(share.work.seconds / len(shares), 1)
        return own | {"fit_studies": Expected(later / 2, cores), "plot_study": Expected(later, cores)}

    def _of_solves(self) -> str:
        reused = f"{self.reused:,} solves are reused"
        if self.failures:
            reused += f" ({len(self.failures):,} of them failed)"
        if not self.jobs:
            return f"{reused}, and none is new"
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.reasons.most_common())
        return f"{reused}, and {self.reasons.total():,} are new ({reasons})"

    def __str__(self) -> str:
        parts = []
        if self.jobs or self.reused:
            parts.append(self._of_solves())
        if self.evolutions or self.reused_evolutions:
            parts.append(
                f"{self.reused_evolutions:,} points in time are reused, and {len(self.evolutions):,} are new"
            )
        if self.searches or self.reused_searches:
            parts.append(
                f"{self.reused_searches:,} thresholds are reused, and {len(self.searches):,} are new"
            )
        if self.questions or self.reused_answers:
            parts.append(f"{self.reused_answers:,} answers are reused, and {len(self.questions):,} are new")
        time = duration(sum(job.seconds for job in self.work))
        text = "; ".join(parts) or "Nothing needs solving"
        if self.work:
            text += f": roughly {time} on one core"
        if self.shares:
            text += f", most of it shared among {sum(map(len, self.shares.values())):,} jobs"
        return f"{text}."


def _reasons(missing: list[Point], stored: dict[Point, solves.Place], results: Results) -> Counter[str]:
    def outdated() -> dict[Point, solves.Place]:
        paths = solves.solve_files(results, {point.model.name for point in missing})
        return solves.index(path for path in paths if not solves.is_current(path))

    older = solves.steadily(outdated)
    other_options = {point._replace(options=None) for point in stored}
    begun = {path.name for path in results.checkpoints.glob("*")}

    def reason(point: Point) -> str:
        if point in stored:
            return "forced"
        if begun and point.model.checkpoint_name(point) in begun:
            return "with a checkpoint"
        if point in older:
            why = point.model.upgrade and f", in which {point.model.upgrade}"
            return f"stored by another revision of the model {point.model.name}{why}"
        if point._replace(options=None) in other_options:
            return "with changed options"
        return "never solved"

    return Counter(map(reason, missing))


def make_plan(
    config: Config,
    results: Results,
    forced: Collection[str] = (),
    most_minutes: float = math.inf,
) -> Plan:
    """Jobs for what is not stored, and for all work whose folder is `forced`.

    `most_minutes` is the scheduler's limit.
    """
    solves_forced = Job.folder in forced
    stored = solves.current_index(results, config.points)
    points = dict.fromkeys(
        one
        for point in config.points
        for one in ([point] if point in stored and not solves_forced else realisations_of(point))
    )
    missing = [point for point in points if solves_forced or point not in stored]
    kept = [point for point in points if point in stored and not solves_forced]

    jobs: list[Job] = []
    for _, alike in groupby(missing, lambda point: (point.model, point.rule, point.space)):
        jobs += _batches(list(alike))
    searches = [one for one in config.searches if one.folder in forced or not one.path(results).exists()]
    evolutions = [one for one in config.evolutions if one.folder in forced or not one.path(results).exists()]
    questions = [one for one in config.questions if one.folder in forced or not one.path(results).exists()]
    return Plan(
        jobs=jobs,
        reused=len(kept),
        failures={point: stored[point].failure for point in kept if stored[point].failure},
        reasons=_reasons(missing, stored, results),
        searches=searches,
        reused_searches=len(config.searches) - len(searches),
        shares=shares_of([*jobs, *evolutions, *searches], min(config.job_minutes, most_minutes)),
        repeats={job.name for job in jobs if solves_forced and not stored.keys().isdisjoint(job.points)},
        evolutions=evolutions,
        reused_evolutions=len(config.evolutions) - len(evolutions),
        questions=questions,
        reused_answers=len(config.questions) - len(questions),
    )


def plan_jobs(config: Config) -> list[Job]:
    """List the jobs that the config needs in the working directory."""
    return make_plan(config, Results()).jobs


def run_name(data: dict[str, Any], config: Config) -> str:
    """Name a run by a hash of the config, the code, and the user's data files, graphs and arrays."""
    files = (item for study in config.with_files for item in study.contents.items())
    contents = "".join(str(path) + digest(content) for path, content in files)
    contents += "".join(f"{study.space}{study.graph.account}" for study in config.with_rules if study.graph)
    contents += "".join(graph.map_identity for graph in config.given_graphs)
    contents += "".join(rule.identity for rule in config.rules_with_arrays)
    return f"run_{digest((_text(data) + package_hash() + contents).encode())}"


def _text(data: dict[str, Any]) -> str:
    return json.dumps(json.loads(json.dumps(data, default=str)), sort_keys=True)


def receipt_of(job: Work | Share) -> str:
    """Name a job's receipt. It stands beside the result, so a file server that shows one shows the other."""
    return f"{job.folder}/{job.name}.done"


def last_receipt(results: Results, name: str) -> str | None:
    """Name the receipt from which the folder's tables were gathered, if they are this run's."""
    with suppress(FileNotFoundError):
        receipt = results.stamp(name).read_text()
        return receipt if (results.plan / receipt).is_file() else None
    return None


def failures_of(config: Config, results: Results, plan: Plan) -> dict[Point, str]:
    """Find the points that have failed, once the plan has been carried out."""
    failures = plan.failures
    if plan.jobs or failures:  # a mean fails with any of its realisations
        stored = solves.current_index(results, config.points)
        failures = {point: stored[point].failure for point in config.points if point in stored}
    failures = failures | {
        runs.point: reason for runs in config.evolutions if (reason := runs.failure(results))
    }
    return {point: reason for point, reason in failures.items() if reason}


def publish(results: Results, name: str, data: dict[str, Any], config: Config, plan: Plan) -> None:
    """Write what the jobs will read. Each file is named by its content, so none that is in use changes."""
    ledger = Ledger(results)
    ledger.begin()  # before this run's config is among those that name an earlier release's figures
    ledger.date_back()
    copy_data_files(config, results, name)
    for work in plan.work:  # a killed run may have left a receipt for a result that is wanted anew
        (results.root / receipt_of(work)).unlink(missing_ok=True)
    for job in plan.jobs:
        job.mark_as_repeat(results, job.name in plan.repeats)
    for space in {work.space for work in plan.work}:
        if isinstance(space, GivenGraph):
            space.graph().save(results.graph(space.identity))
    texts = {name: _text(data)}
    for work in plan.work:
        texts[work.name] = work.text
    for stem, text in texts.items():
        path = results.plan / f"{stem}.json"
        if not path.exists() or path.read_bytes() != text.encode():
            with whole_file(path) as partial:
                partial.write_bytes(text.encode())
