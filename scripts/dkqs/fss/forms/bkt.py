"""A Berezinskii-Kosterlitz-Thouless transition, at which xi = L0 exp(b / sqrt t), with t = +-(p - p_c).

The renormalisation flow is that of Kosterlitz, J. Phys. C 7, 1046 (1974).

L/xi says nothing on the ordered side, and holds near p_c only up to powers of 1/ln L. So x follows
Kosterlitz's flow dX/dl = X^2 + k^2, with l = ln(L/L0) and k = pi sqrt(t) / b. Its solution

    X = -k cot(k l)

is -1/l at p_c, is -|k| coth(|k| l) on the ordered side, and diverges at L = xi. Up to there x = -arccot X,
and from there on x = ln(L/xi), which continues it smoothly. Corrections are powers of t.

A scaling dimension that moves with X adds a power of sin(k l) / k to y. At p_c that is a power of ln L.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.fss.forms.base import Rows
from dkqs.fss.forms.general import General

LARGEST_PHASE = 300  # of |k| l; its sinh is still a float


def _sine_and_cosine(k: Array, length: Array, is_ordered: NDArray) -> tuple[Array, Array]:
    """sin(k l) / k and cos(k l); hyperbolic on the ordered side."""
    phase = np.minimum(k * length, np.where(is_ordered, LARGEST_PHASE, np.pi))
    sine = np.where(is_ordered, np.sinh(phase), np.sin(phase)) / k
    return sine, np.where(is_ordered, np.cosh(phase), np.cos(phase))


@dataclass(frozen=True)
class BKT(General):
    """The form of a BKT transition. `side` is 1 if the disordered phase lies above p_c, and else -1."""

    side: int
    next_order: float = 0  # the coefficient of ln l that the flow's next order adds to l

    @property
    def names(self) -> tuple[str, ...]:
        return ("p_c", "b", "ln_L0", "y_exponent", "y_log", "")

    @property
    def is_of_y(self) -> NDArray:
        return np.array([False, False, False, True, True, False])

    @property
    def labels(self) -> tuple[str, str]:
        return "ln(L/xi), continued along the flow", "y L^y_exponent ln(L/L0)^y_log"

    @property
    def typeset_labels(self) -> tuple[str, str]:
        return r"$\ln(L/\xi)$, continued along the flow", r"$y\,L^a\,\ln(L/L_0)^{\hat a}$"

    def _flow(self, rows: Rows, theta: Array) -> tuple[Array, Array, Array]:
        """sin(k l) / k and cos(k l), which stand still from L = xi on; and ln(L/xi) from there on."""
        p_c, b, ln_L0, *_ = theta
        length = np.maximum(rows.log_L + self.log_unit - ln_L0, 1e-9)
        t = self.side * (rows.p - p_c)
        k = np.pi * np.sqrt(np.abs(t)) / max(b, 1e-100) + 1e-100
        is_ordered = t < 0
        sine, cosine = _sine_and_cosine(k, length, is_ordered)
        if self.next_order:
            length = length + self.next_order * np.log(np.hypot(1, sine))
            sine, cosine = _sine_and_cosine(k, length, is_ordered)
        return sine, cosine, np.where(is_ordered, 0, np.maximum(0, length - np.pi / k))

    def true_x(self, rows: Rows, theta: Array) -> Array:
        sine, cosine, beyond = self._flow(rows, theta)
        return beyond - np.arctan2(sine, -cosine)

    def scaled_y(self, rows: Rows, theta: Array, y: Array) -> Array:
        *_, y_exponent, y_log, _ = theta
        sine, _, _ = self._flow(rows, theta)
        return y * np.exp(y_exponent * (rows.log_L + self.log_unit) + y_log * np.log(np.hypot(1, sine)))

    def remoteness(self, rows: Rows, theta: Array) -> Array:
        return np.abs(rows.p - theta[0])

    def correction(self, rows: Rows, theta: Array, multiple: int) -> Array:
        return ((rows.p - theta[0]) / np.ptp(rows.p)) ** multiple
