"""Analyses that find a transition along the parameter that varies."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dkqs.cautions import Caution
from dkqs.errors import ConvergenceError
from dkqs.fss.collapse import collapse
from dkqs.fss.correction_series import critical_series
from dkqs.fss.crossing_limits import extrapolate_crossings
from dkqs.fss.crossings import crossings
from dkqs.fss.fit import Estimate, UnsupportedFit
from dkqs.fss.sequences import critical_point
from dkqs.fss.thresholds import threshold
from dkqs.meanfield import cluster_threshold
from dkqs.rules.processes import RingProcess
from dkqs.workflow.analyses.analysis import EARLY, Analysis, Context, Finding

CLUSTER_SIZES = (1, 2, 3, 4, 6, 8, 10)
CLUSTER_SIZES_WITH_MEMORY = CLUSTER_SIZES[:4]  # rules with many absorbing states take far longer


def _crossings(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    curves = context.curves(table, "m")
    options = context.crossings.model_dump()
    shift_exponent = options.pop("shift_exponent") or context.corrections.crossing_shift
    wants_limit = options.pop("extrapolate") is not False
    p_name = "crossing_p"
    y_name = "crossing_y"
    if context.rule:
        p_name = f"crossing_{context.varying}"
        y_name = "crossing_m"
        if options["falling"] is None:  # m is larger in the absorbing phase
            density = table.groupby(context.varying)["rho"].mean()
            options["falling"] = bool(density.iloc[-1] > density.iloc[0])
    found = crossings(curves, **options)
    for one in found:
        if one.reason:
            yield Finding.unknown(p_name, one.sizes, one.reason)
        else:
            yield Finding({p_name: one.p, y_name: one.y}, one.sizes, found.note).cautioned(*one.cautions)
    if not wants_limit:
        return
    if context.is_early(table):
        raise UnsupportedFit(
            "no extrapolation: "
            f"crossings are asymptotic only from L = {context.corrections.asymptotic_from:,}"
        )
    fit = extrapolate_crossings(curves, found, shift_exponent=shift_exponent)
    yield Finding.of(fit.named(y="m") if context.rule else fit)


def _collapse(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    options = context.collapse.model_dump()
    if context.corrections.omega and options["form"] == "power":  # theory gives the model's power laws
        options["known_form"] = True
    fit = collapse(context.curves(table, context.observable), **options)
    cautions = [Caution("not_asymptotic", f"effective values: {EARLY}")] if context.is_early(table) else []
    yield Finding.of(fit).cautioned(*cautions)


def ring_sequences(context: Context, table: pd.DataFrame) -> pd.DataFrame:
    """The table that the extrapolations of exact rings take."""
    if not context.corrections.are_regular:
        raise UnsupportedFit("this extrapolation needs exact rings: use crossings or collapse")
    return table[["L", "log_tau", "rho", "m"]].assign(p=table[context.varying])


def _critical_point(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    sequences = ring_sequences(context, table)
    if context.exponents:
        yield Finding.of(threshold(sequences, context.exponents()))
    else:
        yield Finding.of(critical_point(sequences))


def _critical_series(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    yield Finding.of(critical_series(ring_sequences(context, table)))


def _cluster_thresholds(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    """Yield the thresholds of clusters. They belong to the rule, so the rows give only other parameters."""
    assert context.rule is not None
    rule = context.rule
    vary = context.parameter_of[context.varying]
    if len(context.others) + 1 < len(rule.parameters):
        raise UnsupportedFit("this needs free parameters: for a line, use the rule of that name")
    others = {context.parameter_of[key]: table[key].iloc[0] for key in context.others}
    process = rule.at(rule.values({**others, vary: table[context.varying].median()}), context.lattice)
    sizes: tuple[int, ...] = CLUSTER_SIZES[:2]  # which is all that the general form allows
    if isinstance(process, RingProcess):
        sizes = CLUSTER_SIZES_WITH_MEMORY if process.absorbs_patterns else CLUSTER_SIZES
    for n in sizes:
        try:
            p_c = cluster_threshold(rule, n, vary, others, lattice=context.lattice)
            yield Finding({"cluster_p_c": Estimate(p_c, np.nan)}, [n])
        except (ValueError, ConvergenceError) as reason:
            yield Finding.unknown("cluster_p_c", [n], reason)


CROSSINGS = Analysis("crossings", _crossings, "curves", series=("crossing_",), takes_files=True)
COLLAPSE = Analysis("collapse", _collapse, "curves", takes_files=True)
CRITICAL_POINT = Analysis("critical_point", _critical_point, "curves")
CRITICAL_SERIES = Analysis("critical_series", _critical_series, "curves")
CLUSTER_THRESHOLDS = Analysis("cluster_thresholds", _cluster_thresholds, "curves", series=("cluster_p_c",))
