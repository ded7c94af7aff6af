"""The options of a collapse."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from dkqs.fss.forms import Axes, forms_named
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
    """Raise ValueError unless a value is positive. A lower bound may be 0."""
    if given is not None and (np.min(given) < 0 or np.max(given) == 0):
        raise ValueError(f"{name} must be positive, got {given}")


class CollapseOptions(Settings):
    """The options of a collapse. A parameter is fitted, fixed by a number, or bounded by a pair."""

    form: Literal["power", "log", "bkt"] | dict[str, str] = Field(
        default="power",
        description="`power`, `log`, `bkt`, or your own scaled axes, as `{x: ln(t) / L^psi, y: y * L^a}`",
    )
    known_form: bool = Field(
        default=False, description="says that theory gives the form, so that no other is tried or advised"
    )
    p_range: tuple[float, float] | None = Field(
        default=None, description="the values of p, or of t, to use, as `[2.2, 2.35]`; all if left out"
    )
    sizes: list[float] | None = Field(default=None, description="the sizes to use; chosen if left out")
    window: tuple[float, float] | None = Field(
        default=None,
        description="the range of the scaled x, as `[-1.5, 1]`; chosen if left out",
    )
    p_c: Parameter = Field(default=None, description="a value to fix it, or two to bound it")
    inv_nu: Parameter = Field(default=None, description="likewise")
    z: Parameter = Field(default=None, description="likewise, for a time series")
    y_exponent: Parameter | dict[str, Parameter] = Field(
        default=None, description="likewise; in a joint fit by name, as `{binder: 0}`"
    )
    omega: Parameter = Field(default=None, description="likewise, for the exponent of the correction")
    parameters: dict[str, Parameter] = Field(
        default={}, description="likewise for those of another form, by name, as `{x_log: -0.75}`"
    )
    correction: bool | Literal["auto"] = Field(
        default="auto",
        description="`yes` fits a correction to scaling even with three sizes; `no` says that there is none",
    )
    background: bool = Field(
        default=False,
        description="adds to y a smooth function of p that does not scale, as in a specific heat",
    )
    seed: Annotated[int, Field(ge=0)] = Field(default=0, description="of the bootstrap")

    @field_validator("form", mode="before")
    @classmethod
    def _known_form(cls, form: Any) -> Any:
        if not isinstance(form, dict):
            if form not in ("power", "log", "bkt"):
                raise ValueError(
                    f"it is power, log, bkt, or axes such as {{x: ln(t) / L^psi, y: y}}; got {form!r}"
                )
            return form
        if "x" not in form or not form.keys() <= {"x", "y"}:
            raise ValueError("your own form has the keys x and y, with an expression for each scaled axis")
        axes = Axes.of("own", form["x"], form.get("y", "y"))
        if "y" in axes.of_x.names or not axes.of_x.names & {"p", "t"}:
            raise ValueError(
                "x is an expression of p or t, L and parameters, without y; write p also for a column T"
            )
        if "y" not in axes.of_y.names:
            raise ValueError("the scaled y must depend on y")
        if "omega" in axes.of_x.names | axes.of_y.names:
            raise ValueError("omega is the exponent of the correction; give your parameter another name")
        return form

    @property
    def given(self) -> dict[str, Any]:
        """The fixed values and the bounds, by the parameter's name."""
        values = {name: getattr(self, name) for name in PARAMETERS} | self.parameters
        return {name: value for name, value in values.items() if value is not None}

    def require_fit(self, in_time: bool) -> None:
        """Raise ValueError unless the form suits a table with that axis, and has what is given."""
        if in_time and self.form == "bkt":
            raise ValueError("the form bkt is for curves in p, and the table is read as a time series")
        form = forms_named(self.form, 0, in_time)[0]
        for name in sorted(self.given.keys() - set(form.names)):
            raise ValueError(
                f"the form has no parameter {name}; it has {', '.join(filter(None, form.names))}"
            )

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        _require_ordered("parameters", self.parameters)
        for name in ("window", "p_range", *PARAMETERS):
            _require_ordered(name, getattr(self, name))
            if name in ("inv_nu", "z", "omega"):
                _require_positive(name, getattr(self, name))
        return self

    def of_observable(self, name: str) -> Self:
        """Return a copy with the y_exponent of this observable alone."""
        if not isinstance(self.y_exponent, dict):
            return self
        return self.model_copy(update={"y_exponent": self.y_exponent.get(name)})
