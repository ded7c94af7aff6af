"""The rules that come with dkqs, and how a name or a file becomes a rule."""

import os
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from dkqs.reading.yaml_config import config_in, read_config
from dkqs.rules.rule import Rule, in_any_space
from dkqs.rules.shipped_files import definitions, definitions_for_any_space
from dkqs.rules.spaces import RING, Space
from dkqs.settings import nearest

RuleLike = str | Path | Mapping[str, Any] | Rule
DEFAULT = "domany_kinzel"
DEFINITION = re.compile(r"\s*(\{|\w+:\s)")  # how one begins in YAML
ELEMENTARY = re.compile(r"(?:elementary|eca)[_ -]?(\d{1,3})")


def elementary(number: int) -> dict[str, Any]:
    """Wolfram's automaton of that number, applied to each site with probability alpha."""
    chances = {
        (0, 1): "alpha",
        (1, 0): "1 - alpha",
        (1, 1): "1",
    }  # by the site, and what the automaton makes of it
    changes = {parents: (parents >> 1 & 1, number >> parents & 1) for parents in range(8)}
    return {
        "probabilities": {f"{bits:03b} -> 1": chances[both] for bits, both in changes.items() if any(both)}
    }


@cache
def shipped(name: str) -> Rule:
    if (match := ELEMENTARY.fullmatch(name)) and int(match[1]) < 256:
        return Rule(elementary(int(match[1])), f"elementary_{int(match[1])}")
    if name not in definitions():
        known = [*definitions(), "elementary_18"]
        raise ValueError(f"unknown rule {name!r}; the nearest known one is {nearest(name, known)!r}")
    return Rule(definitions()[name], name)


def _of_file(path: Path) -> Rule:
    """Read a file that holds a rule itself, or one rule under its name, as in a config."""
    data = read_config(path)
    data = data.get("rules", data)
    if (
        isinstance(data, dict)
        and all(isinstance(one, dict) for one in data.values())
        and not Rule.KEYS & data.keys()
    ):
        if len(data) != 1:
            names = ", ".join(map(str, data)) or "none"
            raise ValueError(f"{path} must hold one rule, but has {names}; give each a file of its own")
        ((name, definition),) = data.items()
        return Rule(definition, str(name))
    return Rule(data, path.stem)


def as_written(rule: Rule, space: Space = RING) -> dict[str, Any]:
    """A shipped rule as its file has it, which reads better than the normal form of any other."""
    if space != RING and (form := in_any_space(rule)):
        return definitions_for_any_space()[form.name]
    is_shipped = rule.name in definitions() and rule == shipped(rule.name)
    if is_shipped:
        return definitions()[rule.name]
    if rule.kind == "matrix":
        return rule.with_unit | {"matrix": f"{rule.size_in(RING, None):,} states"}
    if arrays := rule.attributes.arrays:
        shapes = {name: f"an array of the shape {array.shape}" for name, array in arrays.items()}
        return rule.with_unit | {"attributes": rule.definition["attributes"] | shapes}
    return rule.with_unit


def as_rule(given: RuleLike | None) -> Rule:
    """Make a rule from a shipped rule's name, the path of a YAML file, or a definition, also as YAML."""
    if isinstance(given, Rule):
        return given
    if isinstance(given, str) and DEFINITION.match(given) and not os.path.exists(given):
        return Rule(config_in(given, Path("the rule")))
    if isinstance(given, Path) or (isinstance(given, str) and re.search(r"[./\\]", given)):
        return _of_file(Path(given))
    if given is None or isinstance(given, str):
        return shipped(given or DEFAULT)
    return Rule(given)
