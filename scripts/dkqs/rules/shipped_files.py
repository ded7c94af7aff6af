"""The definitions of the rules that come with dkqs, as their YAML files have them."""

from functools import cache
from pathlib import Path
from typing import Any

from dkqs.reading.yaml_config import read_config


@cache
def definitions() -> dict[str, Any]:
    """Read the shipped rules by name, apart from the elementary automata."""
    return read_config(Path(__file__).with_name("shipped.yaml"))


@cache
def definitions_for_any_space() -> dict[str, Any]:
    """Read the forms for lattices and graphs of those that are written for the ring."""
    return read_config(Path(__file__).with_name("in_any_space.yaml"))
