"""The QS state of a lattice rule on an open strip of hundreds of sites, as a matrix product."""

import math
import warnings
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from dkqs.errors import ConvergenceError
from dkqs.models.model import Cost, Model, Point, SharedTable
from dkqs.models.mps.modes import relaxation, require_leading, tau_R_when_short
from dkqs.models.mps.spectrum import other_modes
from dkqs.models.mps.superblock import Sample
from dkqs.models.mps.truncation import BOND_DIMENSIONS, MARGIN, Errors, converged, differences
from dkqs.models.mps.whole import solve_whole, strip_links
from dkqs.numerics.result import Result
from dkqs.numerics.spectrum import TAU_R_ERROR
from dkqs.old_names import forwarder
from dkqs.rules.processes import ONE_SITE, Lattice, Reactions
from dkqs.settings import Number, Settings, Whole

__getattr__ = forwarder(__name__)
MAX_L = 4096
ALWAYS_WHOLE = 14  # sites, which take under a second without truncation
WHOLE_IF_NEEDED = 18  # sites, which take up to a minute


def _zero_if_chosen(value: Any) -> Any:
    return 0 if value in (None, "auto") else value


class StripOptions(Settings):
    tol: Number = Field(default=1e-6, ge=1e-10, le=0.1, description="the error of ln tau")
    bond_dimension: Annotated[Whole, BeforeValidator(_zero_if_chosen)] = Field(
        default=0, ge=0, le=256, description="mps: the states kept in each half; 0 chooses them to meet `tol`"
    )


def fits_a_strip(process: Lattice) -> bool:
    return process.only_empty_absorbs and process.activity == ONE_SITE


class StripState(NamedTuple):
    sample: Sample
    errors: Errors
    tau_R: float
    tau_R_err: float
    states_kept: int


def _states_of_half(L: int) -> int:
    """Before its middle site is added."""
    return 2 ** (math.ceil(L / 2) - 1)


def _whole(process: Lattice, L: int) -> StripState:
    sample, tau_R, error = solve_whole(process, L)
    errors = Errors(error, error, error, error)
    return StripState(sample, errors, tau_R, TAU_R_ERROR * tau_R, _states_of_half(L))


def _truncated(process: Lattice, L: int, options: StripOptions) -> StripState:
    """In the unit of time in which the fastest rate is from 1 to 2, for which the tolerances are set."""
    unit = 1.0
    if isinstance(process, Reactions):
        unit = 2.0 ** -math.floor(math.log2(max(reaction.rate for reaction in process.reactions)))
        process = Reactions(tuple(one._replace(rate=one.rate * unit) for one in process.reactions))
    tau_R_when_short(process, L)  # it refuses a tie, which no test of a long strip would show
    try:
        found = converged(process, L, options.tol, options.bond_dimension)
        fine_modes = other_modes(found.fine.joined)
        coarse_modes = other_modes(found.coarse.joined)
        require_leading(process, L, found, fine_modes, coarse_modes)
        tau_R, tau_R_err = relaxation(process, L, found, fine_modes, coarse_modes)
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(
            "the truncation of this strip is singular; try another bond_dimension"
        ) from error
    sample = found.fine.joined.sample
    sample = sample._replace(log_tau=sample.log_tau + math.log(unit))
    return StripState(sample, found.errors, tau_R * unit, tau_R_err * unit, found.fine.bond_dimension)


def _checked_by_whole(state: StripState, whole: StripState) -> StripState:
    """A short strip's errors need not be estimated, for they can be measured."""
    measured = MARGIN * np.array(differences(state.sample, whole.sample)) + whole.errors
    errors = Errors(*np.maximum(state.errors, measured).tolist())
    is_right = abs(state.tau_R - whole.tau_R) <= state.tau_R_err + whole.tau_R_err
    relaxing = state if is_right else whole
    return state._replace(
        errors=errors, tau_R=relaxing.tau_R, tau_R_err=max(relaxing.tau_R_err, whole.tau_R_err)
    )


def _solved(process: Lattice, L: int, options: StripOptions) -> StripState:
    may_be_whole = not 0 < options.bond_dimension < _states_of_half(L)
    if L <= ALWAYS_WHOLE:
        whole = _whole(process, L)
        return whole if may_be_whole else _checked_by_whole(_truncated(process, L, options), whole)
    try:
        return _truncated(process, L, options)
    except ConvergenceError:
        if may_be_whole and L <= WHOLE_IF_NEEDED:
            return _whole(process, L)
        raise


class MatrixProduct(Model):
    name = "mps"
    summary = "open strips, as matrix products"
    revision = 3
    upgrade = "a strip could follow a mode that is not the leading one, or understate its errors"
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
        strip_links(process, point.L)

    def cost(self, point: Point) -> Cost:
        """The constants are fitted to timed solves at the critical point."""
        chosen = 8 * (point.L / point.options.tol**0.4) ** 0.19
        bond_dimension = point.options.bond_dimension or min(chosen, BOND_DIMENSIONS[-1])
        slowness = 3 if point.rule.kind == "rates" else 1
        return Cost(0.05 + 5e-7 * slowness * point.L**1.5 * bond_dimension**2.3, 0.02 * bond_dimension**2)

    def checkpoint_name(self, point: Point) -> str:
        return point.name_with(point.options.tol, point.options.bond_dimension)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        process, L = point.process, point.L
        assert isinstance(process, Lattice)
        sample, errors, tau_R, tau_R_err, states_kept = _solved(process, L, point.options)
        if math.isnan(tau_R):
            warnings.warn(
                "tau_R is NaN: the second mode changes with the basis or the rounding", stacklevel=2
            )
        rate = math.exp(-sample.log_tau)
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
            mean_N_err=errors.mean_N * sample.mean_N,
            rho_err=errors.mean_N * sample.mean_N / L,
            m_err=max(errors.m, errors.mean_N) * sample.m,
            log_tau_err=errors.log_tau,
            tau_R_err=tau_R_err,
            profile=sample.profile.copy(),
            profile_err=errors.mean_N * np.abs(sample.profile) + errors.profile,
            states_kept=states_kept,
        )
