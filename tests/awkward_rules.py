"""The rules in tests/awkward/rules."""

from pathlib import Path

from dkqs.reading.yaml_config import read_config

RULES = Path(__file__).parent / "awkward/rules"


def rule_of(name):
    return read_config(RULES / f"{name}.yaml")
