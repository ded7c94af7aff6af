"""Write the Gamma table of one size."""

from pathlib import Path

import pandas as pd

from dkqs.models.pair.gamma import gamma_table
from dkqs.workflow.stage import run_stage
from dkqs.workflow.stored.parquet import write_table


def main(L: int, output: Path) -> None:
    write_table(pd.DataFrame(gamma_table(L)), output)


if __name__ == "__main__":
    run_stage(main, L=int, output=Path)
