"""The solve of a strip: whole where it is short, and else truncated, with every check of its mode."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from dkqs.errors import ConvergenceError
from dkqs.models.mps.modes import relaxation, require_leading, tau_R_when_short
from dkqs.models.mps.spectrum import other_modes
from dkqs.models.mps.superblock import Sample
from dkqs.models.mps.truncation import MARGIN, Errors, converged, differences
from dkqs.models.mps.whole import sites_like, solve_whole
from dkqs.numerics.spectrum import TAU_R_ERROR
from dkqs.rules.processes import OnSites
from dkqs.settings import Number, Settings, Whole

ALWAYS_WHOLE = 14  # sites of two states, which take under a second without truncation
WHOLE_IF_NEEDED = 18  # sites, which take up to a minute


def _zero_if_chosen(value: Any) -> Any:
    return 0 if value in (None, "auto") else value


class StripOptions(Settings):
    """How far a strip may be truncated."""

    tol: Number = Field(default=1e-6, ge=1e-10, le=0.1, description="the error of ln tau")
    bond_dimension: Annotated[Whole, BeforeValidator(_zero_if_chosen)] = Field(
        default=0, ge=0, le=256, description="mps: the states kept in each half; 0 chooses them to meet `tol`"
    )


class StripState(NamedTuple):
    sample: Sample
    errors: Errors
    tau_R: float
    tau_R_err: float
    states_kept: int


def _states_of_half(process: OnSites, L: int) -> int:
    """Count the states of half the strip, before its middle site is added."""
    return len(process.states) ** (math.ceil(L / 2) - 1)


def _whole(process: OnSites, L: int) -> StripState:
    sample, tau_R, error = solve_whole(process, L)
    errors = Errors(*[error] * len(Errors._fields))
    return StripState(sample, errors, tau_R, TAU_R_ERROR * tau_R, _states_of_half(process, L))


def _truncated(process: OnSites, L: int, options: StripOptions) -> StripState:
    """Solve by DMRG, in the unit of time for which the tolerances are set: the fastest rate is 1 to 2."""
    unit = 1.0
    if process.is_continuous:
        unit = 2.0 ** -math.floor(math.log2(max(move.rate for move in process.row_moves())))
        process = process.scaled(unit)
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
    """Raise the estimated errors of a short strip to those that its whole solution shows."""
    measured = MARGIN * np.array(differences(state.sample, whole.sample)) + whole.errors
    errors = Errors(*np.maximum(state.errors, measured).tolist())
    is_right = abs(state.tau_R - whole.tau_R) <= state.tau_R_err + whole.tau_R_err
    relaxing = state if is_right else whole
    return state._replace(
        errors=errors, tau_R=relaxing.tau_R, tau_R_err=max(relaxing.tau_R_err, whole.tau_R_err)
    )


def solve_strip(process: OnSites, L: int, options: StripOptions) -> StripState:
    """Solve the strip. Raise ConvergenceError if neither way gives the leading mode."""
    may_be_whole = not 0 < options.bond_dimension < _states_of_half(process, L)
    if sites_like(ALWAYS_WHOLE, process) >= L:
        whole = _whole(process, L)
        if may_be_whole:
            return whole
        return _checked_by_whole(_truncated(process, L, options), whole)
    try:
        return _truncated(process, L, options)
    except ConvergenceError:
        if may_be_whole and sites_like(WHOLE_IF_NEEDED, process) >= L:
            return _whole(process, L)
        raise
