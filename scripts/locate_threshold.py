"""Make one search for a threshold."""

from pathlib import Path

from dkqs.workflow.folder import Results
from dkqs.workflow.searches import Search
from dkqs.workflow.stage import run_stage


def main(output: Path) -> None:
    results = Results(output.parent.parent)
    Search.load(results, output.stem).run(results)


if __name__ == "__main__":
    run_stage(main, output=Path)
