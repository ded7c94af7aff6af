"""One set of p_c, inv_nu and omega for several observables, by generalised least squares.

To second order this minimises the sum of their chi^2. Unlike that sum, it also weighs each observable by its
systematic error, and does not count twice the noise that they share.

The observables' own estimates v have the covariance C, and the matrix D says which joint parameter each
measures. Then theta = E v with E = (D^T C^-1 D)^-1 D^T C^-1, and its covariance is E C E^T.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.special import chdtrc

from dkqs.arrays import Array

# The share of the correlation between observables that the weights rely on. It is itself uncertain, so the
# least is taken that makes the joint fit no looser than its parts.
TRUSTS = (0.7, 0.85, 1.0)
SHARED_SYSTEMATIC = 0.75  # of its variance; little of it averages out over observables of the same sizes
LEVEL = 0.01  # of the chi^2 test that the observables agree


class Joint(NamedTuple):
    """The common estimates. A `disagreement` above 1 is the factor by which their errors were enlarged."""

    theta: Array  # that of the first observable, and then what the others have for themselves
    covariance: Array
    disagreement: float  # the factor by which the errors were enlarged


def places(observable: int, is_of_y: NDArray) -> NDArray:
    """Return the places of an observable's theta in the joint one. Its marked parameters are not shared."""
    found = np.arange(len(is_of_y))
    if observable:
        found[is_of_y] = len(is_of_y) + (observable - 1) * is_of_y.sum() + np.arange(is_of_y.sum())
    return found


def shared_systematics(covariances: list[Array]) -> Array:
    """Join the systematic covariances. Sizes that are too small for one observable tend to be so for all."""
    if len(covariances) == 1:
        return covariances[0]
    roots = []
    for covariance in covariances:
        errors = np.sqrt(covariance.diagonal()) + 1e-150
        # A few variants do not show all the ways in which the parameters can be off together.
        correlation = (covariance / np.outer(errors, errors) + np.eye(len(errors))) / 2
        values, vectors = np.linalg.eigh(correlation)
        roots.append(errors[:, None] * (vectors * np.sqrt(np.abs(values))) @ vectors.T)
    common = np.vstack(roots) @ np.vstack(roots).T
    separate = block_diag(*(root @ root.T for root in roots))
    return SHARED_SYSTEMATIC * common + (1 - SHARED_SYSTEMATIC) * separate


def _estimator(design: Array, covariance: Array) -> Array:
    """The matrix that takes measurements with this covariance to the parameters."""
    errors = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(errors, errors) + 1e-9 * np.eye(len(errors))
    whitening = np.linalg.inv(np.linalg.cholesky(correlation)) / errors
    scales = np.linalg.norm(whitening @ design, axis=0)
    return np.linalg.pinv(whitening @ design / scales) / scales[:, None] @ whitening


def _disagreement(residuals: Array, covariance: Array, dof: int) -> float:
    """sqrt(chi^2/dof) of the observables' estimates round the joint ones; 1 unless that fails the test."""
    errors = np.sqrt(covariance.diagonal())
    pulls = residuals / errors
    correlation = covariance / np.outer(errors, errors)
    chi2 = pulls @ np.linalg.pinv(correlation, hermitian=True) @ pulls
    if dof and chdtrc(dof, chi2) < LEVEL:
        return float(np.sqrt(chi2 / dof))
    return 1.0


def combine(thetas: Array, covariance: Array, is_of_y: NDArray) -> Joint:
    """Combine `thetas`, as [observable, parameter]. `covariance` is over all of them, and 0 if fixed."""
    count = len(thetas)
    if count == 1:
        return Joint(thetas[0], covariance, 1.0)
    place = np.concatenate([places(observable, is_of_y) for observable in range(count)])
    used = covariance.diagonal() > 0
    theta = np.zeros(place.max() + 1)
    theta[place] = thetas.ravel()

    # What is fixed keeps that value. The rest starts from one observable's estimate.
    place = place[used]
    values = thetas.ravel()[used]
    covariance = covariance[np.ix_(used, used)]
    theta[place] = values
    fitted = np.unique(place)
    owner = np.repeat(np.arange(count), len(is_of_y))[used]
    design = np.equal.outer(place, fitted).astype(float)
    tightest_alone = np.array([covariance.diagonal()[place == index].min() for index in fitted])
    for trust in TRUSTS:
        trusted = covariance * np.where(np.equal.outer(owner, owner), 1, trust)
        estimator = _estimator(design, trusted)
        found = estimator @ covariance @ estimator.T
        is_tighter = found.diagonal() <= tightest_alone
        if is_tighter[np.isin(fitted, np.flatnonzero(~is_of_y[:-1]))].all():
            break
    theta[fitted] += estimator @ (values - theta[place])

    disagreement = _disagreement(values - theta[place], trusted, dof=len(place) - len(fitted))
    joint = np.zeros((len(theta), len(theta)))
    joint[np.ix_(fitted, fitted)] = found * disagreement**2
    return Joint(theta, joint, disagreement)
