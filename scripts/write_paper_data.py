"""Write the time series and reference curves of the paper's figures."""

from pathlib import Path

from dkqs.paper_data import curves_table, evolution_table
from dkqs.stage import run_stage
from dkqs.storage import write_table


def main(evolution: Path, curves: Path) -> None:
    write_table(evolution_table(), evolution)
    write_table(curves_table(), curves)


if __name__ == "__main__":
    run_stage(main, evolution=Path, curves=Path)
