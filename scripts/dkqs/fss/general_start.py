"""The starting point of the search for a form that is no power law, and the score of a trial collapse.

Rows on which y L^a depends on p alone collapse under any x that hardly depends on L. So a trial is judged by
its misfit over that of this *trivial* collapse.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # which loads its slow stats only on first use

from dkqs.arrays import Array
from dkqs.fss.ansatz import Ansatz, covariance_of
from dkqs.fss.fit import UnsupportedFit
from dkqs.fss.forms import BKT, OMEGA, PowerLaw, Rows
from dkqs.fss.start import logarithmic_width, sample_of, scan, usual_width, y_exponents

TRIALS, REFINED = 256, 6
USUAL_SIZES = (0.08, 3.0)  # of a parameter that has no bounds of the user's
USUAL_B = (0.5, 12.0)  # of a BKT transition, if p is counted in its own range
WIDE = 20  # bounds that are further apart say nothing of where to look
FEWEST_ROWS, LEAST_SHARE = 12, 0.2  # that a trial must define x for
DEGREE = 8
LARGEST_STEP = 5.0
INSIDE = 0.8  # the share of the trials whose p_c lies among the rows


class Trial(NamedTuple):
    score: float
    theta: Array
    rows: Rows


def trivial_misfit(rows: Rows) -> float:
    """chi^2 per degree of freedom of y L^a = g(p), with the best a."""
    plain = rows._replace(form=PowerLaw.beside(rows.form))
    middle = float(np.median(rows.p))
    bounds = np.array([[middle, middle], [0, 0], [-10, 10], [1, 1]], float)
    degree = max(2, min(DEGREE, len(rows.p) // 4))
    ansatz = Ansatz(plain, bounds, order=0, width=float(np.ptp(rows.p)), degree=degree)
    fit = ansatz.solve(np.array([middle, 0, y_exponents(plain, middle)[-1], 1]), tol=1e-3)
    return fit.chi2 / max(1, fit.dof)


def _overlap(rows: Rows, theta: Array) -> float:
    """Score the overlap of the sizes in x, up to 1. Curves that lie side by side collapse in any case."""
    x = rows.x(theta)
    covering = np.zeros(len(x))
    for size in np.unique(rows.log_L):
        own = x[rows.log_L == size]
        covering += (own.min() <= x) & (x <= own.max())
    return min(1.0, 2 * float(np.mean(covering > 1)))


class _Judge:
    def __init__(self, rows: Rows, bounds: Array) -> None:
        self.rows = rows
        self.bounds = bounds
        self.trivial: dict[bytes, float] = {}

    def ansatz(self, theta: Array) -> Ansatz | None:
        """Return the ansatz on the rows at which x is defined."""
        is_defined = np.isfinite(self.rows.form.true_x(self.rows, theta))
        if is_defined.sum() < max(FEWEST_ROWS, LEAST_SHARE * len(is_defined)):
            return None
        rows = self.rows.take(is_defined)
        x = rows.x(theta)
        width = logarithmic_width(x) or usual_width(x)
        return Ansatz(rows, self.bounds, 0, max(width, 1e-3 * usual_width(x)), min(DEGREE, len(x) // 4))

    def trial(self, theta: Array) -> Trial:
        if (ansatz := self.ansatz(theta)) is None:
            return Trial(math.inf, theta, self.rows)
        rows = ansatz.rows
        residual = ansatz.evaluate(theta).residual
        if (key := rows.p.tobytes()) not in self.trivial:
            self.trivial[key] = trivial_misfit(rows)
        score = float(residual @ residual) / ansatz.dof() / (self.trivial[key] + 1e-300)
        score /= max(_overlap(rows, theta), 1e-3) ** 4
        return Trial(score if score >= 0 else math.inf, theta, self.rows)

    def with_level_y(self, theta: Array) -> Array:
        """Fit the parameters of y alone roughly, for else their misfit would hide that of x."""
        is_held = ~self.rows.form.is_of_y
        ansatz = self.ansatz(theta)
        if ansatz is None or not ansatz.free[~is_held].any():
            return theta
        ansatz = replace(ansatz, bounds=np.where(is_held[:, None], theta[:, None], self.bounds))
        theta = theta.copy()
        for _ in range(1 if ansatz.rows.logarithmic else 2):  # ln y is linear in an exponent
            residual, jacobian = ansatz.linearised(theta)
            step = -covariance_of(jacobian) @ jacobian.T @ residual
            theta[ansatz.free] += np.clip(np.nan_to_num(step), -LARGEST_STEP, LARGEST_STEP)
        return np.clip(theta, *self.bounds.T)

    def refined(self, trial: Trial) -> Trial:
        """Improve a trial by fitting it twice, since the rows and the width move with theta."""
        for _ in range(2):
            if ansatz := self.ansatz(trial.theta):
                trial = min(trial, self.trial(ansatz.solve(trial.theta, tol=1e-4).theta), key=_score)
        return trial


def _score(trial: Trial) -> float:
    return trial.score


def _guesses(rows: Rows, bounds: Array) -> Array:
    """Return starting values as [trial, parameter], a Sobol sequence over what is likely."""
    names = rows.form.names
    shares = scipy.stats.qmc.Sobol(len(names), rng=0).random(TRIALS)
    guesses = np.ones(shares.shape)
    for guess, share, name, (low, high) in zip(guesses.T, shares.T, names[:OMEGA], bounds, strict=False):
        if name == "p_c":
            among_rows = np.quantile(np.clip(rows.p, low, high), np.minimum(1, share / INSIDE))
            guess[:] = np.where(share < INSIDE, among_rows, np.interp(share, [INSIDE, 1], [low, high]))
        elif high - low < WIDE:
            guess[:] = low + share * (high - low)
        else:  # a quarter are negative
            size = np.where(share < 0.75, share / 0.75, 4 * share - 3)
            guess[:] = np.where((share < 0.75) | (low >= 0), 1, -1) * np.exp(
                np.interp(size, [0, 1], np.log(USUAL_SIZES))
            )
    if isinstance(rows.form, BKT):
        guesses[:, names.index("b")] = np.geomspace(*USUAL_B, TRIALS) * math.sqrt(np.ptp(rows.p))
        guesses[:, names.index("y_log")] = 0
        guesses[:, names.index("y_exponent")] = [y_exponents(rows, p_c)[-1] for p_c in guesses[:, 0]]
    else:
        guesses[::2, rows.form.is_of_y] = 0
    return np.clip(guesses, *bounds.T)


def _from_power_law(rows: Rows, bounds: Array) -> Array:
    """Start the form `log` from the best power law, with no logarithms."""
    form = rows.form
    power = PowerLaw.beside(form)
    own = dict(zip(form.names, bounds, strict=True))
    of_x = [np.zeros(2), -own["z"][::-1]] if form.in_time else [own["p_c"], own["inv_nu"]]
    theta = scan(rows._replace(form=power), np.array([*of_x, own["y_exponent"], own["omega"]])).theta
    values = dict(zip(power.names, theta, strict=True)) | {"z": -theta[1]}
    return np.clip([values.get(name, 0.0) for name in form.names], *bounds.T)


@np.errstate(all="ignore")
def best_trial(rows: Rows, bounds: Array) -> Trial:
    """Find the best start on a sample of the largest sizes. Raises UnsupportedFit if x is seldom defined."""
    judge = _Judge(sample_of(rows), bounds)
    if rows.form.name == "log":
        guesses = [_from_power_law(rows, bounds)]
    else:
        guesses = list(_guesses(judge.rows, bounds))
    if rows.form.name == "own":
        guesses = list(map(judge.with_level_y, guesses))
    trials = sorted(map(judge.trial, guesses), key=_score)
    if trials[0].score == math.inf:
        raise UnsupportedFit("the form's x is undefined on most rows: check it, or bound its parameters")
    return min(map(judge.refined, trials[:REFINED]), key=_score)._replace(rows=rows)
