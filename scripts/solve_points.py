"""Solve one job's points."""

from dkqs.jobs import run_job
from dkqs.plan import Job
from dkqs.stage import run_stage


def main(job: str) -> None:
    run_job(Job.load(job))


if __name__ == "__main__":
    run_stage(main, job=str)
