"""The names of a strip's checkpoints."""

from functools import cache
from pathlib import Path

from dkqs import checkpoints


@cache
def _code() -> str:
    return checkpoints.name_of(*(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def name_of(kind: str, *definition: object) -> str:
    """Name a checkpoint. The name depends on this package's code, since it holds objects of its classes."""
    return f"{kind}_{checkpoints.name_of(_code(), *definition)}"
