"""The usual form, whose derivatives are known in closed form."""

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.fss.forms.base import Form, Rows, Weighted

P_C, INV_NU, Y_EXPONENT = range(3)


class PowerLaw(Form):
    """x = (p - p_c) L^inv_nu, and y L^y_exponent. A time series has p = t, p_c = 0 and inv_nu = -z."""

    @classmethod
    def beside(cls, form: Form) -> "PowerLaw":
        """Return the power law with the same unit of L and the same axis as another form."""
        return cls("power", form.log_unit, form.in_time, has_background=form.has_background)

    @property
    def names(self) -> tuple[str, ...]:
        if self.in_time:
            return ("", "z", "y_exponent", "omega")
        return ("p_c", "inv_nu", "y_exponent", "omega")

    @property
    def is_of_y(self) -> NDArray:
        return np.array([False, False, True, False])

    def x(self, rows: Rows, theta: Array) -> Array:
        return self.distance(rows.p, theta[P_C]) * np.exp(theta[INV_NU] * rows.log_L)

    def true_x(self, rows: Rows, theta: Array) -> Array:
        return self.x(rows, theta) * np.exp(theta[INV_NU] * self.log_unit)

    def weighted(self, rows: Rows, theta: Array) -> Weighted:
        if rows.logarithmic:
            return Weighted(rows.weight * (rows.y + theta[Y_EXPONENT] * rows.log_L), rows.weight)
        return Weighted(rows.weight * rows.y, rows.weight * np.exp(-theta[Y_EXPONENT] * rows.log_L))

    def derivatives(self, rows: Rows, theta: Array, slope: Array, model: Array) -> list[Array]:
        level = rows.weight if rows.logarithmic else model
        by_p_c = slope * np.exp(theta[INV_NU] * rows.log_L)
        return [by_p_c, -slope * self.x(rows, theta) * rows.log_L, level * rows.log_L]


class InRatio(PowerLaw):
    """The same with ln(p/p_c) for p - p_c. Near p_c that changes nothing, and over decades of p it holds."""

    def distance(self, p: Array, p_c: float) -> Array:
        return np.log(p / p_c)

    def derivatives(self, rows: Rows, theta: Array, slope: Array, model: Array) -> list[Array]:
        by_p_c, *others = super().derivatives(rows, theta, slope, model)
        return [by_p_c / theta[P_C], *others]
