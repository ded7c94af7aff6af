"""Draw one study's figure, and one for each of its fits."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from dkqs import Fit
from dkqs.config import Config, Study
from dkqs.figures.fits import fit_figure
from dkqs.figures.studies import data_figure, study_figure
from dkqs.figures.style import save
from dkqs.stage import run_stage
from dkqs.storage import read_table
from dkqs.tables import study_tables


def main(config: Config, name: str, qs: Path, fits: Path, details: Path, folder: Path) -> None:
    study = next(study for study in config.studies if study.name == name)
    (folder / "fits" / name).mkdir(parents=True, exist_ok=True)
    for record in read_table(details).query("study == @name").to_dict("records"):
        fixed = [f"{key}={record[key]:.10g}" for key in ("p1", "p2") if pd.notna(record[key])]
        words = [record["analysis"], record["quantity"], *fixed]
        save(
            fit_figure(Fit.from_record(record), f"{name}: {', '.join(words)}"),
            folder / "fits" / name,
            "_".join(words),
        )
    # Last, so that the folder of a killed job does not pass for a whole one.
    if isinstance(study, Study):
        figure = study_figure(study, study_tables(qs, [study])[name], read_table(fits))
    else:
        table = None
        with suppress(ValueError):  # fits.parquet has the reason
            table = study.read()
        figure = data_figure(name, table)
    save(figure, folder, f"study_{name}")


if __name__ == "__main__":
    run_stage(main, config=Config, name=str, qs=Path, fits=Path, details=Path, folder=Path)
