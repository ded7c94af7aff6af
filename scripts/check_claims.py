"""Compare the paper's statements with this run."""

from dkqs.paper.claims import claims_table
from dkqs.paper.tables import PaperRun
from dkqs.workflow.stage import Run, run_stage
from dkqs.workflow.stored.parquet import write_table


def main(run: Run) -> None:
    write_table(claims_table(PaperRun.load(run)), run.results.claims)


if __name__ == "__main__":
    run_stage(main, run=Run.of)
