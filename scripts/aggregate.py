"""Gather the scalars of the config's solves into one table."""

from pathlib import Path

from dkqs.config import Config
from dkqs.stage import run_stage
from dkqs.tables import write_scalars


def main(config: Config, output: Path) -> None:
    write_scalars(config, output)


if __name__ == "__main__":
    run_stage(main, config=Config, output=Path)
