"""Take over the results folder, and gather the config's solves and its runs in time into a table each."""

from pathlib import Path

from dkqs.workflow.in_time import evolution_table
from dkqs.workflow.stage import Run, run_stage
from dkqs.workflow.stored.parquet import write_table
from dkqs.workflow.tables import write_scalars


def main(run: Run, receipt: Path) -> None:
    run.take_over(receipt)
    write_scalars(run.config, run.results)
    if run.config.in_time:
        write_table(evolution_table(run.config, run.results), run.results.in_time)


if __name__ == "__main__":
    run_stage(main, run=Run.of, receipt=Path)
