"""The values that one parameter of a rule can take."""

from collections.abc import Callable, Mapping
from typing import cast

import numpy as np

from dkqs.arrays import Array
from dkqs.rules.processes import OnSites
from dkqs.rules.rule import Rule
from dkqs.rules.spaces import RING, Space

# Probabilities, and then rates over six decades. No round number is among them, for those are often critical.
TRIED = np.concatenate([[1.1e-3, 0.011], np.arange(0.0513, 1, 0.1), [0.9991], 1.27 * 1.5 ** np.arange(18)])


def require_free(rule: Rule, vary: str, parameters: Mapping[str, float] | None) -> None:
    """Raise ValueError unless it is a rule on sites, and only that one of its parameters has no value."""
    if not rule.is_lattice:
        raise ValueError(f"rule {rule.name!r} is a population, and this needs a lattice rule")
    if vary in (parameters or {}):
        raise ValueError(f"{vary} is the parameter that varies, so it takes no value")
    rule.values({**(parameters or {}), vary: 0.0})


def valid_among(tried: Array, check: Callable[[float], object], vary: str) -> Array:
    """Keep the values at which the check raises no ValueError. There must be at least two."""
    valid = []
    faults = []
    for value in tried:
        try:
            check(value)
            valid.append(value)
        except ValueError as fault:
            faults.append(fault)
    if len(valid) < 2:
        if len(set(map(str, faults))) == 1:  # then the value is not the cause
            raise faults[0]
        raise ValueError(f"no range of {vary} from {tried[0]:.4g} to {tried[-1]:.4g} is valid: {faults[0]}")
    return np.array(valid)


def along(
    rule: Rule, vary: str, parameters: Mapping[str, float] | None, tried: Array = TRIED, space: Space = RING
) -> tuple[Callable[[float], OnSites], Array]:
    """The lattice process as a function of one parameter, and rising values at which the rule is valid."""
    require_free(rule, vary, parameters)

    def at(value: float) -> OnSites:
        return cast(OnSites, rule.at(rule.values({**(parameters or {}), vary: float(value)}), space))

    return at, valid_among(tried, at, vary)
