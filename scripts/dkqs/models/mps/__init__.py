"""The QS state of a lattice rule on an open strip of hundreds of sites, as a matrix product."""

import math
import warnings
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from dkqs.errors import ConvergenceError
from dkqs.models.exact import check_lattice
from dkqs.models.model import Cost, Model, Point, SharedTable
from dkqs.models.mps.cuts import Cut, InvariantCut, SingularCut
from dkqs.models.mps.strip import LifetimeTooLong, Strip
from dkqs.models.mps.superblock import Sample, Superblock
from dkqs.numerics.result import Result
from dkqs.rules.processes import ONE_SITE, Automaton, Lattice, Reactions
from dkqs.settings import Number, Settings, Whole

MAX_L = 4096
BOND_DIMENSIONS = (16, 24, 34, 48, 66, 90, 120)  # each cuts the error about tenfold
MARGIN = 2  # on the change with the bond dimension, as the error does not always fall from one to the next
COARSER = 0.7  # of a bond dimension that was given
ROUNDING = 3e-14  # of the eigenvalue, in units of the operator's size
# The least relative errors of a truncated strip: from the residual of its vectors, and the weights it drops.
LEAST_OF_LIFETIME, LEAST_OF_MOMENTS = 1e-10, 1e-6
WORST_TAU_R = 0.05  # relative error; beyond it the second mode is not the same in both bases


def _zero_if_chosen(value: Any) -> Any:
    return 0 if value in (None, "auto") else value


class StripOptions(Settings):
    tol: Number = Field(default=1e-6, ge=1e-10, le=0.1, description="the error of ln tau")
    bond_dimension: Annotated[Whole, BeforeValidator(_zero_if_chosen)] = Field(
        default=0, ge=0, le=256, description="mps: the states kept in each half; 0 chooses them to meet `tol`"
    )


def fits_a_strip(process: Lattice) -> bool:
    return process.only_empty_absorbs and process.activity == ONE_SITE


class Solved(NamedTuple):
    strip: Strip
    joined: Superblock


@lru_cache(maxsize=len(BOND_DIMENSIONS))
def _growing(process: Lattice, bond_dimension: int) -> dict[Cut, Strip]:
    """A place for the strips, so that the next size of the same point goes on from this one."""
    return {}


def grown_with(cut: Cut, process: Lattice, L: int, bond_dimension: int) -> Solved:
    kept = _growing(process, bond_dimension)
    if cut not in kept or kept[cut].L > L + 1:
        kept[cut] = Strip(process, bond_dimension, cut)
    return Solved(kept[cut], kept[cut].at(L))


def _is_monotone(process: Lattice) -> bool:
    """Whether a further active parent never lowers the chance of a 1. Rates are taken to be so."""
    if not isinstance(process, Automaton):
        return True
    chances = np.reshape(process.chances, (2,) * process.parents)
    return all((np.diff(chances, axis=parent) >= 0).all() for parent in range(process.parents))


def grown(process: Lattice, L: int, bond_dimension: int) -> Solved:
    try:
        if _is_monotone(process):
            return grown_with(InvariantCut, process, L, bond_dimension)
    except LifetimeTooLong:
        raise
    except ConvergenceError:
        pass  # the other cut gives a result with the same checks
    return grown_with(SingularCut, process, L, bond_dimension)


def _rounding(process: Lattice, L: int, sample: Sample) -> float:
    """Of ln tau."""
    size = (
        L * sum(reaction.rate for reaction in process.reactions) / 10 if isinstance(process, Reactions) else 1
    )
    return ROUNDING * size * max(1, math.exp(sample.log_tau))


