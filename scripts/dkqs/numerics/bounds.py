"""The bounds that any result must keep. One that breaks them is refused, whichever model made it."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dkqs.errors import ConvergenceError
from dkqs.numerics.result import Result

ROUNDING = 1e-12  # of a sum over millions of states


def _broken(name: str, value: Any, demand: str) -> ConvergenceError:
    shown = f" = {value:.6g}" if np.ndim(value) == 0 else ""
    return ConvergenceError(f"the solver has failed here: its {name}{shown} is not {demand}")


def _within(name: str, value: Any, error: Any, low: float, high: float) -> Any:
    """Move a value onto a bound that it passes by less than its own error, and refuse any further off."""
    slack = ROUNDING * np.maximum(1, np.abs(value)) + np.nan_to_num(0 if error is None else error)
    if not np.all((low - slack <= value) & (value <= high + slack)):
        raise _broken(name, value, f"from {low:g} to {high:g}")
    if np.ndim(value):
        return np.clip(value, low, high)
    return min(max(value, low), high)


def within_bounds(result: Result, sites: int, largest_N: float) -> Result:
    """Raise ConvergenceError for an impossible result."""
    for field in fields(result):
        value = getattr(result, field.name)
        if isinstance(value, dict):
            value = np.array(list(value.values()))
        if field.name.endswith("_err") and value is not None and np.any(value < 0):
            raise _broken(field.name, value, "0 or more")
    if not math.isfinite(result.log_tau) and result.absorptions is None:
        raise _broken("log_tau", result.log_tau, "finite")
    if result.tau_R < 0:
        raise _broken("tau_R", result.tau_R, "0 or more")
    ranges = {"rho": (0.0, largest_N / sites), "mean_N": (0.0, float(largest_N))}
    if result.mean_N:
        ranges["m"] = (1.0, math.inf)
    if result.profile is not None:
        ranges["profile"] = (0.0, 1.0)
    bounded = {
        name: _within(name, getattr(result, name), getattr(result, f"{name}_err"), *ends)
        for name, ends in ranges.items()
    }
    if result.profiles:
        errors = result.profiles_err or {}
        bounded["profiles"] = {
            state: _within("profiles", chances, errors.get(state), 0.0, 1.0)
            for state, chances in result.profiles.items()
        }
    return replace(result, **bounded)
