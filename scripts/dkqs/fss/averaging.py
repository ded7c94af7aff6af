"""The Bayesian average of the plausible ways in which one value a size may approach its leading terms.

Averages over forms and over cuts of the data are as in Jay and Neil, Phys. Rev. D 103, 114502 (2021).

With x = L_min/L, a *model* is

    y = the leading terms + c x^omega (a_0 + a_1 ln x + sum_k b_k x^(delta_k)) + s noise,

and may leave out some of the smallest sizes. A few have an exponential or a logarithm in place of x^omega.
The leading coefficients are free. All a and b are normal numbers of a width that the model sets, so terms
that the rows cannot resolve still add to the error. A model weighs as much as its prior times the chance that
it gives to the rows. That chance has a closed form, and one singular value decomposition gives it for all
amplitudes c and all noises s.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, solve_triangular
from scipy.optimize import minimize_scalar
from scipy.special import ndtri, softmax

from dkqs.arrays import Array
from dkqs.fss.fit import interval

OMEGA_RANGE = (0.25, 6.0)  # well beyond the known exponents; a slower correction is as good as a logarithm
OMEGA_STEP = 0.16  # in ln omega; a term x^omega ln x bridges the gaps
OMEGA_SPREAD = 0.5  # of ln omega, whose prior then spans the known values
NO_LIMIT = {0: 0.1, -0.4: 0.03, -1: 0.02}  # the omegas with which y moves on for ever, and their priors
OFF_ROUND = 0.11  # moves their faster terms off 1/2 and 1, or those alone would fit an exact series best
POWER_OF_LOGARITHM = 0.1  # the prior of 1/ln(L/L_0), or beside a power of L of a power of that
AS_LOGARITHM = 0.1  # the omega that stands for such a power, beside which the exponent still has a limit
LOG_POWER, LOG_POWER_SPREAD = 0.7, 0.45  # its size, and that of its ln: known powers lie from 1/4 to 2
LOG_LENGTHS = (1, 1.6, 2.5, 4, 7)  # ln(L_min/L_0)
EXPONENTIAL = 0.1  # the prior of exp(-L/xi), as away from a transition; its further terms begin with 1/L
DECAYS = (0.5, 1, 2, 4)  # L_min/xi
FASTER = np.arange(0.25, 6, 0.25)  # the deltas; so dense that they stand for any faster power
# The further terms: their size beside the leading correction, its fall with each power of x, and the prior.
TAILS = ((0, 1, 0.02), (0.01, 0.3, 0.08), (0.1, 0.3, 0.3), (0.3, 0.6, 0.35), (1.5, 0.8, 0.25))
LOGARITHM = 0.1  # the prior chance that L^-omega ln L comes with L^-omega
MOST_CUTS = 4  # choices of the smallest size
CUT = 0.2  # the prior of each further one, beside the one before
AMPLITUDES = np.geomspace(0.3, 300, 10)  # c, over how far the rows depart from the leading terms
ROUNDING = 1e-15
SCATTERS = 28  # values of s for rows without errors, from rounding up to that departure
EXCESSES = {1: 0.99, 2: 0.006, 4: 0.003, 10: 0.001, 30: 1e-4}  # factors by which errors may be too small
DRAWN = (np.arange(400) + 0.5) / 400  # quantiles of the models, which stand for all
NORMAL = ndtri((np.arange(101) + 0.5) / 101)
FAR = 4.0  # errors, within which 99% of the average lies at the least


class Series(NamedTuple):
    """The rows of a fit, one for each size, in rising order."""

    L: Array
    y: Array
    leading: Array  # [row, term]
    covariance: Array | None  # of y, unless its noise is not known


class Forms(NamedTuple):
    """The corrections that count as plausible."""

    omega: float | None = None  # if it is known
    usual_omega: float = 1.0  # the centre of its prior otherwise
    logarithm: float = LOGARITHM
    are_absent: bool = False
    name_of_omega: str = "ω"
    is_of_power: bool = False  # whether y is the logarithm of a power law


class Average(NamedTuple):
    """The outcome of all models together."""

    values: Array  # of the leading terms
    errors: Array
    fitted: Array  # y without its noise
    omega: float  # the median
    omega_spread: float  # of its logarithm
    first: int  # the median place of the smallest size
    excess: float  # the median factor on the given errors
    chance_of_no_limit: float  # the weight of the models that have none, or none in reach
    chi2: float  # of the likeliest omega alone, on all rows


class _Correction(NamedTuple):
    shapes: Array  # [row, term]
    envelope: Array  # of the faster terms
    omega: float
    prior: float


class _Whitened(NamedTuple):
    """The rows in units of their noise, split into what the leading terms can fit and the rest."""

    to_leading: Array  # [term, row]
    to_rest: Array  # [direction, row]

    @classmethod
    def of(cls, series: Series) -> "_Whitened":
        whiten = np.eye(len(series.y))
        if series.covariance is not None:
            whiten = solve_triangular(np.linalg.cholesky(series.covariance), whiten, lower=True)
        leading = whiten @ series.leading
        norms = np.linalg.norm(leading, axis=0)
        to_leading = np.linalg.pinv(leading / norms) / norms[:, None] @ whiten
        return cls(to_leading, null_space((leading / norms).T).T @ whiten)


def _best_omega(x: Array, y: Array, to_rest: Array, forms: Forms) -> tuple[float, float]:
    """Fit the leading correction alone, and return its omega and chi^2."""
    rest = to_rest @ y

    def chi2(log_omega: float) -> float:
        shape = to_rest @ x ** np.exp(log_omega) * (not forms.are_absent)
        return float(np.sum((rest - shape * (shape @ rest) / (shape @ shape + 1e-300)) ** 2))

    if forms.omega or forms.are_absent:
        return forms.omega or 1.0, chi2(np.log(forms.omega or 1.0))
    low, high = np.log(OMEGA_RANGE)
    near = min(np.arange(low, high, OMEGA_STEP), key=chi2)
    best = minimize_scalar(chi2, bounds=(near - OMEGA_STEP, near + OMEGA_STEP), options={"xatol": 1e-10})
    return float(np.exp(best.x)), best.fun


def _omegas(best: float, forms: Forms) -> dict[float, float]:
    """Give each omega its prior. The best is among them, since exact rows may allow no other."""
    if forms.omega or forms.are_absent:
        return {best: 1.0}
    low, high = np.round(np.log(np.divide(OMEGA_RANGE, best)) / OMEGA_STEP)
    omegas = best * np.exp(OMEGA_STEP * np.arange(low, high + 1))
    priors = softmax(-((np.log(omegas / forms.usual_omega) / OMEGA_SPREAD) ** 2) / 2)
    return dict(zip(omegas, priors, strict=True)) | NO_LIMIT


def _corrections(x: Array, omegas: dict[float, float], forms: Forms) -> Iterator[_Correction]:
    """Yield each plausible leading correction. Those that give no limit have an omega of 0 or less."""
    logarithms = {0: 1 - forms.logarithm, 1: forms.logarithm}
    is_free = len(omegas) > 1
    for (omega, of_omega), (has_log, of_log) in product(omegas.items(), logarithms.items()):
        bridge = abs(omega) * OMEGA_STEP / 2 * is_free if omega else 1
        power = x[:, None] ** omega * (not forms.are_absent)
        shapes = np.column_stack([np.ones(len(x)), max(has_log, bridge) * np.log(x)])
        envelope = power if omega > 0 else power * x[:, None] ** OFF_ROUND
        yield _Correction(power * shapes, envelope, omega, of_omega * of_log)
    for decay in DECAYS if is_free else ():
        fading = np.exp(decay * (1 - 1 / x))[:, None]
        shapes = fading * np.column_stack([np.ones(len(x)), np.log(x)])
        yield _Correction(shapes, x[:, None] ** (1 - FASTER[0]), 1 + decay, EXPONENTIAL / len(DECAYS))
    for at_smallest in LOG_LENGTHS if is_free else ():
        inverse = at_smallest / (at_smallest - np.log(x))
        shapes, omega = np.column_stack([inverse, inverse**2 / 3]), 0.0
        if forms.is_of_power:
            shapes, omega = np.column_stack([np.log(inverse), inverse / 3]), AS_LOGARITHM
        yield _Correction(shapes, x[:, None], omega, POWER_OF_LOGARITHM / len(LOG_LENGTHS))


def _models(x: Array, omegas: dict[float, float], forms: Forms, cuts: Array) -> tuple[Array, ...]:
    """List each model's terms as [model, row, term], its prior, its omega and its first row."""
    tails = TAILS[:1] if forms.are_absent else TAILS
    corrections = [one for one in _corrections(x, omegas, forms) if one.prior]
    models = []
    for correction, (tail, fall, of_tail), (cut, first) in product(corrections, tails, enumerate(cuts)):
        faster = correction.envelope * tail * (fall * x[:, None]) ** FASTER
        left_out = np.diag(np.arange(len(x)) < first)[:, : cuts[-1]]  # such a row gets a term of its own
        terms = np.hstack([correction.shapes, faster, left_out])
        models.append((terms, correction.prior * of_tail * CUT**cut, correction.omega, first))
    return tuple(map(np.array, zip(*models, strict=True)))


