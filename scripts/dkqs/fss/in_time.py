"""The collapse of curves in time at several values of p: y = t^-delta f((p - p_c) t^(1/nu_par)).

The scaling form is that of Grassberger and de la Torre, Ann. Phys. 122, 373 (1979). This module chooses the
curves and the times at which ln f is still a cubic, and `time_scaling` fits them.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.fss.curves import Curve
from dkqs.fss.fit import UNKNOWN, Estimate, Fit, UnsupportedFit, drift_table, sizes_of
from dkqs.fss.time_scaling import (
    AGREEING,
    FEWEST_TIMES,
    INV_NU_RANGE,
    WIDEST_SPREAD,
    Threshold,
    power_at,
    threshold,
)

FORM = "in time"
FEWEST_CURVES = 3
MOST_WINDOWS = 5
VAGUE = 0.25  # of the range of the curves; with such an error, any of them could be the critical one
ROUNDING = 1e-6  # of ln y, as the least noise that a table is given
ADVICE = "give values of p closer to the threshold, on both sides of it"
TOO_EARLY = f"the curves part, or end, too early for a fit: {ADVICE}"


class Window(NamedTuple):
    """The curves near a threshold, up to the time at which they part, with ln f fitted in two ways."""

    curves: list[Curve]
    cubic: Threshold
    parabola: Threshold

    @property
    def has_threshold(self) -> bool:
        return self.curves[0].p <= self.cubic.p_c.value <= self.curves[-1].p

    @property
    def holds(self) -> bool:
        return self.has_threshold and bool(np.isfinite(self.cubic.quality))

    @property
    def has_converged(self) -> bool:
        """Whether the cubic term changes little beyond noise, so that further ones would change little."""
        pairs = (self.cubic.p_c, self.parabola.p_c), (self.cubic.inv_nu, self.parabola.inv_nu)
        return all(abs(one.value - other.value) < AGREEING * one.error for one, other in pairs)


def two_to_an_octave(t: Array) -> NDArray:
    """Choose the places of times that are a factor √2 apart, back from the last, as the fit expects them."""
    places = np.flatnonzero(t > 0)
    if not len(places):
        return places
    half_octaves = 2 * np.log2(t[-1] / t[places])
    return places[np.unique([np.abs(half_octaves - k).argmin() for k in range(int(half_octaves[0]) + 1)])]


def _bend(curve: Curve) -> float:
    """Measure how much the slope against ln t differs between the thirds of a curve's later part."""
    ends = np.linspace(len(curve.t) // 3, len(curve.t) - 1, 4).round().astype(int)
    with np.errstate(invalid="ignore"):
        return float(
            np.nan_to_num(np.ptp(np.diff(curve.y[ends]) / np.diff(np.log(curve.t[ends]))), nan=np.inf)
        )


def _straightest(curves: Sequence[Curve]) -> int:
    """Find the curve that is nearest to a power law. Raises UnsupportedFit if there is too little to fit."""
    if len(curves) < FEWEST_CURVES:
        raise UnsupportedFit(f"a collapse in time needs {FEWEST_CURVES} values of p, got {len(curves)}")
    if len(curves[0].t) < FEWEST_TIMES:
        raise UnsupportedFit(f"a collapse in time needs {FEWEST_TIMES} times that lie a factor 1.4 apart")
    return int(np.argmin(list(map(_bend, curves))))


def _around(curves: Sequence[Curve], middle: int, spread: float = WIDEST_SPREAD) -> list[Curve]:
    """Keep the times at which its neighbours are still near a curve, and all curves that are so then."""
    middle = int(np.clip(middle, 1, len(curves) - 2))
    with np.errstate(invalid="ignore"):
        is_near = np.array([np.abs(curve.y - curves[middle].y) <= spread for curve in curves])
    count = np.flatnonzero(is_near[middle - 1 : middle + 2].all(axis=0)).max(initial=-1) + 1
    if count < FEWEST_TIMES:
        raise UnsupportedFit(TOO_EARLY)
    return [curve.at(slice(count)) for curve, own in zip(curves, is_near, strict=True) if own[count - 1]]


def _window(curves: list[Curve]) -> Window:
    cubic = threshold(curves, has_power=True, is_cubic=True, is_centred=False)
    parabola = threshold(curves, has_power=True, is_centred=False)
    if cubic is None or parabola is None:
        raise UnsupportedFit(TOO_EARLY)
    return Window(curves, cubic, parabola)


def _near_threshold(curves: Sequence[Curve]) -> Window:
    """Move to the threshold, and halve the spread until the fit has converged or too few times are left."""
    windows = [_window(_around(curves, _straightest(curves)))]
    with suppress(UnsupportedFit):
        while len(windows) < MOST_WINDOWS and not ((last := windows[-1]).holds and last.has_converged):
            middle = int(np.argmin([abs(curve.p - last.cubic.p_c.value) for curve in curves]))
            spread = np.ptp([curve.y[-1] for curve in last.curves]) / 2
            windows.append(_window(_around(curves, middle, spread / 2 if last.has_threshold else spread)))
    if holding := [window for window in windows if window.holds]:
        return holding[-1]
    if any(window.has_threshold for window in windows):
        raise UnsupportedFit(f"the curves do not scale from any first time: add later times, or {ADVICE}")
    near, found, _ = windows[0]
    side = "below" if found.p_c.value < near[0].p else "above"
    raise UnsupportedFit(
        f"any threshold lies {side} the curves from {near[0].p:g} to {near[-1].p:g}: {ADVICE}"
    )


def _estimates(curves: Mapping[str, Sequence[Curve]], window: Window, is_cubic: bool) -> dict[str, Estimate]:
    near = window.curves
    found = window.cubic if is_cubic else window.parabola
    used = {curve.p for curve in near}
    estimates = {"p_c": found.p_c}
    for name, own in curves.items():
        own = [curve.at(slice(len(near[0].t))) for curve in own if curve.p in used]
        power, error = power_at(own, found.p_c, found.inv_nu.value, is_cubic)
        if name == "z":
            estimates[name] = Estimate(2 / power, 2 * error / power**2)
        else:
            estimates[name] = Estimate(-power if name == "delta" else power, error)
    inv_nu, error = found.inv_nu
    is_free = inv_nu + error < INV_NU_RANGE[1]
    return estimates | {"nu_par": Estimate(1 / inv_nu, error / inv_nu**2) if is_free else UNKNOWN}


def _with_change(cubic: Estimate, parabola: Estimate) -> Estimate:
    """Widen an error by what the cubic term has changed, which stands for the further terms."""
    return Estimate(cubic.value, math.hypot(cubic.error, np.nan_to_num(cubic.value - parabola.value)))


def _rows(curves: Sequence[Curve]) -> pd.DataFrame:
    parts = [{"p": one.p, "t": one.t, "y": np.exp(one.y), "dy": np.exp(one.y) * one.errors} for one in curves]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def _require_threshold(p_c: Estimate, window: Window) -> None:
    """Raise UnsupportedFit unless the curves part as a power of time, about a p that stands out."""
    inv_nu, error = window.cubic.inv_nu
    if inv_nu - error <= INV_NU_RANGE[0] or p_c.error > VAGUE * (window.curves[-1].p - window.curves[0].p):
        raise UnsupportedFit(
            "the curves do not part as they would about a threshold: add later times, more runs, or other p"
        )


def _cautions(estimates: Mapping[str, Estimate]) -> list[Caution]:
    if unknown := " and ".join(name for name, estimate in estimates.items() if np.isnan(estimate.value)):
        return [
            Caution("undetermined", f"the curves do not determine {unknown}: add later times, or more runs")
        ]
    return []


def fit_in_time(curves: Mapping[str, Sequence[Curve]]) -> Fit:
    """Find the threshold from the first set of curves, and from each set the exponent that names it.

    The curves fall as t^-delta, grow as t^theta, or grow as t^(2/z). All have the same rising p and times.
    """
    first = next(iter(curves.values()))
    window = _near_threshold(first)
    near, found, _ = window
    of_parabola = _estimates(curves, window, is_cubic=False)
    of_cubic = _estimates(curves, window, is_cubic=True)
    estimates = {name: _with_change(of_cubic[name], of_parabola[name]) for name in of_cubic}
    p_c = estimates["p_c"]
    _require_threshold(p_c, window)
    used = {curve.p for curve in near}
    power = estimates["theta"].value if "theta" in estimates else -estimates["delta"].value
    data = _rows(first)
    points = data[["p"]].assign(
        x=(data["p"] - p_c.value) * data["t"] ** found.inv_nu.value,
        scaled=data["y"] / data["t"] ** power,
        used=data["p"].isin(used) & data["t"].between(found.first_time, near[0].t[-1]),
    )
    fit = Fit(
        estimates=estimates,
        quality=found.quality,
        sizes=[],
        data=data,
        points=points,
        drift=drift_table({t: {"p_c": p_c} for t, p_c in found.by_first_time.items()}),
        labels=(r"$(p - p_c)\,t^{1/\nu_\parallel}$", f"$y\\,t^{{{-power:.3f}}}$", "$y$"),
        choices={"form": FORM, "p_used": sorted(used), "last_time": float(near[0].t[-1])},
    )
    return fit.cautioned(*_cautions(estimates))


def is_in_time_and_p(frame: pd.DataFrame) -> bool:
    """Whether a table has curves in time at several values of p, and one size at most."""
    has_one_size = "L" not in frame or frame["L"].nunique() == 1
    return {"p", "t", "y"} <= set(frame) and has_one_size and frame["p"].nunique() > 1


def _noise_law(t: Array, y: Array, dy: Array | None) -> tuple[float, float]:
    """Estimate how far the noise of ln y [curve, time] moves at each time, as factor dy t^power.

    The factor comes from the third differences, in which a smooth curve is all but gone. Only curves without
    error bars get a power.
    """
    log_t = np.log(t)
    differences = np.eye(len(t))
    for order in (1, 2, 3):
        differences = np.diff(differences, axis=0) / (log_t[order:] - log_t[:-order])[:, None]
    differences = differences[len(differences) // 2 :]  # the early ones hold corrections to scaling too
    of_steps = (differences @ np.tri(len(t))) ** 2  # the variance that each step of the noise brings
    squares = (y @ differences.T) ** 2
    fits = []
    for power in np.linspace(0, 1, 11) if dy is None else [0]:
        shape = np.broadcast_to(t**power, y.shape) if dy is None else dy
        variances = shape**2 @ of_steps.T
        size = np.maximum(np.nanmean(squares / variances), (ROUNDING / np.nanmax(shape)) ** 2)
        fits.append((np.mean(np.log(size * variances)[np.isfinite(squares)]), np.sqrt(size), power))
    _, factor, power = min(fits)
    return factor, power


def collapse_in_time(frame: pd.DataFrame) -> Fit:
    """Fit a table with p, t, y and perhaps dy. Its noise is taken as a random walk along each curve."""
    if frame.duplicated(["p", "t"]).any():
        raise UnsupportedFit("several rows have one p and one t: average the runs first")
    table = frame.pivot(index="p", columns="t")
    times = table["y"].columns.to_numpy(float)
    is_shared = (table["y"].notna().sum() >= min(FEWEST_CURVES, len(table))).to_numpy()
    chosen = np.flatnonzero(is_shared)[two_to_an_octave(times[is_shared])]
    t = times[chosen]
    y = table["y"].where(table["y"] > 0).iloc[:, chosen]
    curves = [Curve(p, t, np.log(own.to_numpy(float)), np.zeros((1, len(t)))) for p, own in y.iterrows()]
    # Curves far from the threshold bend so much that they would pass for noisy.
    near = _around(curves, _straightest(curves))
    part = [curve.p for curve in near], near[0].t
    has_errors = "dy" in frame and frame["dy"].any()
    dy = table["dy"].reindex_like(y) / y if has_errors else y * 0 + 1
    factor, power = _noise_law(
        near[0].t, np.log(y.loc[part].to_numpy(float)), dy.loc[part].to_numpy(float) if has_errors else None
    )
    steps = factor * dy.to_numpy(float) * t**power
    walks = np.nan_to_num(steps)[:, :, None] * np.tri(y.shape[1]).T
    fit = fit_in_time(
        {"delta": [one._replace(deviations=walk) for one, walk in zip(curves, walks, strict=True)]}
    )
    return replace(fit, sizes=sizes_of(frame["L"]) if "L" in frame else [], read=frame.attrs.get("read", []))
