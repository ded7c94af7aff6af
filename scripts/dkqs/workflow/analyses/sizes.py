"""Analyses of how quantities grow with L at one value of the parameters.

At a threshold, the mean N and the lifetimes grow as powers of L, while m and tau/tau_R tend to limits. In the
active phase, ln tau = a (the number of sites) + b ln L + c.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dkqs.cautions import Caution
from dkqs.fss.extrapolation import is_limit, no_limit
from dkqs.fss.fit import UnsupportedFit
from dkqs.fss.series import Correction, active_lifetime, limit, power_law
from dkqs.fss.table import prepared
from dkqs.models.model import Corrections
from dkqs.workflow.analyses.analysis import EARLY, Analysis, Context, Finding

MAX_FIT_SIZES = 7
GROWING = ("mean_N", "tau", "tau_R")


def _power_laws(context: Context, series: pd.DataFrame) -> Iterator[Finding]:
    table = series[series["L"].isin(np.unique(series["L"])[-MAX_FIT_SIZES:])]
    known = context.corrections if context.is_critical else Corrections()  # which hold only there
    is_early = context.is_early(table)
    correction: Correction = "log" if known.with_logarithm else "power"
    powers = [name for name in GROWING if name in context.observables] or ["y"]
    limits = []
    if "m" in context.observables and not is_early:
        limits.append("m")
        if "tau_R" in context.observables:
            table = table.assign(tau_ratio=table["tau"] / table["tau_R"])
            limits.append("tau_ratio")
    cautions = [Caution("not_asymptotic", f"effective value: {EARLY}")] if is_early else []
    fits = {}
    refusals = {}
    for name in powers + limits:
        try:
            curve = context.curves(table, name, with_axis=False)
            fit = (power_law if name in powers else limit)(curve, correction=correction, omega=known.omega)
            fits[name] = fit.named(y=name) if context.rule else fit
        except UnsupportedFit as reason:
            refusals[str(reason)] = Finding.refusal(table, reason)
    if "m" in fits and not is_limit(fits["m"]):  # then nothing scales yet, however straight it looks
        cautions.append(no_limit(table["L"].max(), "m has not settled"))
    for name, fit in fits.items():
        yield Finding.of(fit, f"{name}_").cautioned(*(cautions if is_limit(fit) else []))
    yield from refusals.values()
    if is_early:
        yield Finding.refusal(table, f"no limit: {EARLY}, and its m is not monotonic in L", "m_limit")


def _active_lifetime(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    data = prepared(context.curves(table, "log_tau", with_axis=False), with_axis=False).data
    lattice = context.lattice
    fit = active_lifetime(data, lambda L: lattice.sublattices * L**lattice.dimension)
    yield Finding.of(fit.named(y="log_tau"))


POWER_LAWS = Analysis("power_laws", _power_laws, "sizes", takes_files=True)
ACTIVE_LIFETIME = Analysis("active_lifetime", _active_lifetime, "sizes")
