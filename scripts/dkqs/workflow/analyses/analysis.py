"""The declaration of an analysis, its context, and its findings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from dkqs.cautions import Caution
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.crossings import CrossingOptions
from dkqs.fss.fit import UNKNOWN, Estimate, Fit, UnsupportedFit, sizes_of
from dkqs.models.model import Corrections
from dkqs.rules.rule import Rule
from dkqs.rules.spaces import RING, Lattice
from dkqs.workflow.stored.solves import marked

EARLY = "the model is not asymptotic at these sizes"


class Context(NamedTuple):
    """The settings that an analysis gets besides its rows. For the user's files, there is no rule."""

    collapse: CollapseOptions
    crossings: CrossingOptions
    axis: str | None  # the column of the parameter that varies
    others: list[str]  # those of the other free ones
    observable: str = "y"
    observables: tuple[str, ...] = ()
    has_noise: bool = False
    corrections: Corrections = Corrections()
    rule: Rule | None = None
    parameter_of: dict[str, str] = {}  # the name of each column's parameter
    exponents: Callable[[], Fit] | None = None  # of the study that `exponents_from` names
    lattice: Lattice = RING  # which stands for a graph too, whose L is its number of sites
    is_critical: bool = False  # whether the study lies on the model's own critical line
    shares_noise: bool = False  # whether the points of a size are means over the same realisations

    @property
    def varying(self) -> str:
        if self.axis is None:
            raise UnsupportedFit("this needs a parameter that varies, and the rule has none")
        return self.axis

    def is_early(self, table: pd.DataFrame) -> bool:
        """Whether it has sizes at which the model is not yet asymptotic."""
        return bool(table["L"].min() < self.corrections.asymptotic_from)

    def curves(self, table: pd.DataFrame, name: str, with_axis: bool = True) -> pd.DataFrame:
        """One observable as a plain table, with its error bars if it was simulated.

        Users' tables are so already.
        """
        if self.rule is None:
            return table
        error_name = f"{name}_err"
        if marked(error_name) in table:  # a parameter has that name
            error_name = marked(error_name)
        if marked(name) in table:
            name = marked(name)
        if name not in table or not np.isfinite(table[name]).all():
            remedy = "use the model 'splitting'" if name in ("tau", "log_tau") else "raise steps"
            raise UnsupportedFit(f"{name} is not known at every point: leave the others out, or {remedy}")
        # A parameter may be called tau_R_err.
        measured = table.drop(columns=list(self.parameter_of), errors="ignore")
        errors = measured.get(error_name)
        if name == "tau" and "log_tau_err" in measured:
            errors = table["tau"] * table["log_tau_err"]
        if errors is not None and errors.isna().all():  # as for chi, in solves that are older than it
            errors = None
        if not self.has_noise:
            errors = 0.0
        columns = {"L": table["L"]}
        if with_axis:
            columns["p"] = table[self.varying]
        return pd.DataFrame({**columns, "y": table[name], "dy": errors})


class Finding(NamedTuple):
    """The estimates of one fit, which become rows of fits.parquet."""

    estimates: dict[str, Estimate]
    sizes: list[float]
    note: str = ""
    fit: Fit | None = None
    cautions: tuple[Caution, ...] = ()  # those that the analysis adds to the fit's own

    @classmethod
    def of(cls, fit: Fit, prefix: str = "") -> Finding:
        estimates = {prefix + name: estimate for name, estimate in fit.estimates.items()}
        return cls(estimates, fit.sizes, fit.note, fit)

    @classmethod
    def unknown(cls, quantity: str, sizes: list[float], reason: object) -> Finding:
        """Return a finding that has a reason in place of its value."""
        return cls({quantity: UNKNOWN}, sizes).cautioned(Caution("no_estimate", str(reason)))

    @classmethod
    def refusal(cls, table: pd.DataFrame, reason: object, quantity: str = "unsupported") -> Finding:
        return cls.unknown(quantity, sizes_of(table.get("L", [])), reason)

    def cautioned(self, *cautions: Caution) -> Finding:
        """Return a copy with these cautions in front of its own, and of its note."""
        return self._replace(note=joined(*cautions, self.note), cautions=(*cautions, *self.cautions))

    @property
    def all_cautions(self) -> list[Caution]:
        return [*self.cautions, *(self.fit.cautions if self.fit else [])]


def joined(*notes: str) -> str:
    """Join the notes that are not empty."""
    return "; ".join(filter(None, notes))


@dataclass(frozen=True)
class Analysis:
    """The declaration of an analysis, for the config and the fits."""

    name: str
    run: Callable[[Context, pd.DataFrame], Iterator[Finding]] | None  # None if jobs of its own answer it
    # What one call sees: all sizes along the varying parameter, all sizes at one value of it, or one point.
    scope: Literal["curves", "sizes", "point"]
    # How the quantities begin that it gives for each size. Its panel plots them, so no table lists them.
    series: tuple[str, ...] = ()
    takes_files: bool = False
    needs_distributions: bool = False
