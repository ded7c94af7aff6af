"""Write the Gamma table of one size."""

from pathlib import Path

import pandas as pd

from dkqs.gamma import gamma_table
from dkqs.provenance import gamma_hash
from dkqs.stage import run_stage
from dkqs.storage import write_table


def main(L: int, output: Path) -> None:
    write_table(pd.DataFrame(gamma_table(L)), output, gamma_hash())


if __name__ == "__main__":
    run_stage(main, L=int, output=Path)
