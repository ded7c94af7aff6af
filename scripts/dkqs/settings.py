"""The base of every set of options: numbers from text, and messages that name the key."""

import inspect
import reprlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from difflib import get_close_matches
from functools import wraps
from numbers import Real
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

Function = TypeVar("Function", bound=Callable)
MAX_EXPONENT = 330  # of ten; past the range of a float


def decimal(value: Any) -> Decimal:
    """A number or its text, such as 1e-3 or 1/70, as it was written. Raises ValueError for anything else."""
    number = Decimal("nan")
    if isinstance(value, str | Real | Decimal):
        with suppress(ArithmeticError):
            numerator, slash, denominator = str(value).partition("/")
            number = Decimal(numerator) / Decimal(denominator) if slash else Decimal(numerator)
    if not number.is_finite():
        raise ValueError(f"{reprlib.repr(value)} is not a number")
    if abs(number.adjusted()) > MAX_EXPONENT:
        raise ValueError(f"{reprlib.repr(value)} is beyond the limit of a float, 1e-308 to 1e308")
    return number


def _number(value: Any) -> int | float:
    """Parse a number, since YAML and the command line deliver 1e6 as text."""
    number = decimal(value)
    if abs(number) < 1e20 and number == int(number):
        return int(number)
    return float(number)


Whole = Annotated[int, BeforeValidator(_number)]
Number = Annotated[float, BeforeValidator(_number)]


def nearest(name: object, known: Iterable[str]) -> str:
    """The known name that a mistyped one was most likely meant to be."""
    by_lower_case = {one.lower(): one for one in known}
    (found,) = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0)
    return by_lower_case[found]


def _numbers_as_text(schema: dict[str, Any]) -> None:
    for key in schema["properties"].values():
        for choice in key.get("anyOf", [key]):
            if choice.get("type") in ("number", "integer"):
                choice["type"] = [choice["type"], "string"]


class Settings(BaseModel):
    """Options that cannot change, and that answer an unknown key with the nearest known one."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, json_schema_extra=_numbers_as_text
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise ValueError(
                    f"unknown key {key!r}; the nearest known one is {nearest(key, cls.model_fields)!r}"
                )
        return data


def suggests_keywords(function: Function) -> Function:
    """Answer a mistyped keyword with the nearest right one."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return function  # its Settings do so

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - parameters.keys():
            raise TypeError(
                f"{function.__name__}() has no keyword {name!r}; "
                f"the nearest one is {nearest(name, parameters)!r}"
            )
        return function(*arguments, **keywords)

    return call  # type: ignore[return-value]


def describe(error: Exception) -> str:
    """The error on one line, with the key that caused it."""
    if not isinstance(error, ValidationError):
        return str(error)
    faults = []
    for item in error.errors():
        keys = map(str, item["loc"])
        message = item["msg"].removeprefix("Value error, ")
        faults.append(": ".join([*keys, message]))
    return "; ".join(faults)
