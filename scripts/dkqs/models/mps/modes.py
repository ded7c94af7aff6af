"""Whether the mode of a truncated strip is the leading one, and the gap to the next."""

import math
import warnings
from contextlib import suppress

import numpy as np

from dkqs.errors import ConvergenceError
from dkqs.models.mps.spectrum import Mode, vectors_of
from dkqs.models.mps.truncation import MARGIN, Converged
from dkqs.models.mps.whole import CHECKED_L, solve_whole
from dkqs.models.rivals import Found, Verdict, look_for_rival
from dkqs.rules.processes import Lattice

WORST_TAU_R = 0.05  # relative error; beyond it the second mode is not the same in both bases
WORST_IF_FOLLOWED = (
    1e-3  # the same for bases that are fitted to that mode, which agree far better if they hold it
)
FOLLOWED = 2  # modes; a basis that was made for the first may put the next ones in the wrong order
SWEEPS_TO_FIT = 3  # a basis to another mode; each gains a factor of about 30 where few states are kept
WORK_A_SITE = 2e6  # of the search for a rival; a twentieth of the time that a critical strip takes
ADVICE = "use the model 'exact' or 'simulation'"


def _is_in_both(mode: Mode, others: list[Mode]) -> bool:
    """A spurious mode moves with the basis."""
    return any(abs(other.gap - mode.gap) <= WORST_TAU_R * abs(mode.gap) for other in others)


def _tau_R_when_short(process: Lattice, L: int) -> float:
    """Of a whole strip of the same parity. Raises NoQSStateError if its first two modes tie."""
    try:
        return solve_whole(process, min(L, CHECKED_L + L % 2))[1]
    except ConvergenceError:
        return math.nan


def require_leading(process: Lattice, L: int, found: Converged, fine: list[Mode], coarse: list[Mode]) -> None:
    """Raise ConvergenceError if any test finds a slower mode. None depends on how this one was reached."""
    sample = found.fine.joined.sample
    _tau_R_when_short(process, L)
    if any(mode.gap < 0 and _is_in_both(mode, coarse) for mode in fine):
        raise ConvergenceError(
            f"the truncated strip has a slower mode than the one that it followed; {ADVICE}"
        )
    lopsidedness = np.abs(sample.profile - sample.profile[::-1]).max()
    if process.is_mirror_symmetric and lopsidedness > MARGIN * found.errors.profile:
        raise ConvergenceError(f"the two ends of the strip have modes that rounding cannot part; {ADVICE}")
    least_rate = math.exp(-sample.log_tau - found.errors.log_tau)
    verdict = look_for_rival(process, L, False, Found(least_rate, sample.mean_N, sample.m), WORK_A_SITE * L)
    if verdict is Verdict.RIVAL:
        raise ConvergenceError(
            f"a simulation of the strip finds a state that outlives the truncated one; {ADVICE}"
        )
    if verdict is Verdict.UNDECIDED:
        warnings.warn(
            "this may not be the longest-lived state: a short simulation from dense rows did not reach it",
            stacklevel=2,
        )


def _followed_gaps(found: Converged, modes: list[Mode]) -> tuple[float, float]:
    """The least gap in the fine and the coarse basis, once each has been fitted to the mode itself."""
    strip = found.fine.swept
    assert strip is not None
    candidates = [mode for mode in modes[:FOLLOWED] if not mode.value.imag]
    pairs = vectors_of(strip.joined, candidates)
    if not modes or modes[0].value.imag or len(pairs) < len(candidates):
        return math.nan, math.nan
    gaps = []
    for start in pairs:
        coarse = strip.following(start)
        for _ in range(SWEEPS_TO_FIT):
            coarse = coarse.swept(found.coarse.bond_dimension)
        fine = coarse.swept(found.fine.bond_dimension)
        gaps.append((fine.joined.rate - strip.joined.rate, coarse.joined.rate - strip.joined.rate))
    return min(gaps)


def relaxation(
    process: Lattice, L: int, found: Converged, fine: list[Mode], coarse: list[Mode]
) -> tuple[float, float]:
    """tau_R and its error, or NaN for both."""
    fine = [mode for mode in fine if mode.gap >= 0]
    gaps = math.nan, math.nan
    if found.fine.swept:
        with suppress(ConvergenceError):
            gaps = _followed_gaps(found, fine)
        # A mode at one end is there at any L, but may be missing from a basis that was made for the middle.
        if not gaps[0] * _tau_R_when_short(process, L) < 1 + WORST_IF_FOLLOWED:
            return math.nan, math.nan
    elif fine and (coarse := [mode for mode in coarse if mode.gap >= 0]):
        gaps = fine[0].gap, coarse[0].gap
    gap, coarse_gap = gaps
    of_first_mode = found.errors.log_tau * max(gap, found.fine.joined.rate)
    error = MARGIN * abs(gap - coarse_gap) + of_first_mode
    if not 0 < error < (WORST_IF_FOLLOWED if found.fine.swept else WORST_TAU_R) * gap:
        return math.nan, math.nan
    return 1 / gap, error / gap**2