def first_rows(series: Series) -> Array:
    """List the places of the smallest size to try. Each leaves two sizes more than the leading terms take."""
    rows, count = series.leading.shape
    return np.unique(np.linspace(0, max(0, rows - count - 2), MOST_CUTS).round().astype(int))


def _noises(series: Series, departure: float) -> tuple[Array, Array]:
    """List the values of s, and their priors."""
    if series.covariance is not None:
        return np.array(list(EXCESSES), float), np.array(list(EXCESSES.values()))
    return np.geomspace(ROUNDING * np.abs(series.y).max() + 1e-150, departure, SCATTERS), np.ones(SCATTERS)


def _of_amplitudes(amplitudes: Array, omegas: Array) -> Array:
    """Return the logarithm of each model's prior for each c. It is flat, unless c is a power of ln L."""
    pulls = np.log(amplitudes / LOG_POWER) / LOG_POWER_SPREAD
    as_power = np.log(np.ptp(pulls) / np.sqrt(2 * np.pi)) - pulls**2 / 2
    return np.outer(omegas == AS_LOGARITHM, as_power)


def _centre_and_error(means: Array, errors: Array) -> tuple[Array, Array]:
    """Sum up normal distributions [model, term] by their median, and an error that their tail may widen."""
    draws = (means + errors * NORMAL[:, None, None]).reshape(-1, means.shape[1])
    centre = np.median(draws, axis=0)
    near, far = np.quantile(np.abs(draws - centre), [0.6827, 0.99], axis=0)
    return centre, np.maximum(near, far / FAR)


