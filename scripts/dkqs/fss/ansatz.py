"""Fit a scaling collapse to fixed rows by variable projection.

The method is that of Golub and Pereyra, SIAM J. Numer. Anal. 10, 413 (1973), with the Jacobian of Kaufman,
BIT 15, 49 (1975). The ansatz is y L^y_exponent = f(x) + L^-omega g(x) + ..., with x = (p - p_c) L^inv_nu.

The parameters are theta = (p_c, inv_nu, y_exponent, omega); other forms have other axes and parameters.
f and g are Chebyshev series in asinh(x/width), so at a given theta the model is A(theta) c, linear in the
coefficients c. Those are projected out, and only theta is searched (variable projection):

    chi^2(theta) = |(1 - P) y|^2,    P the projector onto the columns of A(theta).

Kaufman's Jacobian of that residual is -(1 - P) (dA/dtheta) c.

Where y is safely positive the same form is fitted to ln y, which is smoother.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import least_squares

from dkqs.arrays import Array
from dkqs.fss.forms import OMEGA, Rows

DEGREES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 22, 28)  # of f; sparser where one more changes little
DEGREES_PAST_BEST = 3  # that are tried before the search for a degree ends
# The share of the rows that the terms must leave free. With fewer, f follows the noise, and wiggles.
SPARE_OF_NOISY, SPARE_OF_EXACT = 1 / 2, 1 / 3
QR_BELOW = 4000  # rows; above, the normal equations are several times quicker
RIDGE = 1e-12  # keeps a term that the rows cannot tell from another finite
BACKGROUND_DEGREE = 2  # in p; a higher one would only loosen the fit
STEP = 1e-6  # of a difference in ln L
WILD = 1e70  # a residual or derivative; LAPACK may never return once their products overflow
# Noise often hides omega. It then has a log-normal prior that spans the known values, from 0.4 to 2.
USUAL_OMEGA = 0.85
OMEGA_SPREAD = 0.45  # of ln omega
# Noisy rows would let g grow until it does the work of f. So it has a prior of this size, as a share of y at
# the smallest L, which falls with the order of its terms.
USUAL_CORRECTION = 0.7


class Span:
    """The linear least-squares problem of one design matrix."""

    def __init__(self, design: Array) -> None:
        self.design = design
        count = design.shape[1]
        norms = np.linalg.norm(design, axis=0) + 1e-300
        if len(design) < QR_BELOW:
            with_ridge = np.vstack([design / norms, RIDGE * np.eye(count)])
            factored, *_ = lapack.dgeqrf(with_ridge)
            triangle = np.triu(factored[:count])
        else:
            normal_matrix = design.T @ design / np.outer(norms, norms)
            triangle, _ = lapack.dpotrf(normal_matrix + 1e-14 * np.eye(count))
        inverse_triangle, _ = lapack.dtrtri(triangle)
        self.inverse_root = inverse_triangle / norms[:, None]

    def coefficients(self, targets: Array) -> Array:
        def once(rest: Array) -> Array:
            return self.inverse_root @ (self.inverse_root.T @ (self.design.T @ rest))

        first = once(targets)
        return first + once(targets - self.design @ first)  # which wins back the digits that squaring lost

    def rest(self, targets: Array) -> Array:
        """Return the residuals of the targets after the best combination of the columns."""
        return targets - self.design @ self.coefficients(targets)

    @cached_property
    def orthonormal(self) -> Array:
        return self.design @ self.inverse_root


class ShapeChanges(NamedTuple):
    """The derivatives of the model in each row by the height, the width and the centre of f."""

    height: Array
    width: Array
    centre: Array


class Linearised(NamedTuple):
    """The residuals at one theta, and their derivatives by its free parameters."""

    residual: Array
    jacobian: Array


class Evaluation(NamedTuple):
    """The best f and g at one theta. All but `correction` is weighted."""

    residual: Array
    correction: Array
    span: Span
    x: Array
    slope: Array  # of the model, by x
    level: Array  # its derivative by the logarithm of its amplitude
    by_omega: Array
    model: Array  # without the background
    background: Array
    pulls: Array  # of the terms of g, on their priors

    def modes(self) -> ShapeChanges:
        """Differentiate the model by the height, the width and the centre of f."""
        by_width = self.slope * self.x
        # The centre moves by a share of the range of x in which f changes.
        by_centre = self.slope * np.linalg.norm(by_width) / (np.linalg.norm(self.slope) + 1e-300)
        return ShapeChanges(height=self.level, width=by_width, centre=by_centre)


class Solved(NamedTuple):
    """The optimum of an ansatz. `theta` has the parameters of its form, and last omega."""

    theta: Array
    covariance: Array  # if the weights are 1/error
    residual: Array
    dof: int
    ansatz: "Ansatz"

    @property
    def chi2(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def sigma(self) -> Array:
        """The statistical errors of theta, if the weights are 1/error."""
        return np.sqrt(np.abs(self.covariance.diagonal()))

    @property
    def sigma_by_scatter(self) -> Array:
        """The errors of theta, if the weights are right only up to a factor that the residuals show."""
        return self.sigma * np.sqrt(self.chi2 / self.dof)

    @property
    def excess_variance(self) -> float:
        """chi^2 per degree of freedom, but at least 1."""
        return max(1, self.chi2 / self.dof)


def _chebyshev(v: Array, degree: int) -> tuple[Array, Array]:
    """The polynomials up to `degree` at each v, and their derivatives."""
    orders = np.arange(degree + 1)
    if len(v) < QR_BELOW:
        angle = np.arccos(np.clip(v, -1 + 1e-15, 1 - 1e-15))[:, None]
        return np.cos(angle * orders), orders * np.sin(angle * orders) / np.sin(angle)
    # For many rows the recurrence is faster, and so is all later work once each column is contiguous.
    first_kind, second_kind = np.ones((2, degree + 1, len(v)))  # T_n and U_(n-1)
    first_kind[1] = v
    second_kind[0] = 0
    twice = 2 * v
    for n in orders[2:]:
        for kind in (first_kind, second_kind):
            kind[n] = twice * kind[n - 1] - kind[n - 2]
    return first_kind.T, second_kind.T * orders


@dataclass(frozen=True)
class Ansatz:
    """One form of the collapse on fixed rows. At a given theta, f and g follow from a linear fit."""

    rows: Rows
    bounds: Array  # [parameter, low and high]; equal ones fix it
    order: int  # terms of the correction
    width: float  # of x, beyond which asinh compresses it
    degree: int = 8
    with_logarithm: bool = False  # the second term is L^-omega ln L, and not L^(-2 omega)
    likely_omega: float | None = None  # the centre of its prior; exact data need none
    next_terms: Array | None = None  # further columns of the design

    @cached_property
    def free(self) -> NDArray:
        """The mask of the parameters that are fitted."""
        is_free = self.bounds[:, 0] < self.bounds[:, 1]
        if self.order == 0:
            is_free[OMEGA] = False
        return is_free

    @cached_property
    def _degrees(self) -> list[int]:
        """The degree of each term's series. A further term is smaller, and needs less detail."""
        of_corrections = [max(2, self.degree * 2 // (2 + term)) for term in range(1, self.order + 1)]
        return [self.degree, *of_corrections]

    @cached_property
    def _log_size(self) -> Array:
        return self.rows.form.log_size(self.rows)

    @cached_property
    def _background(self) -> Array:
        """The columns of the design for the part of y that depends on p alone."""
        p = self.rows.p
        terms = (BACKGROUND_DEGREE + 1) * self.rows.form.has_background
        return np.vander(p - p.mean(), terms, increasing=True) * self.rows.weight[:, None]

    def dof(self) -> int:
        """Count the degrees of freedom: the rows, less the coefficients and the free parameters."""
        coefficients = sum(degree + 1 for degree in self._degrees)
        if self.next_terms is not None:
            coefficients += self.next_terms.shape[1]
        coefficients += self._background.shape[1]
        return len(self.rows.p) - coefficients - int(self.free.sum())

    def with_omega(self, omega: float) -> "Ansatz":
        """Return a copy with omega fixed at this value."""
        bounds = self.bounds.copy()
        bounds[OMEGA] = omega
        return replace(self, bounds=bounds)

    def with_nonlinear_fields(self, theta: Array) -> "Ansatz":
        """Add terms in (p - p_c)^2 and (p - p_c)^3 to the amplitude and x, linearised round this fit.

        Those linear in p - p_c look like the correction itself.
        """
        modes = self.evaluate(theta).modes()
        distance = self.rows.form.distance(self.rows.p, theta[self.rows.form.names.index("p_c")])
        t = distance / np.abs(distance).max()
        columns = [mode * t**power for mode in (modes.height, modes.width) for power in (2, 3)]
        return replace(self, next_terms=np.column_stack(columns))

    def with_faster_drifts(self, theta: Array) -> "Ansatz":
        """Add the part of a second correction that can bias the parameters."""
        decay = np.exp(-2 * max(1, theta[OMEGA]) * (self._log_size - self._log_size.min()))
        columns = [mode * decay for mode in self.evaluate(theta).modes()]
        if self.next_terms is not None:
            columns.insert(0, self.next_terms)
        return replace(self, next_terms=np.column_stack(columns))

    @property
    def _multiples(self) -> list[int]:
        """The multiple of omega in each term's power of 1/L."""
        multiples = [0, 1, 2]
        if self.with_logarithm:
            multiples = [0, 1, 1]
        return multiples[: self.order + 1]

    def _factors(self, theta: Array, scale: Array) -> list[Array]:
        """Return each term's factor in each row: 1, L^-omega and so on, times `scale`."""
        rows = self.rows
        factors = [scale * rows.form.correction(rows, theta, multiple) for multiple in self._multiples]
        if self.with_logarithm:
            factors[2] *= self._log_size - self._log_size.min()
        return factors

    def _priors(self, scaled_y: Array, columns: int) -> Array:
        """Make a row of the design for the prior of each term of g. Exact rows need none."""
        if not (self.order and self.likely_omega):
            return np.zeros((0, columns))
        size = max(1, scaled_y.std()) if self.rows.logarithmic else np.sqrt(np.mean(scaled_y**2))
        orders = np.arange(self._degrees[1] + 1)
        first = self._background.shape[1] + self.degree + 1
        return np.eye(len(orders), columns, first) * (1 + orders[:, None]) / (USUAL_CORRECTION * size)

    def evaluate(self, theta: Array) -> Evaluation:
        """Fit f and g at this theta."""
        rows = self.rows
        x = rows.x(theta)
        u = np.arcsinh(x / self.width)
        middle = (u.max() + u.min()) / 2
        half = max((u.max() - u.min()) / 2, 1e-300) * (1 + 1e-6)  # clear of the ends, where sin(angle) is 0
        basis, derivatives = _chebyshev((u - middle) / half, self.degree)

        target, scale = rows.form.weighted(rows, theta)
        terms = list(zip(self._degrees, self._factors(theta, scale), strict=True))
        blocks = [basis[:, : degree + 1] * factor[:, None] for degree, factor in terms]
        if self.next_terms is not None:
            blocks.append(self.next_terms)
        design = np.hstack([self._background, *blocks])
        priors = self._priors(target / scale, design.shape[1])
        span = Span(np.vstack([design, priors]) if len(priors) else design)
        coefficients = span.coefficients(np.append(target, np.zeros(len(priors))))
        pulls = -priors @ coefficients
        of_background, coefficients = np.split(coefficients, [self._background.shape[1]])
        background = self._background @ of_background

        parts = []
        slope = np.zeros(len(x))
        for degree, factor in terms:
            own = coefficients[: degree + 1]
            coefficients = coefficients[degree + 1 :]
            parts.append(factor * (basis[:, : degree + 1] @ own))
            slope += factor * (derivatives[:, : degree + 1] @ own)
        model = np.asarray(sum(parts))
        if self.next_terms is not None:
            model = model + self.next_terms @ coefficients
        leading = parts[0]
        return Evaluation(
            residual=target - model - background,
            correction=(model - leading) / scale,
            span=span,
            x=x,
            slope=slope / half / np.hypot(x, self.width),
            level=rows.weight if rows.logarithmic else model,
            by_omega=-self._log_size * np.dot(self._multiples, parts),
            model=model,
            background=background,
            pulls=pulls,
        )

    def jacobian(self, theta: Array, at: Evaluation) -> Array:
        """Differentiate the residuals by the free parameters, in Kaufman's form."""
        of_form = self.rows.form.derivatives(self.rows, theta, at.slope, at.model)
        columns = np.column_stack([*of_form, -at.by_omega])
        of_priors = np.zeros((len(at.pulls), len(theta)))
        return at.span.rest(np.vstack([columns, of_priors])[:, self.free])

    def score(self, theta: Array) -> float:
        """Schwarz's criterion, for noise of unknown size; lower is better."""
        residual = self.evaluate(theta).residual
        count = len(self.rows.p)
        return count * np.log(residual @ residual + 1e-300) - self.dof() * np.log(count)

    def share_of_correction(self, theta: Array) -> float:
        """Compare how much the correction and x each change the shapes of the curves as L grows."""
        rows = self.rows
        at = self.evaluate(theta)
        by_x = at.slope * (rows._replace(log_L=rows.log_L + STEP).x(theta) - at.x) / STEP
        by_correction = -theta[OMEGA] * at.correction * rows.form.weighted(rows, theta).scale
        _, size = np.unique(rows.log_L, return_inverse=True)

        def in_shape(change: Array) -> float:
            change = change / rows.weight
            return float(np.linalg.norm(change - (np.bincount(size, change) / np.bincount(size))[size]))

        return in_shape(by_correction) / (in_shape(by_x) + 1e-300)

    def with_best_degree(self, theta: Array) -> "Ansatz":
        """Return a copy with the degree next above the best one, as far as the rows allow."""
        spare = SPARE_OF_NOISY if self.likely_omega else SPARE_OF_EXACT
        scores: list[float] = []
        for degree in DEGREES:
            trial = replace(self, degree=degree)
            if scores:
                is_too_flexible = trial.dof() < len(self.rows.p) * spare
                is_past_best = len(scores) - np.argmin(scores) > DEGREES_PAST_BEST
                if is_too_flexible or is_past_best:
                    break
            scores.append(trial.score(theta))
        above_best = min(len(scores) - 1, int(np.argmin(scores)) + 1)
        return replace(self, degree=DEGREES[above_best])

    def linearised(self, theta: Array) -> Linearised:
        """The residuals and their derivatives, with last rows for the priors of g and of omega."""
        at = self.evaluate(theta)
        pull = 0.0
        derivative = np.zeros(len(theta))
        if self.likely_omega and self.free[OMEGA]:
            pull = np.log(theta[OMEGA] / self.likely_omega) / OMEGA_SPREAD
            derivative[OMEGA] = 1 / (theta[OMEGA] * OMEGA_SPREAD)
        jacobian = np.vstack([self.jacobian(theta, at), derivative[self.free]])
        residual = np.concatenate([at.residual, at.pulls, [pull]])
        if (
            not max(np.abs(residual).max(), np.abs(jacobian).max(initial=0)) < WILD
            or np.isnan(jacobian).any()
        ):
            return Linearised(np.full(len(residual), WILD), np.zeros(jacobian.shape))
        return Linearised(residual, jacobian)

    def solve(self, start: Array, tol: float = 1e-7) -> Solved:
        """The nearest minimum of chi^2, to this relative tolerance."""
        free = self.free
        theta = np.clip(start, *self.bounds.T)
        covariance = np.zeros((len(theta), len(theta)))
        if not free.any():
            return Solved(theta, covariance, self.evaluate(theta).residual, self.dof(), self)
        known: dict[bytes, Linearised] = {}  # the residuals and the Jacobian are asked for in turn

        def at(values: Array) -> Linearised:
            if values.tobytes() not in known:
                known.clear()
                theta[free] = values
                known[values.tobytes()] = self.linearised(theta)
            return known[values.tobytes()]

        found = least_squares(
            lambda values: at(values).residual,
            theta[free],
            lambda values: at(values).jacobian,
            self.bounds[free].T,
            method="dogbox",
            x_scale="jac",
            ftol=tol,
            xtol=1e-11,
            gtol=None,
            max_nfev=40,
        )
        theta[free] = found.x
        covariance[np.ix_(free, free)] = covariance_of(found.jac)
        without_prior = found.fun[: len(self.rows.p)]
        return Solved(theta, covariance, without_prior, self.dof(), self)


def covariance_of(jacobian: Array) -> Array:
    """Return the covariance of a least-squares fit. An undetermined parameter gets a huge variance."""
    norms = np.linalg.norm(jacobian, axis=0) + 1e-150
    unit = jacobian / norms
    return np.linalg.inv(unit.T @ unit + 1e-13 * np.eye(len(norms))) / np.outer(norms, norms)
