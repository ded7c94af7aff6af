"""Rough exponents for each dimension, which only plan and sort the runs of a search."""

from typing import NamedTuple


class ExponentPriors(NamedTuple):
    decay: float  # delta at a threshold
    # Activity lives if it falls more slowly than the first, which is half of the slowest decay at a
    # threshold. It dies if it falls faster than the second, which lies between the fastest such decay and
    # that of walkers which annihilate.
    living_decay: float
    dying_decay: float
    length_power: float  # with which the gaps in the activity grow
    slope_power: float  # 1/nu_par
    lengths_a_side: float  # of a system, as planned; it has felt its size at 0.4 of them


PRIORS = {
    1: ExponentPriors(0.2, 0.08, 0.36, 0.63, 0.5, 20),
    2: ExponentPriors(0.45, 0.2, 0.72, 0.55, 0.75, 5),
    3: ExponentPriors(0.73, 0.35, 1.1, 0.45, 0.9, 4),
}


def priors_in(dimension: int) -> ExponentPriors:
    """Return the rough exponents of a dimension. From four on, mean-field theory holds."""
    if dimension in PRIORS:
        return PRIORS[dimension]
    return ExponentPriors(1.0, 0.45, 1.45, 1 / (dimension - 2), 1.0, 2)
