"""Solver options, shared by the Python interface, the command line and the config."""

import reprlib
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

MAX_EXPONENT = 330  # of ten; past the range of a float


def decimal(value: Any) -> Decimal:
    try:
        number = Decimal(str(value) if isinstance(value, str | Real | Decimal) else "nan")
    except ArithmeticError:
        number = Decimal("nan")
    if not number.is_finite():
        raise ValueError(f"{reprlib.repr(value)} is not a number")
    if abs(number.adjusted()) > MAX_EXPONENT:
        raise ValueError(f"{reprlib.repr(value)} is beyond the limit of a float, 1e-308 to 1e308")
    return number


def _numbers_as_text(schema: dict[str, Any]) -> None:
    for key in schema["properties"].values():
        if key.get("type") in ("number", "integer"):
            key["type"] = [key["type"], "string"]


class Options(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, json_schema_extra=_numbers_as_text
    )

    method: Literal["auto", "direct", "iterative"] = Field(
        default="auto", description="`auto`, `direct` or `iterative`"
    )
    overflow: Literal["stay", "keep"] = Field(default="stay", description="pair model: `stay` or `keep`")
    a: float = Field(default=0.0, gt=-1, lt=1, description="the parameter of the iterative scheme")
    tol: float = Field(
        default=1e-12, ge=1e-15, le=1e-4, description="the relative change in a step at which a solver stops"
    )
    max_steps: int = Field(
        default=100_000, ge=1, le=10**12, description="more solver steps than this is an error"
    )
    steps: int = Field(
        default=10**6, ge=100, le=10**12, description="simulation: time steps that are measured"
    )
    seed: int = Field(
        default=0, ge=0, lt=2**53, description="simulation: with the point, it sets the random numbers"
    )

    @field_validator("a", "tol", "max_steps", "steps", "seed", mode="before")
    @classmethod
    def _read_number(cls, value: Any) -> Any:
        """YAML and the command line deliver 1e6 as text."""
        number = decimal(value)
        return int(number) if abs(number) < 1e20 and number == int(number) else float(number)


def describe(error: Exception) -> str:
    """The error on one line, with the key that caused it."""
    if not isinstance(error, ValidationError):
        return str(error)
    return "; ".join(
        ": ".join([*map(str, item["loc"]), item["msg"].removeprefix("Value error, ")])
        for item in error.errors()
    )
