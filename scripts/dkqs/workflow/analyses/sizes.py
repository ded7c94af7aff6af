"""Analyses of how quantities grow with L at one value of the parameters.

At a threshold, the mean N and the lifetimes grow as powers of L, while m and tau/tau_R tend to limits. In the
active phase, ln tau = a (the number of sites) + b + c ln L, and a is the result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.figures.style import symbol
from dkqs.fss.fit import UnsupportedFit
from dkqs.fss.series import Correction, fit_series, limit, power_law
from dkqs.fss.table import prepared
from dkqs.workflow.analyses.analysis import EARLY, Analysis, Context, Finding

MAX_FIT_SIZES = 7
# The fewest sizes that can bear a correction, its exponent, and a logarithm in it.
SIZES_FOR_CORRECTION, SIZES_FOR_OMEGA, SIZES_FOR_LOGARITHM = 4, 6, 7
GROWING = ("mean_N", "tau", "tau_R")


def _power_laws(context: Context, series: pd.DataFrame) -> Iterator[Finding]:
    table = series[series["L"].isin(np.unique(series["L"])[-MAX_FIT_SIZES:])]
    count = table["L"].nunique()
    known = context.corrections
    is_early = context.is_early(table)
    omega = known.omega or None  # which is then fitted
    if omega is None and count < SIZES_FOR_OMEGA:
        omega = 1.0
    of_limits: Correction = "log" if known.with_logarithm else "power"
    of_powers = of_limits
    if count < SIZES_FOR_CORRECTION:
        of_powers = "none"
    elif count < SIZES_FOR_LOGARITHM:
        of_powers = "power"
    powers = [name for name in GROWING if name in context.observables] or ["y"]
    limits = []
    if "m" in context.observables and not is_early:
        limits.append("m")
        if "tau_R" in context.observables:
            table = table.assign(tau_ratio=table["tau"] / table["tau_R"])
            limits.append("tau_ratio")
    cautions = [Caution("not_asymptotic", f"effective value: {EARLY}")] if is_early else []
    refusals = {}
    for name in powers + limits:
        try:
            curve = context.curves(table, name, with_axis=False)
            if name in powers:
                found = power_law(curve, correction=of_powers, omega=omega)
            else:
                found = limit(curve, correction=of_limits, omega=omega)
            shown = symbol(name).strip("$")
            found = replace(found, labels=tuple(text.replace("$y", f"${shown}") for text in found.labels))
            yield Finding.of(found, f"{name}_").cautioned(*cautions)
        except UnsupportedFit as reason:
            refusals[str(reason)] = Finding.refusal(table, reason)
    yield from refusals.values()
    if is_early:
        yield Finding.refusal(table, f"no limit: {EARLY}, and its m is not monotonic in L", "m_limit")


def _active_lifetime(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    data = prepared(context.curves(table, "log_tau", with_axis=False), with_axis=False).data
    terms: dict[str, Callable[[Array], Array]] = {
        "log_tau_per_site": lambda L: context.lattice.sublattices * L**context.lattice.dimension,
        "constant": np.ones_like,
        "log_L": np.log,
    }
    finding = Finding.of(fit_series(data, terms, "none", omega=1))
    yield finding._replace(estimates={"log_tau_per_site": finding.estimates["log_tau_per_site"]})


POWER_LAWS = Analysis("power_laws", _power_laws, "sizes", takes_files=True)
ACTIVE_LIFETIME = Analysis("active_lifetime", _active_lifetime, "sizes")