def _differences(fine: Solved, coarse: Solved | None, L: int) -> np.ndarray:
    """Of ln tau, and relative of <N> and m. One may vanish by chance, so the last sizes all count."""
    if coarse is None:
        return np.array([0, LEAST_OF_LIFETIME, LEAST_OF_LIFETIME])
    sizes = range(L - L % 2, 3 * L // 4, -2)
    pairs = [(fine.strip.samples[size], coarse.strip.samples[size]) for size in sizes]
    pairs.append((fine.joined.sample, coarse.joined.sample))
    found = [
        (one.log_tau - other.log_tau, other.mean_N / one.mean_N - 1, other.m / one.m - 1)
        for one, other in pairs
    ]
    return MARGIN * np.abs(found).max(axis=0) + [LEAST_OF_LIFETIME, LEAST_OF_MOMENTS, LEAST_OF_MOMENTS]


def _converged(process: Lattice, L: int, options: StripOptions) -> tuple[Solved, Solved | None]:
    """The solve, and the one in a smaller basis that gives its errors; None if nothing is truncated."""
    if given := options.bond_dimension:
        fine = grown(process, L, given)
        return fine, None if fine.strip.is_whole else grown(process, L, int(COARSER * given))
    coarse, trouble = None, ""
    for bond_dimension in BOND_DIMENSIONS:
        try:
            fine = grown(process, L, bond_dimension)
        except LifetimeTooLong:
            raise
        except ConvergenceError as error:
            trouble = str(error)
            continue
        if fine.strip.is_whole:
            return fine, None
        if _rounding(process, L, fine.joined.sample) > options.tol:
            return fine, coarse  # no basis can help, as the caller will say
        if coarse and (difference := _differences(fine, coarse, L)[0]) <= options.tol:
            return fine, coarse
        coarse, trouble = fine, f"the error of ln tau is {difference:.1e}" if coarse else trouble
    raise ConvergenceError(f"no bond dimension up to {BOND_DIMENSIONS[-1]} meets tol: {trouble}; raise tol")


def _relaxation(fine: Solved, coarse: Solved | None, least: float) -> tuple[float, float]:
    tau_R = fine.joined.relaxation_time()
    error = least * tau_R + (MARGIN * abs(coarse.joined.relaxation_time() - tau_R) if coarse else 0)
    if error <= WORST_TAU_R * tau_R:
        return tau_R, error
    warnings.warn("tau_R is NaN: the second mode changes with the bond dimension", stacklevel=2)
    return math.nan, math.nan


class MatrixProduct(Model):
    name = "mps"
    summary = "open strips, as matrix products"
    revision = 1
    options = StripOptions
    observables = ("mean_N", "rho", "m", "tau", "log_tau", "tau_R")
    shares_sizes = True

    def check(self, point: Point) -> None:
        process = point.process
        if not isinstance(process, Lattice) or not fits_a_strip(process):
            raise ValueError(
                "the model 'mps' needs a lattice rule whose only absorbing state is the empty one, "
                "and whose N counts single sites; use 'exact' or 'simulation'"
            )
        if point.L > MAX_L:
            raise ValueError(f"strips are limited to L <= {MAX_L}")
        if 0 < point.options.bond_dimension < 6:
            raise ValueError("bond_dimension must be at least 6, so that a smaller one can check it")
        check_lattice(process, max(point.L, 4))

    def cost(self, point: Point) -> Cost:
        """The constants are fitted to timed solves at the critical point."""
        chosen = 8 * (point.L / point.options.tol**0.4) ** 0.19
        bond_dimension = point.options.bond_dimension or min(chosen, BOND_DIMENSIONS[-1])
        slowness = 3 if point.rule.kind == "rates" else 1
        return Cost(0.05 + 5e-7 * slowness * point.L**1.5 * bond_dimension**2.3, 0.02 * bond_dimension**2)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        process, L = point.process, point.L
        assert isinstance(process, Lattice)
        fine, coarse = _converged(process, L, point.options)
        sample = fine.joined.sample
        if (
            not math.isfinite(sample.log_tau)
            or (rounding := _rounding(process, L, sample)) > point.options.tol
        ):
            raise LifetimeTooLong(
                "the lifetime is too long to resolve to tol on a strip: use a smaller L, or raise tol"
            )
        of_log_tau, of_mean, of_m = _differences(fine, coarse, L) + rounding
        tau_R, tau_R_err = _relaxation(fine, coarse, of_log_tau if coarse else 1e-10)
        rate = math.exp(-sample.log_tau)
        profile_err = of_mean * sample.profile
        if coarse:
            profile_err += MARGIN * np.abs(sample.profile - coarse.joined.sample.profile).max()
        return Result(
            model="",
            L=L,
            p1=None,
            p2=None,
            mean_N=sample.mean_N,
            rho=sample.mean_N / L,
            m=sample.m,
            skewness=math.nan,
            kurtosis=math.nan,
            alpha=math.exp(-rate),
            gamma=rate if isinstance(process, Reactions) else -math.expm1(-rate),
            tau=1 / rate,
            log_tau=sample.log_tau,
            tau_R=tau_R,
            residual=math.nan,
            steps=math.ceil(L / 2),
            N=np.empty(0),
            p_N=np.empty(0),
            dN=np.empty(0),
            mean_N_err=float(of_mean * sample.mean_N),
            rho_err=float(of_mean * sample.mean_N / L),
            m_err=float(max(of_m, of_mean) * sample.m),
            log_tau_err=float(of_log_tau),
            tau_R_err=float(tau_R_err),
            profile=sample.profile,
            profile_err=profile_err,
            states_kept=fine.strip.bond_dimension,
        )
