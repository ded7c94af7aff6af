"""What the user can say about a collapse."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dkqs.settings import Settings

Parameter = float | tuple[float, float] | None
PARAMETERS = ("p_c", "inv_nu", "z", "y_exponent", "omega")


def _require_ordered(name: str, given: Parameter | dict[str, Parameter]) -> None:
    if isinstance(given, dict):
        for of_observable in given.values():
            _require_ordered(name, of_observable)
    elif isinstance(given, tuple):
        low, high = given
        if low >= high:
            raise ValueError(f"{name}: the lower bound must come first, got {given}")


def _require_positive(name: str, given: Parameter) -> None:
    """A lower bound may be 0."""
    if given is not None and (np.min(given) < 0 or np.max(given) == 0):
        raise ValueError(f"{name} must be positive, got {given}")


class CollapseOptions(Settings):
    """A parameter is fitted, fixed by a number, or bounded by a pair."""

    sizes: list[float] | None = Field(default=None, description="the sizes to use; chosen if left out")
    window: tuple[float, float] | None = Field(
        default=None,
        description="the range of (p - p_c) L^inv_nu, or of t/L^z, as `[-1.5, 1]`; chosen if left out",
    )
    p_c: Parameter = Field(default=None, description="a value to fix it, or two to bound it")
    inv_nu: Parameter = Field(default=None, description="likewise")
    z: Parameter = Field(default=None, description="likewise, for a time series")
    y_exponent: Parameter | dict[str, Parameter] = Field(
        default=None, description="likewise; in a joint fit by name, as `{binder: 0}`"
    )
    omega: Parameter = Field(default=None, description="likewise, for the exponent of the correction")
    correction: bool | Literal["auto"] = Field(
        default="auto",
        description="`yes` fits a correction to scaling even with three sizes; `no` says that there is none",
    )
    seed: Annotated[int, Field(ge=0)] = Field(default=0, description="of the bootstrap")

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        for name in ("window", *PARAMETERS):
            _require_ordered(name, getattr(self, name))
            if name in ("inv_nu", "z", "omega"):
                _require_positive(name, getattr(self, name))
        return self

    def of_observable(self, name: str) -> Self:
        """With the y_exponent of this observable alone."""
        if not isinstance(self.y_exponent, dict):
            return self
        return self.model_copy(update={"y_exponent": self.y_exponent.get(name)})
