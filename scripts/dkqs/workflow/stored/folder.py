"""The layout of a results folder."""

import re
from contextlib import suppress
from pathlib import Path

# The names that the workflow gives. That of a solve job has a hash in place of the revision in version 0.1.
HASH = "[0-9a-f]{12}"
JOB_NAME = rf"(?P<model>\w+?)_L[\d-]+_(?P<tag>r\d+|{HASH})_{HASH}"
SEARCH_NAME = f"search_{HASH}"
RUNS_NAME = f"runs_{HASH}"
ANSWER_NAME = f"answer_{HASH}"
RUN_NAME = f"run_{HASH}"
GRAPH_NAME = f"graph_{HASH}"


class Results:
    """The paths in one such folder, which need not exist."""

    def __init__(self, root: str | Path = "results") -> None:
        self.root = root = Path(root)
        self.solves = root / "solves"
        self.plan = root / "plan"
        self.exported = root / "plan/exported.jsonl"
        self.figures = root / "figures"
        self.thresholds = root / "thresholds"
        self.evolutions = root / "evolutions"
        self.answers = root / "answers"
        self.graphs = root / "graphs"
        self.cache = root / "cache"
        self.checkpoints = root / "checkpoints"
        self.qs = root / "qs.parquet"
        self.in_time = root / "evolution.parquet"
        self.fits = root / "fits.parquet"
        self.claims = root / "claims.parquet"
        self.details = root / "fit_details.parquet"
        self.peak_profiles = root / "peak_profiles.parquet"
        self.site_effects = root / "site_effects.parquet"
        self.report = root / "report.html"
        self.evolution = root / "paper/evolution.parquet"
        self.curves = root / "paper/curves.parquet"

    def named(self, folder: str, pattern: str) -> list[Path]:
        """The files in that folder whose whole name fits the regular expression."""
        paths = (self.root / folder).glob("*")
        return sorted(path for path in paths if re.fullmatch(pattern, path.name) and path.is_file())

    def graph(self, identity: str) -> Path:
        """Return the path of a given graph's copy, so that a job needs no file of the user's."""
        return self.plan / f"graph_{identity}.arrow"

    def data_files(self, run: str) -> Path:
        """Return the path of a run's copy of the user's tables."""
        return self.plan / f"{run}.files"

    def stamp(self, run: str) -> Path:
        """Return the path of a run's stamp, which holds the name of the last receipt of its work."""
        return self.plan / f"{run}.current"

    def stamps(self) -> list[Path]:
        """List the stamps. At most one exists, and it names the run that the tables and figures belong to."""
        return self.named("plan", rf"{RUN_NAME}\.current")


def remove(path: Path, results: Results) -> None:
    """Remove a file, and the folders that this leaves empty, apart from those just under the root."""
    path.unlink(missing_ok=True)
    for folder in path.relative_to(results.root).parents[:-2]:
        with suppress(OSError):
            (results.root / folder).rmdir()
