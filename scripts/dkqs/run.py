"""The tables of one workflow run, as the figures and claims see them."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from dkqs.config import Config
from dkqs.storage import read_table
from dkqs.tables import study_tables


@dataclass(frozen=True)
class PaperRun:
    studies: dict[str, pd.DataFrame]
    fits: pd.DataFrame
    evolution: pd.DataFrame
    curves: pd.DataFrame

    @classmethod
    def load(cls, config: Config, qs: Path, fits: Path, evolution: Path, curves: Path) -> "PaperRun":
        return cls(
            study_tables(qs, config.grids, distributions=True),
            read_table(fits),
            read_table(evolution),
            read_table(curves),
        )

    def estimates(self, study: str, quantity: str) -> pd.DataFrame:
        return self.fits[(self.fits["study"] == study) & (self.fits["quantity"] == quantity)]

    def curve(self, name: str) -> tuple[pd.Series, pd.Series]:
        rows = self.curves[self.curves["curve"] == name]
        return rows["x"], rows["y"]

    def point(self, study: str, **where: float) -> pd.Series:
        table = self.studies[study]
        rows = table[(table[list(where)] == pd.Series(where)).all(axis=1)]
        if rows.empty:
            raise ValueError(f"the paper's outputs need the point {where} in study {study!r}")
        return rows.iloc[0]
