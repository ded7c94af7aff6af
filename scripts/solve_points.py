"""Solve one job's points."""

from pathlib import Path

from dkqs.workflow.jobs.solve import Job, run_job
from dkqs.workflow.stage import run_stage
from dkqs.workflow.stored.folder import Results


def main(output: Path) -> None:
    results = Results(output.parent.parent)
    run_job(results, Job.load(results, output.stem))


if __name__ == "__main__":
    run_stage(main, output=Path)
