"""Make one search for a threshold."""

from pathlib import Path

from dkqs.workflow.jobs.search import Search
from dkqs.workflow.stage import run_stage
from dkqs.workflow.stored.folder import Results


def main(output: Path) -> None:
    results = Results(output.parent.parent)
    Search.load(results, output.stem).run(results)


if __name__ == "__main__":
    run_stage(main, output=Path)
