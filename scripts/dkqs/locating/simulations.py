"""A threshold from collapses of simulated rings, for a rule whose exact rings are too far from scaling."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from dkqs.fss.collapse import collapse
from dkqs.fss.fit import Estimate, Fit
from dkqs.numerics.result import Result

Simulated = Callable[[int, float, float], Result]  # of L, the parameter and the seconds to spend
# The sizes of each stage, and the seconds for each point. The first only narrows the range.
STAGES = (((32, 48, 64, 96), 0.2), ((48, 96, 192, 384), 0.5), ((64, 128, 256, 512), 1.5))
OFFSETS = np.linspace(-1, 1, 9)
LOG_TAU_RANGE = 1.0  # by how much ln tau is to change from the middle of a curve to its ends
NAMES = {"p_c": "p_c", "y_exponent_tau": "z", "y_exponent_rho": "beta_over_nu", "inv_nu": "nu_perp"}


def _as_exponents(name: str, value: float, error: float) -> Estimate:
    if name == "inv_nu":
        return Estimate(1 / value, error / value**2)
    return Estimate(-value if name == "y_exponent_tau" else value, error)


def _collapsed(table: pd.DataFrame) -> Fit:
    errors = {"rho": table["rho_err"], "m": table["m_err"], "tau": table["tau"] * table["log_tau_err"]}
    curves = {name: table[["L", "p"]].assign(y=table[name], dy=dy).dropna() for name, dy in errors.items()}
    fit = collapse(curves, y_exponent={"m": 0})
    rows = fit.drift[fit.drift["quantity"].isin(NAMES)]
    moved = [_as_exponents(*row) for row in rows[["quantity", "value", "error"]].itertuples(index=False)]
    values, moved_errors = np.reshape(moved, (-1, 2)).T
    return replace(
        fit,
        estimates={new: _as_exponents(old, *fit.estimates[old]) for old, new in NAMES.items()},
        drift=rows.assign(quantity=rows["quantity"].map(NAMES), value=values, error=moved_errors),
        covariance_rows=[],
    )


def fits_of_simulations(
    simulated: Simulated, rough: Fit, slope_a_site: float, valid: tuple[float, float]
) -> Iterator[Fit]:
    """`slope_a_site` is d ln tau/dp over L on a small ring. It only sets the ranges of p."""
    centre, doubt = rough.estimates["p_c"]
    for number, (sizes, seconds) in enumerate(STAGES):
        rows = []
        for L in sizes:
            width = max(LOG_TAU_RANGE / (slope_a_site * L), 1.5 * doubt)
            values = np.unique(np.clip(centre + width * OFFSETS, *valid))
            rows += [{**simulated(L, p, seconds).scalars(), "p": p} for p in values]
        fit = _collapsed(pd.DataFrame(rows).query("relaxed"))
        centre, doubt = fit.estimates["p_c"]
        if number:
            yield fit
