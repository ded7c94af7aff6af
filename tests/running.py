"""Real Snakemake, in a folder of a test's own."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import yaml

ROOT = Path(__file__).parent.parent
STUDY = {"name": "mine", "model": "site", "L": 10, "p1": 0.5, "p2": 0.5}


def copy_of_checkout(folder):
    for name in ("scripts", "workflow", "config", "profiles"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / name, folder)
    return folder


class Project:
    def __init__(self, folder, checkout=ROOT):
        self.folder, self.checkout, self.results = folder, checkout, folder / "results"
        self.config = folder / "config.yaml"
        folder.mkdir(exist_ok=True)

    def command(self, studies, *options):
        if studies:
            self.config.write_text(yaml.safe_dump({"studies": studies}))
        where = ["-s", self.checkout / "Snakefile", "--directory", self.folder, "--configfile", self.config]
        return [sys.executable, "-m", "snakemake", *options, *where, "-c2"]

    def attempt(self, studies, *options):
        return subprocess.run(self.command(studies, *options), capture_output=True, text=True)

    def run(self, studies, target="tables", *options):
        """The (L, p1, p2) that this run solved, from the logs of its jobs."""
        before = self.logs()
        run = self.attempt(studies, target, *options)
        assert run.returncode == 0, run.stderr
        self.output = run.stdout + run.stderr
        return sorted(
            point for log, time in self.logs().items() if before.get(log) != time for point in solved_in(log)
        )

    def logs(self):
        return {path: path.stat().st_mtime_ns for path in self.results.glob("logs/solves/*.log")}

    def table(self, name="qs"):
        return pd.read_parquet(self.results / f"{name}.parquet")


def solved_in(log):
    return [
        tuple(map(float, found))
        for found in re.findall(r"L = (\d+), p1 = (\S+), p2 = (\S+): \d+ steps", log.read_text())
    ]
