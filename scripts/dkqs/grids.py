"""The values of L, p1 and p2 in a study: a number, a list or a range."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

from dkqs.options import decimal

MAX_POINTS = 1_000_000
RANGE_KEYS = ("from", "to", "step")
# p2 as a function of p1.
LINES: dict[str, Callable[[Any], Any]] = {
    "site_percolation": lambda p: p,
    "bond_percolation": lambda p: p * (2 - p),
}


def expand(values: Any) -> list[float]:
    """A number, list or range as sorted distinct numbers. Ranges step in decimal: 0.1 + 0.2 is 0.3."""
    if isinstance(values, dict):
        if set(values) != set(RANGE_KEYS):
            raise ValueError(
                f"a range has exactly the keys from, to and step, got {', '.join(map(str, values))}"
            )
        first, last, step = (decimal(values[key]) for key in RANGE_KEYS)
        if step <= 0 or last < first:
            raise ValueError("the range is empty: it needs step > 0 and to >= from")
        if (last - first) / step >= MAX_POINTS:
            raise ValueError(f"the range has more values than the limit of {MAX_POINTS:,}")
        return [float(first + i * step) for i in range(int((last - first) / step) + 1)]
    if values == []:
        raise ValueError("the list is empty")
    if isinstance(values, list):
        return sorted({value for item in values for value in expand(item)})
    return [float(decimal(values)) + 0.0]  # -0.0 would be a point of its own


def _sizes(values: Any) -> list[int]:
    sizes = expand(values)
    if wrong := [L for L in sizes if L % 1 or not 2 <= L <= 1e15]:
        raise ValueError(f"{wrong[0]:g} is not a whole number from 2 to the limit of 1e15")
    return [int(L) for L in sizes]


def _probabilities(*words: str) -> BeforeValidator:
    def read(values: Any) -> list[float] | str:
        if values in words:
            return values
        if isinstance(values, str) and values[:1].isalpha():
            raise ValueError(f"{values!r} is neither a number nor {' or '.join(words)}")
        probabilities = expand(values)
        if wrong := [p for p in probabilities if not 0 <= p <= 1]:
            raise ValueError(f"{wrong[0]:g} is not a probability from 0 to 1")
        return probabilities

    return BeforeValidator(read)


_NUMBER = {"type": ["number", "string"]}
_RANGE = {"type": "object", "properties": dict.fromkeys(RANGE_KEYS, _NUMBER), "required": list(RANGE_KEYS)}
_SCHEMA = WithJsonSchema(
    {"anyOf": [_NUMBER, _RANGE, {"type": "array", "items": {"anyOf": [_NUMBER, _RANGE]}}]}
)
Sizes = Annotated[list[int], BeforeValidator(_sizes), _SCHEMA]
P1 = Annotated[list[float] | str, _probabilities("critical"), _SCHEMA]
P2 = Annotated[list[float] | str, _probabilities(*LINES), _SCHEMA]
