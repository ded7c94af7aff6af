"""Make the runs in time at one point."""

from pathlib import Path

from dkqs.workflow.jobs.runs import Runs
from dkqs.workflow.stage import run_stage
from dkqs.workflow.stored.folder import Results


def main(output: Path) -> None:
    results = Results(output.parent.parent)
    Runs.load(results, output.stem).run(results)


if __name__ == "__main__":
    run_stage(main, output=Path)
