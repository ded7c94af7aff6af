"""The tables of one workflow run, as the figures and claims see them."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from dkqs.paper.studies import STUDIES
from dkqs.workflow.stage import Run
from dkqs.workflow.stored.parquet import read_table
from dkqs.workflow.tables import study_tables


class FailedPoint(ValueError):
    """A figure or a claim needs a point whose solve failed."""


@dataclass(frozen=True)
class PaperRun:
    """The tables of a run of the paper. `studies` has the rows of each study by its name."""

    studies: dict[str, pd.DataFrame]
    fits: pd.DataFrame
    evolution: pd.DataFrame
    curves: pd.DataFrame

    @classmethod
    def load(cls, run: Run, names: Collection[str] = STUDIES) -> "PaperRun":
        """Read the tables with the studies of these names."""
        results = run.results
        grids = [study for study in run.config.grids if study.name in names]
        return cls(
            studies=study_tables(results, grids, distributions=True),
            fits=read_table(results.fits),
            evolution=read_table(results.evolution),
            curves=read_table(results.curves),
        )

    def estimates(self, study: str, quantity: str) -> pd.DataFrame:
        """The rows of `fits` for one quantity of one study."""
        return self.fits[(self.fits["study"] == study) & (self.fits["quantity"] == quantity)]

    def curve(self, name: str) -> tuple[pd.Series, pd.Series]:
        """Return the x and the y of a named curve."""
        rows = self.curves[self.curves["curve"] == name]
        return rows["x"], rows["y"]

    def point(self, study: str, **where: float) -> pd.Series:
        """The first row of a study that has these values. Raises FailedPoint if there is none."""
        table = self.studies[study]
        rows = table[(table[list(where)] == pd.Series(where)).all(axis=1)]
        if rows.empty:
            raise FailedPoint(
                f"this needs the point {where} of study {study!r}, which is missing or has failed"
            )
        return rows.iloc[0]
