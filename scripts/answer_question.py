"""Answer one `solve_for` or `sensitivity`."""

from pathlib import Path

from dkqs.workflow.jobs.question import Question
from dkqs.workflow.stage import run_stage
from dkqs.workflow.stored.folder import Results


def main(output: Path) -> None:
    results = Results(output.parent.parent)
    Question.load(results, output.stem).run(results)


if __name__ == "__main__":
    run_stage(main, output=Path)
