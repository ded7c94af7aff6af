"""A collapse of fixed rows: y L^y_exponent = f(x) + L^-omega g(x) + ..., x = (p - p_c) L^inv_nu.

f and g are Chebyshev series in asinh x, which are projected out, so only the exponents and p_c are searched.
Where y is safely positive the same form is fitted to ln y, which is smoother.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.optimize import least_squares

from dkqs.meanfield import Array

NAMES = ("p_c", "inv_nu", "y_exponent", "omega")
DEGREES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 22, 28)
QR_BELOW = 4000  # rows; above, the normal equations are several times quicker


class Rows(NamedTuple):
    log_L: Array  # over a size in the middle, which decorrelates the parameters
    p: Array
    y: Array  # ln y if `logarithmic`
    weight: Array
    logarithmic: bool

    def take(self, chosen: NDArray) -> "Rows":
        return Rows(self.log_L[chosen], self.p[chosen], self.y[chosen], self.weight[chosen], self.logarithmic)

    def x(self, theta: Array) -> Array:
        return (self.p - theta[0]) * np.exp(theta[1] * self.log_L)


class Solved(NamedTuple):
    theta: Array
    sigma: Array  # if the weights are 1/error
    residual: Array
    dof: int
    ansatz: "Ansatz"

    @property
    def chi2(self) -> float:
        return float(self.residual @ self.residual)


def _least_squares(design: Array, targets: Array) -> NDArray:
    if len(design) < QR_BELOW:
        return np.linalg.lstsq(design, targets, rcond=1e-12)[0]
    inverse = np.linalg.pinv(design.T @ design, rcond=1e-14, hermitian=True)
    first = inverse @ (design.T @ targets)
    return first + inverse @ (design.T @ (targets - design @ first))


@dataclass(frozen=True)
class Ansatz:
    rows: Rows
    bounds: Array  # [parameter, low and high]; equal ones fix it
    order: int  # terms of the correction
    width: float  # of x, beyond which asinh compresses it
    degree: int = 8
    most_in_correction: int = DEGREES[-1]  # its degree
    with_logarithm: bool = False  # the second term is L^-omega ln L, and not L^(-2 omega)

    @property
    def free(self) -> NDArray:
        return (self.bounds[:, 0] < self.bounds[:, 1]) & [True, True, True, self.order > 0]

    def _degrees(self) -> list[int]:
        return [
            self.degree,
            *(
                min(self.most_in_correction, max(2, self.degree * 2 // (2 + term)))
                for term in range(1, self.order + 1)
            ),
        ]

    def dof(self) -> int:
        return len(self.rows.p) - sum(self._degrees()) - self.order - 1 - int(self.free.sum())

    def evaluate(self, theta: Array, jacobian: bool = False) -> tuple[Array, Array, Array]:
        """The weighted residuals, their derivatives (Kaufman's form), and the correction at each row."""
        rows, x = self.rows, self.rows.x(theta)
        u = np.arcsinh(x / self.width)
        half = max(np.ptp(u) / 2, 1e-300)
        basis = chebyshev.chebvander((u - u.min()) / half - 1, self.degree)
        scale = rows.weight if rows.logarithmic else rows.weight * np.exp(-theta[2] * rows.log_L)
        target = rows.weight * (rows.y + rows.logarithmic * theta[2] * rows.log_L)
        multiples, above = [0, 1, 2 - self.with_logarithm][: self.order + 1], rows.log_L - rows.log_L.min()
        powers = [np.exp(-multiple * theta[3] * above) for multiple in multiples]
        if self.with_logarithm:
            powers[2] *= above
        blocks = [
            basis[:, : n + 1] * (scale * power)[:, None]
            for n, power in zip(self._degrees(), powers, strict=True)
        ]
        design = np.hstack(blocks)
        series = np.split(
            _least_squares(design, target), np.cumsum([block.shape[1] for block in blocks])[:-1]
        )
        parts = [block @ coefficients for block, coefficients in zip(blocks, series, strict=True)]
        model = np.sum(parts, axis=0)
        residual, correction = target - model, (model - parts[0]) / scale
        if not jacobian:
            return residual, np.empty(0), correction
        slope = sum(
            power * (basis[:, : len(c) - 1] @ chebyshev.chebder(c))
            for power, c in zip(powers, series, strict=True)
        )
        slope = slope * scale / half / np.hypot(x, self.width)
        columns = np.column_stack(
            [
                slope * np.exp(theta[1] * rows.log_L),
                -slope * x * rows.log_L,
                rows.log_L * (rows.weight if rows.logarithmic else model),
                rows.log_L * np.dot(multiples, parts),
            ]
        )[:, self.free]
        return residual, columns - design @ _least_squares(design, columns), correction

    def with_best_degree(self, theta: Array) -> "Ansatz":
        """The next degree above the best by Schwarz's rule, as far as the rows allow."""
        count = len(self.rows.p)
        scores: list[float] = []
        for degree in DEGREES:
            trial = replace(self, degree=degree)
            if scores and (trial.dof() < count / 3 or len(scores) - np.argmin(scores) > 3):
                break
            residual = trial.evaluate(theta)[0]
            scores.append(count * np.log(residual @ residual + 1e-300) - trial.dof() * np.log(count))
        return replace(self, degree=DEGREES[min(len(scores) - 1, int(np.argmin(scores)) + 1)])

    def solve(self, start: Array, tol: float = 1e-7) -> Solved:
        free, theta = self.free, np.clip(start, *self.bounds.T)
        known: dict[bytes, tuple[Array, Array, Array]] = {}

        def at(values: Array) -> tuple[Array, Array, Array]:
            if values.tobytes() not in known:
                known.clear()
                theta[free] = values
                known[values.tobytes()] = self.evaluate(theta, jacobian=True)
            return known[values.tobytes()]

        sigma = np.zeros(len(theta))
        if not free.any():
            return Solved(theta, sigma, self.evaluate(theta)[0], self.dof(), self)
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
        norms = np.linalg.norm(found.jac, axis=0) + 1e-300
        unit = found.jac / norms
        sigma[free] = (
            np.sqrt(np.abs(np.linalg.inv(unit.T @ unit + 1e-13 * np.eye(len(norms))).diagonal())) / norms
        )
        return Solved(theta, sigma, found.fun, self.dof(), self)
