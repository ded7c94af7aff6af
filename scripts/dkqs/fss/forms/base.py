"""The base of all forms. A form's theta has its own parameters, and last the omega of the correction."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array

OMEGA = -1


class Rows(NamedTuple):
    """The data of one observable, with an entry for each row."""

    log_L: Array  # over a size in the middle, which decorrelates the parameters
    p: Array
    y: Array  # ln y if `logarithmic`
    weight: Array
    logarithmic: bool
    form: "Form"

    def take(self, chosen: NDArray | slice) -> "Rows":
        """Select some of the rows."""
        return self._replace(
            log_L=self.log_L[chosen], p=self.p[chosen], y=self.y[chosen], weight=self.weight[chosen]
        )

    def x(self, theta: Array) -> Array:
        """The scaling variable of each row; 0 where it is undefined."""
        return self.form.x(self, theta)


class Weighted(NamedTuple):
    """The two sides of a weighted fit: the residual of a row is `target` - `scale` f(x)."""

    target: Array
    scale: Array


@dataclass(frozen=True)
class Form(ABC):
    """One way to scale the two axes."""

    name: str  # as the option `form` has it, or "own"
    log_unit: float  # the ln L from which `log_L` counts
    in_time: bool
    has_background: bool = field(default=False, kw_only=True)  # a part of y that does not scale

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The names of the entries of theta. An entry that means nothing has an empty name."""

    @property
    @abstractmethod
    def is_of_y(self) -> NDArray:
        """Marks the parameters that each observable has for itself."""

    @property
    def is_product(self) -> bool:
        """Whether the scaled y is y times a factor, so that its logarithm can be fitted."""
        return True

    @abstractmethod
    def x(self, rows: Rows, theta: Array) -> Array:
        """Return the scaling variable in any unit; 0 where it is undefined."""

    @abstractmethod
    def true_x(self, rows: Rows, theta: Array) -> Array:
        """Return the scaling variable with L in sites; NaN where it is undefined."""

    @abstractmethod
    def weighted(self, rows: Rows, theta: Array) -> Weighted:
        """The scaled y of each row, over its error."""

    @abstractmethod
    def derivatives(self, rows: Rows, theta: Array, slope: Array, model: Array) -> list[Array]:
        """Differentiate the residuals by all but omega, at fixed f. `slope` is the model's, by x."""

    def distance(self, p: Array, p_c: float) -> Array:
        """Measure how far p lies from the transition, as the scaling field does."""
        return p - p_c

    def remoteness(self, rows: Rows, theta: Array) -> Array:
        """Rank the rows by how badly scaling holds: it fails far from the transition, and at early times."""
        if self.in_time:
            return -rows.p
        return np.abs(self.x(rows, theta))

    def log_size(self, rows: Rows) -> Array:
        """The logarithm of what a correction falls with, as its power -omega."""
        return rows.log_L

    def correction(self, rows: Rows, theta: Array, multiple: int) -> Array:
        """Return the factor of this term of the corrections in each row: 1, L^-omega or L^(-2 omega)."""
        log_size = self.log_size(rows)
        return np.exp(-multiple * theta[OMEGA] * (log_size - log_size.min()))
