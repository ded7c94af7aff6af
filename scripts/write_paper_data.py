"""Write the time series and reference curves of the paper's figures."""

from dkqs.paper.curves import curves_table, evolution_table
from dkqs.workflow.stage import Run, run_stage
from dkqs.workflow.stored.parquet import write_table


def main(run: Run) -> None:
    write_table(evolution_table(), run.results.evolution)
    write_table(curves_table(), run.results.curves)


if __name__ == "__main__":
    run_stage(main, run=Run.of)
