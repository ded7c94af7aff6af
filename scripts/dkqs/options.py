"""Solver options, shared by the Python interface, the command line and the config."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: Literal["auto", "direct", "iterative"] = "auto"
    overflow: Literal["stay", "keep"] = "stay"
    a: float = Field(default=0.0, gt=-1, lt=1)
    tol: float = Field(default=1e-12, ge=1e-15, le=1e-4)
    max_steps: int = Field(default=100_000, ge=1)


def describe(error: ValueError | RuntimeError) -> str:
    """The error on one line, with the key that caused it."""
    if not isinstance(error, ValidationError):
        return str(error)
    return "; ".join(
        ": ".join([*map(str, item["loc"]), item["msg"].removeprefix("Value error, ")])
        for item in error.errors()
    )
