"""A results folder, as a notebook reads it."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from dkqs.fss.fit import Fit
from dkqs.summaries import html_table
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import read_table
from dkqs.workflow.tables import with_distributions

AS_PRINTED = 1e-6  # relative; a value may be given to the digits that a table shows
MOST_NAMED = 8  # fits, in the message that asks which one is meant
TABLES = {
    "qs": "a row for each point",
    "evolution": "a row for each point and time",
    "fits": "a row for each estimate",
    "site_effects": "a row for each point and site",
    "claims": "a row for each statement of the paper",
}


def _matches(column: pd.Series, wanted: Any) -> pd.Series:
    if column.name == "study":  # a point that studies share has all their names
        return column.str.split().map(lambda names: wanted in names)
    if isinstance(wanted, float) and pd.api.types.is_float_dtype(column):
        distances = (column - wanted).abs()
        return (distances == distances.min()) & (distances <= AS_PRINTED * abs(wanted))
    return column == wanted


def _selected(table: pd.DataFrame, wanted: dict[str, Any]) -> pd.DataFrame:
    """Keep the rows with these values. A parameter goes by its own name, whatever its column."""
    for name, given in wanted.items():
        column = table.get(f"parameter_{name}", table.get(name))
        if column is None:
            raise ValueError(f"there is no column {name!r}")
        is_wanted = pd.Series(False, table.index)
        for value in given if pd.api.types.is_list_like(given) else [given]:
            if not (matches := _matches(column, value)).any():
                present = ", ".join(map(str, column.dropna().unique()[:MOST_NAMED]))
                raise ValueError(f"nothing has {name} = {value!r}; among the values are {present}")
            is_wanted |= matches
        table = table[is_wanted]
    return table


class Folder:
    """The tables, fits and distributions of a results folder. `dkqs.load` returns it.

    Each table is a data frame, which is read at its first use. It is empty if no study makes it.

    Attributes:
        qs: A row for each point.
        evolution: A row for each point and time of the studies in time.
        fits: A row for each estimate.
        site_effects: A row for each point and site of that analysis.
        claims: A row for each statement of the paper.
    """

    def __init__(self, path: str | Path) -> None:
        self._results = Results(Path(path).expanduser().resolve())
        if not self._results.qs.exists():
            raise ValueError(f"there is no {Path(path, 'qs.parquet')}: name the folder `results` of a run")

    def _table(self, path: Path) -> pd.DataFrame:
        return read_table(path) if path.exists() else pd.DataFrame()

    @cached_property
    def qs(self) -> pd.DataFrame:
        return self._table(self._results.qs)

    @cached_property
    def evolution(self) -> pd.DataFrame:
        return self._table(self._results.in_time)

    @cached_property
    def fits(self) -> pd.DataFrame:
        return self._table(self._results.fits)

    @cached_property
    def site_effects(self) -> pd.DataFrame:
        return self._table(self._results.site_effects)

    @cached_property
    def claims(self) -> pd.DataFrame:
        return self._table(self._results.claims)

    def fit(self, study: str | None = None, analysis: str | None = None, **where: Any) -> Fit:
        """One fit, with its estimates, its cautions and its figure.

        Args:
            study, analysis: Their names. What only one fit has need not be given.
            **where: The values of the parameters that the fit holds fixed, or its first `quantity`.

        Raises:
            ValueError: No fit is such, or several are. The message lists them.
        """
        names = {name: value for name, value in (("study", study), ("analysis", analysis)) if value}
        _selected(self.fits, names)  # which refuses a wrong name
        try:
            rows = _selected(self._table(self._results.details), names)
        except ValueError:
            rows = pd.DataFrame()
        if rows.empty:
            raise ValueError("there is no such fit as a whole; the table `fits` has what was found, and why")
        rows = _selected(rows, where)
        if len(rows) > 1:
            keys = [name for name in rows if name != "fit" and "." not in name]
            differing = rows[keys].loc[:, rows[keys].nunique(dropna=False) > 1]
            listed = differing.head(MOST_NAMED).to_string(index=False)
            raise ValueError(f"{len(rows)} fits are such; choose one by these keywords:\n{listed}")
        return Fit.from_record(rows.iloc[0].to_dict())

    def distributions(self, **where: Any) -> pd.DataFrame:
        """The solved points, with the lists that `with_distributions` adds, such as `N` and `p_N`.

        Args:
            **where: A value, or a list of them, for any columns of `qs`, as in `model="pair", L=[50, 100]`.
        """
        solved = self.qs[self.qs["failure"] == ""] if "failure" in self.qs else self.qs
        return with_distributions(_selected(solved, where), self._results.root)

    def _counts(self) -> dict[str, int]:
        return {name: len(table) for name in TABLES if len(table := getattr(self, name))}

    def __repr__(self) -> str:
        counts = ", ".join(f"{name}: {count:,} rows" for name, count in self._counts().items())
        return f"Folder({self._results.root.name}; {counts})"

    def _repr_html_(self) -> str:
        rows = [(name, f"{count:,}", TABLES[name]) for name, count in self._counts().items()]
        return html_table(f"The folder {self._results.root.name}", rows)


def load(path: str | Path = "results") -> Folder:
    """Open the results folder of a run, of this release or an earlier one.

    Args:
        path: The folder that holds qs.parquet.

    Returns:
        The `Folder`.
    """
    return Folder(path)
