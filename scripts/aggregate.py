"""Take over the results folder, and gather the scalars of the config's solves into one table."""

from dkqs.workflow.stage import Run, run_stage
from dkqs.workflow.tables import write_scalars


def main(run: Run) -> None:
    run.take_over()
    write_scalars(run.config, run.results)


if __name__ == "__main__":
    run_stage(main, run=Run.of)
