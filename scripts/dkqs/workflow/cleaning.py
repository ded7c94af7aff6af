"""The search for the files of a results folder that some configs no longer use."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from dkqs.checkpoints import Checkpoints
from dkqs.files import PARTIAL_NAME
from dkqs.models.model import Point
from dkqs.models.realisations import realisations_of
from dkqs.models.registry import MODELS
from dkqs.workflow.jobs.question import Question
from dkqs.workflow.jobs.runs import Runs
from dkqs.workflow.jobs.search import Search
from dkqs.workflow.jobs.solve import shared_tables
from dkqs.workflow.stored import solves
from dkqs.workflow.stored.drawn_graphs import graphs_of, record_of
from dkqs.workflow.stored.earlier_releases import configs_that_ran
from dkqs.workflow.stored.folder import (
    ANSWER_NAME,
    GRAPH_NAME,
    HASH,
    JOB_NAME,
    RUN_NAME,
    RUNS_NAME,
    SEARCH_NAME,
    Results,
    remove,
)
from dkqs.workflow.stored.ledger import Ledger
from dkqs.workflow.stored.parquet import opened, stamps_of, write_parts

GAMMA_NAME = rf"L\d+_(r\d+|{HASH})"
WORK_NAME = f"({JOB_NAME}|{SEARCH_NAME}|{RUNS_NAME}|{ANSWER_NAME})"
CHECKPOINTS_NAME = rf"\w+_r\d+_[0-9a-f]{{16}}(_repeat)?|{SEARCH_NAME}"
LOG = r"\.(log|tsv)"


class Unused(NamedTuple):
    """A file that can go, wholly or in part."""

    path: Path
    reason: str
    kept_rows: list[solves.Place] = []  # of a solve file that is only partly unused

    def discard(self, results: Results) -> None:
        """Remove it, or write it again with only the rows that are kept."""
        if not self.kept_rows:
            remove(self.path, results)
            return
        with opened(self.path) as file:
            stamps = stamps_of(file)
        del stamps["format_version"]
        write_parts([solves.read_rows(self.kept_rows, lambda name: True)], self.path, **stamps)


def _solves(results: Results, points: list[Point]) -> Iterator[Unused]:
    paths = solves.solve_files(results, MODELS)
    chosen = solves.index(paths, solves.usable_places)
    used = {chosen[point] for point in points if point in chosen}
    for path in paths:
        places = list(solves.places_in(path).values())
        kept = [place for place in places if place in used]
        if not kept and not solves.is_current(path):
            yield Unused(path, f"{len(places):,} solves by another revision of the model")
        elif len(kept) < len(places):
            yield Unused(path, f"{len(places) - len(kept):,} of its {len(places):,} solves", kept)


def _checkpoints(results: Results, points: list[Point], others: set[str]) -> Iterator[Unused]:
    used = others | {point.model.checkpoint_name(point) for point in points}
    for folder in sorted(results.checkpoints.glob("*")):
        if folder.name not in used and re.fullmatch(CHECKPOINTS_NAME, folder.name):
            for path in sorted(Checkpoints(folder).files()):
                yield Unused(path, "a checkpoint of other work")


def _figures(results: Results, studies: set[str]) -> Iterator[Unused]:
    for path in Ledger(results).files:
        name = path.relative_to(results.root).as_posix()
        match = re.fullmatch(r"figures/(?:study_(?P<study>.+)\.\w+|fits/(?P<fitted>[^/]+)/.+)", name)
        if match and (match["study"] or match["fitted"]) not in studies:
            yield Unused(path, "another study's")


def _logs_of_version_0_1(results: Results) -> Iterator[Unused]:
    studies = {study["name"] for config in configs_that_ran(results) for study in config["studies"]}
    for path in sorted(results.root / f"logs/plot_study/{study}.log" for study in studies):
        if path.is_file():
            yield Unused(path, "the log of an earlier version")


def unused_files(
    results: Results, points: list[Point], studies: set[str], wanted: Sequence[Search | Runs | Question]
) -> list[Unused]:
    """List the unused files that are in the ledger or have one of our hashes. No run may be going on."""
    names = {work.name for work in wanted}
    points = [
        *points,
        *(point for work in wanted if isinstance(work, Question) for point in work.tried(results)),
    ]
    in_time = [work for work in wanted if isinstance(work, Runs)]
    points += [one for point in points for one in realisations_of(point)]
    sized = {
        (point.space, point.realisations, point.L) for point in (*points, *(runs.point for runs in in_time))
    }
    sized |= {(work.space, work.realisations, work.L or 0) for work in wanted if isinstance(work, Search)}
    drawn = {record_of(results, one, L).stem for space, count, L in sized for one in graphs_of(space, count)}
    found = list(_solves(results, points))
    gone = {one.path for one in found if not one.kept_rows}
    jobs = {path.stem.split("_part")[0] for path in solves.solve_files(results, MODELS) if path not in gone}
    tables = {Path(path).stem for path in shared_tables(points)}
    runs = {path.stem for path in results.stamps()}
    for folder, pattern, used, reason in (
        ("gamma", rf"{GAMMA_NAME}\.parquet", tables, "a table that no point needs"),
        ("logs/gamma", GAMMA_NAME + LOG, tables, "its log"),
        ("logs/solves", JOB_NAME + LOG, jobs, "the log of a job that has no solves"),
        ("thresholds", rf"{SEARCH_NAME}\.parquet", names, "a search that no study makes"),
        ("logs/thresholds", SEARCH_NAME + LOG, names, "its log"),
        ("evolutions", rf"{RUNS_NAME}\.parquet", names, "runs in time that no study makes"),
        ("logs/evolutions", RUNS_NAME + LOG, names, "their log"),
        ("answers", rf"{ANSWER_NAME}\.parquet", names, "an answer that no study asks for"),
        ("logs/answers", ANSWER_NAME + LOG, names, "its log"),
        ("graphs", rf"drawn_{HASH}\.json", drawn, "the record of random graphs that no study has"),
        ("logs/shares", rf"{WORK_NAME}_share\d+_\d+s{LOG}", set(), "the log of a share of long work"),
        ("plan", rf"({WORK_NAME}|{RUN_NAME})\.(json|repeat|files)", runs, "the plan of an earlier run"),
        ("plan", rf"{GRAPH_NAME}\.arrow", set(), "the copy of a graph that an earlier run's jobs read"),
    ):
        found += [Unused(path, reason) for path in results.named(folder, pattern) if path.stem not in used]
    partials = [path for path in results.root.rglob(".*.partial") if re.fullmatch(PARTIAL_NAME, path.name)]
    return [
        *(Unused(path, "left by a job that was killed") for path in sorted(partials)),
        *_figures(results, studies),
        *_logs_of_version_0_1(results),
        *_checkpoints(results, points, names | {runs.checkpoint_name for runs in in_time}),
        *found,
    ]
