"""What a results folder holds that some configs no longer use."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dkqs.models.model import Point
from dkqs.models.registry import MODELS
from dkqs.workflow import store
from dkqs.workflow.folder import Results, remove
from dkqs.workflow.plan import shared_tables
from dkqs.workflow.storage import opened, stamp_of, write_parts


class Unused(NamedTuple):
    path: Path
    reason: str
    kept_rows: list[store.Place] = []  # of a solve file that is only partly unused

    def discard(self) -> None:
        if not self.kept_rows:
            remove(self.path)
            return
        with opened(self.path) as file:
            stamps = {
                key: value for key in ("rule", "code_hash", "version") if (value := stamp_of(file, key))
            }
        write_parts([store.read_rows(self.kept_rows, lambda name: True)], self.path, **stamps)


def _solves(results: Results, points: list[Point]) -> Iterator[Unused]:
    paths = store.solve_files(results, MODELS)
    chosen = store.index(paths, store.usable_places)
    used = {chosen[point] for point in points if point in chosen}
    for path in paths:
        places = list(store.places_in(path).values())
        kept = [place for place in places if place in used]
        if not kept and not store.is_current(path):
            yield Unused(path, f"{len(places):,} solves by another revision of the model")
        elif len(kept) < len(places):
            yield Unused(path, f"{len(places) - len(kept):,} of its {len(places):,} solves", kept)


def unused_files(
    results: Results, points: list[Point], studies: set[str], searches: set[str]
) -> list[Unused]:
    """Only files that the workflow names itself. No run may be going on."""
    found = list(_solves(results, points))
    gone = {one.path.stem for one in found if not one.kept_rows}
    jobs = {path.stem.split("_part")[0] for path in results.solves.glob("*.parquet") if path.stem not in gone}
    tables = {results.root / path for path in shared_tables(points)}
    runs = {path.stem for path in results.stamps()}
    for pattern, is_used, reason in (
        ("gamma/L*.parquet", lambda path: path in tables, "a table that no point needs"),
        (
            "logs/gamma/*.log",
            lambda path: results.root / "gamma" / f"{path.stem}.parquet" in tables,
            "its log",
        ),
        ("logs/solves/*", lambda path: path.stem in jobs, "the log of a job that has no solves"),
        ("thresholds/search_*.parquet", lambda path: path.stem in searches, "a search that no study makes"),
        ("logs/thresholds/*", lambda path: path.stem in searches, "its log"),
        ("plan/*.json", lambda path: path.stem in runs, "the plan of an earlier run"),
        (
            "figures/study_*.p[nd][gf]",
            lambda path: path.stem.removeprefix("study_") in studies,
            "another study's",
        ),
        ("figures/fits/*", lambda path: path.name in studies, "another study's"),
        ("logs/plot_study", lambda path: False, "the logs of an earlier version"),
        ("**/.*.partial", lambda path: False, "left by a job that was killed"),
    ):
        found += [Unused(path, reason) for path in sorted(results.root.glob(pattern)) if not is_used(path)]
    return found
