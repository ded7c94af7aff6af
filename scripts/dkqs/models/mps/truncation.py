"""DMRG at ever larger bond dimensions. The difference between the last two gives the errors."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.mps.growth import grown
from dkqs.models.mps.strip import LifetimeTooLong, Strip
from dkqs.models.mps.superblock import Sample, Superblock
from dkqs.models.mps.sweeps import SweptStrip, first_sweep
from dkqs.rules.processes import OnSites

BOND_DIMENSIONS = (16, 24, 34, 48, 66, 90, 120)  # each cuts the error about tenfold
MARGIN = 2  # on the change with the bond dimension, as the error does not always fall from one to the next
# Two growing strips that agree far better than the two before are on a plateau, as happens near p2 = 0.
FASTEST_FALL = 0.1
COARSER = 0.7  # of a bond dimension that was given
ROUNDING = 3e-14  # of the eigenvalue, in units of the operator's size
# The least relative errors of a truncated strip: from the residual of its vectors, and the weights it drops.
LEAST_OF_LIFETIME, LEAST_OF_MOMENTS = 1e-10, 1e-6
LARGEST_ERROR = 0.02  # of ln tau at a given bond dimension; a basis with more cannot judge its own error
# A rule that defeats so many bond dimensions in a row defeats the larger and slower ones too.
MOST_FAILURES = 3
# The exponent of tau in L is 1.58 at a threshold, and falls to 0 once a cluster is small against L.
SPANNING_EXPONENT = 1
SHORTEST_GROWN = 28  # sites; a shorter strip is truncated so few times that its errors are erratic
OTHER_SCALE = 0.9  # any number near 1 that is no power of 2
FILLED = 0.75  # the share of its bond dimension that a basis uses, if faint weights are not what limits it


class Level(NamedTuple):
    """The strip at one bond dimension."""

    bond_dimension: int
    joined: Superblock
    # A difference may vanish by chance, so a growing strip adds the samples of its last sizes.
    samples: list[Sample]
    swept: SweptStrip | None = None


class Errors(NamedTuple):
    """The errors of ln tau and of each site's density and states, and the relative ones of <N> and m."""

    log_tau: float
    mean_N: float
    m: float
    profile: float
    occupation: float


class Converged(NamedTuple):
    """The last two levels, and the errors of the finer one."""

    fine: Level
    coarse: Level
    errors: Errors


def _spans(strip: Strip) -> bool:
    """Whether the activity fills the strip, and the basis, so that growth alone is accurate."""
    shorter = max(2, strip.L - 4)  # two steps of the growth, since those of two sublattices alternate
    rise = strip.samples[strip.L].log_tau - strip.samples[shorter].log_tau
    is_filled = strip.joined.left.size / strip.rule.states >= FILLED * strip.bond_dimension
    return is_filled and rise > SPANNING_EXPONENT * math.log(strip.L / shorter)


