"""Whether the mode of a truncated strip is the leading one, and the gap to the next."""

import math

import numpy as np

from dkqs.cautions import caution
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.models.fleming_viot import Found, Particles, Verdict, verdict_of
from dkqs.models.mps.open_boundaries import WalledStrips
from dkqs.models.mps.spectrum import StripMode, other_modes, vectors_of
from dkqs.models.mps.strip_particles import BinaryStrips
from dkqs.models.mps.truncation import MARGIN, Converged
from dkqs.models.mps.whole import checked_length, solve_whole
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.processes import OnSites

WORST_TAU_R = 0.05  # relative error; beyond it the second mode is not the same in both bases
WORST_IF_FITTED = 1e-3  # the same for bases that are fitted to that mode, and so agree far better
MOST_SWEEPS = 8  # to fit a basis to another mode; each gains a factor of 5 or more
SECONDS_A_SITE = 5e-3  # of the Fleming-Viot test; a twentieth of the time that a critical strip takes
ADVICE = "use the model 'exact' or 'simulation'"


def _is_in_both(mode: StripMode, others: list[StripMode]) -> bool:
    """Whether the other basis has the mode too. A spurious one moves with the basis."""
    return any(abs(other.gap - mode.gap) <= WORST_TAU_R * abs(mode.gap) for other in others)


def tau_R_when_short(process: OnSites, L: int) -> float:
    """Compute tau_R of a short whole strip of the same parity. Raise NoQSStateError if two modes tie."""
    short = checked_length(process, L)
    try:
        return solve_whole(process, short).tau_R
    except NoQSStateError as error:
        raise NoQSStateError(
            f"on a strip of {short} sites {error}; so no truncation can be trusted"
        ) from None
    except ConvergenceError:
        return math.nan


def _particles(process: OnSites, L: int) -> Particles:
    if isinstance(process, LatticeProcess):
        return WalledStrips(process, L)
    return BinaryStrips(process, L)


def require_leading(
    process: OnSites, L: int, found: Converged, fine: list[StripMode], coarse: list[StripMode]
) -> None:
    """Raise ConvergenceError if any test finds a slower mode. None depends on how this one was reached."""
    sample = found.fine.joined.sample
    if any(mode.gap < 0 and _is_in_both(mode, coarse) for mode in fine):
        raise ConvergenceError(
            f"the truncated strip has a slower mode than the one that it followed; {ADVICE}"
        )
    lopsidedness = np.abs(sample.profile - sample.profile[::-1]).max()
    if process.is_mirror_symmetric and lopsidedness > MARGIN * found.errors.profile:
        raise ConvergenceError(f"the two ends of the strip have modes that rounding cannot part; {ADVICE}")
    least_rate = math.exp(-sample.log_tau - found.errors.log_tau)
    claimed = Found(least_rate, sample.mean_N, sample.m)
    verdict = verdict_of(_particles(process, L), claimed, SECONDS_A_SITE * L)
    if verdict is Verdict.OUTLIVES:
        raise ConvergenceError(
            f"a simulation of the strip finds a state that outlives the truncated one; {ADVICE}"
        )
    if verdict is Verdict.UNDECIDED:
        caution(
            "leading_mode_unconfirmed",
            "this may not be the longest-lived state: a short simulation from dense rows did not reach it",
        )


def _least_gap(modes: list[StripMode]) -> float:
    return min((mode.gap for mode in modes if mode.gap >= 0), default=math.nan)


def _fitted_gaps(found: Converged, modes: list[StripMode]) -> tuple[float, float]:
    """The least gap in the fine and the coarse basis, once sweeps have fitted each to the second mode too.

    A basis that was made for the first mode alone overstates the gap of a standing wave, by a factor that
    grows with L. So a wave is fitted even if a negative mode seems slower.
    """
    strip = found.fine.swept
    assert strip is not None
    real = [mode for mode in modes if not mode.value.imag and mode.gap > 0]
    slowest_by_sign = {np.sign(mode.value.real): mode for mode in reversed(real)}
    companions = vectors_of(strip.joined, list(slowest_by_sign.values()))
    if not companions or len(companions) < len(slowest_by_sign):
        return math.nan, math.nan
    coarse = strip.with_companions(companions)
    gap = math.inf
    for _ in range(MOST_SWEEPS):
        before = gap
        coarse = coarse.swept(found.coarse.bond_dimension)
        gap = _least_gap(other_modes(coarse.joined))
        if not abs(gap - before) > WORST_IF_FITTED * gap:
            break
    fine = coarse.swept(found.fine.bond_dimension)
    return _least_gap(other_modes(fine.joined)), gap


def relaxation(
    process: OnSites, L: int, found: Converged, fine: list[StripMode], coarse: list[StripMode]
) -> tuple[float, float]:
    """Estimate tau_R and its error, or give NaN for both."""
    gaps = _least_gap(fine), _least_gap(coarse)
    worst = WORST_TAU_R
    if found.fine.swept:
        worst = WORST_IF_FITTED
        try:
            gaps = _fitted_gaps(found, fine)
        except ConvergenceError:
            return math.nan, math.nan
        # A mode at one end is there at any L, but may be missing from a basis that was made for the middle.
        if not gaps[0] * tau_R_when_short(process, L) < 1 + WORST_IF_FITTED:
            return math.nan, math.nan
    gap, coarse_gap = gaps
    of_first_mode = found.errors.log_tau * max(gap, found.fine.joined.rate)
    error = MARGIN * abs(gap - coarse_gap) + of_first_mode
    if not 0 < error < worst * gap:
        return math.nan, math.nan
    return 1 / gap, error / gap**2
