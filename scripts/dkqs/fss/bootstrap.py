"""The parametric bootstrap of collapses: each is refitted to its own model plus new noise.

See Efron and Tibshirani, An Introduction to the Bootstrap (1993).

To first order, noise r in the weighted rows moves theta by -(J^T J)^-1 J^T r. That response has a known
spread, so it serves as a control variate for the refits. It also gives the correlation between observables.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.ansatz import OMEGA_SPREAD, Solved, covariance_of
from dkqs.fss.fit import interval
from dkqs.fss.forms import OMEGA
from dkqs.fss.model_selection import Selection
from dkqs.fss.noise import serial_correlation
from dkqs.numerics import progress
from dkqs.numerics.threads import map_parts

ROWS_FOR_THREADS = 3000  # with fewer, a refit is mostly Python, which runs on one core
NEARLY_LINEAR = 20_000  # rows, from which the noise moves theta very little
FEWEST_SHARED_ROWS = 10  # to measure the correlation of two observables


class Response(NamedTuple):
    """The linear response of theta to the noise of each row, and to that of the prior of omega."""

    to_rows: Array  # [parameter, row]
    to_prior: Array


def _noise(selection: Selection) -> Array:
    """Estimate the noise of each weighted row."""
    best = selection.best
    count = len(selection.best.residual)
    if "dy" in selection.data:
        return np.full(count, np.sqrt(best.excess_variance))
    # A fit leans toward the rows that weigh most, so their residuals understate the noise.
    return np.abs(best.residual) * (count / best.dof) ** 0.75


def _response(selection: Selection) -> Response:
    best = selection.best
    jacobian = best.ansatz.linearised(best.theta).jacobian
    moves = np.zeros((len(best.theta), len(jacobian)))
    if selection.noisy:
        moves[best.ansatz.free] = -covariance_of(jacobian) @ jacobian.T
    return Response(to_rows=moves[:, : len(best.residual)] * _noise(selection), to_prior=-moves[:, -1])


def _draws(best: Solved, resamples: int, rng: np.random.Generator) -> Array:
    """Draw normal noise as [row, resample], correlated along each curve as the residuals are."""
    normal = rng.normal(size=(len(best.residual), resamples))
    if correlation := serial_correlation(best):
        for row in np.flatnonzero(np.diff(best.ansatz.rows.log_L) == 0) + 1:
            normal[row] = correlation * normal[row - 1] + np.sqrt(1 - correlation**2) * normal[row]
    return normal


def _errors(selection: Selection, response: Response, resamples: int, seed: int) -> Array:
    best = selection.best
    rng = np.random.default_rng(seed)
    rows = best.ansatz.rows
    noise = _noise(selection)
    normal = _draws(best, resamples, rng)
    of_prior = rng.normal(size=resamples)
    linear = (response.to_rows @ normal + np.outer(response.to_prior, of_prior)).T
    starts = np.tile(best.theta, (resamples, 1))
    if len(noise) > NEARLY_LINEAR:
        # The first order is then a close start, and fewer refits show how far it is off.
        starts = (starts + linear)[: resamples // 2]

    def refit(index: int) -> Array:
        progress.report("resample %d of %d", index + 1, len(starts))
        resampled = rows._replace(y=rows.y + (noise * normal[:, index] - best.residual) / rows.weight)
        # The prior of omega is one more datum, and gets its noise too.
        likely_omega = best.theta[OMEGA] * np.exp(OMEGA_SPREAD * of_prior[index])
        ansatz = replace(best.ansatz, rows=resampled, likely_omega=likely_omega)
        return ansatz.solve(starts[index], tol=0.05 / len(noise)).theta

    thetas = map_parts(refit, range(len(starts)), threaded=len(noise) > ROWS_FOR_THREADS)
    # The first-order response to the same draws has a known spread, and so shows how lucky they were.
    spread = np.hypot(np.linalg.norm(response.to_rows, axis=1), response.to_prior)
    if serial_correlation(best):
        spread = linear.std(axis=0)
    return interval(np.array(thetas)) * spread / (interval(linear[: len(starts)]) + 1e-300)


def _labelled_residuals(selection: Selection) -> pd.Series:
    """Index the residuals by L, p and the repeat, which two observables of one run share."""
    rows = selection.data[selection.search.chosen[selection.choice]]
    repeat = rows.groupby(["L", "p"]).cumcount()
    return pd.Series(selection.best.residual, pd.MultiIndex.from_arrays([rows["L"], rows["p"], repeat]))


def _correlation(parts: list[Selection], responses: list[Response]) -> Array:
    """Return the correlation of all thetas. The residuals show how far observables share their noise."""
    count = len(parts[0].best.theta)
    residuals = [_labelled_residuals(part) for part in parts]
    together = pd.concat(residuals, axis=1)
    pairwise = together.corr(min_periods=FEWEST_SHARED_ROWS).fillna(0).to_numpy()
    values, vectors = np.linalg.eigh(pairwise)
    shared = (vectors * np.maximum(values, 1e-6)) @ vectors.T  # pairs of different rows need not fit together
    to_rows = np.zeros((len(parts), count, len(together)))
    for own, labelled, response in zip(to_rows, residuals, responses, strict=True):
        own[:, together.index.get_indexer(labelled.index)] = response.to_rows
    stacked = np.vstack(list(to_rows))
    to_prior = np.concatenate([one.to_prior for one in responses])
    covariance = stacked @ stacked.T * np.kron(shared, np.ones((count, count)))
    covariance += np.outer(to_prior, to_prior)
    errors = np.sqrt(covariance.diagonal()) + 1e-150
    return covariance / np.outer(errors, errors)


def bootstrap(parts: list[Selection], resamples: int, seed: int) -> Array:
    """The covariance of all their thetas, one after the other."""
    responses = [_response(part) for part in parts]
    errors = np.zeros((len(parts), len(parts[0].best.theta)))
    for index, part in enumerate(parts):
        if part.noisy:
            errors[index] = _errors(part, responses[index], resamples, seed)
    return _correlation(parts, responses) * np.outer(errors, errors)
