"""Draw each study's figure."""

from pathlib import Path

from dkqs.config import Config
from dkqs.figures.studies import study_figure
from dkqs.figures.style import save
from dkqs.stage import run_stage
from dkqs.storage import read_table, study_tables


def main(config: Config, qs: Path, fits: Path, folder: Path) -> None:
    tables, estimates = study_tables(qs, config.studies), read_table(fits)
    for study in config.studies:
        save(study_figure(study, tables[study.name], estimates), folder, f"study_{study.name}")


if __name__ == "__main__":
    run_stage(main, config=str, qs=Path, fits=Path, folder=Path)
