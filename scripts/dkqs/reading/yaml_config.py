"""A config file as plain data, without the traps of YAML 1.1.

There 016 is 14, 10:50:10 is 39010, the last of two equal keys wins, and nine aliases make a billion values.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from dkqs.reading.text import decode, read_bytes

MAX_DEPTH = 20  # a config needs five levels
MAX_VALUES = 2_000_000  # with the aliases written out; a list of all the points of a full study fits
PLAIN_NUMBERS = {
    "int": re.compile(r"[-+]?(0|[1-9][0-9_]*|0x[0-9a-fA-F_]+)$"),
    "float": re.compile(r"([-+]?[0-9][0-9_]*\.[0-9_]*|\.[0-9][0-9_]*)([eE][-+][0-9]+)?$"),
    "timestamp": re.compile("(?!)"),
}


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Other spellings stay text, which the key that wants a number reads in decimal."""

    yaml_implicit_resolvers = {
        first: [(tag, PLAIN_NUMBERS.get(tag.rpartition(":")[2], pattern)) for tag, pattern in resolvers]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def _require_modest(text: str, path: Path) -> None:
    """Count the values from the parser's events, before anything recurses or is written out."""
    size_of: dict[str, int] = {}
    enclosing: list[tuple[str, int]] = []  # the anchor of each open collection, and the count at its start
    count = 0
    for event in yaml.parse(text, _Loader):
        problem = ""
        if isinstance(event, yaml.AliasEvent):
            count += size_of.get(str(event.anchor), 1)
            if any(anchor == event.anchor for anchor, _ in enclosing):
                problem = f"the alias *{event.anchor} contains itself"
        elif isinstance(event, yaml.CollectionStartEvent):
            enclosing.append((str(event.anchor), count))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = enclosing.pop()
            size_of[anchor] = count - start
        else:
            count += 1
        if len(enclosing) > MAX_DEPTH:
            problem = f"lists and keys are nested deeper than the limit of {MAX_DEPTH}"
        if count > MAX_VALUES:
            problem = f"with its aliases written out, the config exceeds the limit of {MAX_VALUES:,} values"
        if problem:
            raise ValueError(f"{path}, line {event.start_mark.line + 1}: {problem}")


def _reject_repeated_keys(node: yaml.Node | None, path: Path, study: str, seen: set[int]) -> None:
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _reject_repeated_keys(item, path, study, seen)
    elif isinstance(node, yaml.MappingNode):
        keys = [key.value for key, _ in node.value]
        study = f"study {node.value[keys.index('name')][1].value!r}: " if "name" in keys else study
        for index, (key, value) in enumerate(node.value):
            if key.value in keys[:index]:
                raise ValueError(
                    f"{path}, line {key.start_mark.line + 1}: {study}the key {key.value!r} is repeated"
                )
            _reject_repeated_keys(value, path, study, seen)


def read_config(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path), path)
    try:
        _require_modest(text, path)
        _reject_repeated_keys(yaml.compose(text, _Loader), path, "", set())
        data = yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise ValueError(f"{place}: not valid YAML: {getattr(error, 'problem', error)}") from None
    if not isinstance(data, dict):
        raise ValueError(f"{path}: it must hold keys, such as 'studies' in a config")
    return data
