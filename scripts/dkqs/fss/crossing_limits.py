"""The limit of crossings. Those of L1 and L2 lie at p = p_c + c L^-shift_exponent, with L = sqrt(L1 L2)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dkqs.cautions import Caution
from dkqs.fss.averaging import Forms
from dkqs.fss.extrapolation import extrapolate
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit, as_a_fit, sizes_of
from dkqs.fss.table import prepared
from dkqs.fss.two_curves import Crossing
from dkqs.settings import suggests_keywords

CLEAR_MOVE = 4.0  # errors; noise alone does not move p_c so far between the first sizes and the last
LEAST_MOVE = 1e-4  # of the range of p; exact crossings that agree so well have settled
USUAL_SHIFT = 1.5  # omega + 1/nu, which is 1 in mean-field theory and near 2 on a line
FAR_AHEAD = 0.5  # of the way that the crossings have come, for what is left of it to their limit


def _cautions_of_limit(found: list[Crossing], p_c: Estimate, p: pd.Series) -> list[Caution]:
    """List the cautions of a limit, given the table's `p`. Raises UnsupportedFit if the crossings run off."""
    first, *_, last = (crossing.p for crossing in found if not crossing.reason)
    come = last.value - first.value
    is_moving = abs(come) > max(CLEAR_MOVE * np.hypot(first.error, last.error), LEAST_MOVE * np.ptp(p))
    share_left = (p_c.value - last.value) / come if is_moving else 0
    is_outside = not p.min() <= p_c.value <= p.max()
    may_be_zero = p.min() >= 0 and p_c.value < 2 * p_c.error
    if share_left > FAR_AHEAD and (is_outside or may_be_zero):
        raise UnsupportedFit(
            f"the crossings run off, from {first.value:.4g} to {last.value:.4g} and out of the data, "
            "so there may be no threshold: add larger sizes, and values of p on that side"
        )
    cautions = []
    if is_outside:
        cautions.append(
            Caution("outside_range", "the limit lies outside the data: add values of p on that side")
        )
    if found[-1].is_out_of_range:
        cautions.append(
            Caution(
                "outside_range",
                "the crossings of the largest sizes leave the data, so the limit rests on the smaller",
            )
        )
    return cautions


def _require_enough(known: int, pairs: int, needed: int) -> None:
    if known >= needed:
        return
    if pairs >= needed:
        remedy = "see why the other sizes have none"
    elif known == 3:
        remedy = "give shift_exponent, or add a size"
    else:
        remedy = "add sizes"
    raise UnsupportedFit(f"extrapolation needs {needed} crossings, found {known}: {remedy}")


@suggests_keywords
@as_a_fit
def extrapolate_crossings(table: Any, found: list[Crossing], *, shift_exponent: float | None = None) -> Fit:
    """Fit p = p_c + c L^-shift_exponent to crossings, with L = sqrt(L1 L2).

    Args:
        table: What `crossings` was given.
        found: What it returned.
        shift_exponent: It is fitted if not given, which takes a fourth crossing.

    Returns:
        A `Fit` of `p_c`.

    Raises:
        UnsupportedFit: The crossings are too few, or they run off.
    """
    known = [crossing for crossing in found if not crossing.reason]
    _require_enough(len(known), pairs=len(found), needed=3 if shift_exponent else 4)
    series = pd.DataFrame([crossing.p for crossing in known], columns=["y", "dy"])
    series.insert(0, "L", [np.sqrt(np.prod(crossing.sizes, dtype=float)) for crossing in known])

    forms = Forms(shift_exponent, USUAL_SHIFT, name_of_omega="a shift exponent")
    if known[0].samples is None:
        # The curves are exact, so dy is only the error of their interpolation and their digits.
        fit, average = extrapolate(series.drop(columns="dy"), {"p_c": np.ones_like}, forms)
        p_c = Estimate(fit.p_c, float(np.hypot(fit.p_c_err, series["dy"].max())))
    else:
        correlation = np.corrcoef(np.array([crossing.samples for crossing in known]))
        fit, average = extrapolate(series, {"p_c": np.ones_like}, forms, correlation)
        p_c = fit.estimates["p_c"]

    used = known[-len(fit.sizes) :]
    cautions = dict.fromkeys(one for crossing in used for one in crossing.cautions)
    given = prepared(table)
    fit = replace(
        fit,
        estimates={"p_c": p_c},
        sizes=sizes_of([crossing.sizes for crossing in used]),
        data=given.data,
        labels=(fit.labels[0], "$p$ at the crossing", "$y$"),
        read=given.read,
    )
    limit = Estimate(average.values[0], average.errors[0])
    return fit.cautioned(*cautions, *_cautions_of_limit(found, limit, given.data[given.axis]))
