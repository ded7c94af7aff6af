"""Run every study's analyses."""

from pathlib import Path

from dkqs.analyses import fit_studies
from dkqs.config import Config
from dkqs.stage import run_stage
from dkqs.storage import study_tables, write_table


def main(config: Config, qs: Path, output: Path) -> None:
    write_table(fit_studies(config.studies, study_tables(qs, config.studies)), output)


if __name__ == "__main__":
    run_stage(main, config=str, qs=Path, output=Path)
