"""The course of a search on a graph, or on each graph of a family, and its `Fit`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dkqs import checkpoints
from dkqs.api import Parameters
from dkqs.cautions import Caution
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit, drift_table
from dkqs.fss.peaks import LOWEST_PEAK, rows_of_peaks
from dkqs.locating.peaks.rounds import Climb, Summit
from dkqs.locating.peaks.scan import ProcessLine, line_of, scan
from dkqs.locating.runs import Effort
from dkqs.models.networks import account_of, cautions_of_parts
from dkqs.models.realisations import count_of, in_common, mean_with_error
from dkqs.rules.networks import GraphFamily, Network
from dkqs.rules.outbreaks import mean_field_threshold
from dkqs.rules.rule import Rule

REVISION = 3  # raise it when results change; stored searches are then made again
MEAN_FIELDS = {"degree_threshold": False, "eigenvalue_threshold": True}  # whether each knows the edges


def _no_peak(line: ProcessLine, curve: pd.DataFrame) -> UnsupportedFit:
    low, high = line.values[[0, -1]]
    largest = curve.loc[curve["y"].idxmax()]
    return UnsupportedFit(
        f"chi has no peak for {line.name} from {low:.4g} to {high:.4g}: "
        f"it is largest, {largest['y']:.3g}, at {line.name} = {largest['p']:.4g}"
    )


def _nodes(line: ProcessLine, summit: Summit) -> pd.DataFrame:
    graph = line.at(summit.peak.place.value).network.graph(line.L)
    result = summit.at_peak
    columns = {"degree": graph.forward.degrees, "profile": result.profile, "profile_err": result.profile_err}
    return pd.DataFrame({"node": graph.names.to_pylist(), **columns})


def _as_fit(line: ProcessLine, scanned: pd.DataFrame, summit: Summit, others: list[float]) -> Fit:
    peak, top, *_ = summit
    estimates = {"p_c": peak.place, "chi_peak": peak.height}
    for name, knows_edges in MEAN_FIELDS.items():
        estimates[name] = Estimate(
            mean_field_threshold(line.at, line.L, peak.place.value, knows_edges), math.nan
        )
    shown = scanned["y"] > LOWEST_PEAK * peak.height.value
    beside = scanned[shown & ~scanned["p"].between(top["p"].min(), top["p"].max())]
    data = pd.concat([beside.drop(columns="pace"), top]).sort_values("p", ignore_index=True)
    points = {"x": top["p"], "scaled": top["y"], "dy": top["dy"], "fitted": peak.fitted}
    cautions = list(summit.cautions)
    if others:
        places = ", ".join(f"{p:.3g}" for p in sorted(others))
        cautions.append(
            Caution(
                "several_transitions",
                f"chi has several peaks, and this is the highest; others are near {line.name} = {places}, "
                "and `between` chooses one",
            )
        )
    return Fit(
        estimates=estimates,
        quality=peak.quality,
        sizes=[line.L],
        data=data.assign(L=line.L),
        points=pd.DataFrame(points).assign(
            L=line.L, residual=(top["y"] - peak.fitted) / top["dy"], used=True
        ),
        drift=drift_table({}),
        labels=("$p$", r"$\chi$", r"$\chi$"),
        choices={"method": "the peak of chi", "peaks": sorted(map(float, [peak.place.value, *others]))},
        nodes=_nodes(line, summit),
    ).cautioned(*cautions)


def _on_one_graph(line: ProcessLine, tol: float | None, effort: Effort) -> Fit:
    scanned = scan(line, effort)
    rows = rows_of_peaks(scanned)
    if not rows:
        raise _no_peak(line, scanned)
    climb = Climb(line, scanned, tol, effort)
    summit = climb.summit(rows[0])
    # One short run may stray, and make a peak or a gap that its neighbours do not show.
    others = rows_of_peaks(scanned.assign(y=scanned["y"].rolling(3, center=True, min_periods=1).median()))
    is_apart = ~scanned["p"].between(summit.curve["p"].min(), summit.curve["p"].max())
    others = [row for row in others if is_apart[row] and climb.confirms(row, rows[0])]
    fit = _as_fit(line, scanned, summit, scanned["p"][others].tolist())
    if scanned["y"].iloc[[0, -1]].max() > summit.peak.height.value:
        fit = fit.cautioned(
            Caution("outside_range", "chi is larger at an end of the range than at this peak")
        )
    size = line.at(fit.p_c).node_count(line.L)
    return fit.cautioned(*cautions_of_parts([size], line.sites))


def _mean_of(fits: list[Fit]) -> Fit:
    """Average the fits of several realisations. The tables are those of the first."""
    estimates = {}
    for name in fits[0].estimates:
        values, errors = np.transpose([fit.estimates[name] for fit in fits])
        estimates[name] = Estimate(*map(float, mean_with_error(values, np.nan_to_num(errors))))
        if np.isnan(errors).all() and np.allclose(values, values[0], rtol=1e-9, atol=0):
            estimates[name] = fits[0].estimates[name]
    cautions = in_common([fit.cautions for fit in fits])
    choices = fits[0].choices | {"p_c_of_each": [fit.p_c for fit in fits]}
    return replace(fits[0], estimates=estimates, choices=choices, note="", cautions=[]).cautioned(*cautions)


def locate_peak(
    rule: Rule,
    vary: str,
    parameters: Parameters,
    between: Sequence[float] | None,
    network: Network,
    L: int,
    realisations: int,
    tol: float | None,
    seconds: float,
) -> Fit:
    """Find the peak of chi on a graph, or its mean over realisations, which share the seconds."""
    count = count_of(network, realisations)
    fits = []
    for index in range(count):
        one = network.one(index) if isinstance(network, GraphFamily) else network
        line = line_of(rule, vary, parameters, between, one, L, index)
        with checkpoints.apart(f"graph{index}"):
            fits.append(_on_one_graph(line, tol and tol * math.sqrt(count), Effort(seconds / count)))
    fit = fits[0] if len(fits) == 1 else _mean_of(fits)
    if len(fits) > 1 and tol and fit.p_c_err > tol:
        fit = fit.cautioned(Caution("tol_not_met", f"the error is above tol = {tol:g}: raise realisations"))
    account = account_of(replace(line.at(fit.p_c), network=network))
    return replace(fit, choices=fit.choices | {"graph": account})
