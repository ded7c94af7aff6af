"""Compare the paper's statements with this run."""

from pathlib import Path

from dkqs.claims import claims_table
from dkqs.config import Config
from dkqs.run import PaperRun
from dkqs.stage import run_stage
from dkqs.storage import write_table


def main(config: Config, tables: list[Path], output: Path) -> None:
    write_table(claims_table(PaperRun.load(config, *tables)), output)


if __name__ == "__main__":
    run_stage(main, config=Config, tables=list, output=Path)