def _grown_levels(process: OnSites, L: int, bond_dimensions: tuple[int, ...]) -> Iterator[Level]:
    """Yield the grown strip at each bond dimension. Raise ConvergenceError if growth does not suit."""
    failures = 0
    for bond_dimension in bond_dimensions:
        try:
            strip, joined = grown(process, L, bond_dimension)
        except ConvergenceError as error:
            failures += 1
            if failures == MOST_FAILURES or isinstance(error, LifetimeTooLong):
                raise
            continue
        if not _spans(strip):
            raise ConvergenceError("the activity does not span the strip")
        failures = 0
        last_sizes = [strip.samples[size] for size in range(L - L % 2, 3 * L // 4, -2)]
        yield Level(bond_dimension, joined, [joined.sample, *last_sizes])


def _swept_levels(process: OnSites, L: int, bond_dimensions: tuple[int, ...]) -> Iterator[Level]:
    """Yield the swept strip at each bond dimension.

    A drift magnifies the rounding of the operator exponentially in L, and alike at every bond dimension. So
    where there may be one, two strips whose rounding differs take turns.
    """
    rescalings = (1.0,) if process.is_mirror_symmetric else (1.0, OTHER_SCALE)
    fewest = min(bond_dimensions[0], BOND_DIMENSIONS[0])
    strips = deque(first_sweep(process, L, rescaling, fewest) for rescaling in rescalings)
    failures = 0
    for bond_dimension in bond_dimensions:
        try:
            strip = strips[0].swept(bond_dimension)
        except ConvergenceError:
            failures += 1
            if failures == MOST_FAILURES:
                raise
            continue
        failures = 0
        strips.popleft()
        strips.append(strip)
        yield Level(bond_dimension, strip.joined, [strip.joined.sample], strip)


def _rounding(process: OnSites, L: int, sample: Sample) -> float:
    """Estimate the error of ln tau from rounding."""
    size = 1.0
    if process.is_continuous:
        size = L * process.total_rate / 10
    return ROUNDING * size * max(1, math.exp(sample.log_tau))


def differences(one: Sample, other: Sample) -> Errors:
    """Compare two results for the same strip, in the form of their errors."""
    return Errors(
        abs(one.log_tau - other.log_tau),
        abs(other.mean_N / one.mean_N - 1),
        abs(other.m / one.m - 1),
        float(np.abs(one.profile - other.profile).max()),
        float(np.abs(one.occupation - other.occupation).max()),
    )


def _changes(fine: Level, coarse: Level, earlier: Array) -> Array:
    """Measure how each quantity moves between the levels.

    Grown ones may be on a plateau: see FASTEST_FALL.
    """
    at_each_cut = [differences(one, other) for one, other in zip(fine.samples, coarse.samples, strict=False)]
    seen = np.max(at_each_cut, axis=0)
    if fine.swept:
        return seen
    return np.maximum(seen, FASTEST_FALL * earlier)


def _errors(fine: Level, changes: Array, rounding: float) -> Errors:
    wobble = 0.0
    if fine.swept:
        # Where the two bases share a fault, the lifetime still changes with the place of the cut.
        wobble = np.ptp(fine.swept.rates) / fine.joined.rate
    least = Errors(LEAST_OF_LIFETIME + wobble, *[LEAST_OF_MOMENTS] * 4)
    total = MARGIN * changes + least + rounding
    return Errors(*total.tolist())


def _first_within(process: OnSites, L: int, levels: Iterator[Level], tol: float, enough: float) -> Converged:
    """Find the first two levels whose error of ln tau is below `enough`. Rounding must be below `tol`."""
    trouble = "every truncation makes a spurious mode"
    changes = np.zeros(len(Errors._fields))
    for coarse, fine in pairwise(levels):
        rounding = _rounding(process, L, fine.joined.sample)
        if rounding > tol:
            raise LifetimeTooLong(
                "the lifetime is too long to resolve to tol on a strip: use a smaller L, or raise tol; "
                "on a ring, the model 'splitting' reaches it"
            )
        changes = _changes(fine, coarse, earlier=changes)
        errors = _errors(fine, changes, rounding)
        if errors.log_tau <= enough + rounding:
            return Converged(fine, coarse, errors)
        trouble = f"with {fine.bond_dimension} states the error of ln tau is {errors.log_tau:.1e}"
    raise ConvergenceError(f"the truncation does not converge: {trouble}; change tol or bond_dimension")


def converged(process: OnSites, L: int, tol: float, given: int) -> Converged:
    """Solve at the `given` bond dimension, or if that is 0 at the first that meets `tol`."""
    bond_dimensions: tuple[int, ...] = BOND_DIMENSIONS
    enough = tol
    if given:
        bond_dimensions = (int(COARSER * given), given)
        enough = LARGEST_ERROR
    if L >= SHORTEST_GROWN:
        try:
            return _first_within(process, L, _grown_levels(process, L, bond_dimensions), tol, enough)
        except LifetimeTooLong:
            raise
        except ConvergenceError:
            pass  # sweeps serve where growth does not, with the same checks
    return _first_within(process, L, _swept_levels(process, L, bond_dimensions), tol, enough)
