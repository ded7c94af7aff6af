"""Draw one study's figure, and one for each of its fits."""

from dkqs.workflow.stage import Run, run_stage
from dkqs.workflow.study_figure import draw_study


def main(run: Run, name: str) -> None:
    draw_study(next(study for study in run.config.studies if study.name == name), run.results)


if __name__ == "__main__":
    run_stage(main, run=Run.of, name=str)
