"""Draw the paper's figures."""

from dkqs.paper.drawing import draw_paper
from dkqs.workflow.stage import Run, run_stage


def main(run: Run) -> None:
    draw_paper(run)


if __name__ == "__main__":
    run_stage(main, run=Run.of)
