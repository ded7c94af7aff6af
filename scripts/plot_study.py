"""Draw each study's figure, and one for each of its fits."""

from dkqs.workflow.drawing.study_figure import draw_studies
from dkqs.workflow.stage import Run, run_stage


def main(run: Run) -> None:
    draw_studies(run.config, run.results)


if __name__ == "__main__":
    run_stage(main, run=Run.of)
