"""Ever better thresholds from ever larger exact rings."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.correction_series import critical_series, ensemble_fit
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit
from dkqs.fss.sequences import MAX_SIZES, Curves, critical_point
from dkqs.locating.bracket import Ring

LARGEST_SIZES = (18, 20, 22, 24)
OFFSETS = np.linspace(-1, 1, 7)
FIRST_WIDTH, LEAST_WIDTH = 0.08, 0.005  # of the threshold
# How fast the last terms may approach their limits: a crossing as L^-(omega + 1/nu), an exponent as L^-omega.
OF_CROSSINGS, OF_EXPONENTS = np.linspace(1.5, 4, 6), np.linspace(0.8, 2.3, 6)
EVEN_SIZES = 4  # which have two crossings


def _limits(L: Array, y: Array, powers: Array) -> Array:
    return y[-1] + (y[-1] - y[-2]) / ((L[-1] / L[-2]) ** powers - 1)


def _by_even_rings(table: pd.DataFrame) -> Fit:
    """Crude, but it asks least of the corrections: each error is at least the whole step to the limit."""
    table = table[table["L"].isin(table["L"].max() - 2 * np.arange(EVEN_SIZES))]
    curves = Curves(table.assign(minus_log_rho=-np.log(table["rho"])), table["p"].mean(), len(OFFSETS))
    crossings = curves.estimates_of_p_c("log_tau")
    if np.isnan(crossings).any():
        raise UnsupportedFit("the crossings of larger rings move away from those of small ones")
    members = {"p_c": _limits(curves.L[1:-1], crossings, OF_CROSSINGS)}
    p_c = float(np.median(members["p_c"]))
    error = float(np.abs(members["p_c"] - crossings[-1]).max())
    estimates = {"p_c": Estimate(p_c, error)}
    for name in ("z", "beta_over_nu", "nu_perp"):
        below, (L, y), above = (curves.sequences(p_c + shift)[name] for shift in (-error, 0, error))
        members[name] = _limits(L, y, OF_EXPONENTS)
        from_p_c = (above[1][-1] - below[1][-1]) / 2
        estimates[name] = Estimate(
            float(np.median(members[name])), math.hypot(np.abs(members[name] - y[-1]).max(), from_p_c)
        )
    return ensemble_fit(
        table, estimates, np.column_stack(list(members.values())), np.full(len(OF_CROSSINGS), curves.L[0])
    )


def _fitted(table: pd.DataFrame) -> Fit:
    """A finer method is taken if it is more precise, and agrees with the one before it."""
    best = _by_even_rings(table)
    for method in (critical_point, critical_series):
        with suppress(UnsupportedFit):
            finer = method(table)
            if finer.p_c_err < best.p_c_err and abs(finer.p_c - best.p_c) < best.p_c_err + finer.p_c_err:
                best = finer
    return best


def fits_on_rings(ring: Ring, centre: float, valid: tuple[float, float]) -> Iterator[Fit]:
    def fitted(largest: int, width: float) -> Fit:
        values = centre + OFFSETS * min(width, centre - valid[0], valid[1] - centre)
        sizes = range(largest + 1 - MAX_SIZES, largest + 1)
        return _fitted(pd.DataFrame([{**ring(L, p).scalars(), "p": p} for L in sizes for p in values]))

    yield (first := fitted(LARGEST_SIZES[0], FIRST_WIDTH * centre))
    # The crossings themselves must stay in range, and they lie on the side of the bracket.
    width = max(LEAST_WIDTH * centre, 3 * first.p_c_err, 2 * abs(first.p_c - centre))
    centre = first.p_c
    for largest in LARGEST_SIZES[1:]:
        yield fitted(largest, width)
