"""Forms that are given by their two axes alone. Their derivatives are differences."""

import re
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.fss.forms.base import OMEGA, Form, Rows, Weighted
from dkqs.rules.expressions import Expression, tree_of
from dkqs.typeset import formula

VARIABLES = ("L", "p", "t", "y")
STEP = 1e-6  # relative, of a central difference
HUGE = 1e100  # a trial far from the optimum may overflow, and must then only fit badly


def _finite(values: Array, largest: float = HUGE) -> Array:
    """Cap overflows with alternating signs, since one value in all rows would be a perfect collapse."""
    signs = 1 - 2 * (np.arange(len(values)) % 2)
    return np.where(np.abs(values) < largest, values, largest * signs)


class General(Form):
    """Any form but the power law."""

    @property
    @abstractmethod
    def labels(self) -> tuple[str, str]:
        """The labels of the two axes, as plain text."""

    @property
    @abstractmethod
    def typeset_labels(self) -> tuple[str, str]:
        """The same for a figure."""

    @abstractmethod
    def scaled_y(self, rows: Rows, theta: Array, y: Array) -> Array:
        """Scale these values of y, one for each row."""

    def x(self, rows: Rows, theta: Array) -> Array:
        return np.nan_to_num(self.true_x(rows, theta))

    def weighted(self, rows: Rows, theta: Array) -> Weighted:
        """Weight the rows so that a misfit of the scaled y counts as one of y, to first order."""
        with np.errstate(all="ignore"):
            if rows.logarithmic:
                scaled = rows.y + np.log(self.scaled_y(rows, theta, np.ones(len(rows.y))))
                return Weighted(rows.weight * _finite(scaled, np.log(HUGE)), rows.weight)
            if self.is_product:
                scale = _finite(rows.weight / self.scaled_y(rows, theta, np.ones(len(rows.y))))
                return Weighted(rows.weight * rows.y, scale)
            step = STEP * (np.abs(rows.y) + 1 / rows.weight)
            below, scaled, above = (self.scaled_y(rows, theta, rows.y + sign * step) for sign in (-1, 0, 1))
            scale = _finite(2 * step * rows.weight / (above - below))
        return Weighted(scale * _finite(scaled), scale)

    def derivatives(self, rows: Rows, theta: Array, slope: Array, model: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            function = _finite(model / self.weighted(rows, theta).scale)
        is_of_y = self.is_of_y

        def residual(place: int, step: float) -> Array:
            moved = theta.copy()
            moved[place] += step
            target, scale = self.weighted(rows, moved)
            if is_of_y[place]:
                return target - scale * function
            return target - scale * function - slope * self.x(rows, moved)

        steps = 10 * STEP * (np.abs(theta[:OMEGA]) + 0.01)
        if "p_c" in self.names:
            steps[self.names.index("p_c")] = 0.1 * STEP * np.ptp(rows.p)
        return [(residual(at, step) - residual(at, -step)) / (2 * step) for at, step in enumerate(steps)]


@dataclass(frozen=True)
class Axes(General):
    """The form `log` or the user's own, from the expressions of its axes."""

    of_x: Expression
    of_y: Expression

    @classmethod
    def of(cls, name: str, x: str, y: str, log_unit: float = 0, in_time: bool = False) -> "Axes":
        """Parse the expressions of the two axes. Raises ValueError if one cannot be read."""
        return cls(name, log_unit, in_time, Expression(tree_of(x)), Expression(tree_of(y)))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters, with those of x first."""
        of_x = sorted(self.of_x.names.difference(VARIABLES), key=lambda name: (name != "p_c", name))
        return (*of_x, *sorted(self.of_y.names.difference(VARIABLES, of_x)), "omega")

    @cached_property
    def is_of_y(self) -> NDArray:
        return np.array([name in self.of_y.names - self.of_x.names for name in self.names])

    @cached_property
    def is_product(self) -> bool:
        # Any values serve that are not special.
        values = dict.fromkeys(self.names, 0.37) | {"L": 20.0, "p": 30.0, "t": 30.0}
        single, double = (self.of_y(values | {"y": y}) for y in (0.7, 1.4))
        return bool(single > 0 and np.isclose(double, 2 * single))

    @property
    def labels(self) -> tuple[str, str]:
        x, y = (re.sub(r"\.0\b", "", axis.text).replace(" ^ ", "^") for axis in (self.of_x, self.of_y))
        return x.replace(" * ", " "), y.replace(" * ", " ")

    @property
    def typeset_labels(self) -> tuple[str, str]:
        x, y = (f"${formula(tree_of(axis.text))}$" for axis in (self.of_x, self.of_y))
        return x, y

    def _values(self, rows: Rows, theta: Array) -> dict:
        L = np.exp(rows.log_L + self.log_unit)
        return dict(zip(self.names, theta, strict=True)) | {"L": L, "p": rows.p, "t": rows.p}

    def true_x(self, rows: Rows, theta: Array) -> Array:
        x = self.of_x(self._values(rows, theta)) + np.zeros(len(rows.p))
        return np.where(np.abs(x) < HUGE, x, np.nan)

    def scaled_y(self, rows: Rows, theta: Array, y: Array) -> Array:
        return self.of_y(self._values(rows, theta) | {"y": y})

    def log_size(self, rows: Rows) -> Array:
        """Return ln L, or ln ln L for the form `log`, whose corrections fall only as a power of ln L."""
        if self.name == "log":
            return np.log(np.maximum(rows.log_L + self.log_unit, 0.5))
        return rows.log_L
