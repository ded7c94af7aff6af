"""A threshold with all that goes with it, as a `Fit`: its kind and class, its cautions and its tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.cautions import Caution
from dkqs.fss.curves import Curve
from dkqs.fss.fit import ASSUMED, Estimate, Fit, drift_table
from dkqs.fss.spreading import NUMBER, SeedCurves, SeedFit
from dkqs.fss.time_scaling import Threshold
from dkqs.locating.classes import (
    MEAN_FIELD_FROM,
    UniversalityClass,
    fits_no_class,
    has_disorder,
    universality,
)
from dkqs.locating.exponents import Exponents
from dkqs.locating.family import Family
from dkqs.locating.order_parameters import order_parameter_of
from dkqs.rules.processes import OnSites
from dkqs.typeset import with_error

SHOWN_LAG = 4  # of the times, for an effective exponent; a factor of 4
ERRORS_APART = 3  # of the free fit, beyond which it contradicts an assumed class
NO_CLASS = Caution(
    "no_known_class",
    "the exponents fit no known class: in a slow crossover, p_c can be off by more than its error",
)
LOGARITHMS = Caution(
    "logarithmic_corrections",
    "in four dimensions the power laws have logarithms, so the exponents are only effective ones",
)
DISORDER = Caution(
    "frozen_disorder",
    "with frozen disorder the activity falls as a power over a range of values, so p_c and the exponents are "
    "effective ones, and p_c lies further into the active phase",
)

Row = tuple[str, float, float, float, float]  # of `Fit.runs`: quantity, p, t, value and error


def rows_of_curve(family: Family, name: str, curve: Curve) -> Iterator[Row]:
    """Yield the values of a curve, in the rule's own unit of time."""
    times = curve.t / family.at(curve.p).total_rate
    for t, value, error in zip(times, np.exp(curve.y), curve.errors, strict=True):
        yield name, curve.p, t, value, value * error


def rows_of_slopes(family: Family, name: str, curve: Curve, sign: int) -> Iterator[Row]:
    """Yield its effective exponent likewise."""
    times = curve.t / family.at(curve.p).total_rate
    for end in range(SHOWN_LAG, len(times)):
        slope, error = curve.slope(SHOWN_LAG, end)
        yield name, curve.p, times[end], sign * slope, error


def rows_of_seeds(family: Family, curves: SeedCurves) -> Iterator[Row]:
    """Yield the mean N from a seed, and its effective exponent."""
    if len(curves.t):
        yield from rows_of_curve(family, "offspring", curves.curve(NUMBER))
        yield from rows_of_slopes(family, "theta", curves.curve(NUMBER), 1)


def verdict_on_class(process: OnSites, exponents: Exponents) -> tuple[str, list[Caution]]:
    """Say which class the exponents fit, with the cautions that follow from that."""
    cautions = []
    if has_disorder(process):
        cautions.append(DISORDER)
    elif fits_no_class(process, exponents.estimates, exponents.form):
        cautions.append(NO_CLASS)
    if order_parameter_of(process).dimension == MEAN_FIELD_FROM:
        cautions.append(LOGARITHMS)
    return universality(process, exponents.estimates, exponents.drifts, exponents.form), cautions


class Report(NamedTuple):
    """What any kind of search has found."""

    estimates: dict[str, Estimate]
    free: Estimate | None  # p_c with no exponent assumed, if a class could be assumed
    fit: Threshold | SeedFit | None  # that of p_c
    rows: Sequence[Row]
    L: int
    method: str
    start: str
    kind: str
    universality: str
    is_active_above: bool
    phases: str
    confirmed: str
    cautions: list[Caution]
    more: Mapping[str, str] = {}
    note: str = ""
    strips: Fit | None = None  # if p_c is theirs
    shortfall: str = "the effort is spent"  # why tol may not be met

    def _table(self, family: Family) -> pd.DataFrame:
        rows = list(self.rows)
        rate = family.at(self.estimates["p_c"].value).total_rate
        for t, estimate in self.fit.by_first_time.items() if self.fit else ():
            rows.append(("p_c", math.nan, t / rate, *estimate))
        table = pd.DataFrame(rows, columns=["quantity", "p", "t", "value", "error"])
        return table[np.isfinite(table["value"] + table["error"])].reset_index(drop=True)

    def _of_runs(self, table: pd.DataFrame) -> Fit:
        measured = table[table["quantity"] == table["quantity"].iloc[0]]
        data = measured.rename(columns={"value": "y", "error": "dy"}).assign(L=self.L)[
            ["L", "p", "t", "y", "dy"]
        ]
        points = pd.DataFrame(columns=["L", "x", "scaled", "fitted", "residual", "used"], dtype=float)
        quality = self.fit.quality if self.fit else math.nan
        return Fit(self.estimates, quality, [self.L], data, points, drift_table({}), ("", "", ""))

    def _assuming(self, fit: Fit, assumed: UniversalityClass) -> Fit:
        """Say that a class was assumed, and what speaks against it."""
        doubt = ""
        if self.free is not None:
            choices = fit.choices | {ASSUMED: f"the exponents of {assumed.name}"}
            fit = replace(fit, estimates=fit.estimates | {"p_c_free": self.free}, choices=choices)
            if abs(fit.p_c - self.free.value) > ERRORS_APART * self.free.error:
                doubt = f"the free fit gives {with_error(*self.free)}"
        elif self.kind.startswith("discontinuous"):
            doubt = "the transition is discontinuous, and p_c is found without it"
        if off := assumed.misfits(self.estimates):
            listed = ", ".join(f"{name} = {with_error(*self.estimates[name])}" for name in off)
            doubt = f"the free fit gives {listed}"
        if doubt:
            return fit.cautioned(Caution("assumption_in_doubt", f"{assumed.name} was assumed, but {doubt}"))
        return fit

    def as_fit(self, family: Family, tol: float, assumed: UniversalityClass | None) -> Fit:
        table = self._table(family)
        fit = replace(self.strips, estimates=self.estimates) if self.strips else self._of_runs(table)
        choices = {
            "method": self.method,
            "start": self.start,
            "kind": self.kind,
            "universality": self.universality,
            "active_side": "above" if self.is_active_above else "below",
            "phases": self.phases,
            "confirmed": self.confirmed,
            **self.more,
        }
        cautions = list(self.cautions)
        if fit.estimates["p_c"].error > tol:
            cautions.append(Caution("tol_not_met", f"the error is above tol = {tol:g}: {self.shortfall}"))
        fit = replace(fit, choices=choices, runs=table, note=self.note).cautioned(*cautions)
        return self._assuming(fit, assumed) if assumed else fit
