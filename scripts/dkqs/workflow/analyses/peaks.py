"""The peak of chi at each size, and where it tends to."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dkqs.cautions import Caution
from dkqs.fss.fit import Estimate, UnsupportedFit
from dkqs.fss.peaks import TOP, extrapolate_peaks, peak_of, rows_of_peaks, top_of
from dkqs.workflow.analyses.analysis import Analysis, Context, Finding

COARSE = TOP**3  # of the height; a fit that reaches lower than this has too few values on the top


def limit_of_peaks(findings: list[Finding]) -> Finding:
    """Extrapolate the findings of the sizes that have a `peak_p`."""
    rows = [(*one.sizes, *one.estimates["peak_p"]) for one in findings]
    table = pd.DataFrame(rows, columns=["L", "y", "dy"]).dropna()
    try:
        fit = extrapolate_peaks(table)
    except UnsupportedFit as reason:
        return Finding.refusal(table, reason)
    if cautioned := [f"{one.sizes[0]:,}" for one in findings if one.all_cautions]:
        fit = fit.cautioned(
            Caution("peaks_cautioned", f"the peaks at L = {', '.join(cautioned)} have a caution")
        )
    return Finding.of(fit)


def _shared_shift(top: pd.DataFrame) -> float:
    """Estimate how far the peak moves if the errors are one shift, as all values share their graphs."""
    slopes = np.abs(np.gradient(top["y"], top["p"]))
    return float(slopes @ top["dy"] / (slopes @ slopes))


def _of_size(context: Context, curve: pd.DataFrame, sizes: list[float]) -> Finding:
    rows = rows_of_peaks(curve)
    if not rows:
        raise UnsupportedFit("chi is largest at an end of the grid: widen it")
    top = top_of(curve, rows[0])
    peak = peak_of(top)
    place, error = peak.place
    if context.shares_noise:
        error = np.hypot(error, _shared_shift(top))
    cautions = []
    if top["y"].min() < COARSE * peak.height.value:
        cautions.append(
            Caution(
                "peak_not_centred",
                "the grid is coarse for this peak, so its error is rough: add values near it",
            )
        )
    if others := sorted(curve["p"].iloc[rows[1:]]):
        cautions.append(
            Caution(
                "several_transitions",
                f"chi has several peaks; others are near {', '.join(f'{p:.3g}' for p in others)}",
            )
        )
    return Finding({"peak_p": Estimate(place, error), "chi_peak": peak.height}, sizes).cautioned(*cautions)


def _chi_peaks(context: Context, table: pd.DataFrame) -> Iterator[Finding]:
    curves = context.curves(table, "chi").fillna({"dy": 0})
    findings = []
    for L, curve in curves[(curves["p"] > 0) & (curves["y"] > 0)].groupby("L"):
        try:
            findings.append(_of_size(context, curve.sort_values("p"), [L]))
        except UnsupportedFit as reason:
            findings.append(Finding.refusal(curve, reason, "peak_p"))
    yield from findings
    if len(findings) > 1:
        yield limit_of_peaks(findings)


CHI_PEAKS = Analysis("chi_peaks", _chi_peaks, "curves", series=("peak_p", "chi_peak"))
