"""The place of one peak of chi, by rounds of simulations across its top."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs import checkpoints
from dkqs.cautions import Caution
from dkqs.fss.fit import UnsupportedFit
from dkqs.fss.peaks import PROMINENT_ERRORS, TOP, Peak, peak_of
from dkqs.locating.family import rounded
from dkqs.locating.peaks.scan import SECONDS_AN_ATTEMPT, ProcessLine, work_of_a_look
from dkqs.locating.runs import Effort, seeds_of_run
from dkqs.models.simulation.diagnostics import CURED_BY_STEPS, Measurement, weightiest_caution
from dkqs.models.simulation.diagnostics.agreement import why_replicas_disagree
from dkqs.models.simulation.replicas import Ensemble, measure
from dkqs.models.simulation.walker import REPLICAS, WARM_UP
from dkqs.numerics.result import Result

POINTS = 9  # of a round, which leaves the fit with most terms two degrees of freedom
FIRST_WORK = 2  # at each, in looks of the scan
DECAY_WORK = 25  # attempts at each node, in which a replica forgets its dense start
LEAST_GROWTH, MOST_GROWTH, MARGIN = 2.5, 10, 1.4  # of the work from round to round
FEWEST_STEPS = 1000
# With no `tol`, the error to aim for is the smaller of these shares of the peak's place and of its width.
RELATIVE_GOAL, GOAL_IN_WIDTHS = 0.004, 0.04
LEAST_IN_WIDTHS = 0.01  # but it is no smaller than this, since the fit itself errs by half as much
CENTRED = 0.5  # of the half-width; a fit is good only near the middle of its values
RESIZING = 1.5  # the largest factor on the width from one round to the next
# Those of a curve, with the attribute of a result that each holds.
COLUMNS = {
    "y": "chi",
    "dy": "chi_err",
    "mean_N": "mean_N",
    "mean_N_err": "mean_N_err",
    "log_tau": "log_tau",
    "log_tau_err": "log_tau_err",
}


class PeakRun(NamedTuple):
    p: float
    ensemble: Ensemble
    measurement: Measurement

    @property
    def result(self) -> Result:
        return self.measurement.result


class Summit(NamedTuple):
    """What the last round found."""

    peak: Peak
    curve: pd.DataFrame
    at_peak: Result  # of the nearest value
    cautions: list[Caution]


class Window(NamedTuple):
    """The range of a round, in ln p."""

    middle: float
    half_width: float


def _first_window(curve: pd.DataFrame, row: int) -> Window:
    """Reach out to where chi has surely fallen to TOP, or to the lowest place before a higher peak.

    The highest of several noisy runs is a spike, far narrower than the peak, so its errors are allowed for.
    """
    x = np.log(curve["p"].to_numpy())
    y = curve["y"].to_numpy()
    errors = curve["dy"].fillna(0).to_numpy()
    at_most = y + 2 * errors
    level = TOP * (y[row] - errors[row])
    ends = []
    for side in (slice(row, None, -1), slice(row, None)):
        own = y[side][: np.flatnonzero(y[side] > y[row]).min(initial=len(y))]
        falling = np.minimum.accumulate(at_most[side][: own.argmin() + 1])
        ends.append(np.interp(-level, -falling, x[side][: len(falling)]))
    return Window((ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2)


class Climb:
    def __init__(self, line: ProcessLine, scanned: pd.DataFrame, tol: float | None, effort: Effort) -> None:
        self.line = line
        self.scanned = scanned
        self.tol = tol
        self.effort = effort

    def _values(self, window: Window) -> list[float]:
        ends = np.exp([window.middle - window.half_width, window.middle + window.half_width])
        low, high = np.clip(ends, *self.line.values[[0, -1]])
        values = [rounded(p, min(high - low, p) / POINTS) for p in np.geomspace(low, high, POINTS)]
        return np.clip(values, low, high).tolist()

    def _run(self, p: float, work: float) -> PeakRun:
        pace = math.exp(np.interp(math.log(p), np.log(self.scanned["p"]), np.log(self.scanned["pace"])))
        steps = max(FEWEST_STEPS, int(float(f"{work / pace / (1 + WARM_UP):.2g}")))
        _, seeds = seeds_of_run(p, REPLICAS, self.effort)
        ensemble = Ensemble(self.line.at(p), self.line.L, seeds)
        with checkpoints.apart(f"run{self.effort.runs_made}"):
            measurement = measure(ensemble, steps)
        self.effort.runs_made += 1
        self.effort.spent += SECONDS_AN_ATTEMPT * (work + REPLICAS * DECAY_WORK * self.line.sites)
        return PeakRun(p, ensemble, measurement)

    def _round(self, window: Window, work: float) -> tuple[list[PeakRun], pd.DataFrame]:
        runs = [self._run(p, work) for p in self._values(window)]
        rows = [
            {"p": run.p} | {key: getattr(run.result, name) for key, name in COLUMNS.items()} for run in runs
        ]
        return runs, pd.DataFrame(rows)

    def _goal(self, peak: Peak) -> float:
        usual = min(RELATIVE_GOAL, GOAL_IN_WIDTHS * peak.half_width)
        return self.tol or peak.place.value * max(usual, LEAST_IN_WIDTHS * peak.half_width)

    def _doubt(self, nearest: PeakRun, runs: list[PeakRun]) -> Caution | None:
        system = nearest.ensemble.spare_system()
        with checkpoints.apart(f"doubt{self.effort.runs_made}"):
            doubt = weightiest_caution(system, nearest.measurement, "raise effort")
        unrelaxed = sum(bool(why_replicas_disagree(system, run.measurement)) for run in runs)
        if not doubt and unrelaxed > 1:  # one of so many runs may fail the test by chance
            return Caution("not_relaxed", f"{unrelaxed} runs are too short to have relaxed: raise effort")
        return doubt

    def _affordable(self) -> float:
        """The work at each value of a round that takes all the effort that is left."""
        return self.effort.left / SECONDS_AN_ATTEMPT / POINTS - REPLICAS * DECAY_WORK * self.line.sites

    def summit(self, row: int) -> Summit:
        """Locate the peak at that row of the scan. Raise UnsupportedFit if longer runs do not show it."""
        window = _first_window(self.scanned, row)
        work = FIRST_WORK * work_of_a_look(self.line, self.effort)
        while True:
            runs, curve = self._round(window, work)
            is_last = self._affordable() < work
            try:
                peak = peak_of(curve)
            except UnsupportedFit:
                if is_last:
                    raise UnsupportedFit(
                        f"chi seems to have a peak near {self.line.name} = {math.exp(window.middle):.4g}, "
                        "but longer runs do not confirm it: raise effort, or give a range as `between`"
                    ) from None
                window = Window(math.log(curve["p"][curve["y"].idxmax()]), RESIZING * window.half_width)
                work = min(LEAST_GROWTH * work, self._affordable())
                continue
            place, error = peak.place
            is_centred = abs(math.log(place) - window.middle) < CENTRED * window.half_width
            is_narrow = window.half_width < RESIZING * peak.half_width
            shortfall = error / self._goal(peak)
            if is_last or (is_centred and is_narrow and shortfall <= 1):
                nearest = min(runs, key=lambda run: abs(run.p - place))
                doubt = self._doubt(nearest, runs)
                if is_last or not doubt or doubt.code != CURED_BY_STEPS:
                    cautions = self._cautions(doubt, peak, is_centred and is_narrow)
                    return Summit(peak, curve, replace(nearest.result, relaxed=not doubt), cautions)
            width = np.clip(peak.half_width, window.half_width / RESIZING, window.half_width * RESIZING)
            window = Window(math.log(place), width)
            work *= np.clip(MARGIN * shortfall**2, LEAST_GROWTH, MOST_GROWTH)
            if self._affordable() < 2 * work:  # then no longer round could follow
                work = self._affordable()

    def confirms(self, row: int, highest: int) -> bool:
        """Whether longer runs show a lesser peak of the scan, above the valley that leads to the highest."""
        valley = self.scanned["y"].loc[min(row, highest) : max(row, highest)].idxmin()
        work = FIRST_WORK * work_of_a_look(self.line, self.effort)
        top, bottom = (self._run(self.scanned["p"][at], work).result for at in (row, valley))
        rise = (top.chi or 0) - (bottom.chi or 0)
        return rise > PROMINENT_ERRORS * math.hypot(top.chi_err or 0, bottom.chi_err or 0)

    def _cautions(self, doubt: Caution | None, peak: Peak, is_well_placed: bool) -> list[Caution]:
        cautions = []
        if doubt:
            cautions.append(Caution(doubt.code, f"at the peak, {doubt}"))
        if not is_well_placed:
            cautions.append(
                Caution(
                    "peak_not_centred",
                    "the last runs were not centred on the peak, so its error is rough: raise effort",
                )
            )
        if peak.place.error > (goal := self._goal(peak)):
            named = f"tol = {goal:g}" if self.tol else f"the usual goal of {goal:.2g}"
            cautions.append(Caution("tol_not_met", f"the error is above {named}: the effort is spent"))
        return cautions
