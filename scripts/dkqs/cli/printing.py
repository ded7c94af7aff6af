"""Results on the terminal, as lines or as strict JSON."""

import json
import math
from typing import Any

from dkqs.typeset import plus_minus


def flag(name: str) -> str:
    """Spell an option as the command line has it."""
    return "--" + name.replace("_", "-")


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if hasattr(value, "tolist"):  # an array, or one of NumPy's numbers
        value = value.tolist()
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value)


def print_values(values: dict[str, Any], as_json: bool) -> None:
    """Print values as JSON, or as lines in which each stands with its error."""
    if as_json:
        print(json.dumps(_finite(values), allow_nan=False))
        return
    width = max([20, *(len(name) for name in values if not name.endswith("_err"))])
    for name, value in values.items():
        if f"{name}_err" in values:
            print(f"{name:{width}} {plus_minus(value, values[f'{name}_err'])}")
        elif not name.endswith("_err") and value != "":
            parts = value if isinstance(value, list) else [value]
            text = ", ".join(map(_text, parts))
            print(f"{name:{width}} {text}")
