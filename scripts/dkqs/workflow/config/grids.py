"""The values of L and of a parameter in a study: a number, a list or a range."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

from dkqs.settings import decimal

MAX_POINTS = 1_000_000
RANGE_KEYS = ("from", "to", "step")


def _number(value: Any) -> Decimal:
    if isinstance(value, str) and re.fullmatch(r"[-+\d.e ]+(:[-+\d.e ]+)+|[\d.]+ ?(\.\.+|-) ?[\d.]+", value):
        raise ValueError(f"{value!r} is not a number; write a range as {{from: 10, to: 50, step: 10}}")
    return decimal(value)


def _range(values: dict) -> tuple[Decimal, Decimal, int]:
    """The first value, the step, and how many values there are."""
    if set(values) != set(RANGE_KEYS):
        raise ValueError(f"a range has exactly the keys from, to and step, got {', '.join(map(str, values))}")
    first, last, step = (_number(values[key]) for key in RANGE_KEYS)
    if step <= 0 or last < first:
        raise ValueError("the range is empty: it needs step > 0 and to >= from")
    return first, step, int((last - first) / step) + 1


def count(values: Any) -> int:
    """Count the values that `expand` would go through."""
    if isinstance(values, list):
        return sum(map(count, values))
    if isinstance(values, dict):
        _, _, length = _range(values)
        return length
    return 1


def _values(values: Any) -> Iterator[float]:
    if values == []:
        raise ValueError("the list is empty")
    if isinstance(values, list):
        for item in values:
            yield from _values(item)
    elif isinstance(values, dict):
        first, step, length = _range(values)
        yield from (float(first + i * step) for i in range(length))
    else:
        yield float(_number(values)) + 0.0  # -0.0 would be a point of its own


def expand(values: Any) -> list[float]:
    """A number, list or range as sorted distinct numbers. Ranges step in decimal: 0.1 + 0.2 is 0.3."""
    if count(values) > MAX_POINTS:
        raise ValueError(f"there are more values than the limit of {MAX_POINTS:,}")
    return sorted(set(_values(values)))


def _sizes(values: Any) -> list[int]:
    sizes = expand(values)
    for L in sizes:
        if L % 1 or not 2 <= L <= 1e15:
            raise ValueError(f"{L:g} is not a whole number from 2 to the limit of 1e15")
    return [int(L) for L in sizes]


def _values_or_word(values: Any) -> list[float] | str:
    """Expand values, or pass a word on to the study, which knows the words that a parameter can take."""
    if isinstance(values, str) and values[:1].isalpha():
        return values
    return expand(values)


_NUMBER = {"type": ["number", "string"]}
_RANGE = {"type": "object", "properties": dict.fromkeys(RANGE_KEYS, _NUMBER), "required": list(RANGE_KEYS)}
_SCHEMA = WithJsonSchema(
    {"anyOf": [_NUMBER, _RANGE, {"type": "array", "items": {"anyOf": [_NUMBER, _RANGE]}}]}
)
Sizes = Annotated[list[int], BeforeValidator(_sizes), _SCHEMA]
Values = Annotated[list[float] | str, BeforeValidator(_values_or_word), _SCHEMA]
