"""Analyses that find a transition along the parameter that varies."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dkqs.errors import ConvergenceError
from dkqs.figures.style import label, marked, symbol
from dkqs.fss.collapse import collapse
from dkqs.fss.correction_series import critical_series
from dkqs.fss.crossings import crossings, extrapolate_crossings
from dkqs.fss.fit import Estimate, UnsupportedFit
from dkqs.fss.sequences import critical_point
from dkqs.fss.thresholds import threshold
from dkqs.meanfield import cluster_threshold
from dkqs.workflow.analyses.analysis import EARLY, Analysis, Context, Finding, joined

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CLUSTER_SIZES = (1, 2, 3, 4, 6, 8, 10)
CLUSTER_SIZES_WITH_MEMORY = CLUSTER_SIZES[:4]  # rules with many absorbing states take far longer


def _lines(context: Context, fits: pd.DataFrame) -> Iterator[tuple[dict, pd.DataFrame]]:
    """The rows for each value of the other parameters, with a style and, if there are several, a label."""
    keys = [key for key in context.others if fits[key].nunique() > 1]
    for index, (_, rows) in enumerate(fits.groupby(keys) if keys else [(None, fits)]):
        yield {"label": label(rows.iloc[0], keys) if keys else None, **marked(index)}, rows


def _crossings(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    curves, options = context.curves(table, "m"), context.crossings.model_dump()
    shift_exponent = options.pop("shift_exponent") or context.corrections.crossing_shift
    names = ["crossing_p", "crossing_y"]
    if context.rule:
        names = [f"crossing_{context.varying}", "crossing_m"]
        if options["falling"] is None:  # m is larger in the absorbing phase
            density = table.groupby(context.varying)["rho"].mean()
            options["falling"] = bool(density.iloc[-1] > density.iloc[0])
    found = crossings(curves, **options)
    for one in found:
        estimates = {names[0]: one.p} if one.reason else {names[0]: one.p, names[1]: one.y}
        yield Finding(estimates, one.sizes, one.reason or joined(one.caution, found.note))
    if context.is_early(table):
        raise UnsupportedFit(
            "no extrapolation: "
            f"crossings are asymptotic only from L = {context.corrections.asymptotic_from:,}"
        )
    yield Finding.of(extrapolate_crossings(curves, found, shift_exponent=shift_exponent))


def _draw_crossings(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    for style, rows in _lines(context, fits):
        found, limits = rows[rows["quantity"] == f"crossing_{context.axis}"], rows[rows["quantity"] == "p_c"]
        shift = [(float(sizes[0]) * sizes[1]) ** -0.5 for sizes in found["sizes"]]
        axes.errorbar(shift, found["value"], found["error"], **style)
        axes.errorbar([0] * len(limits), limits["value"], limits["error"], fmt="k*", markersize=8)
    axes.set(xlabel="$(L_1 L_2)^{-1/2}$", ylabel=f"{symbol(context.axis or '')} at the crossing of $m$")
    axes.locator_params(nbins=5)


def _collapse(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    fit = collapse(context.curves(table, context.observable), **context.collapse.model_dump())
    yield Finding.of(fit, note=f"effective values: {EARLY}" if context.is_early(table) else "")


def ring_sequences(context: Context, table: pd.DataFrame) -> pd.DataFrame:
    if not context.corrections.are_regular:
        raise UnsupportedFit("this extrapolation needs exact rings: use crossings or collapse")
    return table[["L", "log_tau", "rho", "m"]].assign(p=table[context.varying])


def _critical_point(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    sequences = ring_sequences(context, table)
    yield Finding.of(
        threshold(sequences, context.exponents()) if context.exponents else critical_point(sequences)
    )


def _critical_series(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    yield Finding.of(critical_series(ring_sequences(context, table)))


def _draw_critical_line(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    found, second = fits[fits["quantity"] == "p_c"], max(context.others, key=lambda key: table[key].nunique())
    axes.errorbar(found["value"], found[second], xerr=found["error"], fmt="o-")
    axes.set(xlabel=f"critical {symbol(context.varying)}", ylabel=symbol(second))


def _cluster_thresholds(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    """They belong to the rule, so the rows give only the other parameters."""
    assert context.rule is not None
    rule, vary = context.rule, context.parameter_of[context.varying]
    if len(context.others) + 1 < len(rule.parameters):
        raise UnsupportedFit("this needs free parameters: for a line, use the rule of that name")
    others = {context.parameter_of[key]: table[key].iloc[0] for key in context.others}
    process = rule.at(rule.values({**others, vary: table[context.varying].median()}))
    for n in CLUSTER_SIZES_WITH_MEMORY if getattr(process, "absorbs_patterns", False) else CLUSTER_SIZES:
        try:
            yield Finding({"cluster_p_c": Estimate(cluster_threshold(rule, n, vary, others), np.nan)}, [n])
        except (ValueError, ConvergenceError) as reason:
            yield Finding({"cluster_p_c": Estimate(np.nan, np.nan)}, [n], str(reason))


def _draw_cluster_thresholds(axes: Axes, context: Context, table: pd.DataFrame, fits: pd.DataFrame) -> None:
    for style, rows in _lines(context, fits):
        found, limits = rows[rows["quantity"] == "cluster_p_c"], rows[rows["quantity"] == "p_c"]
        axes.plot([1 / sizes[0] for sizes in found["sizes"]], found["value"], **style)
        axes.plot([0] * len(limits), limits["value"], "*", color=style["color"], markersize=10, clip_on=False)
    axes.set(
        xlim=(0, None),
        xlabel="$1/n$; a star is the study's own fit",
        ylabel=f"critical {symbol(context.axis or '')}",
    )


CROSSINGS = Analysis(
    "crossings", _crossings, "curves", _draw_crossings, series=("crossing_",), takes_files=True
)
COLLAPSE = Analysis("collapse", _collapse, "curves", takes_files=True)
CRITICAL_POINT = Analysis(
    "critical_point", _critical_point, "curves", _draw_critical_line, panel_needs_line=True
)
CRITICAL_SERIES = Analysis(
    "critical_series", _critical_series, "curves", _draw_critical_line, panel_needs_line=True
)
CLUSTER_THRESHOLDS = Analysis(
    "cluster_thresholds",
    _cluster_thresholds,
    "curves",
    _draw_cluster_thresholds,
    panel_sees_all=True,
    series=("cluster_p_c",),
)
