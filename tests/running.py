"""Real Snakemake, in a folder of a test's own."""

import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import yaml

from dkqs.workflow.analyses.fitting import fit_studies
from dkqs.workflow.config import parse_config
from dkqs.workflow.jobs.solve import run_job
from dkqs.workflow.plan import make_plan
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.tables import write_scalars

ROOT = Path(__file__).parent.parent
DKQS = [sys.executable, "-c", "import sys, dkqs.cli; sys.exit(dkqs.cli.main())"]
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

    def write(self, studies, **more):
        self.config.write_text(yaml.safe_dump({"studies": studies, **more}))

    def command(self, studies, *options):
        if studies:
            self.write(studies)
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
        times = {}
        for path in self.results.glob("logs/solves/*_L*.log"):
            with suppress(FileNotFoundError):  # a job removes its old log when it starts
                times[path] = path.stat().st_mtime_ns
        return times

    def table(self, name="qs"):
        return pd.read_parquet(self.results / f"{name}.parquet")


def tables_without_snakemake(studies, folder):
    """The config, qs.parquet and the fits of these studies, from the workflow's stages in this process."""
    config = parse_config({"studies": studies})
    results = Results(folder)
    for job in make_plan(config, results).jobs:
        run_job(results, job)
    write_scalars(config, results)
    fits, _ = fit_studies(config, results)
    return config, pd.read_parquet(results.qs), fits


def solved_in(log):
    """L and the parameters of each point."""
    lines = re.findall(r"(L = .*): \d+ steps", log.read_text())
    return [tuple(map(float, re.findall(r"= ([^,]+)", line))) for line in lines]


# Files of a user's, with names as like ours as a user might choose.
PLANTED = """paper/manuscript.tex figures/fig1_mine.pdf figures/study_old.pdf figures/study_mine_final.png
figures/fits/notes.txt figures/fits/mine/power_laws_final.pdf figures/fits/site/collapse_p_c_mine_p2=0.5.pdf
figures/fits/gone/a.png figures/models_compared.tex previews/mine.webp logs/solves/NOTES.txt
logs/solves/mine.log logs/gamma/mine.log logs/thresholds/mine.log logs/plot_study/mine.txt
plan/my_plan.json plan/run_mine.json
plan/run_mine.current gamma/Lmine.parquet solves/site_L10_backup.parquet thresholds/search_mine.parquet
cache/fits_mine.zip checkpoints/mine/a.checkpoint .download.partial claims.parquet""".split()  # noqa: SIM905


def plant(project):
    for name in PLANTED:
        (project.results / name).parent.mkdir(parents=True, exist_ok=True)
        (project.results / name).write_text(name)


def assert_planted(project):
    assert [(project.results / name).read_text() for name in PLANTED] == PLANTED


def wait_until(condition, process):
    """Returns the condition's first true value."""
    while not (value := condition()):
        assert process.poll() is None
        time.sleep(0.02)
    return value


def jobs_of(run):
    """The processes that solve or search for a run of Snakemake, by the name of their job."""
    jobs = {}
    for child in psutil.Process(run.pid).children(recursive=True):
        # A child may end at any moment, and has no command line while it starts or ends.
        with suppress(psutil.NoSuchProcess):
            match child.cmdline():
                case [_, script, receipt] if script.endswith(".py") and receipt.endswith(".done"):
                    jobs[Path(receipt).stem] = child
    return jobs


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_as_clean_run(project, folder, target="fits"):
    clean = Project(folder)
    shutil.copy(project.config, clean.config)
    clean.attempt(None, target)
    for name in ("qs", "fits")[: 1 + (target == "fits")]:
        pd.testing.assert_frame_equal(project.table(name), clean.table(name), check_exact=True)
