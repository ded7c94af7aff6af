"""A collapse of fixed rows: y L^y_exponent = f(x) + L^-omega g(x) + ..., x = (p - p_c) L^inv_nu.

f and g are Chebyshev series in asinh x, which are projected out, so only the exponents and p_c are searched.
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

NAMES = ("p_c", "inv_nu", "y_exponent", "omega")
P_C, INV_NU, Y_EXPONENT, OMEGA = range(4)
DEGREES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 22, 28)
DEGREES_PAST_BEST = 3  # that are tried before the search for a degree ends
QR_BELOW = 4000  # rows; above, the normal equations are several times quicker
RIDGE = 1e-12  # keeps a term that the rows cannot tell from another finite
# Noise often hides omega. It then has a log-normal prior that spans the known values, from 0.4 to 2.
USUAL_OMEGA, OMEGA_SPREAD = 0.85, 0.45


class Rows(NamedTuple):
    """The data of one observable, with an entry for each row."""

    log_L: Array  # over a size in the middle, which decorrelates the parameters
    p: Array
    y: Array  # ln y if `logarithmic`
    weight: Array
    logarithmic: bool

    def take(self, chosen: NDArray | slice) -> "Rows":
        return Rows(self.log_L[chosen], self.p[chosen], self.y[chosen], self.weight[chosen], self.logarithmic)

    def x(self, theta: Array) -> Array:
        return (self.p - theta[P_C]) * np.exp(theta[INV_NU] * self.log_L)


class Span:
    """The linear least-squares problem of one design matrix."""

    def __init__(self, design: Array) -> None:
        self.design = design
        count = design.shape[1]
        norms = np.linalg.norm(design, axis=0) + 1e-300
        if len(design) < QR_BELOW:
            triangle = np.triu(lapack.dgeqrf(np.vstack([design / norms, RIDGE * np.eye(count)]))[0][:count])
        else:
            triangle = lapack.dpotrf(design.T @ design / np.outer(norms, norms) + 1e-14 * np.eye(count))[0]
        self.inverse_root = lapack.dtrtri(triangle)[0] / norms[:, None]

    def coefficients(self, targets: Array) -> Array:
        def once(rest: Array) -> Array:
            return self.inverse_root @ (self.inverse_root.T @ (self.design.T @ rest))

        first = once(targets)
        return first + once(targets - self.design @ first)  # which wins back the digits that squaring lost

    def rest(self, targets: Array) -> Array:
        return targets - self.design @ self.coefficients(targets)

    @cached_property
    def orthonormal(self) -> Array:
        return self.design @ self.inverse_root


class Evaluation(NamedTuple):
    """The best f and g at one theta. All but `correction` is weighted."""

    residual: Array
    correction: Array
    span: Span
    x: Array
    slope: Array  # of the model, by x
    level: Array  # its derivative by the logarithm of its amplitude
    by_omega: Array

    def modes(self) -> tuple[Array, Array, Array]:
        """How the model changes with the height, the width and the centre of f."""
        by_width = self.slope * self.x
        # The centre moves by a share of the range of x in which f changes.
        return (
            self.level,
            by_width,
            self.slope * np.linalg.norm(by_width) / (np.linalg.norm(self.slope) + 1e-300),
        )


class Solved(NamedTuple):
    """The optimum of an ansatz. `theta` is p_c, inv_nu, y_exponent and omega."""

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
        return np.sqrt(np.abs(self.covariance.diagonal()))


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
        return (self.bounds[:, 0] < self.bounds[:, 1]) & [True, True, True, self.order > 0]

    @cached_property
    def _degrees(self) -> list[int]:
        """Each further term is smaller, and needs less detail."""
        return [self.degree, *(max(2, self.degree * 2 // (2 + term)) for term in range(1, self.order + 1))]

    def dof(self) -> int:
        further = 0 if self.next_terms is None else self.next_terms.shape[1]
        return len(self.rows.p) - sum(self._degrees) - self.order - 1 - further - int(self.free.sum())

    def with_nonlinear_fields(self, theta: Array) -> "Ansatz":
        """With terms in (p - p_c)^2 and (p - p_c)^3 in the amplitude and in x, to first order round this fit.

        Those linear in p - p_c look like the correction itself.
        """
        height, width, _ = self.evaluate(theta).modes()
        t = self.rows.p - theta[P_C]
        columns = [mode * (t / np.abs(t).max()) ** power for mode in (height, width) for power in (2, 3)]
        return replace(self, next_terms=np.column_stack(columns))

    def with_faster_drifts(self, theta: Array) -> "Ansatz":
        """With the part of a second correction that can bias the parameters."""
        decay = np.exp(-2 * max(1, theta[OMEGA]) * (self.rows.log_L - self.rows.log_L.min()))
        columns = [mode * decay for mode in self.evaluate(theta).modes()]
        earlier = [] if self.next_terms is None else [self.next_terms]
        return replace(self, next_terms=np.column_stack([*earlier, *columns]))

    def evaluate(self, theta: Array) -> Evaluation:
        rows = self.rows
        x = self.rows.x(theta)
        u = np.arcsinh(x / self.width)
        half = max((u.max() - u.min()) / 2, 1e-300) * (1 + 1e-6)  # clear of the ends, where sin(angle) is 0
        basis, derivatives = _chebyshev((u - (u.max() + u.min()) / 2) / half, self.degree)
        if rows.logarithmic:
            scale = rows.weight
            target = rows.weight * (rows.y + theta[Y_EXPONENT] * rows.log_L)
        else:
            scale = rows.weight * np.exp(-theta[Y_EXPONENT] * rows.log_L)
            target = rows.weight * rows.y
        multiples = [0, 1, 1 if self.with_logarithm else 2][: self.order + 1]
        above = rows.log_L - rows.log_L.min()
        factors = [scale * np.exp(-multiple * theta[OMEGA] * above) for multiple in multiples]
        if self.with_logarithm:
            factors[2] *= above
        terms = list(zip(self._degrees, factors, strict=True))
        blocks = [basis[:, : n + 1] * factor[:, None] for n, factor in terms]
        span = Span(np.hstack(blocks if self.next_terms is None else [*blocks, self.next_terms]))
        coefficients = span.coefficients(target)
        parts = []
        slope = np.zeros(len(x))
        for n, factor in terms:
            own = coefficients[: n + 1]
            coefficients = coefficients[n + 1 :]
            parts.append(factor * (basis[:, : n + 1] @ own))
            slope += factor * (derivatives[:, : n + 1] @ own)
        model = sum(parts) + (0 if self.next_terms is None else self.next_terms @ coefficients)
        return Evaluation(
            residual=target - model,
            correction=(model - parts[0]) / scale,
            span=span,
            x=x,
            slope=slope / half / np.hypot(x, self.width),
            level=rows.weight if rows.logarithmic else model,
            by_omega=-rows.log_L * np.dot(multiples, parts),
        )

    def jacobian(self, theta: Array, at: Evaluation) -> Array:
        """Of the residuals by the free parameters, in Kaufman's form."""
        log_L = self.rows.log_L
        columns = [at.slope * np.exp(theta[INV_NU] * log_L), -at.slope * at.x * log_L, at.level * log_L]
        return at.span.rest(np.column_stack([*columns, -at.by_omega])[:, self.free])

    def score(self, theta: Array) -> float:
        """Schwarz's criterion, for noise of unknown size; lower is better."""
        residual = self.evaluate(theta).residual
        count = len(self.rows.p)
        return count * np.log(residual @ residual + 1e-300) - self.dof() * np.log(count)

    def with_best_degree(self, theta: Array) -> "Ansatz":
        """The next degree above the best, as far as the rows allow."""
        scores: list[float] = []
        for degree in DEGREES:
            trial = replace(self, degree=degree)
            if scores and (
                trial.dof() < len(self.rows.p) / 3 or len(scores) - np.argmin(scores) > DEGREES_PAST_BEST
            ):
                break
            scores.append(trial.score(theta))
        return replace(self, degree=DEGREES[min(len(scores) - 1, int(np.argmin(scores)) + 1)])

    def linearised(self, theta: Array) -> tuple[Array, Array]:
        """The residuals and their derivatives, with a last row for the prior of omega."""
        at = self.evaluate(theta)
        pull = 0.0
        derivative = np.zeros(len(theta))
        if self.likely_omega and self.free[OMEGA]:
            pull = np.log(theta[OMEGA] / self.likely_omega) / OMEGA_SPREAD
            derivative[OMEGA] = 1 / (theta[OMEGA] * OMEGA_SPREAD)
        return np.append(at.residual, pull), np.vstack([self.jacobian(theta, at), derivative[self.free]])

    def solve(self, start: Array, tol: float = 1e-7) -> Solved:
        free = self.free
        theta = np.clip(start, *self.bounds.T)
        covariance = np.zeros((len(theta), len(theta)))
        if not free.any():
            return Solved(theta, covariance, self.evaluate(theta).residual, self.dof(), self)
        known: dict[bytes, tuple[Array, Array]] = {}

        def at(values: Array) -> tuple[Array, Array]:
            if values.tobytes() not in known:
                known.clear()
                theta[free] = values
                known[values.tobytes()] = self.linearised(theta)
            return known[values.tobytes()]

        found = least_squares(
            lambda values: at(values)[0],
            theta[free],
            lambda values: at(values)[1],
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
        return Solved(theta, covariance, found.fun[:-1], self.dof(), self)


def covariance_of(jacobian: Array) -> Array:
    """Of the parameters of a least-squares fit. One that the rows do not determine gets a huge variance."""
    norms = np.linalg.norm(jacobian, axis=0) + 1e-150
    unit = jacobian / norms
    return np.linalg.inv(unit.T @ unit + 1e-13 * np.eye(len(norms))) / np.outer(norms, norms)