def average(series: Series, forms: Forms) -> Average:
    """Average the leading coefficients over all the models of these forms."""
    x = series.L[0] / series.L
    to_leading, to_rest = _Whitened.of(series)
    best_omega, chi2 = _best_omega(x, series.y, to_rest, forms)
    terms, priors, omegas, firsts = _models(x, _omegas(best_omega, forms), forms, first_rows(series))

    departure = np.abs(series.y - series.leading @ to_leading @ series.y).max()
    departure += ROUNDING * np.abs(series.y).max() + 1e-150
    if series.covariance is not None:
        departure += np.sqrt(np.median(series.covariance.diagonal()))
    amplitudes = departure * AMPLITUDES
    noises, of_noise = _noises(series, departure)

    # Along each singular direction the rows are independent, with the variance (c singular)^2 + s^2.
    terms = np.pad(terms, [(0, 0), (0, 0), (0, max(0, len(to_rest) - terms.shape[2]))])
    left, singular, right = np.linalg.svd(to_rest @ terms, full_matrices=False)
    seen = to_rest @ series.y @ left
    variances = (amplitudes[:, None, None] * singular[:, None, None]) ** 2 + noises[:, None] ** 2
    misfits = np.sum(np.log(variances) + seen[:, None, None] ** 2 / variances, axis=-1)
    log_chances = np.log(priors)[:, None, None] + np.log(of_noise) - misfits / 2
    log_chances += _of_amplitudes(amplitudes, omegas)[:, :, None]
    chance_of_no_limit = softmax(log_chances)[omegas <= AS_LOGARITHM].sum()
    chances = softmax(np.where(omegas[:, None, None] > 0, log_chances, -np.inf))

    drawn = np.unravel_index(np.searchsorted(np.cumsum(chances), DRAWN), chances.shape)
    model, c, s = drawn[0], amplitudes[drawn[1], None], noises[drawn[2], None]
    resolved = terms[model] @ right[model].mT  # [model, row, direction]
    unresolved = to_leading @ (terms[model] - resolved @ right[model])
    corrections = np.matvec(resolved, c**2 * singular[model] * seen[model] / variances[drawn])
    means = (series.y - corrections) @ to_leading.T
    variance = np.matvec((to_leading @ resolved) ** 2, (c * s) ** 2 / variances[drawn])
    variance += c**2 * np.sum(unresolved**2, axis=2)
    of_rows = np.eye(len(x)) if series.covariance is None else series.covariance
    variance += s**2 * (to_leading @ of_rows @ to_leading.T).diagonal()
    return Average(
        *_centre_and_error(means, np.sqrt(variance)),
        fitted=np.mean(means @ series.leading.T + corrections, axis=0),
        omega=float(np.median(omegas[model])),
        omega_spread=float(interval(np.log(omegas[model]))),
        first=int(np.quantile(firsts[model], 0.5, method="lower")),
        excess=1.0 if series.covariance is None else float(np.median(s)),
        chance_of_no_limit=float(chance_of_no_limit),
        chi2=chi2,
    )
