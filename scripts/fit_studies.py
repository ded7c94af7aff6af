"""Run every study's analyses."""

from pathlib import Path

from dkqs.analyses import fit_studies
from dkqs.config import Config
from dkqs.stage import run_stage
from dkqs.storage import write_table
from dkqs.tables import study_tables


def main(config: Config, qs: Path, fits: Path, details: Path) -> None:
    tables = study_tables(qs, [study for study in config.grids if study.analyses])
    estimates, records = fit_studies([study for study in config.studies if study.analyses], tables)
    write_table(records, details)
    write_table(estimates, fits)


if __name__ == "__main__":
    run_stage(main, config=Config, qs=Path, fits=Path, details=Path)
