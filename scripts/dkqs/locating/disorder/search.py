"""The course of a search under disorder: a scan, the threshold, and the Griffiths phase beside it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from dkqs.api import Parameters
from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.fss.fit import ASSUMED, UNKNOWN, Estimate, Fit, UnsupportedFit, drift_table
from dkqs.locating.disorder.bounds import (
    FEWEST_OCTAVES,
    LAG,
    Bounds,
    exponents,
    narrowed,
    steepening,
    systematic_error,
)
from dkqs.locating.disorder.decays import (
    ACTIVATIONS,
    FIRST_SITES,
    NO_ACTIVATION,
    REALISATIONS,
    Decays,
    Medium,
    decays,
)
from dkqs.locating.family import require_range, rounded
from dkqs.locating.reporting import Row
from dkqs.locating.runs import Effort
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.ranges import require_free, valid_among
from dkqs.rules.rule import Rule
from dkqs.rules.spaces import Lattice
from dkqs.typeset import with_error

REVISION = 1  # raise it when results change; stored searches are then made again
# Rates over six decades, and the range of a probability.
TRIED = np.union1d(np.geomspace(1.1e-3, 990, 19).round(4), [0.15, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9, 0.9991])
EDGE_SHARE = 0.1  # of the effort, for the far end of the Griffiths phase
INSIDE_SHARE = 0.1  # and for the runs in it
INSIDE = (0.5, 0.65, 0.8, 0.9)  # of the way to the threshold; further off, rare regions are too rare
SHORT_SITES = 2**14  # of a run of the scan
UNSURE = 2  # steps of the scan, over which noise may turn its verdict back and forth
SETTLED = 0.95  # a density that falls by less in a factor 4 of time may only be noisy
ROUGH = 0.05  # of the threshold; without a `tol`, a larger error is cautioned
SHOWN_ERROR = 0.2  # relative, of the least precise density that is shown


def medium_of(
    rule: Rule, vary: str, parameters: Parameters, between: Sequence[float] | None, lattice: Lattice
) -> Medium:
    """Bad input raises ValueError."""
    require_free(rule, vary, parameters)

    def at(value: float, realisation: int) -> GraphProcess:
        process = rule.endless_or_not(
            rule.values({**(parameters or {}), vary: float(value)}), lattice, realisation
        )
        assert isinstance(process, GraphProcess)
        return process

    def side(sites: float) -> int:
        return max(2 * lattice.reach + 1, round((sites / lattice.sublattices) ** (1 / lattice.dimension)))

    def check(value: float) -> None:
        at(value, 0).rates(side(FIRST_SITES)).require_valid()

    if between is not None:
        require_range(between)
        for end in between:
            check(end)
    valid = valid_among(np.union1d(TRIED, between or []), check, vary)
    activation = ACTIVATIONS.get(lattice.dimension, NO_ACTIVATION) if rule.attributes else NO_ACTIVATION
    return Medium(vary, at, side, activation, valid)


def _short_run(medium: Medium, p: float, effort: Effort) -> Array:
    """Follow one small lattice, in its own unit of time."""
    return decays(medium, np.array([p]), FEWEST_OCTAVES, SHORT_SITES, effort, least=1).rho[0, 0]


def _spans(medium: Medium, p: float, L: int) -> bool:
    """Whether the sites that can be active reach across the lattice. In finite parts activity dies out."""
    process = medium.at(p, 0)
    is_in_largest = (process.habitat(L).part_of == 0).reshape(-1, L)
    return bool(is_in_largest.any(axis=0).all())


def _dies(medium: Medium, p: float, effort: Effort) -> bool:
    rho = _short_run(medium, p, effort)
    steepens = steepening(rho, medium.activation.delta_bar) > 0 and not rho[-1] > SETTLED * rho[-1 - LAG]
    return bool(steepens) or not _spans(medium, p, medium.side(SHORT_SITES))


def _window(medium: Medium, between: Sequence[float] | None, effort: Effort) -> Array:
    """Find two values around the threshold, of which the second is the active one."""
    if between is not None:
        return np.array(sorted(between, key=lambda p: _short_run(medium, p, effort).sum()), float)
    dies = [_dies(medium, p, effort) for p in medium.valid]
    changes = np.flatnonzero(np.diff(dies))
    searched = f"for {medium.name} from {medium.valid[0]:.4g} to {medium.valid[-1]:.4g}"
    if not len(changes) and dies[0]:
        raise UnsupportedFit(
            f"no transition {searched}: the activity dies out, or the sites that can be active fall into "
            "finite parts; for a rule whose activity cannot last, `evolve` shows how far a seed spreads"
        )
    if not len(changes):
        raise UnsupportedFit(f"no transition {searched}: at all values the activity lasts")
    if dies[0] == dies[-1] or np.ptp(changes) > UNSURE:
        places = "; ".join(f"{medium.valid[at]:.3g} to {medium.valid[at + 1]:.3g}" for at in changes)
        raise UnsupportedFit(
            f"large runs show transitions in {medium.name} = {places}: choose one with `between`"
        )
    window = medium.valid[[changes[0], changes[-1] + 1]]
    return window if dies[0] else window[::-1]


def _require_spanning(medium: Medium, p: float, L: int) -> None:
    if not _spans(medium, p, L):
        raise UnsupportedFit(
            f"no transition: at {medium.name} = {p:.4g} the sites that can be active fall into finite parts, "
            "in each of which the activity dies out, however slowly"
        )


def _best_region(medium: Medium, p_c: float, effort: Effort) -> Medium | None:
    """Find the most active lattice whose sites all have extreme attributes. None if there are no extremes."""

    def uniform(ends: tuple[bool, ...]) -> Medium:
        def at(value: float, realisation: int) -> GraphProcess:
            process = medium.at(value, 0)
            return replace(
                process,
                attributes=tuple(one.at_end(end) for one, end in zip(process.attributes, ends, strict=True)),
            )

        return medium._replace(at=at, activation=NO_ACTIVATION)

    regions = list(map(uniform, product((False, True), repeat=len(medium.at(p_c, 0).attributes))))
    try:
        for region in regions:
            region.at(p_c, 0).rates(medium.side(FIRST_SITES)).require_valid()
    except ValueError:
        return None
    return max(regions, key=lambda region: _short_run(region, p_c, effort).sum())


def _far_end(medium: Medium, p_c: float, effort: Effort) -> Estimate:
    """Find where the Griffiths phase ends, which is the threshold of the best region that can occur."""
    if (region := _best_region(medium, p_c, effort)) is None:
        return UNKNOWN
    try:
        rounds = narrowed(region, _window(region, None, effort), 0.0, EDGE_SHARE * effort.limit, effort)
    except ValueError:  # such a region is active at all values, as when the dilution itself varies
        return UNKNOWN
    return _estimate(rounds, region) if rounds else UNKNOWN


def _estimate(rounds: list[Bounds], medium: Medium) -> Estimate:
    return Estimate(
        rounds[-1].middle, math.hypot(systematic_error(rounds, medium.activation), rounds[-1].noise)
    )


def _runs_inside(medium: Medium, far_end: float, last: Bounds, effort: Effort) -> Decays:
    """Follow the decay at some values of the Griffiths phase, which is cheaper than at the threshold."""
    runs = last.decays
    span = last.power - far_end
    values = np.array([rounded(far_end + share * span, 10 * abs(span)) for share in INSIDE])
    sites = len(runs.rho) * medium.at(last.middle, 0).site_count(runs.L)
    share = min(1, 2 * INSIDE_SHARE * effort.limit / runs.seconds)
    return decays(medium, values, len(runs.t), max(REALISATIONS * FIRST_SITES, share * sites), effort)


def _rows(runs: Decays) -> Iterator[Row]:
    """Yield the densities that are known well enough, and their effective exponents."""
    count = len(runs.rho)
    rho = runs.rho.mean(axis=0)
    errors = runs.rho.std(axis=0, ddof=1) / math.sqrt(count)
    delta = exponents(rho)
    with np.errstate(invalid="ignore"):
        delta_errors = exponents(runs.rho.sum(axis=0) - runs.rho).std(axis=0) * math.sqrt(count - 1)
    for place, octave in np.argwhere(errors < SHOWN_ERROR * rho):
        at = runs.p[place], runs.t[octave]
        yield "activity", *at, rho[place, octave], errors[place, octave]
        if octave >= LAG:
            yield "decay_exponent", *at, delta[place, octave - LAG], delta_errors[place, octave - LAG]


def _of_griffiths_phase(medium: Medium, last: Bounds, effort: Effort) -> tuple[Estimate, list[Row], dict]:
    """Return its far end, the runs in it, and what a fit says of it."""
    is_active_above = last.decays.p[-1] > last.decays.p[0]
    far_end = _far_end(medium, last.middle, effort)
    dead_end = medium.valid[0 if is_active_above else -1]
    nearest = np.clip(dead_end, last.middle / 2, 1.5 * last.middle)
    rows = list(_rows(_runs_inside(medium, np.nan_to_num(far_end.value, nan=nearest), last, effort)))
    latest = {float(p): (value, error) for name, p, _, value, error in rows if name == "decay_exponent"}
    start = f"from {with_error(*far_end)}, where the best region that can occur is critical,"
    if math.isnan(far_end.value):
        start = "as far as any region that can occur is active, which no run could bound,"
    drift = ", ".join(f"{with_error(*delta)} at {p:.4g}" for p, delta in latest.items())
    told = {
        "griffiths": f"{medium.name} {start} to the threshold; the last effective exponents are {drift}",
        "griffiths_range": sorted([float(np.nan_to_num(far_end.value, nan=dead_end)), last.middle]),
    }
    return far_end, rows, told


def _kind(medium: Medium, dimension: int) -> dict[str, str]:
    if medium.activation == NO_ACTIVATION:
        return {
            "kind": "continuous, as a power law",
            "universality": "not judged, since no exponent is fitted",
        }
    return {
        "kind": "continuous, with quenched disorder",
        "universality": f"in none of the clean classes, by Harris's criterion at d = {dimension}",
        ASSUMED: "a decay between a power law and activated scaling",
    }


def locate_under_disorder(
    medium: Medium, between: Sequence[float] | None, dimension: int, tol: float | None, effort: Effort
) -> Fit:
    """Find the threshold, and the Griffiths phase if any attribute is drawn."""
    window = _window(medium, between, effort)
    L = medium.side(REALISATIONS * FIRST_SITES)
    _require_spanning(medium, window[1], L)
    attributes = medium.at(window.mean(), 0).rates(L).attributes
    has_disorder = any(np.ptp(values) for values in attributes.values())
    medium = medium if has_disorder else medium._replace(activation=NO_ACTIVATION)
    seconds = effort.left - has_disorder * (EDGE_SHARE + INSIDE_SHARE) * effort.limit
    rounds = narrowed(medium, window, tol or 0.0, max(seconds, effort.limit / 2), effort)
    if len({len(one.decays.t) for one in rounds}) < 2:
        raise UnsupportedFit(
            f"no transition could be shown near {medium.name} = {min(window):.4g} to {max(window):.4g}: "
            "the runs did not settle on one value; raise effort"
        )
    last = rounds[-1]
    _require_spanning(medium, last.decays.p[-1], last.decays.L)
    estimates = {"p_c": _estimate(rounds, medium)}
    rows = list(_rows(last.decays))
    _, t, rho, L, _ = last.decays
    choices = {
        "method": f"the decay in {len(rho)} realisations with L = {L}, to t = {t[-1]:,.0f}",
        **_kind(medium, dimension),
        "active_side": "above" if window[1] > window[0] else "below",
    }
    if has_disorder:
        estimates["griffiths_end"], inside, told = _of_griffiths_phase(medium, last, effort)
        rows, choices = inside + rows, choices | told
    longest = {len(one.decays.t): one for one in rounds}.values()
    rows += [
        ("p_c", math.nan, one.decays.t[-1], one.middle, math.hypot(one.width / 2, one.noise))
        for one in longest
    ]
    runs = pd.DataFrame(rows, columns=["quantity", "p", "t", "value", "error"])
    data = runs[runs["quantity"] == "activity"].rename(columns={"value": "y", "error": "dy"}).assign(L=L)
    points = pd.DataFrame(columns=["L", "x", "scaled", "fitted", "residual", "used"], dtype=float)
    tables = data[["L", "p", "t", "y", "dy"]], points, drift_table({})
    fit = Fit(estimates, math.nan, [L], *tables, ("", "", ""), choices=choices, runs=runs)
    tol = tol or ROUGH * fit.p_c
    if fit.p_c_err > tol:
        return fit.cautioned(Caution("tol_not_met", f"the error is above {tol:.2g}: raise effort"))
    return fit
