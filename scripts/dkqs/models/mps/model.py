"""The QS state of a rule on an open strip of hundreds of sites, as a matrix product state.

The method is DMRG (White, Phys. Rev. Lett. 69, 2863, 1992) for an operator that is not Hermitian (Carlon,
Henkel and Schollwöck, Eur. Phys. J. B 12, 99, 1999).
"""

import math
from typing import Any, cast

import numpy as np

from dkqs.cautions import caution
from dkqs.models.model import Cost, Model, Point, SharedTable
from dkqs.models.mps.solving import StripOptions, solve_strip
from dkqs.models.mps.superblock import Sample
from dkqs.models.mps.truncation import BOND_DIMENSIONS, Errors
from dkqs.models.mps.whole import strip_links
from dkqs.numerics.result import Result
from dkqs.rules.processes import OnSites
from dkqs.rules.spaces import Lattice

MAX_L = 4096


def _on_strip(point: Point) -> OnSites:
    """Choose the process's form for a strip.

    Rows of 0 and 1 forget which neighbours a rule only counts, and a strip's ends need that.
    """
    if point.rule.kind == "transitions":
        assert isinstance(point.space, Lattice)
        general = point.rule.in_general_form(point.values, point.space)
        if general.surroundings.offsets:
            return general
    return cast(OnSites, point.process)


def _by_state(names: str, sample: Sample, errors: Errors) -> dict[str, Any]:
    """Name the profile of each state, with its errors. The background has what the others leave."""
    others = sample.occupation
    of_others = errors.mean_N * np.abs(others) + errors.occupation
    return {
        "profiles": dict(zip(names, [1 - others.sum(axis=0), *others.copy()], strict=True)),
        "profiles_err": dict(zip(names, [of_others.sum(axis=0), *of_others], strict=True)),
    }


class MatrixProduct(Model):
    """The model `mps`. It gives moments and profiles, but no distribution of N."""

    name = "mps"
    summary = "open strips, as matrix products"
    revision = 3
    upgrade = "a strip could follow a mode that is not the leading one, or understate its errors"
    options = StripOptions
    observables = ("mean_N", "rho", "m", "tau", "log_tau", "tau_R")
    shares_sizes = True

    def check(self, point: Point) -> None:
        process = _on_strip(point)
        if point.L > MAX_L:
            raise ValueError(f"strips are limited to L <= {MAX_L}")
        if 0 < point.options.bond_dimension < 6:
            raise ValueError("bond_dimension must be at least 6, so that a smaller one can check it")
        strip_links(process, point.L)

    def cost(self, point: Point) -> Cost:
        """Estimate the cost, with constants that are fitted to timed solves at the critical point."""
        chosen = 8 * (point.L / point.options.tol**0.4) ** 0.19
        bond_dimension = point.options.bond_dimension or min(chosen, BOND_DIMENSIONS[-1])
        size = len(point.rule.states) / 2  # of a site, against one of two states
        slowness = size**4 * (3 if point.process.is_continuous else 1)
        return Cost(
            0.05 + 5e-7 * slowness * point.L**1.5 * bond_dimension**2.3, 0.02 * size**3 * bond_dimension**2
        )

    def checkpoint_name(self, point: Point) -> str:
        return point.name_with(point.options.tol, point.options.bond_dimension)

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        process = _on_strip(point)
        L = point.L
        sample, errors, tau_R, tau_R_err, states_kept = solve_strip(process, L, point.options)
        if math.isnan(tau_R):
            caution(
                "tau_R_unresolved", "tau_R is NaN: the second mode changes with the basis or the rounding"
            )
        rate = math.exp(-sample.log_tau)
        gamma = rate
        if not process.is_continuous:
            gamma = -math.expm1(-rate)
        return Result(
            model="",
            L=L,
            p1=None,
            p2=None,
            mean_N=sample.mean_N,
            rho=sample.mean_N / point.sites,
            m=sample.m,
            skewness=math.nan,
            kurtosis=math.nan,
            alpha=math.exp(-rate),
            gamma=gamma,
            tau=1 / rate,
            log_tau=sample.log_tau,
            tau_R=tau_R,
            residual=math.nan,
            steps=math.ceil(L / 2),
            N=np.empty(0),
            p_N=np.empty(0),
            dN=np.empty(0),
            mean_N_err=errors.mean_N * sample.mean_N,
            rho_err=errors.mean_N * sample.mean_N / point.sites,
            m_err=max(errors.m, errors.mean_N) * sample.m,
            log_tau_err=errors.log_tau,
            tau_R_err=tau_R_err,
            profile=sample.profile.copy(),
            profile_err=errors.mean_N * np.abs(sample.profile) + errors.profile,
            states_kept=states_kept,
            **_by_state(point.rule.states, sample, errors),
        )
