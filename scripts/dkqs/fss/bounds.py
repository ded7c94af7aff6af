"""The range in which each parameter of a collapse is sought."""

import math

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.forms import BKT, INV_NU, OMEGA, P_C, Form, PowerLaw

# These ranges reach well beyond the exponents of known transitions.
EXPONENT_RANGE = (0.05, 6.0)
Y_EXPONENT_RANGE = (-10.0, 10.0)
OMEGA_RANGE = (0.25, 3.0)
WIDEST_RANGE = (-1e4, 1e4)  # of any other parameter
SMALLEST_LN_L0 = -5.0  # L0 is a microscopic length
Range = tuple[float, float]


def _of_bkt(data: pd.DataFrame, options: CollapseOptions) -> dict[str, Range]:
    is_dimensionless = options.given.get("y_exponent") == 0
    return {
        "b": (0.0, 100 * math.sqrt(np.ptp(data["p"]))),
        "ln_L0": (SMALLEST_LN_L0, math.log(data["L"].min()) - 0.5),
        "y_log": (0.0, 0.0) if is_dimensionless else Y_EXPONENT_RANGE,
    }


def _widest(data: pd.DataFrame, options: CollapseOptions, form: Form) -> dict[str, Range]:
    """The ranges of the parameters of which the user says nothing."""
    low, high = data["p"].min(), data["p"].max()
    ranges = {"p_c": (low, high), "inv_nu": EXPONENT_RANGE, "z": EXPONENT_RANGE}
    ranges |= {"y_exponent": Y_EXPONENT_RANGE, "omega": OMEGA_RANGE, "": (1.0, 1.0)}
    if form.name in ("bkt", "own"):  # the rows may all lie on one side
        ranges["p_c"] = (2 * low - high, 2 * high - low)
    if isinstance(form, BKT):
        ranges |= _of_bkt(data, options)
    return ranges


def bounds_of(data: pd.DataFrame, options: CollapseOptions, form: Form) -> Array:
    """Return the bounds as [parameter, low and high]; equal ones fix the parameter."""
    ranges = _widest(data, options, form) | options.given
    bounds = np.array([np.broadcast_to(ranges.get(name, WIDEST_RANGE), 2) for name in form.names], float)
    bounds[OMEGA] = np.maximum(bounds[OMEGA], 1e-3)
    if isinstance(form, PowerLaw) and form.in_time:
        bounds[P_C] = 0
        bounds[INV_NU] = -bounds[INV_NU][::-1]
    return bounds
