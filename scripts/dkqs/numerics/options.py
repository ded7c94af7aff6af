"""The options of the solvers."""

from typing import Literal

from pydantic import Field

from dkqs.settings import Number, Settings, Whole


class SolverOptions(Settings):
    """The options of every model that has a chain."""

    method: Literal["auto", "direct", "iterative"] = Field(
        default="auto", description="`auto`, `direct` or `iterative`"
    )
    a: Number = Field(
        default=0.0, gt=-1, lt=1, description="the parameter of the iterative scheme, between -1 and 1"
    )
    tol: Number = Field(
        default=1e-12, ge=1e-15, le=1e-4, description="the relative change in a step at which a solver stops"
    )
    max_steps: Whole = Field(
        default=100_000, ge=1, le=10**12, description="more solver steps than this is an error"
    )
