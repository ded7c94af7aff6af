"""Gather the scalars of the config's solves into one table."""

from pathlib import Path

import pandas as pd

from dkqs.config import Config
from dkqs.plan import plan_jobs
from dkqs.stage import run_stage
from dkqs.storage import read_table, write_table


def main(config: Config, output: Path) -> None:
    files = [f"solves/{name}.parquet" for name in plan_jobs(config)]
    frames = [read_table(output.parent / file, distributions=False).assign(solve_file=file) for file in files]
    write_table(pd.concat(frames), output)


if __name__ == "__main__":
    run_stage(main, config=str, output=Path)
